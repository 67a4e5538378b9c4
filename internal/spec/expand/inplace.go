package expand

import (
	"maps"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// rebuildsPerRun is about how often a large Graph is rebuilt while all of its tasks change one by one.
const rebuildsPerRun = 50

// updateGraphInPlace writes a task whose expressions have just been evaluated into the existing Graph, and reports whether that
// is enough. If not, the Graph must be rebuilt from the tree, and the run planned again.
//
// A plan stays valid when a task is omitted, and good when a few of many tasks get other durations. So a large Graph is
// rebuilt only after a fiftieth of its tasks have changed in those ways.
func (t *taskTree) updateGraphInPlace(n *taskNode, before *evaluatedTask) bool {
	const largeGraph = 500
	// If an earlier call marked the task as omitted in this Graph, that is undone first, so that the comparison below is
	// with the task as it was planned.
	if was, omitted := t.omitted[n]; omitted && t.graph != nil {
		before, t.graph.Tasks[n.indexInGraph].Time = &was, was.task.Time
		delete(t.omitted, n)
	}
	if !t.onlyMarked || t.graph == nil || n.in.guess || before.kind != Pod || before.task == nil {
		return false
	}
	task, listed := &t.graph.Tasks[n.indexInGraph], &t.graph.Nodes[n.indexInGraph]
	mayDiffer, inputs := len(t.omitted)+t.retimed.count < (len(t.graph.Nodes)-largeGraph)/rebuildsPerRun, task.Inputs
	switch {
	case n.kind == Omitted && mayDiffer:
		planned := *before
		planned.task = new(*before.task)
		t.omitted[n], *task = planned, dag.Task{Name: n.name, Spec: noSpec}
	case n.kind != Pod || n.task.Name != n.name || n.batchKey != listed.BatchKey || n.outputDelay != before.outputDelay || !maps.Equal(n.inputDelays, before.inputDelays):
		return false
	case n.task.Time == task.Time:
		*task, n.task = *n.task, task
	case mayDiffer && listed.BatchedFanOut() == nil && n.task.FlavorSet() == task.FlavorSet() && t.retimed.add(t.graph, n):
		*task, n.task, listed.Retimed = *n.task, task, true
	default:
		return false
	}
	task.Inputs, listed.Kind, listed.LikelyFiles = inputs, n.kind, n.filesLikelyToConsume()
	return true
}

// retimedTasks sums up the durations that updateGraphInPlace has changed since the Graph was built.
type retimedTasks struct {
	count int
	// addedTime is the sum of the new durations.
	addedTime int64
	// changeOutsideFanOuts is the sum of the changes in the tasks that are in no fan-out. makespan is that of the Graph with each task on its
	// faster pool, or 0 until it is needed.
	changeOutsideFanOuts, makespan int64
}

// add counts the new durations of a task, and reports whether the plan of g is still good.
func (r *retimedTasks) add(g *Graph, n *taskNode) bool {
	// Only a rebuild notices durations that add up to decades.
	const mostAddedTime = int64(365 * 24 * time.Hour)
	before, after := g.Tasks[n.indexInGraph].Time, n.task.Time
	if r.count, r.addedTime = r.count+1, r.addedTime+max(after[0], after[1]); r.addedTime > mostAddedTime {
		return false
	}
	if g.Nodes[n.indexInGraph].OutermostFanOut() != nil {
		return true
	}
	// A task on its own may be most of the run, so the size of its change counts.
	if r.makespan == 0 {
		r.makespan = makespanOnFasterPools(g.DAG)
	}
	r.changeOutsideFanOuts += max(after[0]-before[0], before[0]-after[0], after[1]-before[1], before[1]-after[1])
	return r.changeOutsideFanOuts <= r.makespan/rebuildsPerRun
}

func makespanOnFasterPools(d *dag.DAG) int64 {
	faster := make([]placement.Pool, len(d.Tasks))
	for i := range d.Tasks {
		if task := &d.Tasks[i]; !task.CanRunOn(placement.A) || (task.CanRunOn(placement.B) && task.Time[placement.B] < task.Time[placement.A]) {
			faster[i] = placement.B
		}
	}
	schedule, _ := d.Graph.Evaluate(faster, [2]int{}) // After an error the makespan is 0, so the Graph is rebuilt.
	return schedule.Makespan
}
