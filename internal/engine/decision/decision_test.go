package decision_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// draftOf begins a decision about a World as it stands, with the graph in place.
func draftOf(w *enginetest.World) *decision.Draft {
	d, in := decision.NewDraft(taskstore.NewPodIndex()), w.Input
	in.LastStatus, in.ChangedPods = w.Status, w.Pods
	d.Begin(in)
	d.SetGraph(w.Pipeline.Expand(w.Status.Tasks, ""))
	d.Tasks.SetGraph(d.Graph)
	return d
}

func TestAPodsTimestampStandsForTheEndOfItsSecond(t *testing.T) {
	d := decision.Draft{Input: decision.Input{Now: enginetest.Epoch.Add(2500*time.Millisecond + 1)}}
	for stamp, want := range map[time.Duration]time.Duration{0: time.Second, 2 * time.Second: 2500*time.Millisecond + time.Microsecond} {
		if got := d.RoundUpPodTimestamp(enginetest.Epoch.Add(stamp)).Sub(enginetest.Epoch); got != want {
			t.Errorf("%s stands for %s, want %s", stamp, got, want)
		}
	}
	if d.DeadlinePassed(time.Time{}) || !d.DeadlinePassed(d.Now) || d.DeadlinePassed(d.Now.Add(1)) || !d.TimesTooCloseToUpdate(d.Now.Add(100*time.Second), d.Now.Add(90*time.Second), 10) || d.TimesTooCloseToUpdate(d.Now, d.Now.Add(2*time.Second), 10) {
		t.Error("Passed or Near is off at its edge")
	}
}

func TestATimeoutOverridesASuspension(t *testing.T) {
	const spec = "timeout: 1m\npendingTimeout: 5s\ntasks: [{name: a, duration: {a: 1s}}]"
	w := enginetest.NewWorld(t, spec)
	w.SetClockAndSettle(0)
	w.ReplaceSpec("suspend: true\n" + spec)
	for after, want := range map[time.Duration]string{time.Minute - 1: "false true", time.Minute: "true false"} {
		w.Now = enginetest.Epoch.Add(after)
		d := draftOf(w)
		if got := fmt.Sprint(d.TimedOut(), d.Suspended()); got != want || d.Elapsed() != after || !d.SpecEdited() || d.PodStartDeadline(w.Now).Sub(w.Now) != 5*time.Second {
			t.Errorf("after %s: %s", after, got)
		}
		if due := d.DeadlinePassedElseScheduleWake(d.RunDeadline()); due != d.End().RequeueAt.IsZero() {
			t.Errorf("after %s the deadline should either be due or be woken for", after)
		}
	}
}

func TestEachEdgeThroughAJoinHasItsOwnDelay(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks:
- {name: cpu, forEach: "${{ lists.range(150) }}", duration: {a: 1s}, outputDelay: {aToB: 1m}}
- {name: gpu, duration: {b: 1s}, outputDelay: {bToA: 7s}}
- {name: last, dependsOn: [cpu, gpu], forEach: "${{ lists.range(150) }}", duration: {b: 1s}}`)
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		w.EndPod(pod, taskpod.Succeeded, enginetest.Epoch)
	}
	w.EndTaskPodAndSettle("gpu", taskpod.Succeeded, 5*time.Second)
	d := draftOf(w)
	last, _ := d.Tasks.Find("last.3")
	times := d.InputArrivalTimesOf(last)
	if got := fmt.Sprint(times.ParentsEnded.Sub(enginetest.Epoch), times.UsableOn[0].Sub(enginetest.Epoch), times.UsableOn[1].Sub(enginetest.Epoch), d.CountEndedTasks()); got != "5s 12s 1m1s 151" {
		t.Error(got)
	}
	if gpu := w.Task("gpu"); !d.EndedSinceLatestRunStart(&gpu) || d.DurationEstimates().ForTask(last).On[placement.B].Duration != time.Second {
		t.Errorf("got %+v", gpu)
	}
}

func TestARefusalCountsOnlyOnItsPoolAndOnASharedPoolOnlyWhileFresh(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: a, duration: {a: 1s}}]")
	w.Refuses = func(decision.PodToCreate) bool { return true }
	w.SetClockAndSettle(0)
	w.Now = w.Now.Add(time.Minute)
	d, task := draftOf(w), w.Task("a")
	moved := task
	moved.Pool = v1alpha1.PoolB
	_, onItsPool := d.RefusalOfNextPod(&task)
	_, onTheOther := d.RefusalOfNextPod(&moved)
	d.Allocation = &capacity.SlotAllocation{Limits: plan.RunSlotLimits{{Shared: true, Slots: 3, Widest: 1}}}
	if _, stale := d.RefusalOfNextPod(&task); !onItsPool || onTheOther || stale || d.ProblemIgnoringOtherRuns(plan.NewProblem(d.Graph)).Settings.Slots != [2]int{3, 0} {
		t.Error(onItsPool, onTheOther, stale)
	}
}

func TestALargeRunGetsAFullScanByTimeOrByEnds(t *testing.T) {
	d, now := decision.NewDraft(taskstore.NewPodIndex()), enginetest.Epoch
	status := v1alpha1.WorkflowStatus{Tasks: make([]v1alpha1.TaskStatus, 1000)}
	var got []bool
	for _, step := range []struct {
		after time.Duration
		ends  int
	}{{0, 0}, {1, 1}, {1, 1}, {10*time.Second - 1, 0}, {1, 0}} {
		now = now.Add(step.after)
		d.Begin(decision.Input{LastStatus: status, Now: now})
		d.Ended = make([]decision.EndedAttempt, step.ends)
		got = append(got, d.MayScanAllTasks())
		status = d.End().Status
	}
	if fmt.Sprint(got) != "[true false true false true]" {
		t.Error(got)
	}
}

func TestOnlyANewRetryAnnotationOrAnEditUnsettlesAFinishedRun(t *testing.T) {
	wf := &v1alpha1.Workflow{Spec: v1alpha1.WorkflowSpec{TTLAfterFinished: "1h"}}
	status := &v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowFailed, FinishedAt: &metav1.MicroTime{Time: enginetest.Epoch}, ObservedRetry: "old"}
	if !decision.FinishedAndNotEditedOrRetried(wf, status) || decision.ExpiresAt(wf, status) != enginetest.Epoch.Add(time.Hour) {
		t.Fatal("a failed run with no annotation should be settled, and expire in an hour")
	}
	if wf.Annotations = map[string]string{v1alpha1.AnnotationRetry: strings.Repeat("x", 99)}; decision.FinishedAndNotEditedOrRetried(wf, status) {
		t.Fatal("a retry was requested")
	}
	if status.ObservedRetry = decision.RetryToken(wf); !decision.FinishedAndNotEditedOrRetried(wf, status) || len(status.ObservedRetry) > 63 {
		t.Fatal(status.ObservedRetry)
	}
	if wf.Generation++; decision.FinishedAndNotEditedOrRetried(wf, status) {
		t.Fatal("the spec was edited")
	}
}

func TestPodsGetOnlyKueuesLabelsAndTheListedOnes(t *testing.T) {
	for listed, want := range map[string]int{"": 1, "team": 2, "'*'": 3} {
		w := enginetest.NewWorld(t, "propagateLabels: ["+listed+"]\ntasks: [{name: a, duration: {a: 1s}}]")
		w.Workflow.Labels = map[string]string{naming.LabelKueueQueue: "q", "team": "t", "other": "o"}
		if w.SetClockAndSettle(0); len(draftOf(w).BasePodRequest().Labels) != want {
			t.Errorf("with [%s]: %v", listed, draftOf(w).BasePodRequest().Labels)
		}
	}
}

func TestOnlyAnExitCodeInNoRetryOnMeansBadInput(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: a, duration: {a: 1s}, retries: 2, noRetryOn: [65]}]")
	w.SetClockAndSettle(0)
	d := draftOf(w)
	for task, want := range map[*v1alpha1.TaskStatus]bool{
		{Name: "a", Reason: "Error", ExitCode: 65}: true, {Name: "a", Reason: "Error", ExitCode: 1}: false, {Name: "removed", Reason: "Error", ExitCode: 65}: false,
	} {
		if d.HadBadInput(task) != want {
			t.Errorf("%+v: want %t", task, want)
		}
	}
}

func TestEachItemOfABatchHasAPodThatStandsForIt(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: e, forEach: [0, 1], batch: 2, command: [run], duration: {b: 1s}}]")
	w.SetClockAndSettle(0)
	w.StartBatch(w.Pods[0])
	d := draftOf(w)
	first, second := d.LatestPod(&w.Status.Tasks[0]), d.LatestPod(&w.Status.Tasks[1])
	if first.State != taskpod.Running || second.Reason != taskpod.ReasonInBatch || second.Attempt.Task != "e.1" || second.Name != first.Name {
		t.Errorf("got %+v and %+v", first, second)
	}
	if pool := d.FlavorOfPod(second).Pool(); pool != placement.B || d.NextPod(&w.Status.Tasks[1]) != nil {
		t.Errorf("the second item is on %v, or has a pod for its next attempt", pool)
	}
}

func TestAPodThatDoesNotStartWaitsForTheSchedulerOrItsNode(t *testing.T) {
	d := draftOf(enginetest.NewWorld(t, "tasks: [{name: a, duration: {a: 1s}}]"))
	for node, want := range map[string]string{"": "NotScheduled: the scheduler mine", "n": "ContainerCreating: the pod has a node"} {
		if reason, message := d.WhyNotStarted(&taskpod.Pod{Node: node, Scheduler: "mine"}); !strings.HasPrefix(reason+": "+message, want) {
			t.Errorf("on the node %q: got %s: %s", node, reason, message)
		}
	}
}
