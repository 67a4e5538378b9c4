package lifecycle

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
)

// applySpec records in the status what identifies the run.
func (l *Lifecycle) applySpec() {
	run, status := l.run, &l.run.Status
	if runID := run.Workflow.Spec.RunID; status.RunID != runID {
		status.RunID = runID
		l.restartRun()
		l.accounting.Reset()
	}
	status.Template, status.History = run.Template, run.Estimator.Name
	if run.Pipeline.Dynamic() && status.Origin == nil {
		status.Origin = expand.OriginOf(run.Workflow)
	}
	if run.Pipeline.UsesStorage() && status.StorageID == "" {
		status.StorageID = string(run.Workflow.UID)
	}
	// The edit may have mended a store.
	if run.Edited() {
		l.transfers.RetryFailed()
	}
}

// restartRun forgets the start, the finish and the plan of a run that is to go on. What the run has spent stays spent.
func (l *Lifecycle) restartRun() {
	l.accounting.CarryOver()
	l.run.Status.StartedAt, l.run.Status.FinishedAt = nil, nil
	l.placing.ForgetPlan()
}

// applyRetryRequest gives failed tasks all their retries back. Skipped tasks then follow by themselves.
// A failure that allowFailure permits stays, because other tasks have gone on from it.
func (l *Lifecycle) applyRetryRequest() {
	run := l.run
	if !decision.RetryRequested(run.Workflow, &run.Status) {
		return
	}
	run.Status.ObservedRetry, run.Rerun = decision.RetryToken(run.Workflow), true
	run.Tasks.MarkAllDirty()
	failed := 0
	for i, task := range run.Tasks.DirtyListed() {
		if node := &run.Graph.Nodes[i]; task.Phase == v1alpha1.TaskFailed && node.Kind == expand.Pod && !node.AllowFailure {
			failed, l.graphStale = failed+1, true
			task.Failures, task.Disruptions = 0, 0
			if !resumeExports(task) {
				taskstatus.Reopen(task)
			}
		}
	}
	l.transfers.RetryFailed()
	if failed > 0 || run.Status.Phase == v1alpha1.WorkflowFailed {
		run.Status.PlanInputs = ""
		run.Eventf("Retrying", "Running %d failed tasks, and the skipped ones, again", failed)
	}
}
