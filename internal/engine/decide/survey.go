package decide

import "time"

// A survey reads every task: for the forecast, a review, or the plan for all Workflows. These only advise, so a
// large run gets one only as often as keeps their cost for each task's end the same at any size.
const (
	surveyedPerEnd        = 500
	surveyIntervalPerTask = 10 * time.Millisecond
)

// maySurvey stays true for the rest of a decision.
func (r *run) maySurvey() bool {
	return r.all || len(r.status.Tasks) <= surveyedPerEnd*max(r.index.runWide.ended+len(r.out.Ended), 1) || r.passed(r.nextSurvey())
}

func (r *run) nextSurvey() time.Time {
	return r.index.runWide.surveyedAt.Add(time.Duration(len(r.status.Tasks)) * surveyIntervalPerTask)
}

func (r *run) scheduleSurvey() {
	if whole := &r.index.runWide; r.maySurvey() {
		whole.surveyedAt, whole.ended = r.Now, 0
	} else if whole.ended += len(r.out.Ended); r.Pipeline != nil && !r.status.Phase.Finished() {
		r.requeueAt(r.nextSurvey())
	}
}
