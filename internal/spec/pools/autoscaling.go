package pools

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// GuessedBootTime and GuessedIdleTime are used for a bootTime or an idleTime of `auto`, until the real time has been
// measured in the cluster. The idle time is cluster-autoscaler's default.
const (
	GuessedBootTime = 2 * time.Minute
	GuessedIdleTime = 10 * time.Minute
)

// maxBootOrIdleTime is the largest bootTime or idleTime that the pools file may give.
const maxBootOrIdleTime = 7 * 24 * time.Hour

// Autoscaling is a pool's `autoscaling` field, as it is written.
type Autoscaling struct {
	// BootTime is the time from asking for a node to running a task on it. IdleTime is how long an empty node is kept.
	// Each is a duration, or "auto".
	BootTime     v1alpha1.Duration `json:"bootTime"`
	IdleTime     v1alpha1.Duration `json:"idleTime"`
	SlotsPerNode *int32            `json:"slotsPerNode,omitempty"`
	StartAhead   *bool             `json:"startAhead,omitempty"`
}

// AutoscalingSettings is a pool's autoscaling settings, parsed and with their defaults. The zero value is for a pool that is not
// autoscaled.
type AutoscalingSettings struct {
	BootTime, IdleTime time.Duration
	// BootGuessed and IdleGuessed are true if the boot time or the idle time is `auto` and has not been measured, so that a
	// default is used for it.
	BootGuessed, IdleGuessed bool
	SlotsPerNode             int
	// StartAhead is true if a task's node is requested early, one BootTime before the task is expected to start.
	StartAhead bool
}

// Autoscaled reports whether an autoscaler adds and removes the pool's nodes.
func (s AutoscalingSettings) Autoscaled() bool { return s.SlotsPerNode > 0 }

// NewNodeSlotsForWidth returns the number of slots on the node that is started for a pod which takes `width` slots.
func (s AutoscalingSettings) NewNodeSlotsForWidth(width int) int { return max(s.SlotsPerNode, width) }

// AutoscalingSettings returns the pool's `autoscaling` with its defaults. It returns the zero value for a nil pool.
func (p *Pool) AutoscalingSettings() AutoscalingSettings {
	if p == nil || p.Autoscaling == nil {
		return AutoscalingSettings{}
	}
	given := p.Autoscaling
	s := AutoscalingSettings{
		BootTime: given.BootTime.Parse(), IdleTime: given.IdleTime.Parse(),
		BootGuessed: given.BootTime == v1alpha1.DurationAuto, IdleGuessed: given.IdleTime == v1alpha1.DurationAuto,
		SlotsPerNode: int(ptr.Deref(given.SlotsPerNode, 1)), StartAhead: ptr.Deref(given.StartAhead, true),
	}
	if s.BootGuessed {
		s.BootTime = GuessedBootTime
	}
	if s.IdleGuessed {
		s.IdleTime = GuessedIdleTime
	}
	return s
}

// AutoscalingSettings returns the autoscaling settings of each flavor.
func (fs Flavors) AutoscalingSettings() (all PerFlavor[AutoscalingSettings]) {
	for f := range fs.All() {
		all[f.ID] = f.AutoscalingSettings()
	}
	return all
}

// Autoscaled returns the flavors that have `autoscaling`.
func (fs Flavors) Autoscaled() FlavorSet {
	return fs.Where(func(f *Flavor) bool { return f.Autoscaling != nil })
}

// AnyAutoscaled reports whether any pool or flavor has `autoscaling`.
func (ps Pools) AnyAutoscaled() bool { return ps.Flavors().Autoscaled() != 0 }

func (a *Autoscaling) check(path *field.Path) field.ErrorList {
	if a == nil {
		return nil
	}
	errs := slices.Concat(
		checkBootOrIdleTime(a.BootTime, path.Child("bootTime"), "give the time from asking for a node to running a task on it, such as 3m, or auto"),
		checkBootOrIdleTime(a.IdleTime, path.Child("idleTime"), "give the time for which an empty node is kept, such as 10m, or auto"),
	)
	if slots := a.SlotsPerNode; slots != nil && (*slots < 1 || *slots > MaxSlots) {
		errs = append(errs, field.Invalid(path.Child("slotsPerNode"), *slots, "must be from 1 to a million; leave it out for 1"))
	}
	return errs
}

func checkBootOrIdleTime(value v1alpha1.Duration, path *field.Path, hint string) field.ErrorList {
	switch d, err := time.ParseDuration(string(value)); {
	case value == v1alpha1.DurationAuto:
	case value == "":
		return field.ErrorList{field.Required(path, hint)}
	case err != nil || d < 0 || d > maxBootOrIdleTime:
		return field.ErrorList{field.Invalid(path, string(value), "must be a duration from 0s to 168h, in the units h, m and s; "+hint)}
	}
	return nil
}
