package decide

import (
	"cmp"
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// SlowStart is how long a pod may be pending, with no word from the cluster, before its task says more.
const SlowStart = 10 * time.Second

// doubtWait is how long, from a container's end, its kubelet gets to report the pod's last phase.
var doubtWait = [...]time.Duration{taskpod.NoDoubt: 0, taskpod.CauseMayFollow: 4 * time.Second, taskpod.SandboxStopped: time.Minute}

// observePods brings each task's status up to date with its pod.
func (r *run) observePods() {
	var filesChanged []int
	for i, task := range r.visit() {
		files := task.Files
		if (task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskSkipped) && !task.Kept {
			r.adopt(task)
		}
		if Active(task) && !exporting(task) {
			r.observe(task, r.pod(LatestAttempt(task)))
		} else if wasStopped(task) {
			r.observeStopped(task)
		}
		for _, ref := range transfersOf(task) {
			r.observeTransfer(ref)
		}
		if exporting(task) {
			r.observeExports(task)
		}
		if task.Files != files {
			filesChanged = append(filesChanged, i)
		}
	}
	r.focusOnReaders(filesChanged)
}

// adopt begins an attempt if its pod exists. No attempt begins in any other way, so it makes no
// difference whether the creation was answered, timed out, or was another leader's.
func (r *run) adopt(task *v1alpha1.TaskStatus) {
	pod := r.pod(nextAttempt(task))
	if pod == nil {
		return
	}
	reopen(task)
	task.Phase, task.Attempt = v1alpha1.TaskPending, pod.Attempt.Number
	if pod.Pool == v1alpha1.PoolA || pod.Pool == v1alpha1.PoolB {
		task.Pool = pod.Pool
	}
}

func (r *run) observe(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	if pod == nil {
		r.disrupt(task, "PodDeleted", "the pod vanished before it had finished", "")
		return
	}
	if task.StartedAt == nil && (pod.State == taskpod.Running || !pod.StartedAt.IsZero()) {
		task.StartedAt = r.upperBound(pod.StartedAt)
	}
	switch pod.State {
	case taskpod.Pending:
		r.observePending(task, pod)
	case taskpod.Running:
		task.Phase, task.BlockedSince = v1alpha1.TaskRunning, nil
		explain(task, pod.Reason, pod.Message)
	case taskpod.Succeeded, taskpod.Failed:
		r.observeEnd(task, pod)
	case taskpod.Disrupted:
		if r.graph != nil && (r.mustWithdraw(task, pod) || r.mayGiveWay(task, pod)) {
			r.recordWithdrawal(task)
		} else {
			r.disrupt(task, pod.Reason, pod.Message, pod.Node)
		}
	}
}

func (r *run) observePending(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	switch pool := dag.PoolOf(task.Pool); {
	case pod.Reason == reasonGated && r.graph != nil && r.graph.FallbackWhileGated[pool] && r.graph.FallbackAfter[pool] != nil:
		task.BlockedSince = cmp.Or(task.BlockedSince, r.upperBound(pod.CreatedAt))
	case pod.UnschedulableSince.IsZero():
		task.BlockedSince = nil
	case task.BlockedSince != nil:
	case pod.MayHaveBeenGated:
		task.BlockedSince = r.now()
	default:
		task.BlockedSince = r.upperBound(pod.UnschedulableSince)
	}
	if pod.Reason != "" {
		explain(task, pod.Reason, pod.Message)
		return
	}
	slow := pod.CreatedAt.Add(SlowStart)
	r.requeueAt(slow)
	if r.passed(slow) {
		reason, message := r.whyNotStarted(pod)
		explain(task, reason, message)
	} else {
		explain(task, reasonStarting, "")
	}
}

// whyNotStarted describes a pending pod of which the cluster has said nothing.
func (r *run) whyNotStarted(pod *taskpod.Pod) (reason, message string) {
	if pod.Node == "" {
		return "NotScheduled", fmt.Sprintf("the scheduler %s has not looked at the pod; check that it runs", pod.Scheduler)
	}
	return "ContainerCreating", fmt.Sprintf("the pod has a node, and is pulling images, mounting volumes or running init containers; see `kubectl describe pod %s -n %s`",
		pod.Name, r.Workflow.Namespace)
}

func (r *run) observeEnd(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	certain := pod.FinishedAt.Add(doubtWait[pod.Doubt])
	switch {
	case pod.Doubt != taskpod.NoDoubt && certain.After(r.Now):
		task.Phase = v1alpha1.TaskRunning
		explain(task, "", "")
		r.requeueAt(certain)
	case pod.Doubt == taskpod.SandboxStopped:
		r.disrupt(task, "PodStopped", "the node stopped the pod, and then fell silent", pod.Node)
	case pod.State == taskpod.Failed:
		task.ExitCode = pod.ExitCode
		r.fail(task, pod.Reason, pod.Message, r.upperBound(pod.FinishedAt))
	case pod.HasOutputs():
		r.observeOutputs(task, pod)
	default:
		r.succeed(task, r.upperBound(pod.FinishedAt))
	}
}

func (r *run) succeed(task *v1alpha1.TaskStatus, at *metav1.MicroTime) {
	r.endAttempt(task, v1alpha1.TaskSucceeded, v1alpha1.AttemptSucceeded, at)
	task.LastFailure = nil
	r.measure(task)
	explain(task, "", "")
}

// disrupt ends an attempt through no fault of its task's. node is where its pod was, or "".
func (r *run) disrupt(task *v1alpha1.TaskStatus, reason, message, node string) {
	task.Disruptions++
	phase := v1alpha1.TaskWaiting
	if task.Disruptions > dag.MaxDisruptions {
		phase, reason = v1alpha1.TaskFailed, "TooManyDisruptions"
		message = fmt.Sprintf("lost %d pods, the last because %s", task.Disruptions, message)
	}
	r.endAttempt(task, phase, v1alpha1.AttemptDisrupted, r.now())
	explain(task, reason, message)
	recordFailure(task, node)
	r.eventf(true, "AttemptDisrupted", "Task %s, attempt %d: %s: %s", task.Name, task.Attempt, task.Reason, task.Message)
}
