package placing_test

import (
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestARunLeavesAFlavorThatCannotBeHad(t *testing.T) {
	const both = "flavors: [{name: big, duration: 1m}, {name: small, duration: 1m}]"
	w := enginetest.NewWorldWithFlavors(t, "tasks: [{name: first, "+both+"}, {name: second, dependsOn: [first], "+both+"}, {name: tied, dependsOn: [second], flavors: [{name: small, duration: 1m}]}]")
	w.Settle()
	w.MarkUnschedulable("first")
	w.ExpectRequeueAt(5 * time.Minute)
	w.SetClockAndSettle(5*time.Minute - time.Second)
	w.ExpectFlavor("first", "small")
	w.SetClockAndSettle(5 * time.Minute)
	for _, step := range [][2]string{{"first", "big"}, {"second", "big"}} {
		w.ExpectFlavor(step[0], step[1])
		w.RestartController()
		w.FinishInOneSecond(step[0], taskpod.Succeeded)
	}
	w.ExpectFlavor("tied", "small")
	w.MarkUnschedulable("tied")
	w.SetClockAndSettle(time.Hour)
	if w.Expect(v1alpha1.WorkflowRunning, 4); len(w.Status.UnavailableFlavors) != 1 || w.Task("first").Failures+w.Task("first").Disruptions != 0 {
		t.Errorf("got %+v", w.Status)
	}
}

func TestHowLongATaskWaitsForASpotNode(t *testing.T) {
	// With a target, the wait ends when an attempt that is lost at its very end could just be run again on demand.
	for settings, wait := range map[string]time.Duration{"": time.Minute, "pools: {b: {fallbackAfter: 9m}}": 9 * time.Minute, "targetMakespan: 5h": 3*time.Hour - 182*time.Second} {
		w := enginetest.NewWorldWithFlavors(t, settings+"\ntasks: [{name: t, interruptible: true, duration: {b: 1h}}]")
		w.Settle()
		w.MarkUnschedulable("t")
		w.SetClockAndSettle(wait - time.Second)
		w.ExpectFlavor("t", "big-spot")
		w.SetClockAndSettle(wait + time.Second)
		if w.ExpectFlavor("t", "big"); len(w.Status.UnavailableFlavors) > 0 {
			t.Errorf("%s: the whole run has given up %v", settings, w.Status.UnavailableFlavors)
		}
	}
}

func TestWithNoTargetSpotMayWasteAsMuchTimeAsTheTaskTakes(t *testing.T) {
	w := enginetest.NewWorldWithFlavors(t, "tasks: [{name: t, interruptible: true, duration: {b: 10m}}]")
	w.Settle()
	for _, lostAt := range []time.Duration{6 * time.Minute, 12 * time.Minute} {
		w.ExpectFlavor("t", "big-spot")
		w.Start("t")
		w.EndTaskPodAndSettle("t", taskpod.Disrupted, lostAt)
		w.SetClockAndSettle(lostAt + time.Second)
	}
	w.ExpectFlavor("t", "big")
}
