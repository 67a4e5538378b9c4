package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/placement"
)

// noNodeLimit is the number of slots to simulate with when a pool's NodeLimit is 0, which means no limit.
const noNodeLimit = math.MaxInt32

// nodeAwareQueue is a dispatch.Queue that also makes tasks wait for the nodes of autoscaled pools.
//
// If a pool's nodes are started ahead of their tasks, every task finds a node once the pool's boot time has passed.
// Until then, tasks can use only the nodes that already exist or are on their way. On any other autoscaled pool, a task
// is first admitted, and its pod then waits for a simulated autoscaler.
type nodeAwareQueue struct {
	*dispatch.Queue
	s *placementSimulator
	// arrivals lists, soonest first, when slots become available on the pools whose nodes are started ahead of their tasks.
	arrivals []slotArrival
	// onDemand has an Autoscaler for each pool whose nodes are not started ahead. pods is indexed by task, and bound has the
	// pods that have got a node and have yet to start.
	onDemand [2]*nodes.Autoscaler
	pods     []nodes.Pod
	bound    []*nodes.Pod
	// held counts the slots of the admitted tasks on each pool, and mostHeld is its peak.
	held, mostHeld [2]int
}

type slotArrival struct {
	at    int64
	pool  placement.Pool
	slots int
}

func newNodeAwareQueue(s *placementSimulator) *nodeAwareQueue {
	for pool, resource := range s.nodeSlots {
		if resource != nil {
			s.work.Capacity[resource[0]] = cmp.Or(s.NodeLimit[pool], noNodeLimit)
		}
	}
	p := &nodeAwareQueue{Queue: dispatch.NewQueue(&s.work), s: s}
	for pool := range placement.Pool(2) {
		switch supply := s.Nodes[pool]; {
		case !supply.Autoscaled():
		case supply.StartAhead:
			p.scheduleSlotArrivals(pool, supply)
		default:
			p.onDemand[pool], p.pods = nodes.New(supply), make([]nodes.Pod, len(s.Tasks))
		}
	}
	slices.SortStableFunc(p.arrivals, func(a, b slotArrival) int { return cmp.Compare(a.at, b.at) })
	return p
}

// scheduleSlotArrivals makes all of a pool's slots unavailable at first, and adds to arrivals the time at which each becomes
// available.
func (p *nodeAwareQueue) scheduleSlotArrivals(pool placement.Pool, supply nodes.AutoscaledPool) {
	left := p.FreeUnits(p.s.nodeSlots[pool][0])
	p.AdjustFreeUnits(p.s.nodeSlots[pool][0], -left)
	for _, warm := range slices.SortedFunc(slices.Values(supply.Warm), func(a, b nodes.WarmNode) int { return cmp.Compare(a.ReadyAt, b.ReadyAt) }) {
		slots := min(warm.Slots, left)
		p.arrivals, left = append(p.arrivals, slotArrival{min(warm.ReadyAt, int64(supply.BootTime)), pool, slots}), left-slots
	}
	p.arrivals = append(p.arrivals, slotArrival{int64(supply.BootTime), pool, left})
}

func (p *nodeAwareQueue) poolOf(task int32) placement.Pool {
	return placement.Pool(p.s.work.Tasks[task].Option)
}

func (p *nodeAwareQueue) Next(now int64) (int32, bool) {
	for ; len(p.arrivals) > 0 && p.arrivals[0].at <= now; p.arrivals = p.arrivals[1:] {
		p.AdjustFreeUnits(p.s.nodeSlots[p.arrivals[0].pool][0], p.arrivals[0].slots)
	}
	for task, found := p.Queue.Next(now); found; task, found = p.Queue.Next(now) {
		if p.onDemand[p.poolOf(task)] == nil {
			return task, true
		}
		p.takeSlotsAndRequestNode(task, now)
	}
	for _, autoscaler := range p.onDemand {
		if autoscaler != nil && len(p.bound) == 0 {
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
	pool := p.poolOf(task)
	width := p.s.nodeSlotsTakenBy(int(task), pool)
	p.Queue.Start(task, now)
	p.held[pool] += int(p.s.work.Tasks[task].Width)
	if p.mostHeld[pool] = max(p.mostHeld[pool], p.held[pool]); p.onDemand[pool] != nil {
		p.pods[task] = nodes.Pod{ID: task, Width: width}
		p.onDemand[pool].AddPod(&p.pods[task])
	}
}

func (p *nodeAwareQueue) Start(task int32, now int64) {
	switch autoscaler := p.onDemand[p.poolOf(task)]; {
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
	pool := p.poolOf(task)
	p.Queue.End(task, now)
	if p.held[pool] -= int(p.s.work.Tasks[task].Width); p.onDemand[pool] != nil {
		p.onDemand[pool].RemovePod(&p.pods[task], now)
	}
}

func (p *nodeAwareQueue) NextWake(int64) (at int64, found bool) {
	if found = len(p.arrivals) > 0; found {
		at = p.arrivals[0].at
	}
	for _, autoscaler := range p.onDemand {
		if autoscaler == nil {
			continue
		}
		if readyAt, booting := autoscaler.NextNodeReadyAt(); booting && (!found || readyAt < at) {
			at, found = readyAt, true
		}
	}
	return at, found
}

// price returns the cost and the bill of the schedule that has just been simulated.
func (p *nodeAwareQueue) price(schedule placement.Schedule) PricedSchedule {
	out := p.s.Price(schedule)
	most := out.Nodes
	// Only the autoscaler knows of the nodes that were asked for and came too late to be used.
	for pool, autoscaler := range p.onDemand {
		if autoscaler != nil && p.mostHeld[pool] > 0 {
			out.NodeTime[pool], most[pool] = autoscaler.BilledSlotTime(), autoscaler.PeakNodeCount()
		}
	}
	out.PricedPoolTime = p.s.Tariff().Price(out.PoolTimeUsed)
	out.Nodes = most
	return out
}

// tightestNodeLimit returns the lowest NodeLimit that the last simulated schedule stays within, rounded up to whole nodes.
func (p *nodeAwareQueue) tightestNodeLimit() (limit [2]int) {
	for pool, supply := range p.s.Nodes {
		if size := supply.SlotsPerNode; supply.Autoscaled() {
			limit[pool] = min((p.mostHeld[pool]+size-1)/size*size, cmp.Or(p.s.NodeLimit[pool], noNodeLimit))
		}
	}
	return limit
}
