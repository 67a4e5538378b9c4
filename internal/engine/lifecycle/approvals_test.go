package lifecycle_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestEachWayThatAnApprovalEnds(t *testing.T) {
	for _, c := range []struct {
		fields      string
		annotations map[string]string
		want        string
	}{
		{"approval: {message: 'Go ${{ 1 + 1 }}?'}", nil, "Waiting AwaitingApproval: Go 2?"},
		{"approval: {}", map[string]string{v1alpha1.AnnotationPrefixApprove: "ana"}, "Succeeded"},
		{"approval: {}", map[string]string{v1alpha1.AnnotationPrefixApprove + "other": "ana"}, "Waiting"},
		{"approval: {}", map[string]string{v1alpha1.AnnotationPrefixApprove: "ana", v1alpha1.AnnotationPrefixReject: "bo"}, "Failed Rejected: rejected by bo"},
		{"approval: {outputs: [{name: o}]}", map[string]string{v1alpha1.AnnotationPrefixApprove: "ana"}, "Waiting AwaitingApproval: ana has approved, but the output o has no default"},
		{"approval: {outputs: [{name: o}]}", map[string]string{v1alpha1.AnnotationPrefixApprove: "ana", v1alpha1.AnnotationPrefixAnswer: "o=1"}, "Waiting AwaitingApproval: ana has approved, but the outputs are not"},
		{"approval: {autoApproveAfter: 1m}, timeout: 2m", nil, "Succeeded"},
		{"approval: {autoApproveAfter: 3m}, timeout: 2m", nil, "Failed Timeout"},
	} {
		w := enginetest.NewWorld(t, "tasks: [{name: ok, "+c.fields+"}]")
		w.Settle()
		w.Workflow.Annotations = map[string]string{}
		for prefix, value := range c.annotations {
			w.Workflow.Annotations[prefix+w.Task("ok").Approval.ID] = value
		}
		w.SetClockAndSettle(time.Hour)
		w.ExpectTask("ok", c.want)
	}
}

func TestAnswerDoesNotCoverAChangedRun(t *testing.T) {
	const spec = `tasks:
- {name: build, args: [%s]}
- {name: ok, dependsOn: [build], approval: {outputs: [{name: count, format: JSON, default: "${{ 1 }}"}]}}
- {name: ship, args: ["${{ tasks.ok.outputs.count + 1 }}"]}`
	w := enginetest.NewWorld(t, fmt.Sprintf(spec, "v1"))
	w.Settle()
	w.FinishInOneSecond("build", taskpod.Succeeded)
	id := w.Task("ok").Approval.ID
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationPrefixApprove + id: "ana", v1alpha1.AnnotationPrefixAnswer + id: `{"count": 4}`}
	w.Settle()
	w.ExpectRunningPods("ship 5")
	w.ReplaceSpec(fmt.Sprintf(spec, "v2"))
	w.Settle()
	w.FinishInOneSecond("build", taskpod.Succeeded)
	w.ExpectTask("ok", "Waiting AwaitingApproval")
	w.ExpectRunningPods()
}

func TestRetryOfATaskRerunsWhatFollowsIt(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: a}, {name: each, dependsOn: [a], forEach: [1, 2]}, {name: beside, dependsOn: [a]}, {name: last, dependsOn: [each]}]")
	w.Settle()
	for _, task := range []string{"a", "each.0", "each.1", "beside", "last"} {
		w.FinishInOneSecond(task, taskpod.Succeeded)
	}
	w.Events = nil
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: `{"tasks": ["each.1", "absent"]}`}
	w.Settle()
	w.ExpectRunningPods("each.1")
	if !slices.ContainsFunc(w.Events, func(e decision.Event) bool { return e.Reason == "UnknownTask" }) {
		t.Errorf("got the Events %+v", w.Events)
	}
	w.FinishInOneSecond("each.1", taskpod.Succeeded)
	w.FinishInOneSecond("last", taskpod.Succeeded)
	w.Expect(v1alpha1.WorkflowSucceeded, 7)
}
