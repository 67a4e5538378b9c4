package pools

import (
	"iter"
	"math/bits"

	"github.com/duopool/duopool/placement"
)

// maxFlavorsPerPool lets a FlavorSet fit in 64 bits.
const maxFlavorsPerPool = 32

// FlavorID identifies a flavor within one process, and is never stored. The flavors of pool A have even IDs, and those of pool B
// have odd IDs. The lowest of each is the pool's default flavor, so without flavors an ID is simply a pool.
type FlavorID uint8

// DefaultFlavor returns the ID of a pool's default flavor, which is the whole pool if it lists no flavors.
func DefaultFlavor(pool placement.Pool) FlavorID { return FlavorID(pool) }

// Pool returns the flavor's pool.
func (id FlavorID) Pool() placement.Pool { return placement.Pool(id % 2) }

// IsDefault reports whether the flavor is its pool's default.
func (id FlavorID) IsDefault() bool { return id < 2 }

// EachPool returns the pool of each flavor in a list.
func EachPool(flavors []FlavorID) []placement.Pool {
	all := make([]placement.Pool, len(flavors))
	for i, id := range flavors {
		all[i] = id.Pool()
	}
	return all
}

// PerFlavor has one value for each FlavorID.
type PerFlavor[T any] [2 * maxFlavorsPerPool]T

// FlavorSet is a set of flavors.
type FlavorSet uint64

// SetOf returns the set of the given flavors.
func SetOf(ids ...FlavorID) (s FlavorSet) {
	for _, id := range ids {
		s |= 1 << id
	}
	return s
}

// FlavorsOf returns the set of all flavors that a pool can have.
func FlavorsOf(pool placement.Pool) FlavorSet { return 0x5555_5555_5555_5555 << pool }

// Has reports whether a flavor is in the set.
func (s FlavorSet) Has(id FlavorID) bool { return s&(1<<id) != 0 }

// All yields the set's flavors, lowest ID first.
func (s FlavorSet) All() iter.Seq[FlavorID] {
	return func(yield func(FlavorID) bool) {
		for left := uint64(s); left != 0; left &= left - 1 {
			if !yield(FlavorID(bits.TrailingZeros64(left))) {
				return
			}
		}
	}
}
