package admission

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

const (
	// maxBytesOfLargePods limits a run's large pods that have not ended. etcd writes the whole pod again at each change of its status.
	maxBytesOfLargePods = 16 << 20
	largePodBytes       = 16 << 10
)

// podByteBudget counts the bytes of a run's large pods in one decision.
type podByteBudget struct {
	run *decision.Draft
	// existing is -1 until a large pod needs it. added counts the pods that this decision creates.
	existing, added int
	// full has the specs of which one task has been turned away. Their other tasks need not be evaluated to know that they are large too.
	full map[*v1alpha1.Task]bool
}

func newPodByteBudget(run *decision.Draft) *podByteBudget {
	return &podByteBudget{run: run, existing: -1}
}

// take reports whether the pod of task i fits, and counts it if so. evaluated is the task with all its values.
func (b *podByteBudget) take(i int, evaluated *dag.Task, flavor pools.FlavorID) bool {
	bytes := podBytesOf(evaluated, flavor)
	if bytes < largePodBytes {
		return true
	}
	if b.existing < 0 {
		b.existing, b.full = 0, map[*v1alpha1.Task]bool{}
		for pod := range b.run.Pods.Busy() {
			if pod.Bytes >= largePodBytes {
				b.existing += pod.Bytes
			}
		}
	}
	if used := b.existing + b.added; used == 0 || used+bytes <= maxBytesOfLargePods {
		b.added += bytes
		return true
	}
	// The pods that this decision creates may turn out small, since a text that they have in common is stored apart.
	if b.full[b.run.Graph.Tasks[i].Spec] = true; b.added > 0 {
		b.run.Tasks.RequestDecisionAt(b.run.Now)
	}
	return false
}

// podBytesOf returns the size of what the user has put into a task's pod.
func podBytesOf(task *dag.Task, flavor pools.FlavorID) int {
	bytes := len(task.Spec.Script)
	for _, argument := range slices.Concat(task.Spec.Command, task.Spec.Args) {
		bytes += len(argument)
	}
	for _, env := range task.Spec.Env {
		bytes += len(env.Value)
	}
	if task.Template != nil {
		bytes += task.Template.On[flavor].Spec.Size()
	}
	return bytes
}
