package estimate

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// With flavors, each of a task's flavors is compared with the one on which the task is known best, in the same way as one pool is
// compared with the other. A spot flavor takes the estimate of the flavor that it is spotOf.

// noFlavor is the other side of the pair for a task that has only one flavor.
const noFlavor = pools.FlavorID(math.MaxUint8)

func (t *TaskEstimates) pair() flavorPair { return flavorPair{t.On[0].Flavor, t.On[1].Flavor} }

func (t *TaskEstimates) all() []Estimate {
	if t.Flavors != nil {
		return t.Flavors
	}
	return t.On[:]
}

// OnFlavor returns the estimate for a flavor. Its Source is None if the task cannot run there.
func (t *TaskEstimates) OnFlavor(flavor pools.FlavorID) *Estimate {
	for i, on := range t.all() {
		if on.Flavor == flavor {
			return &t.all()[i]
		}
	}
	return &Estimate{Flavor: flavor, Startup: t.On[flavor.Pool()].Startup}
}

// Alternative returns the estimate for the flavor that a task takes if it must leave one: its fastest other flavor, preferring those on
// which its duration is known and it has not failed. The Source is None if the task has no other flavor outside the avoided ones.
func (t *TaskEstimates) Alternative(leaving pools.FlavorID, avoided pools.FlavorSet) *Estimate {
	best := &Estimate{}
	for i := range t.all() {
		if on := &t.all()[i]; on.Source != None && on.Flavor != leaving && !avoided.Has(on.Flavor) && (best.Source == None || on.compare(best) < 0) {
			best = on
		}
	}
	return best
}

// compare orders the estimates of one task, with the one that is safest to rely on first.
func (e *Estimate) compare(other *Estimate) int {
	doubt := func(on *Estimate) int { return slices.Index([]bool{!on.Avoid && !on.IsGuess(), !on.Avoid, true}, true) }
	return cmp.Or(doubt(e)-doubt(other), cmp.Compare(e.Duration, other.Duration))
}

// flavorOfSample returns the on-demand flavor that a sample is of. known is false if the cluster no longer has that flavor.
func flavorOfSample(flavors pools.Flavors, stored history.PoolFlavor) (_ pools.FlavorID, known bool) {
	if stored.Name == "" {
		return pools.DefaultFlavor(stored.Pool), true
	}
	if f := flavors.Named(stored.Name); f != nil {
		return f.OnDemand, true
	}
	return 0, false
}

// measuredFlavors says on which flavors a task has samples.
type measuredFlavors struct {
	samples pools.PerFlavor[int32]
	byItem  map[string]pools.FlavorSet
}

func (t *taskMeasurements) flavorsMeasured(flavors pools.Flavors) *measuredFlavors {
	if t.measuredOn != nil {
		return t.measuredOn
	}
	t.measuredOn = &measuredFlavors{byItem: map[string]pools.FlavorSet{}}
	for pool, samples := range [2][]v1alpha1.Sample{t.current.A, t.current.B} {
		for _, s := range samples {
			if id, known := flavorOfSample(flavors, history.PoolFlavor{Pool: placement.Pool(pool), Name: s.Flavor}); known {
				t.measuredOn.samples[id]++
				t.measuredOn.byItem[s.Item] |= pools.SetOf(id)
			}
		}
	}
	return t.measuredOn
}

// onDemandFlavorsOf returns the flavors on which task i has a duration of its own, lowest ID first.
func (e *Estimates) onDemandFlavorsOf(i int) (own []pools.FlavorID) {
	all := e.graph.Tasks[i].FlavorSet()
	for id := range all.All() {
		if onDemand := e.graph.Flavors.Get(id).OnDemand; onDemand == id || !all.Has(onDemand) {
			own = append(own, id)
		}
	}
	return own
}

// bestKnownFirst sorts a task's flavors by how much is known of the task on each.
func (e *Estimates) bestKnownFirst(i int, flavors []pools.FlavorID) []pools.FlavorID {
	measured, learned := e.measurementsOfTask(e.graph.Nodes[i].Entry).flavorsMeasured(e.graph.Flavors), e.graph.Tasks[i].LearnedFlavors()
	ofItem := measured.byItem[e.variantOf(i).Item]
	kind := func(id pools.FlavorID) int {
		return slices.Index([]bool{ofItem.Has(id), measured.samples[id] > 0, !learned.Has(id), true}, true)
	}
	return slices.SortedStableFunc(slices.Values(flavors), func(a, b pools.FlavorID) int {
		return cmp.Or(kind(a)-kind(b), cmp.Compare(measured.samples[b], measured.samples[a]))
	})
}

// flavorTrial is what a trial of a task on one flavor may show.
type flavorTrial struct {
	plan.TrialCandidate
	// hoped is the least duration that the task may well turn out to have there.
	hoped time.Duration
}

// forTaskWithFlavors returns the estimates of task i in a cluster that has flavors. With wantTrials, it also returns an entry for
// each flavor on which the task's duration is unknown or in doubt.
func (e *Estimates) forTaskWithFlavors(i int, wantTrials bool) (t TaskEstimates, trials []flavorTrial) {
	own := e.onDemandFlavorsOf(i)
	known := append(e.bestKnownFirst(i, own), noFlavor)
	for _, id := range own {
		against := known[0]
		if against == id {
			against = known[1]
		}
		pair := e.forPair(i, flavorPair{against, id})
		if id == known[0] {
			t.Size, t.UsualSize = pair.Size, pair.UsualSize
		}
		on, evidence := pair.On[1], speedEvidence{}
		if on.Source == OtherPool {
			evidence = e.speedEvidenceFor(i, &pair)
			on.Source, on.From, on.SimilarTasks, on.Duration = OtherFlavor, against, evidence.tasks, max(scaleDuration(pair.On[0].Duration, evidence.usual), on.AtLeast)
		}
		t.Flavors = append(t.Flavors, on)
		if wantTrials && against != noFlavor {
			trials = e.appendFlavorTrial(trials, i, &pair, evidence)
		}
	}
	t.completeFlavors(e.graph.Flavors, e.graph.Tasks[i].FlavorSet())
	for n := range trials {
		e.refineFlavorTrial(&trials[n], i, &t)
	}
	return t, trials
}

// completeFlavors adds the estimates for the spot flavors among those usable, and sets the estimate for each pool.
func (t *TaskEstimates) completeFlavors(flavors pools.Flavors, usable pools.FlavorSet) {
	for pool := range placement.Pool(2) {
		t.On[pool] = *t.Alternative(noFlavor, pools.FlavorsOf(pool.Other()))
	}
	for id := range usable.All() {
		if t.OnFlavor(id).Source == None {
			spot := *t.OnFlavor(flavors.Get(id).OnDemand)
			spot.Flavor = id
			t.Flavors = append(t.Flavors, spot)
		}
	}
	slices.SortFunc(t.Flavors, func(a, b Estimate) int { return cmp.Compare(a.Flavor, b.Flavor) })
}

// appendFlavorTrial adds the trial of task i on the second flavor of a pair, if there is anything to find out.
func (e *Estimates) appendFlavorTrial(trials []flavorTrial, i int, pair *TaskEstimates, evidence speedEvidence) []flavorTrial {
	// A doubtful estimate is worth a trial if it would be chosen were it this much lower.
	const benefitOfDoubt = 0.8
	on := &pair.On[1]
	when, wanted := e.trialCondition(i, pair, 1)
	if (!wanted && !on.Avoid) || on.Source == Typed && !on.Avoid {
		return trials
	}
	trial := flavorTrial{TrialCandidate: e.newUntriedPool(i, pair, 1, when), hoped: time.Duration(benefitOfDoubt * float64(on.Duration))}
	if trial.Unknown = on.Source == OtherPool || on.Avoid; on.IsGuess() {
		trial.hoped = max(scaleDuration(pair.On[0].Duration, e.hopedRatio(i, pair.pair(), evidence)), on.AtLeast)
	}
	// The plan makes only the trials that could change it, so those need not wait for a run with slack. A flavor that a stopped trial
	// has shown to be no faster may still be cheaper.
	if when&(plan.InSlack|plan.IfCheaper) != 0 || (when == plan.InFullSlack && e.priceRatio(i, pair.pair()) < 1 && e.mayStopAnotherTrial(i, pair.pair())) {
		trial.When = plan.Now
	}

	return append(trials, trial)
}

// refineFlavorTrial corrects a trial by what is known of all the task's flavors together.
func (e *Estimates) refineFlavorTrial(trial *flavorTrial, i int, t *TaskEstimates) {
	const cheaperMayGain = 0.9
	known := t.Alternative(trial.Flavor, 0)
	if trial.MinTime = int64(t.MinTrialTime(trial.Flavor)); !known.IsGuess() {
		trial.KnownTime = int64(max(known.Duration, 1))
		// A trial's time limit follows the task's fastest flavor, which need not be the one that it was compared with.
		if float64(t.OnFlavor(trial.Flavor).AtLeast) >= stoppedTrialTolerance*float64(plan.TrialTimeLimit(known.Duration)) {
			trial.When = 0
		}
	}

	// Each known flavor of the pool is a point, with its price in units of the trial's.
	type point struct{ price, time float64 }
	var points []point
	for _, on := range t.Flavors {
		if !on.IsGuess() && on.Flavor != trial.Flavor && on.Flavor.Pool() == trial.Flavor.Pool() && !e.graph.Flavors.Get(on.Flavor).Spot {
			points = append(points, point{e.priceRatio(i, flavorPair{trial.Flavor, on.Flavor}), float64(on.Duration)})
		}
	}
	for _, p := range points {
		gainsLessThanItCosts := func(dearer point) bool { return dearer.price > p.price && dearer.price*dearer.time > p.price*p.time }
		switch {
		// A machine is rarely much faster than a dearer one.
		case p.price > 1:
			trial.hoped = max(trial.hoped, time.Duration(cheaperMayGain*p.time))
		// Once paying more has not paid for a task, it is not hoped to pay on another machine.
		case slices.ContainsFunc(points, gainsLessThanItCosts):
			trial.hoped = max(trial.hoped, time.Duration(p.price*p.time/cheaperMayGain))
		}
	}
	// A cheaper flavor is worth trying even if it is slower, so its trial needs time for more than the hoped duration.
	if on := t.OnFlavor(trial.Flavor); trial.KnownTime > 0 && on.SimilarTasks == 0 {
		trial.MinTime = max(trial.MinTime, int64(on.Startup+min(trial.hoped*6/5, plan.TrialTimeLimit(known.Duration))))
	}
}

func (e *Estimates) mayStopAnotherTrial(i int, pair flavorPair) bool {
	return len(e.measurementsOfPair(i, pair).setbacks[1].Stopped) < maxStoppedTrials
}

// setOptions gives task i of a problem its estimated durations, none longer than longest, and adds its trials. candidates counts the
// tasks that have trials, by their name in the history. It reports whether any of the durations has a spread.
func (e *Estimates) setOptions(p *plan.Problem, i int, longest int64, candidates map[string]int) (noisy bool) {
	// Only one item of a fan-out is tried on a flavor, so a few are enough to choose from.
	const mostCandidates = 32
	t, trials := e.forTaskWithFlavors(i, e.graph.Learns)
	task, options := &e.graph.Tasks[i], make([]plan.Option, len(t.Flavors))
	for n, on := range t.Flavors {
		onDemand, o := e.graph.Flavors.Get(on.Flavor).OnDemand, &options[n]
		*o = plan.Option{
			Flavor: on.Flavor, Time: min(on.NanosIncludingStartup(), max(longest, task.Time[on.Flavor.Pool()])), Width: task.Width(on.Flavor),
			Spread: on.SpreadIncludingStartup(), Guess: on.IsGuess(), CheckpointInterval: int64(task.CheckpointInterval()),
		}
		// A task that has never been measured starts on the first flavor of a pool.
		o.Unknown = on.Source == Guessed && t.On[on.Flavor.Pool()].Flavor != onDemand && t.On[on.Flavor.Pool()].Flavor != on.Flavor
		if at := slices.IndexFunc(trials, func(u flavorTrial) bool { return u.Flavor == onDemand }); at >= 0 {
			if trial := &trials[at]; trial.When != 0 && !o.Unknown {
				o.HopedTime = max(min(int64(trial.hoped+on.Startup), o.Time*10), 1)
			}
			o.Unknown = o.Unknown || trials[at].Unknown
		}
		noisy = noisy || o.Spread > 0
	}
	p.SetOptions(i, options)
	if entry := e.graph.Nodes[i].Entry; len(trials) > 0 && e.isWaiting(i) && candidates[entry] < mostCandidates {
		candidates[entry]++
		for _, trial := range trials {
			p.Untried = append(p.Untried, trial.TrialCandidate)
		}
	}
	if t.On[placement.A].IsGuess() || t.On[placement.B].IsGuess() {
		p.Unmeasured = append(p.Unmeasured, i)
	}
	return noisy
}

func (e *Estimates) isWaiting(i int) bool {
	return i >= len(e.graph.TaskNodesListedInStatus()) || e.statuses == nil || e.statuses[i].Phase == v1alpha1.TaskWaiting
}
