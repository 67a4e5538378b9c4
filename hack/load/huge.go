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
	"github.com/duopool/duopool/hack/internal/benchmark"
)

var hugeTasks = flag.Int("tasks", 10_000, "the items of the fan-out in the section huge")

// hugeFanOutRun tracks the pods and the resource use of a Workflow with one very large fan-out.
type hugeFanOutRun struct {
	*bench
	wf *v1alpha1.Workflow

	mu sync.Mutex
	// podOf has the UID of each task's latest pod. duplicatePods counts the times that a task was seen with a different pod.
	podOf           map[string]types.UID
	duplicatePods   int
	pods, mostPods  int
	largestPodBytes int
	// podsWithFinalizer has the UIDs of the pods that still have a finalizer.
	podsWithFinalizer sets.Set[types.UID]

	peakMB       float64
	largestBytes int
	sampledAt    time.Time
}

// measureHugeFanOut runs a very large fan-out, and times a small Workflow beside it. It kills the controller twice during the run, and
// finally times the deletion of the large Workflow.
func measureHugeFanOut(b *bench) error {
	const plainPods = 3000
	h := &hugeFanOutRun{bench: b, wf: newWorkflow("huge", fanOutTasks(*hugeTasks)), podOf: map[string]types.UID{}, podsWithFinalizer: sets.New[types.UID]()}
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	plain, err := b.timePlainPods(plainPods, true)
	if err != nil {
		return err
	}
	lagsAlone, stepsAlone, err := b.timeTaskChain("alone", 0)
	began := time.Now()
	if err := cmp.Or(err, b.watchPodEvents(v1alpha1.LabelWorkflow+"=huge", h.recordPodEvent), b.Client.Create(b.ctx, h.wf), h.awaitFractionStarted(0)); err != nil {
		return err
	}
	fmt.Printf("a fan-out of %d: its first pod after %.1f s\n", *hugeTasks, time.Since(began).Seconds())
	lags, steps, err := h.timeChainsBesideRun()
	if err != nil {
		return err
	}
	fmt.Printf("a small Workflow alone: start lag %s; whole step %s\nbeside it: start lag %s; whole step %s\n", lagsAlone.FormatMedianAndP95(), stepsAlone.FormatMedianAndP95(), lags.FormatMedianAndP95(), steps.FormatMedianAndP95())
	if err := cmp.Or(h.killControllerAt(0.6), h.killControllerAt(0.8), h.awaitEnd()); err != nil {
		return err
	}
	took := time.Since(began)
	h.mu.Lock()
	twice, mostPods := h.duplicatePods, h.mostPods
	h.mu.Unlock()
	rate, plainRate := float64(*hugeTasks)/took.Seconds(), plainPods/plain.Seconds()
	fmt.Printf("%s in %s: %.0f pods/s, %.2f of the %.0f of a plain client that also deletes them; %d tasks ran twice\n",
		h.wf.Status.Progress, took.Round(time.Second), rate, rate/plainRate, plainRate, twice)
	fmt.Printf("at most %.0f MB of memory, %d pods at once, and %d KiB in one object\n", max(h.peakMB, h.peakResidentMB()), mostPods, h.largestBytes>>10)
	return cmp.Or(h.await(h.allFinalizersRemoved), h.timeCLIAndWebUI(h.wf.Name), h.timeWorkflowDeletion())
}

// timeChainsBesideRun times a small Workflow at several points of the run, since one could fall into a lull.
func (h *hugeFanOutRun) timeChainsBesideRun() (allLags, allSteps benchmark.Measurements, _ error) {
	for n := range 8 {
		if err := h.awaitFractionStarted(0.05 * float64(n+1)); err != nil {
			return nil, nil, err
		}
		lags, steps, err := h.timeTaskChain(fmt.Sprint("beside-", n), 0)
		if err != nil {
			return nil, nil, err
		}
		allLags, allSteps = append(allLags, lags...), append(allSteps, steps...)
	}
	return allLags, allSteps, nil
}

func (h *hugeFanOutRun) recordPodEvent(pod *corev1.Pod, event watch.EventType) {
	h.mu.Lock()
	defer h.mu.Unlock()
	task := pod.Labels[v1alpha1.LabelTask]
	if first, seen := h.podOf[task]; seen && first != pod.UID {
		h.duplicatePods++
	}
	h.podOf[task], h.pods = pod.UID, h.pods+map[watch.EventType]int{watch.Added: 1, watch.Deleted: -1}[event]
	h.mostPods, h.largestPodBytes = max(h.mostPods, h.pods), max(h.largestPodBytes, pod.Size())
	if h.podsWithFinalizer.Delete(pod.UID); event != watch.Deleted && len(pod.Finalizers) > 0 {
		h.podsWithFinalizer.Insert(pod.UID)
	}
}

// allFinalizersRemoved reports whether the controller has removed its finalizer from every pod. Until then, the machine is too busy for
// timing the CLI and the web UI.
func (h *hugeFanOutRun) allFinalizersRemoved() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.podsWithFinalizer) == 0
}

func (h *hugeFanOutRun) startedTaskCount() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.podOf)
}

// awaitFractionStarted waits until more than the given fraction of the tasks have had a pod.
func (h *hugeFanOutRun) awaitFractionStarted(fraction float64) error {
	return h.await(func() bool {
		h.recordMemoryAndWorkflowSize()
		return float64(h.startedTaskCount()) > fraction*float64(*hugeTasks)
	})
}

func (h *hugeFanOutRun) killControllerAt(fractionStarted float64) error {
	if err := h.awaitFractionStarted(fractionStarted); err != nil {
		return err
	}
	h.controller.Stop(0)
	killed := time.Now()
	if err := h.restartController(); err != nil {
		return err
	}
	before := h.startedTaskCount()
	err := h.await(func() bool { return h.startedTaskCount() > before })
	fmt.Printf("killed at %d tasks: the next pod after %.1f s\n", before, time.Since(killed).Seconds())
	return err
}

func (h *hugeFanOutRun) awaitEnd() error {
	if err := h.awaitFractionStarted(0.999); err != nil {
		return err
	}
	return h.await(func() bool {
		return h.Client.Get(h.ctx, client.ObjectKeyFromObject(h.wf), h.wf) == nil && h.wf.Status.Phase.Finished()
	})
}

// recordMemoryAndWorkflowSize records the controller's memory and the Workflow object's size. It does so at most every five seconds, because its API
// requests compete with the controller's.
func (h *hugeFanOutRun) recordMemoryAndWorkflowSize() {
	if time.Since(h.sampledAt) < 5*time.Second {
		return
	}
	h.sampledAt, h.peakMB = time.Now(), max(h.peakMB, h.peakResidentMB())
	if h.Client.Get(h.ctx, client.ObjectKeyFromObject(h.wf), h.wf) == nil {
		h.trackLargestObject(h.wf)
	}
}

// peakResidentMB returns the controller's peak memory so far on Linux, and its current memory elsewhere.
func (h *hugeFanOutRun) peakResidentMB() float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", h.controller.PID())) // The text is empty on systems other than Linux.
	var kiB float64
	if _, peak, found := strings.Cut(string(status), "VmHWM:"); found {
		_, _ = fmt.Sscan(peak, &kiB) // Linux always writes a number here.
	}
	return max(kiB*1024/1e6, h.controllerMemoryMB())
}

func (h *hugeFanOutRun) trackLargestObject(object client.Object) {
	raw, _ := json.Marshal(object) // Encoding cannot fail, since the object was decoded from JSON.
	h.largestBytes = max(h.largestBytes, len(raw))
}

// countWorkflowObjects returns how many objects of a kind belong to the Workflow, or -1 if they cannot be listed.
func (h *hugeFanOutRun) countWorkflowObjects(apiVersion, kind string) int {
	list := &metav1.PartialObjectMetadataList{TypeMeta: metav1.TypeMeta{APIVersion: apiVersion, Kind: kind}}
	if h.Client.List(h.ctx, list, client.InNamespace(namespace), client.MatchingLabels{v1alpha1.LabelWorkflow: h.wf.Name}) != nil {
		return -1
	}
	return len(list.Items)
}

func (h *hugeFanOutRun) timeWorkflowDeletion() error {
	slices := &v1alpha1.WorkflowSliceList{}
	err := h.Client.List(h.ctx, slices, client.InNamespace(namespace))
	h.largestBytes = 0
	for i := range slices.Items {
		h.trackLargestObject(&slices.Items[i])
	}
	pods, began := h.countWorkflowObjects("v1", "PodList"), time.Now()
	if err = cmp.Or(err, h.Client.Delete(h.ctx, h.wf)); err == nil {
		err = h.await(func() bool {
			return h.countWorkflowObjects("v1", "PodList") == 0 && h.countWorkflowObjects(v1alpha1.GroupVersion.String(), "WorkflowSliceList") == 0
		})
	}
	fmt.Printf("deleted with its %d pods and %d slices of up to %d KiB in %.0f s\n", pods, len(slices.Items), h.largestBytes>>10, time.Since(began).Seconds())
	return err
}
