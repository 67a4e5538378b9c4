package pools

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// Flavor is one kind of machine in a pool. A pool that lists no flavors has a single Flavor, with no name.
type Flavor struct {
	ID   FlavorID
	Name string
	// Pool has the settings of the flavor's pool, with all that the flavor adds or replaces.
	*Pool
	// Spot is true if the flavor's nodes can be taken away at any time. OnDemand is then the flavor whose durations it takes, and is
	// otherwise the flavor itself.
	Spot     bool
	OnDemand FlavorID
	// SlotsOf is the flavor under whose ID this flavor's shared slots are counted. Flavors that share their pool's slots all name the
	// first of them. OwnSlots is true if the flavor has slots that no other flavor shares.
	SlotsOf  FlavorID
	OwnSlots bool
	// replacedAccelerator is the accelerator of the pool or its default flavor, if this flavor offers another.
	replacedAccelerator corev1.ResourceName
}

// PoolName returns the flavor's pool as the API names it.
func (f *Flavor) PoolName() v1alpha1.Pool { return v1alpha1.Pool(f.ID.Pool().String()) }

// String returns the flavor as a message names it, such as "flavor a100" or "pool B".
func (f *Flavor) String() string {
	if f.Name == "" {
		return "pool " + string(f.PoolName())
	}
	return "flavor " + f.Name
}

// Flavors has the flavors of both pools, indexed by FlavorID. An ID that no flavor has is nil. The zero value stands for two pools
// that list no flavors and have no settings.
type Flavors []*Flavor

var plainFlavors = Flavors{{Pool: &Pool{}}, {ID: 1, Pool: &Pool{}, OnDemand: 1, SlotsOf: 1}}

func (fs Flavors) orPlain() Flavors {
	if fs == nil {
		return plainFlavors
	}
	return fs
}

// Flavors returns the flavors of both pools.
func (ps Pools) Flavors() Flavors {
	if ps == nil {
		return nil
	}
	return ps[v1alpha1.PoolA].table
}

// IDCount returns one more than the highest FlavorID.
func (fs Flavors) IDCount() int { return len(fs.orPlain()) }

// Get returns the flavor with an ID.
func (fs Flavors) Get(id FlavorID) *Flavor { return fs.orPlain()[id] }

// All yields the flavors, lowest ID first.
func (fs Flavors) All() iter.Seq[*Flavor] {
	return func(yield func(*Flavor) bool) {
		for _, f := range fs.orPlain() {
			if f != nil && !yield(f) {
				return
			}
		}
	}
}

// Where returns the flavors that meet a condition.
func (fs Flavors) Where(matches func(*Flavor) bool) (set FlavorSet) {
	for f := range fs.All() {
		if matches(f) {
			set |= SetOf(f.ID)
		}
	}
	return set
}

// Listed reports whether either pool lists flavors.
func (fs Flavors) Listed() bool { return fs != nil && fs[0].Name+fs[1].Name != "" }

// Named returns the flavor with a name, or nil.
func (fs Flavors) Named(name string) *Flavor {
	for _, f := range fs {
		if f != nil && f.Name == name && name != "" {
			return f
		}
	}
	return nil
}

// Names yields the names of the listed flavors.
func (fs Flavors) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for f := range fs.All() {
			if f.Name != "" && !yield(f.Name) {
				return
			}
		}
	}
}

// Find returns the flavor that a status, a pod or a sample names. That is the pool's default flavor if the name is empty, or if the
// pool no longer has a flavor of that name.
func (fs Flavors) Find(pool v1alpha1.Pool, name string) *Flavor {
	if f := fs.Named(name); f != nil && f.PoolName() == pool {
		return f
	}
	if pool == v1alpha1.PoolB {
		return fs.Get(DefaultFlavor(placement.B))
	}
	return fs.Get(DefaultFlavor(placement.A))
}

// OfNode returns the flavors of one pool that a node belongs to. A node belongs to several if it offers several kinds of GPU slices,
// or if their selectors overlap.
func (fs Flavors) OfNode(node *corev1.Node, pool placement.Pool) FlavorSet {
	return fs.Where(func(f *Flavor) bool {
		if f.ID.Pool() != pool || !f.Contains(node) {
			return false
		}
		// A node whose device plugin has not started offers no accelerator at all, and is told by its labels alone.
		wanted := AcceleratorIn(f.Resources)
		offered := node.Status.Allocatable[wanted]
		return f.Name == "" || wanted == "" || offered.Sign() > 0 || (len(f.ownRequirements) > 0 && CountAccelerators(node.Status.Allocatable) == 0)
	})
}

// ReplaceAccelerator returns a container's resources as they should be on this flavor. A container that asks for one of the pool's
// usual GPUs gets what the flavor offers in its place, such as a slice.
func (f *Flavor) ReplaceAccelerator(own corev1.ResourceRequirements) corev1.ResourceRequirements {
	asked := cmp.Or(own.Limits[f.replacedAccelerator], own.Requests[f.replacedAccelerator])
	if f.replacedAccelerator == "" || asked.Value() != 1 {
		return own
	}
	own = *own.DeepCopy()
	delete(own.Limits, f.replacedAccelerator)
	delete(own.Requests, f.replacedAccelerator)
	return own
}

// MatchingNodeSelector returns the flavors that a pod's nodeSelector asks for: those that have a selector of their own, all of whose
// labels the nodeSelector has.
func (fs Flavors) MatchingNodeSelector(nodeSelector map[string]string) FlavorSet {
	return fs.Where(func(f *Flavor) bool {
		return len(f.ownRequirements) > 0 && !slices.ContainsFunc(f.ownRequirements, func(r corev1.NodeSelectorRequirement) bool {
			value, given := nodeSelector[r.Key]
			return !given || r.Operator != corev1.NodeSelectorOpIn || !slices.Contains(r.Values, value)
		})
	})
}

// OwnLabelKeys returns the keys of the node labels that the flavor's own selector reads.
func (f *Flavor) OwnLabelKeys() []string {
	keys := map[string]bool{}
	for _, r := range f.ownRequirements {
		keys[r.Key] = true
	}
	return slices.Sorted(maps.Keys(keys))
}
