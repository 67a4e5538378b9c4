// Package fleet keeps track of the nodes of the autoscaled pools, and bills their time to the runs that use them.
//
// A node's boot is billed to the run that asked for it, its busy time to the runs on it, and an idle gap to the run that
// used it last. Each node is billed up to one point in time, which only a refund moves back. So no second is billed twice.
//
// The package does no I/O and reads no clock, so the controller and the simulator use it alike.
package fleet

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

// NodeTracker records the nodes of the autoscaled pools, and which run pays for each. It is safe for concurrent use, and so are
// its BillingAccounts.
type NodeTracker struct {
	mu      sync.Mutex
	flavors pools.Flavors
	// pools has an entry for each autoscaled flavor.
	pools []*pool
}

// pool is what is known of the nodes of one autoscaled pool, or of one flavor if the pool has several.
type pool struct {
	flavor pools.FlavorID
	// configured is from the pools file. boots and idles are the latest measured boot times and idle times of nodes, oldest
	// first.
	configured   pools.AutoscalingSettings
	boots, idles []time.Duration
	// restoredAt is the time of the stored status from which the measurements were last restored.
	restoredAt time.Time

	nodes map[string]*node
	// nodeRequests lists the nodes that the autoscaler is assumed to be starting, oldest first.
	nodeRequests []*nodeRequest
	// unschedulable has, for each run whose bill is not final yet, the slots of its pods that have no node yet.
	unschedulable map[*BillingAccount]unscheduledPodSlotCounts
}

// New returns a NodeTracker that knows no nodes. It returns nil if no flavor is autoscaled.
func New(flavors pools.Flavors) *NodeTracker {
	if flavors.Autoscaled() == 0 {
		return nil
	}
	f := &NodeTracker{flavors: flavors}
	for id := range flavors.Autoscaled().All() {
		f.pools = append(f.pools, &pool{flavor: id, configured: flavors.Get(id).AutoscalingSettings(), nodes: map[string]*node{}, unschedulable: map[*BillingAccount]unscheduledPodSlotCounts{}})
	}
	return f
}

// eachPool calls the given function for each autoscaled pool, under the lock.
func (f *NodeTracker) eachPool(visit func(*pool)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.pools {
		visit(p)
	}
}

// Node is what a watch shows of one of the cluster's nodes.
type Node struct {
	Name   string
	Flavor pools.FlavorID
	// Slots is 0 if the node's size cannot be told from the node.
	Slots int
	// Ready is true if the node accepts the pool's pods.
	Ready     bool
	CreatedAt time.Time
}

// SetNode records a node that has come or has changed.
func (f *NodeTracker) SetNode(seen Node, now time.Time) {
	f.eachPool(func(p *pool) {
		if p.flavor != seen.Flavor {
			return
		}
		n := p.getOrCreateNode(seen.Name)
		n.billRunsOnNodeUntil(now)
		p.resizeNode(n, cmp.Or(seen.Slots, n.slots), now)
		n.createdAt, n.watched, n.open = seen.CreatedAt, true, seen.Ready
		if seen.Ready {
			p.recordNodeArrival(n, now)
		}
	})
}

// RemoveNode records that a node has gone.
func (f *NodeTracker) RemoveNode(name string, at time.Time) {
	f.eachPool(func(p *pool) {
		n := p.nodes[name]
		if n == nil {
			return
		}
		if n.billRunsOnNodeUntil(at); n.owned && len(n.users) == 0 && !n.emptySince.IsZero() {
			p.idles = appendRecentSample(p.idles, at.Sub(n.emptySince))
			n.correctPrepaidIdleCharge(at)
		}
		n.gone = true
		delete(p.nodes, name)
	})
}

// ForgetNodesNotInCluster drops the unused nodes that SetNode has never reported, such as nodes that RestoreFromStatus read from a
// Workflow's status and that no longer exist. The caller must first call SetNode for every node of the cluster.
func (f *NodeTracker) ForgetNodesNotInCluster() {
	f.eachPool(func(p *pool) {
		maps.DeleteFunc(p.nodes, func(_ string, n *node) bool { return !n.watched && len(n.users) == 0 })
	})
}

func (p *pool) getOrCreateNode(name string) *node {
	if p.nodes[name] == nil {
		p.nodes[name] = &node{name: name, slots: p.configured.SlotsPerNode, open: true, users: map[*BillingAccount]int{}, flavor: p.flavor}
	}
	return p.nodes[name]
}

// effectiveScalingSettings returns the pool's autoscaling settings. A boot time or idle time that is configured as `auto` is replaced by the
// median of its measurements, if there are any.
func (p *pool) effectiveScalingSettings() pools.AutoscalingSettings {
	s := p.configured
	if s.BootGuessed && len(p.boots) > 0 {
		s.BootTime, s.BootGuessed = median(p.boots), false
	}
	if s.IdleGuessed && len(p.idles) > 0 {
		s.IdleTime, s.IdleGuessed = median(p.idles), false
	}
	return s
}

func appendRecentSample(samples []time.Duration, sample time.Duration) []time.Duration {
	const maxSamples = 9
	return append(samples[max(len(samples)+1-maxSamples, 0):], max(sample, 0).Round(time.Second))
}

// median returns the median of the samples. Of two middle samples it takes the lower, because only a long sample can be far
// off, as after a wait for cloud quota.
func median(samples []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(samples))[(len(samples)-1)/2]
}

// RestoreFromStatus takes over what an earlier process has stored in a Workflow's status: the boot and idle times that it had measured,
// and the time up to which the run's nodes have been billed.
func (f *NodeTracker) RestoreFromStatus(status *v1alpha1.WorkflowStatus, now time.Time) {
	f.eachPool(func(p *pool) {
		i := slices.IndexFunc(status.Nodes, func(n v1alpha1.PoolNodes) bool { return f.flavors.Find(n.Pool, n.Flavor).ID == p.flavor })
		if i < 0 || status.Nodes[i].BilledAt == nil {
			return
		}
		stored := status.Nodes[i]
		if stored.BilledAt.After(p.restoredAt) || len(p.boots) == 0 || len(p.idles) == 0 {
			p.restoreBootAndIdleTimes(stored)
		}
		idle := cmp.Or(stored.IdleTime.Parse(), p.configured.IdleTime)
		for _, attempt := range status.Attempts {
			if until := attempt.FinishedAt.Add(idle); f.flavors.Find(attempt.Pool, attempt.Flavor).ID == p.flavor && attempt.Node != "" && until.After(now) {
				n := p.getOrCreateNode(attempt.Node)
				n.owned, n.arrived = true, true
				if until.After(n.billedUntil) {
					n.billedUntil, n.emptySince = until, attempt.FinishedAt.Time
				}
			}
		}
	})
}

func (p *pool) restoreBootAndIdleTimes(stored v1alpha1.PoolNodes) {
	newest := stored.BilledAt.After(p.restoredAt)
	if newest {
		p.restoredAt = stored.BilledAt.Time
	}
	if stored.BootTime != "" && (newest || len(p.boots) == 0) {
		p.boots = []time.Duration{stored.BootTime.Parse()}
	}
	if stored.IdleTime != "" && (newest || len(p.idles) == 0) {
		p.idles = []time.Duration{stored.IdleTime.Parse()}
	}
}
