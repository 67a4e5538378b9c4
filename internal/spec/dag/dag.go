// Package dag turns a Workflow's spec into a checked graph.
//
// Build repeats the rules of the CRD's schema, so that the CLI, which has no API server, agrees with the controller on
// what is valid. The limits on size are checked separately, in CheckWorkflowSizeLimits, because a Workflow that is too large for a
// cluster can still be planned.
package dag

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// DAG is a valid spec, parsed. Tasks are numbered in the order given, and times are in nanoseconds. A DAG shares memory
// with its spec, so neither may be changed.
type DAG struct {
	Settings
	Tasks []Task
	Edges []placement.Edge
	Graph *placement.Graph
	// Warnings are about fields that are valid, but will not do what their author may expect.
	Warnings field.ErrorList

	byName map[string]int
}

// Task is one task of a DAG.
type Task struct {
	Name string
	// Spec is the task as it was written. The items of a fan-out may share one Spec and one Template, which then lack the
	// values that differ between items.
	Spec *v1alpha1.Task
	// Path is the task's field path in the Workflow, for error messages.
	Path     *field.Path
	Template *Template
	// Time is the duration on each pool's fastest flavor in nanoseconds, startup included, or placement.Unavailable.
	Time [2]int64
	// Extras is nil unless the cluster has flavors, or the task has one of the rarer fields. It keeps the tasks of a large run small.
	Extras *TaskExtras
	// Inputs are the edges from the task's parents.
	Inputs   []placement.Edge
	Consumes []ConsumesEntry
	// Timeout limits each attempt. It is 0 if there is no limit.
	Timeout time.Duration
	// Size is the amount of work by which learned durations are scaled. It is 0 if the task gives no size, or the size is
	// not known yet.
	Size int64
	// Variant has the version, arguments and fan-out item under which a DurationHistory records the task. It is nil unless the
	// run has a DurationHistory.
	Variant *TaskVersionArgsAndItem
	// Interruptible is true if the task may be stopped and begun again, by its own field or by the spec's.
	Interruptible bool
}

// CanRunOn reports whether the task has a duration on the pool.
func (t *Task) CanRunOn(pool placement.Pool) bool { return t.Time[pool] != placement.Unavailable }

// Width returns how many slots the task takes on a flavor.
func (t *Task) Width(flavor pools.FlavorID) int {
	if t.Template == nil {
		return 1
	}
	return t.Template.On[flavor].Width
}

// TaskExtras holds what only some tasks have. Tasks may share one, so it never changes.
type TaskExtras struct {
	// Flavors lists the flavors that the task can run on, lowest ID first. It is nil if the cluster lists none.
	Flavors []TaskFlavor
	// CheckpointInterval is how often the task's checkpoint is stored. It is 0 for a task with no checkpoint.
	CheckpointInterval time.Duration
	// Memory is nil unless the task has memory: auto.
	Memory *AutoMemory
	// Cache is nil unless the task has cache.
	Cache *CacheSettings
	// Locks are sorted by name, and each has its slots.
	Locks []v1alpha1.Lock
	// Object is nil unless the task creates an object.
	Object *kubeobject.Manifest
}

// Index returns the number of the named task.
func (d *DAG) Index(name string) (int, bool) {
	i, ok := d.byName[name]
	return i, ok
}

// PoolOf converts a pool of the API to the solver's.
func PoolOf(pool v1alpha1.Pool) placement.Pool {
	if pool == v1alpha1.PoolB {
		return placement.B
	}
	return placement.A
}

// PoolName converts a pool of the solver to the API's.
func PoolName(pool placement.Pool) v1alpha1.Pool { return v1alpha1.Pool(pool.String()) }

// Build checks a spec that has no expressions, and returns either its graph or every mistake in it.
func Build(spec *v1alpha1.WorkflowSpec, nodePools pools.Pools) (*DAG, field.ErrorList) {
	c, root := NewChecker(nodePools), field.NewPath("spec")
	settings := c.CheckSettings(spec, root)
	d := c.CheckGraph(spec.Tasks, &settings, c.CheckTemplates(spec.Templates, root.Child("templates")), root.Child("tasks"))
	if len(c.Errors) > 0 {
		return nil, c.Errors
	}
	d.Warnings = c.Warnings
	return d, nil
}

// New returns the DAG of tasks that have already been checked one by one. The edges come from the tasks' Inputs.
func New(settings Settings, tasks []Task) (*DAG, error) {
	d := &DAG{Settings: settings, Tasks: tasks, byName: make(map[string]int, len(tasks))}
	for i := range tasks {
		d.Edges = append(d.Edges, tasks[i].Inputs...)
		if _, taken := d.byName[tasks[i].Name]; !taken {
			d.byName[tasks[i].Name] = i
		}
	}
	return d, d.buildPlacementGraph()
}

// Checker checks the parts of a spec and collects their mistakes. After a mistake it goes on with a harmless value, so
// that one pass finds all mistakes.
type Checker struct {
	Errors, Warnings field.ErrorList

	nodePools pools.Pools
	// parsed caches durations, since thousands of tasks often have the same one.
	parsed map[v1alpha1.Duration]time.Duration
	// lacksFlavors is true once an error has said that the pools have no flavors.
	lacksFlavors bool
	// plain is the template of the tasks that need none of the spec's. It is nil until it is needed.
	plain *Template
}

// NewChecker returns a Checker that keeps each task off any pool that the task's pod does not fit. If nodePools is nil,
// every pod fits both pools.
func NewChecker(nodePools pools.Pools) *Checker {
	return &Checker{nodePools: nodePools, parsed: map[v1alpha1.Duration]time.Duration{"": 0}}
}

// AddErrors records mistakes.
func (c *Checker) AddErrors(errs ...*field.Error) { c.Errors = append(c.Errors, errs...) }

// CheckGraph checks a list of tasks and their dependencies. The result is complete only if the Checker has no Errors.
func (c *Checker) CheckGraph(tasks []v1alpha1.Task, settings *Settings, templates map[string]*Template, path *field.Path) *DAG {
	d := &DAG{Settings: *settings}
	c.checkTasks(d, tasks, templates, path)
	c.buildEdges(d, path)
	c.checkCycles(d, path)
	return d
}

// reportUnknownName records a name that refers to nothing, and suggests a similar name.
func reportUnknownName[T any](c *Checker, path *field.Path, kind, name string, known map[string]T) {
	detail := "no " + kind + " has this name"
	// Searching for a similar name after each of thousands of mistakes would take quadratic time.
	if len(c.Errors) < 50 {
		detail += text.DidYouMean(name, maps.Keys(known))
	}
	c.AddErrors(field.Invalid(path, name, detail))
}

func (d *DAG) buildPlacementGraph() (err error) {
	tasks := make([]placement.Task, len(d.Tasks))
	for i := range d.Tasks {
		tasks[i].Time = d.Tasks[i].Time
	}
	d.Graph, err = placement.NewGraph(tasks, d.Edges)
	return err
}

func (c *Checker) checkCycles(d *DAG, path *field.Path) {
	err := d.buildPlacementGraph()
	var cycle *placement.CycleError
	switch {
	case errors.As(err, &cycle):
		c.AddErrors(field.Invalid(path.Index(cycle.Tasks[0]).Child("dependsOn"), field.OmitValueType{},
			"dependency cycle: "+d.describeCycle(cycle.Tasks)+"; remove one of these dependencies"))
	case errors.Is(err, placement.ErrOverflow):
		c.AddErrors(field.Invalid(path, field.OmitValueType{}, "the durations and delays add up to decades; shorten them"))
	case err != nil:
		c.AddErrors(field.InternalError(path, err))
	}
}

func (d *DAG) describeCycle(cycle []int) string {
	const mostShown = 20
	var names []string
	for _, task := range cycle[:min(len(cycle), mostShown)] {
		names = append(names, d.Tasks[task].Name)
	}
	if len(cycle) > mostShown {
		names = append(names, fmt.Sprintf("(%d more)", len(cycle)-mostShown))
	}
	return strings.Join(append(names, names[0]), " -> ")
}
