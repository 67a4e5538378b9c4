package decision

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// Draft is a decision in the making. The parts of the engine read its Input and fill in its Output. They read and
// change the tasks only through Tasks, and Status.Tasks is nil until End.
//
// One Draft serves a series of decisions, each from Begin to End. The pointers in Status are shared with LastStatus,
// so they are replaced and never written through.
type Draft struct {
	Input
	Output
	Tasks *taskstore.Store
	Pods  *taskstore.PodIndex
	LifecycleResults

	// cache holds what has been worked out for one version of Tasks.
	cache estimateAndArrivalCache
	// supply caches the autoscaled pools' settings and usable nodes. It is nil until this decision needs it.
	supply *nodes.Supply
	scans  fullScanSchedule
}

// LifecycleResults are what package lifecycle has found out in this decision, for the later parts to read.
type LifecycleResults struct {
	// Graph is nil if there is no Pipeline. Once package lifecycle has run, each task in Graph.TaskNodesListedInStatus has the same index
	// in Tasks.
	Graph *expand.Graph
	// HaltReason says why only finally tasks may run from now on, or is empty.
	HaltReason string
	// MainOutcome is how all tasks but the finally tasks have ended. It is empty until they have.
	MainOutcome v1alpha1.WorkflowPhase
	// Rerun is true if an edit or a retry request has asked for tasks to run again.
	Rerun bool
	// ReadingStoppedPod is true while the outputs of a pod that succeeded after it was told to stop are being read.
	// The finally tasks must wait for them.
	ReadingStoppedPod bool
}

// NewDraft returns a Draft that knows no tasks yet.
func NewDraft(pods *taskstore.PodIndex) *Draft { return &Draft{Tasks: taskstore.New(pods), Pods: pods} }

// Begin starts a decision. The decision changes in.LastStatus.Tasks in place.
func (d *Draft) Begin(in Input) {
	d.Input, d.Output, d.LifecycleResults, d.supply = in, Output{Status: in.LastStatus}, LifecycleResults{}, nil
	d.Status.Tasks, d.Status.Conditions, d.Status.Attempts = nil, slices.Clone(in.LastStatus.Conditions), slices.Clip(in.LastStatus.Attempts)
	if in.Pipeline != nil {
		d.Flavors = in.Pipeline.Settings().Flavors
	}
	if d.Estimator == nil {
		d.Estimator = estimate.New("", nil)
	}
	changed := d.Pods.Update(in.ChangedPods, in.DeletedPods, in.Orphans)
	for attempt := range in.Refusals {
		changed = append(changed, attempt.Task)
	}
	d.Tasks.BeginDecision(in.Now, in.LastStatus.Tasks, changed)
}

// End finishes the decision.
func (d *Draft) End() Output {
	d.scheduleFullScan()
	out := d.Output
	out.Status.Tasks, out.Changes, out.RequeueAt = d.Tasks.EndDecision()
	// A large run's lists of pods would otherwise stay in memory until its next decision.
	d.Input, d.Output = Input{}, Output{}
	return out
}

// Eventf adds a Normal Event to the decision.
func (d *Draft) Eventf(reason, format string, args ...any) {
	const maxNoteLength = 1000
	d.Events = append(d.Events, Event{Reason: reason, Message: text.SingleLine(fmt.Sprintf(format, args...), maxNoteLength)})
}

// Warnf adds a Warning Event to the decision.
func (d *Draft) Warnf(reason, format string, args ...any) {
	d.Eventf(reason, format, args...)
	d.Events[len(d.Events)-1].Warning = true
}

// SpecEdited reports whether the spec has changed since the previous decision. It is also true for a Workflow's first decision.
func (d *Draft) SpecEdited() bool { return d.LastStatus.ObservedGeneration != d.Workflow.Generation }

// Suspended reports whether spec.suspend holds the run. A cancellation or a timeout overrides it, so that the finally tasks run.
func (d *Draft) Suspended() bool {
	return d.Workflow.Spec.Suspend && !d.Workflow.Spec.Cancel && !d.TimedOut()
}

// AwaitsWorkflowLocks reports whether nothing may start, because the run lacks the locks of spec.locks.
func (d *Draft) AwaitsWorkflowLocks() bool {
	wanted := d.Pipeline.WorkflowLocks()
	return d.Locks != nil && len(wanted) > 0 && !d.Locks.Holds(locks.Claim{Locks: wanted})
}

// CountEndedTasks returns how many of the graph's tasks in the status are neither waiting, pending nor running.
func (d *Draft) CountEndedTasks() int {
	return d.Tasks.CountInGraph() - d.Tasks.CountWithTrait(taskstore.Waiting) - d.Tasks.CountWithTrait(taskstore.Active)
}

// LatestPod returns the pod of a task's latest attempt, or nil. For an item of a batch, that stands for its share of the batch's pod.
func (d *Draft) LatestPod(task *v1alpha1.TaskStatus) *taskpod.Pod {
	return d.podOf(task, taskstatus.LatestAttempt(task))
}

// NextPod is like LatestPod, for the attempt that has not begun.
func (d *Draft) NextPod(task *v1alpha1.TaskStatus) *taskpod.Pod {
	return d.podOf(task, taskstatus.NextAttempt(task))
}

func (d *Draft) podOf(task *v1alpha1.TaskStatus, attempt naming.Attempt) *taskpod.Pod {
	if name := taskstatus.BatchPodOf(task, attempt.Number); name != "" {
		if share := d.Pods.ShareOf(attempt, name); share != nil {
			return share
		}
	}
	pod := d.Pods.Get(attempt)
	if pod != nil && pod.Members != "" {
		return d.Pods.ShareOf(attempt, pod.Name)
	}
	return pod
}

// HadBadInput reports whether a task's latest attempt has ended with one of the exit codes in its noRetryOn.
func (d *Draft) HadBadInput(task *v1alpha1.TaskStatus) bool {
	if d.Graph == nil {
		return false
	}
	i, listed := d.Graph.Index(task.Name)
	return listed && dag.HadBadInput(d.Graph.Tasks[i].Spec, task.Reason, task.ExitCode)
}

// FlavorOf returns the flavor on which a task ran, runs or will run.
func (d *Draft) FlavorOf(task *v1alpha1.TaskStatus) *pools.Flavor {
	return d.Flavors.Find(task.Pool, task.Flavor)
}

// FlavorOfPod returns the flavor that a pod was made for.
func (d *Draft) FlavorOfPod(pod *taskpod.Pod) pools.FlavorID {
	return d.Flavors.Find(pod.Pool, pod.Flavor).ID
}

// SlowStart is how long a pod may be pending with no reason from the scheduler or the kubelet. After that, its task's
// message tells the user what to check.
const SlowStart = 10 * time.Second

// WhyNotStarted describes a pending pod of which neither the scheduler nor the kubelet has said anything.
func (d *Draft) WhyNotStarted(pod *taskpod.Pod) (reason, message string) {
	if pod.Node == "" {
		return "NotScheduled", fmt.Sprintf("the scheduler %s has not looked at the pod; check that it runs", pod.Scheduler)
	}
	return "ContainerCreating", fmt.Sprintf("the pod has a node, and is pulling images, mounting volumes or running init containers; see `kubectl describe pod %s -n %s`",
		pod.Name, d.Workflow.Namespace)
}

// RefusalOfNextPod returns the API server's refusal of a waiting task's next pod, if that refusal still counts.
func (d *Draft) RefusalOfNextPod(task *v1alpha1.TaskStatus) (_ PodRefusal, refused bool) {
	refusal, refused := d.Refusals[taskstatus.NextAttempt(task)]
	// On a shared pool a refusal stops counting at its retry time. The task may have to queue for a long time before its
	// next try, and the cause of the refusal may be gone by then.
	if refused && d.IsShared(d.FlavorOf(task).ID) && d.DeadlinePassed(refusal.RetryAt) {
		return refusal, false
	}
	return refusal, refused && refusal.Pool == task.Pool && refusal.Flavor == task.Flavor && !d.Suspended()
}

// IsShared reports whether all Workflows share the slots of a flavor.
func (d *Draft) IsShared(flavor pools.FlavorID) bool {
	return d.Allocation != nil && d.Allocation.Limits[flavor].Shared
}

// HasKueueQueueLabel reports whether the pod of task i has the label that asks Kueue to admit it. The task must have a template.
func (d *Draft) HasKueueQueueLabel(i int, flavor pools.FlavorID) bool {
	if queue, inTemplate := d.Graph.Tasks[i].Template.On[flavor].Labels[naming.LabelKueueQueue]; inTemplate {
		return queue != ""
	}
	return d.Workflow.Labels[naming.LabelKueueQueue] != ""
}

// ProblemIgnoringOtherRuns returns a problem of this run as it would be if the run had the shared pools to itself.
func (d *Draft) ProblemIgnoringOtherRuns(p plan.Problem) plan.Problem {
	if d.Allocation == nil {
		return p
	}
	return p.WithTaskWidths(d.Graph.DAG, &d.Allocation.Limits).WithSharedPoolsToItself(&d.Allocation.Limits)
}

// BasePodRequest returns the fields that all of the run's pods have in common.
func (d *Draft) BasePodRequest() taskpod.BuildRequest {
	request := taskpod.BuildRequest{Labels: PodLabels(d.Workflow, d.Pipeline.Spec)}
	if d.Status.StorageID != "" {
		request.Storage = &taskpod.StorageAccess{ID: d.Status.StorageID, Stores: d.Graph.Stores, Claims: d.Graph.Claims, KeepLogs: d.Pipeline.KeepsLogs, Digests: d.Pipeline.UsesCache()}
	}
	return request
}
