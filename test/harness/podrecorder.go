package harness

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/tools/cache"
	watchtools "k8s.io/client-go/tools/watch"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
)

// PodRecorder records every change to a namespace's pods, in order. It shares no code with the controller, so it can check the
// controller's work.
type PodRecorder struct {
	n *Namespace

	mu              sync.Mutex
	pods            []*RecordedPod
	byUID           map[types.UID]*RecordedPod
	watchEventCount int
	// live counts the pods whose main container may be running, and peak is the highest that count has been. In the count
	// for a whole pool, a task's pod counts once for each of its GPUs and at least once, and any other pod does not count.
	live, peak map[podCountKey]int
	// atPeak describes the pods that may have been running when each count in peak was reached.
	atPeak map[podCountKey]string
}

// podCountKey selects the pods that are counted together: one Workflow's pods on a pool or, if owner is empty, all pods on the
// pool.
type podCountKey struct {
	owner types.UID
	pool  v1alpha1.Pool
	// task is set, alone, in the key that counts the pods of all tasks of that name.
	task string
}

func podCountKeysOf(pod *corev1.Pod) []podCountKey {
	pool := v1alpha1.Pool(pod.Labels[v1alpha1.LabelPool])
	keys := []podCountKey{{pool: pool}, {task: pod.Labels[v1alpha1.LabelTask]}}
	if owner := metav1.GetControllerOf(pod); owner != nil {
		keys = append(keys, podCountKey{owner: owner.UID, pool: pool})
	}
	return keys
}

func (s podCountKey) slotsCountedFor(pod *corev1.Pod) int {
	gpus := pod.Spec.Containers[0].Resources.Limits["nvidia.com/gpu"]
	switch {
	// A placeholder holds a node for a later task, and takes none of its Workflow's slots.
	case pod.Labels[v1alpha1.LabelPlaceholder] != "":
		return 0
	case s.owner != "":
		return 1
	case pod.Labels[v1alpha1.LabelTask] == "":
		return 0
	}
	return max(int(gpus.Value()), 1)
}

// RecordedPod is what the watch has shown of one pod, from its creation to its end.
type RecordedPod struct {
	// Pod is the last version seen.
	Pod *corev1.Pod
	// SeenAt is when the watch first showed the pod, which is no earlier than the pod's creation. EndedAt is when the main
	// container exited with 0, and may be rounded down.
	SeenAt, EndedAt time.Time
	// Created and Succeeded are the sequence numbers of the watch events that showed the pod's creation and its success.
	// Succeeded is 0 unless the main container exited with 0 by itself, and not because the pod was deleted.
	Created, Succeeded int
	// RacedDeletion marks an exit code of 0 that showed only after the pod's deletion. Even if the
	// container had ended by itself, the pod's status may not prove it, so its task may run again.
	RacedDeletion    bool
	countKeys        []podCountKey
	exitedZero, over bool
}

func watchPods(n *Namespace) *PodRecorder {
	w := &PodRecorder{n: n, byUID: map[types.UID]*RecordedPod{}, live: map[podCountKey]int{}, peak: map[podCountKey]int{}, atPeak: map[podCountKey]string{}}
	api := n.Clientset.CoreV1().Pods(n.Namespace)
	list, err := api.List(n.Context(), metav1.ListOptions{})
	n.Must(err)
	stream, err := watchtools.NewRetryWatcherWithContext(n.Context(), list.ResourceVersion, &cache.ListWatch{
		WatchFuncWithContext: func(ctx context.Context, o metav1.ListOptions) (watch.Interface, error) { return api.Watch(ctx, o) },
	})
	n.Must(err)
	go func() {
		for event := range stream.ResultChan() {
			if pod, ok := event.Object.(*corev1.Pod); ok {
				w.recordPodChange(pod, event.Type == watch.Deleted)
			}
		}
	}()
	return w
}

func (w *PodRecorder) recordPodChange(pod *corev1.Pod, gone bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watchEventCount++
	s := w.byUID[pod.UID]
	if s == nil {
		s = &RecordedPod{SeenAt: time.Now(), Created: w.watchEventCount, countKeys: podCountKeysOf(pod)}
		w.pods, w.byUID[pod.UID] = append(w.pods, s), s
		for _, share := range s.countKeys {
			w.live[share] += share.slotsCountedFor(pod)
			if w.live[share] > w.peak[share] {
				w.peak[share], w.atPeak[share] = w.live[share], w.describeLivePods(share, pod)
			}
		}
	}
	s.Pod = pod
	over := gone || initContainerFailed(pod) || pod.Status.Phase == corev1.PodFailed || pod.Status.Phase == corev1.PodSucceeded ||
		(pod.DeletionTimestamp != nil && *pod.DeletionGracePeriodSeconds == 0)
	for _, status := range pod.Status.ContainerStatuses {
		if end := status.State.Terminated; end != nil && status.Name == pod.Annotations[v1alpha1.AnnotationMainContainer] {
			over = true
			if end.ExitCode == 0 && !s.exitedZero {
				s.exitedZero, s.EndedAt = true, standin.ContainerEndTime(end)
				if s.RacedDeletion = pod.DeletionTimestamp != nil; !s.RacedDeletion || endedBeforeNodeSawDeletion(pod, end) {
					s.Succeeded = w.watchEventCount
				}
			}
		}
	}
	if over && !s.over {
		s.over = true
		for _, share := range s.countKeys {
			w.live[share] -= share.slotsCountedFor(pod)
		}
	}
}

func (w *PodRecorder) describeLivePods(scope podCountKey, newest *corev1.Pod) string {
	const mostDescribed = 8
	all := fmt.Sprintf("%s came at %s", newest.Name, time.Now().Format(time.StampMilli))
	for i := 0; i < len(w.pods) && w.live[scope] <= mostDescribed; i++ {
		if s := w.pods[i]; s.Pod != nil && !s.over && slices.Contains(s.countKeys, scope) {
			all += fmt.Sprintf("\nbeside %s, from %s, deleted %v: %v", s.Pod.Name, s.SeenAt.Format(time.StampMilli), s.Pod.DeletionTimestamp, &s.Pod.Status)
		}
	}
	return all
}

// initContainerFailed reports whether an init container has failed, so that the pod's main container can never start. The kubelet
// reports that failure before it sets the pod's phase to Failed.
func initContainerFailed(pod *corev1.Pod) bool {
	for i, status := range pod.Status.InitContainerStatuses {
		if end := status.State.Terminated; end != nil && end.ExitCode != 0 && i < len(pod.Spec.InitContainers) && pod.Spec.InitContainers[i].RestartPolicy == nil {
			return true
		}
	}
	return false
}

// endedBeforeNodeSawDeletion reports whether a deleted pod's container had ended before its node knew of the deletion.
func endedBeforeNodeSawDeletion(pod *corev1.Pod, end *corev1.ContainerStateTerminated) bool {
	grace := time.Duration(*pod.DeletionGracePeriodSeconds) * time.Second
	return pod.Status.ObservedGeneration < pod.Generation || (grace > 0 && end.FinishedAt.Time.Before(pod.DeletionTimestamp.Add(-grace)))
}

// Pods returns every task pod that has existed, in the order of creation, once the watch has caught up.
func (w *PodRecorder) Pods() []RecordedPod {
	w.n.Helper()
	// The watch delivers events in order. So once it has shown this marker pod, it has shown every earlier pod, even those
	// that are gone.
	marker := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: w.n.Namespace, GenerateName: "marker-"},
		Spec: corev1.PodSpec{SchedulerName: "none", Containers: []corev1.Container{{Name: "none", Image: "none", SecurityContext: &corev1.SecurityContext{
			RunAsNonRoot: new(true), AllowPrivilegeEscalation: new(false), Capabilities: &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
			SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
		}}}},
	}
	w.n.Must(w.n.Client.Create(w.n.Context(), marker))
	w.n.Must(w.n.Client.Delete(w.n.Context(), marker))
	var pods []RecordedPod
	w.n.Eventually("the pod recorder to catch up", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		pods = nil
		for _, s := range w.pods {
			if s.Pod.Labels[v1alpha1.LabelTask] != "" {
				pods = append(pods, *s)
			}
		}
		return w.byUID[marker.UID] != nil
	})
	return pods
}

// PodsWithFinalizers returns the pods that, as last seen, have a finalizer and are not being deleted.
func (w *PodRecorder) PodsWithFinalizers() []*corev1.Pod {
	w.mu.Lock()
	defer w.mu.Unlock()
	var pods []*corev1.Pod
	for _, s := range w.pods {
		if len(s.Pod.Finalizers) > 0 && s.Pod.DeletionTimestamp == nil {
			pods = append(pods, s.Pod)
		}
	}
	return pods
}

// ExpectPodCounts fails the test unless each task has had exactly the number of pods that want gives for it.
func (w *PodRecorder) ExpectPodCounts(want map[string]int) {
	w.n.Helper()
	got := map[string]int{}
	for _, s := range w.Pods() {
		got[s.Pod.Labels[v1alpha1.LabelTask]]++
	}
	if !maps.Equal(got, want) {
		w.n.Errorf("pods by task: got %v, want %v", got, want)
	}
}

// PeakSlotsInUse returns the most slots that tasks have held on a pool at once.
func (w *PodRecorder) PeakSlotsInUse(pool v1alpha1.Pool) int {
	w.Pods()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.peak[podCountKey{pool: pool}]
}

// DescribePodsAtPeak describes the pods that were on a pool when the most slots were in use, for the message of a failing test.
func (w *PodRecorder) DescribePodsAtPeak(pool v1alpha1.Pool) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.atPeak[podCountKey{pool: pool}]
}

// PeakPodsOfTask returns the most pods that tasks of one name, in any Workflow, have had at once.
func (w *PodRecorder) PeakPodsOfTask(task string) int {
	w.Pods()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.peak[podCountKey{task: task}]
}
