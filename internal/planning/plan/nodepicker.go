package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/placement"
)

// noNodeLimit stands for a NodeLimit of 0 where a capacity is needed.
const noNodeLimit = math.MaxInt32

// nodePicker is a dispatch.Queue that also makes tasks wait for the nodes of autoscaled pools.
//
// If a pool's nodes are started ahead of their tasks, every task finds a node once the pool's boot time has passed.
// Until then, tasks can use only the nodes that already exist or are on their way. On any other autoscaled pool, a task
// is first admitted, and its pod then waits for a simulated autoscaler.
type nodePicker struct {
	*dispatch.Queue
	s *scheduler
	// arrivals lists, soonest first, the slots that come with nodes that are started ahead.
	arrivals []arrival
	// onDemand has an Autoscaler for each pool whose nodes are not started ahead. pods is indexed by task, and bound has the
	// pods that have got a node and have yet to start.
	onDemand [2]*nodes.Autoscaler
	pods     []nodes.Pod
	bound    []*nodes.Pod
	// held counts the slots of the admitted tasks on each pool, and mostHeld is its peak.
	held, mostHeld [2]int
}

type arrival struct {
	at    int64
	pool  placement.Pool
	slots int
}

func newNodePicker(s *scheduler) *nodePicker {
	for pool, resource := range s.nodeSlots {
		if resource != nil {
			s.work.Capacity[resource[0]] = cmp.Or(s.NodeLimit[pool], noNodeLimit)
		}
	}
	p := &nodePicker{Queue: dispatch.NewQueue(&s.work), s: s}
	for pool := range placement.Pool(2) {
		switch supply := s.Nodes[pool]; {
		case !supply.Autoscaled():
		case supply.StartAhead:
			p.awaitNodes(pool, supply)
		default:
			p.onDemand[pool], p.pods = nodes.New(supply), make([]nodes.Pod, len(s.Tasks))
		}
	}
	slices.SortStableFunc(p.arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return p
}

// awaitNodes makes all of a pool's slots unavailable at first, and adds to arrivals the time at which each becomes
// available.
func (p *nodePicker) awaitNodes(pool placement.Pool, supply nodes.Supply) {
	left := p.Free(p.s.nodeSlots[pool][0])
	p.Adjust(p.s.nodeSlots[pool][0], -left)
	for _, warm := range slices.SortedFunc(slices.Values(supply.Warm), func(a, b nodes.Warm) int { return cmp.Compare(a.ReadyAt, b.ReadyAt) }) {
		slots := min(warm.Slots, left)
		p.arrivals, left = append(p.arrivals, arrival{min(warm.ReadyAt, int64(supply.BootTime)), pool, slots}), left-slots
	}
	p.arrivals = append(p.arrivals, arrival{int64(supply.BootTime), pool, left})
}

func (p *nodePicker) poolOf(task int32) placement.Pool {
	return placement.Pool(p.s.work.Tasks[task].Option)
}

func (p *nodePicker) Next(now int64) (int32, bool) {
	for ; len(p.arrivals) > 0 && p.arrivals[0].at <= now; p.arrivals = p.arrivals[1:] {
		p.Adjust(p.s.nodeSlots[p.arrivals[0].pool][0], p.arrivals[0].slots)
	}
	for task, found := p.Queue.Next(now); found; task, found = p.Queue.Next(now) {
		if p.onDemand[p.poolOf(task)] == nil {
			return task, true
		}
		p.admit(task, now)
	}
	for _, autoscaler := range p.onDemand {
		if autoscaler != nil && len(p.bound) == 0 {
			p.bound = autoscaler.Schedule(now, p.bound)
			autoscaler.ScaleUp(now)
			p.bound = autoscaler.Schedule(now, p.bound)
		}
	}
	if len(p.bound) == 0 {
		return 0, false
	}
	next := p.bound[0].ID
	p.bound = p.bound[1:]
	return next, true
}

func (p *nodePicker) admit(task int32, now int64) {
	pool := p.poolOf(task)
	width := p.s.nodeWidth(int(task), pool)
	p.Queue.Start(task, now)
	p.held[pool] += int(p.s.work.Tasks[task].Width)
	if p.mostHeld[pool] = max(p.mostHeld[pool], p.held[pool]); p.onDemand[pool] != nil {
		p.pods[task] = nodes.Pod{ID: task, Width: width}
		p.onDemand[pool].Add(&p.pods[task])
	}
}

func (p *nodePicker) Start(task int32, now int64) {
	switch autoscaler := p.onDemand[p.poolOf(task)]; {
	case autoscaler == nil:
		p.admit(task, now)
	// A task that runs already takes its place on a warm node, and must not be started a second time.
	case p.s.work.Tasks[task].Started:
		if p.admit(task, now); len(autoscaler.Schedule(now, nil)) == 0 {
			autoscaler.Remove(&p.pods[task], now)
		}
	}
}

func (p *nodePicker) End(task int32, now int64) {
	pool := p.poolOf(task)
	p.Queue.End(task, now)
	if p.held[pool] -= int(p.s.work.Tasks[task].Width); p.onDemand[pool] != nil {
		p.onDemand[pool].Remove(&p.pods[task], now)
	}
}

func (p *nodePicker) NextWake(int64) (at int64, found bool) {
	if found = len(p.arrivals) > 0; found {
		at = p.arrivals[0].at
	}
	for _, autoscaler := range p.onDemand {
		if autoscaler == nil {
			continue
		}
		if readyAt, booting := autoscaler.NextReady(); booting && (!found || readyAt < at) {
			at, found = readyAt, true
		}
	}
	return at, found
}

// price returns the cost and the bill of the schedule that has just been simulated.
func (p *nodePicker) price(schedule placement.Schedule) Outcome {
	out := p.s.Price(schedule)
	most := out.Nodes
	// Only the autoscaler knows of the nodes that were asked for and came too late to be used.
	for pool, autoscaler := range p.onDemand {
		if autoscaler != nil && p.mostHeld[pool] > 0 {
			out.NodeTime[pool], most[pool] = autoscaler.SlotTime(), autoscaler.MostNodes()
		}
	}
	out.Spending = p.s.Tariff().Price(out.Amounts)
	out.Nodes = most
	return out
}

// slotsUsed returns the lowest NodeLimit that the last simulated schedule stays within, rounded up to whole nodes.
func (p *nodePicker) slotsUsed() (limit [2]int) {
	for pool, supply := range p.s.Nodes {
		if size := supply.SlotsPerNode; supply.Autoscaled() {
			limit[pool] = min((p.mostHeld[pool]+size-1)/size*size, cmp.Or(p.s.NodeLimit[pool], noNodeLimit))
		}
	}
	return limit
}
