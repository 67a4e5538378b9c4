// Package plan finds a plan for a validated graph, either for a whole run or for the rest of one, and compares that plan
// with the rules of thumb.
package plan

import (
	"context"
	"errors"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Problem is the input of the planner. Its tasks have the same indexes as in the DAG.
type Problem struct {
	// Tasks has each task's time on the fastest flavor of each pool, which is all that the solver knows of flavors.
	Tasks       []placement.Task
	Edges       []placement.Edge
	Settings    dag.Settings
	GroupLimits ParallelismLimits
	// Noise says how much each task's duration varies. It is nil if no duration has a spread.
	Noise   []risk.DurationUncertainty
	Untried []TrialCandidate
	// BegunTrials is the worst delay and cost of the trials that the run has already begun.
	BegunTrials TrialRisk
	// Unmeasured lists the tasks whose time on one of their pools is a guess.
	Unmeasured []int

	// Nodes has the nodes that the run can use on each autoscaled flavor, with the same Scaling as in Settings. NodeLimit
	// is the most slots of such a flavor's nodes that the run may use at once, or 0 for no limit. Solve chooses the
	// NodeLimit.
	Nodes     nodes.Supply
	NodeLimit NodeLimit

	// SharedSlots has the shared slots that the run can have on each flavor, or 0 for no limit. It is only set in a problem with
	// flavors. In any other, Settings.Slots stands for the shared slots too.
	SharedSlots pools.PerFlavor[int]
	// SpotLosses is what the run has seen of spot nodes so far.
	SpotLosses SpotLosses
	// Current is the placement that the run has now, from which the search for the lowest bill also starts. It may be nil.
	Current []pools.FlavorID

	// options lists each task's flavors, and is nil if the cluster has none. The Time of a stored option is how much longer the task
	// takes than its time in Tasks. So a change of that time applies to all flavors of the pool.
	options [][]Option
	// gpus has each task's width on pool B. It is nil if no task has more than one GPU.
	gpus       []int
	fewestGPUs int
	// batches is nil unless tasks share pods.
	batches *batches
	// spanNodes has the tasks that have several pods.
	spanNodes sets.Set[int]
	// wholeRun is the problem of the whole run from which RemainingProblem has made this one, and elapsed is how long
	// the run had gone on by then. wholeRun is kept only for MaxSlowdown.
	wholeRun *Problem
	elapsed  time.Duration
	// widened is true if WithSharedPoolsToItself has widened tasks, so that a lower bound for this problem may not hold for
	// the real one.
	widened bool
}

// NewProblem returns the problem of a run that has not begun, with the durations as typed. No autoscaled pool has a node yet.
func NewProblem(g *expand.Graph) Problem {
	p := Problem{Tasks: make([]placement.Task, len(g.Tasks)), Edges: g.Edges, Settings: g.Settings, GroupLimits: parallelismLimitsOf(g)}
	if g.Flavors.Listed() {
		p.options = make([][]Option, len(g.Tasks))
	}
	for i := range g.Tasks {
		if p.Tasks[i].Time = g.Tasks[i].Time; p.HasFlavors() && g.Tasks[i].Extras != nil {
			p.SetOptions(i, typedOptionsOf(&g.Tasks[i]))
		}
		if g.Tasks[i].SpansNodes() {
			if p.spanNodes == nil {
				p.spanNodes = sets.New[int]()
			}
			p.spanNodes.Insert(i)
		}
		if width := g.Tasks[i].Width(pools.DefaultFlavor(placement.B)); width > 1 {
			if p.gpus == nil {
				p.gpus, p.fewestGPUs = slices.Repeat([]int{1}, len(g.Tasks)), TariffOf(g.DAG).FewestGPUs
			}
			p.gpus[i] = width
		}
	}
	return p.WithAutoscaledPools(nodes.EmptySupply(&g.Scaling))
}

// WithAutoscaledPools returns the problem with the nodes that the run finds on each autoscaled pool.
func (p Problem) WithAutoscaledPools(supply *nodes.Supply) Problem {
	p.Nodes, p.Settings.Autoscaled = *supply, 0
	for id := range pools.FlavorID(len(supply)) {
		if p.Settings.Scaling[id] = supply[id].AutoscalingSettings; supply[id].Autoscaled() {
			p.Settings.Autoscaled |= pools.SetOf(id)
		}
	}
	return p
}

// NodeLimit is the most slots of each autoscaled flavor's nodes that a run may use at once. 0 means no limit.
type NodeLimit = pools.PerFlavor[int]

// Plan is a solved Problem. Its times are in nanoseconds.
type Plan struct {
	placement.Result
	// Flavors has each task's flavor, which is in the pool that the Result gives the task.
	Flavors []pools.FlavorID
	PricedPoolTime
	// Problem has the NodeLimit that the plan keeps to.
	Problem Problem
	// Deadline is the finish that the plan has derived from MaxSlowdown or TargetCost, or 0.
	Deadline int64
	Graph    *placement.Graph
	BaselineSchedules
	// Trials are the tasks that are on their pool in order to be measured there.
	Trials []int
	// TrialDeadlines has a deadline for some of the Trials, by task index. A trial that may be stopped must end by its
	// deadline, and any other trial must start by it.
	TrialDeadlines map[int]int64
	// TrialRisk is what the run's trials may cost, including those that it has already begun.
	TrialRisk TrialRisk
	// Outlook has the likely range of the makespan, and the rule for choosing pools during the run. It is nil if no
	// duration has a spread.
	Outlook *UncertainForecast

	// batched is the schedule in which the first item of each batch takes the whole batch's time.
	batched placement.Schedule
}

// CriticalPath returns a chain of tasks that sets the makespan. A batch is listed as its first item.
func (p *Plan) CriticalPath() []int {
	if p.Problem.batches == nil {
		return p.Graph.CriticalPath(p.Schedule)
	}
	return p.Graph.CriticalPath(p.batched)
}

// Solve plans p within its time limit. When ctx ends sooner, it returns the best plan so far.
// progress may be nil.
func Solve(ctx context.Context, p Problem, progress func(makespan, lowerBound int64)) (*Plan, error) {
	p.NodeLimit = NodeLimit{}
	graph, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		return nil, err
	}
	plan, measured := &Plan{Problem: p, Graph: graph}, p.WithoutUnmeasuredPools()
	if len(p.Untried) > 0 || p.HasFlavors() {
		if graph, err = placement.NewGraph(measured.Tasks, p.Edges); err != nil {
			return nil, err
		}
	}
	limited, cancel := context.WithTimeout(ctx, p.Settings.SolverTimeLimit)
	defer cancel()
	opts := p.solverOptions()
	opts.Progress = progress
	if opts.Target, err = measured.allowedMakespan(limited); err != nil {
		return nil, err
	}
	first, err := measured.solve(limited, graph, opts, fullEffort)
	if err != nil {
		return nil, err
	}
	if plan.setSolution(first); p.Settings.MaxSlowdown > 0 || p.Settings.TargetCost != nil {
		plan.Deadline = max(opts.Target, plan.Makespan)
	}
	if p.Noise != nil {
		err = errors.Join(plan.leaveMarginForTarget(limited, &measured, graph), plan.moveRiskyTasksToFasterPool(ctx, measured))
	}
	if err := errors.Join(err, plan.fixLowerBoundIfTasksWidened(limited, graph), plan.addTrials(ctx)); err != nil {
		return nil, err
	}
	if plan.Optimal = plan.Makespan == plan.LowerBound; plan.Outlook != nil {
		plan.Outlook.setSchedule(&plan.Problem, plan.Flavors, plan.Start)
	}
	plan.BaselineSchedules, err = p.EvaluateBaselines(plan.Graph, p.BaselinePlacements(plan.Flavors), plan.PricedSchedule())
	if plan.batched = plan.Schedule; p.batches != nil {
		plan.Pools, plan.Flavors, plan.Start, plan.Finish = slices.Clone(plan.Pools), slices.Clone(plan.Flavors), slices.Clone(plan.Start), slices.Clone(plan.Finish)
		plan.scheduleItemsOfBatches()
	}
	return plan, err
}

func (p *Problem) solverOptions() placement.Options {
	return placement.Options{Price: p.Settings.DefaultPrices(), Target: int64(p.Settings.TargetMakespan), Slots: p.Settings.Slots}
}

// pricedPlacement is a placement, with the NodeLimit that it keeps to and what it spends.
type pricedPlacement struct {
	placement.Result
	flavors []pools.FlavorID
	PricedPoolTime
	nodeLimit NodeLimit
}

// solve returns the best solution that it finds. graph has the problem's tasks and edges.
func (p *Problem) solve(ctx context.Context, graph *placement.Graph, opts placement.Options, effort int) (pricedPlacement, error) {
	if p.needsBillSearch() {
		return p.solveForLowestBill(ctx, opts, effort)
	}
	result, err := p.solveForAchievableSchedule(ctx, graph, opts)
	flavors := p.FastestFlavors(result.Pools)
	return pricedPlacement{Result: result, flavors: flavors, PricedPoolTime: p.Price(result.Schedule, flavors).PricedPoolTime}, err
}

func (p *Plan) setSolution(s pricedPlacement) {
	p.Result, p.Flavors, p.PricedPoolTime, p.Problem.NodeLimit = s.Result, s.flavors, s.PricedPoolTime, s.nodeLimit
}

// PricedSchedule returns the plan's schedule and what that spends.
func (p *Plan) PricedSchedule() PricedSchedule {
	return PricedSchedule{p.Schedule, p.Flavors, p.PricedPoolTime}
}

func (p *Plan) setPricedSchedule(o PricedSchedule) {
	p.Schedule, p.Flavors, p.PricedPoolTime = o.Schedule, o.Flavors, o.PricedPoolTime
}

// TargetMet says whether the plan meets targetMakespan or targetCost. With a spread, it must meet targetMakespan in nine runs
// of ten. It returns nil if there is no such target.
func (p *Plan) TargetMet() *bool {
	target := p.Problem.Settings.TargetMakespan
	switch {
	case p.Problem.Settings.TargetCost != nil:
		return new(withinBudget(p.Bill, *p.Problem.Settings.TargetCost))
	case target == 0:
		return nil
	case p.Outlook != nil:
		return new(p.Outlook.Likely.High <= target)
	}
	return new(time.Duration(p.Makespan) <= target)
}
