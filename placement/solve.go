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

// The methods, in the order in which they are tried.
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
	// Target, if positive, asks for the cheapest plan with a makespan of at
	// most Target. If none is found, the result is the fastest plan. The search
	// for a faster plan and a higher bound stops once the Target is met.
	Target int64
	// Slots bounds the tasks that run at once on each Pool, each counted by its
	// Width; 0 is no bound.
	Slots [2]int
	// SkipCost stops once the makespan and its bound are final.
	SkipCost bool
	// Progress, if set, is called when either bound improves. It is never
	// called concurrently, or after Solve returns.
	Progress func(makespan, lowerBound int64)
}

// Result is a plan, and what is proven about it.
type Result struct {
	Schedule
	// LowerBound is proven: no plan has a smaller makespan.
	LowerBound int64
	// Optimal is whether Makespan equals LowerBound. It says nothing of cost.
	Optimal bool
	Method  Method
	// ProofTime is the time to the final makespan and bound. SolveTime adds the cost step.
	ProofTime, SolveTime time.Duration
}

// timeToFinish is kept back, for each task and edge, for the step under way to stop and for the plan to be checked.
const timeToFinish = 100 * time.Nanosecond

// Solve returns the fastest plan for g and, of those, the cheapest it finds.
// The plan is never slower than putting every task on A, on B or on its faster
// pool, nor with slots than HEFT, except to save cost within a Target, or with
// slots if ctx ends before those have been tried.
//
// The end of ctx is not an error: Solve returns the best plan so far, with a
// true bound. If ctx has a deadline, a tenth of the time is kept for the cost
// step. Without one, a hard graph can take exponential time. The same input
// gives the same plan whenever no step is cut short.
func Solve(ctx context.Context, g *Graph, opts Options) (Result, error) {
	if err := opts.validate(); err != nil {
		return Result{}, err
	}
	g, err := g.within(opts.Slots)
	if err != nil {
		return Result{}, err
	}
	s := solver{
		Options: opts, g: g, began: time.Now(), price: opts.relativePrice(), target: max(opts.Target, 0) / g.unit,
		best: model.NewIncumbent(g.dag), told: [2]int64{model.Never, -1},
	}
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-time.Duration(g.dag.Size())*timeToFinish))
		defer cancel()
	}
	s.target = min(s.target, model.Horizon)
	if opts.Slots == [2]int{} {
		return s.result(s.unbounded(ctx))
	}
	return s.result(s.bounded(ctx))
}

func (o *Options) validate() error {
	for _, price := range o.Price {
		if price < 0 || math.IsNaN(price) || math.IsInf(price, 0) {
			return fmt.Errorf("prices %v must be finite and not negative", o.Price)
		}
	}
	return validateSlots(o.Slots)
}

// relativePrice scales the dearer price to 1, so that no cost overflows.
func (o *Options) relativePrice() model.Price {
	dearer := max(o.Price[A], o.Price[B])
	if dearer == 0 {
		return model.Price{0, 1}
	}
	return model.Price{o.Price[A] / dearer, o.Price[B] / dearer}
}
