package enginetest

import (
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// StoredWorkflowSnapshots has one Workflow, ns/w, as the controller stores it at several points of a run. Tests of the views show these.
type StoredWorkflowSnapshots struct {
	// Running has had one item fail, and that item's second attempt is running.
	Running *v1alpha1.Workflow
	// Succeeded and Failed are two ends of that run.
	Succeeded, Failed *v1alpha1.Workflow
}

// NewStoredWorkflowSnapshots runs a Workflow with prices, an output, a fan-out on pool B and a file that is copied to pool A.
func NewStoredWorkflowSnapshots(t testing.TB) (stages StoredWorkflowSnapshots) {
	for _, end := range []taskpod.AttemptState{taskpod.Succeeded, taskpod.Failed} {
		w := NewWorld(t, `pools: {a: {pricePerHour: '360', store: {url: 's3://a'}}, b: {pricePerHour: '3600', store: {url: 's3://b'}}}
tasks:
- {name: list, outputs: [{name: out, path: /o, format: JSON}], duration: {a: 1s}}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", itemName: "${{ item }}", retries: 1, produces: [{name: f, path: /f}], duration: {a: 1m, b: 1s}}
- {name: last, consumes: [{from: "${{ tasks.each.files.f }}", path: /in}], duration: {a: 1s, b: 1s}}`)
		w.Workflow.Namespace, w.Workflow.Name = "ns", "w"
		w.RestartController()
		w.Settle()
		w.SucceedWithOutput("list", `["x", "<b>"]`)
		w.SucceedWithFile("each.x", false)
		w.FinishInOneSecond("each.<b>", taskpod.Failed)
		w.SetClockAndSettle(15 * time.Second)
		w.Start("each.<b>")
		if stages.Running = w.Stored(); end == taskpod.Failed {
			w.FinishInOneSecond("each.<b>", taskpod.Failed)
			stages.Failed = w.Stored()
			continue
		}
		w.SucceedWithFile("each.<b>", false)
		for !w.Status.Phase.Finished() {
			for _, pod := range w.Pods {
				if pod.State < taskpod.Succeeded {
					w.EndPod(pod, taskpod.Succeeded, w.Now)
				}
			}
			w.SetClockAndSettle(w.Now.Sub(Epoch) + time.Second)
		}
		stages.Succeeded = w.Stored()
	}
	return stages
}

// Stored returns a copy of the Workflow with its present status, as ns/w.
func (w *World) Stored() *v1alpha1.Workflow {
	wf := w.Workflow.DeepCopy()
	wf.Namespace, wf.Name, wf.Status = "ns", "w", *w.Status.DeepCopy()
	return wf
}
