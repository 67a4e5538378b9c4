package admission

import (
	"cmp"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// The plan puts items into batches. Once all waiting items of a batch are ready, its first item asks for the slots and the locks of a pod,
// like any other task, and takes the others along. Their statuses name that pod before it is created. So a restarted controller asks for
// the same pod, and the API server refuses a second one.

// maxBatchBytes keeps a batch's pod well under the API server's limit, even if its items do not compress.
const maxBatchBytes = 500 << 10

// itemsPerNewPod is how many items of a batch take as much work and memory to start as a pod does. So many count as one against the
// limit on a decision's new pods.
const itemsPerNewPod = 40

// plannedBatch identifies the items that the plan has put together.
type plannedBatch struct {
	fanOut *expand.FanOut
	key    uint64
	group  int32
}

// plannedBatchOf returns the batch of task i, if the task is an item of a fan-out with batch.
func (a *Admitter) plannedBatchOf(i int) (_ plannedBatch, found bool) {
	node := &a.run.Graph.Nodes[i]
	if node.BatchedFanOut() == nil {
		return plannedBatch{}, false
	}
	return plannedBatch{node.Item.FanOut, node.BatchKey, cmp.Or(a.run.Tasks.Statuses()[i].Batch.Group, -1-int32(i))}, true
}

// recheckWholeBatches makes this decision recheck all waiting items of each batch of which it rechecks any item.
func (a *Admitter) recheckWholeBatches() {
	tasks := a.run.Tasks
	if !a.run.Graph.HasBatches {
		return
	}
	// A new plan, and a new list of tasks, have all tasks rechecked.
	if tasks.AllNeedRecheck() || a.batches == nil {
		a.batches = map[plannedBatch][]int32{}
		for i := range tasks.CountInGraph() {
			// An item that the plan has not yet put into a batch is alone.
			if batch, found := a.plannedBatchOf(i); found && batch.group > 0 {
				a.batches[batch] = append(a.batches[batch], int32(i))
			}
		}
	}
	if tasks.AllNeedRecheck() {
		return
	}
	touched := map[plannedBatch]bool{}
	for _, i := range tasks.IndexesToRecheck(tasks.CountInGraph()) {
		if batch, found := a.plannedBatchOf(i); found {
			touched[batch] = true
		}
	}
	for batch := range touched {
		for _, i := range a.batches[batch] {
			if tasks.Statuses()[i].Phase == v1alpha1.TaskWaiting {
				tasks.MarkForRecheck(int(i))
			}
		}
	}
}

// addReadyBatches adds the first item of each pod to the ready tasks. ready has the items that are ready themselves.
func (a *Admitter) addReadyBatches(ready map[plannedBatch][]int32) {
	statuses := a.run.Tasks.Statuses()
	for batch, items := range ready {
		waiting := 0
		for _, i := range a.batches[batch] {
			if statuses[i].Phase == v1alpha1.TaskWaiting && a.run.Graph.Nodes[i].Kind == expand.Pod {
				waiting++
			}
		}
		if waiting > len(items) {
			a.setAwaitingBatch(items)
			continue
		}
		for len(items) > 0 {
			var together []int32
			together, items = a.splitOffOnePod(items, batch.fanOut.MostItemsInPod())
			first := a.newReadyTask(int(together[0]), a.readyTimeOf(int(together[0])))
			first.others = together[1:]
			a.ready = append(a.ready, first)
			a.setAwaitingBatch(first.others)
		}
	}
	slices.SortFunc(a.ready, func(x, y readyTask) int { return x.task - y.task })
}

func (a *Admitter) setAwaitingBatch(items []int32) {
	for _, i := range items {
		// Editing a task makes the store keep a copy of it, which a million items that go on waiting can do without.
		if task := a.run.Tasks.Get(int(i)); task.Reason != taskstatus.ReasonAwaitingBatch || task.Message != "" {
			taskstatus.SetWaitReason(a.run.Tasks.Edit(int(i)), taskstatus.ReasonAwaitingBatch)
		}
	}
}

// splitOffOnePod divides ready items into those of one pod and the rest. Items that have been given a pod stay together, since a request to
// create that pod may still be under way.
func (a *Admitter) splitOffOnePod(items []int32, most int) (together, rest []int32) {
	statuses := a.run.Tasks.Statuses()
	givenPod := func(i int32) string { return taskstatus.BatchPodOf(&statuses[i], statuses[i].Attempt+1) }
	first, pod := items[0], ""
	if at := slices.IndexFunc(items, func(i int32) bool { return givenPod(i) != "" && givenPod(i) == a.nextPodNameOf(&statuses[i]) }); at >= 0 {
		first, pod = items[at], givenPod(items[at])
	}
	together = append(make([]int32, 0, min(len(items), most)), first)
	for _, i := range items {
		fits := statuses[i].Pool == statuses[first].Pool && statuses[i].Flavor == statuses[first].Flavor && len(together) < most
		switch {
		case i == first:
		case fits && (pod == "" || givenPod(i) == pod):
			together = append(together, i)
		case pod != "" && givenPod(i) == pod:
			a.setAwaitingBatch([]int32{i})
		default:
			rest = append(rest, i)
		}
	}
	return together, rest
}

func (a *Admitter) nextPodNameOf(task *v1alpha1.TaskStatus) string {
	return taskstatus.NextAttempt(task).PodName(a.run.Workflow.Name, a.run.Workflow.UID)
}

// addBatchMembers adds to the request for the pod of a batch's first item those of the other items that fit, and names the pod in their
// statuses. The items that are left out get another pod in a later decision.
func (a *Admitter) addBatchMembers(c readyTask, request *taskpod.BuildRequest) {
	run, first := a.run, a.run.Tasks.Edit(c.task)
	members, indexes := []taskpod.BatchMember{{Task: request.Task, Attempt: request.Attempt, Files: request.Files}}, []int{c.task}
	bytes := taskpod.BytesAddedToBatch(nil, members[0])
	for _, other := range c.others {
		i := int(other)
		run.Tasks.RecheckInNextDecision(i)
		if bytes > maxBatchBytes {
			continue
		}
		member := taskpod.BatchMember{Attempt: taskstatus.NextAttempt(&run.Tasks.Statuses()[i]), Files: a.files.InputLocations(i)}
		spec, err := run.Graph.TaskForAttempt(i, member.Attempt)
		if member.Task = spec; err != nil {
			a.lifecycle.FailForExpression(i, err)
		} else if bytes += taskpod.BytesAddedToBatch(request.Task, member); bytes <= maxBatchBytes && a.cache.ClaimResult(i) == "" {
			members, indexes = append(members, member), append(indexes, i)
		}
	}
	if len(members) == 1 && request.Task.Spec.BatchMode != v1alpha1.OneProcess {
		taskstatus.SetBatchPod(first, "")
		return
	}
	request.Batch = members
	pod := a.nextPodNameOf(first)
	for _, i := range indexes {
		task := run.Tasks.Edit(i)
		taskstatus.SetBatchPod(task, pod)
		a.placing.SetPlannedDuration(i)
		if request.Task.AutoMemory() != nil {
			own, all := run.DurationEstimates().MemoryFor(i, c.flavor.ID), &request.Memory
			all.Request, all.Limit = max(all.Request, own.Request), max(all.Limit, own.Limit)
		}
	}
}
