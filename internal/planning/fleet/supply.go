package fleet

import (
	"maps"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/nodes"
)

// UsableNodes returns, for each autoscaled pool, its boot and idle times and the existing or booting nodes that the run could use
// now.
func (a *BillingAccount) UsableNodes(now time.Time) *nodes.Supply {
	supply := &nodes.Supply{}
	a.fleet.eachPool(func(p *pool) {
		s := nodes.AutoscaledPool{AutoscalingSettings: p.effectiveScalingSettings()}
		for _, name := range slices.Sorted(maps.Keys(p.nodes)) {
			n := p.nodes[name]
			// No watch will report this node's removal, so the node is assumed to be removed when its idle time is over.
			if !n.watched && len(n.users) == 0 && now.After(laterTime(n.billedUntil, n.emptySince.Add(s.IdleTime))) {
				delete(p.nodes, name)
			} else if warm := p.nodeAsSeenByRun(a, n, now); warm.Slots > 0 {
				s.Warm = append(s.Warm, warm)
			}
		}
		s.Warm = append(s.Warm, p.bootingNodes(a, now)...)
		supply[p.flavor] = s
	})
	return supply
}

func (p *pool) nodeAsSeenByRun(a *BillingAccount, n *node, now time.Time) nodes.WarmNode {
	warm := nodes.WarmNode{Slots: n.users[a], Fixed: !n.owned}
	// While one of the run's pods fits no node, the slots that look free must be taken by something else, so they are not
	// counted.
	if n.open && n.arrived && (p.unschedulable[a].unschedulable == 0 || now.Sub(n.arrivedAt) < justArrived) {
		warm.Slots += max(n.slots-n.heldSlots(), 0)
	}
	emptyAt := n.emptySince
	if len(n.users) > 0 {
		emptyAt = now
	}
	warm.PaidUntil = int64(max(laterTime(n.billedUntil, emptyAt.Add(p.effectiveScalingSettings().IdleTime)).Sub(now), 0))
	return warm
}

// bootingNodes returns the nodes that have been requested and are not ready yet. It leaves out the slots that other runs'
// pods are waiting for.
func (p *pool) bootingNodes(a *BillingAccount, now time.Time) (coming []nodes.WarmNode) {
	const overdueNodeTakes = time.Second
	s, awaited := p.effectiveScalingSettings(), 0
	for other, d := range p.unschedulable {
		if other != a {
			awaited += d.unschedulable
		}
	}
	for _, ask := range p.nodeRequests {
		slots := ask.slots
		if ask.payer != a {
			taken := min(slots, awaited)
			slots, awaited = slots-taken, awaited-taken
		}
		readyIn := ask.at.Add(s.BootTime).Sub(now)
		if readyIn < 0 {
			readyIn = overdueNodeTakes
		}
		if slots > 0 {
			coming = append(coming, nodes.WarmNode{Slots: slots, ReadyAt: int64(readyIn), PaidUntil: int64(readyIn + s.IdleTime)})
		}
	}
	return coming
}
