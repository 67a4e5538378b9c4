package lifecycle

import (
	"fmt"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

// retryWithMoreMemory ends an attempt that was killed for memory, if its task has memory: auto and can get more. That uses none of the
// task's retries. It reports false for any other attempt.
func (l *Lifecycle) retryWithMoreMemory(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	had, killed := pod.MemoryAtKill()
	if !killed {
		return false
	}
	if task.OutOfMemoryAtBytes = max(task.OutOfMemoryAtBytes, had); had >= pod.Memory.Most {
		return false
	}
	l.endAttempt(task, v1alpha1.TaskWaiting, v1alpha1.AttemptDisrupted, l.run.NowForStatus())
	taskstatus.SetReason(task, taskstatus.ReasonOutOfMemory, fmt.Sprintf("it was killed with %s of memory, and runs again with %s", text.Memory(had), text.Memory(min(2*had, pod.Memory.Most))))
	l.recordFailure(task, "")
	l.run.Warnf(taskstatus.ReasonOutOfMemory, "Task %s, attempt %d: %s", task.Name, task.Attempt, task.Message)
	return true
}

// failureMessageOf returns why a pod has failed, with advice if its task has run out of all the memory that it can get.
func failureMessageOf(pod *taskpod.Pod) string {
	if had, killed := pod.MemoryAtKill(); killed {
		return fmt.Sprintf("killed with %s of memory, the most that it can get; give the task a higher resources.limits.memory: %s", text.Memory(had), pod.Message)
	}
	return pod.Message
}

// peakMemoryOf returns the most memory that a successful attempt has used. A kill shows that the task needs more than it had then,
// even if the runner's samples have missed that moment.
func peakMemoryOf(task *v1alpha1.TaskStatus, pod *taskpod.Pod) int64 {
	if pod.Memory.Most == 0 {
		return 0
	}
	report, _ := runnerReportOf(pod) // A pod with no report has no peak.
	return max(report.PeakMemoryBytes, task.OutOfMemoryAtBytes)
}
