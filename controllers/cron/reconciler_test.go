package cron

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/tools/events"
	clocktesting "k8s.io/utils/clock/testing"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/spec/naming"
)

const oneTask = "{templates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}], tasks: [{name: a, duration: {a: 1s}}]}"

// fixture has an hourly CronWorkflow "c" that was created in the first second of 1970. Its runs are named c-60, c-120 and so on.
type fixture struct {
	*controllertest.Client
	cw       *v1alpha1.CronWorkflow
	recorder *events.FakeRecorder
}

func newFixture(t *testing.T, spec string) *fixture {
	f := &fixture{controllertest.New(t, map[string]client.IndexerFunc{byCronWorkflow: cronWorkflowIndexKeys}), &v1alpha1.CronWorkflow{}, events.NewFakeRecorder(99)}
	f.CreateFromYAML(f.cw, "{metadata: {name: c, creationTimestamp: '1970-01-01T00:00:01Z'}, spec: {schedule: '@hourly', timeZone: UTC, "+spec+"}}")
	return f
}

func (f *fixture) reconcile(at time.Duration) (reconcile.Result, error) {
	r := &reconciler{hasBackfills: true, checked: lru.New(1), client: f, apiReader: f, recorder: f.recorder, clock: clocktesting.NewFakeClock(time.Unix(0, int64(at)))}
	return r.Reconcile(f.T.Context(), reconcile.Request{NamespacedName: client.ObjectKeyFromObject(f.cw)})
}

// expect reconciles, and checks the Ready condition's reason, the runs that exist, and the wait for the next reconcile.
func (f *fixture) expect(at time.Duration, want string) {
	f.T.Helper()
	result, err := f.reconcile(at)
	f.Must(errors.Join(err, f.Get(f.T.Context(), client.ObjectKeyFromObject(f.cw), f.cw)))
	if got := fmt.Sprintf("%s [%s] %s", f.cw.Status.Conditions[0].Reason, f.ListNames(&v1alpha1.WorkflowList{}), result.RequeueAfter); got != want {
		f.T.Fatalf("at %s: got %s, want %s", at, got, want)
	}
}

func (f *fixture) firstRun() *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{}
	f.Must(f.Get(f.T.Context(), client.ObjectKey{Namespace: "ns", Name: "c-60"}, wf))
	return wf
}

func TestARunKeepsItsNameUntilItsTickIsStored(t *testing.T) {
	f := newFixture(t, "workflowSpec: "+oneTask)
	f.expect(time.Minute, "Scheduled [] 59m0s")
	f.Fail = func(verb string, _ client.Object) error {
		if verb == "update status" {
			return apierrors.NewConflict(schema.GroupResource{}, "c", nil)
		}
		return nil
	}
	f.expect(time.Hour, "Scheduled [c-60] 200ms")
	f.Must(f.Delete(t.Context(), f.firstRun()))
	f.expect(time.Hour, "Scheduled [c-60] 200ms")
	f.Fail = nil
	f.expect(time.Hour, "Scheduled [] 1h0m0s")
	f.expect(61*time.Minute, "Scheduled [] 59m0s")
}

func TestReplaceCancelsARunAndWaitsForItsPods(t *testing.T) {
	f, pod := newFixture(t, "concurrencyPolicy: Replace, failedJobsHistoryLimit: 0, workflowSpec: "+oneTask), &corev1.Pod{}
	f.expect(time.Hour, "Scheduled [c-60] 1h0m0s")
	f.CreateFromYAML(pod, "{metadata: {name: "+naming.Attempt{Task: "a", Number: 1}.PodName("c-60", "")+
		", labels: {duopool.io/workflow: c-60, duopool.io/task: a}, annotations: {duopool.io/attempt: '1'}}, spec: {containers: [{name: m}]}}")
	f.expect(2*time.Hour, "Replacing [c-60] 1h0m0s")
	old := f.firstRun()
	if old.Status.Phase = v1alpha1.WorkflowCancelled; !old.Spec.Cancel {
		t.Fatal("the old run was not cancelled")
	}
	f.Must(f.Status().Update(t.Context(), old))
	f.expect(2*time.Hour, "Replacing [c-60] 2s")
	f.EndPod(pod, 143, "", time.Unix(7200, 0))
	f.expect(2*time.Hour, "Scheduled [c-120] 1h0m0s")
}

func TestAMistakeIsReportedOnceAndStartsNothing(t *testing.T) {
	f := newFixture(t, "workflowSpec: {tasks: [{name: a}]}")
	f.expect(time.Hour, "InvalidSpec [] 1h0m0s")
	f.expect(time.Hour, "InvalidSpec [] 1h0m0s")
	if warnings := controllertest.DrainEvents(f.recorder); strings.Count(warnings, "Warning InvalidSpec") != 1 || !strings.Contains(warnings, "spec.workflowSpec.") {
		t.Error(warnings)
	}
	f, template := newFixture(t, "workflowSpec: {from: t}"), &v1alpha1.WorkflowTemplate{}
	f.expect(time.Hour, "TemplateUnavailable [] 2s")
	f.CreateFromYAML(template, "{metadata: {name: t}, spec: {suspend: true, tasks: [{name: a, image: i}]}}")
	f.expect(time.Hour, "TemplateUnavailable [] 2s")
	template.Spec.Suspend = false
	f.Must(f.Update(t.Context(), template))
	f.expect(time.Hour, "Scheduled [c-60] 1h0m0s")
}

func TestARunThatIsRefusedIsTriedAgain(t *testing.T) {
	f := newFixture(t, "workflowSpec: "+oneTask)
	f.Fail = func(verb string, _ client.Object) error {
		if verb == "create" {
			return errors.New("over quota")
		}
		return nil
	}
	if _, err := f.reconcile(time.Hour); err == nil {
		t.Fatal("want the error, so that the reconcile is repeated")
	}
	f.Fail = nil
	f.expect(time.Hour, "Scheduled [c-60] 1h0m0s")
}

func TestRunsAreReleasedWithTheirCronWorkflowOrByAnUninstall(t *testing.T) {
	for _, uninstall := range []bool{false, true} {
		f := newFixture(t, "workflowSpec: "+oneTask)
		if f.expect(time.Hour, "Scheduled [c-60] 1h0m0s"); !hasTickFinalizer(f.firstRun()) {
			t.Fatal("a new run should have the finalizer")
		}
		if uninstall {
			f.Must(ReleaseRuns(t.Context(), f, "ns"))
		} else {
			f.Must(f.Delete(t.Context(), f.cw))
			_, err := f.reconcile(time.Hour)
			f.Must(err)
		}
		if hasTickFinalizer(f.firstRun()) {
			t.Errorf("uninstall %t: the finalizer is left", uninstall)
		}
	}
}
