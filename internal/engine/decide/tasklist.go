package decide

import (
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

const reasonKept = "Kept"

// expand brings the graph up to date with the tasks in focus, and the focus with the graph.
func (r *run) expand() {
	if r.all {
		r.graph = r.Pipeline.Expand(r.status.Tasks, r.status.Outcome)
		r.index.readers = nil
	} else {
		var moved []int
		if r.graph, moved = r.Pipeline.Update(r.status.Tasks, r.focusBelow(len(r.index.graph.Listed())), r.status.Outcome); r.graph != r.index.graph {
			r.focusOnAll()
			moved = nil
		}
		for _, i := range moved {
			r.focusOn(i)
			r.noteReads(i)
		}
	}
	if r.graphStale, r.demandKeyOf, r.wholeIsCurrent = false, "", false; r.maySurvey() {
		r.index.estimates = nil
	}
}

// updateTaskList lines the status up with the graph, as an edit or a new result has changed it. A
// task whose fingerprint is the same keeps its result or its pod, and any other starts afresh.
func (r *run) updateTaskList() {
	if r.graphStale {
		r.expand()
	}
	// After a restore from a backup, the Workflow's generation starts again from 1.
	u := listUpdate{run: r, generation: max(r.Workflow.Generation, r.status.TaskGeneration+1, r.nextGeneration())}
	if r.graph != r.index.graph && !r.linedUp() {
		u.relist()
	} else {
		if r.graph != r.index.graph {
			r.reindex()
		}
		for i, task := range r.visitListed() {
			*task = u.carryOver(i, *task)
		}
	}
	if u.stopped || u.fresh > 0 {
		r.status.TaskGeneration = u.generation
	}
	if u.fresh > 0 && len(r.Status.Tasks) > 0 && r.edited() && !r.rerun {
		r.rerun = true
		r.eventf(false, "Edited", "The edit changed %d of %d tasks; the others keep their results and pods", u.fresh, len(r.graph.Listed()))
	}
}

func (r *run) nextGeneration() int64 {
	if x := r.index; x.nextGeneration == 0 {
		for i := range r.status.Tasks {
			x.nextGeneration = max(x.nextGeneration, r.status.Tasks[i].Generation+1)
		}
	}
	return r.index.nextGeneration
}

type listUpdate struct {
	*run
	// generation is for the tasks that start afresh, and fresh counts them.
	generation int64
	fresh      int
	// stopped is true if a task has left the list.
	stopped bool
}

func (u *listUpdate) relist() {
	tasks := make([]v1alpha1.TaskStatus, len(u.graph.Listed()))
	for _, old := range u.status.Tasks {
		switch i, listed := u.graph.Index(old.Name); {
		case listed:
			tasks[i] = u.carryOver(i, old)
		case hasResult(&old) && u.mayReturn(old.Name):
			old.Phase, old.Kept = v1alpha1.TaskSkipped, true
			explain(&old, reasonKept, "")
			tasks = append(tasks, old)
		default:
			if u.stopped = true; Active(&old) {
				u.endAttempt(&old, v1alpha1.TaskSkipped, v1alpha1.AttemptStopped, u.now())
			}
		}
	}
	for i := range u.graph.Listed() {
		if tasks[i].Name == "" {
			tasks[i] = u.afresh(i)
		}
	}
	u.restoreTasks()
	u.status.Tasks, u.out.Changes.Relisted = tasks, true
	u.reindex()
}

// carryOver returns what becomes of the status of the graph's task i.
func (u *listUpdate) carryOver(i int, old v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	switch u.graph.Nodes[i].Fingerprint {
	case "":
		return u.awaitingValues(old)
	case old.Fingerprint:
		return restored(old)
	}
	task := u.afresh(i)
	if Active(&old) {
		u.endAttempt(&old, v1alpha1.TaskSkipped, v1alpha1.AttemptStopped, u.now())
	}
	// The plan was made for a task that has only now got its values.
	if old.Phase == v1alpha1.TaskWaiting && !old.Kept && u.Pipeline.Dynamic() {
		task.Pool, task.PoolReason, task.PlannedStart = old.Pool, old.PoolReason, old.PlannedStart
	}
	return task
}

func (u *listUpdate) afresh(i int) v1alpha1.TaskStatus {
	u.fresh++
	return v1alpha1.TaskStatus{Name: u.graph.Tasks[i].Name, Phase: v1alpha1.TaskWaiting, Fingerprint: u.graph.Nodes[i].Fingerprint, Generation: u.generation}
}

func (r *run) edited() bool { return r.Status.ObservedGeneration != r.Workflow.Generation }

// linedUp reports whether the status has the graph's listed tasks in its order, and after them only results that may count again.
func (r *run) linedUp() bool {
	listed := len(r.graph.Listed())
	for i := range r.status.Tasks {
		if task := &r.status.Tasks[i]; (i < listed && task.Name != r.graph.Tasks[i].Name) || (i >= listed && (task.Reason != reasonKept || !r.mayReturn(task.Name))) {
			return false
		}
	}
	return len(r.status.Tasks) >= listed
}

func hasResult(task *v1alpha1.TaskStatus) bool {
	return task.Kept || (task.Phase == v1alpha1.TaskSucceeded && task.Attempt > 0)
}

// awaitingValues returns the status of a task whose fingerprint is not known, as when a task that it
// reads runs again. It keeps its old fingerprint, and any result, in case that comes out the same.
func (r *run) awaitingValues(task v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if task.Phase == v1alpha1.TaskWaiting || (task.Phase == v1alpha1.TaskSkipped && !exportsStopped(&task)) {
		return task
	}
	if Active(&task) {
		r.endAttempt(&task, v1alpha1.TaskWaiting, v1alpha1.AttemptStopped, r.now())
	}
	task.Kept, task.Failures, task.Disruptions = hasResult(&task), 0, 0
	reopen(&task)
	return task
}

func restored(task v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if task.Kept {
		task.Phase, task.Kept = v1alpha1.TaskSucceeded, false
		explain(&task, "", "")
	}
	return task
}

// mayReturn reports whether a task was in a fan-out or a graph that has yet to be expanded again.
func (r *run) mayReturn(name string) bool {
	for end := strings.LastIndex(name, "."); end > 0; end = strings.LastIndex(name[:end], ".") {
		if i, listed := r.graph.Index(name[:end]); listed && r.graph.Nodes[i].Kind == expand.Unexpanded {
			return true
		}
	}
	return false
}
