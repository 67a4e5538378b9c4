package transfers

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// UpdateTransfersFromPods brings each of a task's transfers up to date with its pod.
func (m *Manager) UpdateTransfersFromPods(task *v1alpha1.TaskStatus) {
	for _, ref := range taskstatus.Transfers(task) {
		transfer := ref.Get()
		if transfer.Phase == v1alpha1.TaskWaiting && m.run.Pods.Get(ref.Attempt(transfer.Attempt+1)) != nil {
			transfer.Phase, transfer.Attempt, transfer.StartedAt, transfer.FinishedAt = v1alpha1.TaskPending, transfer.Attempt+1, m.run.NowForStatus(), nil
		}
		if taskstatus.TransferActive(transfer) {
			m.observePod(ref, &transfer, m.run.Pods.Get(ref.Attempt(transfer.Attempt)))
			ref.Set(transfer)
		}
	}
}

func (m *Manager) observePod(ref taskstatus.TransferRef, transfer *v1alpha1.Transfer, pod *taskpod.Pod) {
	run := m.run
	switch {
	case pod == nil:
		m.disruptTransfer(transfer, "its pod vanished")
	// Only a file error that the runner reports fails the transfer. Any other end is retried, since a pod that ran out
	// of memory, for example, may succeed next time.
	case pod.State == taskpod.Disrupted, pod.State == taskpod.Failed && pod.Reason != dag.ReasonFileError:
		m.disruptTransfer(transfer, pod.Message)
	case pod.State == taskpod.Failed:
		transfer.Phase, transfer.FinishedAt, transfer.Message = v1alpha1.TaskFailed, run.NowForStatus(), pod.Message
	// The runner exits with 0 only once the copy is complete, so it does not matter whether the kubelet was stopping the pod.
	case pod.State == taskpod.Succeeded:
		transfer.Phase, transfer.FinishedAt, transfer.Message = v1alpha1.TaskSucceeded, run.RoundUpPodTimestamp(pod.FinishedAt), ""
		took := max(transfer.FinishedAt.Sub(transfer.StartedAt.Time), 0)
		run.Transferred = append(run.Transferred, decision.CompletedTransfer{Export: ref.Export, Bytes: ref.File().Bytes, Took: took})
	case pod.State == taskpod.Running:
		transfer.Phase, transfer.Message = v1alpha1.TaskRunning, ""
	default:
		transfer.Message = m.whyPending(pod)
		if run.DeadlinePassedElseScheduleWake(run.PodStartDeadline(transfer.StartedAt.Time)) {
			transfer.Phase, transfer.FinishedAt = v1alpha1.TaskFailed, run.NowForStatus()
			transfer.Message = "its pod did not start within the pendingTimeout: " + transfer.Message
		}
	}
}

func (m *Manager) disruptTransfer(transfer *v1alpha1.Transfer, message string) {
	transfer.Phase, transfer.FinishedAt, transfer.Message = v1alpha1.TaskWaiting, m.run.NowForStatus(), message
	if transfer.Disruptions++; transfer.Disruptions > dag.MaxDisruptions {
		transfer.Phase = v1alpha1.TaskFailed
	}
}

func (m *Manager) whyPending(pod *taskpod.Pod) (message string) {
	slow := m.run.DeadlinePassedElseScheduleWake(pod.CreatedAt.Add(decision.SlowStart))
	if pod.Reason != "" {
		return pod.Reason + ": " + pod.Message
	}
	if slow {
		_, message = m.run.WhyNotStarted(pod)
	}
	return message
}
