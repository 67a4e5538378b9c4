package dag

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

const autoQuantity = "auto"

// AutoMemory holds the settings of a task whose memory is `auto`.
type AutoMemory struct {
	// Limit is the task's own memory limit in bytes, which is the most that it can get. It is 0 if the task gives none.
	Limit int64
	// LimitIsAuto is true if the container's limit is to equal its request.
	LimitIsAuto bool
}

// AutoMemory returns nil unless the task's memory is `auto`.
func (t *Task) AutoMemory() *AutoMemory {
	if t.Extras == nil {
		return nil
	}
	return t.Extras.Memory
}

// quantityText returns a request or a limit as text, whether it was written as a number or as a string.
func quantityText(value v1alpha1.Value) string {
	written := string(value.Raw)
	_ = json.Unmarshal(value.Raw, &written) // A number stays as it is written.
	return strings.TrimSpace(written)
}

// HasAutoMemory reports whether the memory request or limit of a task is `auto`.
func HasAutoMemory(r *v1alpha1.TaskResources) bool {
	const memory = string(corev1.ResourceMemory)
	return r != nil && (quantityText(r.Requests[memory]) == autoQuantity || quantityText(r.Limits[memory]) == autoQuantity)
}

// resourcesKey returns a text that is the same for equal resources. It is part of fingerprints, so it must not change.
func resourcesKey(r *v1alpha1.TaskResources) string {
	var parts []string
	for _, list := range []map[string]v1alpha1.Value{r.Requests, r.Limits} {
		for _, name := range slices.Sorted(maps.Keys(list)) {
			parts = append(parts, name+"="+quantityText(list[name]))
		}
		parts = append(parts, ";")
	}
	return strings.Join(parts, " ")
}

// checkResources checks a task's own resources, and gives the task a version of its template that has them.
func (c *Checker) checkResources(task *Task) {
	spec, at := task.Spec.Resources, task.Path.Child("resources")
	if spec == nil {
		return
	}
	own := corev1.ResourceRequirements{Requests: c.parseResourceList(spec.Requests, at.Child("requests")), Limits: c.parseResourceList(spec.Limits, at.Child("limits"))}
	for _, name := range slices.Sorted(maps.Keys(own.Requests)) {
		if limit, limited := own.Limits[name]; limited && limit.Sign() > 0 && limit.Cmp(own.Requests[name]) < 0 {
			c.AddErrors(field.Invalid(at.Child("requests").Key(string(name)), quantityText(spec.Requests[string(name)]), fmt.Sprintf("must be at most the limit of %s; lower it, or raise the limit", &limit)))
		}
	}
	if HasAutoMemory(spec) {
		task.extras().Memory = &AutoMemory{Limit: own.Limits.Memory().Value(), LimitIsAuto: quantityText(spec.Limits[string(corev1.ResourceMemory)]) == autoQuantity}
		// The limit of each attempt is worked out together with its request.
		delete(own.Limits, corev1.ResourceMemory)
	}
	if task.Template != nil && len(task.Template.base.Containers) > 0 && len(own.Requests)+len(own.Limits) > 0 {
		task.Template = c.variantOf(task.Template, resourcesKey(spec), at, func(main *corev1.Container) { main.Resources = mergeResources(main.Resources, own) })
	}
}

func (c *Checker) parseResourceList(values map[string]v1alpha1.Value, path *field.Path) corev1.ResourceList {
	const longestQuantity = 32
	usual, list := []string{"cpu", "memory", "ephemeral-storage"}, corev1.ResourceList{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		at, written := path.Key(name), quantityText(values[name])
		known := slices.Contains(usual, name) || strings.HasPrefix(name, corev1.ResourceHugePagesPrefix) || strings.Contains(name, "/")
		if !known || len(validation.IsQualifiedName(name)) > 0 {
			c.AddErrors(field.Invalid(at, name, "must be cpu, memory, ephemeral-storage, or a name with a domain such as nvidia.com/gpu"+text.DidYouMean(name, slices.Values(usual))))
			continue
		}
		if written == autoQuantity && name == string(corev1.ResourceMemory) {
			continue
		}
		// A quantity with a huge exponent takes minutes to parse.
		_, exponent, _ := strings.Cut(strings.ToLower(written), "e")
		quantity, err := resource.Quantity{}, resource.ErrFormatWrong
		if len(written) <= longestQuantity && len(exponent) <= len("+18") {
			quantity, err = resource.ParseQuantity(written)
		}
		if err != nil || quantity.Sign() < 0 {
			c.AddErrors(field.Invalid(at, text.SingleLine(written, 100), "must be a quantity such as 4, 500m or 16Gi; only memory can be auto"))
			continue
		}
		list[corev1.ResourceName(name)] = quantity
	}
	return list
}

// mergeResources returns a container's resources with a task's own in place of those of the same name. Where that would put a request
// above its limit, the template's value follows the task's. An extended resource, such as a GPU, must have a limit that equals its
// request.
func mergeResources(template, own corev1.ResourceRequirements) corev1.ResourceRequirements {
	merged := corev1.ResourceRequirements{Requests: corev1.ResourceList{}, Limits: corev1.ResourceList{}, Claims: template.Claims}
	maps.Copy(merged.Requests, template.Requests)
	maps.Copy(merged.Limits, template.Limits)
	for name, request := range own.Requests {
		if limit, limited := merged.Limits[name]; strings.Contains(string(name), "/") || (limited && limit.Cmp(request) < 0) {
			merged.Limits[name] = request
		}
		merged.Requests[name] = request
	}
	for name, limit := range own.Limits {
		if request, requested := merged.Requests[name]; requested && (strings.Contains(string(name), "/") || limit.Cmp(request) < 0) {
			merged.Requests[name] = limit
		}
		merged.Limits[name] = limit
	}
	return merged
}

func (c *Checker) warnIfMemoryCannotBeMeasured(task *Task) {
	lacksCommand := func(pool placement.Pool) bool { return task.CanRunOn(pool) && !task.HasCommand(pool) }
	if task.AutoMemory() != nil && task.Template != nil && (lacksCommand(placement.A) || lacksCommand(placement.B)) {
		c.Warn(task.Path.Child("resources"), "the memory of an image's own entrypoint cannot be measured, so auto only raises it after a kill; give the task a command")
	}
}
