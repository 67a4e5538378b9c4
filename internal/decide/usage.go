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
	busy, settings := r.busy(), &dag.Settings{}
	if busy[dag.PoolOf(task.Pool)] += int64(r.ranFor(task, until)); r.graph != nil {
		settings = &r.graph.Settings
	}
	r.status.Usage = plan.UsageOf(settings, busy)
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
	usage.Baselines, r.status.Usage = new(rules.Against(&r.graph.Settings, makespan, r.busy())), usage
}
