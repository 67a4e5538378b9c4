package lifecycle

import (
	"cmp"
	"fmt"
	"math"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
)

// specOf returns the graph's task of the same name as a status, or nil.
func (l *Lifecycle) specOf(task *v1alpha1.TaskStatus) *dag.Task {
	if graph := l.run.Graph; graph != nil {
		if i, listed := graph.Index(task.Name); listed {
			return &graph.Tasks[i]
		}
	}
	return nil
}

// timeSavedByCheckpoints returns how much of the task's latest attempt its checkpoints should hold, if the attempt ends at this time.
// A lost node reports nothing, so this counts only what the checkpoint's interval guarantees.
func (l *Lifecycle) timeSavedByCheckpoints(task *v1alpha1.TaskStatus, at *metav1.MicroTime) (saved time.Duration, hasCheckpoint bool) {
	spec := l.specOf(task)
	if spec == nil || spec.CheckpointInterval() == 0 || task.StartedAt == nil {
		return 0, false
	}
	return max(at.Sub(task.StartedAt.Time)-plan.UnsavedIntervals*spec.CheckpointInterval(), 0), true
}

// recordCheckpoint adds what an unsuccessful attempt has saved to the task's progress, so that plans count only the rest.
func (l *Lifecycle) recordCheckpoint(task *v1alpha1.TaskStatus, at *metav1.MicroTime) {
	// A task that has overrun its estimate still has some work left.
	const mostSaved = 0.95
	saved, hasCheckpoint := l.timeSavedByCheckpoints(task, at)
	if !hasCheckpoint {
		return
	}
	whole := task.PlannedDuration.Parse()
	for f := range l.specOf(task).Flavors() {
		if f.ID == l.run.FlavorOf(task).ID {
			whole = cmp.Or(whole, time.Duration(f.Time))
		}
	}
	share, record := taskstatus.SavedShare(task), ptr.Deref(task.Interruptions, v1alpha1.Interruptions{})
	if whole > 0 {
		share = min(share+float64(saved)/float64(whole), mostSaved)
	}
	record.Checkpointed = v1alpha1.Percentage(fmt.Sprintf("%g%%", math.Floor(share*1000+1e-6)/10))
	task.Interruptions = &record
}

// loseSpotNode ends an attempt whose spot node was taken away. Karpenter evicts the pod or lets it vanish with its node, and on GKE the
// kubelet ends it as the node shuts down. Each of those looks like any other disruption, so the flavor alone tells a lost spot node.
func (l *Lifecycle) loseSpotNode(task *v1alpha1.TaskStatus, reason, message, node string) {
	now, record := l.run.NowForStatus(), ptr.Deref(task.Interruptions, v1alpha1.Interruptions{})
	if record.SpotLosses++; task.StartedAt != nil {
		saved, _ := l.timeSavedByCheckpoints(task, now)
		record.TimeLost = taskstatus.FormatDuration(record.TimeLost.Parse() + now.Sub(task.StartedAt.Time) - saved)
	}
	task.Interruptions = &record
	l.endAttempt(task, v1alpha1.TaskWaiting, v1alpha1.AttemptDisrupted, now)
	l.accounting.CountSpotLoss(task)
	taskstatus.SetReason(task, taskstatus.ReasonSpotNodeLost, reason+": "+message)
	l.recordFailure(task, node)
	l.run.Eventf(taskstatus.ReasonSpotNodeLost, "Task %s, attempt %d, has lost its node of flavor %s: %s", task.Name, task.Attempt, task.Flavor, task.Message)
	l.placing.ReplanSoon()
}
