//go:build e2e

package e2e

import (
	"fmt"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// fourWorkflows runs two that gain much from a GPU and two that gain little, and returns how many of the
// latter's tasks ran on one.
func fourWorkflows(n *harness.Namespace, round string) (littleOnB int) {
	var names []string
	for i, seconds := range [][2]int{{40, 4}, {7, 5}, {40, 4}, {7, 5}} {
		names = append(names, fmt.Sprint(round, "-", i))
		n.ApplyWorkflow(names[i], shared(n, fmt.Sprintf(`
pools: {a: {startup: 2s}, b: {startup: 2s}}
tasks: [{name: t, forEach: [1, 2], duration: {a: %[1]ds, b: %[2]ds}, args: ['if [ $DUOPOOL_POOL = A ]; then sleep %[1]d; else sleep %[2]d; fi']}]`, seconds[0], seconds[1])))
		n.AwaitPhase(names[i], v1alpha1.WorkflowRunning)
	}
	var total, last time.Duration
	for i, name := range names {
		wf := n.AwaitPhase(name, v1alpha1.WorkflowSucceeded)
		took := wf.Status.FinishedAt.Sub(wf.CreationTimestamp.Time)
		total, last = total+took, max(last, took)
		for _, task := range wf.Status.Tasks {
			if onB := task.Pool == v1alpha1.PoolB; onB && i%2 == 1 {
				littleOnB++
			} else if !onB && i%2 == 0 {
				n.Errorf("%s of %s ran on pool A", task.Name, name)
			}
		}
	}
	n.Logf("%s: mean finish %s, last %s", round, (total / 4).Round(100*time.Millisecond), last.Round(100*time.Millisecond))
	return littleOnB
}

func testFourWorkflowsOnTwoGPUs(n *harness.Namespace) {
	mayListNodes := func() bool {
		_, err := n.TryKubectl("", "auth", "can-i", "list", "nodes", "--as=system:serviceaccount:"+system+":duopool-controller")
		return err == nil
	}
	if onB := fourWorkflows(n, "alone"); onB != 4 || mayListNodes() {
		n.Errorf("without shared slots, %d tasks that gain little ran on pool B, or the controller may list nodes", onB)
	}
	helm(n, "upgrade", "duopool", "charts/duopool", "--reuse-values", "--set=pools.b.slots=auto,controller.podAnnotations.release=shared", "--wait", "--force-conflicts")
	n.Eventually("the pool to be shared", func() bool { return strings.Contains(duopool(n, "pools"), "Pool B: 0 of 2 slots held") })
	if onB := fourWorkflows(n, "shared"); onB > 0 {
		n.Errorf("with shared slots, %d tasks that gain little ran on pool B", onB)
	}
}
