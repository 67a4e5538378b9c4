package placing_test

import (
	"fmt"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func worldWithHistory(t *testing.T, spec, stored string) *enginetest.World {
	w := enginetest.NewWorld(t, "history: h\n"+spec)
	if err := yaml.UnmarshalStrict([]byte(stored), &w.History); err != nil {
		t.Fatal(err)
	}
	w.RestartController()
	return w
}

const (
	oneAutoTask = "tasks: [{name: t, retries: 1, duration: {a: auto, b: auto}}]"
	twiceOnA    = "tasks: [{name: t, a: [{duration: 9s}, {duration: 9s}]}]"
)

func TestFailedTrialGoesBackAndIsNotRepeated(t *testing.T) {
	w := worldWithHistory(t, oneAutoTask, twiceOnA)
	w.SetClockAndSettle(0)
	w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
	w.Start("t")
	w.FinishInOneSecond("t", taskpod.Failed)
	w.SetClockAndSettle(time.Minute)
	w.ExpectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
	w.Start("t")
	w.FinishInOneSecond("t", taskpod.Succeeded)
	w.Expect(v1alpha1.WorkflowSucceeded, 2)

	history.Merge(w.History, w.Estimator.Measurements())
	if entry := w.History.Tasks[0]; entry.FailedTrial != v1alpha1.PoolB || len(entry.A) != 3 || len(entry.B) != 0 {
		t.Fatalf("learned %+v", entry)
	}
	w.ReplaceSpec("history: h\nrunID: next\n" + oneAutoTask)
	w.Settle()
	w.ExpectPool("t", v1alpha1.PoolA, "")
}

func TestTrialThatFindsNoRoomIsGivenUp(t *testing.T) {
	for _, quota := range []bool{false, true} {
		w := worldWithHistory(t, "tasks: [{name: t, duration: {a: auto, b: auto}}]", twiceOnA)
		w.Refuses = func(l decision.PodToCreate) bool { return quota && l.Pool == v1alpha1.PoolB }
		if w.SetClockAndSettle(0); !quota {
			pod := w.Pod("t")
			pod.Node, pod.Reason, pod.UnschedulableSince = "", "Unschedulable", enginetest.Epoch
		}
		w.SetClockAndSettle(time.Second)
		w.SetClockAndSettle(5*time.Minute - time.Second)
		w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
		w.SetClockAndSettle(5*time.Minute + 2*time.Second)
		w.ExpectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
		if task := w.Task("t"); w.Pod("t").Pool != v1alpha1.PoolA || task.Failures+task.Disruptions > 0 || w.Status.Fallback != nil {
			t.Errorf("got %+v", w.Status)
		}
	}
}

func TestAQuickerStartupDrawsNoTaskOfWhichNothingIsKnown(t *testing.T) {
	for _, startup := range []string{"{a: [{duration: 5s}]}", "{a: [{duration: 5s}], b: [{duration: 4s}]}"} {
		w := worldWithHistory(t, oneAutoTask, "startup: "+startup)
		w.SetClockAndSettle(0)
		w.ExpectPool("t", v1alpha1.PoolA, "")
	}
}

func TestSizeIsUsualUntilItIsKnown(t *testing.T) {
	for size, want := range map[string]v1alpha1.Pool{"10": v1alpha1.PoolA, "1000": v1alpha1.PoolB} {
		w := worldWithHistory(t, `
tasks:
- {name: count, outputs: [{name: out, path: /n}], duration: {a: 1s}}
- {name: fit, size: "${{ tasks.count.outputs.out }}", duration: {a: auto, b: auto}}`, `
tasks:
- name: fit
  a: [{duration: 10s, size: 10}, {duration: 10s, size: 10}, {duration: 100s, size: 100}]
  b: [{duration: 31s, size: 10}, {duration: 31s, size: 10}, {duration: 40s, size: 100}]`)
		if w.SetClockAndSettle(0); w.Status.Plan.Makespan != "11s" {
			t.Fatalf("planned %+v", w.Status.Plan)
		}
		if w.SucceedWithOutput("count", size); w.Pod("fit").Pool != want {
			t.Errorf("with a size of %s: %+v", size, w.Task("fit"))
		}
		w.Start("fit")
		w.FinishInOneSecond("fit", taskpod.Succeeded)
		if last := w.Estimator.Measurements()[0]; fmt.Sprint(last.Sample.Size) != size || last.Entry != "fit" || last.Sample.Duration != "1s" {
			t.Errorf("measured %+v", last)
		}
	}
}
