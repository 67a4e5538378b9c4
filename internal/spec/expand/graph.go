package expand

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// Graph is a run's tasks as far as they are known. The tasks that have an entry in the Workflow's status come first, and are
// called the listed tasks. After them come those that only the plan needs: guessed tasks, and dummy tasks that join many
// edges.
type Graph struct {
	*dag.DAG
	// Nodes has the state of each of the DAG's tasks, by the task's index. These are graph nodes, not Kubernetes nodes.
	Nodes []GraphNode
	// Assumptions are the guesses that a plan of this graph rests on.
	Assumptions []string
	// PlanInputs is a hash of everything in the graph that planning reads. A plan is out of date when this changes.
	PlanInputs string
	// HasGroupLimits is true if a fan-out or a graph has a parallelism.
	HasGroupLimits bool
	// HasBatches is true if a fan-out has batch.
	HasBatches bool
	// ItemOrderEdges exist for each fan-out that has a parallelism p, and lead from item i-p to item i. The solver knows
	// no limit on a group of tasks, and these edges tell it roughly when each item runs. The run itself ignores them.
	ItemOrderEdges []placement.Edge
	// TasksWithOutputs has the indexes of the listed tasks that declare outputs, in order.
	TasksWithOutputs []int

	listed int
	// sources has, for each task in the Workflow's status, the node of the task tree that the task came from. It is nil if the
	// spec has no fan-outs, expressions or other fields to expand.
	sources []*taskNode
	tree    *taskTree
}

// TaskForAttempt returns task i with all its values filled in, for one attempt.
func (g *Graph) TaskForAttempt(i int, attempt naming.Attempt) (*dag.Task, *field.Error) {
	if g.sources == nil || (!g.sources[i].def.readsAttempt && !g.sources[i].hasSpecWithDummyValues()) {
		return &g.Tasks[i], nil
	}
	resolved, problem := g.tree.evaluateTaskForAttempt(g.sources[i], attempt)
	return resolved.task, problem
}

// OutputsDefinedInSpec returns, as text, the outputs of task i that come from its spec and not from its pod: those that have a
// `value`, and the defaults. values is empty until the task has succeeded. The task must have an entry in the Workflow's
// status.
func (g *Graph) OutputsDefinedInSpec(i int) (values, defaults map[string]string) {
	if g.sources == nil {
		return nil, nil
	}
	asText := func(from map[string]expr.Value) map[string]string {
		texts := map[string]string{}
		for name, value := range from {
			texts[name], _ = value.Text() // What cannot be written as text is shown as empty.
		}
		return texts
	}
	n := g.sources[i]
	if n.phase == v1alpha1.TaskSucceeded {
		values = asText(n.valuesOnSuccess)
	}
	return values, asText(n.values)
}

// HasRetimedTasks reports whether any of the graph's nodes is Retimed.
func (g *Graph) HasRetimedTasks() bool { return g.tree != nil && g.tree.retimed.count > 0 }

// ReadyTasksMayHaveToWait reports whether the spec can make a ready task wait, so that the order of the tasks matters.
func (g *Graph) ReadyTasksMayHaveToWait() bool {
	return g.Slots != [2]int{} || g.HasGroupLimits || g.HasAutoscaledPool()
}

// TaskNodesListedInStatus returns the graph nodes of the tasks that the Workflow's status lists. They come first in the graph.
func (g *Graph) TaskNodesListedInStatus() []GraphNode { return g.Nodes[:g.listed] }

// PodCount returns how many of the tasks, known or guessed, have a pod.
func (g *Graph) PodCount() (count int) {
	for i := range g.Nodes {
		if kind := g.Nodes[i].Kind; kind == Pod || kind == Guess {
			count++
		}
	}
	return count
}

// Index returns the number of the task with this name. It finds only tasks that have an entry in the Workflow's status.
func (g *Graph) Index(name string) (int, bool) {
	i, ok := g.DAG.Index(name)
	return i, ok && i < g.listed
}

// IsNestedIn reports whether a task is within the fan-out, item or graph named outer. known is false if the graph lacks either
// name.
func (g *Graph) IsNestedIn(task, outer string) (inside, known bool) {
	if g.tree == nil || g.tree.byName[task] == nil || g.tree.byName[outer] == nil {
		return false, false
	}
	for n := g.tree.byName[task].in.owner; n != nil; n = n.in.owner {
		if n.name == outer {
			return true, true
		}
	}
	return false, true
}

// GraphNodeKind says what kind of task a graph node is, such as one with a pod, an omitted one or a guessed one.
type GraphNodeKind uint8

// These are the kinds of graph node. Only a task with a pod (Pod) and a guessed task (Guess) take any time.
const (
	Pod GraphNodeKind = iota
	// Unexpanded is a fan-out or a graph whose contents depend on results that are not known yet. Until they are, guessed
	// tasks stand for the tasks inside it.
	Unexpanded
	Omitted
	// Empty is a fan-out over no items.
	Empty
	// Broken is a task with an expression that cannot be evaluated.
	Broken
	// Failing is a task whose `fail` field ends it with a message.
	Failing

	// A Guess is a task that is expected but not known to exist. A Join stands between many parents and many dependents,
	// in place of an edge for each pair. Neither is listed in the status.
	Guess
	Join
	// Approval is a task that waits for a person's answer.
	Approval
)

// DependencyGate says whether a task's dependencies allow it to start.
type DependencyGate uint8

// A task may start (Open), must wait for a parent (Blocked), or is to be skipped (ParentFailed). If its parents call for
// different values, the task gets the greatest.
const (
	Open DependencyGate = iota
	Blocked
	// ParentFailed means that a parent was skipped, or failed without allowFailure.
	ParentFailed
)

// GraphNode has what is known about a task, apart from its durations and edges in the DAG.
type GraphNode struct {
	Kind GraphNodeKind
	Gate DependencyGate
	// AllowFailure is true if the task, or a fan-out or graph around it, may fail, also by maxFailures.
	AllowFailure bool
	Finally      bool
	// Retimed is true if a result has changed the task's durations, and PlanInputs does not show that yet.
	Retimed bool
	// Fingerprint is empty until the values that the task and its ancestors use are known.
	Fingerprint string
	// Err says why the task fails without a pod: an expression cannot be evaluated, or the task has a `fail` field.
	Err *field.Error
	// Item is the innermost item of a fan-out that the task is in, or nil.
	Item *Item
	// BatchKey is equal for the items of a fan-out with batch that can share a pod.
	BatchKey uint64
	// LikelyFiles are the files that the task is expected to consume. It is set only while some of the task's values are
	// unknown.
	LikelyFiles []dag.FileRef
	// Entry is the task's name in a DurationHistory. It is the task's name after those of the graph calls around it, without
	// the names of items and without the repeated levels of a recursion.
	Entry string
	// LockScope is the innermost call of a graph around the task that has locks, or nil.
	LockScope *LockScope
	// Owner is set for a task that is only guessed. It is the task index of the fan-out or graph call, with contents not known
	// yet, that the guessed task is part of.
	Owner int
}

// Item is one item of a fan-out.
type Item struct {
	FanOut *FanOut
	// Outer is the item that the fan-out is in, or nil.
	Outer *Item
}

// EnclosingItemsWithParallelism yields the item and the items around it, innermost first, leaving out those whose fan-out has no parallelism.
// It yields nothing for a nil item.
func (item *Item) EnclosingItemsWithParallelism() iter.Seq[*Item] {
	return func(yield func(*Item) bool) {
		for at := item; at != nil; at = at.Outer {
			if at.FanOut.Parallelism > 0 && !yield(at) {
				return
			}
		}
	}
}

// FanOut is a task with forEach, or a graph that has a parallelism.
type FanOut struct {
	IsGraph bool
	Name    string
	Items   int
	// Parallelism is 0 if there is no bound.
	Parallelism int
	// Batch is the most items that share a pod, AutoBatch, or 0 if each item has its own.
	Batch int
	// Guessed is true while the list of items is not known, so that Items is only an estimate.
	Guessed bool

	// maxFailures is how many items may fail, if the task has that field.
	maxFailures int
}

// OutermostFanOut returns the outermost fan-out that the task is in, or nil.
func (n *GraphNode) OutermostFanOut() (fanOut *FanOut) {
	for item := n.Item; item != nil; item = item.Outer {
		if !item.FanOut.IsGraph {
			fanOut = item.FanOut
		}
	}
	return fanOut
}

// hashPlanInputs hashes a DAG, and uses identity to name each task. The result is stored in statuses, so its format must
// not change.
func hashPlanInputs(d *dag.DAG, identity func(task int) string) string {
	h := sha256.New()
	fmt.Fprint(h, d.Priced, d.DefaultPrices(), d.Slots, d.TargetMakespan, d.SolverTimeLimit, d.Edges)
	if d.Spread > 0 || d.Learns {
		fmt.Fprint(h, d.Spread, d.Learns, d.Trials)
	}
	if d.HasAutoscaledPool() || d.PricedBySlot || d.MaxSlowdown > 0 || d.TargetCost != nil {
		fmt.Fprint(h, d.Scaling[:2], d.PricedBySlot, d.MaxSlowdown, ptr.Deref(d.TargetCost, -1))
	}
	for f := range d.Flavors.All() {
		if f.Name != "" {
			fmt.Fprint(h, f.Name, f.OnDemand, d.PricePerHour[f.ID], d.Scaling[f.ID])
		}
	}
	for i := range d.Tasks {
		fmt.Fprint(h, identity(i), d.Tasks[i].Time)
		if extras := d.Tasks[i].Extras; extras != nil {
			fmt.Fprint(h, extras.Flavors, extras.CheckpointInterval)
		}
	}
	return hex.EncodeToString(h.Sum(nil)[:8])
}
