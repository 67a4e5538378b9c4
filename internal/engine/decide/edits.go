package decide

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

// applySpec records in the status what identifies the run.
func (r *run) applySpec() {
	if runID := r.Workflow.Spec.RunID; r.status.RunID != runID {
		r.status.RunID = runID
		r.beginRun()
		r.status.Usage, r.status.Attempts, r.status.AttemptSlices = nil, nil, nil
	}
	r.status.Template, r.status.History = r.Template, r.Estimator.Name
	if r.Pipeline.Dynamic() && r.status.Origin == nil {
		r.status.Origin = expand.OriginOf(r.Workflow)
	}
	if r.Pipeline.UsesStorage() && r.status.StorageID == "" {
		r.status.StorageID = string(r.Workflow.UID)
	}
	// The edit may have mended a store.
	if r.edited() {
		r.retryTransfers()
	}
}

// beginRun forgets the clock, the plan and the fallback of the run before. What that run has spent stays spent.
func (r *run) beginRun() {
	s := r.status
	if s.StartedAt != nil {
		r.setUsage(r.busy(), r.gpuTime())
	}
	s.StartedAt, s.FinishedAt, s.Plan, s.PlanInputs, s.Fallback = nil, nil, nil, "", nil
	s.ExpectedFinishAt, s.ExpectedMakespan, s.LikelyMakespan = nil, "", nil
	r.out.Forecast.reviewed = nil
}

// retryToken returns the retry annotation as the status stores it.
func retryToken(wf *v1alpha1.Workflow) string {
	const longest = 63
	token := wf.Annotations[v1alpha1.AnnotationRetry]
	if len(token) > longest {
		sum := sha256.Sum256([]byte(token))
		return hex.EncodeToString(sum[:8])
	}
	return token
}

// retryRequested is false when the annotation is removed, as a GitOps tool may do.
func retryRequested(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	token := retryToken(wf)
	return token != "" && token != status.ObservedRetry
}

// applyRetryRequest gives failed tasks their budgets back. Skipped tasks follow by themselves.
// A failure that is allowed stands, since other tasks have gone on from it.
func (r *run) applyRetryRequest() {
	if !retryRequested(r.Workflow, r.status) {
		return
	}
	r.status.ObservedRetry = retryToken(r.Workflow)
	r.rerun = true
	failed := 0
	for i, node := range r.graph.Listed() {
		if task := &r.status.Tasks[i]; task.Phase == v1alpha1.TaskFailed && node.Kind == expand.Pod && !node.AllowFailure {
			failed, r.graphStale = failed+1, true
			task.Failures, task.Disruptions = 0, 0
			if !r.resumeExports(task) {
				reopen(task)
			}
		}
	}
	r.retryTransfers()
	if failed > 0 || r.status.Phase == v1alpha1.WorkflowFailed {
		r.status.PlanInputs = ""
		r.eventf(false, "Retrying", "Running %d failed tasks, and the skipped ones, again", failed)
	}
}
