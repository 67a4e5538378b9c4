package plan

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// EffectOfMovingTask is what putting one task on its other pool would do.
type EffectOfMovingTask struct {
	Task int
	// Possible is false if the task has only one pool.
	Possible bool
	// Alone is the outcome with only this task moved.
	Alone PricedSchedule
	// Replanned is the best plan found with this task tied to its other pool.
	Replanned *Plan
	// Flavors has an entry for each other flavor of the task, if the cluster has flavors.
	Flavors []EffectOfFlavor
}

// EffectOfFlavor is what putting one task on another flavor would do.
type EffectOfFlavor struct {
	Option
	// Alone is the outcome with only this task moved.
	Alone PricedSchedule
	// Risky is true for a spot flavor on which a lost node could make the run miss its target.
	Risky bool
}

// EvaluateMove works out what moving a task would do. An item of a batch moves with the whole batch, which its first item stands for.
func (p *Plan) EvaluateMove(ctx context.Context, task int) (*EffectOfMovingTask, error) {
	task = p.Problem.FirstOfBatch(task)
	here := p.Pools[task]
	move := &EffectOfMovingTask{Task: task, Possible: p.Problem.Tasks[task].Time[here.Other()] != placement.Unavailable, Flavors: p.evaluateOtherFlavors(task)}
	if !move.Possible {
		return move, nil
	}
	flavors := slices.Clone(p.Flavors)
	flavors[task] = p.Problem.FastestFlavorOn(task, here.Other())
	var err error
	if move.Alone, err = p.Problem.Evaluate(p.Graph, flavors); err != nil {
		return nil, err
	}
	held := p.Problem.WithOwnTasks()
	held.Avoid(task, pools.FlavorsOf(here))
	move.Replanned, err = Solve(ctx, held, nil)
	return move, err
}

func (p *Plan) evaluateOtherFlavors(task int) (effects []EffectOfFlavor) {
	if !p.Problem.HasFlavors() {
		return nil
	}
	s := newPlacementSimulator(&p.Problem)
	for o := range p.Problem.OptionsOf(task) {
		flavors := slices.Clone(p.Flavors)
		if flavors[task] = o.Flavor; o.Flavor != p.Flavors[task] {
			alone := s.simulateAndPrice(flavors, p.Start)
			safe, _ := s.withoutRiskySpot(&alone, p.Start, max(int64(p.Problem.Settings.TargetMakespan), p.Deadline))
			effects = append(effects, EffectOfFlavor{o, alone, safe[task] != o.Flavor})
		}
	}
	return effects
}

// TimeCostTradeoff returns plans from the fastest to the cheapest, each with a lower bill than the one before. Finding them all
// takes up to about twice the solver's time limit for one plan.
func (p *Plan) TimeCostTradeoff(ctx context.Context) ([]*Plan, error) {
	const steps = 8
	within := func(target time.Duration) (*Plan, error) {
		problem := p.Problem
		problem.Settings.TargetMakespan, problem.Settings.MaxSlowdown, problem.Settings.TargetCost = target, 0, nil
		problem.Settings.SolverTimeLimit /= steps / 2
		return Solve(ctx, problem, nil)
	}
	fastest, err := p, error(nil)
	if p.Problem.Settings.TargetMakespan > 0 || p.Deadline > 0 {
		if fastest, err = within(0); err != nil {
			return nil, err
		}
	}
	cheapest, err := within(noDeadline)
	if err != nil {
		return nil, err
	}
	plans := []*Plan{p, fastest, cheapest}
	for step := 1; step < steps && cheapest.Makespan > fastest.Makespan; step++ {
		// Most of the saving comes from the first bit of slack, so the steps start small.
		share := math.Pow(float64(step)/steps, 2)
		plan, err := within(time.Duration(float64(fastest.Makespan) + share*float64(cheapest.Makespan-fastest.Makespan)))
		if err != nil {
			return nil, err
		}
		plans = append(plans, plan)
	}
	slices.SortStableFunc(plans, func(a, b *Plan) int {
		return cmp.Or(cmp.Compare(a.Makespan, b.Makespan), cmp.Compare(a.Bill, b.Bill))
	})
	front := plans[:1]
	for _, plan := range plans[1:] {
		if plan.Bill < front[len(front)-1].Bill {
			front = append(front, plan)
		}
	}
	return front, nil
}
