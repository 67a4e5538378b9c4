package lifecycle

import (
	"cmp"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// A container that has exited may have been stopped by its node, which is a disruption and not the task's result.
// kubeletReportWait is how long to wait for the kubelet to say so. The wait is longer the more the pod's status suggests such a
// stop.
var kubeletReportWait = [...]time.Duration{taskpod.NoDoubt: 0, taskpod.CauseMayFollow: 4 * time.Second, taskpod.SandboxStopped: time.Minute}

// observePods brings each task that may have changed up to date with its pods.
func (l *Lifecycle) observePods() {
	var filesChanged []int
	for i, task := range l.run.Tasks.TasksToRecheck() {
		filesBefore := task.Files
		if (task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskSkipped) && !task.Kept {
			l.beginAttemptIfPodExists(task)
		}
		if taskstatus.Active(task) && !taskstatus.Exporting(task) {
			l.observePod(i, task, l.run.LatestPod(task))
		} else if taskstatus.WasStopped(task) {
			l.observeStoppedPod(i, task)
		}
		l.transfers.UpdateTransfersFromPods(task)
		if taskstatus.Exporting(task) {
			l.observeExports(task)
		}
		if task.Files != filesBefore {
			filesChanged = append(filesChanged, i)
		}
	}
	l.transfers.MarkConsumersForRecheck(filesChanged)
}

// beginAttemptIfPodExists begins a task's next attempt once the pod of that attempt is seen. An attempt with a pod
// begins in no other way. So it makes no difference whether the request to create the pod succeeded, timed out, or came
// from another leader.
func (l *Lifecycle) beginAttemptIfPodExists(task *v1alpha1.TaskStatus) {
	pod := l.run.NextPod(task)
	if pod == nil {
		return
	}
	if taskstatus.SetBatchPod(task, ""); pod.Share.InBatch {
		taskstatus.SetBatchPod(task, pod.Name)
	}
	taskstatus.ResetToWaiting(task)
	task.Phase, task.Attempt, task.MemoryBytes = v1alpha1.TaskPending, pod.Attempt.Number, pod.Memory.Request
	if (pod.Pool != v1alpha1.PoolA && pod.Pool != v1alpha1.PoolB) || (pod.Pool == task.Pool && pod.Flavor == task.Flavor) {
		return
	}
	// A trial can be given up just as its pod is created, or in a status that a crash has lost. The pod shows which came first.
	switch task.Pool, task.Flavor = pod.Pool, pod.Flavor; {
	case task.PoolReason == v1alpha1.PoolReasonTrial:
		task.PoolReason = v1alpha1.PoolReasonTrialGivenUp
	case task.PoolReason == v1alpha1.PoolReasonTrialGivenUp && task.TrialDeadline != "" && task.Attempt == 1:
		task.PoolReason = v1alpha1.PoolReasonTrial
	}
}

func (l *Lifecycle) observePod(i int, task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	if (pod == nil && task.Reason == taskstatus.ReasonInBatch) || (pod != nil && pod.Share.Unreached) {
		l.leaveBatch(task, pod)
		return
	}
	if pod == nil {
		l.disruptAttempt(task, "PodDeleted", "the pod vanished before it had finished", "")
		return
	}
	l.judgeObject(i, task, pod)
	l.recordStart(task, pod)
	switch pod.State {
	case taskpod.Pending:
		l.observePending(task, pod)
	case taskpod.Running:
		task.Phase, task.BlockedSince = v1alpha1.TaskRunning, nil
		taskstatus.SetReason(task, pod.Reason, pod.Message)
	case taskpod.Succeeded, taskpod.Failed:
		l.observeEndedPod(i, task, pod)
	case taskpod.Disrupted:
		if l.placing.ConfirmWithdrawal(task, pod) {
			l.stopAttempt(task, v1alpha1.TaskWaiting)
			taskstatus.ResetToWaiting(task)
		} else if !l.retryWithMoreMemory(task, pod) {
			l.disruptAttempt(task, pod.Reason, pod.Message, pod.Node)
		}
	}
}

func (l *Lifecycle) recordStart(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	switch {
	case pod.Share.Reported:
		task.StartedAt = new(metav1.NewMicroTime(l.run.EndOf(pod).Add(-pod.FinishedAt.Sub(pod.StartedAt)).Truncate(time.Microsecond)))
	case task.StartedAt == nil && (pod.State == taskpod.Running || !pod.StartedAt.IsZero()):
		task.StartedAt = l.run.RoundUpPodTimestamp(pod.StartedAt)
	}
}

func (l *Lifecycle) observePending(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	task.BlockedSince = l.fallbackTimerStart(task, pod)
	switch {
	case l.hasWrongKueueFlavor(task, pod):
		taskstatus.SetReason(task, taskstatus.ReasonWrongFlavor, fmt.Sprintf("Kueue has given the pod the nodeSelector %s, which no node of %s matches; "+
			"put the label that selects each pool into its ResourceFlavor's nodeLabels", pod.KueueSelector, l.run.FlavorOf(task)))
	case pod.Reason != "":
		taskstatus.SetReason(task, pod.Reason, pod.Message)
	case l.run.DeadlinePassedElseScheduleWake(pod.CreatedAt.Add(decision.SlowStart)):
		reason, message := l.run.WhyNotStarted(pod)
		taskstatus.SetReason(task, reason, message)
	default:
		taskstatus.SetReason(task, taskstatus.ReasonStarting, "")
	}
}

// hasWrongKueueFlavor reports whether a pod fits no node because of a nodeSelector that is not its template's.
func (l *Lifecycle) hasWrongKueueFlavor(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	if pod.KueueSelector == "" || l.run.Graph == nil {
		return false
	}
	i, listed := l.run.Graph.Index(task.Name)
	if !listed || l.run.Graph.Tasks[i].Template == nil {
		return false
	}
	return labels.Set(l.run.Graph.Tasks[i].Template.On[l.run.FlavorOf(task).ID].Spec.NodeSelector).String() != pod.KueueSelector
}

// fallbackTimerStart returns the time from which a pending pod's wait counts toward a fallback, or nil if it does not count.
func (l *Lifecycle) fallbackTimerStart(task *v1alpha1.TaskStatus, pod *taskpod.Pod) *metav1.MicroTime {
	graph, pool := l.run.Graph, dag.PoolOf(task.Pool)
	switch {
	case pod.Reason == corev1.PodReasonSchedulingGated && graph != nil && graph.FallbackWhileGated[pool] && graph.FallbackAfter[pool] != nil:
		return cmp.Or(task.BlockedSince, l.run.RoundUpPodTimestamp(pod.CreatedAt))
	case pod.UnschedulableSince.IsZero():
		return nil
	case task.BlockedSince != nil:
		return task.BlockedSince
	case pod.MayHaveBeenGated:
		return l.run.NowForStatus()
	}
	return l.run.RoundUpPodTimestamp(pod.UnschedulableSince)
}

func (l *Lifecycle) observeEndedPod(i int, task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	certainAt := pod.FinishedAt.Add(kubeletReportWait[pod.Doubt])
	switch {
	case pod.Doubt != taskpod.NoDoubt && certainAt.After(l.run.Now):
		task.Phase = v1alpha1.TaskRunning
		taskstatus.SetReason(task, "", "")
		l.run.Tasks.RequestDecisionAt(certainAt)
	case pod.Doubt == taskpod.SandboxStopped:
		l.disruptAttempt(task, "PodStopped", "the node stopped the pod, and then fell silent", pod.Node)
	case pod.State == taskpod.Failed && l.retryWithMoreMemory(task, pod):
	case pod.State == taskpod.Failed:
		task.ExitCode = pod.ExitCode
		l.failAttempt(task, pod.Reason, failureMessageOf(pod), l.run.EndOf(pod))
	case pod.HasOutputs():
		l.observeOutputs(i, task, pod)
	default:
		l.succeedAttempt(task, l.run.EndOf(pod))
	}
}

// observeExports ends an exporting task once all its exports have succeeded, or one has failed.
func (l *Lifecycle) observeExports(task *v1alpha1.TaskStatus) {
	done := true
	for _, ref := range taskstatus.Transfers(task) {
		switch export := ref.Get(); {
		case export.Phase == v1alpha1.TaskFailed:
			// Running the task again would not help. It keeps its results, so that a retry repeats only the export.
			task.Failures = dag.MaxRetries
			files, outputs := task.Files, task.Outputs
			l.failAttempt(task, taskstatus.ReasonExportFailed, fmt.Sprintf("exporting %s: %s", ref.File().Name, export.Message), l.run.NowForStatus())
			task.Files, task.Outputs = files, outputs
			return
		case export.Phase != v1alpha1.TaskSucceeded && done:
			done = false
			taskstatus.SetReason(task, taskstatus.ReasonExporting, export.Message)
		}
	}
	if done {
		l.succeedAttempt(task, l.run.NowForStatus())
	}
}

// resumeExports lets a task whose export has failed or was stopped go on with that export, without running again.
// It reports false for any other task.
func resumeExports(task *v1alpha1.TaskStatus) (resumed bool) {
	exportFailed := task.Reason == taskstatus.ReasonExportFailed && task.Files != nil
	if !exportFailed && !taskstatus.StoppedWhileExporting(task) {
		return false
	}
	task.Phase, task.FinishedAt = v1alpha1.TaskRunning, nil
	taskstatus.SetReason(task, taskstatus.ReasonExporting, "")
	return true
}
