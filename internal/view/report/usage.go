package report

import (
	"fmt"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

// TimeOnB returns how long the run's attempts have used pool B, including running attempts, and how many are running
// there.
func (r Run) TimeOnB() (onB time.Duration, runningAttempts int) {
	usage, began := r.Status.Usage, r.Status.StartedAt
	if usage != nil {
		onB = usage.TimeOnB.Parse()
	}
	for i := range r.Status.Tasks {
		switch task := &r.Status.Tasks[i]; {
		case task.Pool != v1alpha1.PoolB || task.StartedAt == nil || began == nil:
		// This task's pod has ended, and the task waits only for its files to be exported. status.usage already includes the
		// pod's time.
		case task.FinishedAt == nil && task.Files != nil:
		case task.FinishedAt == nil:
			onB, runningAttempts = onB+max(r.Now.Sub(task.StartedAt.Time), 0), runningAttempts+1
		// A status written by Duopool's first release has no usage field, so the tasks' times are added up instead.
		case usage == nil && !task.FinishedAt.Before(began):
			onB += task.FinishedAt.Sub(task.StartedAt.Time)
		}
	}
	return onB, runningAttempts
}

// Comparison returns a table, with its heading, that compares the run with its plan and the rules of thumb. It is nil if
// there is no plan.
func (r Run) Comparison() [][]string {
	p, actual := r.Status.Plan, "actual"
	if p == nil {
		return nil
	}
	if r.Status.FinishedAt == nil {
		actual = "so far"
	}
	// Once the tasks' real durations are known, the rules of thumb are evaluated with those.
	rules := p.Baselines
	if u := r.Status.Usage; u != nil && u.Baselines != nil {
		rules = *u.Baselines
	}
	onB, _ := r.TimeOnB()
	rows := [][]string{
		{"", "FINISH", "TIME ON B"},
		{actual, formatRoundedDuration(r.Elapsed()), formatRoundedDuration(onB)},
		{"planned", formatDuration(p.Makespan.Parse()), formatDuration(p.TimeOnB.Parse())},
	}
	names := baselineNames(rules.AllA.TimeOnB.Parse() == 0, false)
	for i, rule := range []v1alpha1.Baseline{rules.AllA, rules.AllB, rules.FastestPool} {
		rows = append(rows, []string{names[i], formatRoundedDuration(rule.Makespan.Parse()), formatRoundedDuration(rule.TimeOnB.Parse())})
	}
	if column := r.billColumn(); column.autoscaled {
		soFar := ptr.Deref(r.Status.Usage, v1alpha1.Usage{})
		rows[0] = append(rows[0], column.heading())
		for i, bill := range []string{soFar.Bill, p.Bill, rules.AllA.Bill, rules.AllB.Bill, rules.FastestPool.Bill} {
			rows[i+1] = append(rows[i+1], column.format(ParseBillOrCost(bill, "")))
		}
	}
	return rows
}

// HasPrices reports whether the run's cost and bill are amounts of money. Without prices, they are seconds on pool B.
func (r Run) HasPrices() bool {
	if p := r.Status.Plan; p != nil && record.IsPriced(&v1alpha1.Usage{Cost: p.Cost, TimeOnB: p.TimeOnB, Baselines: &p.Baselines}) {
		return true
	}
	return r.Spec.Pools.B.PricePerHour != "" || (r.Status.Usage != nil && record.IsPriced(r.Status.Usage))
}

func (r Run) billColumn() billColumn {
	return billColumn{priced: r.HasPrices(), autoscaled: len(r.Status.Nodes) > 0}
}

// describePlannedBill describes what a run on autoscaled nodes should pay, and has paid so far. It is empty for any other run.
func (r Run) describePlannedBill() string {
	p, column := r.Status.Plan, r.billColumn()
	if p == nil || !column.autoscaled {
		return ""
	}
	line := fmt.Sprintf("The plan uses up to %s of pool B, for %s", countWithNoun(int(p.NodesOnB), "node"), column.format(ParseBillOrCost(p.Bill, p.Cost)))
	switch {
	case p.NodesOnB == 0 && !column.priced:
		return "The plan uses no node of pool B."
	case p.NodesOnB == 0:
		line = "The plan's bill is " + column.format(ParseBillOrCost(p.Bill, p.Cost))
	}
	if u := r.Status.Usage; u != nil && r.Status.FinishedAt == nil {
		line += "; " + column.format(ParseBillOrCost(u.Bill, u.Cost)) + " so far"
	}
	return line + "."
}

// describePoolBUsage describes a finished run's time on pool B, and compares it with a rule of thumb.
func (r Run) describePoolBUsage() string {
	u := r.Status.Usage
	if u == nil || r.Status.FinishedAt == nil {
		return ""
	}
	column := r.billColumn()
	used := func(onB v1alpha1.Duration, bill float64) string {
		switch onPool := formatRoundedDuration(onB.Parse()) + " on pool B"; {
		case column.autoscaled && column.priced:
			return onPool + ", for a bill of " + column.format(bill)
		case column.autoscaled:
			return onPool + ", whose nodes were kept for " + column.format(bill)
		case column.priced:
			return onPool + ", at a cost of " + column.format(bill)
		default:
			return onPool
		}
	}
	line := "Used " + used(u.TimeOnB, ParseBillOrCost(u.Bill, u.Cost)) + "."
	if u.Baselines != nil {
		rule := u.Baselines.FastestPool
		line += fmt.Sprintf(" Each task on its faster pool would have taken about %s, with %s.", formatRoundedDuration(rule.Makespan.Parse()), used(rule.TimeOnB, ParseBillOrCost(rule.Bill, rule.Cost)))
	}
	return line
}

// GPUTimeOf returns a run's GPU time, which is its time on pool B unless a task has several GPUs.
func GPUTimeOf(u *v1alpha1.Usage) v1alpha1.GPUTime {
	switch {
	case u.GPUTime != nil:
		return *u.GPUTime
	case u.Baselines == nil:
		return v1alpha1.GPUTime{Actual: u.TimeOnB}
	}
	return v1alpha1.GPUTime{Actual: u.TimeOnB, AllA: u.Baselines.AllA.TimeOnB, AllB: u.Baselines.AllB.TimeOnB, FastestPool: u.Baselines.FastestPool.TimeOnB}
}

// GPUTime is like TimeOnB, but counts each ended attempt once for each of its GPUs.
func (r Run) GPUTime() (gpuTime time.Duration, runningAttempts int) {
	gpuTime, runningAttempts = r.TimeOnB()
	if u := r.Status.Usage; u != nil && u.GPUTime != nil {
		gpuTime += u.GPUTime.Actual.Parse() - u.TimeOnB.Parse()
	}
	return gpuTime, runningAttempts
}
