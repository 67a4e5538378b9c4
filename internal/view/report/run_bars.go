package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// taskBars returns a bar for each task in the Workflow's status. The run's graph, if it has one, supplies the planned durations and
// the fan-outs.
func (r Run) taskBars() []displayedTask {
	bars := make([]displayedTask, len(r.Status.Tasks))
	for i := range bars {
		bars[i] = r.taskBar(i)
	}
	return bars
}

// phaseFailedAsAllowed is shown in place of Failed for a task after which the run goes on.
const phaseFailedAsAllowed = "Failed (allowed)"

// withLabels adds to a bar what is too slow to work out for every task of a large run: its item, and its marks.
func (r Run) withLabels(b displayedTask) displayedTask {
	cached, node := 0, b.graphIndex
	for _, part := range b.Parts {
		if node = part.graphIndex; part.cached {
			cached++
		}
	}
	switch {
	case b.cached:
		b.Marks = append(b.Marks, "cached")
	case cached > 0:
		b.Marks = append(b.Marks, fmt.Sprintf("%d cached", cached))
	}
	if locks := r.locksOf(node); len(locks) > 0 && len(b.Parts) > 0 {
		b.Marks = append(b.Marks, "locks")
	} else if len(locks) > 0 {
		b.Marks = append(b.Marks, "lock "+strings.Join(locks, ", "))
	}
	return r.withItemInName(b)
}

func (r Run) taskBar(statusIndex int) displayedTask {
	task, g := &r.Status.Tasks[statusIndex], r.graph
	start := task.PlannedStart.Parse()
	b := displayedTask{
		Task: statusIndex, Name: sanitizeForDisplay(task.Name), exactName: task.Name, graphIndex: -1, Pool: dag.PoolOf(task.Pool), Flavor: task.Flavor, noPod: task.Pool == "" || task.Cached,
		Phase: cmp.Or(sanitizeForDisplay(task.Phase), "Waiting"), Planned: timeSpan{start, start}, cached: task.Cached, earlier: r.earlierAttemptsOf(task),
	}
	if r.isFailureAllowed(task) {
		b.Phase = phaseFailedAsAllowed
	}
	if g != nil {
		j, listed := g.Index(task.Name)
		if b.hidden = !listed && task.Kept; listed {
			if !task.Cached {
				b.Planned.Finish += cmp.Or(task.PlannedDuration.Parse(), time.Duration(max(g.Tasks[j].Time[b.Pool], 0)))
			}
			b.graphIndex, b.fanOut, b.noPod = j, g.Nodes[j].OutermostFanOut(), b.noPod || g.Nodes[j].Kind != expand.Pod
		}
	}
	if began := r.Status.StartedAt; task.StartedAt != nil && began != nil && !task.Kept {
		b.Actual = &timeSpan{task.StartedAt.Sub(began.Time), r.Now.Sub(began.Time)}
		if task.FinishedAt != nil {
			b.Actual.Finish = task.FinishedAt.Sub(began.Time)
		}
		// The task's result is kept from an earlier run, so it is not drawn on this run's time axis.
		if b.Actual.Finish < 0 {
			b.Planned, b.Actual, b.Phase = timeSpan{}, nil, b.Phase+" before"
		}
	}
	if crossed := r.transferTotalsOfTask(task); crossed.during != nil && crossed.during.Finish > 0 {
		b.Crossed, b.crossedBytes = crossed.during, crossed.bytes
	}
	return b
}

// barsInGraphOrder returns a chart bar for each graph node, and the critical path, which is the chain of tasks that ends last.
func (r Run) barsInGraphOrder() (bars []displayedTask, criticalPath []int) {
	g := r.graph
	bars = make([]displayedTask, len(g.Nodes))
	for j := range bars {
		bars[j] = displayedTask{Task: -1, graphIndex: j, noPod: true, hidden: j >= len(g.TaskNodesListedInStatus()), Phase: "Waiting", exactName: g.Tasks[j].Name, fanOut: g.Nodes[j].OutermostFanOut()}
	}
	for i := range r.Status.Tasks {
		if b := r.taskBar(i); b.graphIndex >= 0 {
			bars[b.graphIndex] = b
		}
	}
	// ends has each task's actual or expected end time. lastParent has each task's parent that ends last.
	ends, lastParent, last := make([]time.Duration, len(bars)), make([]int, len(bars)), -1
	for _, j := range g.TopologicalOrder() {
		b := &bars[j]
		lastParent[j] = -1
		for _, edge := range g.Tasks[j].Inputs {
			if lastParent[j] < 0 || ends[edge.From] > ends[j] {
				lastParent[j], ends[j] = edge.From, ends[edge.From]
			}
		}
		if b.Task < 0 {
			b.Name = sanitizeForDisplay(b.exactName)
		} else if !b.noPod {
			b.Waited, ends[j] = r.waitBeforeFirstAttempt(b, ends[j]), expectedEnd(b, ends[j])
		}
		if last < 0 || ends[j] > ends[last] {
			last = j
		}
	}
	for j := last; j >= 0; j = lastParent[j] {
		bars[j].Critical, criticalPath = true, append(criticalPath, j)
	}
	slices.Reverse(criticalPath)
	return bars, criticalPath
}

func expectedEnd(b *displayedTask, readyAt time.Duration) time.Duration {
	switch {
	case b.Actual != nil:
		return b.Actual.Finish
	case b.Phase == string(v1alpha1.TaskWaiting) || b.Phase == string(v1alpha1.TaskPending):
		return max(readyAt+b.Planned.Finish-b.Planned.Start, b.Planned.Finish)
	}
	return readyAt
}

// waitBeforeFirstAttempt returns the interval in which a task was ready but its first attempt had not started. It returns nil after a retry,
// because the status then no longer has the first attempt's start.
func (r Run) waitBeforeFirstAttempt(b *displayedTask, readyAt time.Duration) *timeSpan {
	task, until := &r.Status.Tasks[b.Task], time.Duration(0)
	switch unstarted := task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskPending; {
	case task.Attempt > 1:
	case b.Actual != nil:
		until = b.Actual.Start
	case unstarted && r.graph.Nodes[b.graphIndex].Gate == expand.Open:
		until = r.Elapsed()
	}
	if until <= readyAt {
		return nil
	}
	return &timeSpan{readyAt, until}
}
