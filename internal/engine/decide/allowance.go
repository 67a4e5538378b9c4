package decide

import (
	"cmp"
	"math"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

const (
	// These are the defaults of a large run.
	largeRunPendingPods  = 1000
	largeRunFinishedPods = 1000
	// These are how far a large run gets ahead of the scheduler. Each pod that is on its way there delays those
	// of other Workflows.
	mostUnscheduled, mostUnscheduledInCompany = 128, 3
	// mostUndeleted is how far a run gets ahead of the deletion of its finished pods.
	mostUndeleted = 1000
)

// Large reports whether a run has more tasks than a spec can list.
func Large(status *v1alpha1.WorkflowStatus) bool { return len(status.Tasks) > dag.MaxTasks }

// allowance is what the run's bounds let one decision start. Each field counts down.
type allowance struct {
	// slots, pending and wants are for each pool.
	slots, pending, wants [2]int
	parallelism, pace     int
	turns                 *turns
	// queuedOn and turnsOn also count the tasks that wait for that pool, if it is shared. Such a task keeps
	// nothing from the other pool.
	queuedOn [2]int
	turnsOn  [2]*turns
}

func (r *run) newAllowance() *allowance {
	const unbounded = math.MaxInt32
	used, pendingLimit := r.index.tally.used, int(r.Pipeline.Spec.MaxPendingPods)
	a := &allowance{parallelism: cmp.Or(r.graph.Parallelism, unbounded) - used[0] - used[1], pace: unbounded, turns: r.newTurns()}
	if Large(r.status) {
		pendingLimit, a.pace = cmp.Or(pendingLimit, largeRunPendingPods), mostUnscheduled-r.count(unscheduled)
	}
	if Large(r.status) && r.OthersRun {
		a.pace = mostUnscheduledInCompany - r.count(unscheduled)
	}
	if len(r.pods.discarded) >= mostUndeleted {
		a.pace = 0
	}
	for pool, pending := range [2]trait{pendingOnA, pendingOnB} {
		a.slots[pool], a.pending[pool] = cmp.Or(r.graph.Slots[pool], unbounded)-used[pool], cmp.Or(pendingLimit, unbounded)-r.count(pending)
		if a.turnsOn[pool] = a.turns; r.shared(placement.Pool(pool)) {
			a.turnsOn[pool], a.wants[pool] = r.newTurns(), r.Standing.Limits[pool].Slots+capacity.MaxPositions
		}
	}
	return a
}

// whyNot returns what a ready task lacks, or "". The pace keeps no task from asking for a shared pool's slots, or the
// run would lose its share to others.
func (a *allowance) whyNot(c candidate, pool placement.Pool, item *expand.Item, queued bool) string {
	switch {
	case !a.turns.canTake(item), !a.turnsOn[pool].canTake(item), !c.hasSlot && a.parallelism <= 0:
		return reasonParallelism
	case c.hasSlot:
	case a.slots[pool] <= a.queuedOn[pool]:
		return reasonNoFreeSlot
	case a.pending[pool] <= 0, a.pace <= 0 && !queued:
		return reasonPendingPods
	}
	return ""
}

// forLine returns the most tasks of a line that can start, or ask for a shared pool.
func (a *allowance) forLine(key lineKey) int {
	count, pods := min(a.parallelism, a.slots[key.pool]-a.queuedOn[key.pool]), min(a.pending[key.pool], a.pace)
	// A task that only asks for slots makes no pod, and takes nothing of the run's parallelism.
	if key.queued && min(count, a.pending[key.pool]) > 0 {
		count, pods = a.slots[key.pool]-a.queuedOn[key.pool], a.wants[key.pool]
	}
	if key.fanOut != nil {
		count = min(count, a.turns.free(key.fanOut), a.turnsOn[key.pool].free(key.fanOut))
	}
	return min(count, pods)
}

func (a *allowance) takeSlot(pool placement.Pool) {
	a.slots[pool]--
	a.pending[pool]--
	a.parallelism--
}
