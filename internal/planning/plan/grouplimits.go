package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// ParallelismLimits says which tasks count against the parallelism of a fan-out or a graph. The zero value has none.
type ParallelismLimits struct {
	// Limits has the parallelism of each limited fan-out or graph. Items has their items, each of which uses one unit of that
	// parallelism while it runs. An item's Resource is an index into Limits.
	Limits []int
	Items  []dispatch.ParallelismGroup
	// ItemOf has each task's innermost item, or 0.
	ItemOf []int32
	// Edges are the graph's ItemOrderEdges.
	Edges []placement.Edge
}

// parallelismLimitsOf returns a graph's ParallelismLimits. It leaves out each limit that is at least the number of its items.
func parallelismLimitsOf(g *expand.Graph) (t ParallelismLimits) {
	if !g.HasGroupLimits {
		return t
	}
	items, count := map[*expand.Item]int32{}, map[*expand.FanOut]int{}
	for i := range g.Nodes {
		for item := range g.Nodes[i].Item.EnclosingItemsWithParallelism() {
			if _, seen := items[item]; !seen {
				items[item], count[item.FanOut] = 0, count[item.FanOut]+1
			}
		}
	}
	limits := map[*expand.FanOut]dispatch.Resource{}
	var number func(item *expand.Item) int32
	number = func(item *expand.Item) int32 {
		for item := range item.EnclosingItemsWithParallelism() {
			if count[item.FanOut] <= item.FanOut.Parallelism {
				continue
			}
			if items[item] == 0 {
				outer := number(item.Outer)
				if _, known := limits[item.FanOut]; !known {
					limits[item.FanOut], t.Limits = dispatch.Resource(len(t.Limits)), append(t.Limits, item.FanOut.Parallelism)
				}
				items[item], t.Items = int32(len(t.Items)), append(t.Items, dispatch.ParallelismGroup{Resource: limits[item.FanOut], Outer: outer})
			}
			return items[item]
		}
		return 0
	}
	t.Items, t.ItemOf, t.Edges = []dispatch.ParallelismGroup{{}}, make([]int32, len(g.Nodes)), g.ItemOrderEdges
	for i := range g.Nodes {
		t.ItemOf[i] = number(g.Nodes[i].Item)
	}
	if len(t.Limits) == 0 {
		return ParallelismLimits{}
	}
	return t
}

// forRemainingTasks returns the limits for the rest of a run. It marks the items that have begun, and drops the edges to tasks
// that no longer wait.
func (t ParallelismLimits) forRemainingTasks(progress []TaskProgress) ParallelismLimits {
	t.Items = slices.Clone(t.Items)
	for task, item := range t.ItemOf {
		for ; item != 0 && (progress[task].Stage == Started || progress[task].Ran); item = t.Items[item].Outer {
			t.Items[item].Begun = true
		}
	}
	t.Edges = slices.DeleteFunc(slices.Clone(t.Edges), func(e placement.Edge) bool { return progress[e.To].Stage != NotStarted })
	return t
}

// AddTo adds the limits on parallelism to the dispatcher's input w. Each limit becomes a resource, and each item becomes a
// group of tasks that together hold one unit of it. An item's index plus offset is the index of its group in w.
func (t *ParallelismLimits) AddTo(w *dispatch.Work) (offset int32) {
	if len(t.Items) == 0 {
		return 0
	}
	if len(w.Groups) == 0 {
		w.Groups = []dispatch.ParallelismGroup{{}}
	}
	offset = int32(len(w.Groups) - 1)
	for _, item := range t.Items[1:] {
		if item.Resource += dispatch.Resource(len(w.Capacity)); item.Outer != 0 {
			item.Outer += offset
		}
		w.Groups = append(w.Groups, item)
	}
	w.Capacity = append(w.Capacity, t.Limits...)
	return offset
}

// ParallelismGroupOf returns the index of the dispatcher's group for a task's fan-out item, or 0 if no limit covers the task. offset is
// what AddTo has returned.
func (t *ParallelismLimits) ParallelismGroupOf(task int, offset int32) int32 {
	if t.ItemOf == nil || t.ItemOf[task] == 0 {
		return 0
	}
	return t.ItemOf[task] + offset
}

// parallelismLowerBound returns a lower bound on the makespan that follows from the limits on parallelism.
func (s *placementSimulator) parallelismLowerBound() (bound int64) {
	least, before, after := s.minDurationsAndPaths()
	whole, byLimit := workUnderParallelismLimit{before: math.MaxInt64, after: math.MaxInt64}, make([]workUnderParallelismLimit, len(s.GroupLimits.Limits))
	for i := range byLimit {
		byLimit[i] = whole
	}
	for task, time := range least {
		whole.add(time, before[task], after[task])
	}
	for item, span := range s.minTimesOfFanOutItems(least, before, after) {
		if item > 0 {
			byLimit[s.GroupLimits.Items[item].Resource].add(span.length, span.before, span.after)
		}
	}
	for i, work := range byLimit {
		bound = max(bound, work.makespanLowerBound(s.GroupLimits.Limits[i]))
	}
	return max(bound, whole.makespanLowerBound(s.Settings.Parallelism))
}

// minDurationsAndPaths returns each task's duration on its faster pool. With those durations, it also returns the length of the
// longest path before each task's start and after its end.
func (s *placementSimulator) minDurationsAndPaths() (durations, pathBefore, pathAfter []int64) {
	durations, pathBefore, pathAfter = make([]int64, len(s.Tasks)), make([]int64, len(s.Tasks)), make([]int64, len(s.Tasks))
	for _, task := range s.topologicalOrder() {
		times := s.Tasks[task].Time
		if durations[task] = min(times[0], times[1]); durations[task] == placement.Unavailable {
			durations[task] = max(times[0], times[1])
		}
		for _, e := range s.edgesFrom(task) {
			pathBefore[e.To] = max(pathBefore[e.To], pathBefore[task]+durations[task])
		}
	}
	for _, task := range slices.Backward(s.topologicalOrder()) {
		for _, e := range s.edgesFrom(task) {
			pathAfter[task] = max(pathAfter[task], durations[e.To]+pathAfter[e.To])
		}
	}
	return durations, pathBefore, pathAfter
}

// fanOutItemMinTimes is the least time for which a fan-out's item counts against the parallelism, and the least times that the run
// needs before and after that.
type fanOutItemMinTimes struct{ length, before, after int64 }

func (s *placementSimulator) minTimesOfFanOutItems(least, before, after []int64) []fanOutItemMinTimes {
	spans := slices.Repeat([]fanOutItemMinTimes{{0, math.MaxInt64, math.MaxInt64}}, len(s.GroupLimits.Items))
	// pathIn is the longest path to a task's start that stays in its innermost item.
	pathIn := make([]int64, len(s.GroupLimits.ItemOf))
	for _, task := range s.topologicalOrder()[:len(pathIn)] {
		for item := s.GroupLimits.ItemOf[task]; item != 0 && least[task] > 0; item = s.GroupLimits.Items[item].Outer {
			spans[item] = fanOutItemMinTimes{max(spans[item].length, pathIn[task]+least[task]), min(spans[item].before, before[task]), min(spans[item].after, after[task])}
		}
		for _, e := range s.edgesFrom(task) {
			if s.GroupLimits.ItemOf[e.To] == s.GroupLimits.ItemOf[task] {
				pathIn[e.To] = max(pathIn[e.To], pathIn[task]+least[task])
			}
		}
	}
	return spans
}

// workUnderParallelismLimit holds the durations of the tasks or the items that share one limit on parallelism.
type workUnderParallelismLimit struct {
	lengths       []int64
	before, after int64
}

func (q *workUnderParallelismLimit) add(length, before, after int64) {
	if length > 0 {
		q.lengths, q.before, q.after = append(q.lengths, length), min(q.before, before), min(q.after, after)
	}
}

// makespanLowerBound returns the greater of two lower bounds. The first divides all the work evenly among limit parallel
// lanes. The second follows from the fact that, of the n longest durations, at least ceil(n / limit) must run one after
// another.
func (q *workUnderParallelismLimit) makespanLowerBound(limit int) int64 {
	if limit == 0 || len(q.lengths) == 0 {
		return 0
	}
	slices.SortFunc(q.lengths, func(a, b int64) int { return cmp.Compare(b, a) })
	sums, unit, longest := make([]int64, len(q.lengths)+1), int64(0), int64(0)
	for i, length := range q.lengths {
		sums[i+1] = sums[i] + length
		longest = max(longest, sums[i+1]-sums[i-i/limit])
		for length > 0 {
			unit, length = length, unit%length
		}
	}
	// The total work of any one lane is a multiple of the durations' greatest common divisor, so the even share is
	// rounded up to such a multiple.
	even := (sums[len(q.lengths)]/unit + int64(limit) - 1) / int64(limit) * unit
	return q.before + max(longest, even) + q.after
}
