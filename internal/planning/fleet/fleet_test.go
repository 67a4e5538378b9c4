package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const second = int64(time.Second)

func at(seconds int) time.Time { return time.Unix(1e9+int64(seconds), 0) }

// newFleet has nodes on pool B that come after 30 s and go after 100 s.
func newFleet(slotsPerNode int) *NodeTracker {
	return trackerOfPoolB(pools.Autoscaling{BootTime: "30s", IdleTime: "100s", SlotsPerNode: new(int32(slotsPerNode))})
}

func newRun(f *NodeTracker) *BillingAccount {
	a := f.NewBillingAccount()
	a.ResumeBilling(pools.PerFlavor[float64]{}, time.Time{})
	return a
}

func waiting(name string) []Pod {
	return []Pod{{Name: name, Flavor: pools.DefaultFlavor(placement.B), Width: 1, Unschedulable: true, NodeComing: true}}
}

func running(name, node string, width int) []Pod {
	return []Pod{{Name: name, Flavor: pools.DefaultFlavor(placement.B), Width: width, Node: node}}
}

// startNode has a run ask for a node at a time, and lets the node come 30 s later.
func startNode(f *NodeTracker, a *BillingAccount, node string, seconds int) {
	a.ReportPods(waiting("p"), at(seconds))
	f.SetNode(Node{Name: node, Flavor: pools.DefaultFlavor(placement.B), Ready: true, CreatedAt: at(seconds + 30)}, at(seconds+30))
	a.ReportPods(running("p", node, 1), at(seconds+30))
}

func expectBilled(t *testing.T, a *BillingAccount, now int, slotSeconds float64) {
	t.Helper()
	if got := a.BilledSlotTime(at(now))[placement.B] / 1e9; math.Abs(got-slotSeconds) > 1e-6 {
		t.Fatalf("at %d s the run is billed %v s, want %v s", now, got, slotSeconds)
	}
}

func expectWarm(t *testing.T, a *BillingAccount, now int, want ...nodes.WarmNode) {
	t.Helper()
	if got := a.UsableNodes(at(now))[placement.B].Warm; !slices.Equal(got, want) {
		t.Fatalf("at %d s the run finds %+v, want %+v", now, got, want)
	}
}

func TestFixedPoolsHaveNoFleet(t *testing.T) {
	if account := New(nil).NewBillingAccount(); account != nil {
		t.Errorf("got %+v", account)
	}
}

func TestARunPaysForTheBootAndForJustTheGapsAfterItsTasks(t *testing.T) {
	f := newFleet(1)
	a, b := newRun(f), newRun(f)
	startNode(f, a, "n", 0)
	a.ReportPods(nil, at(40))
	expectBilled(t, a, 40, 140)
	expectWarm(t, b, 50, nodes.WarmNode{Slots: 1, PaidUntil: 90 * second})
	b.ReportPods(running("q", "n", 1), at(60))
	expectBilled(t, a, 60, 60)
	expectWarm(t, a, 60)
	b.ReportPods(nil, at(70))
	f.RemoveNode("n", at(185))
	expectBilled(t, b, 200, 125)
}

func TestANodeThatAnEndedRunHasPaidForIsFreeUntilItWouldHaveGone(t *testing.T) {
	f := newFleet(1)
	a, b := newRun(f), newRun(f)
	startNode(f, a, "n", 0)
	a.Close(at(40))
	b.ReportPods(running("q", "n", 1), at(60))
	expectBilled(t, b, 70, 0)
	b.Close(at(70))
	expectBilled(t, a, 70, 140)
	expectBilled(t, b, 70, 30)
}

func TestRunsShareANodeByTheirSlots(t *testing.T) {
	f := newFleet(4)
	a, b := newRun(f), newRun(f)
	startNode(f, a, "n", 0)
	b.ReportPods(running("q", "n", 3), at(30))
	expectBilled(t, a, 40, 4*30+10)
	expectBilled(t, b, 40, 30)
}

func TestALargeNodeAnswersAllItsAsksWhicheverWatchShowsItFirst(t *testing.T) {
	for _, podFirst := range []bool{false, true} {
		f := newFleet(1)
		a := newRun(f)
		a.ReportPods(slices.Concat(waiting("p"), waiting("q"), waiting("r"), waiting("s")), at(0))
		if podFirst {
			a.ReportPods(slices.Concat(running("p", "n", 1), waiting("q"), waiting("r"), waiting("s")), at(30))
		}
		f.SetNode(Node{Name: "n", Flavor: pools.DefaultFlavor(placement.B), Ready: true, Slots: 4}, at(31))
		a.ReportPods(running("p", "n", 1), at(31))
		a.Close(at(40))
		expectBilled(t, a, 40, 4*140)
	}
}

func TestANodeThatWasThereAnywayIsBilledByItsTasks(t *testing.T) {
	f := newFleet(4)
	f.SetNode(Node{Name: "n", Flavor: pools.DefaultFlavor(placement.B), Ready: true, Slots: 8, CreatedAt: at(-500)}, at(0))
	a := newRun(f)
	expectWarm(t, a, 0, nodes.WarmNode{Slots: 8, Fixed: true})
	a.ReportPods(running("p", "n", 2), at(10))
	a.ReportPods([]Pod{{Name: "short", Flavor: pools.DefaultFlavor(placement.B), Width: 1, Node: "other", ScheduledAt: at(12), EndedAt: at(15)}}, at(20))
	a.Close(at(20))
	expectBilled(t, a, 20, 2*10+3)
}

func TestANodeThatComesTooLateIsStillPaidFor(t *testing.T) {
	for confirmed, want := range map[bool]float64{true: 130, false: 0} {
		f := newFleet(1)
		a, b, pods := newRun(f), newRun(f), waiting("p")
		pods[0].NodeComing = confirmed
		a.ReportPods(pods, at(0))
		expectWarm(t, a, 10, nodes.WarmNode{Slots: 1, ReadyAt: 20 * second, PaidUntil: 120 * second})
		expectWarm(t, b, 10)
		a.Close(at(10))
		f.SetNode(Node{Name: "n", Flavor: pools.DefaultFlavor(placement.B), Ready: true}, at(30))
		expectBilled(t, a, 30, want)
		if b.ReportPods(running("q", "n", 1), at(30)); confirmed {
			expectBilled(t, b, 130, 0)
		}
	}
}

func TestAutoTakesTheMedianOfWhatNodesHaveShown(t *testing.T) {
	f := trackerOfPoolB(pools.Autoscaling{BootTime: "auto", IdleTime: "auto"})
	a := newRun(f)
	for i, idle := range []int{50, 900, 40} {
		startNode(f, a, fmt.Sprint(i), 1000*i)
		a.ReportPods(nil, at(1000*i+35))
		f.RemoveNode(fmt.Sprint(i), at(1000*i+35+idle))
	}
	if got, want := a.UsableNodes(at(3000))[placement.B].AutoscalingSettings, (pools.AutoscalingSettings{BootTime: 30 * time.Second, IdleTime: 50 * time.Second, SlotsPerNode: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestARestartKeepsTheLearnedTimesAndWhatIsPaidFor(t *testing.T) {
	f := trackerOfPoolB(pools.Autoscaling{BootTime: "auto", IdleTime: "auto"})
	ended := metav1.MicroTime{Time: at(40)}
	f.RestoreFromStatus(&v1alpha1.WorkflowStatus{
		Nodes:    []v1alpha1.PoolNodes{{Pool: v1alpha1.PoolB, BootTime: "30s", IdleTime: "100s", BilledAt: &ended}},
		Attempts: []v1alpha1.Attempt{{Pool: v1alpha1.PoolB, Node: "n", FinishedAt: ended}, {Pool: v1alpha1.PoolB, Node: "gone", FinishedAt: ended}},
	}, at(50))
	f.SetNode(Node{Name: "n", Flavor: pools.DefaultFlavor(placement.B), Ready: true}, at(50))
	f.ForgetNodesNotInCluster()
	a := f.NewBillingAccount()
	expectWarm(t, a, 50, nodes.WarmNode{Slots: 1, PaidUntil: 90 * second})

	a.ResumeBilling(pools.PerFlavor[float64]{placement.B: 7e9}, at(45))
	a.ReportPods(running("p", "busy", 1), at(50))
	if a.Close(at(60)); !a.BillingResumed() {
		t.Error("the account has not been resumed")
	}
	expectBilled(t, a, 60, 7+15+100)
}

func TestTheRunsBillsAddUpToTheNodesLifetime(t *testing.T) {
	const slots = 3
	for seed := range uint64(300) {
		random, f := rand.New(rand.NewPCG(seed, 0)), newFleet(slots)
		runs := []*BillingAccount{newRun(f), newRun(f), newRun(f)}
		startNode(f, runs[0], "n", 0)
		busy, now, emptyAt := []bool{true, false, false}, 30, 0
		for step := 0; step < 20 || slices.Contains(busy, true); step++ {
			i := random.IntN(len(runs))
			now += random.IntN(4)
			switch {
			case !busy[i] && step < 20:
				busy[i] = true
				runs[i].ReportPods(running(fmt.Sprint(step), "n", 1), at(now))
			case busy[i] && random.IntN(2) == 0:
				busy[i], emptyAt = false, now
				runs[i].Close(at(now))
			case busy[i]:
				busy[i], emptyAt = false, now
				runs[i].ReportPods(nil, at(now))
			}
		}
		f.RemoveNode("n", at(emptyAt+100))
		total := 0.0
		for _, run := range runs {
			total += run.BilledSlotTime(at(emptyAt + 100))[placement.B] / 1e9
		}
		if want := float64(slots * (emptyAt + 100)); math.Abs(total-want) > 1e-6 {
			t.Fatalf("seed %d: the runs are billed %v s, and the node had %v s", seed, total, want)
		}
	}
}

func trackerOfPoolB(autoscaling pools.Autoscaling) *NodeTracker {
	autoscaling.StartAhead = new(false)
	return New(pools.Flavors{{Pool: &pools.Pool{}}, {ID: 1, Pool: &pools.Pool{Autoscaling: &autoscaling}}})
}
