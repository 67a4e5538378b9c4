package ui

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
)

// taskGroup stands for the tasks of one run that run on a pool, or that wait for it for the same reason.
type taskGroup struct {
	taskGroupKey
	first string
	tasks int
	// since is when the first of them began to run or was blocked, and startsAt is when the first should start. Each is zero if it is not
	// known.
	since, startsAt time.Time
}

type taskGroupKey struct {
	pool           v1alpha1.Pool
	phase          v1alpha1.TaskPhase
	flavor, reason string
}

// noRoomReasons are the reasons of a task that is ready, and waits only for room on its pool.
var noRoomReasons = []string{
	taskstatus.ReasonQueued, taskstatus.ReasonNoFreeSlot, taskstatus.ReasonNoFreeNode, taskstatus.ReasonTooLarge, taskstatus.ReasonQuotaExceeded, taskstatus.ReasonPendingPods,
	taskstatus.ReasonLargePods,
}

func groupTasksOnPools(status *v1alpha1.WorkflowStatus) (groups []taskGroup) {
	for i := range status.Tasks {
		task := &status.Tasks[i]
		key, since := taskGroupKey{task.Pool, task.Phase, task.Flavor, task.Reason}, task.BlockedSince
		switch {
		case task.Phase == v1alpha1.TaskRunning && !taskstatus.Exporting(task):
			key.reason, since = "", task.StartedAt
		case task.Phase != v1alpha1.TaskPending && (task.Phase != v1alpha1.TaskWaiting || !slices.Contains(noRoomReasons, task.Reason)):
			continue
		}
		at := slices.IndexFunc(groups, func(g taskGroup) bool { return g.taskGroupKey == key })
		if at < 0 {
			at, groups = len(groups), append(groups, taskGroup{taskGroupKey: key, first: task.Name})
		}
		g := &groups[at]
		if g.tasks++; since != nil {
			g.since = earliest(g.since, since.Time)
		}
		if task.Queue != nil && task.Queue.ExpectedStartAt != nil {
			g.startsAt = earliest(g.startsAt, task.Queue.ExpectedStartAt.Time)
		}
	}
	return groups
}

// earliest returns the earlier of two times, of which the first may be zero.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}
