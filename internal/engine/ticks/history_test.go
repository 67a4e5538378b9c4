package ticks

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func hour(n int) time.Time { return time.Date(2026, 1, 1, n, 0, 0, 0, time.UTC) }

func newSchedule(description string) *v1alpha1.CronWorkflow {
	return &v1alpha1.CronWorkflow{ObjectMeta: metav1.ObjectMeta{Name: "c", CreationTimestamp: metav1.NewTime(hour(0))}, Status: v1alpha1.CronWorkflowStatus{ObservedSchedule: description}}
}

func add(cw *v1alpha1.CronWorkflow, at time.Time, outcome v1alpha1.TickOutcome) {
	NewHistory(cw, &cw.Status, nil).Add(v1alpha1.Tick{Time: metav1.NewTime(at), Outcome: outcome})
}

func TestSuccessesAreRememberedInAnyOrderAndAcrossEditsOfTheSchedule(t *testing.T) {
	for seed := range uint64(50) {
		rng, cw, succeeded := rand.New(rand.NewPCG(seed, 1)), newSchedule(""), map[int]bool{}
		for range 150 {
			if rng.IntN(20) == 0 {
				cw.Status.ObservedSchedule = []string{"@hourly UTC", "0 */3 * * * UTC", "@every 2h", "not valid"}[rng.IntN(4)]
			}
			n, outcome := rng.IntN(100), []v1alpha1.TickOutcome{v1alpha1.TickSucceeded, v1alpha1.TickSucceeded, v1alpha1.TickFailed, v1alpha1.TickMissed}[rng.IntN(4)]
			add(cw, hour(n), outcome)
			succeeded[n] = succeeded[n] || outcome == v1alpha1.TickSucceeded
		}
		h := NewHistory(cw, &cw.Status, nil)
		for n := range 100 {
			if got := h.Of(hour(n)).Outcome; (got == v1alpha1.TickSucceeded) != succeeded[n] || len(cw.Status.RecentTicks) != MaxRecent {
				t.Fatalf("seed %d: hour %d is %q in %+v", seed, n, got, cw.Status.SucceededTicks)
			}
		}
	}
}

func TestAnUnbrokenRunOfSuccessesIsOneRange(t *testing.T) {
	cw := newSchedule("@hourly Europe/Paris")
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(300) {
		add(cw, hour(n), v1alpha1.TickSucceeded)
	}
	add(cw, hour(300), v1alpha1.TickMissed)
	add(cw, hour(301), v1alpha1.TickRunning)
	if len(cw.Status.SucceededTicks) != 1 || CountSinceSuccess(&cw.Status) != 1 {
		t.Errorf("got %+v", cw.Status)
	}
}

func TestWhatThereIsNoRoomForOrWasNeverKeptCountsAsForgotten(t *testing.T) {
	cw := newSchedule("@hourly UTC")
	cw.Status.LastScheduleTime = new(metav1.NewTime(hour(5)))
	for n := range maxSucceededRanges + 2 {
		add(cw, hour(10+2*n), v1alpha1.TickSucceeded)
	}
	h := NewHistory(cw, &cw.Status, nil)
	for n, want := range map[int]bool{-1: false, 3: true, 10: true, 12: true, 13: false, 14: false} {
		if h.IsForgotten(hour(n)) != want {
			t.Errorf("hour %d: forgotten should be %t in %+v", n, want, cw.Status.ForgottenTicks)
		}
	}
}

func TestRunsAndRecordsGiveATickItsOutcome(t *testing.T) {
	cw, names := newSchedule("@hourly UTC"), RunNames("c", hour(1))
	run := func(name string, phase v1alpha1.WorkflowPhase) *v1alpha1.Workflow {
		return &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: v1alpha1.WorkflowSpec{ScheduledAt: "2026-01-01T01:00:00Z"}, Status: v1alpha1.WorkflowStatus{Phase: phase}}
	}
	failed := run(names[0], v1alpha1.WorkflowFailed)
	for other, want := range map[*v1alpha1.Workflow]v1alpha1.TickOutcome{
		run(names[1], v1alpha1.WorkflowRunning): v1alpha1.TickRunning, run(names[1], v1alpha1.WorkflowSucceeded): v1alpha1.TickSucceeded,
		run(names[1], v1alpha1.WorkflowInvalid): v1alpha1.TickFailed, run("a-copy", v1alpha1.WorkflowSucceeded): v1alpha1.TickFailed,
	} {
		if got := NewHistory(cw, cw.Status.DeepCopy(), []*v1alpha1.Workflow{other, failed}).Of(hour(1)); got.Outcome != want {
			t.Errorf("%s as %s: got %+v", other.Name, other.Status.Phase, got)
		}
	}
	h, times := NewHistory(cw, &cw.Status, []*v1alpha1.Workflow{failed}), []time.Time{hour(0), hour(1)}
	record := &v1alpha1.WorkflowRecordSpec{Workflow: names[1], Phase: v1alpha1.WorkflowSucceeded}
	if _, found := OfRecord("c", times, record); found || !strings.Contains(RecordSelector("c", times), names[1]) {
		t.Error("a record with no label of the schedule counts")
	}
	record.Labels = map[string]string{v1alpha1.LabelCronWorkflow: "c"}
	tick, _ := OfRecord("c", times, record)
	if h.AddDeletedRun(tick); h.Of(hour(1)).Outcome != v1alpha1.TickSucceeded {
		t.Errorf("got %+v", h.Of(hour(1)))
	}
}
