package decide

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func worldWithHistory(t *testing.T, spec, stored string) *world {
	w := newWorld(t, "history: h\n"+spec)
	if err := yaml.UnmarshalStrict([]byte(stored), &w.history); err != nil {
		t.Fatal(err)
	}
	w.restart()
	return w
}

func (w *world) start(task string) {
	pod := w.pod(task)
	pod.State, pod.StartedAt = taskpod.Running, w.Now.Truncate(time.Second)
	w.settle()
}

func (w *world) expectPool(task string, pool v1alpha1.Pool, reason v1alpha1.PoolReason) {
	w.t.Helper()
	if got := w.task(task); got.Pool != pool || got.PoolReason != reason {
		w.t.Fatalf("got %+v, want pool %s for the reason %q", got, pool, reason)
	}
}

const (
	oneAutoTask = "tasks: [{name: t, retries: 1, duration: {a: auto, b: auto}}]"
	twiceOnA    = "tasks: [{name: t, a: [{duration: 9s}, {duration: 9s}]}]"
)

func TestFailedTrialGoesBackAndIsNotRepeated(t *testing.T) {
	w := worldWithHistory(t, oneAutoTask, twiceOnA)
	w.at(0)
	w.expectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
	w.start("t")
	w.pass("t", taskpod.Failed)
	w.at(time.Minute)
	w.expectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
	w.start("t")
	w.pass("t", taskpod.Succeeded)
	w.expect(v1alpha1.WorkflowSucceeded, 2)

	history.Merge(w.history, w.Estimator.Measured())
	if entry := w.history.Tasks[0]; entry.FailedTrial != v1alpha1.PoolB || len(entry.A) != 3 || len(entry.B) != 0 {
		t.Fatalf("learned %+v", entry)
	}
	w.edit("history: h\nrunID: next\n" + oneAutoTask)
	w.settle()
	w.expectPool("t", v1alpha1.PoolA, "")
}

func TestTrialThatFindsNoRoomIsGivenUp(t *testing.T) {
	for _, quota := range []bool{false, true} {
		w := worldWithHistory(t, oneAutoTask, twiceOnA)
		w.refuses = func(l Launch) bool { return quota && l.Pool == v1alpha1.PoolB }
		if w.at(0); !quota {
			pod := w.pod("t")
			pod.Node, pod.Reason, pod.UnschedulableSince = "", "Unschedulable", epoch
		}
		w.at(time.Second)
		w.at(trialPatience - time.Second)
		w.expectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
		w.at(trialPatience + 2*time.Second)
		w.expectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
		if task := w.task("t"); w.pod("t").Pool != v1alpha1.PoolA || task.Failures+task.Disruptions > 0 || w.Status.Fallback != nil {
			t.Errorf("got %+v", w.Status)
		}
	}
}

func TestAQuickerStartupDrawsNoTaskOfWhichNothingIsKnown(t *testing.T) {
	for _, startup := range []string{"{a: [{duration: 5s}]}", "{a: [{duration: 5s}], b: [{duration: 4s}]}"} {
		w := worldWithHistory(t, oneAutoTask, "startup: "+startup)
		w.at(0)
		w.expectPool("t", v1alpha1.PoolA, "")
	}
}

func TestSizeIsUsualUntilItIsKnown(t *testing.T) {
	for size, want := range map[string]v1alpha1.Pool{"10": v1alpha1.PoolA, "1000": v1alpha1.PoolB} {
		w := worldWithHistory(t, `
tasks:
- {name: count, outputs: [{name: out, path: /n}], duration: {a: 1s}}
- {name: fit, size: "${{ tasks.count.outputs.out }}", duration: {a: auto, b: auto}}`, `
tasks:
- name: fit
  a: [{duration: 10s, size: 10}, {duration: 10s, size: 10}, {duration: 100s, size: 100}]
  b: [{duration: 31s, size: 10}, {duration: 31s, size: 10}, {duration: 40s, size: 100}]`)
		if w.at(0); w.Status.Plan.Makespan != "11s" {
			t.Fatalf("planned %+v", w.Status.Plan)
		}
		if w.yield("count", size); w.pod("fit").Pool != want {
			t.Errorf("with a size of %s: %+v", size, w.task("fit"))
		}
		w.start("fit")
		w.pass("fit", taskpod.Succeeded)
		if last := w.Estimator.Measured()[0]; fmt.Sprint(last.Sample.Size) != size || last.Entry != "fit" || last.Sample.Duration != "1s" {
			t.Errorf("measured %+v", last)
		}
	}
}

func TestUsageCountsEveryAttempt(t *testing.T) {
	w := newWorld(t, `
pools: {a: {pricePerHour: "36"}, b: {pricePerHour: "360"}}
tasks:
- {name: train, retries: 1, duration: {a: 100s, b: 10s}}
- {name: aside, duration: {a: 8s, b: 4s}}`)
	w.at(0)
	w.start("train")
	w.start("aside")
	w.finish("train", taskpod.Failed, 3*time.Second)
	w.at(5 * time.Second)
	w.start("train")
	w.finish("aside", taskpod.Succeeded, 8*time.Second)
	w.finish("train", taskpod.Succeeded, 25*time.Second)
	u := w.Status.Usage
	got := fmt.Sprint(u.TimeOnA, " ", u.TimeOnB, " ", u.Cost, " ", u.Baselines.AllA, u.Baselines.FastestPool)
	// train took twice its estimate, so on A it would have taken 200 s; and 5 s were lost to its first attempt.
	if want := "8s 23s 2.38 {3m25s 0s 2.08 3m0s -0.3} {25s 27s 2.7 0s 0.32}"; got != want || u.GPUTime != nil {
		t.Errorf("got  %s, and the GPU time %v\nwant %s", got, u.GPUTime, want)
	}
}

func TestGPUTimeCountsEachGPU(t *testing.T) {
	w := newWorld(t, `
templates:
- {name: one, pod: {spec: {containers: [{name: m, command: [run]}]}}}
- {name: four, pod: {spec: {containers: [{name: m, command: [run]}]}}, onB: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: 4}}}]}}}
tasks:
- {name: train, template: four, retries: 1, duration: {a: 100s, b: 10s}}
- {name: score, template: one, duration: {b: 5s}}
- {name: aside, template: four, duration: {a: 8s, b: 4s}}`)
	w.at(0)
	w.start("train")
	w.start("score")
	w.start("aside")
	w.finish("train", taskpod.Failed, 3*time.Second)
	if got := w.Status.Usage.GPUTime; got == nil || *got != (v1alpha1.GPUTime{Actual: "12s"}) {
		t.Errorf("after the first attempt: %+v", got)
	}
	w.finish("score", taskpod.Succeeded, 5*time.Second)
	w.start("train")
	w.finish("aside", taskpod.Succeeded, 8*time.Second)
	w.finish("train", taskpod.Succeeded, 15*time.Second)
	if u := w.Status.Usage; u.TimeOnB != "18s" || u.GPUTime == nil || *u.GPUTime != (v1alpha1.GPUTime{Actual: "57s", AllA: "5s", AllB: "1m13s", FastestPool: "1m13s"}) {
		t.Errorf("%s on B, and %+v", u.TimeOnB, u.GPUTime)
	}
}

func TestNoTaskChangesPoolTwice(t *testing.T) {
	moves := 0
	for seed := range uint64(30) {
		random, spec := rand.New(rand.NewPCG(seed, 3)), "spread: 50%\n"+[]string{"", "pools: {b: {slots: 1}}\n"}[seed%2]+"tasks:\n"
		for i := range 12 {
			var parents []string
			for _, p := range random.Perm(i)[:min(i, random.IntN(3))] {
				parents = append(parents, fmt.Sprint("t", p))
			}
			spec += fmt.Sprintf("- {name: t%d, dependsOn: [%s], duration: {a: %ds, b: %ds}, outputDelay: {aToB: 9s, bToA: 9s}}\n", i, strings.Join(parents, ","), 10+random.IntN(60), 5+random.IntN(20))
		}
		w, pools := newWorld(t, spec), map[string]string{}
		for step := time.Duration(0); !w.Status.Phase.Finished(); step++ {
			if random.IntN(20) == 0 {
				w.Forecast = ForecastState{}
			}
			w.at(step * 4 * time.Second)
			for _, task := range w.Status.Tasks {
				if !strings.HasSuffix(pools[task.Name], string(task.Pool)) {
					pools[task.Name] += string(task.Pool)
				}
				if task.Phase == v1alpha1.TaskPending {
					w.start(task.Name)
				} else if task.Phase == v1alpha1.TaskRunning && random.IntN(6) == 0 {
					w.end(w.pod(task.Name), taskpod.Succeeded, w.Now)
				}
			}
		}
		for task, seen := range pools {
			if moves += len(seen) - 1; len(seen) > 2 {
				t.Errorf("seed %d: %s was on %s", seed, task, seen)
			}
		}
	}
	if moves < 10 {
		t.Errorf("only %d moves, so little was tested", moves)
	}
}
