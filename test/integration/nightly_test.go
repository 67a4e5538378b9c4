package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// yearsAgo returns the first of January of an earlier year.
func yearsAgo(years int) string {
	return fmt.Sprintf("%d-01-01T00:00:00Z", time.Now().UTC().Year()-years)
}

// ticksThatRan returns the arguments of all pods so far, in the order of their creation.
func (e *env) ticksThatRan() (ticks []string) {
	for _, pod := range e.PodRecorder.Pods() {
		ticks = append(ticks, pod.Pod.Spec.Containers[0].Args...)
	}
	return ticks
}

const printsItsTick = `tasks: [{name: a, command: [echo], args: ["${{ workflow.scheduledAt }}"], duration: {a: 1s}}]`

func TestMissedTicksAreNamedAndCaughtUpInOrder(t *testing.T) {
	e := idle(t)
	e.schedule("schedule: '@yearly'\ntimeZone: UTC\ncatchUp: 2\nconcurrencyPolicy: Forbid", printsItsTick)
	e.MustKubectl("patch", "dcw", "c", "--subresource=status", "--type=merge", "-p", `{"status":{"lastScheduleTime":"`+yearsAgo(4)+`"}}`)
	e.start()
	e.ExpectContains(e.AwaitEvent("MissedTicks"), "2 ticks: "+yearsAgo(3)+", "+yearsAgo(2))
	e.MustKubectl("wait", "dcw/c", "--for=jsonpath={.status.succeededTicks[0].until}="+yearsAgo(0), "--timeout=2m")
	if got := e.ticksThatRan(); !slices.Equal(got, []string{yearsAgo(1), yearsAgo(0)}) {
		t.Errorf("got %v", got)
	}
	e.ExpectContains(e.says(0, "list"), "TICK", yearsAgo(1))
	e.ExpectContains(e.says(0, "list", "schedules", "-o", "json"), `"missedTicks": 2`)
	b := e.browse()
	b.Open("/schedules/NS/c")
	b.Shows("#ticks", "Succeeded", "Missed")
	b.Shows("#times", "Missed ticks")
	b.Screenshots("ticks")
}

func TestTwoBackfillsAndACrashRunEachTickOnce(t *testing.T) {
	e := running(t)
	e.schedule("schedule: '@yearly'\ntimeZone: UTC\nsuspend: true", "ttlAfterFinished: 0s\n"+printsItsTick)
	command := []string{"backfill", "schedule/c", "--since", yearsAgo(5)}
	e.ExpectContains(e.says(0, append(command, "--dry-run")...), "6 of 6 ticks to run", "Forecast")
	e.duopool(0, append(command, "--detach")...)
	e.duopool(0, append(command, "--detach")...)
	e.Eventually("two ticks", func() bool { return len(e.ticksThatRan()) >= 2 })
	e.kill()
	e.start()
	e.MustKubectl("wait", "backfills", "--all", "--for=condition=Ready", "--timeout=3m")
	if got := e.ticksThatRan(); len(got) != 6 || !slices.IsSorted(got) || len(slices.Compact(got)) != 6 {
		t.Errorf("got %v", got)
	}
	e.ExpectContains(e.says(0, "backfill", "c", "--since", yearsAgo(6)), "1 of 7 ticks to run", "Succeeded: Of 7 ticks, 1 succeeded, 0 failed and 6 needed no run")
	e.ExpectContains(e.says(0, "list", "backfills"), "7/7")
	name := strings.Fields(e.MustKubectl("get", "backfills", "-o", "name"))[0]
	out, _ := e.TryKubectl("", "patch", name, "--type=merge", "-p", `{"spec":{"since":"2001-01-01T00:00:00Z"}}`)
	e.ExpectContains(out, "make another Backfill")
}

func TestALateRunSaysSoAndGoesOn(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+"lateAfter: 1h\ntasks: [{name: a, duration: {a: 2h}}]")
	e.ExpectContains(e.AwaitEvent("Late"), "expected to end 1h past its lateAfter of 1h")
	e.ExpectContains(e.says(0, "status", "w"), "Late: The run is expected")
	e.report(e.bound("a", 1), succeeded())
	if wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded); !meta.IsStatusConditionFalse(wf.Status.Conditions, v1alpha1.ConditionLate) {
		t.Errorf("got %+v", wf.Status.Conditions)
	}
}

func TestABadItemIsNotRetriedAndRunsAgainOnceMended(t *testing.T) {
	e, mended := running(t), t.TempDir()+"/mended"
	e.ApplyWorkflow("w", `tasks:
- {name: decode, forEach: [good, bad], itemName: "${{ item }}", retries: 2, noRetryOn: [65], maxFailures: 50%, duration: {a: 1s},
   command: [sh, -c, '[ $0 = good ] || [ -e `+mended+` ] || exit 65', "${{ item }}"]}
- {name: index, dependsOn: [decode], command: ["true"], duration: {a: 1s}}`)
	if bad := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "decode.bad"); bad.Phase != v1alpha1.TaskFailed || bad.Attempt != 1 {
		t.Errorf("got %+v", bad)
	}
	e.ExpectContains(e.says(0, "status", "w"), "retry w --failed-items")
	e.ExpectContains(e.says(1, "retry", "w"), "--failed-items")
	e.Must(os.WriteFile(mended, nil, 0o600))
	b := e.browse()
	b.Open("/runs/NS/w")
	b.Press("[data-key=failedItems] button")
	e.AwaitWorkflow("w", "all to succeed", func(wf *v1alpha1.Workflow) bool { return wf.Status.Progress == "3/3" })
	e.PodRecorder.ExpectPodCounts(map[string]int{"decode.good": 1, "decode.bad": 2, "index": 2})
}
