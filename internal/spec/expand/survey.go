package expand

import (
	"fmt"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// taskSurvey counts the tasks that a fan-out or a graph call would expand to, and keeps none of them. So a run that is too large is refused
// before it takes the memory.
//
// It counts no more than the expansion would make. It does not look into a task that reads results, which gets a survey of its own once
// those are known. Nor does it look past a mistake, which the expansion reports.
type taskSurvey struct {
	tree *taskTree
	used expr.EvaluationCost
	size runSize
	// recurs is true if a graph has called itself. err is the limit that has been passed.
	recurs bool
	err    error
}

// needsSurvey reports whether a task calls a graph, and no survey of an enclosing task has looked into it.
func (n *taskNode) needsSurvey() bool {
	return n.def.call != nil && !n.pending && n.item == nil && (n.in.owner == nil || len(n.def.reads) > 0)
}

// survey returns an error if the run has no room for all that a task would expand to.
func (t *taskTree) survey(n *taskNode) *field.Error {
	s := &taskSurvey{tree: t, used: t.newCost()}
	if s.countInside(n, len(n.name)); s.err == nil {
		s.err = t.reserveTasks(s.size)
	}
	switch {
	case s.err == nil:
		return nil
	case s.recurs:
		return fieldError(n.def.path.Child("graph"), fmt.Errorf("%w, and check the condition that ends the recursion", s.err))
	case n.def.spec.ForEach != nil:
		return fieldError(n.def.path.Child("forEach"), s.err)
	}
	return fieldError(n.def.path.Child("graph"), s.err)
}

func (s *taskSurvey) count(more runSize) (mayContinue bool) {
	if s.size = s.size.plus(more); s.err == nil {
		s.err = s.tree.size.plus(s.size).checkLimits()
	}
	if s.err == nil {
		s.err = s.tree.Check(&s.used, 0)
	}
	return s.err == nil
}

// countInside counts the tasks inside n. nameBytes is the length of its name.
func (s *taskSurvey) countInside(n *taskNode, nameBytes int) {
	t, def := s.tree, n.def
	isFanOut := def.spec.ForEach != nil && n.item == nil
	if !isFanOut && def.call == nil {
		return
	}
	t.unreported += stepsPerTask
	e := t.evaluatorFor(n)
	e.used = &s.used
	if def.spec.When != nil && def.whenPerItem == (n.item != nil) {
		if runs, err := evaluateAndConvert(e, def.spec.When, asBool); err != nil || !runs {
			s.count(runSize{})
			return
		}
	}
	if isFanOut {
		s.countItems(n, e, nameBytes)
	} else if n.at.depth < MaxDepth && nameBytes <= maxNameBytes {
		s.countTasksOfCall(n, e, nameBytes)
	}
}

func (s *taskSurvey) countItems(n *taskNode, e *exprEvaluator, nameBytes int) {
	// An item's name is taken to be one letter, since that can only count too little.
	nameBytes += len(".0")
	list, err := e.evaluateValue(n.def.spec.ForEach)
	length, _ := list.Len()
	if err != nil || list.IsString() {
		length = 0
	}
	if !s.count(sizeOfItems(n.def, length, nameBytes)) || length == 0 || n.def.call == nil {
		return
	}
	items, _ := list.Items()
	for i := 0; i < len(items) && s.err == nil; i++ {
		s.countInside(&taskNode{def: n.def, at: n.at, position: int32(i), item: &items[i]}, nameBytes)
	}
}

func (s *taskSurvey) countTasksOfCall(n *taskNode, e *exprEvaluator, nameBytes int) {
	inputs, problem := e.evaluateInputsOfCall(n)
	if problem != nil {
		s.count(runSize{})
		return
	}
	g := n.def.call
	group := &siblingTaskGroup{owner: n, graph: g, inputs: inputs, depth: n.at.depth + 1, finally: n.at.finally}
	s.recurs = s.recurs || n.at.enclosingCallOfGraph(g) != nil
	for _, def := range g.tasks {
		innerBytes := nameBytes + len(".") + len(def.spec.Name)
		if !s.count(runSize{tasks: 1, nameBytes: innerBytes}) {
			return
		}
		if len(def.reads) == 0 && (def.call != nil || def.spec.ForEach != nil) {
			s.countInside(&taskNode{def: def, at: group}, innerBytes)
		}
	}
}

// refuseCostlyItems returns an error if the items of a fan-out would pass the run's limit of steps or bytes. It judges by the cheapest of a
// few items from all over the list, so that the run is refused long before it has spent its limit.
func (t *taskTree) refuseCostlyItems(n *taskNode) error {
	const samples = 8
	items := n.inner.nodes
	if len(items) < 4*samples || n.pending || t.forDisplay || !dag.HasPod(n.def.spec) {
		return nil
	}
	for k := range samples {
		item := *items[k*(len(items)-1)/(samples-1)]
		item.used = t.newCost()
		e := t.evaluatorFor(&item)
		// A mistake is reported when the item itself is evaluated.
		if runs, _, _ := t.evaluateWhen(&item, e); runs {
			_ = t.evaluatePodTaskFields(&item, e)
		}
		if all := (expr.EvaluationCost{Cost: item.used.Cost * len(items), Bytes: item.used.Bytes * len(items)}); t.Check(&all, 0) == nil {
			return nil
		}
	}
	return errOverBudget
}
