package decide

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// ranFor returns how long a task's latest attempt had held its pool by then.
func (r *run) ranFor(task *v1alpha1.TaskStatus, until *metav1.MicroTime) time.Duration {
	if task.StartedAt == nil || until == nil || task.Phase == v1alpha1.TaskWaiting {
		return 0
	}
	ran := max(until.Sub(task.StartedAt.Time), 0)
	if pod := r.pod(LatestAttempt(task)); pod != nil {
		ran += pod.DownloadTime
	}
	return ran.Round(time.Millisecond)
}

func (r *run) endedInThisRun(task *v1alpha1.TaskStatus) bool {
	return task.FinishedAt != nil && r.status.StartedAt != nil && !task.FinishedAt.Before(r.status.StartedAt)
}

// busy returns the time that the run has used on each pool. One that an earlier release began has no usage yet.
func (r *run) busy() (busy [2]int64) {
	if u := r.status.Usage; u != nil {
		return [2]int64{int64(u.TimeOnA.Parse()), int64(u.TimeOnB.Parse())}
	}
	for i := range r.status.Tasks {
		if task := &r.status.Tasks[i]; r.endedInThisRun(task) {
			busy[dag.PoolOf(task.Pool)] += int64(r.ranFor(task, task.FinishedAt))
		}
	}
	return busy
}

// charge adds an attempt that is ending to the list of attempts, and to the usage that is their sum.
func (r *run) charge(task *v1alpha1.TaskStatus, outcome v1alpha1.AttemptOutcome, until *metav1.MicroTime) {
	// An attempt that succeeds after it was stopped is on the list already.
	if task.Phase == v1alpha1.TaskSkipped {
		return
	}
	busy, gpuTime, ran := r.busy(), r.gpuTime(), r.ranFor(task, until)
	attempt := v1alpha1.Attempt{
		Task: task.Name, Generation: task.Generation, Number: task.Attempt, Pool: task.Pool, FinishedAt: *until, Duration: format(ran), Outcome: outcome,
	}
	if pod := r.pod(LatestAttempt(task)); pod != nil {
		attempt.Node = pod.Node
	}
	if busy[dag.PoolOf(task.Pool)] += int64(ran); task.Pool == v1alpha1.PoolB {
		gpus := r.gpusOf(task)
		if gpuTime += ran * time.Duration(gpus); gpus > 1 {
			attempt.GPUs = int32(gpus)
		}
	}
	r.status.Attempts = append(r.status.Attempts, attempt)
	r.setUsage(busy, gpuTime)
}

// setUsage leaves the usage with no baselines.
func (r *run) setUsage(busy [2]int64, gpuTime time.Duration) {
	settings := &dag.Settings{}
	if r.graph != nil {
		settings = &r.graph.Settings
	}
	if r.status.Usage = plan.UsageOf(settings, busy); int64(gpuTime) != busy[placement.B] {
		r.status.Usage.GPUTime = &v1alpha1.GPUTime{Actual: format(gpuTime)}
	}
}

func (r *run) gpuTime() time.Duration {
	if u := r.status.Usage; u != nil && u.GPUTime != nil {
		return u.GPUTime.Actual.Parse()
	}
	return time.Duration(r.busy()[placement.B])
}

// gpusOf asks the pod first, since an edit may have changed the task.
func (r *run) gpusOf(task *v1alpha1.TaskStatus) int {
	if pod := r.pod(LatestAttempt(task)); pod != nil {
		return max(pod.Width, 1)
	}
	if r.graph != nil {
		if i, found := r.graph.Index(task.Name); found {
			return r.graph.Tasks[i].Width(placement.B)
		}
	}
	return 1
}

// leftPoolAt returns when a task's last pod ended. The task itself ends only with its exports.
func (r *run) leftPoolAt(task *v1alpha1.TaskStatus) *metav1.MicroTime {
	at := task.FinishedAt
	for _, ref := range transfersOf(task) {
		if started := ref.get().StartedAt; ref.export && started != nil && at != nil && started.Before(at) {
			at = started
		}
	}
	return at
}
