package expand

import (
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/text"
)

// LockScope is a call of a graph that holds locks from before the graph's first attempt until all its tasks have ended.
type LockScope struct {
	// Task is the name of the task that calls the graph.
	Task  string
	Locks []v1alpha1.Lock
	// Outer is the next such call around this one, or nil.
	Outer *LockScope
}

// IsGraphWithLocksUnderWay reports whether a task calls a graph and has locks, and that graph has had an attempt and has not ended.
// In a run that is stopping, only the graph of a finally task goes on.
func (g *Graph) IsGraphWithLocksUnderWay(task string, runIsStopping bool) bool {
	if g.tree == nil {
		return false
	}
	n := g.tree.byName[task]
	return n != nil && len(n.heldLocks()) > 0 && n.phase == "" && (n.in.finally || !runIsStopping) && n.hasBegun()
}

func (n *taskNode) hasBegun() bool {
	return n.attempt > 0 || slices.ContainsFunc(n.innerTaskGroups(), func(s *siblingTaskGroup) bool { return slices.ContainsFunc(s.nodes, (*taskNode).hasBegun) })
}

// WorkflowLocks returns the locks that the whole run holds, sorted by name.
func (p *Pipeline) WorkflowLocks() []v1alpha1.Lock {
	if p.tree == nil {
		return nil
	}
	return p.tree.locks
}

func (c *compiler) compileLocks(into compiledExpressions, locks []v1alpha1.Lock, path *field.Path, scope *expressionScope) {
	c.program.usesLocks = c.program.usesLocks || len(locks) > 0
	c.CheckLocks(locks, path)
	for i, lock := range locks {
		if expr.ContainsExpression(lock.Name) {
			c.compileStringExpressions(into, lock.Name, path.Index(i).Child("name"), scope, expr.Anything)
		}
	}
}

func withDummyLockNames(locks []v1alpha1.Lock) []v1alpha1.Lock {
	locks = slices.Clone(locks)
	for i := range locks {
		if expr.ContainsExpression(locks[i].Name) {
			locks[i].Name = dummyValueForField(plainText)
		}
	}
	return locks
}

func (e *exprEvaluator) evaluateLockNames(locks []v1alpha1.Lock, path *field.Path) ([]v1alpha1.Lock, *field.Error) {
	if len(locks) == 0 {
		return nil, nil
	}
	locks = slices.Clone(locks)
	for i, lock := range locks {
		if !expr.ContainsExpression(lock.Name) {
			continue
		}
		name, err := e.renderField(lock.Name, plainText)
		if err == nil && (name == "" || len(name) > maxItemNameBytes) {
			err = fmt.Errorf("%s gives %s, but a lock's name has 1 to %d bytes", text.SingleLine(lock.Name, 100), expr.String(name), maxItemNameBytes)
		}
		if locks[i].Name = name; err != nil {
			return nil, fieldError(path.Index(i).Child("name"), err)
		}
	}
	return dag.NewChecker(nil).CheckLocks(locks, path), nil
}

func (t *taskTree) evaluateWorkflowLocks(locks []v1alpha1.Lock) (problem *field.Error) {
	t.locks, problem = t.evaluatorInGroup(t.mainTasks, nil, nil, t.lockTexts, new(t.newCost())).evaluateLockNames(locks, field.NewPath("spec", "locks"))
	return problem
}
