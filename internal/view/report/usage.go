package report

import (
	"fmt"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// TimeOnB returns how long the run's attempts have used pool B, including running attempts, and how many are running
// there.
func (r Run) TimeOnB() (onB time.Duration, running int) {
	usage, began := r.Status.Usage, r.Status.StartedAt
	if usage != nil {
		onB = usage.TimeOnB.Parse()
	}
	for i := range r.Status.Tasks {
		switch task := &r.Status.Tasks[i]; {
		case task.Pool != v1alpha1.PoolB || task.StartedAt == nil || began == nil:
		// This task waits only for its exports, and its pod's time is already in the usage.
		case task.FinishedAt == nil && task.Files != nil:
		case task.FinishedAt == nil:
			onB, running = onB+max(r.Now.Sub(task.StartedAt.Time), 0), running+1
		// A status that the first release wrote has no usage, so the tasks' times are added up.
		case usage == nil && !task.FinishedAt.Before(began):
			onB += task.FinishedAt.Sub(task.StartedAt.Time)
		}
	}
	return onB, running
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
		{actual, roughly(r.Elapsed()), roughly(onB)},
		{"planned", duration(p.Makespan.Parse()), duration(p.TimeOnB.Parse())},
	}
	names := ruleNames(rules.AllA.TimeOnB.Parse() == 0, false)
	for i, rule := range []v1alpha1.Baseline{rules.AllA, rules.AllB, rules.FastestPool} {
		rows = append(rows, []string{names[i], roughly(rule.Makespan.Parse()), roughly(rule.TimeOnB.Parse())})
	}
	return rows
}

// usage describes a finished run's time on pool B, and compares it with a rule of thumb.
func (r Run) usage() string {
	u := r.Status.Usage
	if u == nil || r.Status.FinishedAt == nil {
		return ""
	}
	used := func(onB v1alpha1.Duration, cost string) string {
		amount, err := strconv.ParseFloat(cost, 64)
		if err != nil || r.Spec.Pools.B.PricePerHour == "" {
			return roughly(onB.Parse()) + " on pool B"
		}
		return roughly(onB.Parse()) + " on pool B, at a cost of " + text.Money(amount)
	}
	line := "Used " + used(u.TimeOnB, u.Cost) + "."
	if u.Baselines != nil {
		rule := u.Baselines.FastestPool
		line += fmt.Sprintf(" Each task on its faster pool would have taken about %s, with %s.", roughly(rule.Makespan.Parse()), used(rule.TimeOnB, rule.Cost))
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
func (r Run) GPUTime() (gpuTime time.Duration, running int) {
	gpuTime, running = r.TimeOnB()
	if u := r.Status.Usage; u != nil && u.GPUTime != nil {
		gpuTime += u.GPUTime.Actual.Parse() - u.TimeOnB.Parse()
	}
	return gpuTime, running
}
