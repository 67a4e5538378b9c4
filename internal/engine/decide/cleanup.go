package decide

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// cleanUpPods releases every pod whose attempt has ended, and deletes those that still run (a
// sidecar, a stopped attempt) or that an edit has outdated. The rest stay for their logs, as far as there is room.
func (r *run) cleanUpPods() {
	for i, task := range r.visit() {
		if r.cleanUpPodsOf(task.Name, task) {
			r.revisit(i)
		}
	}
	for name := range r.index.strays {
		r.cleanUpPodsOf(name, nil)
		if len(r.pods.byTask[name])+len(r.orphans[name]) == 0 {
			r.index.strays.Delete(name)
		}
	}
	r.discardFinishedPods()
	r.freePodQuota()
}

// cleanUpPodsOf reports whether the next decision must look at the task again. task is nil if the status has none of this name.
func (r *run) cleanUpPodsOf(name string, task *v1alpha1.TaskStatus) (again bool) {
	for _, pod := range r.pods.byTask[name] {
		current := task != nil && task.Generation == pod.Attempt.Generation
		if pod.Signal != "" && !pod.Deleted() {
			r.out.Signal, again = append(r.out.Signal, pod), true
		}
		r.pods.keep(pod, false)
		if current && slices.Contains(ActiveAttempts(task), pod.Attempt) {
			continue
		}
		if pod.HasFinalizer && (task == nil || !r.maySucceed(task, pod)) {
			r.out.Release = append(r.out.Release, pod)
		}
		switch {
		case pod.Deleted():
		case pod.Busy || !current || r.pods.discarded.Has(pod.Name):
			r.out.Delete = append(r.out.Delete, pod)
		default:
			r.pods.keep(pod, true)
		}
	}
	// Nothing would record an orphan's outcome, and its task gets a new pod once it has stopped.
	for _, pod := range r.orphans[name] {
		again = true
		if pod.Busy && !pod.Deleted() && task != nil {
			r.out.Delete = append(r.out.Delete, pod)
		}
	}
	return again
}

// discardFinishedPods applies maxFinishedPods.
func (r *run) discardFinishedPods() {
	spec := &r.Workflow.Spec
	if r.Pipeline != nil {
		spec = r.Pipeline.Spec
	} else if spec.From != "" && spec.MaxFinishedPods == nil {
		return // Its template, which is not at hand, may ask to keep more.
	}
	limit := cmp.Or(spec.MaxFinishedPods, r.MaxFinishedPods)
	if limit == nil && !Large(r.status) {
		return
	}
	for _, pod := range r.pods.firstKept(r.pods.kept.Len() - int(ptr.Deref(limit, largeRunFinishedPods))) {
		r.pods.keep(pod, false)
		r.pods.discarded.Insert(pod.Name)
		r.out.Delete, r.discarded = append(r.out.Delete, pod), append(r.discarded, pod)
	}
}

// freePodQuota deletes finished pods if they fill a quota on count/pods, which counts them too.
func (r *run) freePodQuota() {
	over, refused := 0, 0
	for attempt, refusal := range r.Refusals {
		if task := r.taskNamed(attempt.Task); refusal.PodsOverQuota > 0 && task != nil && (attempt.Transfer != "" || task.Phase == v1alpha1.TaskWaiting && attempt == nextAttempt(task)) {
			over, refused = max(over, refusal.PodsOverQuota), refused+1
		}
	}
	if refused == 0 || over > r.pods.kept.Len() {
		return
	}
	finished := r.pods.firstKept(over + refused - 1)
	r.out.Delete, r.out.FreedQuota = append(r.out.Delete, finished...), true
	r.eventf(false, "FreedQuota", "Deleting %d finished pods, and their logs, to stay within the quota on count/pods", len(finished))
}

// ExpiresAt returns when ttlAfterFinished runs out, or zero.
func ExpiresAt(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) time.Time {
	setting := wf.Spec.TTLAfterFinished
	if status.Template != nil {
		setting = cmp.Or(setting, status.Template.TTLAfterFinished)
	}
	ttl, err := time.ParseDuration(string(setting))
	if err != nil || !status.Phase.Finished() || status.FinishedAt == nil {
		return time.Time{}
	}
	return status.FinishedAt.Add(ttl)
}

func (r *run) expireWorkflow() {
	deadline := ExpiresAt(r.Workflow, r.status)
	r.requeueAt(deadline)
	r.out.Expired = r.passed(deadline)
}
