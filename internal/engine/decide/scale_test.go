package decide_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// The Workflows are in five namespaces, and each has 50 ready tasks. An operation is all that a reconcile does between
// reading and writing: two decisions, each with its report and the giving out of slots.
func BenchmarkDecisionWith200WorkflowsWaiting(b *testing.B) {
	var spec strings.Builder
	spec.WriteString("tasks:\n")
	for i := range 50 {
		fmt.Fprintf(&spec, "- {name: t%d, duration: {a: %dh, b: %dm}}\n", i, 100+i, 1+i)
	}
	s := enginetest.NewSharedWorld(b, "{a: {slots: 64}, b: {slots: 8}}")
	for range 220 {
		s.Worlds = append(s.Worlds, enginetest.NewWorld(b, "solverTimeLimit: 1ms\n"+spec.String()))
	}
	s.SetClockAndSettle(0)
	waits := func(task v1alpha1.TaskStatus) bool { return task.Reason == taskstatus.ReasonQueued }
	if waiting := slices.DeleteFunc(slices.Clone(s.Worlds), func(w *enginetest.World) bool { return !slices.ContainsFunc(w.Status.Tasks, waits) }); len(waiting) < 200 {
		b.Fatalf("only %d Workflows wait", len(waiting))
	}
	var slowest time.Duration
	for i := 0; b.Loop(); i = (i + 1) % len(s.Worlds) {
		began := time.Now()
		s.Decide(i)
		s.Decide(i)
		slowest = max(slowest, time.Since(began))
	}
	b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
}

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
	{name: "all at once", spec: func(tasks int) string {
		return enginetest.FanOutSpec(tasks, "args: ['${{ item }}'], duration: {a: 1h}")
	}},
	{name: "parallelism", spec: func(tasks int) string { return enginetest.FanOutSpec(tasks, "parallelism: 5, duration: {a: 1h}") }},
	{name: "slots", spec: func(tasks int) string {
		return "pools: {a: {slots: 5}}\n" + enginetest.FanOutSpec(tasks, "duration: {a: 1h}")
	}},
	{name: "learning", spec: func(tasks int) string {
		return "history: h\n" + enginetest.FanOutSpec(tasks, "parallelism: 5, duration: {a: 1h}")
	}},
	{name: "values within items", spec: func(tasks int) string { return enginetest.FanOutSpec(tasks/2, "parallelism: 5, graph: g") + twoSteps }},
	{name: "parallelism within items", spec: func(tasks int) string {
		return "pools: {a: {slots: 5}}\n" + enginetest.FanOutSpec(tasks/3, "graph: g") + "graphs: [{name: g, tasks: [{name: part, forEach: [1, 2, 3], parallelism: 2, duration: {a: 1h}}]}]"
	}},
	{name: "shared pool", poolsFile: "a: {slots: 5}", spec: func(tasks int) string { return enginetest.FanOutSpec(tasks, "duration: {a: 1h}") }},
}

// visitCounter adds up the tasks that each pass rechecks, since each pass calls TakeReview.
type visitCounter struct {
	placing.Planner
	decider *decide.Decider
	visits  int
}

func (c *visitCounter) TakeReview() (*placing.ReviewResult, bool) {
	c.visits += c.decider.CountTasksToRecheck()
	return nil, false
}

func TestATasksEndVisitsNoMoreTasksInALargerRun(t *testing.T) {
	for _, shape := range shapes {
		var visits, changes [2]int
		for i, tasks := range []int{300, 3000} {
			d := enginetest.NewLargeRun(t, shape.spec(tasks), shape.poolsFile)
			counter := &visitCounter{Planner: d.Decider.Planner, decider: &d.Decider}
			d.Decider.Planner = counter
			d.Settle()
			counter.visits, d.Changes = 0, 0
			for range 20 {
				d.EndOldestPod(taskpod.Succeeded)
			}
			if visits[i], changes[i] = counter.visits, d.Changes; d.In.LastStatus.Progress != fmt.Sprint("20/", tasks) {
				t.Fatalf("%s: %s", shape.name, d.In.LastStatus.Progress)
			}
		}
		if visits[1] > visits[0] || changes[1] > changes[0] {
			t.Errorf("%s: visits %v, changes %v", shape.name, visits, changes)
		}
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
					d := enginetest.NewLargeRun(b, shape.spec(tasks), shape.poolsFile).Settle()
					runtime.GC()
					runtime.ReadMemStats(&memory)
					began := time.Now()
					for range ends {
						d.EndOldestPod(taskpod.Succeeded)
					}
					took = time.Since(began)
				}
				b.ReportMetric(float64(took.Microseconds())/ends, "µs/end")
				b.ReportMetric(float64(memory.HeapAlloc)/1e6, "MB")
			})
		}
	}
}
