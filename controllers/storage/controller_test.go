package storage

import (
	"errors"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/events"
	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// fixture has the record of a Workflow "w" that is gone.
type fixture struct {
	*controllertest.Client
	reconciler *reconciler
	recorder   *events.FakeRecorder
	clock      *clocktesting.FakeClock
	slice      *v1alpha1.WorkflowSlice
}

func newFixture(t *testing.T, recordedNamespace string) *fixture {
	f := &fixture{Client: controllertest.New(t, nil), recorder: events.NewFakeRecorder(9), clock: clocktesting.NewFakeClock(time.Now())}
	f.reconciler = &reconciler{client: f, apiReader: f, recorder: f.recorder, clock: f.clock, runnerImage: "new"}
	pod := corev1.PodTemplateSpec{
		ObjectMeta: metav1.ObjectMeta{Annotations: map[string]string{v1alpha1.AnnotationMainContainer: "main"}},
		Spec:       corev1.PodSpec{Containers: []corev1.Container{{Name: "main", Image: "old"}}},
	}
	f.slice = runstate.NewStorageRecordSlice(taskpod.RunFilesLocator{Namespace: recordedNamespace, Workflow: "w", StorageID: "first", Pod: pod})
	f.slice.Namespace = "ns"
	f.Must(f.Create(t.Context(), f.slice))
	return f
}

// expect reconciles, and checks whether the record and its remover then exist. It returns the remover.
func (f *fixture) expect(record, remover bool) *corev1.Pod {
	f.T.Helper()
	key, pod := client.ObjectKeyFromObject(f.slice), &corev1.Pod{}
	_, err := f.reconciler.Reconcile(f.T.Context(), reconcile.Request{NamespacedName: key})
	f.Must(err)
	if got := [2]bool{f.ListNames(&v1alpha1.WorkflowSliceList{}) != "", f.Get(f.T.Context(), key, pod) == nil}; got != [2]bool{record, remover} {
		f.T.Fatalf("the record and the remover exist: %v, want %t and %t", got, record, remover)
	}
	return pod
}

func TestFilesStayWhileTheirWorkflowExistsEvenAfterARestore(t *testing.T) {
	for uid, stay := range map[string]bool{"first": true, "restored": true, "namesake": false} {
		f, wf := newFixture(t, "ns"), &v1alpha1.Workflow{}
		if f.CreateFromYAML(wf, "metadata: {name: w, uid: "+uid+"}"); uid == "restored" {
			wf.Status.StorageID = "first"
			f.Must(f.Status().Update(t.Context(), wf))
		}
		if f.expect(true, !stay); len(f.reconciler.requestsForStorageSlices(t.Context(), wf)) != 1 {
			t.Error("the Workflow's record is not found")
		}
	}
}

func TestTheRecordGoesWhenItsRemoverHasEnded(t *testing.T) {
	for _, exitCode := range []int32{0, 1} {
		f := newFixture(t, "ns")
		f.expect(true, true)
		pod := f.expect(true, true)
		if main := pod.Spec.Containers[0]; main.Image != "new" || main.Args[0] != "remove" || !metav1.IsControlledBy(pod, f.slice) {
			t.Fatalf("got %+v", pod)
		}
		f.EndPod(pod, exitCode, "access denied", f.clock.Now())
		f.expect(false, true)
		if warning := controllertest.DrainEvents(f.recorder); strings.Contains(warning, "stay in runs/first") != (exitCode != 0) {
			t.Errorf("after exit code %d: %q", exitCode, warning)
		}
	}
}

func TestAnEvictedRemoverIsReplaced(t *testing.T) {
	f := newFixture(t, "ns")
	pod := f.expect(true, true)
	pod.Status = corev1.PodStatus{Phase: corev1.PodFailed, Reason: "Evicted"}
	f.Must(f.Status().Update(t.Context(), pod))
	f.expect(true, false)
	f.expect(true, true)
}

func TestNothingIsDeletedWhileAPodMayStillWrite(t *testing.T) {
	f, pod := newFixture(t, "ns"), &corev1.Pod{}
	name := naming.Attempt{Task: "t", Number: 1}.PodName("w", "first")
	f.CreateFromYAML(pod, "metadata: {name: "+name+", finalizers: [a/b], labels: {duopool.io/workflow: w, duopool.io/task: t}, annotations: {duopool.io/attempt: '1'}}")
	f.expect(true, false)
	f.Must(f.Delete(t.Context(), pod))
	f.expect(true, false)
	f.clock.Step(time.Hour)
	f.expect(true, true)
}

func TestACopyInAnotherNamespaceLeavesTheOriginalsFiles(t *testing.T) {
	newFixture(t, "original").expect(false, false)
}

func TestARefusedRemoverIsReportedAndTriedAgain(t *testing.T) {
	f := newFixture(t, "ns")
	f.Fail = func(string, client.Object) error {
		return apierrors.NewForbidden(corev1.Resource("pods"), "p", errors.New("by a policy"))
	}
	_, err := f.reconciler.Reconcile(t.Context(), reconcile.Request{NamespacedName: client.ObjectKeyFromObject(f.slice)})
	if warning := controllertest.DrainEvents(f.recorder); err == nil || !strings.Contains(warning, "by a policy") {
		t.Errorf("got %v and %q", err, warning)
	}
	f.Fail = nil
	f.expect(true, true)
}

func TestADamagedRecordIsKeptAndNotRetriedAndAMissingOneIsNoError(t *testing.T) {
	f := newFixture(t, "ns")
	request := reconcile.Request{NamespacedName: client.ObjectKeyFromObject(f.slice)}
	f.slice.Data = "damaged"
	f.Must(f.Update(t.Context(), f.slice))
	if _, err := f.reconciler.Reconcile(t.Context(), request); !errors.Is(err, reconcile.TerminalError(nil)) || f.ListNames(&v1alpha1.WorkflowSliceList{}) == "" {
		t.Errorf("got %v", err)
	}
	f.Must(f.Delete(t.Context(), f.slice))
	f.expect(false, false)
}

func TestANamespaceThatIsBeingDeletedGetsNoRemoverAndNoWarning(t *testing.T) {
	f := newFixture(t, "ns")
	f.Fail = func(string, client.Object) error {
		err := apierrors.NewForbidden(corev1.Resource("pods"), "p", errors.New("it is being terminated"))
		err.ErrStatus.Details.Causes = []metav1.StatusCause{{Type: corev1.NamespaceTerminatingCause}}
		return err
	}
	if f.expect(true, false); len(f.recorder.Events) > 0 {
		t.Errorf("got %s", controllertest.DrainEvents(f.recorder))
	}
}
