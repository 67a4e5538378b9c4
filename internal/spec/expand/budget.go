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
	bytesPerEdge = 150
	// copiesOfAName counts the tree, the status and the stored status.
	copiesOfAName = 3
	// stepsPerReport keeps the calls of a Meter to a few hundred a second.
	stepsPerReport = 20_000
)

// budget counts a run's work against its limits.
type budget struct {
	meter Meter
	// used is the cost of the expressions of all tasks in the tree. heldBytes is the part of its Bytes that stays in memory.
	used                 expr.EvaluationCost
	heldBytes, nameBytes int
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
	return int64(len(t.byName)+t.guessedTaskCount)*BytesPerTask + int64(t.nameBytes)*copiesOfAName + int64(t.heldBytes)
}

// reserveTasks returns an error if the run cannot take so many more tasks. It is called before any of them is made.
func (t *taskTree) reserveTasks(tasks, nameBytes int) error {
	switch {
	case len(t.byName)+tasks > MaxTasks:
		return errTooManyTasks
	case t.nameBytes+nameBytes > maxBytes:
		return errNamesTooLong
	case t.meter != nil && t.stopped == nil && tasks*stepsPerTask >= stepsPerReport:
		t.stopped = t.meter.Hold(t.bytesNeeded() + int64(tasks)*BytesPerTask + int64(nameBytes)*copiesOfAName)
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
