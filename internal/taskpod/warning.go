package taskpod

import (
	"cmp"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// Warning is a Warning Event about a pod. Kubelets tell some things in no other way.
type Warning struct {
	Reason, Message string
	// At is when it last happened, cut to whole seconds.
	At time.Time
}

// WarningOf reads an Event.
func WarningOf(event *corev1.Event) Warning {
	at := cmp.Or(event.LastTimestamp.Time, event.EventTime.Time, event.FirstTimestamp.Time, event.CreationTimestamp.Time)
	return Warning{Reason: event.Reason, Message: event.Message, At: at.Truncate(time.Second)}
}

// Outranks reports whether w says more about its pod than other: an eviction, else the later one.
func (w Warning) Outranks(other Warning) bool {
	if evicted := w.Reason == reasonEvicted; evicted != (other.Reason == reasonEvicted) {
		return evicted
	}
	return !w.At.Before(other.At)
}

// With returns the pod as judged in the light of a warning. When an evicted pod's containers exit
// with 0, the kubelet reports the phase Succeeded and drops the reason, so only the Event tells.
func (p *Pod) With(w Warning) *Pod {
	judged := *p
	switch evicted := w.Reason == reasonEvicted; {
	case p.State == Pending && p.Reason == "", p.State == Running && evicted:
		judged.Reason, judged.Message = w.Reason, w.Message
	case evicted && (p.State == Succeeded || p.State == Failed) && (p.FinishedAt.IsZero() || !p.FinishedAt.Before(w.At)):
		judged.Outcome = p.cutShort(w.Reason, w.Message)
	}
	return &judged
}
