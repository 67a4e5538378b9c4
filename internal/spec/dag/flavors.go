package dag

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// TaskFlavor is a flavor that a task can run on.
type TaskFlavor struct {
	ID pools.FlavorID
	// Learned is true if the duration is `auto`, so that Time is only a guess.
	Learned bool
	// Time is the duration in nanoseconds, startup included.
	Time int64
}

// Flavors yields the flavors that the task can run on, lowest ID first. Without flavors in the cluster, those are its pools.
func (t *Task) Flavors() iter.Seq[TaskFlavor] {
	return func(yield func(TaskFlavor) bool) {
		if t.Extras != nil && t.Extras.Flavors != nil {
			slices.Values(t.Extras.Flavors)(yield)
			return
		}
		for pool := range placement.Pool(2) {
			learned := t.Spec != nil && [2]v1alpha1.Duration{t.Spec.Duration.A, t.Spec.Duration.B}[pool] == v1alpha1.DurationAuto
			if t.CanRunOn(pool) && !yield(TaskFlavor{pools.DefaultFlavor(pool), learned, t.Time[pool]}) {
				return
			}
		}
	}
}

// FlavorSet returns the flavors that the task can run on.
func (t *Task) FlavorSet() (set pools.FlavorSet) {
	for f := range t.Flavors() {
		set |= pools.SetOf(f.ID)
	}
	return set
}

// LearnedFlavors returns the flavors on which the task's duration is `auto`.
func (t *Task) LearnedFlavors() (set pools.FlavorSet) {
	for f := range t.Flavors() {
		if f.Learned {
			set |= pools.SetOf(f.ID)
		}
	}
	return set
}

// checkTaskFlavors sets the flavors that a task can run on, and its time on each pool, from its duration or its flavors.
func (c *Checker) checkTaskFlavors(task *Task, s *Settings) {
	spec := task.Spec
	var flavors []TaskFlavor
	switch {
	case len(spec.Flavors) > 0 && spec.Duration != v1alpha1.PoolDurations{}:
		c.AddErrors(field.Forbidden(task.Path.Child("flavors"), "give duration or flavors, not both; move the durations into flavors"))
	case len(spec.Flavors) > 0:
		flavors = c.listedFlavors(task, s)
	case spec.Duration == v1alpha1.PoolDurations{}:
		c.AddErrors(field.Required(task.Path.Child("duration"), "give the task's duration on pool a, on pool b, or on both; write auto to have one learned"))
	default:
		flavors = c.flavorsOfPoolDurations(task, s)
	}
	if len(flavors) == 0 {
		return
	}
	if task.Interruptible {
		flavors = withSpotFlavors(flavors, s.Flavors)
	}
	slices.SortFunc(flavors, func(a, b TaskFlavor) int { return cmp.Compare(a.ID, b.ID) })
	flavors = c.withoutFlavorsWherePodCannotRun(task, flavors)
	task.Time = [2]int64{placement.Unavailable, placement.Unavailable}
	for i := range flavors {
		f := &flavors[i]
		// On an autoscaled flavor a task takes at least a millisecond, because a plan gives no node to a task that takes no time, and
		// yet the task's pod needs a node.
		if s.Autoscaled.Has(f.ID) {
			f.Time = max(f.Time, int64(time.Millisecond))
		}
		if pool := f.ID.Pool(); !task.CanRunOn(pool) || f.Time < task.Time[pool] {
			task.Time[pool] = f.Time
		}
	}
	if s.Flavors.Listed() {
		task.extras().Flavors = flavors
	}
}

func (t *Task) extras() *TaskExtras {
	if t.Extras == nil {
		t.Extras = &TaskExtras{}
	}
	return t.Extras
}

func (c *Checker) parseTaskFlavor(id pools.FlavorID, duration v1alpha1.Duration, s *Settings, path *field.Path) TaskFlavor {
	f := TaskFlavor{ID: id, Learned: isLearned(duration)}
	if f.Learned {
		duration = GuessedDuration
	}
	f.Time = int64(c.parseDuration(duration, path) + s.Startup[id.Pool()])
	return f
}

func isLearned(flavorDuration v1alpha1.Duration) bool {
	return flavorDuration == "" || flavorDuration == v1alpha1.DurationAuto
}

// flavorsOfPoolDurations returns the on-demand flavors that a task's `duration` allows. A time is for a pool's default flavor, and
// auto is for any.
func (c *Checker) flavorsOfPoolDurations(task *Task, s *Settings) (flavors []TaskFlavor) {
	durations, path := [2]v1alpha1.Duration{task.Spec.Duration.A, task.Spec.Duration.B}, task.Path.Child("duration")
	for f := range s.Flavors.All() {
		if pool := f.ID.Pool(); !f.Spot && (durations[pool] == v1alpha1.DurationAuto || (durations[pool] != "" && f.ID.IsDefault())) {
			flavors = append(flavors, c.parseTaskFlavor(f.ID, durations[pool], s, path.Child(poolFields[pool])))
		}
	}
	return flavors
}

func (c *Checker) listedFlavors(task *Task, s *Settings) (flavors []TaskFlavor) {
	seen := map[string]bool{}
	for i, listed := range task.Spec.Flavors {
		at, f := task.Path.Child("flavors").Index(i), s.Flavors.Named(listed.Name)
		switch name := at.Child("name"); {
		case listed.Name == "":
			c.AddErrors(field.Required(name, "name one of the flavors in the pools file"))
		case seen[listed.Name]:
			c.AddErrors(field.Invalid(name, listed.Name, "duplicate: the task lists this flavor already; remove one"))
		case f == nil && c.nodePools.FlavorsUnknown():
			c.Warn(field.NewPath("spec"), "its flavors cannot be checked without the cluster's pools file; give that as --pools")
			flavors = nil
			for pool := range placement.Pool(2) {
				flavors = append(flavors, c.parseTaskFlavor(pools.DefaultFlavor(pool), listed.Duration, s, at.Child("duration")))
			}
		case f == nil:
			c.reportUnknownFlavor(name, listed.Name)
		case f.Spot && !task.Interruptible:
			c.AddErrors(field.Invalid(name, listed.Name, fmt.Sprintf("is a spot flavor; set interruptible: true, or name %s", s.Flavors.Get(f.OnDemand).Name)))
		default:
			flavors = append(flavors, c.parseTaskFlavor(f.ID, listed.Duration, s, at.Child("duration")))
		}
		seen[listed.Name] = true
	}
	return flavors
}

func (c *Checker) reportUnknownFlavor(path *field.Path, name string) {
	const noFlavors = "the pools have no flavors; add it to the cluster's pools file, which the CLI takes as --pools"
	switch all := c.nodePools.Flavors(); {
	case all.Listed():
		hint := cmp.Or(text.DidYouMean(name, all.Names()), "; name one of "+text.SingleLine(strings.Join(slices.Collect(all.Names()), ", "), 200))
		c.AddErrors(field.Invalid(path, name, "no flavor has this name"+hint))
	// One missing file would otherwise give an error for each flavor of each task.
	case !c.lacksFlavors:
		c.AddErrors(field.Invalid(path, name, noFlavors))
		c.lacksFlavors = true
	}
}

// withSpotFlavors adds each spot flavor that is spotOf a flavor in the list, with that flavor's duration.
func withSpotFlavors(flavors []TaskFlavor, all pools.Flavors) []TaskFlavor {
	indexOf := func(id pools.FlavorID) int {
		return slices.IndexFunc(flavors, func(f TaskFlavor) bool { return f.ID == id })
	}
	for f := range all.All() {
		if i := indexOf(f.OnDemand); f.Spot && i >= 0 && indexOf(f.ID) < 0 {
			flavors = append(flavors, TaskFlavor{f.ID, flavors[i].Learned, flavors[i].Time})
		}
	}
	return flavors
}

// LimitTime shortens the task's durations to at most so many nanoseconds.
func (t *Task) LimitTime(longest int64) {
	if t.Time = [2]int64{min(t.Time[placement.A], longest), min(t.Time[placement.B], longest)}; t.Extras == nil {
		return
	}
	t.Extras = new(*t.Extras)
	t.Extras.Flavors = slices.Clone(t.Extras.Flavors)
	for i := range t.Extras.Flavors {
		t.Extras.Flavors[i].Time = min(t.Extras.Flavors[i].Time, longest)
	}
}
