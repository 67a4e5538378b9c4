package decision

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// estimateAndArrivalCache holds results that take long to work out, and that several parts need.
type estimateAndArrivalCache struct {
	version   int
	estimates *estimate.Estimates
	// joins has the InputArrivalTimes of each Join whose parents have all ended. A Join is a graph node with no pod that links many
	// parents to many children.
	joins map[int]InputArrivalTimes
}

func (d *Draft) currentCache() *estimateAndArrivalCache {
	if version := d.Tasks.IndexGeneration(); d.cache.version != version {
		d.cache = estimateAndArrivalCache{version: version, joins: map[int]InputArrivalTimes{}}
	}
	return &d.cache
}

// DurationEstimates returns the expected durations of the graph's tasks.
func (d *Draft) DurationEstimates() *estimate.Estimates {
	cache := d.currentCache()
	if cache.estimates == nil {
		cache.estimates = d.Estimator.EstimatesFor(d.Graph, d.Tasks.Statuses())
	}
	if d.Nodes != nil {
		cache.estimates.Nodes = d.NodeSupply()
	}
	if d.Allocation != nil {
		cache.estimates.SharedLimits = &d.Allocation.Limits
	}
	return cache.estimates
}

// SetGraph replaces the Graph after the spec has been expanded again.
func (d *Draft) SetGraph(graph *expand.Graph) {
	if d.Graph = graph; d.MayScanAllTasks() {
		d.cache.estimates = nil
	}
}

// InputArrivalTimes says when a task's inputs are available.
type InputArrivalTimes struct {
	// ParentsEnded is when the task's last parent ended.
	ParentsEnded time.Time
	// UsableOn is, for each pool, when the last delay of an input from the other pool ends. It is zero if there is none.
	UsableOn [2]time.Time
}

// InputArrivalTimesOf returns the InputArrivalTimes of task i, whose parents must all have ended. A graph node of the kind Join stands for
// the edges between many parents and many children, so the search goes on to the Join's own parents. That gives every edge
// exactly its own delay.
func (d *Draft) InputArrivalTimesOf(i int) (times InputArrivalTimes) {
	for _, edge := range d.Graph.Tasks[i].Inputs {
		parent := d.inputArrivalTimesViaEdge(edge)
		times.ParentsEnded = Later(times.ParentsEnded, parent.ParentsEnded)
		for pool := range times.UsableOn {
			times.UsableOn[pool] = Later(times.UsableOn[pool], parent.UsableOn[pool])
		}
	}
	return times
}

func (d *Draft) inputArrivalTimesViaEdge(edge placement.Edge) (times InputArrivalTimes) {
	switch d.Graph.Nodes[edge.From].Kind {
	case expand.Join:
		joins := d.currentCache().joins
		if _, known := joins[edge.From]; !known {
			joins[edge.From] = d.InputArrivalTimesOf(edge.From)
		}
		return joins[edge.From]
	case expand.Pod, expand.Approval:
		if parent := d.Tasks.Get(edge.From); parent.Phase == v1alpha1.TaskSucceeded {
			times.ParentsEnded = d.FinishTime(&parent)
			if from := dag.PoolOf(parent.Pool); edge.Delay[from] > 0 {
				times.UsableOn[from.Other()] = times.ParentsEnded.Add(time.Duration(edge.Delay[from]))
			}
		}
	}
	return times
}
