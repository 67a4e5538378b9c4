package workflow

import (
	"context"
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// routineEventBacklog is how many Workflows may wait for a decision, or to store their status, before Events that only
// repeat it are left out.
const routineEventBacklog = 100

// happenings are what decisions have to tell the world, and to clean up. They are held back until the status is
// stored, since a decision whose write fails is made again and would tell them twice.
type happenings struct {
	events      []decide.Event
	ended       []decide.EndedAttempt
	transferred []decide.Transferred
	runFinished bool
	// These have pods by name.
	toDelete, toRelease map[string]*taskpod.Pod
	freedQuota          bool
}

func (h *happenings) add(before *v1alpha1.WorkflowStatus, d decide.Decision) {
	h.events, h.ended = append(h.events, d.Events...), append(h.ended, d.Ended...)
	h.transferred = append(h.transferred, d.Transferred...)
	h.runFinished = d.Status.FinishedAt != nil && (h.runFinished || before.FinishedAt == nil)
	h.toDelete, h.toRelease, h.freedQuota = withPods(h.toDelete, d.Delete), withPods(h.toRelease, d.Release), h.freedQuota || d.FreedQuota
}

func withPods(byName map[string]*taskpod.Pod, pods []*taskpod.Pod) map[string]*taskpod.Pod {
	if byName == nil {
		byName = map[string]*taskpod.Pod{}
	}
	for _, pod := range pods {
		byName[pod.Name] = pod
	}
	return byName
}

// publish sends the Events, updates the metrics and cleans up the pods that the stored status now backs.
func (r *reconciler) publish(s *workflowState) {
	h := s.status.unpublished
	s.status.unpublished = happenings{}
	r.recordEvents(s, h.events)
	r.cleanUpPods(s, &h)
	if h.freedQuota {
		s.refusals.awaitRecount(r.clock.Now())
	}
	for _, attempt := range h.ended {
		attempts.WithLabelValues(string(attempt.Pool), string(attempt.Outcome)).Inc()
		poolSeconds.WithLabelValues(string(attempt.Pool)).Add(attempt.Ran.Seconds())
	}
	for _, transfer := range h.transferred {
		kind := map[bool]string{false: "crossing", true: "export"}[transfer.Export]
		transferBytes.WithLabelValues(kind).Add(float64(transfer.Bytes))
		transferSeconds.WithLabelValues(kind).Observe(transfer.Took.Seconds())
	}
	if h.runFinished {
		observeMakespan(&s.status.head)
		observeUsage(&s.status.head, s.status.countedUsage, s.spec.priced)
	}
}

// recordEvents sends one Event for each reason, so a thousand tasks that fail together do not make a thousand.
func (r *reconciler) recordEvents(s *workflowState, events []decide.Event) {
	alike := map[string]int{}
	var firsts []decide.Event
	for _, event := range events {
		if !event.Warning && int(s.status.backlog.Load())+r.solver.queue.Len() > routineEventBacklog {
			continue
		}
		if alike[event.Reason] == 0 {
			firsts = append(firsts, event)
		}
		alike[event.Reason]++
	}
	for _, event := range firsts {
		kind, more := corev1.EventTypeNormal, ""
		if event.Warning {
			kind = corev1.EventTypeWarning
		}
		if n := alike[event.Reason] - 1; n > 0 {
			more = fmt.Sprintf(" (and %d more)", n)
		}
		r.recorder.Eventf(s.reference(), nil, kind, event.Reason, "Run", "%s%s", event.Message, more)
	}
}

// logDecision writes one line for a decision that changes the run. Releasing pods does not count.
func logDecision(ctx context.Context, before *v1alpha1.WorkflowStatus, d decide.Decision) {
	if len(d.Create)+len(d.Withdraw)+len(d.Ended)+len(d.Events) == 0 && before.Phase == d.Status.Phase {
		return
	}
	log.FromContext(ctx).Info("Decided", "phase", d.Status.Phase, "progress", d.Status.Progress,
		"create", sample(d.Create, func(l decide.Launch) string {
			return strings.TrimSpace(fmt.Sprintf("%s #%d on %s %s", l.Attempt.Task, l.Attempt.Number, l.Pool, l.Attempt.Transfer))
		}),
		"ended", sample(d.Ended, func(a decide.EndedAttempt) string { return a.Task + " " + string(a.Outcome) }),
		"events", sample(d.Events, func(e decide.Event) string { return e.Reason }),
		"withdraw", len(d.Withdraw), "delete", len(d.Delete))
}

// sample describes the first few items, and counts the rest.
func sample[T any](items []T, describe func(T) string) []string {
	const most = 10
	lines := []string{}
	for _, item := range items[:min(len(items), most)] {
		lines = append(lines, describe(item))
	}
	if len(items) > most {
		lines = append(lines, fmt.Sprintf("and %d more", len(items)-most))
	}
	return lines
}
