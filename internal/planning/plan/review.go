package plan

import (
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// reviewTimeLimit is the solver's time limit in a review. A review that took longer would be out of date.
const reviewTimeLimit = 250 * time.Millisecond

// Review asks whether the tasks that have not started should change pools, given how the run has gone so far. Its Problem
// must have Noise.
type Review struct {
	Problem Problem
	// Flavors and Start are what the run will do if the review changes nothing.
	Flavors []pools.FlavorID
	Start   []int64
	// Goal holds the deadline and the rate of cost to time by which placements are scored. It is zero if the run has none yet.
	Goal risk.TimeCostObjective
	// Solve makes the review run the solver too. That takes longer, but finds changes that need many tasks to move
	// together.
	Solve bool
}

// IsQuickToCompute reports whether the review takes no more than a few milliseconds.
func (r *Review) IsQuickToCompute() bool {
	open := 0
	for _, task := range r.Problem.Tasks {
		if max(task.Time[placement.A], task.Time[placement.B]) > 0 {
			open++
		}
	}
	return open+len(r.Problem.Edges)/4 <= map[bool]int{false: 200, true: 40}[r.Solve]
}

// Run carries out the review. It changes the run's pools only for a clear gain.
func (r *Review) Run(ctx context.Context) (*UncertainForecast, error) {
	p := r.Problem.WithoutUnmeasuredPools()
	o := &UncertainForecast{Flavors: slices.Clone(r.Flavors), Start: r.Start, NodeLimit: p.NodeLimit, Goal: r.Goal}
	for i, flavor := range o.Flavors {
		o.Flavors[i] = p.NearestUsableFlavor(i, flavor)
	}
	if o.Goal.Rate == 0 {
		o.Goal = p.deriveTimeCostObjective(o)
	}
	if p.needsBillSearch() {
		return o, p.reviewForLowestBill(ctx, o, r.Solve)
	}
	starts := [][]placement.Pool{pools.EachPool(o.Flavors)}
	if r.Solve {
		solved, err := p.solveForObjectiveDeadline(ctx, o.Goal)
		if err != nil {
			return nil, err
		}
		flavors := p.FastestFlavors(solved.Pools)
		if starts = append(starts, solved.Pools); p.tasksMayQueue() && p.scorePlacement(flavors, solved.Start, o.Goal) < 0.99*p.scorePlacement(o.Flavors, o.Start, o.Goal) {
			o.Flavors, o.Start = flavors, solved.Start
		}
	}
	if !p.tasksMayQueue() {
		problem := p.noisyGraph()
		problem.TimeCostObjective = o.Goal
		o.Policy = risk.OptimizePlacement(ctx, problem, 0, starts...)
		o.Flavors = p.FastestFlavors(o.Policy.Pools)
	}
	o.Likely = likelyRangeOf(p.sampleMakespans(o.Flavors, o.Start, reviewEffort))
	return o, nil
}

// reviewForLowestBill carries out the review of a problem that needs the search for the lowest bill. It solves the problem again
// if solve is true.
func (p *Problem) reviewForLowestBill(ctx context.Context, o *UncertainForecast, solve bool) error {
	const soonerBy, cheaperBy = 0.99, 0.95
	if solve {
		ctx, cancel := context.WithTimeout(ctx, min(p.Settings.SolverTimeLimit, reviewTimeLimit))
		defer cancel()
		opts := p.solverOptions()
		opts.Target = o.Goal.Deadline
		current := newPlacementSimulator(p).simulateAndPrice(o.Flavors, o.Start)
		p.Current = o.Flavors
		solved, err := p.solveForLowestBill(ctx, opts, fullEffort/20)
		if err != nil {
			return err
		}
		finish, currentFinish := max(solved.Makespan, opts.Target), max(current.Makespan, opts.Target)
		sooner, cheaper := float64(finish) < soonerBy*float64(currentFinish), solved.Bill < cheaperBy*current.Bill
		// A plan with flavors uses up all its slack, so even a small delay must be made good.
		sooner = sooner || (p.HasFlavors() && finish == opts.Target && currentFinish > finish)
		if budget := p.Settings.TargetCost; budget != nil && !withinBudget(max(current.Bill, solved.Bill), *budget) {
			sooner, finish = false, currentFinish
		}
		if sooner || (cheaper && finish <= currentFinish) {
			o.Flavors, o.Start, o.NodeLimit, p.NodeLimit = solved.flavors, solved.Start, solved.nodeLimit, solved.nodeLimit
		}
	}
	o.Likely = likelyRangeOf(p.sampleMakespans(o.Flavors, o.Start, reviewEffort))
	return nil
}

// deriveTimeCostObjective works out the deadline and the rate of cost to time by which placements are scored, for a run that has no such
// Goal, either because a restart has lost it or because its plan had no spread.
func (p *Problem) deriveTimeCostObjective(o *UncertainForecast) risk.TimeCostObjective {
	finishes := p.sampleMakespans(o.Flavors, o.Start, reviewEffort)
	usual := risk.Quantile(finishes, 0.5)
	margin := risk.Quantile(finishes, targetQuantile) - usual
	return risk.TimeCostObjective{Rate: risk.TimePerUnitOfCost(p.noisyGraph(), max(usual, 1)), Deadline: max(int64(p.Settings.TargetMakespan)-margin, 0)}
}

func (p *Problem) solveForObjectiveDeadline(ctx context.Context, goal risk.TimeCostObjective) (placement.Result, error) {
	graph, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		return placement.Result{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, min(p.Settings.SolverTimeLimit, reviewTimeLimit))
	defer cancel()
	opts := p.solverOptions()
	opts.Target = goal.Deadline
	return p.solveForcingFanOutItemOrder(ctx, graph, opts)
}

// scorePlacement returns a placement's mean finish plus its cost, which the Goal's rate converts to time. Lower is better.
// Package risk uses the same score.
func (p *Problem) scorePlacement(flavors []pools.FlavorID, rank []int64, goal risk.TimeCostObjective) (score float64) {
	finishes, price := p.sampleMakespans(flavors, rank, reviewEffort), p.noisyGraph().Price
	for _, finish := range finishes {
		score += float64(max(finish, goal.Deadline)) / float64(len(finishes))
	}
	for i, flavor := range flavors {
		score += goal.Rate * price[flavor.Pool()] * float64(p.TimeOn(i, flavor))
	}
	return score
}
