package main

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// transformerConfig tells kustomize which fields name other objects, and which name images.
type transformerConfig struct {
	NameReference []nameReference `json:"nameReference"`
	Images        []fieldSpec     `json:"images"`
}

type nameReference struct {
	Group      string      `json:"group,omitempty"`
	Version    string      `json:"version,omitempty"`
	Kind       string      `json:"kind"`
	FieldSpecs []fieldSpec `json:"fieldSpecs"`
}

// fieldSpec is a field in any of Duopool's kinds that has it.
type fieldSpec struct {
	Group string `json:"group"`
	Path  string `json:"path"`
}

// paths are the slash-separated paths of fields. Kustomize steps into each item of a list on the way.
type paths []string

// at returns each of the fields under each of the paths.
func (parents paths) at(fields ...string) (children paths) {
	for _, parent := range parents {
		for _, field := range fields {
			children = append(children, parent+"/"+field)
		}
	}
	return children
}

func fieldSpecs(lists ...paths) (specs []fieldSpec) {
	for _, path := range slices.Concat(lists...) {
		specs = append(specs, fieldSpec{v1alpha1.GroupVersion.Group, path})
	}
	return specs
}

func newTransformerConfig() transformerConfig {
	specs := paths{"spec", "spec/workflowSpec"}
	tasks, stores := specs.at("tasks", "finally", "graphs/tasks"), specs.at("pools/a/store", "pools/b/store")
	// An object's pods are where a Job has them, or a JobSet.
	pods := slices.Concat(specs.at("templates").at("pod", "onA", "onB"), tasks.at("object/manifest/spec").at("template", "replicatedJobs/template/spec/template")).at("spec")
	containers := pods.at("containers", "initContainers")
	values := slices.Concat(containers.at("env"), tasks.at("env", "http/headers")).at("valueFrom")
	volumes := slices.Concat(pods.at("volumes"), stores.at("volume"))

	core := func(kind string, fields ...paths) nameReference {
		return nameReference{Version: "v1", Kind: kind, FieldSpecs: fieldSpecs(fields...)}
	}
	own := func(kind string, fields ...paths) nameReference {
		return nameReference{Group: v1alpha1.GroupVersion.Group, Kind: kind, FieldSpecs: fieldSpecs(fields...)}
	}
	return transformerConfig{
		// Kustomize finds the images in any list that is called containers or initContainers by itself.
		Images: fieldSpecs(tasks.at("image")),
		NameReference: []nameReference{
			own(v1alpha1.WorkflowTemplateKind, specs.at("from"), tasks.at("uses/template")),
			own(v1alpha1.ClusterWorkflowTemplateKind, tasks.at("uses/template")),
			own(v1alpha1.DurationHistoryKind, specs.at("history")),
			own(v1alpha1.CronWorkflowKind, paths{"spec/cronWorkflow"}),
			core("ServiceAccount", pods.at("serviceAccountName")),
			core("PersistentVolumeClaim", volumes.at("persistentVolumeClaim/claimName")),
			core("ConfigMap", values.at("configMapKeyRef/name"), containers.at("envFrom/configMapRef/name"), volumes.at("configMap/name", "projected/sources/configMap/name")),
			core("Secret", values.at("secretKeyRef/name"), containers.at("envFrom/secretRef/name"), volumes.at("secret/secretName", "projected/sources/secret/name"),
				pods.at("imagePullSecrets/name"), stores.at("secretName"), tasks.at("produces/secretName", "consumes/secretName")),
			{Group: "scheduling.k8s.io", Version: "v1", Kind: "PriorityClass", FieldSpecs: fieldSpecs(pods.at("priorityClassName"))},
		},
	}
}
