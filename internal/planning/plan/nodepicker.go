package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// noNodeLimit is the number of slots to simulate with when a flavor's NodeLimit is 0, which means no limit.
const noNodeLimit = math.MaxInt32

// nodeAwareQueue is a dispatch.Queue that also makes tasks wait for the nodes of autoscaled flavors.
//
// If a flavor's nodes are started ahead of their tasks, every task finds a node once the flavor's boot time has passed.
// Until then, tasks can use only the nodes that already exist or are on their way. On any other autoscaled flavor, a task
// is first admitted, and its pod then waits for a simulated autoscaler.
type nodeAwareQueue struct {
	*dispatch.Queue
	s *placementSimulator
	// arrivals lists, soonest first, when slots become available on the flavors whose nodes are started ahead of their tasks.
	arrivals []slotArrival
	// autoscalers has an Autoscaler for each flavor whose nodes are not started ahead. pods is indexed by task, and bound has the
	// pods that have got a node and have yet to start.
	autoscalers pools.PerFlavor[*nodes.Autoscaler]
	// startedLate has the flavors that have such an Autoscaler.
	startedLate pools.FlavorSet
	pods        []nodes.Pod
	bound       []*nodes.Pod
	// held counts the slots of the admitted tasks on each flavor, and mostHeld is its peak.
	held, mostHeld pools.PerFlavor[int]
}

type slotArrival struct {
	at     int64
	flavor pools.FlavorID
	slots  int
}

func newNodeAwareQueue(s *placementSimulator) *nodeAwareQueue {
	for flavor := range s.Settings.Autoscaled.All() {
		s.work.Capacity[s.nodeSlots[flavor][0]] = cmp.Or(s.NodeLimit[flavor], noNodeLimit)
	}
	p := &nodeAwareQueue{Queue: dispatch.NewQueue(&s.work), s: s}
	for flavor := range s.Settings.Autoscaled.All() {
		if supply := s.Nodes[flavor]; supply.StartAhead {
			p.scheduleSlotArrivals(flavor, supply)
		} else {
			p.autoscalers[flavor], p.pods, p.startedLate = nodes.New(supply), make([]nodes.Pod, len(s.Tasks)), p.startedLate|pools.SetOf(flavor)
		}
	}
	slices.SortStableFunc(p.arrivals, func(a, b slotArrival) int { return cmp.Compare(a.at, b.at) })
	return p
}

// scheduleSlotArrivals makes all of a flavor's slots unavailable at first, and adds to arrivals the time at which each becomes
// available.
func (p *nodeAwareQueue) scheduleSlotArrivals(flavor pools.FlavorID, supply nodes.AutoscaledPool) {
	left := p.FreeUnits(p.s.nodeSlots[flavor][0])
	p.AdjustFreeUnits(p.s.nodeSlots[flavor][0], -left)
	for _, warm := range slices.SortedFunc(slices.Values(supply.Warm), func(a, b nodes.WarmNode) int { return cmp.Compare(a.ReadyAt, b.ReadyAt) }) {
		slots := min(warm.Slots, left)
		p.arrivals, left = append(p.arrivals, slotArrival{min(warm.ReadyAt, int64(supply.BootTime)), flavor, slots}), left-slots
	}
	p.arrivals = append(p.arrivals, slotArrival{int64(supply.BootTime), flavor, left})
}

func (p *nodeAwareQueue) flavorOf(task int32) pools.FlavorID {
	return pools.FlavorID(p.s.work.Tasks[task].Option)
}

func (p *nodeAwareQueue) Next(now int64) (int32, bool) {
	for ; len(p.arrivals) > 0 && p.arrivals[0].at <= now; p.arrivals = p.arrivals[1:] {
		p.AdjustFreeUnits(p.s.nodeSlots[p.arrivals[0].flavor][0], p.arrivals[0].slots)
	}
	for task, found := p.Queue.Next(now); found; task, found = p.Queue.Next(now) {
		if p.autoscalers[p.flavorOf(task)] == nil {
			return task, true
		}
		p.takeSlotsAndRequestNode(task, now)
	}
	for flavor := range p.startedLate.All() {
		if autoscaler := p.autoscalers[flavor]; len(p.bound) == 0 {
			p.bound = autoscaler.BindPendingPods(now, p.bound)
			autoscaler.ScaleUp(now)
			p.bound = autoscaler.BindPendingPods(now, p.bound)
		}
	}
	if len(p.bound) == 0 {
		return 0, false
	}
	next := p.bound[0].ID
	p.bound = p.bound[1:]
	return next, true
}

func (p *nodeAwareQueue) takeSlotsAndRequestNode(task int32, now int64) {
	flavor := p.flavorOf(task)
	width := p.s.SlotsTakenBy(int(task), flavor)
	p.Queue.Start(task, now)
	p.held[flavor] += int(p.s.work.Tasks[task].Width)
	if p.mostHeld[flavor] = max(p.mostHeld[flavor], p.held[flavor]); p.autoscalers[flavor] != nil {
		p.pods[task] = nodes.Pod{ID: task, Width: width}
		p.autoscalers[flavor].AddPod(&p.pods[task])
	}
}

func (p *nodeAwareQueue) Start(task int32, now int64) {
	switch autoscaler := p.autoscalers[p.flavorOf(task)]; {
	case autoscaler == nil:
		p.takeSlotsAndRequestNode(task, now)
	// A task that is already running takes its place on a node that exists, and must not be started a second time.
	case p.s.work.Tasks[task].Started:
		if p.takeSlotsAndRequestNode(task, now); len(autoscaler.BindPendingPods(now, nil)) == 0 {
			autoscaler.RemovePod(&p.pods[task], now)
		}
	}
}

func (p *nodeAwareQueue) End(task int32, now int64) {
	flavor := p.flavorOf(task)
	p.Queue.End(task, now)
	if p.held[flavor] -= int(p.s.work.Tasks[task].Width); p.autoscalers[flavor] != nil {
		p.autoscalers[flavor].RemovePod(&p.pods[task], now)
	}
}

func (p *nodeAwareQueue) NextWake(int64) (at int64, found bool) {
	if found = len(p.arrivals) > 0; found {
		at = p.arrivals[0].at
	}
	for flavor := range p.startedLate.All() {
		if readyAt, booting := p.autoscalers[flavor].NextNodeReadyAt(); booting && (!found || readyAt < at) {
			at, found = readyAt, true
		}
	}
	return at, found
}

// price returns the cost and the bill of the schedule that has just been simulated.
func (p *nodeAwareQueue) price(schedule placement.Schedule, flavors []pools.FlavorID) PricedSchedule {
	out := p.s.Price(schedule, flavors)
	most := out.Nodes
	// Only the autoscaler knows of the nodes that were asked for and came too late to be used.
	for flavor := range p.startedLate.All() {
		if autoscaler := p.autoscalers[flavor]; p.mostHeld[flavor] > 0 {
			out.NodeTime[flavor], most[flavor] = autoscaler.BilledSlotTime(), autoscaler.PeakNodeCount()
		}
	}
	out.PricedPoolTime = p.s.Tariff().Price(out.PoolTimeUsed)
	out.Nodes = most
	return out
}

// tightestNodeLimit returns the lowest NodeLimit that the last simulated schedule stays within, rounded up to whole nodes.
func (p *nodeAwareQueue) tightestNodeLimit() (limit NodeLimit) {
	for flavor := range p.s.Settings.Autoscaled.All() {
		size := p.s.Nodes[flavor].SlotsPerNode
		limit[flavor] = min((p.mostHeld[flavor]+size-1)/size*size, cmp.Or(p.s.NodeLimit[flavor], noNodeLimit))
	}
	return limit
}
