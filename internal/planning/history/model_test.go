package history

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// samplesOf reads words such as 90, 90@1200 and 90@1200#run: seconds, a size, and a run.
func samplesOf(words string) (samples []v1alpha1.Sample) {
	for i, word := range strings.Fields(words) {
		word, run, inRun := strings.Cut(word, "#")
		seconds, size, _ := strings.Cut(word, "@")
		s := v1alpha1.Sample{Duration: v1alpha1.Duration(seconds + "s")}
		if _, _ = fmt.Sscan(size, &s.Size); inRun {
			s.ID = fmt.Sprint(run, "-", i)
		}
		samples = append(samples, s)
	}
	return samples
}

func TestEstimates(t *testing.T) {
	steady := strings.Repeat("100 101 99 ", 6)
	for name, c := range map[string]struct {
		samples string
		size    int64
		want    float64
	}{
		"one sample":                  {"100", 0, 100},
		"one size, in proportion":     {"100@10", 30, 300},
		"between sizes":               {"100@10 300@30", 20, 200},
		"a fixed part":                {"60@10 70@20 90@40", 400, 450},
		"the usual size":              {"10@1 20@2 20@2 90@9 20@2", 0, 20},
		"a size that does not matter": {"50@1 50@100 50@10000", 1000000, 50},
		"a freak, last":               {"100 101 99 1000", 0, 100},
		"a freak, first":              {"1000 100 100", 0, 100},
		"a quick freak":               {steady + "1", 0, 100},
		"two freaks":                  {steady + "300 300", 0, 100},
		"a freak at this very size":   {"100@10 200@20 400@40 800@80 3000@30", 30, 300},
		"a freak at the largest size": {"100@10 200@20 400@40 9000@80", 80, 800},
		"a freak run of a fan-out":    {"100#a 100#a 100#b 100#b" + strings.Repeat(" 900#c", 12), 0, 100},
		"slower for three runs":       {steady + "200 202 198", 0, 200},
		"a little faster":             {steady + "80 81 79", 0, 80},
		"changed, with sizes":         {"100@10 200@20 300@30 400@40 450@15 750@25 1050@35", 20, 600},
		"changed and changed back":    {steady + "200 200 200 100 100 100", 0, 100},
		"a freak and then a change":   {steady + "900 200 200 200", 0, 200},
		"samples that cannot be read": {"auto 100 -5 x", 0, 100},
		"whole seconds":               {"0 1 0 1 1 0 1 0 1 0", 0, 0.5},
	} {
		m := FitDurationModel(samplesOf(c.samples))
		if got := m.DurationAt(c.size, WithWork).Seconds(); math.Abs(got-c.want) > 0.02*c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestSpreadIsMeasured(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, sigma := range []float64{0, 0.05, 0.3} {
		var spread, estimate float64
		const trials = 50
		for range trials {
			var words strings.Builder
			for range maxSamples {
				fmt.Fprintf(&words, "%.3f ", 100*math.Exp(sigma*random.NormFloat64()))
			}
			m := FitDurationModel(samplesOf(words.String()))
			spread, estimate = spread+m.Spread/trials, estimate+m.DurationAt(0, WithWork).Seconds()/trials
		}
		if math.Abs(spread-sigma) > 0.15*sigma || math.Abs(estimate-100) > 3 {
			t.Errorf("with a noise of %v: spread %v, estimate %v", sigma, spread, estimate)
		}
	}
	if m := FitDurationModel(samplesOf("100")); m.Spread >= 0 {
		t.Errorf("one sample has a spread of %v", m.Spread)
	}
}

// runOfItems returns the measurements of a run in which each entry has so many items.
func runOfItems(run, entries, items int) (all []Measurement) {
	for entry := range entries {
		for item := range items {
			at := time.Date(2026, 1, 1, run, 0, item, 0, time.UTC).Format(time.RFC3339)
			all = append(all, Measurement{
				SampleListKey{Entry: fmt.Sprint("task-", entry), Pool: placement.Pool(run % 2)},
				v1alpha1.Sample{Duration: "1m23.456s", Size: 1 << 30, ID: fmt.Sprintf("%08d-%08d", run, item), At: v1alpha1.Timestamp(at)},
			})
		}
	}
	return all
}

func TestMergingAgainChangesNothing(t *testing.T) {
	random, spec := rand.New(rand.NewPCG(2, 2)), &v1alpha1.DurationHistorySpec{Tasks: []v1alpha1.TaskHistory{{Name: "task-0"}}}
	spec.Tasks[0].A = samplesOf("7")
	for run := range 40 {
		news := runOfItems(run, 2, 1+random.IntN(60))
		Merge(spec, news[:random.IntN(len(news))])
		Merge(spec, news)
		once := spec.DeepCopy()
		if Merge(spec, news); !cmp.Equal(once, spec) {
			t.Fatalf("run %d: %s", run, cmp.Diff(once, spec))
		}
		kept := *samplesOnPool(&spec.Tasks[0].PoolSamples, placement.Pool(run%2))
		if len(kept) > maxSamples || runOf(kept[len(kept)-1]) != runOf(news[0].Sample) || CountRuns(kept) < min(run/2+1, maxSamples/minSamplesPerRun) {
			t.Fatalf("run %d left %v", run, kept)
		}
		if run == 0 && kept[0].Duration != "7s" {
			t.Errorf("the sample that was written by hand is gone: %v", kept)
		}
	}
}

func TestHistoryFitsOneObject(t *testing.T) {
	spec := &v1alpha1.DurationHistorySpec{}
	for run := range 6 {
		Merge(spec, runOfItems(run, 2500, 1))
	}
	incomplete := func(entry v1alpha1.TaskHistory) bool { return len(entry.A) == 0 || len(entry.B) == 0 }
	if jsonSize(spec) > maxBytes || len(spec.Tasks) != 2500 || slices.ContainsFunc(spec.Tasks, incomplete) {
		t.Errorf("%d bytes for %d tasks", jsonSize(spec), len(spec.Tasks))
	}
	if Merge(spec, runOfItems(6, 9000, 1)[2500:]); jsonSize(spec) > maxBytes || NewIndex(spec).TaskHistory("task-0") != nil || NewIndex(spec).TaskHistory("task-8999") == nil {
		t.Errorf("%d bytes for %d tasks, which should be the newest", jsonSize(spec), len(spec.Tasks))
	}
}
