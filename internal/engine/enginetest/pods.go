package enginetest

import (
	"encoding/json"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Pod returns the latest pod of a task or of one of its transfers, or nil.
func (w *World) Pod(task string) *taskpod.Pod {
	for _, pod := range slices.Backward(w.Created) {
		if pod.Attempt.Task == task {
			return pod
		}
	}
	return nil
}

// DeletePod deletes a pod, which stops at once.
func (w *World) DeletePod(pod *taskpod.Pod) {
	completeProgress(pod)
	if pod.GraceEndsAt, pod.Busy = w.Now, false; pod.State <= taskpod.Running {
		pod.State = taskpod.Disrupted
	}
}

// Start lets a task's pod run from now, and settles.
func (w *World) Start(task string) {
	w.T.Helper()
	pod := w.Pod(task)
	pod.State, pod.StartedAt = taskpod.Running, w.Now.Truncate(time.Second)
	w.Settle()
}

// EndPod ends a pod in the given state, and makes no decision.
func (w *World) EndPod(pod *taskpod.Pod, state taskpod.AttemptState, at time.Time) {
	completeProgress(pod)
	pod.State, pod.Busy, pod.FinishedAt = state, false, at.Truncate(time.Second)
	if state == taskpod.Failed {
		pod.Reason, pod.Message, pod.ExitCode = "Error", "exit code 1", 1
	}
}

// EndTaskPodAndSettle ends a task's pod at an offset from the Epoch, moves the clock to that time, and calls Settle.
func (w *World) EndTaskPodAndSettle(task string, state taskpod.AttemptState, offset time.Duration) {
	w.T.Helper()
	w.EndPod(w.Pod(task), state, Epoch.Add(offset))
	w.SetClockAndSettle(offset)
}

// FinishInOneSecond calls Finish for a second from now. It fails the test if the task is not running.
func (w *World) FinishInOneSecond(task string, state taskpod.AttemptState) {
	w.T.Helper()
	if pod := w.Pod(task); pod == nil || !pod.Busy {
		w.T.Fatalf("%s is not running: %+v", task, w.Status.Tasks)
	}
	w.EndTaskPodAndSettle(task, state, w.Now.Sub(Epoch)+time.Second)
}

// SucceedWithOutput lets a task succeed a second from now, with a value for its output "out".
func (w *World) SucceedWithOutput(task, value string) {
	w.T.Helper()
	SetReportedOutput(w.Pod(task), value)
	w.FinishInOneSecond(task, taskpod.Succeeded)
}

// SucceedWithFile lets a task succeed a second from now, with a file "f" in the store of its pool.
func (w *World) SucceedWithFile(task string, exported bool) {
	w.T.Helper()
	pod := w.Pod(task)
	sources := taskpod.OutputSources{Reporter: "m", Files: []taskpod.ProducedFile{{Name: "f", Store: w.Pipeline.Settings().Stores[dag.PoolOf(pod.Pool)].ID, Exported: exported}}}
	message, _ := json.Marshal(runner.TerminationReport{Files: []*runner.UploadedFile{{Bytes: 1}}})
	SetOutputsAndFiles(pod, JSON(sources), runner.ReportPrefix+string(message))
	w.FinishInOneSecond(task, taskpod.Succeeded)
}

// SetReportedOutput gives a pod the termination message of a runner that has found this value for the output "out".
func SetReportedOutput(pod *taskpod.Pod, out string) {
	message, _ := json.Marshal(runner.TerminationReport{Outputs: map[string]string{"out": out}})
	SetTerminationMessage(pod, runner.ReportPrefix+string(message))
}

// SetTerminationMessage gives a pod's main container a termination message.
func SetTerminationMessage(pod *taskpod.Pod, message string) {
	SetOutputsAndFiles(pod, `{"reporter":"m"}`, message)
}

// SetOutputsAndFiles gives a pod the results of a termination message. sources is the pod's taskpod.OutputSources in JSON.
func SetOutputsAndFiles(pod *taskpod.Pod, sources, message string) {
	pod.OutputsAndFiles = taskpod.Observe(&corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Annotations: map[string]string{v1alpha1.AnnotationOutputs: sources, v1alpha1.AnnotationMainContainer: "m"}},
		Status:     corev1.PodStatus{ContainerStatuses: []corev1.ContainerStatus{{Name: "m", State: corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{Message: message}}}}},
	}).OutputsAndFiles
}
