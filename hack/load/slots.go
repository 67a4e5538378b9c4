package main

import (
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
)

// compareWithAndWithoutSlots times 40 parallel tasks that really sleep, in a cluster whose pool B has two GPUs. It runs them once with
// spec.pools.b.slots and once without.
func compareWithAndWithoutSlots(b *bench) error {
	err := b.kubelet.AddNodes(b.ctx, standin.Node{Name: "cpu", Pool: v1alpha1.PoolA}, standin.Node{Name: "gpu", Pool: v1alpha1.PoolB, GPUs: 2})
	if err == nil {
		err = b.restartController()
	}
	if err != nil {
		return err
	}
	for name, bound := range map[string]*int32{"without": nil, "with": new(int32(2))} {
		wf := newWorkflow(name, layeredTasks(1, 40, 0))
		wf.Spec.Pools.B.Slots = bound
		wf.Spec.Templates[0].Pod.Raw = []byte(`{"spec":{"containers":[{"name":"main","image":"none",
			"command":["sh","-c","if [ $DUOPOOL_POOL = A ]; then sleep 6; else sleep 1; fi"]}]}}`)
		for i := range wf.Spec.Tasks {
			wf.Spec.Tasks[i].Duration = v1alpha1.PoolDurations{A: "6s", B: "1s"}
		}
		took, err := b.timeWorkflowsUntilSucceeded(wf)
		if err != nil {
			return err
		}
		fmt.Printf("a fan-out of 40 on two GPUs, %s slots: %s\n", name, took.Round(100*time.Millisecond))
	}
	return nil
}
