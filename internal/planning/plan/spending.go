package plan

import (
	"cmp"
	"math"
	"time"

	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// PoolTimeUsed are what a plan or a run uses of the pools, in nanoseconds.
type PoolTimeUsed struct {
	// TaskTime is the tasks' time on each pool.
	TaskTime [2]int64
	// GPUTime is the tasks' time on pool B, with each task counted once for each of its GPUs.
	GPUTime float64
	// NodeTime is the billed time of each autoscaled pool's nodes, with each node counted once for each of its slots.
	NodeTime [2]float64
}

// PricedPoolTime is PoolTimeUsed with their price. With no prices, a second on pool B costs 1 and pool A is free.
type PricedPoolTime struct {
	PoolTimeUsed
	// Cost is the price of the tasks' time. Bill has the price of the nodes' time in its place on each autoscaled pool.
	Cost, Bill float64
	// Nodes is the most nodes in use at once on each autoscaled pool.
	Nodes [2]int
}

// PricedSchedule is a schedule and what it spends.
type PricedSchedule struct {
	placement.Schedule
	PricedPoolTime
}

// Tariff turns the time used on the pools into a cost and a bill. Plans, rules of thumb and real runs are all priced
// with it.
type Tariff struct {
	Settings *dag.Settings
	// FewestGPUs is the width of the narrowest task on pool B. If pool B's price is per task and not per slot, that price is
	// assumed to pay for this many slots.
	FewestGPUs int
}

// TariffOf returns the Tariff of a graph.
func TariffOf(d *dag.DAG) Tariff {
	t := Tariff{Settings: &d.Settings}
	for i := range d.Tasks {
		if task := &d.Tasks[i]; task.Template != nil && task.CanRunOn(placement.B) {
			t.FewestGPUs = min(cmp.Or(t.FewestGPUs, math.MaxInt), task.Width(placement.B))
		}
	}
	return t
}

// Price returns the cost and the bill of some PoolTimeUsed.
func (t Tariff) Price(used PoolTimeUsed) PricedPoolTime {
	s, spent := t.Settings, PricedPoolTime{PoolTimeUsed: used}
	perHour := s.PricePerHour
	if !s.Priced {
		perHour = [2]float64{placement.B: time.Hour.Seconds()}
	}
	for pool := range placement.Pool(2) {
		tasks, nodes := time.Duration(used.TaskTime[pool]).Hours()*perHour[pool], used.NodeTime[pool]/float64(time.Hour)*perHour[pool]
		switch {
		case pool == placement.A:
		case s.PricedBySlot:
			tasks = used.GPUTime / float64(time.Hour) * perHour[pool]
		case s.Priced:
			nodes /= float64(max(t.FewestGPUs, 1))
		default:
			tasks, nodes = time.Duration(used.TaskTime[pool]).Seconds(), used.NodeTime[pool]/float64(time.Second)
		}
		if spent.Cost += tasks; s.Scaling[pool].Autoscaled() {
			spent.Bill += nodes
		} else {
			spent.Bill += tasks
		}
	}
	return spent
}

// Tariff returns the problem's Tariff.
func (p *Problem) Tariff() Tariff { return Tariff{&p.Settings, p.fewestGPUs} }

// nodeSlotsTakenBy returns how many of a node's slots a task takes.
func (p *Problem) nodeSlotsTakenBy(task int, pool placement.Pool) int {
	if pool == placement.A || task >= len(p.gpus) {
		return 1
	}
	return p.gpus[task]
}

// Price returns what a schedule spends if each of its tasks gets a node just in time.
func (p *Problem) Price(s placement.Schedule) PricedSchedule {
	used, most := PoolTimeUsed{TaskTime: s.Busy}, [2]int{}
	var uses [2][]nodes.SlotUseInterval
	for task, pool := range s.Pools {
		if pool == placement.B {
			used.GPUTime += float64(s.Finish[task]-s.Start[task]) * float64(p.nodeSlotsTakenBy(task, pool))
		}
		if p.Nodes[pool].Autoscaled() && s.Finish[task] > s.Start[task] {
			uses[pool] = append(uses[pool], nodes.SlotUseInterval{Start: s.Start[task], Finish: s.Finish[task], Width: p.nodeSlotsTakenBy(task, pool)})
		}
	}
	for pool := range uses {
		if len(uses[pool]) > 0 {
			usage := nodes.EstimateNodeUsage(p.Nodes[pool], uses[pool])
			used.NodeTime[pool], most[pool] = usage.SlotTime, usage.Nodes
		}
	}
	out := PricedSchedule{s, p.Tariff().Price(used)}
	out.Nodes = most
	return out
}
