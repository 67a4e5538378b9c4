package simulate

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// entry returns a Workflow whose tasks ask for so many GPUs on pool B.
func entry(t testing.TB, gpus int, spec string) WorkflowArrival {
	t.Helper()
	wf := &v1alpha1.Workflow{}
	template := fmt.Sprintf("\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}, onB: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: %d}}}]}}}]", gpus)
	if err := yaml.UnmarshalStrict([]byte(spec+template), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: pools.Default()})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	s := must[*WorkflowToSimulate](t)(NewWorkflowToSimulate(wf, pipeline, nil))
	return WorkflowArrival{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0)}
}

func (e WorkflowArrival) at(arrival time.Duration) WorkflowArrival {
	e.Arrival = arrival
	return e
}

func items(n int, duration string) string {
	return fmt.Sprintf(`tasks: [{name: t, forEach: "${{ lists.range(%d) }}", duration: {%s}}]`, n, duration)
}

func together(t *testing.T, file string, entries ...WorkflowArrival) []*RunOutcome {
	t.Helper()
	return must[[]*RunOutcome](t)(RunTogether(t.Context(), must[pools.Pools](t)(pools.Parse([]byte(file))), entries))
}

func expectFinishes(t *testing.T, outcomes []*RunOutcome, want string) {
	t.Helper()
	var got []string
	for _, o := range outcomes {
		got = append(got, o.Makespan.String())
	}
	if strings.Join(got, " ") != want {
		t.Errorf("they took %v, want %s", got, want)
	}
}

func TestTheGPUGoesToTheTaskThatGainsMost(t *testing.T) {
	outcomes := together(t, "b: {slots: 1}", entry(t, 1, items(1, "a: 12s, b: 10s")), entry(t, 1, items(1, "a: 1h, b: 10s")))
	expectFinishes(t, outcomes, "12s 10s")
}

func TestATaskGoesToACPUOnlyWhenThatBeatsWaiting(t *testing.T) {
	hog := items(1, "b: 50s")
	expectFinishes(t, together(t, "b: {slots: 1}", entry(t, 1, hog), entry(t, 1, items(1, "a: 30s, b: 1s")).at(10*time.Second)), "50s 30s")
	expectFinishes(t, together(t, "b: {slots: 1}", entry(t, 1, hog), entry(t, 1, items(1, "a: 30s, b: 1s")).at(40*time.Second)), "50s 11s")
}

func TestATaskLeavesTheQueueWhenTheHolderIsOverdue(t *testing.T) {
	hog := entry(t, 1, items(1, "b: 10s"))
	hog.Truth = func(string, pools.FlavorID) PodDurations { return PodDurations{Duration: time.Hour} }
	waiter := together(t, "b: {slots: 1}", hog, entry(t, 1, items(1, "a: 1m, b: 1s")).at(time.Second))[1]
	// It may not know early how long the holder takes, so it waits for about as long as the CPU needs.
	if task := waiter.Tasks[0]; task.Pool != placement.A || task.Start < time.Minute || task.Start > 80*time.Second {
		t.Errorf("got %+v", task)
	}
}

func TestShortWorkflowsGoFirstUnlessPrioritySaysOtherwise(t *testing.T) {
	long, short := items(5, "b: 10s"), items(1, "b: 5s")
	expectFinishes(t, together(t, "b: {slots: 1}", entry(t, 1, long), entry(t, 1, short)), "55s 5s")
	expectFinishes(t, together(t, "b: {slots: 1}", entry(t, 1, short), entry(t, 1, "priority: 1\n"+long)), "55s 50s")
}

func TestAStreamOfSmallWorkflowsStarvesNoOther(t *testing.T) {
	for name, c := range map[string]struct {
		large  WorkflowArrival
		within time.Duration
	}{
		"wide": {entry(t, 4, items(1, "b: 30s")), 45 * time.Second},
		"long": {entry(t, 1, items(4, "b: 30s")), 100 * time.Second},
	} {
		entries := []WorkflowArrival{c.large.at(9 * time.Second)}
		for i := range 80 {
			entries = append(entries, entry(t, 1, items(1, "b: 10s")).at(time.Duration(i)*2*time.Second))
		}
		if took := together(t, "b: {slots: 4}", entries...)[0].Makespan; took > c.within {
			t.Errorf("the %s one took %s", name, took)
		}
	}
}

func TestATaskThatCanNeverFit(t *testing.T) {
	expectFinishes(t, together(t, "b: {slots: 2}", entry(t, 4, items(1, "a: 9s, b: 1s"))), "9s")
	expectFinishes(t, together(t, "b: {slots: 2}", entry(t, 4, items(1, "a: 9s, b: 0s"))), "9s")
	_, err := RunTogether(t.Context(), must[pools.Pools](t)(pools.Parse([]byte("b: {slots: 2}"))), []WorkflowArrival{entry(t, 4, items(1, "b: 1s"))})
	if err == nil || !strings.Contains(err.Error(), "can never fit: it needs 4 slots of pool B") {
		t.Errorf("got %v", err)
	}
}

func TestAWorkflowsOwnBoundsHoldInTheQueue(t *testing.T) {
	// Its own slots count tasks, and the pool's count GPUs.
	expectFinishes(t, together(t, "b: {slots: 8}", entry(t, 2, "pools: {b: {slots: 3}}\n"+items(6, "b: 10s"))), "20s")
	expectFinishes(t, together(t, "b: {slots: 4}", entry(t, 2, "pools: {b: {slots: 3}}\n"+items(6, "b: 10s"))), "30s")
	// A task that waits for the GPU does not use up the parallelism.
	waiter := entry(t, 1, "parallelism: 1\ntasks: [{name: gpu, duration: {b: 9s}}, {name: cpu, duration: {a: 5s}}]").at(time.Second)
	expectFinishes(t, together(t, "b: {slots: 1}", entry(t, 1, items(1, "b: 20s")), waiter), "20s 28s")
}

func TestRandomWorkflowsWithNoiseKeepToTheSlots(t *testing.T) {
	t.Parallel()
	for seed := range 6 {
		var entries []WorkflowArrival
		for i := range 4 {
			entries = append(entries, entry(t, 1+i/3, fmt.Sprintf("spread: %d%%\npriority: %d\n", 30*(seed%2), i%2)+randomTasks(4*seed+i, 8)))
			entries[i].workflow.Namespace = fmt.Sprint("n", i%(1+seed%3))
		}
		var all sample.Graph
		var s placement.Schedule
		for i, o := range together(t, "{a: {slots: 3}, b: {slots: 2}}", entries...) {
			truth, first := entries[i].ProblemWithTrueDurations(entries[i].Truth), len(all.Tasks)
			for _, e := range truth.Edges {
				all.Edges = append(all.Edges, placement.Edge{From: e.From + first, To: e.To + first, Delay: e.Delay})
			}
			for v, task := range truth.Tasks {
				ran := o.Tasks[slices.IndexFunc(o.Tasks, func(r SimulatedAttempt) bool { return r.Name == fmt.Sprint("t", v) })]
				all.Tasks = append(all.Tasks, placement.Task{Time: task.Time, Width: [2]int{1, 1 + i/3}})
				s.Pools, s.Start, s.Finish = append(s.Pools, ran.Pool), append(s.Start, int64(ran.Start)), append(s.Finish, int64(ran.Finish))
			}
			s.Makespan, s.Busy = max(s.Makespan, int64(o.Makespan)), [2]int64{s.Busy[0] + o.Busy[0], s.Busy[1] + o.Busy[1]}
		}
		if err := oracle.CheckSchedule(all, [2]int{3, 2}, s); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
