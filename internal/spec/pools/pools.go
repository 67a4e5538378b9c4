// Package pools reads the pools file, in which a cluster's administrator says which nodes belong to pool A and to pool B.
package pools

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	metav1validation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// GPU is the resource that pool B's pods ask for by default.
const GPU corev1.ResourceName = "nvidia.com/gpu"

// Pools holds pool A and pool B.
type Pools map[v1alpha1.Pool]*Pool

// Pool is a set of nodes and what a pod needs in order to run there.
type Pool struct {
	Selector    *metav1.LabelSelector       `json:"selector"`
	Tolerations []corev1.Toleration         `json:"tolerations"`
	Resources   corev1.ResourceRequirements `json:"resources"`
	// Store is where the pool's tasks keep files. It is nil if the pool has no store.
	Store *v1alpha1.Store `json:"store"`
	// Slots is the capacity that all Workflows share: a number, or "auto". It is nil if there is no bound.
	Slots *intstr.IntOrString `json:"slots,omitempty"`
	// MaxSlots is the capacity of a pool with `slots: auto` once an autoscaler has added all the nodes that it may.
	MaxSlots *int32 `json:"maxSlots,omitempty"`
	// Namespaces gives each namespace's share of the slots. The key "*" applies to all namespaces that are not listed.
	Namespaces map[string]NamespaceShare `json:"namespaces,omitempty"`

	// PricePerSlotHour is what one slot costs for an hour, or nil. A Workflow's own pricePerHour replaces it.
	PricePerSlotHour *v1alpha1.Price `json:"pricePerSlotHour,omitempty"`
	// Autoscaling is nil if the pool's nodes are always there.
	Autoscaling *Autoscaling `json:"autoscaling,omitempty"`

	// Flavors lists the kinds of machine in the pool. DefaultFlavor names the one that a typed duration is for.
	Flavors       []FlavorSpec `json:"flavors,omitempty"`
	DefaultFlavor string       `json:"defaultFlavor,omitempty"`

	nodes labels.Selector
	// table has the flavors of both pools.
	table Flavors
	// ownRequirements is what a flavor's selector adds to its pool's.
	ownRequirements []corev1.NodeSelectorRequirement
	// flavorsUnknown is true if the pool only stands in for a cluster's real one.
	flavorsUnknown bool
}

type poolsFile struct {
	A *Pool `json:"a"`
	B *Pool `json:"b"`
}

// Default returns the pools of a cluster that has no pools file.
func Default() Pools {
	pools, _ := Parse(nil) // Nothing in an empty file is wrong.
	return pools
}

// Unknown returns the default pools as a stand-in for those of a cluster whose pools file is not at hand. A Workflow that is checked
// against them may name any flavor.
func Unknown() Pools {
	pools := Default()
	pools[v1alpha1.PoolA].flavorsUnknown = true
	return pools
}

// FlavorsUnknown reports whether the pools say nothing of which flavors exist.
func (ps Pools) FlavorsUnknown() bool { return ps == nil || ps[v1alpha1.PoolA].flavorsUnknown }

// Load reads a pools file. An empty path gives the defaults.
func Load(path string) (Pools, error) {
	if path == "" {
		return Default(), nil
	}
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the pools file: %w", err)
	}
	pools, err := Parse(raw)
	if err != nil {
		return nil, fmt.Errorf("pools file %s: %w", path, err)
	}
	return pools, nil
}

// Parse reads a pools file's content. A pool that the file leaves out gets the default selector, and for pool B the default
// GPU toleration and limit too. A pool that the file lists gets only the default selector, if it has none.
func Parse(content []byte) (Pools, error) {
	raw, err := yaml.YAMLToJSONStrict(content)
	if err != nil {
		return nil, err
	}
	f, errs := strictjson.Decode[poolsFile](raw, nil)
	if slices.ContainsFunc(errs, func(err *field.Error) bool { return err.Field == "pools" }) {
		return nil, errors.New("pools: Forbidden: unknown field; these look like the chart's values, so give only what they have under pools, which is a and b")
	} else if len(errs) > 0 {
		return nil, errs.ToAggregate()
	}
	if f.A == nil {
		f.A = &Pool{}
	}
	if f.B == nil {
		f.B = &Pool{
			Tolerations: []corev1.Toleration{{Key: string(GPU), Operator: corev1.TolerationOpExists}},
			Resources:   corev1.ResourceRequirements{Limits: corev1.ResourceList{GPU: resource.MustParse("1")}},
		}
	}
	errs = append(f.A.defaultAndValidate(v1alpha1.PoolA, field.NewPath("a")), f.B.defaultAndValidate(v1alpha1.PoolB, field.NewPath("b"))...)
	names := map[string]*field.Path{}
	if errs = slices.Concat(errs, f.A.checkFlavors(field.NewPath("a"), names), f.B.checkFlavors(field.NewPath("b"), names)); len(errs) > 0 {
		return nil, errs.ToAggregate()
	}
	return Pools{v1alpha1.PoolA: f.A, v1alpha1.PoolB: f.B}.resolveFlavors(), nil
}

func (p *Pool) defaultAndValidate(name v1alpha1.Pool, path *field.Path) field.ErrorList {
	if p.Selector == nil {
		p.Selector = &metav1.LabelSelector{MatchLabels: map[string]string{v1alpha1.LabelPool: string(name)}}
	}
	return p.validate(path)
}

func (p *Pool) validate(path *field.Path) field.ErrorList {
	errs := metav1validation.ValidateLabelSelector(p.Selector, metav1validation.LabelSelectorValidationOptions{}, path.Child("selector"))
	for i, toleration := range p.Tolerations {
		errs = append(errs, checkToleration(toleration, path.Child("tolerations").Index(i))...)
	}
	errs = append(errs, p.checkSharing(path)...)
	errs = append(errs, p.Autoscaling.check(path.Child("autoscaling"))...)
	if p.PricePerSlotHour != nil {
		_, invalid := ParsePrice(*p.PricePerSlotHour, path.Child("pricePerSlotHour"))
		errs = append(errs, invalid...)
	}
	if errs = append(errs, CheckStore(p.Store, path.Child("store"))...); len(errs) == 0 {
		p.nodes, _ = metav1.LabelSelectorAsSelector(p.Selector) // Validated above.
	}
	return errs
}

// checkToleration validates a pool's toleration when the pools file is read. Otherwise a mistake in the toleration would
// make every Workflow Invalid.
func checkToleration(t corev1.Toleration, path *field.Path) field.ErrorList {
	var errs field.ErrorList
	if t.Key != "" || t.Operator != corev1.TolerationOpExists {
		errs = metav1validation.ValidateLabelName(t.Key, path.Child("key"))
	}
	operators := []corev1.TolerationOperator{corev1.TolerationOpEqual, corev1.TolerationOpExists, corev1.TolerationOpLt, corev1.TolerationOpGt}
	if t.Operator != "" && !slices.Contains(operators, t.Operator) {
		errs = append(errs, field.NotSupported(path.Child("operator"), t.Operator, operators))
	}
	if len(validation.IsValidLabelValue(t.Value)) > 0 || (t.Operator == corev1.TolerationOpExists && t.Value != "") {
		errs = append(errs, field.Invalid(path.Child("value"), t.Value, "must be a label value, and empty with the operator Exists"))
	}
	effects := []corev1.TaintEffect{corev1.TaintEffectNoSchedule, corev1.TaintEffectPreferNoSchedule, corev1.TaintEffectNoExecute}
	if t.Effect != "" && !slices.Contains(effects, t.Effect) {
		errs = append(errs, field.NotSupported(path.Child("effect"), t.Effect, effects))
	}
	return errs
}

// Contains reports whether the node is in the pool.
func (p *Pool) Contains(node *corev1.Node) bool { return p.nodes.Matches(labels.Set(node.Labels)) }

// NodeSelectorRequirements returns the pool's selector as the expressions of one node affinity term.
func (p *Pool) NodeSelectorRequirements() []corev1.NodeSelectorRequirement {
	var all []corev1.NodeSelectorRequirement
	for _, key := range slices.Sorted(maps.Keys(p.Selector.MatchLabels)) {
		all = append(all, corev1.NodeSelectorRequirement{Key: key, Operator: corev1.NodeSelectorOpIn, Values: []string{p.Selector.MatchLabels[key]}})
	}
	for _, e := range p.Selector.MatchExpressions {
		all = append(all, corev1.NodeSelectorRequirement{Key: e.Key, Operator: corev1.NodeSelectorOperator(e.Operator), Values: slices.Clone(e.Values)})
	}
	return all
}
