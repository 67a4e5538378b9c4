package lifecycle_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func retryFailedItems(w *enginetest.World) {
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: fmt.Sprintf(`{"at":"%d","failedItems":true}`, w.Now.Unix())}
	w.Settle()
}

func TestAnExitCodeInNoRetryOnEndsTheRetries(t *testing.T) {
	for _, c := range []struct {
		reason string
		code   int32
		want   string
	}{{"Error", 65, "Failed"}, {"Error", 1, "Waiting"}, {"InitContainerFailed", 65, "Waiting"}} {
		w := enginetest.NewWorld(t, "tasks: [{name: a, retries: 2, noRetryOn: [65], "+quick+"}]")
		w.SetClockAndSettle(0)
		pod := w.Pod("a")
		w.EndPod(pod, taskpod.Failed, enginetest.Epoch.Add(s))
		pod.Reason, pod.ExitCode = c.reason, c.code
		w.SetClockAndSettle(s)
		w.ExpectTask("a", c.want)
	}
}

func TestUpToMaxFailuresItemsMayFail(t *testing.T) {
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 32))
		items, limit, inner := 2+rng.IntN(6), rng.IntN(3), []string{"", ".x"}[rng.IntN(2)]
		w := enginetest.NewWorld(t, fmt.Sprintf(`
failurePolicy: %s
tasks:
- {name: each, forEach: "${{ lists.range(%d) }}", maxFailures: %d, %s}
- {name: after, args: ["${{ tasks.each.phase }}"], `+quick+`}
graphs: [{name: g, tasks: [{name: x, `+quick+`}]}]`, []string{"FailFast", "Continue"}[rng.IntN(2)], items, limit, map[string]string{"": quick, ".x": "graph: g"}[inner]))
		w.SetClockAndSettle(0)
		var failures []string
		for _, i := range rng.Perm(items) {
			name, state := fmt.Sprint("each.", i, inner), []taskpod.AttemptState{taskpod.Succeeded, taskpod.Failed}[rng.IntN(2)]
			if w.Status.Phase == failed {
				break
			}
			if state == taskpod.Failed {
				failures = append(failures, name)
			}
			if w.FinishInOneSecond(name, state); rng.IntN(3) == 0 {
				w.RestartController()
			}
		}
		if len(failures) <= limit {
			w.ExpectRunningPods("after Succeeded")
			w.FinishInOneSecond("after", taskpod.Succeeded)
			w.Expect(succeeded, items+1)
			continue
		}
		w.Expect(failed, items)
		if want := fmt.Sprintf("Task %s failed, and the maxFailures of each allows only %d of its %d items to: exit code 1", slices.Min(failures[limit:]), limit, items); !strings.Contains(w.ReadyCondition(), want) {
			t.Fatalf("seed %d: got %s, want %s", seed, w.ReadyCondition(), want)
		}
	}
}

func TestFailedItemsRunAgainWithWhatFollowsThem(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: decode, forEach: [good, bad], itemName: "${{ item }}", allowFailure: true, `+quick+`}
- {name: index, dependsOn: [decode], `+quick+`}
- {name: check, dependsOn: [index], when: "${{ 'Failed' in tasks.decode.phases }}", fail: too many}
- {name: flaky, graph: g, retries: 1}
graphs: [{name: g, tasks: [{name: x, `+quick+`}]}]`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("flaky.x", taskpod.Failed)
	w.FinishInOneSecond("flaky.retry-1.x", taskpod.Succeeded)
	w.FinishInOneSecond("decode.good", taskpod.Succeeded)
	w.FinishInOneSecond("decode.bad", taskpod.Failed)
	w.FinishInOneSecond("index", taskpod.Succeeded)
	w.Expect(failed, 5)
	retryFailedItems(w)
	w.ExpectRunningPods("decode.bad")
	w.FinishInOneSecond("decode.bad", taskpod.Succeeded)
	w.FinishInOneSecond("index", taskpod.Succeeded)
	w.Expect(succeeded, 7)
}

const tellsWhy = "\n" + `finally: [{name: notify, args: ["${{ workflow.reason }}: ${{ workflow.message }}"], ` + quick + "}]"

func TestFinallyIsToldWhyTheRunHasEnded(t *testing.T) {
	for want, end := range map[string]func(*enginetest.World){
		"Succeeded: All tasks succeeded":              func(w *enginetest.World) { w.FinishInOneSecond("a", taskpod.Succeeded) },
		"TaskFailed: Task a failed: exit code 1":      func(w *enginetest.World) { w.FinishInOneSecond("a", taskpod.Failed) },
		"TimedOut: Not finished at the timeout of 2s": func(w *enginetest.World) { w.SetClockAndSettle(2 * s) },
		"Cancelled: Stopped by spec.cancel": func(w *enginetest.World) {
			w.Workflow.Spec.Cancel, w.Workflow.Generation = true, 2
			w.Settle()
		},
	} {
		w := enginetest.NewWorld(t, "timeout: 2s\nfailurePolicy: Continue\ntasks: [{name: a, "+quick+"}, {name: b, dependsOn: [a], when: false, "+quick+"}]"+tellsWhy)
		w.SetClockAndSettle(0)
		end(w)
		// Neither the timeout nor a restart may change what the task has been told, which would run it again.
		w.SetClockAndSettle(time.Minute)
		w.RestartController()
		w.Settle()
		if w.ExpectRunningPods("notify " + want); len(w.Created) != 2 {
			t.Errorf("%s: %d pods", want, len(w.Created))
		}
	}
}

func TestTheFailureThatEndsARunKeepsItsMessageAndComesFirst(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: decode, forEach: "${{ lists.range(55) }}", allowFailure: true, `+quick+`}
- {name: publish, dependsOn: [decode], `+quick+`}
finally: [{name: notify, args: ["${{ workflow.failures.slice(0, 2).map(f, [f.name, f.message, f.allowed]) }}"], `+quick+`}]`)
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		w.EndPod(pod, taskpod.Failed, enginetest.Epoch.Add(s))
	}
	w.SetClockAndSettle(s)
	w.FinishInOneSecond("publish", taskpod.Failed)
	w.RestartController()
	w.Settle()
	w.ExpectRunningPods(`notify [["publish","exit code 1",false],["decode.0","exit code 1",true]]`)
	if w.FinishInOneSecond("notify", taskpod.Succeeded); w.ReadyCondition() != "TaskFailed: Task publish failed: exit code 1" {
		t.Error(w.ReadyCondition())
	}
}
