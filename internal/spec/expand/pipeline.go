// Package expand turns a spec and the results so far into the graph as far as it is known.
//
// The graph is a pure function of those two. So an expansion is never stored: the outputs that it
// rests on are, and it comes out the same after a restart. A Pipeline remembers its last answer only
// to save work.
package expand

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/pools"
)

// The limits of an expansion.
const (
	// MaxTasks counts each item of a fan-out and each run of a graph too.
	MaxTasks = 250_000
	// MaxDepth is how deep graphs may nest or recur.
	MaxDepth = 256

	maxItemNameBytes = 253
	maxNameBytes     = 8 << 10
	// maxCost and maxBytes are for all of a run's expressions together.
	maxCost  = 25 * expr.MaxCost
	maxBytes = 256 << 20
	// maxGuesses bounds the tasks that are planned for but not known to exist.
	maxGuesses = 5000
	// Linux limits each argument and variable, and etcd the pod that holds a script.
	maxArgumentBytes = 128<<10 - 1<<10
	maxScriptBytes   = 1 << 20
)

// Options say how to check a spec.
type Options struct {
	// Pools are as for dag.NewChecker.
	Pools pools.Pools
	// Unbound allows parameters with no value, as a WorkflowTemplate has. If there are any, the
	// Pipeline cannot be expanded.
	Unbound bool
	// KeepLogs is the default of spec.keepLogs.
	KeepLogs bool
	// ForDisplay leaves out what only running takes, which is most of the work in a large run: the expressions in
	// templates, and fingerprints. The statuses are taken to be of this spec.
	ForDisplay bool
}

// Pipeline is a checked spec. It is not safe for concurrent use.
type Pipeline struct {
	// Spec is the spec, with that of its WorkflowTemplate merged in.
	Spec *v1alpha1.WorkflowSpec
	// Warnings are about what is valid but may not do what its author expects.
	Warnings field.ErrorList

	KeepsLogs bool

	// One of these is set.
	fixed *fixedGraph
	tree  *tree
}

// Dynamic reports whether a spec uses anything that needs expanding. One that does not is not even
// searched for expressions, so that Workflows from before there were any keep their text.
func Dynamic(spec *v1alpha1.WorkflowSpec) bool {
	if spec.From != "" || spec.ScheduledAt != "" || spec.ExpandValues || len(spec.Parameters)+len(spec.Graphs)+len(spec.Finally)+len(spec.VolumeClaims) > 0 {
		return true
	}
	for i := range spec.Tasks {
		t := &spec.Tasks[i]
		if t.Script != "" || t.Graph != "" || t.Fail != "" || t.ItemName != "" || t.AllowFailure || t.Umask != nil ||
			len(t.Outputs)+len(t.Inputs)+len(t.Produces)+len(t.Consumes) > 0 || cmp.Or(t.When, t.ForEach, t.Parallelism, t.ExpectedItems) != nil {
			return true
		}
	}
	// These change no graph's shape, so a fixed graph that has no expression stays one.
	if spec.Spread != "" || spec.Trials != nil || dag.Learns(spec) || dag.AnyTask(spec, func(t v1alpha1.Task) bool { return t.Size != nil }) {
		raw, _ := json.Marshal(spec) // A spec that was decoded encodes.
		return expr.Contains(string(raw))
	}
	return false
}

// MayUseSlices reports whether a run's tasks go into slices when they do not fit in its status. Any other
// Workflow is admitted only if they do fit.
func MayUseSlices(spec *v1alpha1.WorkflowSpec) bool {
	return spec.CompressedTasks != "" || Dynamic(spec)
}

// New checks the spec that wf runs, which is its own or the result of Merge. It returns either the
// Pipeline or every mistake, including those that show when all that needs no task's result is expanded.
func New(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec, opts Options) (*Pipeline, field.ErrorList) {
	spec, errs := Decompress(spec)
	if len(errs) > 0 {
		return nil, errs
	}
	keepsLogs := ptr.Deref(spec.KeepLogs, opts.KeepLogs)
	if !Dynamic(spec) {
		d, errs := dag.Build(spec, opts.Pools)
		if len(errs) > 0 {
			return nil, errs
		}
		p := &Pipeline{Spec: spec, Warnings: d.Warnings, KeepsLogs: keepsLogs, fixed: &fixedGraph{dag: d}}
		p.warnOfLogsNotKept()
		return p, nil
	}
	c := newCompiler(spec, opts)
	program := c.compile()
	if len(c.Errors) > 0 {
		return nil, withoutRepeats(c.Errors)
	}
	p := &Pipeline{Spec: spec, Warnings: c.Warnings, KeepsLogs: keepsLogs, tree: newTree(program, wf, opts)}
	p.warnOfLogsNotKept()
	if program.unbound || opts.ForDisplay {
		return p, nil
	}
	for _, node := range p.Expand(nil, "").Listed() {
		if node.Kind == Broken && !node.AllowFailure {
			errs = append(errs, node.Err)
		}
	}
	if len(errs) == 0 && !hasRunThisSpec(wf) {
		foreseen := p.tree.foresee(opts.Unbound)
		errs, p.Warnings = foreseen.Errors, append(p.Warnings, withoutRepeats(foreseen.Warnings)...)
	}
	if len(errs) > 0 {
		return nil, withoutRepeats(errs)
	}
	return p, nil
}

// hasRunThisSpec reports whether a run of the Workflow's present spec has begun, and so must not be refused any more.
func hasRunThisSpec(wf *v1alpha1.Workflow) bool {
	return wf.Status.StartedAt != nil && wf.Status.ObservedGeneration == wf.Generation && wf.Status.Phase != v1alpha1.WorkflowInvalid
}

// withoutRepeats leaves one error of those that many tasks have in one field, as of their template.
func withoutRepeats(errs field.ErrorList) field.ErrorList {
	seen := map[string]bool{}
	return slices.DeleteFunc(errs, func(err *field.Error) bool {
		key := err.Field + string(err.Type)
		repeat := seen[key]
		seen[key] = true
		return repeat
	})
}

// Dynamic reports whether the Pipeline's graph can change during a run.
func (p *Pipeline) Dynamic() bool { return p.tree != nil }

// Expand returns the graph that follows from the tasks' statuses. outcome is how all but the finally
// tasks have ended, or empty. The Graph is good until the next call, and is the same one as long as
// only its gates and fingerprints change.
func (p *Pipeline) Expand(tasks []v1alpha1.TaskStatus, outcome v1alpha1.WorkflowPhase) *Graph {
	if p.tree != nil {
		return p.tree.expand(&statusIndex{tasks: tasks}, outcome, false)
	}
	return p.fixed.expand(&statusIndex{tasks: tasks})
}

// Update is Expand for tasks that are lined up with the last Graph, and of which only those with the given numbers have
// changed. It takes time only for these and what they affect. If the Graph is the same one, moved lists its changed nodes.
func (p *Pipeline) Update(tasks []v1alpha1.TaskStatus, changed []int, outcome v1alpha1.WorkflowPhase) (_ *Graph, moved []int) {
	if p.tree == nil {
		for _, i := range changed {
			moved = p.fixed.record(i, &tasks[i], moved)
		}
		return p.fixed.graph, moved
	}
	for _, i := range changed {
		p.tree.byName[tasks[i].Name].mark()
	}
	return p.tree.expand(&statusIndex{tasks: tasks}, outcome, true), p.tree.moved
}

// First returns the graph of a run that has not begun, which may lack fingerprints. It is nil if a
// parameter has no value.
func (p *Pipeline) First() *Graph {
	switch {
	case p.tree == nil && p.fixed.graph != nil:
		return p.fixed.graph
	case p.tree == nil:
		return newFixedGraph(p.fixed.dag)
	case p.tree.unbound:
		return nil
	}
	return p.Expand(nil, "")
}

// Samples returns tasks whose pods are known before the run, and stand for as many others as possible.
func (p *Pipeline) Samples() []dag.Task {
	if p.tree == nil {
		return p.fixed.dag.Tasks
	}
	return p.tree.samples()
}

// OriginOf returns what a Workflow's expressions read as its UID and its time of creation.
func OriginOf(wf *v1alpha1.Workflow) *v1alpha1.Origin {
	if wf.Status.Origin != nil {
		return wf.Status.Origin
	}
	origin := &v1alpha1.Origin{UID: string(wf.UID), CreatedAt: wf.CreationTimestamp}
	// One that is read from a file has neither.
	if origin.UID == "" {
		origin.UID = "00000000-0000-0000-0000-000000000000"
	}
	if origin.CreatedAt.IsZero() {
		origin.CreatedAt.Time = time.Now().Truncate(time.Second)
	}
	return origin
}

// statusIndex finds tasks' statuses by name. They are mostly asked for in their order.
type statusIndex struct {
	tasks  []v1alpha1.TaskStatus
	next   int
	byName map[string]int
}

func (s *statusIndex) find(name string) *v1alpha1.TaskStatus {
	if s.next >= len(s.tasks) || s.tasks[s.next].Name != name {
		if s.byName == nil {
			s.byName = make(map[string]int, len(s.tasks))
			for i := range s.tasks {
				s.byName[s.tasks[i].Name] = i
			}
		}
		i, found := s.byName[name]
		if !found {
			return nil
		}
		s.next = i
	}
	s.next++
	return &s.tasks[s.next-1]
}

// resultOf returns Succeeded or Failed if status is the end of the task with this fingerprint, else "".
func resultOf(status *v1alpha1.TaskStatus, fingerprint string, spec *v1alpha1.Task) v1alpha1.TaskPhase {
	switch {
	case status == nil || fingerprint == "" || status.Fingerprint != fingerprint:
	case status.Phase == v1alpha1.TaskSucceeded || status.Kept:
		return v1alpha1.TaskSucceeded
	case dag.OutOfAttempts(status, spec):
		return v1alpha1.TaskFailed
	}
	return ""
}
