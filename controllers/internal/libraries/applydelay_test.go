package libraries

import (
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestOnlyADeployedObjectThatNamesATemplateWaitsAndOnlyOnceForEachEdit(t *testing.T) {
	var delay ApplyDelay
	began, from := time.Unix(0, 0), &v1alpha1.WorkflowSpec{From: "t"}
	byFlux := func(generation int64) metav1.Object {
		return &metav1.ObjectMeta{Generation: generation, Labels: map[string]string{"kustomize.toolkit.fluxcd.io/name": "pipelines"}}
	}
	for i, step := range []struct {
		object      metav1.Object
		spec        *v1alpha1.WorkflowSpec
		after, want time.Duration
	}{
		{&metav1.ObjectMeta{}, from, 0, 0},
		{byFlux(1), &v1alpha1.WorkflowSpec{}, 0, 0},
		{byFlux(1), from, 0, applyTime},
		{byFlux(1), from, time.Second, applyTime - time.Second},
		{byFlux(1), from, 2 * applyTime, 0},
		{byFlux(2), &v1alpha1.WorkflowSpec{Tasks: []v1alpha1.Task{{Uses: &v1alpha1.GraphReference{}}}}, time.Hour, applyTime},
		{byFlux(3), &v1alpha1.WorkflowSpec{From: "t", Cancel: true}, time.Hour, 0},
	} {
		if got := delay.Left(step.object, step.spec, began.Add(step.after)); got != step.want {
			t.Errorf("step %d: got %s, want %s", i, got, step.want)
		}
	}
	if len(delay.firstSeen) != 1 {
		t.Errorf("it remembers %v", delay.firstSeen)
	}
}
