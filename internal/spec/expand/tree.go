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

// tree is a compiled spec as far as it has been expanded. It has a node for each task. A fan-out's node has an inner node
// for each item, and a graph's node has one for each of the graph's tasks.
//
// An expansion brings the tree up to date with the tasks' statuses, and visits each node after its parents. It visits either
// all nodes, or only the nodes that are marked as changed and those that they affect. A node's expressions are evaluated
// again only if a result that the node reads has changed since the last visit.
type tree struct {
	*program
	nodePools  pools.Pools
	forDisplay bool
	paramsVar  expr.Value
	// owner and ownerUID are the Workflow's name and UID, from which its pods are named.
	owner, ownerUID string
	// workflow has the fields of the `workflow` variable, except for phase.
	workflow map[string]expr.Value
	// runningVar is the `workflow` variable as the main tasks see it.
	runningVar expr.Value

	mainScope, finallyScope *scope
	// outcome is how the main tasks ended. endingHash is a hash of each main task's result.
	outcome    v1alpha1.WorkflowPhase
	endingHash string
	// finallyFields has the fields of the `workflow` variable that only the finally tasks see.
	finallyFields map[string]expr.Value

	// byName has the nodes that are known to exist, guesses counts the nodes that are only guessed, and used is what all
	// their expressions have cost. Each of the three has a limit.
	byName  map[string]*node
	guesses int
	used    expr.Usage
	// templates caches evaluated templates by their content. templateOf has the templates that tasks share until their pods
	// are created.
	templates  map[string]*dag.Template
	templateOf map[templateSharingKey]*dag.Template
	// sharedDisplayResolutions is used only with Options.ForDisplay. For a task whose items differ only in their pods, it has the
	// evaluated values of one item, which the other items reuse.
	sharedDisplayResolutions map[*taskDef]*resolution
	// argumentTexts caches the results of argumentFor, since a parameter may be large and many items may read it.
	argumentTexts map[string]string

	// graph is the flattened tree. It is nil if the nodes have changed since it was built.
	graph *Graph
	// omitted has the tasks that updateGraphInPlace has marked as omitted since graph was built, each with its values from
	// before that.
	omitted map[*node]resolution

	// These fields describe the expansion that is under way. round counts the expansions, and moved lists the nodes of graph
	// that the current expansion has changed.
	statuses   *statusIndex
	onlyMarked bool
	round      int
	moved      []int
}

// scope is a group of sibling nodes: the tasks of one run of a graph, or the items of a fan-out.
type scope struct {
	// owner is the node of the fan-out or the graph. It is nil for the main tasks and the finally tasks.
	owner *node
	nodes []*node
	// graph is nil if the scope holds a fan-out's items.
	graph  *graphDef
	inputs map[string]expr.Value
	depth  int
	// entryPrefix is the prefix of Node.Entry for the graph's tasks.
	entryPrefix string
	// guess is true if the scope's nodes are not known to exist. finally is true within the finally tasks.
	guess, finally bool
	// retried is true if the graph will run again should this run fail.
	retried bool
	// abandoned is true once a task has failed, under FailFast, in a run of a graph that will be retried. The remaining
	// tasks of that run are skipped.
	abandoned bool

	// visited is false until an expansion first visits the scope. gate and seed are the owner node's gate and seed as they
	// were at the last visit.
	visited bool
	gate    Gate
	seed    string
	// marked has the positions of the nodes that the next expansion must visit, in order.
	marked []int32
	// unended counts the nodes that have not ended. unknown counts the nodes whose fingerprint is still needed for the
	// fingerprint of the whole scope.
	unended, unknown int
}

type node struct {
	def  *taskDef
	name string
	// in is the scope that holds the node. at is the scope in which the node's expressions are evaluated. They differ only
	// for an item, which is evaluated in the scope of its fan-out.
	in, at *scope
	// position is the node's index in in.nodes.
	position int32
	// item is the value of a fan-out's item, or &unknownItem if that value is not known. It is nil for other nodes.
	item *expr.Value

	resolution
	// gate, phase, attempt, outputs and end are as of the last visit. phase is empty until the node has ended.
	gate    Gate
	phase   v1alpha1.TaskPhase
	attempt int32
	outputs *v1alpha1.Outputs
	end     podResult
	// files has the names of the files that the task has stored.
	files []string
	// parents are the fingerprints that go into the node's own fingerprint. An empty string is one that is not known yet.
	parents     []string
	fingerprint string
	// seed is a hash of the fingerprints in parents. It goes into the fingerprints of the nodes inside this node.
	seed string
	// changedIn is the number of the last expansion (tree.round) in which the node's result changed.
	changedIn    int
	cachedResult *expr.Value
	// listedAt is the node's index in the Graph, or -1 if the node has no entry in the Workflow's status.
	listedAt int
}

func newTree(p *program, wf *v1alpha1.Workflow, opts Options) *tree {
	origin := OriginOf(wf)
	t := &tree{
		owner: wf.Name, ownerUID: origin.UID,
		program: p, nodePools: opts.Pools, forDisplay: opts.ForDisplay, paramsVar: expr.MapOf(p.params), byName: map[string]*node{}, templates: map[string]*dag.Template{},
		templateOf: map[templateSharingKey]*dag.Template{}, sharedDisplayResolutions: map[*taskDef]*resolution{}, argumentTexts: map[string]string{},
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

// innerScopes returns the scopes inside a node that are known to exist, including a graph's failed runs.
func (n *node) innerScopes() []*scope {
	if n.inner == nil || n.inner.guess {
		return nil
	}
	return append(slices.Clip(n.failedTries), n.inner)
}

// hasFailedInnerNode reports whether an inner node has failed in a way that fails this node. A failed item always fails its
// fan-out, since allowFailure applies to the fan-out as a whole.
func (n *node) hasFailedInnerNode() bool {
	return n.inner != nil && slices.ContainsFunc(n.inner.nodes, func(inner *node) bool {
		failed := inner.phase == v1alpha1.TaskFailed || (inner.phase == "" && inner.hasFailedInnerNode())
		return failed && (inner.item != nil || !inner.def.spec.AllowFailure)
	})
}

// tasksForDryRun returns the tasks whose pods a dry run should try. They are each task of the spec whose pod needs no expression
// and, for each template that has expressions, the first task whose values are all known.
func (t *tree) tasksForDryRun() (tasks []dag.Task) {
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
				_ = t.resolvePod(&again, t.evaluatorFor(&again)) // The same values were evaluated before without error.
				tasks, sampled[n.def.template] = append(tasks, again.task), true
			}
		})
	}
	return tasks
}

// fieldError attaches a field's path to an error from evaluating that field.
func fieldError(path *field.Path, err error) *field.Error { return field.Forbidden(path, err.Error()) }
