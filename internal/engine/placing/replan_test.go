package placing_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestThePlanIsRenewedWhenTheListIsKnown(t *testing.T) {
	w := enginetest.NewWorld(t, `
pools: {b: {slots: 1}}
tasks:
- {name: list, `+jsonOut+`}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", duration: {a: "${{ item }}m", b: 1m}}`)
	w.SetClockAndSettle(0)
	if w.Status.Plan.Assumptions != "each has 1 item; each.0 takes 1m" {
		t.Errorf("got %+v", w.Status.Plan)
	}
	w.SucceedWithOutput("list", "[2, 60, 2]")
	if pools := w.Pod("each.0").Pool + w.Pod("each.1").Pool + w.Pod("each.2").Pool; pools != "ABA" || w.Status.ExpectedMakespan != "2m1s" {
		t.Errorf("on %s, expected to take %s", pools, w.Status.ExpectedMakespan)
	}
}

func TestRunThatGoesToPlanNeedsNoWrite(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, duration: {a: 2h}}]`)
	w.SetClockAndSettle(0)
	w.Pod("a").State, w.Pod("a").StartedAt = taskpod.Running, enginetest.Epoch
	w.Settle()
	if w.Now = enginetest.Epoch.Add(time.Hour); w.Step() {
		t.Errorf("time alone led to %+v", w.Last)
	}
	w.ExpectRequeueAt(time.Hour + 5*time.Minute)
}

func TestExpectedFinishFollowsTheRun(t *testing.T) {
	w := enginetest.NewWorld(t, crossing)
	w.SetClockAndSettle(0)
	first := w.Status.ExpectedMakespan
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, time.Minute)
	if got := w.Status; first != "6s" || got.ExpectedMakespan != "1m4s" || got.Plan.Makespan != "6s" || !got.ExpectedFinishAt.Time.Equal(enginetest.Epoch.Add(64*s)) {
		t.Errorf("first %s, then %+v", first, got)
	}
}

func TestPostponedForecastIsMadeUp(t *testing.T) {
	w := enginetest.NewWorld(t, crossing)
	w.SetClockAndSettle(0)
	w.PostponeForecast = true
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, time.Minute)
	postponed := w.Status.ExpectedMakespan
	w.PostponeForecast = false
	if w.Settle(); postponed != "6s" || w.Status.ExpectedMakespan != "1m4s" || w.Last.ForecastStale {
		t.Errorf("first %s, then %s", postponed, w.Status.ExpectedMakespan)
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
		w, pools := enginetest.NewWorld(t, spec), map[string]string{}
		for step := time.Duration(0); !w.Status.Phase.Finished(); step++ {
			if random.IntN(20) == 0 {
				w.Memory = decide.StateOutsideStatus{}
			}
			w.SetClockAndSettle(step * 4 * time.Second)
			for _, task := range w.Status.Tasks {
				if !strings.HasSuffix(pools[task.Name], string(task.Pool)) {
					pools[task.Name] += string(task.Pool)
				}
				if task.Phase == v1alpha1.TaskPending {
					w.Start(task.Name)
				} else if task.Phase == v1alpha1.TaskRunning && random.IntN(6) == 0 {
					w.EndPod(w.Pod(task.Name), taskpod.Succeeded, w.Now)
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

func TestALargeRunIsPlannedAgainOnlyForManyOmissions(t *testing.T) {
	d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(1000, "parallelism: 1, graph: g")+strings.Replace(twoSteps, "name: second,", `name: second, when: "${{ tasks.first.outputs.out == '0' }}",`, 1), "").Settle()
	plans := map[string]bool{}
	for range 100 {
		d.EndOldestPod(taskpod.Succeeded)
		plans[d.In.LastStatus.PlanInputs] = true
	}
	if second := d.In.LastStatus.Tasks[199]; len(plans) < 2 || len(plans) > 5 || second.Phase != v1alpha1.TaskOmitted || d.In.LastStatus.Progress != "100/1900" {
		t.Errorf("%d plans, %s, and %+v", len(plans), d.In.LastStatus.Progress, second)
	}
}

func TestALargeRunIsPlannedAgainOnlyForManyNewDurations(t *testing.T) {
	const steps = `graphs: [{name: g, tasks: [
  {name: first, command: [x], outputs: [{name: out, stdout: true}], duration: {a: 1h}},
  {name: second, duration: {a: "${{ tasks.first.outputs.out }}h", b: 10m}}]}]`
	d := enginetest.NewLargeRun(t, enginetest.FanOutSpec(1000, "parallelism: 1, graph: g")+steps, "").Settle()
	if planned := d.In.LastStatus.Tasks[1].Pool; planned != v1alpha1.PoolA {
		t.Fatalf("with its duration only guessed, the task is planned on %s", planned)
	}
	plans := map[string]bool{}
	for range 200 {
		d.EndOldestPod(taskpod.Succeeded)
		plans[d.In.LastStatus.PlanInputs] = true
	}
	if len(plans) < 2 || len(plans) > 5 || d.In.LastStatus.Progress != "200/2000" {
		t.Errorf("%d plans, and %s", len(plans), d.In.LastStatus.Progress)
	}
	for _, task := range d.In.LastStatus.Tasks {
		if task.Attempt > 0 && strings.HasSuffix(task.Name, ".second") && task.Pool != v1alpha1.PoolB {
			t.Fatalf("%s ran on its slower pool", task.Name)
		}
	}
}

func TestOneNewDurationOutsideAFanOutReplansALargeRunOnlyIfItMatters(t *testing.T) {
	for unit, wantPlans := range map[string]int{"s": 1, "h": 2} {
		d := enginetest.NewLargeRun(t, `tasks:
- {name: first, command: [x], outputs: [{name: out, stdout: true}], duration: {a: 1h}}
- {name: second, duration: {a: "${{ tasks.first.outputs.out }}`+unit+`"}}
- {name: each, forEach: "${{ lists.range(1000) }}", dependsOn: [second], duration: {a: 1h}}`, "").Settle()
		plans := map[string]bool{d.In.LastStatus.PlanInputs: true}
		d.EndOldestPod(taskpod.Succeeded)
		if plans[d.In.LastStatus.PlanInputs] = true; len(plans) != wantPlans || d.In.LastStatus.Tasks[1].Attempt != 1 {
			t.Errorf("with a duration in %s: %d plans, want %d; the task is %+v", unit, len(plans), wantPlans, d.In.LastStatus.Tasks[1])
		}
	}
}
