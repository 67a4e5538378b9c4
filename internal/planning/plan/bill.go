package plan

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	// fullEffort is how many tasks the search for the lowest bill may simulate in all. The search is limited by work and
	// not by time, so that the same input gives the same plan.
	fullEffort = 2_000_000
	// noDeadline is a target that every plan meets.
	noDeadline = math.MaxInt64 / 4
)

// needsBillSearch reports whether the solver alone cannot find what the spec asks for. The solver knows one price for each
// pool's time. It knows nothing of nodes, of flavors, of a price for each GPU, or of a budget.
func (p *Problem) needsBillSearch() bool {
	return p.HasFlavors() || p.Settings.HasAutoscaledPool() || p.Settings.TargetCost != nil || (p.Settings.PricedBySlot && p.gpus != nil)
}

// withinBudget reports whether a bill is at most the budget. It allows for rounding errors, and for a budget that was
// copied from a bill with six decimals.
func withinBudget(bill, budget float64) bool { return bill <= budget*(1+1e-9)+5e-7 }

// billSearch looks for the placement and the NodeLimit that have the lowest bill and finish by a deadline. The solver supplies
// the lower bound and the first placements. Each placement is judged by simulating the run with it.
type billSearch struct {
	*placementSimulator
	// relaxed is the problem in which nodes cost nothing, which is what the solver is given. relaxedGraph has its tasks
	// and edges.
	relaxed      Problem
	relaxedGraph *placement.Graph

	// fastest has the pools of the solver's first placement.
	fastest  []placement.Pool
	deadline int64
	best     candidatePlan
	// current is the plan that annealPlacement changes. It may be replaced with a plan whose bill is higher by at most the
	// fraction tolerance.
	current   candidatePlan
	tolerance float64
	// tried has the starting placements that have already been simulated for the present deadline.
	tried [][]pools.FlavorID
	// simulationsLeft is how many more plans may be simulated for the present deadline.
	simulationsLeft int
	random          *rand.Rand
}

// candidatePlan is a placement whose schedule and bill the search for the lowest bill has simulated.
type candidatePlan struct {
	PricedSchedule
	// rank is the order in which the simulation gave the tasks their slots. nodeLimit is the tightest limit on nodes
	// that gives the same schedule.
	rank      []int64
	nodeLimit NodeLimit
	// expectedBill is the bill plus what the loss of spot nodes should add to it.
	expectedBill float64
}

// solveForLowestBill returns the plan with the lowest bill that it finds among those that finish by opts.Target, or among the
// fastest if none does. If the problem has a TargetCost, it returns the fastest plan that it finds within that budget.
func (p *Problem) solveForLowestBill(ctx context.Context, opts placement.Options, effort int) (_ pricedPlacement, err error) {
	began := time.Now()
	s := &billSearch{placementSimulator: newPlacementSimulator(new(*p)), relaxed: p.withoutNodeCosts(), deadline: opts.Target, random: rand.New(rand.NewPCG(1, 2))}
	if s.relaxedGraph, err = placement.NewGraph(s.relaxed.Tasks, s.relaxed.Edges); err != nil {
		return pricedPlacement{}, err
	}
	if p.Settings.TargetCost != nil {
		opts.Target, s.deadline, effort = 0, 0, effort/budgetSteps
	}
	solverTime, cancel := withFractionOfTimeLeft(ctx, 0.6)
	defer cancel()
	// With flavors, the solver's own cost step would go by the wrong prices.
	first := opts
	first.SkipCost = opts.SkipCost || p.HasFlavors()
	result, err := s.relaxed.solveForAchievableSchedule(solverTime, s.relaxedGraph, first)
	if err != nil {
		return pricedPlacement{}, err
	}
	s.fastest = result.Pools[:len(p.Tasks)]
	s.best = s.simulateWithNodeLimit(NodeLimit{}, p.FastestFlavors(s.fastest), result.Start[:len(p.Tasks)])
	// Where nodes are not started ahead of their tasks, the simulated run may be slower than the solver's schedule. The
	// search is then needed even if only the makespan matters.
	if !opts.SkipCost || s.best.Makespan > result.Makespan {
		err = s.minimizeBill(ctx, effort)
	}
	if budget := p.Settings.TargetCost; budget != nil && err == nil {
		err = s.findFastestWithinBudget(ctx, *budget, effort)
	}

	// The real run gives slots to tasks in the order of their planned starts, so the best plan is simulated once more in that
	// order.
	if asRun := s.simulateWithNodeLimit(s.best.nodeLimit, s.best.Flavors, s.best.Start); !s.isBetterPlan(&s.best, &asRun) {
		s.best = asRun
	}
	result.Schedule, result.LowerBound, result.SolveTime = s.best.Schedule, min(result.LowerBound, s.best.Makespan), time.Since(began)
	result.Optimal = result.Makespan == result.LowerBound
	return pricedPlacement{result, s.best.Flavors, s.best.PricedPoolTime, s.best.nodeLimit}, err
}

// budgetSteps is how many deadlines findFastestWithinBudget tries.
const budgetSteps = 10

// findFastestWithinBudget replaces the best plan so far, which is the fastest, with the fastest plan that it finds within a
// budget. If no plan is within the budget, it takes the cheapest. It does a binary search over the deadline.
func (s *billSearch) findFastestWithinBudget(ctx context.Context, budget float64, effort int) error {
	if withinBudget(s.best.Bill, budget) {
		return nil
	}
	tooDear := s.best
	s.deadline = noDeadline
	if err := s.minimizeBill(ctx, effort); err != nil || !withinBudget(s.best.Bill, budget) {
		return err
	}
	affordable, tooSoon := s.best, tooDear.Makespan
	for step := 2; step < budgetSteps && ctx.Err() == nil; step++ {
		// The cheapest plan may be many times slower than the fastest, so the middle is taken on a logarithmic scale.
		s.best, s.deadline = tooDear, int64(math.Sqrt(float64(max(tooSoon, 1))*float64(affordable.Makespan)))
		if err := s.minimizeBill(ctx, effort); err != nil {
			return err
		}
		if withinBudget(s.best.Bill, budget) && s.best.Makespan <= affordable.Makespan {
			affordable = s.best
		} else {
			tooDear, tooSoon = s.best, s.deadline
		}
	}
	s.best, s.deadline = affordable, affordable.Makespan
	return nil
}

// minimizeBill looks for a plan with a lower bill that still meets the deadline. It starts from several of the solver's
// placements, since using one node more or less may need many tasks to move together.
func (s *billSearch) minimizeBill(ctx context.Context, effort int) error {
	const playsPerTask = 60
	s.tried, s.simulationsLeft = nil, min(effort/(len(s.Tasks)+len(s.Edges)/8+1), playsPerTask*(len(s.Tasks)+2))
	s.tryNodeLimits(ctx, s.best.Flavors)
	for _, rule := range s.ruleOfThumbPlacements() {
		s.tryNodeLimits(ctx, rule)
	}
	if s.HasFlavors() {
		s.searchFlavors(ctx, effort)
		return nil
	}
	for _, opts := range s.solverOptionsToTry() {
		if !s.hasEffortAndTimeLeft(ctx) {
			break
		}
		solverTime, cancel := withFractionOfTimeLeft(ctx, 0.2)
		result, err := s.relaxed.solveForcingFanOutItemOrder(solverTime, s.relaxedGraph, opts)
		if cancel(); err != nil {
			return err
		}
		s.tryNodeLimits(ctx, s.FastestFlavors(result.Pools[:len(s.Tasks)]))
	}
	s.annealPlacement(ctx)
	return nil
}

// hasEffortAndTimeLeft reports whether the search has effort and time left. Running out of either is no error.
func (s *billSearch) hasEffortAndTimeLeft(ctx context.Context) bool {
	return s.simulationsLeft > 0 && ctx.Err() == nil
}

// solverOptionsToTry returns several sets of solver options, each of which gives the search a starting placement. A higher
// price on an autoscaled pool stands for the boot and idle time of its nodes. An earlier target leaves slack in which
// tasks can queue for fewer nodes.
func (s *billSearch) solverOptionsToTry() (variants []placement.Options) {
	price := s.noisyGraph().Price
	fastest, deadline := s.best.Makespan, max(s.best.Makespan, s.deadline)
	markups := []float64{1, 100}
	if !s.Settings.HasAutoscaledPool() {
		markups = []float64{1, float64(slices.Max(append([]int{1}, s.gpus...)))}
	}
	for _, target := range slices.Compact([]int64{deadline, fastest + (deadline-fastest)/2, 0}) {
		for _, markup := range slices.Compact(markups) {
			dearer := price
			if s.Nodes[placement.A].Autoscaled() && !s.Nodes[placement.B].Autoscaled() {
				dearer[placement.A] *= markup
			} else {
				dearer[placement.B] *= markup
			}
			variants = append(variants, placement.Options{Price: dearer, Target: target, Slots: s.Settings.Slots})
		}
	}
	return variants
}

// tryNodeLimits simulates a placement with no limit on nodes, and then with fewer and fewer nodes as long as it meets
// the deadline.
func (s *billSearch) tryNodeLimits(ctx context.Context, flavors []pools.FlavorID) {
	if slices.ContainsFunc(s.tried, func(tried []pools.FlavorID) bool { return slices.Equal(tried, flavors) }) {
		return
	}
	s.tried = append(s.tried, flavors)
	best := s.simulateWithNodeLimit(NodeLimit{}, flavors, s.rankByLongestPath(flavors))
	s.keepIfBetter(s.searchLowerNodeLimits(ctx, best))
}

// searchLowerNodeLimits does a binary search for the lowest NodeLimit of each flavor, and returns the best plan that it has simulated.
func (s *billSearch) searchLowerNodeLimits(ctx context.Context, best candidatePlan) candidatePlan {
	for _, flavor := range slices.Backward(slices.Collect(s.Settings.Autoscaled.All())) {
		size, inTime := max(s.Nodes[flavor].SlotsPerNode, 1), max(s.deadline, s.best.Makespan)
		// Where nodes are not started ahead, fewer nodes can be faster, since a task need not wait for a boot.
		if best.Makespan > inTime && s.Nodes[flavor].StartAhead {
			continue
		}
		limit, inTime := best.nodeLimit, max(inTime, best.Makespan)
		for tooFew, enough := 0, (limit[flavor]+size-1)/size; enough-tooFew > 1 && ctx.Err() == nil; {
			middle := (tooFew + enough) / 2
			limit[flavor] = middle * size
			c := s.simulateWithNodeLimit(limit, best.Flavors, best.rank)
			if s.isBetterPlan(&c, &best) {
				best = c
			}
			if c.Makespan <= inTime {
				enough = middle
			} else {
				tooFew = middle
			}
		}
	}
	return best
}

func (s *billSearch) simulateWithNodeLimit(limit NodeLimit, flavors []pools.FlavorID, rank []int64) candidatePlan {
	s.NodeLimit, s.simulationsLeft = limit, s.simulationsLeft-1
	c := candidatePlan{PricedSchedule: s.simulateAndPrice(flavors, rank), rank: rank}
	if safe, changed := s.withoutRiskySpot(&c.PricedSchedule, rank, s.deadline); changed {
		c.PricedSchedule = s.simulateAndPrice(safe, rank)
	}
	if c.expectedBill = c.Bill + s.expectedCostOfSpotLosses(c.Flavors); s.nodes != nil {
		c.nodeLimit = s.nodes.tightestNodeLimit()
	}
	return c
}

// isBetterPlan reports whether a finishes sooner than b. If both meet the deadline or finish at the same time, it reports
// whether a has the lower bill. Remaining ties go to the shorter makespan, and then to less node time, which matters
// where nodes cost nothing.
func (s *billSearch) isBetterPlan(a, b *candidatePlan) bool {
	compare := func(x, y float64) int {
		if math.Abs(x-y) <= 1e-9*max(x, y) {
			return 0
		}
		return cmp.Compare(x, y)
	}
	return cmp.Or(
		cmp.Compare(max(a.Makespan, s.deadline), max(b.Makespan, s.deadline)), compare(a.expectedBill, b.expectedBill), cmp.Compare(a.Makespan, b.Makespan),
		compare(a.NodeTimeOn(placement.A)+a.NodeTimeOn(placement.B), b.NodeTimeOn(placement.A)+b.NodeTimeOn(placement.B)),
	) < 0
}

func (s *billSearch) keepIfBetter(c candidatePlan) {
	if s.isBetterPlan(&c, &s.best) {
		s.best = c
	}
}
