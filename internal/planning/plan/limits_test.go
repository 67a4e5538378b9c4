package plan

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"k8s.io/utils/ptr"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// bestByBruteForce plays every placement, each with the longest path first, and returns the least makespan.
func bestByBruteForce(t *testing.T, p Problem) int64 {
	graph, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		t.Fatal(err)
	}
	best := int64(math.MaxInt64)
	for bits := range 1 << len(p.Tasks) {
		flavors := make([]pools.FlavorID, len(p.Tasks))
		for i := range flavors {
			flavors[i] = pools.FlavorID(bits >> i & 1)
		}
		schedule, err := p.Evaluate(graph, flavors)
		if err != nil {
			t.Fatal(err)
		}
		best = min(best, schedule.Makespan)
	}
	return best
}

func TestUnderLimitsAPlanIsWhatARunDoesAndItsBoundIsTrue(t *testing.T) {
	for seed := range uint64(150) {
		p := randomProblem(seed)
		p.Settings.Parallelism, p.Settings.Slots = int(seed%3), [2]int{int(seed % 4), int(seed % 2)}
		solved, best := solve(t, p), bestByBruteForce(t, p)
		if played := Forecast(p, solved.Flavors, solved.Start).Makespan; played > solved.Makespan || solved.LowerBound > best || solved.Optimal != (solved.LowerBound == solved.Makespan) {
			t.Fatalf("seed %d: plan %d, played %d, bound %d, brute force %d", seed, solved.Makespan, played, solved.LowerBound, best)
		}
	}
}

func graphOf(t *testing.T, spec string) *expand.Graph {
	wf := &v1alpha1.Workflow{}
	if err := yaml.UnmarshalStrict([]byte(spec), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: pools.Default()})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return pipeline.InitialGraph()
}

func TestAFanOutsParallelismIsPlannedProvenAndKeptPartWay(t *testing.T) {
	p := NewProblem(graphOf(t, `
templates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]
tasks: [{name: each, forEach: [1, 2, 3, 4, 5], parallelism: 2, graph: g}]
graphs: [{name: g, tasks: [{name: one, duration: {a: 2s}}, {name: two, dependsOn: [one], duration: {a: 9s, b: 1s}}]}]`))
	solved := solve(t, p)
	if status := solved.Status(); status.Makespan != "9s" || !status.Optimal || status.Baselines.AllA.TimeSaved != "24s" || status.Baselines.AllA.CostSaved != "-5" {
		t.Fatalf("got %+v", status)
	}
	progress := make([]TaskProgress, len(p.Tasks))
	for i := range progress {
		if solved.Start[i] == 0 && solved.Finish[i] > 0 {
			progress[i] = TaskProgress{Stage: Started, Elapsed: 1500 * time.Millisecond, Ran: true}
		}
	}
	if left := time.Duration(Forecast(RemainingProblem(p, progress, time.Second), solved.Flavors, solved.Start).Makespan); left != 7500*time.Millisecond {
		t.Errorf("%s is left", left)
	}
}

func TestRemainingKeepsWhatIsLeftOfDelaysAndTargets(t *testing.T) {
	const s, none = int64(time.Second), placement.Unavailable
	whole := Problem{
		Tasks: slices.Repeat([]placement.Task{{Time: [2]int64{9 * s, s}}}, 4), Edges: []placement.Edge{{From: 0, To: 1, Delay: [2]int64{5 * s, s}}, {From: 0, To: 2}},
		Settings: dag.Settings{TargetMakespan: time.Minute},
	}
	got := RemainingProblem(whole, []TaskProgress{{Stage: Done, Elapsed: 2 * time.Second}, {Avoid: pools.FlavorsOf(placement.B)}, {Stage: Started, Flavor: pools.DefaultFlavor(placement.B), Elapsed: time.Hour}, {Stage: Dropped}}, time.Hour)
	want := []placement.Task{{Time: [2]int64{0, none}}, {Time: [2]int64{9 * s, none}}, {Time: [2]int64{none, 1e6}, Started: true}, {Time: [2]int64{0, none}}}
	if !slices.Equal(got.Tasks, want) || !slices.Equal(got.Edges, []placement.Edge{{From: 0, To: 1, Delay: [2]int64{3 * s, 0}}}) || got.Settings.TargetMakespan != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAWideTaskIsPlannedForWhatItsSharedPoolCanGive(t *testing.T) {
	g := graphOf(t, `
pools: {b: {slots: 2}}
templates:
- {name: one, pod: {spec: {containers: [{name: m, command: [run]}]}}}
- {name: four, pod: {spec: {containers: [{name: m, command: [run]}]}}, onB: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: 4}}}]}}}
tasks:
- {name: wide, template: four, duration: {a: 1h, b: 10s}}
- {name: narrow, template: one, forEach: [1, 2, 3], duration: {b: 10s}}`)
	for slots, want := range map[int]time.Duration{8: 20 * time.Second, 4: 30 * time.Second, 3: time.Hour} {
		limits := &RunSlotLimits{{}, {Shared: true, Slots: slots, Widest: slots}}
		p := NewProblem(g).WithTaskWidths(g.DAG, limits)
		if _, found := p.FirstTooWideTask(limits); found || time.Duration(solve(t, p.WithSharedPoolsToItself(limits)).Makespan) != want {
			t.Errorf("with %d slots: %s", slots, time.Duration(solve(t, p.WithSharedPoolsToItself(limits)).Makespan))
		}
	}
	solo := solve(t, NewProblem(g))
	later := func(times []int64) (shifted []int64) {
		for _, t := range times {
			shifted = append(shifted, t+int64(time.Minute))
		}
		return shifted
	}
	if booked := solo.WithSharedPoolSchedule(solo.Flavors, later(solo.Start), later(solo.Finish)); booked.Optimal || booked.Busy != solo.Busy || booked.AllA.Makespan != solo.AllA.Makespan+int64(time.Minute) {
		t.Errorf("got %+v", booked)
	}
}

func TestATrialWaitsForSlackUnlessItIsDue(t *testing.T) {
	for _, c := range []struct {
		other int64
		when  TrialCondition
		tried bool
	}{{19, InSlack, false}, {20, InSlack, true}, {1, Now, true}, {99, OnOneItem, false}, {99, 0, false}} {
		p := Problem{
			Tasks: []placement.Task{{Time: [2]int64{10, 10}}, {Time: [2]int64{c.other, placement.Unavailable}}}, Settings: dag.Settings{SolverTimeLimit: time.Hour},
			Untried: []TrialCandidate{{Task: 0, Flavor: pools.DefaultFlavor(placement.B), Unknown: true, Entry: "t", When: c.when}},
		}
		if solved := solve(t, p); (solved.Pools[0] == placement.B) != c.tried || (len(solved.Trials) == 1) != c.tried {
			t.Errorf("%+v: got %v", c, solved.Pools)
		}
	}
	items := Problem{Tasks: slices.Repeat([]placement.Task{{Time: [2]int64{10, 10}}}, 3), Settings: dag.Settings{SolverTimeLimit: time.Hour}}
	for i, size := range []int64{5, 2, 9} {
		items.Untried = append(items.Untried, TrialCandidate{Task: i, Flavor: pools.DefaultFlavor(placement.B), Unknown: true, Entry: "each", Size: size, When: OnOneItem})
	}
	if got := solve(t, items).Trials; !slices.Equal(got, []int{1}) {
		t.Errorf("only the smallest item should be tried, not %v", got)
	}
}

func TestWithASpreadAPlanLeavesAMarginAndAReviewMendsABadPlacement(t *testing.T) {
	for _, slots := range []int{0, 2} {
		p := Problem{
			Tasks: slices.Repeat([]placement.Task{{Time: [2]int64{100e9, 10e9}}}, 2), Noise: slices.Repeat([]risk.DurationUncertainty{{Spread: [2]float64{0.3, 0.3}}}, 2),
			Settings: dag.Settings{SolverTimeLimit: time.Hour, Slots: [2]int{0, slots}},
		}
		for target, want := range map[time.Duration]placement.Pool{0: placement.B, 105 * time.Second: placement.B, 400 * time.Second: placement.A} {
			p.Settings.TargetMakespan = target
			solved := solve(t, p)
			if likely := solved.Outlook.Likely; solved.Pools[0] != want || !ptr.Deref(solved.TargetMet(), true) || likely.Low >= likely.High || solved.Status().LikelyMakespan == nil {
				t.Errorf("%d slots, target %s: %v, likely %v", slots, target, solved.Pools, likely)
			}
		}
		p.Settings.TargetMakespan = 0
		review := Review{Problem: p, Flavors: make([]pools.FlavorID, 2), Start: make([]int64, 2), Solve: true}
		synctest.Test(t, func(t *testing.T) {
			if outlook, err := review.Run(t.Context()); err != nil || !review.IsQuickToCompute() || !slices.Equal(pools.EachPool(outlook.Flavors), []placement.Pool{placement.B, placement.B}) {
				t.Errorf("%d slots: %+v, %v", slots, outlook, err)
			}
		})
	}
}

func TestTrialsKeepToTheirBounds(t *testing.T) {
	const second = int64(time.Second)
	for name, c := range map[string]struct {
		settings  dag.Settings
		stoppable bool
		want      string
	}{
		"no bound":       {dag.Settings{}, false, "[0 1] map[] {Tasks:2 Unbounded:2 Withheld:0 MaxDelay:9m40s MaxCost:600}"},
		"twice":          {dag.Settings{}, true, "[0 1] map[0:10000000000 1:30000000000] {Tasks:2 Unbounded:0 Withheld:0 MaxDelay:20s MaxCost:60}"},
		"a tight target": {dag.Settings{TargetMakespan: 28 * time.Second}, true, "[0 1] map[0:6000000000 1:16000000000] {Tasks:2 Unbounded:0 Withheld:0 MaxDelay:8s MaxCost:60}"},
		"room for one":   {dag.Settings{TargetMakespan: 400 * time.Second}, false, "[0] map[0:90000000000] {Tasks:1 Unbounded:1 Withheld:1 MaxDelay:4m50s MaxCost:300}"},
		"a missed one":   {dag.Settings{TargetMakespan: 5 * time.Second}, false, "[] map[] {Tasks:0 Unbounded:0 Withheld:2 MaxDelay:0s MaxCost:0}"},
		"a budget":       {dag.Settings{TargetCost: new(40.0)}, true, "[0] map[0:20000000000] {Tasks:1 Unbounded:0 Withheld:1 MaxDelay:20s MaxCost:30}"},
	} {
		p := Problem{Settings: c.settings, Edges: []placement.Edge{{From: 0, To: 1}}}
		p.Settings.SolverTimeLimit = time.Second
		for i := range 2 {
			p.Tasks = append(p.Tasks, placement.Task{Time: [2]int64{10 * second, 10 * second}})
			p.Untried = append(p.Untried, TrialCandidate{
				Task: i, Flavor: pools.DefaultFlavor(placement.B), Unknown: true, Entry: fmt.Sprint(i), When: Now, KnownTime: 10 * second, Stoppable: c.stoppable, MinTime: 2 * second,
			})
		}
		solved := solve(t, p)
		if got := fmt.Sprintf("%v %v %+v", solved.Trials, solved.TrialDeadlines, *solved.TrialRisk.Status()); got != c.want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestATrialCountsTheDelayOfItsInputs(t *testing.T) {
	const second = int64(time.Second)
	for name, c := range map[string]struct {
		untried []int
		delays  [2]int64
		want    string
	}{
		"its input would come too late":  {[]int{1}, [2]int64{19 * second, 0}, "[] map[]"},
		"its parent is on trial as well": {[]int{0, 1}, [2]int64{19 * second, 19 * second}, "[0 1] map[0:11000000000 1:30000000000]"},
	} {
		p := Problem{Settings: dag.Settings{SolverTimeLimit: time.Second}, Edges: []placement.Edge{{From: 0, To: 1, Delay: c.delays}}}
		p.Tasks = []placement.Task{{Time: [2]int64{10 * second, 10 * second}}, {Time: [2]int64{10 * second, 10 * second}}}
		for _, i := range c.untried {
			p.Untried = append(p.Untried, TrialCandidate{
				Task: i, Flavor: pools.DefaultFlavor(placement.B), Unknown: true, Entry: fmt.Sprint(i), When: Now, KnownTime: 10 * second, Stoppable: true, MinTime: 2 * second,
			})
		}
		solved := solve(t, p)
		if got := fmt.Sprint(solved.Trials, solved.TrialDeadlines); got != c.want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}
