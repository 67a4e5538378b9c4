package plan

import (
	"math"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// Status returns the plan as a Workflow's status shows it.
func (p *Plan) Status() *v1alpha1.PlanStatus {
	status := &v1alpha1.PlanStatus{
		Makespan:   formatDuration(p.Makespan),
		LowerBound: formatDuration(p.LowerBound),
		Optimal:    p.Optimal,
		Method:     string(p.Method),
		TimeOnA:    formatDuration(p.Busy[placement.A]),
		TimeOnB:    formatDuration(p.Busy[placement.B]),
		Cost:       formatDecimal(p.Cost),
		Bill:       formatDecimal(p.Bill),
		NodesOnA:   int32(p.Nodes[placement.A]),
		NodesOnB:   int32(p.Nodes[placement.B]),
		TargetMet:  p.TargetMet(),
		Baselines:  p.CompareWith(p.Makespan, p.PricedPoolTime),
	}
	if p.Outlook != nil {
		status.LikelyMakespan = p.Outlook.Likely.StatusWithElapsedAdded(0)
	}
	return status
}

// StatusWithElapsedAdded returns the range as a status shows it, with the time that the run has already taken added to both ends.
func (r MakespanRange) StatusWithElapsedAdded(elapsed time.Duration) *v1alpha1.DurationRange {
	rounded := func(d time.Duration) v1alpha1.Duration { return formatDuration(int64(d.Round(time.Millisecond))) }
	return &v1alpha1.DurationRange{Low: rounded(elapsed + r.Low), High: rounded(elapsed + r.High)}
}

// CompareWith returns the rules of thumb as the status's baselines, for a plan or a run that has this makespan and has spent
// this much.
func (r *BaselineSchedules) CompareWith(makespan int64, spent PricedPoolTime) v1alpha1.Baselines {
	baseline := func(rule PricedSchedule) v1alpha1.Baseline {
		return v1alpha1.Baseline{
			Makespan:  formatDuration(rule.Makespan),
			TimeOnB:   formatDuration(rule.TaskTime[placement.B]),
			Cost:      formatDecimal(rule.Cost),
			Bill:      formatDecimal(rule.Bill),
			TimeSaved: time.Duration(rule.Makespan - makespan).String(),
			CostSaved: formatDecimal(rule.Cost - spent.Cost),
			BillSaved: formatDecimal(rule.Bill - spent.Bill),
		}
	}
	return v1alpha1.Baselines{AllA: baseline(r.AllA), AllB: baseline(r.AllB), FastestPool: baseline(r.FastestPool)}
}

// Usage returns the PricedPoolTime as a status shows it.
func (s PricedPoolTime) Usage() *v1alpha1.Usage {
	return &v1alpha1.Usage{TimeOnA: formatDuration(s.TaskTime[placement.A]), TimeOnB: formatDuration(s.TaskTime[placement.B]), Cost: formatDecimal(s.Cost), Bill: formatDecimal(s.Bill)}
}

func formatDuration(nanoseconds int64) v1alpha1.Duration {
	return v1alpha1.Duration(time.Duration(nanoseconds).String())
}

func formatDecimal(x float64) string {
	// Adding 0 turns -0 into 0.
	return strconv.FormatFloat(math.Round(x*1e6)/1e6+0, 'f', -1, 64)
}
