package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/hack/proc"
)

// chartMemoryLimit is the chart's default limit on the controller's memory.
const chartMemoryLimit = 1 << 30

// heavyInput is a kind of Workflow that one careless tenant might create, some number of times.
type heavyInput struct {
	name   string
	copies int
	spec   string
	// ends is the phase in which it comes to rest.
	ends v1alpha1.WorkflowPhase
}

const costlyLoop = "lists.range(320).all(i, lists.range(280).all(j, i + j + %s >= 0))"

func heavyInputs() []heavyInput {
	branch := func(name string) string {
		return fmt.Sprintf(`{name: %s, graph: split, when: "${{ inputs.level < 150 }}", inputs: {level: "${{ inputs.level + 1 }}"}}`, name)
	}
	var separate []string
	for i := range 150 {
		separate = append(separate, fmt.Sprintf(`{name: t%d, args: ["${{ `+costlyLoop+` }}"], duration: {a: 1s}}`, i, "1"))
	}
	return []heavyInput{
		{"costly-items", 40, `tasks: [{name: each, forEach: "${{ lists.range(250) }}", args: ["${{ ` + fmt.Sprintf(costlyLoop, "item") + ` }}"], duration: {a: 1s}}]`, v1alpha1.WorkflowInvalid},
		{"costly-tasks", 2, "expandValues: true\ntasks: [" + strings.Join(separate, ", ") + "]", v1alpha1.WorkflowInvalid},
		{"recursion", 2, "tasks: [{name: root, graph: split, inputs: {level: 0}}]\ngraphs: [{name: split, inputs: [{name: level}], tasks: [" + branch("lower") + ", " + branch("upper") + "]}]", v1alpha1.WorkflowInvalid},
		{"nested", 2, `tasks: [{name: rows, graph: row, forEach: "${{ lists.range(1000) }}"}]` + "\n" + `graphs: [{name: row, tasks: [{name: cells, forEach: "${{ lists.range(1000) }}", duration: {a: 1s}}]}]`, v1alpha1.WorkflowInvalid},
		{"suspended", 4, "suspend: true\n" + `tasks: [{name: each, forEach: "${{ lists.range(100000) }}", duration: {a: 4s, b: 2s}}]`, v1alpha1.WorkflowSuspended},
		{"script", 1, `tasks: [{name: each, forEach: "${{ lists.range(200) }}", duration: {a: 1s}, script: "# ` + strings.Repeat("z", 900_000) + `"}]`, v1alpha1.WorkflowSucceeded},
		{"huge-pod", 1, "parameters: [{name: text, value: " + strings.Repeat("z", 110_000) + "}]\ntasks: [{name: t, duration: {a: 1s}, args: [" + strings.Repeat(`"${{ params.text }}",`, 17) + "]}]", v1alpha1.WorkflowFailed},
		{"long-argument", 1, "tasks: [{name: t, duration: {a: 1s}, args: [" + strings.Repeat("z", 150_000) + "]}]", v1alpha1.WorkflowInvalid},
	}
}

func (in heavyInput) workflow(number int) (*v1alpha1.Workflow, error) {
	wf := newWorkflow(fmt.Sprint(in.name, "-", number), nil)
	return wf, yaml.UnmarshalStrict([]byte(in.spec), &wf.Spec)
}

// measureSmallWorkflowBesideHeavyOnes times a small Workflow alone, and then again and again while another namespace has all the heavy
// inputs. The controller is killed if it passes the chart's memory limit, as a container would be.
func measureSmallWorkflowBesideHeavyOnes(b *bench) error {
	b.flags = []string{fmt.Sprint("--memory-limit=", chartMemoryLimit)}
	if err := errors.Join(b.addNodesAndStartController(), b.Client.Create(b.ctx, &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: "small"}})); err != nil {
		return err
	}
	go killPastMemoryLimit(b.controller)
	var alone, beside benchmark.Measurements
	for range 6 {
		took, err := b.timeSmallWorkflow()
		if alone = append(alone, took.Seconds()); err != nil {
			return err
		}
	}
	// The first run waits for the namespace's service account.
	alone = alone[1:]
	var heavy []*v1alpha1.Workflow
	for _, in := range heavyInputs() {
		for i := range in.copies {
			wf, err := in.workflow(i)
			if heavy = append(heavy, wf); err != nil {
				return err
			}
		}
	}
	began := time.Now()
	if err := inParallel(len(heavy), func(i int) error { return b.Client.Create(b.ctx, heavy[i]) }); err != nil {
		return err
	}
	for len(heavy) > 0 {
		took, err := b.timeSmallWorkflow()
		if beside = append(beside, took.Seconds()); err != nil {
			return err
		}
		if heavy = slices.DeleteFunc(heavy, b.hasComeToRest); time.Since(began) > 10*time.Minute {
			return fmt.Errorf("%s has not come to rest: %v", heavy[0].Name, meta.FindStatusCondition(heavy[0].Status.Conditions, v1alpha1.ConditionReady))
		}
	}
	fmt.Printf("A chain of 3 tasks takes %.2f s alone. Beside the heavy inputs, %d runs take a median of %.2f s and at most %.2f s (target %.2f s).\n",
		alone.Median(), len(beside), beside.Median(), beside.Max(), 2*alone.Median()+2)
	fmt.Printf("The heavy inputs come to rest after %s. The controller's peak is %d MiB of %d, and it holds %.0f MB of heap afterwards.\n",
		time.Since(began).Round(time.Second), b.controllerPeakBytes()>>20, chartMemoryLimit>>20, b.liveHeapMB())
	if err := b.restartController(); err != nil {
		return err
	}
	time.Sleep(15 * time.Second)
	fmt.Printf("In the 15 s after a restart, the controller takes %.1f s of CPU, and its peak is %d MiB.\n", b.readControllerMetric("process_cpu_seconds_total"), b.controllerPeakBytes()>>20)
	return nil
}

func (b *bench) hasComeToRest(wf *v1alpha1.Workflow) bool {
	inputs := heavyInputs()
	in := inputs[slices.IndexFunc(inputs, func(in heavyInput) bool { return strings.HasPrefix(wf.Name, in.name) })]
	return b.Client.Get(b.ctx, client.ObjectKeyFromObject(wf), wf) == nil && wf.Status.Phase == in.ends && (in.ends != v1alpha1.WorkflowSuspended || wf.Status.Plan != nil)
}

// timeSmallWorkflow runs a chain of three tasks in a namespace of its own.
func (b *bench) timeSmallWorkflow() (time.Duration, error) {
	wf, began := newWorkflow("", layeredTasks(3, 1, 1)), time.Now()
	wf.Namespace, wf.GenerateName = "small", "small-"
	err := b.Client.Create(b.ctx, wf)
	for ; err == nil && wf.Status.Phase != v1alpha1.WorkflowSucceeded; time.Sleep(20 * time.Millisecond) {
		select {
		case <-b.controller.Done:
			return 0, errors.New("the controller has ended, or was killed for its memory")
		default:
			err = b.Client.Get(b.ctx, client.ObjectKeyFromObject(wf), wf)
		}
	}
	took := time.Since(began)
	time.Sleep(500 * time.Millisecond)
	return took, err
}

var peakMemoryLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// controllerPeakBytes returns the most memory that the controller has had, or 0 on a system other than Linux.
func (b *bench) controllerPeakBytes() int64 { return peakBytesOf(b.controller.PID()) }

func peakBytesOf(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // Without it, nothing matches.
	if match := peakMemoryLine.FindSubmatch(status); match != nil {
		kilobytes, _ := strconv.ParseInt(string(match[1]), 10, 64) // The pattern matches only digits.
		return kilobytes << 10
	}
	return 0
}

func killPastMemoryLimit(controller *proc.Process) {
	for peakBytesOf(controller.PID()) <= chartMemoryLimit {
		select {
		case <-controller.Done:
			return
		case <-time.After(50 * time.Millisecond):
		}
	}
	controller.Stop(0)
}

// liveHeapMB returns the heap that was in use at the controller's last garbage collection.
func (b *bench) liveHeapMB() float64 { return b.readControllerMetric("go_gc_heap_live_bytes") / 1e6 }
