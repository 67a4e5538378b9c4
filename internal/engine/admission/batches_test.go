package admission_test

import (
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
)

const sixItems = "name: e, forEach: [0, 1, 2, 3, 4, 5], duration: {b: 1s}"

func TestWhichItemsShareAPod(t *testing.T) {
	for fields, want := range map[string][]string{
		`batch: 4`:                              {"e.0 e.1 e.2", "e.3 e.4 e.5"},
		`batch: "${{ 3 + 3 }}"`:                 {"e.0 e.1 e.2 e.3 e.4 e.5"},
		`batch: 2, parallelism: 2`:              {"e.0 e.1", "e.2 e.3"},
		`batch: 6, image: "i:${{ item % 2 }}"`:  {"e.0 e.2 e.4", "e.1 e.3 e.5"},
		`batch: 6, when: "${{ item % 3 > 0 }}"`: {"e.1 e.2 e.4 e.5"},
		`batch: 6, args: ["${{ item }}"], script: "${{ item }}", env: [{name: X, value: "${{ item }}"}]`: {"e.0 e.1 e.2 e.3 e.4 e.5"},
		`batch: 6, env: [{name: X, valueFrom: {secretKeyRef: {name: s, key: "k${{ item / 3 }}"}}}]`:      {"e.0 e.1 e.2", "e.3 e.4 e.5"},
		`batch: 6, resources: {limits: {cpu: "${{ item / 4 + 1 }}"}}`:                                    {"e.0 e.1 e.2 e.3", "e.4 e.5"},
		`batch: 6, script: "${{ item }}` + strings.Repeat("x", 150_000) + `"`:                            {"e.0 e.1 e.2", "e.3 e.4 e.5"},
	} {
		t.Run(fields[:min(len(fields), 40)], func(t *testing.T) {
			w := enginetest.NewWorld(t, "tasks: [{"+sixItems+", command: [run], "+fields+"}]")
			w.SetClockAndSettle(0)
			w.ExpectRunningBatches(want...)
		})
	}
}

func runToEnd(w *enginetest.World, first string) {
	pod := w.Pod(first)
	for w.StartBatch(pod); pod.Busy; {
		w.EndItem(pod, runner.ItemResult{})
	}
	w.Settle()
}

func TestABatchTakesOneSharedSlot(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 2}")
	w := s.Add("tasks: [{" + sixItems + ", batch: 2}]")
	w.ExpectRunningBatches("e.0 e.1", "e.2 e.3")
	w.ExpectTask("e.4", "Waiting Queued")
	w.ExpectTask("e.5", "Waiting AwaitingBatch")
	runToEnd(w, "e.0")
	s.SetClockAndSettle(time.Second)
	w.ExpectRunningBatches("e.2 e.3", "e.4 e.5")
}

func TestABatchHoldsItsLockUntilItsLastItemHasEnded(t *testing.T) {
	n := &enginetest.Namespace{T: t}
	w := n.Add("w", "tasks: [{"+sixItems+", batch: 3, locks: [{name: db}]}]")
	pod := w.Pod("e.0")
	w.StartBatch(pod)
	w.EndItem(pod, runner.ItemResult{})
	n.Settle()
	w.ExpectRunningBatches("e.0 e.1 e.2")
	w.EndItem(pod, runner.ItemResult{})
	w.EndItem(pod, runner.ItemResult{})
	n.Settle()
	w.ExpectRunningBatches("e.3 e.4 e.5")
}

func TestOnlyItemsThatMissTheCacheGetIntoABatch(t *testing.T) {
	n := &enginetest.Namespace{T: t}
	const fields = `, batch: 9, cache: {}, args: ["${{ item }}"], duration: {a: 1s}}]`
	first := n.Add("first", "tasks: [{name: e, forEach: [1, 3]"+fields)
	runToEnd(first, "e.0")
	second := n.Add("second", "tasks: [{name: e, forEach: [0, 1, 2, 3, 0]"+fields)
	second.ExpectRunningBatches("e.0 e.2")
	runToEnd(second, "e.0")
	if n.Settle(); !second.Task("e.4").Cached || !second.Status.Phase.Finished() {
		t.Errorf("got %+v", second.Status.Tasks)
	}
}

func TestARefusedBatchIsAskedForAgainWithTheSameItems(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{"+sixItems+", batch: 6}]")
	w.Refuses = func(decision.PodToCreate) bool { return true }
	w.SetClockAndSettle(0)
	w.Refuses = nil
	w.ReplaceSpec("tasks: [{" + sixItems + ", batch: 1000, retries: 1}]")
	w.SetClockAndSettle(time.Minute)
	if w.ExpectRunningBatches("e.0 e.1 e.2 e.3 e.4 e.5"); w.Task("e.5").Batch.Pod != w.Pod("e.0").Name {
		t.Errorf("got %+v", w.Task("e.5"))
	}
}

func TestADecisionStartsOnlySoManyItemsOfALargeRun(t *testing.T) {
	d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(12_000, "batch: 1000, command: [run], duration: {a: 1s}"), "")
	if pods := len(d.Decide().Create); pods == 0 || pods > 6 {
		t.Errorf("the first decision creates %d pods", pods)
	}
	if d.Settle(); len(d.Running) != 12 {
		t.Errorf("%d pods run", len(d.Running))
	}
}
