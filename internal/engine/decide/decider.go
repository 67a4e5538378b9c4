package decide

import (
	"iter"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// Decider makes one Workflow's decisions, each from the Status of the one before. It decides as Decide does, in
// time that depends on what has changed and not on the number of tasks.
//
// Each step of a decision visits only the tasks in focus. A task comes into focus when its pod, its gate or its own
// status has changed, when one of its deadlines has come, or when it is next in line for something that is free.
// For any other task, every step would leave all as it is. Questions about all tasks are answered by a tally.
// Whatever concerns every task, such as an edit or a new plan, brings them all into focus.
//
// The zero value knows nothing. It is not safe for concurrent use.
type Decider struct {
	pods podIndex
	// index is nil if the next decision must visit every task.
	index *taskIndex
	last  *run
}

// resyncPeriod bounds how long a mistake in the index could hold a run up.
const resyncPeriod = 30 * time.Minute

// Decide changes in.Status.Tasks in place. in.Pods need only have the pods that have changed since its last call.
func (d *Decider) Decide(in Input) Decision {
	d.pods.update(in.Pods, in.Gone)
	if x := d.index; x != nil && (x.basis != basisOf(&in) || x.runWide.paused || retryRequested(in.Workflow, &in.Status) || in.Now.Sub(x.runWide.resyncedAt) >= resyncPeriod) {
		d.index = nil
	}
	d.last = newRun(in, &d.pods, d.index)
	d.last.decide()
	d.index = d.last.index
	return d.last.out
}

// Redo takes back the last decision, of which nothing may have been carried out, and makes it again with other answers.
func (d *Decider) Redo(in Input) Decision {
	r := d.last
	r.restoreTasks()
	for _, pod := range r.discarded {
		d.pods.discarded.Delete(pod.Name)
		d.pods.keep(pod, true)
	}
	d.index.runWide, d.index.revisit = r.runWideBefore, append(d.index.revisit, r.focus...)
	if r.newIndex {
		d.index = nil
	}
	return d.Decide(in)
}

// BusyPods yields those that may be running, as the last decision saw them.
func (d *Decider) BusyPods() iter.Seq[*taskpod.Pod] { return maps.Values(d.pods.busy) }

// Forget lets go of what only Redo needs.
func (d *Decider) Forget() { d.last = nil }

// basis is what in an Input concerns every task.
type basis struct {
	pipeline         *expand.Pipeline
	blocked          *Blocker
	estimator        *estimate.Estimator
	generation       int64
	sharing          bool
	room             [2]plan.PoolLimit
	awaited          [2]bool
	hasLimitedStatus bool
}

func basisOf(in *Input) basis {
	b := basis{pipeline: in.Pipeline, blocked: in.Blocked, estimator: in.Estimator, generation: in.Workflow.Generation, hasLimitedStatus: in.DetailRoom != Unlimited}
	if in.Standing != nil {
		b.sharing, b.room, b.awaited = true, in.Standing.Limits, in.Standing.Contended
	}
	return b
}

// runWide is what earlier decisions have worked out for the run as a whole, and have told every task.
type runWide struct {
	resyncedAt time.Time
	halt       string
	suspended  bool
	avoided    v1alpha1.Pool
	booking    *capacity.Booking
	reviewed   *Reviewed
	// paused is true if tasks were held up for a plan, and so are in no line.
	paused bool
	// outputBytes is the size of all tasks' outputs, or 0 until that is needed.
	outputBytes int
	// These count from the last survey.
	surveyedAt   time.Time
	ended        int
	stageChanged bool
}

// Changes say how the tasks of one status differ from those of an earlier one.
type Changes struct {
	// Relisted is true if the list is a new one. Otherwise Tasks has the numbers of those that differ.
	Relisted bool
	Tasks    sets.Set[int]
	// results is true if anything has changed that an expression can read.
	results bool
}

// Add appends the Changes of a later decision.
func (c *Changes) Add(later Changes) {
	c.Relisted, c.results = c.Relisted || later.Relisted, c.results || later.results
	switch {
	case c.Relisted:
		c.Tasks = nil
	case c.Tasks == nil:
		c.Tasks = later.Tasks
	default:
		for i := range later.Tasks {
			c.Tasks.Insert(i)
		}
	}
}

// Any reports whether any task differs.
func (c *Changes) Any() bool { return c.Relisted || len(c.Tasks) > 0 }

// MustStoreFirst reports whether a decision rests on something that a restart could not work out
// from the stored status and the pods: a new spec, plan or phase, the wait that justifies a
// withdrawal, the end of an earlier attempt, or a result that an expression can read. If not, its
// pods may be created before its status is stored. unstored are all Changes since that status.
func MustStoreFirst(stored *v1alpha1.WorkflowStatus, unstored Changes, d Decision) bool {
	s := &d.Status
	return s.ObservedGeneration != stored.ObservedGeneration || s.ObservedRetry != stored.ObservedRetry ||
		s.Phase != stored.Phase || s.Outcome != stored.Outcome || s.StorageID != stored.StorageID || len(d.Withdraw) > 0 ||
		slices.ContainsFunc(d.Create, func(l Launch) bool { return l.Attempt.Number > 1 }) ||
		(len(d.Create) > 0 && (s.PlanInputs != stored.PlanInputs || s.TaskGeneration != stored.TaskGeneration ||
			(s.Origin != nil && (unstored.Relisted || unstored.results))))
}
