package plan

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	// UnstoppableSlowdown is how many times its known duration a trial is assumed to take at worst, if it cannot be stopped.
	UnstoppableSlowdown = 30
	// stopOverhead is what stopping a pod and creating the next one take, beside the pod's grace period and the startup.
	stopOverhead = 2 * time.Second
)

// TrialTimeLimit returns how long a trial may run if it may be stopped, given the task's duration on its other pool. A kubelet
// reports a container's end up to two seconds late, so no limit is shorter than that.
func TrialTimeLimit(known time.Duration) time.Duration { return max(3*known, 2*time.Second) }

// TrialRisk is the worst delay, in nanoseconds, and the worst extra cost that a run's trials may cause. Its fields are those of
// v1alpha1.TrialSummary.
type TrialRisk struct {
	Tasks, Unbounded, Withheld int
	Delay                      int64
	Cost                       float64
}

// Status returns the risk as a Workflow's status shows it, or nil if there are no trials to speak of.
func (r TrialRisk) Status() *v1alpha1.TrialSummary {
	if r.Tasks+r.Withheld == 0 {
		return nil
	}
	delay := time.Duration(r.Delay).Round(time.Millisecond)
	return &v1alpha1.TrialSummary{Tasks: int32(r.Tasks), Unbounded: int32(r.Unbounded), Withheld: int32(r.Withheld), MaxDelay: formatDuration(int64(delay)), MaxCost: formatDecimal(r.Cost)}
}

// worstCaseTaskDuration returns how many nanoseconds a task may take at worst with its trial, including a second attempt if the trial is
// stopped.
func (t *trialPlanner) worstCaseTaskDuration(u TrialCandidate) int64 {
	p := &t.base.Problem
	usual := t.usualTime(u)
	known := min(cmp.Or(u.KnownTime, usual), usual)
	// This keeps the sum of all times within the range of an int64.
	longest := float64(1<<61) / float64(len(p.Tasks)+1)
	if u.Stoppable {
		return int64(min(float64(TrialTimeLimit(time.Duration(known)))+float64(2*usual-known), longest))
	}
	return int64(min(float64(usual)+(UnstoppableSlowdown-1)*float64(known), longest))
}

// problemWithWorstCaseTrials returns the problem in which the trials take their worstCaseTaskDuration.
func (t *trialPlanner) problemWithWorstCaseTrials(trials []TrialCandidate) *Problem {
	worst := t.base.Problem.WithOwnTasks()
	for _, u := range trials {
		worst.Tie(u.Task, u.Flavor, t.worstCaseTaskDuration(u))
	}
	return &worst
}

func (t *trialPlanner) costOf(task int, flavor pools.FlavorID, time int64) float64 {
	return t.base.Problem.CostOfTask(task, flavor, time)
}

// worstCost returns how much more a task may cost with its trial.
func (t *trialPlanner) worstCost(u TrialCandidate) float64 {
	usual := t.usualTime(u)
	if u.Stoppable {
		return t.costOf(u.Task, u.Flavor, t.worstCaseTaskDuration(u)-usual)
	}
	return max(t.costOf(u.Task, u.Flavor, t.worstCaseTaskDuration(u))-t.costOf(u.Task, t.usualFlavor(u), usual), 0)
}

// trialsMustKeepToTarget reports whether trials that may be stopped must keep to the target. They need not if the run misses the target
// anyway, since a trial is then its only chance of meeting it in future.
func (t *trialPlanner) trialsMustKeepToTarget() bool {
	return t.target > 0 && t.base.Makespan <= int64(t.base.Problem.Settings.TargetMakespan)
}

// endangersTarget reports whether a trial could make the run miss its targetMakespan, even if it were the only trial.
func (t *trialPlanner) endangersTarget(u TrialCandidate) bool {
	slack := t.latestStart[u.Task] - t.base.Start[u.Task] + t.target - t.base.Makespan
	switch {
	case t.target == 0 || (u.Stoppable && !t.trialsMustKeepToTarget()):
		return false
	case u.KnownTime == 0:
		return true
	case u.Stoppable:
		return u.MinTime+u.StopTime+int64(stopOverhead) > slack
	}
	return (UnstoppableSlowdown-1)*float64(u.KnownTime) > float64(slack)
}

// limitTrialsAndSetDeadlines drops the trials that together could make the run miss its targetMakespan or targetCost. It
// returns the rest, and their deadlines by task index, in nanoseconds from the plan's start.
func (t *trialPlanner) limitTrialsAndSetDeadlines(trials []TrialCandidate) (kept []TrialCandidate, deadlines map[int]int64) {
	due := countTrialsDueNow(trials)
	trials = t.keepTrialsWithinTargetCost(trials)
	stoppable := slices.DeleteFunc(slices.Clone(trials), func(u TrialCandidate) bool { return !u.Stoppable })
	unstoppable := slices.DeleteFunc(trials, func(u TrialCandidate) bool { return u.Stoppable })
	deadlines = map[int]int64{}
	if t.target > 0 {
		unstoppable = t.keepTrialsWithinTargetMakespan(unstoppable)
	}
	if t.trialsMustKeepToTarget() {
		t.addTargetDeadlines(stoppable, unstoppable, deadlines)
		stoppable, _ = t.dropTrialsWithTooLittleTime(stoppable, deadlines)
	}
	t.withheld += due - countTrialsDueNow(stoppable) - countTrialsDueNow(unstoppable)
	t.addDeadlinesToLimitSlowdown(stoppable, deadlines)
	stoppable, starts := t.dropTrialsWithTooLittleTime(stoppable, deadlines)
	t.leaveTimeForLaterTrials(stoppable, starts, deadlines)
	kept = slices.Concat(stoppable, unstoppable)
	slices.SortFunc(kept, func(a, b TrialCandidate) int { return a.Task - b.Task })
	return kept, deadlines
}

func countTrialsDueNow(trials []TrialCandidate) (due int) {
	for _, u := range trials {
		if u.When&Now != 0 {
			due++
		}
	}
	return due
}

// keepTrialsWithinTargetCost keeps as many trials as fit within targetCost at their worst.
func (t *trialPlanner) keepTrialsWithinTargetCost(trials []TrialCandidate) []TrialCandidate {
	budget, bill := t.base.Problem.Settings.TargetCost, t.base.Bill
	return slices.DeleteFunc(trials, func(u TrialCandidate) bool {
		if budget == nil || (u.Stoppable && !withinBudget(t.base.Bill, *budget)) {
			return false
		}
		// A trial on an autoscaled pool may need a node of its own.
		supply := t.base.Problem.Nodes[u.Flavor]
		cost := t.worstCost(u) + t.costOf(u.Task, u.Flavor, int64(supply.BootTime+supply.IdleTime))*float64(supply.SlotsPerNode)
		if u.KnownTime == 0 || !withinBudget(bill+cost, *budget) {
			return true
		}
		bill += cost
		return false
	})
}

// keepTrialsWithinTargetMakespan keeps as many trials as let the run meet its targetMakespan while all of them take their worstCaseTaskDuration.
func (t *trialPlanner) keepTrialsWithinTargetMakespan(trials []TrialCandidate) []TrialCandidate {
	trials = t.paths.keepTrialsThatEndInTime(&t.base.Problem, t.base.Flavors, trials, t.target, t.worstCaseTaskDuration)
	for len(trials) > 0 && t.base.Problem.tasksMayQueue() && Forecast(*t.problemWithWorstCaseTrials(trials), t.placementWithTrials(trials), t.base.Start).Makespan > t.target {
		trials = trials[:len(trials)/2]
	}
	return trials
}

// addTargetDeadlines gives each trial the deadline that the targetMakespan implies. A trial that cannot be stopped must start by
// its deadline, and any other trial must end by it.
func (t *trialPlanner) addTargetDeadlines(stoppable, unstoppable []TrialCandidate, deadlines map[int]int64) {
	flavors := t.placementWithTrials(unstoppable)
	worst := t.problemWithWorstCaseTrials(unstoppable)
	for _, u := range stoppable {
		if room := t.reserved[u.Task]; room > 0 {
			worst.Tie(u.Task, t.usualFlavor(u), t.usualTime(u)+room)
		}
	}
	latest := t.latestStarts(worst, flavors, t.target)
	for _, u := range unstoppable {
		deadlines[u.Task] = latest[u.Task]
	}
	for _, u := range stoppable {
		restartAt := latest[u.Task] + t.reserved[u.Task] - u.StopTime - int64(stopOverhead) - t.bootTime(t.usualFlavor(u))
		deadlines[u.Task] = t.paths.latestFinish(u.Task, u.Flavor, flavors, latest, restartAt)
	}
}

// allowedMakespanIncrease returns by how much trials may still delay the run, so that it takes at most twice what it would with no trials.
func (t *trialPlanner) allowedMakespanIncrease() int64 {
	p := &t.base.Problem
	// The run's elapsed time includes the time that earlier trials have lost, which a run with no trials would not have spent.
	allowed := max(t.base.Makespan+int64(p.elapsed)-2*min(p.BegunTrials.Delay, int64(p.elapsed)), 0)
	// A cheaper flavor is mostly a slower one, and could never be measured within that bound. So such trials may use the target's slack.
	if p.HasFlavors() && t.trialsMustKeepToTarget() {
		return max(allowed, t.target-t.base.Makespan)
	}
	return allowed
}

// addDeadlinesToLimitSlowdown lowers the deadlines so that the trials keep within allowedMakespanIncrease.
func (t *trialPlanner) addDeadlinesToLimitSlowdown(trials []TrialCandidate, deadlines map[int]int64) {
	base, p, allowed := t.base, &t.base.Problem, t.allowedMakespanIncrease()
	latest := t.paths.latestStarts(p, base.Flavors, base.Makespan+allowed)
	for _, u := range trials {
		if u.KnownTime == 0 {
			continue
		}
		deadline := t.paths.latestFinish(u.Task, u.Flavor, base.Flavors, latest, latest[u.Task]-t.bootTime(t.usualFlavor(u)))
		// Where tasks wait for slots, the delay that trials may cause is spread evenly over the plan's makespan.
		if p.tasksMayQueue() {
			deadline = min(deadline, base.Start[u.Task]+int64(float64(allowed)*float64(base.Finish[u.Task])/float64(max(base.Makespan, 1))))
		}
		if earlier, found := deadlines[u.Task]; found {
			deadline = min(deadline, earlier)
		}
		deadlines[u.Task] = deadline
	}
}

// leaveTimeForLaterTrials lowers the deadlines so that each trial leaves every later one its known time, which is enough to tell
// which pool is faster. If the time is too short for all, the earlier trials get their conclusiveTime, and the others wait for
// another run.
func (t *trialPlanner) leaveTimeForLaterTrials(trials []TrialCandidate, starts, deadlines map[int]int64) {
	base, byTask, flavors := t.base, trialsByTask(trials), t.placementWithTrials(trials)
	finish, latest := base.Makespan+t.allowedMakespanIncrease(), make([]int64, len(flavors))
	for _, task := range slices.Backward(t.paths.order) {
		usual := base.Problem.TimeOn(task, base.Flavors[task])
		latest[task] = t.paths.latestFinish(task, base.Flavors[task], flavors, latest, finish) - usual
		if u, isTrial := byTask[task]; isTrial && u.KnownTime > 0 {
			fair := t.paths.latestFinish(task, u.Flavor, flavors, latest, min(deadlines[task], latest[task]))
			deadlines[task] = min(deadlines[task], max(fair, starts[task]+t.conclusiveTime(u)))
			latest[task] = fair - usual
		}
	}
}

// conclusiveTime returns how long a trial must be able to run to show whether its pool is of any use. A slower pool may still be the
// better one for a task, if it saves a delay.
func (t *trialPlanner) conclusiveTime(u TrialCandidate) int64 {
	usual, longestDelay := t.usualTime(u), int64(0)
	for _, e := range slices.Concat(t.paths.incoming[u.Task], t.paths.scheduler.edgesFrom(u.Task)) {
		longestDelay = max(longestDelay, e.Delay[placement.A], e.Delay[placement.B])
	}
	return max(min(usual+longestDelay, t.worstCaseTaskDuration(u)-usual), u.MinTime)
}

func (t *trialPlanner) bootTime(flavor pools.FlavorID) int64 {
	return int64(t.base.Problem.Nodes[flavor].BootTime)
}

// dropTrialsWithTooLittleTime drops the trials that would have to be stopped before they had shown anything. It returns the rest, and
// when each is expected to start.
func (t *trialPlanner) dropTrialsWithTooLittleTime(trials []TrialCandidate, deadlines map[int]int64) (kept []TrialCandidate, starts map[int]int64) {
	p, starts := &t.base.Problem, map[int]int64{}
	return t.paths.filterTrialsParentsFirst(p, t.base.Flavors, trials, func(u TrialCandidate, start int64) (end int64, keep bool) {
		if start = max(start, t.base.Start[u.Task]); len(p.Nodes[u.Flavor].Warm) == 0 {
			start = max(start, t.bootTime(u.Flavor))
		}
		deadline, found := deadlines[u.Task]
		if found && start+u.MinTime > deadline {
			delete(deadlines, u.Task)
			return 0, false
		}
		if starts[u.Task], end = start, start+t.usualTime(u); found {
			end = min(end, deadline)
		}
		return end, true
	}), starts
}

// riskOf returns the worst delay and cost of these trials, together with the trials that the run has already begun.
func (t *trialPlanner) riskOf(trials []TrialCandidate) TrialRisk {
	p := &t.base.Problem
	risk, longestDelay := p.BegunTrials, t.base.Makespan+int64(p.elapsed)
	if risk.Withheld = t.withheld; len(trials) == 0 {
		return risk
	}
	for _, u := range trials {
		if risk.Tasks, risk.Cost = risk.Tasks+1, risk.Cost+t.worstCost(u); !u.Stoppable {
			risk.Unbounded++
		}
		if !u.Stoppable || u.KnownTime == 0 {
			longestDelay = math.MaxInt64
		}
	}
	if t.trialsMustKeepToTarget() {
		longestDelay = min(longestDelay, int64(p.Settings.TargetMakespan)-t.base.Makespan)
	}
	worst := Forecast(*t.problemWithWorstCaseTrials(trials), t.placementWithTrials(trials), t.base.Start)
	risk.Delay += min(max(worst.Makespan-t.base.Makespan, 0), longestDelay)
	return risk
}
