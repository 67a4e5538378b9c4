// Package kubeobject understands the manifests of object tasks: where their pod templates are, how many pods each stands for, and
// how a job says that it has ended.
//
// It knows no kind's schema. Job, JobSet, the Kubeflow jobs and RayJob all embed a PodTemplateSpec under fields that count its pods,
// and the package looks for that shape.
package kubeobject

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	utiljson "k8s.io/apimachinery/pkg/util/json"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// Manifest is an object that is yet to be created. It never changes.
type Manifest struct {
	object unstructured.Unstructured
	groups []PodGroup
}

// PodGroup is one of a manifest's pod templates.
type PodGroup struct {
	corev1.PodTemplateSpec
	Path *field.Path
	// Count is how many of these pods run at once.
	Count int
	// onlySubmits is true for the pod that hands a job to a Ray cluster, and so never needs a GPU.
	onlySubmits bool
}

// Parse checks a manifest. The result is nil if the manifest is no object at all.
func Parse(raw []byte, path *field.Path) (_ *Manifest, errs field.ErrorList) {
	m := &Manifest{}
	if err := utiljson.Unmarshal(raw, &m.object.Object); err != nil || len(m.object.Object) == 0 {
		return nil, field.ErrorList{field.Required(path, "give the object, with its apiVersion and kind")}
	}
	if _, err := schema.ParseGroupVersion(m.object.GetAPIVersion()); err != nil || m.object.GetAPIVersion() == "" {
		errs = append(errs, field.Required(path.Child("apiVersion"), "give the object's API version, such as batch/v1"))
	}
	switch m.Kind() {
	case schema.GroupVersionKind{Version: "v1", Kind: "Pod"}:
		errs = append(errs, field.Forbidden(path.Child("kind"), "an ordinary task is a pod; put this one into spec.templates"))
	case m.Kind().GroupVersion().WithKind(""):
		errs = append(errs, field.Required(path.Child("kind"), "give the object's kind, such as Job"))
	}
	errs = append(errs, m.checkMetadata(path.Child("metadata"))...)
	forEachPodTemplate(m.object.Object, path, 1, func(template map[string]any, at *field.Path, count int) {
		encoded, _ := json.Marshal(template) // It was decoded from JSON.
		pod, found := strictjson.Decode[corev1.PodTemplateSpec](encoded, at)
		if errs = append(errs, found...); pod.Spec.NodeName != "" {
			errs = append(errs, field.Forbidden(at.Child("spec", "nodeName"), "it would take the pod out of its pool; use nodeSelector or affinity"))
		}
		m.groups = append(m.groups, PodGroup{pod, at, count, strings.HasSuffix(at.String(), ".submitterPodTemplate")})
	})
	return m, errs
}

func (m *Manifest) checkMetadata(path *field.Path) field.ErrorList {
	encoded, _ := json.Marshal(m.object.Object["metadata"]) // It was decoded from JSON.
	meta, errs := strictjson.Decode[metav1.ObjectMeta](encoded, path)
	if len(meta.OwnerReferences) > 0 {
		errs = append(errs, field.Forbidden(path.Child("ownerReferences"), "the Workflow owns the object unless it has keep: true; remove this field"))
	}
	return errs
}

// Kind returns the object's API group, version and kind.
func (m *Manifest) Kind() schema.GroupVersionKind { return m.object.GroupVersionKind() }

// Namespace returns the namespace that the manifest names, which is usually none.
func (m *Manifest) Namespace() string { return m.object.GetNamespace() }

// Build returns a copy of the object with other pod templates. groups must come from PodsOn.
func (m *Manifest) Build(groups []PodGroup) *unstructured.Unstructured {
	built := m.object.DeepCopy()
	forEachPodTemplate(built.Object, nil, 1, func(template map[string]any, _ *field.Path, _ int) {
		converted, _ := runtime.DefaultUnstructuredConverter.ToUnstructured(&groups[0].PodTemplateSpec) // It was decoded from JSON.
		clear(template)
		maps.Copy(template, converted)
		groups = groups[1:]
	})
	// A RayJob's cluster would otherwise hold its GPUs after the job has ended.
	if spec, ok := built.Object["spec"].(map[string]any); ok && m.Kind().GroupKind() == rayJob && spec["rayClusterSpec"] != nil && spec["shutdownAfterJobFinishes"] == nil && spec["deletionStrategy"] == nil {
		spec["shutdownAfterJobFinishes"] = true
	}
	return built
}

// forEachPodTemplate visits each pod template inside a JSON value, in a fixed order. count is the product of the numbers of replicas
// on the way to it.
func forEachPodTemplate(value any, path *field.Path, count int, visit func(template map[string]any, path *field.Path, count int)) {
	switch value := value.(type) {
	case []any:
		for i, item := range value {
			forEachPodTemplate(item, path.Index(i), count, visit)
		}
	case map[string]any:
		count = min(count*replicasIn(value), pools.MaxSlots)
		for _, key := range slices.Sorted(maps.Keys(value)) {
			if inner, ok := value[key].(map[string]any); ok && isPodTemplate(inner) {
				visit(inner, path.Child(key), count)
			} else {
				forEachPodTemplate(value[key], path.Child(key), count, visit)
			}
		}
	}
}

func isPodTemplate(value map[string]any) bool {
	spec, _ := value["spec"].(map[string]any)
	containers, _ := spec["containers"].([]any)
	return len(containers) > 0
}

// replicasIn returns by how much the fields of one JSON object multiply the pods below it.
func replicasIn(fields map[string]any) int {
	number := func(key string, otherwise int64) int64 {
		if n, given := fields[key].(int64); given {
			return min(max(n, 0), pools.MaxSlots)
		}
		return otherwise
	}
	least := number("minReplicas", 0)
	replicas := max(number("replicas", max(least, 1)), least)
	return int(min(replicas*number("numOfHosts", 1)*min(number("parallelism", 1), number("completions", pools.MaxSlots)), pools.MaxSlots))
}
