package decide

import (
	"maps"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// A stop is decided on what the controller has heard, and takes a while to reach a node. So a pod may succeed by itself
// after its task has been skipped. The task then has succeeded too, and the run keeps its outcome.

// wasStopped reports whether a task's latest attempt was ended by a stop, and not by its pod.
func wasStopped(task *v1alpha1.TaskStatus) bool {
	failed := task.LastFailure != nil && task.LastFailure.Attempt == task.Attempt
	return task.Phase == v1alpha1.TaskSkipped && task.FinishedAt != nil && task.Files == nil && !task.Kept && !failed
}

// observeStopped takes the results of a stopped attempt whose pod has succeeded, if they can be had.
func (r *run) observeStopped(task *v1alpha1.TaskStatus) {
	pod := r.pod(LatestAttempt(task))
	if pod == nil || pod.State != taskpod.Succeeded || pod.Doubt != taskpod.NoDoubt || pod.Collecting || pod.CollectorStopped {
		return
	}
	report, whole := r.lateReport(pod)
	if !whole {
		return
	}
	if !pod.StartedAt.IsZero() && task.StartedAt == nil {
		task.StartedAt = r.upperBound(pod.StartedAt)
	}
	r.acceptResults(task, pod, report)
}

// lateReport returns all that a pod has reported. It asks once for what is in the log, which goes with the pod.
func (r *run) lateReport(pod *taskpod.Pod) (report runner.Report, whole bool) {
	if !pod.HasOutputs() {
		return report, true
	}
	sources := pod.Sources()
	if sources.Reporter != "" {
		var err error
		if report, err = runner.ParseReport(pod.Report); err != nil || report.Error != "" {
			return report, false
		}
	}
	if report.InLog == nil && len(sources.FromLog) == 0 {
		return report, true
	}
	fetched, answered := r.Fetched[pod.Name]
	if !answered {
		r.out.Fetch, r.readsStopped = append(r.out.Fetch, pod), true
		r.revisit(r.visiting)
	}
	all := map[string]string{}
	maps.Copy(all, report.Outputs)
	maps.Copy(all, fetched.Outputs)
	report.Outputs = all
	return report, answered && fetched.Err == "" && fetched.Invalid == ""
}

// maySucceed reports whether the pod of a stopped attempt is still to be heard of.
func (r *run) maySucceed(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	return wasStopped(task) && pod.Attempt == LatestAttempt(task) && (pod.Busy || slices.Contains(r.out.Fetch, pod))
}
