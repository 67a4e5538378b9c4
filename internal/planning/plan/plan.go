// Package plan solves a checked graph, whole or from part way through a run, and compares the
// result with the rules of thumb.
package plan

import (
	"context"
	"errors"
	"time"

	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// Problem is what the solver is asked. Its tasks are numbered as in the DAG.
type Problem struct {
	Tasks       []placement.Task
	Edges       []placement.Edge
	Settings    dag.Settings
	GroupLimits GroupLimits
	// Noise is nil if no duration has a spread, and otherwise has an item for each task.
	Noise   []risk.Noise
	Untried []Untried
	// Unmeasured lists the tasks whose time on one of their pools is a guess.
	Unmeasured []int

	// widened is true if Alone has widened tasks, so that a lower bound for this problem may not hold for the real one.
	widened bool
}

// Whole returns the problem of a run that has not begun, with the durations as typed.
func Whole(g *expand.Graph) Problem {
	p := Problem{Tasks: make([]placement.Task, len(g.Tasks)), Edges: g.Edges, Settings: g.Settings, GroupLimits: groupLimitsOf(g)}
	for i := range g.Tasks {
		p.Tasks[i].Time = g.Tasks[i].Time
	}
	return p
}

// Plan is a solved Problem. Its times are in nanoseconds.
type Plan struct {
	placement.Result
	Problem Problem
	Graph   *placement.Graph
	Rules
	// Trials are the tasks that are on their pool in order to be measured there.
	Trials []int
	// Outlook is nil if no duration has a spread.
	Outlook *Outlook
}

// Solve plans p within its time limit. When ctx ends sooner, it returns the best plan so far.
// progress may be nil.
func Solve(ctx context.Context, p Problem, progress func(makespan, lowerBound int64)) (*Plan, error) {
	graph, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		return nil, err
	}
	plan, measured := &Plan{Problem: p, Graph: graph}, p.WithoutUnknownPools()
	if len(p.Untried) > 0 {
		if graph, err = placement.NewGraph(measured.Tasks, p.Edges); err != nil {
			return nil, err
		}
	}
	limited, cancel := context.WithTimeout(ctx, p.Settings.SolverTimeLimit)
	defer cancel()
	opts := p.options()
	opts.Progress = progress
	if plan.Result, err = measured.solveForRun(limited, graph, opts); err != nil {
		return nil, err
	}
	if p.Noise != nil {
		err = errors.Join(plan.leaveMarginForTarget(limited, &measured, graph), plan.keepSlack(ctx, measured))
	}
	if err := errors.Join(err, plan.relaxLowerBound(limited, graph), plan.addTrials()); err != nil {
		return nil, err
	}
	if plan.Optimal = plan.Makespan == plan.LowerBound; plan.Outlook != nil {
		plan.Outlook.setSchedule(&p, plan.Schedule)
	}
	plan.Rules, err = p.FollowRules(plan.Graph, p.PlaceByRules(plan.Pools), plan.Schedule)
	return plan, err
}

func (p *Problem) options() placement.Options {
	return placement.Options{Price: p.Settings.PricePerHour, Target: int64(p.Settings.TargetMakespan), Slots: p.Settings.Slots}
}

// Cost returns what a schedule of this problem costs at the pools' prices. With no prices, it returns the seconds on pool
// B.
func (p *Plan) Cost(s placement.Schedule) float64 { return CostOf(&p.Problem.Settings, s.Busy) }

// CostOf returns what the given time on each pool costs at the pools' prices. With no prices, it returns the seconds on
// pool B.
func CostOf(settings *dag.Settings, busy [2]int64) float64 {
	onA, onB := time.Duration(busy[placement.A]), time.Duration(busy[placement.B])
	if !settings.Priced {
		return onB.Seconds()
	}
	return onA.Hours()*settings.PricePerHour[placement.A] + onB.Hours()*settings.PricePerHour[placement.B]
}

// TargetMet says whether the plan meets targetMakespan. With a spread, it must do so in nine runs of ten. It returns nil
// if there is no target.
func (p *Plan) TargetMet() *bool {
	target := p.Problem.Settings.TargetMakespan
	switch {
	case target == 0:
		return nil
	case p.Outlook != nil:
		return new(p.Outlook.Likely.High <= target)
	}
	return new(time.Duration(p.Makespan) <= target)
}
