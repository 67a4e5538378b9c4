package expand

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// expanded is the GraphNodeKind of a fan-out or a graph call whose inner tasks are known. It appears only in the task tree, never
// in the flat Graph that is built from that tree.
const expanded = Approval + 1

// evaluatedTask is the result of evaluating the expressions of one task, fan-out or graph call.
type evaluatedTask struct {
	resolved bool
	// pending is true if the task reads other tasks' results that are not known yet. The other fields are then guesses.
	pending bool
	kind    GraphNodeKind
	err     *field.Error
	// assumption tells the user what was guessed about the task, such as "train has 3 items", if the guess matters to a plan.
	assumption string
	used       expr.EvaluationCost

	// task, outputDelay and inputDelays are set for a task that has a pod. The delays are in nanoseconds, and are indexed by
	// the pool that the data leaves.
	// Once the flat Graph is built, task points into it, so that a large run does not hold each task twice.
	task        *dag.Task
	outputDelay [2]int64
	inputDelays map[string][2]int64
	// batchKey is 0 unless the task has batch.
	batchKey uint64
	// values are the default outputs of a task with a pod, or the outputs of a graph.
	values map[string]expr.Value
	// valuesOnSuccess are the outputs that have a `value` in the spec. They apply once the task has succeeded.
	valuesOnSuccess map[string]expr.Value

	// inner is the current run of a graph, or a fan-out's items.
	inner  *siblingTaskGroup
	fanOut *FanOut
	// call is nil unless the task has called its graph.
	call *graphCall
}

// graphCall is the state of a task that runs a graph.
type graphCall struct {
	// costBeforeOutputs is the Cost and the Bytes that the task has used before the graph's outputs are evaluated.
	costBeforeOutputs [2]int
	// failedTries are the earlier, failed runs of a graph that is retried.
	failedTries []*siblingTaskGroup
	// locks are those that the call holds while the graph runs.
	locks []v1alpha1.Lock
}

func (n *taskNode) heldLocks() []v1alpha1.Lock { return ptr.Deref(n.call, graphCall{}).locks }

func (n *taskNode) failedTries() []*siblingTaskGroup {
	return slices.Clip(ptr.Deref(n.call, graphCall{}).failedTries)
}

// evaluateTaskExpressions evaluates the expressions of a task, fan-out or graph call. If they read other tasks' results that are not known
// yet, errors are not reported, and what cannot be evaluated is guessed.
func (t *taskTree) evaluateTaskExpressions(n *taskNode) {
	t.undoTaskCostAndExpansion(n)
	before := n.evaluatedTask
	n.evaluatedTask = evaluatedTask{resolved: true, pending: n.in.guess || !t.canReadResultsOf(n, n.def.reads), used: t.newCost()}
	problem := t.evaluateOrExpandTask(n)
	t.addCost(n, 1)
	if problem != nil {
		t.removeInnerTasks(n)
	}
	switch {
	case problem != nil && !n.pending:
		n.kind, n.err = Broken, problem
	case n.pending && n.kind == Pod && n.task == nil:
		n.task = new(n.def.withDummyValues)
	case n.pending && n.kind != Pod && n.kind != Approval && (n.kind != Omitted || !n.in.guess):
		n.kind = Unexpanded
	}
	if n.kind == Pod && t.settings.Learns && !t.forDisplay {
		n.task.Variant = t.versionArgsAndItemOf(n)
	}
	if !t.updateGraphInPlace(n, &before) {
		t.graph = nil
	}
	// If the tasks inside a fan-out or a graph are only guessed, the usual update of the task tree passes over them. So their
	// expressions are evaluated here.
	if n.inner != nil && n.inner.guess {
		for _, inner := range n.inner.nodes {
			t.evaluateTaskExpressions(inner)
		}
	}
}

func (t *taskTree) evaluateOrExpandTask(n *taskNode) *field.Error {
	spec := n.def.spec
	isFanOut := spec.ForEach != nil && n.item == nil
	if isFanOut || !dag.HasPod(spec) {
		n.kind = expanded
	}
	if err := t.Check(&n.used, stepsPerTask); err != nil {
		return fieldError(n.def.path, err)
	}
	if alike := t.sharedDisplayResolutions[n.def]; alike != nil && !isFanOut {
		n.task, n.outputDelay, n.inputDelays = new(*alike.task), alike.outputDelay, alike.inputDelays
		n.task.Name = n.name
		return nil
	}
	e := t.evaluatorFor(n)
	runs, certain, problem := t.evaluateWhen(n, e)
	switch {
	case problem != nil:
		return problem
	case !runs:
		n.kind, n.pending = Omitted, n.in.guess
		own, _ := e.evaluateInputs(n.def, true) // Inputs that cannot be evaluated are left out.
		n.values = e.withMergedInputs(own, n.at.inputs).evaluateOutputDefaults(n.def)
		return nil
	case !certain && spec.Fail == "":
		n.assumption = n.name + " runs"
	}
	if n.needsSurvey() {
		if problem := t.survey(n); problem != nil {
			return problem
		}
	}
	switch {
	case isFanOut:
		return t.expandFanOutIntoItems(n, e)
	case n.def.call != nil:
		return t.expandGraphCall(n, e, certain)
	case spec.Fail != "":
		return evaluateFailMessage(n, e)
	case spec.Approval != nil:
		return t.evaluateApproval(n, e)
	}
	if problem = t.evaluatePodTaskFields(n, e); problem == nil && t.forDisplay && !n.pending && n.def.fanOutItemsDifferOnlyInPods() {
		alike := n.evaluatedTask
		alike.task, t.sharedDisplayResolutions[n.def] = new(*n.task), &alike
	}
	return problem
}

// canReadResultsOf reports whether task n can read the results of the given tasks yet. A task of spec.finally must also wait
// for the run's outcome.
func (t *taskTree) canReadResultsOf(n *taskNode, tasks []*taskDef) bool {
	unended := func(def *taskDef) bool {
		return dependencyGateForParentPhase(n.at.nodes[def.index].phase, def.spec.AllowFailure) != Open
	}
	return !slices.ContainsFunc(tasks, unended) && (!n.in.finally || t.outcome != "")
}

// evaluateWhen evaluates a task's `when` condition. A condition that cannot be evaluated yet is assumed to be true.
func (t *taskTree) evaluateWhen(n *taskNode, e *exprEvaluator) (runs, certain bool, problem *field.Error) {
	def := n.def
	if def.spec.When == nil || def.whenPerItem != (n.item != nil) {
		return true, true, nil
	}
	if !n.in.guess && !t.canReadResultsOf(n, def.whenReads) {
		return true, false, nil
	}
	runs, err := evaluateAndConvert(e, def.spec.When, asBool)
	switch {
	case err == nil:
		return runs, true, nil
	case n.in.guess:
		return true, false, nil
	}
	n.pending = false
	return false, true, fieldError(def.path.Child("when"), err)
}

func (t *taskTree) expandGraphCall(n *taskNode, e *exprEvaluator, certain bool) *field.Error {
	g, path := n.def.call, n.def.path
	// If it is not yet known whether a graph calls itself again, the recursion is assumed to stop. Assuming that it
	// continues would expand the graph without end.
	if guessedItem := n.item != nil && n.in.owner.fanOut.Guessed; (!certain || guessedItem) && n.at.enclosingCallOfGraph(g) != nil {
		n.assumption = n.name + " does not recur"
		return nil
	}
	if n.at.depth >= MaxDepth {
		return fieldError(path.Child("graph"), fmt.Errorf("graphs nest deeper than the limit of %d; check the condition that ends the recursion", MaxDepth))
	}
	inputs, problem := e.evaluateInputsOfCall(n)
	if problem != nil {
		return problem
	}
	if n.call = new(graphCall); len(n.def.spec.Locks) > 0 && !n.pending {
		if n.call.locks, problem = e.withMergedInputs(inputs, n.at.inputs).evaluateLockNames(n.def.spec.Locks, path.Child("locks")); problem != nil {
			return problem
		}
	}
	var err error
	n.call.costBeforeOutputs = [2]int{n.used.Cost, n.used.Bytes}
	if n.inner, err = t.newTaskGroupForGraphCall(n, inputs, 0); err != nil {
		return fieldError(path.Child("graph"), err)
	}
	return nil
}

// newTaskGroupForGraphCall returns a new group with a tree node for each task of the graph that n calls. It returns the group even with
// an error. try is 0 for the graph's first run, and counts its retries after that.
func (t *taskTree) newTaskGroupForGraphCall(n *taskNode, inputs map[string]expr.Value, try int) (*siblingTaskGroup, error) {
	g, s, prefix := n.def.call, t.newInnerTaskGroup(n), n.name+"."
	s.graph, s.inputs, s.depth, s.retried = g, inputs, n.at.depth+1, try < int(n.def.spec.Retries)
	if s.historyNamePrefix = n.at.historyNamePrefix + n.def.spec.Name + "."; n.at.enclosingCallOfGraph(g) != nil {
		s.historyNamePrefix = n.at.enclosingCallOfGraph(g).historyNamePrefix
	}
	if try > 0 {
		prefix += "retry-" + strconv.Itoa(try) + "."
	}
	for _, def := range g.tasks {
		if err := t.addTaskToGroup(s, &taskNode{def: def, name: prefix + def.spec.Name, at: s}); err != nil {
			return s, err
		}
	}
	return s, nil
}

func evaluateFailMessage(n *taskNode, e *exprEvaluator) *field.Error {
	message, path := n.def.spec.Fail, n.def.path.Child("fail")
	if n.pending {
		return nil
	}
	if expr.ContainsExpression(message) {
		var err error
		if message, err = e.texts[message].Render(e.vars, e.used, expr.AsIs); err != nil {
			return fieldError(path, err)
		}
	}
	n.kind, n.err = Failing, field.Forbidden(path, message)
	return nil
}

// enclosingCallOfGraph returns the innermost run of graph g that is this group of tasks or encloses it, or nil. It detects a graph
// that calls itself.
func (s *siblingTaskGroup) enclosingCallOfGraph(g *graphDef) *siblingTaskGroup {
	switch {
	case s.graph == g:
		return s
	case s.owner == nil:
		return nil
	}
	return s.owner.at.enclosingCallOfGraph(g)
}

// evaluateGraphOutputs evaluates a graph's outputs if its tasks have ended, and otherwise clears them.
func (t *taskTree) evaluateGraphOutputs(n *taskNode) {
	hadProblem := n.err != nil
	n.values, n.err = map[string]expr.Value{}, nil
	// The outputs' cost is part of the call's, in place of what an earlier evaluation of them has cost.
	t.addCost(n, -1)
	defer t.addCost(n, 1)
	n.used.Cost, n.used.Bytes = n.call.costBeforeOutputs[0], n.call.costBeforeOutputs[1]
	if g := n.inner.graph; n.phase != "" {
		e := t.evaluatorInGroup(n.inner, g.tasks, nil, g.texts, &n.used)
		for i, output := range g.spec.Outputs {
			value, err := e.evaluateValue(&output.Value)
			if err == nil {
				n.values[output.Name] = value
			} else if n.err == nil && n.phase == v1alpha1.TaskSucceeded {
				n.err = fieldError(g.path.Child("outputs").Index(i).Child("value"), err)
			}
		}
	}
	if hadProblem || n.err != nil {
		t.graph = nil
	}
}

func (t *taskTree) newInnerTaskGroup(owner *taskNode) *siblingTaskGroup {
	return &siblingTaskGroup{owner: owner, guess: owner.pending, finally: owner.in.finally}
}

var errNameTaken = errors.New("give each item and task a name of its own")

// addTaskToGroup adds a new task or fan-out item to a group of siblings. It returns an error if that would exceed a limit of
// the run, or repeat a name.
func (t *taskTree) addTaskToGroup(s *siblingTaskGroup, n *taskNode) error {
	size := t.size.plus(n.sizeIn(s))
	switch err := size.checkLimits(); {
	case err != nil:
		return err
	case s.guess && t.guessedTaskCount >= maxGuessedTasks:
		return errTooManyTasks
	case len(n.name) > maxNameBytes:
		return fmt.Errorf("a task's path would be over the limit of %d bytes; shorten the names of its items and graphs", maxNameBytes)
	case s.guess:
		t.guessedTaskCount++
	case t.byName[n.name] != nil:
		return fmt.Errorf("two tasks would be named %q; %w", n.name, errNameTaken)
	default:
		t.byName[n.name] = n
	}
	t.size = size
	n.in, n.position, s.nodes = s, int32(len(s.nodes)), append(s.nodes, n)
	return nil
}

// undoTaskCostAndExpansion stops counting a task against the run's limits. It subtracts what evaluating the task's expressions has
// cost, and removes the items or graph tasks inside it.
func (t *taskTree) undoTaskCostAndExpansion(n *taskNode) {
	t.addCost(n, -1)
	t.removeInnerTasks(n)
}

func (t *taskTree) removeInnerTasks(n *taskNode) {
	if n.inner == nil {
		return
	}
	for _, s := range append(n.failedTries(), n.inner) {
		t.removeTasksOfGroup(s)
	}
	n.inner, n.call = nil, nil
}

func (t *taskTree) removeTasksOfGroup(s *siblingTaskGroup) {
	for _, inner := range s.nodes {
		t.size = t.size.minus(inner.sizeIn(s))
		if t.undoTaskCostAndExpansion(inner); s.guess {
			t.guessedTaskCount--
		} else {
			delete(t.byName, inner.name)
		}
	}
}
