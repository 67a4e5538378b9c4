package fleet

import (
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
)

// Tenancy is the time for which one run pays for one node.
type Tenancy struct {
	Node   string
	Flavor pools.FlavorID
	Slots  int
	// Preexisting is true if no run has started the node.
	Preexisting bool
	// RequestedAt is zero unless the run has paid for the node's boot.
	RequestedAt, AvailableAt time.Time
	// HeldSince is zero unless the run has pods on the node. PaidUntil is zero while it has.
	HeldSince, PaidUntil time.Time
}

// tenancyOf returns the run's tenancy of a node, which begins at the given time if it is new.
func (a *BillingAccount) tenancyOf(n *node, from time.Time) *Tenancy {
	if a.tenancies[n] == nil {
		a.tenancies[n] = &Tenancy{Node: n.name, Flavor: n.flavor, AvailableAt: from}
	}
	return a.tenancies[n]
}

// TakeTenancies returns the run's tenancies, in no order. That of a node that has gone is returned only once.
func (a *BillingAccount) TakeTenancies() (all []Tenancy) {
	a.fleet.mu.Lock()
	defer a.fleet.mu.Unlock()
	for n, stored := range a.tenancies {
		tenancy := *stored
		if tenancy.Slots, tenancy.Preexisting = n.slots, !n.owned; n.users[a] > 0 && !n.gone {
			tenancy.PaidUntil = time.Time{}
		} else {
			tenancy.HeldSince, tenancy.PaidUntil = time.Time{}, laterTime(tenancy.PaidUntil, tenancy.AvailableAt)
		}
		if all = append(all, tenancy); n.gone {
			delete(a.tenancies, n)
		}
	}
	return all
}
