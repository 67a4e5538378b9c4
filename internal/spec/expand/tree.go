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

// taskTree holds a run's tasks, with its fan-outs and graph calls expanded as far as the results so far allow. It has a tree node
// for each task. A fan-out's tree node has a child for each item, and a graph call's has one for each of the graph's tasks.
//
// An expansion is one pass that brings the tree up to date with the tasks' statuses. It updates each task after the tasks that
// it depends on. It covers either all tasks, or only those that are marked as changed and those that they affect. A task's
// expressions are evaluated again only if a result that they read has changed since the task's last update.
type taskTree struct {
	*compiledSpec
	nodePools  pools.Pools
	forDisplay bool
	// owner and ownerUID are the Workflow's name and UID, from which its pods are named.
	owner, ownerUID string
	// namespace is empty for a Workflow that is read from a file that names none.
	namespace string
	// workflow has the fields of the `workflow` variable that expressions read, except for workflow.phase.
	workflow map[string]expr.Value
	// runningVar is the `workflow` variable as the expressions in spec.tasks see it, with the phase Running.
	runningVar expr.Value

	mainTasks, finallyTasks *siblingTaskGroup
	// outcome is how spec.tasks ended, and mainResultsHash is a hash of their results. The tasks of spec.finally run again if that
	// hash changes.
	outcome         v1alpha1.WorkflowPhase
	mainResultsHash string
	// finallyFields has the fields of the `workflow` variable that only the finally tasks see.
	finallyFields map[string]expr.Value

	// locks are spec.locks, with their names evaluated.
	locks []v1alpha1.Lock

	// byName has the tasks that are known to exist, and guessedTaskCount counts those only guessed. Each has a limit.
	byName           map[string]*taskNode
	guessedTaskCount int
	budget
	// templates caches evaluated templates by their content. templateOf has the templates that similar tasks share, to save
	// memory, until their pods are created.
	templates  map[string]*dag.Template
	templateOf map[templateSharingKey]*dag.Template
	// sharedDisplayResolutions is used only with Options.ForDisplay. For a task whose items differ only in their pods, it has the
	// evaluated values of one item, which the other items reuse.
	sharedDisplayResolutions map[*taskDef]*evaluatedTask
	// argumentTexts caches the text that stands for each parameter's value in a DurationHistory, since a parameter may be
	// large and many fan-out items may read it.
	argumentTexts map[string]string

	// graph is the task tree as a flat Graph. It is nil if the tree has changed since the Graph was built.
	graph *Graph
	// omitted has the tasks that updateGraphInPlace has marked as omitted since graph was built, each with its values from
	// before that.
	omitted map[*taskNode]evaluatedTask
	// retimed sums up the tasks to which updateGraphInPlace has given other durations since graph was built.
	retimed retimedTasks

	// These fields describe the current pass that updates the tree from the tasks' statuses. round counts those passes, and
	// changedTaskIndexes has the indexes of the tasks in the flat Graph that the current pass has changed.
	statuses           *statusIndex
	onlyMarked         bool
	round              int
	changedTaskIndexes []int
}

// siblingTaskGroup is a group of siblings in the task tree: the tasks of one run of a graph, or the items of a fan-out.
type siblingTaskGroup struct {
	// owner is the fan-out or the graph call that contains these tasks. It is nil for spec.tasks and spec.finally.
	owner *taskNode
	nodes []*taskNode
	// graph is the graph that these tasks belong to. It is nil if they are a fan-out's items.
	graph  *graphDef
	inputs map[string]expr.Value
	depth  int
	// historyNamePrefix goes before the name of each of the graph's tasks, to give the task's name in a DurationHistory.
	historyNamePrefix string
	// guess is true if these tasks are only guessed, and not known to exist. finally is true within spec.finally.
	guess, finally bool
	// retried is true if the graph will run again should this run fail.
	retried bool
	// abandoned is true once a task has failed, under FailFast, in a run of a graph that will be retried. The remaining
	// tasks of that run are skipped.
	abandoned bool

	// visited is false until these tasks are first updated from the statuses. The next two fields are copied from the
	// enclosing fan-out or graph call at each update: gate says whether its parents let it start, and seed is a hash of their
	// fingerprints.
	visited bool
	gate    DependencyGate
	seed    string
	// marked has the sorted indexes, within this group, of the tasks that must be brought up to date in the next pass.
	marked []int32
	// unended counts the group's tasks that have not ended. unknown counts those whose fingerprint is still needed in order to
	// compute the fingerprint of the whole fan-out or graph.
	unended, unknown int
	// failed counts the group's tasks that have failed. tolerated is nil until a fan-out has more of them than its maxFailures, and then
	// has the items that failed first.
	failed    int
	tolerated map[*taskNode]bool
}

type taskNode struct {
	def  *taskDef
	name string
	// in is the group of siblings that holds this task. at is the group whose tasks and inputs this task's expressions read.
	// They differ only for a fan-out's item, whose expressions read from the group that holds the fan-out.
	in, at *siblingTaskGroup
	// position is the task's index among its siblings, which are the tasks of its graph or the items of its fan-out.
	position int32
	// item is the value of a fan-out's item, or &unknownItem if that value is not known. It is nil for a task that is not an
	// item.
	item *expr.Value

	evaluatedTask
	// These fields are the task's state as of its last update. gate says whether its parents allow it to start, and phase is
	// empty until it has ended.
	gate    DependencyGate
	attempt int32
	phase   v1alpha1.TaskPhase
	outputs *v1alpha1.Outputs
	files   *v1alpha1.Files
	end     podResult
	// parents are the fingerprints that go into the task's own fingerprint. An empty string is one that is not known yet.
	parents     []string
	fingerprint string
	// seed is a hash of the parents' fingerprints. It goes into the fingerprints of the tasks inside this fan-out or graph.
	seed string
	// changedIn is the number of the last update pass over the task tree (taskTree.round) in which this task's result changed.
	changedIn    int
	cachedResult *expr.Value
	// indexInGraph is the task's index in the flat Graph, or -1 if the task is not listed in the Workflow's status.
	indexInGraph int
}

func newTree(p *compiledSpec, wf *v1alpha1.Workflow, opts Options) *taskTree {
	origin := OriginalUIDAndCreationTime(wf)
	t := &taskTree{
		owner: wf.Name, ownerUID: origin.UID, namespace: wf.Namespace,
		budget: budget{meter: opts.Meter}, compiledSpec: p, nodePools: opts.Pools, forDisplay: opts.ForDisplay, byName: map[string]*taskNode{}, templates: map[string]*dag.Template{},
		templateOf: map[templateSharingKey]*dag.Template{}, sharedDisplayResolutions: map[*taskDef]*evaluatedTask{}, argumentTexts: map[string]string{},
		workflow: map[string]expr.Value{
			"name": expr.String(cmp.Or(wf.Name, wf.GenerateName+"xxxxx")), "namespace": expr.String(cmp.Or(wf.Namespace, "default")),
			"uid": expr.String(origin.UID), "createdAt": expr.Time(origin.CreatedAt.Time), "scheduledAt": expr.Time(cmp.Or(p.scheduledAt, origin.CreatedAt.Time)),
		},
	}
	running := maps.Clone(t.workflow)
	running["phase"] = expr.String(string(v1alpha1.WorkflowRunning))
	t.runningVar = expr.MapOf(running)
	t.mainTasks, t.finallyTasks = &siblingTaskGroup{graph: p.main}, &siblingTaskGroup{graph: cmp.Or(p.finally, &graphDef{}), finally: true}
	for _, s := range []*siblingTaskGroup{t.mainTasks, t.finallyTasks} {
		for _, def := range s.graph.tasks {
			n := &taskNode{def: def, name: def.spec.Name, in: s, at: s, position: int32(len(s.nodes))}
			s.nodes, t.byName[n.name], t.size = append(s.nodes, n), n, t.size.plus(n.sizeIn(s))
		}
	}
	return t
}

// innerTaskGroups returns the groups of tasks inside a fan-out or a graph call, including a graph's failed runs. It returns nil if
// those tasks are only guessed.
func (n *taskNode) innerTaskGroups() []*siblingTaskGroup {
	if n.inner == nil || n.inner.guess {
		return nil
	}
	return append(n.failedTries(), n.inner)
}

// tasksForDryRun returns the tasks whose pods a dry run should try. They are each task of the spec whose pod needs no expression
// and, for each template that has expressions, the first task whose values are all known.
func (t *taskTree) tasksForDryRun() (tasks []dag.Task) {
	for _, g := range slices.Concat([]*graphDef{t.main, t.finallyTasks.graph}, t.graphs) {
		for _, def := range g.tasks {
			sourceHasExpression := func(env v1alpha1.EnvVar) bool {
				return env.ValueFrom != nil && expr.ContainsExpression(string(env.ValueFrom.Raw))
			}
			if def.template != nil && def.spec.Object == nil && len(def.template.expressions) == 0 && !slices.ContainsFunc(def.spec.Env, sourceHasExpression) {
				tasks = append(tasks, def.withDummyValues)
			}
		}
	}
	sampled := map[*templateDef]bool{}
	for _, top := range slices.Concat(t.mainTasks.nodes, t.finallyTasks.nodes) {
		top.eachLeaf(func(n *taskNode) {
			if n.kind == Pod && n.def.spec.Object == nil && !n.pending && n.resolved && len(n.def.template.expressions) > 0 && !sampled[n.def.template] {
				again := *n
				again.used = t.newCostOfRepeating(n)
				_ = t.evaluatePodTaskFields(&again, t.evaluatorFor(&again)) // The same values were evaluated before without error.
				tasks, sampled[n.def.template] = append(tasks, *again.task), true
			}
		})
	}
	return tasks
}

// fieldError attaches a field's path to an error from evaluating that field.
func fieldError(path *field.Path, err error) *field.Error { return field.Forbidden(path, err.Error()) }
