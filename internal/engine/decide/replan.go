package decide

import (
	"fmt"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// replan places the tasks that have not started, or asks the solver where to. The first plan, and
// those after an edit, a retry request, a fallback or an expansion, are all made here.
func (r *run) replan() {
	key := r.planKey()
	if r.planned(key) {
		return
	}
	r.focusOnAll()
	if r.Answer != nil && r.Answer.Key == key {
		r.follow(r.Answer.Plan)
		r.status.PlanInputs = key
	}
	// A task that lost its pod while the solver ran may be on a pool that it must now keep off.
	if !r.planned(key) {
		r.out.Question = &Question{Key: key, Problem: r.alone(r.remaining(r.estimates().Problem(), r.renewing())), Renewal: r.renewing()}
		if settings := &r.out.Question.Problem.Settings; r.renewing() {
			settings.SolverTimeLimit = min(settings.SolverTimeLimit, max(renewalTimeLimit, time.Duration(len(r.graph.Tasks))*renewalTimePerTask))
		}
	}
}

func (r *run) planKey() string {
	if r.status.Fallback != nil {
		return r.graph.PlanInputs + "-" + string(r.status.Fallback.From)
	}
	return r.graph.PlanInputs
}

// A renewal's time is short, because the tasks that a new result has made ready wait for the plan. A large
// graph needs more even for the first plan that is any good.
const renewalTimeLimit, renewalTimePerTask = 80 * time.Millisecond, 16 * time.Microsecond

// renewing reports whether a new plan is needed only because more of the graph is known.
func (r *run) renewing() bool {
	return r.Pipeline.Dynamic() && r.status.PlanInputs != "" && !r.edited()
}

func (r *run) planned(key string) bool {
	// A plan that waits for its first Booking is only in memory, so after a restart it is made again.
	lost := r.Standing != nil && r.status.StartedAt == nil && r.out.Forecast.shared.plans == 0
	if r.count(isWaiting) > 0 && (lost || r.status.PlanInputs != key) {
		return false
	}
	for i, task := range r.visitListed() {
		if task.Phase == v1alpha1.TaskWaiting && r.graph.Nodes[i].Kind == expand.Pod && !task.Kept && !r.wellPlaced(task, &r.graph.Tasks[i]) {
			return false
		}
	}
	return true
}

func (r *run) wellPlaced(task *v1alpha1.TaskStatus, spec *dag.Task) bool {
	pool := dag.PoolOf(task.Pool)
	avoided := r.status.Fallback != nil && r.status.Fallback.From == task.Pool && spec.RunsOn(pool.Other())
	return task.Pool != "" && spec.RunsOn(pool) && !avoided
}

func (r *run) follow(p *plan.Plan) {
	var moved []string
	begun := false
	for i := range r.tasks() {
		task := &r.status.Tasks[i]
		begun = begun || task.Attempt > 0
		if task.Phase != v1alpha1.TaskWaiting {
			continue
		}
		task.PlannedStart = format(r.elapsed() + time.Duration(p.Start[i]))
		// A kept result is on the pool where it ran.
		if r.graph.Nodes[i].Kind != expand.Pod || task.Kept {
			continue
		}
		pool := dag.PoolName(p.Pools[i])
		if f := r.status.Fallback; f != nil && task.Pool == f.From && pool != f.From {
			moved = append(moved, task.Name)
		}
		if pool != task.Pool {
			task.BlockedSince = nil
		}
		if pool != task.Pool || (task.PoolReason == v1alpha1.PoolReasonTrial && task.Attempt == 0) {
			task.PoolReason = ""
		}
		task.Pool = pool
		r.noteEstimate(i)
	}
	r.markTrials(p.Trials)
	r.rememberGuesses(p)
	if r.Standing == nil {
		r.rememberOutlook(p)
	} else {
		r.rememberSolved(p)
	}
	r.forecast()
	switch {
	case r.awaitsBooking() && !r.suspended():
	case len(moved) > 0:
		r.reportMove(moved)
	case r.status.Plan == nil || (!begun && (r.Standing == nil || r.status.StartedAt == nil)):
		r.reportPlan(p)
	case !r.renewing():
		r.eventf(false, "Replanned", "Planned the tasks that have not started again; expected makespan %s", r.status.ExpectedMakespan)
	}
}

func (r *run) reportPlan(p *plan.Plan) {
	s := p.Status()
	r.status.Plan = s
	proof := "proven optimal"
	if !s.Optimal {
		proof = "no plan beats " + text.DurationAtMost(s.LowerBound.Parse())
	}
	var assumptions []string
	if s.Durations, assumptions = r.estimates().Basis(); s.Durations != "" {
		proof += " for " + s.Durations
	}
	if s.Assumptions = text.Line(strings.Join(assumptions, "; "), 1000); s.Assumptions != "" {
		proof += ", assuming that " + s.Assumptions
	}
	r.eventf(false, "Planned", "Makespan %s (%s), with %s on pool A and %s on pool B",
		text.Duration(s.Makespan.Parse()), proof, text.Duration(s.TimeOnA.Parse()), text.Duration(s.TimeOnB.Parse()))
	for _, warning := range r.Pipeline.Warnings {
		r.eventf(true, "SpecWarning", "%s: %s", warning.Field, warning.Detail)
	}
	if s.TargetMet != nil && !*s.TargetMet {
		r.eventf(true, "TargetMissed", "Found no plan within the targetMakespan of %s, so the fastest runs", r.graph.TargetMakespan)
	}
}

func (r *run) reportMove(moved []string) {
	const mostNamed = 8
	f := *r.status.Fallback
	f.MovedTasks += int32(len(moved))
	r.status.Fallback = &f
	names := strings.Join(moved[:min(len(moved), mostNamed)], ", ")
	if len(moved) > mostNamed {
		names += fmt.Sprintf(" and %d more", len(moved)-mostNamed)
	}
	r.eventf(true, "FellBack", "Moved %s off pool %s; now expected to finish at %s, makespan %s. Task %s waited there too long: %s: %s",
		names, f.From, r.status.ExpectedFinishAt.UTC().Format(time.RFC3339), r.status.ExpectedMakespan, f.Task, f.Reason, f.Message)
}

func (r *run) elapsed() time.Duration {
	if r.status.StartedAt == nil {
		return 0
	}
	return max(r.Now.Sub(r.status.StartedAt.Time), 0)
}

// remaining returns the problem of finishing the run from now. With keepMoves, a task that has left its
// planned pool stays where it is.
func (r *run) remaining(whole plan.Problem, keepMoves bool) plan.Problem {
	whole.Untried = r.withoutRepeatedTrials(whole.Untried)
	return plan.Remaining(whole, r.progress(keepMoves), r.elapsed())
}

func (r *run) progress(keepMoves bool) []plan.Progress {
	progress := make([]plan.Progress, len(r.graph.Nodes))
	for i := range r.tasks() {
		task, p := &r.status.Tasks[i], &progress[i]
		p.Pool, p.Ran = dag.PoolOf(task.Pool), task.Attempt > 0
		switch task.Phase {
		case v1alpha1.TaskWaiting:
			if f := r.status.Fallback; f != nil {
				p.Avoid[dag.PoolOf(f.From)] = true
			} else if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || (keepMoves && task.PoolReason == v1alpha1.PoolReasonDrift) {
				p.Avoid[p.Pool.Other()] = true
			}
		case v1alpha1.TaskPending, v1alpha1.TaskRunning:
			p.Stage = plan.Started
			if task.StartedAt != nil {
				p.Elapsed = r.estimates().Startup(p.Pool) + r.Now.Sub(task.StartedAt.Time)
			}
		case v1alpha1.TaskSucceeded, v1alpha1.TaskOmitted:
			p.Stage, p.Elapsed = plan.Done, r.Now.Sub(r.endOf(task))
		default:
			p.Stage = plan.Dropped
		}
	}
	for i := len(r.tasks()); i < len(progress); i++ {
		if node := &r.graph.Nodes[i]; node.Kind == expand.Guess {
			progress[i] = progress[node.Owner]
		}
	}
	return progress
}
