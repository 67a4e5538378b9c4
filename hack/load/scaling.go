package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	taskEndsToMeasure = 40
	// betweenTaskEnds is longer than the controller ever delays a status write, so that each task's end gets its own write.
	betweenTaskEnds = 6 * time.Second
)

// taskEndBenchmark is a Workflow for which the benchmark measures the controller's work when one task ends. It has its own namespace
// and its own controller, so that it is measured apart from the others.
type taskEndBenchmark struct {
	bench
	wf *v1alpha1.Workflow
	// pods is how many of the Workflow's pods run at once.
	pods int
	// cpu and bytes are the controller's CPU seconds and the status bytes that it writes when one task ends. idleCPU is the CPU
	// time of an equally long period in which no task ends, which is spent on such work as Go's periodic garbage collection.
	cpu, bytes, idleCPU float64
}

// measureControllerWorkPerTaskEnd measures the controller's CPU time and status writes when a single task ends. It compares a Workflow with another
// that has ten times as many tasks.
func measureControllerWorkPerTaskEnd(b *bench) error {
	shapes := []struct {
		name  string
		tasks int
		make  func(tasks int) (_ []v1alpha1.Task, pods int)
	}{
		{"a chain", 300, func(n int) ([]v1alpha1.Task, int) { return layeredTasks(n, 1, 1), 1 }},
		{"a fan-out that all runs at once", 300, func(n int) ([]v1alpha1.Task, int) { return fanOutTasks(n), n }},
		{"a fan-out of which 10 run at once", 10_000, func(n int) ([]v1alpha1.Task, int) {
			tasks := fanOutTasks(n)
			tasks[0].Parallelism = &v1alpha1.Value{Raw: []byte("10")}
			return tasks, 10
		}},
	}
	var subjects []*taskEndBenchmark
	err := b.addSimulatedNodes()
	for _, shape := range shapes {
		for _, size := range []int{shape.tasks, 10 * shape.tasks} {
			tasks, pods := shape.make(size)
			s := &taskEndBenchmark{bench: *b, wf: newWorkflow("w", tasks), pods: pods}
			if subjects = append(subjects, s); err == nil {
				err = s.startWorkflow(fmt.Sprint("scaling-", len(subjects)))
			}
		}
	}
	var group errgroup.Group
	for i := 0; err == nil && i < len(subjects); i++ {
		time.Sleep(betweenTaskEnds / time.Duration(len(subjects)))
		group.Go(subjects[i].measureTaskEnds)
	}
	if err = cmp.Or(err, group.Wait()); err != nil {
		return err
	}
	for i, shape := range shapes {
		small, large := subjects[2*i], subjects[2*i+1]
		compare := func(what string, small, large float64) {
			fmt.Printf("  %s: %.1f and %.1f, so %.1f times for all tasks\n", what, small, large, 10*large/small)
		}
		fmt.Printf("one task's end in %s, of %d and %d tasks\n", shape.name, shape.tasks, 10*shape.tasks)
		compare("bytes", small.bytes, large.bytes)
		compare("ms of CPU", 1e3*small.cpu, 1e3*large.cpu)
		compare("ms of CPU beyond idling", 1e3*(small.cpu-small.idleCPU), 1e3*(large.cpu-large.idleCPU))
	}
	return nil
}

// startWorkflow creates the Workflow and its controller, and returns once as many pods are running as the Workflow can run at once.
func (s *taskEndBenchmark) startWorkflow(namespace string) error {
	s.wf.Namespace, s.flags = namespace, []string{"--namespaces=" + namespace}
	s.wf.Spec.Templates[0].Pod.Raw = []byte(strings.Replace(string(s.wf.Spec.Templates[0].Pod.Raw), instantImage, manualImage, 1))
	err := cmp.Or(s.Client.Create(s.ctx, &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: namespace}}), s.restartController(), s.Client.Create(s.ctx, s.wf))
	pods := &corev1.PodList{}
	if err == nil {
		err = s.await(func() bool {
			return s.Client.List(s.ctx, pods, s.podsInPhaseOptions(corev1.PodPending)...) == nil && len(pods.Items) == s.pods
		})
	}
	return cmp.Or(err, inParallel(len(pods.Items), func(i int) error { return s.setPodStatus(&pods.Items[i], corev1.PodRunning, `{"running":{}}`) }))
}

func (s *taskEndBenchmark) podsInPhaseOptions(phase corev1.PodPhase) []client.ListOption {
	return []client.ListOption{client.InNamespace(s.wf.Namespace), client.MatchingFields{"status.phase": string(phase)}}
}

func (s *taskEndBenchmark) setPodStatus(pod *corev1.Pod, phase corev1.PodPhase, containerStateJSON string) error {
	patch := fmt.Appendf(nil, `{"status":{"phase":%q,"containerStatuses":[{"name":"main","state":%s}]}}`, phase, containerStateJSON)
	return s.Client.Status().Patch(s.ctx, pod, client.RawPatch(types.MergePatchType, patch))
}

func (s *taskEndBenchmark) measureTaskEnds() error {
	time.Sleep(3 * betweenTaskEnds)
	cpu, bytes := s.readControllerMetric("process_cpu_seconds_total"), s.readControllerMetric("duopool_status_written_bytes_total")
	for range taskEndsToMeasure {
		next, running, started := time.After(betweenTaskEnds), &corev1.PodList{}, &corev1.PodList{}
		if err := s.Client.List(s.ctx, running, append(s.podsInPhaseOptions(corev1.PodRunning), client.Limit(1))...); err != nil || len(running.Items) == 0 {
			return cmp.Or(err, fmt.Errorf("no pod runs in %s", s.wf.Namespace))
		}
		err := s.setPodStatus(&running.Items[0], corev1.PodSucceeded, `{"terminated":{"exitCode":0}}`)
		time.Sleep(betweenTaskEnds / 3)
		if err = cmp.Or(err, s.Client.List(s.ctx, started, s.podsInPhaseOptions(corev1.PodPending)...)); err == nil && len(started.Items) > 0 {
			err = s.setPodStatus(&started.Items[0], corev1.PodRunning, `{"running":{}}`)
		}
		if <-next; err != nil {
			return err
		}
	}
	s.cpu, s.bytes = (s.readControllerMetric("process_cpu_seconds_total")-cpu)/taskEndsToMeasure, (s.readControllerMetric("duopool_status_written_bytes_total")-bytes)/taskEndsToMeasure
	cpu = s.readControllerMetric("process_cpu_seconds_total")
	time.Sleep(taskEndsToMeasure * betweenTaskEnds)
	s.idleCPU = (s.readControllerMetric("process_cpu_seconds_total") - cpu) / taskEndsToMeasure
	return s.await(func() bool {
		return s.Client.Get(s.ctx, client.ObjectKeyFromObject(s.wf), s.wf) == nil && strings.HasPrefix(s.wf.Status.Progress, fmt.Sprint(taskEndsToMeasure, "/"))
	})
}
