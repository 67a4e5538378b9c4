package ui

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/view/report"
)

// paidNode is a node that some runs are paying for now.
type paidNode struct {
	Name, Flavor, PricePerHour string
	Slots                      int32
	Payers                     []*runSummary
	// For is the time since the first of those runs began to pay. IdleFor is how much longer an empty node is paid for, and is empty while
	// the node has pods.
	For, IdleFor string

	since, until time.Time
	inUse        bool
}

func (v *pageRender) addPaidNodes(pool *poolView, runs []*runSummary) {
	for _, s := range runs {
		for i := range s.nodes {
			billed := &s.nodes[i]
			inUse := billed.PaidUntil == nil && s.finished.IsZero()
			if pool.has(billed.Pool, billed.Flavor) && (inUse || (billed.PaidUntil != nil && billed.PaidUntil.After(v.now))) {
				pool.paidNodeFor(billed).addPayer(s, billed, inUse)
			}
		}
	}
	for _, n := range pool.Nodes {
		if n.For = formatTimeBetween(n.since, v.now); !n.inUse {
			n.IdleFor = formatTimeBetween(v.now, n.until)
		}
	}
}

func (p *poolView) paidNodeFor(billed *v1alpha1.BilledNode) *paidNode {
	if i := slices.IndexFunc(p.Nodes, func(n *paidNode) bool { return n.Name == billed.Name }); i >= 0 {
		return p.Nodes[i]
	}
	p.Nodes = append(p.Nodes, &paidNode{Name: billed.Name, Flavor: billed.Flavor, Slots: billed.Slots, PricePerHour: report.FormatNodePrice(billed)})
	return p.Nodes[len(p.Nodes)-1]
}

func (n *paidNode) addPayer(s *runSummary, billed *v1alpha1.BilledNode, inUse bool) {
	n.Payers, n.since, n.inUse = append(n.Payers, s), earliest(n.since, cmp.Or(billed.RequestedAt, &billed.AvailableAt).Time), n.inUse || inUse
	if billed.PaidUntil != nil && billed.PaidUntil.After(n.until) {
		n.until = billed.PaidUntil.Time
	}
}
