package decide

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// run is one decision in the making. After updateTaskList, status.Tasks begins with the graph's
// listed tasks, in its order. Pointers in the status are shared with the input, so they are replaced
// and never written through.
type run struct {
	Input
	out     Decision
	status  *v1alpha1.WorkflowStatus
	pods    *podIndex
	orphans map[string][]*taskpod.Pod
	index   *taskIndex

	// focus has the tasks that the steps visit, and all is true if that is every one. visiting is -1 between visits.
	focus            []int
	focusSorted, all bool
	visiting         int
	// These let Redo take the decision back.
	saved         []savedTask
	discarded     []*taskpod.Pod
	runWideBefore runWide
	newIndex      bool

	// graph is nil if there is no Pipeline. graphStale is true if results have changed since it was made.
	graph      *expand.Graph
	graphStale bool
	// outcome is how all but the finally tasks have ended, or "".
	outcome v1alpha1.WorkflowPhase

	storageOfRun *taskpod.Storage
	// transferPods counts those that exist or are asked for.
	transferPods int

	// wants are the first ready tasks on shared pools.
	wants []capacity.ReadyTask
	// backlog counts the others.
	backlog [2]capacity.Backlog
	// tooLarge are those that can never fit, and have no other pool to go to.
	tooLarge []int
	// replanned is true once the plan is up to date with the graph, or has been asked for.
	replanned bool
	// These spare work. They are reset with each new graph.
	demandKeyOf    string
	wholeIsCurrent bool

	// rerun is true if an edit or a retry request has asked for tasks to run again.
	rerun bool
	// failedLate is true if a task has failed after applyGates.
	failedLate bool
	// readsStopped is true if a stopped task is about to succeed, which the finally tasks must wait for.
	readsStopped bool
	// halt is why nothing more but the finally tasks may run, or "".
	halt string
}

// newRun begins a decision. index is nil if nothing is known of the tasks.
func newRun(in Input, pods *podIndex, index *taskIndex) *run {
	r := &run{Input: in, out: Decision{Status: in.Status, Forecast: in.Forecast}, pods: pods, orphans: map[string][]*taskpod.Pod{}, index: index, visiting: -1}
	r.status = &r.out.Status
	r.status.Conditions, r.status.Attempts = slices.Clone(in.Status.Conditions), slices.Clip(in.Status.Attempts)
	if r.Estimator == nil {
		r.Estimator = estimate.New("", nil)
	}
	for _, pod := range in.Orphans {
		r.orphans[pod.Attempt.Task] = append(r.orphans[pod.Attempt.Task], pod)
	}
	if r.newIndex = index == nil; !r.newIndex {
		r.runWideBefore = index.runWide
		r.focusOnChanges()
		return r
	}
	r.index = newTaskIndex(basisOf(&in), len(in.Status.Tasks))
	r.index.runWide.resyncedAt = in.Now
	if r.focusOnAll(); in.Pipeline == nil {
		r.findStrays()
	}
	return r
}

// tasks returns the statuses of the graph's listed tasks.
func (r *run) tasks() []v1alpha1.TaskStatus { return r.status.Tasks[:len(r.graph.Listed())] }

// suspended is false once the Workflow is cancelled or has timed out, so that its finally tasks run.
func (r *run) suspended() bool {
	return r.Workflow.Spec.Suspend && !r.Workflow.Spec.Cancel && !r.timedOut()
}

// passed reports whether a deadline has come. The zero time is no deadline.
func (r *run) passed(deadline time.Time) bool { return !deadline.IsZero() && !deadline.After(r.Now) }

// upperBound returns the latest moment that a pod's timestamp can stand for. Kubernetes cuts it to
// whole seconds, so that is a second later, or now if now is sooner.
func (r *run) upperBound(stamp time.Time) *metav1.MicroTime {
	t := stamp.Add(time.Second)
	if stamp.IsZero() || t.After(r.Now) {
		t = r.Now
	}
	return new(metav1.NewMicroTime(t.Add(time.Microsecond - 1).Truncate(time.Microsecond)))
}

func (r *run) now() *metav1.MicroTime { return r.upperBound(time.Time{}) }

func (r *run) eventf(warning bool, reason, format string, args ...any) {
	const longestNote = 1000
	r.out.Events = append(r.out.Events, Event{Warning: warning, Reason: reason, Message: text.Line(fmt.Sprintf(format, args...), longestNote)})
}
