package plan

import (
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// targetQuantile is the share of random scenarios in which a plan must meet its target makespan. Users are promised nine
// runs in ten, and the share is higher because the scenarios are only a sample.
const targetQuantile = 0.96

// UncertainForecast is what a plan or a review expects of a run whose durations are uncertain. Its times count from the same
// moment as those of the Problem that was solved.
type UncertainForecast struct {
	Flavors []pools.FlavorID
	// Start has each task's planned start. Of the ready tasks, the one with the earliest start gets a free slot first.
	Start     []int64
	NodeLimit NodeLimit
	Likely    MakespanRange
	Goal      risk.TimeCostObjective
	// Policy chooses each task's pool again when the task is ready. It is nil if tasks may have to wait for a slot or for a
	// limit on parallelism.
	Policy *risk.PlacementPolicy
}

// MakespanRange holds the 10th and the 90th percentile of a makespan.
type MakespanRange struct {
	Low, High time.Duration
}

func (p *Problem) tasksMayQueue() bool {
	return p.tasksCompete() || p.Settings.HasAutoscaledPool()
}

func (p *Problem) noisyGraph() *risk.NoisyGraph {
	r := &risk.NoisyGraph{Tasks: p.Tasks, Edges: p.Edges, Noise: p.Noise, Price: p.Settings.DefaultPrices()}
	if r.Price == [2]float64{} {
		r.Price[placement.B] = 1
	}
	return r
}

// sampleMakespans returns the sorted makespans of a placement in many random scenarios. A larger graph gets fewer scenarios, so
// that the work stays within effort.
func (p *Problem) sampleMakespans(flavors []pools.FlavorID, rank []int64, effort int) []int64 {
	count := min(effort/(len(p.Tasks)+len(p.Edges)+1), 512)
	if p = p.tiedTo(flavors); !p.tasksMayQueue() {
		return risk.SampleMakespans(p.noisyGraph(), pools.EachPool(flavors), max(count, 1))
	}
	var all []int64
	scenario := newPlacementSimulator(new(*p))
	for _, scenario.Tasks = range risk.TasksInRandomScenarios(p.noisyGraph(), max(count/4, 10)) {
		all = append(all, scenario.simulate(flavors, rank).Makespan)
	}
	slices.Sort(all)
	return all
}

// These limit the work of sampleMakespans in a plan and in a review. Each is the number of tasks and edges that it may
// simulate in all.
const planEffort, reviewEffort = 2_000_000, 5000

func likelyRangeOf(finishes []int64) MakespanRange {
	return MakespanRange{time.Duration(risk.Quantile(finishes, 0.1)), time.Duration(risk.Quantile(finishes, 0.9))}
}

func (o *UncertainForecast) setSchedule(p *Problem, flavors []pools.FlavorID, start []int64) {
	o.Flavors, o.Start, o.NodeLimit, o.Likely = flavors, start, p.NodeLimit, likelyRangeOf(p.sampleMakespans(flavors, start, planEffort))
}

func (p *Plan) highQuantileMakespan(flavors []pools.FlavorID, rank []int64) int64 {
	return risk.Quantile(p.Problem.sampleMakespans(flavors, rank, planEffort), targetQuantile)
}

// leaveMarginForTarget solves for ever earlier targets, until the plan is likely to meet the real target or no plan is
// faster.
func (p *Plan) leaveMarginForTarget(ctx context.Context, measured *Problem, graph *placement.Graph) error {
	const mostRounds = 4
	opts := p.Problem.solverOptions()
	target := opts.Target
	for round := 1; target > 0 && p.Makespan <= opts.Target && round <= mostRounds; round++ {
		likely := p.highQuantileMakespan(p.Flavors, p.Start)
		if likely <= target {
			break
		}
		if opts.Target = int64(0.98 * float64(p.Makespan) * float64(target) / float64(likely)); round == mostRounds {
			opts.Target = 0
		}
		faster, err := measured.solve(ctx, graph, opts, fullEffort/mostRounds)
		if err != nil || faster.Makespan > p.Makespan {
			return err
		}
		faster.LowerBound, faster.SolveTime = max(faster.LowerBound, p.LowerBound), faster.SolveTime+p.SolveTime
		p.setSolution(faster)
	}
	return nil
}

// moveRiskyTasksToFasterPool moves a task to its faster pool if its risk of delaying the run outweighs the extra cost. It changes nothing
// where tasks may queue, because the makespan there depends on the pools' total work, in which the variation averages
// out. Nor does it change a plan that was chosen for its bill, since package risk knows only the tasks' cost.
func (p *Plan) moveRiskyTasksToFasterPool(ctx context.Context, measured Problem) error {
	began, limit := time.Now(), p.Problem.Settings.SolverTimeLimit
	// This gets some time even if the solver has used all of the limit. Past that, it only finishes one pass over the tasks.
	ctx, cancel := context.WithTimeout(ctx, max(limit-p.SolveTime, limit/4))
	defer cancel()
	r := measured.noisyGraph()
	r.Rate = risk.TimePerUnitOfCost(r, p.Makespan)
	r.Deadline = p.Deadline
	// Reviews of a plan that was chosen for its bill must know how much time it may take, or they would hurry the run.
	if target := int64(measured.Settings.TargetMakespan); p.Deadline == 0 && p.Makespan <= target && measured.needsBillSearch() {
		r.Deadline = max(target-max(p.highQuantileMakespan(p.Flavors, p.Start)-p.Makespan, 0), p.Makespan)
	}
	if p.Outlook = (&UncertainForecast{Goal: r.TimeCostObjective}); measured.tasksMayQueue() || p.Deadline > 0 || measured.needsBillSearch() {
		return nil
	}
	var best *risk.PlacementPolicy
	if target := int64(p.Problem.Settings.TargetMakespan); target > 0 {
		best = p.cheapestLikelyToMeetTarget(ctx, r, target)
	} else {
		// First keep the makespan that was proven optimal. Give that up only if the run would then clearly finish sooner
		// on average.
		if best = risk.OptimizePlacement(ctx, r, max(p.Makespan, 1), p.Pools); ctx.Err() == nil {
			if free := risk.OptimizePlacement(ctx, r, 0, best.Pools); free.Score < 0.99*best.Score {
				best = free
			}
		}
	}
	p.Outlook.Policy, p.Outlook.Goal = best, r.TimeCostObjective
	outcome, err := p.Problem.Evaluate(p.Graph, measured.FastestFlavors(best.Pools))
	p.setPricedSchedule(outcome)
	p.SolveTime += time.Since(began)
	return err
}

// cheapestLikelyToMeetTarget returns the cheapest placement that it finds to be likely to meet the target. It sets r.Deadline
// to the deadline for which that placement was optimized.
func (p *Plan) cheapestLikelyToMeetTarget(ctx context.Context, r *risk.NoisyGraph, target int64) *risk.PlacementPolicy {
	for _, share := range []float64{1, 0.96, 0.92, 0.85, 0.75} {
		if ctx.Err() != nil {
			break
		}
		r.Deadline = int64(share * float64(target))
		if o := risk.OptimizePlacement(ctx, r, 0, p.Pools); p.highQuantileMakespan(p.Problem.FastestFlavors(o.Pools), nil) <= target {
			return o
		}
	}
	r.Deadline, r.Rate = 0, r.Rate/10
	return risk.OptimizePlacement(ctx, r, 0, p.Pools)
}
