package lifecycle

import (
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
)

// expandGraph expands the spec again with the latest results of the tasks that this decision rechecks. Any task that the
// expansion changes is marked for a recheck too.
func (l *Lifecycle) expandGraph() {
	run, tasks := l.run, l.run.Tasks
	var graph *expand.Graph
	var changed []int
	if tasks.AllNeedRecheck() {
		graph = run.Pipeline.Expand(tasks.Statuses(), run.Status.Outcome)
	} else {
		graph, changed = run.Pipeline.ExpandIncrementally(tasks.Statuses(), tasks.IndexesToRecheck(tasks.CountInGraph()), run.Status.Outcome)
	}
	if graph != tasks.Graph() {
		tasks.MarkAllForRecheck()
		changed = nil
	}
	for _, i := range changed {
		tasks.MarkForRecheck(i)
	}
	run.SetGraph(graph)
	l.transfers.GraphUpdated(changed)
	l.graphStale = false
}

// updateTaskList makes the status's list of tasks match the graph, after an edit or a new result has changed the graph.
// A task whose fingerprint is the same keeps its result or its pod, and any other task starts afresh.
func (l *Lifecycle) updateTaskList() {
	if l.graphStale {
		l.expandGraph()
	}
	run, tasks := l.run, l.run.Tasks
	// The Workflow's generation alone is not enough for a new task generation, because it starts again from 1 after a
	// restore from a backup.
	u := taskListUpdate{lifecycle: l, graph: run.Graph, generation: max(run.Workflow.Generation, run.Status.TaskGeneration+1, l.unusedTaskGeneration())}
	if run.Graph != tasks.Graph() && !u.matchesGraph(tasks.Statuses()) {
		tasks.ReplaceStatusesAndGraph(u.newList(tasks.Statuses()), run.Graph)
	} else {
		if run.Graph != tasks.Graph() {
			tasks.SetGraph(run.Graph)
		}
		for i, task := range tasks.GraphTasksToRecheck() {
			*task = u.carryOverStatus(i, *task)
		}
	}
	if u.removedAny || u.started > 0 {
		run.Status.TaskGeneration = u.generation
	}
	if u.started > 0 && len(run.LastStatus.Tasks) > 0 && run.SpecEdited() && !run.Rerun {
		run.Rerun = true
		run.Eventf("Edited", "The edit changed %d of %d tasks; the others keep their results and pods", u.started, tasks.CountInGraph())
	}
}

func (l *Lifecycle) unusedTaskGeneration() int64 {
	if tasks := l.run.Tasks; l.freeGenerationFor != tasks.IndexGeneration() {
		l.freeGeneration, l.freeGenerationFor = 0, tasks.IndexGeneration()
		for i := range tasks.Len() {
			l.freeGeneration = max(l.freeGeneration, tasks.Get(i).Generation+1)
		}
	}
	return l.freeGeneration
}

// taskListUpdate holds the state of one call of updateTaskList.
type taskListUpdate struct {
	lifecycle *Lifecycle
	graph     *expand.Graph
	// generation is given to the tasks that start afresh, and started counts those tasks.
	generation int64
	started    int
	removedAny bool
}

// matchesGraph reports whether a list has the graph's tasks in the graph's order, and after them only results that are worth keeping.
func (u *taskListUpdate) matchesGraph(list []v1alpha1.TaskStatus) bool {
	listed := len(u.graph.TaskNodesListedInStatus())
	for i := range list {
		task := &list[i]
		if i < listed && task.Name != u.graph.Tasks[i].Name {
			return false
		}
		if i >= listed && (task.Reason != taskstatus.ReasonKept || !u.mayReappearInGraph(task.Name)) {
			return false
		}
	}
	return len(list) >= listed
}

func (u *taskListUpdate) newList(oldList []v1alpha1.TaskStatus) []v1alpha1.TaskStatus {
	list := make([]v1alpha1.TaskStatus, len(u.graph.TaskNodesListedInStatus()))
	for _, old := range oldList {
		switch i, listed := u.graph.Index(old.Name); {
		case listed:
			list[i] = u.carryOverStatus(i, old)
		case hasResult(&old) && u.mayReappearInGraph(old.Name):
			old.Phase, old.Kept = v1alpha1.TaskSkipped, true
			taskstatus.SetReason(&old, taskstatus.ReasonKept, "")
			list = append(list, old)
		default:
			u.removedAny = true
			u.stopIfActive(old)
		}
	}
	for i := range u.graph.TaskNodesListedInStatus() {
		if list[i].Name == "" {
			list[i] = u.newWaitingStatus(i)
		}
	}
	return list
}

// carryOverStatus returns the status that the graph's task i gets, given the status that it had.
func (u *taskListUpdate) carryOverStatus(i int, old v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	switch u.graph.Nodes[i].Fingerprint {
	case "":
		return u.statusAwaitingFingerprint(old)
	case old.Fingerprint:
		return restoreKeptResult(old)
	}
	task := u.newWaitingStatus(i)
	u.stopIfActive(old)
	// A task whose expressions have only now been evaluated keeps the pool and the start that the plan has already given
	// it.
	if old.Phase == v1alpha1.TaskWaiting && !old.Kept && u.lifecycle.run.Pipeline.GraphCanChangeDuringRun() {
		task.Pool, task.Flavor, task.PoolReason, task.TrialDeadline, task.PlannedStart = old.Pool, old.Flavor, old.PoolReason, old.TrialDeadline, old.PlannedStart
		if task.Batch.Group = old.Batch.Group; old.Cache != nil && old.Cache.Bypass {
			task.Cache = &v1alpha1.CacheStatus{Bypass: true}
		}
	}
	return task
}

func (u *taskListUpdate) stopIfActive(outdated v1alpha1.TaskStatus) {
	if taskstatus.Active(&outdated) {
		u.lifecycle.stopAttempt(new(outdated), v1alpha1.TaskSkipped)
	}
}

func (u *taskListUpdate) newWaitingStatus(i int) v1alpha1.TaskStatus {
	u.started++
	return v1alpha1.TaskStatus{Name: u.graph.Tasks[i].Name, Phase: v1alpha1.TaskWaiting, Fingerprint: u.graph.Nodes[i].Fingerprint, Generation: u.generation}
}

// statusAwaitingFingerprint returns the status of a task whose fingerprint cannot be computed yet, as when it reads the output of a
// task that is running again. The task keeps its old fingerprint and any result, in case the new fingerprint comes out
// the same.
func (u *taskListUpdate) statusAwaitingFingerprint(old v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if old.Phase == v1alpha1.TaskWaiting || (old.Phase == v1alpha1.TaskSkipped && !taskstatus.StoppedWhileExporting(&old)) {
		return old
	}
	task := new(old)
	if taskstatus.Active(task) {
		u.lifecycle.stopAttempt(task, v1alpha1.TaskWaiting)
	}
	task.Kept, task.Failures, task.Disruptions = hasResult(task), 0, 0
	taskstatus.ResetToWaiting(task)
	return *task
}

// mayReappearInGraph reports whether a task belongs to a fan-out or a graph that has yet to be expanded again.
func (u *taskListUpdate) mayReappearInGraph(name string) bool {
	_, found := u.unexpandedOwnerOf(name)
	return found
}

func (u *taskListUpdate) unexpandedOwnerOf(name string) (task int, found bool) {
	for end := strings.LastIndex(name, "."); end > 0; end = strings.LastIndex(name[:end], ".") {
		if i, listed := u.graph.Index(name[:end]); listed && u.graph.Nodes[i].Kind == expand.Unexpanded {
			return i, true
		}
	}
	return 0, false
}

func hasResult(task *v1alpha1.TaskStatus) bool {
	return task.Kept || (task.Phase == v1alpha1.TaskSucceeded && task.Attempt > 0)
}

func restoreKeptResult(task v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if task.Kept {
		task.Phase, task.Kept = v1alpha1.TaskSucceeded, false
		taskstatus.SetReason(&task, "", "")
	}
	return task
}
