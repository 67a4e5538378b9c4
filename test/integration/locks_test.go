package integration

import (
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestLockGoesToOneHolderAtATimeInOrder(t *testing.T) {
	e := running(t)
	holder := func(name string) string { return manual + "tasks: [{name: " + name + ", locks: [{name: db}]}]" }
	e.ApplyWorkflow("w0", holder("t0"))
	first := e.bound("t0", 1)
	for _, n := range []string{"1", "2", "3"} {
		e.ApplyWorkflow("w"+n, holder("t"+n))
		e.AwaitWorkflow("w"+n, "the holder to be named", func(wf *v1alpha1.Workflow) bool {
			task := harness.StatusOfTask(wf, "t"+n)
			return task.Reason == "AwaitingLock" && task.Message == "the lock db is held by the task t0 of w0"
		})
	}
	e.ExpectContains(e.says(0, "status", "w2"), "held by the task t0 of w0")
	e.kill()
	e.report(first, succeeded())
	e.start()
	second := e.bound("t1", 1)

	// A deleted holder keeps its lock until its pod has stopped, also if no controller sees the deletion.
	e.report(second, started())
	e.kill()
	e.MustKubectl("delete", "dwf", "w1", "--wait=false")
	e.start()
	e.report(second, exited(corev1.PodFailed, 143, "Error"))
	e.report(e.bound("t2", 1), succeeded())
	e.report(e.bound("t3", 1), succeeded())
	e.AwaitPhase("w3", v1alpha1.WorkflowSucceeded)
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolA); peak != 1 {
		t.Errorf("%d held the lock at once: %s", peak, e.PodRecorder.DescribePodsAtPeak(v1alpha1.PoolA))
	}
	e.awaitEmptyLockTable()
}

func (e *env) awaitEmptyLockTable() {
	e.Helper()
	e.Eventually("all locks to be free", func() bool {
		table := &v1alpha1.LockTable{}
		e.Must(e.Client.Get(e.Context(), e.Key(v1alpha1.LockTableName), table))
		return len(table.Holders)+len(table.Waiters) == 0
	})
}

func TestSemaphoreIsSharedByFanOuts(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("all")
	for _, name := range []string{"x", "y"} {
		e.ApplyWorkflow(name, `tasks: [{name: each, forEach: "${{ lists.range(14) }}", locks: [{name: "${{ 'a' + 'pi' }}", slots: 3}], command: `+gate.WaitCommandYAML()+"}]")
	}
	e.Eventually("three holders", func() bool { return len(e.Pods()) == 3 })
	gate.Open()
	e.AwaitPhase("x", v1alpha1.WorkflowSucceeded)
	e.AwaitPhase("y", v1alpha1.WorkflowSucceeded)
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolA); peak != 3 {
		t.Errorf("%d held the lock at once: %s", peak, e.PodRecorder.DescribePodsAtPeak(v1alpha1.PoolA))
	}
	e.awaitEmptyLockTable()
}

func TestWorkflowWaitsForItsLock(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("first")
	spec := "locks: [{name: deploy}]\ntasks: [{name: a, locks: [{name: deploy}], command: " + gate.WaitCommandYAML() + "}, {name: b, dependsOn: [a]}]"
	e.ApplyWorkflow("first", spec)
	e.AwaitTask("first", "a", "Running")
	e.ApplyWorkflow("second", spec)
	e.AwaitWorkflow("second", "the holder to be named", func(wf *v1alpha1.Workflow) bool {
		return strings.Contains(harness.ReadyMessage(wf), "the lock deploy is held by the Workflow first")
	})
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1})
	gate.Open()
	first, second := e.AwaitPhase("first", v1alpha1.WorkflowSucceeded), e.AwaitPhase("second", v1alpha1.WorkflowSucceeded)
	if second.Status.StartedAt.Before(harness.StatusOfTask(first, "b").FinishedAt) {
		t.Errorf("the second run began at %s, before the first had ended", second.Status.StartedAt)
	}
	e.awaitEmptyLockTable()
}

func TestNewestWorkflowGivesWayInALockCycle(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("both")
	for _, run := range [][3]string{{"older", "left", "right"}, {"newer", "right", "left"}} {
		e.ApplyWorkflow(run[0], fmt.Sprintf("locks: [{name: %s}]\ntasks: [{name: a, command: %s}, {name: b, dependsOn: [a], locks: [{name: %s}]}]", run[1], gate.WaitCommandYAML(), run[2]))
		e.AwaitTask(run[0], "a", "Running")
	}
	gate.Open()
	e.AwaitPhase("newer", v1alpha1.WorkflowFailed)
	e.ExpectContains(e.AwaitTask("newer", "b", "LockCycle").Message, "the Workflow older")
	e.AwaitPhase("older", v1alpha1.WorkflowSucceeded)
	e.duopool(0, "retry", "newer")
	e.AwaitPhase("newer", v1alpha1.WorkflowSucceeded)
}
