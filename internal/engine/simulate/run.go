package simulate

import (
	"container/heap"
	"context"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// Outcome is how one run went. Its times count from the run's arrival.
type Outcome struct {
	Phase    v1alpha1.WorkflowPhase
	Makespan time.Duration
	// Busy is the time on each pool, startup included, as in a plan.
	Busy  [2]int64
	Tasks []TaskRun
	// Moved counts the tasks that left their planned pool as the run drifted.
	Moved int
	// Rules are what the rules of thumb would have done with the same true durations.
	Rules plan.Rules
	// Alone is what its first plan would have taken with the shared pools to itself, and 0 if none is shared.
	Alone time.Duration
}

// TaskRun is one attempt, from its pod's creation to its end.
type TaskRun struct {
	Name          string
	Pool          placement.Pool
	Start, Finish time.Duration
	Trial         bool
	// Width is its slots, if the pool is shared.
	Width int
}

// run is one Workflow in the simulated cluster.
type run struct {
	*Subject
	key types.NamespacedName
	// ledger is nil if no pool is shared.
	ledger *capacity.Ledger
	// hadCompany is true if other Workflows run in the same cluster.
	hadCompany bool
	truth      Truth
	decider    decide.Decider
	// in has only the pods that have changed since the last decision, and pods has all.
	in        decide.Input
	pods      []*taskpod.Pod
	began     time.Time
	events    events
	wakeAt    time.Time
	firstPlan *plan.Plan
	outcome   Outcome
	// attempts finds a pod's place in the outcome.
	attempts map[*taskpod.Pod]int
}

// settle decides, and acts, until nothing more happens at this moment.
func (r *run) settle(ctx context.Context) error {
	for again := true; again; {
		d, err := r.decide(ctx)
		if err != nil {
			return err
		}
		r.in.Status, r.in.Forecast, r.in.Answer, r.in.Reviewed, r.wakeAt = d.Status, d.Forecast, nil, nil, d.RequeueAt
		r.in.Pods, r.in.Gone, r.in.Status.Attempts = nil, nil, nil
		for _, launch := range d.Create {
			r.create(launch)
		}
		// The controller runs a long review in the background, so the ready tasks start without it.
		if d.Review != nil {
			if r.in.Reviewed, err = review(ctx, d.Review); err != nil {
				return err
			}
		}
		if r.remove(slices.Concat(d.Release, d.Delete)); r.ledger != nil {
			r.ledger.Report(r.key, taskpod.HoldingSlots(r.pods, r.in.Now), d.Claim, r.in.Now)
		}
		again = len(d.Create) > 0 || d.Review != nil
	}
	return nil
}

func (r *run) decide(ctx context.Context) (d decide.Decision, err error) {
	if r.ledger != nil {
		r.in.Standing = r.ledger.Allocation(r.key, r.in.Now)
	}
	if d = r.decider.Decide(r.in); d.Question != nil {
		if r.in.Answer, err = r.answer(ctx, d.Question); err != nil {
			return d, err
		}
		d = r.decider.Redo(r.in)
	}
	if d.Review != nil && d.Review.Quick() {
		if r.in.Reviewed, err = review(ctx, d.Review); err != nil {
			return d, err
		}
		d = r.decider.Redo(r.in)
	}
	return d, nil
}

func (r *run) answer(ctx context.Context, q *decide.Question) (*decide.Answer, error) {
	first := r.in.Status.Plan == nil
	if first && r.firstAnswer != nil {
		r.firstPlan = r.firstAnswer.Plan
		return r.firstAnswer, nil
	}
	solved, err := plan.Solve(ctx, q.Problem, nil)
	answer := &decide.Answer{Key: q.Key, Plan: solved}
	if first && err == nil {
		r.firstAnswer, r.firstPlan = answer, solved
	}
	return answer, err
}

func review(ctx context.Context, review *decide.Review) (*decide.Reviewed, error) {
	outlook, err := review.Run(ctx)
	return review.Answer(outlook), err
}

func (r *run) create(launch decide.Launch) {
	now, pool := r.in.Now, dag.PoolOf(launch.Pool)
	pod := &taskpod.Pod{Name: strconv.Itoa(len(r.outcome.Tasks)), Attempt: launch.Attempt, Pool: launch.Pool, Node: "simulated", HasFinalizer: true, Busy: true, CreatedAt: now, Width: launch.Task.Width(pool)}
	times := r.truth(launch.Attempt.Task)[pool]
	if times.Startup == 0 {
		pod.State, pod.StartedAt = taskpod.Running, now
	} else {
		heap.Push(&r.events, event{now.Add(times.Startup), pod, taskpod.Running})
	}
	heap.Push(&r.events, event{now.Add(times.Startup + times.Duration), pod, taskpod.Succeeded})
	r.pods, r.in.Pods, r.attempts[pod] = append(r.pods, pod), append(r.in.Pods, pod), len(r.outcome.Tasks)
	r.outcome.Tasks = append(r.outcome.Tasks, TaskRun{Name: launch.Attempt.Task, Pool: pool, Start: now.Sub(r.began), Width: pod.Width})
}

// remove takes away the pods whose outcome is stored, and stops any that still run.
func (r *run) remove(pods []*taskpod.Pod) {
	for _, pod := range pods {
		r.stop(pod)
		pod.HasFinalizer = false
	}
	if len(pods) > 0 {
		r.in.Gone, r.pods = pods, slices.DeleteFunc(r.pods, func(pod *taskpod.Pod) bool { return !pod.HasFinalizer })
	}
}

func (r *run) stop(pod *taskpod.Pod) {
	if attempt := &r.outcome.Tasks[r.attempts[pod]]; pod.Busy {
		pod.Busy, pod.FinishedAt, attempt.Finish = false, r.in.Now, r.in.Now.Sub(r.began)
		r.outcome.Busy[attempt.Pool] += int64(attempt.Finish - attempt.Start)
	}
}

// next returns when something next happens to the run, or zero.
func (r *run) next() time.Time {
	if len(r.events) > 0 && (r.wakeAt.IsZero() || r.events[0].at.Before(r.wakeAt)) {
		return r.events[0].at
	}
	return r.wakeAt
}

// advance moves the clock, but not past next.
func (r *run) advance(now time.Time) {
	for r.in.Now = now; len(r.events) > 0 && r.events[0].at.Equal(now); {
		e := heap.Pop(&r.events).(event)
		if !e.pod.Busy {
			continue
		}
		r.in.Pods = append(r.in.Pods, e.pod)
		if e.pod.State = e.state; e.pod.StartedAt.IsZero() {
			e.pod.StartedAt = now
		}
		if e.state == taskpod.Succeeded {
			r.stop(e.pod)
		}
	}
}

func (r *run) finish() error {
	o, reasons := &r.outcome, map[string]v1alpha1.PoolReason{}
	o.Phase, o.Makespan = r.in.Status.Phase, r.in.Now.Sub(r.began)
	for _, task := range r.in.Status.Tasks {
		if reasons[task.Name] = task.PoolReason; task.PoolReason == v1alpha1.PoolReasonDrift {
			o.Moved++
		}
	}
	for i := range o.Tasks {
		o.Tasks[i].Trial = reasons[o.Tasks[i].Name] == v1alpha1.PoolReasonTrial
	}
	expected, actual := r.estimates().Problem(), r.TrueProblem(r.truth)
	if r.ledger != nil {
		d, room := r.pipeline.First().DAG, r.in.Standing.Limits
		expected, actual = expected.WithWidths(d, room).Alone(room), actual.WithWidths(d, room).Alone(room)
		if r.firstPlan != nil && len(r.firstPlan.Pools) == len(actual.Tasks) {
			o.Alone = plan.Forecast(actual, r.firstPlan.Pools, r.firstPlan.Start)
		}
	}
	graph, err := placement.NewGraph(actual.Tasks, actual.Edges)
	if err != nil {
		return err
	}
	if r.truthGiven {
		expected.Unmeasured = nil
	}
	own := r.schedule(&actual)
	// A run that has stopped short, or has waited for other Workflows, is not what a rule would do alone.
	if o.Phase != v1alpha1.WorkflowSucceeded || r.hadCompany {
		if own, err = actual.Evaluate(graph, own.Pools); err != nil {
			return err
		}
	}
	o.Rules, err = actual.FollowRules(graph, expected.PlaceByRules(own.Pools), own)
	if r.Learn {
		r.teach(r.in.Estimator.Measured(), r.in.Now)
	}
	return err
}

// schedule returns the run as a schedule of its first graph. A task that did not run is on a pool that it can use.
func (r *run) schedule(p *plan.Problem) placement.Schedule {
	n := len(p.Tasks)
	s := placement.Schedule{Pools: make([]placement.Pool, n), Start: make([]int64, n), Finish: make([]int64, n), Makespan: int64(r.outcome.Makespan), Busy: r.outcome.Busy}
	g := r.pipeline.First()
	for _, task := range r.outcome.Tasks {
		if i, found := g.DAG.Index(task.Name); found {
			s.Pools[i], s.Start[i], s.Finish[i] = task.Pool, int64(task.Start), int64(task.Finish)
		}
	}
	for i, pool := range s.Pools {
		if p.Tasks[i].Time[pool] == placement.Unavailable {
			s.Pools[i] = pool.Other()
		}
	}
	return s
}

// event is a pod's change of state.
type event struct {
	at    time.Time
	pod   *taskpod.Pod
	state taskpod.State
}

// events is a heap, soonest first.
type events []event

func (e events) Len() int           { return len(e) }
func (e events) Less(i, j int) bool { return e[i].at.Before(e[j].at) }
func (e events) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)        { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
