package simulate

import (
	"cmp"
	"container/heap"
	"context"
	"iter"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// RunOutcome is how one run went. Its times count from the run's arrival.
type RunOutcome struct {
	Phase    v1alpha1.WorkflowPhase
	Makespan time.Duration
	// Busy is the time on each pool, startup included, as in a plan.
	Busy     [2]int64
	Spending plan.PricedPoolTime
	Tasks    []SimulatedAttempt
	// Nodes lists the nodes of the autoscaled pools that the run has asked for or has used.
	Nodes []NodeLifetime
	// Moved counts the tasks that ran on another pool than the first plan gave them.
	Moved int
	// Rules are what the rules of thumb would have done with the same true durations.
	Rules plan.BaselineSchedules
	// Planned is the makespan in status.plan.
	Planned time.Duration
	// Alone is how long the first plan would have taken with no other Workflow on the shared pools. It is 0 if no pool is
	// shared.
	Alone time.Duration
	// LateAt is when the condition Late first became true, or nil.
	LateAt *time.Duration
}

// SimulatedAttempt is one attempt. It starts when its pod gets a node.
type SimulatedAttempt struct {
	Name                   string
	Pool                   placement.Pool
	Flavor                 *pools.Flavor
	Created, Start, Finish time.Duration
	// Node is empty unless the pool is autoscaled.
	Node  string
	Trial bool
	// Stopped is true if the attempt was stopped before its end, as a trial is that takes too long.
	Stopped bool
	// NeverStarted is true if the attempt's pod was withdrawn before it got a node.
	NeverStarted bool
	// Width is how many slots the attempt took, if the pool is shared or autoscaled.
	Width int
}

// run is one Workflow in the simulated cluster.
type run struct {
	*WorkflowToSimulate
	key types.NamespacedName
	// ledger is nil if no pool is shared.
	ledger *capacity.SlotLedger
	// nodes is nil if no pool is autoscaled.
	nodes   *autoscaledPools
	outages *outages
	// saved has the share of its work that each task with a checkpoint has stored.
	saved map[string]float64
	// sharesCluster is true if other Workflows run in the same cluster.
	sharesCluster bool
	truth         TrueDurations
	driver        *driver.Driver
	planner       planner
	driver.SimulatedClusterBase
	// input is the input of the next decision, which has only the pods that have changed since the last one. pods has all
	// pods.
	input   decision.Input
	pods    []*taskpod.Pod
	began   time.Time
	events  podEventHeap
	wakeAt  time.Time
	outcome RunOutcome
	// attempts maps each pod to its index in the RunOutcome's list of attempts.
	attempts         map[*taskpod.Pod]int
	placeholdersMade int
	// batches has the items of each batch's pod that has not ended.
	batches map[*taskpod.Pod]*batch
}

// syncUntilIdle has the driver decide and act until nothing more happens at this moment.
func (r *run) syncUntilIdle(ctx context.Context) error {
	var shared driver.SharedPools
	if r.ledger != nil {
		shared = r
	}
	for again := true; again; {
		input := r.input
		r.input.ChangedPods, r.input.DeletedPods = nil, nil
		if err := cmp.Or(r.driver.Sync(ctx, input, shared, r), r.planner.Err); err != nil {
			return err
		}
		// A simulated pod stops the moment that it is deleted, which frees its slots.
		if shared != nil {
			r.ReportPodsAndSlotRequest(slices.Values(r.pods), r.Last.SlotRequest)
		}
		// A RunOutcome has its own list of attempts, so the status need not keep one.
		r.input.LastStatus, r.input.LastStatus.Attempts, r.wakeAt = r.Last.Status, nil, r.Last.RequeueAt
		if planned := r.Last.Status.Plan; planned != nil {
			r.outcome.Planned = planned.Makespan.Parse()
		}
		if r.outcome.LateAt == nil && meta.IsStatusConditionTrue(r.Last.Status.Conditions, v1alpha1.ConditionLate) {
			r.outcome.LateAt = new(r.input.Now.Sub(r.began))
		}
		again = len(r.Last.Create)+len(r.Last.Withdraw)+len(r.Last.Delete)+len(r.Last.CreatePlaceholders)+len(r.Last.DeletePlaceholders) > 0 || r.planner.finishedReview != nil || r.wakeAt.Equal(r.input.Now)
	}
	return nil
}

// ReportPodsAndSlotRequest passes the run's pods and its request for slots to the ledger, which tracks the shared pools' slots. It gives out no
// slots. The cluster does that once all runs that are due at this moment have reported, so that the order of the runs makes no
// difference.
func (r *run) ReportPodsAndSlotRequest(pods iter.Seq[*taskpod.Pod], request *capacity.SlotRequest) {
	r.ledger.ReportPodsAndRequest(r.key, taskpod.PodsHoldingSlots(slices.Collect(pods), r.input.Flavors, r.input.Now), request, r.input.Now)
}

func (r *run) SlotAllocation() *capacity.SlotAllocation {
	return r.ledger.SlotAllocationFor(r.key, r.input.Now)
}

// nextEventAt returns the time of the run's next event, or zero if there is none.
func (r *run) nextEventAt() time.Time {
	if len(r.events) > 0 && (r.wakeAt.IsZero() || r.events[0].at.Before(r.wakeAt)) {
		return r.events[0].at
	}
	return r.wakeAt
}

// advanceClock moves the run's clock to now, which must not be later than the run's next event.
func (r *run) advanceClock(now time.Time) {
	for r.input.Now = now; len(r.events) > 0 && r.events[0].at.Equal(now); {
		e := heap.Pop(&r.events).(podEvent)
		if !e.pod.Busy {
			continue
		}
		r.input.ChangedPods = append(r.input.ChangedPods, e.pod)
		if e.pod.Members != "" {
			r.reportItemsUntil(e.pod, now)
		}
		if e.pod.State = e.state; e.pod.StartedAt.IsZero() {
			e.pod.StartedAt = now
		}
		if e.state == taskpod.Succeeded {
			r.stopPod(e.pod)
		}
	}
}

func (r *run) fillInFinalOutcome() error {
	o := &r.outcome
	o.Phase, o.Makespan = r.input.LastStatus.Phase, r.input.Now.Sub(r.began)
	for _, task := range r.input.LastStatus.Tasks {
		if task.PoolReason == v1alpha1.PoolReasonDrift {
			o.Moved++
		}
	}
	estimates := r.estimates()
	if r.ledger != nil {
		estimates.SharedLimits = &r.SlotAllocation().Limits
	}
	expected := estimates.Problem()
	actual := r.ProblemWithTrueDurations(r.truth).WithSameBatchesAs(&expected)
	if r.ledger != nil {
		d, room := r.pipeline.InitialGraph().DAG, &r.SlotAllocation().Limits
		expected, actual = expected.WithTaskWidths(d, room).WithSharedPoolsToItself(room), actual.WithTaskWidths(d, room).WithSharedPoolsToItself(room)
		if r.planner.firstPlan != nil && len(r.planner.firstPlan.Pools) == len(actual.Tasks) {
			actual.NodeLimit = r.planner.firstPlan.Problem.NodeLimit
			o.Alone = time.Duration(plan.Forecast(actual, r.planner.firstPlan.Flavors, r.planner.firstPlan.Start).Makespan)
		}
	}
	graph, err := placement.NewGraph(actual.Tasks, actual.Edges)
	if err != nil {
		return err
	}
	if r.truthGiven {
		expected.Unmeasured = nil
	}
	o.Spending = r.pricedPoolTime(&actual)
	own := r.actualSchedule(&actual)
	// A run that did not succeed, shared the cluster or met outages says nothing of a rule of thumb that has the same placement.
	if o.Phase != v1alpha1.WorkflowSucceeded || r.sharesCluster || len(r.outages.left) > 0 {
		if own, err = actual.Evaluate(graph, own.Flavors); err != nil {
			return err
		}
	}
	o.Rules, err = actual.EvaluateBaselines(graph, expected.BaselinePlacements(own.Flavors), own)
	if r.Learn {
		r.addToHistory(r.input.Estimator.Measurements(), r.input.Now)
	}
	return err
}

// pricedPoolTime returns what the run has spent. Its nodes are billed as the controller would bill them.
func (r *run) pricedPoolTime(p *plan.Problem) plan.PricedPoolTime {
	var used plan.PoolTimeUsed
	for _, task := range r.outcome.Tasks {
		used.Add(task.Flavor.ID, int64(task.Finish-task.Start), task.Width)
	}
	if r.input.Nodes != nil {
		used.NodeTime = r.input.Nodes.BilledSlotTime(r.input.Now)
	}
	return p.Tariff().Price(used)
}

// actualSchedule returns the run's pools and starts as a schedule of its first graph. A task that did not run is put on any pool
// that it can use.
func (r *run) actualSchedule(p *plan.Problem) plan.PricedSchedule {
	n := len(p.Tasks)
	s := placement.Schedule{Start: make([]int64, n), Finish: make([]int64, n), Makespan: int64(r.outcome.Makespan), Busy: r.outcome.Busy}
	g, flavors := r.pipeline.InitialGraph(), make([]pools.FlavorID, n)
	for _, task := range r.outcome.Tasks {
		if i, found := g.DAG.Index(task.Name); found {
			flavors[i], s.Start[i], s.Finish[i] = task.Flavor.ID, int64(task.Start), int64(task.Finish)
		}
	}
	for i, flavor := range flavors {
		flavors[i] = p.NearestUsableFlavor(i, flavor)
	}
	s.Pools = pools.EachPool(flavors)
	return plan.PricedSchedule{Schedule: s, Flavors: flavors, PricedPoolTime: r.outcome.Spending}
}

// podEvent is a pod's change of state.
type podEvent struct {
	at    time.Time
	pod   *taskpod.Pod
	state taskpod.AttemptState
}

// podEventHeap is a heap, soonest first.
type podEventHeap []podEvent

func (e podEventHeap) Len() int           { return len(e) }
func (e podEventHeap) Less(i, j int) bool { return e[i].at.Before(e[j].at) }
func (e podEventHeap) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *podEventHeap) Push(x any)        { *e = append(*e, x.(podEvent)) }
func (e *podEventHeap) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
