package expand

import (
	"errors"
	"fmt"
	"strconv"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

func (t *taskTree) expandFanOutIntoItems(n *taskNode, e *exprEvaluator) *field.Error {
	spec, path := n.def.spec, n.def.path
	n.fanOut = &FanOut{Name: n.name}
	items, err := evaluateAndConvert(e, spec.ForEach, asList)
	n.fanOut.Items = len(items)
	switch {
	case err != nil && !n.pending:
		return fieldError(path.Child("forEach"), err)
	case err != nil:
		n.fanOut.Items, n.fanOut.Guessed = 1, true
		if expected, err := evaluateAndConvert(e, spec.ExpectedItems, integerConverterWithMinimum(0)); err == nil {
			n.fanOut.Items = expected
		}
	}
	if problem := e.evaluateFanOutLimits(n); problem != nil {
		return problem
	}
	if n.pending {
		// The fan-out's items are only guessed so far. Their number is reduced so that the items, and the tasks of the graph
		// that each item calls, stay within maxGuessedTasks, the run's limit on guessed tasks.
		each := 1
		if n.def.call != nil {
			each += len(n.def.call.tasks)
		}
		if room := max(maxGuessedTasks-t.guessedTaskCount, 0) / each; room < n.fanOut.Items {
			n.fanOut.Items, n.fanOut.Guessed = room, true
		}
	}
	if n.fanOut.Guessed {
		n.assumption = fmt.Sprintf("%s has %s", n.name, formatItemCount(n.fanOut.Items))
	}
	if n.fanOut.Items == 0 {
		n.kind = Empty
		return nil
	}
	if !n.pending {
		if err := t.reserveTasks(sizeOfItems(n.def, n.fanOut.Items, len(n.name)+len(".0"))); errors.Is(err, errTooManyTasks) && dag.HasPod(spec) {
			return fieldError(path.Child("forEach"), fmt.Errorf("with these %d items, %w, or add batch, which allows %d", n.fanOut.Items, err, MaxBatchedItems))
		} else if err != nil {
			return fieldError(path.Child("forEach"), fmt.Errorf("with these %d items, %w", n.fanOut.Items, err))
		}
	}
	n.inner = t.newInnerTaskGroup(n)
	for i := range n.fanOut.Items {
		item := &taskNode{def: n.def, at: n.at, position: int32(i), item: &unknownItem}
		if i < len(items) {
			item.item = &items[i]
		}
		name, err := e.evaluateItemName(spec.ItemName, item)
		if err != nil && !n.pending {
			return fieldError(path.Child("itemName"), err)
		} else if err != nil {
			name = strconv.Itoa(i)
		}
		item.name = n.name + "." + name
		if err := t.addTaskToGroup(n.inner, item); errors.Is(err, errNameTaken) {
			return fieldError(path.Child("itemName"), err)
		} else if err != nil {
			return fieldError(path.Child("forEach"), fmt.Errorf("with these %d items, %w", n.fanOut.Items, err))
		}
	}
	if err := t.refuseCostlyItems(n); err != nil {
		return fieldError(path, fmt.Errorf("with these %d items, %w", n.fanOut.Items, err))
	}
	return nil
}

// evaluateFanOutLimits evaluates the parallelism, the maxFailures and the batch of a fan-out whose number of items is set.
func (e *exprEvaluator) evaluateFanOutLimits(n *taskNode) *field.Error {
	spec, path := n.def.spec, n.def.path
	var err error
	if spec.Parallelism != nil {
		if n.fanOut.Parallelism, err = evaluateAndConvert(e, spec.Parallelism, integerConverterWithMinimum(1)); err != nil && !n.pending {
			return fieldError(path.Child("parallelism"), err)
		}
	}
	if spec.MaxFailures != nil {
		if n.fanOut.maxFailures, err = evaluateAndConvert(e, spec.MaxFailures, failureLimitConverter(n.fanOut.Items)); err != nil && !n.pending {
			return fieldError(path.Child("maxFailures"), err)
		}
	}
	if spec.Batch != nil {
		if n.fanOut.Batch, err = evaluateAndConvert(e, spec.Batch, asBatchSize); err != nil && !n.pending {
			return fieldError(path.Child("batch"), err)
		}
	}
	return nil
}

var unknownItem expr.Value

func formatItemCount(n int) string {
	if n == 1 {
		return "1 item"
	}
	return fmt.Sprintf("%d items", n)
}
