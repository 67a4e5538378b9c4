package client_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func prepare(verb string, wf *v1alpha1.Workflow, tasks ...string) (client.Change, error) {
	action := client.RunActions[slices.IndexFunc(client.RunActions, func(a client.RunAction) bool { return a.Name == verb })]
	return action.PrepareWithGraph(client.ActionTarget{Workflow: wf, Retry: v1alpha1.RetryOptions{Tasks: tasks}})
}

func TestARetryIsOfferedJustWhenItRunsSomething(t *testing.T) {
	const giver = "{name: a, outputs: [{name: out, path: /o}], duration: {a: 1s}}"
	const broken = `{name: b, when: "${{ int(tasks.a.outputs.out) > 0 }}", duration: {a: 1s}}`
	for _, policy := range []string{"FailFast", "Continue"} {
		for _, second := range []string{broken, "{name: b, dependsOn: [a], fail: never}", "{name: b, dependsOn: [a], duration: {a: 1h}}"} {
			for _, allowed := range []bool{false, true} {
				w := enginetest.NewWorld(t, fmt.Sprintf("failurePolicy: %s\ntasks: [%s, %s, {name: c, allowFailure: %t, duration: {a: 1s}}]", policy, giver, second, allowed))
				w.SetClockAndSettle(0)
				w.EndPod(w.Pod("c"), taskpod.Failed, w.Now)
				w.SucceedWithOutput("a", "no number")
				_, refusal := prepare("retry", w.Stored())
				before := len(w.Pods)
				if w.Retry(); (refusal == nil) != (len(w.Pods) > before) {
					t.Errorf("%s, %s, allowed %t: the refusal is %v, and a retry made %d pods", policy, second, allowed, refusal, len(w.Pods)-before)
				}
			}
		}
	}
	w := enginetest.NewWorld(t, "tasks: ["+giver+", "+broken+", {name: c, duration: {a: 1s}}]")
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("c", taskpod.Succeeded)
	w.SucceedWithOutput("a", "no number")
	must(prepare("retry", w.Stored(), "a"))
	_, err := prepare("retry", w.Stored(), "c")
	expectError(t, err, "would fail again")
}

func TestAnActionSaysWhatItReallyDoes(t *testing.T) {
	stages := enginetest.NewStoredWorkflowSnapshots(t)
	invalid := func(wf *v1alpha1.Workflow) { wf.Status.Phase = v1alpha1.WorkflowInvalid }
	suspended, cancelled := func(wf *v1alpha1.Workflow) { wf.Spec.Suspend = true }, func(wf *v1alpha1.Workflow) { wf.Spec.Cancel = true }
	finally := func(wf *v1alpha1.Workflow) {
		wf.Spec.Finally, wf.Status.Outcome = []v1alpha1.Task{{Name: "tidy"}}, v1alpha1.WorkflowFailed
	}
	for _, c := range []struct {
		verb   string
		wf     *v1alpha1.Workflow
		change func(*v1alpha1.Workflow)
		want   string
	}{
		{"cancel", stages.Running, invalid, "false marked as cancelled: The tasks that run are stopped"},
		{"cancel", stages.Failed, invalid, "true marked as cancelled: It is Invalid"},
		{"cancel", stages.Running, finally, "true marked as cancelled: The run waits for its finally tasks (tidy)"},
		{"cancel", stages.Running, cancelled, "true cancelled: It was cancelled already"},
		{"suspend", stages.Running, cancelled, "true marked as suspended"},
		{"suspend", stages.Running, invalid, "true marked as suspended"},
		{"suspend", stages.Running, suspended, "true suspended"},
		{"resume", stages.Running, suspended, "false resumed"},
		{"resume", stages.Succeeded, suspended, "true not suspended: It is Succeeded"},
		{"retry", stages.Failed, suspended, "false retried: It is suspended"},
	} {
		wf := c.wf.DeepCopy()
		c.change(wf)
		if change := must(prepare(c.verb, wf)); !strings.HasPrefix(fmt.Sprintf("%t %s: %s", change.Idle, change.Done, change.Remark), c.want) {
			t.Errorf("%s: got %+v, want %s", c.verb, change, c.want)
		}
	}
}

func TestALogThatIsGoneLeavesItsEnd(t *testing.T) {
	s, wf := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Failed
	task := &wf.Status.Tasks[2]
	task.LastFailure.LogEnd = "one\ntwo\n"
	var lines []string
	err := s.CopyLog(t.Context(), wf, client.LogOptions{Attempt: taskstatus.LatestAttempt(task)}, func(line string) { lines = append(lines, line) })
	if !errors.Is(err, client.ErrOnlyLogEnd) || !slices.Equal(lines, []string{"one\n", "two\n"}) {
		t.Errorf("got %q, %v", lines, err)
	}
}
