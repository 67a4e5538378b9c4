package expand

import (
	"cmp"
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/pools"
)

// tree is a program as far as it has been expanded: a node for each task, and under a fan-out or a
// graph a node for each of its parts.
//
// An expansion visits nodes parents first: all of them, or only those that are marked and those that
// these turn out to affect. A node's expressions are worked out again only if a result that it reads
// has changed since the last visit.
type tree struct {
	*program
	nodePools  pools.Pools
	forDisplay bool
	paramsVar  expr.Value
	// owner and ownerUID name the Workflow's pods.
	owner, ownerUID string
	// workflow holds the fields of that variable, but for its phase.
	workflow map[string]expr.Value
	// runningVar is that variable for the main tasks.
	runningVar expr.Value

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
	templates  map[string]*dag.Template
	templateOf map[templateKind]*dag.Template
	// shownAlike has, for display, one resolution that stands for all of a task's.
	shownAlike map[*taskDef]*resolution

	// graph is nil when the nodes have changed since it was made.
	graph *Graph
	// omitted has the tasks that are omitted in graph but not in its PlanInputs, as they were before.
	omitted map[*node]resolution

	// These describe the expansion under way. round is its number, and moved lists the nodes of graph that it has changed.
	statuses   *statusIndex
	onlyMarked bool
	round      int
	moved      []int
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
	// abandoned is true once such a run has failed under FailFast. What is left of it is skipped.
	abandoned bool

	// visited is false until its first visit. gate and seed are what its owner gave it at the last.
	visited bool
	gate    Gate
	seed    string
	// marked has the positions of the nodes that the next expansion must visit, in order.
	marked []int32
	// These count the nodes that have not ended, and those whose fingerprint is awaited.
	unended, unknown int
}

type node struct {
	def  *taskDef
	name string
	// in holds the node. at is the graph's scope in which its expressions are read, which for an item
	// is that of its fan-out.
	in, at *scope
	// position is its index in in.nodes.
	position int32
	// item is nil unless the node is one, and is &unknownItem if its value is not known.
	item *expr.Value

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
	// changedIn is the last round in which its result changed.
	changedIn    int
	cachedResult *expr.Value
	// listedAt is its index in the Graph, or -1.
	listedAt int
}

func newTree(p *program, wf *v1alpha1.Workflow, opts Options) *tree {
	origin := OriginOf(wf)
	t := &tree{
		owner: wf.Name, ownerUID: origin.UID,
		program: p, nodePools: opts.Pools, forDisplay: opts.ForDisplay, paramsVar: expr.MapOf(p.params), byName: map[string]*node{}, templates: map[string]*dag.Template{},
		templateOf: map[templateKind]*dag.Template{}, shownAlike: map[*taskDef]*resolution{},
		workflow: map[string]expr.Value{
			"name": expr.String(cmp.Or(wf.Name, wf.GenerateName+"xxxxx")), "namespace": expr.String(cmp.Or(wf.Namespace, "default")),
			"uid": expr.String(origin.UID), "createdAt": expr.Time(origin.CreatedAt.Time), "scheduledAt": expr.Time(cmp.Or(p.scheduledAt, origin.CreatedAt.Time)),
		},
	}
	running := maps.Clone(t.workflow)
	running["phase"] = expr.String(string(v1alpha1.WorkflowRunning))
	t.runningVar = expr.MapOf(running)
	t.mainScope, t.finallyScope = &scope{graph: p.main}, &scope{graph: cmp.Or(p.finally, &graphDef{}), finally: true}
	for _, s := range []*scope{t.mainScope, t.finallyScope} {
		for _, def := range s.graph.tasks {
			n := &node{def: def, name: def.spec.Name, in: s, at: s, position: int32(len(s.nodes))}
			s.nodes, t.byName[n.name] = append(s.nodes, n), n
		}
	}
	return t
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
	for _, top := range slices.Concat(t.mainScope.nodes, t.finallyScope.nodes) {
		top.eachLeaf(func(n *node) {
			if n.kind == Pod && !n.pending && n.resolved && len(n.def.template.expressions) > 0 && !sampled[n.def.template] {
				again := *n
				_ = t.resolvePod(&again, t.evaluatorFor(&again)) // It was resolved from the same values.
				tasks, sampled[n.def.template] = append(tasks, again.task), true
			}
		})
	}
	return tasks
}

// fail makes a problem of an error in working out a field.
func fail(path *field.Path, err error) *field.Error { return field.Forbidden(path, err.Error()) }
