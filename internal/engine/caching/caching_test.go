package caching_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	out    = "outputs: [{name: out, path: /o}]"
	stores = "pools: {a: {store: {url: 's3://a'}}}\n"
)

func endHelper(w *enginetest.World, task, versions string) {
	w.T.Helper()
	if w.Pod(task).Attempt.Transfer != "cache" {
		w.T.Fatalf("%s has no helper pod: %s", task, enginetest.JSON(w.Task(task)))
	}
	report, _ := runner.TerminationReport{Versions: versions}.Encode(0, nil)
	enginetest.SetTerminationMessage(w.Pod(task), string(report))
	w.FinishInOneSecond(task, taskpod.Succeeded)
}

func failHelper(w *enginetest.World, task string) {
	pod := w.Pod(task)
	w.EndPod(pod, taskpod.Failed, w.Now)
	pod.Reason, pod.Message = dag.ReasonFileError, "no such key"
	w.Settle()
}

func TestOnlyWhatATaskIsAndReadsCounts(t *testing.T) {
	const original = `parameters: [{name: p, value: one}]
templates: [{name: t, pod: {spec: {containers: [{name: m, image: base, command: [run]}]}}, onB: {spec: {hostname: b}}}]
tasks: [{name: work, cache: {version: v1}, image: "i:1", args: ["${{ params.p }}"], env: [{name: E, value: e1}], script: s1, duration: {a: 1s}, ` + out + "}]"
	for change, hits := range map[[2]string]bool{
		{"", ""}: true, {"name: work", "name: renamed"}: true, {"{a: 1s}", "{b: 9s}"}: true, {"script:", "retries: 2, resources: {limits: {cpu: 2}}, script:"}: true,
		{"parameters:", "runID: again\nparameters:"}: true, {"{version: v1}", "{version: v1, maxAge: 1h}"}: true,
		{"value: one", "value: two"}: false, {"v1", "v2"}: false, {"i:1", "i:2"}: false, {"e1", "e2"}: false, {"s1", "s2"}: false, {"[run]", "[walk]"}: false,
		{"hostname: b", "hostname: c"}: false, {"path: /o", "path: /p"}: false, {"parameters:", "noCache: true\nparameters:"}: false, {"{version: v1}", "{version: v1, maxAge: 1s}"}: false,
	} {
		n := &enginetest.Namespace{T: t}
		first := n.Add("first", original)
		first.SucceedWithOutput("work", "7")
		first.SetClockAndSettle(time.Minute)
		second := n.Add("second", strings.Replace(original, change[0], change[1], 1))
		if task := second.Status.Tasks[0]; task.Cached != hits || (len(second.Created) == 0) != hits || (hits && (task.CachedFrom != "first" || (*task.Outputs)["out"] != "7")) {
			t.Errorf("%q: got %s", change, enginetest.JSON(task))
		}
	}
}

func TestKeyStaysTheSameBetweenReleases(t *testing.T) {
	w := (&enginetest.Namespace{T: t}).Add("w", "tasks: [{name: work, cache: {version: v}, image: i, args: [a], env: [{name: E, value: e}], script: s, "+out+"}]")
	if key := w.Task("work").Cache.Key; key != "54cff29c9eb650b03e53a3cf0fc3c46a0121501a56c07118ecb1871e41dd5774" {
		t.Errorf("the key is %s", key)
	}
}

func TestLongChainIsServedWithoutAPod(t *testing.T) {
	n, spec := &enginetest.Namespace{T: t}, "tasks:\n- {name: t0, cache: {}, "+out+"}"
	for i := 1; i < 40; i++ {
		spec += fmt.Sprintf("\n- {name: t%d, cache: {}, args: ['${{ tasks.t%d.outputs.out }}'], %s}", i, i-1, out)
	}
	first := n.Add("first", spec)
	for i := range 40 {
		first.SucceedWithOutput(fmt.Sprint("t", i), fmt.Sprint(i))
	}
	n.Add("second", spec).Expect(v1alpha1.WorkflowSucceeded, 0)
}

func TestPlanLeavesOutWhatWillBeFound(t *testing.T) {
	const spec = "tasks: [{name: prepare, duration: {a: 1m}}, {name: train, dependsOn: [prepare], cache: {}, args: [x], duration: {b: 9h}}]"
	n := &enginetest.Namespace{T: t}
	first := n.Add("first", spec)
	first.FinishInOneSecond("prepare", taskpod.Succeeded)
	first.FinishInOneSecond("train", taskpod.Succeeded)
	if plan := n.Add("second", spec).Status.Plan; plan.Makespan.Parse() > 2*time.Minute || plan.TimeOnB.Parse() > time.Second {
		t.Errorf("got the plan %s", enginetest.JSON(plan))
	}
}

func TestOneRunComputesWhatTwoWant(t *testing.T) {
	const spec = "tasks: [{name: work, cache: {}}]"
	n := &enginetest.Namespace{T: t}
	first, second, third := n.Add("first", spec), n.Add("second", spec), n.Add("third", spec)
	second.ExpectTask("work", "Waiting AwaitingCachedResult: the task work of first")
	first.FinishInOneSecond("work", taskpod.Failed)
	n.Settle()
	third.ExpectTask("work", "Waiting AwaitingCachedResult: the task work of second")
	second.FinishInOneSecond("work", taskpod.Succeeded)
	n.Settle()
	third.Expect(v1alpha1.WorkflowSucceeded, 0)

	fourth := n.Add("fourth", spec)
	fourth.ReplaceSpec("noCache: true\n" + spec)
	n.Settle()
	fourth.ExpectRunningPods("work")

	third.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: `{"tasks":["work"]}`}
	n.Settle()
	third.ExpectRunningPods("work")
}

func TestFilesGoThroughHelperPods(t *testing.T) {
	const spec = stores + "tasks: [{name: work, cache: {}, produces: [{name: f, path: /f}]}]"
	n := &enginetest.Namespace{T: t}
	unlucky := n.Add("unlucky", spec)
	unlucky.SucceedWithFile("work", false)
	failHelper(unlucky, "work")
	if unlucky.Expect(v1alpha1.WorkflowSucceeded, 2); n.Index.Len() > 0 || unlucky.Task("work").Cache.Phase != v1alpha1.CacheSkipped {
		t.Fatalf("a result without its files is cached: %+v", unlucky.Task("work").Cache)
	}

	first := n.Add("first", spec)
	first.SucceedWithFile("work", false)
	first.Expect(v1alpha1.WorkflowRunning, 2)
	first.DeletePod(first.Pod("work"))
	first.Settle()
	endHelper(first, "work", "none")
	first.Expect(v1alpha1.WorkflowSucceeded, 3)

	second := n.Add("second", spec)
	second.ExpectTask("work", "Waiting CheckingCache")
	endHelper(second, "work", "none")
	if second.Expect(v1alpha1.WorkflowSucceeded, 1); len(*second.Task("work").Files) != 1 {
		t.Error("the cached result has no file")
	}
	exporting := n.Add("exporting", strings.Replace(spec, "path: /f", "path: /f, to: 's3://out/f'", 1))
	endHelper(exporting, "work", "none")
	exporting.ExpectTask("work", "Running Exporting")

	gone := n.Add("gone", spec)
	failHelper(gone, "work")
	if gone.ExpectTask("work", "Pending"); gone.Task("work").Failures > 0 {
		t.Error("a result whose files are gone counts as a failure")
	}
	n.Add("elsewhere", strings.Replace(spec, "s3://a", "s3://other", 1)).ExpectTask("work", "Waiting AwaitingCachedResult")
}

func TestVersionsOfURLsAreReadFirst(t *testing.T) {
	const spec = "tasks: [{name: work, cache: {}, consumes: [{from: 'https://example.com/data', path: /in}]}]"
	n := &enginetest.Namespace{T: t}
	first := n.Add("first", spec)
	endHelper(first, "work", "v1")
	first.FinishInOneSecond("work", taskpod.Succeeded)
	endHelper(first, "work", "v1")
	for versions, want := range map[string]string{"v1": "Succeeded", "v2": "Pending"} {
		w := n.Add(versions, spec)
		endHelper(w, "work", versions)
		w.ExpectTask("work", want)
	}
	stuck := n.Add("stuck", spec)
	stuck.SetClockAndSettle(time.Hour)
	if stuck.ExpectTask("work", "Pending"); !strings.Contains(stuck.Task("work").Cache.Message, "has not started") {
		t.Errorf("got %+v", stuck.Task("work").Cache)
	}
}

func TestHelperPodsAreFewAtATime(t *testing.T) {
	w := (&enginetest.Namespace{T: t}).Add("w", `tasks: [{name: each, forEach: "${{ lists.range(20) }}", cache: {}, consumes: [{from: 'https://example.com/${{ item }}', path: /in}]}]`)
	w.Expect(v1alpha1.WorkflowRunning, 16)
	endHelper(w, "each.0", "v1")
	w.Expect(v1alpha1.WorkflowRunning, 18)
}
