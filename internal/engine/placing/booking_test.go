package placing_test

import (
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestPlansFollowOtherWorkflowsAndTheNodes(t *testing.T) {
	const spec = "tasks: [{name: first, duration: {a: 1m}}, {name: second, dependsOn: [first], duration: {a: 10m, b: 1m}}]"
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	first, w := s.Add(hog), s.Add(spec)
	expect := func(pool v1alpha1.Pool, reason v1alpha1.PoolReason) {
		t.Helper()
		s.SetClockAndSettle(s.Now + time.Second)
		w.ExpectPool("second", pool, reason)
	}
	expect(v1alpha1.PoolA, v1alpha1.PoolReasonSharing)
	s.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{Slots: 2, Widest: 1})
	expect(v1alpha1.PoolB, "")
	s.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{Slots: 1, Widest: 1})
	expect(v1alpha1.PoolA, v1alpha1.PoolReasonSharing)
	first.EndPod(first.Pod("hog"), taskpod.Succeeded, enginetest.Epoch.Add(s.Now))
	expect(v1alpha1.PoolB, "")
}

func TestASuspendedWorkflowHasAPlanAndBooksNothing(t *testing.T) {
	const spec = "tasks: [{name: a, duration: {a: 90m, b: 1h}}]"
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	w := s.Add("priority: 9\nsuspend: true\n" + spec)
	if other := s.Add(spec); w.Status.Plan == nil || other.Pod("a").Pool != v1alpha1.PoolB {
		t.Fatalf("got %+v and %+v", w.Status, other.Status)
	}
	w.ReplaceSpec(spec)
	if s.SetClockAndSettle(time.Minute); w.Pod("a").Pool != v1alpha1.PoolA || w.Status.Plan.Makespan != "1h30m0s" {
		t.Errorf("got %+v", w.Status)
	}
}

func TestATaskThatCanNeverFitBooksNothingUntilItCan(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1, namespaces: {n0: {maxSlots: 1}}}")
	s.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{})
	w := s.Add(hog)
	if task := w.Task("hog"); task.Reason != taskstatus.ReasonTooLarge || !strings.Contains(task.Message, "scales from zero") || s.Ledger.SlotAllocationFor(enginetest.WorkflowKeyOfWorld(0), enginetest.Epoch).Booking.Makespan != 0 {
		t.Errorf("got %+v", task)
	}
	s.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{Slots: 1, Widest: 1})
	if s.SetClockAndSettle(time.Minute); w.Pod("hog") == nil || w.Status.ExpectedMakespan != "1h1m0s" {
		t.Errorf("got %+v", w.Status)
	}
}
