package workflow

import (
	"context"
	"fmt"

	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/planning/plan"
)

// backgroundReview is a review that is too long for a reconcile. answer may be read once done is closed.
type backgroundReview struct {
	done   chan struct{}
	answer *decide.Reviewed
}

// takeReview returns the answer to the Workflow's review if that has ended, and whether one is still under way.
func (s *workflowState) takeReview() (answer *decide.Reviewed, underWay bool) {
	if s.review == nil {
		return nil, false
	}
	select {
	case <-s.review.done:
		answer, s.review = s.review.answer, nil
		return answer, false
	default:
		return nil, true
	}
}

// review answers a quick review at once. It starts any other in the background and returns nil, so that no ready task waits.
func (s *solver) review(state *workflowState, review *decide.Review) *decide.Reviewed {
	if review.Quick() {
		return answerReview(s.ctx, review)
	}
	background, request := &backgroundReview{done: make(chan struct{})}, reconcile.Request{NamespacedName: state.key}
	state.review = background
	go func() {
		s.reviewing <- struct{}{}
		background.answer = answerReview(s.ctx, review)
		<-s.reviewing
		close(background.done)
		s.queue.Add(request)
	}()
	return nil
}

// answerReview leaves the run as it is if the review fails.
func answerReview(ctx context.Context, review *decide.Review) (answer *decide.Reviewed) {
	keepCourse := func(err error) *decide.Reviewed {
		log.FromContext(ctx).Error(err, "Could not review a run; it keeps to its plan")
		return review.Answer(&plan.Outlook{Pools: review.Pools, Start: review.Start})
	}
	defer func() {
		if cause := recover(); cause != nil {
			answer = keepCourse(fmt.Errorf("panic: %v", cause))
		}
	}()
	outlook, err := review.Run(ctx)
	if err != nil {
		return keepCourse(err)
	}
	return review.Answer(outlook)
}
