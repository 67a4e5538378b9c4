package decision

import (
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// noNodes is the supply of a cluster with no autoscaling. It is never changed.
var noNodes nodes.Supply

// NodeSupply returns the scaling settings of each autoscaled flavor, and the nodes there that the run can use without asking
// for new ones. The caller must not change the result.
func (d *Draft) NodeSupply() *nodes.Supply {
	if d.Nodes == nil {
		return &noNodes
	}
	if d.supply == nil {
		d.supply = d.Nodes.UsableNodes(d.Now)
	}
	return d.supply
}

// Autoscaled reports whether a flavor's nodes come and go.
func (d *Draft) Autoscaled(flavor pools.FlavorID) bool { return d.NodeSupply()[flavor].Autoscaled() }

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

// NodeStatus returns a flavor's element of status.nodes, which is empty if there is none.
func (d *Draft) NodeStatus(flavor pools.FlavorID) v1alpha1.PoolNodes {
	for _, entry := range d.Status.Nodes {
		if d.Flavors.Find(entry.Pool, entry.Flavor).ID == flavor {
			return entry
		}
	}
	return v1alpha1.PoolNodes{Pool: dag.PoolName(flavor.Pool())}
}

// EditNodeStatus calls edit with each autoscaled flavor's element of status.nodes. It keeps the element of any other flavor that
// has been billed.
func (d *Draft) EditNodeStatus(edit func(pools.FlavorID, *v1alpha1.PoolNodes)) {
	var entries []v1alpha1.PoolNodes
	for f := range d.Flavors.All() {
		flavor := f.ID
		entry := d.NodeStatus(flavor)
		if d.Autoscaled(flavor) {
			edit(flavor, &entry)
		}
		if d.Autoscaled(flavor) || entry.BilledAt != nil {
			entry.Flavor = f.Name
			entries = append(entries, entry)
		}
	}
	d.Status.Nodes = entries
}

// NodeLimit returns the most slots of each autoscaled flavor's nodes that the plan lets the run use at once, or 0 for no limit.
func (d *Draft) NodeLimit() (limit plan.NodeLimit) {
	for f := range d.Flavors.All() {
		flavor := f.ID
		if d.Autoscaled(flavor) {
			limit[flavor] = int(d.NodeStatus(flavor).MaxSlots)
		}
	}
	return limit
}

// SetNodeLimit stores a plan's limit in the status.
func (d *Draft) SetNodeLimit(limit plan.NodeLimit) {
	d.EditNodeStatus(func(flavor pools.FlavorID, entry *v1alpha1.PoolNodes) { entry.MaxSlots = int32(limit[flavor]) })
}
