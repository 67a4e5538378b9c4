package plan

import (
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// TaskProgressStage is how far a task has come, as far as planning cares.
type TaskProgressStage int

// The stages of a task.
const (
	// NotStarted tasks have yet to start, so their pool can still be chosen.
	NotStarted TaskProgressStage = iota
	Started
	Done
	// Dropped tasks will not run: they failed, or follow one that did.
	Dropped
)

// TaskProgress says how far one task of a run has come.
type TaskProgress struct {
	Stage TaskProgressStage
	// Flavor is where a Started or Done task is.
	Flavor pools.FlavorID
	// Saved is the share of the task's work that the checkpoints of its earlier attempts hold.
	Saved float32
	// Elapsed is how long a Started task has run, startup included, or how long ago a Done one ended.
	Elapsed time.Duration
	// Ran is true if the task has had a pod. Its fan-out item then counts against the fan-out's parallelism.
	Ran bool
	// Pending is true for a Started task whose pod has yet to run, and AwaitsNode if that pod has no node either.
	Pending, AwaitsNode bool
	// Cached is true for a NotStarted task whose result is in the cache, so that it takes no time.
	Cached bool
	// Avoid has the flavors that a NotStarted task must not use, unless it has no other.
	Avoid pools.FlavorSet
}

// RemainingProblem returns the problem of finishing a run that began elapsed ago. The problem's time 0 is now. A task that has
// started is tied to its flavor for the time that it has left. A task that is done takes no time, but its edges keep what is
// left of their delays.
func RemainingProblem(whole Problem, progress []TaskProgress, elapsed time.Duration) Problem {
	p := whole.WithOwnTasks()
	p.Noise, p.GroupLimits = slices.Clone(whole.Noise), whole.GroupLimits.forRemainingTasks(progress)
	for i, state := range progress {
		if p.applyProgress(i, state); state.Stage == Started && p.Noise != nil {
			p.Noise[i].Expected, p.Noise[i].Ran = whole.timeOfAttempt(i, state), int64(state.Elapsed)
		}
	}
	if whole.Settings.HasAutoscaledPool() {
		p.ExtendOverdueTasks(&whole, progress)
	}
	p.Edges = make([]placement.Edge, 0, len(whole.Edges))
	for _, edge := range whole.Edges {
		from := progress[edge.From]
		if progress[edge.To].Stage != NotStarted {
			continue
		}
		if from.Stage == Done {
			edge.Delay = [2]int64{timeLeft(edge.Delay[placement.A], from.Elapsed), timeLeft(edge.Delay[placement.B], from.Elapsed)}
		}
		p.Edges = append(p.Edges, edge)
	}
	if p.Settings.TargetMakespan > 0 {
		// A target that has passed becomes one nanosecond, because 0 would mean no target.
		p.Settings.TargetMakespan = max(p.Settings.TargetMakespan-elapsed, 1)
	}
	if p.elapsed = elapsed; p.Settings.MaxSlowdown > 0 && elapsed > 0 {
		p.wholeRun = problemSinceRunLastStarted(whole, progress, elapsed)
	}
	return p
}

// ExtendOverdueTasks assumes that an overdue task needs as much more time as it is already overdue. Otherwise a slot or a
// node would be reserved for its children for as long as it overruns. p must have been made from whole and progress by
// RemainingProblem.
func (p *Problem) ExtendOverdueTasks(whole *Problem, progress []TaskProgress) {
	for i, state := range progress {
		if state.Stage == Started {
			p.extendStartedTask(i, state.Flavor, int64(state.Elapsed.Truncate(time.Millisecond))-whole.timeOfAttempt(i, state))
		}
	}
}

// ExtendTasksThatAwaitNodes adds the wait for a flavor's first node to each task that has begun to hold a slot of that flavor without
// a node. p must have been made from whole and progress by RemainingProblem.
func (p *Problem) ExtendTasksThatAwaitNodes(whole *Problem, progress []TaskProgress, nodeReadyAt *pools.PerFlavor[int64]) {
	for i, state := range progress {
		if state.Stage == Started && state.AwaitsNode {
			p.extendStartedTask(i, state.Flavor, nodeReadyAt[state.Flavor]+whole.timeOfAttempt(i, state))
		}
	}
}

func (p *Problem) extendStartedTask(task int, flavor pools.FlavorID, leastTime int64) {
	if leastTime > p.TimeOn(task, flavor) {
		p.Tie(task, flavor, leastTime)
	}
}

// problemSinceRunLastStarted returns the problem of a whole run, without the tasks that had ended before the run last started.
func problemSinceRunLastStarted(whole Problem, progress []TaskProgress, elapsed time.Duration) *Problem {
	whole = whole.WithOwnTasks()
	for i, state := range progress {
		if state.Stage == Done && state.Elapsed > elapsed {
			whole.applyProgress(i, state)
		}
	}
	return &whole
}

// applyProgress leaves of a task what is still to do. The problem must not be shared with another.
func (p *Problem) applyProgress(task int, state TaskProgress) {
	switch state.Stage {
	case NotStarted:
		if p.Avoid(task, state.Avoid); state.Cached {
			p.Tie(task, p.NearestUsableFlavor(task, state.Flavor), 0)
		} else if state.Saved > 0 {
			p.SetTimes(task, func(flavor pools.FlavorID) int64 {
				return p.timeOfAttempt(task, TaskProgress{Flavor: flavor, Saved: state.Saved})
			})
		}
	case Started:
		if state.Pending {
			state.Elapsed = 0
		}
		// A task that is overdue still holds its slot.
		p.Tie(task, state.Flavor, max(timeLeft(p.timeOfAttempt(task, state), state.Elapsed), int64(time.Millisecond)))
		p.Tasks[task].Started = true
	default:
		p.Tie(task, state.Flavor, 0)
	}
}

// timeOfAttempt returns how long an attempt takes, if it starts from the task's last checkpoint.
func (p *Problem) timeOfAttempt(task int, state TaskProgress) int64 {
	whole := p.TimeOn(task, state.Flavor)
	work := max(whole-int64(p.Settings.Startup[state.Flavor.Pool()]), 0)
	return whole - int64(time.Duration(float64(work)*float64(state.Saved)).Truncate(time.Millisecond))
}

// timeLeft returns total minus elapsed, or 0. It counts elapsed in whole milliseconds, because the solver is faster when
// its times share a large divisor.
func timeLeft(total int64, elapsed time.Duration) int64 {
	return max(total-int64(max(elapsed, 0).Truncate(time.Millisecond)), 0)
}
