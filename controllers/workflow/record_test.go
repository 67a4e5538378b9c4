package workflow

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

// expectRecords checks each record's state, phase and number of attempts, in the order in which their runs began.
func (f *fixture) expectRecords(want string) {
	f.T.Helper()
	list := &v1alpha1.WorkflowRecordList{}
	f.Must(f.List(f.T.Context(), list))
	slices.SortFunc(list.Items, func(a, b v1alpha1.WorkflowRecord) int { return a.Spec.StartedAt.Compare(b.Spec.StartedAt.Time) })
	var got []string
	for i := range list.Items {
		data, err := record.UnpackRunDetails(&list.Items[i])
		f.Must(err)
		got = append(got, fmt.Sprint(record.StateOf(&list.Items[i]), " ", list.Items[i].Spec.Phase, " ", len(data.Attempts)))
	}
	if strings.Join(got, ", ") != want {
		f.T.Fatalf("the records are %q, want %q; the last error was %v", got, want, f.lastErr)
	}
}

const chainOfThree = "tasks: [{name: a, duration: {b: 1s}}, {name: b, dependsOn: [a], duration: {b: 1s}}, {name: c, dependsOn: [b], duration: {b: 1s}}]"

func TestARetryAddsToARecordAndANewRunIDBeginsAnother(t *testing.T) {
	f := newFixture(t, "")
	f.apply("w", "tasks: [{name: a, duration: {b: 1s}}]")
	f.expectRecords("Open Running 0")
	f.EndPod(f.unfinished("w-a"), 1, "", f.clock.Now())
	f.settle()
	f.expectRecords("Closed Failed 1")
	f.restart()
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.Tasks[0].Retries = 1 })
	f.expectRecords("Open Running 1")
	f.succeed("w-a", "")
	f.expectRecords("Closed Succeeded 2")
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.RunID = "next" })
	f.expectRecords("Closed Succeeded 2, Open Running 0")
	// Going back to the first runID is a third run.
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.RunID = "" })
	f.expectRecords("Closed Succeeded 2, Closed Cancelled 1, Open Running 0")
}

func TestDeletionInMidRunClosesTheRecordWithAllThatWasSpent(t *testing.T) {
	for _, whileDown := range []bool{false, true} {
		f := newFixture(t, "")
		f.apply("w", chainOfThree)
		f.succeed("w-a", "")
		f.EndPod(f.unfinished("w-b"), 0, "", f.clock.Now())
		f.Must(f.Delete(t.Context(), f.workflow("w")))
		if whileDown {
			f.restart()
		}
		f.settle()
		f.expectRecords("Closed Cancelled 2")
		for _, pod := range f.pods() {
			if len(pod.Finalizers) > 0 {
				t.Errorf("%s keeps its finalizer", pod.Name)
			}
		}
	}
}

func TestAPodKeepsItsFinalizerUntilTheRecordCountsIt(t *testing.T) {
	f := newFixture(t, "")
	f.apply("w", chainOfThree)
	failOn[*v1alpha1.WorkflowRecord](f, "update", errors.New("etcd is busy"))
	f.succeed("w-a", "")
	if pod := f.pods()[0]; len(pod.Finalizers) == 0 || len(f.pods()) != 2 {
		t.Fatalf("%s was released, or the run does not go on", pod.Name)
	}
	f.Fail = nil
	f.settle()
	if f.expectRecords("Open Running 1"); len(f.pods()[0].Finalizers) > 0 {
		t.Error("the pod was not released")
	}
}

func TestARunIsNotStoredAsFinishedBeforeItsRecord(t *testing.T) {
	f := newFixture(t, "")
	f.apply("w", "tasks: [{name: a, duration: {b: 1s}}]")
	failOn[*v1alpha1.WorkflowRecord](f, "update", errors.New("etcd is busy"))
	f.succeed("w-a", "")
	f.expect("w", "Running")
	// The run does not wait for ever, and its record is closed later.
	f.settle()
	f.settle()
	f.expect("w", "Succeeded")
	f.Fail = nil
	f.restart()
	f.settle()
	f.expectRecords("Closed Succeeded 1")
}

// finishRunWithoutRecord runs the Workflow w to its end, while the API server refuses to create records.
func (f *fixture) finishRunWithoutRecord() {
	f.T.Helper()
	failOn[*v1alpha1.WorkflowRecord](f, "create", forbidden("no"))
	f.apply("w", "tasks: [{name: a, duration: {b: 1s}}]")
	f.succeed("w-a", "")
}

func TestARunGoesOnWithoutTheRightToWriteItsRecord(t *testing.T) {
	f := newFixture(t, "")
	f.finishRunWithoutRecord()
	f.expect("w", "Succeeded")
	f.expectEvent("RecordNotKept")
}

func TestARunFromBeforeRecordsGetsOneOnce(t *testing.T) {
	f := newFixture(t, "")
	f.finishRunWithoutRecord()
	wf := f.workflow("w")
	wf.Status.Record, f.Fail = "", nil
	f.Must(f.Status().Update(t.Context(), wf))
	for range 2 {
		f.restart()
		f.settle()
		f.expectRecords("Closed Succeeded 1")
	}
	if f.workflow("w").ResourceVersion != wf.ResourceVersion {
		t.Error("the finished Workflow was written to")
	}
}

func TestARunFromBeforeRecordsGetsOneThoughItsSlicesAreLost(t *testing.T) {
	f := newFixture(t, "")
	f.finishRunWithoutRecord()
	wf := f.workflow("w")
	wf.Status.Record, wf.Status.Slices, f.Fail = "", []string{"lost"}, nil
	f.Must(f.Status().Update(t.Context(), wf))
	f.restart()
	f.settle()
	f.expectRecords("Closed Succeeded 1")
	f.expect("w", "Succeeded")
}
