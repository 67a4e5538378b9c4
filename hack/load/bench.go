package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/tools/cache"
	watchtools "k8s.io/client-go/tools/watch"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/hack/standin"
)

const (
	namespace    = metav1.NamespaceDefault
	instantImage = "instant"
	manualImage  = "manual"
	// concurrentRequests is how many requests run at once when plain pods or Workflows are created.
	concurrentRequests = 32
)

type bench struct {
	*localcluster.Cluster
	ctx        context.Context
	kubelet    *standin.Kubelet
	controller *proc.Process
	metrics    string
	// flags are extra flags for the controller.
	flags []string
}

func (b *bench) addSimulatedNodes() error {
	return b.kubelet.AddNodes(b.ctx, standin.DefaultNodes()...)
}

// addNodesAndStartController adds the default set of simulated nodes to the cluster, and starts a controller.
func (b *bench) addNodesAndStartController() error {
	if err := b.addSimulatedNodes(); err != nil {
		return err
	}
	return b.restartController()
}

func (b *bench) restartController() (err error) {
	if b.controller != nil {
		b.controller.Stop(0)
	}
	b.metrics = proc.FreeAddress()
	if b.controller, err = b.StartController("controller", "", append(b.flags, localcluster.RunnerImageFlag, "--metrics-bind-address="+b.metrics)...); err != nil {
		return err
	}
	return b.await(func() bool { return b.readControllerMetric(`duopool_workflows{phase="Running"}`) >= 0 })
}

func (b *bench) await(condition func() bool) error {
	return wait.PollUntilContextTimeout(b.ctx, 200*time.Millisecond, 2*time.Hour, true, func(context.Context) (bool, error) { return condition(), nil })
}

// metricsClient fetches metrics without compression, so that measuring costs the controller less.
var metricsClient = &http.Client{Transport: &http.Transport{DisableCompression: true}}

// readControllerMetric returns the value of one of the controller's Prometheus metrics, or -1 if it is not available. Given a label, it adds
// up the metric's series that have that label.
func (b *bench) readControllerMetric(name string, label ...string) float64 {
	response, err := metricsClient.Get("http://" + b.metrics + "/metrics")
	if err != nil {
		return -1
	}
	defer response.Body.Close()
	page, _ := io.ReadAll(response.Body) // After a read error, the metric is simply not found.
	sum := -1.0
	for line := range strings.Lines(string(page)) {
		series, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		if series == name || (len(label) > 0 && strings.HasPrefix(series, name+"{") && strings.Contains(series, label[0])) {
			value, _ := strconv.ParseFloat(text, 64) // The Prometheus library writes only valid numbers.
			sum = max(sum, 0) + value
		}
	}
	return sum
}

func (b *bench) controllerMemoryMB() float64 {
	return b.readControllerMetric("process_resident_memory_bytes") / 1e6
}

func newWorkflow(name string, tasks []v1alpha1.Task) *v1alpha1.Workflow {
	pod := `{"spec":{"containers":[{"name":"main","image":"` + instantImage + `"}]}}`
	return &v1alpha1.Workflow{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec:       v1alpha1.WorkflowSpec{Tasks: tasks, Templates: []v1alpha1.Template{{Name: "step", Pod: runtime.RawExtension{Raw: []byte(pod)}}}},
	}
}

// layeredTasks returns `depth` layers of `width` tasks for pool A. Each task depends on up to parentsPerTask tasks of the previous
// layer.
func layeredTasks(depth, width, parentsPerTask int) []v1alpha1.Task {
	tasks := make([]v1alpha1.Task, depth*width)
	for i := range tasks {
		tasks[i] = v1alpha1.Task{Name: fmt.Sprintf("t%d", i), Duration: v1alpha1.PoolDurations{A: "1s"}}
		for p := 0; p < min(parentsPerTask, width) && i >= width; p++ {
			tasks[i].DependsOn = append(tasks[i].DependsOn, fmt.Sprintf("t%d", (i/width-1)*width+(i+p)%width))
		}
	}
	return tasks
}

// fanOutTasks returns one task with the given number of items.
func fanOutTasks(items int) []v1alpha1.Task {
	return []v1alpha1.Task{{
		Name: "each", ForEach: &v1alpha1.Value{Raw: fmt.Appendf(nil, `"${{ lists.range(%d) }}"`, items)},
		Args: []string{"${{ item }}"}, Duration: v1alpha1.PoolDurations{A: "1s"},
	}}
}

// timeWorkflowsUntilSucceeded creates Workflows and returns the time until all their statuses say that they have succeeded.
func (b *bench) timeWorkflowsUntilSucceeded(workflows ...*v1alpha1.Workflow) (time.Duration, error) {
	const succeeded = `duopool_workflows{phase="Succeeded"}`
	want, began := b.readControllerMetric(succeeded)+float64(len(workflows)), time.Now()
	err := inParallel(len(workflows), func(i int) error { return b.Client.Create(b.ctx, workflows[i]) })
	if err == nil {
		err = b.await(func() bool { return b.readControllerMetric(succeeded) >= want })
	}
	return time.Since(began), err
}

func inParallel(n int, do func(i int) error) error {
	var group errgroup.Group
	group.SetLimit(concurrentRequests)
	for i := range n {
		group.Go(func() error { return do(i) })
	}
	return group.Wait()
}

// watchPods calls onChange for each change to a pod with the label, until the current section of the benchmark ends.
func (b *bench) watchPods(label string, onChange func(*corev1.Pod)) error {
	return b.watchPodEvents(label, func(pod *corev1.Pod, _ watch.EventType) { onChange(pod) })
}

func (b *bench) watchPodEvents(label string, onEvent func(*corev1.Pod, watch.EventType)) error {
	api := b.Clientset.CoreV1().Pods(namespace)
	list, err := api.List(b.ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	stream, err := watchtools.NewRetryWatcherWithContext(b.ctx, list.ResourceVersion, &cache.ListWatch{
		WatchFuncWithContext: func(ctx context.Context, o metav1.ListOptions) (watch.Interface, error) {
			o.LabelSelector = label
			return api.Watch(ctx, o)
		},
	})
	if err != nil {
		return err
	}
	go func() {
		for event := range stream.ResultChan() {
			if pod, ok := event.Object.(*corev1.Pod); ok {
				onEvent(pod, event.Type)
			}
		}
	}()
	return nil
}
