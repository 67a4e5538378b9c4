// Package expand turns a spec and the results so far into the graph as far as it is known.
//
// The graph is a pure function of the spec and the results. So an expansion is never stored. The tasks' outputs are
// stored, and they give the same expansion after a restart. A Pipeline remembers its last answer only to save work.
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

// Options say how to check a spec.
type Options struct {
	// Pools are the cluster's pools. If Pools is nil, no pod is checked against them, so a task may run on either pool.
	Pools pools.Pools
	// Unbound allows parameters with no value, as a WorkflowTemplate may have. A Pipeline with such a parameter cannot be
	// expanded.
	Unbound bool
	// KeepLogs is the default of spec.keepLogs.
	KeepLogs bool
	// ForDisplay skips the work that only a running controller needs: evaluating templates, and computing fingerprints.
	// That is most of the work in a large run. The statuses are then assumed to belong to this spec.
	ForDisplay bool
	// FindLibrary looks up the templates that tasks name in uses. By default those are the versions in the Workflow's status.
	FindLibrary LibraryFinder
	// Meter, unless it is nil, is told of the work, and can stop it.
	Meter Meter
}

// Pipeline is a checked spec, from which a run's graph is computed as the tasks' results come in. It is not safe for
// concurrent use.
type Pipeline struct {
	// Spec is the spec, with that of its WorkflowTemplate merged in, and with the graphs that it uses added to its own.
	Spec *v1alpha1.WorkflowSpec
	// Libraries are the templates that tasks name in uses. UnavailableLibrary names one that could not be looked up, as in
	// "WorkflowTemplate common". A Pipeline that has one cannot be expanded.
	Libraries          []v1alpha1.Library
	UnavailableLibrary string
	// Warnings are about fields that are valid, but may not do what their author expects.
	Warnings field.ErrorList

	KeepsLogs bool

	// Exactly one of fixed and tree is set: fixed if the spec's graph never changes, and tree if it has expressions, fan-outs
	// or other fields that are expanded during the run.
	fixed *staticGraph
	tree  *taskTree
}

// NeedsExpansion reports whether a spec uses any field that needs expanding. Other specs are not searched for expressions, so a
// literal ${{ in a plain Workflow stays as it is.
func NeedsExpansion(spec *v1alpha1.WorkflowSpec) bool {
	if spec.From != "" || spec.ScheduledAt != "" || spec.ExpandValues || len(spec.Locks)+len(spec.Parameters)+len(spec.Graphs)+len(spec.Finally)+len(spec.VolumeClaims) > 0 {
		return true
	}
	for i := range spec.Tasks {
		t := &spec.Tasks[i]
		if t.Script != "" || t.Graph != "" || t.Uses != nil || t.Fail != "" || t.ItemName != "" || t.AllowFailure || t.Umask != nil || t.Checkpoint != nil || t.Resources != nil ||
			t.Image != "" || t.Cache != nil || t.Approval != nil || t.Object != nil || t.HTTP != nil ||
			len(t.Locks)+len(t.Outputs)+len(t.Inputs)+len(t.Produces)+len(t.Consumes)+len(t.NoRetryOn) > 0 ||
			cmp.Or(t.When, t.ForEach, t.Parallelism, t.ExpectedItems, t.MaxFailures, t.Batch) != nil {
			return true
		}
	}
	// These fields do not change the graph's shape, so they make a spec dynamic only if it also has an expression.
	if spec.Spread != "" || spec.Trials != nil || dag.UsesHistory(spec) || dag.AnyTask(spec, func(t v1alpha1.Task) bool { return t.Size != nil || len(t.Flavors) > 0 }) {
		raw, _ := json.Marshal(spec) // A spec that came from JSON always encodes.
		return expr.ContainsExpression(string(raw))
	}
	return false
}

// MayUseSlices reports whether a run's task statuses may move into WorkflowSlices when they outgrow the Workflow. Any
// other Workflow is valid only if its statuses are certain to fit.
func MayUseSlices(spec *v1alpha1.WorkflowSpec) bool {
	return spec.CompressedTasks != "" || NeedsExpansion(spec)
}

// New checks the spec that wf runs, which is wf's own spec or the result of MergeWithTemplate. It returns the Pipeline, or
// else every mistake, including those in any expression that can be evaluated before a task has run.
func New(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec, opts Options) (*Pipeline, field.ErrorList) {
	if spec.CompressedTasks != "" && opts.Meter != nil {
		// The size of compressed tasks is not known until they have been read, so that always counts as long work.
		if err := opts.Meter.Work(expr.MaxCost); err != nil {
			return nil, field.ErrorList{fieldError(field.NewPath("spec"), err)}
		}
	}
	spec, errs := DecompressTasks(spec)
	if len(errs) > 0 {
		return nil, errs
	}
	if err := meterSpec(opts.Meter, spec); err != nil {
		return nil, field.ErrorList{fieldError(field.NewPath("spec"), err)}
	}
	keepsLogs := ptr.Deref(spec.KeepLogs, opts.KeepLogs)
	if !NeedsExpansion(spec) {
		d, errs := dag.Build(spec, opts.Pools)
		if len(errs) > 0 {
			return nil, errs
		}
		p := &Pipeline{Spec: spec, Warnings: d.Warnings, KeepsLogs: keepsLogs, fixed: &staticGraph{dag: d}}
		p.warnOfLogsNotKept()
		return p, nil
	}
	if opts.FindLibrary == nil {
		opts.FindLibrary = PreferLibrariesOf(&wf.Status, noLibrary)
	}
	libraries, errs := resolveLibraries(spec, opts.FindLibrary)
	if len(errs) > 0 {
		return nil, errs
	}
	c, whole := newCompiler(spec, opts), withGraphsOfLibraries(spec, libraries)
	program := c.compile(whole, libraries)
	if len(c.Errors) > 0 {
		return nil, deduplicateErrors(c.Errors)
	}
	p := &Pipeline{Spec: whole, Warnings: c.Warnings, KeepsLogs: keepsLogs, tree: newTree(program, wf, opts)}
	for _, library := range libraries {
		if library.version == nil {
			p.UnavailableLibrary = library.id.String()
		} else {
			p.Libraries = append(p.Libraries, *library.version)
		}
	}
	p.warnOfLogsNotKept()
	if program.unbound || opts.ForDisplay {
		return p, nil
	}
	for _, node := range p.Expand(nil, "").TaskNodesListedInStatus() {
		if node.Kind == Broken && !node.AllowFailure {
			errs = append(errs, node.Err)
		}
	}
	if err := p.tree.evaluateWorkflowLocks(spec.Locks); err != nil {
		errs = append(errs, err)
	}
	if len(errs) == 0 && !hasStartedCurrentSpec(wf) {
		found := p.tree.checkBeforeRun(opts.Unbound)
		errs, p.Warnings = found.Errors, append(p.Warnings, deduplicateErrors(found.Warnings)...)
	}
	if len(errs) > 0 {
		return nil, deduplicateErrors(errs)
	}
	return p, nil
}

// Digest returns a hash of a spec and of the libraries that it uses. It expands nothing.
func Digest(spec *v1alpha1.WorkflowSpec, find LibraryFinder) string {
	encoded, _ := json.Marshal(spec) // A spec that came from JSON always encodes.
	parts := []string{string(encoded)}
	// A library that cannot be read is simply not in the hash, which changes once it can.
	whole, _ := DecompressTasks(spec)
	libraries, _ := resolveLibraries(whole, find)
	for _, library := range libraries {
		if library.version != nil {
			parts = append(parts, library.version.Digest)
		}
	}
	return dag.Hash(parts...)
}

// hasStartedCurrentSpec reports whether a run of the Workflow's current spec has started. Such a spec must no longer be refused.
func hasStartedCurrentSpec(wf *v1alpha1.Workflow) bool {
	return wf.Status.StartedAt != nil && wf.Status.ObservedGeneration == wf.Generation && wf.Status.Phase != v1alpha1.WorkflowInvalid
}

// deduplicateErrors keeps one error of each type for each field, since every task that uses a faulty template reports it
// again.
func deduplicateErrors(errs field.ErrorList) field.ErrorList {
	seen := map[string]bool{}
	return slices.DeleteFunc(errs, func(err *field.Error) bool {
		key := err.Field + string(err.Type)
		repeat := seen[key]
		seen[key] = true
		return repeat
	})
}

// GraphCanChangeDuringRun reports whether the Pipeline's graph can change during a run.
func (p *Pipeline) GraphCanChangeDuringRun() bool { return p.tree != nil }

// Expand returns the graph that follows from the tasks' statuses. outcome is how spec.tasks have ended, and is empty until
// they have. The Graph is valid until the next call. The same pointer is returned for as long as nothing changes but the
// tasks' fingerprints and whether their parents allow them to start.
func (p *Pipeline) Expand(tasks []v1alpha1.TaskStatus, outcome v1alpha1.WorkflowPhase) *Graph {
	if p.tree != nil {
		return p.tree.updateFromStatuses(&statusIndex{tasks: tasks}, outcome, false)
	}
	return p.fixed.applyAllStatuses(&statusIndex{tasks: tasks})
}

// ExpandIncrementally is a faster Expand, whose cost depends only on the changed tasks and those that they affect. tasks must be in the
// order of the last Graph, and changed lists the indexes of the statuses that have changed. If Update returns the same Graph
// as before, changedNodes has the indexes of the tasks that have changed in that Graph.
func (p *Pipeline) ExpandIncrementally(tasks []v1alpha1.TaskStatus, changed []int, outcome v1alpha1.WorkflowPhase) (_ *Graph, changedNodes []int) {
	if p.tree == nil {
		for _, i := range changed {
			changedNodes = p.fixed.applyTaskStatus(i, &tasks[i], changedNodes)
		}
		return p.fixed.graph, changedNodes
	}
	for _, i := range changed {
		p.tree.byName[tasks[i].Name].markForUpdate()
	}
	return p.tree.updateFromStatuses(&statusIndex{tasks: tasks}, outcome, true), p.tree.changedTaskIndexes
}

// InitialGraph returns the graph of a run that has not started. That graph may lack fingerprints. The result is nil if a parameter
// has no value.
func (p *Pipeline) InitialGraph() *Graph {
	switch {
	case p.tree == nil && p.fixed.graph != nil:
		return p.fixed.graph
	case p.tree == nil:
		return newStaticGraph(p.fixed.dag)
	case p.tree.unbound:
		return nil
	}
	return p.Expand(nil, "")
}

// TasksForDryRun returns tasks whose pods are known before the run, for a dry run. They are chosen to represent as many other
// tasks as possible.
func (p *Pipeline) TasksForDryRun() []dag.Task {
	if p.tree == nil {
		return p.fixed.dag.Tasks
	}
	return p.tree.tasksForDryRun()
}

// OriginalUIDAndCreationTime returns the UID and the creation time that a Workflow's expressions read. They are kept in the status, so that
// they survive a restore from a backup.
func OriginalUIDAndCreationTime(wf *v1alpha1.Workflow) *v1alpha1.Origin {
	if wf.Status.Origin != nil {
		return wf.Status.Origin
	}
	origin := &v1alpha1.Origin{UID: string(wf.UID), CreatedAt: wf.CreationTimestamp}
	// A Workflow that is read from a file has no UID and no creation time.
	if origin.UID == "" {
		origin.UID = "00000000-0000-0000-0000-000000000000"
	}
	if origin.CreatedAt.IsZero() {
		origin.CreatedAt.Time = time.Now().Truncate(time.Second)
	}
	return origin
}

// statusIndex finds tasks' statuses by name. It builds a map only when a status is asked for out of order.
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

// finalPhaseOf returns Succeeded or Failed if the task with this fingerprint has ended for good, and otherwise "".
func finalPhaseOf(status *v1alpha1.TaskStatus, fingerprint string, spec *v1alpha1.Task) v1alpha1.TaskPhase {
	switch {
	case status == nil || fingerprint == "" || status.Fingerprint != fingerprint:
	case status.Phase == v1alpha1.TaskSucceeded || status.Kept:
		return v1alpha1.TaskSucceeded
	case dag.OutOfAttempts(status, spec):
		return v1alpha1.TaskFailed
	}
	return ""
}
