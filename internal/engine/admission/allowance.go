package admission

import (
	"cmp"
	"math"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	// LargeRunPendingPods is the default of maxPendingPods in a large run.
	LargeRunPendingPods = 1000
	// MaxUnscheduled is how many pods a large run may have that the scheduler has not looked at.
	MaxUnscheduled = 128
	// MaxUnscheduledBesideOthers replaces MaxUnscheduled while any other Workflow runs, because each pod in the
	// scheduler's queue delays that Workflow's pods.
	MaxUnscheduledBesideOthers = 2
	// maxUndeleted is how many of a run's finished pods may await their deletion before the run stops creating pods.
	maxUndeleted = 1000

	unlimited = math.MaxInt32
)

// remainingLimits says how many more tasks each of the run's own limits lets start.
type remainingLimits struct {
	parallelism int
	// newPods keeps a large run from getting too far ahead of the scheduler, and of the deletion of its finished pods.
	newPods int
	// slots and pendingPods are for each pool.
	slots, pendingPods [2]int
	// nodeLimit is how many slots of each flavor's nodes the run may hold, and nodeSlots is how many of those are free.
	nodeLimit, nodeSlots pools.PerFlavor[int]
	// requests is how many more tasks may ask for the shared slots of each queue. Any further task would get neither a slot
	// nor a position in the queue.
	requests pools.PerFlavor[int]
	// permitsLeft has the unused parallelism, by pool, of each fan-out in which the selected tasks have used some. For those
	// fan-outs it overrides the parallelismPermitTracker's count.
	permitsLeft map[*expand.FanOut][2]int
	// lockClaims is how many more tasks may ask for any locks. lockRequests counts the selected tasks that ask for each set of locks.
	lockClaims   int
	lockRequests map[lockQueue]int
}

func (a *Admitter) newRemainingLimits() remainingLimits {
	run := a.run
	busy, maxPending := run.Tasks.CountBusyPods(), int(run.Pipeline.Spec.MaxPendingPods)
	free := remainingLimits{parallelism: cmp.Or(run.Graph.Parallelism, unlimited) - busy[placement.A] - busy[placement.B], newPods: unlimited}
	if decision.IsLargeRun(run.Tasks.Len()) {
		maxPending, free.newPods = cmp.Or(maxPending, LargeRunPendingPods), MaxUnscheduled
		if run.OthersRun {
			free.newPods = MaxUnscheduledBesideOthers
		}
		free.newPods -= run.Tasks.CountWithTrait(taskstore.Unscheduled)
	}
	if run.Locks != nil {
		free.lockClaims = maxLockClaims - len(run.Locks.Held)
	}
	if run.Pods.CountMarkedForDeletion() >= maxUndeleted {
		free.newPods = 0
	}
	for pool, pending := range [2]taskstore.TaskTrait{taskstore.PendingOnA, taskstore.PendingOnB} {
		free.slots[pool] = cmp.Or(run.Graph.Slots[pool], unlimited) - busy[pool]
		free.pendingPods[pool] = cmp.Or(maxPending, unlimited) - run.Tasks.CountWithTrait(pending)
	}
	for f := range run.Flavors.All() {
		limit, held := a.nodes.NodeSlotUsage(f.ID)
		free.nodeLimit[f.ID] = cmp.Or(limit, unlimited)
		free.nodeSlots[f.ID] = free.nodeLimit[f.ID] - held
		if run.IsShared(f.ID) {
			free.requests[f.SlotsOf] = run.Allocation.Limits[f.ID].Slots + capacity.MaxPositions
		}
	}
	return free
}

func (f *remainingLimits) takeSlot(flavor pools.FlavorID, width int) {
	pool := flavor.Pool()
	f.nodeSlots[flavor] -= width
	f.slots[pool]--
	f.pendingPods[pool]--
	f.parallelism--
}

// maxStartsFrom returns the most tasks of a wait list that could start, or ask for a shared pool's slots.
func (f *remainingLimits) maxStartsFrom(list waitListKey, permits *parallelismPermitTracker) int {
	pool := list.flavor.ID.Pool()
	room := min(f.parallelism, f.slots[pool], f.nodeSlots[list.flavor.ID], f.pendingPods[pool])
	switch {
	case !list.needsSharedSlots:
		room = min(room, f.newPods)
	case room > 0:
		// A task that only asks for slots has no pod yet, and takes nothing of the run's parallelism.
		room = min(f.slots[pool], f.nodeSlots[list.flavor.ID], f.requests[list.flavor.SlotsOf])
	}
	if list.locks != (lockQueue{}) && room > 0 {
		return f.roomToAskFor(list.locks)
	}
	if list.fanOut == nil {
		return room
	}
	if left, taken := f.permitsLeft[list.fanOut]; taken {
		return min(room, left[pool])
	}
	return min(room, permits.countUnusedParallelism(list.fanOut))
}
