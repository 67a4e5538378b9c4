// Package editorschema turns Duopool's CRDs into JSON Schemas, with which an editor completes and checks a manifest.
package editorschema

import (
	"embed"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"

	corev1 "k8s.io/api/core/v1"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// crds has copies of the files in config/crd, which `make generate` writes.
//
//go:embed crds/*.yaml
var crds embed.FS

// Schema is a JSON Schema of draft 7, which editors support best. It has only the keywords that the CRDs use.
type Schema struct {
	Dialect     string `json:"$schema,omitempty"`
	Ref         string `json:"$ref,omitempty"`
	Description string `json:"description,omitempty"`

	Type      string            `json:"type,omitempty"`
	Enum      []json.RawMessage `json:"enum,omitempty"`
	Pattern   string            `json:"pattern,omitempty"`
	Minimum   *float64          `json:"minimum,omitempty"`
	Maximum   *float64          `json:"maximum,omitempty"`
	MinLength *int64            `json:"minLength,omitempty"`
	MaxLength *int64            `json:"maxLength,omitempty"`

	Items    *Schema `json:"items,omitempty"`
	MinItems *int64  `json:"minItems,omitempty"`
	MaxItems *int64  `json:"maxItems,omitempty"`

	Properties        map[string]*Schema `json:"properties,omitempty"`
	PatternProperties map[string]*Schema `json:"patternProperties,omitempty"`
	Required          []string           `json:"required,omitempty"`
	// AdditionalProperties is false or a Schema.
	AdditionalProperties json.RawMessage `json:"additionalProperties,omitempty"`

	AnyOf []*Schema `json:"anyOf,omitempty"`
	AllOf []*Schema `json:"allOf,omitempty"`
	If    *Schema   `json:"if,omitempty"`
	Then  *Schema   `json:"then,omitempty"`

	Definitions definitions `json:"definitions,omitempty"`
}

const dialect = "http://json-schema.org/draft-07/schema#"

// crdOfKind names the CRD that describes each kind. The two kinds of template have the same fields as a Workflow.
var crdOfKind = map[string]string{
	v1alpha1.WorkflowKind: "workflows", v1alpha1.WorkflowTemplateKind: "workflows", v1alpha1.ClusterWorkflowTemplateKind: "workflows",
	v1alpha1.CronWorkflowKind: "cronworkflows", v1alpha1.DurationHistoryKind: "durationhistories",
}

// ForKind returns the schema of one kind, which must be one that people write.
func ForKind(kind string) *Schema {
	d := definitions{}
	s := d.objectOfKind(kind)
	s.Dialect, s.Definitions = dialect, d
	return s
}

// ForAllKinds returns a schema that checks a document by its kind. It lets any object pass that is not Duopool's, since one file may
// hold both.
func ForAllKinds() *Schema {
	d, kinds := definitions{}, slices.Sorted(maps.Keys(crdOfKind))
	ours := &Schema{Properties: map[string]*Schema{"apiVersion": oneOf(v1alpha1.GroupVersion.String()), "kind": oneOf(kinds...)}, Required: []string{"kind"}}
	for _, kind := range kinds {
		ours.AllOf = append(ours.AllOf, &Schema{If: &Schema{Properties: map[string]*Schema{"kind": oneOf(kind)}, Required: []string{"kind"}}, Then: d.objectOfKind(kind)})
	}
	return &Schema{
		Dialect: dialect, Definitions: d, Then: ours,
		If: &Schema{Properties: map[string]*Schema{"apiVersion": {Pattern: "^duopool"}}, Required: []string{"apiVersion"}},
	}
}

func oneOf(texts ...string) *Schema {
	s := &Schema{}
	for _, text := range texts {
		s.Enum = append(s.Enum, encode(text))
	}
	return s
}

func encode[T any](value T) json.RawMessage {
	encoded, _ := json.Marshal(value) // Only strings and schemas are passed.
	return encoded
}

// definitions has the schemas that others refer to, by name.
type definitions map[string]*Schema

// define returns a reference to a definition, which it builds if it does not exist yet.
func (d definitions) define(name string, build func() *Schema) *Schema {
	if d[name] == nil {
		d[name] = &Schema{}
		*d[name] = *build()
	}
	return &Schema{Ref: "#/definitions/" + name}
}

func (d definitions) objectOfKind(kind string) *Schema {
	spec := d.define(crdOfKind[kind], func() *Schema {
		var crd apiextensionsv1.CustomResourceDefinition
		raw, err := crds.ReadFile("crds/duopool.io_" + crdOfKind[kind] + ".yaml")
		if err = errors.Join(err, yaml.Unmarshal(raw, &crd)); err != nil {
			panic(err) // The files are part of the program.
		}
		return d.fromOpenAPI(new(crd.Spec.Versions[0].Schema.OpenAPIV3Schema.Properties["spec"]), "spec")
	})
	return &Schema{
		Type: "object", Required: []string{"apiVersion", "kind", "spec"}, AdditionalProperties: encode(false),
		Properties: map[string]*Schema{
			"apiVersion": oneOf(v1alpha1.GroupVersion.String()), "kind": oneOf(kind), "metadata": d.fromGoType(reflect.TypeFor[metav1.ObjectMeta]()), "spec": spec, "status": {},
		},
	}
}

// kubernetesFields has the Kubernetes type of the fields that the CRDs leave open, by the names of the field and of the one around it.
var kubernetesFields = map[string]reflect.Type{
	"templates.pod": reflect.TypeFor[corev1.PodTemplateSpec](), "templates.onA": reflect.TypeFor[corev1.PodTemplateSpec](), "templates.onB": reflect.TypeFor[corev1.PodTemplateSpec](),
	"templates.onFlavor": reflect.TypeFor[map[string]corev1.PodTemplateSpec](), "env.valueFrom": reflect.TypeFor[corev1.EnvVarSource](),
	"headers.valueFrom": reflect.TypeFor[corev1.EnvVarSource](), "volumeClaims.spec": reflect.TypeFor[corev1.PersistentVolumeClaimSpec](),
	"store.volume": reflect.TypeFor[corev1.VolumeSource](),
}

// fromOpenAPI converts the schema of the field with this name. Unlike an API server, the result refuses an unknown field.
func (d definitions) fromOpenAPI(from *apiextensionsv1.JSONSchemaProps, name string) *Schema {
	s := &Schema{
		Description: from.Description, Type: from.Type, Pattern: from.Pattern, Required: from.Required,
		Minimum: from.Minimum, Maximum: from.Maximum, MinLength: from.MinLength, MaxLength: from.MaxLength, MinItems: from.MinItems, MaxItems: from.MaxItems,
	}
	for _, choice := range from.Enum {
		s.Enum = append(s.Enum, choice.Raw)
	}
	for i := range from.AllOf {
		s.AllOf = append(s.AllOf, d.fromOpenAPI(&from.AllOf[i], name))
	}
	if from.Items != nil {
		s.Items = d.fromOpenAPI(from.Items.Schema, name)
	}
	if from.AdditionalProperties != nil && from.AdditionalProperties.Schema != nil {
		s.AdditionalProperties = encode(d.fromOpenAPI(from.AdditionalProperties.Schema, name))
	}
	if len(from.Properties) > 0 {
		s.Properties, s.AdditionalProperties = map[string]*Schema{}, encode(false)
	}
	for key, property := range from.Properties {
		if t := kubernetesFields[name+"."+key]; t != nil {
			s.Properties[key] = &Schema{Description: property.Description, AllOf: []*Schema{d.fromGoType(t)}}
		} else {
			s.Properties[key] = d.fromOpenAPI(&property, key)
		}
	}
	return s
}
