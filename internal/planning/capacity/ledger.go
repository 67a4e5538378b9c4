// Package capacity knows who holds and who awaits the slots of the pools that Workflows share.
//
// The Ledger is the record of those slots, and exists only in memory. A Workflow holds a slot for each of its pods that may
// be running, and for each pod that it has been allowed to create. The Workflow reports its pods and its ready tasks in one
// call. So a slot is never counted as free between the permission to create a pod and the pod's appearance, and the slot of
// a task that ends is still there for the task's children to compete for.
//
// A flavor that has slots of its own has a queue of its own. This package calls each such queue a pool too.
//
// The package does no I/O and reads no clock, so the controller and the simulator use it alike.
package capacity

import (
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// SlotRequest is a Workflow's request for slots on the shared pools.
type SlotRequest struct {
	Priority int32
	// Background is true for a Workflow that takes only the slots that no other waits for.
	Background bool
	// Arrival is when the Workflow's run began. Only the value in the first request whose Work field is set counts.
	Arrival time.Time
	// Ready lists the Workflow's ready tasks on shared pools, in the order in which the Workflow wants to start them. A task
	// stays in Ready until its pod is seen.
	Ready []ReadyTask
	// Backlog counts the ready tasks that are left out of Ready, because they are too far back in the queue to get a slot or
	// to be told their position.
	Backlog pools.PerFlavor[TaskBacklog]
	// Placeholders counts the slots of the Workflow's placeholder pods, which may take only slots that no task wants.
	Placeholders pools.PerFlavor[int]
	// Work is what the run has left to do. If it is nil, the value from the Workflow's earlier requests stays in force.
	Work *RemainingWork
}

// TaskBacklog is a number of ready tasks, and the slots that they need.
type TaskBacklog struct{ Tasks, Slots int }

// ReadyTask is a task that needs only the slots of a shared pool in order to start.
type ReadyTask struct {
	Attempt  naming.Attempt
	Flavor   pools.FlavorID
	Width    int
	Duration time.Duration
	// SpansNodes is true for a task with several pods, whose slots need not be on one node.
	SpansNodes bool
	// Since is when the task became ready. StartAt is its start time in the plan for all Workflows, or zero if it has none.
	Since, StartAt time.Time
}

// SlotAllocation is the answer to a Workflow's request for slots: which of its tasks may start, and where the others are in the
// queue.
type SlotAllocation struct {
	Limits plan.RunSlotLimits
	// Positions says where the Workflow's ready tasks are in the queue for slots. It has each task that has been given its
	// slots, and the first MaxPositions of those that still wait.
	Positions map[naming.Attempt]QueuePosition
	// Contended has a flavor if this Workflow has an unschedulable pod there while other Workflows wait for slots. It
	// is false while the pool drains, which means that it starts no pods so that a node comes free for a wide pod.
	Contended pools.FlavorSet
	// Spare is how many slots the Workflow's pods and placeholders may have together, on a pool that is also autoscaled. It is 0
	// while other Workflows wait.
	Spare pools.PerFlavor[int]
	// Booking is the Workflow's part of the plan for all Workflows. It is nil until the Workflow has been planned along with
	// the others.
	Booking *WorkflowSchedule
}

// NeedsReconcileSince reports whether this allocation of slots differs from an earlier one in a way that the Workflow
// must act on. A task that has disappeared from Positions does not count, since that happens when the Workflow stops asking
// for the task's slots.
func (a *SlotAllocation) NeedsReconcileSince(earlier *SlotAllocation) bool {
	if a.Limits != earlier.Limits || a.Contended != earlier.Contended || a.Booking != earlier.Booking {
		return true
	}
	for attempt, position := range a.Positions {
		if old, known := earlier.Positions[attempt]; !known || old != position {
			return true
		}
	}
	return false
}

// QueuePosition says whether a ready task has its slots, and otherwise how many tasks are ahead of it.
type QueuePosition struct {
	// Queue is the SlotsOf of the task's flavor.
	Queue   pools.FlavorID
	Granted bool
	Ahead   int
}

// Pod is a task's pod that may be running, and so holds slots.
type Pod struct {
	Attempt naming.Attempt
	Flavor  pools.FlavorID
	Width   int
	// Node is empty until the pod is scheduled.
	Node string
	// UnschedulableSince is zero unless the scheduler has found no node for the pod. Message then has the scheduler's
	// explanation.
	UnschedulableSince time.Time
	Message            string
}

// PoolSlots describes how many slots a pool has for tasks.
type PoolSlots struct {
	Slots int
	// Widest is the most slots that one pod can get.
	Widest int
	// HeldByOthers is the number of slots that pods other than tasks take. Slots does not include them.
	HeldByOthers int
	// Nodes, unless it is nil, names the cluster nodes whose capacity is included in Slots. A pod on any other node takes
	// none of those slots.
	Nodes map[string]bool
	// Growing is true if an autoscaler may add nodes.
	Growing bool
	// Missing counts the slots that the pool has lost within the last OutageGrace (two minutes). No pod gets them, but plans
	// assume that they will come back.
	Missing int
}

func (s PoolSlots) slotsIncludingRecentlyLost() int { return s.Slots + s.Missing }

// LongestWithoutNode is the timeout after which a pod that fits no node gives up its slots, if other Workflows are waiting
// for them.
const LongestWithoutNode = 10 * time.Minute

// SlotLedger records who holds and who awaits the slots of the shared pools, and gives out the free slots. It is safe for
// concurrent use. Where a method returns Workflows, the caller should reconcile them, because the call has affected them.
type SlotLedger struct {
	flavors pools.Flavors
	// queues has the flavors under whose IDs shared slots are counted. The slices here and in the accounts are indexed by those.
	queues pools.FlavorSet

	mu             sync.Mutex
	supply         []PoolSlots
	accounts       map[types.NamespacedName]*workflowSlotAccount
	accountsOpened int
	// servedAt has, for each pool, when each namespace last got a slot. It covers only the namespaces that have a Workflow
	// that holds or may want slots.
	servedAt []map[string]time.Time
	// allowances has what the starved Workflows may still take from each priority above them.
	allowances map[contest]ageingAllowance
	nextEffort replanEffort
	// inputsChanged is true if a run has drifted from its plan, or a pool's slots have changed, since all Workflows were
	// last planned together.
	inputsChanged bool
}

// workflowSlotAccount records the slots that one Workflow holds, and its tasks that wait for slots.
type workflowSlotAccount struct {
	key types.NamespacedName
	// number counts up in the order in which the Workflows were first seen. If two Workflows tie for a slot, the lower
	// number goes first.
	number     int
	priority   int32
	background bool
	arrival    time.Time
	work       *RemainingWork
	booking    *WorkflowSchedule

	holdings     map[naming.Attempt]slotHolding
	waiting      [][]ReadyTask
	backlog      []TaskBacklog
	placeholders []int
	// waitingSince is when the longest waiting task on each pool became ready. servedAt is when the Workflow last got a
	// slot there.
	waitingSince, servedAt []time.Time
	// yieldedAt is when the Workflow last gave up a pod on each pool because the pod fitted no node.
	yieldedAt []time.Time
}

// slotHolding records the slots that one pod holds. While pod is nil, the slots have been set aside for a task whose pod has
// not been seen yet.
type slotHolding struct {
	queue pools.FlavorID
	width int
	// endsAt is when the task is expected to end. It is zero if the task got its slots from an earlier controller process.
	endsAt time.Time
	pod    *Pod
	// drainedAt is when the pool's nodes first had no other pods, after the pool stopped starting pods to make room for this
	// one.
	drainedAt time.Time
}

// NewSlotLedger returns an empty record of the shared pools' slots, in which no Workflow holds any slots. A pool with `slots:
// auto` has no slots until SetPoolSlots is called.
func NewSlotLedger(nodePools pools.Pools) *SlotLedger {
	flavors := nodePools.Flavors()
	l := &SlotLedger{
		flavors: flavors, queues: flavors.SlotQueues(), supply: make([]PoolSlots, flavors.IDCount()),
		accounts: map[types.NamespacedName]*workflowSlotAccount{}, servedAt: make([]map[string]time.Time, flavors.IDCount()),
		allowances: map[contest]ageingAllowance{},
	}
	for queue := range l.queues.All() {
		slots := flavors.Get(queue).ConfiguredSlots()
		l.supply[queue], l.servedAt[queue] = PoolSlots{Slots: slots, Widest: slots}, map[string]time.Time{}
	}
	return l
}

// SetPoolSlots changes a pool's slots. A task that holds slots keeps them, even if the pool now has fewer.
func (l *SlotLedger) SetPoolSlots(queue pools.FlavorID, supply PoolSlots) (affected []types.NamespacedName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.supply[queue]
	if l.supply[queue] = supply; old.Slots == supply.Slots && old.Missing == supply.Missing && old.Widest == supply.Widest {
		return nil
	}
	l.nextEffort, l.inputsChanged = max(l.nextEffort, quickReplan), true
	if change := supply.slotsIncludingRecentlyLost() - old.slotsIncludingRecentlyLost(); 10*max(change, -change) >= old.Slots {
		l.nextEffort = thoroughReplan
	}
	for key, a := range l.accounts {
		if len(a.waiting[queue]) > 0 || (a.work != nil && old.Widest != supply.Widest) {
			affected = append(affected, key)
		}
	}
	return affected
}

// ReportPodsAndRequest replaces the record of a Workflow's pods and waiting tasks. pods must include every pod that carries the Workflow's
// name, whoever owns it. request is nil if the Workflow wants no slots and has no work left.
func (l *SlotLedger) ReportPodsAndRequest(key types.NamespacedName, pods []Pod, request *SlotRequest, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.accounts[key]
	if a == nil {
		l.accountsOpened++
		n := l.flavors.IDCount()
		a = &workflowSlotAccount{key: key, number: l.accountsOpened, servedAt: make([]time.Time, n), yieldedAt: make([]time.Time, n)}
		l.accounts[key] = a
	}
	old := a.holdings
	l.replaceHeldSlots(a, pods, now)
	l.updateRemainingWork(a, request)
	n := l.flavors.IDCount()
	a.waiting, a.waitingSince, a.backlog, a.placeholders = make([][]ReadyTask, n), make([]time.Time, n), make([]TaskBacklog, n), make([]int, n)
	if request != nil {
		for f := range l.flavors.All() {
			a.backlog[f.SlotsOf].Tasks += request.Backlog[f.ID].Tasks
			a.backlog[f.SlotsOf].Slots += request.Backlog[f.ID].Slots
			a.placeholders[f.SlotsOf] += request.Placeholders[f.ID]
		}
		a.enqueueReadyTasks(request.Ready, l.flavors, old)
	} else if len(a.holdings) == 0 {
		l.forgetWorkflow(a)
	}
}

func (l *SlotLedger) replaceHeldSlots(a *workflowSlotAccount, pods []Pod, now time.Time) {
	old := a.holdings
	a.holdings = make(map[naming.Attempt]slotHolding, len(old))
	for i := range pods {
		pod := &pods[i]
		queue := l.flavors.Get(pod.Flavor).SlotsOf
		if !l.queues.Has(queue) {
			continue
		}
		// A pod that a deleted Workflow has left behind and the pod that replaces it have the same attempt, so the second
		// pod gets a key of its own.
		id := pod.Attempt
		for _, taken := a.holdings[id]; taken; _, taken = a.holdings[id] {
			id.Transfer += "'"
		}
		a.holdings[id] = slotHolding{queue: queue, width: max(pod.Width, 1), endsAt: old[id].endsAt, pod: pod, drainedAt: old[id].drainedAt}
	}
	for id, h := range old {
		if _, kept := a.holdings[id]; !kept && h.unschedulable() && now.Sub(h.pod.UnschedulableSince) >= LongestWithoutNode {
			a.yieldedAt[h.queue] = now
		}
	}
}

func (a *workflowSlotAccount) enqueueReadyTasks(tasks []ReadyTask, flavors pools.Flavors, old map[naming.Attempt]slotHolding) {
	for _, task := range tasks {
		queue := flavors.Get(task.Flavor).SlotsOf
		if h, held := old[task.Attempt]; held && h.pod == nil && h.queue == queue && h.width == task.Width {
			a.holdings[task.Attempt] = h
			continue
		}
		// A pod of a deleted Workflow with the same name still has this attempt, and must end first.
		if _, taken := a.holdings[task.Attempt]; taken {
			continue
		}
		if since := &a.waitingSince[queue]; len(a.waiting[queue]) == 0 || task.Since.Before(*since) {
			*since = task.Since
		}
		a.waiting[queue] = append(a.waiting[queue], task)
	}
}

func (l *SlotLedger) forgetWorkflow(closed *workflowSlotAccount) {
	delete(l.accounts, closed.key)
	for key := range l.accounts {
		if key.Namespace == closed.key.Namespace {
			return
		}
	}
	for _, byNamespace := range l.servedAt {
		delete(byNamespace, closed.key.Namespace)
	}
}

func (h *slotHolding) unschedulable() bool { return h.pod != nil && !h.pod.UnschedulableSince.IsZero() }

// SlotAllocationFor returns a Workflow's limits on slots, the slots that its tasks have been given, the queue positions of its
// other tasks, and its part of the plan for all Workflows.
func (l *SlotLedger) SlotAllocationFor(key types.NamespacedName, now time.Time) *SlotAllocation {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &SlotAllocation{Limits: *l.runSlotLimitsFor(key.Namespace), Positions: map[naming.Attempt]QueuePosition{}}
	for f := range l.flavors.All() {
		if f.Shared() && f.Autoscaling != nil {
			s.Spare[f.ID] = l.spareSlotsFor(key, f, s.Limits[f.ID].Slots)
		}
	}
	a := l.accounts[key]
	if a == nil {
		return s
	}
	s.Booking = a.booking
	var hasUnschedulable pools.PerFlavor[bool]
	for attempt, h := range a.holdings {
		if hasUnschedulable[h.queue] = hasUnschedulable[h.queue] || h.unschedulable(); h.pod == nil {
			s.Positions[attempt] = QueuePosition{Queue: h.queue, Granted: true}
		}
	}
	for queue := range l.queues.All() {
		if len(a.waiting[queue]) > 0 || hasUnschedulable[queue] {
			q := l.buildSlotQueue(queue, now)
			q.addQueuePositions(a, s.Positions)
			contended := hasUnschedulable[queue] && !q.draining && slices.ContainsFunc(q.tenants, func(t *namespaceQueue) bool {
				return slices.ContainsFunc(t.accounts, func(other *workflowSlotAccount) bool { return other != a })
			})
			s.Contended |= l.flavors.Where(func(f *pools.Flavor) bool { return contended && f.SlotsOf == queue })
		}
	}
	return s
}

// RunSlotLimitsFor returns the most slots that one Workflow of a namespace could get on each shared pool, in all and for a single
// pod.
func (l *SlotLedger) RunSlotLimitsFor(namespace string) *plan.RunSlotLimits {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.runSlotLimitsFor(namespace)
}

func (l *SlotLedger) runSlotLimitsFor(namespace string) *plan.RunSlotLimits {
	limits := &plan.RunSlotLimits{}
	for f := range l.flavors.All() {
		if f.Shared() {
			limits[f.ID] = l.runSlotLimitOn(f.SlotsOf, namespace)
		}
	}
	return limits
}

func (l *SlotLedger) runSlotLimitOn(queue pools.FlavorID, namespace string) plan.RunSlotLimit {
	own := plan.RunSlotLimit{Shared: true, Slots: l.supply[queue].slotsIncludingRecentlyLost(), Widest: l.supply[queue].Widest}
	if _, limit := l.flavors.Get(queue).ShareOf(namespace); limit != nil {
		own.Slots, own.Widest = min(own.Slots, int(*limit)), min(own.Widest, int(*limit))
	}
	return own
}
