package locks

import (
	"cmp"
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// waitGraph has the holders that cannot end, because a task inside each waits for a lock that such holders have.
type waitGraph struct {
	table *v1alpha1.LockTable
	nesting
	// awaited lists, for each waiter inside such a holder, the holders that it waits for.
	awaited map[int][]int
}

// newWaitGraph lets every holder end that can, and keeps the rest.
func newWaitGraph(table *v1alpha1.LockTable) *waitGraph {
	g := &waitGraph{table: table, nesting: nestingOf(table), awaited: map[int][]int{}}
	for w := range g.around {
		g.awaited[w] = nil
	}
	isStuck := func(w int) bool { _, stuck := g.awaited[w]; return stuck }
	for before := -1; len(g.awaited) > 0 && before != len(g.awaited); {
		before = len(g.awaited)
		used := usageOf(table.Holders, func(h int) bool { return slices.ContainsFunc(g.inside[h], isStuck) })
		for w := range g.awaited {
			var holders []int
			for _, lock := range table.Waiters[w].Locks {
				holders = append(holders, used.inTheWayOf(lock)...)
			}
			if g.awaited[w] = holders; len(holders) == 0 {
				delete(g.awaited, w)
			}
		}
	}
	return g
}

// holdersAwaitedBy returns the holders that some waiters wait for, directly or through others.
func (g *waitGraph) holdersAwaitedBy(waiters ...int) sets.Set[int] {
	reached := sets.New[int]()
	for waiters = slices.Clone(waiters); len(waiters) > 0; waiters = waiters[1:] {
		for _, h := range g.awaited[waiters[0]] {
			if !reached.Has(h) {
				reached.Insert(h)
				waiters = append(waiters, g.inside[h]...)
			}
		}
	}
	return reached
}

// cycleThrough returns the holders on the cycles that a waiter is part of, in the table's order.
func (g *waitGraph) cycleThrough(w int) (holders []int) {
	for _, h := range sets.List(g.holdersAwaitedBy(w)) {
		if g.holdersAwaitedBy(g.inside[h]...).HasAny(g.around[w]...) {
			holders = append(holders, h)
		}
	}
	return holders
}

// waiterToFail returns the waiter of a Workflow that must fail in order to break a cycle, and that cycle's holders. The holders are
// nil unless the Workflow is the newest on a cycle.
func (g *waitGraph) waiterToFail(uid types.UID) (waiter int, cycle []int) {
	for _, w := range slices.Backward(slices.Sorted(maps.Keys(g.awaited))) {
		if g.table.Waiters[w].UID != uid {
			continue
		}
		// Creation times are in whole seconds. Of two Workflows of one second, the one that got its locks later counts as newer.
		newer := func(a, b int) int {
			return cmp.Or(g.table.Holders[a].CreatedAt.Compare(g.table.Holders[b].CreatedAt.Time), a-b)
		}
		if cycle = g.cycleThrough(w); len(cycle) > 0 && g.table.Holders[slices.MaxFunc(cycle, newer)].UID == uid {
			return w, cycle
		}
	}
	return 0, nil
}
