package integration

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

func (e *env) allowDefaultAccountToCreate(resource string) {
	e.Helper()
	e.MustKubectl("create", "role", resource, "--verb=create", "--resource="+resource)
	e.MustKubectl("create", "rolebinding", resource, "--role="+resource, "--serviceaccount="+e.Namespace.Namespace+":default")
	e.Eventually("the role to take effect", func() bool {
		_, err := e.TryKubectl("", "auth", "can-i", "create", resource, "--as=system:serviceaccount:"+e.Namespace.Namespace+":default")
		return err == nil
	})
}

// jobSpec returns the spec of a Job whose pods all run a script at once.
func jobSpec(pods int, script string) string {
	return fmt.Sprintf("{parallelism: %d, completions: %[1]d, backoffLimit: 0, template: {spec: {restartPolicy: Never, containers: [{name: m, image: busybox, command: [sh, -c, %q]}]}}}", pods, script)
}

func jobTask(name, fields string, pods int, script string) string {
	return fmt.Sprintf("\n- {name: %s, %s object: {manifest: {apiVersion: batch/v1, kind: Job, spec: %s}}}", name, fields, jobSpec(pods, script))
}

// awaitPodsOnGPUs waits until so many pods of a task run, and checks that each has a GPU of pool B.
func (e *env) awaitPodsOnGPUs(task string, count int) {
	e.Helper()
	var running []corev1.Pod
	e.Eventually(fmt.Sprint(count, " pods to run"), func() bool {
		running = slices.DeleteFunc(e.Pods(), func(pod corev1.Pod) bool {
			return pod.Labels[v1alpha1.LabelTask] != task || !harness.FirstContainerRunning(&pod)
		})
		return len(running) == count
	})
	for _, pod := range running {
		if gpus := pod.Spec.Containers[0].Resources.Limits["nvidia.com/gpu"]; gpus.Value() != 1 || !strings.HasSuffix(pod.Spec.NodeName, "-gpu") || pod.Labels[v1alpha1.LabelPool] != "B" {
			e.Errorf("%s runs on %s with %s GPUs and the labels %v", pod.Name, pod.Spec.NodeName, &gpus, pod.Labels)
		}
	}
}

func TestJobIsPlannedCountedAndBilledLikeAPod(t *testing.T) {
	e := idle(t)
	e.dedicate(8, "slots: 3", "pricePerSlotHour: '3600'")
	e.start()
	e.allowDefaultAccountToCreate("jobs.batch")
	gate, first := e.NewTaskGate("job"), e.NewTaskGate("first")
	e.ApplyWorkflow("w", "tasks:"+
		jobTask("train", `duration: {a: 9h, b: 1h}, outputs: [{name: out, format: Text, value: "${{ object.status.succeeded }}"}],`, 3, "echo from $DUOPOOL_TASK; "+gate.WaitScript())+
		"\n- {name: small, duration: {b: 1s}, dependsOn: [first]}\n- {name: first, duration: {a: 2h}, command: "+first.WaitCommandYAML()+"}")
	e.awaitPodsOnGPUs("train", 3)
	first.Open()
	e.AwaitTask("w", "train", "Running")
	e.AwaitTask("w", "small", "Queued")
	e.Eventually("the Job's log", func() bool { return strings.Contains(e.says(0, "logs", "w", "train"), "from train") })
	e.kill()
	gate.Open()
	e.start()
	e.expectOutput("w", "train", "3")
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolB); peak != 3 {
		t.Errorf("%d GPUs were in use at once: %s", peak, e.PodRecorder.DescribePodsAtPeak(v1alpha1.PoolB))
	}
	// At this price a GPU costs 1 a second.
	wf := e.Workflow("w")
	ran := func(task v1alpha1.TaskStatus) float64 { return task.FinishedAt.Sub(task.StartedAt.Time).Seconds() }
	want := 3*ran(harness.StatusOfTask(wf, "train")) + ran(harness.StatusOfTask(wf, "small"))
	if cost, _ := strconv.ParseFloat(wf.Status.Usage.Cost, 64); math.Abs(cost-want) > 0.1 {
		t.Errorf("the run costs %v, want %v", cost, want)
	}
	e.PodRecorder.ExpectPodCounts(map[string]int{"train": 3, "small": 1, "first": 1})
	e.MustKubectl("delete", "dwf", "w")
	e.Eventually("the Job and its pods to go", func() bool { return e.MustKubectl("get", "jobs,pods", "-o", "name") == "" })
}

func TestJobThatFailsOrIsStopped(t *testing.T) {
	e := running(t)
	e.allowDefaultAccountToCreate("jobs.batch")
	e.ApplyWorkflow("retried", "tasks:"+jobTask("flaky", "retries: 1,", 1, "[ $DUOPOOL_ATTEMPT = 2 ]"))
	e.ApplyWorkflow("failed", "tasks:"+jobTask("bad", "", 1, "exit 3"))
	e.ApplyWorkflow("cancelled", "tasks:"+jobTask("long", "", 2, "exec sleep 3600"))
	e.AwaitPhase("retried", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.AwaitTask("failed", "bad", "ObjectFailed").Message, "BackoffLimitExceeded")

	e.AwaitTask("cancelled", "long", "Running")
	e.MustKubectl("delete", "jobs", "-l", v1alpha1.LabelTask+"=long", "--wait=false")
	e.AwaitWorkflow("cancelled", "a deleted Job to be replaced", func(wf *v1alpha1.Workflow) bool {
		task := harness.StatusOfTask(wf, "long")
		return task.Attempt == 2 && task.Failures == 0 && task.Phase == v1alpha1.TaskRunning
	})
	e.duopool(0, "cancel", "cancelled")
	e.AwaitPhase("cancelled", v1alpha1.WorkflowCancelled)
	e.Eventually("the Job to go", func() bool {
		return e.MustKubectl("get", "jobs,pods", "-l", v1alpha1.LabelTask+"=long", "-o", "name") == ""
	})
}

func TestDeletedWorkflowStopsItsJobsAndFreesTheirLocks(t *testing.T) {
	e := running(t)
	e.allowDefaultAccountToCreate("jobs.batch")
	kept := func(name, script string) string {
		return strings.Replace(jobTask(name, "locks: [{name: "+name+"}],", 1, script), "object: {", "object: {keep: true, ", 1)
	}
	e.ApplyWorkflow("w", "tasks:"+jobTask("owned", "", 1, "exec sleep 3600")+kept("unfinished", "exec sleep 3600")+kept("finished", "true"))
	e.AwaitTask("w", "owned", "Running")
	e.AwaitTask("w", "unfinished", "Running")
	e.AwaitTask("w", "finished", "Succeeded")
	e.ApplyWorkflow("next", "tasks: [{name: a, locks: [{name: unfinished}]}]")
	e.AwaitTask("next", "a", "AwaitingLock")
	e.MustKubectl("delete", "dwf", "w")
	e.AwaitPhase("next", v1alpha1.WorkflowSucceeded)
	e.Eventually("only the finished Job to be left", func() bool {
		return e.MustKubectl("get", "jobs", "-o", `jsonpath={.items[*].metadata.labels.duopool\.io/task}`) == "finished"
	})
}

func TestObjectTaskGivesNobodyARight(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", "tasks:"+jobTask("job", "", 1, "true"))
	e.ExpectContains(harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowFailed), "job").Message, "the service account default may not create jobs.batch", "create role")
	if jobs := e.MustKubectl("get", "jobs", "-o", "name"); jobs != "" {
		t.Fatalf("%s was created", jobs)
	}
	e.allowDefaultAccountToCreate("jobs.batch")
	e.duopool(0, "retry", "w")
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)

	for name, c := range map[string]struct{ manifest, want string }{
		"kind":      {"{apiVersion: v1, kind: Secret}", "secrets added to the chart's value objectKinds"},
		"namespace": {"{apiVersion: batch/v1, kind: Job, metadata: {namespace: kube-system}, spec: " + jobSpec(1, "true") + "}", "metadata.namespace"},
		"computed":  {`{apiVersion: batch/v1, kind: "${{ 'Job' }}"}`, "manifest.kind"},
	} {
		e.ApplyWorkflow(name, "tasks: [{name: a, object: {manifest: "+c.manifest+"}}]")
		e.ExpectContains(harness.ReadyMessage(e.AwaitPhase(name, v1alpha1.WorkflowInvalid)), c.want)
	}
}

// startJobSet runs the real JobSet controller, with its defaulting webhook, and lets Duopool's controller manage JobSets.
func (e *env) startJobSet() {
	e.Helper()
	module, err := exec.Command("go", "list", "-C", filepath.Join(e.Root, "hack", "jobset"), "-m", "-f", "{{.Dir}}", "sigs.k8s.io/jobset").Output()
	e.Must(errors.Join(err, e.EnsureTools(e.Context(), "jobset")))
	e.MustKubectl("apply", "--server-side", "-f", filepath.Join(strings.TrimSpace(string(module)), "config", "components", "crd", "bases"))
	e.Eventually("the CRD to be served", func() bool { _, err := e.TryKubectl("", "get", "jobsets"); return err == nil })
	e.MustKubectl("create", "role", "controller-jobsets", "--verb=get,list,watch,create,patch,delete", "--resource=jobsets.jobset.x-k8s.io")
	e.MustKubectl("create", "rolebinding", "controller-jobsets", "--role=controller-jobsets", "--user="+localcluster.Controller)
	e.flags = append(e.flags, "--object-kinds=jobs.batch,jobsets.jobset.x-k8s.io")

	certificates, address := e.TempDir(), proc.FreeAddress()
	e.Must(errors.Join(os.Symlink(e.FilePath(localcluster.CertFile), filepath.Join(certificates, "tls.crt")), os.Symlink(e.FilePath(localcluster.KeyFile), filepath.Join(certificates, "tls.key"))))
	host, port, _ := net.SplitHostPort(address)
	config := e.file("jobset.yaml", fmt.Sprintf("apiVersion: config.jobset.x-k8s.io/v1alpha1\nkind: Configuration\ninternalCertManagement: {enable: false}\nwebhook: {host: %s, port: %s, certDir: %q}\n", host, port, certificates))
	jobSet, err := proc.Start(e.Command(context.Background(), "jobset", "--config="+config, "--leader-elect=false", "--metrics-bind-address=0", "--health-probe-bind-address=0"), e.FilePath("jobset.log"))
	e.Must(err)
	e.Cleanup(func() {
		if jobSet.Stop(0); e.Failed() {
			e.Logf("jobset:\n%s", e.LogTail("jobset"))
		}
	})
	authority, err := os.ReadFile(e.FilePath(localcluster.CertFile))
	e.Must(err)
	e.MustKubectl("apply", "-f", e.file("webhook.yaml", fmt.Sprintf(`
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata: {name: jobset}
webhooks:
- name: mjobset.kb.io
  clientConfig: {url: "https://%s/mutate-jobset-x-k8s-io-v1alpha2-jobset", caBundle: %s}
  rules: [{apiGroups: [jobset.x-k8s.io], apiVersions: [v1alpha2], operations: [CREATE], resources: [jobsets]}]
  admissionReviewVersions: [v1]
  sideEffects: None`, address, base64.StdEncoding.EncodeToString(authority))))
	e.Eventually("JobSet's webhook to answer", func() bool {
		defaulted, _ := e.TryKubectl("---\n{apiVersion: jobset.x-k8s.io/v1alpha2, kind: JobSet, metadata: {name: probe}, spec: {}}", "create", "-f", "-", "--dry-run=server", "-o", "yaml")
		return strings.Contains(defaulted, "successPolicy")
	})
}

func TestJobSet(t *testing.T) {
	e := idle(t)
	e.dedicate(8, "slots: 5")
	e.startJobSet()
	e.start()
	e.allowDefaultAccountToCreate("jobsets.jobset.x-k8s.io")
	gate, first := e.NewTaskGate("train"), e.NewTaskGate("first")
	spec := func(script string) string {
		return fmt.Sprintf(`tasks:
- {name: first, duration: {a: 2h}, command: %s}
- {name: small, duration: {b: 1s}, dependsOn: [first]}
- name: train
  duration: {b: 1h}
  object:
    manifest:
      apiVersion: jobset.x-k8s.io/v1alpha2
      kind: JobSet
      spec: {replicatedJobs: [{name: leader, template: {spec: %s}}, {name: workers, replicas: 2, template: {spec: %s}}]}`, first.WaitCommandYAML(), jobSpec(1, script), jobSpec(2, script))
	}
	e.ApplyWorkflow("w", spec(gate.WaitScript()))
	e.awaitPodsOnGPUs("train", 5)
	first.Open()
	e.AwaitTask("w", "small", "Queued")
	gate.Open()
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"train": 5, "small": 1, "first": 1})

	e.ApplyWorkflow("failing", spec("exit 1"))
	e.AwaitTask("failing", "train", "ObjectFailed")
	e.MustKubectl("delete", "dwf", "--all")
	e.Eventually("the JobSets and all they made to go", func() bool { return e.MustKubectl("get", "jobsets,jobs,pods", "-o", "name") == "" })
}
