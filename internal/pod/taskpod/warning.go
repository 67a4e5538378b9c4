package taskpod

import (
	"cmp"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// reasonKilling is the reason of the Normal Event that a kubelet sends as it stops a container that still runs.
const reasonKilling = "Killing"

// ReasonNodeStarting is the reason of an unschedulable pod for which an autoscaler is starting a node.
const ReasonNodeStarting = "NodeStarting"

// WarningEvent is an Event that says what went wrong for a pod, or what the pod waits for. Kubelets and autoscalers report some
// things in no other way.
type WarningEvent struct {
	Reason, Message string
	// StoppedContainer names the container if the Event says that the kubelet stopped one.
	StoppedContainer string
	// At is when the Event last happened, cut to whole seconds.
	At time.Time
}

// WarningOf converts an Event about a pod. It returns false for an Event of type Normal, unless the Event says that a
// container was stopped or that an autoscaler is starting a node.
func WarningOf(event *corev1.Event) (WarningEvent, bool) {
	w := WarningEvent{Reason: event.Reason, Message: event.Message, At: lastSeen(event)}
	if name, isContainer := strings.CutPrefix(event.InvolvedObject.FieldPath, "spec.containers{"); isContainer && event.Reason == reasonKilling {
		w.StoppedContainer = strings.TrimSuffix(name, "}")
	}
	// These are the Events of Karpenter and of cluster-autoscaler.
	if event.Reason == "Nominated" || event.Reason == "TriggeredScaleUp" {
		w.Reason = ReasonNodeStarting
		return w, true
	}
	return w, event.Type == corev1.EventTypeWarning || w.StoppedContainer != ""
}

func lastSeen(event *corev1.Event) time.Time {
	return cmp.Or(event.LastTimestamp.Time, event.EventTime.Time, event.FirstTimestamp.Time, event.CreationTimestamp.Time).Truncate(time.Second)
}

// MoreInformativeThan reports whether w is more informative than other. An eviction is more informative than any other Event, and
// otherwise the later Event is.
func (w WarningEvent) MoreInformativeThan(other WarningEvent) bool {
	if evicted := w.Reason == reasonEvicted; evicted != (other.Reason == reasonEvicted) {
		return evicted
	}
	return !w.At.Before(other.At)
}

// WithWarning returns a copy of the pod whose outcome takes a warning into account. When an evicted pod's containers exit
// with 0, the kubelet reports the phase Succeeded with no reason, so only the Event shows the eviction.
func (p *Pod) WithWarning(w WarningEvent) *Pod {
	judged := *p
	endedSince := (p.State == Succeeded || p.State == Failed) && (p.FinishedAt.IsZero() || !p.FinishedAt.Before(w.At))
	switch evicted := w.Reason == reasonEvicted; {
	case w.Reason == ReasonNodeStarting:
		if p.State == Pending && !p.UnschedulableSince.IsZero() {
			judged.Reason, judged.Message, judged.KueueSelector = w.Reason, "a node is on its way ("+w.Message+")", ""
		}
	case w.StoppedContainer != "":
		if w.StoppedContainer == p.MaybeStoppedContainer && endedSince {
			judged.AttemptOutcome = p.asStoppedFromOutside(reasonPodDeleted, messagePodDeleted)
		}
	case p.State == Pending && p.Reason == "", p.State == Running && evicted:
		judged.Reason, judged.Message = w.Reason, w.Message
	case evicted && endedSince:
		judged.AttemptOutcome = p.asStoppedFromOutside(w.Reason, w.Message)
	}
	return &judged
}
