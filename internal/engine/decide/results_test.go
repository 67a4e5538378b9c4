package decide

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func (w *world) retry() {
	w.t.Helper()
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: fmt.Sprint(w.Now.UnixNano())}
	w.settle()
}

func (w *world) ready() string {
	ready := meta.FindStatusCondition(w.Status.Conditions, v1alpha1.ConditionReady)
	return ready.Reason + ": " + ready.Message
}

// halts are the ways in which a run of two tasks is stopped while the task train is nearly done.
var halts = map[string]func(w *world, spec string){
	"failure": func(w *world, _ string) { w.pass("other", taskpod.Failed) },
	"cancel":  func(w *world, spec string) { w.edit("cancel: true\n" + spec); w.settle() },
	"timeout": func(w *world, _ string) { w.at(time.Minute) },
}

func TestASuccessWhoseOutputsAreStillInItsLogSurvivesAHalt(t *testing.T) {
	const spec = "timeout: 1m\ntasks: [{name: train, " + jsonOut + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, spec)
			w.at(0)
			reportMessage(w.pod("train"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
			w.pass("train", taskpod.Succeeded)
			halt(w, spec)
			w.Fetched = map[string]FetchedOutputs{w.pod("train").Name: {Outputs: map[string]string{"out": "7"}}}
			if w.settle(); w.task("train").Phase != v1alpha1.TaskSucceeded || !w.Status.Phase.Finished() {
				t.Fatalf("got %+v", w.Status)
			}
			w.edit(spec)
			w.retry()
			w.expectBusy("other")
		})
	}
}

func TestAPodThatSucceedsBeforeItsStopArrivesCounts(t *testing.T) {
	const spec = "timeout: 1m\ntasks: [{name: train, " + jsonOut + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		for _, message := range []string{`{"outputs":{"out":"7"}}`, `{"inLog":{"lines":1}}`} {
			t.Run(name, func(t *testing.T) {
				w := newWorld(t, spec)
				w.slowToStop = true
				w.at(0)
				halt(w, spec)
				outcome, pod := w.Status.Phase, w.pod("train")
				if !outcome.Finished() || !pod.HasFinalizer {
					t.Fatalf("the run is %s, with %+v", outcome, pod)
				}
				reportMessage(pod, runner.ReportPrefix+message)
				w.pass("train", taskpod.Succeeded)
				w.Fetched = map[string]FetchedOutputs{pod.Name: {Outputs: map[string]string{"out": "7"}}}
				w.slowToStop = false
				w.settle()
				if train := w.task("train"); train.Phase != v1alpha1.TaskSucceeded || (*train.Outputs)["out"] != "7" || w.Status.Phase != outcome || len(w.Status.Attempts) != 2 {
					t.Fatalf("got %s", asJSON(w.Status))
				}
				w.edit(spec)
				w.retry()
				w.expectBusy("other")
			})
		}
	}
}

func TestACancelledRunStaysSoWhenItsLastPodSucceeds(t *testing.T) {
	const spec = "tasks: [{name: train, " + quick + "}]\nfinally: [{name: tell, args: ['${{ tasks.train.phase }} ${{ workflow.phase }}'], " + quick + "}]"
	w := newWorld(t, spec)
	w.slowToStop = true
	w.at(0)
	halts["cancel"](w, spec)
	w.pass("train", taskpod.Succeeded)
	w.expectBusy("tell Succeeded Cancelled")
	w.pass("tell", taskpod.Succeeded)
	w.expect(v1alpha1.WorkflowCancelled, 2)
	w.edit(spec)
	w.settle()
	w.expectBusy("tell Succeeded Succeeded")
}

func TestARunThatEndedInTimeSucceedsHoweverLateThatIsSeen(t *testing.T) {
	w := newWorld(t, "timeout: 8s\ntasks: [{name: train, "+jsonOut+"}]")
	w.at(0)
	reportMessage(w.pod("train"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
	w.end(w.pod("train"), taskpod.Succeeded, epoch.Add(3*s))
	w.at(10 * s)
	w.Fetched = map[string]FetchedOutputs{w.pod("train").Name: {Outputs: map[string]string{"out": "7"}}}
	w.settle()
	w.expect(succeeded, 1)
}

func TestATaskThatIsExportingNeverRunsAgain(t *testing.T) {
	const spec = `timeout: 1m
pools: {a: {store: {url: "s3://a"}}}
tasks: [{name: train, produces: [{name: f, path: /f, to: "s3://b/f"}], ` + quick + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, spec)
			w.Workflow.UID = "uid"
			w.at(0)
			message, _ := json.Marshal(runner.Report{Files: []*runner.Stored{{Bytes: 1}}})
			sources := taskpod.OutputSources{Reporter: "m", Files: []taskpod.ProducedFile{{Name: "f", Store: w.Pipeline.Settings().Stores[0].ID, Exported: true}}}
			reportFrom(w.pod("train"), asJSON(sources), runner.ReportPrefix+string(message))
			w.pass("train", taskpod.Succeeded)
			// Only a failure of another task lets the export go on.
			if halt(w, spec); w.pod("train").Busy != (name == "failure") || w.pod("train").IsTask() {
				t.Fatalf("got %+v", w.pod("train"))
			}
			w.edit(spec)
			w.retry()
			w.pass("train", taskpod.Succeeded)
			w.pass("other", taskpod.Succeeded)
			if train := w.task("train"); w.Status.Phase != succeeded || train.Attempt != 1 || train.Files == nil {
				t.Errorf("got %s", asJSON(w.Status))
			}
		})
	}
}

func TestCancelStopsACollectorThatDoesNotEnd(t *testing.T) {
	const spec = "tasks: [{name: train, " + jsonOut + "}]"
	w := newWorld(t, spec)
	w.at(0)
	pod := w.pod("train")
	report(pod, "7")
	pod.State, pod.FinishedAt, pod.Collecting = taskpod.Succeeded, epoch, true
	w.edit("cancel: true\n" + spec)
	w.at(collectorGrace - s)
	w.expectBusy("train")
	w.at(collectorGrace)
	w.expectBusy()
}

func TestASuspendedRunTimesOutAndSaysWhatItWaitsFor(t *testing.T) {
	const spec = "timeout: 10s\ntasks: [{name: one, " + quick + "}, {name: two, dependsOn: [one], " + quick + "}]\nfinally: [{name: tidy, " + quick + "}]"
	w := newWorld(t, spec)
	w.at(0)
	w.edit("suspend: true\n" + spec)
	w.pass("one", taskpod.Succeeded)
	w.expectWake(10 * s)
	w.at(10 * s)
	if w.expectBusy("tidy"); !strings.HasPrefix(w.ready(), "AwaitingFinally: Past the timeout of 10s, and waiting for the finally task tidy") {
		t.Error(w.ready())
	}
	if w.pass("tidy", taskpod.Succeeded); w.Status.Phase != failed || !strings.HasPrefix(w.ready(), reasonTimedOut) {
		t.Error(w.ready())
	}
}

func TestAFailedTryOfAGraphIsStoppedAtOnceUnderFailFast(t *testing.T) {
	const spec = `
tasks: [{name: g, graph: inner, retries: 1}]
graphs:
- name: inner
  tasks:
  - {name: bad, ` + quick + `}
  - {name: long, forEach: [1], ` + jsonOut + `}
  - {name: later, args: ["${{ tasks.long.outputs.out[0] + 1 }}"], ` + quick + `}`
	for policy, want := range map[string][]string{"FailFast": {"g.retry-1.bad", "g.retry-1.long.0"}, "Continue": {"g.long.0"}} {
		w := newWorld(t, "failurePolicy: "+policy+spec)
		w.at(0)
		w.pass("g.bad", taskpod.Failed)
		w.restart()
		w.at(time.Minute)
		if w.expectBusy(want...); policy == "FailFast" {
			w.pass("g.retry-1.bad", taskpod.Succeeded)
			w.yield("g.retry-1.long.0", "1")
			w.pass("g.retry-1.later", taskpod.Succeeded)
			w.expect(succeeded, 5)
		}
	}
}

func TestWhatWasSpentStaysSpent(t *testing.T) {
	const spec = "tasks: [{name: train, duration: {a: 60s, b: 5s}}, {name: upload, dependsOn: [train], args: [%s], duration: {a: 1s}}]"
	w := newWorld(t, fmt.Sprintf(spec, "v1"))
	run := func(task string, state taskpod.State, took time.Duration) {
		w.start(task)
		w.finish(task, state, w.Now.Sub(epoch)+took)
	}
	expect := func(want string) {
		t.Helper()
		u, sum := w.Status.Usage, map[v1alpha1.Pool]time.Duration{}
		for _, attempt := range w.Status.Attempts {
			sum[attempt.Pool] += attempt.Duration.Parse()
		}
		got := fmt.Sprint(u.TimeOnA, " ", u.TimeOnB, " ", len(w.Status.Attempts), " ", u.Baselines.FastestPool.CostSaved, " ", u.Baselines.AllA.CostSaved)
		if got != want || sum[v1alpha1.PoolA] != u.TimeOnA.Parse() || sum[v1alpha1.PoolB] != u.TimeOnB.Parse() {
			t.Fatalf("got %s, want %s, from %+v", got, want, w.Status.Attempts)
		}
	}
	w.at(0)
	run("train", taskpod.Succeeded, 5*s)
	run("upload", taskpod.Failed, s)
	w.retry()
	run("upload", taskpod.Succeeded, s)
	expect("2s 5s 3 0 -5")
	w.edit(fmt.Sprintf(spec, "v2"))
	w.settle()
	run("upload", taskpod.Succeeded, s)
	expect("3s 5s 4 0 -5")
	w.edit("runID: again\n" + fmt.Sprintf(spec, "v2"))
	w.settle()
	run("train", taskpod.Succeeded, 4*s)
	run("upload", taskpod.Succeeded, s)
	expect("1s 4s 2 0 -4")
}

func TestNoSavingIsClaimedAgainstAGuess(t *testing.T) {
	w := newWorld(t, "history: h\ntasks: [{name: t, duration: {a: auto, b: auto}}]")
	w.at(0)
	w.at(s)
	w.start("t")
	w.finish("t", taskpod.Succeeded, 3*s)
	for _, rules := range []v1alpha1.Baselines{w.Status.Plan.Baselines, *w.Status.Usage.Baselines} {
		for _, rule := range []v1alpha1.Baseline{rules.AllA, rules.AllB, rules.FastestPool} {
			if rule.TimeOnB != "0s" || rule.CostSaved != "0" || rule.TimeSaved != "0s" {
				t.Errorf("got %+v", rule)
			}
		}
	}
}

// After a retry, more items have begun than there are turns.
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
		w := newWorld(t, fmt.Sprintf(spec, items, inGraph, parts))
		for step := 0; w.Status.Phase != succeeded; step++ {
			if w.settle(); step > 1000 {
				t.Fatalf("seed %d is stuck: %s", seed, asJSON(w.Status))
			}
			if w.Status.Phase == failed || random.IntN(25) == 0 {
				w.retry()
			}
			busy, inItem, partsOf := slices.DeleteFunc(slices.Clone(w.Pods), func(pod *taskpod.Pod) bool { return !pod.Busy }), map[string]int{}, map[string]int{}
			for _, pod := range busy {
				path := strings.Split(pod.Attempt.Task, ".")
				inItem[path[1]], partsOf[path[1]] = inItem[path[1]]+1, partsOf[path[1]]+len(path)/4
				if len(inItem) > items || inItem[path[1]] > inGraph || partsOf[path[1]] > parts {
					t.Fatalf("seed %d: %v are under way", seed, inItem)
				}
			}
			if w.Now = w.Now.Add(s); len(busy) > 0 {
				w.end(busy[random.IntN(len(busy))], []taskpod.State{taskpod.Succeeded, taskpod.Succeeded, taskpod.Failed}[random.IntN(3)], w.Now)
			}
		}
		overbooked += w.overbooked
	}
	if overbooked < 100 {
		t.Errorf("only %d decisions were overbooked", overbooked)
	}
}

func TestADecisionIsMadeAgainWhenItsGrantsChange(t *testing.T) {
	regranted := 0
	for seed := range uint64(15) {
		random, shared := rand.New(rand.NewPCG(seed, 0)), share(t, "{a: {slots: 3}, b: {slots: 2}}")
		shared.regrants = true
		for range 3 {
			shared.add(fmt.Sprintf(`
parallelism: %d
tasks:
- {name: first, retries: 9, duration: {b: 2s}}
- {name: each, dependsOn: [first], forEach: [1, 2, 3, 4], parallelism: %d, retries: 9, duration: {a: "${{ item }}s", b: 1s}}`, random.IntN(4), 1+random.IntN(4)))
		}
		for slices.ContainsFunc(shared.worlds, func(w *world) bool { return w.Status.Phase != succeeded }) {
			var held [2]int
			for _, w := range shared.worlds {
				for _, pod := range w.Pods {
					if pod.Busy {
						held[pod.Pool[0]-'A']++
					}
					if roll := random.IntN(12); pod.Busy && roll < 6 {
						w.end(pod, []taskpod.State{taskpod.Failed, taskpod.Succeeded}[min(roll, 1)], epoch.Add(shared.now))
					}
				}
			}
			if shared.at(shared.now + s); held[0] > 3 || held[1] > 2 || shared.now > time.Hour {
				t.Fatalf("seed %d: %v slots are held after %s", seed, held, shared.now)
			}
		}
		for _, w := range shared.worlds {
			regranted += w.regranted
		}
	}
	if regranted < 100 {
		t.Errorf("only %d decisions were made again", regranted)
	}
}
