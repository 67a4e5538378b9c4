package accounting

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/fleet"
)

const maxBilledNodes = 50

// updateBilledNodes brings status.billedNodes up to date. The list is only for people to read, and no decision depends on it.
func (a *Accountant) updateBilledNodes() {
	run := a.run
	tenancies := run.Nodes.TakeTenancies()
	if !run.HasRoomForRunDetails() {
		run.Status.BilledNodes = nil
		return
	}
	byName := map[string]v1alpha1.BilledNode{}
	for _, stored := range run.Status.BilledNodes {
		// The account lacks a node that the run's pods have left while the controller was down.
		stored.HeldSince, stored.PaidUntil = nil, cmp.Or(stored.PaidUntil, wholeSecond(run.Now))
		byName[stored.Name] = stored
	}
	for _, tenancy := range tenancies {
		node := a.billedNodeOf(tenancy)
		// After a restart, only the status knows how a tenancy began.
		if stored, known := byName[node.Name]; known {
			node.RequestedAt, node.AvailableAt, node.Preexisting = stored.RequestedAt, stored.AvailableAt, stored.Preexisting
		}
		byName[node.Name] = node
	}
	if nodes := latestNodes(slices.Collect(maps.Values(byName))); !equality.Semantic.DeepEqual(nodes, run.Status.BilledNodes) {
		run.Status.BilledNodes = nodes
	}
}

func (a *Accountant) billedNodeOf(t fleet.Tenancy) v1alpha1.BilledNode {
	flavor := a.run.Flavors.Get(t.Flavor)
	node := v1alpha1.BilledNode{
		Name: t.Node, Pool: flavor.PoolName(), Flavor: flavor.Name, Slots: int32(t.Slots), Preexisting: t.Preexisting,
		RequestedAt: wholeSecond(t.RequestedAt), AvailableAt: metav1.NewTime(t.AvailableAt.Round(time.Second)), HeldSince: wholeSecond(t.HeldSince), PaidUntil: wholeSecond(t.PaidUntil),
	}
	if tariff := a.currentTariff(); tariff.Settings.Priced {
		node.PricePerHour = strconv.FormatFloat(math.Round(tariff.NodePricePerHour(t.Flavor, t.Slots)*1e6)/1e6, 'f', -1, 64)
	}
	return node
}

// latestNodes keeps the nodes that are in use, and then those that were paid for last. It returns them in the order in which they came.
func latestNodes(nodes []v1alpha1.BilledNode) []v1alpha1.BilledNode {
	end := func(n v1alpha1.BilledNode) int64 {
		if n.PaidUntil == nil {
			return math.MaxInt64
		}
		return n.PaidUntil.Unix()
	}
	slices.SortFunc(nodes, func(a, b v1alpha1.BilledNode) int {
		return cmp.Or(cmp.Compare(end(b), end(a)), cmp.Compare(a.Name, b.Name))
	})
	nodes = nodes[:min(len(nodes), maxBilledNodes)]
	slices.SortFunc(nodes, func(a, b v1alpha1.BilledNode) int {
		return cmp.Or(a.AvailableAt.Compare(b.AvailableAt.Time), cmp.Compare(a.Name, b.Name))
	})
	return nodes
}

func wholeSecond(t time.Time) *metav1.Time {
	if t.IsZero() {
		return nil
	}
	return new(metav1.NewTime(t.Round(time.Second)))
}
