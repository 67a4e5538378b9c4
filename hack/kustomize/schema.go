package main

import (
	"reflect"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// openAPIDocument tells kustomize by which key a patch finds an item of each list.
type openAPIDocument struct {
	Swagger     string             `json:"swagger"`
	Definitions map[string]*schema `json:"definitions"`
	// Paths has the URL of each kind that is in no namespace, which is how kustomize tells such a kind.
	Paths map[string]map[string]operation `json:"paths"`
}

type operation struct {
	Kind metav1.GroupVersionKind `json:"x-kubernetes-group-version-kind"`
}

type schema struct {
	Ref                  string                    `json:"$ref,omitempty"`
	Type                 string                    `json:"type,omitempty"`
	Properties           map[string]*schema        `json:"properties,omitempty"`
	AdditionalProperties *schema                   `json:"additionalProperties,omitempty"`
	Items                *schema                   `json:"items,omitempty"`
	MergeKey             string                    `json:"x-kubernetes-patch-merge-key,omitempty"`
	PatchStrategy        string                    `json:"x-kubernetes-patch-strategy,omitempty"`
	Kinds                []metav1.GroupVersionKind `json:"x-kubernetes-group-version-kind,omitempty"`
}

// podTemplate is in kustomize's own schema of Kubernetes.
var podTemplate = &schema{Ref: "#/definitions/io.k8s.api.core.v1.PodTemplateSpec"}

// mergeKeys has the key of each type of item that has no name.
var mergeKeys = map[reflect.Type]string{reflect.TypeFor[v1alpha1.Consumption](): "path", reflect.TypeFor[v1alpha1.InputDelay](): "from"}

func newOpenAPIDocument() *openAPIDocument {
	kindOf := func(name string) metav1.GroupVersionKind {
		return metav1.GroupVersionKind(v1alpha1.GroupVersion.WithKind(name))
	}
	d := &openAPIDocument{Swagger: "2.0", Definitions: map[string]*schema{}, Paths: map[string]map[string]operation{
		"/apis/" + v1alpha1.GroupVersion.String() + "/clusterworkflowtemplates/{name}": {"get": {kindOf(v1alpha1.ClusterWorkflowTemplateKind)}},
	}}
	for kind, spec := range map[string]reflect.Type{
		v1alpha1.WorkflowKind:                reflect.TypeFor[v1alpha1.WorkflowSpec](),
		v1alpha1.WorkflowTemplateKind:        reflect.TypeFor[v1alpha1.WorkflowSpec](),
		v1alpha1.ClusterWorkflowTemplateKind: reflect.TypeFor[v1alpha1.WorkflowSpec](),
		v1alpha1.CronWorkflowKind:            reflect.TypeFor[v1alpha1.CronWorkflowSpec](),
	} {
		d.Definitions[definitionName(kind)] = &schema{Type: "object", Kinds: []metav1.GroupVersionKind{kindOf(kind)}, Properties: map[string]*schema{"spec": d.schemaOf(spec, false)}}
	}
	return d
}

func definitionName(typeName string) string {
	return "io.duopool." + v1alpha1.GroupVersion.Version + "." + typeName
}

// schemaOf returns nil for a type that holds no list with a merge key. inTemplate is true for the fields of a Template, whose raw JSON is
// always a pod.
func (d *openAPIDocument) schemaOf(t reflect.Type, inTemplate bool) *schema {
	switch {
	case t == reflect.TypeFor[runtime.RawExtension]() && inTemplate:
		return podTemplate
	case t.Kind() == reflect.Pointer:
		return d.schemaOf(t.Elem(), inTemplate)
	case t.Kind() == reflect.Map && inTemplate:
		return &schema{Type: "object", AdditionalProperties: podTemplate}
	case t.Kind() == reflect.Slice && mergeKeyOf(t.Elem()) != "":
		list := &schema{Type: "array", Items: d.schemaOf(t.Elem(), false), MergeKey: mergeKeyOf(t.Elem()), PatchStrategy: "merge"}
		if list.Items == nil {
			list.Items = &schema{Type: "object"}
		}
		return list
	case t.Kind() != reflect.Struct || t.PkgPath() != reflect.TypeFor[v1alpha1.Workflow]().PkgPath():
		return nil
	}
	object := &schema{Type: "object", Properties: map[string]*schema{}}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if property := d.schemaOf(field.Type, t == reflect.TypeFor[v1alpha1.Template]()); property != nil && name != "" {
			object.Properties[name] = property
		}
	}
	if len(object.Properties) == 0 {
		return nil
	}
	d.Definitions[definitionName(t.Name())] = object
	return &schema{Ref: "#/definitions/" + definitionName(t.Name())}
}

func mergeKeyOf(item reflect.Type) string {
	if item.Kind() != reflect.Struct {
		return ""
	}
	if _, named := item.FieldByName("Name"); named {
		return "name"
	}
	return mergeKeys[item]
}
