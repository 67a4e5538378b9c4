package dag

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/strategicpatch"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Template is a pod template with each pool's and each flavor's patch applied.
type Template struct {
	Spec *v1alpha1.Template
	// Path is the template's field path in the Workflow, for error messages.
	Path *field.Path
	// On has the template's pod for each flavor, by its ID. So a pool's number gives the pod for the pool's default flavor.
	On []PodTemplateForPool
	// base is the pod before any patch is applied.
	base corev1.PodSpec
	// variants caches the versions of the template that have a task's own image or resources.
	variants map[string]*Template

	// digest caches the template's part of a task's fingerprint.
	digest string
	// batchDigest caches its part of a BatchKey.
	batchDigest *templateBatchDigest
}

// PodTemplateForPool is a template's pod on one flavor of a pool.
type PodTemplateForPool struct {
	corev1.PodTemplateSpec
	// Main is the index of the container that runs the task.
	Main int
	// Width is how many slots the pod takes if the pool is shared.
	Width int
	// misfit says why the pod cannot run on the pool, and is nil if it can.
	misfit *podPoolMismatchWithPath
}

var patchFields = [2]string{"onA", "onB"}

// CheckTemplates checks templates, and returns them by name.
func (c *Checker) CheckTemplates(specs []v1alpha1.Template, path *field.Path) map[string]*Template {
	templates := make(map[string]*Template, len(specs))
	for i := range specs {
		t := &Template{Spec: &specs[i], Path: path.Index(i)}
		switch name, path := t.Spec.Name, t.Path.Child("name"); {
		case name == "":
			c.AddErrors(field.Required(path, "give the template a name"))
		case utf8.RuneCountInString(name) > maxNameLength:
			c.AddErrors(field.TooLong(path, "", maxNameLength))
		case templates[name] != nil:
			c.AddErrors(field.Invalid(path, name, fmt.Sprintf("duplicate: %s has this name too; rename one", templates[name].Path)))
		}
		templates[t.Spec.Name] = t
		c.buildPodForEachPool(t)
	}
	return templates
}

// UsesPlainTemplate reports whether a task runs in a pod with no settings, given how many templates its spec has.
func UsesPlainTemplate(task *v1alpha1.Task, templates int) bool {
	return task.Template == "" && (task.HTTP != nil || (templates != 1 && (task.Image != "" || task.Object != nil)))
}

// PlainTemplate returns the template of a pod that has one container, and no settings.
func (c *Checker) PlainTemplate() *Template {
	if c.plain == nil {
		c.plain = c.CheckTemplate(&v1alpha1.Template{Pod: runtime.RawExtension{Raw: []byte(`{"spec":{"containers":[{"name":"main"}]}}`)}}, field.NewPath("spec", "tasks"))
	}
	return c.plain
}

// variantOf returns a version of a template whose main container has been changed by edit. key must stand for that change. If the
// change keeps the pod off a flavor, path is given as the cause.
func (c *Checker) variantOf(t *Template, key string, path *field.Path, edit func(main *corev1.Container)) *Template {
	// The cache is bounded, because each item of a fan-out may have its own version.
	const mostCached = 100
	if t.variants == nil || len(t.variants) >= mostCached {
		t.variants = map[string]*Template{}
	}
	if t.variants[key] != nil {
		return t.variants[key]
	}
	changed := &Template{Spec: t.Spec, Path: t.Path, On: slices.Clone(t.On), base: t.base, digest: t.digest}
	for flavor := range c.nodePools.Flavors().All() {
		on := &changed.On[flavor.ID]
		if on.Main >= len(on.Spec.Containers) {
			continue
		}
		on.Spec.Containers = slices.Clone(on.Spec.Containers)
		edit(&on.Spec.Containers[on.Main])
		if c.fitPodToFlavor(changed, flavor); on.misfit != nil && t.On[flavor.ID].misfit == nil {
			on.misfit.path = path
		} else if on.misfit != nil {
			on.misfit = t.On[flavor.ID].misfit
		}
	}
	t.variants[key] = changed
	return changed
}

// checkImage gives a task a version of its template that has the task's own image.
func (c *Checker) checkImage(task *Task) {
	image, at := task.Spec.Image, task.Path.Child("image")
	if task.Spec.HTTP != nil {
		image = httpClientImage
	}
	if strings.ContainsFunc(image, unicode.IsSpace) {
		c.AddErrors(field.Invalid(at, text.SingleLine(image, 200), "must be an image's name, such as python:3.13, with no spaces"))
	}
	if image != "" && task.Template != nil && len(task.Template.base.Containers) > 0 {
		task.Template = c.variantOf(task.Template, "image "+image, at, func(main *corev1.Container) { main.Image = image })
	}
}

// CheckTemplate checks every field of a template except its name.
func (c *Checker) CheckTemplate(spec *v1alpha1.Template, path *field.Path) *Template {
	t := &Template{Spec: spec, Path: path}
	c.buildPodForEachPool(t)
	return t
}

func (c *Checker) buildPodForEachPool(t *Template) {
	t.On = make([]PodTemplateForPool, c.nodePools.Flavors().IDCount())
	path := t.Path.Child("pod")
	if len(t.Spec.Pod.Raw) == 0 {
		c.AddErrors(field.Required(path, "give a pod template, with spec.containers"))
		return
	}
	before := len(c.Errors)
	base, errs := strictjson.Decode[corev1.PodTemplateSpec](t.Spec.Pod.Raw, path)
	c.AddErrors(errs...)
	patches := [2]*runtime.RawExtension{t.Spec.OnA, t.Spec.OnB}
	for p, patch := range patches {
		if patch != nil {
			c.AddErrors(strictjson.CheckPatch[corev1.PodTemplateSpec](patch.Raw, t.Path.Child(patchFields[p]))...)
		}
	}
	if c.checkFlavorPatches(t); len(c.Errors) > before {
		return
	}
	if c.checkPodTemplate(&base, path); len(c.Errors) > before {
		return
	}
	t.base = base.Spec
	for p, patch := range patches {
		pod, raw := base, t.Spec.Pod.Raw
		if patch != nil {
			pod, raw = c.applyPatch(raw, patch.Raw, &base.Spec, t.Path.Child(patchFields[p]))
		}
		for flavor := range c.nodePools.Flavors().All() {
			if flavor.ID.Pool() == placement.Pool(p) {
				c.buildPodForFlavor(t, flavor, pod, raw)
			}
		}
	}
}

func (c *Checker) checkFlavorPatches(t *Template) {
	for _, name := range slices.Sorted(maps.Keys(t.Spec.OnFlavor)) {
		at := t.Path.Child("onFlavor").Key(name)
		if c.nodePools.Flavors().Named(name) == nil && !c.nodePools.FlavorsUnknown() {
			c.reportUnknownFlavor(at, name)
		}
		c.AddErrors(strictjson.CheckPatch[corev1.PodTemplateSpec](t.Spec.OnFlavor[name].Raw, at)...)
	}
}

// flavorWithPatch returns the key of the template's onFlavor patch that applies to a flavor, or "" if none does.
func (c *Checker) flavorWithPatch(spec *v1alpha1.Template, flavor *pools.Flavor) string {
	for _, name := range []string{flavor.Name, c.nodePools.Flavors().Get(flavor.OnDemand).Name} {
		if _, patched := spec.OnFlavor[name]; patched {
			return name
		}
	}
	return ""
}

// buildPodForFlavor sets the template's pod for a flavor, given the pod for the flavor's pool and that pod's JSON.
func (c *Checker) buildPodForFlavor(t *Template, flavor *pools.Flavor, pod corev1.PodTemplateSpec, raw []byte) {
	if name := c.flavorWithPatch(t.Spec, flavor); name != "" && raw != nil {
		pod, _ = c.applyPatch(raw, t.Spec.OnFlavor[name].Raw, new(pod.Spec), t.Path.Child("onFlavor").Key(name))
	}
	t.On[flavor.ID] = PodTemplateForPool{PodTemplateSpec: pod, Main: mainContainerIndex(pod.Spec.Containers, t.base.Containers[0].Name)}
	c.fitPodToFlavor(t, flavor)
}

// fitPodToFlavor gives the template's pod for a flavor that flavor's kind of accelerator, and works out its width and whether it fits.
func (c *Checker) fitPodToFlavor(t *Template, flavor *pools.Flavor) {
	on := &t.On[flavor.ID]
	if flavor.Name != "" && on.Main < len(on.Spec.Containers) {
		on.Spec.Containers = slices.Clone(on.Spec.Containers)
		main := &on.Spec.Containers[on.Main]
		main.Resources = flavor.ReplaceAccelerator(main.Resources)
	}
	on.Width, on.misfit = flavor.SlotsTakenByPod(&on.Spec, on.Main), c.whyPodCannotRun(t, flavor, &t.base)
}

// applyPatch returns a pod with a patch applied, and its JSON. unpatched is the spec of the pod whose JSON is base.
func (c *Checker) applyPatch(base, patch []byte, unpatched *corev1.PodSpec, path *field.Path) (corev1.PodTemplateSpec, []byte) {
	merged, err := StrategicMergePatch(base, patch, corev1.PodTemplateSpec{})
	if err != nil {
		c.AddErrors(field.Invalid(path, field.OmitValueType{}, "is not a strategic merge patch of pod: "+err.Error()))
		return corev1.PodTemplateSpec{}, nil
	}
	pod, errs := strictjson.Decode[corev1.PodTemplateSpec](merged, path)
	if c.AddErrors(errs...); len(errs) == 0 {
		c.checkPodTemplate(&pod, path)
	}
	orderEnvVarsAfterPatch(&pod.Spec, unpatched)
	return pod, merged
}

// StrategicMergePatch applies a strategic merge patch to the JSON of a T. Unlike strategicpatch alone, it does
// not panic on malformed lists and directives.
func StrategicMergePatch[T any](base, patch []byte, schema T) (merged []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return strategicpatch.StrategicMergePatch(base, patch, schema)
}

// mainContainerIndex returns the index of the container named "main", or else of the container that was first before the pool's
// patch. The order after the patch is no guide, because a merge puts added containers in front.
func mainContainerIndex(containers []corev1.Container, firstUnpatched string) int {
	for _, name := range []string{"main", firstUnpatched} {
		if i := slices.IndexFunc(containers, func(c corev1.Container) bool { return c.Name == name }); i >= 0 {
			return i
		}
	}
	return 0
}

// checkPodTemplate checks what Duopool itself needs of a pod. The API server checks the rest.
func (c *Checker) checkPodTemplate(pod *corev1.PodTemplateSpec, path *field.Path) {
	forbid := func(set bool, path *field.Path, fix string) {
		if set {
			c.AddErrors(field.Forbidden(path, fix))
		}
	}
	meta, spec := path.Child("metadata"), path.Child("spec")
	forbid(pod.Namespace != "", meta.Child("namespace"), "pods run in the Workflow's namespace; remove this field")
	forbid(len(pod.Finalizers) > 0, meta.Child("finalizers"), "a template gives only labels and annotations; remove this field")
	forbid(len(pod.OwnerReferences) > 0, meta.Child("ownerReferences"), "the Workflow owns its pods; remove this field")
	forbid(pod.Spec.NodeName != "", spec.Child("nodeName"), "it would take the pod out of its pool; use nodeSelector or affinity")
	const noRestarts = "each attempt is a pod of its own; remove this field and set the task's retries"
	forbid(pod.Spec.RestartPolicy != "" && pod.Spec.RestartPolicy != corev1.RestartPolicyNever, spec.Child("restartPolicy"), noRestarts)
	if len(pod.Spec.Containers) == 0 {
		c.AddErrors(field.Required(spec.Child("containers"), "give at least one container"))
		return
	}
	for i, container := range pod.Spec.Containers {
		if container.Name == "" {
			c.AddErrors(field.Required(spec.Child("containers").Index(i).Child("name"), "give the container a name"))
		}
	}
	i := mainContainerIndex(pod.Spec.Containers, pod.Spec.Containers[0].Name)
	main := pod.Spec.Containers[i]
	restarts := len(main.RestartPolicyRules) > 0 || (main.RestartPolicy != nil && *main.RestartPolicy != corev1.ContainerRestartPolicyNever)
	forbid(restarts, spec.Child("containers").Index(i).Child("restartPolicy"), noRestarts)
}
