package fleet

import (
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/spec/pools"
)

// BillingAccount is one run's bill for the nodes of the autoscaled pools.
type BillingAccount struct {
	fleet *NodeTracker
	// billed is the node time charged to the run on each pool, in nanoseconds, with each node counted once for each of its
	// slots. It includes idle time that was charged in advance, and that is refunded if the node is used again.
	billed pools.PerFlavor[float64]
	// holdings has the run's pods that have a node, by name.
	holdings map[string]slotHolding
	// tenancies has each node that is on the bill, so that users can see what they pay for. The bill does not depend on it.
	tenancies map[*node]*Tenancy
	// resumed is true once ResumeBilling has been called. reportedAt is the time up to which the run's pods are known.
	resumed    bool
	reportedAt time.Time
	// takingOver is true if an earlier controller process began this run's bill, until this process is first told of the
	// run's pods.
	takingOver bool
}

type slotHolding struct {
	node  *node
	slots int
}

// Pod is a task's pod or a placeholder.
type Pod struct {
	Name   string
	Flavor pools.FlavorID
	Width  int
	// Node is empty until the pod is scheduled, which it was at ScheduledAt.
	Node        string
	ScheduledAt time.Time
	// Unschedulable is true if no node fits the pod. NodeComing is true if an autoscaler has said that it is starting one.
	Unschedulable, NodeComing bool
	// EndedAt is zero for a pod that holds its slots or waits for them.
	EndedAt time.Time
}

// NewBillingAccount returns an empty bill for one run's use of autoscaled nodes. It returns nil if f is nil, which means
// that no pool is autoscaled.
func (f *NodeTracker) NewBillingAccount() *BillingAccount {
	if f == nil {
		return nil
	}
	return &BillingAccount{fleet: f, holdings: map[string]slotHolding{}, tenancies: map[*node]*Tenancy{}}
}

// BillingResumed reports whether ResumeBilling has been called.
func (a *BillingAccount) BillingResumed() bool { return a.resumed }

// ResumeBilling continues a run's bill from a stored state: billed is the slot time that had been billed up to billedAt. billedAt
// is zero for a new run.
func (a *BillingAccount) ResumeBilling(billed pools.PerFlavor[float64], billedAt time.Time) {
	a.fleet.eachPool(func(p *pool) {
		a.billed[p.flavor] = billed[p.flavor]
		p.finalizeIdleCharges(a)
		maps.DeleteFunc(a.tenancies, func(n *node, _ *Tenancy) bool { return n.users[a] == 0 })
	})
	a.resumed, a.reportedAt, a.takingOver = true, billedAt, !billedAt.IsZero()
}

// ReportPods replaces the record of the run's pods, from which its node time is billed. pods must have every pod that holds
// slots or waits for them. It should also have the pods that have just ended, since a short pod may never be seen on its
// node.
func (a *BillingAccount) ReportPods(pods []Pod, now time.Time) {
	a.fleet.eachPool(func(p *pool) {
		var own unscheduledPodSlotCounts
		var widths []int
		holders := sets.New[string]()
		for i := range pods {
			switch pod := &pods[i]; {
			case pod.Flavor != p.flavor:
			case !pod.EndedAt.IsZero():
				a.billPodThatEndedUnseen(p, pod, now)
			case pod.Node != "":
				holders.Insert(pod.Name)
				a.recordScheduledPod(p, pod, now)
			default:
				if own.unscheduled += pod.Width; pod.Unschedulable {
					own.unschedulable, widths = own.unschedulable+pod.Width, append(widths, pod.Width)
				}
				if pod.NodeComing {
					own.confirmed += pod.Width
				}
			}
		}
		a.releaseSlotsExcept(p, holders, now)
		p.unschedulable[a] = own
		p.updateNodeRequests(a, widths, now)
	})
	a.reportedAt, a.takingOver = now, false
}

// nodeAndBillingStart returns a pod's node, and the time from which the pod is to be billed there.
func (a *BillingAccount) nodeAndBillingStart(p *pool, pod *Pod, now time.Time) (*node, time.Time) {
	n := p.getOrCreateNode(pod.Node)
	if !a.takingOver {
		p.recordNodeArrival(n, now)
		return n, now
	}
	// Only the earlier controller process knew which run had caused the node to start. Assuming that this run did errs on
	// the side of a higher bill.
	n.owned, n.arrived = true, true
	return n, laterTime(a.reportedAt, pod.ScheduledAt)
}

func (a *BillingAccount) recordScheduledPod(p *pool, pod *Pod, now time.Time) {
	if _, held := a.holdings[pod.Name]; !held {
		n, since := a.nodeAndBillingStart(p, pod, now)
		n.occupySlots(a, pod.Width, since)
		a.holdings[pod.Name] = slotHolding{n, pod.Width}
	}
}

// billPodThatEndedUnseen bills a pod that has ended since the last call of ReportPods, and was never seen on its node.
func (a *BillingAccount) billPodThatEndedUnseen(p *pool, pod *Pod, now time.Time) {
	// A pod's times are cut to whole seconds.
	const rounding = time.Second
	if _, held := a.holdings[pod.Name]; held || pod.Node == "" || pod.EndedAt.Add(rounding).Before(a.reportedAt) {
		return
	}
	n, since := a.nodeAndBillingStart(p, pod, now)
	if !a.takingOver {
		since = laterTime(a.reportedAt, pod.ScheduledAt)
	}
	if pod.EndedAt.After(n.emptySince) {
		n.occupySlots(a, pod.Width, since)
		n.vacateSlots(a, pod.Width, laterTime(since, pod.EndedAt), p.effectiveScalingSettings().IdleTime)
	}
}

// releaseSlotsExcept frees the slots that the run's pods hold on a pool, except for the pods named in keep.
func (a *BillingAccount) releaseSlotsExcept(p *pool, keep sets.Set[string], now time.Time) {
	for name, h := range a.holdings {
		if h.node.flavor == p.flavor && !keep.Has(name) {
			h.node.vacateSlots(a, h.slots, now, p.effectiveScalingSettings().IdleTime)
			delete(a.holdings, name)
		}
	}
}

// BilledSlotTime returns the run's slot time on each pool, in nanoseconds. It includes the idle time of the nodes that the
// run has used last, and the nodes that it has asked for and that are still on their way.
func (a *BillingAccount) BilledSlotTime(now time.Time) (billed pools.PerFlavor[float64]) {
	a.fleet.eachPool(func(p *pool) {
		for _, h := range a.holdings {
			if !h.node.gone {
				h.node.billRunsOnNodeUntil(now)
			}
		}
		billed[p.flavor] = a.billed[p.flavor]
		for _, ask := range p.nodeRequests {
			if owed, _ := p.costIfNodeUnused(ask, now); ask.payer == a {
				billed[p.flavor] += owed
			}
		}
	})
	return billed
}

// Close makes the run's bill final. The run has then paid for the nodes that it leaves until they are due to be removed, so
// the next run uses them for free until that time. A later call of ReportPods opens the bill again.
func (a *BillingAccount) Close(now time.Time) {
	a.fleet.eachPool(func(p *pool) {
		a.releaseSlotsExcept(p, nil, now)
		p.finalizeIdleCharges(a)
		delete(p.unschedulable, a)
		p.nodeRequests = slices.DeleteFunc(p.nodeRequests, func(ask *nodeRequest) bool {
			if ask.payer != a {
				return false
			}
			owed, until := p.costIfNodeUnused(ask, now)
			a.billed[p.flavor], ask.payer, ask.paidUntil = a.billed[p.flavor]+owed, nil, until
			return owed == 0
		})
	})
}

func (p *pool) finalizeIdleCharges(payer *BillingAccount) {
	for _, n := range p.nodes {
		if n.idlePayer == payer {
			n.idlePayer = nil
		}
	}
}
