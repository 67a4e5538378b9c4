package plan

import (
	"math"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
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
		Cost:       decimal(p.Cost(p.Schedule)),
		TargetMet:  p.TargetMet(),
		Baselines:  p.CompareWith(&p.Problem.Settings, p.Makespan, p.Busy),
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

// CompareWith returns the rules as baselines for a plan or a run that has this makespan and this time on each pool.
func (r *Rules) CompareWith(settings *dag.Settings, makespan int64, busy [2]int64) v1alpha1.Baselines {
	baseline := func(s placement.Schedule) v1alpha1.Baseline {
		return v1alpha1.Baseline{
			Makespan:  duration(s.Makespan),
			TimeOnB:   duration(s.Busy[placement.B]),
			Cost:      decimal(CostOf(settings, s.Busy)),
			TimeSaved: time.Duration(s.Makespan - makespan).String(),
			CostSaved: decimal(CostOf(settings, s.Busy) - CostOf(settings, busy)),
		}
	}
	return v1alpha1.Baselines{AllA: baseline(r.AllA), AllB: baseline(r.AllB), FastestPool: baseline(r.FastestPool)}
}

// UsageOf returns the status's usage for the given time on each pool.
func UsageOf(settings *dag.Settings, busy [2]int64) *v1alpha1.Usage {
	return &v1alpha1.Usage{TimeOnA: duration(busy[placement.A]), TimeOnB: duration(busy[placement.B]), Cost: decimal(CostOf(settings, busy))}
}

func duration(nanoseconds int64) v1alpha1.Duration {
	return v1alpha1.Duration(time.Duration(nanoseconds).String())
}

func decimal(x float64) string {
	// Adding 0 turns -0 into 0.
	return strconv.FormatFloat(math.Round(x*1e6)/1e6+0, 'f', -1, 64)
}
