//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/kube"
	"github.com/duopool/duopool/test/harness"
)

// testFieldsThatTheClusterLacks asks the API server itself which fields it has, so it holds on every version.
func testFieldsThatTheClusterLacks(n *harness.Namespace) {
	expectUnknownFieldsToBeGated(n)

	const container = `containers: [{name: main, image: "busybox:1.37", command: ["true"]}]`
	for i, c := range []struct{ spec, field string }{
		{"volumes: [{name: model, image: {reference: 'busybox:1.37', pullPolicy: Never}}]", "volumes[0].image"},
		{"resources: {requests: {cpu: 100m}, limits: {cpu: 100m}}", "resources"},
		{"hostnameOverride: other", "hostnameOverride"},
		{"securityContext: {supplementalGroupsPolicy: Strict}", "securityContext.supplementalGroupsPolicy"},
	} {
		name, spec := fmt.Sprint("w", i), "{"+c.spec+", "+container+"}"
		n.ApplyWorkflow(name, "suspend: true\n"+oneTask+"\ntemplates: [{name: t, pod: {spec: "+spec+"}}]")
		if serverKeeps(n, spec) {
			n.AwaitPhase(name, v1alpha1.WorkflowSuspended)
			continue
		}
		n.ExpectContains(harness.ReadyMessage(n.AwaitPhase(name, v1alpha1.WorkflowInvalid)), "spec.templates[0].pod.spec."+c.field, "feature gate")
	}

	// This pod is not known until the first task has run, so no dry run at the start can find its field.
	if !serverKeeps(n, "{hostnameOverride: other, "+container+"}") {
		n.ApplyWorkflow("late", `
templates:
- {name: plain, pod: {spec: {`+container+`}}}
- {name: named, pod: {spec: {hostnameOverride: "${{ tasks.first.outputs.name }}", `+container+`}}}
tasks:
- {name: first, template: plain, command: [echo, other], outputs: [{name: name, stdout: true}], duration: {a: 1s}}
- {name: second, template: named, duration: {a: 1s}}`)
		n.ExpectContains(harness.ReadyMessage(n.AwaitPhase("late", v1alpha1.WorkflowFailed)), "spec.hostnameOverride", "feature gate HostnameOverride")
		n.PodRecorder.ExpectPodCounts(map[string]int{"first": 1})
	}
}

// serverKeeps reports whether the API server would store a pod with all that its spec sets.
func serverKeeps(n *harness.Namespace, spec string) bool {
	pod := &corev1.Pod{}
	pod.Namespace, pod.Name = n.Namespace, "probe"
	n.Must(yaml.UnmarshalStrict([]byte(spec), &pod.Spec))
	sent := pod.Spec.DeepCopy()
	return n.Client.Create(n.Context(), pod, client.DryRunAll) == nil && equality.Semantic.DeepDerivative(*sent, pod.Spec)
}

// expectUnknownFieldsToBeGated fails when a newer k8s.io/api brings a field that package kube does not list.
func expectUnknownFieldsToBeGated(n *harness.Namespace) {
	var api struct {
		Components struct {
			Schemas map[string]struct{ Properties map[string]struct{} }
		}
	}
	n.Must(json.Unmarshal([]byte(n.MustKubectl("get", "--raw", "/openapi/v3/api/v1")), &api))
	seen := map[reflect.Type]bool{reflect.TypeFor[corev1.EphemeralContainer](): true}
	var walk func(goType reflect.Type, schema string)
	walk = func(goType reflect.Type, schema string) {
		for member := range goType.Fields() {
			name, _, _ := strings.Cut(member.Tag.Get("json"), ",")
			inner := member.Type
			for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
				inner = inner.Elem()
			}
			_, known := api.Components.Schemas["io.k8s.api.core.v1."+schema].Properties[name]
			switch {
			case member.Anonymous && name == "":
				walk(inner, schema)
			case !known && !kube.IsFeatureGatedField(goType.Name()+"."+name):
				n.Errorf("this cluster lacks %s.%s; add it to featureGates in internal/kube", goType.Name(), name)
			case known && inner.Kind() == reflect.Struct && inner.PkgPath() == goType.PkgPath() && !seen[inner]:
				seen[inner] = true
				walk(inner, inner.Name())
			}
		}
	}
	walk(reflect.TypeFor[corev1.PodSpec](), "PodSpec")
}
