package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/internal/spec/pools"
)

// configureSharedPoolB writes a pools file in which pool B is shared and has the given slots. The next controller that starts reads the file.
func (b *bench) configureSharedPoolB(slots string) error {
	b.flags = []string{"--pools=" + b.FilePath("pools.yaml")}
	return os.WriteFile(b.FilePath("pools.yaml"), []byte("b: {tolerations: [{operator: Exists}], resources: {limits: {nvidia.com/gpu: 1}}, slots: "+slots+"}"), 0o600)
}

// measureSlotHandover times how long one slot takes to pass from one Workflow to the next, while at least 200 Workflows wait for it.
func measureSlotHandover(b *bench) error {
	const waiting, timed = 200, 100
	var mu sync.Mutex
	var created, ended []time.Time
	seen := map[string]corev1.PodPhase{}
	if err := cmp.Or(b.configureSharedPoolB("1"), b.addNodesAndStartController()); err != nil {
		return err
	}
	onB := []v1alpha1.Task{{Name: "t", Duration: v1alpha1.PoolDurations{B: "1m"}}}
	holder := newWorkflow("holder", onB)
	holder.Spec.Templates[0].Pod.Raw = []byte(`{"spec":{"containers":[{"name":"main","image":"none","command":["sleep","3600"]}]}}`)
	const series = `{pool="B",workflow_namespace="default"}`
	err := cmp.Or(
		b.Client.Create(b.ctx, holder),
		b.await(func() bool { return b.readControllerMetric("duopool_pool_slots_held"+series) == 1 }),
		inParallel(waiting+timed, func(i int) error { return b.Client.Create(b.ctx, newWorkflow(fmt.Sprint("w", i), onB)) }),
		b.await(func() bool { return b.readControllerMetric(`duopool_workflows{phase="Running"}`) > waiting+timed }),
		b.watchPods(v1alpha1.LabelWorkflow+"!=holder", func(pod *corev1.Pod) {
			mu.Lock()
			defer mu.Unlock()
			if seen[pod.Name] == "" {
				created = append(created, time.Now())
			}
			if pod.Status.Phase == corev1.PodSucceeded && seen[pod.Name] != corev1.PodSucceeded {
				ended = append(ended, time.Now())
			}
			seen[pod.Name] = pod.Status.Phase
		}),
		b.Client.Delete(b.ctx, holder),
		b.await(func() bool { return b.readControllerMetric(`duopool_workflows{phase="Succeeded"}`) > timed }),
	)
	if err != nil {
		return err
	}
	mu.Lock()
	defer mu.Unlock()
	var lags benchmark.Measurements
	for i := range timed {
		lags = append(lags, float64(created[i+1].Sub(ended[i])))
	}
	fmt.Println("from one Workflow's pod ending to the next one's creation, with 200 to 300 waiting:", lags.FormatMedianAndP95())
	return nil
}

// measureMemoryWithAutoSlots measures the memory of a controller with `slots: auto`, beside unrelated pods that each have a GPU and 4 KB of
// environment variables.
func measureMemoryWithAutoSlots(b *bench) error {
	const others = 10000
	err := cmp.Or(b.configureSharedPoolB("auto"), b.kubelet.AddNodes(b.ctx, standin.Node{Name: "gpu", Pool: v1alpha1.PoolB, GPUs: 8}))
	for _, args := range []string{"clusterrole nodes --verb=list,watch --resource=nodes", "clusterrolebinding nodes --clusterrole=nodes --user=" + localcluster.Controller} {
		_, failure := b.Kubectl(b.ctx, "", strings.Fields("create "+args)...)
		err = cmp.Or(err, failure)
	}
	resident := func() float64 {
		err = cmp.Or(err, b.restartController(), b.await(func() bool { return b.readControllerMetric(`duopool_pool_slots{pool="B"}`) >= 0 }))
		return b.controllerMemoryMB()
	}
	if err != nil {
		return err
	}
	idle := resident()
	// No kubelet runs this node's pods, so they stay as they are.
	err = cmp.Or(err, b.Client.Create(b.ctx, &corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: "elsewhere"}}), inParallel(others, func(i int) error {
		return b.Client.Create(b.ctx, &corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("other-", i)},
			Spec: corev1.PodSpec{NodeName: "elsewhere", Tolerations: []corev1.Toleration{{Operator: corev1.TolerationOpExists}}, Containers: []corev1.Container{{
				Name: "main", Image: "none", Env: []corev1.EnvVar{{Name: "FILLER", Value: strings.Repeat("x", 4000)}},
				Resources: corev1.ResourceRequirements{Limits: corev1.ResourceList{pools.GPU: resource.MustParse("1")}},
			}}},
		})
	}))
	watched := b.controllerMemoryMB()
	if started := resident(); err == nil {
		fmt.Printf("memory with auto: %.0f MB idle; beside 10,000 other pods, %.0f MB having watched them come, and %.0f MB on starting\n", idle, watched, started)
	}
	return err
}
