package fleet

import (
	"slices"
	"time"
)

// An autoscaler's own objects differ from one autoscaler to the next. So the moment at which a node was asked for is taken from
// the pod that no node fitted.

// ask stands for a node that is thought to be on its way.
type ask struct {
	at    time.Time
	slots int
	// payer is nil once the run that asked has ended. That run has then paid for the node up to paidUntil.
	payer     *Account
	paidUntil time.Time
	// confirmed is true if an autoscaler has said that it is starting a node. The node then comes even if its pod goes.
	confirmed bool
}

// demand counts the slots of a run's pods that have no node.
type demand struct {
	// unscheduled includes the pods that the scheduler has not looked at. confirmed counts those of the unschedulable pods for
	// which a node is being started.
	unscheduled, unschedulable, confirmed int
}

// justArrived is how long the pods that a new node will take may still be reported as unschedulable.
const justArrived = 10 * time.Second

// longestBoot returns the age at which an ask is no longer expected to bring a node.
func (p *pool) longestBoot() time.Duration { return max(3*p.scaling().BootTime, 10*time.Minute) }

// updateAsks makes the asks cover the pods that no node fits. A new ask is the given run's, whose unschedulable pods have
// these widths.
func (p *pool) updateAsks(payer *Account, widths []int, now time.Time) {
	var all demand
	for _, d := range p.unschedulable {
		all = demand{all.unscheduled + d.unscheduled, all.unschedulable + d.unschedulable, all.confirmed + d.confirmed}
	}
	covered := 0
	for _, n := range p.nodes {
		if n.open && now.Sub(n.arrivedAt) < justArrived {
			covered += max(n.slots-n.held(), 0)
		}
	}
	p.asks = slices.DeleteFunc(p.asks, func(a *ask) bool {
		a.confirmed = a.confirmed || covered < all.confirmed
		if covered >= all.unscheduled && (!a.confirmed || now.Sub(a.at) > p.longestBoot()) {
			return true
		}
		covered += a.slots
		return false
	})
	for _, width := range slices.Backward(widths) {
		if covered < all.unschedulable {
			a := &ask{at: now, slots: p.configured.SlotsFor(width), payer: payer, confirmed: covered < all.confirmed}
			p.asks, covered = append(p.asks, a), covered+a.slots
		}
	}
}

// arrive matches a node that is ready for the first time with the oldest asks, and bills its boot.
func (p *pool) arrive(n *node, now time.Time) {
	// A node's creation time is cut to whole seconds.
	const rounding = 2 * time.Second
	if n.arrived {
		return
	}
	n.arrived = true
	if len(p.asks) == 0 || (!n.createdAt.IsZero() && n.createdAt.Add(rounding).Before(p.asks[0].at)) {
		return
	}
	first := p.asks[0]
	if !n.watched {
		n.slots = first.slots
	}
	p.dropAsks(n.slots, now)
	n.owned, n.arrivedAt, n.emptySince, n.billedUntil = true, now, now, first.paidUntil
	if first.payer != nil {
		n.billedUntil = later(first.at, now.Add(-p.longestBoot()))
		n.asker, n.askedAt = first.payer, n.billedUntil
		n.billTo(first.payer, now)
		n.beginTail(first.payer, now, p.scaling().IdleTime)
	}
	p.boots = keepLatest(p.boots, now.Sub(first.at))
}

// dropAsks drops the oldest asks that were made by some time, up to so many slots.
func (p *pool) dropAsks(slots int, by time.Time) {
	for covered := 0; len(p.asks) > 0 && covered < slots && !p.asks[0].at.After(by); p.asks = p.asks[1:] {
		covered += p.asks[0].slots
	}
}

// resize sets a node's size. Nodes and pods have separate watches, so a node may arrive with its first pod, and only then prove
// larger. Its further slots then answer further asks, and are billed from when the node was asked for.
func (p *pool) resize(n *node, slots int, now time.Time) {
	if more := slots - n.slots; more > 0 && n.owned && now.Sub(n.arrivedAt) < justArrived {
		if p.dropAsks(more, n.arrivedAt); n.asker != nil {
			n.asker.billed[n.pool] += float64(n.billedUntil.Sub(n.askedAt)) * float64(more)
		}
	}
	n.slots = slots
}

// owed returns the slot time that an ask costs if its node is never used, and the time at which that node would go. It
// returns 0 for an ask that may bring no node.
func (p *pool) owed(a *ask, now time.Time) (slotTime float64, until time.Time) {
	if s := p.scaling(); a.confirmed && now.Sub(a.at) <= p.longestBoot() {
		until = later(a.at.Add(s.BootTime), now).Add(s.IdleTime)
		return float64(until.Sub(a.at)) * float64(a.slots), until
	}
	return 0, until
}
