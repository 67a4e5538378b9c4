package scaling_test

import (
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const (
	s         = time.Second
	poolsFile = "b: {autoscaling: {bootTime: 30s, idleTime: 1m}}"
	chain     = "tasks: [{name: load, duration: {a: 100s}}, {name: train, dependsOn: [load], duration: {b: 20s}}]"
)

// withPlaceholder returns a World 70 s into the chain, which is when its GPU node is asked for.
func withPlaceholder(t *testing.T) *enginetest.World {
	w := enginetest.NewWorldWithPools(t, poolsFile, chain)
	w.SetClockAndSettle(0)
	w.Start("load")
	w.ExpectRequeueAt(70 * s)
	w.SetClockAndSettle(69 * s)
	w.ExpectPlaceholders(0)
	w.SetClockAndSettle(70 * s)
	w.ExpectPlaceholders(1)
	w.MarkNodesStarting()
	return w
}

func TestAPlaceholderIsReplacedByItsTask(t *testing.T) {
	for _, nodeIsReady := range []bool{true, false} {
		w := withPlaceholder(t)
		first := w.Placeholders[0]
		w.Memory = decide.StateOutsideStatus{}
		if w.SetClockAndSettle(99 * s); len(w.Placeholders) != 1 || w.Placeholders[0] != first {
			t.Fatalf("a restart has left %+v", w.Placeholders)
		}
		if nodeIsReady {
			w.Bind(first, "gpu")
		}
		w.EndTaskPodAndSettle("load", taskpod.Succeeded, 100*s)
		w.ExpectRunningPods("train")
		w.ExpectPlaceholders(0)
	}
}

func TestNoPlaceholderOutlivesItsNeed(t *testing.T) {
	for name, change := range map[string]func(*enginetest.World){
		"cancel":  func(w *enginetest.World) { w.ReplaceSpec("cancel: true\n" + chain) },
		"suspend": func(w *enginetest.World) { w.ReplaceSpec("suspend: true\n" + chain) },
		"failure": func(w *enginetest.World) { w.EndPod(w.Pod("load"), taskpod.Failed, w.Now) },
		"another pool": func(w *enginetest.World) {
			w.ReplaceSpec("tasks: [{name: load, duration: {a: 100s}}, {name: train, dependsOn: [load], duration: {a: 20s}}]")
		},
		"a much later start": func(w *enginetest.World) {
			w.ReplaceSpec("tasks: [{name: load, duration: {a: 1h}}, {name: train, dependsOn: [load], duration: {b: 20s}}]")
		},
		"a refusal": func(w *enginetest.World) { w.PlaceholdersRefused = true },
	} {
		t.Run(name, func(t *testing.T) {
			w := withPlaceholder(t)
			change(w)
			w.SetClockAndSettle(80 * s)
			w.ExpectPlaceholders(0)
		})
	}
}

func TestANodeIsNotHeldForeverForATaskThatDoesNotEnd(t *testing.T) {
	w := withPlaceholder(t)
	w.Bind(w.Placeholders[0], "gpu")
	w.SetClockAndSettle(105 * s)
	w.ExpectPlaceholders(1)
	for _, later := range []time.Duration{250 * s, time.Hour} {
		w.SetClockAndSettle(later)
		w.ExpectPlaceholders(0)
	}
}

func TestNothingIsStartedAheadUnlessThePoolAsksForIt(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, "b: {autoscaling: {bootTime: 30s, idleTime: 1m, startAhead: false}}", chain)
	w.SetClockAndSettle(0)
	w.Start("load")
	w.SetClockAndSettle(99 * s)
	if w.ExpectPlaceholders(0); w.Status.Plan.Makespan != "2m30s" || w.Status.Plan.Optimal {
		t.Errorf("got %+v", w.Status.Plan)
	}
}

func TestReadyTasksWaitForThePlansNodes(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, poolsFile, "targetMakespan: 50s\ntasks: [{name: each, forEach: [1, 2, 3, 4], duration: {b: 10s}}]")
	w.SetClockAndSettle(0)
	w.MarkNodesStarting()
	w.Expect(v1alpha1.WorkflowRunning, 2)
	w.ExpectTask("each.3", "Waiting NoFreeNode")
	w.ExpectPlaceholders(0)
	w.Now = enginetest.Epoch.Add(30 * s)
	w.Bind(w.Created[0], "one")
	w.Bind(w.Created[1], "two")
	w.EndTaskPodAndSettle(w.Created[0].Attempt.Task, taskpod.Succeeded, 40*s)
	w.Expect(v1alpha1.WorkflowRunning, 3)
}

func TestAFanOutGetsAPlaceholderForEachSlotThatItWillUse(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, poolsFile, "targetMakespan: 70s\ntasks: [{name: load, duration: {a: 30s}}, {name: each, dependsOn: [load], forEach: '${{ lists.range(12) }}', duration: {b: 10s}}]")
	w.SetClockAndSettle(0)
	w.ExpectPlaceholders(3)
}
