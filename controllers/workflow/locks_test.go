package workflow

import (
	"errors"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestLockCountsOnlyOnceItIsStored(t *testing.T) {
	const spec = "tasks: [{name: a, locks: [{name: db}]}]"
	f := newFixture(t, "")
	failOn[*v1alpha1.LockTable](f, "create", errors.New("injected"))
	if f.apply("first", spec); len(f.pods()) > 0 {
		t.Fatal("a task runs under a lock that is not stored")
	}
	f.Fail = nil
	f.settle()
	f.apply("second", spec)
	f.Must(f.DeleteAllOf(t.Context(), &v1alpha1.LockTable{}, client.InNamespace("ns")))
	f.apply("third", spec)
	f.Must(f.Delete(t.Context(), f.workflow("first")))
	f.restart()
	if f.settle(); len(f.pods()) != 1 {
		t.Fatalf("the pods are %s", f.ListNames(&corev1.PodList{}))
	}
	f.succeed("first-a", "")
	f.succeed("second-a", "")
	f.succeed("third-a", "")
	f.expect("third", "Succeeded")
}

func TestWorkflowThatWasInvalidForNoDurationDoesNotStartUnasked(t *testing.T) {
	f, wf := newFixture(t, ""), &v1alpha1.Workflow{}
	f.CreateFromYAML(wf, "metadata: {name: w}\nspec: {tasks: [{name: a, image: i}]}")
	wf.Status = v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowInvalid, ObservedGeneration: 1, Conditions: []metav1.Condition{
		{Type: v1alpha1.ConditionReady, Message: "spec.tasks[0].duration: Required value"},
	}}
	f.Must(f.Status().Update(t.Context(), wf))
	for range 2 {
		f.restart()
		f.settle()
		f.expect("w", "Invalid", "does not start unasked")
	}
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.RunID = "now" })
	f.unfinished("w-a")
}
