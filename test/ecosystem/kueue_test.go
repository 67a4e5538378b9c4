//go:build ecosystem

package ecosystem

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

// kueueService takes the API server's calls of the webhook to loopback.
const kueueService = `{apiVersion: v1, kind: Service, metadata: {name: kueue-webhook-service, namespace: kueue-system}, spec: {type: ExternalName, externalName: localhost}}`

const kueueConfig = `
apiVersion: config.kueue.x-k8s.io/v1beta2
kind: Configuration
namespace: kueue-system
health: {healthProbeBindAddress: %q}
metrics: {bindAddress: "0"}
webhook: {port: 443, certDir: %q}
leaderElection: {leaderElect: false}
integrations: {frameworks: [batch/job, pod]}
featureGates: {VisibilityOnDemand: false}
`

// queues has room for one GPU. The GPU flavor comes first, so that Kueue would choose it for any pod that it fits.
const queues = `
{apiVersion: kueue.x-k8s.io/v1beta2, kind: ResourceFlavor, metadata: {name: cpu}, spec: {nodeLabels: {duopool.io/pool: A}}}
---
{apiVersion: kueue.x-k8s.io/v1beta2, kind: ResourceFlavor, metadata: {name: gpu}, spec: {nodeLabels: {duopool.io/pool: B}}}
---
{apiVersion: kueue.x-k8s.io/v1beta2, kind: WorkloadPriorityClass, metadata: {name: high}, value: 100}
---
apiVersion: kueue.x-k8s.io/v1beta2
kind: ClusterQueue
metadata: {name: all}
spec:
  namespaceSelector: {}
  preemption: {withinClusterQueue: LowerPriority}
  resourceGroups:
  - coveredResources: [cpu, memory, nvidia.com/gpu]
    flavors:
    - {name: gpu, resources: [{name: cpu, nominalQuota: 8}, {name: memory, nominalQuota: 8Gi}, {name: nvidia.com/gpu, nominalQuota: 1}]}
    - {name: cpu, resources: [{name: cpu, nominalQuota: 8}, {name: memory, nominalQuota: 8Gi}, {name: nvidia.com/gpu, nominalQuota: 0}]}
---
{apiVersion: kueue.x-k8s.io/v1beta2, kind: LocalQueue, metadata: {name: team, namespace: %s}, spec: {clusterQueue: all}}
`

func startKueue(t *testing.T) *harness.Namespace {
	n := startCluster(t, "kueue")
	rendered, err := n.Command(t.Context(), "kubectl", "kustomize", filepath.Join(moduleSource(n, "kueue", "sigs.k8s.io/kueue"), "config", "default")).Output()
	n.Must(err)
	manifests := []string{}
	for object := range strings.SplitSeq(string(rendered), "\n---\n") {
		if regexp.MustCompile(`(?m)^kind: (Namespace|Secret|CustomResourceDefinition|\w+WebhookConfiguration)$`).MatchString(object) {
			manifests = append(manifests, object)
		}
	}
	apply(n, strings.Join(append(manifests, kueueService), "\n---\n"))
	certificates := t.TempDir()
	startProgram(n, "kueue", "--config="+writeFile(n, "kueue.yaml", fmt.Sprintf(kueueConfig, proc.FreeAddress(), certificates)))
	// Kueue writes its certificate into a Secret, and waits for a kubelet to mount that.
	secret := &corev1.Secret{}
	n.Eventually("Kueue's certificate", func() bool {
		return n.Client.Get(t.Context(), client.ObjectKey{Namespace: "kueue-system", Name: "kueue-webhook-server-cert"}, secret) == nil && len(secret.Data) > 0
	})
	for _, name := range []string{"ca.crt", "ca.key", "tls.key", "tls.crt"} {
		n.Must(os.WriteFile(filepath.Join(certificates, name), secret.Data[name], 0o600))
	}
	n.Eventually("Kueue's webhook", func() bool {
		_, err := n.Kubectl(t.Context(), "---"+fmt.Sprintf(queues, n.Namespace), "apply", "--server-side", "-f", "-")
		return err == nil
	})
	n.MustKubectl("wait", "clusterqueue/all", "--for=condition=Active", "--timeout=3m")
	stores, err := n.WritePoolsFileWithStores()
	n.Must(err)
	startController(n, stores)
	return n
}

func createQueued(n *harness.Namespace, name, moreLabels, spec string) {
	n.Helper()
	const template = "\ntemplates: [{name: t, pod: {spec: {terminationGracePeriodSeconds: 1, containers: [{name: main, image: busybox, command: ['true'], resources: {requests: {cpu: 100m}}}]}}}]"
	manifest := strings.Replace(harness.WorkflowYAML(name, spec+template), "metadata: {", "metadata: {labels: {kueue.x-k8s.io/queue-name: team, "+moreLabels+"}, ", 1)
	_, err := n.TryKubectl(manifest, "create", "-f", "-")
	n.Must(err)
}

// admittedFlavor returns the flavor that Kueue has given the CPU of a task's first pod.
func admittedFlavor(n *harness.Namespace, task string) string {
	n.Helper()
	return n.MustKubectl("get", "workloads", "-l", "kueue.x-k8s.io/job-uid="+string(n.AwaitPod(task, 1, nil).UID), "-o", "jsonpath={.items[0].status.admission.podSetAssignments[0].flavors.cpu}")
}

// Only one Kueue can have the webhook's port, so the steps share it.
func TestKueue(t *testing.T) {
	n := startKueue(t)
	testFlavorsAndWaits(n)
	testPreemption(n)
	testJobsAndBatches(n)
	n.Eventually("Kueue to have all its quota back", func() bool {
		return n.MustKubectl("get", "clusterqueue/all", "-o", "jsonpath={.status.admittedWorkloads} {.status.pendingWorkloads}") == "0 0"
	})
	n.MustKubectl("delete", "dwf", "--all")
	n.Eventually("the pods to go", func() bool { return n.MustKubectl("get", "pods,workloads", "-o", "name") == "" })
}

func testFlavorsAndWaits(n *harness.Namespace) {
	const leastWait = 8 * time.Second
	gate := n.NewTaskGate("holder")
	createQueued(n, "holder", "", fmt.Sprintf("tasks: [{name: hold, duration: {b: 1h}, command: [sh, -c, %q]}]", gate.WaitScript()))
	n.AwaitTask("holder", "hold", "Running")
	createQueued(n, "w", "", `history: h
tasks:
- {name: load, duration: {a: auto}, script: "echo 1 > file", produces: [{name: f, path: file}]}
- {name: fit, duration: {b: auto}, script: "cat /in", consumes: [{from: "${{ tasks.load.files.f }}", path: /in}]}`)
	n.ExpectContains(n.AwaitTask("w", "fit", "SchedulingGated").Message, "Kueue")
	gated := n.AwaitPod("fit", 1, nil)
	n.Eventually("the wait to be long", func() bool { return time.Since(gated.CreationTimestamp.Time) > leastWait })
	opened := time.Now()
	gate.Open()
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	sinceOpened := time.Since(opened) + time.Second
	for task, want := range map[string]string{"load": "cpu", "fit": "gpu"} {
		if flavor, node := admittedFlavor(n, task), n.AwaitPod(task, 1, nil).Spec.NodeName; flavor != want || !strings.HasPrefix(node, want) {
			n.Errorf("%s has the flavor %q and the node %s", task, flavor, node)
		}
	}
	var learned []v1alpha1.Sample
	n.Eventually("a sample of fit", func() bool {
		history := &v1alpha1.DurationHistory{}
		_ = n.Client.Get(n.Context(), n.Key("h"), history)
		for _, task := range history.Spec.Tasks {
			learned = append(learned, task.B...)
		}
		return len(learned) > 0
	})
	if n.Logf("after a wait of %s, it learned %+v", leastWait, learned); learned[0].Duration.Parse() > sinceOpened {
		n.Errorf("the sample is longer than the %s since the GPU was free", sinceOpened)
	}
}

func testPreemption(n *harness.Namespace) {
	createQueued(n, "low", "", `tasks: [{name: low, duration: {b: 1h}, command: [sh, -c, "trap 'exit 0' TERM; [ $DUOPOOL_ATTEMPT = 2 ] || { sleep 9999 & wait; }"]}]`)
	n.AwaitTask("low", "low", "Running")
	createQueued(n, "high", "kueue.x-k8s.io/priority-class: high", "tasks: [{name: high, duration: {b: 1s}}]")
	n.AwaitPhase("high", v1alpha1.WorkflowSucceeded)
	if task := harness.StatusOfTask(n.AwaitPhase("low", v1alpha1.WorkflowSucceeded), "low"); task.Attempt != 2 || task.Disruptions != 1 || task.Failures != 0 {
		n.Errorf("the preempted task is %+v", task)
	}
}

func testJobsAndBatches(n *harness.Namespace) {
	n.MustKubectl("create", "rolebinding", "jobs", "--clusterrole=edit", "--serviceaccount="+n.Namespace+":default")
	createQueued(n, "others", "", `tasks:
- {name: each, forEach: [1, 2, 3, 4], batch: 2, command: ["true"], duration: {b: 1s}}
- name: job
  duration: {b: 1s}
  object:
    manifest:
      apiVersion: batch/v1
      kind: Job
      spec: {template: {spec: {restartPolicy: Never, containers: [{name: main, image: busybox, command: ["true"], resources: {requests: {cpu: 100m}}}]}}}`)
	n.AwaitPhase("others", v1alpha1.WorkflowSucceeded)
	if owners := n.MustKubectl("get", "workloads", "-o", "jsonpath={.items[*].metadata.ownerReferences[*].kind}"); strings.Count(owners, "Job") != 1 || admittedFlavor(n, "each.2") != "gpu" {
		n.Errorf("Kueue has admitted: %s", owners)
	}
}
