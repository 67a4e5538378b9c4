package lifecycle

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

// judgeObject applies a task's conditions to its object, and has the verdict recorded on that object. The attempt ends only once the
// object shows the verdict. So a decision from an older status comes to the same result, even if the object has changed since.
func (l *Lifecycle) judgeObject(i int, task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	graph := l.run.Graph
	if pod.Object == nil || pod.State > taskpod.Running || graph == nil {
		return
	}
	inGraph, listed := graph.Index(task.Name)
	if !listed || graph.Nodes[inGraph].Fingerprint != task.Fingerprint {
		return
	}
	verdict := graph.JudgeObject(inGraph, pod.Attempt, pod.Object.JSON, pod.Object.Outcome)
	if !verdict.Succeeded && verdict.Failure == "" {
		return
	}
	judged := *pod
	judged.Signal = taskpod.ObjectVerdict{At: l.run.Now, Failure: text.SingleLine(verdict.Failure, 500), Outputs: verdict.Outputs}.Encode()
	l.run.Signal = append(l.run.Signal, &judged)
	l.run.Tasks.RecheckInNextDecision(i)
}
