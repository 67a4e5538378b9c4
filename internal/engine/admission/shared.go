package admission

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// maxQueueMessages is how many queued tasks of each pool get a message. A status holds only a limited number of
// messages, and this leaves most of them to other tasks.
const maxQueueMessages = 20

// SharedSlotRequest returns the run's request for the slots that its ready tasks need on shared pools. It must be called before
// PutUnstartedTasksOnWaitLists.
func (a *Admitter) SharedSlotRequest() *capacity.SlotRequest {
	run := a.run
	request := &capacity.SlotRequest{Priority: run.Pipeline.Spec.Priority, Background: run.Pipeline.Spec.Background, Arrival: run.Now.Add(-run.Elapsed()), Ready: slices.Clip(a.selection.requested)}
	// A request to create a pod that has timed out may still succeed, so the task keeps its slots until that is no
	// longer possible.
	for attempt, refusal := range run.Refusals {
		i, listed := run.Graph.Index(attempt.Task)
		if !listed || !refusal.DoubtEnds.After(run.Now) || !a.positions[attempt].Granted || attempt != taskstatus.NextAttempt(new(run.Tasks.Get(i))) {
			continue
		}
		if !slices.ContainsFunc(request.Ready, func(task capacity.ReadyTask) bool { return task.Attempt == attempt }) {
			request.Ready = append(request.Ready, a.sharedSlotRequestFor(i, refusal.Since))
			run.Tasks.RequestDecisionAt(refusal.DoubtEnds)
		}
	}
	for f := range run.Flavors.All() {
		request.Backlog[f.ID] = a.backlogBeyondSlotRequest(f)
	}
	return request
}

func (a *Admitter) sharedSlotRequestFor(i int, since time.Time) capacity.ReadyTask {
	task := a.run.Tasks.Get(i)
	flavor := a.run.FlavorOf(&task).ID
	duration, startAt := a.placing.ExpectedDurationAndStart(i)
	return capacity.ReadyTask{
		Attempt: taskstatus.NextAttempt(&task), Flavor: flavor, Width: a.run.Graph.Tasks[i].Width(flavor), Duration: duration, Since: since, StartAt: startAt,
		SpansNodes: a.run.Graph.Tasks[i].SpansNodes(),
	}
}

// backlogBeyondSlotRequest counts the ready tasks that are left out of the request only because so many tasks are ahead of them.
func (a *Admitter) backlogBeyondSlotRequest(flavor *pools.Flavor) (backlog capacity.TaskBacklog) {
	if a.selection.left.requests[flavor.SlotsOf] > 0 || a.run.Graph.Slots[flavor.ID.Pool()] > 0 || a.run.Autoscaled(flavor.ID) {
		return backlog
	}
	key := waitListKey{flavor: flavor, needsSharedSlots: true}
	if list := a.waitLists.byKey[key]; list != nil {
		backlog = capacity.TaskBacklog{Tasks: list.tasks.Len(), Slots: list.slots}
	}
	for n := range a.selection.verdicts {
		if v := &a.selection.verdicts[n]; v.belongsOnWaitList() && v.outcome != awaitsLocks && v.request == nil && a.waitListKeyOf(v.readyTask) == key {
			backlog.Tasks++
			backlog.Slots += a.run.Graph.Tasks[v.task].Width(flavor.ID)
		}
	}
	return backlog
}

// setQueuedStatus writes into a task's status its position in the queue of its shared pool. nthOfRun is its position among
// the run's own tasks in that queue.
func (a *Admitter) setQueuedStatus(v admissionVerdict, nthOfRun int) {
	task := a.run.Tasks.Edit(v.task)
	task.Reason, task.Message, task.BlockedSince = taskstatus.ReasonQueued, "", nil
	if v.position == nil {
		task.Queue = nil
		return
	}
	task.Queue = queuePlaceToShow(a.run, task.Queue, v.position.Ahead, v.request.StartAt)
	if nthOfRun > maxQueueMessages {
		return
	}
	task.Message = fmt.Sprintf("%s ahead of it for %s", text.CountWithNoun(int(task.Queue.Ahead), "task"), v.flavor)
	if slots := a.run.Allocation.Limits[v.flavor.ID].Slots; v.request.Width > slots {
		task.Message += fmt.Sprintf(", of which it needs %s and can get %d just now", text.CountWithNoun(v.request.Width, "slot"), slots)
	} else if start := task.Queue.ExpectedStartAt; start != nil {
		task.Message += "; it should start at " + start.UTC().Format(time.RFC3339)
	}
}

// queuePlaceToShow returns the queue position and the expected start to put into a task's status. It keeps the figures that
// are already shown while they are within a tenth of the true ones, since each change costs a status write.
func queuePlaceToShow(run *decision.Draft, shown *v1alpha1.QueuePlace, ahead int, startAt time.Time) *v1alpha1.QueuePlace {
	place := v1alpha1.QueuePlace{Ahead: int32(ahead)}
	if !startAt.IsZero() {
		place.ExpectedStartAt = new(metav1.NewTime(decision.Later(startAt, run.Now).Round(time.Second)))
	}
	if shown == nil {
		return &place
	}
	if 10*max(place.Ahead-shown.Ahead, shown.Ahead-place.Ahead) < place.Ahead {
		place.Ahead = shown.Ahead
	}
	if place.ExpectedStartAt != nil && shown.ExpectedStartAt != nil && run.TimesTooCloseToUpdate(place.ExpectedStartAt.Time, shown.ExpectedStartAt.Time, 10) {
		place.ExpectedStartAt = shown.ExpectedStartAt
	}
	if place == *shown {
		return shown
	}
	return &place
}

// widestAllowed returns the most slots of its shared pool that a task could ever get.
func (a *Admitter) widestAllowed(c readyTask) int {
	limit := a.run.Allocation.Limits[c.flavor.ID]
	if a.run.Graph.Tasks[c.task].SpansNodes() {
		return max(limit.Slots, limit.Widest)
	}
	return limit.Widest
}

func (a *Admitter) setTooWideStatus(c readyTask) {
	run, task := a.run, a.run.Tasks.Edit(c.task)
	if a.placing.CanMoveElsewhere(c.task) {
		taskstatus.SetReason(task, taskstatus.ReasonPlanning, "")
		return
	}
	a.unplaceable = append(a.unplaceable, c.task)
	width, widest := run.Graph.Tasks[c.task].Width(c.flavor.ID), a.widestAllowed(c)
	message := fmt.Sprintf("it can never fit: it needs %s of %s, and the pool's slots, its largest node and the namespace's cap allow one pod %d; "+
		"ask for fewer accelerators, or have the pool enlarged", text.CountWithNoun(width, "slot"), c.flavor, widest)
	if widest == 0 {
		message = fmt.Sprintf("%s has no slots for this namespace: it has no nodes that offer any, or the namespace's maxSlots is 0; "+
			"a pool that scales from zero needs maxSlots in the pools file", c.flavor)
	}
	if task.Reason != taskstatus.ReasonTooLarge {
		run.Warnf(taskstatus.ReasonTooLarge, "Task %s: %s", task.Name, message)
	}
	taskstatus.SetReason(task, taskstatus.ReasonTooLarge, message)
}
