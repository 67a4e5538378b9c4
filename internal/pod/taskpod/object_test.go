package taskpod

import (
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func buildObject(t *testing.T, manifest string) *unstructured.Unstructured {
	t.Helper()
	wf, request := requestFor(t, "object: {manifest: "+strings.ReplaceAll(manifest, "POD", "{spec: {containers: [{name: m, image: i}]}}")+"}")
	request.Pool = v1alpha1.PoolB
	return builder.BuildObject(wf, request)
}

func TestEveryPodTemplateOfAnObjectIsConfinedToItsPool(t *testing.T) {
	for manifest, gpus := range map[string]int{
		"{apiVersion: kubeflow.org/v1, kind: PyTorchJob, spec: {pytorchReplicaSpecs: {Master: {template: POD}, Worker: {replicas: 3, template: POD}}}}":     4,
		"{apiVersion: ray.io/v1, kind: RayJob, spec: {rayClusterSpec: {headGroupSpec: {template: POD}, workerGroupSpecs: [{replicas: 2, template: POD}]}}}": 3,
	} {
		object := buildObject(t, manifest)
		built, _ := object.MarshalJSON()
		for _, part := range []string{`"key":"duopool.io/pool"`, `"key":"nvidia.com/gpu"`, `"limits":{"nvidia.com/gpu":"1"}`, `"name":"DUOPOOL_TASK"`} {
			if strings.Count(string(built), part) != 2 {
				t.Errorf("both templates must have %s: %s", part, built)
			}
		}
		if pod := ObserveObject(object, nil); pod.Width != gpus || !pod.BuiltFor("uid") || pod.Reason != "ObjectHasNoPods" {
			t.Errorf("got %+v", pod)
		}
	}
}

func TestObjectHoldsItsSlotsUntilItsPodsCannotRun(t *testing.T) {
	now := time.Unix(1e9, 0)
	running := &Pod{Name: "p", Node: "node", Busy: true, AttemptOutcome: AttemptOutcome{State: Running, StartedAt: now}}
	for _, c := range []struct {
		verdict *ObjectVerdict
		deleted bool
		pods    []*Pod
		state   AttemptState
		busy    bool
	}{
		{nil, false, nil, Pending, true},
		{nil, false, []*Pod{running}, Running, true},
		{&ObjectVerdict{At: now, Outputs: map[string]string{"o": "1"}}, false, nil, Succeeded, false},
		{&ObjectVerdict{At: now, Failure: "bad"}, false, nil, Failed, true},
		{&ObjectVerdict{At: now, Failure: "bad"}, true, nil, Failed, false},
		{nil, true, []*Pod{running}, Disrupted, true},
		{nil, true, nil, Disrupted, false},
	} {
		object := buildObject(t, "{apiVersion: batch/v1, kind: Job, spec: {template: POD}}")
		if annotations := object.GetAnnotations(); c.verdict != nil {
			annotations[AnnotationVerdict] = c.verdict.Encode()
			object.SetAnnotations(annotations)
		}
		if c.deleted {
			object.SetDeletionTimestamp(&metav1.Time{Time: now})
		}
		if pod := ObserveObject(object, c.pods); pod.State != c.state || pod.Busy != c.busy || len(WithPodsOfObjects([]*Pod{pod})) != len(c.pods) {
			t.Errorf("%+v: got %+v", c, pod)
		}
		if object.SetOwnerReferences([]metav1.OwnerReference{{UID: "a JobSet", Controller: new(true)}}); ObserveObject(object, nil) != nil {
			t.Error("an operator's copy of the labels counts as the object")
		}
	}
}

func TestPodsOfRequestsAndOfTheCache(t *testing.T) {
	expectPod(t, builder.Build(requestFor(t, "http: {url: 'http://x/$(A)', headers: [{name: Token, valueFrom: {secretKeyRef: {name: s, key: k}}}]}")),
		"main", `"image":"runner"`, "http://x/$$(A)", `"name":"DUOPOOL_HEADER_0","valueFrom"`)
	wf, request := requestFor(t, "cache: {}, command: [run], consumes: [{from: 's3://data/in', path: /in}]")
	request.Cache = &CacheRequest{ReadVersions: true, Restore: true, Files: []v1alpha1.FileStatus{{Name: "f"}}, Store: request.Storage.Stores[0], AttemptFolder: "t1", Entry: "e"}
	expectPod(t, builder.Build(wf, request), "main", `"args":["cache"`, "s3://data/in", `"from":{"url":"s3://a/x/duopool.io/ns/cache/e?`, `"to":{"url":"s3://a/x/duopool.io/ns/runs/id/t1?`)
}
