package placing

import (
	"cmp"
	"context"
	"time"

	"github.com/duopool/duopool/internal/planning/plan"
)

// Planner runs the solver for one run. It may go on with a long search in the background. It must then bring about
// another decision when the search has ended.
type Planner interface {
	// Plan returns the plan for a request, or nil if the search goes on. The caller then repeats the request with the
	// same Key until it gets a plan. That plan may be for the Problem of the first of those requests.
	Plan(request PlanRequest) *plan.Plan
	// Review returns the result of a review, or nil if the review goes on in the background.
	Review(request *ReviewRequest) *ReviewResult
	// TakeReview returns the result of a background review once. underWay is true until that review has ended.
	TakeReview() (result *ReviewResult, underWay bool)
}

// PlanRequest is a problem to solve.
type PlanRequest struct {
	// Key identifies the graph and the fallback that the problem was made from.
	Key     string
	Problem plan.Problem
	// Urgent is true if ready tasks wait for the plan only because more of the graph has become known. The problem then
	// has a short time limit, and should be solved at once.
	Urgent bool
}

// ReviewRequest asks for a review of a run that has drifted from its plan.
type ReviewRequest struct {
	plan.Review
	snapshot progressAtReview
}

// ReviewResult is the outcome of a ReviewRequest.
type ReviewResult struct {
	outlook *plan.UncertainForecast
	progressAtReview
}

// progressAtReview says how far a run had come when it was reviewed.
type progressAtReview struct {
	planKey string
	at      time.Time
	// endedTasks counts the tasks that had ended, and endedAtLastSolve is that count when a review last ran the solver.
	endedTasks, endedAtLastSolve int
	// hasSpread is true if any duration is uncertain.
	hasSpread bool
}

// Result returns the ReviewResult for what running the review has found.
func (r *ReviewRequest) Result(outlook *plan.UncertainForecast) *ReviewResult {
	r.Problem.PutItemsOnFlavorOfBatch(outlook.Flavors)
	return &ReviewResult{outlook, r.snapshot}
}

// ResultKeepingPlacement returns the ReviewResult that leaves the run as it is, for a review that has failed.
func (r *ReviewRequest) ResultKeepingPlacement() *ReviewResult {
	return r.Result(&plan.UncertainForecast{Flavors: r.Flavors, Start: r.Start, NodeLimit: r.Problem.NodeLimit})
}

// InlinePlanner is a Planner that does all its work before it returns.
type InlinePlanner struct {
	Context context.Context
	// Err is the first error that the solver has returned, or nil.
	Err error
}

// Plan returns nil only if it has set Err.
func (p *InlinePlanner) Plan(request PlanRequest) *plan.Plan {
	solved, err := plan.Solve(p.Context, request.Problem, nil)
	if err != nil {
		p.Err = cmp.Or(p.Err, err)
		return nil
	}
	return solved
}

// Review never returns nil.
func (p *InlinePlanner) Review(request *ReviewRequest) *ReviewResult {
	outlook, err := request.Run(p.Context)
	if err != nil {
		p.Err = cmp.Or(p.Err, err)
		return request.ResultKeepingPlacement()
	}
	return request.Result(outlook)
}

// TakeReview has nothing to return, because no review runs in the background.
func (*InlinePlanner) TakeReview() (result *ReviewResult, underWay bool) { return nil, false }
