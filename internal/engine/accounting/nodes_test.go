package accounting_test

import (
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// A second costs 0.1 on A and 1 on B.
const autoscaledPools = `{a: {pricePerSlotHour: "360"}, b: {pricePerSlotHour: "3600", autoscaling: {bootTime: 30s, idleTime: 1m}}}`

func TestTheBillHasTheBootAndTheIdleTimeAlsoAcrossARestart(t *testing.T) {
	for _, restart := range []bool{false, true} {
		w := enginetest.NewWorldWithPools(t, autoscaledPools, "tasks: [{name: one, duration: {a: 100s, b: 10s}}, {name: two, dependsOn: [one], duration: {a: 100s, b: 10s}}]")
		w.SetClockAndSettle(0)
		w.MarkNodesStarting()
		w.Now = enginetest.Epoch.Add(30 * time.Second)
		w.Bind(w.Pod("one"), "gpu")
		w.EndTaskPodAndSettle("one", taskpod.Succeeded, 40*time.Second)
		w.Bind(w.Pod("two"), "gpu")
		if restart {
			next := fleet.New(w.Pipeline.InitialGraph().Flavors)
			next.RestoreFromStatus(&w.Status, w.Now)
			w.Nodes = next.NewBillingAccount()
			w.SetClockAndSettle(45 * time.Second)
		}
		w.EndTaskPodAndSettle("two", taskpod.Succeeded, 50*time.Second)
		usage := w.Status.Usage
		if w.Status.Plan.Bill != "110" || usage.Bill != "110" || usage.Cost != "20" || usage.Baselines.AllB.Bill != "110" {
			t.Errorf("restart %t: planned %s, and used %s", restart, w.Status.Plan.Bill, enginetest.JSON(usage))
		}
		const node = `[{"name":"gpu","pool":"B","slots":1,"pricePerHour":"3600","requestedAt":"2026-01-01T00:00:00Z","availableAt":"2026-01-01T00:00:30Z","paidUntil":"2026-01-01T00:01:50Z"}]`
		if got := strings.Join(strings.Fields(enginetest.JSON(w.Status.BilledNodes)), ""); got != node {
			t.Errorf("restart %t: the nodes are %s", restart, got)
		}
		if allA := usage.Baselines.AllA; allA.Makespan != "3m20s" || allA.BillSaved != "-90" {
			t.Errorf("restart %t: all on A is %+v", restart, allA)
		}
	}
}

func TestACancelledRunPaysForTheNodeThatItHasAskedFor(t *testing.T) {
	const spec = "tasks: [{name: one, duration: {b: 10s}}]"
	w := enginetest.NewWorldWithPools(t, autoscaledPools, spec)
	w.SetClockAndSettle(0)
	w.MarkNodesStarting()
	w.ReplaceSpec("cancel: true\n" + spec)
	if w.SetClockAndSettle(5 * time.Second); w.Status.Usage == nil || w.Status.Usage.Bill != "90" {
		t.Errorf("got %s", enginetest.JSON(w.Status))
	}
}

func TestAWaitForANodeIsNotMeasuredAsStartup(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, autoscaledPools, "history: h\ntasks: [{name: one, duration: {b: auto}}]")
	w.SetClockAndSettle(0)
	w.MarkNodesStarting()
	w.Now = enginetest.Epoch.Add(90 * time.Second)
	w.Bind(w.Pod("one"), "gpu")
	w.EndTaskPodAndSettle("one", taskpod.Succeeded, 95*time.Second)
	if got := w.Task("one").Measured; got.Duration != "5s" || got.Startup.Parse() != 0 {
		t.Errorf("got %+v", got)
	}
}
