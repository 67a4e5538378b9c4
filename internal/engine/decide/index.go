package decide

import (
	"cmp"
	"iter"

	"github.com/google/btree"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/spec/expand"
)

// taskIndex is what a Decider knows of one list of tasks, beside their statuses. It can all be worked out from an Input.
type taskIndex struct {
	basis   basis
	runWide runWide
	// graph is the one that the list is lined up with. It is nil until then, and if there is no Pipeline.
	graph *expand.Graph

	entries []taskEntry
	// revisit lists tasks for the next decision's focus.
	revisit []int
	// timers orders tasks by their wakeAt.
	timers taskSet
	// unlisted finds the tasks that graph does not list. It is nil until it is needed.
	unlisted map[string]int
	// strays name the tasks that have pods and no status.
	strays sets.Set[string]

	tally tally
	lines map[lineKey]*line
	// heads holds the first task of each line, by the line's key without its fan-out.
	heads     map[lineKey]*taskSet
	turns     heldTurns
	readers   map[int][]reader
	arrivals  map[int]arrival
	estimates *estimate.Estimates
	// nextGeneration is above that of every task. It is 0 until it is needed.
	nextGeneration int64
}

type taskEntry struct {
	inFocus, saved bool
	traits         traits
	detailBytes    int32
	// wakeAt is the task's next deadline in Unix nanoseconds, or 0.
	wakeAt int64
	// line is nil unless the task stands in one, with this rank.
	line *line
	rank int64
}

func newTaskIndex(b basis, tasks int) *taskIndex {
	return &taskIndex{
		basis: b, entries: make([]taskEntry, tasks), strays: sets.New[string](), lines: map[lineKey]*line{}, arrivals: map[int]arrival{},
		heads: map[lineKey]*taskSet{}, tally: tally{occupants: map[string][2]int{}},
	}
}

// taskSet orders tasks by a key, and then by their number. The zero value is empty.
type taskSet struct{ tree *btree.BTreeG[keyedTask] }

type keyedTask struct {
	key  int64
	task int
}

func (s *taskSet) add(key int64, task int) {
	if s.tree == nil {
		s.tree = btree.NewG(16, func(a, b keyedTask) bool { return cmp.Or(cmp.Compare(a.key, b.key), a.task-b.task) < 0 })
	}
	s.tree.ReplaceOrInsert(keyedTask{key, task})
}

func (s *taskSet) remove(key int64, task int) {
	if s.tree != nil {
		s.tree.Delete(keyedTask{key, task})
	}
}

func (s *taskSet) len() int {
	if s.tree == nil {
		return 0
	}
	return s.tree.Len()
}

// all yields the tasks in order.
func (s *taskSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		if s.tree != nil {
			s.tree.Ascend(func(t keyedTask) bool { return yield(t.task) })
		}
	}
}

// first returns up to so many tasks, in order.
func (s *taskSet) first(count int) (tasks []int) {
	for task := range s.all() {
		if len(tasks) >= count {
			break
		}
		tasks = append(tasks, task)
	}
	return tasks
}

func (s *taskSet) least() (keyedTask, bool) {
	if s.tree == nil {
		return keyedTask{}, false
	}
	return s.tree.Min()
}

func (s *taskSet) greatest() (keyedTask, bool) {
	if s.tree == nil {
		return keyedTask{}, false
	}
	return s.tree.Max()
}
