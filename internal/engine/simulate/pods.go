package simulate

import (
	"container/heap"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

func (r *run) CreatePods(_ context.Context, launches []decision.PodToCreate) {
	for _, launch := range launches {
		now, flavor := r.input.Now, r.input.Flavors.Find(launch.Pool, launch.Flavor)
		pod := &taskpod.Pod{
			Name: strconv.Itoa(len(r.outcome.Tasks)), Attempt: launch.Attempt, Pool: launch.Pool, HasFinalizer: true, Busy: true, CreatedAt: now,
			Flavor: launch.Flavor, Width: launch.Task.Width(flavor.ID),
		}
		r.pods, r.attempts[pod] = append(r.pods, pod), len(r.outcome.Tasks)
		r.outcome.Tasks = append(r.outcome.Tasks, SimulatedAttempt{Name: launch.Attempt.Task, Pool: flavor.ID.Pool(), Flavor: flavor, Created: now.Sub(r.began), Width: pod.Width, Trial: launch.Trial})
		if _, known := r.saved[launch.Attempt.Task]; !known && launch.Task.CheckpointInterval() > 0 {
			r.saved[launch.Attempt.Task] = 0
		}
		if len(launch.Batch) > 0 {
			r.addBatch(pod, launch.Batch)
		}
		r.schedule(pod)
	}
}

func (r *run) flavorOf(pod *taskpod.Pod) pools.FlavorID {
	return r.input.Flavors.Find(pod.Pool, pod.Flavor).ID
}

// schedule finds a node for a pod that has none, or lets the pod wait for one.
func (r *run) schedule(pod *taskpod.Pod) {
	switch flavor := r.flavorOf(pod); {
	case r.outages.out.Has(flavor):
		r.waitOutOutage(pod)
	case r.nodes.isAutoscaled(flavor):
		r.nodes.addPod(r, pod)
		r.markPodChanged(pod)
	default:
		r.bind(pod, "simulated", r.input.Now)
	}
}

// markPodChanged adds a pod to the ChangedPods of the next decision. A placeholder is left out, because each decision sees all
// placeholders anyway.
func (r *run) markPodChanged(pod *taskpod.Pod) {
	if pod.Placeholder == "" {
		r.input.ChangedPods = append(r.input.ChangedPods, pod)
	}
}

// bind starts a pod on a node.
func (r *run) bind(pod *taskpod.Pod, node string, now time.Time) {
	pod.Node, pod.ScheduledAt, pod.AttemptOutcome = node, now, taskpod.AttemptOutcome{}
	if r.markPodChanged(pod); pod.Placeholder != "" {
		return
	}
	attempt := &r.outcome.Tasks[r.attempts[pod]]
	if attempt.Start = now.Sub(r.began); r.nodes.isAutoscaled(attempt.Flavor.ID) {
		attempt.Node = node
	}
	times := r.truth(pod.Attempt.Task, attempt.Flavor.ID)
	times.Duration -= time.Duration(r.saved[attempt.Name] * float64(times.Duration)).Round(time.Microsecond)
	if pod.Members != "" {
		times.Duration = r.scheduleItems(pod, now.Add(times.Startup))
	}
	if times.Startup == 0 {
		pod.State, pod.StartedAt = taskpod.Running, now
	} else {
		heap.Push(&r.events, podEvent{at: now.Add(times.Startup), pod: pod, state: taskpod.Running})
	}
	heap.Push(&r.events, podEvent{at: now.Add(times.Startup + times.Duration), pod: pod, state: taskpod.Succeeded})
}

func (r *run) stopPod(pod *taskpod.Pod) {
	attempt := &r.outcome.Tasks[r.attempts[pod]]
	if !pod.Busy {
		return
	}
	attempt.Stopped = pod.State != taskpod.Succeeded
	pod.Busy, pod.FinishedAt, attempt.Finish = false, r.input.Now, r.input.Now.Sub(r.began)
	if r.nodes.removePod(pod, r.input.Now); pod.Node == "" {
		attempt.Start, attempt.NeverStarted = attempt.Finish, true
	}
	// A task that is stopped gets SIGTERM, and so stores its checkpoint.
	if saved, hasCheckpoint := r.saved[attempt.Name]; hasCheckpoint && pod.State == taskpod.Running {
		r.saved[attempt.Name] = min(saved+float64(r.input.Now.Sub(pod.StartedAt))/float64(max(r.truth(attempt.Name, attempt.Flavor.ID).Duration, 1)), 1)
	}
	if r.outcome.Busy[attempt.Pool] += int64(attempt.Finish - attempt.Start); pod.Members != "" {
		r.endBatch(pod)
	}
}

func (r *run) WithdrawPods(_ context.Context, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		r.stopPod(pod)
		pod.State, pod.GraceEndsAt = taskpod.Disrupted, r.input.Now
		r.markPodChanged(pod)
	}
	return nil
}

// ApplyDeferredEffects removes the pods whose outcome is stored, and stops any of them that still run.
func (r *run) ApplyDeferredEffects(_ context.Context, effects driver.DeferredEffects) {
	pods := slices.Concat(effects.Release, effects.Delete)
	for _, pod := range pods {
		r.stopPod(pod)
		pod.HasFinalizer = false
	}
	if len(pods) > 0 {
		r.input.DeletedPods, r.pods = pods, slices.DeleteFunc(r.pods, func(pod *taskpod.Pod) bool { return !pod.HasFinalizer })
	}
}

func (r *run) CreatePlaceholders(_ context.Context, requests []taskpod.PlaceholderRequest) {
	for _, request := range requests {
		r.placeholdersMade++
		pod := &taskpod.Pod{
			Name: fmt.Sprint("placeholder-", r.placeholdersMade), Pool: request.Pool, Placeholder: request.Shape, Busy: true, CreatedAt: r.input.Now,
			Flavor: request.Flavor, Width: request.Task.Width(r.input.Flavors.Find(request.Pool, request.Flavor).ID),
		}
		r.input.Placeholders = append(r.input.Placeholders, pod)
		r.schedule(pod)
	}
}

func (r *run) DeletePlaceholders(_ context.Context, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		pod.Busy = false
		r.nodes.removePod(pod, r.input.Now)
	}
	r.input.Placeholders = slices.DeleteFunc(r.input.Placeholders, func(pod *taskpod.Pod) bool { return !pod.Busy })
	return nil
}
