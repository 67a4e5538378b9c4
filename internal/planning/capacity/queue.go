package capacity

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/booking"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// starvationLimit is how long a Workflow may get no slot before it is starved, and may go first in its namespace. It is
// also how long a Workflow stays at the back of the queue after giving up a pod that fitted no node.
const starvationLimit = time.Hour

// MaxPositions is how many of a Workflow's waiting tasks on a pool get their queue position reported.
const MaxPositions = 200

// slotQueue orders the tasks that wait for one pool's slots. It is rebuilt from each Workflow's held slots and waiting tasks
// whenever it is needed.
type slotQueue struct {
	*SlotLedger
	queue pools.FlavorID
	now   time.Time
	free  int
	// tenants lists the namespaces that have waiting tasks, sorted by name.
	tenants []*namespaceQueue
	// draining is true while no pod may start, so that a node comes free for a wide pod. empty is true if no pod of the
	// pool has a node.
	draining, empty bool
	granted         []types.NamespacedName
	// reserved is nil unless the first task in the queue needs more slots than are free.
	reserved *wideTaskReservation
}

type namespaceQueue struct {
	booking.NamespaceSlotUsage
	name string
	// maxSlots is the most slots that the namespace may hold. limits says which of its tasks can get slots just now.
	maxSlots int
	limits   plan.RunSlotLimit
	// accounts has the namespace's Workflows that have waiting tasks, in the order in which they get slots.
	accounts []*workflowSlotAccount
	// holders has those that hold slots, or that have waiting tasks and so may come to.
	holders []*workflowSlotAccount
	// atLimit is true once a task has found that it would exceed maxSlots.
	atLimit bool
}

// wideTaskReservation says when enough slots will be free for a wide task, and how many slots will then be spare.
type wideTaskReservation struct {
	at    time.Time
	spare int
}

func (l *SlotLedger) buildSlotQueue(queue pools.FlavorID, now time.Time) *slotQueue {
	q := &slotQueue{SlotLedger: l, queue: queue, now: now, free: l.supply[queue].Slots, empty: true}
	byName, held, holders := map[string]*namespaceQueue{}, map[string]int{}, map[string][]*workflowSlotAccount{}
	for key, a := range l.accounts {
		for _, h := range a.holdings {
			if h.queue != queue {
				continue
			}
			if held[key.Namespace] += h.width; q.countsAgainstPoolSlots(&h) {
				q.free -= h.width
			}
			q.draining, q.empty = q.draining || q.shouldDrainForWidePod(a, &h), q.empty && h.pod != nil && h.pod.Node == ""
		}
		if len(a.holdings)+len(a.waiting[queue]) > 0 && !a.background {
			holders[key.Namespace] = append(holders[key.Namespace], a)
		}
		if len(a.waiting[queue]) > 0 {
			byName[key.Namespace] = cmp.Or(byName[key.Namespace], &namespaceQueue{name: key.Namespace})
			byName[key.Namespace].accounts = append(byName[key.Namespace].accounts, a)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		t, limits, since := byName[name], l.runSlotLimitOn(queue, name), now
		for _, a := range t.accounts {
			if a.waitingSince[queue].Before(since) {
				since = a.waitingSince[queue]
			}
		}
		weight, limit := l.flavors.Get(queue).ShareOf(name)
		t.NamespaceSlotUsage = booking.NamespaceSlotUsage{Weight: weight, Held: held[name], Waited: int64(min(now.Sub(since), now.Sub(l.servedAt[queue][name])))}
		if t.maxSlots, t.limits = held[name]+limits.Slots, limits; limit != nil {
			t.maxSlots = int(*limit)
		}
		t.holders = holders[name]
		q.sortWorkflows(t, t.accounts)
		q.tenants = append(q.tenants, t)
	}
	return q
}

// countsAgainstPoolSlots reports whether the slots of a pod, or of a task that may now create its pod, count against the pool's
// slots. They do not if the pod is on a node that is left out of the pool's count, such as a cordoned node.
func (q *slotQueue) countsAgainstPoolSlots(h *slotHolding) bool {
	nodes := q.supply[q.queue].Nodes
	return nodes == nil || h.pod == nil || h.pod.Node == "" || nodes[h.pod.Node]
}

// compareWorkflowsInQueue orders the Workflows of one namespace, apart from ageing: background ones last, then by
// priority, then by arrival time plus the offset that the plan for all Workflows gives each.
func compareWorkflowsInQueue(a, b *workflowSlotAccount) int {
	if a.background != b.background {
		return map[bool]int{true: 1, false: -1}[a.background]
	}
	return cmp.Or(cmp.Compare(b.priority, a.priority), a.effectiveArrivalTime().Compare(b.effectiveArrivalTime()), a.number-b.number)
}

func (a *workflowSlotAccount) effectiveArrivalTime() time.Time {
	if a.booking == nil {
		return a.arrival
	}
	return a.arrival.Add(time.Duration(a.booking.QueueOffset))
}

// AssignFreeSlots gives the free slots to waiting tasks. It returns the Workflows that got slots, and those whose placeholders must
// make room.
func (l *SlotLedger) AssignFreeSlots(now time.Time) (granted []types.NamespacedName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for queue := range l.queues.All() {
		q := l.buildSlotQueue(queue, now)
		switch {
		case !q.draining:
			for _, round := range grantRounds {
				q.grantFreeSlots(round)
			}
			granted = slices.Concat(granted, slices.Compact(q.granted), q.displacedPlaceholderOwners())
		case q.empty:
			q.recordPoolDrainedForWidePods()
		}
		q.updateAllowances()
	}
	return granted
}

// namespaceTaskCursor points at the next task to consider among one namespace's waiting tasks.
type namespaceTaskCursor struct {
	*namespaceQueue
	left []*workflowSlotAccount
	next int
}

// grantRound is a kind of Workflow. A round gets only the slots that the earlier rounds leave.
type grantRound struct{ background, gaveUpPodRecently bool }

var grantRounds = []grantRound{{false, false}, {false, true}, {true, false}, {true, true}}

// goesBefore reports whether the task that c points at gets a slot before the other's.
func (c *namespaceTaskCursor) goesBefore(other *namespaceTaskCursor) bool {
	if background := other.left[0].background; c.left[0].background != background {
		return background
	}
	return c.GetsSlotBefore(other.NamespaceSlotUsage)
}

// grantFreeSlots gives free slots to the waiting tasks of one round's Workflows, in queue order.
func (q *slotQueue) grantFreeSlots(round grantRound) {
	// A background task must not take the slots that are kept for a wide task, even for a short while.
	if round.background && q.reserved != nil {
		return
	}
	var cursors []*namespaceTaskCursor
	for _, t := range q.tenants {
		left := slices.DeleteFunc(slices.Clone(t.accounts), func(a *workflowSlotAccount) bool {
			return round != grantRound{a.background, q.now.Sub(a.yieldedAt[q.queue]) < starvationLimit} || (round.background && t.atLimit)
		})
		cursors = append(cursors, &namespaceTaskCursor{namespaceQueue: t, left: left})
	}
	for q.free > 0 {
		var c *namespaceTaskCursor
		for _, other := range cursors {
			for len(other.left) > 0 && other.next == len(other.left[0].waiting[q.queue]) {
				other.left, other.next = other.left[1:], 0
			}
			if len(other.left) > 0 && (c == nil || other.goesBefore(c)) {
				c = other
			}
		}
		if c == nil {
			return
		}
		switch task := &c.left[0].waiting[q.queue][c.next]; {
		case !c.limits.Fits(task.Width, task.SpansNodes):
			c.next++
		// The task would exceed its namespace's limit, so the namespace's later tasks wait too. Otherwise narrow tasks could
		// keep a wide task from ever starting.
		case c.Held+task.Width > c.maxSlots:
			c.left, c.atLimit = nil, true
		case task.Width > q.free:
			if c.next++; q.reserved == nil {
				q.reserved = q.wideTaskReservationFor(task.Width)
			}
		case q.reserved != nil && !q.reserved.allowsBackfill(task, q.now):
			c.next++
		default:
			if q.reserved != nil && q.now.Add(task.Duration).After(q.reserved.at) {
				q.reserved.spare -= task.Width
			}
			q.giveSlotsToNextTask(c)
		}
	}
}

// wideTaskReservationFor works out when width slots will be free. A pod that is overdue, or whose end is not known, is
// assumed to end at once.
func (q *slotQueue) wideTaskReservationFor(width int) *wideTaskReservation {
	var holdings []slotHolding
	for _, a := range q.accounts {
		for _, h := range a.holdings {
			if h.queue == q.queue && q.countsAgainstPoolSlots(&h) {
				holdings = append(holdings, h)
			}
		}
	}
	slices.SortFunc(holdings, func(a, b slotHolding) int { return a.endsAt.Compare(b.endsAt) })
	r := &wideTaskReservation{spare: q.free - width}
	for _, h := range holdings {
		if r.spare >= 0 && h.endsAt.After(r.at) {
			break
		}
		r.at, r.spare = h.endsAt, r.spare+h.width
	}
	return r
}

// allowsBackfill reports whether a task can start now without delaying the wide task that has the reservation.
func (r *wideTaskReservation) allowsBackfill(task *ReadyTask, now time.Time) bool {
	return task.Width <= r.spare || !now.Add(task.Duration).After(r.at)
}

func (q *slotQueue) giveSlotsToNextTask(c *namespaceTaskCursor) {
	a := c.left[0]
	tasks, wasStarved := a.waiting[q.queue], q.timeStarved(a) > 0
	q.endContestsAbove(c.namespaceQueue, a)
	task := tasks[c.next]
	// Remove the task by shifting the tasks before it. That is quick, since it is nearly always the first.
	copy(tasks[1:], tasks[:c.next])
	a.waiting[q.queue] = tasks[1:]
	a.holdings[task.Attempt] = slotHolding{queue: q.queue, width: task.Width, endsAt: q.now.Add(task.Duration)}
	a.servedAt[q.queue], q.servedAt[q.queue][c.name] = q.now, q.now
	q.free, c.Held, c.Waited = q.free-task.Width, c.Held+task.Width, 0
	// Ageing gets a Workflow the slots of one task.
	if q.granted = append(q.granted, a.key); wasStarved {
		q.sortWorkflows(c.namespaceQueue, c.left)
		c.next = 0
	}
}

// addQueuePositions adds to positions up to MaxPositions of one Workflow's waiting tasks, each with the number of tasks that
// are ahead of it.
func (q *slotQueue) addQueuePositions(own *workflowSlotAccount, positions map[naming.Attempt]QueuePosition) {
	// The tasks of all namespaces are counted in the order in which they would get slots, assuming that no running task
	// ends.
	cursors := make([]*namespaceTaskCursor, len(q.tenants))
	for i, t := range q.tenants {
		cursors[i] = &namespaceTaskCursor{namespaceQueue: new(*t), left: t.accounts}
	}
	for ahead, placed := 0, 0; placed < min(len(own.waiting[q.queue]), MaxPositions); {
		var c *namespaceTaskCursor
		for _, other := range cursors {
			if len(other.left) > 0 && (c == nil || other.goesBefore(c)) {
				c = other
			}
		}
		tasks := c.left[0].waiting[q.queue]
		task := &tasks[c.next]
		if c.left[0] == own {
			positions[task.Attempt], placed = QueuePosition{Queue: q.queue, Ahead: ahead}, placed+1
		}
		if c.limits.Fits(task.Width, task.SpansNodes) {
			ahead, c.Held, c.Waited = ahead+1, c.Held+task.Width, 0
		}
		if c.next++; c.next == len(tasks) {
			if c.left[0].key.Namespace == own.key.Namespace {
				ahead += c.left[0].backlog[q.queue].Tasks
			}
			c.left, c.next = c.left[1:], 0
		}
	}
}
