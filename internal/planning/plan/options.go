package plan

import (
	"cmp"
	"iter"
	"slices"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// A placement gives each task a flavor, and with it a pool. Without flavors in the cluster, each pool is its own single flavor.

// Option is a flavor that a task can run on.
type Option struct {
	Flavor pools.FlavorID
	// Time is the task's duration there in nanoseconds, startup included.
	Time int64
	// Width is how many of the flavor's slots the task takes.
	Width int
	// Spread is the standard deviation of Time, as a share of it.
	Spread float64
	// Guess is true if nobody has measured or typed Time. Unknown is true if only a trial may put the task on the flavor.
	Guess, Unknown bool
	// HopedTime is the least time that an untried flavor may well turn out to take, or 0 if it is not worth a trial.
	HopedTime int64
	// CheckpointInterval is how often the task stores its progress, in nanoseconds, or 0 if it does not.
	CheckpointInterval int64
}

// HasFlavors reports whether the tasks choose among flavors, and not only between the two pools.
func (p *Problem) HasFlavors() bool { return p.options != nil }

func typedOptionsOf(task *dag.Task) (options []Option) {
	for f := range task.Flavors() {
		options = append(options, Option{Flavor: f.ID, Time: f.Time, Width: task.Width(f.ID), CheckpointInterval: int64(task.CheckpointInterval())})
	}
	return options
}

// SetOptions replaces a task's options, in a problem that has flavors and is not shared with another. It takes over the list.
func (p *Problem) SetOptions(task int, options []Option) {
	fastest := [2]int64{placement.Unavailable, placement.Unavailable}
	for _, o := range options {
		if pool := o.Flavor.Pool(); fastest[pool] == placement.Unavailable || o.Time < fastest[pool] {
			fastest[pool] = o.Time
		}
	}
	for i := range options {
		options[i].Time -= fastest[options[i].Flavor.Pool()]
	}
	// The items of a large fan-out share one list.
	if task > 0 && slices.Equal(options, p.options[task-1]) {
		options = p.options[task-1]
	}
	p.Tasks[task].Time, p.options[task] = fastest, options
}

// SetTimes gives a task a new duration on each of its flavors. The problem must not be shared with another.
func (p *Problem) SetTimes(task int, timeOn func(pools.FlavorID) int64) {
	if !p.HasFlavors() {
		for pool := range placement.Pool(2) {
			if time := &p.Tasks[task].Time[pool]; *time != placement.Unavailable {
				*time = timeOn(pools.DefaultFlavor(pool))
			}
		}
		return
	}
	options := slices.Collect(p.OptionsOf(task))
	for i := range options {
		options[i].Time = timeOn(options[i].Flavor)
	}
	p.SetOptions(task, options)
}

// WithOwnTasks returns a copy of the problem whose tasks and options can be changed.
func (p *Problem) WithOwnTasks() Problem {
	own := *p
	own.Tasks, own.options = slices.Clone(p.Tasks), slices.Clone(p.options)
	return own
}

func (p *Problem) storedOptions(task int) []Option {
	if task >= len(p.options) {
		return nil
	}
	return p.options[task]
}

// OptionsOf yields the flavors that a task can run on, lowest ID first.
func (p *Problem) OptionsOf(task int) iter.Seq[Option] {
	return func(yield func(Option) bool) {
		times, stored := p.Tasks[task].Time, p.storedOptions(task)
		for _, o := range stored {
			if fastest := times[o.Flavor.Pool()]; fastest != placement.Unavailable {
				if o.Time += fastest; !yield(o) {
					return
				}
			}
		}
		for flavor := pools.FlavorID(0); flavor.IsDefault() && stored == nil; flavor++ {
			if times[flavor] != placement.Unavailable && !yield(Option{Flavor: flavor, Time: times[flavor], Width: p.SlotsTakenBy(task, flavor)}) {
				return
			}
		}
	}
}

// FlavorsOf returns the flavors that a task can run on.
func (p *Problem) FlavorsOf(task int) (set pools.FlavorSet) {
	for o := range p.OptionsOf(task) {
		set |= pools.SetOf(o.Flavor)
	}
	return set
}

// HasChoice reports whether a task can run on more than one flavor.
func (p *Problem) HasChoice(task int) bool {
	set := p.FlavorsOf(task)
	return set&(set-1) != 0
}

// optionOn returns a task's option on a flavor. For a flavor that the task does not have, the time is that of the flavor's pool.
func (p *Problem) optionOn(task int, flavor pools.FlavorID) Option {
	for o := range p.OptionsOf(task) {
		if o.Flavor == flavor {
			return o
		}
	}
	return Option{Flavor: flavor, Time: p.Tasks[task].Time[flavor.Pool()], Width: 1}
}

// TimeOn returns a task's duration on a flavor, or placement.Unavailable if it cannot run on the flavor's pool.
func (p *Problem) TimeOn(task int, flavor pools.FlavorID) int64 {
	if p.options == nil {
		return p.Tasks[task].Time[flavor.Pool()]
	}
	return p.optionOn(task, flavor).Time
}

// SlotsTakenBy returns how many slots a task takes of a node, or of a flavor's shared slots.
func (p *Problem) SlotsTakenBy(task int, flavor pools.FlavorID) int {
	for _, o := range p.storedOptions(task) {
		if o.Flavor == flavor {
			return o.Width
		}
	}
	if flavor.Pool() == placement.A || task >= len(p.gpus) {
		return 1
	}
	return p.gpus[task]
}

// Avoid takes some flavors from a task, unless it has no other. The problem must not be shared with another.
func (p *Problem) Avoid(task int, avoided pools.FlavorSet) {
	switch own := p.FlavorsOf(task); {
	case own&avoided == 0 || own&^avoided == 0:
	case p.storedOptions(task) != nil:
		p.SetOptions(task, slices.DeleteFunc(slices.Collect(p.OptionsOf(task)), func(o Option) bool { return avoided.Has(o.Flavor) }))
	case avoided.Has(pools.DefaultFlavor(placement.A)):
		p.Tasks[task].Time[placement.A] = placement.Unavailable
	default:
		p.Tasks[task].Time[placement.B] = placement.Unavailable
	}
}

// Tie leaves a task only one flavor, on which it takes the given time. The problem must not be shared with another.
func (p *Problem) Tie(task int, flavor pools.FlavorID, time int64) {
	o := p.optionOn(task, flavor)
	if o.Time, o.Unknown = time, false; task < len(p.options) {
		p.SetOptions(task, []Option{o})
		return
	}
	p.Tasks[task].Time[flavor.Pool()], p.Tasks[task].Time[flavor.Pool().Other()] = time, placement.Unavailable
}

// tiedTo returns the problem in which each task has only its flavor in a placement, so that code that knows only pools sees the
// placement's times and spreads.
func (p *Problem) tiedTo(flavors []pools.FlavorID) *Problem {
	if !p.HasFlavors() {
		return p
	}
	tied := p.WithOwnTasks()
	tied.Noise = slices.Clone(p.Noise)
	for task, flavor := range flavors {
		o := p.optionOn(task, flavor)
		if tied.Tie(task, flavor, max(o.Time, 0)); tied.Noise != nil {
			tied.Noise[task].Spread[flavor.Pool()] = o.Spread
		}
	}
	return &tied
}

// FastestFlavorOn returns a task's fastest flavor of a pool. It prefers a flavor that is not spot, and of equally fast ones the
// cheapest.
func (p *Problem) FastestFlavorOn(task int, pool placement.Pool) pools.FlavorID {
	return p.bestFlavorOn(task, pool, func(a, b Option) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(p.priceOf(a), p.priceOf(b)))
	})
}

// usualFlavorOn returns the flavor of a pool that a rule of thumb gives a task: the pool's default flavor if the task's time there is
// known, and otherwise the first flavor on which it is.
func (p *Problem) usualFlavorOn(task int, pool placement.Pool) pools.FlavorID {
	return p.bestFlavorOn(task, pool, func(a, b Option) int { return falseFirst(a.Guess, b.Guess) })
}

func (p *Problem) bestFlavorOn(task int, pool placement.Pool, compare func(a, b Option) int) pools.FlavorID {
	best, found := Option{Flavor: pools.DefaultFlavor(pool)}, false
	if p.options == nil {
		return best.Flavor
	}
	for o := range p.OptionsOf(task) {
		if o.Flavor.Pool() == pool && (!found || cmp.Or(falseFirst(p.isSpot(o.Flavor), p.isSpot(best.Flavor)), compare(o, best)) < 0) {
			best, found = o, true
		}
	}
	return best.Flavor
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// FastestFlavors returns the placement that has each task on the fastest flavor of its pool.
func (p *Problem) FastestFlavors(onPools []placement.Pool) []pools.FlavorID {
	flavors := make([]pools.FlavorID, len(onPools))
	for task, pool := range onPools {
		flavors[task] = p.FastestFlavorOn(task, pool)
	}
	return flavors
}

// NearestUsableFlavor returns the given flavor if a task can run on it. Otherwise it returns the task's fastest flavor of the same pool,
// or else of the other pool.
func (p *Problem) NearestUsableFlavor(task int, flavor pools.FlavorID) pools.FlavorID {
	switch pool := flavor.Pool(); {
	case p.FlavorsOf(task).Has(flavor):
		return flavor
	case p.Tasks[task].Time[pool] == placement.Unavailable:
		return p.FastestFlavorOn(task, pool.Other())
	default:
		return p.FastestFlavorOn(task, pool)
	}
}
