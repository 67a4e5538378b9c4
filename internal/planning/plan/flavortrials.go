package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// promisingCandidates returns the trials that could change the plan. With flavors there are too many to make them all. So the problem
// is solved again with every untried flavor as good as can be hoped, and only the flavors that this plan uses are tried.
func (t *trialPlanner) promisingCandidates(ctx context.Context) ([]TrialCandidate, error) {
	p := &t.base.Problem
	if !p.HasFlavors() {
		return p.Untried, nil
	}
	hopeful := p.WithOwnTasks()
	hopeful.Current = t.base.Flavors
	for task := range p.Tasks {
		hopeful.SetOptions(task, t.hopedOptionsOf(task))
	}
	opts := p.solverOptions()
	opts.Target = max(opts.Target, t.base.Deadline)
	ctx, cancel := context.WithTimeout(ctx, p.Settings.SolverTimeLimit/2)
	defer cancel()
	solved, err := hopeful.solveForLowestBill(ctx, opts, fullEffort/4)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(p.Untried), func(u TrialCandidate) bool {
		return p.Settings.Flavors.Get(solved.flavors[u.Task]).OnDemand != u.Flavor
	}), nil
}

// hopedOptionsOf returns a task's options with their hoped times. It leaves out an unknown flavor that will not be tried, unless the
// plan has the task there.
func (t *trialPlanner) hopedOptionsOf(task int) (options []Option) {
	p := &t.base.Problem
	for o := range p.OptionsOf(task) {
		if o.HopedTime > 0 && p.HasChoice(task) {
			o.Time = o.HopedTime
		} else if o.Unknown && o.Flavor != t.base.Flavors[task] {
			continue
		}
		options = append(options, o)
	}
	return options
}

// makeRoomFor changes the plan with no trials so that the most promising trials can be stopped in time. The cheapest plan for a target
// spends all slack on slower flavors, and would otherwise never leave any for a trial that could save more.
func (t *trialPlanner) makeRoomFor(ctx context.Context, candidates []TrialCandidate) error {
	const mostSolves = 6
	p := &t.base.Problem
	if !p.HasFlavors() || !t.trialsMustKeepToTarget() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, p.Settings.SolverTimeLimit/2)
	defer cancel()
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(u TrialCandidate) bool {
		return !u.Stoppable || u.KnownTime == 0 || u.When == 0 || u.Flavor == t.usualFlavor(u)
	})
	slices.SortStableFunc(candidates, func(a, b TrialCandidate) int { return cmp.Compare(t.hopedSaving(b), t.hopedSaving(a)) })
	padded, solves := p.WithoutUnmeasuredPools(), 0
	for _, u := range candidates {
		room := u.MinTime + u.StopTime + int64(stopOverhead) + t.bootTime(t.usualFlavor(u))
		if solves == mostSolves || ctx.Err() != nil || !t.endangersTarget(u) || t.hopedSaving(u) <= 0 {
			continue
		}
		next := padded.WithOwnTasks()
		next.SetTimes(u.Task, func(flavor pools.FlavorID) int64 { return padded.TimeOn(u.Task, flavor) + room })
		solves++
		solved, err := next.solveForLowestBill(ctx, placement.Options{Price: p.Settings.DefaultPrices(), Target: t.target, Slots: p.Settings.Slots}, fullEffort/4)
		if err != nil {
			return err
		}
		if solved.Makespan > t.target {
			continue
		}
		p.NodeLimit = solved.nodeLimit
		outcome, err := p.Evaluate(t.base.Graph, solved.flavors)
		if err != nil {
			return err
		}
		t.base.setPricedSchedule(outcome)
		padded, t.reserved[u.Task], t.latestStart = next, room, t.latestStarts(p, t.base.Flavors, t.base.Makespan)
	}
	return nil
}

// hopedSaving returns how much less a trial's task may cost on the trial's flavor.
func (t *trialPlanner) hopedSaving(u TrialCandidate) float64 {
	hoped := t.base.Problem.optionOn(u.Task, u.Flavor).HopedTime
	return t.costOf(u.Task, t.usualFlavor(u), t.usualTime(u)) - t.costOf(u.Task, u.Flavor, hoped)
}
