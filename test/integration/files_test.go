package integration

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

// withMounts is idle, for a test whose tasks need their volumes at their paths.
func withMounts(t *testing.T) *env {
	t.Helper()
	if !kubelet.RunsContainersInSandbox() {
		t.Skip("this machine gives no process a mount namespace")
	}
	return idle(t)
}

func (e *env) transferPods() (pods []corev1.Pod) {
	e.Helper()
	return slices.DeleteFunc(e.Pods(), func(pod corev1.Pod) bool { return pod.Labels[v1alpha1.LabelTransfer] == "" })
}

func splitAndJoin(joinVersion string) string {
	return `
tasks:
- name: split
  script: mkdir -p /parts/x /parts/y/empty; echo 1 > /parts/x/n; echo 2 > /parts/y/n; chmod 750 /parts/y/n; ln -s n /parts/y/link
  produces: [{name: parts, path: /parts}, {name: none, path: /none, optional: true}]
  duration: {a: 1s}
- {name: each, forEach: [x, "y"], itemName: "${{ item }}", graph: double, inputs: {parts: "${{ tasks.split.files.parts }}", own: "${{ item }}"}}
- name: join
  consumes:
  - {from: "${{ tasks.each.outputs.result }}", path: /all}
  - {from: "${{ tasks.each.outputs.result }}", subPath: y/n, path: /one}
  - {from: "${{ tasks.split.files.none }}", path: /none, optional: true}
  script: cd /all; echo ` + joinVersion + ` $(find . | sort) $(cat x/n /one) $(stat -c %a y/n) $(readlink y/link) $(ls -d /none 2>/dev/null)
  outputs: [{name: said, stdout: true}]
  duration: {a: 1s}
graphs:
- name: double
  inputs: [{name: parts}, {name: own}]
  tasks:
  - name: work
    consumes: [{from: "${{ inputs.parts }}", subPath: "${{ inputs.own }}", path: /in}]
    script: cp -a /in/. /out; echo $(($(cat /in/n) * 2)) > /out/n
    produces: [{name: out, path: /out/}]
    duration: {b: 1s}
  outputs: [{name: result, value: "${{ tasks.work.files.out }}"}]`
}

func TestFilesCrossOnceAndGoWithTheirWorkflow(t *testing.T) {
	e := withMounts(t)
	metrics, s := proc.FreeAddress(), e.newStores()
	e.flags = append(e.flags, "--metrics-bind-address="+metrics)
	e.start()
	// While pool B's store throttles, the copy waits and no pod on B exists.
	var throttled atomic.Int32
	s.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.Contains(r.URL.Path, s.b) {
			throttled.Add(1)
			pass = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { slowDown(w, r, nil) })
		}
		pass.ServeHTTP(w, r)
	})
	e.ApplyWorkflow("w", s.spec()+splitAndJoin("v1"))
	e.AwaitTask("w", "each.x.work", "Transferring")
	e.Eventually("the copy to be tried again", func() bool { return throttled.Load() > 3 })
	e.PodRecorder.ExpectPodCounts(map[string]int{"split": 1})
	s.inject(nil)

	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	if said := (*harness.StatusOfTask(wf, "join").Outputs)["said"]; said != "v1 . ./x ./x/n ./y ./y/empty ./y/link ./y/n 2 4 750 n" {
		t.Errorf("join saw %s", said)
	}
	e.ExpectContains(e.says(0, "status", "w"), "split parts 4 B 4 B in", "each (2 items) out 4 B 4 B in", "~~ files crossing")
	e.ExpectContains(e.says(0, "status", "w", "-o", "html"), `class="transfer copy"`, "4 B crossed from")
	e.Eventually("the metrics", func() bool {
		return strings.Contains(e.scrape(metrics), `duopool_transfer_bytes_total{kind="crossing"} 8`)
	})

	e.ApplyWorkflow("w", s.spec()+splitAndJoin("v2"))
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"split": 1, "each.x.work": 1, "each.y.work": 1, "join": 2})
	if pods := e.transferPods(); len(pods) != 3 || slices.ContainsFunc(pods, func(pod corev1.Pod) bool { return !strings.HasPrefix(pod.Spec.NodeName, "cpu") }) {
		t.Errorf("got %d transfer pods, or one that is not on pool A", len(pods))
	}

	into := t.TempDir()
	e.duopool(0, "cp", "w", "each", into)
	if n, err := os.ReadFile(filepath.Join(into, "y.work", "out", "link")); err != nil || string(n) != "4\n" {
		t.Errorf("got %q: %v", n, err)
	}
	e.ExpectContains(e.says(1, "cp", "w", "each", into), "is in the way")
	e.ExpectContains(e.says(1, "cp", "w", "split", into, "--sub-path", "z"), `no such path: "z"`)
	e.ExpectContains(e.says(1, "cp", "w", "join", into), "has stored no files")

	// The files go even if no controller sees the deletion.
	e.kill()
	e.MustKubectl("delete", "dwf", "w")
	e.start()
	e.Eventually("the files, the record and the pods to go", func() bool { return len(e.objects(s.a))+len(e.objects(s.b))+len(e.slices())+len(e.Pods()) == 0 })
}

func TestFileFailuresNameTheirCause(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.secret("wrong", map[string]string{"AWS_ACCESS_KEY_ID": s3Server.AccessKey, "AWS_SECRET_ACCESS_KEY": "wrong"})
	e.start()
	ran := filepath.Join(t.TempDir(), "ran")
	writes := "tasks: [{name: a, duration: {a: 1s}, script: 'touch " + ran + " /f', produces: [{name: f, path: /f}]}]"
	reads := func(fields string) string {
		return s.spec() + "tasks: [{name: a, duration: {a: 1s}, consumes: [{path: /in, " + fields + "}]}]"
	}
	cases := map[string]struct{ spec, says string }{
		"credentials": {strings.ReplaceAll(s.spec(), "secretName: store", "secretName: wrong") + writes, "check the credentials"},
		"bucket":      {strings.ReplaceAll(s.spec(), s.a, "absent") + writes, "NoSuchBucket"},
		"product":     {s.spec() + "tasks: [{name: a, duration: {a: 1s}, produces: [{name: f, path: /f}]}]", "file f: the task left nothing at /f"},
		"object":      {reads("from: 's3://" + s.a + "/absent'"), "fetching /in: s3://" + s.a + "/absent: not found"},
		"namespace":   {reads("from: 's3://" + s.a + "/duopool.io/other/runs'"), "another namespace's files"},
		"forged":      {reads("from: 'duopool-file:task=other&name=f'"), "no task of this run has stored"},
	}
	for name, c := range cases {
		e.ApplyWorkflow(name, c.spec)
	}
	e.ApplyWorkflow("storeless", writes)
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("storeless", v1alpha1.WorkflowInvalid)), "spec.tasks[0].produces", "pools.a.store.url")
	for name, c := range cases {
		e.ExpectContains(harness.ReadyMessage(e.AwaitPhase(name, v1alpha1.WorkflowFailed)), c.says)
	}
	if _, err := os.Stat(ran); err == nil {
		t.Error("a task ran although its files could never be stored")
	}
}

func TestFailedCopyAndExportAreRetriedWithoutTheirTasks(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	s.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.Contains(r.URL.Path, s.b) {
			http.Error(w, "<Error><Code>AccessDenied</Code></Error>", http.StatusForbidden)
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.ApplyWorkflow("w", s.spec()+fmt.Sprintf(`failurePolicy: Continue
tasks:
- {name: make, duration: {a: 1s}, script: echo made > /f, produces: [{name: f, path: /f, keep: true}]}
- {name: use, retries: 3, duration: {b: 1s}, script: grep made /in, consumes: [{from: "${{ tasks.make.files.f }}", path: /in}]}
- {name: publish, retries: 3, duration: {a: 1s}, script: echo out > /d/f, produces: [{name: d, path: /d/, to: "s3://%s/public"}]}
- {name: import, dependsOn: [publish], duration: {a: 1s}, script: grep out /in, consumes: [{from: "s3://%[1]s/public", subPath: f, path: /in}]}`, s.b))
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(harness.StatusOfTask(wf, "use").Message, "copying the file f of make", "AccessDenied")
	e.ExpectContains(harness.StatusOfTask(wf, "publish").Message, "exporting d", "AccessDenied")
	s.inject(nil)
	e.duopool(0, "retry", "w")
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"make": 1, "use": 1, "publish": 1, "import": 1})
	e.MustKubectl("delete", "dwf", "w")
	kept := fmt.Sprintf("[duopool.io/%s/kept/w/make/f] [public/f]", e.Namespace.Namespace)
	e.Eventually("only the exports to be left", func() bool { return len(e.slices()) == 0 && fmt.Sprint(e.objects(s.a), e.objects(s.b)) == kept })
}

func TestOutageDoesNotRunATaskAgain(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	var refused atomic.Int32
	// The outage begins with the upload, after the store has been checked.
	s.inject(func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if !strings.Contains(r.URL.Path, "/files/") && refused.Load() == 0 {
			store.ServeHTTP(w, r)
			return
		}
		refused.Add(1)
		panic(http.ErrAbortHandler)
	})
	e.ApplyWorkflow("w", s.spec()+"tasks: [{name: a, duration: {a: 1s}, script: echo 1 > /f, produces: [{name: f, path: /f}]}]")
	e.Eventually("the upload to be tried again", func() bool { return refused.Load() > 3 })
	e.AwaitTask("w", "a", "Running")
	s.inject(nil)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1})
}

func TestFallbackMovesWhatMustNowCross(t *testing.T) {
	e := withMounts(t)
	s, gate := e.newStores(), e.NewTaskGate("make")
	_, gpu := e.dedicate(1)
	e.start()
	e.ApplyWorkflow("w", strings.Replace(s.spec(), "b: {", "b: {fallbackAfter: 0s, ", 1)+`tasks:
- {name: make, duration: {b: 1s}, script: "`+gate.WaitScript()+`; echo made > /f", produces: [{name: f, path: /f}]}
- {name: use, duration: {a: 1h, b: 1s}, script: grep made /in, consumes: [{from: "${{ tasks.make.files.f }}", path: /in}]}`)
	e.AwaitTask("w", "make", "Running")
	e.MustKubectl("cordon", gpu)
	gate.Open()
	if wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded); harness.StatusOfTask(wf, "use").Pool != v1alpha1.PoolA || len(e.transferPods()) != 1 {
		t.Errorf("got %+v", wf.Status)
	}
}

func TestLogsOutliveTheirPods(t *testing.T) {
	e := withMounts(t)
	stores, err := e.WritePoolsFileWithStores()
	e.Must(err)
	e.flags = append(e.flags, stores, "--keep-logs")
	e.start()
	e.ApplyWorkflow("w", `
failurePolicy: Continue
tasks:
- {name: fails, retries: 1, duration: {b: 1s}, command: [sh, -c, "echo attempt $DUOPOOL_ATTEMPT; echo out of paper >&2; exit 3"]}
- {name: quiet, duration: {a: 1s}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.Eventually("the pods to end", func() bool {
		return !slices.ContainsFunc(e.Pods(), func(pod corev1.Pod) bool { return pod.Status.Phase == corev1.PodRunning })
	})
	e.MustKubectl("delete", "pods", "--all")
	e.ExpectContains(e.says(0, "logs", "w"), "[fails] attempt 2", "[fails] out of paper")
	e.ExpectContains(e.says(0, "logs", "w", "fails", "--attempt", "1"), "attempt 1")
	e.duopool(0, "logs", "w", "quiet")
	e.Eventually("the CLI's pods to go", func() bool { return len(e.Pods()) == 0 })

	// A run with files holds up no deletion of its namespace.
	e.MustKubectl("delete", "namespace", e.Namespace.Namespace, "--timeout=3m")
}

func TestVolumeClaims(t *testing.T) {
	e := withMounts(t)
	e.start()
	e.ApplyWorkflow("w", `
volumeClaims:
- {name: work, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}
- {name: cache, keep: true, spec: {accessModes: [ReadWriteMany], resources: {requests: {storage: 1Gi}}}}
templates: [{name: t, pod: {spec: {containers: [{name: main, image: x, volumeMounts: [{name: work, mountPath: /scratch}]}]}}}]
tasks:
- {name: write, duration: {a: 1s}, command: [touch, /scratch/f]}
- {name: read, dependsOn: [write], duration: {b: 1s}, command: [ls, /scratch/f]}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.AwaitEvent("SpecWarning"), "spec.volumeClaims[0]", "only one node")
	e.MustKubectl("delete", "dwf", "w")
	e.Eventually("only the kept claim to be left", func() bool {
		claims := &corev1.PersistentVolumeClaimList{}
		e.Must(e.Client.List(t.Context(), claims, client.InNamespace(e.Namespace.Namespace)))
		return len(claims.Items) == 1 && strings.HasPrefix(claims.Items[0].Name, "w-cache-")
	})
}
