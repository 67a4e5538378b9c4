package kubeobject

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/placement"
)

const (
	cpuPod = "{spec: {containers: [{name: m, image: i}]}}"
	gpuPod = "{spec: {containers: [{name: side, image: i}, {name: m, image: i, resources: {limits: {nvidia.com/gpu: 2}}}]}}"
)

func jsonOf(t *testing.T, text string) []byte {
	raw, err := yaml.YAMLToJSON([]byte(strings.NewReplacer("CPU", cpuPod, "GPU", gpuPod).Replace(text)))
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

// The shapes are those of each project's API types.
func TestPodsOfEachKindAreFoundAndCounted(t *testing.T) {
	onB := pools.Default().Flavors().Find(v1alpha1.PoolB, "")
	for _, c := range []struct {
		manifest   string
		pods, gpus int
	}{
		{"{apiVersion: batch/v1, kind: Job, spec: {template: CPU}}", 1, 1},
		{"{apiVersion: batch/v1, kind: Job, spec: {parallelism: 9, completions: 3, template: GPU}}", 3, 6},
		{"{apiVersion: jobset.x-k8s.io/v1alpha2, kind: JobSet, spec: {replicatedJobs: [{template: {spec: {template: CPU}}}, {replicas: 2, template: {spec: {parallelism: 3, template: GPU}}}]}}", 7, 12},
		{"{apiVersion: kubeflow.org/v1, kind: PyTorchJob, spec: {pytorchReplicaSpecs: {Master: {template: CPU}, Worker: {replicas: 3, template: CPU}}}}", 4, 4},
		{"{apiVersion: ray.io/v1, kind: RayJob, spec: {submitterPodTemplate: CPU, rayClusterSpec: {headGroupSpec: {template: CPU}, workerGroupSpecs: [{replicas: 1, minReplicas: 2, numOfHosts: 2, template: GPU}]}}}", 6, 8},
		{"{apiVersion: ray.io/v1, kind: RayJob, spec: {submitterPodTemplate: CPU, rayClusterSpec: {headGroupSpec: {template: CPU}}}}", 2, 1},
	} {
		m, errs := Parse(jsonOf(t, c.manifest), nil)
		if len(errs) > 0 {
			t.Fatal(errs)
		}
		groups := m.PodsOn(onB)
		if m.CountPods() != c.pods || SlotsTakenBy(groups, placement.A) != c.pods || SlotsTakenBy(groups, placement.B) != c.gpus {
			t.Errorf("%s: %d pods with %d GPUs", c.manifest, m.CountPods(), SlotsTakenBy(groups, placement.B))
		}
		for i := range groups {
			groups[i].Spec.NodeSelector = map[string]string{"pool": "marked"}
		}
		built, _ := m.Build(groups).MarshalJSON()
		if strings.Count(string(built), "marked") != len(groups) || strings.Contains(string(built), "shutdownAfterJobFinishes") != (m.Kind().Kind == "RayJob") {
			t.Errorf("built %s", built)
		}
	}
}

func TestMistakesNameTheirField(t *testing.T) {
	for manifest, want := range map[string]string{
		"{}":                          "m: Required",
		"{kind: Job}":                 "m.apiVersion: Required",
		"{apiVersion: v1}":            "m.kind: Required",
		"{apiVersion: v1, kind: Pod}": "an ordinary task is a pod",
		"{apiVersion: v1, kind: X, metadata: {ownerReferences: [{name: o}]}}":                         "m.metadata.ownerReferences: Forbidden",
		"{apiVersion: v1, kind: X, spec: {template: {spec: {nodeName: x, containers: [{name: m}]}}}}": "m.spec.template.spec.nodeName: Forbidden",
		"{apiVersion: v1, kind: X, spec: {template: {spec: {containers: [{imgae: i}]}}}}":             "m.spec.template.spec.containers[0].imgae",
	} {
		if _, errs := Parse(jsonOf(t, manifest), field.NewPath("m")); !strings.Contains(fmt.Sprint(errs), want) {
			t.Errorf("%s: got %v, want %q", manifest, errs, want)
		}
	}
}

func TestOutcomeOfEachKind(t *testing.T) {
	for object, want := range map[string]Outcome{
		"{kind: Job, status: {active: 1}}": {},
		"{kind: Job, status: {conditions: [{type: SuccessCriteriaMet, status: 'True'}, {type: Complete, status: 'True'}]}}": {Succeeded: true},
		"{kind: Job, status: {conditions: [{type: Failed, status: 'True', reason: DeadlineExceeded, message: late}]}}":      {Failed: true, Message: "DeadlineExceeded: late"},
		"{kind: JobSet, status: {conditions: [{type: Failed, status: 'False'}, {type: Completed, status: 'True'}]}}":        {Succeeded: true},
		"{kind: PyTorchJob, status: {conditions: [{type: Running, status: 'False'}, {type: Succeeded, status: 'True'}]}}":   {Succeeded: true},
		"{kind: RayJob, status: {jobStatus: SUCCEEDED, jobDeploymentStatus: Running}}":                                      {},
		"{kind: RayJob, status: {jobStatus: SUCCEEDED, jobDeploymentStatus: Complete}}":                                     {Succeeded: true},
		"{kind: RayJob, status: {jobStatus: STOPPED, jobDeploymentStatus: Complete, message: stopped}}":                     {Failed: true, Message: "stopped"},
		"{kind: CronJob, status: {conditions: [{type: Complete, status: 'True'}]}}":                                         {},
	} {
		var u unstructured.Unstructured
		if err := u.UnmarshalJSON(jsonOf(t, object)); err != nil || OutcomeOf(&u) != want || want.Ended() == (want == Outcome{}) {
			t.Errorf("%s: got %+v, %v", object, OutcomeOf(&u), err)
		}
	}
}

func TestReplaceStringsKnowsTheTypesThatItCan(t *testing.T) {
	wants := map[string]reflect.Kind{}
	replaced := ReplaceStrings(jsonOf(t, "{metadata: {labels: {a: label}}, spec: {replicas: count, other: [free], template: {spec: {hostPID: flag, containers: [{name: name}]}}}}"), nil,
		func(s string, at strictjson.StringLocation) json.RawMessage {
			if wants[s] = at.Wants; s == "count" {
				return json.RawMessage("3")
			}
			return nil
		})
	want := map[string]reflect.Kind{"label": reflect.String, "count": reflect.Int, "free": reflect.Interface, "flag": reflect.Bool, "name": reflect.String}
	if !maps.Equal(wants, want) || !strings.Contains(string(replaced), `"replicas":3`) {
		t.Errorf("got %v in %s", wants, replaced)
	}
}
