package placing_test

import (
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// block takes a pod's node away, as if none had ever fitted it.
func block(w *enginetest.World, task, reason string) {
	pod := w.Pod(task)
	pod.Node, pod.UnschedulableSince, pod.Reason = "", pod.CreatedAt, reason
}

func TestATrialWaitsForANodeThatIsOnItsWay(t *testing.T) {
	for reason, patience := range map[string]time.Duration{"Unschedulable": 5 * time.Minute, taskpod.ReasonNodeStarting: 30 * time.Minute} {
		w := enginetest.NewWorld(t, "history: h\ntasks: [{name: t, duration: {a: auto, b: auto}}]")
		if err := yaml.UnmarshalStrict([]byte("tasks: [{name: t, a: [{duration: 20s}, {duration: 20s}]}]"), &w.History); err != nil {
			t.Fatal(err)
		}
		w.RestartController()
		w.SetClockAndSettle(0)
		block(w, "t", reason)
		w.SetClockAndSettle(patience - s)
		w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
		if w.SetClockAndSettle(patience + s); w.Pod("t").Pool != v1alpha1.PoolA {
			t.Errorf("%s: the trial goes on: %+v", reason, w.Task("t"))
		}
	}
}

func TestFallbackAfterCountsFromWhenTheNodeShouldHaveCome(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, "b: {autoscaling: {bootTime: 3m, idleTime: 1m}}", "pools: {b: {fallbackAfter: 1m}}\ntasks: [{name: t, duration: {a: 1h, b: 1m}}]")
	w.SetClockAndSettle(0)
	w.MarkNodesStarting()
	w.SetClockAndSettle(4*time.Minute - s)
	w.ExpectTask("t", "Pending NodeStarting")
	w.SetClockAndSettle(4 * time.Minute)
	if w.Status.Fallback == nil || w.Pod("t").Pool != v1alpha1.PoolA {
		t.Errorf("got %+v", w.Status)
	}
}

func TestAPodInTheWrongKueueFlavorIsExplainedAndReplacedAFewTimes(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: t, duration: {a: 1m}}]")
	w.SetClockAndSettle(0)
	for range 8 {
		block(w, "t", "Unschedulable")
		w.Pod("t").KueueSelector = "flavor=gpu"
		w.Settle()
		w.ExpectTask("t", "Pending WrongFlavor: Kueue has given the pod the nodeSelector flavor=gpu, which no node of pool A matches")
		w.SetClockAndSettle(w.Now.Sub(enginetest.Epoch) + time.Hour)
	}
	w.Expect(v1alpha1.WorkflowRunning, 6)
}

func TestAPodWithNoNodeOnASharedPoolHasItsWholeDurationAhead(t *testing.T) {
	shared := enginetest.NewSharedWorld(t, "b: {slots: 4}")
	w := shared.Add("tasks: [{name: t, duration: {b: 10s}}]")
	block(w, "t", "Unschedulable")
	for range 15 {
		shared.SetClockAndSettle(shared.Now + s)
	}
	if got := w.Status.ExpectedMakespan.Parse(); got < 23*s || got > 25*s {
		t.Errorf("after 15 s the run is expected to take %s", got)
	}
}

func TestSlotsThatAreMissingForAMomentMoveNothing(t *testing.T) {
	shared := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	w := shared.Add("tasks: [{name: each, forEach: [1, 2, 3, 4], duration: {a: 10h, b: 10m}}]")
	shared.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{Slots: 1, Widest: 1, Missing: 1})
	shared.SetClockAndSettle(20 * s)
	w.Expect(v1alpha1.WorkflowRunning, 1)
	shared.Ledger.SetPoolSlots(pools.DefaultFlavor(placement.B), capacity.PoolSlots{})
	shared.SetClockAndSettle(3 * time.Minute)
	w.Expect(v1alpha1.WorkflowRunning, 4)
}
