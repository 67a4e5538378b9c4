package admission

import (
	"cmp"
	"math"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

const (
	// LargeRunPendingPods is the default of maxPendingPods in a large run.
	LargeRunPendingPods = 1000
	// MaxUnscheduled is how many pods a large run may have that the scheduler has not looked at.
	MaxUnscheduled = 128
	// MaxUnscheduledBesideOthers replaces MaxUnscheduled while any other Workflow runs, because each pod in the
	// scheduler's queue delays that Workflow's pods.
	MaxUnscheduledBesideOthers = 3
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
	// nodeLimit is how many slots of each pool's nodes the run may hold, and nodeSlots is how many of those are free.
	nodeLimit, nodeSlots [2]int
	// requests is how many more tasks may ask for each shared pool's slots. Any further task would get neither a slot
	// nor a position in the queue.
	requests [2]int
	// permitsLeft has the unused parallelism, by pool, of each fan-out in which the selected tasks have used some. For those
	// fan-outs it overrides the parallelismPermitTracker's count.
	permitsLeft map[*expand.FanOut][2]int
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
	if run.Pods.CountMarkedForDeletion() >= maxUndeleted {
		free.newPods = 0
	}
	for pool, pending := range [2]taskstore.TaskTrait{taskstore.PendingOnA, taskstore.PendingOnB} {
		free.slots[pool] = cmp.Or(run.Graph.Slots[pool], unlimited) - busy[pool]
		free.pendingPods[pool] = cmp.Or(maxPending, unlimited) - run.Tasks.CountWithTrait(pending)
		limit, held := a.nodes.NodeSlotUsage(placement.Pool(pool))
		free.nodeLimit[pool] = cmp.Or(limit, unlimited)
		free.nodeSlots[pool] = free.nodeLimit[pool] - held
		if run.IsShared(placement.Pool(pool)) {
			free.requests[pool] = run.Allocation.Limits[pool].Slots + capacity.MaxPositions
		}
	}
	return free
}

func (f *remainingLimits) takeSlot(pool placement.Pool, width int) {
	f.nodeSlots[pool] -= width
	f.slots[pool]--
	f.pendingPods[pool]--
	f.parallelism--
}

// maxStartsFrom returns the most tasks of a wait list that could start, or ask for a shared pool's slots.
func (f *remainingLimits) maxStartsFrom(list waitListKey, permits *parallelismPermitTracker) int {
	room := min(f.parallelism, f.slots[list.pool], f.nodeSlots[list.pool], f.pendingPods[list.pool])
	switch {
	case !list.needsSharedSlots:
		room = min(room, f.newPods)
	case room > 0:
		// A task that only asks for slots has no pod yet, and takes nothing of the run's parallelism.
		room = min(f.slots[list.pool], f.nodeSlots[list.pool], f.requests[list.pool])
	}
	if list.fanOut == nil {
		return room
	}
	if left, taken := f.permitsLeft[list.fanOut]; taken {
		return min(room, left[list.pool])
	}
	return min(room, permits.countUnusedParallelism(list.fanOut))
}
