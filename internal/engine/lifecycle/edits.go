package lifecycle

import (
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// recordRunIdentity writes the run's runID, template, history, origin and storage ID into the status. A new runID restarts the
// run.
func (l *Lifecycle) recordRunIdentity() {
	run, status := l.run, &l.run.Status
	if status.RunID != run.Workflow.Spec.RunID {
		l.endRunForNewRunID()
	}
	status.Record = naming.CurrentRecordName(run.Workflow, status)
	status.Template, status.Libraries, status.History = run.Template, run.Pipeline.Libraries, run.Estimator.Name
	if run.Pipeline.GraphCanChangeDuringRun() && status.Origin == nil {
		status.Origin = expand.OriginalUIDAndCreationTime(run.Workflow)
	}
	if run.Pipeline.UsesStoreOrVolumeClaims() && status.StorageID == "" {
		status.StorageID = string(run.Workflow.UID)
	}
	// Failed transfers are tried again, because the edit may have corrected a store's settings.
	if run.SpecEdited() {
		l.transfers.RetryFailed()
	}
}

// endRunForNewRunID ends a run for the sake of a new runID. The attempts that this stops count toward the run that began them.
func (l *Lifecycle) endRunForNewRunID() {
	run, status := l.run, &l.run.Status
	if status.StartedAt != nil || status.Usage != nil {
		for _, task := range run.Tasks.TasksToRecheck() {
			if taskstatus.Active(task) {
				l.stopAttempt(task, v1alpha1.TaskWaiting)
				taskstatus.ResetToWaiting(task)
			}
		}
		l.accounting.UpdateBill(false)
		run.Replaced = new(*status)
		status.Record = naming.RecordName(run.Workflow.Name, run.Workflow.UID, run.Workflow.Spec.RunID, run.Workflow.Generation)
	}
	status.RunID = run.Workflow.Spec.RunID
	l.restartRun()
	l.accounting.Reset()
}

// restartRun clears the start time, the finish time and the plan of a run that is about to run tasks again. The usage so
// far is kept.
func (l *Lifecycle) restartRun() {
	l.accounting.KeepUsageForRestart()
	l.run.Status.StartedAt, l.run.Status.FinishedAt = nil, nil
	l.placing.ForgetPlan()
}

// applyRetryRequest gives failed tasks all their retries back if the user has asked for a retry. The tasks that were skipped
// because of them are made to wait again later in the decision. A failure that is allowed is retried only if the request says so, because
// other tasks have already run with that result.
func (l *Lifecycle) applyRetryRequest() {
	run := l.run
	if run.SpecEdited() && run.Pipeline.Spec.NoCache {
		l.rerunCachedTasks()
	}
	if !decision.RetryRequested(run.Workflow, &run.Status) {
		return
	}
	options := decision.RequestedRetryOptions(run.Workflow, &run.Status)
	run.Status.ObservedRetry, run.Rerun = decision.RetryToken(run.Workflow), true
	run.Tasks.MarkAllForRecheck()
	named, descriptions := l.tasksNamed(options.Tasks), options.Tasks
	if allowed := l.allowedFailures(); options.FailedItems && len(allowed) > 0 {
		named, descriptions = named.Union(allowed), append(descriptions, text.CountWithNoun(len(allowed), "allowed failure"))
	}
	l.rerunTasksAndDescendants(named, strings.Join(descriptions, ", "))
	failed := 0
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if node := &run.Graph.Nodes[i]; task.Phase == v1alpha1.TaskFailed && (node.Kind == expand.Pod || node.Kind == expand.Approval) && !node.AllowFailure {
			failed, l.graphStale = failed+1, true
			task.Failures, task.Disruptions, task.GivenUpFlavors = 0, 0, nil
			if resumeExports(task) {
				continue
			}
			if node.Kind == expand.Pod {
				l.placing.PlaceRetry(i)
			}
			taskstatus.ResetToWaiting(task)
		}
	}
	l.transfers.RetryFailed()
	if failed > 0 || run.Status.Phase == v1alpha1.WorkflowFailed {
		run.Status.PlanInputs = ""
		run.Eventf("Retrying", "Running %d failed tasks, and the skipped ones, again", failed)
	}
}

// allowedFailures returns the indexes of the failed tasks that the run has gone on without, and that could end otherwise.
func (l *Lifecycle) allowedFailures() sets.Set[int] {
	graph, failed := l.run.Graph, sets.New[int]()
	for i := range graph.TaskNodesListedInStatus() {
		if l.run.Tasks.Get(i).Phase == v1alpha1.TaskFailed && graph.IsAllowedFailureThatCanRunAgain(i) {
			failed.Insert(i)
		}
	}
	return failed
}

// rerunCachedTasks makes the tasks whose results came from the cache compute them.
func (l *Lifecycle) rerunCachedTasks() {
	cached := sets.New[int]()
	for i := range l.run.Tasks.CountInGraph() {
		if l.run.Tasks.Get(i).Cached {
			cached.Insert(i)
		}
	}
	if len(cached) > 0 {
		l.run.Rerun = true
		l.run.Tasks.MarkAllForRecheck()
		l.rerunTasksAndDescendants(cached, "the tasks whose results came from the cache")
	}
}

// rerunTasksAndDescendants makes some tasks start afresh, along with all that follows them. description names those tasks in an Event.
func (l *Lifecycle) rerunTasksAndDescendants(named sets.Set[int], description string) {
	if len(named) == 0 {
		return
	}
	run, graph := l.run, l.run.Graph
	again := make([]bool, len(graph.Tasks))
	for _, i := range graph.TopologicalOrder() {
		again[i] = named.Has(i) || slices.ContainsFunc(graph.Tasks[i].Inputs, func(edge placement.Edge) bool { return again[edge.From] })
	}
	u := taskListUpdate{lifecycle: l, graph: graph, generation: max(run.Workflow.Generation, run.Status.TaskGeneration+1, l.unusedTaskGeneration())}
	for i, task := range run.Tasks.TasksToRecheck() {
		if i >= run.Tasks.CountInGraph() {
			// A result that is kept for a fan-out that follows a named task must not be taken up again.
			if owner, found := u.unexpandedOwnerOf(task.Name); found && again[owner] {
				task.Fingerprint = ""
			}
		} else if again[i] {
			u.stopIfActive(*task)
			if *task = u.newWaitingStatus(i); named.Has(i) && graph.Tasks[i].Cache() != nil {
				task.Cache = &v1alpha1.CacheStatus{Bypass: true}
			}
		}
	}
	if u.started > 0 {
		run.Status.TaskGeneration, run.Status.PlanInputs, l.graphStale = u.generation, "", true
		run.Eventf("Retrying", "Running %s, and what follows, again: %s in all", description, text.CountWithNoun(u.started, "task"))
	}
}

// tasksNamed returns the indexes of the tasks that have one of these names, or are inside a fan-out or a graph that has.
func (l *Lifecycle) tasksNamed(names []string) sets.Set[int] {
	graph, named := l.run.Graph, sets.New[int]()
	for _, name := range names {
		found := false
		for i := range graph.TaskNodesListedInStatus() {
			if inside, _ := graph.IsNestedIn(graph.Tasks[i].Name, name); inside || graph.Tasks[i].Name == name {
				found = true
				named.Insert(i)
			}
		}
		if !found {
			l.run.Warnf("UnknownTask", "The retry names %s, but the run has no such task", name)
		}
	}
	return named
}
