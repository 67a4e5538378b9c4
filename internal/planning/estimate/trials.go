package estimate

import (
	"time"

	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	// runsBeforeTrial is how many runs may wait for a trial that would not delay the run. The next run makes the trial even
	// if it causes a delay.
	runsBeforeTrial = 2
	// maxUnexplainedFailures is how many items may fail their trial, with no retry to show why, before the trials end.
	maxUnexplainedFailures = 3
	// maxStoppedTrials is how many trials may be stopped before further trials must not delay the run.
	maxStoppedTrials = 3
	// stoppedTrialTolerance is the share of a time that a stopped trial must have run to count as having reached that time. It
	// allows for a trial that was stopped a little before its limit, and for a small change in the task's time on the other
	// pool since.
	stoppedTrialTolerance = 0.9
)

// untriedPools returns the pools on which task i's duration is unknown or in doubt, each with the conditions for a trial there.
func (e *Estimates) untriedPools(i int, t *TaskEstimates) (list []plan.TrialCandidate) {
	if t.On[placement.A].Source == None || t.On[placement.B].Source == None {
		return nil
	}
	for pool := range placement.Pool(2) {
		on := &t.On[pool]
		when, wanted := e.trialCondition(i, t, pool)
		if !wanted && !on.Avoid {
			continue
		}
		u := e.newUntriedPool(i, t, pool, when)
		u.Unknown = on.Source == OtherPool || on.Avoid
		list = append(list, u)
	}
	return list
}

// trialCondition says when task i should be tried on a pool. wanted is false if there is nothing to find out.
func (e *Estimates) trialCondition(i int, t *TaskEstimates, pool placement.Pool) (when plan.TrialCondition, wanted bool) {
	on, other, evidence := &t.On[pool], &t.On[pool.Other()], e.measurementsOfPair(i, t.pair())
	setbacks, earlierRuns := &evidence.setbacks[pool], evidence.earlierRuns[pool.Other()]
	// Runs with other arguments do not count, since the trial is for comparing like with like.
	if other.Model != nil && !evidence.model.ItemDurationsDiffer() {
		earlierRuns = min(earlierRuns, other.Model.Samples+other.Model.Ignored)
	}
	switch {
	case on.Outdated || (setbacks.Outdated && (on.Source != Learned || on.Avoid)):
		if evidence.remeasureDue[pool] {
			when = plan.IfCritical | plan.IfCheaper
		}
	case on.Source == Learned && !on.Avoid && !on.Extrapolated:
		return 0, false
	case on.Source == Learned && !on.Avoid:
		when = plan.IfCritical
	case on.Source == Typed && other.Source == Learned:
		when = plan.InSlack
	case on.Source == Typed:
		return 0, false
	case on.Source == Guessed && on.Flavor.Pool() == e.costlierPool() && !on.Avoid:
		// If neither pool has been measured, the plan takes the cheaper pool, so the costlier pool is the one to try.
		when = plan.OnOneItem
	case on.Source == Guessed:
		return 0, false
	case earlierRuns >= runsBeforeTrial:
		when = plan.Now
	default:
		when = plan.InSlack | plan.OnOneItem
	}
	if !e.allowsTrial(i, setbacks) {
		return 0, true
	}
	// A pool on which pods start slowly could otherwise use up the trial of every run, and teach nothing.
	if len(setbacks.Stopped) >= maxStoppedTrials && when != 0 {
		when = plan.InFullSlack
	}
	return conditionAfterStoppedTrial(when, on.AtLeast, other.Duration, e.graph.Tasks[i].TrialMayBeStopped()), true
}

func (e *Estimates) allowsTrial(i int, setbacks *history.FailuresAndStoppedTrials) bool {
	failsUnexplained := setbacks.Unexplained >= maxUnexplainedFailures && e.graph.Tasks[i].Spec.Retries == 0
	return e.graph.Trials && !setbacks.FailedTrial && !setbacks.FailedItems.Has(e.variantOf(i).Item) && !failsUnexplained
}

// conditionAfterStoppedTrial narrows the conditions for a trial by what a stopped trial has shown. A pool that is known to be no
// faster is tried again only where that cannot delay the run, and a pool on which a trial has run until its time limit is not
// tried again.
func conditionAfterStoppedTrial(when plan.TrialCondition, atLeast, known time.Duration, stoppable bool) plan.TrialCondition {
	switch {
	case atLeast == 0 || when == 0 || float64(atLeast) < stoppedTrialTolerance*float64(known):
		return when
	case !stoppable || float64(atLeast) >= stoppedTrialTolerance*float64(plan.TrialTimeLimit(known)):
		return 0
	}
	return plan.InFullSlack
}

func (e *Estimates) newUntriedPool(i int, t *TaskEstimates, pool placement.Pool, when plan.TrialCondition) plan.TrialCandidate {
	task, evidence := &e.graph.Tasks[i], e.measurementsOfPair(i, t.pair())
	u := plan.TrialCandidate{
		Task: i, Flavor: t.On[pool].Flavor, Entry: e.graph.Nodes[i].Entry, Size: t.Size, When: when, Stoppable: task.TrialMayBeStopped(),
		MinTime: int64(t.MinTrialTime(t.On[pool].Flavor)), StopTime: int64(task.TrialGracePeriod(t.On[pool].Flavor)),
		HasRun: evidence.model.ItemHasSucceeded(e.variantOf(i).Item), Rotation: evidence.earlierRuns[pool.Other()],
	}
	if known := &t.On[pool.Other()]; !known.IsGuess() {
		u.KnownTime = int64(max(known.Duration, 1))
	}
	return u
}

// MinTrialTime returns the least time, startup included, for which a trial on a flavor is worth starting. A trial that must be
// stopped sooner would add too little to what is known.
func (t *TaskEstimates) MinTrialTime(flavor pools.FlavorID) time.Duration {
	on, known := t.OnFlavor(flavor), t.Alternative(flavor, 0)
	if known.IsGuess() {
		return on.Startup
	}
	least := max(known.Duration/4, on.AtLeast*3/2)
	// Where other tasks have shown how long it should take, a trial is of use only if it can finish.
	if on.Source == OtherFlavor && on.SimilarTasks > 0 {
		least = max(on.Duration*11/10, on.AtLeast*5/4)
	}
	return on.Startup + min(least, plan.TrialTimeLimit(known.Duration))
}

// poolChoiceNeedsMeasuring reports whether task i can run on several kinds of machine, and leaves its duration on any to be learned.
func (e *Estimates) poolChoiceNeedsMeasuring(i int) bool {
	return len(e.onDemandFlavorsOf(i)) > 1 && e.graph.Tasks[i].LearnedFlavors() != 0
}

// FlavorForRetry returns another flavor for the next attempt of task i, which has just failed. There is one if the task's version has
// never succeeded where it failed, and has had no failed or stopped trial on that other flavor. It is none of the avoided flavors.
func (e *Estimates) FlavorForRetry(i int, failedOn pools.FlavorID, avoided pools.FlavorSet) (_ pools.FlavorID, found bool) {
	if !e.graph.Learns || !e.poolChoiceNeedsMeasuring(i) {
		return 0, false
	}
	t, failedOn := e.ForTask(i), e.graph.Flavors.Get(failedOn).OnDemand
	other := t.Alternative(failedOn, avoided)
	if other.Source == None {
		return 0, false
	}
	pair, side := flavorPair{failedOn, other.Flavor}, placement.B
	if !e.graph.Flavors.Listed() {
		pair, side = bothPools, other.Flavor.Pool()
	}
	evidence := e.measurementsOfPair(i, pair)
	against := &evidence.setbacks[side]
	return other.Flavor, !against.FailedTrial && len(against.Stopped) == 0 && !history.HasSucceeded(evidence.current, side.Other(), e.variantOf(i).Version)
}

func (e *Estimates) costlierPool() placement.Pool {
	if price := e.graph.PricePerHour; price[placement.A] > price[placement.B] {
		return placement.A
	}
	return placement.B
}
