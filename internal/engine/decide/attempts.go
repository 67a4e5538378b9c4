package decide

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// expireAttempts fails the attempts that took too long or whose pod was refused for good.
func (r *run) expireAttempts() {
	for i, task := range r.visitListed() {
		spec := &r.graph.Tasks[i]
		switch task.Phase {
		case v1alpha1.TaskWaiting:
			r.expireRefused(task, spec)
			r.failForInputs(i)
		case v1alpha1.TaskPending:
			deadline := r.pendingDeadline(r.pod(LatestAttempt(task)).CreatedAt.Add(time.Second))
			r.requeueAt(deadline)
			if r.passed(deadline) {
				r.failPending(task)
			}
		case v1alpha1.TaskRunning:
			if spec.Timeout == 0 || task.StartedAt == nil || exporting(task) || r.pod(LatestAttempt(task)).State != taskpod.Running {
				continue
			}
			deadline := task.StartedAt.Add(spec.Timeout)
			r.requeueAt(deadline)
			if r.passed(deadline) {
				r.fail(task, "Timeout", fmt.Sprintf("still running at its timeout of %s", spec.Timeout), r.now())
			}
		}
	}
}

func (r *run) expireRefused(task *v1alpha1.TaskStatus, spec *dag.Task) {
	refusal, refused := r.refusal(task)
	if !refused {
		return
	}
	explain(task, refusal.Reason, refusal.Message)
	if refusal.RetryAt.IsZero() {
		reopen(task)
		task.Attempt++
		// The same pod would be refused again, so this uses up the retries.
		task.Failures = max(task.Failures, spec.Spec.Retries)
		r.fail(task, refusal.Reason, refusal.Message, r.now())
		return
	}
	// The status keeps the clock, because a restart or an edit forgets the refusals.
	if task.BlockedSince == nil {
		task.BlockedSince = new(metav1.NewMicroTime(refusal.Since.Truncate(time.Microsecond)))
	}
	deadline := r.pendingDeadline(task.BlockedSince.Time)
	r.requeueAt(deadline)
	if r.passed(deadline) && !refusal.InDoubt {
		task.StartedAt = nil
		task.Attempt++
		r.failPending(task)
	}
}

// pendingDeadline returns when an attempt that began to wait then must have started, or zero.
func (r *run) pendingDeadline(since time.Time) time.Time {
	if r.graph.PendingTimeout == 0 {
		return time.Time{}
	}
	return since.Add(r.graph.PendingTimeout)
}

func (r *run) failPending(task *v1alpha1.TaskStatus) {
	message := fmt.Sprintf("not started within the pendingTimeout of %s", r.graph.PendingTimeout)
	if task.Message != "" {
		message += ": " + task.Reason + ": " + task.Message
	} else if pod := r.pod(LatestAttempt(task)); pod != nil {
		_, cause := r.whyNotStarted(pod)
		message += ": " + cause
	}
	r.fail(task, ReasonPendingTimeout, message, r.now())
}

// refusal returns the API server's last refusal of a waiting task's next pod.
func (r *run) refusal(task *v1alpha1.TaskStatus) (Refusal, bool) {
	refusal, refused := r.Refusals[nextAttempt(task)]
	// On a shared pool the next try may be long in coming, and the cause gone by then. So only a fresh refusal counts.
	if refused && r.shared(dag.PoolOf(task.Pool)) && r.passed(refusal.RetryAt) {
		return refusal, false
	}
	return refusal, refused && refusal.Pool == task.Pool && !r.suspended()
}

// retryFailedTasks lets each failed task with retries left wait for another attempt. That includes
// one whose retries an edit has just raised.
func (r *run) retryFailedTasks() {
	for i, task := range r.visitListed() {
		if task.Phase == v1alpha1.TaskFailed && r.graph.Nodes[i].Kind == expand.Pod && !dag.OutOfAttempts(task, r.graph.Tasks[i].Spec) {
			task.Phase = v1alpha1.TaskWaiting
		}
	}
}

// backoff is the wait between attempts: a second, doubled for each failure and for each disruption
// but the first, up to five minutes.
func backoff(task *v1alpha1.TaskStatus) time.Duration {
	return min(time.Second<<min(task.Failures+max(task.Disruptions-1, 0), 9), 5*time.Minute)
}
