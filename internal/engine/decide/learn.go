package decide

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
)

// estimates must not be called before updateTaskList.
func (r *run) estimates() *estimate.Estimates {
	if r.index.estimates == nil {
		r.index.estimates = r.Estimator.Of(r.graph, r.status.Tasks)
	}
	return r.index.estimates
}

// measure records what a success has taught. Fetching files counts as the task's time, not as the pool's startup.
func (r *run) measure(task *v1alpha1.TaskStatus) {
	const shortest = 10 * time.Millisecond
	if r.status.History == "" || task.StartedAt == nil {
		return
	}
	took, m := task.FinishedAt.Sub(task.StartedAt.Time), &v1alpha1.Measurement{}
	if pod := r.pod(LatestAttempt(task)); pod != nil && !pod.StartedAt.IsZero() {
		took, m.Startup = took+pod.DownloadTime, format(pod.StartedAt.Sub(pod.CreatedAt)-pod.DownloadTime)
	}
	// A task that is never seen running seems to take no time.
	if took <= 0 {
		took = shortest
	}
	m.Duration, task.Measured = format(max(took, time.Millisecond)), m
}

// learn shows the Estimator what has ended. It must come before anything gives a failed task another attempt.
func (r *run) learn() {
	if r.graph.Learns && (len(r.out.Ended)+len(r.out.Transferred) > 0 || len(r.Estimator.Measured()) == 0) {
		r.estimates().Observe(r.Workflow.Name, r.status.StartedAt, r.focusBelow(len(r.graph.Listed())))
	}
}

// noteEstimate shows in the status a duration that the spec does not.
func (r *run) noteEstimate(i int) {
	task := &r.status.Tasks[i]
	if task.PlannedDuration = ""; r.graph.Learns {
		on := r.estimates().Task(i).On[dag.PoolOf(task.Pool)]
		task.PlannedDuration = format(time.Duration(on.Time()))
	}
}

func (r *run) markTrials(trials []int) {
	for _, i := range trials {
		if i < len(r.tasks()) && !r.status.Tasks[i].Kept {
			r.status.Tasks[i].PoolReason = v1alpha1.PoolReasonTrial
		}
	}
}

// withoutRepeatedTrials leaves each entry one trial in a run.
func (r *run) withoutRepeatedTrials(untried []plan.Untried) []plan.Untried {
	if len(untried) == 0 {
		return nil
	}
	tried := map[string]bool{}
	for i := range r.tasks() {
		task := &r.status.Tasks[i]
		if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || (task.PoolReason == v1alpha1.PoolReasonTrial && task.Attempt > 0) {
			tried[r.graph.Nodes[i].Entry] = true
		}
	}
	untried = slices.Clone(untried)
	for i := range untried {
		if tried[untried[i].Entry] {
			untried[i].When = 0
		}
	}
	return untried
}

// trialPatience is how long a trial waits for room. It lets an autoscaler add a node.
const trialPatience = 5 * time.Minute

// trialDeadline returns when a trial that is blocked is given up, or zero.
func (r *run) trialDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.PoolReason != v1alpha1.PoolReasonTrial || task.BlockedSince == nil {
		return time.Time{}
	}
	patience := trialPatience
	if timeout := r.graph.PendingTimeout; timeout > 0 {
		patience = min(patience, timeout/2)
	}
	return task.BlockedSince.Add(patience)
}

// giveUpTrials sends a task back to its other pool if its trial has lost its pod, or cannot get one.
// withdrawPods takes back a pod that gets no node.
func (r *run) giveUpTrials() {
	for i, task := range r.visitListed() {
		if task.PoolReason != v1alpha1.PoolReasonTrial {
			continue
		}
		r.requeueAt(r.trialDeadline(task))
		other := dag.PoolOf(task.Pool).Other()
		if task.Phase == v1alpha1.TaskWaiting && !task.Kept && (task.Attempt > 0 || r.passed(r.trialDeadline(task))) && r.graph.Tasks[i].RunsOn(other) {
			r.eventf(false, "TrialGivenUp", "Task %s could not be measured on pool %s, and runs on pool %s", task.Name, task.Pool, other)
			task.Pool, task.PoolReason, task.BlockedSince = dag.PoolName(other), v1alpha1.PoolReasonTrialGivenUp, nil
		}
	}
}
