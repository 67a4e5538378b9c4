package placing

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// placeRetimedTasks places each ready task of a large run whose durations have become known since the plan, which had to guess them. The
// task goes where it ends soonest, so that it cannot hold the run up. The next plan may find it a cheaper place.
func (p *Placer) placeRetimedTasks() {
	run := p.run
	if run.AwaitsPlan || !run.Graph.HasRetimedTasks() {
		return
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if node := &run.Graph.Nodes[i]; !node.Retimed || node.Gate != expand.Open || !reviewMayMoveTask(run, i, task) {
			continue
		}
		own, expected, starts := run.FlavorOf(task).ID, run.DurationEstimates().ForTask(i), p.earliestStarts(i)
		endOn := func(flavor pools.FlavorID) time.Time {
			return starts[flavor.Pool()].Add(time.Duration(expected.OnFlavor(flavor).NanosIncludingStartup()))
		}
		best := own
		for flavor := range alternativeFlavors(run, i, task).All() {
			if !run.Flavors.Get(flavor).Spot && endOn(flavor).Before(endOn(best)) {
				best = flavor
			}
		}
		if best != own {
			taskstatus.Place(task, run.Flavors.Get(best))
			task.PoolReason, p.memory.forecastStale = v1alpha1.PoolReasonDrift, true
		}
	}
}
