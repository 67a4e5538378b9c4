package plan

import (
	"slices"
	"time"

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
	// Pool is where a Started or Done task is.
	Pool placement.Pool
	// Elapsed is how long a Started task has run, startup included, or how long ago a Done one ended.
	Elapsed time.Duration
	// Ran is true if the task has had a pod. Its fan-out item then counts against the fan-out's parallelism.
	Ran bool
	// Pending is true for a Started task whose pod has yet to run.
	Pending bool
	// Avoid marks the pools that a NotStarted task must not use, unless it has no other pool.
	Avoid [2]bool
}

// RemainingProblem returns the problem of finishing a run that began elapsed ago. The problem's time 0 is now. A task that has
// started is tied to its pool for the time that it has left. A task that is done takes no time, but its edges keep what is
// left of their delays.
func RemainingProblem(whole Problem, progress []TaskProgress, elapsed time.Duration) Problem {
	p := whole
	p.Tasks, p.Noise, p.GroupLimits = slices.Clone(whole.Tasks), slices.Clone(whole.Noise), whole.GroupLimits.forRemainingTasks(progress)
	for i, state := range progress {
		if p.Tasks[i] = remainingTask(p.Tasks[i], state); state.Stage == Started && p.Noise != nil {
			p.Noise[i].Expected, p.Noise[i].Ran = whole.Tasks[i].Time[state.Pool], int64(state.Elapsed)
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
			left := &p.Tasks[i].Time[state.Pool]
			*left = max(*left, int64(state.Elapsed.Truncate(time.Millisecond))-whole.Tasks[i].Time[state.Pool])
		}
	}
}

// problemSinceRunLastStarted returns the problem of a whole run, without the tasks that had ended before the run last started.
func problemSinceRunLastStarted(whole Problem, progress []TaskProgress, elapsed time.Duration) *Problem {
	whole.Tasks = slices.Clone(whole.Tasks)
	for i, state := range progress {
		if state.Stage == Done && state.Elapsed > elapsed {
			whole.Tasks[i] = remainingTask(whole.Tasks[i], state)
		}
	}
	return &whole
}

func remainingTask(task placement.Task, state TaskProgress) placement.Task {
	if state.Stage == NotStarted {
		for _, pool := range []placement.Pool{placement.A, placement.B} {
			if state.Avoid[pool] && task.Time[pool.Other()] != placement.Unavailable {
				task.Time[pool] = placement.Unavailable
			}
		}
		return task
	}
	tied := placement.Task{Time: [2]int64{placement.Unavailable, placement.Unavailable}, Started: state.Stage == Started, Width: task.Width}
	tied.Time[state.Pool] = 0
	if tied.Started {
		if state.Pending {
			state.Elapsed = 0
		}
		// A task that is overdue still holds its slot.
		tied.Time[state.Pool] = max(timeLeft(task.Time[state.Pool], state.Elapsed), int64(time.Millisecond))
	}
	return tied
}

// timeLeft returns total minus elapsed, or 0. It counts elapsed in whole milliseconds, because the solver is faster when
// its times share a large divisor.
func timeLeft(total int64, elapsed time.Duration) int64 {
	return max(total-int64(max(elapsed, 0).Truncate(time.Millisecond)), 0)
}
