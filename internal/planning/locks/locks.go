// Package locks decides who gets the locks of a namespace. It only changes a v1alpha1.LockTable, which the controller stores before
// anybody acts on it.
//
// A claim takes all its locks at once, and claims are served in the order in which they came. A Workflow or a call of a graph can
// hold locks while a task inside it waits for others, so waits can form a cycle. The package finds those.
package locks

import (
	"cmp"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Claim is the locks that a Workflow or one of its tasks needs now.
type Claim struct {
	// Task and Within are as in a v1alpha1.LockClaim.
	Task   string
	Within []string
	Locks  []v1alpha1.Lock
	// InUse is true if a pod may be running under this claim. The claim then keeps the locks that it has, even if Locks has changed.
	// If the table has lost it, it becomes a holder at once.
	InUse bool
}

// SetClaims replaces the claims of a Workflow. Those that it had before keep their place. The table's lists are replaced, and not
// changed in place.
func SetClaims(table *v1alpha1.LockTable, wf metav1.Object, claims []Claim) {
	unlisted := make(map[string]Claim, len(claims))
	for _, claim := range claims {
		unlisted[claim.Task] = claim
	}
	keep := func(list []v1alpha1.LockClaim, stays func(v1alpha1.LockClaim, Claim) bool) []v1alpha1.LockClaim {
		return slices.DeleteFunc(slices.Clone(list), func(old v1alpha1.LockClaim) bool {
			claim, wanted := unlisted[old.Task]
			if old.UID != wf.GetUID() {
				return false
			}
			if wanted = wanted && stays(old, claim); wanted {
				delete(unlisted, old.Task)
			}
			return !wanted
		})
	}
	table.Holders = keep(table.Holders, func(old v1alpha1.LockClaim, c Claim) bool { return c.InUse || slices.Equal(old.Locks, c.Locks) })
	table.Waiters = keep(table.Waiters, func(old v1alpha1.LockClaim, c Claim) bool { return !c.InUse && slices.Equal(old.Locks, c.Locks) })
	for _, listed := range claims {
		claim, isNew := unlisted[listed.Task]
		if delete(unlisted, listed.Task); !isNew || len(claim.Locks) == 0 {
			continue
		}
		entry := v1alpha1.LockClaim{Workflow: wf.GetName(), UID: wf.GetUID(), CreatedAt: wf.GetCreationTimestamp(), Task: claim.Task, Within: claim.Within, Locks: claim.Locks}
		if claim.InUse {
			table.Holders = append(table.Holders, entry)
		} else {
			table.Waiters = append(table.Waiters, entry)
		}
	}
	grant(table)
}

// Remove drops the claims that are no longer needed, and passes their locks on.
func Remove(table *v1alpha1.LockTable, ended func(v1alpha1.LockClaim) bool) {
	table.Holders = slices.DeleteFunc(slices.Clone(table.Holders), ended)
	RemoveWaiters(table, ended)
}

// RemoveWaiters is like Remove, but leaves the holders alone.
func RemoveWaiters(table *v1alpha1.LockTable, ended func(v1alpha1.LockClaim) bool) {
	table.Holders, table.Waiters = slices.Clip(table.Holders), slices.DeleteFunc(slices.Clone(table.Waiters), ended)
	grant(table)
}

// usage has the holders of each lock, by the lock's name.
type usage map[string]lockUsage

type lockUsage struct {
	// holders are indexes into the table's Holders. slots is the least that any of them has asked for.
	holders []int
	slots   v1alpha1.PositiveInt
}

func usageOf(holders []v1alpha1.LockClaim, counts func(holder int) bool) usage {
	u := usage{}
	for i := range holders {
		if counts(i) {
			u.add(i, holders[i].Locks)
		}
	}
	return u
}

func everyHolder(int) bool { return true }

func (u usage) add(holder int, locks []v1alpha1.Lock) {
	for _, lock := range locks {
		old := u[lock.Name]
		u[lock.Name] = lockUsage{append(old.holders, holder), min(cmp.Or(old.slots, lock.Slots), lock.Slots)}
	}
}

// inTheWayOf returns the holders of a lock if it has no room for one more.
func (u usage) inTheWayOf(lock v1alpha1.Lock) []int {
	if used := u[lock.Name]; len(used.holders) >= int(min(used.slots, lock.Slots)) {
		return used.holders
	}
	return nil
}

// grant turns into holders the waiters whose turn has come.
//
// A waiter that cannot have its locks keeps later waiters from them, so that it is never overtaken for ever. There is one exception.
// If it waits for a holder inside which another task waits, then tasks that wait inside holders may overtake it, since that may be the
// only way for the holder to end.
func grant(table *v1alpha1.LockTable) {
	used, nesting := usageOf(table.Holders, everyHolder), nestingOf(table)
	reserved, reservedExceptForNested := sets.New[string](), sets.New[string]()
	var waiting []v1alpha1.LockClaim
	for w, waiter := range table.Waiters {
		blocked, awaitsNestedWaiter := false, false
		for _, lock := range waiter.Locks {
			holders, mustYield := used.inTheWayOf(lock), reservedExceptForNested.Has(lock.Name) && len(nesting.around[w]) == 0
			blocked = blocked || len(holders) > 0 || reserved.Has(lock.Name) || mustYield
			awaitsNestedWaiter = awaitsNestedWaiter || mustYield || slices.ContainsFunc(holders, func(h int) bool { return len(nesting.inside[h]) > 0 })
		}
		if !blocked {
			used.add(len(table.Holders), waiter.Locks)
			table.Holders = append(table.Holders, waiter)
			continue
		}
		waiting = append(waiting, waiter)
		for _, lock := range waiter.Locks {
			if awaitsNestedWaiter {
				reservedExceptForNested.Insert(lock.Name)
			} else {
				reserved.Insert(lock.Name)
			}
		}
	}
	table.Waiters = waiting
}

// nesting says which waiters are inside which holders. Both are given by their index in the table.
type nesting struct {
	around, inside map[int][]int
}

func nestingOf(table *v1alpha1.LockTable) nesting {
	type claimID struct {
		uid  types.UID
		task string
	}
	n, holderByID := nesting{map[int][]int{}, map[int][]int{}}, make(map[claimID]int, len(table.Holders))
	for h, holder := range table.Holders {
		holderByID[claimID{holder.UID, holder.Task}] = h
	}
	for w, waiter := range table.Waiters {
		for _, outer := range append([]string{""}, waiter.Within...) {
			if h, holds := holderByID[claimID{waiter.UID, outer}]; holds {
				n.around[w], n.inside[h] = append(n.around[w], h), append(n.inside[h], w)
			}
		}
	}
	return n
}
