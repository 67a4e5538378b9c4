package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Task has the details of one task, or a summary of all tasks in a fan-out or a graph.
type Task struct {
	Name string
	// Status is nil for a fan-out or a graph.
	Status *v1alpha1.TaskStatus
	// Planned and Ran describe when the task was planned to run and when it ran. Each is empty if it is not known.
	Planned, Ran string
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
	i := slices.IndexFunc(r.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == name })
	if i < 0 {
		return r.summarizeTaskGroup(name)
	}
	b := r.taskBar(i)
	t := &Task{Name: name, Status: &r.Status.Tasks[i], Files: r.fileTable([]displayedTask{{Task: i}})}
	if !b.noPod && b.Planned != (timeSpan{}) {
		t.Planned = b.Planned.String()
	}
	if b.Actual != nil {
		t.Ran = b.Actual.String()
	}
	if t.Status.Phase == v1alpha1.TaskSucceeded {
		values := outputsOf(*t.Status, r.graph)
		for _, output := range slices.Sorted(maps.Keys(values)) {
			t.Outputs = append(t.Outputs, [2]string{output, values[output]})
		}
	}
	return t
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

var poolReasons = map[v1alpha1.PoolReason]string{
	v1alpha1.PoolReasonTrial:        "It is here in order to be measured, since its time on this pool was not known.",
	v1alpha1.PoolReasonTrialGivenUp: "It was to be measured on the other pool, but failed, took too long or found no room there.",
	v1alpha1.PoolReasonDrift:        "It was moved here because the run did not go to plan.",
	v1alpha1.PoolReasonSharing:      "It was placed by the free slots of the shared pools. With room, it would take the other pool.",
}

// ExplainPoolChoice explains why a task is on its pool, or returns "" if there is no explanation. The run must come from
// WithExpandedGraph. history is the run's history, or nil.
func (r Run) ExplainPoolChoice(task *v1alpha1.TaskStatus, history *v1alpha1.DurationHistorySpec) string {
	if r.graph == nil || task.Pool == "" || task.Cached {
		return ""
	}
	node, listed := r.graph.Index(task.Name)
	here, fallback := dag.PoolOf(task.Pool), ptr.Deref(r.Status.Fallback, v1alpha1.Fallback{})
	switch {
	case !listed || r.graph.Nodes[node].Kind != expand.Pod:
		return ""
	case task.Flavor != "":
		return r.explainFlavorChoice(task)
	case !r.graph.Tasks[node].CanRunOn(here.Other()):
		return fmt.Sprintf("It has no duration for pool %s, so it can run only here.", here.Other())
	case poolReasons[task.PoolReason] != "":
		return poolReasons[task.PoolReason]
	case fallback.From == dag.PoolName(here.Other()) && (task.StartedAt == nil || task.StartedAt.After(fallback.At.Time)):
		return fmt.Sprintf("The run gave up pool %s, where %s waited too long.", here.Other(), sanitizeForDisplay(fallback.Task))
	}
	statuses := r.statusesInGraphOrder()
	return r.describeMoveToOtherPool(estimate.New(r.Status.History, history).EstimatesFor(r.graph, statuses), statuses, node)
}

// statusesInGraphOrder returns the task statuses in the order of the graph. It copies them only if the controller has not
// caught up with an edit yet.
func (r Run) statusesInGraphOrder() []v1alpha1.TaskStatus {
	count := len(r.graph.TaskNodesListedInStatus())
	statuses := r.Status.Tasks[:min(count, len(r.Status.Tasks))]
	if slices.EqualFunc(statuses, r.graph.Tasks[:count], func(status v1alpha1.TaskStatus, task dag.Task) bool { return status.Name == task.Name }) {
		return statuses
	}
	statuses = make([]v1alpha1.TaskStatus, count)
	for _, task := range r.Status.Tasks {
		if j, listed := r.graph.Index(task.Name); listed {
			statuses[j] = task
		}
	}
	return statuses
}

// describeMoveToOtherPool says how a task's duration and the run's finish time would change if only that task moved to the other pool.
func (r Run) describeMoveToOtherPool(estimates *estimate.Estimates, statuses []v1alpha1.TaskStatus, node int) string {
	here, on := dag.PoolOf(statuses[node].Pool), estimates.ForTask(node).On
	there := here.Other()
	if on[there].IsGuess() {
		return fmt.Sprintf("It has not been measured on pool %s yet.", there)
	}
	if len(r.Status.Nodes) > 0 || (r.Status.Plan != nil && r.Status.Plan.Flavors != nil) {
		return fmt.Sprintf("On pool %s it would take %s in place of %s. The plan also counts the time that nodes take to come, and their bill.",
			there, formatDuration(on[there].Duration), formatDuration(on[here].Duration))
	}
	problem := estimates.Problem()
	flavors := make([]pools.FlavorID, len(problem.Tasks))
	for j := range flavors {
		if j < len(statuses) {
			flavors[j] = pools.DefaultFlavor(dag.PoolOf(statuses[j].Pool))
		}
		flavors[j] = problem.NearestUsableFlavor(j, flavors[j])
	}
	times := fmt.Sprintf("On pool %s it would take %s in place of %s", there, formatDuration(on[there].Duration), formatDuration(on[here].Duration))
	graph, err := placement.NewGraph(problem.Tasks, problem.Edges)
	if err != nil {
		return times + "."
	}
	asIs, asIsErr := problem.Evaluate(graph, flavors)
	flavors[node] = pools.DefaultFlavor(there)
	moved, err := problem.Evaluate(graph, flavors)
	later, faster := time.Duration(moved.Makespan-asIs.Makespan), on[there].Duration < on[here].Duration
	switch {
	case err != nil || asIsErr != nil:
		return times + "."
	case later > 0 && faster:
		return fmt.Sprintf("%s, but getting there and back would end the run %s later.", times, text.Duration(later))
	case later > 0:
		return fmt.Sprintf("%s, and the run would end %s later.", times, text.Duration(later))
	case later == 0 && faster:
		return times + ", but the run would end no sooner."
	case later == 0:
		return times + ", and the run would end no sooner."
	case r.Status.TargetMakespan != "":
		return fmt.Sprintf("%s, and the run would end %s sooner, but the plan gives that up for a lower bill.", times, text.Duration(-later))
	case problem.Settings.TargetMakespan > 0:
		return fmt.Sprintf("%s, and the run would end %s sooner, but the plan is the cheapest within targetMakespan.", times, text.Duration(-later))
	}
	return fmt.Sprintf("%s, and by today's estimates the run would end %s sooner.", times, text.Duration(-later))
}
