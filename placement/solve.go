package placement

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/duopool/duopool/placement/internal/model"
)

// Method names the algorithm that found the least makespan on unbounded pools.
type Method string

// These are the methods, in the order in which they are tried.
const (
	MethodTree           Method = "tree"
	MethodSeriesParallel Method = "series-parallel"
	MethodBipartite      Method = "bipartite"
	MethodSearch         Method = "search"
)

// Options tune [Solve]. The zero value asks for the fastest plan on unbounded
// pools, with the least time on B.
type Options struct {
	// Price is the cost of a unit of time on each Pool. The zero value means
	// that the cost is the time on B.
	Price [2]float64
	// Target, if positive, asks for the cheapest plan with a makespan of at most Target. If no such plan is found, the
	// result is the fastest plan. Once the Target is met, Solve stops looking for a faster plan or a higher lower bound.
	Target int64
	// Slots limits the tasks that run at once on each Pool, each counted by its Width. 0 means no limit.
	Slots [2]int
	// SkipCost makes Solve return as soon as the makespan and its lower bound are final, without lowering the cost.
	SkipCost bool
	// Progress, if set, is called whenever the best makespan or the lower bound improves. It is never called concurrently,
	// or after Solve returns.
	Progress func(makespan, lowerBound int64)
}

// Result is a plan, and what is proven about it.
type Result struct {
	Schedule
	// LowerBound is proven: no plan has a smaller makespan.
	LowerBound int64
	// Optimal is true if Makespan equals LowerBound. It says nothing about cost.
	Optimal bool
	Method  Method
	// ProofTime is how long it took to reach the final makespan and lower bound. SolveTime also includes lowering the
	// cost.
	ProofTime, SolveTime time.Duration
}

// timeToFinish is how much earlier than ctx's deadline Solve stops searching, for each task and edge of the graph. That
// leaves time for the running algorithm to stop and for the plan to be checked.
const timeToFinish = 100 * time.Nanosecond

// Solve returns the fastest plan for g and, among the fastest plans, the cheapest that it finds. The plan is never slower
// than putting every task on A, on B or on its faster pool. With slots, it is also never slower than HEFT. There are two
// exceptions: a slower plan may save cost within a Target, and with slots ctx may end before those placements have been
// tried.
//
// The end of ctx is not an error: Solve returns the best plan so far, with a valid lower bound. If ctx has a deadline, a
// tenth of the time is reserved for lowering the cost. Without a deadline, a hard graph can take exponential time. The same
// input gives the same plan, unless ctx cuts the search short.
func Solve(ctx context.Context, g *Graph, opts Options) (Result, error) {
	if err := opts.validate(); err != nil {
		return Result{}, err
	}
	g, err := g.withoutTooNarrowPools(opts.Slots)
	if err != nil {
		return Result{}, err
	}
	s := solver{
		Options: opts, g: g, began: time.Now(), price: opts.normalizedPrices(), target: max(opts.Target, 0) / g.unit,
		best: model.NewBestSolution(g.dag), reported: [2]int64{model.Never, -1},
	}
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-time.Duration(g.dag.TaskAndEdgeCount())*timeToFinish))
		defer cancel()
	}
	s.target = min(s.target, model.Horizon)
	if opts.Slots == [2]int{} {
		return s.checkPlanAndBuildResult(s.solveWithoutSlotLimits(ctx))
	}
	return s.checkPlanAndBuildResult(s.solveWithSlotLimits(ctx))
}

func (o *Options) validate() error {
	for _, price := range o.Price {
		if price < 0 || math.IsNaN(price) || math.IsInf(price, 0) {
			return fmt.Errorf("prices %v must be finite and not negative", o.Price)
		}
	}
	return validateSlots(o.Slots)
}

// normalizedPrices scales the prices so that the higher one is 1, which keeps costs from overflowing.
func (o *Options) normalizedPrices() model.Price {
	dearer := max(o.Price[A], o.Price[B])
	if dearer == 0 {
		return model.Price{0, 1}
	}
	return model.Price{o.Price[A] / dearer, o.Price[B] / dearer}
}
