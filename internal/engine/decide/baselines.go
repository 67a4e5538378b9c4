package decide

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// compareWithRules estimates what the rules of thumb would have made of this run.
//
// A rule differs from the run only by the results that count and that it would have placed elsewhere. All else that
// was spent, such as starting pods, queues and failed attempts, is taken to be the rule's too. The finish is that
// of the latest run, so a result from before a retry or an edit counts only toward the time on the pools.
func (r *run) compareWithRules() {
	expected := r.alone(r.estimates().Problem())
	pools, took := r.resultsOnEitherPool(&expected)
	latest := expected
	latest.Tasks = slices.Clone(expected.Tasks)
	for i := range latest.Tasks {
		for pool, time := range latest.Tasks[i].Time {
			if time == placement.Unavailable {
				continue
			}
			if latest.Tasks[i].Time[pool] = 0; i < len(r.tasks()) && r.endedInThisRun(&r.status.Tasks[i]) {
				latest.Tasks[i].Time[pool] = took[i][pool]
			}
		}
	}
	graph, err := placement.NewGraph(latest.Tasks, latest.Edges)
	if err != nil {
		return // Times that are too large to add up are not worth comparing.
	}
	own, err := latest.Evaluate(graph, pools)
	placements := expected.PlaceByRules(pools)
	rules, rulesErr := latest.FollowRules(graph, placements, own)
	if err != nil || rulesErr != nil {
		return
	}
	makespan, busy, gpuTime := int64(r.elapsed().Round(time.Millisecond)), r.busy(), r.gpuTime()
	var rulesGPUTime [3]v1alpha1.Duration
	countsGPUs := int64(gpuTime) != busy[placement.B]
	for n, rule := range rules.All() {
		var onGPUs int64
		rule.Makespan = max(rule.Makespan+makespan-own.Makespan, 0)
		rule.Busy, onGPUs = r.busyUnderRule(pools, placements[n], took)
		rulesGPUTime[n] = format(time.Duration(onGPUs))
		countsGPUs = countsGPUs || rulesGPUTime[n].Parse() != time.Duration(rule.Busy[placement.B])
	}
	usage := plan.UsageOf(&r.graph.Settings, busy)
	if usage.Baselines = new(rules.CompareWith(&r.graph.Settings, makespan, busy)); countsGPUs {
		usage.GPUTime = &v1alpha1.GPUTime{Actual: format(gpuTime), AllA: rulesGPUTime[0], AllB: rulesGPUTime[1], FastestPool: rulesGPUTime[2]}
	}
	r.status.Usage = usage
}

// resultsOnEitherPool returns where each task ran, and how long its last attempt took or would have taken on each pool.
// A task is taken to be as far from its estimate on the other pool as it was on its own.
func (r *run) resultsOnEitherPool(expected *plan.Problem) (pools []placement.Pool, took [][2]int64) {
	pools, took = make([]placement.Pool, len(expected.Tasks)), make([][2]int64, len(expected.Tasks))
	for i := range pools {
		var ran time.Duration
		if i < len(r.tasks()) {
			task := &r.status.Tasks[i]
			pools[i], ran = dag.PoolOf(task.Pool), r.ranFor(task, r.leftPoolAt(task))
		}
		if expected.Tasks[i].Time[pools[i]] == placement.Unavailable {
			pools[i] = pools[i].Other()
		}
		on := r.estimates().Task(i).On
		for pool := range placement.Pool(2) {
			ratio := 1.0
			if own := on[pools[i]].Duration; own > 0 {
				ratio = float64(on[pool].Duration) / float64(own)
			}
			took[i][pool] = int64(time.Duration(ratio * float64(ran)).Round(time.Millisecond))
		}
	}
	return pools, took
}

// busyUnderRule returns the time on each pool, and the GPU time, of a rule that moves the run's tasks from one placement to another.
func (r *run) busyUnderRule(from, to []placement.Pool, took [][2]int64) (busy [2]int64, gpuTime int64) {
	// What the results do not account for was spent on failed and outdated attempts.
	wasted, wastedGPUTime := r.busy(), int64(r.gpuTime())
	var anyStays, anyRetried, retriedStays [2]bool
	anyMoves := false
	for i, pool := range from {
		gpus := int64(r.graph.Tasks[i].Width(placement.B))
		wasted[pool], busy[to[i]] = wasted[pool]-took[i][pool], busy[to[i]]+took[i][to[i]]
		if pool == placement.B {
			wastedGPUTime -= took[i][placement.B] * gpus
		}
		if to[i] == placement.B {
			gpuTime += took[i][placement.B] * gpus
		}
		if i < len(r.tasks()) && r.status.Tasks[i].Attempt > 0 {
			retried, stays := r.status.Tasks[i].Attempt > 1, to[i] == pool
			anyMoves = anyMoves || !stays
			anyStays[pool], anyRetried[pool], retriedStays[pool] = anyStays[pool] || stays, anyRetried[pool] || retried, retriedStays[pool] || (retried && stays)
		}
	}
	// The rule would have wasted the same, unless it takes the tasks concerned off that pool.
	for pool := range placement.Pool(2) {
		if !anyMoves || retriedStays[pool] || (anyStays[pool] && !anyRetried[pool]) {
			if busy[pool] = max(busy[pool]+wasted[pool], 0); pool == placement.B {
				gpuTime = max(gpuTime+wastedGPUTime, 0)
			}
		}
	}
	return busy, gpuTime
}
