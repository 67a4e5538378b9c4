package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/text"
)

// displayedNode is a node that a run pays for, as it is shown in a chart or a table.
type displayedNode struct {
	*v1alpha1.BilledNode
	// boot is nil if the run has not paid for it. paid is the rest of the time that the run pays for, and busy has the parts of that
	// in which its tasks held the node.
	boot *timeSpan
	paid timeSpan
	busy []timeSpan
}

func (s timeSpan) length() time.Duration { return max(s.Finish-s.Start, 0) }

// billedNodes returns the nodes that the run has paid for since it began.
func (r Run) billedNodes() (nodes []displayedNode) {
	if r.Status.StartedAt == nil {
		return nil
	}
	since := func(t time.Time) time.Duration { return t.Sub(r.Status.StartedAt.Time) }
	for i := range r.Status.BilledNodes {
		billed := &r.Status.BilledNodes[i]
		n := displayedNode{BilledNode: billed, paid: timeSpan{since(billed.AvailableAt.Time), since(r.Now)}}
		if billed.PaidUntil != nil {
			n.paid.Finish = since(billed.PaidUntil.Time)
		}
		if billed.RequestedAt != nil {
			n.boot = &timeSpan{since(billed.RequestedAt.Time), n.paid.Start}
		}
		for _, a := range r.attempts.byNode[billed.Name] {
			n.busy = append(n.busy, r.spanOf(a))
		}
		if billed.HeldSince != nil {
			n.busy = append(n.busy, timeSpan{since(billed.HeldSince.Time), since(r.Now)})
		}
		if n.busy = mergeOverlapping(n.busy); n.paid.Finish > 0 {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

func mergeOverlapping(spans []timeSpan) (merged []timeSpan) {
	slices.SortFunc(spans, func(a, b timeSpan) int { return cmp.Compare(a.Start, b.Start) })
	for _, s := range spans {
		if last := len(merged) - 1; last >= 0 && s.Start <= merged[last].Finish {
			merged[last] = merged[last].union(s)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// times returns how long the node booted, was busy and was idle at the run's expense.
func (n displayedNode) times() (boot, busy, idle time.Duration) {
	if n.boot != nil {
		boot = n.boot.length()
	}
	for _, s := range n.busy {
		busy += s.length()
	}
	if !n.Preexisting {
		idle = max(n.paid.length()-busy, 0)
	}
	return boot.Round(time.Second), busy.Round(time.Second), idle.Round(time.Second)
}

// Label returns the node's name for display.
func (n displayedNode) Label() string { return sanitizeForDisplay(n.Name) }

// Description is a node's tooltip.
func (n displayedNode) Description() string {
	boot, busy, idle := n.times()
	return fmt.Sprintf("%s: pool %s, boot %s, busy %s, idle %s", n.Label(), placeOf(n.Pool, n.Flavor), formatDuration(boot), formatDuration(busy), formatDuration(idle))
}

// NodeTable returns a table, with its heading, of the nodes that the run pays for. It is nil if there are none. The run must come from
// WithAttempts.
func (r Run) NodeTable() (rows [][]string) {
	for _, n := range r.billedNodes() {
		boot, busy, idle := n.times()
		rows = append(rows, []string{n.Label(), placeOf(n.Pool, n.Flavor), formatDuration(boot), formatDuration(busy), formatDuration(idle), cmp.Or(FormatNodePrice(n.BilledNode), "-")})
	}
	if rows == nil {
		return nil
	}
	return slices.Insert(rows, 0, []string{"NODE", "POOL", "BOOT", "BUSY", "IDLE", "PER HOUR"})
}

// FormatNodePrice returns the price of an hour of a node, or "" if there are no prices.
func FormatNodePrice(n *v1alpha1.BilledNode) string {
	if n.PricePerHour == "" {
		return ""
	}
	return text.Money(record.ParseCost(n.PricePerHour))
}
