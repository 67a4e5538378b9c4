package cost

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// startTimeWindows has the range of times in which each task can start on each pool. It covers every placement that meets the
// deadline and starts its tasks as soon as it can.
type startTimeWindows struct {
	g          *model.Graph // a copy in which no task may use a pool where it would miss the deadline
	head, tail [][2]int64
	latest     [][2]int64 // each task's latest start on each pool
}

// maxClosingRounds limits the rounds of ruling out pools on which a task would miss the deadline. Each round can rule out
// more, so there could otherwise be one round for each task.
const maxClosingRounds = 12

func newStartTimeWindows(ctx context.Context, g *model.Graph, deadline int64) *startTimeWindows {
	n := g.Len()
	g = g.WithTaskDurations(slices.Clone(g.Time))
	w := &startTimeWindows{g: g, head: make([][2]int64, n), tail: make([][2]int64, n), latest: make([][2]int64, n)}
	for round := 0; ; round++ {
		g.FillPathFromStartBounds(w.head)
		g.FillPathToEndBounds(w.tail)
		if round == maxClosingRounds || ctx.Err() != nil || !w.excludeTooSlowPools(deadline) {
			break
		}
	}
	for v := range n {
		var slowest [2]int64
		for _, a := range g.Parents(v) {
			arrival := w.latestResultArrivalTimes(a.Task, a.Delay)
			slowest = [2]int64{max(slowest[0], arrival[0]), max(slowest[1], arrival[1])}
		}
		for p := range model.Pool(2) {
			w.latest[v][p] = max(w.earliestStart(v, p), min(slowest[p], deadline-w.tail[v][p]))
		}
	}
	return w
}

func (w *startTimeWindows) excludeTooSlowPools(deadline int64) (closed bool) {
	for v := range w.g.Len() {
		for p, length := range w.g.LowerBoundOnPathViaTask(v, w.head, w.tail) {
			if length > deadline && w.g.Time[v][p] != model.Never {
				w.g.Time[v][p], closed = model.Never, true
			}
		}
	}
	return closed
}

func (w *startTimeWindows) canRunOn(v int32, p model.Pool) bool { return w.g.Time[v][p] != model.Never }

func (w *startTimeWindows) earliestStart(v int32, p model.Pool) int64 {
	return w.head[v][p] - w.g.Time[v][p]
}

// latestResultArrivalTimes returns the latest that the output of u can reach each pool.
func (w *startTimeWindows) latestResultArrivalTimes(u int32, delay [2]int64) (arrival [2]int64) {
	for p := range model.Pool(2) {
		if w.canRunOn(u, p) {
			finish := w.latest[u][p] + w.g.Time[u][p]
			arrival[p], arrival[p^1] = max(arrival[p], finish), max(arrival[p^1], finish+delay[p])
		}
	}
	return arrival
}
