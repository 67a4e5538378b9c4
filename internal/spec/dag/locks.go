package dag

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const maxLocks = 16

// Locks returns the locks that each attempt of the task holds.
func (t *Task) Locks() []v1alpha1.Lock {
	if t.Extras == nil {
		return nil
	}
	return t.Extras.Locks
}

// CheckLocks checks a list of locks whose names have been evaluated. It returns them sorted by name, with their default slots. Two
// expressions may well give one name, so a lock that is listed twice is taken once, with the least slots.
func (c *Checker) CheckLocks(locks []v1alpha1.Lock, path *field.Path) []v1alpha1.Lock {
	if len(locks) > maxLocks {
		c.AddErrors(field.Forbidden(path, fmt.Sprintf("give at most %d locks", maxLocks)))
	}
	checked := slices.Clone(locks)
	for i, lock := range locks {
		if lock.Name == "" {
			c.AddErrors(field.Required(path.Index(i).Child("name"), "give the lock a name, such as database"))
		} else if len(lock.Name) > maxNameLength && !strings.Contains(lock.Name, "${{") {
			c.AddErrors(field.TooLong(path.Index(i).Child("name"), "", maxNameLength))
		}
		if lock.Slots < 0 {
			c.AddErrors(field.Invalid(path.Index(i).Child("slots"), int32(lock.Slots), "must be at least 1; leave it out for 1"))
		}
		checked[i].Slots = max(lock.Slots, 1)
	}
	slices.SortFunc(checked, func(a, b v1alpha1.Lock) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Slots, b.Slots))
	})
	return slices.CompactFunc(checked, func(a, b v1alpha1.Lock) bool { return a.Name == b.Name })
}
