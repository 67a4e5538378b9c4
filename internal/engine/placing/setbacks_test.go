package placing_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// playRun runs a spec to its end in a new World, and adds to the history. succeeds says how each attempt ends. The result has each
// attempt, as in "t:A! t:B", where an exclamation mark is a failure.
func playRun(t *testing.T, stored *v1alpha1.DurationHistorySpec, run int, spec string, succeeds func(task string, pool v1alpha1.Pool) bool) string {
	t.Helper()
	w := enginetest.NewWorld(t, "history: h\n"+spec)
	w.History = stored.DeepCopy()
	w.RestartController()
	var attempts []string
	for now := time.Duration(run) * time.Hour; !w.Status.Phase.Finished(); now += time.Second {
		w.SetClockAndSettle(now)
		for _, pod := range w.Pods {
			switch {
			case !pod.Busy:
			case pod.State == taskpod.Pending:
				pod.State, pod.StartedAt = taskpod.Running, w.Now
			case pod.Pool == v1alpha1.PoolA && w.Now.Sub(pod.StartedAt) < 5*time.Second:
			case succeeds(pod.Attempt.Task, pod.Pool):
				w.EndPod(pod, taskpod.Succeeded, w.Now)
				attempts = append(attempts, fmt.Sprint(pod.Attempt.Task, ":", pod.Pool))
			default:
				w.EndPod(pod, taskpod.Failed, w.Now)
				attempts = append(attempts, fmt.Sprint(pod.Attempt.Task, ":", pod.Pool, "!"))
			}
		}
	}
	history.Merge(stored, w.Estimator.Measurements())
	return strings.Join(attempts, " ")
}

func needsAGPU(_ string, pool v1alpha1.Pool) bool { return pool == v1alpha1.PoolB }

func TestATaskThatCrashesWithoutAGPUGetsOne(t *testing.T) {
	for retries, want := range map[int]string{1: "t:A! t:B, t:B, t:B, t:B, t:B", 0: "t:A!, t:B, t:B, t:B, t:B"} {
		stored, runs := &v1alpha1.DurationHistorySpec{}, []string{}
		for run := range 5 {
			runs = append(runs, playRun(t, stored, run, fmt.Sprintf("tasks: [{name: t, retries: %d, duration: {a: auto, b: auto}}]", retries), needsAGPU))
		}
		if got := strings.Join(runs, ", "); got != want || stored.Tasks[0].FailedTrial != v1alpha1.PoolA {
			t.Errorf("with %d retries: got %s, and learned %+v", retries, got, stored.Tasks)
		}
	}
}

func TestARetryRequestUsesTheOtherPool(t *testing.T) {
	w := worldWithHistory(t, "tasks: [{name: t, duration: {a: auto, b: auto}}]", "{}")
	w.SetClockAndSettle(0)
	w.Start("t")
	w.FinishInOneSecond("t", taskpod.Failed)
	w.ExpectTask("t", "Failed Error: exit code 1 (it has never succeeded on pool A; a retry")
	w.Retry()
	w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrialGivenUp)
}

func TestATypoCondemnsNoPool(t *testing.T) {
	const spec = "tasks: [{name: t, command: [%s], retries: %d, duration: {a: auto, b: auto}}]"
	for retries := range 3 {
		stored := &v1alpha1.DurationHistorySpec{}
		playRun(t, stored, 0, fmt.Sprintf(spec, "trian", retries), func(string, v1alpha1.Pool) bool { return false })
		for run := 1; run <= 5; run++ {
			playRun(t, stored, run, fmt.Sprintf(spec, "train", retries), func(string, v1alpha1.Pool) bool { return true })
		}
		if entry := stored.Tasks[0]; entry.FailedTrial != "" || len(entry.A)+len(entry.AtLeast.A) == 0 || len(entry.B) == 0 {
			t.Errorf("with %d retries: learned %+v", retries, entry)
		}
	}
}

func TestANewVersionClearsAFailedTrial(t *testing.T) {
	const spec = "tasks: [{name: t, command: [%s], retries: 1, duration: {a: auto, b: auto}}]"
	stored := &v1alpha1.DurationHistorySpec{}
	playRun(t, stored, 0, fmt.Sprintf(spec, "v1"), needsAGPU)
	works := func(string, v1alpha1.Pool) bool { return true }
	if got := playRun(t, stored, 1, fmt.Sprintf(spec, "v2"), works); got != "t:B" || stored.Tasks[0].FailedTrial != "" {
		t.Fatalf("got %s, and learned %+v", got, stored.Tasks)
	}
	if playRun(t, stored, 2, fmt.Sprintf(spec, "v2"), works); len(stored.Tasks[0].A)+len(stored.Tasks[0].AtLeast.A) == 0 {
		t.Errorf("pool A was not tried again: %+v", stored.Tasks)
	}
}

func soundItemsSucceed(task string, _ v1alpha1.Pool) bool { return !strings.Contains(task, "corrupt") }

func TestACorruptItemCondemnsNoPool(t *testing.T) {
	const spec = `tasks: [{name: each, forEach: [corrupt, good1, good2], itemName: "${{ item }}", allowFailure: true, retries: %d, duration: {a: auto, b: auto}}]`
	for retries := range 2 {
		stored, last := &v1alpha1.DurationHistorySpec{}, ""
		for run := range 4 {
			last = playRun(t, stored, run, fmt.Sprintf(spec, retries), soundItemsSucceed)
		}
		if !strings.Contains(last, "each.good1:B each.good2:B") || stored.Tasks[0].FailedTrial != "" {
			t.Errorf("with %d retries: got %s, and learned %+v", retries, last, stored.Tasks)
		}
	}
}

const decodeAndTranscribe = `
failurePolicy: Continue
tasks: [{name: video, forEach: [corrupt, good1, good2], itemName: "${{ item }}", graph: one, allowFailure: true}]
graphs:
- name: one
  tasks:
  - {name: decode, duration: {a: auto}}
  - {name: transcribe, dependsOn: [decode], duration: {a: auto, b: auto}}`

func TestASkippedTrialPassesToAnotherItem(t *testing.T) {
	w := worldWithHistory(t, decodeAndTranscribe, "{}")
	w.SetClockAndSettle(0)
	w.ExpectPool("video.corrupt.transcribe", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
	w.FinishInOneSecond("video.corrupt.decode", taskpod.Failed)
	w.ExpectPool("video.corrupt.transcribe", v1alpha1.PoolA, "")
	w.ExpectPool("video.good1.transcribe", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
}

func TestTheNextRunTriesAnItemThatHasRunBefore(t *testing.T) {
	w := worldWithHistory(t, decodeAndTranscribe, "tasks: [{name: video.transcribe, a: [{duration: 5s, item: good2, id: r-1}]}]")
	w.SetClockAndSettle(0)
	w.ExpectPool("video.good2.transcribe", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
}

func TestAStoppedTrialUsesNoRetryAndCountsAsSpent(t *testing.T) {
	w := worldWithHistory(t, "interruptible: true\ntasks: [{name: t, duration: {a: auto, b: auto}}, {name: next, dependsOn: [t], duration: {a: 100s}}]", twiceOnA)
	w.SetClockAndSettle(0)
	if got, want := *w.Status.Trials, (v1alpha1.TrialSummary{Tasks: 1, MaxDelay: "27s", MaxCost: "27"}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	w.Start("t")
	w.ExpectRequeueAt(27 * time.Second)
	// A restart changes nothing.
	w.RestartController()
	w.SetClockAndSettle(27 * time.Second)
	w.ExpectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
	w.ExpectEvents("Planned", "TrialStopped")
	w.Start("t")
	w.EndTaskPodAndSettle("t", taskpod.Succeeded, 36*time.Second)
	w.Start("next")
	w.EndTaskPodAndSettle("next", taskpod.Succeeded, 136*time.Second)
	task, usage := w.Task("t"), w.Status.Usage
	if task.Failures+task.Disruptions > 0 || usage.TimeOnB != "27s" || usage.Baselines.AllA.CostSaved != "-27" || usage.Baselines.AllA.TimeSaved != "-27s" || !w.Status.Attempts[0].Trial {
		t.Errorf("got %+v, which used %+v", task, usage.Baselines.AllA)
	}
}

func TestATrialThatWouldEndangerTheTargetIsWithheld(t *testing.T) {
	const spec = "targetMakespan: 5s\ntasks: [{name: t, duration: {a: auto, b: auto}}]"
	w := worldWithHistory(t, spec, "tasks: [{name: t, b: [{duration: 1s}, {duration: 1s}, {duration: 1s}]}]")
	w.SetClockAndSettle(0)
	w.ExpectPool("t", v1alpha1.PoolB, "")
	if trials := w.Status.Trials; trials.Tasks != 0 || trials.Withheld != 1 {
		t.Errorf("got %+v", trials)
	}
	w.EndTaskPodAndSettle("t", taskpod.Succeeded, 6*time.Second)
	w.ExpectEvents("Planned", "Succeeded", "TargetMissed!")
}

func TestATrialIsGivenUpOnceTheRunIsTooLateForIt(t *testing.T) {
	const spec = "targetMakespan: 300s\ntasks: [{name: first, duration: {a: 10s}}, {name: t, dependsOn: [first], duration: {a: auto, b: auto}}]"
	for end, want := range map[time.Duration]v1alpha1.Pool{30 * time.Second: v1alpha1.PoolB, 31 * time.Second: v1alpha1.PoolA} {
		w := worldWithHistory(t, spec, twiceOnA)
		w.SetClockAndSettle(0)
		if w.EndTaskPodAndSettle("first", taskpod.Succeeded, end); w.Pod("t").Pool != want {
			t.Errorf("after %s: got %+v", end, w.Task("t"))
		}
	}
}

func TestATrialThatMayBeStoppedWaitsForANodeOnlyUntilItsDeadline(t *testing.T) {
	w := worldWithHistory(t, oneAutoTask, twiceOnA)
	w.SetClockAndSettle(0)
	pod := w.Pod("t")
	pod.Node, pod.Reason, pod.UnschedulableSince = "", "Unschedulable", enginetest.Epoch
	w.SetClockAndSettle(8 * time.Second)
	w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
	w.SetClockAndSettle(9 * time.Second)
	w.ExpectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
}

func TestATrialThatNoSchedulerHasSeenIsGivenUpAtItsDeadline(t *testing.T) {
	w := worldWithHistory(t, "targetMakespan: 10m\ntasks: [{name: t, duration: {a: auto, b: auto}}]", twiceOnA)
	w.SetClockAndSettle(0)
	w.Pod("t").Node = ""
	deadline := w.Task("t").TrialDeadline.Parse()
	w.SetClockAndSettle(deadline - time.Second)
	w.ExpectPool("t", v1alpha1.PoolB, v1alpha1.PoolReasonTrial)
	w.SetClockAndSettle(deadline)
	w.ExpectPool("t", v1alpha1.PoolA, v1alpha1.PoolReasonTrialGivenUp)
}

func TestTrialsThatAreStoppedBeforeTheyStartComeToAnEnd(t *testing.T) {
	stored, trials := &v1alpha1.DurationHistorySpec{Tasks: []v1alpha1.TaskHistory{{Name: "t"}}}, 0
	stored.Tasks[0].B = []v1alpha1.Sample{{Duration: "1s"}, {Duration: "1s"}}
	for run := range 8 {
		playRun(t, stored, run, oneAutoTask, needsAGPU)
		trials = len(stored.Tasks[0].AtLeast.A)
	}
	if trials != 3 || stored.Tasks[0].AtLeast.A[0].Duration != "0s" {
		t.Errorf("learned %+v", stored.Tasks[0].AtLeast)
	}
}

func TestBadInputIsNoVerdictOnThePool(t *testing.T) {
	for noRetryOn, wantVerdict := range map[string]bool{"1": false, "65": true} {
		w := worldWithHistory(t, "tasks: [{name: t, noRetryOn: ["+noRetryOn+"], duration: {a: auto, b: auto}}]", twiceOnA)
		w.SetClockAndSettle(0)
		w.Start("t")
		w.FinishInOneSecond("t", taskpod.Failed)
		if got := w.Estimator.Measurements(); (len(got) > 0) != wantVerdict || strings.Contains(w.Task("t").Message, "tried on") != wantVerdict {
			t.Errorf("with %s: got %+v and %s", noRetryOn, got, w.Task("t").Message)
		}
	}
}
