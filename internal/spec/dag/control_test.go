package dag

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestMistakesInImagesCachesLocksObjectsAndRequests(t *testing.T) {
	const job = "object: {manifest: {apiVersion: batch/v1, kind: Job, spec: {template: {spec: {containers: [{name: m}]}}}}}"
	for fields, want := range map[string]string{
		"image: python 3":                                   "image: Invalid",
		"cache: {maxAge: soon}":                             "cache.maxAge: Invalid",
		"locks: [{name: ''}]":                               "locks[0].name: Required",
		"locks: [{name: a, slots: -1}]":                     "locks[0].slots: Invalid",
		job + ", script: x":                                 "script: Forbidden",
		job + ", outputs: [{name: o, stdout: true}]":        "outputs[0]: Forbidden",
		"object: {manifest: {kind: Job}}":                   "manifest.apiVersion: Required",
		"http: {url: example.com}":                          "http.url: Invalid",
		"http: {url: 'http://x', method: 'G T'}":            "http.method: Invalid",
		"http: {url: 'http://x', headers: [{name: 'a b'}]}": "http.headers[0].name: Invalid",
		"http: {url: 'http://x', successCodes: [20]}":       "http.successCodes[0]: Invalid",
		"http: {url: 'http://x', successPattern: '('}":      "http.successPattern: Invalid",
		"http: {url: 'http://x'}, args: [a]":                "args: Forbidden",
	} {
		if _, errs := Build(parse(t, "templates: [{name: t, pod: {spec: {containers: [{name: m}]}}}]\ntasks: [{name: a, "+fields+"}]"), pools.Default()); len(errs) != 1 || !strings.Contains(errs[0].Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, errs, want)
		}
	}
}

func TestTaskWithNoDurationGoesWhereItsGPUsAre(t *testing.T) {
	const job = "object: {manifest: {apiVersion: batch/v1, kind: Job, spec: {parallelism: 3, template: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: 2}}}]}}}}}"
	d := build(t, parse(t, "tasks: [{name: cpu, image: i}, {name: gpu, image: i, resources: {limits: {nvidia.com/gpu: 1}}}, {name: job, "+job+"}]"))
	for i, want := range []v1alpha1.PoolDurations{{A: v1alpha1.DurationAuto}, {B: v1alpha1.DurationAuto}, {B: v1alpha1.DurationAuto}} {
		if got := d.Tasks[i].Spec.Duration; got != want {
			t.Errorf("%s has %+v", d.Tasks[i].Name, got)
		}
	}
	if job := &d.Tasks[2]; job.Width(pools.DefaultFlavor(placement.B)) != 6 || !job.SpansNodes() {
		t.Error("the Job's GPUs do not all count")
	}
}

func TestApprovalOutputsAreChecked(t *testing.T) {
	spec := parse(t, "tasks: [{name: ok, approval: {autoApproveAfter: 1h, outputs: [{name: size, format: JSON}, {name: channel, enum: [beta], default: none}]}}]")
	c := NewChecker(nil)
	if c.CheckApproval(&spec.Tasks[0], field.NewPath("t")); len(c.Errors) != 2 || c.Errors[0].Field != "t.approval.outputs[0].default" || c.Errors[1].Field != "t.approval.outputs[1].default" {
		t.Errorf("got %v", c.Errors)
	}
	for answer, want := range map[string]string{
		`{"size": "big"}`: `map[channel:none size:"big"]`, `{"size": 1, "channel": "beta"}`: "map[channel:beta size:1]",
		`{}`: "size has no default", `{"sise": 1}`: `did you mean "size"`, `{"size": 1, "channel": "x"}`: "one of beta",
	} {
		var given map[string]v1alpha1.Value
		if err := json.Unmarshal([]byte(answer), &given); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(ApprovalOutputs(spec.Tasks[0].Approval.Outputs, given)); !strings.Contains(got, want) {
			t.Errorf("%s: got %s", answer, got)
		}
	}
}
