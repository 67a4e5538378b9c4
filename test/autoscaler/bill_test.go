//go:build autoscaler

// Package autoscaler runs Workflows under real Karpenter, whose KWOK provider makes Node objects in place of machines. It compares
// Duopool's forecast with the clock, and its bill with the lifetimes of Karpenter's NodeClaims.
package autoscaler

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/internal/view/report"
	"github.com/duopool/duopool/test/harness"
)

// released is the last release that knew nothing of nodes. It runs the same Workflows, for comparison.
const released = "cbbd933"

const common = `
pools: {a: {pricePerHour: "0.05"}, b: {pricePerHour: "1"}}
templates: [{name: step, pod: {spec: {containers: [{name: main, image: "busybox:1.37", resources: {requests: {cpu: 900m}}}]}}}]
`

// task returns a task that sleeps for its duration on whichever pool it gets. A duration of 0 leaves that pool out.
func task(name string, onA, onB int, fields string) string {
	durations := strings.NewReplacer("a: 0s, ", "", ", b: 0s", "").Replace(fmt.Sprintf("a: %ds, b: %ds", onA, onB))
	return fmt.Sprintf("\n- {name: %s, duration: {%s}, command: [sh, -c, 'if [ $DUOPOOL_POOL = A ]; then sleep %d; else sleep %d; fi'], %s}", name, durations, onA, onB, fields)
}

var scenarios = []struct {
	name string
	// poolB has further fields for pool B in the pools file.
	poolB string
	specs []string
}{
	{name: "chain", specs: []string{
		"tasks:" + task("c1", 40, 0, "") + task("g1", 60, 20, "dependsOn: [c1]") + task("c2", 40, 0, "dependsOn: [g1]") + task("g2", 60, 20, "dependsOn: [c2]"),
	}},
	{name: "fan-out", specs: []string{
		"targetMakespan: 150s\ntasks:" + task("split", 30, 0, "") + task("each", 240, 20, "dependsOn: [split], forEach: '${{ lists.range(12) }}'"),
	}},
	{name: "two-at-once", poolB: "slots: 4,", specs: []string{
		"tasks:" + task("load", 30, 0, "") + task("each", 240, 30, "dependsOn: [load], forEach: '${{ lists.range(4) }}'"),
		"tasks:" + task("load", 40, 0, "") + task("train", 300, 40, "dependsOn: [load]") + task("report", 20, 0, "dependsOn: [train]"),
	}},
}

func poolsFile(onA, onB string) []byte {
	return fmt.Appendf(nil, "{a: {%s}, b: {tolerations: [{key: nvidia.com/gpu, operator: Exists}], resources: {limits: {nvidia.com/gpu: 1}}, %s}}", onA, onB)
}

func TestForecastsAndBillsHoldUnderKarpenter(t *testing.T) {
	source := buildRelease(t)
	for _, scenario := range scenarios {
		// The clusters are started one after another, and the runs then go on side by side.
		today := startCluster(t, localcluster.Options{})
		const learned = "autoscaling: {bootTime: auto, idleTime: auto, slotsPerNode: %d}"
		must(t, os.WriteFile(today.FilePath("pools.yaml"), poolsFile(fmt.Sprintf(learned, 4), scenario.poolB+fmt.Sprintf(learned, 1)), 0o600))
		_, err := today.StartController("controller", "", "--pools="+today.FilePath("pools.yaml"), localcluster.RunnerImageFlag, "--placeholder-priority-class=placeholder")
		must(t, err)
		t.Run(scenario.name, func(t *testing.T) {
			t.Parallel()
			n := harness.New(t, today.Cluster)
			today.teachTimes(n)
			for _, off := range today.measure(n, scenario.specs) {
				t.Error(off)
			}
		})

		old := startCluster(t, localcluster.Options{Config: filepath.Join(source, "config")})
		kubeconfig, err := old.KubeconfigFor(localcluster.Controller, "")
		must(t, errors.Join(err, os.WriteFile(old.FilePath("pools.yaml"), poolsFile("", scenario.poolB), 0o600)))
		_, err = old.StartProgram("controller", filepath.Join(source, "duopool-controller"), "--kubeconfig="+kubeconfig, "--pools="+old.FilePath("pools.yaml"))
		must(t, err)
		t.Run(scenario.name+" at "+released, func(t *testing.T) {
			t.Parallel()
			if len(old.measure(harness.New(t, old.Cluster), scenario.specs)) == 0 {
				t.Error("the release that knows nothing of nodes is right too, so this scenario shows nothing")
			}
		})
	}
}

func buildRelease(t *testing.T) (source string) {
	source = t.TempDir()
	build := exec.Command("go", "build", "./cmd/duopool-controller")
	build.Dir = source
	for _, cmd := range []*exec.Cmd{exec.Command("../../hack/released.sh", released, source), build} {
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	return source
}

// teachTimes has one node of each pool come and go, from which the controller learns the times that are `auto`.
func (c *autoscaled) teachTimes(n *harness.Namespace) {
	n.ApplyWorkflow("first", common+"tasks:"+task("cpu", 1, 0, "")+task("gpu", 0, 1, ""))
	n.ExpectContains(n.AwaitTask("first", "gpu", "NodeStarting").Message, "a node is on its way", "nodeclaim/gpu-")
	n.ExpectContains(n.AwaitPhase("first", v1alpha1.WorkflowSucceeded).Status.Plan.Assumptions, "a node of pool B takes 2m to come")
	c.takeClaims(n)
}

// measure runs Workflows at once on a cluster with no nodes. It describes each figure that is further off than promised.
func (c *autoscaled) measure(n *harness.Namespace, specs []string) (off []string) {
	for i, spec := range specs {
		name := fmt.Sprint("run-", i)
		n.ApplyWorkflow(name, common+spec)
		// A first plan allows only for the Workflows that were planned before it, so their order must not be left to a race.
		n.AwaitWorkflow(name, "its plan", func(wf *v1alpha1.Workflow) bool { return wf.Status.Plan != nil })
	}
	var planned, reported float64
	for i := range specs {
		name := fmt.Sprint("run-", i)
		n.AwaitWorkflow(name, "its first task", func(wf *v1alpha1.Workflow) bool { return wf.Status.Usage != nil })
		status := n.AwaitPhase(name, v1alpha1.WorkflowSucceeded).Status
		forecast, took := status.Plan.Makespan.Parse().Seconds(), status.FinishedAt.Sub(status.StartedAt.Time).Seconds()
		planned, reported = planned+report.ParseBillOrCost(status.Plan.Bill, status.Plan.Cost), reported+report.ParseBillOrCost(status.Usage.Bill, status.Usage.Cost)
		n.Logf("%s: forecast %.0f s, took %.0f s (%+.1f%%); nodes %s", name, forecast, took, 100*(took/forecast-1), describeTimes(status.Nodes))
		if math.Abs(took/forecast-1) > 0.15 {
			off = append(off, fmt.Sprintf("%s took %.0f s, and was forecast to take %.0f s", name, took, forecast))
		}
		if i := slices.IndexFunc(status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Disruptions > 0 }); i >= 0 {
			off = append(off, "task "+status.Tasks[i].Name+" was evicted")
		}
	}
	if slices.ContainsFunc(n.Pods(), func(pod corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPlaceholder] != "" }) {
		off = append(off, "a placeholder has outlived its run")
	}
	paid, nodes := c.takeClaims(n)
	n.Logf("bill: planned %.4f, reported %.4f, NodeClaims %.4f (reported %+.1f%%), for %v", planned, reported, paid, 100*(reported/paid-1), nodes)
	if math.Abs(reported/paid-1) > 0.1 {
		off = append(off, fmt.Sprintf("the reported bill is %.4f, and the NodeClaims cost %.4f", reported, paid))
	}
	return off
}

func describeTimes(nodes []v1alpha1.PoolNodes) (times []string) {
	for _, pool := range nodes {
		times = append(times, fmt.Sprintf("%s: boot %s, idle %s;", pool.Pool, pool.BootTime, pool.IdleTime))
	}
	return times
}
