package report

import (
	"fmt"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
)

func after20s(wf *v1alpha1.Workflow) Run {
	return Run{Workflow: wf, Now: enginetest.Epoch.Add(20 * time.Second), Command: func(args ...string) string { return "`" + strings.Join(args, " ") + "`" }}.WithExpandedGraph()
}

func written(write func(Terminal)) string {
	var out strings.Builder
	write(Terminal{Out: &out, Width: 80, Unbounded: true})
	return out.String()
}

// expectParts checks that a text has these parts in this order. Any run of white space counts as one space.
func expectParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := strings.Join(strings.Fields(text), " ")
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing or out of order in:\n%.4000s", part, text)
		}
	}
}

func TestARunAtEachStage(t *testing.T) {
	stages := enginetest.NewStoredWorkflowSnapshots(t)
	expectParts(t, written(func(out Terminal) { out.PrintRun(after20s(stages.Running), DetailLevel{Open: []string{"each"}}) }),
		"w: Running, 2/4 tasks succeeded, after 20s", "Planned 3s (on guesses); expected 20s", "guesses that each has 1 item", "attempt 1 ended with Error: exit code 1",
		"each.<b> B Running (attempt 2) 1s-2s 15s-20s", "last A Waiting 2s-3s Dependencies", `list out ["x", "<b>"]`, "each.x f 1 B Pending -")
	expectParts(t, written(func(out Terminal) { out.PrintRun(after20s(stages.Succeeded), DetailLevel{}) }),
		"actual 18s", "Used 1s on pool B, at a cost of 1.00.", "each (2 items) B 2/2 Succeeded 1s-2s 15s-16s", "~~ files crossing", "--open each", "f 2 B 2 B in 15s")
	expectParts(t, written(func(out Terminal) { out.PrintRun(after20s(stages.Failed), DetailLevel{}) }), "failed on attempt 2", "See `logs w each.<b>`", "1/2 Failed", "last A Skipped")
	expectParts(t, written(func(out Terminal) { out.PrintAttempts(stages.Failed.Status.Attempts) }), "each.<b> 1 B node", "0s Failed: Error, exit code 1 each.<b> 2 B node", "1s Failed")
	expectParts(t, fmt.Sprint(after20s(stages.Running).Comparison()), "[so far 20s 5s] [planned 3s 1s] [all on A 1m2s 0s] [B where possible 3s 2s]")
	if got := after20s(stages.Failed).DescribeChangesSince(&stages.Running.Status); len(got) != 2 || !strings.Contains(got[0], "each.<b> on B, attempt 2: Error: exit code 1") {
		t.Errorf("the changes are %q", got)
	}
	expectParts(t, after20s(stages.Running).DescribeChangesSince(&v1alpha1.WorkflowStatus{})[0], "w is Running. Planned 3s")
}

func TestATasksDetails(t *testing.T) {
	r := after20s(enginetest.NewStoredWorkflowSnapshots(t).Running)
	if got := fmt.Sprint(r.Tally(), r.Task("each").Tally, r.Task("list").Outputs, r.Task("eac"), r.Task("each.<b>").Ran); got != `{[{Running 1} {Waiting 1} {Succeeded 2}] 2 2 0} {[{Running 1} {Succeeded 1}] 0 2 0} [[out ["x", "<b>"]]] <nil>5s, from 15s to 20s` {
		t.Errorf("got %s", got)
	}
	for i, want := range []string{"can run only here", "the run would end 59s later", "the run would end 59s later", "would end no sooner"} {
		expectParts(t, r.ExplainPoolChoice(&r.Status.Tasks[i], nil), want)
	}
	if gpuTime, running := r.GPUTime(); gpuTime != 5*time.Second || running != 1 || !r.TaskMatcher("each.x")("each.x") || r.TaskMatcher("each.x")("each.x.y") {
		t.Errorf("got %s with %d running", gpuTime, running)
	}
}

func TestADrawingEscapesNamesAndFollowsTheSelection(t *testing.T) {
	r, link := after20s(enginetest.NewStoredWorkflowSnapshots(t).Running), func(task string) string { return "?task=" + task }
	d, err := r.Draw(DrawingOptions{Task: "each.<b>", Link: link})
	if err != nil || d.Rows != 3 || strings.Contains(string(d.Timeline+d.Graph), "each.<b>") {
		t.Fatalf("got %+v, %v", d, err)
	}
	expectParts(t, string(d.Timeline), "selected", "each.&lt;b&gt;")
	if d, _ = r.Draw(DrawingOptions{Find: "EACH", Phase: "Succeeded", Link: link}); d.Rows != 1 {
		t.Errorf("the search finds %d rows", d.Rows)
	}

	_, wf := inLayers(t, 250, "t")
	for _, task := range wf.Spec.Tasks {
		wf.Status.Tasks = append(wf.Status.Tasks, v1alpha1.TaskStatus{Name: task.Name, Pool: v1alpha1.PoolA, Phase: v1alpha1.TaskWaiting})
	}
	d, _ = after20s(wf).Draw(DrawingOptions{Task: "t200", Page: 9, Link: link})
	if expectParts(t, d.GraphNote, "The 30 tasks nearest to t200, of 250"); d.Page != 2 || d.Pages != 3 || !strings.Contains(string(d.Graph), "?task=t180") {
		t.Errorf("got page %d of %d", d.Page, d.Pages)
	}
}

func TestPoolsShowWhoWaitsUnlessTheReportIsStale(t *testing.T) {
	at := func(offset time.Duration) *metav1.Time { return &metav1.Time{Time: enginetest.Epoch.Add(offset)} }
	shared := []v1alpha1.SharedPoolStatus{{Pool: v1alpha1.PoolA, UpdatedAt: *at(-time.Hour)}, {Pool: v1alpha1.PoolB, UpdatedAt: *at(0), Slots: 4, SlotUse: v1alpha1.SlotUse{HeldSlots: 3, WaitingTasks: 2}}}
	shared[1].Namespaces = []v1alpha1.NamespaceUse{{Name: "ns", Weight: 2, SlotUse: v1alpha1.SlotUse{HeldSlots: 3, WaitingTasks: 2, WaitingSince: at(-time.Minute)}}}
	shared[1].Workflows = []v1alpha1.WorkflowUse{{Namespace: "ns", Name: "w", ExpectedStartAt: at(5 * time.Second), SlotUse: v1alpha1.SlotUse{WaitingTasks: 2}}}
	expectParts(t, written(func(out Terminal) { out.PrintSharedPools(shared, enginetest.Epoch) }),
		"Pool A: the report is stale. This is 1h old", "Pool B: 3 of 4 slots held, 2 tasks waiting", "ns 2 - 3 2 1m", "ns w 0 0 2 - 5s", "Shown: the first 1")
}

func TestAHistoryNamesTheTasksThatGainNothing(t *testing.T) {
	samples := func(a, b v1alpha1.Duration) v1alpha1.PoolSamples {
		return v1alpha1.PoolSamples{A: []v1alpha1.Sample{{Duration: a}}, B: []v1alpha1.Sample{{Duration: b}}}
	}
	stored := &v1alpha1.DurationHistory{Spec: v1alpha1.DurationHistorySpec{Startup: samples("1s", "2s"), Tasks: []v1alpha1.TaskHistory{
		{Name: "train", PoolSamples: samples("40s", "10s")}, {Name: "copy", PoolSamples: samples("10s", "9.5s")}, {Name: "odd", FailedTrial: v1alpha1.PoolA},
	}}}
	expectParts(t, written(func(out Terminal) { out.PrintHistory(stored, time.Time{}) }),
		"has measured 3 tasks", "gain nothing from a GPU: copy.", "train - 40s (1 sample) 10s (1 sample) 4.0 times as fast", "its trial on A failed", "takes 1s (1 sample) on A and 2s")
	if got := fmt.Sprint(TasksWithoutGPUGain(stored)); got != "[{copy 10s 9.5s}]" {
		t.Errorf("got %s", got)
	}
}
