package lifecycle

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// failOverdueOrStuckAttempts fails the attempts that have taken too long, and the attempts that can never get a pod or their files.
func (l *Lifecycle) failOverdueOrStuckAttempts() {
	run := l.run
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		spec := &run.Graph.Tasks[i]
		l.stopOverdueTrial(i, task)
		switch {
		case task.Phase == v1alpha1.TaskWaiting:
			l.handleRefusedPod(task, spec)
			l.failIfInputsLost(i, task)
		case task.Phase == v1alpha1.TaskPending:
			// A pod's creation time is cut to whole seconds, so the true time may be up to a second later.
			if pod := run.LatestPod(task); !pod.Share.PodHasStarted && run.DeadlinePassedElseScheduleWake(run.PodStartDeadline(pod.CreatedAt.Add(time.Second))) {
				l.failForPendingTimeout(task)
			}
		case taskstatus.Exporting(task):
			l.observeExports(task)
		case task.Phase == v1alpha1.TaskRunning && spec.Timeout > 0 && task.StartedAt != nil:
			// In a batch the runner keeps the timeout, so that the pod can go on with the next item.
			if pod := run.LatestPod(task); pod.State == taskpod.Running && !pod.Share.InBatch && run.DeadlinePassedElseScheduleWake(task.StartedAt.Add(spec.Timeout)) {
				l.failForTimeout(i, task, spec.Timeout)
			}
		}
	}
}

// logEndWait is how long past its timeout an attempt may run while the end of its log is being read.
const logEndWait = 2 * time.Second

// failForTimeout fails an attempt that has run too long. Its pod is then deleted, so the end of the log is read first.
func (l *Lifecycle) failForTimeout(i int, task *v1alpha1.TaskStatus, timeout time.Duration) {
	run, pod := l.run, l.run.LatestPod(task)
	fetched, answered := run.Fetched[decision.LogEndKey(pod)]
	if run.ReadsLogs && pod.Object == nil && !answered && !run.DeadlinePassedElseScheduleWake(task.StartedAt.Add(timeout+logEndWait)) {
		run.FetchLogEnd = append(run.FetchLogEnd, pod)
		run.Tasks.RecheckInNextDecision(i)
		return
	}
	l.failAttempt(task, taskstatus.ReasonTimeout, fmt.Sprintf("still running at its timeout of %s", timeout), run.NowForStatus())
	task.LastFailure.LogEnd = fetched.LogEnd
}

// stopOverdueTrial stops a trial that has used up its time, and sends its task to the other pool. That uses none of the task's
// retries. A pod that has no node yet is left to package placing, which withdraws it.
func (l *Lifecycle) stopOverdueTrial(i int, task *v1alpha1.TaskStatus) {
	run := l.run
	if task.PoolReason != v1alpha1.PoolReasonTrial || !taskstatus.Active(task) || taskstatus.Exporting(task) {
		return
	}
	if pod := run.LatestPod(task); pod == nil || pod.Node == "" || pod.State > taskpod.Running || !run.DeadlinePassedElseScheduleWake(l.placing.TrialStopTime(i)) {
		return
	}
	l.stopAttempt(task, v1alpha1.TaskWaiting)
	next := l.placing.FlavorAfterTrial(i)
	run.Eventf("TrialStopped", "Task %s was stopped after %s on %s, where it was being tried, and runs on %s",
		task.Name, text.Duration(run.Ended[len(run.Ended)-1].Ran.Round(time.Millisecond)), run.FlavorOf(task), next)
	taskstatus.ResetToWaiting(task)
	taskstatus.MovePermanently(task, next)
}

func (l *Lifecycle) handleRefusedPod(task *v1alpha1.TaskStatus, spec *dag.Task) {
	refusal, refused := l.run.RefusalOfNextPod(task)
	if !refused {
		return
	}
	if refusal.RetryAt.IsZero() {
		l.failWithoutPod(task, spec.Spec.Retries, refusal.Reason, refusal.Message)
		return
	}
	taskstatus.SetReason(task, refusal.Reason, refusal.Message)
	// The time of the first refusal goes into the status, because the controller forgets refusals on a restart or an
	// edit.
	if task.BlockedSince == nil {
		task.BlockedSince = new(metav1.NewMicroTime(refusal.Since.Truncate(time.Microsecond)))
	}
	if l.run.DeadlinePassedElseScheduleWake(l.run.PodStartDeadline(task.BlockedSince.Time)) && !refusal.InDoubt {
		task.StartedAt = nil
		task.Attempt++
		l.failForPendingTimeout(task)
	}
}

func (l *Lifecycle) failForPendingTimeout(task *v1alpha1.TaskStatus) {
	message := fmt.Sprintf("not started within the pendingTimeout of %s", l.run.Graph.PendingTimeout)
	if task.Message != "" {
		message += ": " + task.Reason + ": " + task.Message
	} else if pod := l.run.LatestPod(task); pod != nil {
		_, cause := l.run.WhyNotStarted(pod)
		message += ": " + cause
	}
	l.failAttempt(task, taskstatus.ReasonPendingTimeout, message, l.run.NowForStatus())
}

// failIfInputsLost fails a task that would be ready, but reads a file that can never reach its pool.
func (l *Lifecycle) failIfInputsLost(i int, task *v1alpha1.TaskStatus) {
	node, spec := &l.run.Graph.Nodes[i], &l.run.Graph.Tasks[i]
	if node.Kind != expand.Pod || node.Gate != expand.Open || task.Pool == "" || len(spec.Consumes) == 0 || task.Phase != v1alpha1.TaskWaiting {
		return
	}
	if failure := l.transfers.InputFilesStateOf(i).Failure; failure != "" {
		l.failWithoutPod(task, spec.Spec.Retries, taskstatus.ReasonTransferFailed, failure)
	}
}
