package summary_test

import (
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const twoHours = "\ntasks: [{name: a, duration: {a: 1h}}, {name: b, dependsOn: [a], duration: {a: 1h}}]"

func expectLate(w *enginetest.World, want string) {
	w.T.Helper()
	got := "none"
	if late := meta.FindStatusCondition(w.Status.Conditions, v1alpha1.ConditionLate); late != nil {
		got = string(late.Status) + " " + late.Reason + " " + late.Message
	}
	if !strings.HasPrefix(got, want) {
		w.T.Fatalf("at %s Late is %q, want %q", w.Now.Sub(enginetest.Epoch), got, want)
	}
}

func TestTheForecastSaysThatARunIsLateBeforeTheClockDoes(t *testing.T) {
	for field, event := range map[string]string{"lateAfter": "Late!", "targetMakespan": "TargetMissed!"} {
		w := enginetest.NewWorld(t, field+": 150m"+twoHours)
		w.SetClockAndSettle(0)
		w.Start("a")
		expectLate(w, "False OnTime")
		w.EndTaskPodAndSettle("a", taskpod.Succeeded, 100*time.Minute)
		expectLate(w, "True ExpectedLate The run is expected to end 10m past its "+field+" of 2h30m")
		w.Start("b")
		w.SetClockAndSettle(151 * time.Minute)
		expectLate(w, "True Overdue")
		expectReady(w, "Running: 1/2 tasks succeeded", "Reconciling", "Late")
		w.EndTaskPodAndSettle("b", taskpod.Succeeded, 160*time.Minute)
		expectLate(w, "True EndedLate The run ended 10m past")
		w.Expect(succeeded, 2)
		w.ExpectEvents("Planned", event, "Succeeded")
	}
}

func TestARunThatCatchesUpIsNoLongerLate(t *testing.T) {
	w := enginetest.NewWorld(t, "lateAfter: 90m"+twoHours)
	w.SetClockAndSettle(0)
	expectLate(w, "True ExpectedLate")
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, time.Minute)
	expectLate(w, "False OnTime")
	w.ReplaceSpec(twoHours)
	w.Settle()
	expectLate(w, "none")
}

func TestLateAfterCountsFromTheTickEvenWhileNothingRuns(t *testing.T) {
	const spec = "lateAfter: 5h\nsuspend: true\nscheduledAt: '2025-12-31T20:00:00Z'" + twoHours
	w := enginetest.NewWorld(t, spec)
	w.SetClockAndSettle(0)
	expectLate(w, "False OnTime")
	w.ExpectRequeueAt(time.Hour + time.Microsecond)
	w.SetClockAndSettle(time.Hour + time.Microsecond)
	expectLate(w, "True Overdue")

	w = enginetest.NewWorld(t, spec)
	w.Workflow.Labels = map[string]string{v1alpha1.LabelBackfill: "b"}
	w.SetClockAndSettle(9 * time.Hour)
	expectLate(w, "none")
}
