package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
)

// TrialCandidate is a flavor on which a task's duration is unknown or in doubt.
type TrialCandidate struct {
	Task   int
	Flavor pools.FlavorID
	// Unknown is true if the plan must not rely on the task's time on this flavor. Only a trial then puts the task here.
	Unknown bool
	// Entry is the name under which the history keeps the task's samples. All items of a fan-out share it, so one
	// trial gives an estimate for them all. Size tells which of them has the least work.
	Entry string
	Size  int64
	When  TrialCondition

	// KnownTime is the task's duration on its fastest other flavor in nanoseconds, without startup. It is 0 if that is only a guess.
	KnownTime int64

	// Stoppable is true if the trial may be stopped. Such a trial is only worth starting if it can run for MinTime nanoseconds,
	// and its pod may take StopTime nanoseconds to stop.
	Stoppable         bool
	MinTime, StopTime int64

	// HasRun is true if the task's item has succeeded before, so that its input is likely to be sound. Rotation picks among items
	// that suit a trial equally well. It changes from run to run, so that one bad item cannot take every run's trial.
	HasRun   bool
	Rotation int
}

// TrialCondition says when a pool is tried.
type TrialCondition uint8

// The conditions for a trial. They can be combined, and any one is enough.
const (
	// InSlack allows a trial that does not delay the run. A task whose time is Unknown must have room for twice that time.
	InSlack TrialCondition = 1 << iota
	// OnOneItem allows a trial on one of several tasks that share their samples in the history, as a fan-out's items do.
	OnOneItem
	// Now allows a trial even on the critical path.
	Now
	// InFullSlack allows a trial that would not delay the run even if it ran until its time limit, was stopped, and the task
	// then ran again on its other pool.
	InFullSlack
	// IfCritical allows a trial of a task on the critical path, and IfCheaper a trial that could lower the cost.
	IfCritical
	IfCheaper
)

// WithoutUnmeasuredPools returns the problem in which no task may use a flavor where its duration is unknown, unless the task has no
// other.
func (p *Problem) WithoutUnmeasuredPools() Problem {
	if len(p.Untried) == 0 && !p.HasFlavors() {
		return *p
	}
	measured := p.WithOwnTasks()
	for _, u := range p.Untried {
		if u.Unknown && !p.HasFlavors() {
			measured.Avoid(u.Task, pools.SetOf(u.Flavor))
		}
	}
	for task, options := range p.options {
		var unknown pools.FlavorSet
		for _, o := range options {
			if o.Unknown {
				unknown |= pools.SetOf(o.Flavor)
			}
		}
		measured.Avoid(task, unknown)
	}
	return measured
}

// trialPlanner adds trials to a plan that has none.
type trialPlanner struct {
	// base is the plan with no trials.
	base  *Plan
	paths *pathTimeCalculator
	// target is the makespan in nanoseconds that no trial may endanger: the targetMakespan less a margin for the spread. It is
	// 0 if the run has no targetMakespan.
	target int64
	// latestStart has the latest time at which each task of the plan with no trials can start without delaying the run.
	latestStart []int64
	// withheld counts the trials that were due, but are left out because they could break the targetMakespan or the targetCost.
	withheld int
	// reserved has the time that the plan keeps free for some trials, by task index.
	reserved map[int]int64
}

// addTrials moves tasks to pools that they have not tried, as far as the bounds on trials allow.
func (p *Plan) addTrials(ctx context.Context) error {
	p.TrialRisk = p.Problem.BegunTrials
	if !slices.ContainsFunc(p.Problem.Untried, func(u TrialCandidate) bool { return u.When != 0 }) {
		return nil
	}
	t := newTrialPlanner(p)
	candidates, err := t.promisingCandidates(ctx)
	if err == nil {
		err = t.makeRoomFor(ctx, candidates)
	}
	if err != nil {
		return err
	}
	trials, err := t.keepTrialsThatFitSlack(t.chooseOneTrialPerTaskName(candidates))
	if err != nil {
		return err
	}
	trials, deadlines := t.limitTrialsAndSetDeadlines(trials)
	p.TrialRisk, p.TrialDeadlines = t.riskOf(trials), deadlines
	if len(trials) == 0 {
		return nil
	}
	outcome, err := p.Problem.Evaluate(p.Graph, t.placementWithTrials(trials))
	if err != nil {
		return err
	}
	for _, u := range trials {
		p.Trials = append(p.Trials, u.Task)
	}
	p.setPricedSchedule(outcome)
	// The lower bound was proven without the unknown pools, so a trial may beat it.
	p.LowerBound = min(p.LowerBound, p.Makespan)
	return nil
}

func newTrialPlanner(p *Plan) *trialPlanner {
	t := &trialPlanner{base: p, reserved: map[int]int64{}, paths: newPathTimeCalculator(&p.Problem), target: int64(p.Problem.Settings.TargetMakespan)}
	if t.target > 0 && p.Problem.Noise != nil {
		t.target = max(t.target-max(p.highQuantileMakespan(p.Flavors, p.Start)-p.Makespan, 0), 1)
	}
	t.latestStart = t.latestStarts(&p.Problem, p.Flavors, p.Makespan)
	return t
}

// latestStarts returns the latest time at which each task can start, so that the problem with these pools ends by finish. Where
// tasks may wait for slots, the lengths of the graph's paths say too little. All tasks then get the same slack, which is that
// of the whole run.
func (t *trialPlanner) latestStarts(problem *Problem, flavors []pools.FlavorID, finish int64) []int64 {
	if !problem.tasksMayQueue() {
		return t.paths.latestStarts(problem, flavors, finish)
	}
	played := Forecast(*problem, flavors, t.base.Start)
	for task := range played.Start {
		played.Start[task] += finish - played.Makespan
	}
	return played.Start
}

func (t *trialPlanner) placementWithTrials(trials []TrialCandidate) []pools.FlavorID {
	flavors := slices.Clone(t.base.Flavors)
	for _, u := range trials {
		flavors[u.Task] = u.Flavor
	}
	return flavors
}

// usualFlavor returns the flavor that a trial's task has in the plan with no trials.
func (t *trialPlanner) usualFlavor(u TrialCandidate) pools.FlavorID { return t.base.Flavors[u.Task] }

func (t *trialPlanner) usualTime(u TrialCandidate) int64 {
	return t.base.Problem.TimeOn(u.Task, t.usualFlavor(u))
}

// chooseOneTrialPerTaskName returns one trial for each task name in the history, so at most one for all items of a fan-out. It
// returns none for a name whose untried pool the plan uses anyway. A trial whose conditions do not include Now may be made only
// if it does not delay the run.
func (t *trialPlanner) chooseOneTrialPerTaskName(untried []TrialCandidate) (trials []TrialCandidate) {
	var entries []string
	candidates, measuredAnyway := map[string][]TrialCandidate{}, map[string]bool{}
	for _, u := range untried {
		// The items of a fan-out may try several flavors in one run, one item on each.
		if t.base.Problem.HasFlavors() {
			u.Entry += "/" + t.base.Problem.Settings.Flavors.Get(u.Flavor).Name
		}
		// A task that will not run is tied to a pool too, but takes no time there and measures nothing.
		onUntriedPool := t.usualFlavor(u) == u.Flavor
		measuredAnyway[u.Entry] = measuredAnyway[u.Entry] || (onUntriedPool && u.When != 0 && t.base.Problem.TimeOn(u.Task, u.Flavor) > 0)
		if t.couldChangePlacement(u) {
			u.When |= Now
		}
		if u.When &^= IfCritical | IfCheaper; u.When == 0 || onUntriedPool || !t.base.Problem.FlavorsOf(u.Task).Has(u.Flavor) {
			continue
		}
		if candidates[u.Entry] = append(candidates[u.Entry], u); len(candidates[u.Entry]) == 1 {
			entries = append(entries, u.Entry)
		}
	}
	for _, entry := range entries {
		items := candidates[entry]
		for i := range items {
			if items[i].When&OnOneItem != 0 && len(items) > 1 {
				items[i].When = Now
			}
		}
		items = slices.DeleteFunc(items, func(u TrialCandidate) bool { return measuredAnyway[entry] || u.When == OnOneItem })
		due := slices.ContainsFunc(items, func(u TrialCandidate) bool { return u.When&Now != 0 && u.KnownTime > 0 })
		if items = slices.DeleteFunc(items, t.endangersTarget); len(items) > 0 {
			trials = append(trials, t.bestItemForTrial(items))
		} else if due {
			t.withheld++
		}
	}
	return trials
}

// couldChangePlacement reports whether a trial's result could change the plan: the trial has the condition IfCritical and its
// task is on or near the critical path, or it has IfCheaper and its pool could turn out cheaper.
func (t *trialPlanner) couldChangePlacement(u TrialCandidate) bool {
	const greatestSpeedup, nearlyCritical = 10, 100
	p := t.base
	slack := t.latestStart[u.Task] - p.Start[u.Task] + max(max(t.target, p.Deadline)-p.Makespan, 0)
	if u.When&IfCritical != 0 && slack <= p.Makespan/nearlyCritical {
		return true
	}
	return u.When&IfCheaper != 0 && t.costOf(u.Task, u.Flavor, 1e9) < greatestSpeedup*t.costOf(u.Task, t.usualFlavor(u), 1e9)
}

// bestItemForTrial returns the item to try. It prefers an item that has succeeded before, then the item that starts first, so that its
// result can teach the other items, and then the smallest.
func (t *trialPlanner) bestItemForTrial(items []TrialCandidate) TrialCandidate {
	isNew := func(u TrialCandidate) int { return map[bool]int{false: 1}[u.HasRun] }
	order := func(a, b TrialCandidate) int {
		return cmp.Or(isNew(a)-isNew(b), cmp.Compare(t.base.Start[a.Task], t.base.Start[b.Task]), cmp.Compare(a.Size, b.Size), cmp.Compare(a.KnownTime, b.KnownTime))
	}
	best := slices.MinFunc(items, order)
	equals := slices.DeleteFunc(items, func(u TrialCandidate) bool { return order(u, best) != 0 })
	return equals[best.Rotation%len(equals)]
}

// keepTrialsThatFitSlack drops each trial that is allowed only if it causes no delay, and that would delay the run.
func (t *trialPlanner) keepTrialsThatFitSlack(trials []TrialCandidate) ([]TrialCandidate, error) {
	p := &t.base.Problem
	forced := slices.DeleteFunc(slices.Clone(trials), func(u TrialCandidate) bool { return u.When&Now == 0 })
	optional := slices.DeleteFunc(trials, func(u TrialCandidate) bool { return u.When&Now != 0 })
	if len(optional) == 0 {
		return forced, nil
	}
	makespan := t.base.Makespan
	if len(forced) > 0 {
		outcome, err := p.Evaluate(t.base.Graph, t.placementWithTrials(forced))
		if err != nil {
			return nil, err
		}
		makespan = outcome.Makespan
	}
	all := slices.Concat(forced, t.paths.keepTrialsThatEndInTime(p, t.placementWithTrials(forced), optional, makespan, func(u TrialCandidate) int64 {
		switch time := p.TimeOn(u.Task, u.Flavor); {
		case u.When&InFullSlack != 0:
			return t.worstCaseTaskDuration(u)
		case u.Unknown:
			return 2 * time
		default:
			return time
		}
	}))
	// A task that delays none of its children may still delay other tasks if the slots are full, so the new placement is
	// simulated.
	outcome, err := p.Evaluate(t.base.Graph, t.placementWithTrials(all))
	if err != nil || outcome.Makespan > makespan {
		return forced, err
	}
	return all, nil
}
