package plan

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/test/corpus/sample"
)

// flavoredProblem returns the problem of a spec, on pools whose pool B has further fields.
func flavoredProblem(t *testing.T, poolB, spec string) Problem {
	t.Helper()
	nodePools, err := pools.Parse([]byte(`
a: {defaultFlavor: cpu, flavors: [{name: cpu, pricePerSlotHour: "1"}, {name: tiny, pricePerSlotHour: "0.4"}]}
b: {defaultFlavor: big, flavors: [{name: big, pricePerSlotHour: "6"}, {name: small, pricePerSlotHour: "2"}, {name: big-spot, spotOf: big, pricePerSlotHour: "1.5"}], ` + poolB + "}"))
	wf := &v1alpha1.Workflow{}
	if err == nil {
		err = yaml.UnmarshalStrict([]byte(spec+"\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"), &wf.Spec)
	}
	if err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return NewProblem(pipeline.InitialGraph())
}

func flavorNamesOf(p *Plan) string {
	var names []string
	for _, id := range p.Flavors {
		names = append(names, p.Problem.Settings.Flavors.Get(id).Name)
	}
	return strings.Join(names, " ")
}

func randomFlavoredTasks(seed int) string {
	r, spec := sample.Rand(seed), "tasks:"
	for task := range 1 + seed%6 {
		var flavors, parents []string
		for _, i := range r.Perm(4)[:1+r.IntN(4)] {
			flavors = append(flavors, fmt.Sprintf("{name: %s, duration: %dm}", []string{"cpu", "tiny", "big", "small"}[i], 1+r.IntN(60)))
		}
		for _, parent := range r.Perm(task)[:min(task, r.IntN(3))] {
			parents = append(parents, fmt.Sprint("t", parent))
		}
		spec += fmt.Sprintf("\n- {name: t%d, flavors: [%s], dependsOn: [%s], outputDelay: {aToB: %dm, bToA: %dm}}", task, strings.Join(flavors, ", "), strings.Join(parents, ", "), r.IntN(9), r.IntN(9))
	}
	return spec
}

func everyFlavoredOutcome(p *Problem, flavors []pools.FlavorID) (all []PricedSchedule) {
	if len(flavors) == len(p.Tasks) {
		s := newPlacementSimulator(p)
		return []PricedSchedule{s.simulateAndPrice(flavors, s.rankByLongestPath(flavors))}
	}
	for o := range p.OptionsOf(len(flavors)) {
		all = append(all, everyFlavoredOutcome(p, append(flavors[:len(flavors):len(flavors)], o.Flavor))...)
	}
	return all
}

func TestAPlanWithFlavorsIsTheFastestOrMeetsItsTargetAtTheLeastCost(t *testing.T) {
	for seed := range 150 {
		p := flavoredProblem(t, "", randomFlavoredTasks(seed))
		all, fastest := everyFlavoredOutcome(&p, nil), int64(math.MaxInt64)
		for _, o := range all {
			fastest = min(fastest, o.Makespan)
		}
		for _, target := range []int64{0, fastest * 5 / 4, 2 * fastest} {
			least := math.Inf(1)
			for _, o := range all {
				if o.Makespan <= max(target, fastest) {
					least = min(least, o.Bill)
				}
			}
			p.Settings.TargetMakespan = time.Duration(target)
			if got := solve(t, p); got.Makespan > max(target, fastest) || got.LowerBound > fastest || (target == 0 && !got.Optimal) || math.Abs(got.Bill-least) > 1e-6 {
				t.Fatalf("seed %d, target %d: takes %d, at least %d, for %g; want %d for %g", seed, target, got.Makespan, got.LowerBound, got.Bill, fastest, least)
			}
		}
	}
}

func TestAPlanWithFlavorsOnAutoscaledNodesIsNearTheLeastBill(t *testing.T) {
	for seed := range 60 {
		p := flavoredProblem(t, "autoscaling: {bootTime: 5m, idleTime: 10m}", randomFlavoredTasks(seed))
		got := solve(t, p)
		for _, o := range everyFlavoredOutcome(&p, nil) {
			if o.Makespan < got.Makespan || (o.Makespan == got.Makespan && o.Bill < got.Bill/1.05) {
				t.Fatalf("seed %d: takes %d for %g, but %v takes %d for %g", seed, got.Makespan, got.Bill, o.Flavors, o.Makespan, o.Bill)
			}
		}
	}
}

func TestSpotIsPlannedOnlyWhereALossCannotMakeTheRunLate(t *testing.T) {
	const task = "\ntasks: [{name: t, interruptible: true, duration: {b: %s}, %s}]"
	for spec, want := range map[string]string{
		fmt.Sprintf(task, "1h", ""):                                                          "big-spot",
		"targetMakespan: 2h" + fmt.Sprintf(task, "1h", ""):                                   "big",
		"targetMakespan: 2h5m" + fmt.Sprintf(task, "1h", ""):                                 "big-spot",
		"maxSlowdown: 50%" + fmt.Sprintf(task, "1h", ""):                                     "big",
		"targetMakespan: 80m" + fmt.Sprintf(task, "1h", "checkpoint: {path: /s, every: 5m}"): "big-spot",
		"targetMakespan: 70m" + fmt.Sprintf(task, "1h", "checkpoint: {path: /s, every: 5m}"): "big",
		"parallelism: 1\ntargetMakespan: 3h" + fmt.Sprintf(task, "1h", "forEach: [1, 2]"):    "big big",
	} {
		solved := solve(t, flavoredProblem(t, "", "pools: {a: {store: {url: 's3://a'}}, b: {store: {url: 's3://b'}}}\n"+spec))
		if got := flavorNamesOf(solved); !strings.Contains(" "+got+" ", " "+want+" ") {
			t.Errorf("%s: got %s, want %s", spec, got, want)
		}
	}
}

func TestATaskWaitsForSpotAsLongAsItsTargetAllows(t *testing.T) {
	p := flavoredProblem(t, "", "targetMakespan: 10h\ntasks: [{name: t, interruptible: true, duration: {b: 1h}}, {name: u, dependsOn: [t], flavors: [{name: cpu, duration: 2h}, {name: tiny, duration: 4h}]}]")
	solved := solve(t, p)
	// The task may be lost at its very end, which takes 3 minutes to notice, and u then takes the faster flavor.
	want := SpotDeadline{Safe: int64(6*time.Hour - 3*time.Minute - stopOverhead), Cheap: int64(5*time.Hour - stopOverhead)}
	if got := p.SpotDeadlines(&p, solved.Flavors, solved.Start); flavorNamesOf(solved) != "big-spot tiny" || len(got) != 1 || got[0] != want {
		t.Errorf("%s: got %+v, want %+v", flavorNamesOf(solved), got, want)
	}
}

func TestOnlyAFlavorThatCouldChangeThePlanIsTriedAndItGetsRoom(t *testing.T) {
	const hour = int64(time.Hour)
	// The cheapest plan spends all slack on tiny, and leaves none in which the trial of t could be stopped.
	p := flavoredProblem(t, "", `targetMakespan: 5h
tasks:
- {name: before, flavors: [{name: cpu, duration: 2h}, {name: tiny, duration: 4h}]}
- {name: t, dependsOn: [before], flavors: [{name: big, duration: 1h}, {name: small, duration: 1h}]}`)
	small := p.Settings.Flavors.Named("small").ID
	p.Untried = []TrialCandidate{{Task: 1, Flavor: small, Unknown: true, Entry: "t", When: Now, KnownTime: hour, Stoppable: true, MinTime: hour}}
	for hoped, want := range map[int64]string{hour: "cpu small", 4 * hour: "tiny big"} {
		p.SetOptions(1, []Option{{Flavor: 1, Time: hour, Width: 1}, {Flavor: small, Time: hour, Width: 1, Guess: true, Unknown: true, HopedTime: hoped}})
		solved := solve(t, p)
		if got := flavorNamesOf(solved); got != want || (len(solved.Trials) == 1 && solved.TrialDeadlines[1] > 4*hour) {
			t.Errorf("with a hope of %s: got %s with the deadlines %v, want %s", time.Duration(hoped), got, solved.TrialDeadlines, want)
		}
	}
}
