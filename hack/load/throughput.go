package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

var (
	smallTasks = flag.Int("small", 3, "the tasks in each Workflow of the sections many and finished")
	pairs      = flag.Int("pairs", 3, "how many paired runs the sections many and large take the median of")
)

func smallWorkflows(count int) []*v1alpha1.Workflow {
	workflows := make([]*v1alpha1.Workflow, count)
	for i := range workflows {
		workflows[i] = newWorkflow(fmt.Sprintf("w%d", i), layeredTasks(*smallTasks, 1, 1))
	}
	return workflows
}

func measureManyWorkflows(ctx context.Context) error {
	return compareWithPlainClient(ctx, fmt.Sprintf("1,000 Workflows of %d tasks", *smallTasks), func() []*v1alpha1.Workflow { return smallWorkflows(1000) })
}

func measureLargeWorkflow(ctx context.Context) error {
	return compareWithPlainClient(ctx, "1 Workflow of 3,000 tasks and 10,800 edges", func() []*v1alpha1.Workflow {
		return []*v1alpha1.Workflow{newWorkflow("large", layeredTasks(10, 300, 4))}
	})
}

// compareWithPlainClient compares the controller's throughput with that of a plain client that creates as many pods directly. Each
// measurement gets a new cluster, so that it is not slowed by the pods of an earlier one.
func compareWithPlainClient(ctx context.Context, description string, newWorkflows func() []*v1alpha1.Workflow) error {
	var ratios, samePodRatios benchmark.Measurements
	for range *pairs {
		ours, pods := newWorkflows(), 0
		for _, wf := range ours {
			pods += len(wf.Spec.Tasks)
		}
		plain, plainErr := timeWithoutController(ctx, func(b *bench) (time.Duration, error) { return b.timePlainPods(pods, false) })
		samePods, samePodsErr := timeWithoutController(ctx, func(b *bench) (time.Duration, error) { return b.timeDirectlyCreatedTaskPods(newWorkflows()) })
		var took time.Duration
		var requests string
		err := cmp.Or(plainErr, samePodsErr, withCluster(ctx, func(b *bench) (err error) {
			if err = b.addNodesAndStartController(); err == nil {
				took, err = b.timeWorkflowsUntilSucceeded(ours...)
				requests = b.formatRequestsPerTask(pods)
			}
			return err
		}))
		if err != nil {
			return err
		}
		ratios, samePodRatios = append(ratios, plain.Seconds()/took.Seconds()), append(samePodRatios, samePods.Seconds()/took.Seconds())
		fmt.Printf("  %.0f pods/s; a plain client %.0f, and with the same pods %.0f; requests for each task: %s\n",
			float64(pods)/took.Seconds(), float64(pods)/plain.Seconds(), float64(pods)/samePods.Seconds(), requests)
	}
	fmt.Printf("%s: %s of a plain client, and %s of one with the same pods\n", description, ratios.FormatMedianAndRange(), samePodRatios.FormatMedianAndRange())
	return nil
}

func timeWithoutController(ctx context.Context, run func(*bench) (time.Duration, error)) (took time.Duration, err error) {
	err = withCluster(ctx, func(b *bench) (err error) {
		if err = b.addSimulatedNodes(); err == nil {
			took, err = run(b)
		}
		return err
	})
	return took, err
}

// timeDirectlyCreatedTaskPods is like timePlainPods, but creates the pods that the controller would build, with their labels, environment
// variables and affinity. It also creates the Workflows that own the pods, since a user of the controller has to do that too.
func (b *bench) timeDirectlyCreatedTaskPods(workflows []*v1alpha1.Workflow) (time.Duration, error) {
	var requests []taskpod.BuildRequest
	var owners []*v1alpha1.Workflow
	for _, wf := range workflows {
		graph, errs := dag.Build(&wf.Spec, pools.Default())
		if len(errs) > 0 {
			return 0, errs.ToAggregate()
		}
		for i := range graph.Tasks {
			attempt := naming.Attempt{Task: graph.Tasks[i].Name, Generation: 1, Number: 1}
			requests, owners = append(requests, taskpod.BuildRequest{Task: &graph.Tasks[i], Attempt: attempt, Pool: v1alpha1.PoolA}), append(owners, wf)
		}
	}
	builder := taskpod.Builder{Pools: pools.Default()}
	return b.timeUntilPodsSucceed(v1alpha1.LabelTask, len(requests), func() error {
		err := inParallel(len(workflows), func(i int) error { return b.Client.Create(b.ctx, workflows[i]) })
		return cmp.Or(err, inParallel(len(requests), func(i int) error { return b.Client.Create(b.ctx, builder.Build(owners[i], requests[i])) }))
	})
}

// formatRequestsPerTask formats the number of API requests for each task that the controller has made so far, by HTTP method.
func (b *bench) formatRequestsPerTask(taskCount int) string {
	var counts []string
	for _, method := range []string{"POST", "PATCH", "GET", "DELETE"} {
		counts = append(counts, fmt.Sprintf("%.2f %s", max(b.readControllerMetric("rest_client_requests_total", `method="`+method+`"`), 0)/float64(taskCount), method))
	}
	return strings.Join(counts, ", ")
}

// timePlainPods creates minimal, independent pods without the controller, and returns the time until all have succeeded. If
// alsoDelete is true, the time includes deleting them.
func (b *bench) timePlainPods(podCount int, alsoDelete bool) (time.Duration, error) {
	took, err := b.timeUntilPodsSucceed("plain", podCount, func() error { return b.createPlainPods(podCount, corev1.DefaultSchedulerName) })
	began := time.Now()
	if err == nil && alsoDelete {
		err = inParallel(podCount, func(i int) error {
			return b.Clientset.CoreV1().Pods(namespace).Delete(b.ctx, fmt.Sprint("plain-", i), metav1.DeleteOptions{})
		})
	}
	return took + time.Since(began), err
}

// timeUntilPodsSucceed returns the time from calling create until podCount pods with the label have succeeded.
func (b *bench) timeUntilPodsSucceed(label string, podCount int, create func() error) (time.Duration, error) {
	var done atomic.Int64
	err := b.watchPods(label, func(pod *corev1.Pod) {
		if pod.Status.Phase == corev1.PodSucceeded {
			done.Add(1)
		}
	})
	began := time.Now()
	if err == nil {
		err = create()
	}
	if err == nil {
		err = b.await(func() bool { return done.Load() >= int64(podCount) })
	}
	return time.Since(began), err
}

func (b *bench) createPlainPods(podCount int, scheduler string) error {
	return inParallel(podCount, func(i int) error {
		return b.Client.Create(b.ctx, &corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("plain-", i), Labels: map[string]string{"plain": ""}},
			Spec: corev1.PodSpec{
				SchedulerName: scheduler, RestartPolicy: corev1.RestartPolicyNever, Containers: []corev1.Container{{Name: "main", Image: instantImage}},
			},
		})
	})
}
