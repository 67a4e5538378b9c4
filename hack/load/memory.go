package main

import (
	"flag"
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

var finishedWorkflows = flag.Int("finished", 1000, "the Workflows of the section finished")

// measureControllerMemory measures the controller's resident memory, first beside 10,000 unrelated pods, and then while it runs 10,000 task
// pods.
func measureControllerMemory(b *bench) error {
	const pods = 10000
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	idle := b.controllerMemoryMB()
	if err := b.createPlainPods(pods, "none"); err != nil {
		return err
	}
	fmt.Printf("memory: %.0f MB idle, %.0f MB beside 10,000 other pods\n", idle, b.controllerMemoryMB())

	workflows := make([]*v1alpha1.Workflow, 10)
	for i := range workflows {
		workflows[i] = newWorkflow(fmt.Sprintf("w%d", i), layeredTasks(4, pods/len(workflows)/4, 3))
	}
	ended := make(chan error)
	go func() {
		_, err := b.timeWorkflowsUntilSucceeded(workflows...)
		ended <- err
	}()
	for peak := 0.0; ; peak = max(peak, b.controllerMemoryMB()) {
		select {
		case <-time.After(250 * time.Millisecond):
		case err := <-ended:
			fmt.Printf("memory: at most %.0f MB while running 10,000 pods of its own\n", peak)
			return err
		}
	}
}

// measureMemoryAfterRuns measures the controller's memory when many finished Workflows and their pods are left in the cluster. It runs the
// Workflows a thousand at a time.
func measureMemoryAfterRuns(b *bench) error {
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	for batch := range slices.Chunk(smallWorkflows(*finishedWorkflows), 1000) {
		if _, err := b.timeWorkflowsUntilSucceeded(batch...); err != nil {
			return err
		}
	}
	afterRunning := b.controllerMemoryMB()
	if err := b.restartController(); err != nil {
		return err
	}
	time.Sleep(30 * time.Second)
	fmt.Printf("memory beside %d finished Workflows of %d tasks, and their pods: %.0f MB having run them, and %.0f MB half a minute after a restart\n",
		*finishedWorkflows, *smallTasks, afterRunning, b.controllerMemoryMB())
	return nil
}
