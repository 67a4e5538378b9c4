package fleet

import (
	"slices"
	"time"
)

// Each kind of autoscaler records its requests for nodes in objects of its own. So this package does not read those, and
// assumes that a node was requested when a pod was found to fit no node.

// nodeRequest stands for a node that the autoscaler is assumed to be starting, because a pod fits no existing node.
type nodeRequest struct {
	at    time.Time
	slots int
	// payer is the run whose pod caused the request. It is nil once that run has ended, having paid for the node up to
	// paidUntil.
	payer     *BillingAccount
	paidUntil time.Time
	// confirmed is true if an autoscaler has said that it is starting a node. The node then comes even if the pod that
	// needed it is deleted.
	confirmed bool
}

// unscheduledPodSlotCounts counts the slots of a run's pods that have no node.
type unscheduledPodSlotCounts struct {
	// unscheduled covers all pods with no node, even those that the scheduler has not looked at. unschedulable covers the
	// pods that fit no node, and confirmed covers the unschedulable pods for which an autoscaler is starting a node.
	unscheduled, unschedulable, confirmed int
}

// justArrived is the grace period after a new node becomes ready, during which the pods that will run on it may still be
// reported as unschedulable.
const justArrived = 10 * time.Second

// bootTimeout returns the timeout after which a requested node is no longer expected to arrive.
func (p *pool) bootTimeout() time.Duration {
	return max(3*p.effectiveScalingSettings().BootTime, 10*time.Minute)
}

// updateNodeRequests adds to and drops from the list of nodes that the autoscaler is assumed to be starting, so that those
// nodes provide enough slots for the pods that fit no node. New requests are billed to payer, and podWidths has the widths
// of that run's unschedulable pods.
func (p *pool) updateNodeRequests(payer *BillingAccount, podWidths []int, now time.Time) {
	var all unscheduledPodSlotCounts
	for _, d := range p.unschedulable {
		all = unscheduledPodSlotCounts{all.unscheduled + d.unscheduled, all.unschedulable + d.unschedulable, all.confirmed + d.confirmed}
	}
	covered := 0
	for _, n := range p.nodes {
		if n.open && now.Sub(n.arrivedAt) < justArrived {
			covered += max(n.slots-n.heldSlots(), 0)
		}
	}
	p.nodeRequests = slices.DeleteFunc(p.nodeRequests, func(a *nodeRequest) bool {
		a.confirmed = a.confirmed || covered < all.confirmed
		if covered >= all.unscheduled && (!a.confirmed || now.Sub(a.at) > p.bootTimeout()) {
			return true
		}
		covered += a.slots
		return false
	})
	for _, width := range slices.Backward(podWidths) {
		if covered < all.unschedulable {
			a := &nodeRequest{at: now, slots: p.configured.NewNodeSlotsForWidth(width), payer: payer, confirmed: covered < all.confirmed}
			p.nodeRequests, covered = append(p.nodeRequests, a), covered+a.slots
		}
	}
}

// recordNodeArrival handles a node that is ready for the first time. It matches the node with the oldest of the scale-ups
// that the autoscaler is assumed to have begun (node requests), and bills the boot to the run that caused the first of them.
func (p *pool) recordNodeArrival(n *node, now time.Time) {
	// A node's creation time is cut to whole seconds.
	const rounding = 2 * time.Second
	if n.arrived {
		return
	}
	n.arrived = true
	if len(p.nodeRequests) == 0 || (!n.createdAt.IsZero() && n.createdAt.Add(rounding).Before(p.nodeRequests[0].at)) {
		return
	}
	first := p.nodeRequests[0]
	if !n.watched {
		n.slots = first.slots
	}
	p.dropOldestNodeRequests(n.slots, now)
	n.owned, n.arrivedAt, n.emptySince, n.billedUntil = true, now, now, first.paidUntil
	if first.payer != nil {
		n.billedUntil = laterTime(first.at, now.Add(-p.bootTimeout()))
		n.asker, n.askedAt = first.payer, n.billedUntil
		first.payer.tenancyOf(n, now).RequestedAt = n.askedAt
		n.billTo(first.payer, now)
		n.chargeIdleTime(first.payer, now, p.effectiveScalingSettings().IdleTime)
	}
	p.boots = appendRecentSample(p.boots, now.Sub(first.at))
}

// dropOldestNodeRequests stops expecting the nodes that were requested from the autoscaler first, until the dropped requests
// add up to the given slots. It keeps the requests that were made after madeBy.
func (p *pool) dropOldestNodeRequests(slots int, madeBy time.Time) {
	for covered := 0; len(p.nodeRequests) > 0 && covered < slots && !p.nodeRequests[0].at.After(madeBy); p.nodeRequests = p.nodeRequests[1:] {
		covered += p.nodeRequests[0].slots
	}
}

// resizeNode sets a node's number of slots. Nodes and pods have separate watches, so a node may first be seen through its first
// pod, and only later turn out to be larger. The extra slots then satisfy further node requests, and are billed from when
// the node was requested.
func (p *pool) resizeNode(n *node, slots int, now time.Time) {
	if more := slots - n.slots; more > 0 && n.owned && now.Sub(n.arrivedAt) < justArrived {
		if p.dropOldestNodeRequests(more, n.arrivedAt); n.asker != nil {
			n.asker.billed[n.flavor] += float64(n.billedUntil.Sub(n.askedAt)) * float64(more)
		}
	}
	n.slots = slots
}

// costIfNodeUnused returns the slot time that a requested node costs if it is never used, and the time at which the
// autoscaler would remove it. It returns 0 if the request is unconfirmed or has timed out, since no node may come.
func (p *pool) costIfNodeUnused(a *nodeRequest, now time.Time) (slotTime float64, until time.Time) {
	if s := p.effectiveScalingSettings(); a.confirmed && now.Sub(a.at) <= p.bootTimeout() {
		until = laterTime(a.at.Add(s.BootTime), now).Add(s.IdleTime)
		return float64(until.Sub(a.at)) * float64(a.slots), until
	}
	return 0, until
}
