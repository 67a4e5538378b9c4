package decide

import (
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/expand"
)

const reasonKept = "Kept"

func (r *run) expand() {
	r.graph, r.graphStale, r.estimatesOf = r.Pipeline.Expand(r.status.Tasks, r.status.Outcome), false, nil
	r.demandKeyOf, r.wholeIsCurrent = "", false
}

// updateTaskList lines the status up with the graph, as an edit or a new result has changed it. A
// task whose fingerprint is the same keeps its result or its pod, and any other starts afresh.
func (r *run) updateTaskList() {
	if r.graphStale {
		r.expand()
	}
	if r.listIsCurrent() {
		return
	}
	// After a restore from a backup, the Workflow's generation starts again from 1.
	generation := max(r.Workflow.Generation, r.status.TaskGeneration+1)
	for i := range r.status.Tasks {
		generation = max(generation, r.status.Tasks[i].Generation+1)
	}
	nodes := r.graph.Listed()
	tasks := make([]v1alpha1.TaskStatus, len(nodes))
	changed, fresh := false, 0
	for _, old := range r.status.Tasks {
		i, listed := r.graph.Index(old.Name)
		switch {
		case listed && nodes[i].Fingerprint == "":
			tasks[i] = r.awaitingValues(old)
		case listed && nodes[i].Fingerprint == old.Fingerprint:
			tasks[i] = restored(old)
		case !listed && hasResult(&old) && r.mayReturn(old.Name):
			old.Phase, old.Kept = v1alpha1.TaskSkipped, true
			explain(&old, reasonKept, "")
			tasks = append(tasks, old)
		case Active(&old):
			r.endAttempt(&old, v1alpha1.TaskSkipped, "Stopped", r.now())
			changed = true
		// The plan was made for a task that has only now got its values.
		case listed && old.Phase == v1alpha1.TaskWaiting && !old.Kept && r.Pipeline.Dynamic():
			tasks[i].Pool, tasks[i].PoolReason, tasks[i].PlannedStart = old.Pool, old.PoolReason, old.PlannedStart
		default:
			changed = true
		}
	}
	for i, node := range nodes {
		if task := &tasks[i]; task.Name == "" {
			task.Name, task.Phase, task.Fingerprint, task.Generation = r.graph.Tasks[i].Spec.Name, v1alpha1.TaskWaiting, node.Fingerprint, generation
			fresh++
		}
	}
	if changed || fresh > 0 {
		r.status.TaskGeneration = generation
	}
	if fresh > 0 && len(r.status.Tasks) > 0 && r.edited() && !r.rerun {
		r.rerun = true
		r.eventf(false, "Edited", "The edit changed %d of %d tasks; the others keep their results and pods", fresh, len(nodes))
	}
	r.status.Tasks, r.byName, r.estimatesOf = tasks, nil, nil
}

func (r *run) edited() bool { return r.Status.ObservedGeneration != r.Workflow.Generation }

func (r *run) listIsCurrent() bool {
	nodes := r.graph.Listed()
	if len(nodes) != len(r.status.Tasks) {
		return false
	}
	for i := range nodes {
		task := &r.status.Tasks[i]
		current := task.Fingerprint == nodes[i].Fingerprint && !task.Kept
		if nodes[i].Fingerprint == "" {
			current = task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskSkipped
		}
		if !current || task.Name != r.graph.Tasks[i].Spec.Name {
			return false
		}
	}
	return true
}

func hasResult(task *v1alpha1.TaskStatus) bool {
	return task.Kept || (task.Phase == v1alpha1.TaskSucceeded && task.Attempt > 0)
}

// awaitingValues returns the status of a task whose fingerprint is not known, as when a task that it
// reads runs again. It keeps its old fingerprint, and any result, in case that comes out the same.
func (r *run) awaitingValues(task v1alpha1.TaskStatus) v1alpha1.TaskStatus {
	if task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskSkipped {
		return task
	}
	if Active(&task) {
		r.endAttempt(&task, v1alpha1.TaskWaiting, "Stopped", r.now())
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
