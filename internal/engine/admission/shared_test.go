package admission_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/admission"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestSlotsThatAreGrantedWithinADecisionAreNotGivenTwice(t *testing.T) {
	regranted := 0
	for seed := range uint64(15) {
		random, shared := rand.New(rand.NewPCG(seed, 0)), enginetest.NewSharedWorld(t, "{a: {slots: 3}, b: {slots: 2}}")
		shared.GrantsAtOnce = true
		for range 3 {
			shared.Add(fmt.Sprintf(`
parallelism: %d
tasks:
- {name: first, retries: 9, duration: {b: 2s}}
- {name: each, dependsOn: [first], forEach: [1, 2, 3, 4], parallelism: %d, retries: 9, duration: {a: "${{ item }}s", b: 1s}}`, random.IntN(4), 1+random.IntN(4)))
		}
		for slices.ContainsFunc(shared.Worlds, func(w *enginetest.World) bool { return w.Status.Phase != succeeded }) {
			var held [2]int
			for _, w := range shared.Worlds {
				for _, pod := range w.Pods {
					if pod.Busy {
						held[pod.Pool[0]-'A']++
					}
					if roll := random.IntN(12); pod.Busy && roll < 6 {
						w.EndPod(pod, []taskpod.AttemptState{taskpod.Failed, taskpod.Succeeded}[min(roll, 1)], enginetest.Epoch.Add(shared.Now))
					}
				}
			}
			if shared.SetClockAndSettle(shared.Now + s); held[0] > 3 || held[1] > 2 || shared.Now > time.Hour {
				t.Fatalf("seed %d: %v slots are held after %s", seed, held, shared.Now)
			}
		}
		regranted += shared.NewGrants
	}
	if regranted < 100 {
		t.Errorf("only %d requests were granted within a decision", regranted)
	}
}

func TestAQueuedTaskSaysWhereItStands(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	s.Add(hog)
	s.Add("tasks: [{name: a, duration: {b: 1m}}, {name: b, duration: {b: 1m}}]")
	w := s.Add("tasks: [{name: c, duration: {b: 10m}}]")
	c := w.Task("c")
	if c.Reason != taskstatus.ReasonQueued || c.Queue.Ahead != 2 || c.Queue.ExpectedStartAt.Sub(enginetest.Epoch) != 62*time.Minute ||
		c.Message != "2 tasks ahead of it for pool B; it should start at 2026-01-01T01:02:00Z" {
		t.Errorf("got %+v, %+v", c, c.Queue)
	}
	if p := w.Status.Plan; p.Optimal || p.Makespan != "1h12m0s" || p.LowerBound != "10m0s" || w.Status.ExpectedMakespan != "1h12m0s" {
		t.Errorf("got %+v in %+v", p, w.Status)
	}
	if p := s.Worlds[0].Status.Plan; !p.Optimal {
		t.Errorf("the one that was alone has %+v", p)
	}
	w.ReplaceSpec("cancel: true\ntasks: [{name: c, duration: {b: 10m}}]")
	if s.SetClockAndSettle(time.Second); w.Task("c").Queue != nil || s.Ledger.Status(pools.DefaultFlavor(placement.B)).WaitingTasks != 2 {
		t.Errorf("got %+v", w.Task("c"))
	}
}

func TestARequestInDoubtKeepsItsSlot(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	doubted := enginetest.NewWorld(t, hog)
	doubted.Refuses = func(decision.PodToCreate) bool { return true }
	s.Worlds = append(s.Worlds, doubted)
	for len(doubted.Refusals) == 0 {
		s.Decide(0)
		if round := s.Ledger.NextJointReplan(enginetest.Epoch); round != nil {
			s.Ledger.PlanAllWorkflows(t.Context(), round)
		}
	}
	for attempt := range doubted.Refusals {
		doubted.Refusals[attempt] = decision.PodRefusal{Pool: v1alpha1.PoolB, Reason: "CreateFailed", Since: enginetest.Epoch, RetryAt: enginetest.Epoch.Add(time.Hour), InDoubt: true, DoubtEnds: enginetest.Epoch.Add(time.Minute)}
	}
	other := s.Add(hog)
	s.SetClockAndSettle(time.Minute - time.Second)
	other.ExpectRunningPods()
	s.SetClockAndSettle(time.Minute)
	other.ExpectRunningPods("hog")
}

func TestTimeInTheQueueAfterARefusalFailsNothing(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	w := enginetest.NewWorld(t, "pendingTimeout: 1m\n"+hog)
	w.Refuses, s.Worlds = func(decision.PodToCreate) bool { return true }, append(s.Worlds, w)
	s.SetClockAndSettle(0)
	other := s.Add(hog)
	w.Refuses = nil
	s.SetClockAndSettle(time.Second)
	if s.SetClockAndSettle(time.Hour); w.Task("hog").Reason != taskstatus.ReasonQueued {
		t.Fatalf("got %+v", w.Task("hog"))
	}
	other.EndPod(other.Pod("hog"), taskpod.Succeeded, enginetest.Epoch.Add(time.Hour))
	s.SetClockAndSettle(time.Hour)
	w.ExpectRunningPods("hog")
}

func TestALargeRunsPaceDoesNotGiveItsSlotsAway(t *testing.T) {
	d := enginetest.NewLargeRun(t, "suspend: true\n"+enginetest.FanOutSpec(5001, "duration: {a: 1h}"), "a: {slots: 8}").Settle()
	d.In.Workflow.Spec.Suspend, d.In.OthersRun = false, true
	d.In.Workflow.Generation++
	var out decision.Output
	for round := 0; len(out.Create) == 0 && round < 10; round++ {
		out = d.Decide()
		d.Ledger.ReportPodsAndRequest(enginetest.WorkflowKeyOfWorld(0), nil, out.SlotRequest, d.In.Now)
		if round := d.Ledger.NextJointReplan(d.In.Now); round != nil {
			d.Ledger.PlanAllWorkflows(t.Context(), round)
		}
		d.Ledger.AssignFreeSlots(d.In.Now)
	}
	if len(out.Create) != admission.MaxUnscheduledBesideOthers || len(out.SlotRequest.Ready) < 8 {
		t.Errorf("it creates %d pods, and asks for the slots of %d", len(out.Create), len(out.SlotRequest.Ready))
	}
}

func TestTasksBehindTheFirstInAQueueAreCounted(t *testing.T) {
	d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(1000, "duration: {a: 1h}"), "a: {slots: 5}").Settle()
	d.EndOldestPod(taskpod.Succeeded)
	if got := d.Ledger.Status(0); got.WaitingTasks != 994 || got.WantedSlots != 994 || got.HeldSlots != 5 {
		t.Errorf("got %+v", got.SlotUse)
	}
}
