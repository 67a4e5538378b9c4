package workflow

import (
	"context"
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
)

// routineEventBacklog is how many Workflows may be waiting for a reconcile or a status write before Normal Events are
// dropped. Those Events only repeat what the status says.
const routineEventBacklog = 100

// recordEvents sends one Event for each reason, so that a thousand tasks that fail together do not make a thousand Events.
func (r *reconciler) recordEvents(s *workflowState, events []decision.Event) {
	alike := map[string]int{}
	var firsts []decision.Event
	for _, event := range events {
		if !event.Warning && int(s.status.backlog.Load())+r.queue.Len() > routineEventBacklog {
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
		r.recorder.Eventf(s.workflowMetadata(), nil, kind, event.Reason, "Run", "%s%s", event.Message, more)
	}
}

// logDecision logs one line for a decision that changes the run. It logs nothing for a decision that only removes pods'
// finalizers.
func logDecision(ctx context.Context, before *v1alpha1.WorkflowStatus, d *decision.Output) {
	if len(d.Create)+len(d.Withdraw)+len(d.Ended)+len(d.Events) == 0 && before.Phase == d.Status.Phase {
		return
	}
	log.FromContext(ctx).Info("Decided", "phase", d.Status.Phase, "progress", d.Status.Progress,
		"create", describeFirstFew(d.Create, func(l decision.PodToCreate) string {
			return strings.TrimSpace(fmt.Sprintf("%s #%d on %s %s", l.Attempt.Task, l.Attempt.Number, strings.TrimSpace(string(l.Pool)+" "+l.Flavor), l.Attempt.Transfer))
		}),
		"ended", describeFirstFew(d.Ended, func(a decision.EndedAttempt) string { return a.Task + " " + string(a.Outcome) }),
		"events", describeFirstFew(d.Events, func(e decision.Event) string { return e.Reason }),
		"withdraw", len(d.Withdraw), "delete", len(d.Delete))
}

// describeFirstFew describes the first few items, and counts the rest.
func describeFirstFew[T any](items []T, describe func(T) string) []string {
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
