package argo

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

var (
	accelerator = regexp.MustCompile(`(?i)gpu|accelerator|nvidia|tesla`)
	// gpuMachine matches the instance types with GPUs of AWS, Google Cloud and Azure.
	gpuMachine = regexp.MustCompile(`(?i)^([gp]\d[a-z]*(\.|$)|(a2|a3|a4|g2|g4)(-|$)|standard_n[cdv])`)
	meansNoGPU = regexp.MustCompile(`(?i)^(false|no|none|off|0)$|no[n_-]*gpu|^cpu`)
	// mayUseGPU matches the names of software that runs with a GPU and without.
	mayUseGPU = regexp.MustCompile(`(?i)cuda|torch|tensorflow|jax|xgboost|lightgbm|onnx|whisper|ffmpeg|blender|gromacs`)
)

// choosePool puts a task on pool B if its Argo pod asks for a GPU or selects GPU nodes, and otherwise on pool A, by setting its
// duration on that pool to auto. It adds a hint for the user if the task might run on either pool.
func (b *resolvedTemplateCall) choosePool(task *v1alpha1.Task, p *podBuilder, listPath string) {
	if b.chooseFlavors(task, p) {
		return
	}
	hint := ""
	switch byResource, bySelector := b.asksForGPU(p), selectsGPUNodes(p); {
	case byResource || bySelector:
		task.Duration.B = v1alpha1.DurationAuto
		hint = "if it also runs without a GPU, add a: auto, and move what asks for one from the pod of its template to onB"
		if !byResource {
			b.warnOfDifferenceFromArgo(p.spec.jsonWithPosition, "it selects GPU nodes, so it goes on pool B, where it also gets that pool's GPU")
		}
	case mayUseGPU.Match(slices.Concat(p.main.encode(), p.script.raw)):
		hint = "if it is faster with a GPU, add b: auto; it can read DUOPOOL_POOL"
		fallthrough
	default:
		task.Duration.A = v1alpha1.DurationAuto
	}
	if hint != "" {
		b.comments[listPath+task.Name+"/duration"] = "# " + hint
		if line := fmt.Sprintf("%s might run on either pool: %s", cmp.Or(b.template.name, task.Name), hint); !slices.Contains(b.hints, line) {
			b.hints = append(b.hints, line)
		}
	}
}

// chooseFlavors gives a task the flavors that its Argo pod's node selector asks for, and reports whether there are any. A pod that
// selects spot nodes is made interruptible, and may then use the on-demand flavor too.
func (b *resolvedTemplateCall) chooseFlavors(task *v1alpha1.Task, p *podBuilder) bool {
	selector, labels := p.decodeObject(p.spec.fieldAt("nodeSelector")), map[string]string{}
	for key, value := range selector.fields {
		labels[key] = unquotedJSONText(value.raw)
	}
	flavors := b.opts.Pools.Flavors()
	matches := flavors.MatchingNodeSelector(labels)
	for id := range matches.All() {
		flavor := flavors.Get(id)
		if flavor.Spot {
			task.Interruptible = new(true)
		}
		if own := (v1alpha1.TaskFlavor{Name: flavors.Get(flavor.OnDemand).Name, Duration: v1alpha1.DurationAuto}); !slices.Contains(task.Flavors, own) {
			task.Flavors = append(task.Flavors, own)
		}
		// The flavor selects its nodes itself. Labels that stayed on the pod would keep it off any other flavor that the user adds.
		for _, key := range flavor.OwnLabelKeys() {
			delete(selector.fields, key)
		}
	}
	if matches != 0 {
		if p.spec.pop("nodeSelector"); len(selector.fields) > 0 {
			p.spec.set("nodeSelector", selector.encode())
		}
	}
	return matches != 0
}

// asksForGPU reports whether a pod needs a GPU. It uses each parameter's current value, but does not forbid runs to change
// that value.
func (b *resolvedTemplateCall) asksForGPU(p *podBuilder) bool {
	// A resource claim's name is the only clue to the kind of device.
	if accelerator.Match(p.spec.fieldAt("resourceClaims").raw) {
		return true
	}
	for _, c := range slices.Concat(p.init, p.others, []jsonObject{p.main}) {
		resources := b.decodeObject(c.fieldAt("resources"))
		for _, key := range []string{"limits", "requests"} {
			for name, amount := range b.decodeObject(resources.fieldAt(key)).fields {
				// A resource whose name is known only at run time is unlikely to be CPU or memory.
				name = b.substituteCurrentParamValues(name)
				if isDevice := accelerator.MatchString(name) && strings.Contains(name, "/"); (isDevice || anyTag.MatchString(name)) && b.substituteCurrentParamValues(unquotedJSONText(amount.raw)) != "0" {
					return true
				}
			}
		}
	}
	return false
}

func (b *resolvedTemplateCall) substituteCurrentParamValues(text string) string {
	fixed, mustFix := map[*workflowParameter]bool{}, b.mustBeConstant
	for _, p := range b.importer.parameters {
		fixed[p] = p.fixed
	}
	defer func() {
		for _, p := range b.importer.parameters {
			p.fixed = fixed[p]
		}
		b.mustBeConstant = mustFix
	}()
	b.mustBeConstant = map[string]bool{}
	now, _ := b.scopeWithInlinedInputs().resolveTagsToConstant(text) // Text whose value is not known is returned unchanged.
	return now
}

func selectsGPUNodes(p *podBuilder) bool {
	selects := func(key string, values ...string) bool {
		if slices.ContainsFunc(values, meansNoGPU.MatchString) {
			return false
		}
		aboutMachine := strings.Contains(key, "instance") || strings.Contains(key, "machine") || strings.Contains(key, "sku")
		return accelerator.MatchString(key) || (len(values) > 0 && !slices.ContainsFunc(values, func(value string) bool {
			return !accelerator.MatchString(value) && (!aboutMachine || !gpuMachine.MatchString(value))
		}))
	}
	for key, value := range p.decodeObject(p.spec.fieldAt("nodeSelector")).fields {
		if selects(key, unquotedJSONText(value.raw)) {
			return true
		}
	}
	var affinity corev1.Affinity
	_ = json.Unmarshal(p.spec.fieldAt("affinity").raw, &affinity) // An affinity that cannot be decoded selects no nodes.
	if affinity.NodeAffinity == nil || affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution == nil {
		return false
	}
	terms := affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution.NodeSelectorTerms
	return len(terms) > 0 && !slices.ContainsFunc(terms, func(term corev1.NodeSelectorTerm) bool {
		return !slices.ContainsFunc(term.MatchExpressions, func(r corev1.NodeSelectorRequirement) bool {
			return (r.Operator == corev1.NodeSelectorOpIn && selects(r.Key, r.Values...)) || ((r.Operator == corev1.NodeSelectorOpExists || r.Operator == corev1.NodeSelectorOpGt) && selects(r.Key))
		})
	})
}
