package decide

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// applyEdits lines the status up with the spec. A task whose fingerprint is the same keeps its
// result or its pod, and any other starts afresh.
func (r *run) applyEdits() {
	if runID := r.Workflow.Spec.RunID; r.status.RunID != runID {
		r.status.RunID = runID
		r.beginRun()
	}
	// A fingerprint covers the task's name.
	same := func(task v1alpha1.TaskStatus, fingerprint string) bool { return task.Fingerprint == fingerprint }
	if slices.EqualFunc(r.status.Tasks, r.Program.fingerprints, same) {
		return
	}
	tasks := make([]v1alpha1.TaskStatus, len(r.Program.Tasks))
	for _, old := range r.status.Tasks {
		if i, ok := r.Program.Index(old.Name); ok && same(old, r.Program.fingerprints[i]) {
			tasks[i] = old
		} else if Active(&old) {
			r.endAttempt(&old, v1alpha1.TaskSkipped, "Stopped", r.now())
		}
	}
	// After a restore from a backup, the Workflow's generation starts again from 1.
	generation := max(r.Workflow.Generation, r.status.TaskGeneration+1)
	for i := range r.status.Tasks {
		generation = max(generation, r.status.Tasks[i].Generation+1)
	}
	r.status.TaskGeneration = generation
	fresh := 0
	for i := range tasks {
		if tasks[i].Name == "" {
			fresh++
			tasks[i] = v1alpha1.TaskStatus{
				Name:        r.Program.Tasks[i].Spec.Name,
				Phase:       v1alpha1.TaskWaiting,
				Fingerprint: r.Program.fingerprints[i],
				Generation:  generation,
			}
		}
	}
	if fresh > 0 && len(r.status.Tasks) > 0 {
		r.rerun = true
		r.eventf(false, "Edited", "The edit changed %d of %d tasks; the others keep their results and pods", fresh, len(tasks))
	}
	r.status.Tasks = tasks
}

// beginRun forgets the clock, the plan and the fallback of the run before.
func (r *run) beginRun() {
	s := r.status
	s.StartedAt, s.FinishedAt, s.Plan, s.PlanInputs, s.Fallback = nil, nil, nil, "", nil
	s.ExpectedFinishAt, s.ExpectedMakespan = nil, ""
}

// retryToken returns the retry annotation as the status stores it.
func retryToken(wf *v1alpha1.Workflow) string {
	const longest = 63
	token := wf.Annotations[v1alpha1.AnnotationRetry]
	if len(token) > longest {
		return hash([]byte(token))
	}
	return token
}

// retryRequested is false when the annotation is removed, as a GitOps tool may do.
func retryRequested(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	token := retryToken(wf)
	return token != "" && token != status.ObservedRetry
}

// applyRetryRequest gives failed tasks their budgets back. Skipped tasks follow by themselves.
func (r *run) applyRetryRequest() {
	if !retryRequested(r.Workflow, r.status) {
		return
	}
	r.status.ObservedRetry = retryToken(r.Workflow)
	r.rerun = true
	failed := 0
	for i := range r.status.Tasks {
		if task := &r.status.Tasks[i]; task.Phase == v1alpha1.TaskFailed {
			failed++
			task.Failures, task.Disruptions = 0, 0
			reopen(task)
		}
	}
	if failed > 0 || r.status.Phase == v1alpha1.WorkflowFailed {
		r.status.PlanInputs = ""
		r.eventf(false, "Retrying", "Running %d failed tasks, and the skipped ones, again", failed)
	}
}
