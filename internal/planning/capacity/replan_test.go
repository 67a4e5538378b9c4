package capacity

import (
	"slices"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestARoundIsDueOnlyWhenTheWorkHasChanged(t *testing.T) {
	c := sharing(t, "{slots: 1, namespaces: {n: {maxSlots: 1}}}")
	report := func(w *workflow, key string, progress plan.TaskProgress) {
		task := placement.Task{Time: [2]int64{placement.Unavailable, int64(time.Hour)}, Width: [2]int{1, 1}}
		onB := []pools.FlavorID{pools.DefaultFlavor(placement.B)}
		w.request.Work = &RemainingWork{
			Key: key, Whole: plan.Problem{Tasks: []placement.Task{task}}, Progress: []plan.TaskProgress{progress}, At: c.now, Flavors: onB, SoloFlavors: onB, Rank: []int64{0},
		}
		c.ReportPodsAndRequest(w.key, nil, &w.request, c.now)
	}
	first, second := c.add("n/first", 0, time.Hour), c.add("n/second", 0, time.Hour)
	report(first, "k", plan.TaskProgress{Stage: plan.Started, Flavor: pools.DefaultFlavor(placement.B), Elapsed: 3 * time.Hour})
	report(second, "k", plan.TaskProgress{})
	before := c.SlotAllocationFor(second.key, c.now)
	// The first is two hours overdue, so it is taken to need two more.
	if woken := c.PlanAllWorkflows(t.Context(), c.NextJointReplan(c.now)); len(woken) != 2 || c.SlotAllocationFor(second.key, c.now).Booking.Makespan != int64(3*time.Hour) {
		t.Fatalf("woke %v, and booked %+v", woken, c.SlotAllocationFor(second.key, c.now).Booking)
	}
	after := c.SlotAllocationFor(second.key, c.now)
	if report(second, "k", plan.TaskProgress{}); c.NeedsJointReplan() || c.NextJointReplan(c.now) != nil || !after.NeedsReconcileSince(before) || after.NeedsReconcileSince(after) {
		t.Fatal("only the booking is news, and nothing calls for another")
	}
	report(second, "edited", plan.TaskProgress{})
	if woken := c.PlanAllWorkflows(t.Context(), c.NextJointReplan(c.now)); !slices.Equal(woken, []types.NamespacedName{second.key}) {
		t.Errorf("woke %v", woken)
	}
	if c.ReportPodsAndRequest(first.key, nil, nil, c.now); !c.NeedsJointReplan() {
		t.Error("a Workflow has left, and no round is due")
	}
}

func TestAPositionIsNewsUnlessItHasOnlyDisappeared(t *testing.T) {
	at := func(position QueuePosition) *SlotAllocation {
		return &SlotAllocation{Positions: map[naming.Attempt]QueuePosition{{Task: "t"}: position}}
	}
	if !at(QueuePosition{}).NeedsReconcileSince(&SlotAllocation{}) || !at(QueuePosition{Granted: true}).NeedsReconcileSince(at(QueuePosition{})) || new(SlotAllocation).NeedsReconcileSince(at(QueuePosition{})) {
		t.Error("want news of a new position and of a grant only")
	}
}
