package history

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

func entryOf(t *testing.T, fields string) *v1alpha1.TaskHistory {
	t.Helper()
	entry := &v1alpha1.TaskHistory{}
	if err := yaml.UnmarshalStrict([]byte("{"+fields+"}"), entry); err != nil {
		t.Fatal(err)
	}
	return entry
}

// describe returns predictions as in "10s 5s?", where "?" is outdated and "~" is extrapolated.
func describe(predictions [2]Prediction) string {
	var words [2]string
	for pool, p := range predictions {
		if words[pool] = "-"; p.Model != nil {
			words[pool] = p.ApplyScale(p.Model.DurationAt(0, WithWork)).String() + map[bool]string{true: "?"}[p.Outdated] + map[bool]string{true: "~"}[p.Extrapolated]
		}
	}
	return words[0] + " " + words[1]
}

func TestOnlyLikeIsComparedWithLike(t *testing.T) {
	const (
		smoke  = "a: [{duration: 4s, arguments: n=1, version: v}], b: [{duration: 10s, arguments: n=10, version: v, at: '2026-01-02T00:00:00Z'}]"
		uneven = "a: [{duration: 10s, item: s}, {duration: 15s, item: m}, {duration: 90s, item: l}], b: [{duration: 5s, item: s}]"
		daily  = "a: [{duration: 9s, arguments: mon}, {duration: 9s, arguments: tue}, {duration: 1s, arguments: smoke}], b: [{duration: 3s, arguments: wed}]"
	)
	for _, c := range []struct{ entry, version, item, arguments, want string }{
		{"a: [{duration: 9s}], b: [{duration: 3s}]", "v", "", "x", "9s 3s"},
		{"a: [{duration: 9s, version: old}, {duration: 1s, version: v}], b: [{duration: 3s, version: old}]", "v", "", "", "1s 3s?"},
		{"a: [{duration: 9s}, {duration: 9s, version: old}], b: [{duration: 3s}]", "old", "", "", "9s 3s"},
		{"a: [{duration: 9s}, {duration: 9s, version: old}], b: [{duration: 3s}]", "v", "", "", "9s? 3s?"},
		{smoke, "v", "", "n=1", "4s -"},
		{smoke, "v", "", "n=10", "- 10s"},
		{smoke, "v", "", "n=20", "- 10s"},
		{daily, "v", "", "mon", "9s 3s"},
		{daily, "v", "", "thu", "9s 3s"},
		{daily, "v", "", "smoke", "1s -"},
		{uneven, "v", "s", "", "10s 5s"},
		{uneven, "v", "m", "", "15s 7.5s"},
		{uneven, "v", "l", "", "1m30s 45s~"},
		{"a: [{duration: 10s, item: p}, {duration: 12s, item: q}], b: [{duration: 5s, item: r}]", "v", "q", "", "11s 5s"},
	} {
		if got := describe(FitTask(entryOf(t, c.entry), c.version).Predict(c.item, c.arguments)); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestNoVerdictFromTooLittle(t *testing.T) {
	for entry, want := range map[string]UnknownSpeedupReason{
		"a: [{duration: 9s}]":                                                                                       NotMeasured,
		"a: [{duration: 9s}], b: [{duration: 8s}]":                                                                  "",
		"a: [{duration: 9s, at: '2026-01-01T00:00:00Z'}], b: [{duration: 8s}]":                                      TooFewSamples,
		"a: [{duration: 9s, at: '2026-01-01T00:00:00Z'}], b: [{duration: 2s}]":                                      "",
		"a: [{duration: 9s}, {duration: 9s}], b: [{duration: 9s}]":                                                  "",
		"a: [{duration: 6s}, {duration: 12s}], b: [{duration: 10s}]":                                                TooFewSamples,
		"a: [{duration: 9s, version: old}], b: [{duration: 2s, version: new}]":                                      OtherVersion,
		"a: [{duration: 1s, arguments: n=1}, {duration: 1s, arguments: n=1}], b: [{duration: 9s, arguments: n=9}]":  OtherWorkloads,
		"a: [{duration: 1s, arguments: n=1}, {duration: 40s, arguments: n=9}], b: [{duration: 9s, arguments: n=9}]": "",
	} {
		if got := FitTask(entryOf(t, entry), "").ComparePools().Doubt; got != want {
			t.Errorf("%s: got %q, want %q", entry, got, want)
		}
	}
}

func TestSizeIsSuggestedForTheParameterThatDiffers(t *testing.T) {
	for entry, want := range map[string]string{
		"a: [{duration: 4s, arguments: 'ab12 n=1 rate=2 s=#1'}, {duration: 40s, arguments: 'ab12 n=10 rate=2 s=#2'}]": "true [n]",
		"a: [{duration: 4s, arguments: n=1}, {duration: 4s, arguments: n=10}]":                                        "false []",
		"a: [{duration: 4s, arguments: n=1, size: 1}, {duration: 40s, arguments: n=10, size: 10}]":                    "false []",
	} {
		if got := fmt.Sprint(FitTask(entryOf(t, entry), "").NeedsSizeField()); got != want {
			t.Errorf("%s: got %s", entry, got)
		}
	}
}

func measurement(subject MeasurementKind, pool placement.Pool, second int, item, version string) Measurement {
	return Measurement{SampleListKey{subject, "t", pool}, v1alpha1.Sample{
		Duration: "5s", ID: fmt.Sprint("r-", second), At: v1alpha1.Timestamp(time.Unix(int64(second), 0).UTC().Format(time.RFC3339)), Item: item, Version: version,
	}}
}

func TestOnlyTheSameItemAndVersionConfirmAFailure(t *testing.T) {
	const a, b = placement.A, placement.B
	failure := measurement(Failure, b, 1, "x", "v")
	for name, c := range map[string]struct {
		then          []Measurement
		failedTrial   v1alpha1.Pool
		avoidsB       bool
		outdatedInNew bool
	}{
		"the same":        {[]Measurement{measurement(Duration, a, 2, "x", "v")}, v1alpha1.PoolB, true, true},
		"another item":    {[]Measurement{measurement(Duration, a, 2, "y", "v")}, "", true, true},
		"another version": {[]Measurement{measurement(Duration, a, 2, "x", "w")}, "", true, true},
		"both pools":      {[]Measurement{measurement(Failure, a, 2, "x", "v"), measurement(Duration, a, 3, "x", "v")}, "", false, false},
		"a later success": {[]Measurement{measurement(Duration, a, 2, "x", "v"), measurement(Duration, b, 3, "y", "v")}, "", false, false},
		"a new version":   {[]Measurement{measurement(Duration, a, 2, "x", "v"), measurement(Duration, a, 3, "x", "w")}, "", true, true},
	} {
		spec, all := &v1alpha1.DurationHistorySpec{}, append([]Measurement{failure}, c.then...)
		Merge(spec, all)
		entry := &spec.Tasks[0]
		if entry.FailedTrial != c.failedTrial || FailuresAndStoppedTrialsOf(entry, b, "w").Avoid != c.avoidsB || FailuresAndStoppedTrialsOf(entry, b, "w").Outdated != c.outdatedInNew {
			t.Errorf("%s: got %+v", name, entry)
		}
	}
}

func TestMergingARunAgainChangesNothing(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 1))
		var run []Measurement
		// Each item runs until it succeeds.
		for item := range 1 + r.IntN(3) {
			for subject := Failure; subject != Duration && r.IntN(6) > 0; {
				subject = []MeasurementKind{Duration, Failure, AtLeast}[r.IntN(3)]
				run = append(run, measurement(subject, placement.Pool(r.IntN(2)), len(run), fmt.Sprint(item), "v"))
			}
		}
		once := &v1alpha1.DurationHistorySpec{}
		Merge(once, run)
		twice := once.DeepCopy()
		if Merge(twice, run); !equality.Semantic.DeepEqual(once, twice) {
			t.Fatalf("seed %d: %+v became %+v", seed, once, twice)
		}
	}
}

func TestRemovingFailedTrialAllowsAnother(t *testing.T) {
	entry := entryOf(t, "a: [{duration: 9s, version: v}], failures: [{pool: B, version: v, onOtherPool: Succeeded}]")
	if got := FailuresAndStoppedTrialsOf(entry, placement.B, "v"); got.Avoid || got.FailedTrial || len(got.FailedItems) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestAReleasedFailedTrialHoldsUntilTheVersionChanges(t *testing.T) {
	spec := &v1alpha1.DurationHistorySpec{Tasks: []v1alpha1.TaskHistory{*entryOf(t, "name: t, failedTrial: B, a: [{duration: 5s}]")}}
	for i, c := range []struct {
		version string
		want    v1alpha1.Pool
	}{{"v", v1alpha1.PoolB}, {"v", v1alpha1.PoolB}, {"w", ""}} {
		if Merge(spec, []Measurement{measurement(Duration, placement.A, i, "", c.version)}); spec.Tasks[0].FailedTrial != c.want {
			t.Fatalf("after run %d: %+v", i+1, spec.Tasks[0])
		}
	}
}

func TestWhenAnotherVersionIsMeasuredAgain(t *testing.T) {
	const onB = "b: [{duration: 9s, version: old, at: '2026-01-01T00:00:00Z'}], "
	for entry, want := range map[string]bool{
		onB + "a: [{duration: 9s, version: old, at: '2026-01-02T00:00:00Z'}]":                                      false,
		onB + "a: [{duration: 9s, version: v, at: '2026-01-02T00:00:00Z'}]":                                        true,
		onB + "a: [{duration: 9s, version: other, at: '2026-01-31T00:00:00Z'}]":                                    true,
		onB + "a: [{duration: 9s, version: v, at: '2026-01-02T00:00:00Z'}], failures: [{pool: B, version: older}]": false,
	} {
		if got := RemeasureDue(entryOf(t, entry), placement.B, "v"); got != want {
			t.Errorf("%s: got %v", entry, got)
		}
	}
}

func TestEachUnevenItemKeepsASample(t *testing.T) {
	for longest, want := range map[v1alpha1.Duration]int{"5s": maxSamples, "1h": 150} {
		spec := &v1alpha1.DurationHistorySpec{}
		for second := range 500 {
			m := measurement(Duration, placement.A, second, fmt.Sprint(second%50), "v")
			if second%50 == 0 {
				m.Sample.Duration = longest
			}
			Merge(spec, []Measurement{m})
		}
		if got := len(spec.Tasks[0].A); got != want {
			t.Errorf("with an item of %s: %d samples, want %d", longest, got, want)
		}
	}
}

func TestAnOlderVersionsSampleKeepsANewerFailedTrial(t *testing.T) {
	old, spec := measurement(Duration, placement.A, 0, "", "old"), &v1alpha1.DurationHistorySpec{}
	Merge(spec, []Measurement{old, measurement(Failure, placement.B, 1, "", "new"), measurement(Duration, placement.A, 2, "", "new")})
	if Merge(spec, []Measurement{old}); spec.Tasks[0].FailedTrial != v1alpha1.PoolB {
		t.Errorf("got %+v", spec.Tasks[0])
	}
}
