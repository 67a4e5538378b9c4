package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/watch"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
)

var hugeTasks = flag.Int("tasks", 10_000, "the items of the fan-out in the section huge")

// hugeRun watches one large fan-out from outside.
type hugeRun struct {
	*bench
	wf *v1alpha1.Workflow

	mu sync.Mutex
	// podOf has each task's first pod. twice counts the tasks that got a second pod.
	podOf          map[string]types.UID
	twice          int
	pods, mostPods int
	// unreleased are the pods that still have a finalizer.
	unreleased sets.Set[types.UID]

	peakMB       float64
	largestBytes int
	sampledAt    time.Time
}

// huge runs a fan-out with a small Workflow beside it, kills the controller twice on the way, and deletes it.
func huge(b *bench) error {
	const plainPods = 3000
	h := &hugeRun{bench: b, wf: workflow("huge", fanOut(*hugeTasks)), podOf: map[string]types.UID{}, unreleased: sets.New[types.UID]()}
	if err := b.setUp(); err != nil {
		return err
	}
	plain, err := b.runPlain(plainPods, true)
	if err != nil {
		return err
	}
	lagsAlone, stepsAlone, err := b.timeChain("alone", 0)
	began := time.Now()
	if err := cmp.Or(err, b.watchPodEvents(v1alpha1.LabelWorkflow+"=huge", h.see), b.Client.Create(b.ctx, h.wf), h.awaitShare(0)); err != nil {
		return err
	}
	fmt.Printf("a fan-out of %d: its first pod after %.1f s\n", *hugeTasks, time.Since(began).Seconds())
	if err := h.awaitShare(0.25); err != nil {
		return err
	}
	lags, steps, err := b.timeChain("beside", 0)
	fmt.Printf("a small Workflow alone: start lag %s; whole step %s\nbeside it: start lag %s; whole step %s\n", lagsAlone.Latency(), stepsAlone.Latency(), lags.Latency(), steps.Latency())
	if err := cmp.Or(err, h.killAt(0.6), h.killAt(0.8), h.awaitEnd()); err != nil {
		return err
	}
	took := time.Since(began)
	h.mu.Lock()
	twice, mostPods := h.twice, h.mostPods
	h.mu.Unlock()
	rate, plainRate := float64(*hugeTasks)/took.Seconds(), plainPods/plain.Seconds()
	fmt.Printf("%s in %s: %.0f pods/s, %.2f of the %.0f of a plain client that also deletes them; %d tasks ran twice\n",
		h.wf.Status.Progress, took.Round(time.Second), rate, rate/plainRate, plainRate, twice)
	fmt.Printf("at most %.0f MB of memory, %d pods at once, and %d KiB in one object\n", max(h.peakMB, h.peakResidentMB()), mostPods, h.largestBytes>>10)
	return cmp.Or(h.await(h.cleanedUp), h.timeViews(h.wf.Name), h.delete())
}

func (h *hugeRun) see(pod *corev1.Pod, event watch.EventType) {
	h.mu.Lock()
	defer h.mu.Unlock()
	task := pod.Labels[v1alpha1.LabelTask]
	if first, seen := h.podOf[task]; seen && first != pod.UID {
		h.twice++
	}
	h.podOf[task], h.pods = pod.UID, h.pods+map[watch.EventType]int{watch.Added: 1, watch.Deleted: -1}[event]
	h.mostPods = max(h.mostPods, h.pods)
	if h.unreleased.Delete(pod.UID); event != watch.Deleted && len(pod.Finalizers) > 0 {
		h.unreleased.Insert(pod.UID)
	}
}

// cleanedUp reports whether all pods have been released. Until then the machine is too busy to time the views.
func (h *hugeRun) cleanedUp() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.unreleased) == 0
}

func (h *hugeRun) begun() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.podOf)
}

// awaitShare waits until more than a share of the tasks have had a pod.
func (h *hugeRun) awaitShare(share float64) error {
	return h.await(func() bool {
		h.sample()
		return float64(h.begun()) > share*float64(*hugeTasks)
	})
}

func (h *hugeRun) killAt(share float64) error {
	if err := h.awaitShare(share); err != nil {
		return err
	}
	h.controller.Stop(0)
	killed := time.Now()
	if err := h.restartController(); err != nil {
		return err
	}
	before := h.begun()
	err := h.await(func() bool { return h.begun() > before })
	fmt.Printf("killed at %d tasks: the next pod after %.1f s\n", before, time.Since(killed).Seconds())
	return err
}

func (h *hugeRun) awaitEnd() error {
	if err := h.awaitShare(0.999); err != nil {
		return err
	}
	return h.await(func() bool {
		return h.Client.Get(h.ctx, client.ObjectKeyFromObject(h.wf), h.wf) == nil && h.wf.Status.Phase.Finished()
	})
}

// sample records memory and object size at most every five seconds, since its requests compete with the run's.
func (h *hugeRun) sample() {
	if time.Since(h.sampledAt) < 5*time.Second {
		return
	}
	h.sampledAt, h.peakMB = time.Now(), max(h.peakMB, h.peakResidentMB())
	if h.Client.Get(h.ctx, client.ObjectKeyFromObject(h.wf), h.wf) == nil {
		h.noteSize(h.wf)
	}
}

// peakResidentMB returns the controller's peak memory so far on Linux, and its current memory elsewhere.
func (h *hugeRun) peakResidentMB() float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", h.controller.PID())) // It is empty elsewhere.
	var kiB float64
	if _, peak, found := strings.Cut(string(status), "VmHWM:"); found {
		_, _ = fmt.Sscan(peak, &kiB) // Linux wrote a number.
	}
	return max(kiB*1024/1e6, h.residentMB())
}

func (h *hugeRun) noteSize(object client.Object) {
	raw, _ := json.Marshal(object) // It was decoded from JSON.
	h.largestBytes = max(h.largestBytes, len(raw))
}

// count returns how many objects of a kind the Workflow has, or -1.
func (h *hugeRun) count(apiVersion, kind string) int {
	list := &metav1.PartialObjectMetadataList{TypeMeta: metav1.TypeMeta{APIVersion: apiVersion, Kind: kind}}
	if h.Client.List(h.ctx, list, client.InNamespace(namespace), client.MatchingLabels{v1alpha1.LabelWorkflow: h.wf.Name}) != nil {
		return -1
	}
	return len(list.Items)
}

func (h *hugeRun) delete() error {
	slices := &v1alpha1.WorkflowSliceList{}
	err := h.Client.List(h.ctx, slices, client.InNamespace(namespace))
	h.largestBytes = 0
	for i := range slices.Items {
		h.noteSize(&slices.Items[i])
	}
	pods, began := h.count("v1", "PodList"), time.Now()
	if err = cmp.Or(err, h.Client.Delete(h.ctx, h.wf)); err == nil {
		err = h.await(func() bool {
			return h.count("v1", "PodList") == 0 && h.count(v1alpha1.GroupVersion.String(), "WorkflowSliceList") == 0
		})
	}
	fmt.Printf("deleted with its %d pods and %d slices of up to %d KiB in %.0f s\n", pods, len(slices.Items), h.largestBytes>>10, time.Since(began).Seconds())
	return err
}
