package decide

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/plan"
	"github.com/duopool/duopool/placement"
)

// ranFor returns how long a task's latest attempt had held its pool by then.
func (r *run) ranFor(task *v1alpha1.TaskStatus, until *metav1.MicroTime) time.Duration {
	if task.StartedAt == nil || until == nil || task.Phase == v1alpha1.TaskWaiting {
		return 0
	}
	ran := max(until.Sub(task.StartedAt.Time), 0)
	if pod := r.pod(LatestAttempt(task)); pod != nil {
		ran += pod.Fetching
	}
	return ran.Round(time.Millisecond)
}

func (r *run) endedInThisRun(task *v1alpha1.TaskStatus) bool {
	return task.FinishedAt != nil && r.status.StartedAt != nil && !task.FinishedAt.Before(r.status.StartedAt)
}

// busy returns the time that the run has used on each pool. One that an earlier release began has no usage yet.
func (r *run) busy() (busy [2]int64) {
	if u := r.status.Usage; u != nil {
		return [2]int64{int64(u.TimeOnA.Parse()), int64(u.TimeOnB.Parse())}
	}
	for i := range r.status.Tasks {
		if task := &r.status.Tasks[i]; r.endedInThisRun(task) {
			busy[dag.PoolOf(task.Pool)] += int64(r.ranFor(task, task.FinishedAt))
		}
	}
	return busy
}

// charge adds an attempt that is ending to the run's usage.
func (r *run) charge(task *v1alpha1.TaskStatus, until *metav1.MicroTime) {
	busy, gpuTime, ran, settings := r.busy(), r.gpuTime(), r.ranFor(task, until), &dag.Settings{}
	if busy[dag.PoolOf(task.Pool)] += int64(ran); r.graph != nil {
		settings = &r.graph.Settings
	}
	if task.Pool == v1alpha1.PoolB {
		gpuTime += ran * time.Duration(r.gpusOf(task))
	}
	if r.status.Usage = plan.UsageOf(settings, busy); int64(gpuTime) != busy[placement.B] {
		r.status.Usage.GPUTime = &v1alpha1.GPUTime{Actual: format(gpuTime)}
	}
}

func (r *run) gpuTime() time.Duration {
	if u := r.status.Usage; u != nil && u.GPUTime != nil {
		return u.GPUTime.Actual.Parse()
	}
	return time.Duration(r.busy()[placement.B])
}

// gpusOf asks the pod first, since an edit may have changed the task.
func (r *run) gpusOf(task *v1alpha1.TaskStatus) int {
	if pod := r.pod(LatestAttempt(task)); pod != nil {
		return max(pod.Width, 1)
	}
	if r.graph != nil {
		if i, found := r.graph.Index(task.Name); found {
			return r.graph.Tasks[i].Width(placement.B)
		}
	}
	return 1
}

// compareWithRules estimates what the rules of thumb would have made of this run. A task is taken to be as far
// from its estimate on the other pool as it was on its own. All else that the run took, such as starting pods,
// queues and retries, is added to each rule's finish too.
func (r *run) compareWithRules() {
	expected := r.alone(r.estimates().Problem())
	actual, pools := slices.Clone(expected.Tasks), make([]placement.Pool, len(expected.Tasks))
	for i := range actual {
		var took int64
		if i < len(r.tasks()) && r.endedInThisRun(&r.status.Tasks[i]) {
			pools[i], took = dag.PoolOf(r.status.Tasks[i].Pool), int64(r.ranFor(&r.status.Tasks[i], r.status.Tasks[i].FinishedAt))
		}
		on := r.estimates().Task(i).On
		if expected.Tasks[i].Time[pools[i]] == placement.Unavailable {
			pools[i] = pools[i].Other()
		}
		for pool := range placement.Pool(2) {
			ratio := 1.0
			if own := on[pools[i]].Duration; own > 0 {
				ratio = float64(on[pool].Duration) / float64(own)
			}
			if actual[i].Time[pool] != placement.Unavailable {
				actual[i].Time[pool] = int64(time.Duration(ratio * float64(took)).Round(time.Millisecond))
			}
		}
	}
	graph, err := placement.NewGraph(actual, expected.Edges)
	if err != nil {
		return // Times that are too large to add up are not worth comparing.
	}
	own, err := graph.Evaluate(pools, expected.Settings.Slots)
	rules, rulesErr := plan.FollowRules(expected.Tasks, graph, expected.Settings.Slots)
	if err != nil || rulesErr != nil {
		return
	}
	makespan := int64(r.elapsed().Round(time.Millisecond))
	for _, rule := range []*placement.Schedule{&rules.AllA, &rules.AllB, &rules.FastestPool} {
		rule.Makespan = max(rule.Makespan+makespan-own.Makespan, 0)
	}
	usage := plan.UsageOf(&r.graph.Settings, r.busy())
	usage.Baselines, usage.GPUTime = new(rules.Against(&r.graph.Settings, makespan, r.busy())), r.compareGPUTime(&rules)
	r.status.Usage = usage
}

// compareGPUTime returns nil if all would be the same as the times on pool B.
func (r *run) compareGPUTime(rules *plan.Rules) *v1alpha1.GPUTime {
	differs := int64(r.gpuTime()) != r.busy()[placement.B]
	of := func(rule placement.Schedule) v1alpha1.Duration {
		var sum int64
		for i, pool := range rule.Pools {
			if pool == placement.B {
				sum += (rule.Finish[i] - rule.Start[i]) * int64(r.graph.Tasks[i].Width(pool))
			}
		}
		differs = differs || sum != rule.Busy[placement.B]
		return format(time.Duration(sum))
	}
	all := &v1alpha1.GPUTime{Actual: format(r.gpuTime()), AllA: of(rules.AllA), AllB: of(rules.AllB), FastestPool: of(rules.FastestPool)}
	if !differs {
		return nil
	}
	return all
}
