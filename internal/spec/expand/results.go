package expand

import (
	"cmp"
	"maps"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/naming"
)

// podResult describes how a task with a pod ended. It is zero for a task that has no pod. It is small, since a run may have a million.
type podResult struct {
	generation            int64
	number, exitCode      int32
	startedAt, finishedAt *metav1.MicroTime
	// failure is nil unless the task has failed.
	failure *podFailure
}

type podFailure struct {
	reason, message string
	// batchPod is the pod that the attempt shared with other items, or is empty.
	batchPod string
}

func podResultOf(status *v1alpha1.TaskStatus) podResult {
	e := podResult{
		generation: status.Generation, number: status.Attempt, exitCode: status.ExitCode, startedAt: cmp.Or(status.StartedAt, status.FinishedAt), finishedAt: status.FinishedAt,
	}
	if status.Phase == v1alpha1.TaskFailed {
		if e.failure = (&podFailure{reason: status.Reason, message: status.Message}); status.Batch.Attempt == status.Attempt {
			e.failure.batchPod = status.Batch.Pod
		}
	}
	return e
}

// failure returns why the task's pod has failed, or the zero value.
func (n *taskNode) failure() podFailure { return ptr.Deref(n.end.failure, podFailure{}) }

// lastAttempt returns the attempt with which the task has ended.
func (n *taskNode) lastAttempt() naming.Attempt {
	return naming.Attempt{Task: n.name, Generation: n.end.generation, Number: n.end.number}
}

func timeOf(t *metav1.MicroTime) time.Time { return ptr.Deref(t, metav1.MicroTime{}).Time }

// eachLeaf calls visit for every leaf of the task tree under n, which is every task that has no items or graph tasks inside
// it. That is n itself if it has none.
func (n *taskNode) eachLeaf(visit func(*taskNode)) {
	if n.innerTaskGroups() == nil {
		visit(n)
	}
	for _, s := range n.innerTaskGroups() {
		for _, inner := range s.nodes {
			inner.eachLeaf(visit)
		}
	}
}

// startAndFinishTimes returns when the first pod of a task, fan-out or graph started and the last one ended, or zeros.
func (n *taskNode) startAndFinishTimes() (startedAt, finishedAt time.Time) {
	n.eachLeaf(func(leaf *taskNode) {
		if started := timeOf(leaf.end.startedAt); !started.IsZero() && (startedAt.IsZero() || started.Before(startedAt)) {
			startedAt = started
		}
		if finished := timeOf(leaf.end.finishedAt); finished.After(finishedAt) {
			finishedAt = finished
		}
	})
	return startedAt, finishedAt
}

// phaseForExpressions returns the task's phase as expressions read it. A task that has not ended reads as Failed or Skipped. Only a
// task of spec.finally sees such a task, after the run was stopped.
func (n *taskNode) phaseForExpressions() expr.Value {
	switch {
	case n.phase != "":
		return expr.String(string(n.phase))
	case n.hasFailedInnerTask():
		return expr.String(string(v1alpha1.TaskFailed))
	}
	return expr.String(string(v1alpha1.TaskSkipped))
}

// resultForExpressions returns what expressions read as tasks.NAME.
func (n *taskNode) resultForExpressions() expr.Value {
	if n.cachedResult != nil {
		return *n.cachedResult
	}
	fields := map[string]expr.Value{"phase": n.phaseForExpressions(), "reason": expr.String(n.failure().reason), "outputs": expr.MapOf(n.outputsForExpressions()), "files": expr.MapOf(n.filesForExpressions())}
	if first, last := n.startAndFinishTimes(); !last.IsZero() {
		fields["startedAt"], fields["finishedAt"] = expr.Time(first), expr.Time(last)
	}
	if n.end.number > 0 {
		fields["exitCode"] = expr.Int(int(n.end.exitCode))
	}
	if n.def.spec.ForEach != nil {
		fields["phases"] = n.collectValuesAcrossItems(map[string]expr.StaticType{"": expr.Unknown}, func(item *taskNode) map[string]expr.Value {
			return map[string]expr.Value{"": item.phaseForExpressions()}
		})[""]
	}
	result := expr.MapOf(fields)
	if n.phase != "" {
		n.cachedResult = &result
	}
	return result
}

func (n *taskNode) outputsForExpressions() map[string]expr.Value {
	if n.def.spec.ForEach != nil && n.item == nil {
		return n.collectValuesAcrossItems(n.def.outputTypes(), (*taskNode).outputsForExpressions)
	}
	values := map[string]expr.Value{}
	if maps.Copy(values, n.values); n.phase == v1alpha1.TaskSucceeded {
		maps.Copy(values, n.valuesOnSuccess)
	}
	if n.outputs == nil {
		return values
	}
	for _, output := range n.def.spec.Outputs {
		written, ok := (*n.outputs)[output.Name]
		if ok && output.Format != v1alpha1.OutputJSON {
			values[output.Name] = expr.String(written)
		} else if value, err := expr.FromJSON([]byte(written)); ok && err == nil {
			values[output.Name] = value
		}
	}
	return values
}
