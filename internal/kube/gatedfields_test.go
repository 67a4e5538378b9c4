package kube

import (
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"
)

func podSpec(t *testing.T, source string) *corev1.PodSpec {
	t.Helper()
	spec := &corev1.PodSpec{}
	if err := yaml.UnmarshalStrict([]byte(source), spec); err != nil {
		t.Fatal(err)
	}
	return spec
}

func paths(fields []GatedField) (all []string) {
	for _, f := range fields {
		all = append(all, f.Path.String())
	}
	return all
}

func TestGatedFieldsAreFoundAtTheirPaths(t *testing.T) {
	spec := podSpec(t, `
volumes: [{name: a, emptyDir: {}}, {name: b, image: {reference: model}}]
containers: [{name: main, resources: {limits: {cpu: 1}, claims: [{name: gpu}]}}]
resources: {limits: {cpu: 1}}`)
	want := []string{"spec.volumes[1].image", "spec.containers[0].resources.claims", "spec.resources"}
	if got := paths(GatedFields(spec)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestFieldsThatAskForTheDefaultAreNotGated(t *testing.T) {
	spec := podSpec(t, `
hostUsers: true
resources: {}
resourceClaims: []
containers: [{name: main, volumeMounts: [{name: a, mountPath: /a, recursiveReadOnly: IfPossible}]}]`)
	if got := paths(GatedFields(spec)); len(got) > 0 {
		t.Errorf("got %v", got)
	}
}

func TestDroppedFieldsIgnoreWhatAWebhookInserts(t *testing.T) {
	sent := podSpec(t, `{hostUsers: false, volumes: [{name: model, image: {reference: model}}]}`)
	answer := podSpec(t, `{volumes: [{name: injected, emptyDir: {}}, {name: model, image: {reference: model}}]}`)
	if got := paths(FieldsDroppedByAPIServer(sent, answer)); !slices.Equal(got, []string{"spec.hostUsers"}) {
		t.Errorf("got %v", got)
	}
}
