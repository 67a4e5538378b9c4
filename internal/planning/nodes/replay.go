package nodes

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/pools"
)

// SlotUseInterval is a stretch of time for which a task takes some slots.
type SlotUseInterval struct {
	Start, Finish int64
	Width         int
}

// NodeUsage is the node time and the number of nodes that a set of tasks needs on an autoscaled pool.
type NodeUsage struct {
	// SlotTime is the time to pay for, with each node counted once for each of its slots.
	SlotTime float64
	// Nodes is the most nodes that have tasks at once.
	Nodes int
}

// EstimateNodeUsage returns the node time and the number of nodes that the tasks need, if each task gets its node just in time. It
// sorts uses by their start.
//
// With StartAhead, a node is requested BootTime before its task starts. So a gap between two tasks is paid for up to
// IdleTime plus BootTime: over a shorter gap the node is kept, and over a longer gap it is removed and started again. The
// function models that with nodes that boot instantly and stay idle for BootTime longer, which gives the same lifetimes.
func EstimateNodeUsage(supply AutoscaledPool, uses []SlotUseInterval) (usage NodeUsage) {
	shift, bootOfEachNode := supply.BootTime, time.Duration(0)
	if !supply.StartAhead {
		shift, bootOfEachNode = 0, supply.BootTime
	}
	instant := AutoscaledPool{AutoscalingSettings: pools.AutoscalingSettings{SlotsPerNode: supply.SlotsPerNode, IdleTime: supply.IdleTime + shift}}
	for _, warm := range supply.Warm {
		warm.PaidUntil += int64(shift)
		instant.Warm = append(instant.Warm, warm)
	}

	slices.SortFunc(uses, func(a, b SlotUseInterval) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), b.Width-a.Width, cmp.Compare(b.Finish, a.Finish))
	})
	a, pods := New(instant), make([]Pod, len(uses))
	var running dispatch.Heap
	var bound []*Pod
	busyNodes := 0
	endUpTo := func(now int64) {
		for len(running) > 0 && running[0].Key <= now {
			end := running.Pop()
			pod := &pods[end.Task]
			if a.RemovePod(pod, end.Key); pod.Node.Empty() {
				busyNodes--
			}
		}
	}
	for i, use := range uses {
		endUpTo(use.Start)
		pod := &pods[i]
		pod.Width = use.Width
		a.AddPod(pod)
		if bound = a.BindPendingPods(use.Start, bound[:0]); pod.Node == nil {
			node := a.newNode(pod, use.Start)
			usage.SlotTime += float64(node.Slots) * float64(bootOfEachNode)
			a.addToEmptyNodes(node)
			bound = a.BindPendingPods(use.Start, bound[:0])
		}
		if pod.Node.free+pod.Width == pod.Node.Slots {
			busyNodes++
		}
		usage.Nodes = max(usage.Nodes, busyNodes)
		running.Push(use.Finish, int32(i))
	}
	endUpTo(never)
	usage.SlotTime += a.BilledSlotTime()
	return usage
}
