package plan

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// BatchSizer chooses the size of the batches of a fan-out with batch: auto.
//
// Larger batches spend less on starting pods, but run more items in turn and share the slots less evenly. A size is allowed only if its
// worst case ends no later than the best case with no batches. Of the allowed sizes, the fastest is chosen, or the largest if the run
// has time to spare.
type BatchSizer struct {
	// Problem has no batches.
	Problem *Problem
	Startup [2]time.Duration
	// SharedSlots is the most slots that the run can get of each shared pool, or 0.
	SharedSlots [2]int
	// Spare is how much later than with no batches each fan-out may end, for the sake of a lower bill.
	Spare time.Duration
}

// PodCreationInterval is about how often a control plane can create a pod.
const PodCreationInterval = 10 * time.Millisecond

// poolForItems is what one pool offers a fan-out's items. Its times are in nanoseconds, and those of an item leave out the startup.
type poolForItems struct {
	slots                  float64
	startup, mean, longest float64
}

// fanOutModel estimates a fan-out's finish, as if nothing else ran.
type fanOutModel struct {
	items, parallelism float64
	pools              []poolForItems
	// interval is the time between two pods' creations.
	interval float64
}

// SizeFor returns how many of these tasks should share a pod. parallelism is that of their fan-out, or 0. interval is how often a pod
// can be created, or 0 to leave that out.
func (s *BatchSizer) SizeFor(tasks []int32, parallelism int, interval time.Duration) int {
	m := s.modelOf(tasks, parallelism, interval)
	unbatched, best := m.finish(1), 1
	bestFinish := unbatched
	for size := 2; size <= min(len(tasks), dag.MaxBatchItems); size++ {
		finish := m.finish(size)
		if finish+m.imbalance(size, finish) <= unbatched+float64(s.Spare) && (finish <= bestFinish || s.Spare > 0) {
			best, bestFinish = size, finish
		}
	}
	return best
}

func (s *BatchSizer) modelOf(tasks []int32, parallelism int, interval time.Duration) *fanOutModel {
	p, first := s.Problem, int(tasks[0])
	m := &fanOutModel{items: float64(len(tasks)), interval: float64(interval), parallelism: lowestLimit(len(tasks), parallelism, p.Settings.Parallelism)}
	for pool := range placement.Pool(2) {
		flavor := p.FastestFlavorOn(first, pool)
		if p.Tasks[first].Time[pool] == placement.Unavailable {
			continue
		}
		shared := s.SharedSlots[pool]
		if shared > 0 {
			shared = max(shared/max(p.SlotsTakenBy(first, flavor), 1), 1)
		}
		on := poolForItems{slots: lowestLimit(int(m.parallelism), p.Settings.Slots[pool], shared), startup: float64(s.Startup[pool])}
		for _, task := range tasks {
			own := max(float64(p.Tasks[task].Time[pool])-on.startup, 0)
			on.mean, on.longest = on.mean+own/m.items, max(on.longest, own*(1+2*p.spreadOn(int(task), flavor)))
		}
		m.pools = append(m.pools, on)
	}
	return m
}

func (p *Problem) spreadOn(task int, flavor pools.FlavorID) float64 {
	if p.HasFlavors() || p.Noise == nil {
		return p.optionOn(task, flavor).Spread
	}
	return p.Noise[task].Spread[flavor.Pool()]
}

// lowestLimit returns the lowest of the limits that are not 0.
func lowestLimit(limits ...int) float64 {
	return float64(slices.Min(slices.DeleteFunc(limits, func(limit int) bool { return limit == 0 })))
}

func (on *poolForItems) timeOfBatch(size int) float64 {
	return max(on.startup+float64(size)*on.mean, 1)
}

// finish returns when the last pod ends, with batches of this size.
func (m *fanOutModel) finish(size int) float64 {
	pods := math.Ceil(m.items / float64(size))
	slices.SortFunc(m.pools, func(a, b poolForItems) int { return cmp.Compare(a.timeOfBatch(size), b.timeOfBatch(size)) })
	fastest := &m.pools[0]
	onFastestAlone := math.Ceil(pods/fastest.slots) * fastest.timeOfBatch(size)
	// The bisection counts in steps, since the times may be beyond an int.
	const steps = 1 << 30
	step := sort.Search(steps, func(step int) bool {
		done, free := 0.0, m.parallelism
		for _, on := range m.pools {
			done, free = done+min(on.slots, free)*math.Floor(onFastestAlone*float64(step)/steps/on.timeOfBatch(size)), max(free-on.slots, 0)
		}
		return done >= pods
	})
	return max(onFastestAlone*float64(step)/steps, pods*m.interval+fastest.timeOfBatch(size))
}

// imbalance returns how much later a fan-out can end because its last batch starts late, as when other tasks take slots or items take
// longer than expected.
func (m *fanOutModel) imbalance(size int, finish float64) (worst float64) {
	for _, on := range m.pools {
		if on.timeOfBatch(size) <= finish {
			worst = max(worst, float64(size-1)*on.longest)
		}
	}
	return worst
}

// TimeToSpare returns how much later than its fastest finish the run may end, by its targetMakespan or its maxSlowdown. It is 0 if tasks
// may wait for slots, since the longest path then says too little.
func (p *Problem) TimeToSpare() time.Duration {
	s := &p.Settings
	if s.Slots != [2]int{} || p.LimitsParallelism() || (s.TargetMakespan == 0 && s.MaxSlowdown == 0) {
		return 0
	}
	durations, before, _ := newPlacementSimulator(p).minDurationsAndPaths()
	var longest, boot time.Duration
	for task := range durations {
		longest = max(longest, time.Duration(before[task]+durations[task]))
	}
	for f := range s.Flavors.All() {
		boot = max(boot, s.Scaling[f.ID].BootTime)
	}
	return max(s.TargetMakespan-longest-boot, time.Duration(s.MaxSlowdown*float64(longest)), 0)
}
