package simulate

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
)

func planAndSimulate(t *testing.T, spec string) (*plan.Plan, *RunOutcome) {
	t.Helper()
	s := subject(t, spec)
	planned := must[*plan.Plan](t)(plan.Solve(t.Context(), s.estimates().Problem(), nil))
	o := must[*RunOutcome](t)(s.Run(t.Context(), s.RandomDurations(1, 0)))
	if o.Phase != v1alpha1.WorkflowSucceeded {
		t.Fatalf("%s: %s", o.Phase, spec)
	}
	return planned, o
}

func TestABatchStartsUpOnce(t *testing.T) {
	for limit, want := range map[string]time.Duration{"": 80 * time.Second, ", slots: 2": 160 * time.Second} {
		planned, o := planAndSimulate(t, `
pools: {b: {startup: 30s`+limit+`}}
tasks: [{name: e, forEach: "${{ lists.range(200) }}", batch: 50, duration: {b: 1s}}]`)
		if time.Duration(planned.Makespan) != want || o.Makespan != want || time.Duration(planned.Busy[1]) != 320*time.Second || o.Busy != planned.Busy || len(o.Tasks) != 200 {
			t.Errorf("planned %s with %v, and ran %d tasks in %s with %v", time.Duration(planned.Makespan), planned.Busy, len(o.Tasks), o.Makespan, o.Busy)
		}
		if second := time.Duration(planned.Start[1] - planned.Start[0]); second != 31*time.Second || planned.Finish[1]-planned.Start[1] != int64(time.Second) || o.Rules.AllB.Makespan != int64(want) {
			t.Errorf("the second item starts %s after the first, and the rule of thumb takes %d", second, o.Rules.AllB.Makespan)
		}
	}
}

// A slow start rules pool B out for one item, but not for a hundred.
func TestABatchGoesWhereItIsFastestAsAWhole(t *testing.T) {
	planned, o := planAndSimulate(t, `
pools: {b: {startup: 1m}}
tasks:
- {name: first, duration: {a: 1s}, outputDelay: {aToB: 5s}}
- {name: e, dependsOn: [first], forEach: "${{ lists.range(100) }}", batch: 100, duration: {a: 10s, b: 1s}}`)
	if want := 166 * time.Second; time.Duration(planned.Makespan) != want || o.Makespan != want || planned.Pools[100] != 1 {
		t.Errorf("planned %s, and ran %s", time.Duration(planned.Makespan), o.Makespan)
	}
}

func TestAutoBatchesAreNeverSlowerThanNone(t *testing.T) {
	faster := 0
	for seed := range uint64(120) {
		random := rand.New(rand.NewPCG(seed, 33))
		oneOf := func(options ...string) string { return options[random.IntN(len(options))] }
		pool := func() string {
			return fmt.Sprintf("{startup: %s%s}", oneOf("0s", "1s", "20s", "2m"), oneOf("", ", slots: 1", ", slots: 3", ", slots: 8"))
		}
		spec := fmt.Sprintf(`
pools: {a: %s, b: %s}
tasks:
- {name: beside, duration: {a: %s}}
- {name: e, forEach: "${{ lists.range(%d) }}", %s duration: %s, batch: SIZE}
- {name: last, dependsOn: [e], duration: {a: 1s}}`, pool(), pool(), oneOf("1s", "5m"), 1+random.IntN(90), oneOf("", "", "parallelism: 4,"),
			oneOf("{a: 1s}", "{b: 100ms}", "{a: 10s, b: 1s}", "{a: 1m, b: 40s}", `{a: "${{ item % 7 + 1 }}s"}`))
		_, alone := planAndSimulate(t, strings.Replace(spec, ", batch: SIZE", "", 1))
		planned, auto := planAndSimulate(t, strings.Replace(spec, "SIZE", "auto", 1))
		if auto.Makespan > alone.Makespan || auto.Makespan != time.Duration(planned.Makespan) {
			t.Errorf("%s with no batches, %s planned and %s run with auto: %s", alone.Makespan, time.Duration(planned.Makespan), auto.Makespan, spec)
		}
		if 2*auto.Makespan < alone.Makespan {
			faster++
		}
	}
	if faster < 20 {
		t.Errorf("only %d runs have become twice as fast", faster)
	}
}

func TestAutoBatchesSpendSpareTimeOnALowerBill(t *testing.T) {
	const spec = `
pools: {b: {startup: 1m}}
tasks: [{name: e, forEach: "${{ lists.range(100) }}", batch: auto, duration: {b: 1s}}]`
	_, fastest := planAndSimulate(t, spec)
	_, cheaper := planAndSimulate(t, "targetMakespan: 5m"+spec)
	if fastest.Makespan != 61*time.Second || cheaper.Makespan > 5*time.Minute || 10*cheaper.Busy[1] > fastest.Busy[1] {
		t.Errorf("%s for %v, and with a target %s for %v", fastest.Makespan, fastest.Busy, cheaper.Makespan, cheaper.Busy)
	}
}

func TestAutoBatchesGrowInTheFirstRunOnceItemsAreMeasured(t *testing.T) {
	const spec = `
pools: {a: {startup: 10s, slots: 2}}
tasks: [{name: e, forEach: "${{ lists.range(100) }}", batch: auto, duration: {a: %s}}]`
	if o := runWith(t, subject(t, fmt.Sprintf(spec, "auto")), fmt.Sprintf(spec, "100ms")); o.Makespan > 45*time.Second || len(o.Tasks) != 100 {
		t.Errorf("%d tasks took %s, and would take 8m25s with no batches", len(o.Tasks), o.Makespan)
	}
}

func TestOneItemIsTriedAndTheBatchesFollow(t *testing.T) {
	const spec = `
pools: {a: {startup: 5s}, b: {startup: 5s}}
tasks: [{name: e, forEach: "${{ lists.range(60) }}", batch: 20, duration: {a: %s, b: %s}}]`
	s := subject(t, fmt.Sprintf(spec, "auto", "auto"))
	s.Learn = true
	var o *RunOutcome
	for run := range 4 {
		if o = runWith(t, s, fmt.Sprintf(spec, "10s", "1s")); run == 0 && o.Busy[1] != int64(6*time.Second) {
			t.Errorf("the first run spends %s on pool B", time.Duration(o.Busy[1]))
		}
	}
	if o.Makespan != 25*time.Second {
		t.Errorf("the fourth run takes %s", o.Makespan)
	}
}

func TestBatchesShareSlotsAndNodes(t *testing.T) {
	const spec = `
pools: {b: {startup: 10s}}
tasks: [{name: e, forEach: "${{ lists.range(40) }}", template: t, command: [run], batch: 10, duration: {b: 1s}}]`
	expectFinishes(t, together(t, "b: {slots: 4}", entry(t, 1, spec), entry(t, 1, spec)), "20s 40s")
	s := subjectOn(t, parsePools(t, `b: {pricePerSlotHour: "1", autoscaling: {bootTime: 1m, idleTime: 1m}}`), spec)
	if o := must[*RunOutcome](t)(s.Run(t.Context(), s.RandomDurations(1, 0))); o.Makespan != 80*time.Second || len(o.Nodes) != 4 {
		t.Errorf("%s on %d nodes", o.Makespan, len(o.Nodes))
	}
}
