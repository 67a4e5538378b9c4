package expand

import (
	"fmt"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
)

// These limit how large a run may grow as its fan-outs and graph calls are expanded.
const (
	// MaxTasks limits the tasks of a run. Each item of a fan-out and each call of a graph counts as one too.
	MaxTasks = 250_000
	// MaxBatchedItems limits the items of all fan-outs with batch, which do not count against MaxTasks.
	MaxBatchedItems = 1_000_000
	// MaxDepth is how deep graphs may nest or recur.
	MaxDepth = 256

	maxItemNameBytes = 253
	maxNameBytes     = 8 << 10
	// maxCost and maxBytes limit the evaluation steps and the bytes that all of a run's expressions take together. The tasks' names
	// have maxBytes too.
	maxCost  = 25 * expr.MaxCost
	maxBytes = 256 << 20
	// maxGuessedTasks limits the tasks that a plan assumes for fan-outs and graphs whose contents are not known yet.
	maxGuessedTasks = 5000
)

var (
	errOverBudget   = fmt.Errorf("the run's expressions have passed their limit of %d steps or %d MiB in all; do this work in a task", maxCost, maxBytes>>20)
	errTooManyTasks = fmt.Errorf("the run would pass the limit of %d tasks, items and graphs; give each task more of the work", MaxTasks)
	errTooManyItems = fmt.Errorf("the run would pass the limit of %d items in batches; give each item more of the work", MaxBatchedItems)
	errNamesTooLong = fmt.Errorf("the paths of the run's tasks would pass the limit of %d MiB in all; shorten the names of its items and graphs", maxBytes>>20)
)

// Meter is told of a Pipeline's work as that is done. It may block. Its error stops the Pipeline for good: what the Pipeline then returns
// is wrong, and must be thrown away.
type Meter interface {
	// Work is told of some steps that have just been done. A step takes about a tenth of a microsecond.
	Work(steps int) error
	// Hold is told how many bytes the run is about to need in all, with its statuses and its plan.
	Hold(bytes int64) error
}

// These say what a run's parts cost. The bytes are measured in the controller by the load benchmark.
const (
	stepsPerTask = 50
	// BytesPerTask is the memory that a run needs for each task.
	BytesPerTask = 2600
	// BytesPerBatchedItem is less, since such an item has no pod of its own.
	BytesPerBatchedItem = 1400
	bytesPerEdge        = 150
	// copiesOfAName counts the tree, the status and the stored status.
	copiesOfAName = 3
	// stepsPerReport keeps the calls of a Meter to a few hundred a second.
	stepsPerReport = 20_000
)

// runSize is the size of a run, or of some tasks that it may get.
type runSize struct{ tasks, batchedItems, nameBytes int }

// sizeOfItems returns the size of so many items of a fan-out, whose names each have nameBytes.
func sizeOfItems(def *taskDef, items, nameBytes int) runSize {
	if def.spec.Batch != nil {
		return runSize{batchedItems: items, nameBytes: items * nameBytes}
	}
	return runSize{tasks: items, nameBytes: items * nameBytes}
}

// sizeIn returns what a task adds to its run's size as a member of a group.
func (n *taskNode) sizeIn(s *siblingTaskGroup) runSize {
	switch {
	case s.guess:
		return runSize{nameBytes: len(n.name)}
	case n.item != nil:
		return sizeOfItems(n.def, 1, len(n.name))
	}
	return runSize{tasks: 1, nameBytes: len(n.name)}
}

func (s runSize) plus(other runSize) runSize {
	return runSize{s.tasks + other.tasks, s.batchedItems + other.batchedItems, s.nameBytes + other.nameBytes}
}

func (s runSize) minus(other runSize) runSize {
	return runSize{s.tasks - other.tasks, s.batchedItems - other.batchedItems, s.nameBytes - other.nameBytes}
}

func (s runSize) checkLimits() error {
	switch {
	case s.tasks > MaxTasks:
		return errTooManyTasks
	case s.batchedItems > MaxBatchedItems:
		return errTooManyItems
	case s.nameBytes > maxBytes:
		return errNamesTooLong
	}
	return nil
}

func (s runSize) bytes() int64 {
	return int64(s.tasks)*BytesPerTask + int64(s.batchedItems)*BytesPerBatchedItem + int64(s.nameBytes)*copiesOfAName
}

// budget counts a run's work against its limits.
type budget struct {
	meter Meter
	// used is the cost of the expressions of all tasks in the tree. heldBytes is the part of its Bytes that stays in memory.
	used      expr.EvaluationCost
	heldBytes int
	// size is that of the tasks in the tree. Its counts leave out the guessed ones.
	size runSize
	// unreported counts the steps that the meter has not been told of. stopped is its error.
	unreported int
	stopped    error
}

// newCost returns an empty cost that counts against the run's budget.
func (t *taskTree) newCost() expr.EvaluationCost { return expr.EvaluationCost{Budget: t} }

// newCostOfRepeating is like newCost, for evaluating a task again. Its first evaluation is then left out of the run's total.
func (t *taskTree) newCostOfRepeating(n *taskNode) expr.EvaluationCost {
	return expr.EvaluationCost{Cost: -n.used.Cost, Bytes: -n.used.Bytes, Budget: t}
}

// Check implements expr.Budget.
func (t *taskTree) Check(used *expr.EvaluationCost, steps int) error {
	if t.unreported += steps; t.unreported >= stepsPerReport && t.meter != nil && t.stopped == nil {
		if t.stopped, t.unreported = t.meter.Work(t.unreported), 0; t.stopped == nil {
			t.stopped = t.meter.Hold(t.bytesNeeded() + int64(max(used.Bytes, 0)))
		}
	}
	if t.stopped == nil && (t.used.Cost+used.Cost > maxCost || t.used.Bytes+used.Bytes > maxBytes) {
		return errOverBudget
	}
	return t.stopped
}

// addCost adds a task's cost to the run's, or with a sign of -1 takes it off.
func (t *taskTree) addCost(n *taskNode, sign int) {
	t.used.Cost, t.used.Bytes = t.used.Cost+sign*n.used.Cost, t.used.Bytes+sign*n.used.Bytes
	// A task in a fan-out or a graph drops its evaluated fields until its pod is made.
	if def := n.def; n.in.owner == nil || def.template == nil || len(def.template.expressions)+len(def.spec.Outputs) > 0 || def.spec.Object != nil {
		t.heldBytes += sign * n.used.Bytes
	}
}

func (t *taskTree) bytesNeeded() int64 {
	return t.size.plus(runSize{tasks: t.guessedTaskCount}).bytes() + int64(t.heldBytes)
}

// reserveTasks returns an error if the run cannot take so many more tasks. It is called before any of them is made.
func (t *taskTree) reserveTasks(more runSize) error {
	if err := t.size.plus(more).checkLimits(); err != nil {
		return err
	}
	if t.meter != nil && t.stopped == nil && (more.tasks+more.batchedItems)*stepsPerTask >= stepsPerReport {
		t.stopped = t.meter.Hold(t.bytesNeeded() + more.bytes())
	}
	return t.stopped
}

// BytesNeeded estimates the memory that a run of the Pipeline needs as it is now, with its statuses and its plan.
func (p *Pipeline) BytesNeeded() int64 {
	if p.tree != nil {
		return p.tree.bytesNeeded()
	}
	return bytesNeededByFixedGraph(p.Spec)
}

func bytesNeededByFixedGraph(spec *v1alpha1.WorkflowSpec) (bytes int64) {
	for i := range spec.Tasks {
		bytes += BytesPerTask + int64(len(spec.Tasks[i].DependsOn))*bytesPerEdge
	}
	return bytes
}

// meterSpec tells a meter, which may be nil, what checking a spec will take.
func meterSpec(meter Meter, spec *v1alpha1.WorkflowSpec) error {
	if meter == nil {
		return nil
	}
	if err := meter.Work(len(spec.Tasks) * stepsPerTask); err != nil {
		return err
	}
	return meter.Hold(bytesNeededByFixedGraph(spec))
}
