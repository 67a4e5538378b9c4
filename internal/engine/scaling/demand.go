package scaling

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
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
	taken, unforeseeable := 0, tasksWithUnforeseeableStart(run)
	inOrder = slices.DeleteFunc(inOrder, func(task int) bool {
		hasPod := task < run.Tasks.CountInGraph() && run.Tasks.Get(task).Phase != v1alpha1.TaskWaiting
		if hasPod {
			taken += run.Graph.Tasks[task].Width(flavor)
		}
		return hasPod || unforeseeable[task] || run.Graph.Tasks[task].Object() != nil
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

// tasksWithUnforeseeableStart says of each task whether it, or a task before it, waits for something that the plan knows nothing of: a
// person, a lock, or a look into the cache. No node is started ahead for such a task.
func tasksWithUnforeseeableStart(run *decision.Draft) []bool {
	graph := run.Graph
	unforeseeable := make([]bool, len(graph.Tasks))
	if !run.Pipeline.GraphCanChangeDuringRun() {
		return unforeseeable
	}
	for _, i := range graph.TopologicalOrder() {
		spec, task := &graph.Tasks[i], v1alpha1.TaskStatus{Phase: v1alpha1.TaskWaiting}
		if i < run.Tasks.CountInGraph() {
			task = run.Tasks.Get(i)
		}
		phase := taskstatus.CachePhase(&task)
		awaitsCache := phase == v1alpha1.CacheReadingVersions || phase == v1alpha1.CacheRestoring || task.Reason == taskstatus.ReasonAwaitingCachedResult
		awaitsOthers := (spec.Spec != nil && spec.Spec.Approval != nil) || len(spec.Locks()) > 0 || task.Reason == taskstatus.ReasonAwaitingLock
		unforeseeable[i] = task.Phase == v1alpha1.TaskWaiting &&
			(awaitsCache || awaitsOthers || slices.ContainsFunc(spec.Inputs, func(edge placement.Edge) bool { return unforeseeable[edge.From] }))
	}
	return unforeseeable
}

func isTaskReadyOnPool(run *decision.Draft, task int, flavor pools.FlavorID) bool {
	return task < run.Tasks.CountInGraph() && run.Graph.Nodes[task].Gate == expand.Open && !run.InputArrivalTimesOf(task).UsableOn[flavor.Pool()].After(run.Now)
}
