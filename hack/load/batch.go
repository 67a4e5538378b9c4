package main

import (
	"cmp"
	"flag"
	"fmt"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

var (
	batchedItems  = flag.Int("items", 100_000, "the items of the large fan-out in the section batch")
	mostItems     = flag.Int("most-items", expand.MaxBatchedItems, "the items of the fan-out in the section million")
	millionMemory = flag.String("memory", "2.5Gi", "the controller's memory limit in the section million")
)

// executedImage is any image that the simulated nodes do not know, so that they run the pod's command on this machine.
const executedImage = "busybox"

// fanOutCase is a fan-out whose items each run `true`, or each take one turn of a shell's loop. batch is 0 for a pod for each item.
type fanOutCase struct {
	items, batch int
	mode         v1alpha1.BatchMode
	// killHalfway has the controller killed once half of the pods exist.
	killHalfway bool
}

func (c fanOutCase) workflow() *v1alpha1.Workflow {
	wf := newWorkflow(fmt.Sprintf("items-%d-batch-%d", c.items, c.batch), fanOutTasks(c.items))
	task := &wf.Spec.Tasks[0]
	task.Image, task.Command, task.Duration.A, task.BatchMode = executedImage, []string{"true"}, "10ms", c.mode
	if c.batch > 0 {
		task.Batch = &v1alpha1.Value{Raw: []byte(strconv.Itoa(c.batch))}
	}
	if c.mode == v1alpha1.OneProcess {
		task.Command = []string{"sh", "-c", "while read -r item; do echo 0 >&3; done"}
	}
	return wf
}

func compareBatchedAndUnbatched(b *bench) error {
	return b.measureFanOuts(fanOutCase{items: 200}, fanOutCase{items: 200, batch: 50}, fanOutCase{items: *batchedItems, batch: 1000})
}

func measureLargestBatchedFanOut(b *bench) error {
	b.flags = []string{"--memory-limit=" + *millionMemory}
	return b.measureFanOuts(fanOutCase{items: *mostItems, batch: 1000, mode: v1alpha1.OneProcess, killHalfway: true})
}

func (b *bench) measureFanOuts(cases ...fanOutCase) error {
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	for _, c := range cases {
		if err := b.measureFanOut(c); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) measureFanOut(c fanOutCase) error {
	const cpu = "process_cpu_seconds_total"
	wf := c.workflow()
	h := &hugeFanOutRun{bench: b, wf: wf, podOf: map[string]types.UID{}, podsWithFinalizer: sets.New[types.UID]()}
	began, cpuBefore := time.Now(), b.readControllerMetric(cpu)
	if err := cmp.Or(b.watchPodEvents(v1alpha1.LabelWorkflow+"="+wf.Name, h.recordPodEvent), b.Client.Create(b.ctx, wf)); err != nil {
		return err
	}
	if c.killHalfway {
		if err := b.await(func() bool { return h.startedTaskCount() >= c.items/c.batch/2 }); err != nil {
			return err
		}
		h.peakMB, cpuBefore = h.peakResidentMB(), cpuBefore-b.readControllerMetric(cpu)
		if err := b.restartController(); err != nil {
			return err
		}
	}
	if err := b.await(func() bool {
		err := b.Client.Get(b.ctx, client.ObjectKeyFromObject(wf), wf)
		h.trackLargestObject(wf)
		// Reading a large Workflow takes CPU time from the controller.
		time.Sleep(time.Duration(len(wf.Status.Slices)) * time.Millisecond / 2)
		return err == nil && (wf.Status.Phase.Finished() || wf.Status.Phase == v1alpha1.WorkflowInvalid)
	}); err != nil {
		return err
	}
	if wf.Status.Phase != v1alpha1.WorkflowSucceeded {
		return fmt.Errorf("%s is %s: %v", wf.Name, wf.Status.Phase, wf.Status.Conditions)
	}
	took := time.Since(began)
	if err := b.await(h.allFinalizersRemoved); err != nil {
		return err
	}
	h.mu.Lock()
	pods := len(h.podOf) + h.duplicatePods
	h.mu.Unlock()
	fmt.Printf("%s: %s in %.1f s and %d pods; the controller took %.1f s of CPU and at most %.0f MB; the largest Workflow or pod had %d KiB\n",
		wf.Name, wf.Status.Progress, took.Seconds(), pods, b.readControllerMetric(cpu)-cpuBefore, max(h.peakMB, h.peakResidentMB()), max(h.largestBytes, h.largestPodBytes)>>10)
	return h.timeWorkflowDeletion()
}
