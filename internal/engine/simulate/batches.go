package simulate

import (
	"container/heap"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// batch plays the runner of a batch's pod.
type batch struct {
	members []naming.Attempt
	// times has each item's start, and then the last item's end. It is nil until the pod has a node.
	times []time.Time
	// records has the start of each item, followed by its result, as far as they have come.
	records []runner.ItemRecord
}

func (r *run) addBatch(pod *taskpod.Pod, members []taskpod.BatchMember) {
	b := &batch{}
	for _, member := range members {
		b.members = append(b.members, member.Attempt)
	}
	pod.Name, pod.Members, r.batches[pod] = pod.Attempt.PodName(r.workflow.Name, r.workflow.UID), taskpod.EncodeMembers(b.members), b
}

// scheduleItems lets a pod's items run in turn from start on, and returns how long they take together.
func (r *run) scheduleItems(pod *taskpod.Pod, start time.Time) time.Duration {
	b, at := r.batches[pod], start
	b.times = []time.Time{start}
	for n, member := range b.members {
		if at = at.Add(r.truth(member.Task, r.flavorOf(pod)).Duration); n+1 < len(b.members) {
			heap.Push(&r.events, podEvent{at: at, pod: pod, state: taskpod.Running})
		}
		b.times = append(b.times, at)
	}
	r.reportItemsUntil(pod, r.input.Now)
	return at.Sub(start)
}

func (r *run) reportItemsUntil(pod *taskpod.Pod, now time.Time) {
	b := r.batches[pod]
	for n := len(b.records); n < 2*len(b.members) && !b.times[(n+1)/2].After(now); n++ {
		record := runner.ItemRecord{Item: n / 2, StartedAt: b.times[n/2].UnixMicro()}
		if n%2 == 1 {
			record.Result = &runner.ItemResult{Ran: runner.Microseconds(b.times[n/2+1].Sub(b.times[n/2]).Microseconds())}
		}
		b.records = append(b.records, record)
	}
	pod.Progress = &taskpod.BatchProgress{Records: b.records}
}

// endBatch divides the time of a pod that has stopped among the attempts of the items that have started. The first has the pod's startup.
func (r *run) endBatch(pod *taskpod.Pod) {
	b, first := r.batches[pod], r.attempts[pod]
	delete(r.batches, pod)
	pod.Progress = &taskpod.BatchProgress{Records: b.records, Complete: true}
	whole := r.outcome.Tasks[first]
	for n := 0; 2*n < len(b.records); n++ {
		attempt := whole
		if 2*n+1 < len(b.records) {
			attempt.Finish, attempt.Stopped = b.times[n+1].Sub(r.began), false
		}
		if n == 0 {
			r.outcome.Tasks[first] = attempt
			continue
		}
		attempt.Name, attempt.Start = b.members[n].Task, b.times[n].Sub(r.began)
		r.outcome.Tasks = append(r.outcome.Tasks, attempt)
	}
}
