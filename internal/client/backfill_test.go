package client_test

import (
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

func TestATicksOutcomeComesFromItsRunOrElseItsRecord(t *testing.T) {
	s, times := clienttest.New(t), []time.Time{time.Unix(60, 0), time.Unix(120, 0), time.Unix(180, 0)}
	s.PutFromYAML(&v1alpha1.Workflow{}, `{metadata: {name: c-1, namespace: ns, labels: {duopool.io/cron-workflow: c}}, spec: {scheduledAt: "1970-01-01T00:01:00Z"}}`)
	s.PutFromYAML(&v1alpha1.WorkflowRecord{}, `{metadata: {name: r, namespace: ns, labels: {duopool.io/workflow: c-2}}, spec: {workflow: c-2, phase: Succeeded, labels: {duopool.io/cron-workflow: c}}}`)
	history, err := s.LoadTickHistory(t.Context(), &v1alpha1.CronWorkflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: "c"}}, times)
	for i, want := range []v1alpha1.TickOutcome{v1alpha1.TickRunning, v1alpha1.TickSucceeded, ""} {
		if err != nil || history.Of(times[i]).Outcome != want {
			t.Fatalf("tick %d should be %q: %v", i, want, err)
		}
	}
}

func TestABackfillIsFollowedToItsEnd(t *testing.T) {
	s := clienttest.New(t)
	created, err := s.CreateBackfill(t.Context(), &v1alpha1.Backfill{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: "b"}})
	if err != nil {
		t.Fatal(err)
	}
	var last v1alpha1.WorkflowPhase
	err = s.WatchUntilBackfillIsOver(t.Context(), created, func(current *v1alpha1.Backfill) {
		if last = current.Status.Phase; last == "" {
			created.Status.Phase = v1alpha1.WorkflowSucceeded
			s.Put(created)
		}
	})
	if err != nil || last != v1alpha1.WorkflowSucceeded {
		t.Errorf("got %s and %v", last, err)
	}
}

func TestARetryThatOnlyFailedItemsCanHelpSaysSo(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, forEach: [1], allowFailure: true, duration: {a: 1s}}, {name: check, when: "${{ 'Failed' in tasks.a.phases }}", fail: too many}]`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("a.0", taskpod.Failed)
	w.Workflow.Name, w.Workflow.Status = "w", w.Status
	target := client.ActionTarget{Workflow: w.Workflow, Graph: expand.GraphForDisplay(w.Workflow)}
	if _, err := client.PrepareRetry(target); err == nil || !strings.Contains(err.Error(), "--failed-items") {
		t.Errorf("got %v", err)
	}
	target.Retry.FailedItems = true
	if change, err := client.PrepareRetry(target); err != nil || !strings.Contains(change.Patch, "failedItems") {
		t.Errorf("got %+v and %v", change, err)
	}
}
