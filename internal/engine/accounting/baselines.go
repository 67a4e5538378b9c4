package accounting

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// CompareWithRulesOfThumb adds to the usage of a run that has succeeded what each rule of thumb would have spent.
//
// A rule differs from the run only in the last attempts of the tasks that the rule would have put on the other pool. The rule
// is assumed to spend the same as the run on everything else, such as starting pods, queues and failed attempts. The makespan
// is that of the latest start of the run, so a result from before a retry or an edit counts only toward the time on the pools.
func (a *Accountant) CompareWithRulesOfThumb() {
	run := a.run
	expected := a.problemWithInitialNodes(run.ProblemIgnoringOtherRuns(run.DurationEstimates().Problem()))
	flavors, took := a.lastAttemptFlavorsAndTimes(&expected)
	actual := a.problemWithActualTimes(expected, took)
	graph, err := placement.NewGraph(actual.Tasks, actual.Edges)
	if err != nil {
		return // Times that are too large to add up are not worth comparing.
	}
	own, err := actual.Evaluate(graph, flavors)
	if err != nil {
		return
	}
	placements := expected.BaselinePlacements(flavors)
	rules, err := actual.EvaluateBaselines(graph, placements, own)
	if err != nil {
		return
	}

	makespan, spent := int64(run.Elapsed().Round(time.Millisecond)), a.poolTimeSpentSoFar()
	// The rules get the run's own waits too, but not the time that trials may have lost.
	overhead := makespan - own.Makespan
	overhead -= min(spent.lostToTrials[placement.A]+spent.lostToTrials[placement.B], max(overhead, 0))
	showGPUTime := spent.hasWideAttempts()
	var gpuTimes [3]v1alpha1.Duration
	for n, rule := range rules.All() {
		underRule := a.poolTimeOfBaseline(flavors, placements[n], took)
		rule.Makespan = max(rule.Makespan+overhead, 0)
		rule.PricedPoolTime = a.priceTimeSpent(underRule, estimateBaselineNodeTime(a.storedNodeTime(), own.NodeTime, rule.NodeTime))
		gpuTimes[n], showGPUTime = taskstatus.FormatDuration(time.Duration(underRule.GPUTime())), showGPUTime || underRule.hasWideAttempts()
	}
	priced := a.priceTimeSpent(spent, a.storedNodeTime())
	usage := a.usageOf(spent, a.storedNodeTime())
	usage.Baselines = new(rules.CompareWith(makespan, priced))
	if showGPUTime {
		usage.GPUTime = &v1alpha1.GPUTime{Actual: taskstatus.FormatDuration(time.Duration(spent.GPUTime())), AllA: gpuTimes[0], AllB: gpuTimes[1], FastestPool: gpuTimes[2]}
	}
	run.Status.Usage = usage
}

// actualTime returns how long a task's last attempt took, or would have taken on another flavor, in nanoseconds.
type actualTime func(task int, flavor pools.FlavorID) int64

// lastAttemptFlavorsAndTimes returns the flavor of each task's last attempt, and that attempt's time. A task that took twice its
// estimate on its own flavor is assumed to take twice its estimate on any other too.
func (a *Accountant) lastAttemptFlavorsAndTimes(expected *plan.Problem) ([]pools.FlavorID, actualTime) {
	flavors, ran := make([]pools.FlavorID, len(expected.Tasks)), make([]time.Duration, len(expected.Tasks))
	for i := range flavors {
		if i < a.run.Tasks.CountInGraph() {
			task := a.run.Tasks.Get(i)
			flavors[i], ran[i] = a.run.FlavorOf(&task).ID, a.timeOnPool(&task, podEndTime(&task))
			// The last attempt did only the work that no checkpoint held.
			ran[i] = time.Duration(float64(ran[i]) / max(1-taskstatus.SavedShare(&task), 0.01))
		}
		flavors[i] = expected.NearestUsableFlavor(i, flavors[i])
	}
	estimates, estimatesOf := estimate.TaskEstimates{}, -1
	return flavors, func(i int, flavor pools.FlavorID) int64 {
		if i != estimatesOf {
			estimates, estimatesOf = a.run.DurationEstimates().ForTask(i), i
		}
		ratio := 1.0
		if own := estimates.OnFlavor(flavors[i]).Duration; own > 0 {
			ratio = float64(estimates.OnFlavor(flavor).Duration) / float64(own)
		}
		return int64(time.Duration(ratio * float64(ran[i])).Round(time.Millisecond))
	}
}

// podEndTime returns when a task's last pod ended. The task itself ends later if it has exports.
func podEndTime(task *v1alpha1.TaskStatus) *metav1.MicroTime {
	at := task.FinishedAt
	for _, ref := range taskstatus.Transfers(task) {
		if started := ref.Get().StartedAt; ref.Export && started != nil && at != nil && started.Before(at) {
			at = started
		}
	}
	return at
}

// problemWithActualTimes returns the problem in which each task takes the time that it really took. A task that ended
// before the run was last restarted takes no time.
func (a *Accountant) problemWithActualTimes(p plan.Problem, took actualTime) plan.Problem {
	p = p.WithOwnTasks()
	p.SetTimesOfItems(func(i int, flavor pools.FlavorID) int64 {
		if i < a.run.Tasks.CountInGraph() && a.run.EndedSinceLatestRunStart(&a.run.Tasks.Statuses()[i]) {
			return took(i, flavor)
		}
		return 0
	}, [2]time.Duration{})
	return p
}

// poolTimeOfBaseline returns what the run would have spent with its tasks on the rule's flavors in place of its own.
func (a *Accountant) poolTimeOfBaseline(actual, rule []pools.FlavorID, took actualTime) *poolTime {
	// What the last attempts do not account for was spent on attempts that failed or were outdated by an edit.
	s, wasted := &poolTime{}, a.poolTimeSpentSoFar().withoutUnsuccessfulTrials()
	var anyStays, anyRetried, retriedStays pools.PerFlavor[bool]
	anyMoves := false
	for i, flavor := range actual {
		task := &a.run.Graph.Tasks[i]
		wasted.Add(flavor, -took(i, flavor), task.Width(flavor))
		s.Add(rule[i], took(i, rule[i]), task.Width(rule[i]))
		if i < a.run.Tasks.CountInGraph() && a.run.Tasks.Get(i).Attempt > 0 {
			retried, stays := a.run.Tasks.Get(i).Attempt > 1, rule[i] == flavor
			anyMoves = anyMoves || !stays
			anyStays[flavor] = anyStays[flavor] || stays
			anyRetried[flavor] = anyRetried[flavor] || retried
			retriedStays[flavor] = retriedStays[flavor] || (retried && stays)
		}
	}
	// The rule would have lost the same time to such attempts on a flavor, unless the rule moves the tasks that made those
	// attempts to another. No rule uses spot.
	for f := range a.run.Flavors.All() {
		if id := f.ID; !f.Spot && (!anyMoves || retriedStays[id] || (anyStays[id] && !anyRetried[id])) {
			s.TaskTime[id], s.SlotTime[id] = max(s.TaskTime[id]+wasted.TaskTime[id], 0), max(s.SlotTime[id]+wasted.SlotTime[id], 0)
		}
	}
	return s
}

// withoutUnsuccessfulTrials returns the spending less the trials that did not succeed, which no rule of thumb would have made. Their
// time is known only by pool, so each flavor gives up the same share.
func (s *poolTime) withoutUnsuccessfulTrials() plan.PoolTimeUsed {
	used := s.PoolTimeUsed
	for pool := range placement.Pool(2) {
		for id := range pools.FlavorsOf(pool).All() {
			if s.TaskTime[id] > 0 {
				lost := float64(s.lostToTrials[pool]) * (float64(s.TaskTime[id]) / float64(s.TimeOn(pool)))
				used.TaskTime[id], used.SlotTime[id] = s.TaskTime[id]-int64(lost), s.SlotTime[id]*(1-lost/float64(s.TaskTime[id]))
			}
		}
	}
	return used
}
