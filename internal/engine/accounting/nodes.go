package accounting

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// ReportPodsForNodeBilling tells the fleet, which is the in-memory record of the autoscaled nodes, which nodes the run's pods
// hold and wait for. A decision must call it before it does anything about pods or nodes.
func (a *Accountant) ReportPodsForNodeBilling() {
	run := a.run
	if run.Nodes == nil {
		return
	}
	if !run.Nodes.BillingResumed() {
		a.resumeNodeBilling()
	}
	if run.LastStatus.Phase.Finished() {
		return
	}
	var pods []fleet.Pod
	for _, pod := range taskpod.WithPodsOfObjects(slices.Concat(run.PodsHoldingNodes(), run.Placeholders)) {
		// A pod with a scheduling gate is left out, because no autoscaler starts a node for such a pod.
		if holds, _ := pod.HoldsOrAwaitsNode(run.Now); holds && pod.Reason != corev1.PodReasonSchedulingGated {
			pods = append(pods, toNodeBillingPod(run, pod))
		}
	}
	for _, pod := range taskpod.WithPodsOfObjects(run.ChangedPods) {
		if holds, _ := pod.HoldsOrAwaitsNode(run.Now); !holds && pod.RunsTaskAttempt() && !pod.FinishedAt.IsZero() {
			ended := toNodeBillingPod(run, pod)
			ended.EndedAt = pod.FinishedAt
			pods = append(pods, ended)
		}
	}
	run.Nodes.ReportPods(pods, run.Now)
}

func toNodeBillingPod(run *decision.Draft, pod *taskpod.Pod) fleet.Pod {
	return fleet.Pod{
		Name: pod.Name, Flavor: run.FlavorOfPod(pod), Width: max(pod.Width, 1), Node: pod.Node, ScheduledAt: cmp.Or(pod.ScheduledAt, pod.CreatedAt),
		Unschedulable: !pod.UnschedulableSince.IsZero(), NodeComing: pod.Reason == taskpod.ReasonNodeStarting,
	}
}

// resumeNodeBilling restores the run's billed node time from the status, as after a restart of the controller. If the run
// began before its pool had autoscaling, the time of its attempts so far counts as the billed time.
func (a *Accountant) resumeNodeBilling() {
	spent := a.poolTimeSpentSoFar()
	billed, at := a.storedNodeTime(), time.Time{}
	for flavor, attempts := range spent.SlotTime[:a.run.Flavors.IDCount()] {
		if stored := a.run.NodeStatus(pools.FlavorID(flavor)); stored.BilledAt != nil {
			at = stored.BilledAt.Time
		} else {
			billed[flavor] = attempts
		}
	}
	if at.IsZero() && a.run.Status.StartedAt != nil {
		at = a.run.Status.StartedAt.Time
	}
	a.run.Nodes.ResumeBilling(billed, at)
}

func (a *Accountant) storedNodeTime() (nodeTime pools.PerFlavor[float64]) {
	for flavor := range pools.FlavorID(a.run.Flavors.IDCount()) {
		seconds, _ := strconv.ParseFloat(a.run.NodeStatus(flavor).BilledSlotSeconds, 64) // It is 0 if there is none.
		nodeTime[flavor] = seconds * float64(time.Second)
	}
	return nodeTime
}

// UpdateBill brings the bill in the status up to date if an attempt or the whole run has just ended. At other times the
// update is not worth the status write that it would cause.
func (a *Accountant) UpdateBill(runFinished bool) {
	run := a.run
	if run.Nodes == nil || run.Status.FinishedAt != nil {
		return
	}
	if runFinished {
		run.Nodes.Close(run.Now)
	}
	if a.updateBilledNodes(); !runFinished && len(run.Ended) == 0 {
		return
	}
	billed := run.Nodes.BilledSlotTime(run.Now)
	run.EditNodeStatus(func(flavor pools.FlavorID, entry *v1alpha1.PoolNodes) {
		entry.BilledSlotSeconds, entry.BilledAt = strconv.FormatFloat(math.Round(max(billed[flavor], 0)/1e6)/1e3, 'f', -1, 64), run.NowForStatus()
		entry.BootTime, entry.IdleTime = "", ""
		scaling := run.NodeSupply()[flavor].AutoscalingSettings
		if !scaling.BootGuessed {
			entry.BootTime = taskstatus.FormatDuration(scaling.BootTime)
		}
		if !scaling.IdleGuessed {
			entry.IdleTime = taskstatus.FormatDuration(scaling.IdleTime)
		}
	})
	a.setUsage(a.poolTimeSpentSoFar())
}

// problemWithInitialNodes returns a problem with the nodes that the run found when it began, and with its limit on nodes.
func (a *Accountant) problemWithInitialNodes(p plan.Problem) plan.Problem {
	p.NodeLimit = a.run.NodeLimit()
	for flavor := range pools.FlavorID(a.run.Flavors.IDCount()) {
		supply := &p.Nodes[flavor]
		supply.Warm = nil
		for left := int(a.run.NodeStatus(flavor).WarmSlots); left > 0 && supply.Autoscaled(); left -= supply.SlotsPerNode {
			supply.Warm = append(supply.Warm, nodes.WarmNode{Slots: min(left, supply.SlotsPerNode)})
		}
	}
	return p
}

// estimateBaselineNodeTime estimates the node time that a rule of thumb would have been billed. It multiplies the rule's
// simulated node time by the ratio of the run's billed time to the run's own simulated time. So a rule is neither
// charged for a node that the run got for free, nor spared the time that the run really waited.
func estimateBaselineNodeTime(billed, modelOfRun, modelOfRule pools.PerFlavor[float64]) pools.PerFlavor[float64] {
	for flavor := range modelOfRule {
		if modelOfRun[flavor] > 0 {
			modelOfRule[flavor] *= billed[flavor] / modelOfRun[flavor]
		}
	}
	return modelOfRule
}

// UsageWithNodeBill returns a status's usage with the bill for this much time of the autoscaled nodes. It is for a run whose
// Workflow is gone before a decision could record its end.
func UsageWithNodeBill(status *v1alpha1.WorkflowStatus, graph *expand.Graph, nodeTime pools.PerFlavor[float64]) *v1alpha1.Usage {
	a := New(&decision.Draft{Output: decision.Output{Status: *status}, LifecycleResults: decision.LifecycleResults{Graph: graph}})
	if graph != nil {
		a.run.Flavors = graph.Flavors
	}
	a.run.Status.Usage = cmp.Or(status.Usage, &v1alpha1.Usage{})
	return a.usageOf(a.poolTimeSpentSoFar(), nodeTime)
}
