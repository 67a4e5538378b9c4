package fleet

import (
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
)

// node is the billing state of one node.
type node struct {
	name   string
	flavor pools.FlavorID
	slots  int
	// owned is true if the node was started for a run. Any other node was there anyway, and only its pods' time is billed.
	owned bool
	// watched is true if a node watch has seen the node, and so will report its removal. open is false while the node
	// accepts no pods.
	watched, open, gone bool
	createdAt           time.Time
	// arrived is true once the node has become ready for the first time, and arrivedAt is when that happened.
	arrived   bool
	arrivedAt time.Time
	// asker is the run that has paid for the node's boot, which began at askedAt. It is nil if no run had requested the
	// node, or if that run ended before the node was ready.
	asker   *BillingAccount
	askedAt time.Time

	// users has, for each run with pods on this node, the number of slots that those pods hold.
	users       map[*BillingAccount]int
	billedUntil time.Time

	// When a node becomes empty, the run that used it last is charged in advance for the whole idle time, from
	// idleChargeFrom on. That run is idlePayer, and is refunded the unused part if the node is used again. idlePayer is nil
	// once the run has ended.
	emptySince, idleChargeFrom time.Time
	idlePayer                  *BillingAccount
}

// billRunsOnNodeUntil bills the runs that have pods on the node, up to now. If the node was started for a run, they share
// the cost of the whole node in proportion to their slots.
func (n *node) billRunsOnNodeUntil(now time.Time) {
	if len(n.users) == 0 || !now.After(n.billedUntil) {
		return
	}
	perSlot := float64(now.Sub(n.billedUntil))
	if n.owned {
		perSlot *= float64(n.slots) / float64(n.heldSlots())
	}
	for user, slots := range n.users {
		user.billed[n.flavor] += perSlot * float64(slots)
		user.tenancyOf(n, n.billedUntil).PaidUntil = now
	}
	n.billedUntil = now
}

func (n *node) heldSlots() (slots int) {
	for _, held := range n.users {
		slots += held
	}
	return slots
}

func (n *node) occupySlots(user *BillingAccount, slots int, at time.Time) {
	if n.billRunsOnNodeUntil(at); len(n.users) == 0 {
		n.correctPrepaidIdleCharge(at)
	}
	if n.users[user] == 0 {
		user.tenancyOf(n, at).HeldSince = at
	}
	n.users[user] += slots
}

func (n *node) vacateSlots(user *BillingAccount, slots int, at time.Time, idle time.Duration) {
	if n.gone {
		return
	}
	n.billRunsOnNodeUntil(at)
	if n.users[user] -= slots; n.users[user] == 0 {
		delete(n.users, user)
		user.tenancyOf(n, at).PaidUntil = at
	}
	if len(n.users) == 0 {
		n.chargeIdleTime(user, at, idle)
	}
}

func (n *node) chargeIdleTime(payer *BillingAccount, at time.Time, idle time.Duration) {
	if n.emptySince = at; n.owned {
		n.idlePayer, n.idleChargeFrom = payer, n.billedUntil
		n.billTo(payer, laterTime(n.billedUntil, at.Add(idle)))
	}
}

// maxOverstay is the most extra time that a run is billed when an empty node stays beyond its idle time, since other
// workloads may be what keeps the node.
const maxOverstay = 10 * time.Minute

// correctPrepaidIdleCharge is called when an empty node is used again or removed. If the run that was charged the idle time
// in advance has not ended, its charge is corrected to the time for which the node was really idle.
func (n *node) correctPrepaidIdleCharge(at time.Time) {
	if n.idlePayer != nil {
		n.billTo(n.idlePayer, n.billedUntil.Add(min(laterTime(at, n.idleChargeFrom).Sub(n.billedUntil), maxOverstay)))
	}
	n.idlePayer, n.billedUntil = nil, laterTime(n.billedUntil, at)
}

// billTo bills the whole node to one run up to a time, or refunds the run back to that time.
func (n *node) billTo(payer *BillingAccount, until time.Time) {
	payer.billed[n.flavor] += float64(until.Sub(n.billedUntil)) * float64(n.slots)
	n.billedUntil, payer.tenancyOf(n, until).PaidUntil = until, until
}

func laterTime(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
