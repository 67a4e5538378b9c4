package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// probeOutcome is the state of a pod of the doctor's.
type probeOutcome struct {
	*taskpod.Pod
	// warning is the pod's latest Warning Event, or zero.
	warning corev1.Event
}

func (o probeOutcome) getsNoNode() bool {
	return o.Reason == corev1.PodReasonUnschedulable || o.Reason == corev1.PodReasonSchedulingGated
}

// runProbe creates a pod, waits until isDone or the timeout, and deletes the pod.
func (e *examination) runProbe(ctx context.Context, pod *corev1.Pod, isDone func(probeOutcome) bool) (outcome probeOutcome, _ error) {
	create := func(pod *corev1.Pod) error {
		// Ctrl-C must not cut this request off, or the pod's name would not be known for deleting it.
		creating, cancel := context.WithTimeout(context.WithoutCancel(ctx), 15*time.Second)
		defer cancel()
		return e.client.Core.Post().Namespace(e.Namespace).Resource("pods").Body(pod).Do(creating).Into(pod)
	}
	if err := taskpod.CreateWithinNamespaceLimits(pod, create, func() taskpod.NamespaceLimits { return e.client.ReadNamespaceLimits(ctx, e.Namespace) }); err != nil {
		return outcome, err
	}
	defer e.cleanUp(ctx, e.client.Core, "pods", pod.Name)
	outcome.Pod = taskpod.Observe(pod)
	err := wait.PollUntilContextTimeout(ctx, 200*time.Millisecond, e.Timeout, true, func(ctx context.Context) (bool, error) {
		current := &corev1.Pod{}
		if err := e.client.Core.Get().Namespace(e.Namespace).Resource("pods").Name(pod.Name).Do(ctx).Into(current); err != nil {
			return false, err
		}
		// The Events only add detail, so an error is ignored.
		events, _ := client.ListJSON[corev1.Event](ctx, e.client, "/api/v1/namespaces/"+e.Namespace+"/events",
			url.Values{"fieldSelector": {"type=Warning,involvedObject.name=" + pod.Name}})
		if outcome.Pod = taskpod.Observe(current); len(events) > 0 {
			outcome.warning = events[len(events)-1]
		}
		return isDone(outcome), nil
	})
	if wait.Interrupted(err) && ctx.Err() == nil {
		err = nil
	}
	return outcome, err
}

// canProbe reports whether the current check can start a pod, and records that the check is skipped if not.
func (e *examination) canProbe() bool {
	switch {
	case !e.mayCreate() || !e.knowsNodes() || !e.knowsPools():
	case e.schedulerIsDown:
		e.add(Skipped, "No pod would get a node, since the scheduler is down.", "")
	case e.installed.builder.RunnerImage == "" && e.installed.controller != nil:
		e.add(Fault, "The controller has no runner image, so no task can have a script, outputs or files.", "Start it with --runner-image.")
	case e.installed.builder.RunnerImage == "":
		e.add(Skipped, "The runner's image is not known.", "Give it with --runner-image.")
	default:
		return true
	}
	return false
}

// flavorWithNode returns a flavor of the pool that has a node now, or nil. The doctor makes no autoscaler start one.
func (e *examination) flavorWithNode(pool v1alpha1.Pool) *pools.Flavor {
	for f := range e.installed.builder.Pools.Flavors().All() {
		if f.PoolName() == pool && len(e.usableNodesOf(f)) > 0 {
			return f
		}
	}
	return nil
}

// checkStoresFromPods starts the runner on each pool. A task uses its own pool's store, and a transfer pod on pool A uses both.
func (e *examination) checkStoresFromPods(ctx context.Context) {
	if !e.canProbe() {
		return
	}
	all := e.installed.builder.Pools
	storeA := cmp.Or(all[v1alpha1.PoolA].Store, all[v1alpha1.PoolB].Store)
	storeB := cmp.Or(all[v1alpha1.PoolB].Store, storeA)
	e.checkStoreFrom(ctx, v1alpha1.PoolA, storeA)
	if storeB != storeA {
		e.checkStoreFrom(ctx, v1alpha1.PoolA, storeB)
	}
	e.checkStoreFrom(ctx, v1alpha1.PoolB, storeB)
}

// endOfRunnerUsage is what a runner that does not know a command prints last.
const endOfRunnerUsage = "do nothing until told to stop"

var imageProblems = []string{"ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull"}

func (e *examination) checkStoreFrom(ctx context.Context, pool v1alpha1.Pool, store *v1alpha1.Store) {
	request := taskpod.ProbeRequest{Namespace: e.Namespace, ServiceAccount: e.ServiceAccount, Flavor: e.flavorWithNode(pool), Store: store, AsRoot: store != nil && store.Volume != nil}
	if request.Flavor == nil {
		e.add(Skipped, fmt.Sprintf("Pool %s has no node on which a pod can start now.", pool), "Run the doctor again once it has one.")
		return
	}
	isDone := func(o probeOutcome) bool {
		return o.State > taskpod.Running || o.getsNoNode() || slices.Contains(imageProblems, o.Reason) || (o.warning.Reason == "FailedMount" && strings.HasSuffix(o.warning.Message, "not found"))
	}
	outcome, err := e.runProbe(ctx, e.installed.builder.ProbePod(request), isDone)
	if err != nil && request.AsRoot && !lacksRight(err) {
		request.AsRoot = false
		outcome, err = e.runProbe(ctx, e.installed.builder.ProbePod(request), isDone)
	}
	subject, field := fmt.Sprintf("A pod on pool %s", pool), "pools.b.store"
	if store == e.installed.builder.Pools[v1alpha1.PoolA].Store {
		field = "pools.a.store"
	}
	switch {
	case lacksRight(err):
		e.couldNot("start a pod", err)
	case store != nil && (apierrors.IsForbidden(err) || apierrors.IsInvalid(err)) && !strings.Contains(err.Error(), "exceeded quota"):
		e.add(Fault, fmt.Sprintf("%s that uses %s is refused: %s", subject, field, reasonOf(err.Error())), "Choose a store that the namespace admits, such as a bucket or a claim, or change the rule that the message names.")
	case err != nil:
		e.add(Skipped, fmt.Sprintf("%s could not be run: %s", subject, err), "Mend what the message names, and run the doctor again.")
	case outcome.getsNoNode():
		e.add(Skipped, fmt.Sprintf("%s gets no node now: %s", subject, outcome.Message), "Run the doctor again once the pool has room.")
	case outcome.State == taskpod.Succeeded && store == nil && e.installed.controller == nil && e.Pools == nil:
		e.add(Skipped, subject+" starts the runner, but no store is known.", "Give the pools file with --pools.")
	case outcome.State == taskpod.Succeeded && store == nil:
		e.add(OK, subject+" starts the runner. There is no store, so only a Workflow that names its own can pass files.", "")
	case outcome.State == taskpod.Succeeded:
		e.add(OK, fmt.Sprintf("%s can write, read and delete in %s.", subject, field), "")
	case slices.Contains(imageProblems, outcome.Reason):
		e.add(Fault, fmt.Sprintf("%s cannot pull the runner's image: %s", subject, outcome.Message), "Give the nodes or the tasks' service account a pull secret, or set controller.runnerImage.")
	case outcome.State == taskpod.Failed && strings.Contains(outcome.Message, endOfRunnerUsage):
		e.add(Skipped, "The runner is older than this CLI, and cannot try a store.", "Upgrade the chart.")
	case outcome.State == taskpod.Failed && store != nil:
		e.add(Fault, fmt.Sprintf("%s cannot use %s: %s", subject, field, outcome.Message), "Correct "+field+" or its Secret. If pods get their access from a service account, name that with --service-account.")
	case outcome.warning.Reason == "FailedMount":
		e.add(Fault, fmt.Sprintf("%s cannot mount what %s needs: %s", subject, field, outcome.warning.Message), "Create the store's Secret or claim in each namespace that runs Workflows.")
	default:
		e.add(Fault, fmt.Sprintf("%s has not succeeded within %s: %s", subject, e.Timeout, cmp.Or(outcome.Message, outcome.warning.Message, outcome.Reason, "it gives no reason")),
			"Mend what the message names, or wait longer with --timeout.")
	}
}
