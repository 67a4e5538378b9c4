package argo

import (
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/pools"
)

func importText(text string, opts Options) ([]ImportedManifest, error) {
	docs, err := (&manifest.File{Name: "f", Text: text}).Documents()
	if err != nil {
		return nil, err
	}
	return Import(docs, opts)
}

// imported returns the last object of an import, which may run the ones before it.
func imported(t *testing.T, text string) (ImportedManifest, *manifest.Workflow) {
	t.Helper()
	return importedWithOptions(t, text, Options{})
}

func importedWithOptions(t *testing.T, text string, opts Options) (result ImportedManifest, wf *manifest.Workflow) {
	t.Helper()
	results, err := importText(text, opts)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	templates := map[string]*v1alpha1.WorkflowSpec{}
	for _, result = range results {
		docs, err := (&manifest.File{Text: string(result.YAML)}).Documents()
		if err != nil {
			t.Fatal(err)
		}
		wf = docs[0].Workflow(manifest.CheckOptions{Template: func(_, _, name string) (*v1alpha1.WorkflowSpec, error) { return templates[name], nil }})
		templates[wf.Object.Name] = &wf.Object.Spec
	}
	return result, wf
}

// run takes an import through the controller's decisions. Each pod ends at once, and fails if its last word is "fail".
func run(t *testing.T, text string) (v1alpha1.WorkflowPhase, []*corev1.Pod) {
	t.Helper()
	return runWithOptions(t, text, Options{})
}

func runWithOptions(t *testing.T, text string, opts Options) (v1alpha1.WorkflowPhase, []*corev1.Pod) {
	t.Helper()
	result, wf := importedWithOptions(t, text, opts)
	if !result.Faithful || wf.Pipeline == nil {
		t.Fatalf("%v\n%s", wf.Diagnostics, result.YAML)
	}
	var pods []*corev1.Pod
	wf.Object.Generation = 1
	in := decision.Input{Workflow: wf.Object, Pipeline: wf.Pipeline, DetailBudget: decision.Unlimited, Now: time.Unix(1e9, 0)}
	decider := decide.Decider{Planner: &placing.InlinePlanner{Context: t.Context()}}
	for range 1000 {
		d := decider.Decide(in)
		if in.LastStatus, in.ChangedPods = d.Status, nil; d.Status.Phase.Finished() {
			return d.Status.Phase, pods
		}
		for _, launch := range d.Create {
			pod := taskpod.Builder{Pools: pools.Default()}.Build(wf.Object, launch.BuildRequest)
			ended := &taskpod.Pod{Attempt: launch.Attempt, Pool: launch.Pool, CreatedAt: in.Now}
			ended.State, ended.FinishedAt = taskpod.Succeeded, in.Now
			if all := wordsOf(pod); len(all) > 0 && all[len(all)-1] == "fail" {
				ended.State, ended.ExitCode = taskpod.Failed, 1
			}
			pods, in.ChangedPods = append(pods, pod), append(in.ChangedPods, ended)
		}
		in.Now = in.Now.Add(time.Minute)
	}
	t.Fatalf("the run is stuck: %+v\n%s", in.LastStatus.Tasks, result.YAML)
	return "", nil
}

func wordsOf(pod *corev1.Pod) []string {
	return slices.Concat(pod.Spec.Containers[0].Command, pod.Spec.Containers[0].Args)
}
