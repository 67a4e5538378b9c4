// Package integration tests Duopool's programs on a real control plane with stand-in nodes.
// Each test has a namespace, and a controller process that watches only that.
package integration

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

var (
	cluster *localcluster.Cluster
	kubelet *standin.Kubelet
)

// The stand-in nodes leave a pod with the image "manual" to the test.
const manual = "templates: [{name: step, pod: {spec: {terminationGracePeriodSeconds: 1, containers: [{name: main, image: manual}]}}}]\n"

func modeOf(pod *corev1.Pod) standin.PodMode {
	return map[string]standin.PodMode{"manual": standin.Manual, "instant": standin.Instant}[pod.Spec.Containers[0].Image]
}

func TestMain(m *testing.M) {
	// The tests mostly wait, so more can run at once than there are cores.
	_ = flag.Set("test.parallel", "6")
	if flag.Parse(); testing.Short() {
		fmt.Println("skipping the integration tests in short mode")
		return
	}
	var err error
	if cluster, err = localcluster.Start(context.Background(), localcluster.Options{Progress: os.Stderr, Race: harness.RaceDetectorEnabled()}); err == nil {
		defer cluster.Stop()
		kubelet, err = cluster.StartSimulatedNodes(context.Background(), modeOf, standin.DefaultNodes()...)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
	if s3Server != nil {
		s3Server.Stop()
	}
}

type env struct {
	*harness.Namespace
	controller *proc.Process
	// proxy, if set, stands between the controller and the API server.
	proxy   *proxy
	flags   []string
	started int
}

// idle returns a test's namespace, with no controller yet.
func idle(t *testing.T) *env {
	t.Helper()
	t.Parallel()
	return &env{Namespace: harness.New(t, cluster)}
}

func running(t *testing.T) *env {
	t.Helper()
	e := idle(t)
	e.start()
	return e
}

func (e *env) start() *proc.Process {
	e.Helper()
	e.started++
	name, server := fmt.Sprintf("controller-%s-%d", e.Namespace.Namespace, e.started), ""
	if e.proxy != nil {
		server = e.proxy.address
	}
	controller, err := e.StartController(name, server, append(e.flags, localcluster.RunnerImageFlag, "--namespaces="+e.Namespace.Namespace)...)
	e.Must(err)
	e.controller = controller
	e.Cleanup(func() {
		controller.Stop(0)
		log, _ := os.ReadFile(e.FilePath(name + ".log"))
		if strings.Contains(string(log), "DATA RACE") || strings.Contains(string(log), "panic") {
			e.Errorf("the controller raced or panicked:\n%.8000s", log)
		} else if e.Failed() && e.started < 4 {
			e.Logf("%s:\n%s", name, e.LogTail(name))
		}
	})
	return controller
}

// kill ends the controller as kill -9 does.
func (e *env) kill() { e.controller.Stop(0) }

// dedicate gives the test nodes of its own, one for each pool, and returns their names.
func (e *env) dedicate(gpus int64, fieldsOfB ...string) (cpu, gpu string) {
	e.Helper()
	ns := e.Namespace.Namespace
	cpu, gpu = ns+"-cpu", ns+"-gpu"
	e.Must(kubelet.AddNodes(e.Context(),
		standin.Node{Name: cpu, Pool: v1alpha1.PoolA, Dedicated: ns}, standin.Node{Name: gpu, Pool: v1alpha1.PoolB, GPUs: gpus, Dedicated: ns}))
	e.flags = append(e.flags, "--pools="+e.file("pools.yaml", fmt.Sprintf(`
a:
  selector: {matchLabels: {duopool.io/pool: A, dedicated: %s}}
  tolerations: [{operator: Exists}]
b:
  selector: {matchLabels: {duopool.io/pool: B}, matchExpressions: [{key: dedicated, operator: In, values: [%[1]s]}]}
  tolerations: [{key: dedicated, operator: Exists}, {key: nvidia.com/gpu, operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}
  %[2]s`, ns, strings.Join(fieldsOfB, "\n  "))))
	return cpu, gpu
}

func (e *env) file(name, content string) string {
	e.Helper()
	path := e.TempDir() + "/" + name
	e.Must(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// bound waits for the pod of a task's attempt to get a node.
func (e *env) bound(task string, attempt int) *corev1.Pod {
	e.Helper()
	return e.AwaitPod(task, attempt, func(pod *corev1.Pod) bool { return pod.Spec.NodeName != "" })
}

// report writes a manual pod's status, as its kubelet would.
func (e *env) report(pod *corev1.Pod, change func(*corev1.PodStatus)) {
	e.Helper()
	e.Must(retry.RetryOnConflict(retry.DefaultRetry, func() error {
		if err := e.Client.Get(e.Context(), client.ObjectKeyFromObject(pod), pod); err != nil {
			return err
		}
		change(&pod.Status)
		return e.Client.Status().Update(e.Context(), pod)
	}))
}

func mainIs(phase corev1.PodPhase, state corev1.ContainerState) func(*corev1.PodStatus) {
	return func(s *corev1.PodStatus) {
		s.Phase, s.ContainerStatuses = phase, []corev1.ContainerStatus{{Name: "main", State: state}}
	}
}

func started() func(*corev1.PodStatus) {
	return mainIs(corev1.PodRunning, corev1.ContainerState{Running: &corev1.ContainerStateRunning{StartedAt: metav1.Now()}})
}

func exited(phase corev1.PodPhase, code int32, reason string) func(*corev1.PodStatus) {
	return mainIs(phase, corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{ExitCode: code, Reason: reason, FinishedAt: metav1.Now()}})
}

func succeeded() func(*corev1.PodStatus) { return exited(corev1.PodSucceeded, 0, "Completed") }

// fanOut returns tasks t0, t1 and so on, each with the given fields.
func fanOut(n int, fields string) string {
	var tasks strings.Builder
	for i := range n {
		fmt.Fprintf(&tasks, "- {name: t%d, %s}\n", i, fields)
	}
	return "tasks:\n" + tasks.String()
}
