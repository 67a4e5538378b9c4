package admission

import (
	"sync"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// tasksToStartOrHold says which ready tasks start and why the others wait. Computing a selection changes no task, so it can be
// computed again once the shared pools have given the run slots.
type tasksToStartOrHold struct {
	// verdicts says of each ready task whether it starts or waits. The tasks that start, or ask for slots, are in the order in
	// which they get slots.
	verdicts []admissionVerdict
	// requested has the tasks that ask for a shared pool's slots, including the tasks that already have them.
	requested []capacity.ReadyTask
	// left is what remains of the run's limits once the selected tasks have started.
	left remainingLimits
}

type admissionVerdict struct {
	readyTask
	outcome admissionOutcome
	// reason names the run's own limit that keeps the task from starting, if one does.
	reason string
	// request is nil unless the task asks for a shared pool's slots. position says whether the task has got those slots, or
	// where it is in the queue. It is nil until the request is answered.
	request  *capacity.ReadyTask
	position *capacity.QueuePosition
	// claims are the locks that the task holds or asks for. awaited stands for those that it lacks.
	claims  []locks.Claim
	awaited lockQueue
	// message says whose result the task waits for.
	message string
}

type admissionOutcome uint8

const (
	starts admissionOutcome = iota
	// throttled is for a task that has its shared slots, but must wait for the scheduler to catch up with the run.
	throttled
	// tooWide is for a task that needs more slots than its shared pool can give to one pod.
	tooWide
	// queues is for a task that lacks only the slots of a shared pool.
	queues
	// heldBack is for a task that one of the run's own limits stops.
	heldBack
	// awaitsLocks is for a task that lacks its locks, or those of a graph around it.
	awaitsLocks
	// awaitsResult is for a task whose result another task is computing.
	awaitsResult
)

// belongsOnWaitList reports whether the task waits for locks, for a shared pool's slots, or for room under one of the run's own limits.
func (v *admissionVerdict) belongsOnWaitList() bool {
	return v.outcome == queues || v.outcome == heldBack || v.outcome == awaitsLocks
}

// These constants number the run's limits as the resources of a dispatch.Work. Each fan-out with a parallelism adds one
// more resource after them.
const (
	parallelism dispatch.Resource = iota
	newPods
	slotsOnA
	slotsOnB
	pendingPodsOnA
	pendingPodsOnB
	// firstNodeSlots is followed by one resource for each further FlavorID.
	firstNodeSlots
)

func nodeSlotsResource(flavor pools.FlavorID) dispatch.Resource {
	return firstNodeSlots + dispatch.Resource(flavor)
}

func slotsResource(pool placement.Pool) dispatch.Resource { return slotsOnA + dispatch.Resource(pool) }

func pendingPodsResource(pool placement.Pool) dispatch.Resource {
	return pendingPodsOnA + dispatch.Resource(pool)
}

// resourceNeedsByTaskKind lists which of the run's limits each kind of ready task counts against. resourceNeedsIndexOf returns
// a task's index into the list.
var resourceNeedsByTaskKind = sync.OnceValue(func() []dispatch.PlacementOption {
	// A task whose pod was refused needs nothing, because its slot has already been subtracted from the limits.
	needs := []dispatch.PlacementOption{{}}
	for flavor := range (^pools.FlavorSet(0)).All() {
		perTask, perWidth := []dispatch.Resource{parallelism, slotsResource(flavor.Pool()), pendingPodsResource(flavor.Pool())}, []dispatch.Resource{nodeSlotsResource(flavor)}
		// A task asks for shared slots even when the run may create no pod just now. Otherwise the run would lose its share to others.
		needs = append(needs, dispatch.PlacementOption{PerTask: append(perTask, newPods), PerWidth: perWidth}, dispatch.PlacementOption{PerTask: perTask, PerWidth: perWidth})
	}
	return needs
})

func resourceNeedsIndexOf(c *readyTask) int32 {
	switch {
	case c.holdsSlot:
		return 0
	case c.needsSharedSlots:
		return 2 + 2*int32(c.flavor.ID)
	}
	return 1 + 2*int32(c.flavor.ID)
}

// readyTaskSelector holds the state of one call of decideWhichTasksStart.
type readyTaskSelector struct {
	tasksToStartOrHold
	admitter *Admitter
	// starting is the queue that applies the run's own limits. Its task n is Admitter.ready[n].
	starting *dispatch.Queue
	// asking has one queue for each pool, which applies only the fan-outs' parallelism to the tasks that ask for shared slots.
	// So a run asks a shared pool for no more items than its fan-outs could start. The queues are separate so that a task that
	// waits for one pool does not use up parallelism that a task on the other pool could use.
	asking [2]*dispatch.Queue
}

func (a *Admitter) decideWhichTasksStart() tasksToStartOrHold {
	s := readyTaskSelector{admitter: a, tasksToStartOrHold: tasksToStartOrHold{left: a.free}}
	if len(a.ready) == 0 {
		return s.tasksToStartOrHold
	}
	work, fanOuts := a.dispatchWorkOfReadyTasks()
	permitsOnly := *work
	permitsOnly.Options = make([]dispatch.PlacementOption, len(work.Options))
	s.starting, s.asking = dispatch.NewQueue(work), [2]*dispatch.Queue{dispatch.NewQueue(&permitsOnly), dispatch.NewQueue(&permitsOnly)}
	for f := range a.run.Flavors.All() {
		s.starting.AdjustFreeUnits(nodeSlotsResource(f.ID), a.free.nodeSlots[f.ID]-a.free.nodeLimit[f.ID])
	}
	s.verdicts = make([]admissionVerdict, 0, len(a.ready))

	for n := range int32(len(a.ready)) {
		s.starting.Add(n, 0)
	}
	decided := make([]bool, len(a.ready))
	for n, found := s.starting.Next(0); found; n, found = s.starting.Next(0) {
		s.verdicts, decided[n] = append(s.verdicts, s.decideStartOrWait(n)), true
	}
	for n, c := range a.ready {
		if !decided[n] {
			s.verdicts = append(s.verdicts, admissionVerdict{readyTask: c, outcome: heldBack, reason: s.heldBackReason(int32(n))})
		}
	}
	s.recordRemainingLimits(fanOuts)
	return s.tasksToStartOrHold
}

// dispatchWorkOfReadyTasks returns the ready tasks as input for the dispatcher. For each fan-out, it also returns a resource that
// counts how many more items may start. The tasks of an item that has not started are grouped, so that together they take one
// unit of that resource.
func (a *Admitter) dispatchWorkOfReadyTasks() (*dispatch.Work, map[*expand.FanOut]dispatch.Resource) {
	free, flavors := &a.free, a.run.Flavors.IDCount()
	work := &dispatch.Work{
		Options: resourceNeedsByTaskKind()[:1+2*flavors], Groups: []dispatch.ParallelismGroup{{}}, Tasks: make([]dispatch.Task, len(a.ready)),
		Capacity: append([]int{
			free.parallelism, free.newPods, free.slots[placement.A], free.slots[placement.B],
			free.pendingPods[placement.A], free.pendingPods[placement.B]}, free.nodeLimit[:flavors]...),
	}
	fanOuts, groups := map[*expand.FanOut]dispatch.Resource{}, map[*expand.Item]int32{}
	var groupOf func(innermost *expand.Item) int32
	groupOf = func(innermost *expand.Item) int32 {
		item := a.permits.innermostItemWithoutPermit(innermost)
		if item == nil || groups[item] != 0 {
			return groups[item]
		}
		outer := groupOf(item.Outer)
		if _, known := fanOuts[item.FanOut]; !known {
			fanOuts[item.FanOut], work.Capacity = dispatch.Resource(len(work.Capacity)), append(work.Capacity, a.permits.countUnusedParallelism(item.FanOut))
		}
		groups[item], work.Groups = int32(len(work.Groups)), append(work.Groups, dispatch.ParallelismGroup{Resource: fanOuts[item.FanOut], Outer: outer})
		return groups[item]
	}
	for n := range a.ready {
		c := &a.ready[n]
		work.Tasks[n] = dispatch.Task{Rank: c.rank, Option: resourceNeedsIndexOf(c), Group: groupOf(a.run.Graph.Nodes[c.task].Item), Width: 1}
		if a.run.Autoscaled(c.flavor.ID) {
			work.Tasks[n].Width = int32(a.run.Graph.Tasks[c.task].Width(c.flavor.ID))
		}
	}
	return work, fanOuts
}

// decideStartOrWait decides whether ready task n starts or waits. The run's own limits must have room for the task.
func (s *readyTaskSelector) decideStartOrWait(n int32) admissionVerdict {
	v := admissionVerdict{readyTask: s.admitter.ready[n], outcome: starts}
	// The order of these steps prevents deadlocks. A task holds locks only once the run's own limits let it start, and claims its
	// result only once it has its locks.
	if s.asking[v.flavor.ID.Pool()].WaitsForParallelismPermit(n) {
		v.outcome, v.reason = heldBack, taskstatus.ReasonParallelism
	} else if s.requestLocks(&v); v.outcome == starts {
		if v.message = s.admitter.cache.ClaimResult(v.task); v.message != "" {
			v.outcome = awaitsResult
		} else if v.needsSharedSlots {
			s.requestSharedSlots(n, &v)
		}
	}
	if v.outcome != starts {
		s.starting.DropReadyTask(n)
		return v
	}
	s.starting.Start(n, 0)
	if v.needsSharedSlots && !v.holdsSlot {
		if s.starting.MarkOneUnitUsed(newPods); s.starting.FreeUnits(newPods) < 0 {
			v.outcome = throttled
		}
	}
	s.starting.AdjustFreeUnits(newPods, -len(v.others)/itemsPerNewPod)
	return v
}

// requestSharedSlots adds a task to the request for its shared pool, and makes the task wait unless it has been given its
// slots.
func (s *readyTaskSelector) requestSharedSlots(n int32, v *admissionVerdict) {
	a := s.admitter
	if a.run.Graph.Tasks[v.task].Width(v.flavor.ID) > a.widestAllowed(v.readyTask) {
		v.outcome = tooWide
		return
	}
	s.asking[v.flavor.ID.Pool()].Start(n, 0)
	if s.left.requests[v.flavor.SlotsOf]--; s.left.requests[v.flavor.SlotsOf] >= 0 {
		v.request = new(a.sharedSlotRequestFor(v.task, v.readyAt))
		s.requested = append(s.requested, *v.request)
		if position, found := a.positions[v.request.Attempt]; found && position.Queue == v.flavor.SlotsOf {
			v.position = &position
		}
	}
	if v.position == nil || !v.position.Granted {
		// A run asks for no more slots than its own slots setting would let it use.
		s.starting.MarkOneUnitUsed(slotsResource(v.flavor.ID.Pool()))
		s.starting.AdjustFreeUnits(nodeSlotsResource(v.flavor.ID), -a.run.Graph.Tasks[v.task].Width(v.flavor.ID))
		v.outcome = queues
	}
}

func (s *readyTaskSelector) heldBackReason(n int32) (reason string) {
	flavor := s.admitter.ready[n].flavor.ID
	pool := flavor.Pool()
	switch {
	case s.starting.WaitsForParallelismPermit(n), s.asking[pool].WaitsForParallelismPermit(n), s.starting.FreeUnits(parallelism) <= 0:
		return taskstatus.ReasonParallelism
	case s.starting.FreeUnits(slotsResource(pool)) <= 0:
		return taskstatus.ReasonNoFreeSlot
	case s.admitter.run.Autoscaled(flavor) && s.starting.FreeUnits(pendingPodsResource(pool)) > 0 && (s.starting.FreeUnits(newPods) > 0 || !s.starting.HasFreeUnitsForWidth(nodeSlotsResource(flavor), n)):
		return taskstatus.ReasonNoFreeNode
	}
	return taskstatus.ReasonPendingPods
}

func (s *readyTaskSelector) recordRemainingLimits(fanOuts map[*expand.FanOut]dispatch.Resource) {
	left := &s.left
	left.parallelism, left.newPods, left.permitsLeft = s.starting.FreeUnits(parallelism), s.starting.FreeUnits(newPods), map[*expand.FanOut][2]int{}
	for pool := range placement.Pool(2) {
		left.slots[pool], left.pendingPods[pool] = s.starting.FreeUnits(slotsResource(pool)), s.starting.FreeUnits(pendingPodsResource(pool))
	}
	for f := range s.admitter.run.Flavors.All() {
		left.nodeSlots[f.ID] = s.starting.FreeUnits(nodeSlotsResource(f.ID))
	}
	// If a wide task waits because too few node slots are free, the free slots are reserved for it, so that narrower
	// tasks cannot take them.
	for n := range s.verdicts {
		if v := &s.verdicts[n]; v.reason == taskstatus.ReasonNoFreeNode {
			left.nodeSlots[v.flavor.ID] = 0
		}
	}
	for fanOut, permits := range fanOuts {
		free := s.starting.FreeUnits(permits)
		left.permitsLeft[fanOut] = [2]int{min(free, s.asking[placement.A].FreeUnits(permits)), min(free, s.asking[placement.B].FreeUnits(permits))}
	}
}
