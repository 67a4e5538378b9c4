package plan

import (
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
)

// A plan has a task on spot as if its node were never lost. Two rules allow for a loss. The task's expected cost includes the work
// that it would have to do again. And in a run with a target, a task uses spot only if it could lose its node at the last moment,
// and the run could still end in time on the fastest on-demand flavors.

// SpotLosses is what a run has seen of spot nodes, of all flavors together.
type SpotLosses struct {
	// Count is how many attempts have lost their node, and Time is how long all attempts have run on spot.
	Count int
	Time  time.Duration
}

// perNanosecond estimates the rate at which a task loses its spot node. Before a run has seen any, it assumes one loss in usualLife.
func (l SpotLosses) perNanosecond() float64 {
	const usualLife = 8 * time.Hour
	return float64(l.Count+1) / float64(l.Time+usualLife)
}

// UnsavedIntervals is how many checkpoint intervals of work a lost attempt is assumed to lose: one since the last checkpoint was begun,
// and one for a checkpoint that was still being stored.
const UnsavedIntervals = 2

func (p *Problem) isSpot(flavor pools.FlavorID) bool { return p.Settings.Flavors.Get(flavor).Spot }

func (p *Problem) spotFlavors() pools.FlavorSet {
	return p.Settings.Flavors.Where(func(f *pools.Flavor) bool { return f.Spot })
}

func (p *Problem) anySpotOption() bool {
	spot := p.spotFlavors()
	for task := 0; task < len(p.Tasks) && spot != 0; task++ {
		if p.FlavorsOf(task)&spot != 0 {
			return true
		}
	}
	return false
}

// expectedCostOf returns an option's price, plus what the loss of a spot node should add to it.
func (p *Problem) expectedCostOf(o Option) float64 {
	price, flavor := p.priceOf(o), p.Settings.Flavors.Get(o.Flavor)
	if !flavor.Spot || o.Time == 0 {
		return price
	}
	rate := p.SpotLosses.perNanosecond()
	if o.CheckpointInterval > 0 && o.CheckpointInterval < o.Time {
		losses := rate * float64(o.CheckpointInterval)
		return price * math.Expm1(min(losses, 50)) / losses
	}
	// An attempt that is lost has been paid for up to then, and the task is assumed to run on demand after it.
	losses := rate * float64(o.Time)
	lost := -math.Expm1(-losses)
	o.Flavor = flavor.OnDemand
	return price*lost/losses + lost*p.priceOf(o)
}

func (p *Problem) expectedCostOfSpotLosses(flavors []pools.FlavorID) (extra float64) {
	for task := 0; task < len(flavors) && p.HasFlavors(); task++ {
		if p.isSpot(flavors[task]) {
			o := p.optionOn(task, flavors[task])
			extra += p.expectedCostOf(o) - p.priceOf(o)
		}
	}
	return extra
}

func (p *Problem) hasTimeTarget() bool {
	return p.Settings.TargetMakespan > 0 || p.Settings.MaxSlowdown > 0
}

// spotRecoveryTime returns how long a task needs to finish on demand, if it loses its spot node at the very end of an attempt.
func (p *Problem) spotRecoveryTime(task int, spot Option) int64 {
	// A lost node may take minutes to be noticed. A run that takes only minutes itself could then never use spot.
	const longestNotice, noticesPerTarget = 3 * time.Minute, 20
	onDemand := p.optionOn(task, p.FastestFlavorOn(task, spot.Flavor.Pool()))
	again := float64(onDemand.Time) * (1 + 2*onDemand.Spread)
	if spot.CheckpointInterval > 0 {
		again = again*min(float64(UnsavedIntervals*spot.CheckpointInterval)/float64(max(spot.Time, 1)), 1) + float64(p.Settings.Startup[spot.Flavor.Pool()])
	}
	notice := longestNotice
	if p.Settings.TargetMakespan > 0 {
		notice = min(notice, (p.Settings.TargetMakespan+p.elapsed)/noticesPerTarget)
	}
	return int64(min(again+2*spot.Spread*float64(spot.Time), noDeadline/2)) + int64(notice+stopOverhead+p.Nodes[onDemand.Flavor].BootTime)
}

// latestSafeFinishes returns the latest time at which each task can end, so that the tasks after it can meet the target on the fastest
// on-demand flavors of their pools. In a run with no target, any time will do. While a duration is unknown, no time is safe.
func (s *placementSimulator) latestSafeFinishes(flavors []pools.FlavorID, target int64) []int64 {
	if !s.hasTimeTarget() {
		return slices.Repeat([]int64{noDeadline}, len(flavors))
	}
	if s.anyTaskNeverMeasured() {
		return make([]int64, len(flavors))
	}
	return s.latestFinishes(s.FastestFlavors(pools.EachPool(flavors)), target)
}

// anyTaskNeverMeasured reports whether a task that has not ended has only guesses for its duration.
func (p *Problem) anyTaskNeverMeasured() bool {
	return slices.ContainsFunc(p.Unmeasured, func(task int) bool {
		for o := range p.OptionsOf(task) {
			if !o.Guess || o.Time == 0 {
				return false
			}
		}
		return true
	})
}

// latestFinishes returns the latest time at which each task of a placement can end, so that all tasks end by finish. It allows for the
// spread of their durations, and for the boot of a node wherever the flavor changes.
func (s *placementSimulator) latestFinishes(flavors []pools.FlavorID, finish int64) []int64 {
	latest := slices.Repeat([]int64{finish}, len(flavors))
	for _, task := range slices.Backward(s.topologicalOrder()) {
		for _, e := range s.edgesFrom(task) {
			child, supply := s.optionOn(e.To, flavors[e.To]), &s.Nodes[flavors[e.To]]
			start := latest[e.To] - int64(float64(child.Time)*(1+child.Spread))
			if !supply.StartAhead && flavors[e.To] != flavors[task] {
				start -= int64(supply.BootTime)
			}
			latest[task] = min(latest[task], start-delayOf(e, flavors))
		}
	}
	return latest
}

// tasksCompete reports whether a task may have to wait for others, however many nodes the run starts.
func (p *Problem) tasksCompete() bool {
	return p.Settings.Slots != [2]int{} || p.LimitsParallelism() || p.SharedSlots != pools.PerFlavor[int]{}
}

// withoutRiskySpot returns a schedule's placement with each task on demand that could make the run miss its target on spot.
// It keeps spot if the run is sure to be late without it, and ends sooner with it.
func (s *placementSimulator) withoutRiskySpot(schedule *PricedSchedule, rank []int64, target int64) (safe []pools.FlavorID, changed bool) {
	if !s.HasFlavors() || !s.hasTimeTarget() || !slices.ContainsFunc(schedule.Flavors, s.isSpot) {
		return schedule.Flavors, false
	}
	safe, slack := slices.Clone(schedule.Flavors), int64(noDeadline)
	if s.tasksCompete() {
		onDemand := schedule.Makespan
		if s.spotHasOwnSlots() {
			onDemand = s.makespanIfSpotIsLost(s.Problem, safe, rank)
		}
		if slack = target - onDemand; slack < 0 && schedule.Makespan < onDemand {
			return schedule.Flavors, false
		}
	}
	latest := s.latestSafeFinishes(safe, target)
	for task, flavor := range schedule.Flavors {
		if !s.isSpot(flavor) || s.Tasks[task].Started {
			continue
		}
		if o := s.optionOn(task, flavor); schedule.Finish[task]+s.spotRecoveryTime(task, o) > latest[task] || s.delayIfSpotIsLost(task, o) > slack {
			safe[task] = s.OnDemandFlavorFor(task, flavor)
			changed = changed || safe[task] != flavor
		}
	}
	return safe, changed
}

// spotHasOwnSlots reports whether tasks queue differently on some spot flavor than on its on-demand flavor.
func (p *Problem) spotHasOwnSlots() bool {
	flavors := p.Settings.Flavors
	return flavors.Where(func(f *pools.Flavor) bool { return f.SlotsOf != flavors.Get(f.OnDemand).SlotsOf }) != 0
}

// delayIfSpotIsLost returns how much longer a task takes than on demand, if it loses its spot node at the very end of an attempt.
func (p *Problem) delayIfSpotIsLost(task int, spot Option) int64 {
	return spot.Time + p.spotRecoveryTime(task, spot) - p.TimeOn(task, p.FastestFlavorOn(task, spot.Flavor.Pool()))
}

// OnDemandFlavorFor returns the flavor that a task takes in place of a spot flavor. That is the spot flavor itself if the task has no
// other on that pool.
func (p *Problem) OnDemandFlavorFor(task int, flavor pools.FlavorID) pools.FlavorID {
	return p.NearestUsableFlavor(task, p.Settings.Flavors.Get(flavor).OnDemand)
}

// SpotDeadline says how long a task can wait for a spot node. Its times count from the problem's time 0.
type SpotDeadline struct {
	// Safe is the latest start after which a loss of the node could make the run miss its target.
	Safe int64
	// Cheap is the latest start after which the run would need faster flavors than it has planned, even with no loss.
	Cheap int64
}

// SpotDeadlines returns the SpotDeadline of each task that a placement has on spot, in a problem with a TargetMakespan. whole is the
// problem of the whole run, and rank orders the tasks for slots.
func (p *Problem) SpotDeadlines(whole *Problem, flavors []pools.FlavorID, rank []int64) map[int]SpotDeadline {
	s, target := newPlacementSimulator(p), int64(p.Settings.TargetMakespan)
	safe, cheap, deadlines := s.latestSafeFinishes(flavors, target), s.latestFinishes(flavors, target), map[int]SpotDeadline{}
	slack, needsSpot := int64(noDeadline), false
	if p.tasksCompete() {
		onDemand := p.makespanIfSpotIsLost(whole, flavors, rank)
		slack, needsSpot = target-onDemand, onDemand > target && p.spotHasOwnSlots() && Forecast(*p, flavors, rank).Makespan < onDemand
	}
	for task, flavor := range flavors {
		if !p.isSpot(flavor) {
			continue
		}
		if needsSpot {
			deadlines[task] = SpotDeadline{Safe: noDeadline / 2}
			continue
		}
		o := p.optionOn(task, flavor)
		deadlines[task] = SpotDeadline{
			Safe:  min(safe[task]-o.Time-p.spotRecoveryTime(task, o), slack-p.delayIfSpotIsLost(task, o)),
			Cheap: cheap[task] - o.Time - int64(stopOverhead+p.Nodes[p.OnDemandFlavorFor(task, flavor)].BootTime),
		}
	}
	return deadlines
}

// makespanIfSpotIsLost returns how long the rest of a run would take if all its spot nodes were lost now, and none came back.
func (p *Problem) makespanIfSpotIsLost(whole *Problem, flavors []pools.FlavorID, rank []int64) int64 {
	lost, onDemand := p.WithOwnTasks(), slices.Clone(flavors)
	lost.NodeLimit = NodeLimit{}
	for task, flavor := range flavors {
		switch {
		case !p.isSpot(flavor):
		case p.Tasks[task].Started:
			lost.Tasks[task], lost.options[task] = whole.Tasks[task], whole.options[task]
			onDemand[task] = whole.OnDemandFlavorFor(task, flavor)
		default:
			onDemand[task] = p.OnDemandFlavorFor(task, flavor)
		}
	}
	return Forecast(lost, onDemand, rank).Makespan
}
