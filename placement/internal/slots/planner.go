package slots

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// Planner holds the best schedule found so far within the slots. A shorter schedule is better. Between two schedules that
// are equally long or both within the target, the cheaper one is better.
type Planner struct {
	Best       model.Schedule
	LowerBound int64
	// Improved, if set, is called after the makespan or its lower bound has changed.
	Improved func()

	g      *model.Graph
	limit  [2]int
	price  model.Price
	target int64
	cost   float64 // the cost of Best
	random *rand.Rand
	*scheduleBuilder
}

// smallGraph is the number of tasks up to which the first schedule and the lower bound are so quick to compute that they are
// computed even after ctx has ended.
const smallGraph = 1 << 15

// NewPlanner returns a Planner whose first schedule is the best among the rules of thumb and unbounded, the fastest
// placement for unlimited slots. All makespans up to target count as equally good. If ctx ends, it chooses among the
// placements that it has had time to schedule.
func NewPlanner(ctx context.Context, g *model.Graph, limit [2]int, price model.Price, target int64, unbounded *model.BestSolution) *Planner {
	p := &Planner{
		Best: model.Schedule{Makespan: model.Never}, LowerBound: unbounded.LowerBound,
		g: g, limit: limit, price: price, target: target,
		random: rand.New(rand.NewPCG(1, 2)), scheduleBuilder: newScheduleBuilder(g, limit),
	}
	if (g.Len() > smallGraph && ctx.Err() != nil) || p.tryLongestPathFirstSchedule(ctx, unbounded.Pools) == model.Never {
		p.KeepIfBest(scheduleInTopologicalOrder(g, unbounded.Pools, limit))
		return p
	}
	for _, pools := range g.BaselinePlacements() {
		if !slices.Equal(pools, unbounded.Pools) && !p.overloadsAnyPool(pools) && p.tryLongestPathFirstSchedule(ctx, pools) == model.Never {
			return p
		}
	}
	if !p.bestMakespanIsGoodEnough() {
		p.raiseLowerBound(lowerBoundFromTotalWork(ctx, g, limit, p.Best.Makespan))
	}
	return p
}

// overloadsAnyPool reports whether a placement gives some pool more work than its slots can do by the deadline. That is much
// quicker to check than to schedule.
func (p *Planner) overloadsAnyPool(pools []model.Pool) bool {
	var busy [2]int64
	for v, q := range pools {
		if !p.started[v] {
			busy[q] += p.g.Time[v][q]
		}
	}
	for q, slots := range p.limit {
		if slots > 0 && busy[q]/int64(slots) > p.MaxAcceptableMakespan() {
			return true
		}
	}
	return false
}

// TryPlacement schedules a placement, keeps the schedule if it is the best yet, and returns its makespan.
func (p *Planner) TryPlacement(ctx context.Context, pools []model.Pool) (makespan int64) {
	makespan = p.tryLongestPathFirstSchedule(ctx, pools)
	if makespan > p.goodEnoughMakespan() {
		makespan = min(makespan, p.closeIdleGaps(ctx))
	}
	return makespan
}

func (p *Planner) tryLongestPathFirstSchedule(ctx context.Context, pools []model.Pool) (makespan int64) {
	return p.KeepIfBest(ScheduleLongestPathFirst(ctx, p.g, pools, p.limit))
}

// KeepIfBest keeps s if it is the best yet, and returns its makespan.
func (p *Planner) KeepIfBest(s model.Schedule) (makespan int64) {
	if s.Makespan != model.Never {
		p.loadSchedule(s)
	}
	return p.keepWorkingScheduleIfBest(s.Makespan)
}

// keepWorkingScheduleIfBest keeps the working schedule, which has just been built or loaded, if it is the best yet. makespan is that
// schedule's makespan, and is returned unchanged.
func (p *Planner) keepWorkingScheduleIfBest(makespan int64) int64 {
	if makespan > p.MaxAcceptableMakespan() || makespan == model.Never {
		return makespan
	}
	cost := p.g.Cost(p.pools, p.price)
	if max(makespan, p.target) < p.MaxAcceptableMakespan() || cost < p.cost || cost == p.cost && makespan < p.Best.Makespan {
		p.cost = cost
		p.saveSchedule(&p.Best, makespan)
		p.notifyImproved()
	}
	return makespan
}

// FinalSchedule returns the best schedule. That schedule may keep a slot idle for a task that will soon be ready. If handing out
// slots at once is just as fast, FinalSchedule returns that schedule instead.
func (p *Planner) FinalSchedule(ctx context.Context) model.Schedule {
	if ctx.Err() != nil {
		return p.Best
	}
	eager := model.Schedule{Pools: p.Best.Pools, Start: make([]int64, p.g.Len())}
	eager.Makespan = simulateDispatch(ctx, p.g, p.limit, eager.Pools, p.Best.Start, eager.Start)
	if eager.Makespan <= p.Best.Makespan {
		p.Best = eager
		p.notifyImproved()
	}
	return p.Best
}

// MaxAcceptableMakespan returns the makespan up to which schedules are compared only by cost.
func (p *Planner) MaxAcceptableMakespan() int64 { return max(p.Best.Makespan, p.target) }

// These limit the elementary operations of ShortenSchedule and of LowerCost, to about a second and half a second of
// computation.
const (
	shorteningEffort = 300_000_000
	cheapeningEffort = 150_000_000
)

// searchBudgetForGraphSize returns how many elementary operations a search may spend on this graph. That is maxSteps for a large
// graph, and less for a small graph, which has few schedules.
func (p *Planner) searchBudgetForGraphSize(maxSteps int) int {
	n := min(int(p.g.Len()), 400)
	return min(maxSteps, n*n*(n+8)*(maxSteps/15_000_000))
}

func (p *Planner) raiseLowerBound(bound int64) {
	if bound > p.LowerBound {
		p.LowerBound = bound
		p.notifyImproved()
	}
}

func (p *Planner) notifyImproved() {
	if p.Improved != nil {
		p.Improved()
	}
}

// goodEnoughMakespan returns the makespan at which the search may stop: the lower bound or the target, whichever is higher.
func (p *Planner) goodEnoughMakespan() int64 { return max(p.LowerBound, p.target) }

func (p *Planner) bestMakespanIsGoodEnough() bool { return p.Best.Makespan <= p.goodEnoughMakespan() }
