package pools

import (
	"cmp"
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/placement"
)

const (
	// MaxSlots is the largest number of slots that a pool can have, or that a pod can take.
	MaxSlots = 1_000_000

	autoSlots      = "auto"
	otherNamespace = "*"
)

// NamespaceShare sets how many of a shared pool's slots one namespace gets.
type NamespaceShare struct {
	// Weight sets the namespace's share in proportion to the other namespaces that want slots. The default is 1.
	Weight *int32 `json:"weight,omitempty"`
	// MaxSlots is the most slots that the namespace may hold, even while the rest of the pool is idle.
	MaxSlots *int32 `json:"maxSlots,omitempty"`
}

// AnyShared reports whether any pool or flavor has slots that all Workflows share.
func (ps Pools) AnyShared() bool { return ps.Flavors().SlotQueues() != 0 }

// SlotQueues returns the flavors under whose IDs shared slots are counted. Each stands for one queue of tasks.
func (fs Flavors) SlotQueues() FlavorSet {
	return fs.Where(func(f *Flavor) bool { return f.Shared() && f.SlotsOf == f.ID })
}

// WithoutAutoSlots returns the pools for use without a cluster, and describes each pool or flavor that has lost its limit. Those are
// the ones with `slots: auto` and no maxSlots, whose slots can only be counted from a cluster's nodes.
func (ps Pools) WithoutAutoSlots() (_ Pools, unbounded []string) {
	table, known := slices.Clone(ps.Flavors()), Pools{}
	for f := range table.All() {
		if f.HasAutoSlots() && f.ConfiguredSlots() == 0 {
			changed := *f
			changed.Pool = new(*f.Pool)
			changed.Slots, changed.Namespaces = nil, nil
			table[f.ID], unbounded = &changed, append(unbounded, f.String())
		}
	}
	for name, p := range ps {
		known[name] = new(*p)
		known[name].table = table
	}
	return known, unbounded
}

// Shared reports whether the pool has slots that all Workflows share. It is false for a nil pool.
func (p *Pool) Shared() bool { return p != nil && p.Slots != nil }

// HasAutoSlots reports whether the pool has `slots: auto`, which means that its slots are counted from its nodes.
func (p *Pool) HasAutoSlots() bool { return p.Shared() && p.Slots.StrVal == autoSlots }

// ConfiguredSlots returns the number of slots that the pools file gives a shared pool. It is 0 for `slots: auto` without maxSlots.
func (p *Pool) ConfiguredSlots() int {
	return cmp.Or(int(ptr.Deref(p.MaxSlots, 0)), p.Slots.IntValue())
}

// ShareOf returns a namespace's weight on a shared pool, and its limit on slots, which is nil if there is no limit. A setting
// that the pools file leaves out for the namespace is taken from the key "*" of `namespaces`.
func (p *Pool) ShareOf(namespace string) (weight int, maxSlots *int32) {
	own, others := p.Namespaces[namespace], p.Namespaces[otherNamespace]
	return int(ptr.Deref(cmp.Or(own.Weight, others.Weight), 1)), cmp.Or(own.MaxSlots, others.MaxSlots)
}

func (p *Pool) checkSharing(path *field.Path) (errs field.ErrorList) {
	inRange := func(value *int32, least int32, path *field.Path, fix string) {
		if value != nil && (*value < least || *value > MaxSlots) {
			errs = append(errs, field.Invalid(path, *value, fix))
		}
	}
	if p.Shared() && !p.HasAutoSlots() && (p.Slots.IntValue() < 1 || p.Slots.IntValue() > MaxSlots) {
		errs = append(errs, field.Invalid(path.Child("slots"), p.Slots.String(), "must be auto, or from 1 to a million; leave it out for no bound"))
	}
	if inRange(p.MaxSlots, 1, path.Child("maxSlots"), "must be from 1 to a million"); p.MaxSlots != nil && !p.HasAutoSlots() {
		errs = append(errs, field.Forbidden(path.Child("maxSlots"), "it is the ceiling of slots: auto; set that, or give the number as slots"))
	}
	if len(p.Namespaces) > 0 && !p.Shared() && !slices.ContainsFunc(p.Flavors, func(f FlavorSpec) bool { return f.Slots != nil }) {
		errs = append(errs, field.Forbidden(path.Child("namespaces"), "these are shares of the pool's slots; set slots to a number or to auto"))
	}
	for _, name := range slices.Sorted(maps.Keys(p.Namespaces)) {
		path := path.Child("namespaces").Key(name)
		if name != otherNamespace && len(validation.IsDNS1123Label(name)) > 0 {
			errs = append(errs, field.Invalid(path, name, `must be the name of a namespace, or "*" for all others`))
		}
		inRange(p.Namespaces[name].Weight, 1, path.Child("weight"), "must be from 1 to a million; maxSlots: 0 keeps a namespace off the pool")
		inRange(p.Namespaces[name].MaxSlots, 0, path.Child("maxSlots"), "must be from 0 to a million; leave it out for no cap")
	}
	return errs
}

// SlotsTakenByPod returns how many slots a template's pod takes on the flavor, once its main container has the flavor's resources.
func (f *Flavor) SlotsTakenByPod(spec *corev1.PodSpec, mainContainer int) int {
	if f.ID.Pool() == placement.A || f.nodes == nil || mainContainer >= len(spec.Containers) {
		return 1
	}
	confined := corev1.PodSpec{InitContainers: spec.InitContainers, Containers: slices.Clone(spec.Containers)}
	confined.Containers[mainContainer].Resources = f.WithDefaultResources(spec.Containers[mainContainer].Resources)
	return max(CountPodAccelerators(&confined), 1)
}
