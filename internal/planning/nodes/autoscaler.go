package nodes

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Autoscaler simulates the nodes and the pods of one autoscaled pool. The times passed to its methods must never decrease.
//
// A pod is bound to the fullest ready node that has room, or else to the node that was emptied last. A node is asked for
// when the nodes that boot cannot take all pending pods. A pending pod is not tied to the node that was asked for on its
// behalf, and takes any node that comes free first.
type Autoscaler struct {
	scaling pools.AutoscalingSettings
	// all has every node, including the removed ones, in the order in which they were requested.
	all []*Node
	// booting has the nodes that are starting, ordered by when they will be ready. empty has the nodes with no pods, ordered
	// by when they will be removed. partial has the nodes with both pods and free slots.
	booting, empty, partial []*Node
	pending                 []*Pod
	// fixedSlotTime adds up the run time, multiplied by the width, of each ended pod that ran on a fixed node, which is a
	// node that the autoscaler never removes.
	fixedSlotTime float64
}

// never is the removal time (Node.GoneAt) of a node that the autoscaler never removes.
const never = math.MaxInt64

// New returns a simulated autoscaler at time 0, with the given pool's settings and its existing or booting nodes.
func New(supply AutoscaledPool) *Autoscaler {
	a := &Autoscaler{scaling: supply.AutoscalingSettings}
	for _, warm := range supply.Warm {
		node := &Node{Slots: warm.Slots, ReadyAt: warm.ReadyAt, GoneAt: warm.PaidUntil, billedFrom: warm.PaidUntil, fixed: warm.Fixed, free: warm.Slots}
		if warm.Fixed {
			node.GoneAt = never
		}
		a.all, a.booting = append(a.all, node), append(a.booting, node)
	}
	slices.SortStableFunc(a.booting, func(x, y *Node) int {
		return cmp.Or(cmp.Compare(x.ReadyAt, y.ReadyAt), cmp.Compare(x.GoneAt, y.GoneAt))
	})
	return a
}

// Nodes returns every node, including the removed ones, in the order in which they were requested.
func (a *Autoscaler) Nodes() []*Node { return a.all }

// AddPod takes in a new pod, which is pending until Schedule binds it.
func (a *Autoscaler) AddPod(pod *Pod) {
	at := len(a.pending)
	for at > 0 && a.pending[at-1].LowPriority && !pod.LowPriority {
		at--
	}
	a.pending = slices.Insert(a.pending, at, pod)
}

// Pending returns the pods that have no node.
func (a *Autoscaler) Pending() []*Pod { return a.pending }

// RemovePod takes away a pod that has ended or was deleted.
func (a *Autoscaler) RemovePod(pod *Pod, now int64) {
	node := pod.Node
	if node == nil {
		a.pending = slices.DeleteFunc(a.pending, func(other *Pod) bool { return other == pod })
		return
	}
	if node.fixed {
		a.fixedSlotTime += float64(pod.Width) * float64(now-pod.BoundAt)
	}
	a.removeFromPartlyUsedNodes(node)
	if node.free += pod.Width; !node.Empty() {
		a.partial = append(a.partial, node)
		return
	}
	if !node.fixed {
		node.GoneAt = now + int64(a.scaling.IdleTime)
	}
	a.addToEmptyNodes(node)
}

func (a *Autoscaler) removeFromPartlyUsedNodes(node *Node) {
	if i := slices.Index(a.partial, node); i >= 0 {
		a.partial = slices.Delete(a.partial, i, i+1)
	}
}

func (a *Autoscaler) addToEmptyNodes(node *Node) {
	at := len(a.empty)
	for at > 0 && a.empty[at-1].GoneAt > node.GoneAt {
		at--
	}
	a.empty = slices.Insert(a.empty, at, node)
}

// BindPendingPods binds pending pods to ready nodes, oldest pod first, and appends those pods to bound.
func (a *Autoscaler) BindPendingPods(now int64, bound []*Pod) []*Pod {
	for ; len(a.booting) > 0 && a.booting[0].ReadyAt <= now; a.booting = a.booting[1:] {
		a.addToEmptyNodes(a.booting[0])
	}
	for len(a.empty) > 0 && a.empty[0].GoneAt < now {
		a.empty = a.empty[1:]
	}
	if len(a.empty)+len(a.partial) == 0 {
		return bound
	}
	a.pending = slices.DeleteFunc(a.pending, func(pod *Pod) bool {
		if pod.Node = a.takeSlots(pod.Width); pod.Node != nil {
			pod.BoundAt, bound = now, append(bound, pod)
		}
		return pod.Node != nil
	})
	return bound
}

// takeSlots takes width slots on a ready node, and returns that node. It returns nil if no ready node has room.
func (a *Autoscaler) takeSlots(width int) (best *Node) {
	for _, node := range a.partial {
		if node.free >= width && (best == nil || node.free < best.free) {
			best = node
		}
	}
	if best == nil {
		i := a.pickEmptyNode(width)
		if i < 0 {
			return nil
		}
		best = a.empty[i]
		a.empty, a.partial = slices.Delete(a.empty, i, i+1), append(a.partial, best)
	}
	if best.free -= width; best.free == 0 {
		a.removeFromPartlyUsedNodes(best)
	}
	return best
}

// pickEmptyNode returns the index in a.empty of the node for a pod of this width, or -1 if none fits. A node that is larger than
// the autoscaler would start for this pod is the last choice, since it may have been started for a wider pod.
func (a *Autoscaler) pickEmptyNode(width int) int {
	larger := -1
	for i, node := range slices.Backward(a.empty) {
		if node.Slots > a.scaling.NewNodeSlotsForWidth(width) {
			larger = max(larger, i)
		} else if node.Slots >= width {
			return i
		}
	}
	return larger
}

// ScaleUp starts new nodes for the pending pods that will not fit on the nodes that are already booting. It must follow a
// call of Schedule.
func (a *Autoscaler) ScaleUp(now int64) {
	if len(a.pending) == 0 {
		return
	}
	var room []int
	for _, node := range a.booting {
		room = append(room, node.Slots)
	}
	for _, pod := range a.pending {
		for len(room) > 0 && room[0] == 0 {
			room = room[1:]
		}
		i := slices.IndexFunc(room, func(free int) bool { return free >= pod.Width })
		if i < 0 {
			node := a.newNode(pod, now)
			i, room, a.booting = len(room), append(room, node.Slots), append(a.booting, node)
		}
		room[i] -= pod.Width
	}
}

func (a *Autoscaler) newNode(pod *Pod, now int64) *Node {
	slots, readyAt := a.scaling.NewNodeSlotsForWidth(pod.Width), now+int64(a.scaling.BootTime)
	node := &Node{Slots: slots, AskedAt: now, AskedFor: pod, ReadyAt: readyAt, GoneAt: readyAt + int64(a.scaling.IdleTime), billedFrom: now, free: slots}
	a.all = append(a.all, node)
	return node
}

// LoseAllNodes takes away every node, including those that boot. All pods must have been removed.
func (a *Autoscaler) LoseAllNodes(now int64) {
	for _, node := range slices.Concat(a.booting, a.empty) {
		node.ReadyAt, node.GoneAt = min(node.ReadyAt, now), min(node.GoneAt, now)
	}
	a.booting, a.empty = nil, nil
}

// NextNodeReadyAt returns when the next node will have booted.
func (a *Autoscaler) NextNodeReadyAt() (at int64, found bool) {
	if len(a.booting) == 0 {
		return 0, false
	}
	return a.booting[0].ReadyAt, true
}

// BilledSlotTime returns the time to pay for, with each node counted once for each of its slots. All pods must have been removed.
func (a *Autoscaler) BilledSlotTime() float64 {
	total := a.fixedSlotTime
	for _, node := range a.all {
		if !node.fixed {
			total += float64(node.Slots) * float64(max(node.GoneAt-node.billedFrom, 0))
		}
	}
	return total
}

// PeakNodeCount returns the largest number of nodes that existed at once. It leaves out the nodes that existed or were
// booting at time 0 and were never used. All pods must have been removed.
func (a *Autoscaler) PeakNodeCount() (most int) {
	var alive dispatch.Heap
	for _, node := range a.all {
		for len(alive) > 0 && alive[0].Key < node.AskedAt {
			alive.Pop()
		}
		if node.GoneAt > node.billedFrom {
			alive.Push(node.GoneAt, 0)
		}
		most = max(most, len(alive))
	}
	return most
}
