package report

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// attemptIndex has a run's ended attempts by task and by node, in the order in which they ended.
type attemptIndex struct {
	byTask, byNode map[string][]*v1alpha1.Attempt
}

// NeedsEndedAttempts reports whether a run's pictures would show more with WithAttempts. Loading all attempts of a large run takes a while.
func NeedsEndedAttempts(status *v1alpha1.WorkflowStatus) bool {
	return len(status.BilledNodes) > 0 || slices.ContainsFunc(status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Attempt > 1 || task.LastFailure != nil })
}

// WithAttempts returns a copy of the run that also knows the attempts that have ended.
func (r Run) WithAttempts(attempts []v1alpha1.Attempt) Run {
	r.attempts = attemptIndex{byTask: map[string][]*v1alpha1.Attempt{}, byNode: map[string][]*v1alpha1.Attempt{}}
	for i := range attempts {
		a := &attempts[i]
		r.attempts.byTask[a.Task], r.attempts.byNode[a.Node] = append(r.attempts.byTask[a.Task], a), append(r.attempts.byNode[a.Node], a)
	}
	return r
}

// EndedAttempt returns one of the attempts of a task as it is now specified, or nil if that attempt has not ended or is not known.
func (r Run) EndedAttempt(task *v1alpha1.TaskStatus, number int32) *v1alpha1.Attempt {
	for _, a := range r.attempts.byTask[task.Name] {
		if a.Generation == task.Generation && a.Number == number {
			return a
		}
	}
	return nil
}

// spanOf returns when an attempt held its pool. The run must have started.
func (r Run) spanOf(a *v1alpha1.Attempt) timeSpan {
	end := a.FinishedAt.Sub(r.Status.StartedAt.Time)
	return timeSpan{end - a.Duration.Parse(), end}
}

// earlierAttemptsOf returns the times of a task's attempts that have ended since the run began, apart from the one that its bar shows.
func (r Run) earlierAttemptsOf(task *v1alpha1.TaskStatus) (spans []timeSpan) {
	for _, a := range r.attempts.byTask[task.Name] {
		isShown := a.Generation == task.Generation && a.Number == task.Attempt && task.StartedAt != nil
		if !isShown && r.Status.StartedAt != nil && r.spanOf(a).Finish > 0 {
			spans = append(spans, r.spanOf(a))
		}
	}
	return spans
}
