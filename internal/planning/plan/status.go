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
		Makespan:   duration(p.Makespan),
		LowerBound: duration(p.LowerBound),
		Optimal:    p.Optimal,
		Method:     string(p.Method),
		TimeOnA:    duration(p.Busy[placement.A]),
		TimeOnB:    duration(p.Busy[placement.B]),
		Cost:       decimal(p.Cost),
		Bill:       decimal(p.Bill),
		NodesOnA:   int32(p.Nodes[placement.A]),
		NodesOnB:   int32(p.Nodes[placement.B]),
		TargetMet:  p.TargetMet(),
		Baselines:  p.CompareWith(p.Makespan, p.Spending),
	}
	if p.Outlook != nil {
		status.LikelyMakespan = p.Outlook.Likely.After(0)
	}
	return status
}

// After returns the range as a status shows it, with the time that the run has already taken added to both ends.
func (r Range) After(elapsed time.Duration) *v1alpha1.DurationRange {
	rounded := func(d time.Duration) v1alpha1.Duration { return duration(int64(d.Round(time.Millisecond))) }
	return &v1alpha1.DurationRange{Low: rounded(elapsed + r.Low), High: rounded(elapsed + r.High)}
}

// CompareWith returns the rules as baselines for a plan or a run that has this makespan and has spent this much.
func (r *Rules) CompareWith(makespan int64, spent Spending) v1alpha1.Baselines {
	baseline := func(rule Outcome) v1alpha1.Baseline {
		return v1alpha1.Baseline{
			Makespan:  duration(rule.Makespan),
			TimeOnB:   duration(rule.TaskTime[placement.B]),
			Cost:      decimal(rule.Cost),
			Bill:      decimal(rule.Bill),
			TimeSaved: time.Duration(rule.Makespan - makespan).String(),
			CostSaved: decimal(rule.Cost - spent.Cost),
			BillSaved: decimal(rule.Bill - spent.Bill),
		}
	}
	return v1alpha1.Baselines{AllA: baseline(r.AllA), AllB: baseline(r.AllB), FastestPool: baseline(r.FastestPool)}
}

// Usage returns the Spending as a status shows it.
func (s Spending) Usage() *v1alpha1.Usage {
	return &v1alpha1.Usage{TimeOnA: duration(s.TaskTime[placement.A]), TimeOnB: duration(s.TaskTime[placement.B]), Cost: decimal(s.Cost), Bill: decimal(s.Bill)}
}

func duration(nanoseconds int64) v1alpha1.Duration {
	return v1alpha1.Duration(time.Duration(nanoseconds).String())
}

func decimal(x float64) string {
	// Adding 0 turns -0 into 0.
	return strconv.FormatFloat(math.Round(x*1e6)/1e6+0, 'f', -1, 64)
}
