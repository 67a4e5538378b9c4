package cron

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/engine/ticks"
)

func stamp(at time.Duration) string { return formatTick(time.Unix(0, int64(at))) }

// backfill creates a Backfill of the ticks from one hour to another, at the time now.
func (f *fixture) backfill(name string, since, until, now time.Duration, fields string) {
	f.CreateFromYAML(&v1alpha1.Backfill{}, fmt.Sprintf("{metadata: {name: %s, creationTimestamp: %q}, spec: {cronWorkflow: c, since: %q, until: %q, %s}}",
		name, stamp(now), stamp(since*time.Hour), stamp(until*time.Hour), fields))
}

func (f *fixture) statusOfBackfill(name string) v1alpha1.BackfillStatus {
	backfill := &v1alpha1.Backfill{}
	f.Must(f.Get(f.T.Context(), client.ObjectKey{Namespace: "ns", Name: name}, backfill))
	return backfill.Status
}

func (f *fixture) runs() []v1alpha1.Workflow {
	list := &v1alpha1.WorkflowList{}
	f.Must(f.List(f.T.Context(), list))
	return list.Items
}

// settle reconciles a few times, and gives new runs the time of creation that an API server would.
func (f *fixture) settle(at time.Duration) {
	f.Fail = func(verb string, object client.Object) error {
		if wf, isRun := object.(*v1alpha1.Workflow); isRun && verb == "create" {
			wf.CreationTimestamp.Time = time.Unix(0, int64(at))
		}
		return nil
	}
	for range 5 {
		_, err := f.reconcile(at)
		f.Must(err)
	}
	f.Must(f.Get(f.T.Context(), client.ObjectKeyFromObject(f.cw), f.cw))
}

// end ends a run, and writes its record.
func (f *fixture) end(name string, phase v1alpha1.WorkflowPhase) *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{}
	f.Fail = nil
	f.Must(f.Get(f.T.Context(), client.ObjectKey{Namespace: "ns", Name: name}, wf))
	wf.Status.Phase, wf.Status.ObservedGeneration = phase, wf.Generation
	f.Must(f.Status().Update(f.T.Context(), wf))
	f.CreateFromYAML(&v1alpha1.WorkflowRecord{}, fmt.Sprintf("{metadata: {name: r%s, labels: {duopool.io/workflow: %s}}, spec: {workflow: %[2]s, phase: %s, labels: {duopool.io/cron-workflow: c}}}",
		wf.ResourceVersion, name, phase))
	return wf
}

func (f *fixture) expectBackfill(name string, at time.Duration, want string) {
	f.T.Helper()
	f.settle(at)
	status := f.statusOfBackfill(name)
	if got := fmt.Sprintf("%s %s [%s] %s", status.Phase, status.Progress, f.ListNames(&v1alpha1.WorkflowList{}), meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady).Message); !strings.HasPrefix(got, want) {
		f.T.Fatalf("got %s, want %s", got, want)
	}
}

func TestMissedTicksAreCountedAndNamedOnce(t *testing.T) {
	f := newFixture(t, "catchUp: 2, concurrencyPolicy: Forbid, workflowSpec: "+oneTask)
	f.settle(15 * time.Hour)
	if events := controllertest.DrainEvents(f.recorder); f.cw.Status.MissedTicks != 13 || strings.Count(events, "MissedTicks") != 1 ||
		!strings.Contains(events, "13 ticks: 1970-01-01T01:00:00Z, 1970-01-01T02:00:00Z") || !strings.Contains(events, "up to 1970-01-01T13:00:00Z") {
		t.Errorf("got %d and %s", f.cw.Status.MissedTicks, events)
	}
	f.end("c-840", v1alpha1.WorkflowFailed)
	f.expect(15*time.Hour, "Scheduled [c-840 c-900] 1h0m0s")
	if got := testutil.ToFloat64(ticksSinceSuccess.WithLabelValues("ns", "c")); got != 14 {
		t.Errorf("%v ticks since a success", got)
	}
	f.end("c-900", v1alpha1.WorkflowSucceeded)
	if f.settle(15 * time.Hour); testutil.ToFloat64(ticksSinceSuccess.WithLabelValues("ns", "c")) != 0 || testutil.ToFloat64(missedTicksGauge.WithLabelValues("ns", "c")) != 13 {
		t.Errorf("the metrics do not match %+v", f.cw.Status)
	}
}

func TestABackfillRunsWhatHasNotSucceededAndKeepsTheFailedRun(t *testing.T) {
	const now = 5 * time.Hour
	f := newFixture(t, "successfulJobsHistoryLimit: 0, concurrencyPolicy: Forbid, workflowSpec: "+oneTask)
	f.settle(time.Hour)
	f.end("c-60", v1alpha1.WorkflowSucceeded)
	f.settle(2 * time.Hour)
	f.end("c-120", v1alpha1.WorkflowFailed)
	f.backfill("b", 1, 4, now, "maxActive: 2, ttlAfterFinished: 30m")
	f.expectBackfill("b", now, "Running 1/4 [c-120 c-120-again c-180 c-300]")
	if run := f.runs()[1]; !run.Spec.Background || run.Spec.ScheduledAt != "1970-01-01T02:00:00Z" {
		t.Errorf("got %+v", run.Spec)
	}
	f.end("c-120-again", v1alpha1.WorkflowFailed)
	// This run is gone before the controller has seen its end.
	f.Must(f.Delete(t.Context(), f.end("c-180", v1alpha1.WorkflowSucceeded)))
	f.expectBackfill("b", now, "Running 3/4 [c-120 c-120-again c-240 c-300]")
	f.end("c-240", v1alpha1.WorkflowSucceeded)
	f.expectBackfill("b", now, "Failed 4/4 [c-120 c-120-again c-240 c-300] Of 4 ticks, 2 succeeded, 1 failed and 1 needed no run; the first to fail was c-120-again")

	f.backfill("second", 1, 4, now+time.Minute, "")
	f.expectBackfill("second", now+time.Minute, "Running 3/4 [c-120 c-120-again c-240 c-300]")
	f.end("c-120-again", v1alpha1.WorkflowSucceeded)
	f.expectBackfill("second", now+time.Minute, "Succeeded 4/4")
	if f.settle(now + 30*time.Minute); f.ListNames(&v1alpha1.BackfillList{}) != "second" || len(f.cw.Status.SucceededTicks) != 1 {
		t.Errorf("got the Backfills %s and %+v", f.ListNames(&v1alpha1.BackfillList{}), f.cw.Status)
	}
}

func TestABackfillSaysWhyItCannotRun(t *testing.T) {
	const now = 5 * time.Hour
	f := newFixture(t, "suspend: true, workflowSpec: {from: t}")
	f.backfill("backwards", 3, 2, now, "")
	f.expectBackfill("backwards", now, "Invalid 0/0 [] the range is backwards")
	f.backfill("future", 3, 6, now, "")
	f.expectBackfill("future", 9*time.Hour, "Invalid 0/0 [] until (1970-01-01T06:00:00Z) is in the future")
	f.backfill("b", 1, 1, now, "")
	f.expectBackfill("b", now, "Pending 0/1 [] No further run can start")
	f.CreateFromYAML(&v1alpha1.WorkflowTemplate{}, "{metadata: {name: t}, spec: {tasks: [{name: a, image: i}]}}")
	f.Fail = func(verb string, _ client.Object) error {
		return map[string]error{"create": errors.New("over quota")}[verb]
	}
	if _, err := f.reconcile(now); err == nil || !strings.Contains(f.statusOfBackfill("b").Conditions[0].Message, "over quota") {
		t.Errorf("got %v and %+v", err, f.statusOfBackfill("b"))
	}
	f.expectBackfill("b", now, "Running 0/1 [c-60]")
	f.Must(f.Delete(t.Context(), f.cw))
	if _, err := f.reconcile(now); err != nil || f.statusOfBackfill("b").Phase != v1alpha1.WorkflowInvalid {
		t.Errorf("got %v and %+v", err, f.statusOfBackfill("b"))
	}
}

func TestTicksFromBeforeOutcomesWereKeptRunOnlyOnRequest(t *testing.T) {
	const now = 3 * time.Hour
	f := newFixture(t, "workflowSpec: "+oneTask)
	f.cw.Status.LastScheduleTime = laterTime(nil, time.Unix(0, int64(now)))
	f.Must(f.Status().Update(t.Context(), f.cw))
	f.backfill("careful", 1, 2, now, "")
	f.expectBackfill("careful", now, "Succeeded 2/2 []")
	f.backfill("all", 1, 2, now, "includeForgotten: true")
	f.expectBackfill("all", now, "Running 0/2 [c-60]")
}

// expectRoomFor fails the test if a new run's tick is running, or if its backfill has two runs under way.
func (f *fixture) expectRoomFor(wf *v1alpha1.Workflow) (byBackfill bool) {
	backfill, active := wf.Labels[v1alpha1.LabelBackfill], 0
	for _, other := range f.runs() {
		if other.Status.Phase != "" || other.DeletionTimestamp != nil {
			continue
		}
		if backfill != "" && other.Labels[v1alpha1.LabelBackfill] == backfill {
			active++
		}
		if ticks.TimeOf(&other).Equal(ticks.TimeOf(wf)) || active >= 2 {
			f.Must(fmt.Errorf("%s starts beside %s", wf.Name, other.Name))
		}
	}
	return backfill != ""
}

// A write that fails stands for a crash, since each reconcile here has a new reconciler.
func TestEachTickSucceedsExactlyOnceUnderCrashesAndRivalBackfills(t *testing.T) {
	for seed := range uint64(25) {
		runTicksUnderCrashes(t, seed)
	}
}

func runTicksUnderCrashes(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 32))
	f := newFixture(t, fmt.Sprintf("catchUp: %d, concurrencyPolicy: %s, successfulJobsHistoryLimit: 0, workflowSpec: %s", rng.IntN(4), []string{"Allow", "Forbid"}[rng.IntN(2)], oneTask))
	now, succeeded, scheduled, backfills := 6*time.Hour, map[time.Time]bool{}, map[time.Time]bool{}, 0
	for step := range 260 {
		calm := step >= 120
		f.Fail = func(verb string, object client.Object) error {
			if !calm && rng.IntN(4) == 0 {
				return errors.New("crashed")
			}
			if wf, isRun := object.(*v1alpha1.Workflow); isRun && verb == "create" {
				tick := ticks.TimeOf(wf)
				byBackfill := f.expectRoomFor(wf)
				if succeeded[tick] || (!byBackfill && scheduled[tick]) {
					t.Fatalf("seed %d: %s starts again, and has succeeded: %t", seed, wf.Name, succeeded[tick])
				}
				wf.CreationTimestamp.Time, scheduled[tick] = time.Unix(0, int64(now)), scheduled[tick] || !byBackfill
			}
			return nil
		}
		_, _ = f.reconcile(now)
		controllertest.DrainEvents(f.recorder)
		running := slices.DeleteFunc(f.runs(), func(wf v1alpha1.Workflow) bool { return wf.Status.Phase != "" })
		switch f.Fail = nil; {
		case step == 180 || (!calm && rng.IntN(25) == 0):
			backfills, now = backfills+1, now+time.Second
			f.backfill(fmt.Sprint("b", backfills), 1, now/time.Hour, now, "maxActive: 2")
		case !calm && rng.IntN(25) == 0:
			now += time.Duration(rng.IntN(4)) * time.Hour
		case len(running) > 0 && (calm || rng.IntN(3) == 0):
			wf := f.end(running[rng.IntN(len(running))].Name, map[bool]v1alpha1.WorkflowPhase{true: v1alpha1.WorkflowSucceeded, false: v1alpha1.WorkflowFailed}[calm || rng.IntN(2) == 0])
			if succeeded[ticks.TimeOf(wf)] = wf.Status.Phase == v1alpha1.WorkflowSucceeded; rng.IntN(2) == 0 {
				f.Must(f.Delete(t.Context(), wf))
			}
		}
	}
	f.settle(now)
	last, unscheduled := f.statusOfBackfill(fmt.Sprint("b", backfills)), int64(now/time.Hour)
	for _, was := range scheduled {
		unscheduled -= map[bool]int64{true: 1}[was]
	}
	if missed := f.cw.Status.MissedTicks; last.Phase != v1alpha1.WorkflowSucceeded || len(succeeded) != int(now/time.Hour) || len(f.cw.Status.SucceededTicks) != 1 || missed > unscheduled {
		t.Fatalf("seed %d: at %s, %d ticks have succeeded, %d of %d are missed, and the last backfill is %+v with the runs %s", seed, now, len(succeeded), missed, unscheduled, last, f.ListNames(&v1alpha1.WorkflowList{}))
	}
}

func TestMissedTicksAreCountedAfterACrashThatFollowsARunsCreation(t *testing.T) {
	f := newFixture(t, "workflowSpec: "+oneTask)
	f.Fail = func(verb string, _ client.Object) error {
		return map[string]error{"update status": errors.New("crashed")}[verb]
	}
	if _, err := f.reconcile(4 * time.Hour); err == nil {
		t.Fatal("the status was written")
	}
	if f.settle(6 * time.Hour); f.cw.Status.MissedTicks != 4 || f.ListNames(&v1alpha1.WorkflowList{}) != "c-240 c-360" {
		t.Errorf("got %+v", f.cw.Status)
	}
}
