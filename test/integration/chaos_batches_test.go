package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

const chaosLibrary = `graphs:
- name: count
  inputs: [{name: values}]
  tasks: [{name: say, image: busybox, command: [echo, "${{ size(inputs.values) }}"], outputs: [{name: out, stdout: true}], duration: {a: 1s}}]`

// randomBatchedRun returns a spec with a batch, durations that all such runs learn together, and a graph from a library. Each item writes
// down its attempts. With flavors and a store, a task with a checkpoint may use spot.
func (c *chaos) randomBatchedRun(name string) (spec string, items int) {
	items = 3 + c.graphs.IntN(10)
	script := `trap 'exit 0' TERM; echo "$1 $DUOPOOL_ATTEMPT" >> ` + c.FilePath(c.Namespace.Namespace+name) + `; sleep 0.$(($1 % 3)) & wait
[ $DUOPOOL_ATTEMPT -gt $(($1 % 5 == 0)) ] || exit 1; echo "$1 $DUOPOOL_ATTEMPT"`
	spec = fmt.Sprintf(`history: chaos
background: %t
tasks:
- {name: each, forEach: "${{ lists.range(%d) }}", batch: %s, retries: 1, script: %q, args: ["${{ item }}"], outputs: [{name: out, stdout: true}], duration: {a: auto, b: auto}}
- {name: total, uses: {template: library, graph: count}, inputs: {values: "${{ tasks.each.outputs.out }}"}}`,
		c.graphs.IntN(4) == 0, items, []string{"2", "5", "auto"}[c.graphs.IntN(3)], script)
	if c.onFlavors && c.stores != nil {
		spec = c.stores.spec() + "targetMakespan: 12h\n" + spec + `
- {name: train, interruptible: true, checkpoint: {path: /state/}, flavors: [{name: big, duration: 1s}, {name: small, duration: 9s}], script: "date > /state/at; sleep 0.5"}`
	}
	return spec, items
}

// auditBatchedRuns checks that each item has the output of its own last attempt, and did not run after that attempt.
func (c *chaos) auditBatchedRuns() {
	for name, items := range c.batched {
		c.expectOutput(name, "total.say", fmt.Sprint(items))
		wf := c.Workflow(name)
		log, err := os.ReadFile(c.FilePath(c.Namespace.Namespace + name))
		c.Must(err)
		lastRun := map[string]string{}
		for line := range strings.Lines(string(log)) {
			lastRun[strings.Fields(line)[0]] = strings.TrimSpace(line)
		}
		for item := range items {
			task := harness.StatusOfTask(wf, fmt.Sprint("each.", item))
			if want := fmt.Sprint(item, task.Attempt); ptr.Deref(task.Outputs, nil)["out"] != want || lastRun[fmt.Sprint(item)] != want {
				c.Errorf("%s: the item is %+v with %v, and its runs were %q", name, task, task.Outputs, log)
			}
		}
	}
}

// startBackfill starts a Backfill that lasts through many of the faults, and returns its number of ticks.
func (c *chaos) startBackfill(faults int) (ticks int) {
	ticks = 2 + faults/20
	c.schedule("schedule: '@daily'\ntimeZone: UTC\nsuspend: true", strings.Replace(printsItsTick, "name: a", "name: tick", 1))
	since := time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)
	c.duopool(0, "backfill", "schedule/c", "--detach", "--since", since.Format(time.RFC3339), "--until", since.AddDate(0, 0, ticks).Format(time.RFC3339))
	return ticks
}

// auditBackfill checks that each tick has had one Workflow.
func (c *chaos) auditBackfill(ticks int) {
	c.MustKubectl("wait", "backfills", "--all", "--for=condition=Ready", "--timeout=10m")
	owners := map[string]sets.Set[types.UID]{}
	for _, s := range c.PodRecorder.Pods() {
		if s.Pod.Labels[v1alpha1.LabelTask] == "tick" {
			tick := s.Pod.Spec.Containers[0].Args[0]
			if owners[tick] = owners[tick].Union(sets.New(s.Pod.OwnerReferences[0].UID)); len(owners[tick]) > 1 {
				c.Errorf("the tick %s has had two Workflows", tick)
			}
		}
	}
	if len(owners) != ticks {
		c.Errorf("%d of %d ticks have run", len(owners), ticks)
	}
}

// auditRecords checks that each run that has started has one record, with the phase in which it ended.
func (c *chaos) auditRecords() {
	var wrong []string
	defer func() {
		if len(wrong) > 0 {
			c.Log(wrong)
		}
	}()
	c.Eventually("each run to have one record", func() bool {
		phases := map[string][]v1alpha1.WorkflowPhase{}
		for _, record := range c.records() {
			phases[record.Spec.WorkflowUID] = append(phases[record.Spec.WorkflowUID], record.Spec.Phase)
		}
		wrong = nil
		for _, wf := range c.runs() {
			if got := phases[string(wf.UID)]; wf.Status.StartedAt != nil && !slices.Equal(got, []v1alpha1.WorkflowPhase{wf.Status.Phase}) {
				wrong = append(wrong, fmt.Sprintf("%s is %s, and its records are %v", wf.Name, wf.Status.Phase, got))
			}
		}
		return wrong == nil
	})
}
