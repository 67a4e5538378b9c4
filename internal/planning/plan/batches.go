package plan

import (
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// The items of a batch share a pod, and so a flavor, a slot and a start-up. A problem with batches therefore gives the first item of
// each batch the time and the edges of them all. The other items take no time and have no edges. So every planner sees a batch as
// one task, and tasks keep their indexes.

// batches says which tasks of a problem share a pod.
type batches struct {
	// firstOf has, for each task, the first task of its batch. That is the task itself if it has a pod of its own.
	firstOf []int32
	// items is the problem in which each task has its own time, startup included.
	items   *Problem
	startup [2]time.Duration
}

// WithBatches returns the problem in which each task shares a pod with the task that firstOf names for it, which must not come after
// it. The tasks of a batch must have the same flavors. startup is the part of each task's time that a batch spends only once.
func (p Problem) WithBatches(firstOf []int32, startup [2]time.Duration) Problem {
	items := p
	p = p.WithOwnTasks()
	p.batches = &batches{firstOf, &items, startup}
	p.SetTimesOfItems(items.TimeOn, startup)
	p.Edges = p.batches.mergeEdges(items.Edges)
	p.GroupLimits = p.batches.mergeLimits(items.GroupLimits)
	shares := p.batches.tasksThatSharePods()
	p.combineSpreads(shares)
	p.Untried = p.batches.trialsOfSingleItems(items.Untried, shares)
	return p
}

// WithSameBatchesAs returns the problem with the batches of another problem of the same graph.
func (p Problem) WithSameBatchesAs(other *Problem) Problem {
	if other.batches == nil {
		return p
	}
	return p.WithBatches(other.batches.firstOf, other.batches.startup)
}

// FirstOfBatch returns the task that stands for a task's batch. That is the task itself if it shares no pod.
func (p *Problem) FirstOfBatch(task int) int {
	if p.batches == nil {
		return task
	}
	return int(p.batches.firstOf[task])
}

// SetTimesOfItems gives every task a new duration on each of its flavors, and adds those up for each batch. startup is the part of
// each duration that a batch spends only once. The problem must not be shared with another.
func (p *Problem) SetTimesOfItems(timeOn func(task int, flavor pools.FlavorID) int64, startup [2]time.Duration) {
	added := map[int]*pools.PerFlavor[int64]{}
	for task := len(p.Tasks) - 1; task >= 0; task-- {
		first := p.FirstOfBatch(task)
		if first != task && added[first] == nil {
			added[first] = &pools.PerFlavor[int64]{}
		}
		others := added[first]
		p.SetTimes(task, func(flavor pools.FlavorID) int64 {
			switch own := timeOn(task, flavor); {
			case others == nil:
				return own
			case first == task:
				return own + others[flavor]
			default:
				others[flavor] += max(own-int64(startup[flavor.Pool()]), 0)
				return 0
			}
		})
		if first == task {
			delete(added, first)
		}
	}
}

// trialsOfSingleItems allows trials only of items that have a pod of their own. A trial of a whole batch would risk many times as much.
func (b *batches) trialsOfSingleItems(candidates []TrialCandidate, shares []bool) (kept []TrialCandidate) {
	batched := map[string]bool{}
	for _, u := range candidates {
		batched[u.Entry] = batched[u.Entry] || shares[u.Task]
	}
	for _, u := range candidates {
		switch {
		case int(b.firstOf[u.Task]) != u.Task:
			continue
		case shares[u.Task]:
			u.When = 0
		case u.When&OnOneItem != 0 && batched[u.Entry]:
			u.When = Now
		}
		kept = append(kept, u)
	}
	return kept
}

func (b *batches) tasksThatSharePods() []bool {
	shares := make([]bool, len(b.firstOf))
	for task, first := range b.firstOf {
		if int(first) != task {
			shares[task], shares[first] = true, true
		}
	}
	return shares
}

// mergeEdges moves each edge to the first tasks of its batches. Of several edges between two batches, it keeps the longest delays.
func (b *batches) mergeEdges(edges []placement.Edge) (merged []placement.Edge) {
	position := map[[2]int32]int{}
	for _, edge := range edges {
		ends := [2]int32{b.firstOf[edge.From], b.firstOf[edge.To]}
		if at, known := position[ends]; known {
			merged[at].Delay = [2]int64{max(merged[at].Delay[0], edge.Delay[0]), max(merged[at].Delay[1], edge.Delay[1])}
			continue
		}
		position[ends], merged = len(merged), append(merged, placement.Edge{From: int(ends[0]), To: int(ends[1]), Delay: edge.Delay})
	}
	return merged
}

// mergeLimits counts each batch once against a parallelism, since a pod runs one item at a time.
func (b *batches) mergeLimits(limits ParallelismLimits) ParallelismLimits {
	if limits.ItemOf == nil {
		return limits
	}
	limits.ItemOf = slices.Clone(limits.ItemOf)
	shares := b.tasksThatSharePods()
	for task, first := range b.firstOf {
		if int(first) != task {
			limits.ItemOf[task] = 0
		}
	}
	// These edges only guide the solver, and between batches they would have it run one after another.
	limits.Edges = slices.DeleteFunc(slices.Clone(limits.Edges), func(e placement.Edge) bool { return shares[e.From] || shares[e.To] })
	return limits
}

// combineSpreads gives each batch the spread of a sum of independent durations, and offers no batch for a trial.
func (p *Problem) combineSpreads(shares []bool) {
	count := map[int]float64{}
	for task := range shares {
		if shares[task] {
			count[p.FirstOfBatch(task)]++
		}
	}
	p.Noise = slices.Clone(p.Noise)
	for task := range shares {
		if !shares[task] {
			continue
		}
		factor := 0.0
		if items := count[task]; items > 0 {
			factor = 1 / math.Sqrt(items)
		}
		if p.Noise != nil {
			own := p.Noise[task].Spread
			p.Noise[task] = risk.DurationUncertainty{Spread: [2]float64{own[0] * factor, own[1] * factor}}
		}
		if p.HasFlavors() {
			options := slices.Collect(p.OptionsOf(task))
			for i := range options {
				options[i].Spread, options[i].HopedTime = options[i].Spread*factor, 0
			}
			p.SetOptions(task, options)
		}
	}
}

// PutItemsOnFlavorOfBatch completes a placement in which only the first task of each batch has been placed.
func (p *Problem) PutItemsOnFlavorOfBatch(flavors []pools.FlavorID) {
	for task := 0; p.batches != nil && task < len(flavors); task++ {
		if flavor := flavors[p.FirstOfBatch(task)]; p.FlavorsOf(task).Has(flavor) {
			flavors[task] = flavor
		}
	}
}

// scheduleItemsOfBatches gives each item of a batch the batch's flavor, and its own part of the batch's time.
func (p *Plan) scheduleItemsOfBatches() {
	b := p.Problem.batches
	if b == nil {
		return
	}
	if p.Problem.PutItemsOnFlavorOfBatch(p.Flavors); p.Outlook != nil {
		p.Outlook.Flavors = slices.Clone(p.Flavors)
	}
	for task := len(b.firstOf) - 1; task >= 0; task-- {
		if first, flavor := int(b.firstOf[task]), p.Flavors[task]; first != task {
			own := max(b.items.TimeOn(task, flavor)-int64(b.startup[flavor.Pool()]), 0)
			p.Pools[task], p.Start[task], p.Finish[task] = flavor.Pool(), max(p.Finish[first]-own, p.Start[first]), p.Finish[first]
			p.Finish[first] = p.Start[task]
		}
	}
}
