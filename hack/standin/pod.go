package standin

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
)

// simulatedPod runs one pod on a simulated node, from its start to its deletion.
type simulatedPod struct {
	kubelet *Kubelet
	pod     *corev1.Pod
	mode    PodMode

	// deleted is closed when the pod's deletion is seen. grace, the deletion's grace period, is set before that.
	deleted    chan struct{}
	grace      time.Duration
	deleteOnce sync.Once

	volumesMu sync.Mutex

	// mu guards status. It is held during each status write, which keeps the writes in order.
	mu     sync.Mutex
	status corev1.PodStatus
}

func newSimulatedPod(k *Kubelet, pod *corev1.Pod, mode PodMode) *simulatedPod {
	waiting := func(containers []corev1.Container) []corev1.ContainerStatus {
		statuses := make([]corev1.ContainerStatus, len(containers))
		for i, c := range containers {
			statuses[i] = corev1.ContainerStatus{Name: c.Name, Image: c.Image}
			statuses[i].State.Waiting = &corev1.ContainerStateWaiting{Reason: "PodInitializing"}
		}
		return statuses
	}
	return &simulatedPod{kubelet: k, pod: pod, mode: mode, deleted: make(chan struct{}), status: corev1.PodStatus{
		Phase: corev1.PodPending, StartTime: new(metav1.Now()),
		InitContainerStatuses: waiting(pod.Spec.InitContainers), ContainerStatuses: waiting(pod.Spec.Containers),
	}}
}

func (r *simulatedPod) markDeleted(graceSeconds *int64) {
	r.deleteOnce.Do(func() {
		if graceSeconds != nil {
			r.grace = time.Duration(*graceSeconds) * time.Second
		}
		close(r.deleted)
	})
}

func (r *simulatedPod) runPodLifecycle() {
	if r.mode == Instant {
		r.succeedAtOnce()
	} else {
		r.runContainers()
		r.removeVolumes()
	}
	select {
	case <-r.kubelet.ctx.Done():
	case <-r.deleted:
		r.retryRequest(func(ctx context.Context) error {
			return r.kubelet.Client.CoreV1().Pods(r.pod.Namespace).Delete(ctx, r.pod.Name, metav1.DeleteOptions{
				GracePeriodSeconds: new(int64(0)), Preconditions: metav1.NewUIDPreconditions(string(r.pod.UID)),
			})
		})
	}
}

func (r *simulatedPod) succeedAtOnce() {
	r.updateStatus(func() {
		for _, statuses := range [][]corev1.ContainerStatus{r.status.InitContainerStatuses, r.status.ContainerStatuses} {
			for i := range statuses {
				statuses[i].State = terminatedState(0, metav1.Now())
			}
		}
		r.status.Phase = corev1.PodSucceeded
	})
}

func (r *simulatedPod) runContainers() {
	// Native sidecars run until the other containers have ended.
	var sidecars, containers sync.WaitGroup
	stopSidecars := make(chan struct{})
	initialized := true
	for i, c := range r.pod.Spec.InitContainers {
		if c.RestartPolicy != nil && *c.RestartPolicy == corev1.ContainerRestartPolicyAlways {
			sidecars.Go(func() { r.runContainer(c, &r.status.InitContainerStatuses[i], stopSidecars) })
		} else if initialized = r.runContainer(c, &r.status.InitContainerStatuses[i], r.deleted); !initialized {
			break
		}
	}
	if initialized {
		r.mu.Lock()
		r.status.Phase = corev1.PodRunning
		r.mu.Unlock()
		for i, c := range r.pod.Spec.Containers {
			containers.Go(func() { r.runContainer(c, &r.status.ContainerStatuses[i], r.deleted) })
		}
	}
	containers.Wait()
	close(stopSidecars)
	sidecars.Wait()
	if r.status.Phase == corev1.PodPending || r.status.Phase == corev1.PodRunning {
		r.updateStatus(r.setFinalPhase)
	}
}

// setFinalPhaseIfAllEnded sets the pod's final phase if all containers have ended, so that one status write has both the phase and
// the last container's exit.
func (r *simulatedPod) setFinalPhaseIfAllEnded() {
	notEnded := func(s corev1.ContainerStatus) bool { return s.State.Terminated == nil }
	if !slices.ContainsFunc(slices.Concat(r.status.InitContainerStatuses, r.status.ContainerStatuses), notEnded) {
		r.setFinalPhase()
	}
}

func (r *simulatedPod) setFinalPhase() {
	r.status.Phase = corev1.PodSucceeded
	unsuccessful := func(s corev1.ContainerStatus) bool {
		return s.State.Terminated == nil || s.State.Terminated.ExitCode != 0
	}
	if slices.ContainsFunc(r.status.ContainerStatuses, unsuccessful) {
		r.status.Phase = corev1.PodFailed
	}
}

// updateStatus calls change to modify the pod's status, and then patches the status fields that a kubelet is responsible for.
func (r *simulatedPod) updateStatus(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	// As a real kubelet does, report the pod's generation that has been seen. A deletion raises the generation, so the
	// controller can tell whether the node knew of the deletion.
	r.status.ObservedGeneration = r.pod.Generation
	select {
	case <-r.deleted:
		r.status.ObservedGeneration++
	default:
	}
	status, _ := json.Marshal(r.status) // Encoding a PodStatus cannot fail.
	patch := fmt.Appendf(nil, `{"metadata":{"uid":%q},"status":%s}`, r.pod.UID, status)
	r.retryRequest(func(ctx context.Context) error {
		_, err := r.kubelet.Client.CoreV1().Pods(r.pod.Namespace).Patch(ctx, r.pod.Name, types.MergePatchType, patch, metav1.PatchOptions{}, "status")
		return err
	})
}

// sendKillingEvent sends the Event that a kubelet sends before it stops a running container.
func (r *simulatedPod) sendKillingEvent(c corev1.Container) {
	list := "containers"
	if slices.ContainsFunc(r.pod.Spec.InitContainers, func(other corev1.Container) bool { return other.Name == c.Name }) {
		list = "initContainers"
	}
	// An error is ignored, since a real kubelet's Events may be lost too.
	_, _ = r.kubelet.Client.CoreV1().Events(r.pod.Namespace).Create(r.kubelet.ctx, &corev1.Event{
		ObjectMeta: metav1.ObjectMeta{GenerateName: r.pod.Name + "."},
		InvolvedObject: corev1.ObjectReference{
			APIVersion: "v1", Kind: "Pod", Namespace: r.pod.Namespace, Name: r.pod.Name, UID: r.pod.UID, FieldPath: fmt.Sprintf("spec.%s{%s}", list, c.Name),
		},
		Type: corev1.EventTypeNormal, Reason: "Killing", Message: "Stopping container " + c.Name, LastTimestamp: metav1.Now(),
	}, metav1.CreateOptions{})
}

// retryRequest repeats a request until it succeeds, or until it can no longer succeed.
func (r *simulatedPod) retryRequest(request func(context.Context) error) {
	_ = wait.PollUntilContextCancel(r.kubelet.ctx, 200*time.Millisecond, true, func(ctx context.Context) (bool, error) {
		err := request(ctx)
		return err == nil || apierrors.IsNotFound(err) || apierrors.IsInvalid(err) || apierrors.IsConflict(err), nil
	})
}
