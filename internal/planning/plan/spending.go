package plan

import (
	"cmp"
	"math"
	"time"

	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// PoolTimeUsed is what a plan or a run uses of each flavor, in nanoseconds.
type PoolTimeUsed struct {
	// TaskTime is the tasks' time. SlotTime counts each task once for each of its GPUs.
	TaskTime pools.PerFlavor[int64]
	SlotTime pools.PerFlavor[float64]
	// NodeTime is the billed time of an autoscaled flavor's nodes, with each node counted once for each of its slots.
	NodeTime pools.PerFlavor[float64]
}

// Add adds the time of a task that takes so many slots. A negative time takes it away.
func (u *PoolTimeUsed) Add(flavor pools.FlavorID, time int64, width int) {
	u.TaskTime[flavor] += time
	u.SlotTime[flavor] += float64(time) * float64(max(width, 1))
}

// TimeOn returns the tasks' time on all flavors of a pool.
func (u *PoolTimeUsed) TimeOn(pool placement.Pool) int64 { return sumOverPool(&u.TaskTime, pool) }

// GPUTime returns the tasks' time on pool B, with each task counted once for each of its GPUs.
func (u *PoolTimeUsed) GPUTime() float64 { return sumOverPool(&u.SlotTime, placement.B) }

// NodeTimeOn returns the billed time of the nodes of all flavors of a pool.
func (u *PoolTimeUsed) NodeTimeOn(pool placement.Pool) float64 { return sumOverPool(&u.NodeTime, pool) }

func sumOverPool[T int | int64 | float64](values *pools.PerFlavor[T], pool placement.Pool) (sum T) {
	for id := range pools.FlavorsOf(pool).All() {
		sum += values[id]
	}
	return sum
}

// PricedPoolTime is PoolTimeUsed with its price. With no prices, a second on pool B costs 1 and pool A is free.
type PricedPoolTime struct {
	PoolTimeUsed
	// Cost is the price of the tasks' time. Bill has the price of the nodes' time in its place on each autoscaled flavor.
	Cost, Bill float64
	// Nodes is the most nodes in use at once on each autoscaled flavor.
	Nodes pools.PerFlavor[int]
}

// NodesOn adds up Nodes for all flavors of a pool.
func (s *PricedPoolTime) NodesOn(pool placement.Pool) int { return sumOverPool(&s.Nodes, pool) }

// PricedSchedule is a schedule, each task's flavor in it, and what it spends.
type PricedSchedule struct {
	placement.Schedule
	Flavors []pools.FlavorID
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
			t.FewestGPUs = min(cmp.Or(t.FewestGPUs, math.MaxInt), task.Width(pools.DefaultFlavor(placement.B)))
		}
	}
	return t
}

// Price returns the cost and the bill of some PoolTimeUsed.
func (t Tariff) Price(used PoolTimeUsed) PricedPoolTime {
	spent := PricedPoolTime{PoolTimeUsed: used}
	for id := range pools.FlavorID(t.Settings.Flavors.IDCount()) {
		tasks := t.costOfTasks(id, used.TaskTime[id], used.SlotTime[id])
		if spent.Cost += tasks; t.Settings.Autoscaled.Has(id) {
			spent.Bill += t.costOfNodes(id, used.NodeTime[id])
		} else {
			spent.Bill += tasks
		}
	}
	return spent
}

func (t Tariff) costOfTasks(flavor pools.FlavorID, taskTime int64, slotTime float64) float64 {
	switch s, onB := t.Settings, flavor.Pool() == placement.B; {
	case onB && s.PricedBySlot:
		return slotTime / float64(time.Hour) * s.PricePerHour[flavor]
	case onB && !s.Priced:
		return time.Duration(taskTime).Seconds()
	case s.Priced:
		return time.Duration(taskTime).Hours() * s.PricePerHour[flavor]
	}
	return 0
}

func (t Tariff) costOfNodes(flavor pools.FlavorID, nodeTime float64) float64 {
	switch s, onB := t.Settings, flavor.Pool() == placement.B; {
	case onB && !s.Priced:
		return nodeTime / float64(time.Second)
	case onB && !s.PricedBySlot:
		return nodeTime / float64(time.Hour) * s.PricePerHour[flavor] / float64(max(t.FewestGPUs, 1))
	case s.Priced:
		return nodeTime / float64(time.Hour) * s.PricePerHour[flavor]
	}
	return 0
}

// NodePricePerHour returns the price of an hour of a node with this many slots.
func (t Tariff) NodePricePerHour(flavor pools.FlavorID, slots int) float64 {
	return t.costOfNodes(flavor, float64(slots)*float64(time.Hour))
}

// Tariff returns the problem's Tariff.
func (p *Problem) Tariff() Tariff { return Tariff{&p.Settings, p.fewestGPUs} }

// CostOfTask returns the price of a task's time on a flavor.
func (p *Problem) CostOfTask(task int, flavor pools.FlavorID, time int64) float64 {
	return p.priceOf(Option{Flavor: flavor, Time: time, Width: p.SlotsTakenBy(task, flavor)})
}

func (p *Problem) priceOf(o Option) float64 {
	return p.Tariff().costOfTasks(o.Flavor, o.Time, float64(o.Time)*float64(o.Width))
}

// Price returns what a schedule with these flavors spends, if each of its tasks gets a node just in time.
func (p *Problem) Price(s placement.Schedule, flavors []pools.FlavorID) PricedSchedule {
	var used PoolTimeUsed
	var most pools.PerFlavor[int]
	var uses pools.PerFlavor[[]nodes.SlotUseInterval]
	for task, flavor := range flavors {
		width := p.SlotsTakenBy(task, flavor)
		if used.Add(flavor, s.Finish[task]-s.Start[task], width); p.Settings.Autoscaled.Has(flavor) && s.Finish[task] > s.Start[task] {
			uses[flavor] = append(uses[flavor], nodes.SlotUseInterval{Start: s.Start[task], Finish: s.Finish[task], Width: width})
		}
	}
	for flavor := range p.Settings.Autoscaled.All() {
		if len(uses[flavor]) > 0 {
			usage := nodes.EstimateNodeUsage(p.Nodes[flavor], uses[flavor])
			used.NodeTime[flavor], most[flavor] = usage.SlotTime, usage.Nodes
		}
	}
	out := PricedSchedule{s, flavors, p.Tariff().Price(used)}
	out.Nodes = most
	return out
}
