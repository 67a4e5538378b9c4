package taskstore

import (
	"iter"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// batchIndex finds the batches whose pods are running or still have their finalizer.
type batchIndex struct {
	byPod map[string]*taskpod.Batch
	// memberships has a list for each task, which mostly has one entry.
	memberships map[string]*membership
}

type membership struct {
	batch    *taskpod.Batch
	position int
	next     *membership
}

// updateBatch takes in a pod that has changed, and appends the names of the members that this concerns.
func (x *batchIndex) updateBatch(pod *taskpod.Pod, tasks []string) []string {
	if pod.Members == "" {
		return x.removeBatch(pod, tasks)
	}
	if x.byPod == nil {
		x.byPod, x.memberships = map[string]*taskpod.Batch{}, map[string]*membership{}
	}
	batch := x.byPod[pod.Name]
	if batch == nil {
		batch = taskpod.NewBatch(pod)
		entries := make([]membership, len(batch.Members))
		for n, member := range batch.Members {
			entries[n] = membership{batch, n, x.memberships[member.Task]}
			x.memberships[member.Task] = &entries[n]
		}
		x.byPod[pod.Name] = batch
	}
	batch.Update(pod, func(n int) { tasks = append(tasks, batch.Members[n].Task) })
	return tasks
}

func (x *batchIndex) removeBatch(pod *taskpod.Pod, tasks []string) []string {
	batch := x.byPod[pod.Name]
	if batch == nil {
		return tasks
	}
	delete(x.byPod, pod.Name)
	for _, member := range batch.Members {
		if rest := x.memberships[member.Task].without(batch); rest != nil {
			x.memberships[member.Task] = rest
		} else {
			delete(x.memberships, member.Task)
		}
		tasks = append(tasks, member.Task)
	}
	return tasks
}

func (m *membership) without(batch *taskpod.Batch) *membership {
	switch {
	case m == nil:
		return nil
	case m.batch == batch:
		return m.next.without(batch)
	}
	m.next = m.next.without(batch)
	return m
}

// BatchesOf yields the batches of which a task is a member, each with the task's position in it.
func (x *batchIndex) BatchesOf(task string) iter.Seq2[*taskpod.Batch, int] {
	return func(yield func(*taskpod.Batch, int) bool) {
		for m := x.memberships[task]; m != nil && yield(m.batch, m.position); {
			m = m.next
		}
	}
}

// ShareOf returns the pod that stands for an attempt in the batch's pod of this name, or nil.
func (x *batchIndex) ShareOf(attempt naming.Attempt, pod string) *taskpod.Pod {
	for batch, n := range x.BatchesOf(attempt.Task) {
		if batch.Pod.Name == pod && batch.Members[n] == attempt {
			return batch.PodOf(n)
		}
	}
	return nil
}

// BatchIn returns the batch that a pod runs, or nil.
func (x *batchIndex) BatchIn(pod *taskpod.Pod) *taskpod.Batch { return x.byPod[pod.Name] }
