package accounting

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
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
	pools, took := a.lastAttemptPoolsAndTimes(&expected)
	actual := a.problemWithActualTimes(expected, took)
	graph, err := placement.NewGraph(actual.Tasks, actual.Edges)
	if err != nil {
		return // Times that are too large to add up are not worth comparing.
	}
	own, err := actual.Evaluate(graph, pools)
	if err != nil {
		return
	}
	placements := expected.BaselinePlacements(pools)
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
		underRule := a.poolTimeOfBaseline(pools, placements[n], took)
		rule.Makespan = max(rule.Makespan+overhead, 0)
		rule.PricedPoolTime = a.priceTimeSpent(underRule, estimateBaselineNodeTime(a.storedNodeTime(), own.NodeTime, rule.NodeTime))
		gpuTimes[n], showGPUTime = taskstatus.FormatDuration(time.Duration(underRule.onGPUs)), showGPUTime || underRule.hasWideAttempts()
	}
	priced := a.priceTimeSpent(spent, a.storedNodeTime())
	usage := priced.Usage()
	if run.Status.Usage != nil {
		usage.LostToTrials = run.Status.Usage.LostToTrials
	}
	usage.Baselines = new(rules.CompareWith(makespan, priced))
	if showGPUTime {
		usage.GPUTime = &v1alpha1.GPUTime{Actual: taskstatus.FormatDuration(time.Duration(spent.onGPUs)), AllA: gpuTimes[0], AllB: gpuTimes[1], FastestPool: gpuTimes[2]}
	}
	run.Status.Usage = usage
}

// lastAttemptPoolsAndTimes returns the pool of each task's last attempt, and how long that attempt took or would have taken on each
// pool. A task that took twice its estimate on its own pool is assumed to take twice its estimate on the other pool too.
func (a *Accountant) lastAttemptPoolsAndTimes(expected *plan.Problem) (pools []placement.Pool, durations [][2]int64) {
	pools, durations = make([]placement.Pool, len(expected.Tasks)), make([][2]int64, len(expected.Tasks))
	for i := range pools {
		var ran time.Duration
		if i < a.run.Tasks.CountInGraph() {
			task := a.run.Tasks.Get(i)
			pools[i], ran = dag.PoolOf(task.Pool), a.timeOnPool(&task, podEndTime(&task))
		}
		if expected.Tasks[i].Time[pools[i]] == placement.Unavailable {
			pools[i] = pools[i].Other()
		}
		estimates := a.run.DurationEstimates().ForTask(i).On
		for pool := range placement.Pool(2) {
			ratio := 1.0
			if own := estimates[pools[i]].Duration; own > 0 {
				ratio = float64(estimates[pool].Duration) / float64(own)
			}
			durations[i][pool] = int64(time.Duration(ratio * float64(ran)).Round(time.Millisecond))
		}
	}
	return pools, durations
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
func (a *Accountant) problemWithActualTimes(p plan.Problem, durations [][2]int64) plan.Problem {
	p.Tasks = slices.Clone(p.Tasks)
	for i := range p.Tasks {
		counts := i < a.run.Tasks.CountInGraph() && a.run.EndedSinceLatestRunStart(new(a.run.Tasks.Get(i)))
		for pool, time := range p.Tasks[i].Time {
			switch {
			case time == placement.Unavailable:
			case counts:
				p.Tasks[i].Time[pool] = durations[i][pool]
			default:
				p.Tasks[i].Time[pool] = 0
			}
		}
	}
	return p
}

// poolTimeOfBaseline returns what the run would have spent with its tasks on the rule's pools in place of its own.
func (a *Accountant) poolTimeOfBaseline(actualPools, rulePools []placement.Pool, durations [][2]int64) (s poolTime) {
	// What the last attempts do not account for was spent on attempts that failed or were outdated by an edit.
	wasted := a.poolTimeSpentSoFar().withoutUnsuccessfulTrials()
	var anyStays, anyRetried, retriedStays [2]bool
	anyMoves := false
	for i, pool := range actualPools {
		gpuTime := durations[i][placement.B] * int64(a.run.Graph.Tasks[i].Width(placement.B))
		wasted.onPool[pool] -= durations[i][pool]
		s.onPool[rulePools[i]] += durations[i][rulePools[i]]
		if pool == placement.B {
			wasted.onGPUs -= gpuTime
		}
		if rulePools[i] == placement.B {
			s.onGPUs += gpuTime
		}
		if i < a.run.Tasks.CountInGraph() && a.run.Tasks.Get(i).Attempt > 0 {
			retried, stays := a.run.Tasks.Get(i).Attempt > 1, rulePools[i] == pool
			anyMoves = anyMoves || !stays
			anyStays[pool] = anyStays[pool] || stays
			anyRetried[pool] = anyRetried[pool] || retried
			retriedStays[pool] = retriedStays[pool] || (retried && stays)
		}
	}
	// The rule would have lost the same time to such attempts on a pool, unless the rule moves the tasks that made those
	// attempts to the other pool.
	for pool := range placement.Pool(2) {
		if !anyMoves || retriedStays[pool] || (anyStays[pool] && !anyRetried[pool]) {
			s.onPool[pool] = max(s.onPool[pool]+wasted.onPool[pool], 0)
			if pool == placement.B {
				s.onGPUs = max(s.onGPUs+wasted.onGPUs, 0)
			}
		}
	}
	return s
}

// withoutUnsuccessfulTrials returns the spending less the trials that did not succeed, which no rule of thumb would have made.
func (s poolTime) withoutUnsuccessfulTrials() poolTime {
	if onB := s.onPool[placement.B]; onB > 0 {
		s.onGPUs -= int64(float64(s.onGPUs) / float64(onB) * float64(s.lostToTrials[placement.B]))
	}
	for pool, lost := range s.lostToTrials {
		s.onPool[pool] -= lost
	}
	return s
}
