package placing

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// unexpandedItemPlacement holds the pools and ranks that the last plan gave to guessed tasks. Those are the tasks that a
// fan-out is expected to have before its list is known, and they are not in the status.
type unexpandedItemPlacement struct {
	// planInputs identifies the graph.
	planInputs string
	pools      []placement.Pool
	ranks      []int64
}

// ForecastStale reports whether the status has an expected finish from before the tasks last changed.
func (m *StateOutsideStatus) ForecastStale() bool { return m.forecastStale }

// RenewForecast works out the expected finish again after a change, and from time to time without one.
// unplaceable lists the ready tasks that no shared pool can ever take. A run with such a task has no expected finish.
func (p *Placer) RenewForecast(unplaceable []int) {
	run, memory := p.run, p.memory
	if run.Allocation != nil {
		p.forecastFromSharedSchedule(len(unplaceable) > 0)
		return
	}
	p.progressed = p.progressed || run.Tasks.StatusesWereReplaced() || run.Tasks.AnyChanged(func(before, after *v1alpha1.TaskStatus) bool {
		return before.Phase != after.Phase || before.Attempt != after.Attempt
	})
	if run.MayScanAllTasks() {
		memory.forecastStale, p.progressed = memory.forecastStale || run.SpecEdited() || p.progressed, false
	}
	if run.AwaitsPlan {
		return
	}
	running := run.Status.StartedAt != nil && !run.Suspended()
	switch {
	case memory.forecastStale && (run.SpecEdited() || !run.PostponeForecast):
		p.updateExpectedFinish()
	case !memory.forecastStale && running && run.MayScanAllTasks() && !memory.renewForecastAt.After(run.Now):
		finishAt, makespan := run.Status.ExpectedFinishAt, run.Status.ExpectedMakespan
		p.updateExpectedFinish()
		// A run that goes to plan is not worth a status write.
		if (run.Status.ExpectedMakespan.Parse() - makespan.Parse()).Abs() < time.Second {
			run.Status.ExpectedFinishAt, run.Status.ExpectedMakespan = finishAt, makespan
		}
	}
	if running {
		run.Tasks.RequestDecisionAt(memory.renewForecastAt)
	}
}

// updateExpectedFinish sets the expected finish by simulating the rest of the run.
func (p *Placer) updateExpectedFinish() {
	run := p.run
	left := time.Duration(p.ExpectedSchedule().Makespan)
	run.SetExpectedFinish(run.Now.Add(left), run.Elapsed()+left)
	p.memory.forecastStale, p.memory.renewForecastAt = false, nextForecastTime(run)
}

// ExpectedSchedule returns the schedule of the rest of the run, from now, as if the run had the shared pools to itself.
func (p *Placer) ExpectedSchedule() *placement.Schedule {
	if p.expected == nil {
		pools, ranks := p.intendedPoolsAndRanks()
		p.expected = new(plan.Forecast(p.run.ProblemIgnoringOtherRuns(p.remainingProblem(p.run.DurationEstimates().Problem(), false)), pools, ranks))
	}
	return p.expected
}

// nextForecastTime returns when to renew the forecast. The interval is longer in a run that has gone on for longer,
// where a few seconds matter less.
func nextForecastTime(run *decision.Draft) time.Time {
	return run.Now.Add(min(max(run.Elapsed()/10, 5*time.Second), 5*time.Minute))
}

// forecastFromSharedSchedule sets the expected finish from the joint plan of all Workflows. It replaces updateExpectedFinish on
// shared pools, since a simulation of this run alone ignores the wait for other Workflows.
func (p *Placer) forecastFromSharedSchedule(neverFinishes bool) {
	run, memory, booking := p.run, p.memory, p.currentSharedPoolSchedule()
	memory.forecastStale = false
	if !memory.renewForecastAt.After(run.Now) {
		memory.renewForecastAt = nextForecastTime(run)
	}
	if run.Status.StartedAt == nil || run.Suspended() {
		return
	}
	run.Tasks.RequestDecisionAt(memory.renewForecastAt)
	if neverFinishes {
		run.Status.ExpectedFinishAt, run.Status.ExpectedMakespan, run.Status.LikelyMakespan = nil, "", nil
		return
	}
	if booking == nil {
		return
	}
	finish := decision.Later(booking.At.Add(time.Duration(booking.Makespan)), run.Now)
	if run.LastStatus.StartedAt == nil {
		finish = run.Now.Add(time.Duration(booking.Makespan))
	}
	// The joint plan allows only for the boot of each pool's first node, so the run's own simulation may give a later
	// finish.
	if run.Nodes != nil && (p.expected != nil || run.MayScanAllTasks()) {
		finish = decision.Later(finish, run.Now.Add(time.Duration(p.ExpectedSchedule().Makespan)))
	}
	if shown := run.Status.ExpectedFinishAt; run.LastStatus.StartedAt != nil && shown != nil && run.TimesTooCloseToUpdate(finish, shown.Time, 50) {
		return
	}
	left := finish.Sub(run.Now)
	run.SetExpectedFinish(finish, run.Elapsed()+left)
	if ratios := memory.shared.likelyRatios; ratios[1] > 0 {
		likely := plan.MakespanRange{Low: time.Duration(ratios[0] * float64(left)), High: time.Duration(ratios[1] * float64(left))}
		run.Status.LikelyMakespan = likely.StatusWithElapsedAdded(run.Elapsed())
	}
}

// intendedPoolsAndRanks returns the pool that each of the graph's tasks is on or is meant for, and the order in which the tasks get
// slots, lowest first.
func (p *Placer) intendedPoolsAndRanks() (pools []placement.Pool, ranks []int64) {
	run, graph, listed := p.run, p.run.Graph, p.run.Tasks.CountInGraph()
	pools, ranks = make([]placement.Pool, len(graph.Tasks)), make([]int64, len(graph.Tasks))
	if guesses := &p.memory.guesses; guesses.planInputs == graph.PlanInputs {
		copy(pools[listed:], guesses.pools)
		copy(ranks[listed:], guesses.ranks)
	} else {
		// A restart loses the pools of the tasks that an unexpanded fan-out is expected to have. Until the next plan, each is
		// assumed to be on its faster pool.
		for i := listed; i < len(pools); i++ {
			if task := &graph.Tasks[i]; !task.CanRunOn(placement.A) || (task.CanRunOn(placement.B) && task.Time[placement.B] < task.Time[placement.A]) {
				pools[i] = placement.B
			}
		}
	}
	review, needsRanks := p.currentReview(), graph.ReadyTasksMayHaveToWait() || run.Allocation != nil
	if review != nil {
		copy(pools, review.outlook.Pools)
		copy(ranks, review.outlook.Start)
	}
	for i := range listed {
		if task := &run.Tasks.Statuses()[i]; review == nil || !reviewMayMoveTask(run, i, task) {
			pools[i] = dag.PoolOf(task.Pool)
		}
		if needsRanks {
			ranks[i] = p.Rank(i)
		}
	}
	return pools, ranks
}

func (p *Placer) rememberUnexpandedItemPlacement(solved *plan.Plan) {
	listed := p.run.Tasks.CountInGraph()
	guesses := unexpandedItemPlacement{planInputs: p.run.Graph.PlanInputs, pools: slices.Clone(solved.Pools[listed:]), ranks: slices.Clone(solved.Start[listed:])}
	for i := range guesses.ranks {
		guesses.ranks[i] += int64(p.run.Elapsed())
	}
	p.memory.guesses = guesses
}
