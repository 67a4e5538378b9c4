package dispatch

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

type edge struct {
	from, to int32
	delay    int64
}

func withEdges(w *Work, edges []edge) *Work {
	for _, e := range edges {
		w.Tasks[e.to].Parents++
	}
	w.Children = func(task int32, visit func(int32, int64)) {
		for _, e := range edges {
			if e.from == task {
				visit(e.to, e.delay)
			}
		}
	}
	return w
}

// randomWork has two options that share a count of tasks, and groups two deep. Edges stay within an innermost
// group or lead to a task in none, as those of fan-outs do.
func randomWork(seed uint64) (*Work, []edge) {
	r := rand.New(rand.NewPCG(seed, 1))
	w := &Work{
		Capacity: []int{1 + r.IntN(6), 2 + r.IntN(3), 2 + r.IntN(3), 1 + r.IntN(3)},
		Options:  []PlacementOption{{[]Resource{0}, []Resource{1}}, {[]Resource{0}, []Resource{2}}},
		Groups:   []ParallelismGroup{{}},
	}
	for range r.IntN(5) {
		outer := int32(len(w.Groups))
		w.Groups, w.Capacity = append(w.Groups, ParallelismGroup{Resource: 3}), append(w.Capacity, 1+r.IntN(2))
		for range r.IntN(4) {
			w.Groups = append(w.Groups, ParallelismGroup{Resource: Resource(len(w.Capacity) - 1), Outer: outer})
		}
	}
	var edges []edge
	for to := range int32(1 + r.IntN(30)) {
		task := Task{Duration: r.Int64N(6), Rank: r.Int64N(8), Option: r.Int32N(2), Group: r.Int32N(int32(len(w.Groups))), Width: 1 + r.Int32N(4)/3}
		for from, parent := range w.Tasks {
			if (task.Group == 0 || task.Group == parent.Group) && r.IntN(5) == 0 {
				edges = append(edges, edge{int32(from), to, r.Int64N(3)})
			}
		}
		w.Tasks = append(w.Tasks, task)
	}
	return withEdges(w, edges), edges
}

// slowPlayer follows the rule one moment at a time, and works all else out from the starts.
type slowPlayer struct {
	*Work
	edges []edge
	start []int64
	now   int64
}

func (p *slowPlayer) ended(task int32, delay int64) bool {
	return p.start[task] >= 0 && p.start[task]+p.Tasks[task].Duration+delay <= p.now
}

func (p *slowPlayer) ready(task int32) bool {
	return p.start[task] < 0 && !slices.ContainsFunc(p.edges, func(e edge) bool { return e.to == task && !p.ended(e.from, e.delay) })
}

func (p *slowPlayer) usage() (free []int, held map[int32]bool) {
	free, held = slices.Clone(p.Capacity), map[int32]bool{}
	begun, unended := map[int32]bool{}, map[int32]bool{}
	for i, t := range p.Tasks {
		for g := t.Group; g != 0 && t.Duration > 0; g = p.Groups[g].Outer {
			begun[g], unended[g] = begun[g] || p.start[i] >= 0, unended[g] || !p.ended(int32(i), 0)
		}
		if p.start[i] >= 0 && !p.ended(int32(i), 0) {
			free[0]--
			free[1+t.Option] -= int(t.Width)
		}
	}
	for g := range begun {
		if held[g] = begun[g] && unended[g]; held[g] {
			free[p.Groups[g].Resource]--
		}
	}
	return free, held
}

func (p *slowPlayer) startOne(byRank []int32) bool {
	free, held := p.usage()
	var keptForWider [2]bool
	for _, i := range byRank {
		t, mayEnter := p.Tasks[i], true
		for g := t.Group; g != 0; g = p.Groups[g].Outer {
			mayEnter = mayEnter && (held[g] || free[p.Groups[g].Resource] > 0)
		}
		switch {
		case !p.ready(i):
		case t.Duration == 0, mayEnter && free[0] > 0 && !keptForWider[t.Option] && free[1+t.Option] >= int(t.Width):
			p.start[i] = p.now
			return true
		case mayEnter:
			keptForWider[t.Option] = true
		}
	}
	return false
}

func TestPlayFollowsTheRule(t *testing.T) {
	for seed := range uint64(1500) {
		w, edges := randomWork(seed)
		slow, byRank := &slowPlayer{Work: w, edges: edges, start: slices.Repeat([]int64{-1}, len(w.Tasks))}, make([]int32, len(w.Tasks))
		for i := range byRank {
			byRank[i] = int32(i)
		}
		slices.SortStableFunc(byRank, func(a, b int32) int {
			return cmp.Or(cmp.Compare(min(w.Tasks[a].Duration, 1), min(w.Tasks[b].Duration, 1)), cmp.Compare(w.Tasks[a].Rank, w.Tasks[b].Rank))
		})
		for slices.Contains(slow.start, -1) {
			if !slow.startOne(byRank) {
				slow.now++
			}
		}
		got := make([]int64, len(w.Tasks))
		if _, err := Simulate(t.Context(), w, NewQueue(w), got); err != nil || !slices.Equal(got, slow.start) {
			t.Fatalf("seed %d: got %v, %v, want %v", seed, got, err, slow.start)
		}
	}
}

func TestStartedTasksAndBegunGroupsGoFirst(t *testing.T) {
	w := withEdges(&Work{
		Capacity: []int{2}, Options: []PlacementOption{{}}, Groups: []ParallelismGroup{{}, {}, {Begun: true}, {Begun: true}, {Begun: true}},
		Tasks: []Task{{Duration: 1, Group: 1}, {Duration: 5, Group: 2, Rank: 2}, {Duration: 5, Group: 3, Rank: 1}, {Duration: 9, Group: 4, Started: true}},
	}, nil)
	start := make([]int64, len(w.Tasks))
	if result, err := Simulate(t.Context(), w, NewQueue(w), start); err != nil || !slices.Equal(start, []int64{5, 0, 6, 0}) || result != (Result{11, true}) {
		t.Errorf("got %v, %+v, %v", start, result, err)
	}
}

func TestPlayFails(t *testing.T) {
	cycle := withEdges(&Work{Options: []PlacementOption{{}}, Tasks: make([]Task, 2)}, []edge{{0, 1, 0}, {1, 0, 0}})
	if _, err := Simulate(t.Context(), cycle, NewQueue(cycle), make([]int64, 2)); !errors.Is(err, ErrDeadlock) {
		t.Errorf("got %v", err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	large := withEdges(&Work{Options: []PlacementOption{{}}, Tasks: slices.Repeat([]Task{{Duration: 1}}, 1<<17)}, nil)
	if _, err := Simulate(ended, large, NewQueue(large), make([]int64, len(large.Tasks))); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// The controller drives a Queue by hand, since it may find that a task cannot start after all.
func TestASkippedTaskTakesNothingAndATakenUnitIsGone(t *testing.T) {
	w := &Work{
		Capacity: []int{3, 1}, Options: []PlacementOption{{PerTask: []Resource{0}}}, Groups: []ParallelismGroup{{}, {Resource: 1}, {Resource: 1}},
		Tasks: []Task{{Duration: 1, Width: 1, Group: 1}, {Duration: 1, Width: 1, Group: 2}, {Duration: 1, Width: 1, Group: 1}, {Duration: 1, Width: 1}},
	}
	q := NewQueue(w)
	for task := range int32(4) {
		q.Add(task, 0)
	}
	q.DropReadyTask(0)
	if task, _ := q.FirstStartableTask(0); task != 1 || q.FreeUnits(0) != 3 {
		t.Fatalf("task %d is first, with %d free", task, q.FreeUnits(0))
	}
	q.Start(1, 0)
	q.MarkOneUnitUsed(0)
	if task, _ := q.FirstStartableTask(0); task != 3 || !q.WaitsForParallelismPermit(2) || q.WaitsForParallelismPermit(3) || q.FreeUnits(0) != 1 {
		t.Errorf("task %d is first, with %d free", task, q.FreeUnits(0))
	}
}
