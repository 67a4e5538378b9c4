package integration

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/test/corpus"
	"github.com/duopool/duopool/test/harness"
)

func TestExampleRunsAsPlanned(t *testing.T) {
	e := idle(t)
	metrics := proc.FreeAddress()
	e.flags = []string{"--metrics-bind-address=" + metrics}
	e.start()
	e.MustKubectl("apply", "-f", filepath.Join(e.Root, "examples", "photos.yaml"))
	wf := e.AwaitPhase("photos", v1alpha1.WorkflowSucceeded)

	e.PodRecorder.ExpectPodsFollowedSpec(wf)
	e.PodRecorder.ExpectPodCounts(map[string]int{"fetch": 1, "thumbnails": 1, "detect": 1, "crop": 1, "embed": 1, "index": 1})
	if p := wf.Status.Plan; p.Makespan != "14s" || !p.Optimal || p.TimeOnB != "6s" || p.Baselines.FastestPool.TimeSaved != "5s" {
		t.Errorf("plan: %+v", p)
	}
	e.ExpectContains(strings.Join(strings.Fields(e.MustKubectl("get", "dwf")), " "), "PHASE PROGRESS MAKESPAN OPTIMAL", "photos Succeeded 6/6 14s true")
	e.ExpectContains(e.MustKubectl("logs", e.bound("detect", 1).Name), "detect on cuda")
	e.ExpectContains(e.MustKubectl("logs", e.bound("index", 1).Name), "index on cpu")
	e.ExpectContains(e.AwaitEvent("Planned"), "14s (proven optimal)")
	e.ExpectContains(e.AwaitEvent("Succeeded"), "All 6 tasks")
	e.ExpectContains(e.MustKubectl("explain", "dwf.spec.tasks.outputDelay"), "what a dependent on the other pool waits", "aToB")
	for _, pod := range e.Pods() {
		_, hasGPU := pod.Spec.Containers[0].Resources.Limits["nvidia.com/gpu"]
		if onB := pod.Labels[v1alpha1.LabelPool] == "B"; hasGPU != onB {
			t.Errorf("%s: on B is %v, but asking for a GPU is %v", pod.Name, onB, hasGPU)
		}
	}

	var scraped string
	e.Eventually("the metrics to show the end", func() bool {
		scraped = e.scrape(metrics)
		return strings.Contains(scraped, `duopool_workflows{phase="Succeeded"} 1`) &&
			strings.Contains(scraped, `duopool_task_attempts_total{outcome="Succeeded",pool="A"} 3`)
	})
	e.ExpectContains(scraped, `duopool_pool_seconds_total{pool="B"}`, "duopool_task_start_lag_seconds_count 6",
		"duopool_solve_duration_seconds_count 1", `duopool_makespan_seconds_sum{kind="planned"} 14`, "duopool_makespan_ratio_count 1")
}

func TestMontageFromTheCorpus(t *testing.T) {
	corpus.CasesOrSkip(t)
	e := running(t)
	file, err := manifest.Open(filepath.Join(corpus.Dir(), "wf-montage-58.json.gz"), nil)
	e.Must(err)
	_, err = e.TryKubectl(file.Text, "apply", "-f", "-")
	e.Must(err)
	wf := e.AwaitPhase("wf-montage-58", v1alpha1.WorkflowSucceeded)
	if p := wf.Status.Plan; p.Makespan != "20.808s" || !p.Optimal {
		t.Errorf("plan: %+v", p)
	}
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
	if pods := len(e.PodRecorder.Pods()); pods != 58 {
		t.Errorf("got %d pods, want 58", pods)
	}
}

func TestTaskIsJudgedByItsMainContainer(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+`tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {a: 1s}}]`)
	e.report(e.bound("a", 1), exited(corev1.PodRunning, 0, "Completed"))
	e.report(e.bound("b", 1), exited(corev1.PodRunning, 3, "Error"))
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(harness.ReadyMessage(wf), "Task b failed", "exit code 3 (Error)")
	if code := harness.StatusOfTask(wf, "b").ExitCode; code != 3 {
		t.Errorf("exit code %d, want 3", code)
	}
}

func TestSidecarIsStoppedWhenItsTaskEnds(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
templates:
- {name: step, pod: {spec: {containers: [{name: proxy, image: x, command: [sleep, "9999"]}, {name: main, image: x, command: ["true"]}]}}}
pools: {b: {slots: 1}}
tasks: [{name: a, duration: {b: 1s}}, {name: b, dependsOn: [a], duration: {b: 1s}}]`)
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.Eventually("the pods to give their GPUs back", func() bool { return len(e.Pods()) == 0 })
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1, "b": 1})
}

func TestFailuresAreReportedAsWhatTheyAre(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
failurePolicy: Continue
templates:
- {name: manual, pod: {spec: {containers: [{name: main, image: manual}]}}}
- name: init
  pod:
    spec:
      initContainers: [{name: setup, image: x, command: [sh, -c, "exit 7"]}]
      containers: [{name: main, image: x, command: ["true"]}]
tasks:
- {name: oom, template: manual, duration: {a: 1s}}
- {name: init, template: init, duration: {a: 1s}}`)
	e.report(e.bound("oom", 1), exited(corev1.PodFailed, 137, "OOMKilled"))
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(harness.StatusOfTask(wf, "oom").Reason, "OOMKilled")
	e.ExpectContains(harness.StatusOfTask(wf, "init").Message, "init container setup ended with exit code 7")
}

func TestTemplateCannotLeaveItsPool(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
templates:
- name: step
  pod:
    metadata: {labels: {duopool.io/pool: B, team: x}}
    spec:
      tolerations: [{operator: Exists}]
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
            - matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [gpu-1]}]
            - matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [cpu-2]}]
      containers: [{name: main, image: instant}]
`+fanOut(6, "duration: {a: 1s}"))
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	for _, pod := range e.Pods() {
		if pod.Spec.NodeName != "cpu-2" || pod.Labels[v1alpha1.LabelPool] != "A" || pod.Labels["team"] != "x" {
			t.Errorf("%s is on %s with %v", pod.Name, pod.Spec.NodeName, pod.Labels)
		}
	}
}

func (e *env) scrape(address string) string {
	e.Helper()
	response, err := http.Get("http://" + address + "/metrics")
	e.Must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	e.Must(err)
	return string(body)
}
