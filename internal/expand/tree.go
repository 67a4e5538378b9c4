package expand

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/expr"
	"github.com/duopool/duopool/internal/pools"
)

// tree is a program as far as it has been expanded: a node for each task, and under a fan-out or a
// graph a node for each of its parts.
//
// Every expansion visits every node, parents first, which is cheap. A node's expressions are worked
// out again only if a result that it reads has changed since the last visit.
type tree struct {
	*program
	nodePools pools.Pools
	paramsVar expr.Value
	// owner and ownerUID name the Workflow's pods.
	owner, ownerUID string
	// workflow holds the fields of that variable, but for its phase.
	workflow map[string]expr.Value

	mainScope, finallyScope *scope
	// outcome and ending say how the main tasks ended. ending is a hash of each one's part in that.
	outcome v1alpha1.WorkflowPhase
	ending  string
	// aftermath holds the fields of workflow that only the finally tasks see.
	aftermath map[string]expr.Value

	// These count the nodes that exist, against the limits.
	byName  map[string]*node
	guesses int
	used    expr.Usage
	// templates shares the resolved templates that come out the same.
	templates map[string]*dag.Template

	// graph is nil when the nodes have changed since it was made.
	graph *Graph
}

// scope is one run of a graph, or the items of a fan-out.
type scope struct {
	// owner is nil for the main and the finally tasks.
	owner *node
	nodes []*node
	// graph is nil for items.
	graph  *graphDef
	inputs map[string]expr.Value
	depth  int
	// entryPrefix begins the Entry of each of a graph's tasks.
	entryPrefix string
	// guess is true if its nodes are not known to exist.
	guess, finally bool
	// retried is true for a run of a graph that gets another if it fails.
	retried bool
}

type node struct {
	def  *taskDef
	name string
	// in holds the node. at is the graph's scope in which its expressions are read, which for an item
	// is that of its fan-out.
	in, at *scope
	// item is nil unless the node is one. It lacks a value that is not known.
	item expr.Vars

	resolution
	// gate, phase, attempt, outputs and end are as of the last visit. phase is empty until the node has ended.
	gate    Gate
	phase   v1alpha1.TaskPhase
	attempt int32
	outputs *v1alpha1.Outputs
	end     end
	// files are the names of those that it has stored.
	files []string
	// parents are the fingerprints that the node's own covers. An empty one is not known yet.
	parents     []string
	fingerprint string
	// seed is a hash of parents, for the nodes inside.
	seed string
	// resultChanged tells the nodes that read this one, later in the same visit.
	resultChanged bool
	cachedResult  *expr.Value
	// listedAt is its index in the Graph, or -1.
	listedAt int
}

func newTree(p *program, wf *v1alpha1.Workflow, nodePools pools.Pools) *tree {
	origin := OriginOf(wf)
	t := &tree{
		owner: wf.Name, ownerUID: origin.UID,
		program: p, nodePools: nodePools, paramsVar: expr.MapOf(p.params), byName: map[string]*node{}, templates: map[string]*dag.Template{},
		workflow: map[string]expr.Value{
			"name": expr.String(cmp.Or(wf.Name, wf.GenerateName+"xxxxx")), "namespace": expr.String(cmp.Or(wf.Namespace, "default")),
			"uid": expr.String(origin.UID), "createdAt": expr.Time(origin.CreatedAt.Time), "scheduledAt": expr.Time(cmp.Or(p.scheduledAt, origin.CreatedAt.Time)),
		},
	}
	t.mainScope, t.finallyScope = &scope{graph: p.main}, &scope{graph: cmp.Or(p.finally, &graphDef{}), finally: true}
	for _, s := range []*scope{t.mainScope, t.finallyScope} {
		for _, def := range s.graph.tasks {
			n := &node{def: def, name: def.spec.Name, in: s, at: s}
			s.nodes, t.byName[n.name] = append(s.nodes, n), n
		}
	}
	return t
}

func (t *tree) expand(statuses *statusIndex, outcome v1alpha1.WorkflowPhase) *Graph {
	for _, n := range t.mainScope.nodes {
		t.visit(n, Open, statuses)
	}
	ending, gate := "", Blocked
	if outcome != "" && t.finally != nil {
		ending, gate = dag.Hash(appendEndings([]string{string(outcome)}, t.mainScope)...), Open
	}
	endingChanged := ending != t.ending
	if t.outcome, t.ending = outcome, ending; endingChanged {
		t.aftermath = t.describeAftermath()
	}
	for _, n := range t.finallyScope.nodes {
		n.resolved = n.resolved && !endingChanged
		t.visit(n, gate, statuses)
	}
	if t.graph == nil {
		t.graph = t.flatten()
	}
	t.updateNodes(t.mainScope)
	t.updateNodes(t.finallyScope)
	return t.graph
}

// appendEndings lists what each task has done. The finally tasks run again whenever that changes.
func appendEndings(list []string, s *scope) []string {
	for _, n := range s.nodes {
		list = append(list, n.fingerprint, string(n.phase), strconv.Itoa(int(n.attempt)))
		for _, inner := range n.scopes() {
			list = appendEndings(list, inner)
		}
	}
	return list
}

// visit brings a node and all inside it up to date. gate is that of what holds the node.
func (t *tree) visit(n *node, gate Gate, statuses *statusIndex) {
	if n.item == nil {
		for _, def := range n.def.after {
			gate = max(gate, gateAfter(n.at.nodes[def.index].phase, def.spec.AllowFailure))
		}
		n.resolved = n.resolved && !slices.ContainsFunc(n.def.reads, func(def *taskDef) bool { return n.at.nodes[def.index].resultChanged })
	}
	fresh := !n.resolved
	if fresh {
		t.resolve(n)
	}
	n.gate = gate
	if parents, changed := t.parentsOf(n); changed || fresh {
		n.parents = parents
		n.seed, n.fingerprint = t.fingerprints(n)
	}

	before, outputsBefore, endBefore := n.phase, n.outputs, n.end
	n.phase, n.attempt, n.outputs, n.files, n.end = "", 0, nil, n.files[:0], end{}
	innerChanged := false
	if n.inner != nil && !n.inner.guess && len(n.inner.nodes) > 0 {
		innerChanged = t.visitInner(n, statuses)
	} else {
		t.visitLeaf(n, statuses)
	}
	sameOutputs := n.outputs == outputsBefore || (n.outputs != nil && outputsBefore != nil && maps.Equal(*n.outputs, *outputsBefore))
	n.resultChanged = (n.phase != "" || before != "") && (fresh || innerChanged || n.phase != before || !sameOutputs || n.end.attempt != endBefore.attempt)
	if n.resultChanged {
		n.cachedResult = nil
	}
	if n.resultChanged && n.end.attempt.Number > 0 && n.def.readsAttempt {
		resolved, _ := t.resolveAttempt(n, n.end.attempt) // Its pod was made from the same values.
		n.values, n.valuesOnSuccess = resolved.values, resolved.valuesOnSuccess
	}
}

func (t *tree) visitLeaf(n *node, statuses *statusIndex) {
	if status := statuses.find(n.name); status != nil && n.kind == Pod {
		n.phase, n.attempt = resultOf(status, n.fingerprint, n.def.spec.Retries), status.Attempt
		if n.phase != "" {
			n.end = endOf(status)
		}
		if n.phase == v1alpha1.TaskSucceeded {
			n.outputs = status.Outputs
			for _, file := range ptr.Deref(status.Files, nil) {
				n.files = append(n.files, file.Name)
			}
		}
	}
	switch {
	case n.phase != "":
	case n.gate == Doomed:
		n.phase = v1alpha1.TaskSkipped
	case n.gate == Open:
		n.phase = PhaseWithoutPod(n.kind)
	}
}

// PhaseWithoutPod returns the phase that a node of this kind has once its gate is open, or "" if it
// takes more than that.
func PhaseWithoutPod(kind Kind) v1alpha1.TaskPhase {
	switch kind {
	case Omitted:
		return v1alpha1.TaskOmitted
	case Empty:
		return v1alpha1.TaskSucceeded
	case Broken, Failing:
		return v1alpha1.TaskFailed
	}
	return ""
}

// visitInner visits the parts of a fan-out or a graph, and reports whether any result changed.
func (t *tree) visitInner(n *node, statuses *statusIndex) (changed bool) {
	ended, changed, printChanged := t.visitTries(n, statuses)
	if printChanged || changed || n.fingerprint == "" {
		n.fingerprint = fingerprintOfParts(n)
	}
	switch {
	case !ended:
	case n.gate == Doomed:
		n.phase = v1alpha1.TaskSkipped
	case n.failedInside():
		n.phase = v1alpha1.TaskFailed
	default:
		n.phase = v1alpha1.TaskSucceeded
	}
	if changed && n.inner.graph != nil {
		t.resolveGraphOutputs(n)
	}
	if n.problem != nil {
		n.phase = v1alpha1.TaskFailed
	}
	return changed
}

// visitTries visits a node's parts and, while those of a graph have failed, each further run of it that its retries allow.
func (t *tree) visitTries(n *node, statuses *statusIndex) (ended, changed, printChanged bool) {
	tries, last := append(slices.Clip(n.failedTries), n.inner), n.inner
	for try := 0; ; try++ {
		n.failedTries, n.inner, ended = tries[:try], tries[try], true
		for _, inner := range n.inner.nodes {
			before := inner.fingerprint
			t.visit(inner, n.gate, statuses)
			ended, changed, printChanged = ended && inner.phase != "", changed || inner.resultChanged, printChanged || inner.fingerprint != before
		}
		again := ended && n.inner.retried && n.gate == Open && n.failedInside()
		if again && try+1 == len(tries) {
			next, err := t.newRunOfGraph(n, n.inner.inputs, try+1)
			if tries = append(tries, next); err != nil {
				// The run is at its limit of tasks, so this failure stands.
				again, n.inner.retried, t.graph = false, false, nil
			}
		}
		if !again {
			for _, unused := range tries[try+1:] {
				t.releaseScope(unused)
			}
			break
		}
	}
	if n.inner != last {
		t.graph, changed = nil, true
	}
	return ended, changed, printChanged
}

// scopes returns all that is inside a node and known to exist.
func (n *node) scopes() []*scope {
	if n.inner == nil || n.inner.guess {
		return nil
	}
	return append(slices.Clip(n.failedTries), n.inner)
}

// failedInside reports whether a part has failed that fails the node. Each item fails its fan-out,
// which may be allowed to fail in turn.
func (n *node) failedInside() bool {
	return n.inner != nil && slices.ContainsFunc(n.inner.nodes, func(inner *node) bool {
		failed := inner.phase == v1alpha1.TaskFailed || (inner.phase == "" && inner.failedInside())
		return failed && (inner.item != nil || !inner.def.spec.AllowFailure)
	})
}

// parentsOf returns the fingerprints that a node's own covers, and whether they have changed.
func (t *tree) parentsOf(n *node) (parents []string, changed bool) {
	count := 0
	// Mostly nothing has changed, and then nothing is allocated.
	add := func(fingerprint string) {
		if !changed && (count >= len(n.parents) || n.parents[count] != fingerprint) {
			parents, changed = slices.Clone(n.parents[:count]), true
		}
		if count++; changed {
			parents = append(parents, fingerprint)
		}
	}
	if owner := n.in.owner; owner != nil {
		add(owner.seed)
	} else if n.in.finally {
		add(t.ending)
	}
	if n.item == nil {
		for _, def := range n.def.upstream {
			add(n.at.nodes[def.index].fingerprint)
		}
	}
	if !changed {
		parents = n.parents
	}
	return parents, changed
}

// fingerprints returns a node's seed and, unless that follows from the nodes inside, its fingerprint.
func (t *tree) fingerprints(n *node) (seed, fingerprint string) {
	if n.pending || slices.Contains(n.parents, "") {
		return "", ""
	}
	parents := slices.Clone(n.parents)
	if n.kind == Pod {
		return "", n.task.Fingerprint(t.settings.RunID, parents)
	}
	slices.Sort(parents)
	seed = dag.Hash(parents...)
	if n.kind == expanded {
		return seed, ""
	}
	return seed, dag.Hash(t.settings.RunID, n.name, strconv.Itoa(int(n.kind)), seed)
}

// fingerprintOfParts covers all inside a fan-out or a graph. A part that is skipped after a failure
// there may never get a fingerprint, and what follows an allowed failure cannot wait for one.
func fingerprintOfParts(n *node) string {
	unknown := func(part *node) bool {
		return part.fingerprint == "" && (part.phase != v1alpha1.TaskSkipped || n.gate == Doomed)
	}
	if slices.ContainsFunc(n.inner.nodes, unknown) {
		return ""
	}
	prints := make([]string, len(n.inner.nodes))
	for i, part := range n.inner.nodes {
		prints[i] = part.fingerprint
	}
	slices.Sort(prints)
	return dag.Hash(prints...)
}

// updateNodes copies to the Graph what changes without changing its shape.
func (t *tree) updateNodes(s *scope) {
	for _, n := range s.nodes {
		if n.listedAt >= 0 {
			listed := &t.graph.Nodes[n.listedAt]
			listed.Gate, listed.Fingerprint = n.gate, n.fingerprint
		}
		for _, inner := range n.scopes() {
			t.updateNodes(inner)
		}
	}
}

// samples returns each task of the spec whose pod needs no expression, and for each template that
// has expressions, the first task that is resolved.
func (t *tree) samples() (tasks []dag.Task) {
	for _, g := range slices.Concat([]*graphDef{t.main, t.finallyScope.graph}, t.graphs) {
		for _, def := range g.tasks {
			sourceHasExpression := func(env v1alpha1.EnvVar) bool {
				return env.ValueFrom != nil && expr.Contains(string(env.ValueFrom.Raw))
			}
			if def.template != nil && len(def.template.expressions) == 0 && !slices.ContainsFunc(def.spec.Env, sourceHasExpression) {
				tasks = append(tasks, def.standIn)
			}
		}
	}
	sampled := map[*templateDef]bool{}
	for _, name := range slices.Sorted(maps.Keys(t.byName)) {
		if n := t.byName[name]; n.kind == Pod && !n.pending && n.resolved && len(n.def.template.expressions) > 0 && !sampled[n.def.template] {
			tasks, sampled[n.def.template] = append(tasks, n.task), true
		}
	}
	return tasks
}

// fail makes a problem of an error in working out a field.
func fail(path *field.Path, err error) *field.Error { return field.Forbidden(path, err.Error()) }
