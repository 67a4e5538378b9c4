package placing

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// unexpandedItemPlacement holds the pools and ranks that the last plan gave to guessed tasks. Those are the tasks that a
// fan-out is expected to have before its list is known, and they are not in the status.
type unexpandedItemPlacement struct {
	// planInputs identifies the graph.
	planInputs string
	flavors    []pools.FlavorID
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
func (p *Placer) ExpectedSchedule() *plan.ScheduleWithFlavors {
	if p.expected == nil {
		flavors, ranks := p.intendedFlavorsAndRanks()
		remaining := p.run.ProblemIgnoringOtherRuns(p.remainingProblem(p.run.DurationEstimates().Problem(), false))
		p.expected = &plan.ScheduleWithFlavors{Schedule: plan.Forecast(remaining, flavors, ranks), Flavors: flavors}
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

// intendedFlavorsAndRanks returns the flavor that each of the graph's tasks is on or is meant for, and the order in which the tasks get
// slots, lowest first.
func (p *Placer) intendedFlavorsAndRanks() (flavors []pools.FlavorID, ranks []int64) {
	run, graph, listed := p.run, p.run.Graph, p.run.Tasks.CountInGraph()
	flavors, ranks = make([]pools.FlavorID, len(graph.Tasks)), make([]int64, len(graph.Tasks))
	if guesses := &p.memory.guesses; guesses.planInputs == graph.PlanInputs {
		copy(flavors[listed:], guesses.flavors)
		copy(ranks[listed:], guesses.ranks)
	} else {
		// A restart loses the pools of the tasks that an unexpanded fan-out is expected to have. Until the next plan, each is
		// assumed to be on its fastest flavor.
		for i := listed; i < len(flavors); i++ {
			flavors[i] = slices.MinFunc(slices.Collect(graph.Tasks[i].Flavors()), func(a, b dag.TaskFlavor) int { return cmp.Compare(a.Time, b.Time) }).ID
		}
	}
	review, needsRanks := p.currentReview(), graph.ReadyTasksMayHaveToWait() || run.Allocation != nil
	if review != nil {
		copy(flavors, review.outlook.Flavors)
		copy(ranks, review.outlook.Start)
	}
	for i := range listed {
		if task := &run.Tasks.Statuses()[i]; review == nil || !reviewMayMoveTask(run, i, task) {
			flavors[i] = run.FlavorOf(task).ID
		}
		if needsRanks {
			ranks[i] = p.Rank(i)
		}
	}
	return flavors, ranks
}

func (p *Placer) rememberUnexpandedItemPlacement(solved *plan.Plan) {
	listed := p.run.Tasks.CountInGraph()
	guesses := unexpandedItemPlacement{planInputs: p.run.Graph.PlanInputs, flavors: slices.Clone(solved.Flavors[listed:]), ranks: slices.Clone(solved.Start[listed:])}
	for i := range guesses.ranks {
		guesses.ranks[i] += int64(p.run.Elapsed())
	}
	p.memory.guesses = guesses
}
