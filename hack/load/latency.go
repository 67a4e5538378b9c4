package main

import (
	"fmt"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
)

func measureStartLatency(b *bench) error {
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	for _, delay := range []time.Duration{0, 200 * time.Millisecond} {
		lags, _, err := b.timeTaskChain("delay-"+delay.String(), delay)
		if err != nil {
			return err
		}
		fmt.Printf("start lag after a delay of %s: %s\n", delay, lags.FormatMedianAndP95())
	}
	return nil
}

// timeTaskChain runs a chain of tasks on alternating pools, and times it by watching the pods. A task is ready once its parent has
// ended and the delay has passed. startLags has the time from then until each task's pod is created, and stepTimes has the time
// from then until the task ends.
func (b *bench) timeTaskChain(name string, delay time.Duration) (startLags, stepTimes benchmark.Measurements, err error) {
	var mu sync.Mutex
	created, ended := map[string]time.Time{}, map[string]time.Time{}
	err = b.watchPods(v1alpha1.LabelWorkflow+"="+name, func(pod *corev1.Pod) {
		mu.Lock()
		defer mu.Unlock()
		task := pod.Labels[v1alpha1.LabelTask]
		if created[task].IsZero() {
			created[task] = time.Now()
		}
		if pod.Status.Phase == corev1.PodSucceeded && ended[task].IsZero() {
			ended[task] = time.Now()
		}
	})
	wf := newWorkflow(name, layeredTasks(101, 1, 1))
	for i := range wf.Spec.Tasks {
		task := &wf.Spec.Tasks[i]
		task.OutputDelay = v1alpha1.Delay{AToB: v1alpha1.Duration(delay.String()), BToA: v1alpha1.Duration(delay.String())}
		if i%2 == 1 {
			task.Duration = v1alpha1.PoolDurations{B: "1s"}
		}
	}
	if err == nil {
		_, err = b.timeWorkflowsUntilSucceeded(wf)
	}
	mu.Lock()
	defer mu.Unlock()
	for _, task := range wf.Spec.Tasks[1:] {
		ready := ended[task.DependsOn[0]].Add(delay)
		startLags, stepTimes = append(startLags, float64(created[task.Name].Sub(ready))), append(stepTimes, float64(ended[task.Name].Sub(ready)))
	}
	return startLags, stepTimes, err
}
