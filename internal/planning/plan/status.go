package plan

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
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
		NodesOnA:   int32(p.NodesOn(placement.A)),
		NodesOnB:   int32(p.NodesOn(placement.B)),
		Flavors:    p.flavorUsages(p.Problem.Settings.Flavors),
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
			TimeOnB:   formatDuration(rule.TimeOn(placement.B)),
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
func (s *PricedPoolTime) Usage(flavors pools.Flavors) *v1alpha1.Usage {
	return &v1alpha1.Usage{
		TimeOnA: formatDuration(s.TimeOn(placement.A)), TimeOnB: formatDuration(s.TimeOn(placement.B)), Cost: formatDecimal(s.Cost), Bill: formatDecimal(s.Bill),
		Flavors: s.flavorUsages(flavors),
	}
}

// flavorUsages returns the time on each flavor that has a name and is used, or nil if there is none.
func (u *PoolTimeUsed) flavorUsages(flavors pools.Flavors) *v1alpha1.FlavorUsages {
	var usages v1alpha1.FlavorUsages
	for f := range flavors.All() {
		if f.Name == "" || u.TaskTime[f.ID] == 0 {
			continue
		}
		usage := v1alpha1.FlavorUsage{Name: f.Name, Time: formatDuration(u.TaskTime[f.ID])}
		if slotTime := time.Duration(u.SlotTime[f.ID]).Round(time.Millisecond); slotTime > time.Duration(u.TaskTime[f.ID]).Round(time.Millisecond) {
			usage.GPUTime = formatDuration(int64(slotTime))
		}
		usages = append(usages, usage)
	}
	if usages == nil {
		return nil
	}
	return &usages
}

func formatDuration(nanoseconds int64) v1alpha1.Duration {
	return v1alpha1.Duration(time.Duration(nanoseconds).String())
}

func formatDecimal(x float64) string {
	// Adding 0 turns -0 into 0.
	return strconv.FormatFloat(math.Round(x*1e6)/1e6+0, 'f', -1, 64)
}

// TimeUsedOf returns the tasks' time that a status's usage records. Time that is listed under no flavor of the cluster counts for its
// pool's default flavor.
func TimeUsedOf(usage *v1alpha1.Usage, flavors pools.Flavors) (used PoolTimeUsed) {
	onB := pools.DefaultFlavor(placement.B)
	used.Add(pools.DefaultFlavor(placement.A), int64(usage.TimeOnA.Parse()), 1)
	if used.Add(onB, int64(usage.TimeOnB.Parse()), 1); usage.GPUTime != nil {
		used.SlotTime[onB] = float64(usage.GPUTime.Actual.Parse())
	}
	for _, listed := range ptr.Deref(usage.Flavors, nil) {
		if f := flavors.Named(listed.Name); f != nil && !f.ID.IsDefault() {
			taskTime, slotTime, rest := int64(listed.Time.Parse()), float64(cmp.Or(listed.GPUTime, listed.Time).Parse()), f.ID.Pool()
			used.TaskTime[f.ID], used.TaskTime[rest] = taskTime, used.TaskTime[rest]-taskTime
			used.SlotTime[f.ID], used.SlotTime[rest] = slotTime, used.SlotTime[rest]-slotTime
		}
	}
	return used
}
