package taskpod

import (
	"cmp"
	"regexp"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// disruptionReason says why the attempt was cut short from outside, or returns "" if it was not. Exit
// code 0 proves nothing here, since many programs answer SIGTERM with it. What counts is whether
// the main container had ended before the pod was told to stop.
func disruptionReason(pod *corev1.Pod, containerOutcome AttemptOutcome) (reason, message string) {
	over := containerOutcome.State == Succeeded || containerOutcome.State == Failed
	endedBefore := func(t time.Time) bool {
		return over && !containerOutcome.killedBySignal() && !containerOutcome.FinishedAt.IsZero() && containerOutcome.FinishedAt.Before(t)
	}
	target := findCondition(pod, corev1.DisruptionTarget, corev1.ConditionTrue)
	_, earliestStop := lastExitAndEarliestSIGTERM(pod)
	switch {
	case containerOutcome.lostByContainerRuntime() && pod.Status.Reason == "" && target == nil:
		return "ContainerStatusUnknown", "the node lost the container, as it does when it reboots"
	case pod.Status.Reason == "DeadlineExceeded":
		return "", ""
	// The kubelet stopped the pod. It reports why only afterwards, so the time of that report does not tell when the stop
	// began. If the containers exited with 0, the phase is Succeeded and only the DisruptionTarget condition shows the stop.
	case inTerminalPhase(pod) && pod.Status.Reason != "", target != nil && target.Reason == corev1.PodReasonTerminationByKubelet:
		if endedBefore(earliestStop) {
			return "", ""
		}
		if pod.Status.Reason == "" {
			return target.Reason, target.Message
		}
		return pod.Status.Reason, pod.Status.Message
	case target != nil && (over || inTerminalPhase(pod) || pod.DeletionTimestamp != nil) && !endedBefore(target.LastTransitionTime.Time):
		return cmp.Or(target.Reason, "Disrupted"), target.Message + adviceToPreventEviction(pod, target.Reason)
	// The pod is Failed although no container has failed, so the task is not to blame.
	case pod.DeletionTimestamp == nil && pod.Status.Phase == corev1.PodFailed && !over:
		return "PodFailed", cmp.Or(pod.Status.Message, "the pod was marked Failed before its main container ended")
	case pod.DeletionTimestamp == nil:
		return "", ""
	}
	askedAt := pod.DeletionTimestamp.Add(-deletionGracePeriod(pod))
	hadEnded := endedBefore(askedAt)
	if stoppedByKubelet(pod) {
		hadEnded = endedBefore(earliestStop)
	} else if deletionGracePeriod(pod) == 0 {
		// A pod that had already ended is deleted with no grace period, so an end in the same second counts as before the
		// deletion.
		hadEnded = over && !containerOutcome.killedBySignal() && !containerOutcome.FinishedAt.After(askedAt)
	}
	if hadEnded {
		return "", ""
	}
	return reasonPodDeleted, messagePodDeleted
}

// adviceToPreventEviction returns advice for a pod that an autoscaler was free to evict, and otherwise "".
func adviceToPreventEviction(pod *corev1.Pod, reason string) string {
	if reason != "EvictionByEvictionAPI" || pod.Annotations[doNotDisrupt] == "true" {
		return ""
	}
	return `; to keep an autoscaler from doing that, give the template the annotation ` + doNotDisrupt + `: "true"`
}

// storageLimitEviction matches the three messages with which a kubelet evicts a pod for passing a limit
// that the pod itself set (pkg/kubelet/eviction/helpers.go).
var storageLimitEviction = regexp.MustCompile(`^(Usage of EmptyDir volume .* exceeds the limit|Pod ephemeral local storage usage exceeds|Container .* exceeded its local ephemeral storage limit)`)

const (
	reasonEvicted     = "Evicted"
	reasonPodDeleted  = "PodDeleted"
	messagePodDeleted = "the pod was deleted before it had finished"
)

// asStoppedFromOutside returns the outcome of an attempt that was stopped from outside. The attempt counts as disrupted, unless the
// pod was evicted for exceeding its own storage limit, which counts as the task's failure.
func (o AttemptOutcome) asStoppedFromOutside(reason, message string) AttemptOutcome {
	o.Doubt, o.Reason, o.Message = NoDoubt, reason, message
	if reason == reasonEvicted && storageLimitEviction.MatchString(message) {
		o.State, o.Reason, o.Message = Failed, "StorageLimitExceeded", "evicted: "+message
	} else {
		o.State, o.ExitCode, o.FinishedAt = Disrupted, 0, time.Time{}
	}
	return o
}

// lastExitAndEarliestSIGTERM returns when the pod's last container ended. It also returns that time less the pod's grace period: if the pod
// was told to stop, it cannot have been told any earlier.
func lastExitAndEarliestSIGTERM(pod *corev1.Pod) (lastEnd, earliestStop time.Time) {
	for _, status := range slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses) {
		if end := status.State.Terminated; end != nil && end.FinishedAt.After(lastEnd) {
			lastEnd = end.FinishedAt.Time
		}
	}
	// A kubelet gives a container two seconds to stop even when the pod's grace period has run out.
	allowed := 2 * time.Second
	if seconds := pod.Spec.TerminationGracePeriodSeconds; seconds != nil {
		allowed += time.Duration(*seconds) * time.Second
	}
	return lastEnd, lastEnd.Add(-allowed)
}

// stoppedByKubelet reports whether a deleted pod was still running when it was deleted, and has since been stopped and
// removed by its kubelet. The kubelet's final deletion overwrites deletionTimestamp, so that time cannot tell. But deleting
// a pod raises its generation, and only a pod that the kubelet had to stop has a status that was written for the new
// generation.
func stoppedByKubelet(pod *corev1.Pod) bool {
	const tearDown = 10 * time.Second
	lastEnd, _ := lastExitAndEarliestSIGTERM(pod)
	return deletionGracePeriod(pod) == 0 && pod.Generation > 1 && pod.Status.ObservedGeneration >= pod.Generation &&
		pod.DeletionTimestamp.Sub(lastEnd) < tearDown
}
