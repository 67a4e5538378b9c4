package admission_test

import (
	"fmt"
	"testing"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestFanOutTakesTurnsAtALockWithOtherWorkflows(t *testing.T) {
	n := &enginetest.Namespace{T: t}
	large := n.Add("large", `tasks: [{name: each, forEach: "${{ lists.range(30) }}", locks: [{name: db, slots: 2}]}]`)
	small := n.Add("small", "tasks: [{name: one, locks: [{name: db, slots: 2}]}]")
	large.ExpectRunningPods("each.0", "each.1")
	small.ExpectTask("one", "Waiting AwaitingLock: the lock db is held by the task each.0 of large and the task each.1 of large")
	for ended := 0; len(small.Created) == 0; ended++ {
		large.FinishInOneSecond(large.Created[ended].Attempt.Task, taskpod.Succeeded)
		if n.Settle(); ended > 12 || len(large.Created)+len(small.Created) != ended+3 {
			t.Fatalf("after %d ends there were %d and %d pods", ended+1, len(large.Created), len(small.Created))
		}
	}
}

func TestGraphHoldsItsLockUntilItsLastTaskEnds(t *testing.T) {
	const spec = `tasks: [{name: call, graph: g, locks: [{name: db}]}, {name: after, dependsOn: [call]}]
graphs: [{name: g, tasks: [{name: a, locks: [{name: db}]}, {name: b, dependsOn: [a], locks: [{name: inner}]}]}]`
	n := &enginetest.Namespace{T: t}
	first, second := n.Add("first", spec), n.Add("second", spec)
	first.FinishInOneSecond("call.a", taskpod.Succeeded)
	n.Settle()
	second.ExpectTask("call.a", "Waiting AwaitingLock: the lock db is held by the task call of first")
	first.FinishInOneSecond("call.b", taskpod.Succeeded)
	n.Settle()
	first.ExpectRunningPods("after")
	second.ExpectRunningPods("call.a")
}

func TestLockIsKeptWhileAPodMayRun(t *testing.T) {
	const spec = "tasks: [{name: a, locks: [{name: db}]}]"
	for name, change := range map[string]func(*enginetest.World){
		"removed":   func(w *enginetest.World) { w.ReplaceSpec("tasks: [{name: other}]") },
		"cancelled": func(w *enginetest.World) { w.ReplaceSpec("cancel: true\n" + spec) },
		"invalid":   func(w *enginetest.World) { w.Pipeline, w.Blocked = nil, &decision.SpecBlocker{Invalid: true} },
	} {
		n := &enginetest.Namespace{T: t}
		first, second := n.Add("first", spec), n.Add("second", spec)
		first.SlowToStop = true
		change(first)
		n.Settle()
		second.ExpectTask("a", "Waiting AwaitingLock")
		if name != "invalid" {
			first.FinishInOneSecond("a", taskpod.Failed)
			n.Settle()
			second.ExpectRunningPods("a")
		}
	}
}

func TestCycleOfWaitsFailsTheNewerWorkflowsTask(t *testing.T) {
	const spec = "locks: [{name: %s}]\ntasks: [{name: a}, {name: b, dependsOn: [a], locks: [{name: %s}]}]"
	n := &enginetest.Namespace{T: t}
	older, newer := n.Add("older", fmt.Sprintf(spec, "left", "right")), n.Add("newer", fmt.Sprintf(spec, "right", "left"))
	newer.FinishInOneSecond("a", taskpod.Succeeded)
	older.FinishInOneSecond("a", taskpod.Succeeded)
	n.Settle()
	newer.ExpectTask("b", "Failed LockCycle: the lock left is held by the Workflow older")
	older.ExpectRunningPods("b")
}
