package expand

import (
	"maps"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
)

// updateGraphInPlace writes a task whose expressions have just been evaluated into the existing Graph, and reports whether that
// is enough. If not, the Graph must be rebuilt from the tree, and the run planned again.
//
// A plan stays valid when a task is omitted, and good when one of a fan-out's many tasks gets another duration. So a large Graph is
// rebuilt only after a fiftieth of its tasks have changed in those ways.
func (t *taskTree) updateGraphInPlace(n *taskNode, before *evaluatedTask) bool {
	const largeGraph, renewals = 500, 50
	// Only a rebuild notices durations that add up to decades.
	const mostAddedTime = int64(365 * 24 * time.Hour)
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
	mayDiffer, inputs := len(t.omitted)+t.retimed < (len(t.graph.Nodes)-largeGraph)/renewals, task.Inputs
	switch {
	case n.kind == Omitted && mayDiffer:
		planned := *before
		planned.task = new(*before.task)
		t.omitted[n], *task = planned, dag.Task{Name: n.name, Spec: noSpec}
	case n.kind != Pod || n.task.Name != n.name || n.batchKey != listed.BatchKey || n.outputDelay != before.outputDelay || !maps.Equal(n.inputDelays, before.inputDelays):
		return false
	case n.task.Time == task.Time:
		*task, n.task = *n.task, task
	case mayDiffer && listed.OutermostFanOut() != nil && listed.BatchedFanOut() == nil && n.task.FlavorSet() == task.FlavorSet():
		if t.retimed, t.addedTime = t.retimed+1, t.addedTime+max(n.task.Time[0], n.task.Time[1]); t.addedTime > mostAddedTime {
			return false
		}
		*task, n.task, listed.Retimed = *n.task, task, true
	default:
		return false
	}
	task.Inputs, listed.Kind, listed.LikelyFiles = inputs, n.kind, n.filesLikelyToConsume()
	return true
}
