package records

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/engine/record"
)

type fixture struct {
	*controllertest.Client
	*Archiver
	clock *clocktesting.FakeClock
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Client: controllertest.New(t, nil), clock: clocktesting.NewFakeClock(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))}
	f.Archiver = NewArchiver(f.Client, f.Client, Options{Clock: f.clock, LabelKeys: []string{"team"}})
	return f
}

// finish writes the closed record of a run that has ended now, at a cost.
func (f *fixture) finish(name, workflow, cost string, keptFiles ...v1alpha1.KeptFile) {
	stored := &v1alpha1.WorkflowRecord{}
	f.Must(client.IgnoreNotFound(f.Get(f.T.Context(), client.ObjectKey{Namespace: "ns", Name: name}, stored)))
	now := new(metav1.NewMicroTime(f.clock.Now()))
	record.Update(stored, record.RunToRecord{
		Workflow: &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: workflow}}, Spec: &v1alpha1.WorkflowSpec{},
		Status: &v1alpha1.WorkflowStatus{Record: name, Phase: v1alpha1.WorkflowSucceeded, StartedAt: now, FinishedAt: now, Usage: &v1alpha1.Usage{Cost: cost}},
	}, now.Time)
	if stored.Spec.KeptFiles = keptFiles; stored.ResourceVersion == "" {
		f.Must(f.Create(f.T.Context(), stored))
	} else {
		f.Must(f.Update(f.T.Context(), stored))
	}
}

// state returns the runs and the cost that the DailyUsages show, and the records that are left.
func (f *fixture) state() string {
	days := &v1alpha1.DailyUsageList{}
	f.Must(f.List(f.T.Context(), days))
	var lines []record.UsageLine
	for i := range days.Items {
		day, err := record.UnpackDailyUsage(&days.Items[i])
		f.Must(err)
		lines = append(lines, day.Lines...)
	}
	total := record.SumSavings(lines, time.Time{}, record.SavingsGroupBy{}).Total
	return fmt.Sprintf("%d runs for %g: %s", total.Runs, total.Used.Cost, f.ListNames(&v1alpha1.WorkflowRecordList{}))
}

func (f *fixture) expectAfter(days int, want string) {
	f.T.Helper()
	f.clock.Step(time.Duration(days) * 24 * time.Hour)
	f.Must(errors.Join(f.AddEndedRunsToDailyUsage(f.T.Context()), f.DeleteExpiredRecords(f.T.Context())))
	if got := f.state(); got != want {
		f.T.Fatalf("got %q, want %q", got, want)
	}
}

func TestARecordStaysWhileItsRunCanChangeOrHasKeptFiles(t *testing.T) {
	f := newFixture(t)
	model := v1alpha1.KeptFile{URL: "s3://kept/model"}
	f.CreateFromYAML(&v1alpha1.Workflow{}, "metadata: {name: live}")
	wf := &v1alpha1.Workflow{}
	f.Must(f.Get(t.Context(), client.ObjectKey{Namespace: "ns", Name: "live"}, wf))
	wf.Status.Record = "current"
	f.Must(f.Status().Update(t.Context(), wf))
	f.finish("gone", "gone", "1")
	f.finish("replaced", "live", "2")
	f.finish("current", "live", "4")
	f.finish("overwritten", "fit", "8", model)
	f.clock.Step(time.Hour)
	f.finish("keeps", "fit", "16", model)
	f.expectAfter(29, "5 runs for 31: current gone keeps overwritten replaced")
	f.expectAfter(2, "5 runs for 31: current keeps")
	// A retry long after the end adds to the run, and is no new run.
	f.finish("current", "live", "104")
	f.expectAfter(0, "5 runs for 131: current keeps")
	f.Must(f.Delete(t.Context(), wf))
	f.expectAfter(31, "5 runs for 131: keeps")
}

func TestAFailureAtAnyWriteCountsNoRunTwiceAndLosesNone(t *testing.T) {
	for failAt, writes := 0, 1; failAt < writes; failAt++ {
		f := newFixture(t)
		for n := range 3 {
			f.finish(fmt.Sprint("r", n), "w", "2")
			f.clock.Step(10 * time.Hour)
		}
		f.clock.Step(40 * 24 * time.Hour)
		writes = 0
		f.Fail = func(string, client.Object) error {
			if writes++; writes-1 == failAt {
				return errors.New("down")
			}
			return nil
		}
		if err := errors.Join(f.AddEndedRunsToDailyUsage(t.Context()), f.DeleteExpiredRecords(t.Context())); err == nil {
			t.Fatalf("the failure of write %d was not reported", failAt)
		}
		f.expectAfter(0, "3 runs for 6: ")
		writes--
	}
}

func TestTheArchiverSumsARecordOnceItIsToldOfIt(t *testing.T) {
	f := newFixture(t)
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- f.Start(ctx) }()
	f.finish("r", "w", "2")
	f.NotifyRunEnded()
	f.Must(wait.PollUntilContextTimeout(ctx, time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
		f.clock.Step(sumInterval)
		return f.state() == "1 runs for 2: r", nil
	}))
	cancel()
	f.Must(<-stopped)
}
