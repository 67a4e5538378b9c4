package admission_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/admission"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/lifecycle"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

func TestParallelismCountsItemsAndNotPods(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks: [{name: each, forEach: [a, b, c], itemName: "${{ item }}", parallelism: 2, graph: g}]
graphs: [{name: g, tasks: [{name: one, `+quick+`}, {name: two, dependsOn: [one], `+quick+`}, {name: three, dependsOn: [one], `+quick+`}]}]`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("each.b.one", taskpod.Succeeded)
	w.ExpectRunningPods("each.a.one", "each.b.three", "each.b.two")
	if reason := w.Task("each.c.one").Reason; reason != "Parallelism" {
		t.Errorf("it waits for %s", reason)
	}
	w.FinishInOneSecond("each.b.two", taskpod.Succeeded)
	w.FinishInOneSecond("each.b.three", taskpod.Succeeded)
	w.ExpectRunningPods("each.a.one", "each.c.one")
}

func TestDelayBetweenTwoLargeFanOuts(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: map, forEach: "${{ lists.range(150) }}", duration: {a: 1s}, outputDelay: {aToB: 1m}}
- {name: reduce, dependsOn: [map], forEach: "${{ lists.range(150) }}", duration: {b: 1s}}`)
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		w.EndPod(pod, taskpod.Succeeded, enginetest.Epoch.Add(s))
	}
	w.SetClockAndSettle(s)
	w.SetClockAndSettle(61*s - 1)
	w.Expect(running, 150)
	w.SetClockAndSettle(61 * s)
	w.Expect(running, 300)
}

func TestParallelismOfAGraphAndOfARun(t *testing.T) {
	w := enginetest.NewWorld(t, `
parallelism: 3
tasks: [{name: a, graph: g}, {name: b, graph: g}]
graphs: [{name: g, parallelism: 2, tasks: [{name: each, forEach: [0, 1, 2], `+quick+`}]}]`)
	w.SetClockAndSettle(0)
	for range 6 {
		var busy []string
		for _, pod := range w.Pods {
			if pod.Busy {
				busy = append(busy, pod.Attempt.Task)
			}
		}
		inA := strings.Count(" "+strings.Join(busy, " "), " a.")
		if len(busy) > 3 || inA > 2 || len(busy)-inA > 2 || (len(w.Created) < 4 && len(busy) != 3) {
			t.Fatalf("running %v", busy)
		}
		w.FinishInOneSecond(busy[0], taskpod.Succeeded)
	}
	w.Expect(succeeded, 6)
}

func TestDelayCountsFromTheLatestPossibleEnd(t *testing.T) {
	for name, c := range map[string]struct{ seen, due time.Duration }{
		"seen at once":          {2400 * ms, 5400 * ms},
		"seen after a restart":  {4500 * ms, 6 * s},
		"its node's clock fast": {1500 * ms, 4500 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			w := enginetest.NewWorld(t, crossing)
			w.SetClockAndSettle(0)
			w.EndPod(w.Pod("a"), taskpod.Succeeded, enginetest.Epoch.Add(2400*ms))
			w.SetClockAndSettle(c.seen)
			w.ExpectRequeueAt(c.due)
			w.SetClockAndSettle(c.due - 1)
			w.Expect(running, 1)
			w.SetClockAndSettle(c.due)
			w.Expect(running, 2)
		})
	}
}

func TestPodWhoseCreationIsInDoubtKeepsItsSlot(t *testing.T) {
	w := enginetest.NewWorld(t, "pools: {a: {slots: 1}}\ntasks: [{name: a, duration: {a: 1s}}, {name: b, duration: {a: 1s}}]")
	w.Step()
	doubted := w.Created[0].Attempt
	w.Pods, w.Created = nil, nil
	w.Refusals = map[naming.Attempt]decision.PodRefusal{doubted: {Pool: "A", Reason: "CreateFailed", Since: enginetest.Epoch, RetryAt: enginetest.Epoch.Add(s)}}
	w.Settle()
	w.Expect(running, 0)
	w.ExpectRequeueAt(s)
}

// After a retry, more items have begun than there are permits.
func TestRandomRetriesKeepToEveryParallelism(t *testing.T) {
	const spec = `
failurePolicy: Continue
tasks: [{name: each, forEach: [0, 1, 2, 3, 4], parallelism: %d, graph: g}]
graphs:
- name: g
  parallelism: %d
  tasks:
  - {name: first, duration: {a: 1s}}
  - {name: part, dependsOn: [first], forEach: [0, 1, 2], parallelism: %d, duration: {a: 2s, b: 1s}}
  - {name: side, duration: {b: 1s}}`
	overbooked := 0
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		items, inGraph, parts := 1+random.IntN(3), 1+random.IntN(3), 1+random.IntN(2)
		w := enginetest.NewWorld(t, fmt.Sprintf(spec, items, inGraph, parts))
		for step := 0; w.Status.Phase != succeeded; step++ {
			if w.Settle(); step > 1000 {
				t.Fatalf("seed %d is stuck: %s", seed, enginetest.JSON(w.Status))
			}
			if w.Status.Phase == failed || random.IntN(25) == 0 {
				w.Retry()
			}
			busy, inItem, partsOf := slices.DeleteFunc(slices.Clone(w.Pods), func(pod *taskpod.Pod) bool { return !pod.Busy }), map[string]int{}, map[string]int{}
			for _, pod := range busy {
				path := strings.Split(pod.Attempt.Task, ".")
				inItem[path[1]], partsOf[path[1]] = inItem[path[1]]+1, partsOf[path[1]]+len(path)/4
				if len(inItem) > items || inItem[path[1]] > inGraph || partsOf[path[1]] > parts {
					t.Fatalf("seed %d: %v are under way", seed, inItem)
				}
			}
			if unfinishedItems(w.Status.Tasks) > items {
				overbooked++
			}
			if w.Now = w.Now.Add(s); len(busy) > 0 {
				w.EndPod(busy[random.IntN(len(busy))], []taskpod.AttemptState{taskpod.Succeeded, taskpod.Succeeded, taskpod.Failed}[random.IntN(3)], w.Now)
			}
		}
	}
	if overbooked < 20 {
		t.Errorf("only %d steps had more items begun than permits", overbooked)
	}
}

func TestOnlyALargeRunBoundsItsPodsByDefault(t *testing.T) {
	for tasks, want := range map[int][2]int{5000: {5000, 5000}, 5001: {admission.LargeRunPendingPods, lifecycle.LargeRunFinishedPods}} {
		d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(tasks, "duration: {a: 1h}"), "").Settle()
		pending := len(d.Existing)
		for len(d.Running) > 0 {
			d.EndOldestPod(taskpod.Succeeded)
		}
		if got := [2]int{pending, len(d.Existing)}; got != want || d.In.LastStatus.Phase != succeeded {
			t.Errorf("%d tasks are %s, with %v pods at first and at last, want %v", tasks, d.In.LastStatus.Phase, got, want)
		}
	}
}

func TestALargeRunKeepsJustAheadOfTheScheduler(t *testing.T) {
	d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(5001, "duration: {a: 1h}"), "")
	d.In.OthersRun = true
	for _, l := range d.Decide().Create {
		d.In.ChangedPods = append(d.In.ChangedPods, &taskpod.Pod{Name: l.Attempt.Task, Attempt: l.Attempt, Pool: l.Pool, Busy: true, CreatedAt: enginetest.Epoch})
	}
	pods := d.In.ChangedPods
	if more := d.Decide().Create; len(pods) != admission.MaxUnscheduledBesideOthers || len(more) > 0 {
		t.Fatalf("%d pods, and then %d more", len(pods), len(more))
	}
	pods[0].Node, pods[1].Reason, d.In.ChangedPods = "node", "Unschedulable", pods[:2]
	if more := d.Decide().Create; len(more) != 2 || d.In.LastStatus.Tasks[5000].Reason != taskstatus.ReasonPendingPods {
		t.Errorf("%d more, and the last is %+v", len(more), d.In.LastStatus.Tasks[5000])
	}
	if d.In.OthersRun = false; len(d.Decide().Create) != admission.MaxUnscheduled {
		t.Error("alone, it keeps to the same pace")
	}
}

func TestPendingPodsAreBoundedForEachPool(t *testing.T) {
	w := enginetest.NewWorld(t, "maxPendingPods: 2\n"+enginetest.FanOutSpec(4, "duration: {b: 1s}")+"- {name: cpu, duration: {a: 1s}}")
	w.SetClockAndSettle(0)
	w.ExpectRunningPods("cpu", "each.0", "each.1")
	w.Pod("each.1").State = taskpod.Running
	w.SetClockAndSettle(time.Second)
	w.ExpectRunningPods("cpu", "each.0", "each.1", "each.2")
}

// unfinishedItems counts the items that have had a pod, and still have a waiting task.
func unfinishedItems(tasks []v1alpha1.TaskStatus) int {
	begun, waiting := sets.New[string](), sets.New[string]()
	for _, task := range tasks {
		item := strings.Split(task.Name, ".")[1]
		if task.Attempt > 0 {
			begun.Insert(item)
		}
		if task.Phase == v1alpha1.TaskWaiting {
			waiting.Insert(item)
		}
	}
	return begun.Intersection(waiting).Len()
}

func TestLargePodsWaitForOthersToEndAndSmallOnesDoNot(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: large, forEach: "${{ lists.range(20) }}", script: "${{ item }}`+strings.Repeat("z", 1_000_000)+`", `+quick+`}
- {name: small, `+quick+`}`)
	w.SetClockAndSettle(0)
	w.Expect(running, 17)
	w.ExpectTask("large.19", "Waiting LargePods")
	w.FinishInOneSecond("large.0", taskpod.Succeeded)
	w.Expect(running, 18)
}
