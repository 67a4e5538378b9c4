package simulate

import (
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/planning/plan"
)

// planner plans for one simulated run. Simulated time stands still while it works.
type planner struct {
	placing.InlinePlanner
	subject *WorkflowToSimulate
	// firstPlan is nil until the run has been planned.
	firstPlan *plan.Plan
	// finishedReview is a long review's result that the next decision is to take, or nil.
	finishedReview *placing.ReviewResult
}

// Plan solves a WorkflowToSimulate's first plan only once, since all its runs with the same history share that plan.
func (p *planner) Plan(request placing.PlanRequest) *plan.Plan {
	if p.firstPlan != nil {
		return p.InlinePlanner.Plan(request)
	}
	if p.subject.firstPlan == nil {
		p.subject.firstPlan = p.InlinePlanner.Plan(request)
	}
	p.firstPlan = p.subject.firstPlan
	return p.firstPlan
}

// Review holds back the result of a long review for one decision. The controller runs such a review in the background,
// so the ready tasks start without it.
func (p *planner) Review(request *placing.ReviewRequest) *placing.ReviewResult {
	result := p.InlinePlanner.Review(request)
	if request.IsQuickToCompute() {
		return result
	}
	p.finishedReview = result
	return nil
}

func (p *planner) TakeReview() (result *placing.ReviewResult, underWay bool) {
	result, p.finishedReview = p.finishedReview, nil
	return result, false
}
