package simulate

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

func must[T any](t testing.TB) func(T, error) T {
	return func(value T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func workflowOf(t testing.TB, spec string) *v1alpha1.Workflow {
	t.Helper()
	wf := &v1alpha1.Workflow{}
	wf.Name = "w"
	if err := yaml.UnmarshalStrict([]byte(spec+"\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	return wf
}

func compile(t testing.TB, spec string) (*v1alpha1.Workflow, *expand.Pipeline) {
	t.Helper()
	wf := workflowOf(t, spec)
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return wf, pipeline
}

func subject(t testing.TB, spec string) *WorkflowToSimulate {
	t.Helper()
	wf, pipeline := compile(t, spec)
	return must[*WorkflowToSimulate](t)(NewWorkflowToSimulate(wf, pipeline, nil))
}

func runWith(t *testing.T, s *WorkflowToSimulate, actual string) *RunOutcome {
	t.Helper()
	_, pipeline := compile(t, actual)
	return must[*RunOutcome](t)(s.Run(t.Context(), must[TrueDurations](t)(s.DurationsFrom(pipeline))))
}

func poolsOf(o *RunOutcome) string {
	var words []string
	for _, task := range o.Tasks {
		words = append(words, task.Name+":"+task.Pool.String())
	}
	slices.Sort(words)
	return strings.Join(words, " ")
}

func randomTasks(seed, n int) string {
	r := sample.Rand(seed)
	p := sample.RandomShape(r, n, 3/float64(n)).WithRandomTimes(r, sample.Spread)
	var spec strings.Builder
	spec.WriteString("tasks:\n")
	for i, task := range p.Tasks {
		var parents, delays []string
		for _, e := range p.Edges {
			if e.To == i {
				parents, delays = append(parents, fmt.Sprint("t", e.From)), append(delays, fmt.Sprintf("{from: t%d, aToB: %dms, bToA: %dms}", e.From, 1000*e.Delay[0], 1000*e.Delay[1]))
			}
		}
		fmt.Fprintf(&spec, "- {name: t%d, duration: {a: %ds, b: %ds}, dependsOn: [%s], inputDelays: [%s]}\n",
			i, max(task.Time[0], 1), max(task.Time[1], 1), strings.Join(parents, ","), strings.Join(delays, ","))
	}
	return spec.String()
}

func TestWithoutDriftARunIsItsPlan(t *testing.T) {
	for seed := range 20 {
		spec := "pools: {b: {startup: 2s}}\n" + randomTasks(seed, 25)
		s := subject(t, spec)
		want := must[*plan.Plan](t)(plan.Solve(t.Context(), plan.NewProblem(s.pipeline.InitialGraph()), nil))
		got := runWith(t, s, spec)
		for _, task := range got.Tasks {
			if i, _ := s.pipeline.InitialGraph().Index(task.Name); task.Pool != want.Pools[i] || int64(task.Start) != want.Start[i] || int64(task.Finish) != want.Finish[i] {
				t.Fatalf("seed %d: %+v, planned on %s at %d", seed, task, want.Pools[i], want.Start[i])
			}
		}
		if int64(got.Makespan) != want.Makespan || got.Busy != want.Busy || len(got.Tasks) != 25 {
			t.Fatalf("seed %d: %+v", seed, got)
		}
	}
}

// Two worlds differ in one task. Until it ends in the first of them, every decision must be the same in both.
func TestNoDecisionSeesATrueDurationEarly(t *testing.T) {
	diverged := 0
	for seed := range 30 {
		spec := []string{"spread: 30%\n", "", "history: h\n"}[seed%3] + randomTasks(seed, 25)
		first := subject(t, "spread: 30%\n"+randomTasks(seed, 25)).RandomDurations(1, seed)
		one := must[*RunOutcome](t)(subject(t, spec).Run(t.Context(), first))
		changed := one.Tasks[seed%15]
		other := must[*RunOutcome](t)(subject(t, spec).Run(t.Context(), func(task string, flavor pools.FlavorID) PodDurations {
			times := first(task, flavor)
			if task == changed.Name {
				times.Duration *= 9
			}
			return times
		}))
		before := func(o *RunOutcome) (starts []SimulatedAttempt) {
			for _, task := range o.Tasks {
				if task.Finish = 0; task.Start < changed.Finish {
					starts = append(starts, task)
				}
			}
			return starts
		}
		if diff := cmp.Diff(before(one), before(other), cmp.Comparer(func(a, b *pools.Flavor) bool { return a.ID == b.ID })); diff != "" {
			t.Fatalf("seed %d, before %s ended: %s", seed, changed.Name, diff)
		}
		if poolsOf(one) != poolsOf(other) {
			diverged++
		}
	}
	if diverged < 10 {
		t.Errorf("only %d runs reacted to the change, so little was tested", diverged)
	}
}

const twoBranches = `
tasks:
- {name: long, duration: {a: %s}}
- {name: tail, dependsOn: [long], duration: {a: 50s}}
- {name: first, duration: {a: %s}}
- {name: second, dependsOn: [first], duration: {a: %s, b: 10s}}`

func TestDriftChangesThePoolOfWhatHasNotStarted(t *testing.T) {
	for name, c := range map[string]struct {
		spread, typed, actual, want string
	}{
		"a parent is late":                {"", "50s 30s 60s", "50s 80s 60s", "second:B"},
		"a parent is late by a moment":    {"", "50s 40s 60s", "50s 42s 60s", "second:A"},
		"the other branch is overdue":     {"", "20s 200s 30s", "900s 200s 30s", "second:A"},
		"the other branch is on time":     {"", "20s 200s 30s", "20s 200s 30s", "second:B"},
		"slack is kept where the risk is": {"spread: 30%", "50s 35s 60s", "50s 35s 60s", "second:B"},
		"and spent where there is none":   {"spread: 30%", "900s 35s 60s", "900s 35s 60s", "second:A"},
		"the other branch ends early":     {"spread: 30%", "900s 35s 60s", "20s 35s 60s", "second:B"},
	} {
		spec := func(durations string) string {
			words := strings.Fields(durations)
			return c.spread + fmt.Sprintf(twoBranches, words[0], words[1], words[2])
		}
		if got := poolsOf(runWith(t, subject(t, spec(c.typed)), spec(c.actual))); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestTargetIsMetInNineRunsOfTen(t *testing.T) {
	const graphs, runs = 6, 40
	met := 0
	for seed := range graphs {
		spec := "spread: 30%\n" + []string{"", "pools: {b: {slots: 2}}\n"}[seed%2] + randomTasks(seed, 12)
		fastest := must[*plan.Plan](t)(plan.Solve(t.Context(), subject(t, spec).estimates().Problem(), nil))
		target := (fastest.Outlook.Likely.High * 5 / 4).Round(time.Second)
		s := subject(t, fmt.Sprintf("targetMakespan: %s\n%s", target, spec))
		var onB int64
		for run := range runs {
			o := must[*RunOutcome](t)(s.Run(t.Context(), s.RandomDurations(1, run)))
			if onB += o.Busy[placement.B] / runs; o.Makespan <= target {
				met++
			}
		}
		if float64(onB) > 1.1*float64(fastest.Busy[placement.B]) {
			t.Errorf("seed %d: the target saved nothing: %d on B, against %d", seed, onB, fastest.Busy[placement.B])
		}
	}
	if met < graphs*runs*9/10 {
		t.Errorf("met in %d of %d runs", met, graphs*runs)
	}
}

var typedDurations = regexp.MustCompile(`duration: \{a: \w+, b: \w+\}`)

func automatic(spec string) string {
	return typedDurations.ReplaceAllString(spec, "duration: {a: auto, b: auto}")
}

func TestFromNothingTheFourthRunIsTheBest(t *testing.T) {
	for seed := range 12 {
		spec := "pools: {a: {startup: 1s}, b: {startup: 3s}}\n" + randomTasks(seed, 20)
		best := runWith(t, subject(t, spec), spec)
		s := subject(t, automatic(randomTasks(seed, 20)))
		s.Learn = true
		var last *RunOutcome
		for range 4 {
			if last = runWith(t, s, spec); len(last.Tasks) != 20 {
				t.Fatalf("seed %d: %d pods for 20 tasks", seed, len(last.Tasks))
			}
		}
		if last.Makespan != best.Makespan || last.Busy[placement.B] > best.Busy[placement.B] {
			t.Errorf("seed %d: %s with %d on B, and the best is %s with %d", seed, last.Makespan, last.Busy[placement.B], best.Makespan, best.Busy[placement.B])
		}
	}
}

func TestTrialsComeWhereTheyCostLeast(t *testing.T) {
	const spec = `
tasks:
- {name: critical, duration: {a: 100s, b: 10s}}
- {name: aside, duration: {a: 5s, b: 6s}}
- {name: each, forEach: [3, 1, 2], size: "${{ item }}", duration: {a: 9s, b: 9s}}`
	for settings, want := range map[string][]string{
		"":              {"each.1", "aside", "critical", ""},
		"trials: false": {"", "", "", ""},
	} {
		s := subject(t, settings+automatic(spec))
		s.Learn = true
		var got []string
		for range want {
			var tried []string
			for _, task := range runWith(t, s, spec).Tasks {
				if task.Trial || (settings != "" && task.Pool == placement.B) {
					tried = append(tried, task.Name)
				}
			}
			got = append(got, strings.Join(tried, " "))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: tried %q, want %q", settings, got, want)
		}
	}
}

func TestFirstItemsTeachTheRest(t *testing.T) {
	const spec = `tasks: [{name: each, forEach: "${{ lists.range(20) }}", parallelism: 2, duration: {a: 60s, b: 5s}}]`
	o := runWith(t, subject(t, automatic(spec)), spec)
	if onA := strings.Count(poolsOf(o), ":A"); onA > 2 || o.Makespan > 2*time.Minute {
		t.Errorf("%d on A, and %s in all: %s", onA, o.Makespan, poolsOf(o))
	}
}

func TestGraphThatDependsOnOutputsRunsAsGuessed(t *testing.T) {
	s := subject(t, `
tasks:
- {name: list, outputs: [{name: o, path: /o, format: JSON}], duration: {a: 1s}}
- {name: each, forEach: "${{ tasks.list.outputs.o }}", expectedItems: 12, duration: {b: 2s}}
- {name: again, dependsOn: [each], forEach: "${{ lists.range(12) }}", duration: {a: 4s}}
finally: [{name: notify, duration: {a: 8s}}]`)
	if o := must[*RunOutcome](t)(s.Run(t.Context(), s.RandomDurations(1, 0))); len(o.Tasks) != 26 || o.Makespan != 15*time.Second || o.Phase != v1alpha1.WorkflowSucceeded {
		t.Errorf("got %+v", o)
	}
}

func BenchmarkReviewOf5000Tasks(b *testing.B) {
	p := subject(b, "spread: 30%\n"+randomTasks(1, 5000)).estimates().Problem()
	first := must[*plan.Plan](b)(plan.Solve(b.Context(), p, nil))
	review := plan.Review{Problem: p, Flavors: first.Flavors, Start: first.Start, Goal: first.Outlook.Goal}
	for b.Loop() {
		must[*plan.UncertainForecast](b)(review.Run(b.Context()))
	}
}
