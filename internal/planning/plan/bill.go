package plan

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/duopool/duopool/placement"
)

const (
	// fullEffort is how many tasks the search for a plan's bill may play in all. The search counts its work and not its time,
	// so that the same input gives the same plan.
	fullEffort = 2_000_000
	// noDeadline is a target that every plan meets.
	noDeadline = math.MaxInt64 / 4
)

// needsBillSearch reports whether the solver alone cannot find what the spec asks for. The solver knows one price for each
// pool's time. It knows nothing of nodes, of a price for each GPU, or of a budget.
func (p *Problem) needsBillSearch() bool {
	return p.Settings.Autoscaled() || p.Settings.TargetCost != nil || (p.Settings.PricedBySlot && p.gpus != nil)
}

// withinBudget allows for rounding, and for a budget that was copied from a bill with six decimals.
func withinBudget(bill, budget float64) bool { return bill <= budget*(1+1e-9)+5e-7 }

// billSearch looks for the placement and the NodeLimit with the least bill by a deadline. The solver supplies the lower bound
// and the first placements. Each candidate is judged by playing it, as the run would.
type billSearch struct {
	*scheduler
	// relaxed is the problem without nodes, and relaxedGraph has its tasks and edges.
	relaxed      Problem
	relaxedGraph *placement.Graph

	deadline int64
	best     candidate
	// current is the candidate that moveTasks changes. It may be replaced with one that is dearer by the fraction tolerance.
	current   candidate
	tolerance float64
	// tried has the first placements that have been played for the deadline.
	tried [][]placement.Pool
	// playsLeft is what remains of the effort for the deadline.
	playsLeft int
	random    *rand.Rand
}

// candidate is a placement that has been played.
type candidate struct {
	Outcome
	// rank is the order that it was played in, and nodeLimit the tightest limit that would not have changed it.
	rank      []int64
	nodeLimit [2]int
}

// solveForBill returns the least bill that it finds by opts.Target, or else at the least makespan. With a TargetCost it returns
// the least makespan that it finds within that bill.
func (p *Problem) solveForBill(ctx context.Context, opts placement.Options, effort int) (_ solution, err error) {
	began := time.Now()
	s := &billSearch{scheduler: newScheduler(new(*p)), relaxed: p.withoutNodes(), deadline: opts.Target, random: rand.New(rand.NewPCG(1, 2))}
	if s.relaxedGraph, err = placement.NewGraph(s.relaxed.Tasks, s.relaxed.Edges); err != nil {
		return solution{}, err
	}
	if p.Settings.TargetCost != nil {
		opts.Target, s.deadline, effort = 0, 0, effort/budgetSteps
	}
	solverTime, cancel := withShareOfTime(ctx, 0.6)
	defer cancel()
	result, err := s.relaxed.solveForRun(solverTime, s.relaxedGraph, opts)
	if err != nil {
		return solution{}, err
	}
	s.best = s.playWithin([2]int{}, result.Pools[:len(p.Tasks)], result.Start[:len(p.Tasks)])
	// Where nodes are not started ahead, even the fastest plan has to be searched for.
	if !opts.SkipCost || s.best.Makespan > result.Makespan {
		err = s.lowerBill(ctx, effort)
	}
	if budget := p.Settings.TargetCost; budget != nil && err == nil {
		err = s.fitBudget(ctx, *budget, effort)
	}

	// The run ranks its tasks by their planned starts.
	if asRun := s.playWithin(s.best.nodeLimit, s.best.Pools, s.best.Start); !s.better(&s.best, &asRun) {
		s.best = asRun
	}
	result.Schedule, result.LowerBound, result.SolveTime = s.best.Schedule, min(result.LowerBound, s.best.Makespan), time.Since(began)
	result.Optimal = result.Makespan == result.LowerBound
	return solution{result, s.best.Spending, s.best.nodeLimit}, err
}

// budgetSteps is how many deadlines fitBudget tries.
const budgetSteps = 10

// fitBudget replaces the fastest plan with the fastest that it finds within a budget, or else with the cheapest. It bisects
// the deadline.
func (s *billSearch) fitBudget(ctx context.Context, budget float64, effort int) error {
	if withinBudget(s.best.Bill, budget) {
		return nil
	}
	tooDear := s.best
	s.deadline = noDeadline
	if err := s.lowerBill(ctx, effort); err != nil || !withinBudget(s.best.Bill, budget) {
		return err
	}
	affordable, tooSoon := s.best, tooDear.Makespan
	for step := 2; step < budgetSteps && ctx.Err() == nil; step++ {
		// The cheapest plan may be many times slower than the fastest, so the middle is taken on a logarithmic scale.
		s.best, s.deadline = tooDear, int64(math.Sqrt(float64(max(tooSoon, 1))*float64(affordable.Makespan)))
		if err := s.lowerBill(ctx, effort); err != nil {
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

// lowerBill improves the best candidate for the deadline. It starts from several of the solver's placements, since one
// node more or less may need many tasks to move together.
func (s *billSearch) lowerBill(ctx context.Context, effort int) error {
	const playsPerTask = 60
	s.tried, s.playsLeft = nil, min(effort/(len(s.Tasks)+len(s.Edges)/8+1), playsPerTask*(len(s.Tasks)+2))
	s.tryNodeLimits(ctx, s.best.Pools)
	for _, rule := range placeByRules(s.Tasks) {
		s.tryNodeLimits(ctx, rule)
	}
	for _, opts := range s.solverVariants() {
		if !s.mayGoOn(ctx) {
			break
		}
		solverTime, cancel := withShareOfTime(ctx, 0.2)
		result, err := s.relaxed.solveWithItemOrder(solverTime, s.relaxedGraph, opts)
		if cancel(); err != nil {
			return err
		}
		s.tryNodeLimits(ctx, result.Pools[:len(s.Tasks)])
	}
	s.moveTasks(ctx)
	return nil
}

// mayGoOn reports whether the search has effort and time left. Running out of either is no error.
func (s *billSearch) mayGoOn(ctx context.Context) bool { return s.playsLeft > 0 && ctx.Err() == nil }

// solverVariants returns the options for the solver's placements. A higher price on an autoscaled pool stands for the boot
// and idle time of its nodes. An earlier target leaves slack in which tasks can queue for fewer nodes.
func (s *billSearch) solverVariants() (variants []placement.Options) {
	price := s.risk().Price
	fastest, deadline := s.best.Makespan, max(s.best.Makespan, s.deadline)
	markups := []float64{1, 100}
	if !s.Settings.Autoscaled() {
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

// tryNodeLimits plays a placement with no limit on nodes, and then with ever fewer nodes while it is still in time.
func (s *billSearch) tryNodeLimits(ctx context.Context, pools []placement.Pool) {
	if slices.ContainsFunc(s.tried, func(tried []placement.Pool) bool { return slices.Equal(tried, pools) }) {
		return
	}
	s.tried = append(s.tried, pools)
	best := s.playWithin([2]int{}, pools, s.longestPathFirst(pools))
	s.keepIfBetter(s.withFewerNodes(ctx, best))
}

// withFewerNodes bisects the NodeLimit of each pool, and returns the best candidate that it has played.
func (s *billSearch) withFewerNodes(ctx context.Context, best candidate) candidate {
	for _, pool := range []placement.Pool{placement.B, placement.A} {
		size, inTime := max(s.Nodes[pool].SlotsPerNode, 1), max(s.deadline, s.best.Makespan)
		// Where nodes are not started ahead, fewer nodes can be faster, since a task need not wait for a boot.
		if best.Makespan > inTime && s.Nodes[pool].StartAhead {
			continue
		}
		limit, inTime := best.nodeLimit, max(inTime, best.Makespan)
		for tooFew, enough := 0, (limit[pool]+size-1)/size; enough-tooFew > 1 && ctx.Err() == nil; {
			middle := (tooFew + enough) / 2
			limit[pool] = middle * size
			c := s.playWithin(limit, best.Pools, best.rank)
			if s.better(&c, &best) {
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

func (s *billSearch) playWithin(limit [2]int, pools []placement.Pool, rank []int64) candidate {
	s.NodeLimit, s.playsLeft = limit, s.playsLeft-1
	c := candidate{Outcome: s.playAndPrice(pools, rank), rank: rank}
	if s.nodes != nil {
		c.nodeLimit = s.nodes.slotsUsed()
	}
	return c
}

// better reports whether a finishes sooner than b or, if both meet the deadline or finish at once, has the lower bill. Where
// nodes are free, it prefers the candidate that needs less of them.
func (s *billSearch) better(a, b *candidate) bool {
	compare := func(x, y float64) int {
		if math.Abs(x-y) <= 1e-9*max(x, y) {
			return 0
		}
		return cmp.Compare(x, y)
	}
	return cmp.Or(
		cmp.Compare(max(a.Makespan, s.deadline), max(b.Makespan, s.deadline)), compare(a.Bill, b.Bill), cmp.Compare(a.Makespan, b.Makespan),
		compare(a.NodeTime[placement.A]+a.NodeTime[placement.B], b.NodeTime[placement.A]+b.NodeTime[placement.B]),
	) < 0
}

func (s *billSearch) keepIfBetter(c candidate) {
	if s.better(&c, &s.best) {
		s.best = c
	}
}
