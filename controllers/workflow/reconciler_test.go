package workflow

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/apimachinery/pkg/watch"
	metadatafake "k8s.io/client-go/metadata/fake"
	clienttesting "k8s.io/client-go/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

const chain = "tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {b: 1s}}]"

func TestARunSurvivesARestartLearnsAndExpires(t *testing.T) {
	f := newFixture(t, "{}")
	succeededBefore := testutil.ToFloat64(attempts.WithLabelValues("B", "Succeeded"))
	f.apply("w", "history: h\n  ttlAfterFinished: 1h\n  pools: {a: {pricePerHour: '1'}, b: {pricePerHour: '3'}}\n  "+chain)
	f.EndPod(f.unfinished("w-a"), 0, "", f.clock.Now())
	f.restart()
	f.settle()
	f.expect("w", "Running 1/2")
	f.succeed("w-b", "")
	f.expect("w", "Succeeded 2/2")
	learned := &v1alpha1.DurationHistory{}
	f.Must(f.Get(t.Context(), client.ObjectKey{Namespace: "ns", Name: "h"}, learned))
	if pods := f.pods(); len(pods) != 2 || len(pods[0].Finalizers)+len(pods[1].Finalizers) > 0 || len(learned.Spec.Tasks) != 2 {
		t.Errorf("the pods are %s, and the history is %+v", f.ListNames(&corev1.PodList{}), learned.Spec)
	}
	if testutil.ToFloat64(attempts.WithLabelValues("B", "Succeeded")) != succeededBefore+1 || testutil.CollectAndCount(phaseCollector{&f.reconciler.summaries}) != 7 {
		t.Error("the metrics have missed the run")
	}
	f.clock.Step(time.Hour)
	if f.settle(); f.ListNames(&v1alpha1.WorkflowList{}) != "" {
		t.Error("the Workflow has not expired")
	}
}

func TestAFailedStatusWriteCreatesNoPodAndRepeatsNoEvent(t *testing.T) {
	f := newFixture(t, "{}")
	failOn[client.Object](f, "patch status", errors.New("etcd is down"))
	if f.apply("w", chain); f.lastErr == nil || len(f.pods()) > 0 {
		t.Fatalf("got %v and the pods %s", f.lastErr, f.ListNames(&corev1.PodList{}))
	}
	f.Fail = nil
	if f.settle(); len(f.pods()) != 1 || strings.Count(controllertest.DrainEvents(f.recorder), "Planned") != 1 {
		t.Errorf("got the pods %s", f.ListNames(&corev1.PodList{}))
	}
}

func TestEachKindOfRefusal(t *testing.T) {
	for _, c := range []struct {
		err        error
		want, then string
	}{
		{forbidden("exceeded quota: q, requested: count/pods=1, used: count/pods=2k, limited: count/pods=2k"), "QuotaExceeded: exceeded quota", "Running"},
		{forbidden(`serviceaccount "x" not found`), "CreateFailed", "Running"},
		{apierrors.NewTimeoutError("slow", 1), "CreateFailed", "Running"},
		{forbidden("violates PodSecurity"), "Task a failed: violates PodSecurity", "Failed"},
	} {
		f := newFixture(t, "{}")
		failOn[*corev1.Pod](f, "create", c.err)
		f.apply("w", chain)
		f.expect("w", c.want)
		f.Fail = nil
		if f.settle(); (len(f.pods()) == 1) != (c.then == "Running") {
			t.Errorf("after %v the pods are %q", c.err, f.ListNames(&corev1.PodList{}))
		}
	}
	if got := podsOverQuota(errors.New("used: count/pods=2k limited: count/pods=1990")); got != 11 {
		t.Errorf("%d pods over the quota", got)
	}
}

func TestAMistakeThatOnlyTheAPIServerFindsNamesItsPlaceInTheWorkflow(t *testing.T) {
	f, containers := newFixture(t, "{}"), field.NewPath("spec", "containers").Index(0)
	failOn[*corev1.Pod](f, "check", apierrors.NewInvalid(schema.GroupKind{Kind: "Pod"}, "p", field.ErrorList{
		field.Required(containers.Child("env").Index(4).Child("valueFrom", "secretKeyRef", "key"), ""), field.Required(containers.Child("image"), ""),
	}))
	f.apply("w", "tasks: [{name: a, env: [{name: X, valueFrom: {secretKeyRef: {name: s}}}], duration: {a: 1s}}]")
	f.expect("w", "Invalid", "spec.tasks[0].env[0].valueFrom.secretKeyRef.key", "spec.templates[0].pod.spec.containers[0].image")
	failOn[*corev1.Pod](f, "check", errors.New("a webhook is down"))
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.Tasks[0].Env = nil })
	f.expect("w", "Pending", "Waiting to check the pods")
	f.Fail = nil
	f.settle()
	f.expect("w", "Running")
}

func TestARunWaitsForItsTemplateAndThenKeepsThatVersion(t *testing.T) {
	f, template := newFixture(t, "{}"), &v1alpha1.WorkflowTemplate{}
	f.CreateFromYAML(&v1alpha1.WorkflowTemplate{}, "metadata: {name: trian}")
	f.apply("w", "from: train")
	f.expect("w", "Invalid", `did you mean "trian"`)
	f.CreateFromYAML(template, "metadata: {name: train}\nspec:\n  "+chain+oneTemplate)
	f.settle()
	f.Must(f.Delete(t.Context(), template))
	f.restart()
	f.succeed("w-a", "")
	f.expect("w", "Running 1/2")
}

func TestALostSliceIsWrittenAgainOrElseStallsTheRun(t *testing.T) {
	f := newFixture(t, "{}")
	f.CreateFromYAML(&v1alpha1.WorkflowTemplate{}, "metadata: {name: train}\nspec:\n  "+chain+oneTemplate)
	f.apply("w", "from: train")
	deleteSlice := func() *metav1.PartialObjectMetadata {
		slice := &v1alpha1.WorkflowSlice{}
		f.Must(f.Get(t.Context(), client.ObjectKey{Namespace: "ns", Name: f.workflow("w").Status.Slices[0]}, slice))
		f.Must(f.Delete(t.Context(), slice))
		return &metav1.PartialObjectMetadata{ObjectMeta: slice.ObjectMeta}
	}
	deletions, metadataClient := watch.NewFakeWithChanSize(1, false), metadatafake.NewSimpleMetadataClient(metadatafake.NewTestScheme())
	deletions.Delete(deleteSlice())
	deletions.Stop()
	metadataClient.PrependWatchReactor("*", clienttesting.DefaultWatchReactor(deletions, nil))
	_, err := f.reconciler.watchSliceDeletionsOnce(t.Context(), metadataClient.Resource(v1alpha1.GroupVersion.WithResource("workflowslices")), "1", f.reconciler.queue)
	f.Must(err)
	f.settle()
	f.expectEvent("SliceDeleted")

	deleteSlice()
	f.restart()
	f.settle()
	f.expect("w", "Invalid", "a WorkflowSlice is missing")
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.RunID = "again" })
	f.expect("w", "Running 0/2")
}

func TestManyAttemptsMoveIntoSlicesUnlessThoseAreForbidden(t *testing.T) {
	for _, allowed := range []bool{true, false} {
		f := newFixture(t, "{}")
		var tasks []string
		for i := range 56 {
			tasks = append(tasks, fmt.Sprintf("{name: t%d, duration: {a: 1s}}", i))
		}
		if f.apply("w", "maxFinishedPods: 1\n  tasks: ["+strings.Join(tasks, ", ")+"]"); !allowed {
			failOn[*v1alpha1.WorkflowSlice](f, "create", forbidden("no rights"))
		}
		for _, pod := range f.pods() {
			f.EndPod(&pod, 0, "", f.clock.Now())
		}
		f.settle()
		if f.expect("w", "Succeeded"); (len(f.workflow("w").Status.AttemptSlices) == 1) != allowed || len(f.pods()) != 1 {
			t.Errorf("allowed %t: %v, with %d pods", allowed, f.workflow("w").Status.AttemptSlices, len(f.pods()))
		}
	}
}

func TestAPodWithNoNodeIsWithdrawnAndAWarningEventIsShown(t *testing.T) {
	f := newFixture(t, "{}")
	f.apply("w", "pools: {b: {fallbackAfter: 1s}}\n  tasks: [{name: a, duration: {a: 1h, b: 1s}}]")
	pod := f.unfinished("w-a")
	pod.Status.Conditions = []corev1.PodCondition{{Type: corev1.PodScheduled, Status: corev1.ConditionFalse, Reason: corev1.PodReasonUnschedulable, LastTransitionTime: metav1.NewTime(f.clock.Now())}}
	f.Must(f.Status().Update(t.Context(), pod))
	f.settle()
	f.settle()
	if pod = f.unfinished("w-a"); pod.Labels[v1alpha1.LabelPool] != "A" {
		t.Fatalf("got %+v", f.workflow("w").Status)
	}
	warning := &corev1.Event{Type: corev1.EventTypeWarning, Reason: "FailedMount", Message: "no such secret", InvolvedObject: corev1.ObjectReference{UID: pod.UID}}
	handler := f.reconciler.warnings.eventHandler(f.reconciler.pods)
	handler.Create(t.Context(), event.TypedCreateEvent[*corev1.Event]{Object: warning}, f.reconciler.queue)
	f.settle()
	f.expect("w", "FailedMount: no such secret")
	if handler.Delete(t.Context(), event.TypedDeleteEvent[*corev1.Event]{Object: warning}, f.reconciler.queue); len(f.reconciler.warnings.warnings) > 0 {
		t.Error("an Event that has expired is kept")
	}
}

func TestAVanishedPodIsReplacedAndADeletedWorkflowsPodsAreReleased(t *testing.T) {
	f := newFixture(t, "{}")
	f.apply("w", chain)
	pod := f.unfinished("w-a")
	pod.Finalizers = nil
	f.Must(errors.Join(f.Update(t.Context(), pod), f.Delete(t.Context(), pod)))
	f.settle()
	if again := f.unfinished("w-a"); again.Name == pod.Name || again.Annotations[v1alpha1.AnnotationAttempt] != "2" {
		t.Fatalf("the second pod is %+v", again.ObjectMeta)
	}
	f.Must(f.Delete(t.Context(), f.workflow("w")))
	f.reconciler.queue.Add(reconcile.Request{NamespacedName: client.ObjectKey{Namespace: "ns", Name: "w"}})
	if f.settle(); len(f.unfinished("w-a").Finalizers) > 0 {
		t.Error("the garbage collector could not delete this pod")
	}
}

func TestFilesNeedAStoreAndGetTheirRecordAndClaimsFirst(t *testing.T) {
	const spec = "volumeClaims: [{name: work, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}]\n  tasks: [{name: a, produces: [{name: f, path: /f}], duration: {a: 1s}}]"
	f := newFixture(t, "{}")
	f.apply("w", spec)
	f.expect("w", "Invalid", "this needs a store")
	f = newFixture(t, "a: {store: {url: 's3://files'}}")
	failOn[*corev1.PersistentVolumeClaim](f, "create", forbidden("exceeded quota"))
	f.apply("w", spec)
	f.expect("w", "making the claim work")
	f.Fail = nil
	f.settle()
	f.succeed("w-a", runner.ReportPrefix+`{"files":[{"bytes":1}]}`)
	if f.expect("w", "Succeeded"); f.ListNames(&corev1.PersistentVolumeClaimList{}) == "" || f.ListNames(&v1alpha1.WorkflowSliceList{}) == "" {
		t.Error("the claim or the record is missing")
	}
}

func TestOutputsAreReadFromALogInTheBackground(t *testing.T) {
	f := newFixture(t, "{}")
	f.CreateFromYAML(&v1alpha1.Workflow{}, `{metadata: {name: w}, spec: {templates: [{name: t, pod: {spec: {containers: [{name: m, image: i}]}}}],
tasks: [{name: a, outputs: [{name: out, stdout: true}], duration: {a: 1s}}]}}`)
	f.settle()
	f.EndPod(f.unfinished("w-a"), 0, "", f.clock.Now())
	for !f.workflow("w").Status.Phase.Finished() {
		f.settle()
	}
	// client-go's fake answers each request for a log with these words.
	if got := f.workflow("w").Status.Tasks[0].Outputs; got == nil || (*got)["out"] != "fake logs" {
		t.Errorf("got %+v", f.workflow("w").Status)
	}
}

func TestARunEndsEvenIfItsHistoryCannotBeWritten(t *testing.T) {
	f := newFixture(t, "{}")
	f.apply("w", "history: h\n  tasks: [{name: a, duration: {a: 1s}}]")
	failOn[*v1alpha1.DurationHistory](f, "create", errors.New("etcd is slow"))
	f.succeed("w-a", "")
	f.expect("w", "Running")
	f.clock.Step(historyRetryTimeout)
	f.settle()
	f.expect("w", "Succeeded")
	f.expectEvent("HistoryUnusable")
}

func TestASharedSlotIsNotGivenTwiceAcrossARestart(t *testing.T) {
	f := newFixture(t, "b: {slots: 1}")
	f.apply("first", "tasks: [{name: a, duration: {b: 1h}}]")
	f.apply("second", "tasks: [{name: a, duration: {b: 1h}}]")
	f.restart()
	f.settle()
	f.expect("second", "Queued")
	sharer := f.reconciler.sharer
	if status := sharer.poolStatuses()[0]; status.HeldSlots != 1 || status.WaitingTasks != 1 || testutil.CollectAndCount(sharer) != 6 || sharer.applySharedPool(t.Context(), status) != nil {
		t.Errorf("got %+v", status)
	}
	f.succeed("first-a", "")
	f.succeed("second-a", "")
	if f.expect("second", "Succeeded"); f.ListNames(&v1alpha1.SharedPoolList{}) != "b" || sharedPoolName("B", "", []string{"x", "y"}) != sharedPoolName("B", "", []string{"y", "x"}) {
		t.Errorf("the SharedPools are %q", f.ListNames(&v1alpha1.SharedPoolList{}))
	}
	f.opts.Builder.Pools = pools.Default()
	f.restart()
	if f.reconciler.deleteStaleSharedPoolObjects(t.Context(), nil); f.ListNames(&v1alpha1.SharedPoolList{}) != "" {
		t.Error("a pool that is no longer shared is still reported")
	}
}

func TestALabelAloneDoesNotSkipTheQueue(t *testing.T) {
	f := newFixture(t, "b: {slots: 1}")
	f.apply("first", "tasks: [{name: a, duration: {b: 1h}}]")
	f.CreateFromYAML(&v1alpha1.Workflow{}, "metadata: {name: second, labels: {"+naming.LabelKueueQueue+": q}}\nspec:\n  tasks: [{name: a, duration: {b: 1h}}]"+oneTemplate)
	f.settle()
	f.expect("second", "Queued")
	f.Fail = func(_ string, object client.Object) error {
		if pod, isPod := object.(*corev1.Pod); isPod {
			pod.Spec.SchedulingGates = []corev1.PodSchedulingGate{{Name: "kueue.x-k8s.io/admission"}}
		}
		return nil
	}
	f.edit("second", func(spec *v1alpha1.WorkflowSpec) { spec.Priority = 1 })
	f.unfinished("second-a")
}

func TestAWideFanOutGoesOnAtOnceAfterItsFirstPods(t *testing.T) {
	f := newFixture(t, "{}")
	f.apply("w", "suspend: true\n  tasks: [{name: each, forEach: '${{ lists.range(600) }}', duration: {a: 1s}}]")
	wf := f.workflow("w")
	wf.Spec.Suspend, wf.Generation = false, wf.Generation+1
	f.Must(f.Update(t.Context(), wf))
	result, err := f.reconciler.Reconcile(t.Context(), reconcile.Request{NamespacedName: client.ObjectKeyFromObject(wf)})
	if pods := len(f.pods()); err != nil || pods < maxPodsPerSync || pods == 600 || result.RequeueAfter > time.Millisecond {
		t.Errorf("%d pods, and then %+v, %v", pods, result, err)
	}
}
