package decision

import (
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// NodeSupply returns the scaling settings of each autoscaled pool, and the nodes there that the run can use without asking
// for new ones.
func (d *Draft) NodeSupply() [2]nodes.AutoscaledPool {
	if d.Nodes == nil {
		return [2]nodes.AutoscaledPool{}
	}
	if d.supply == nil {
		d.supply = new(d.Nodes.UsableNodes(d.Now))
	}
	return *d.supply
}

// Autoscaled reports whether a pool's nodes come and go.
func (d *Draft) Autoscaled(pool placement.Pool) bool { return d.NodeSupply()[pool].Autoscaled() }

// PodsHoldingNodes returns the run's pods that have slots of a node or wait for them, in the order of their names. It leaves out
// the placeholders.
func (d *Draft) PodsHoldingNodes() (holders []*taskpod.Pod) {
	for _, pod := range slices.AppendSeq(slices.Collect(d.Pods.Busy()), d.Pods.EndedButHoldingResources()) {
		if holds, until := pod.HoldsOrAwaitsNode(d.Now); holds {
			d.Tasks.RequestDecisionAt(until)
			holders = append(holders, pod)
		}
	}
	slices.SortFunc(holders, func(a, b *taskpod.Pod) int { return strings.Compare(a.Name, b.Name) })
	return holders
}

// NodeStatus returns a pool's element of status.nodes, which is empty if there is none.
func (d *Draft) NodeStatus(pool placement.Pool) v1alpha1.PoolNodes {
	for _, entry := range d.Status.Nodes {
		if dag.PoolOf(entry.Pool) == pool {
			return entry
		}
	}
	return v1alpha1.PoolNodes{Pool: dag.PoolName(pool)}
}

// EditNodeStatus calls edit with each autoscaled pool's element of status.nodes. It keeps the element of any other pool that
// has been billed.
func (d *Draft) EditNodeStatus(edit func(placement.Pool, *v1alpha1.PoolNodes)) {
	var entries []v1alpha1.PoolNodes
	for pool := range placement.Pool(2) {
		entry := d.NodeStatus(pool)
		if d.Autoscaled(pool) {
			edit(pool, &entry)
		}
		if d.Autoscaled(pool) || entry.BilledAt != nil {
			entries = append(entries, entry)
		}
	}
	d.Status.Nodes = entries
}

// NodeLimit returns the most slots of each autoscaled pool's nodes that the plan lets the run use at once, or 0 for no limit.
func (d *Draft) NodeLimit() (limit [2]int) {
	for pool := range placement.Pool(2) {
		if d.Autoscaled(pool) {
			limit[pool] = int(d.NodeStatus(pool).MaxSlots)
		}
	}
	return limit
}

// SetNodeLimit stores a plan's limit in the status.
func (d *Draft) SetNodeLimit(limit [2]int) {
	d.EditNodeStatus(func(pool placement.Pool, entry *v1alpha1.PoolNodes) { entry.MaxSlots = int32(limit[pool]) })
}
