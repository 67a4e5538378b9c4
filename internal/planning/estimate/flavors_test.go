package estimate

import (
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
)

func flavoredEstimates(t *testing.T, spec, stored string) *Estimates {
	t.Helper()
	nodePools, err := pools.Parse([]byte(`b: {defaultFlavor: big, flavors: [{name: big, pricePerSlotHour: "8"}, {name: mid, pricePerSlotHour: "4"},
  {name: small, pricePerSlotHour: "1"}, {name: big-spot, spotOf: big, pricePerSlotHour: "3"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	return estimatesOnPools(t, nodePools, "history: h\ninterruptible: true\n"+spec, stored)
}

func TestAFlavorIsEstimatedFromItsSamplesOrFromSimilarTasks(t *testing.T) {
	const stored = `tasks:
- {name: p1-fit, b: [{duration: 100s}, {duration: 200s, flavor: small}, {duration: 7s, flavor: gone}]}
- {name: p2-fit, b: [{duration: 300s, flavor: big}]}
- {name: other, b: [{duration: 50s, flavor: big}]}
- {name: brief, b: [{duration: 1s, flavor: big}]}`
	for task, want := range map[string]string{
		"p1-fit": "big 1m40s, mid 1m40s?, small 3m20s, big-spot 1m40s",
		"p2-fit": "big 5m0s, mid 5m0s?, small 10m0s?, big-spot 5m0s",
		"other":  "big 50s, mid 50s?, small 1m40s?, big-spot 50s",
		"brief":  "big 1s, mid 1s?, small 1s?, big-spot 1s",
	} {
		e := flavoredEstimates(t, "tasks: [{name: "+task+", duration: {b: auto}}]", stored)
		var got []string
		for _, on := range e.ForTask(0).Flavors {
			got = append(got, fmt.Sprint(e.graph.Flavors.Get(on.Flavor).Name, " ", on.Duration, map[bool]string{true: "?"}[on.IsGuess()]))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%s: got %q, want %s", task, got, want)
		}
	}
}

func TestOnlyAFlavorThatMayBeCheaperIsTried(t *testing.T) {
	const onBig = "{duration: 100s, flavor: big}, {duration: 100s, flavor: big}"
	for samples, want := range map[string]string{
		"b: []":              "big",
		"b: [" + onBig + "]": "trial on small",
		"b: [" + onBig + ", {duration: 200s, flavor: small}]":                 "small",
		"b: [" + onBig + ", {duration: 900s, flavor: small}]":                 "trial on mid",
		"b: [" + onBig + "], atLeast: {b: [{duration: 300s, flavor: small}]}": "trial on mid",
	} {
		e := flavoredEstimates(t, "targetMakespan: 3h\ntasks: [{name: t, interruptible: false, retries: 1, duration: {b: auto}}]", "tasks: [{name: t, "+samples+"}]")
		e.statuses[0].Phase = v1alpha1.TaskWaiting
		solved, err := plan.Solve(t.Context(), e.Problem(), nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Repeat("trial on ", len(solved.Trials)) + e.graph.Flavors.Get(solved.Flavors[0]).Name; got != want {
			t.Errorf("%s: got %s, want %s", samples, got, want)
		}
	}
}

func TestAutoMemoryStartsFromTheTemplateAndFollowsTheHistoryAndKills(t *testing.T) {
	const gib, learned = 1 << 30, "{duration: 1s, peakMemoryBytes: 1073741824}"
	for _, c := range []struct {
		template, task, sample string
		killedAt               int64
		want                   string
	}{
		{"{requests: {memory: 4Gi}}", "{}", "", 0, "0.0 0.0 0.0"},
		{"{requests: {memory: 4Gi}}", "{requests: {memory: auto}}", "", 0, "4.0 0.0 32.0"},
		{"{requests: {memory: 4Gi}}", "{requests: {memory: auto}}", learned, 0, "1.9 0.0 32.0"},
		{"{requests: {memory: 4Gi}, limits: {memory: 6Gi}}", "{requests: {memory: auto}}", learned, 0, "1.9 6.0 48.0"},
		{"{requests: {memory: 4Gi}, limits: {memory: 6Gi}}", "{requests: {memory: auto}}", learned, 6 * gib, "12.0 12.0 48.0"},
		{"{limits: {memory: 4Gi}}", "{requests: {memory: auto}}", learned, 0, "1.9 1.9 32.0"},
		{"{requests: {memory: 4Gi}}", "{limits: {memory: auto}}", "", 0, "4.0 4.0 32.0"},
		{"{requests: {memory: 4Gi}}", "{requests: {memory: auto}, limits: {memory: 5Gi}}", "", 4 * gib, "5.0 5.0 5.0"},
		{"{}", "{requests: {memory: auto}}", "", 0, "0.0 0.0 8.0"},
	} {
		e := estimatesOf(t, "history: h\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run], resources: "+c.template+"}]}}}]\n"+
			"tasks: [{name: t, duration: {a: 1s}, resources: "+c.task+"}]", "tasks: [{name: t, a: ["+c.sample+"]}]")
		e.statuses[0].OutOfMemoryAtBytes = c.killedAt
		m := e.MemoryFor(0, 0)
		if got := fmt.Sprintf("%.1f %.1f %.1f", float64(m.Request)/gib, float64(m.Limit)/gib, float64(m.Most)/gib); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
