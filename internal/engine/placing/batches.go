package placing

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

// firstOfBatch returns the task that stands for the batch of task i in the joint plan of all Workflows.
func (p *Placer) firstOfBatch(i int) int {
	if !p.run.Graph.HasBatches {
		return i
	}
	return p.wholeRunProblem().FirstOfBatch(i)
}

// resizeAutoBatches has the run planned again if the items that have just ended show that a fan-out with batch: auto was sized for quite
// another duration, as it is in its first run.
func (p *Placer) resizeAutoBatches() {
	const factor = 2
	run, checked := p.run, map[*expand.FanOut]bool{}
	if !run.Graph.HasBatches {
		return
	}
	for _, ended := range run.Ended {
		i, listed := run.Graph.Index(ended.Task)
		if !listed {
			continue
		}
		fanOut := run.Graph.Nodes[i].BatchedFanOut()
		if fanOut == nil || fanOut.Batch != expand.AutoBatch || checked[fanOut] {
			continue
		}
		checked[fanOut] = true
		for last := run.Graph.EndOfFanOut(i) - 1; last >= 0 && run.Graph.Nodes[last].Item != nil && run.Graph.Nodes[last].Item.FanOut == fanOut; last-- {
			if task := &run.Tasks.Statuses()[last]; task.Phase == v1alpha1.TaskWaiting && task.PlannedDuration != "" {
				on := new(run.DurationEstimates().ForTask(last)).OnFlavor(run.FlavorOf(task).ID)
				if planned, expected := int64(task.PlannedDuration.Parse()), on.NanosIncludingStartup(); expected*factor < planned || expected > factor*planned {
					p.ReplanSoon()
				}
				break
			}
		}
	}
}
