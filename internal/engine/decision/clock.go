package decision

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

// DeadlinePassed reports whether a deadline has come. The zero time stands for no deadline.
func (d *Draft) DeadlinePassed(deadline time.Time) bool {
	return !deadline.IsZero() && !deadline.After(d.Now)
}

// DeadlinePassedElseScheduleWake reports whether a deadline has come. If the deadline lies ahead, it also schedules another decision for that time.
func (d *Draft) DeadlinePassedElseScheduleWake(deadline time.Time) bool {
	d.Tasks.RequestDecisionAt(deadline)
	return d.DeadlinePassed(deadline)
}

// RoundUpPodTimestamp returns the latest moment that a timestamp in a pod's status can stand for. Kubernetes truncates those
// timestamps to whole seconds, so the result is a second later, but never later than now.
func (d *Draft) RoundUpPodTimestamp(stamp time.Time) *metav1.MicroTime {
	t := stamp.Add(time.Second)
	if stamp.IsZero() || t.After(d.Now) {
		t = d.Now
	}
	return new(metav1.NewMicroTime(t.Add(time.Microsecond - 1).Truncate(time.Microsecond)))
}

// EndOf returns when a pod ended, for a status. The runner of a batch reports exact times, but its clock may be off.
func (d *Draft) EndOf(pod *taskpod.Pod) *metav1.MicroTime {
	if !pod.Share.Reported {
		return d.RoundUpPodTimestamp(pod.FinishedAt)
	}
	at := pod.FinishedAt
	if d.Status.StartedAt != nil {
		at = Later(at, d.Status.StartedAt.Time)
	}
	return d.RoundUpPodTimestamp(at.Add(-time.Second))
}

// NowForStatus returns the time of the decision, rounded up to what a status can store.
func (d *Draft) NowForStatus() *metav1.MicroTime { return d.RoundUpPodTimestamp(time.Time{}) }

// Elapsed returns the time since the run started, or 0 if it has not.
func (d *Draft) Elapsed() time.Duration {
	if d.Status.StartedAt == nil {
		return 0
	}
	return max(d.Now.Sub(d.Status.StartedAt.Time), 0)
}

// RunDeadline returns when the run times out, or zero if it has no timeout or has not started.
func (d *Draft) RunDeadline() time.Time {
	if d.Graph == nil || d.Graph.Timeout == 0 || d.Status.StartedAt == nil {
		return time.Time{}
	}
	return d.Status.StartedAt.Add(d.Graph.Timeout)
}

// TimedOut reports whether the run has passed its Deadline. A run that finished in time never times out.
func (d *Draft) TimedOut() bool {
	deadline := d.RunDeadline()
	if d.Status.FinishedAt != nil && !deadline.IsZero() {
		return !d.Rerun && !d.Status.FinishedAt.Time.Before(deadline)
	}
	return d.DeadlinePassed(deadline)
}

// PodStartDeadline returns the time by which a pod that began to wait at waitingSince must have started, or zero if the
// spec has no pendingTimeout.
func (d *Draft) PodStartDeadline(waitingSince time.Time) time.Time {
	if d.Graph == nil || d.Graph.PendingTimeout == 0 {
		return time.Time{}
	}
	return waitingSince.Add(d.Graph.PendingTimeout)
}

// FinishTime returns when an ended task finished. Only a status that was edited by hand lacks that time, and the
// Workflow's creation time is then used.
func (d *Draft) FinishTime(task *v1alpha1.TaskStatus) time.Time {
	if task.FinishedAt == nil {
		return d.Workflow.CreationTimestamp.Time
	}
	return task.FinishedAt.Time
}

// EndedSinceLatestRunStart reports whether a task ended after the latest start of the run. A retry or an edit starts a finished run again.
func (d *Draft) EndedSinceLatestRunStart(task *v1alpha1.TaskStatus) bool {
	return task.FinishedAt != nil && d.Status.StartedAt != nil && !task.FinishedAt.Before(d.Status.StartedAt)
}

// SetExpectedFinish sets the status's expected finish and makespan, rounded for people to read.
func (d *Draft) SetExpectedFinish(finish time.Time, makespan time.Duration) {
	makespan = makespan.Round(min(text.RoundingUnit(makespan), time.Second))
	d.Status.ExpectedFinishAt, d.Status.ExpectedMakespan = new(metav1.NewTime(finish.Round(time.Second))), taskstatus.FormatDuration(makespan)
}

// TimesTooCloseToUpdate reports whether two future times are so close that replacing one with the other is not worth a status write. That
// is so if they differ by at most a second, or by at most 1/divisor of the time from now until t.
func (d *Draft) TimesTooCloseToUpdate(t, other time.Time, divisor time.Duration) bool {
	return t.Sub(other).Abs() <= max(time.Second, t.Sub(d.Now)/divisor)
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
