package taskpod

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
)

// AttemptState is how far an attempt has come.
type AttemptState int

// The states of an attempt.
const (
	Pending AttemptState = iota
	Running
	Succeeded
	Failed
	// Disrupted is an attempt that ended through no fault of its task, as by an eviction.
	Disrupted
)

// AttemptOutcome is the state of an attempt, as its main container shows it. The pod's phase is not relied on, because it changes a
// second later than the container's state, and never becomes final while a sidecar runs.
type AttemptOutcome struct {
	State AttemptState
	// StartedAt and FinishedAt are cut to whole seconds, and zero when unknown.
	StartedAt, FinishedAt time.Time
	ExitCode              int32
	Reason, Message       string
	// UnschedulableSince is zero unless the scheduler has found no node for the pod.
	UnschedulableSince time.Time
	// MayHaveBeenGated is true if UnschedulableSince may include time behind a scheduling gate. The
	// condition PodScheduled is False in both states, so it keeps one transition time for both.
	MayHaveBeenGated bool
	Doubt            ExitCauseUncertainty
}

// ExitCauseUncertainty says whether a main container that seems to have ended by itself may yet turn out to have been stopped by the
// kubelet. A kubelet that evicts a pod, or whose node shuts down, says so only when it reports the pod's final phase
// (mergePodStatus in pkg/kubelet/status/status_manager.go).
type ExitCauseUncertainty int

// These values say how likely it is that the kubelet stopped the container.
const (
	NoDoubt ExitCauseUncertainty = iota
	// CauseMayFollow means that the container probably ended by itself. That is the verdict unless the kubelet reports another
	// cause within a few seconds.
	CauseMayFollow
	// SandboxStopped means that the kubelet probably stopped the container. That is the verdict unless the pod's final phase
	// says otherwise. A container that ends by itself is reported while the pod's sandbox still runs. A container that the
	// kubelet stops is reported only after the sandbox is gone (SyncTerminatingPod in pkg/kubelet/kubelet.go).
	SandboxStopped
)

func outcomeOf(pod *corev1.Pod) AttemptOutcome {
	own := outcomeIgnoringDisruption(pod, containerState(pod.Status.ContainerStatuses, pod.Annotations[v1alpha1.AnnotationMainContainer]))
	if reason, message := disruptionReason(pod, own); reason != "" {
		return own.asStoppedFromOutside(reason, message)
	}
	if own.State == Succeeded || own.State == Failed {
		own.Doubt = doubtAboutExitCause(pod, own)
	}
	return own
}

func doubtAboutExitCause(pod *corev1.Pod, containerOutcome AttemptOutcome) ExitCauseUncertainty {
	running := func(s corev1.ContainerStatus) bool { return s.State.Running != nil }
	switch {
	case inTerminalPhase(pod):
		return NoDoubt
	case findCondition(pod, corev1.PodReadyToStartContainers, corev1.ConditionFalse) != nil:
		return SandboxStopped
	case containerOutcome.killedBySignal():
		return CauseMayFollow
	case findCondition(pod, corev1.PodReadyToStartContainers, corev1.ConditionTrue) != nil,
		slices.ContainsFunc(slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses), running):
		return NoDoubt
	}
	return CauseMayFollow
}

func outcomeIgnoringDisruption(pod *corev1.Pod, main corev1.ContainerState) AttemptOutcome {
	if name, end := findFailedInitContainer(pod); end != nil {
		o := terminatedOutcome("init container "+name, end)
		o.StartedAt = time.Time{}
		if !o.lostByContainerRuntime() && o.Reason != dag.ReasonFileError {
			o.Reason = "InitContainerFailed"
		}
		return o
	}
	switch {
	case pod.Status.Reason == "DeadlineExceeded":
		return AttemptOutcome{State: Failed, Reason: pod.Status.Reason, Message: pod.Status.Message}
	case main.Terminated != nil:
		return terminatedOutcome("container "+pod.Annotations[v1alpha1.AnnotationMainContainer], main.Terminated)
	case pod.Status.Phase == corev1.PodSucceeded:
		return AttemptOutcome{State: Succeeded}
	case main.Running != nil:
		return AttemptOutcome{State: Running, StartedAt: main.Running.StartedAt.Time}
	}
	return pendingOutcome(pod)
}

func terminatedOutcome(container string, end *corev1.ContainerStateTerminated) AttemptOutcome {
	o := AttemptOutcome{State: Succeeded, StartedAt: end.StartedAt.Time, FinishedAt: end.FinishedAt.Time}
	// A container that could not be started has 1970 as its start.
	if o.StartedAt.Unix() <= 0 {
		o.StartedAt = time.Time{}
	}
	if end.ExitCode == 0 {
		return o
	}
	o.State, o.ExitCode, o.Reason = Failed, end.ExitCode, cmp.Or(end.Reason, "Error")
	if reason, failure := errorInTerminationMessage(end.Message); failure != "" {
		o.Reason, o.Message = reason, failure
		return o
	}
	o.Message = fmt.Sprintf("%s ended with exit code %d (%s)", container, end.ExitCode, o.Reason)
	if message := runner.OutputOfLastItem(end.Message); message != "" && !strings.HasPrefix(message, runner.ReportPrefix) {
		o.Message += ": " + messageTail(message)
	}
	return o
}

// messageTail keeps the end of a termination message, where a log has its error.
func messageTail(message string) string {
	const keep = 180
	if len(message) <= keep {
		return message
	}
	return "..." + strings.ToValidUTF8(message[len(message)-keep:], "")
}

func (o AttemptOutcome) killedBySignal() bool {
	const bySIGKILL, bySIGTERM = 137, 143
	return (o.ExitCode == bySIGKILL || o.ExitCode == bySIGTERM) && o.Reason != "OOMKilled"
}

// lostByContainerRuntime reports whether the container runtime never saw the container end, as after a hard reboot. The kubelet then
// reports the reason ContainerStatusUnknown, and containerd reports exit code 255 with the reason Unknown (unknownExitCode
// in its CRI server).
func (o AttemptOutcome) lostByContainerRuntime() bool {
	return o.Reason == "ContainerStatusUnknown" || (o.Reason == "Unknown" && o.ExitCode == 255)
}

func findFailedInitContainer(pod *corev1.Pod) (name string, state *corev1.ContainerStateTerminated) {
	for _, c := range pod.Spec.InitContainers {
		restarts := c.RestartPolicy != nil && (*c.RestartPolicy == corev1.ContainerRestartPolicyAlways || !inTerminalPhase(pod))
		if end := containerState(pod.Status.InitContainerStatuses, c.Name).Terminated; !restarts && end != nil && end.ExitCode != 0 {
			return c.Name, end
		}
	}
	return "", nil
}

func pendingOutcome(pod *corev1.Pod) AttemptOutcome {
	if c := findCondition(pod, corev1.PodScheduled, corev1.ConditionFalse); c != nil && pod.Spec.NodeName == "" {
		o := AttemptOutcome{Reason: c.Reason, Message: c.Message}
		if c.Reason == corev1.PodReasonSchedulingGated && AwaitsKueue(pod) {
			o.Message = "Kueue has not admitted the pod; see why with: kubectl describe workloads -l kueue.x-k8s.io/job-uid=" + string(pod.UID)
		}
		if c.Reason == corev1.PodReasonUnschedulable {
			o.UnschedulableSince = cmp.Or(c.LastTransitionTime.Time, pod.CreationTimestamp.Time)
			// The generation shows whether the pod ever had a scheduling gate. It starts at 1, and rises when a gate is
			// lifted and when the pod is deleted. Old API servers leave it at 0, so a gate cannot be ruled out there.
			o.MayHaveBeenGated = pod.Generation != 1 && (pod.Generation != 2 || pod.DeletionTimestamp == nil)
		}
		return o
	}
	for _, status := range slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses) {
		if status.Name == fetchContainer && status.State.Running != nil {
			return AttemptOutcome{Reason: "FetchingFiles"}
		}
		// Every pod passes through these two reasons, and showing each would cost a status write.
		if w := status.State.Waiting; w != nil && w.Reason != "ContainerCreating" && w.Reason != "PodInitializing" {
			return AttemptOutcome{Reason: w.Reason, Message: w.Message}
		}
	}
	return AttemptOutcome{}
}

func findCondition(pod *corev1.Pod, kind corev1.PodConditionType, status corev1.ConditionStatus) *corev1.PodCondition {
	for i := range pod.Status.Conditions {
		if c := &pod.Status.Conditions[i]; c.Type == kind && c.Status == status {
			return c
		}
	}
	return nil
}

// FailedInitContainer returns the name of the init container that failed the pod, or "".
func FailedInitContainer(pod *corev1.Pod) string {
	name, _ := findFailedInitContainer(pod)
	return name
}
