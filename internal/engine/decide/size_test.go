package decide

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// driver runs a Workflow with a Decider alone, as the controller does.
type driver struct {
	testing.TB
	Decider
	in      Input
	ledger  *capacity.Ledger
	running []*taskpod.Pod
	exist   map[string]*taskpod.Pod
	// visits and changes add up the tasks that were in focus, and that changed.
	visits, changes int
	// decidesTwice takes each decision back once, as a shared pool's answer does.
	decidesTwice bool
}

func newDriver(t testing.TB, spec, poolsFile string) *driver {
	d := &driver{TB: t, in: newWorld(t, "solverTimeLimit: 1ms\n"+spec).Input, exist: map[string]*taskpod.Pod{}}
	if d.in.DetailRoom = Unlimited; poolsFile != "" {
		parsed, err := pools.Parse([]byte(poolsFile))
		if err != nil {
			t.Fatal(err)
		}
		d.ledger = capacity.NewLedger(parsed)
	}
	d.settle()
	return d
}

func (d *driver) decide() Decision {
	if d.ledger != nil {
		d.in.Standing = d.ledger.Allocation(keyOf(0), d.in.Now)
	}
	decision := d.Decide(d.in)
	if q := decision.Question; q != nil {
		solved, err := plan.Solve(context.Background(), q.Problem, nil)
		if err != nil {
			d.Fatal(err)
		}
		d.in.Answer = &Answer{Key: q.Key, Plan: solved}
		decision = d.Redo(d.in)
	}
	if d.decidesTwice {
		decision = d.Redo(d.in)
	}
	d.visits, d.changes = d.visits+len(d.last.focus), d.changes+len(decision.Changes.Tasks)
	d.Forget()
	d.in.Status, d.in.Forecast, d.in.Answer, d.in.Pods, d.in.Gone = decision.Status, decision.Forecast, nil, nil, nil
	return decision
}

// settle has each new pod get a node at once.
func (d *driver) settle() {
	for acted := true; acted; {
		decision := d.decide()
		for _, l := range decision.Create {
			pod := &taskpod.Pod{Name: l.Attempt.PodName("w", ""), Attempt: l.Attempt, Pool: l.Pool, Node: "node", HasFinalizer: true, Busy: true, CreatedAt: d.in.Now}
			d.running, d.in.Pods, d.exist[pod.Name] = append(d.running, pod), append(d.in.Pods, pod), pod
		}
		for _, pod := range decision.Delete {
			d.in.Gone = append(d.in.Gone, pod)
			delete(d.exist, pod.Name)
		}
		if acted = decision.Changes.Any() || len(decision.Create)+len(decision.Delete) > 0; d.ledger != nil {
			d.ledger.Report(keyOf(0), taskpod.HoldingSlots(slices.Collect(d.BusyPods()), d.in.Now), decision.Claim, d.in.Now)
			if round := d.ledger.NextRound(d.in.Now); round != nil {
				acted = len(d.ledger.Plan(context.Background(), round)) > 0 || acted
			}
			acted = len(d.ledger.Dispatch(d.in.Now)) > 0 || acted
		}
	}
}

// endOldest ends one task, a millisecond after the last.
func (d *driver) endOldest(state taskpod.State) {
	pod := d.running[0]
	d.in.Now, d.running = d.in.Now.Add(ms), d.running[1:]
	if pod.State, pod.Busy, pod.FinishedAt = state, false, d.in.Now; strings.HasSuffix(pod.Attempt.Task, ".first") {
		report(pod, "1")
	}
	d.in.Pods = append(d.in.Pods, pod)
	d.settle()
}

func each(items int, fields string) string {
	return fmt.Sprintf("tasks:\n- {name: each, forEach: '${{ lists.range(%d) }}', %s}\n", items, fields)
}

const twoSteps = `graphs:
- name: g
  tasks:
  - {name: first, outputs: [{name: out, stdout: true}], duration: {a: 1h}}
  - {name: second, args: ["${{ tasks.first.outputs.out }}"], duration: {a: 1h}}`

var shapes = []struct {
	name, poolsFile string
	spec            func(tasks int) string
}{
	{name: "chain", spec: func(tasks int) string {
		var spec strings.Builder
		spec.WriteString("tasks:\n- {name: t0, duration: {a: 1h}}\n")
		for i := 1; i < tasks; i++ {
			fmt.Fprintf(&spec, "- {name: t%d, dependsOn: [t%d], duration: {a: 1h}}\n", i, i-1)
		}
		return spec.String()
	}},
	{name: "all at once", spec: func(tasks int) string { return each(tasks, "args: ['${{ item }}'], duration: {a: 1h}") }},
	{name: "turns", spec: func(tasks int) string { return each(tasks, "parallelism: 5, duration: {a: 1h}") }},
	{name: "slots", spec: func(tasks int) string { return "pools: {a: {slots: 5}}\n" + each(tasks, "duration: {a: 1h}") }},
	{name: "learning", spec: func(tasks int) string { return "history: h\n" + each(tasks, "parallelism: 5, duration: {a: 1h}") }},
	{name: "values within items", spec: func(tasks int) string { return each(tasks/2, "parallelism: 5, graph: g") + twoSteps }},
	{name: "turns within items", spec: func(tasks int) string {
		return "pools: {a: {slots: 5}}\n" + each(tasks/3, "graph: g") + "graphs: [{name: g, tasks: [{name: part, forEach: [1, 2, 3], parallelism: 2, duration: {a: 1h}}]}]"
	}},
	{name: "shared pool", poolsFile: "a: {slots: 5}", spec: func(tasks int) string { return each(tasks, "duration: {a: 1h}") }},
}

func TestATasksEndVisitsNoMoreTasksInALargerRun(t *testing.T) {
	for _, shape := range shapes {
		var visits, changes [2]int
		for i, tasks := range []int{300, 3000} {
			d := newDriver(t, shape.spec(tasks), shape.poolsFile)
			d.visits, d.changes = 0, 0
			for range 20 {
				d.endOldest(taskpod.Succeeded)
			}
			if visits[i], changes[i] = d.visits, d.changes; d.in.Status.Progress != fmt.Sprint("20/", tasks) {
				t.Fatalf("%s: %s", shape.name, d.in.Status.Progress)
			}
		}
		if visits[1] > visits[0] || changes[1] > changes[0] {
			t.Errorf("%s: visits %v, changes %v", shape.name, visits, changes)
		}
	}
}

func TestOnlyALargeRunBoundsItsPodsByDefault(t *testing.T) {
	for tasks, want := range map[int][2]int{5000: {5000, 5000}, 5001: {largeRunPendingPods, largeRunFinishedPods}} {
		d := newDriver(t, each(tasks, "duration: {a: 1h}"), "")
		pending := len(d.exist)
		for len(d.running) > 0 {
			d.endOldest(taskpod.Succeeded)
		}
		if got := [2]int{pending, len(d.exist)}; got != want || d.in.Status.Phase != succeeded {
			t.Errorf("%d tasks are %s, with %v pods at first and at last, want %v", tasks, d.in.Status.Phase, got, want)
		}
	}
}

func TestALargeRunKeepsJustAheadOfTheScheduler(t *testing.T) {
	d := &driver{TB: t, in: newWorld(t, each(5001, "duration: {a: 1h}")).Input}
	d.in.OthersRun = true
	for _, l := range d.decide().Create {
		d.in.Pods = append(d.in.Pods, &taskpod.Pod{Name: l.Attempt.Task, Attempt: l.Attempt, Pool: l.Pool, Busy: true, CreatedAt: epoch})
	}
	pods := d.in.Pods
	if more := d.decide().Create; len(pods) != mostUnscheduledInCompany || len(more) > 0 {
		t.Fatalf("%d pods, and then %d more", len(pods), len(more))
	}
	pods[0].Node, pods[1].Reason, d.in.Pods = "node", "Unschedulable", pods[:2]
	if more := d.decide().Create; len(more) != 2 || d.in.Status.Tasks[5000].Reason != reasonPendingPods {
		t.Errorf("%d more, and the last is %+v", len(more), d.in.Status.Tasks[5000])
	}
	if d.in.OthersRun = false; len(d.decide().Create) != mostUnscheduled-(mostUnscheduledInCompany-2) {
		t.Error("alone, it keeps to the same pace")
	}
}

func TestALargeRunsPaceDoesNotGiveItsSlotsAway(t *testing.T) {
	d := newDriver(t, "suspend: true\n"+each(5001, "duration: {a: 1h}"), "a: {slots: 8}")
	d.in.Workflow.Spec.Suspend, d.in.OthersRun = false, true
	d.in.Workflow.Generation++
	var decision Decision
	for round := 0; len(decision.Create) == 0 && round < 10; round++ {
		decision = d.decide()
		d.ledger.Report(keyOf(0), nil, decision.Claim, d.in.Now)
		if round := d.ledger.NextRound(d.in.Now); round != nil {
			d.ledger.Plan(t.Context(), round)
		}
		d.ledger.Dispatch(d.in.Now)
	}
	if len(decision.Create) != mostUnscheduledInCompany || len(decision.Claim.Ready) < 8 {
		t.Errorf("it creates %d pods, and asks for the slots of %d", len(decision.Create), len(decision.Claim.Ready))
	}
}

func TestATaskGoesOnAfterAnAllowedFailureThatShowsOnlyAtLaunch(t *testing.T) {
	w := newWorld(t, `tasks:
- {name: a, allowFailure: true, retries: 1, args: ["${{ ['small'][attempt.number - 1] }}"], duration: {a: 1s}}
- {name: b, dependsOn: [a], duration: {a: 1s}}`)
	w.at(0)
	w.pass("a", taskpod.Failed)
	w.at(time.Minute)
	w.expectBusy("b")
}

func TestPendingPodsAreBoundedForEachPool(t *testing.T) {
	w := newWorld(t, "maxPendingPods: 2\n"+each(4, "duration: {b: 1s}")+"- {name: cpu, duration: {a: 1s}}")
	w.at(0)
	w.expectBusy("cpu", "each.0", "each.1")
	w.pod("each.1").State = taskpod.Running
	w.at(time.Second)
	w.expectBusy("cpu", "each.0", "each.1", "each.2")
}

func TestFailedPodsAreKeptLongest(t *testing.T) {
	d := newDriver(t, "maxFinishedPods: 3\nfailurePolicy: Continue\n"+each(8, "parallelism: 1, duration: {a: 1s}"), "")
	for i := range 8 {
		d.endOldest(map[bool]taskpod.State{true: taskpod.Failed, false: taskpod.Succeeded}[i == 0 || i == 2])
	}
	var kept []string
	for pod := range maps.Values(d.exist) {
		kept = append(kept, pod.Attempt.Task)
	}
	if slices.Sort(kept); !slices.Equal(kept, []string{"each.0", "each.2", "each.7"}) {
		t.Errorf("kept %v", kept)
	}
}

func TestTasksBehindTheFirstInAQueueAreCounted(t *testing.T) {
	d := newDriver(t, each(1000, "duration: {a: 1h}"), "a: {slots: 5}")
	d.endOldest(taskpod.Succeeded)
	if got := d.ledger.Status(0, d.in.Now); got.WaitingTasks != 994 || got.WantedSlots != 994 || got.HeldSlots != 5 {
		t.Errorf("got %+v", got.SlotUse)
	}
}

func TestALargeRunIsPlannedAgainOnlyForManyOmissions(t *testing.T) {
	d := newDriver(t, each(1000, "parallelism: 1, graph: g")+strings.Replace(twoSteps, "name: second,", `name: second, when: "${{ tasks.first.outputs.out == '0' }}",`, 1), "")
	plans := map[string]bool{}
	for i := range 100 {
		d.decidesTwice = i%2 == 0
		d.endOldest(taskpod.Succeeded)
		plans[d.in.Status.PlanInputs] = true
	}
	if second := d.in.Status.Tasks[199]; len(plans) < 2 || len(plans) > 5 || second.Phase != v1alpha1.TaskOmitted || d.in.Status.Progress != "100/1900" {
		t.Errorf("%d plans, %s, and %+v", len(plans), d.in.Status.Progress, second)
	}
}

// BenchmarkATasksEnd includes the decisions that start the next task. MB is the heap that the run takes.
func BenchmarkATasksEnd(b *testing.B) {
	for _, shape := range shapes {
		for _, tasks := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprint(shape.name, "/", tasks), func(b *testing.B) {
				const ends = 500
				var memory runtime.MemStats
				var took time.Duration
				for b.Loop() {
					d := newDriver(b, shape.spec(tasks), shape.poolsFile)
					runtime.GC()
					runtime.ReadMemStats(&memory)
					began := time.Now()
					for range ends {
						d.endOldest(taskpod.Succeeded)
					}
					took = time.Since(began)
				}
				b.ReportMetric(float64(took.Microseconds())/ends, "µs/end")
				b.ReportMetric(float64(memory.HeapAlloc)/1e6, "MB")
			})
		}
	}
}
