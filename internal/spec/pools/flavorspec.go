package pools

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// FlavorSpec is one entry of a pool's `flavors`, as it is written. Its selector and tolerations add to the pool's. Each other field
// that it sets replaces the pool's.
type FlavorSpec struct {
	Name string `json:"name"`
	// SpotOf names the flavor of which this is the spot version. This flavor takes that one's durations and tolerations, and by default
	// its resources, price and autoscaling.
	SpotOf           string                       `json:"spotOf,omitempty"`
	Selector         *metav1.LabelSelector        `json:"selector,omitempty"`
	Tolerations      []corev1.Toleration          `json:"tolerations,omitempty"`
	Resources        *corev1.ResourceRequirements `json:"resources,omitempty"`
	PricePerSlotHour *v1alpha1.Price              `json:"pricePerSlotHour,omitempty"`
	Slots            *intstr.IntOrString          `json:"slots,omitempty"`
	MaxSlots         *int32                       `json:"maxSlots,omitempty"`
	Autoscaling      *Autoscaling                 `json:"autoscaling,omitempty"`
}

// checkFlavors checks a pool's flavors. taken has the field of each flavor that has been checked, by name, since a name must be
// unique across both pools.
func (p *Pool) checkFlavors(path *field.Path, taken map[string]*field.Path) (errs field.ErrorList) {
	if len(p.Flavors) > maxFlavorsPerPool {
		return field.ErrorList{field.Forbidden(path.Child("flavors"), fmt.Sprintf("a pool has at most %d flavors; remove some", maxFlavorsPerPool))}
	}
	for i := range p.Flavors {
		spec, at := &p.Flavors[i], path.Child("flavors").Index(i)
		switch first := taken[spec.Name]; {
		case spec.Name == "":
			errs = append(errs, field.Required(at.Child("name"), "give the flavor a name, such as a100"))
		case len(validation.IsValidLabelValue(spec.Name)) > 0:
			errs = append(errs, field.Invalid(at.Child("name"), spec.Name, "must be at most 63 letters, digits, '-', '_' and '.', and start and end with a letter or digit"))
		case first != nil:
			errs = append(errs, field.Invalid(at.Child("name"), spec.Name, fmt.Sprintf("duplicate: %s has this name too; rename one", first)))
		default:
			taken[spec.Name] = at
		}
		own := Pool{Selector: cmp.Or(spec.Selector, &metav1.LabelSelector{}), Tolerations: spec.Tolerations, PricePerSlotHour: spec.PricePerSlotHour, Slots: spec.Slots, MaxSlots: spec.MaxSlots, Autoscaling: spec.Autoscaling}
		if own.Slots == nil && p.HasAutoSlots() {
			own.Slots = p.Slots
		}
		errs = append(errs, own.validate(at)...)
		if spec.SpotOf != "" {
			errs = append(errs, p.checkNamesOnDemandFlavor(spec.SpotOf, at.Child("spotOf"))...)
		} else if spec.PricePerSlotHour == nil && p.PricePerSlotHour == nil && slices.ContainsFunc(p.Flavors, func(other FlavorSpec) bool { return other.PricePerSlotHour != nil }) {
			errs = append(errs, field.Required(at.Child("pricePerSlotHour"), `other flavors of this pool have a price, so this one would count as free; give it one, or "0" if it is free`))
		}
	}
	switch at := path.Child("defaultFlavor"); {
	case p.DefaultFlavor != "":
		errs = append(errs, p.checkNamesOnDemandFlavor(p.DefaultFlavor, at)...)
	case len(p.Flavors) > 0:
		errs = append(errs, field.Required(at, "name the flavor that a typed duration is for, such as "+p.Flavors[0].Name))
	}
	return errs
}

func (p *Pool) checkNamesOnDemandFlavor(name string, path *field.Path) field.ErrorList {
	var onDemand []string
	for _, spec := range p.Flavors {
		if spec.SpotOf == "" {
			onDemand = append(onDemand, spec.Name)
		}
	}
	switch {
	case slices.Contains(onDemand, name):
		return nil
	case p.flavorSpecNamed(name) != nil:
		return field.ErrorList{field.Invalid(path, name, "is a spot flavor; name a flavor that has no spotOf")}
	}
	return field.ErrorList{field.Invalid(path, name, "no flavor of this pool has this name"+cmp.Or(text.DidYouMean(name, slices.Values(onDemand)), "; add it to the pool's flavors, or name one of them"))}
}

func (p *Pool) flavorSpecNamed(name string) *FlavorSpec {
	if i := slices.IndexFunc(p.Flavors, func(spec FlavorSpec) bool { return spec.Name == name }); i >= 0 {
		return &p.Flavors[i]
	}
	return nil
}

// resolveFlavors works out the flavors of two valid pools, and stores them in each.
func (ps Pools) resolveFlavors() Pools {
	both := [2]*Pool{ps[v1alpha1.PoolA], ps[v1alpha1.PoolB]}
	table := make(Flavors, 2*max(len(both[placement.A].Flavors), len(both[placement.B].Flavors), 1))
	for pool, p := range both {
		p.table = table
		p.addFlavorsTo(table, placement.Pool(pool))
	}
	return ps
}

func (p *Pool) addFlavorsTo(table Flavors, pool placement.Pool) {
	id := DefaultFlavor(pool)
	if len(p.Flavors) == 0 {
		table[id] = &Flavor{ID: id, Pool: p, OnDemand: id, SlotsOf: id}
		return
	}
	// The default flavor gets the first ID, and every spot flavor comes after the flavor that it is spotOf.
	order := func(spec FlavorSpec) int {
		return slices.Index([]bool{spec.Name == p.DefaultFlavor, spec.SpotOf == "", true}, true)
	}
	var firstOnPoolSlots *Flavor
	for _, spec := range slices.SortedStableFunc(slices.Values(p.Flavors), func(a, b FlavorSpec) int { return order(a) - order(b) }) {
		f := &Flavor{ID: id, Name: spec.Name, Pool: p.withFlavor(&spec), Spot: spec.SpotOf != "", OnDemand: id, SlotsOf: id, OwnSlots: spec.Slots != nil || p.HasAutoSlots()}
		if table[id], id = f, id+2; f.Spot {
			f.OnDemand = table.Named(spec.SpotOf).ID
			table[f.OnDemand].keepOffSpotNodes(f)
		}
		if !f.OwnSlots {
			firstOnPoolSlots = cmp.Or(firstOnPoolSlots, f)
			f.SlotsOf = firstOnPoolSlots.ID
		}
		usual := cmp.Or(AcceleratorIn(table[pool].Resources), AcceleratorIn(p.Resources))
		if offered := AcceleratorIn(f.Resources); offered != "" && offered != usual {
			f.replacedAccelerator = usual
		}
	}
}

// withFlavor returns the pool's settings as they are for one of its flavors.
func (p *Pool) withFlavor(spec *FlavorSpec) *Pool {
	merged, base := *p, cmp.Or(p.flavorSpecNamed(spec.SpotOf), &FlavorSpec{})
	merged.Selector, merged.Tolerations = p.Selector.DeepCopy(), slices.Concat(p.Tolerations, base.Tolerations, spec.Tolerations)
	merged.Resources = *cmp.Or(spec.Resources, base.Resources, &p.Resources)
	merged.PricePerSlotHour, merged.Autoscaling = cmp.Or(spec.PricePerSlotHour, base.PricePerSlotHour, p.PricePerSlotHour), cmp.Or(spec.Autoscaling, base.Autoscaling, p.Autoscaling)
	if spec.Slots != nil {
		merged.Slots, merged.MaxSlots = spec.Slots, nil
	}
	merged.MaxSlots = cmp.Or(spec.MaxSlots, merged.MaxSlots)
	if spec.Selector != nil {
		merged.ownRequirements = (&Pool{Selector: spec.Selector}).NodeSelectorRequirements()
	}
	merged.require(merged.ownRequirements...)
	return &merged
}

// require narrows the selector.
func (p *Pool) require(requirements ...corev1.NodeSelectorRequirement) {
	for _, r := range requirements {
		p.Selector.MatchExpressions = append(p.Selector.MatchExpressions, metav1.LabelSelectorRequirement{Key: r.Key, Operator: metav1.LabelSelectorOperator(r.Operator), Values: r.Values})
	}
	p.nodes, _ = metav1.LabelSelectorAsSelector(p.Selector) // The selectors have been validated.
}

// keepOffSpotNodes narrows the selector of an on-demand flavor that would otherwise match the nodes of its spot flavor too. That is
// possible if the spot flavor's selector only adds one label, such as karpenter.sh/capacity-type: spot.
func (f *Flavor) keepOffSpotNodes(spot *Flavor) {
	added := map[string][]string{}
	for _, r := range spot.ownRequirements {
		if r.Operator == corev1.NodeSelectorOpIn && !slices.ContainsFunc(f.ownRequirements, func(own corev1.NodeSelectorRequirement) bool { return reflect.DeepEqual(own, r) }) {
			added[r.Key] = r.Values
		}
	}
	if len(added) != 1 || !AreRequirementsSatisfiable(slices.Concat(f.NodeSelectorRequirements(), spot.ownRequirements)) {
		return
	}
	key := slices.Collect(maps.Keys(added))[0]
	notSpot := corev1.NodeSelectorRequirement{Key: key, Operator: corev1.NodeSelectorOpNotIn, Values: added[key]}
	if AreRequirementsSatisfiable(append(f.NodeSelectorRequirements(), notSpot)) {
		f.require(notSpot)
	}
}
