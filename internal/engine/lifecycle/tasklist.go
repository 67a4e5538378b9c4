package lifecycle

import (
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
)

// expand expands the spec again with the latest results of the tasks that this decision visits. Any task that the
// expansion changes is marked for a visit too.
func (l *Lifecycle) expand() {
	run, tasks := l.run, l.run.Tasks
	var graph *expand.Graph
	var changed []int
	if tasks.AllDirty() {
		graph = run.Pipeline.Expand(tasks.Statuses(), run.Status.Outcome)
	} else {
		graph, changed = run.Pipeline.Update(tasks.Statuses(), tasks.DirtyIndexes(tasks.Listed()), run.Status.Outcome)
	}
	if graph != tasks.Graph() {
		tasks.MarkAllDirty()
		changed = nil
	}
	for _, i := range changed {
		tasks.MarkDirty(i)
	}
	run.SetGraph(graph)
	l.transfers.GraphUpdated(changed)
	l.graphStale = false
}

// updateTaskList makes the status's list of tasks match the graph, after an edit or a new result has changed the graph.
// A task whose fingerprint is the same keeps its result or its pod, and any other task starts afresh.
func (l *Lifecycle) updateTaskList() {
	if l.graphStale {
		l.expand()
	}
	run, tasks := l.run, l.run.Tasks
	// The Workflow's generation alone is not enough for a new task generation, because it starts again from 1 after a
	// restore from a backup.
	u := listUpdate{lifecycle: l, graph: run.Graph, generation: max(run.Workflow.Generation, run.Status.TaskGeneration+1, l.unusedGeneration())}
	if run.Graph != tasks.Graph() && !u.matches(tasks.Statuses()) {
		tasks.Replace(u.newList(tasks.Statuses()), run.Graph)
	} else {
		if run.Graph != tasks.Graph() {
			tasks.SetGraph(run.Graph)
		}
		for i, task := range tasks.DirtyListed() {
			*task = u.carryOver(i, *task)
		}
	}
	if u.removedAny || u.started > 0 {
		run.Status.TaskGeneration = u.generation
	}
	if u.started > 0 && len(run.LastStatus.Tasks) > 0 && run.Edited() && !run.Rerun {
		run.Rerun = true
		run.Eventf("Edited", "The edit changed %d of %d tasks; the others keep their results and pods", u.started, tasks.Listed())
	}
}

func (l *Lifecycle) unusedGeneration() int64 {
	if tasks := l.run.Tasks; l.freeGenerationFor != tasks.Version() {
		l.freeGeneration, l.freeGenerationFor = 0, tasks.Version()
		for i := range tasks.Len() {
			l.freeGeneration = max(l.freeGeneration, tasks.Get(i).Generation+1)
		}
	}
	return l.freeGeneration
}

// listUpdate holds the state of one call of updateTaskList.
type listUpdate struct {
	lifecycle *Lifecycle
	graph     *expand.Graph
	// generation is given to the tasks that start afresh, and started counts those tasks.
	generation int64
	started    int
	removedAny bool
}

// matches reports whether a list has the graph's tasks in the graph's order, and after them only results that are worth keeping.
func (u *listUpdate) matches(list []v1alpha1.TaskStatus) bool {
	listed := len(u.graph.Listed())
	for i := range list {
		task := &list[i]
		if i < listed && task.Name != u.graph.Tasks[i].Name {
			return false
		}
		if i >= listed && (task.Reason != taskstatus.ReasonKept || !u.mayReturn(task.Name)) {
			return false
		}
	}
	return len(list) >= listed
}

func (u *listUpdate) newList(oldList []v1alpha1.TaskStatus) []v1alpha1.TaskStatus {
	list := make([]v1alpha1.TaskStatus, len(u.graph.Listed()))
	for _, old := range oldList {
		switch i, listed := u.graph.Index(old.Name); {
		case listed:
			list[i] = u.carryOver(i, old)
		case hasResult(&old) && u.mayReturn(old.Name):
			old.Phase, old.Kept = v1alpha1.TaskSkipped, true
			taskstatus.SetReason(&old, taskstatus.ReasonKept, "")
			list = append(list, old)
		default:
			u.removedAny = true
			u.stopIfActive(old)
		}
	}
	for i := range u.graph.Listed() {
		if list[i].Name == "" {
			list[i] = u.startAfresh(i)
		}
	}
	return list
}

// carryOver returns the status that the graph's task i gets, given the status that it had.
func (u *listUpdate) carryOver(i int, old v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	switch u.graph.Nodes[i].Fingerprint {
	case "":
		return u.awaitValues(old)
	case old.Fingerprint:
		return restoreKeptResult(old)
	}
	task := u.startAfresh(i)
	u.stopIfActive(old)
	// A task whose expressions have only now been evaluated keeps the pool and the start that the plan has already given
	// it.
	if old.Phase == v1alpha1.TaskWaiting && !old.Kept && u.lifecycle.run.Pipeline.Dynamic() {
		task.Pool, task.PoolReason, task.PlannedStart = old.Pool, old.PoolReason, old.PlannedStart
	}
	return task
}

func (u *listUpdate) stopIfActive(outdated v1alpha1.TaskStatus) {
	if taskstatus.Active(&outdated) {
		u.lifecycle.stop(new(outdated), v1alpha1.TaskSkipped)
	}
}

func (u *listUpdate) startAfresh(i int) v1alpha1.TaskStatus {
	u.started++
	return v1alpha1.TaskStatus{Name: u.graph.Tasks[i].Name, Phase: v1alpha1.TaskWaiting, Fingerprint: u.graph.Nodes[i].Fingerprint, Generation: u.generation}
}

// awaitValues returns the status of a task whose fingerprint cannot be computed yet, as when it reads the output of a
// task that is running again. The task keeps its old fingerprint and any result, in case the new fingerprint comes out
// the same.
func (u *listUpdate) awaitValues(old v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if old.Phase == v1alpha1.TaskWaiting || (old.Phase == v1alpha1.TaskSkipped && !taskstatus.ExportsStopped(&old)) {
		return old
	}
	task := new(old)
	if taskstatus.Active(task) {
		u.lifecycle.stop(task, v1alpha1.TaskWaiting)
	}
	task.Kept, task.Failures, task.Disruptions = hasResult(task), 0, 0
	taskstatus.Reopen(task)
	return *task
}

// mayReturn reports whether a task belongs to a fan-out or a graph that has yet to be expanded again.
func (u *listUpdate) mayReturn(name string) bool {
	for end := strings.LastIndex(name, "."); end > 0; end = strings.LastIndex(name[:end], ".") {
		if i, listed := u.graph.Index(name[:end]); listed && u.graph.Nodes[i].Kind == expand.Unexpanded {
			return true
		}
	}
	return false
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
