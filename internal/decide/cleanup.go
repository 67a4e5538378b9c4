package decide

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/taskpod"
)

// cleanUpPods releases every pod whose attempt has ended, and deletes those that still run (a
// sidecar, a stopped attempt) or that an edit has outdated. The rest stay, for their logs.
func (r *run) cleanUpPods() {
	var kept []*taskpod.Pod
	for _, pod := range r.Pods {
		task := r.taskNamed(pod.Attempt.Task)
		current := task != nil && task.Generation == pod.Attempt.Generation
		if pod.Signal != "" && !pod.Deleted() {
			r.out.Signal = append(r.out.Signal, pod)
		}
		if current && slices.Contains(ActiveAttempts(task), pod.Attempt) {
			continue
		}
		if pod.HasFinalizer {
			r.out.Release = append(r.out.Release, pod)
		}
		switch {
		case pod.Deleted():
		case pod.Busy || !current:
			r.out.Delete = append(r.out.Delete, pod)
		default:
			kept = append(kept, pod)
		}
	}
	// Nothing would record an orphan's outcome, and its task gets a new pod once it has stopped.
	for _, pod := range r.Orphans {
		if pod.Busy && !pod.Deleted() && r.taskNamed(pod.Attempt.Task) != nil {
			r.out.Delete = append(r.out.Delete, pod)
		}
	}
	r.freePodQuota(kept)
}

// freePodQuota deletes finished pods if they fill a quota on count/pods, which counts them too.
// Those that succeeded go first, oldest first, since their logs matter least.
func (r *run) freePodQuota(finished []*taskpod.Pod) {
	over, refused := 0, 0
	for attempt, refusal := range r.Refusals {
		if task := r.taskNamed(attempt.Task); refusal.PodsOverQuota > 0 && task != nil && (attempt.Transfer != "" || task.Phase == v1alpha1.TaskWaiting && attempt == nextAttempt(task)) {
			over, refused = max(over, refusal.PodsOverQuota), refused+1
		}
	}
	if refused == 0 || over > len(finished) {
		return
	}
	rank := map[taskpod.State]int{taskpod.Succeeded: -1}
	slices.SortFunc(finished, func(a, b *taskpod.Pod) int {
		return cmp.Or(cmp.Compare(rank[a.State], rank[b.State]), a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.Name, b.Name))
	})
	finished = finished[:min(over+refused-1, len(finished))]
	r.out.Delete, r.out.FreedQuota = append(r.out.Delete, finished...), true
	r.eventf(false, "FreedQuota", "Deleting %d finished pods, and their logs, to stay within the quota on count/pods", len(finished))
}

// expireWorkflow applies ttlAfterFinished.
func (r *run) expireWorkflow() {
	setting := r.Workflow.Spec.TTLAfterFinished
	if r.status.Template != nil {
		setting = cmp.Or(setting, r.status.Template.TTLAfterFinished)
	}
	ttl, err := time.ParseDuration(string(setting))
	if err == nil && r.status.Phase.Finished() && r.status.FinishedAt != nil {
		deadline := r.status.FinishedAt.Add(ttl)
		r.requeueAt(deadline)
		r.out.Expired = r.passed(deadline)
	}
}

// taskNamed returns the status of the named task, or nil.
func (r *run) taskNamed(name string) *v1alpha1.TaskStatus {
	if r.graph != nil {
		if i, listed := r.graph.Index(name); listed {
			return &r.status.Tasks[i]
		}
	}
	if r.byName == nil {
		r.byName = make(map[string]*v1alpha1.TaskStatus, len(r.status.Tasks))
		for i := range r.status.Tasks {
			r.byName[r.status.Tasks[i].Name] = &r.status.Tasks[i]
		}
	}
	return r.byName[name]
}
