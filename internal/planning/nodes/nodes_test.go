package nodes

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/duopool/duopool/internal/spec/pools"
)

// settle binds what can be bound, and asks for nodes for the rest.
func settle(a *Autoscaler, now int64) {
	a.BindPendingPods(now, nil)
	a.ScaleUp(now)
}

func addPods(a *Autoscaler, widths ...int) (pods []*Pod) {
	for _, width := range widths {
		pods = append(pods, &Pod{Width: width})
		a.AddPod(pods[len(pods)-1])
	}
	return pods
}

func TestANodeIsPaidForFromTheAskUntilItGoes(t *testing.T) {
	a := New(AutoscaledPool{AutoscalingSettings: pools.AutoscalingSettings{BootTime: 30, IdleTime: 100, SlotsPerNode: 4}})
	pods := addPods(a, 1, 1, 2, 8)
	settle(a, 5)
	settle(a, 6)
	if readyAt, _ := a.NextNodeReadyAt(); readyAt != 35 || len(a.Nodes()) != 2 || len(a.Pending()) != 4 {
		t.Fatalf("%d nodes, ready at %d", len(a.Nodes()), readyAt)
	}
	settle(a, 35)
	if _, booting := a.NextNodeReadyAt(); booting || len(a.Pending()) > 0 {
		t.Fatalf("%d pods are pending", len(a.Pending()))
	}
	for i, pod := range pods {
		a.RemovePod(pod, 40+int64(i))
	}
	if got, want := a.BilledSlotTime(), float64(4*(142-5)+8*(143-5)); got != want || a.PeakNodeCount() != 2 {
		t.Errorf("got %v for %d nodes, want %v", got, a.PeakNodeCount(), want)
	}
}

func TestAPendingPodTakesTheNodeThatComesFreeFirst(t *testing.T) {
	a := New(AutoscaledPool{AutoscalingSettings: pools.AutoscalingSettings{BootTime: 30, IdleTime: 10, SlotsPerNode: 1}, Warm: []WarmNode{{Slots: 1, PaidUntil: 10}}})
	first := addPods(a, 1)[0]
	placeholder := &Pod{Width: 1, LowPriority: true}
	a.AddPod(placeholder)
	second := addPods(a, 1)[0]
	settle(a, 0)
	a.RemovePod(first, 4)
	if settle(a, 4); second.Node != first.Node || placeholder.Node != nil {
		t.Fatalf("got %+v and %+v", second, placeholder)
	}
	a.RemovePod(placeholder, 5)
	a.RemovePod(second, 8)
	// The warm node is paid for up to 10 and stays until 18. The two others were asked for in vain.
	if got := a.BilledSlotTime(); got != 8+40+40 {
		t.Errorf("got %v", got)
	}
}

func TestAnEmptyNodeGoesAndAFixedOneStays(t *testing.T) {
	for fixed, want := range map[bool]float64{false: 2 * (1035 + 10 - 1000), true: 35} {
		supply := AutoscaledPool{AutoscalingSettings: pools.AutoscalingSettings{BootTime: 30, IdleTime: 10, SlotsPerNode: 2}, Warm: []WarmNode{{Slots: 2, ReadyAt: 7, PaidUntil: 17, Fixed: fixed}}}
		a := New(supply)
		pod := addPods(a, 1)[0]
		settle(a, 1000)
		settle(a, 1030)
		if a.RemovePod(pod, 1035); a.BilledSlotTime() != want || supply.FirstNodeReadyAt() != 7 {
			t.Errorf("fixed %t: got %v, want %v", fixed, a.BilledSlotTime(), want)
		}
	}
}

// leastSlotTime tries every way to put uses, which are sorted by their start, on nodes of one slot.
func leastSlotTime(uses []SlotUseInterval, freeAt []int64, overhead int64) int64 {
	if len(uses) == 0 {
		return 0
	}
	use := uses[0]
	best := overhead + leastSlotTime(uses[1:], append(slices.Clone(freeAt), use.Finish), overhead)
	for node, at := range freeAt {
		if at <= use.Start {
			next := slices.Clone(freeAt)
			next[node] = use.Finish
			best = min(best, use.Start-at+leastSlotTime(uses[1:], next, overhead))
		}
	}
	return best + use.Finish - use.Start
}

func TestReplayPaysNoMoreThanTheBestAssignmentToNodes(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		scaling := pools.AutoscalingSettings{BootTime: 7, IdleTime: 5, SlotsPerNode: 1, StartAhead: true}
		uses := make([]SlotUseInterval, 1+random.IntN(7))
		for i := range uses {
			start := 7 + random.Int64N(80)
			uses[i] = SlotUseInterval{Start: start, Finish: start + 1 + random.Int64N(20), Width: 1}
		}
		got := EstimateNodeUsage(AutoscaledPool{AutoscalingSettings: scaling}, uses)
		if want := leastSlotTime(uses, nil, 12); got.SlotTime != float64(want) {
			t.Fatalf("seed %d: got %v for %v, want %d", seed, got.SlotTime, uses, want)
		}
	}
}

func TestWithoutStartingAheadOnlyTheIdleTimeBridgesAGap(t *testing.T) {
	uses := []SlotUseInterval{{10, 20, 1}, {10, 20, 1}, {10, 20, 1}, {31, 40, 2}}
	for ahead, want := range map[bool]NodeUsage{true: {2 * (45 + 25), 2}, false: {2 * (25 + 25 + 24), 2}} {
		if got := EstimateNodeUsage(AutoscaledPool{AutoscalingSettings: pools.AutoscalingSettings{BootTime: 10, IdleTime: 5, SlotsPerNode: 2, StartAhead: ahead}}, uses); got != want {
			t.Errorf("ahead %t: got %+v, want %+v", ahead, got, want)
		}
	}
}
