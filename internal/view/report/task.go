package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Task has the details of one task, or a summary of all tasks in a fan-out or a graph.
type Task struct {
	Name string
	// Status is nil for a fan-out or a graph.
	Status *v1alpha1.TaskStatus
	// Planned and Ran describe when the task was planned to run and when it ran. Each is empty if it is not known.
	Planned, Ran string
	// Wait says what the task waits for, if it has not started.
	Wait string
	// FailureAllowed is true if the task has failed, and the run goes on as if it had not.
	FailureAllowed bool
	// Items are the values of the fan-out items that the task is in, and Groups are the names of the fan-outs, items and graphs around
	// it. Both have the outermost first.
	Items, Groups []string
	// Locks names the locks that the task takes, with those of its graphs.
	Locks []string
	Tally
	// Outputs are pairs of name and value. Files is a table, with its heading.
	Outputs [][2]string
	Files   [][]string
}

// Tally has the number of tasks in each phase and on each pool.
type Tally struct {
	// Phases has an entry for each phase that some task is in, in the order of phaseDisplayOrder.
	Phases   []PhaseCount
	OnA, OnB int
	// AllowedFailures counts the failed tasks after which the run goes on.
	AllowedFailures int
}

// PhaseCount is the number of tasks in a phase.
type PhaseCount struct {
	Phase v1alpha1.TaskPhase
	Tasks int
}

// TaskMatcher returns a function that matches the task with this name, or else the tasks inside the fan-out, item or graph
// with this name. Comparing prefixes is not enough, because an item's name may contain a dot.
func (r Run) TaskMatcher(name string) func(task string) bool {
	if slices.ContainsFunc(r.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == name && task.Attempt > 0 }) || r.Status.Origin == nil {
		return func(task string) bool { return task == name }
	}
	// Expanding a large run takes seconds, so it is done only if a dot in some name makes the prefix ambiguous.
	if strings.Contains(name, ".") || dag.AnyTask(&r.Spec, func(t v1alpha1.Task) bool { return strings.HasPrefix(t.Name, name+".") }) {
		r = r.WithExpandedGraph()
	}
	return func(task string) bool {
		if task == name || !strings.HasPrefix(task, name+".") || r.graph == nil {
			return task == name || strings.HasPrefix(task, name+".")
		}
		inside, known := r.graph.IsNestedIn(task, name)
		return inside || !known
	}
}

// Tally counts the run's tasks by phase and by pool.
func (r Run) Tally() Tally { return r.countTasks(func(string) bool { return true }) }

func (r Run) countTasks(selected func(task string) bool) (t Tally) {
	counts := map[v1alpha1.TaskPhase]int{}
	for i := range r.Status.Tasks {
		task := &r.Status.Tasks[i]
		if !selected(task.Name) || task.Kept {
			continue
		}
		if r.isFailureAllowed(task) {
			t.AllowedFailures++
		}
		if counts[task.Phase]++; task.Pool == v1alpha1.PoolB {
			t.OnB++
		} else if task.Pool == v1alpha1.PoolA {
			t.OnA++
		}
	}
	for phase, tasks := range counts {
		t.Phases = append(t.Phases, PhaseCount{phase, tasks})
	}
	slices.SortFunc(t.Phases, func(a, b PhaseCount) int {
		return cmp.Or(phaseDisplayOrder[string(a.Phase)]-phaseDisplayOrder[string(b.Phase)], cmp.Compare(a.Phase, b.Phase))
	})
	return t
}

// Task returns the details of the task, fan-out or graph with this name, or nil if the run has none.
func (r Run) Task(name string) *Task {
	var t *Task
	var outputs map[string]string
	if i := slices.IndexFunc(r.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == name }); i >= 0 {
		if t = r.describeSingleTask(i); t.Status.Phase == v1alpha1.TaskSucceeded {
			outputs = outputsOf(*t.Status, r.graph)
		}
	} else if t = r.summarizeTaskGroup(name); t == nil {
		return nil
	}
	if len(outputs) == 0 {
		outputs = r.outputsOfGroup(name)
	}
	for _, output := range slices.Sorted(maps.Keys(outputs)) {
		t.Outputs = append(t.Outputs, [2]string{output, outputs[output]})
	}
	for _, item := range r.graph.ItemsOf(name) {
		t.Items = append(t.Items, itemText(item))
	}
	t.Groups = r.graph.GroupsAround(name)
	return t
}

func (r Run) describeSingleTask(i int) *Task {
	b, task := r.taskBar(i), &r.Status.Tasks[i]
	t := &Task{Name: task.Name, Status: task, Wait: r.ExplainWait(task), FailureAllowed: r.isFailureAllowed(task), Locks: r.locksOf(b.graphIndex), Files: r.fileTable([]displayedTask{{Task: i}})}
	if !b.noPod && b.Planned != (timeSpan{}) {
		t.Planned = b.Planned.String()
	}
	if b.Actual != nil {
		t.Ran = b.Actual.String()
	}
	return t
}

// outputsOfGroup returns the outputs of a fan-out or a graph that has succeeded, as text.
func (r Run) outputsOfGroup(name string) map[string]string {
	outputs := map[string]string{}
	for output, encoded := range r.graph.OutputsOf(name) {
		outputs[output] = dag.OutputTextOf(v1alpha1.Value{Raw: encoded}, v1alpha1.OutputText)
	}
	return outputs
}

// locksOf names the locks of a graph node and of the graph calls around it. node is -1 for a task that is not in the graph.
func (r Run) locksOf(node int) (names []string) {
	if node < 0 {
		return nil
	}
	locks := slices.Clone(r.graph.Tasks[node].Spec.Locks)
	for scope := r.graph.Nodes[node].LockScope; scope != nil; scope = scope.Outer {
		locks = append(locks, scope.Locks...)
	}
	for _, lock := range locks {
		names = append(names, sanitizeForDisplay(lock.Name))
	}
	return names
}

func (r Run) summarizeTaskGroup(name string) *Task {
	var all displayedTask
	selected := r.TaskMatcher(name)
	for i := range r.Status.Tasks {
		if task := &r.Status.Tasks[i]; task.Files != nil && selected(task.Name) {
			all.Parts = append(all.Parts, displayedTask{Task: i})
		}
	}
	t := &Task{Name: name, Tally: r.countTasks(selected)}
	if len(all.Parts) > 0 {
		all.Task = all.Parts[0].Task
		t.Files = r.fileTable([]displayedTask{all})
	}
	if len(t.Phases) == 0 {
		return nil
	}
	return t
}

func (s timeSpan) String() string {
	return fmt.Sprintf("%s, from %s to %s", formatRoundedDuration(s.Finish-s.Start), formatRoundedDuration(max(s.Start, 0)), formatRoundedDuration(s.Finish))
}
