package scaling

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// slotDemand is how many slots of one flavor the run is forecast to need within the time that a node takes to boot.
type slotDemand struct {
	// slots is the most slots that tasks use at once within the boot time. slotsSoon is the same for a somewhat longer
	// time, so that a placeholder is not deleted and made again whenever the forecast moves by a second.
	slots, slotsSoon int
	// next lists the tasks that have no pod yet and will be the first to use the slots, soonest first. notReady is the
	// total width of those among them that are not ready to start.
	next     []int
	notReady int
	// risesAt is when the run will need more slots within the boot time if the run goes as forecast, or is zero.
	risesAt time.Time
}

// forecastSlotDemand works out, from the schedule of the rest of the run, how many slots of a flavor the run needs within a
// node's boot time.
func forecastSlotDemand(run *decision.Draft, flavor pools.FlavorID, expected *plan.ScheduleWithFlavors) (d slotDemand) {
	// A forecast rounds each task's elapsed time to whole milliseconds. This margin keeps that rounding from hiding a task's start.
	const rounding = 2 * time.Millisecond
	boot := run.NodeSupply()[flavor].BootTime
	window, longerWindow := int64(boot+rounding), int64(boot+boot/4+5*time.Second)

	var byStart, running dispatch.Heap
	for task, on := range expected.Flavors {
		if on == flavor && expected.Finish[task] > expected.Start[task] {
			byStart.Push(expected.Start[task], int32(task))
		}
	}
	var inOrder []int
	for taken := 0; len(byStart) > 0; {
		task := int(byStart.Pop().Task)
		start := expected.Start[task]
		for len(running) > 0 && running[0].Key <= start {
			taken -= run.Graph.Tasks[running.Pop().Task].Width(flavor)
		}
		running.Push(expected.Finish[task], int32(task))
		if taken += run.Graph.Tasks[task].Width(flavor); start <= window {
			d.slots = max(d.slots, taken)
		} else if taken > d.slots && d.risesAt.IsZero() {
			d.risesAt = run.Now.Add(time.Duration(start) - boot)
		}
		if start <= longerWindow {
			d.slotsSoon, inOrder = max(d.slotsSoon, taken), append(inOrder, task)
		} else if !d.risesAt.IsZero() {
			break
		}
	}
	d.pickNextTasks(run, flavor, inOrder)
	return d
}

// pickNextTasks lists the tasks with no pod that will be the first to use the slots, and adds up the widths of those that are
// not ready. inOrder lists the flavor's tasks by their start.
func (d *slotDemand) pickNextTasks(run *decision.Draft, flavor pools.FlavorID, inOrder []int) {
	taken := 0
	inOrder = slices.DeleteFunc(inOrder, func(task int) bool {
		hasPod := task < run.Tasks.CountInGraph() && run.Tasks.Get(task).Phase != v1alpha1.TaskWaiting
		if hasPod {
			taken += run.Graph.Tasks[task].Width(flavor)
		}
		return hasPod
	})
	for _, task := range inOrder {
		width := run.Graph.Tasks[task].Width(flavor)
		if taken >= d.slotsSoon {
			return
		}
		taken += width
		if d.next = append(d.next, task); taken <= d.slots && !isTaskReadyOnPool(run, task, flavor) && run.Graph.Tasks[task].Template != nil && !run.HasKueueQueueLabel(task, flavor) {
			d.notReady += width
		}
	}
}

func isTaskReadyOnPool(run *decision.Draft, task int, flavor pools.FlavorID) bool {
	return task < run.Tasks.CountInGraph() && run.Graph.Nodes[task].Gate == expand.Open && !run.InputArrivalTimesOf(task).UsableOn[flavor.Pool()].After(run.Now)
}
