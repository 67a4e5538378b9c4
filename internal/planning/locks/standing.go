package locks

import (
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Standing is what a table says of one Workflow's claims. Its maps are by Claim.Task.
type Standing struct {
	Held    map[string][]v1alpha1.Lock
	Waiting map[string]Wait
}

// Wait is a claim that does not have its locks.
type Wait struct {
	Claim
	// Message says who has the locks.
	Message string
	// InCycle is true if the claim must be given up, because it could never be served.
	InCycle bool
}

// Holds reports whether a claim has just the locks that it needs.
func (s *Standing) Holds(claim Claim) bool { return slices.Equal(s.Held[claim.Task], claim.Locks) }

// StandingOf returns the Standing of the Workflow with this UID.
func StandingOf(table *v1alpha1.LockTable, uid types.UID) *Standing {
	s, used := &Standing{Held: map[string][]v1alpha1.Lock{}, Waiting: map[string]Wait{}}, usageOf(table.Holders, everyHolder)
	for _, holder := range table.Holders {
		if holder.UID == uid {
			s.Held[holder.Task] = holder.Locks
		}
	}
	for w, waiter := range table.Waiters {
		if waiter.UID == uid {
			s.Waiting[waiter.Task] = Wait{Claim: Claim{Task: waiter.Task, Within: waiter.Within, Locks: waiter.Locks}, Message: describeWait(table, used, w)}
		}
	}
	if len(s.Waiting) == 0 {
		return s
	}
	if w, cycle := newWaitGraph(table).waiterToFail(uid); cycle != nil {
		wait := s.Waiting[table.Waiters[w].Task]
		wait.InCycle = true
		wait.Message += fmt.Sprintf(", and %s each hold a lock while they wait for another's; take the locks all in one place, or always in the same order", nameHolders(table, cycle))
		s.Waiting[wait.Task] = wait
	}
	return s
}

func describeWait(table *v1alpha1.LockTable, used usage, w int) string {
	locks := table.Waiters[w].Locks
	for _, lock := range locks {
		if holders := used.inTheWayOf(lock); len(holders) > 0 {
			return fmt.Sprintf("the lock %s is held by %s", lock.Name, nameHolders(table, holders))
		}
	}
	for _, earlier := range table.Waiters[:w] {
		for _, lock := range earlier.Locks {
			if slices.ContainsFunc(locks, func(own v1alpha1.Lock) bool { return own.Name == lock.Name }) {
				return fmt.Sprintf("the lock %s goes to %s first", lock.Name, nameClaim(&earlier))
			}
		}
	}
	return ""
}

func nameHolders(table *v1alpha1.LockTable, holders []int) string {
	const mostNamed = 4
	var names []string
	for _, h := range holders[:min(len(holders), mostNamed)] {
		names = append(names, nameClaim(&table.Holders[h]))
	}
	if len(holders) > mostNamed {
		names = append(names, fmt.Sprintf("%d more", len(holders)-mostNamed))
	}
	return strings.Join(names, " and ")
}

func nameClaim(claim *v1alpha1.LockClaim) string {
	if claim.Task == "" {
		return "the Workflow " + claim.Workflow
	}
	return "the task " + claim.Task + " of " + claim.Workflow
}
