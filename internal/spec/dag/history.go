package dag

import (
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// LongestSample is the longest duration that a history may hold. It keeps sums of estimates far from overflowing.
const LongestSample = 365 * 24 * time.Hour

// CheckHistory returns the mistakes in a DurationHistory. The samples of tasks that have no mistake can still be used.
func CheckHistory(spec *v1alpha1.DurationHistorySpec) (errs field.ErrorList) {
	check := func(samples []v1alpha1.Sample, path *field.Path) {
		for i, s := range samples {
			if d, err := time.ParseDuration(string(s.Duration)); err != nil || d < 0 || d > LongestSample {
				errs = append(errs, field.Invalid(path.Index(i).Child("duration"), string(s.Duration), "must be a duration of at most a year, such as 90s or 1h30m"))
			}
			if s.PeakMemoryBytes < 0 {
				errs = append(errs, field.Invalid(path.Index(i).Child("peakMemoryBytes"), s.PeakMemoryBytes, "must not be negative"))
			}
			if s.Size < 0 {
				errs = append(errs, field.Invalid(path.Index(i).Child("size"), s.Size, "must not be negative"))
			}
		}
	}
	root, seen := field.NewPath("spec"), map[string]bool{}
	for i, entry := range spec.Tasks {
		path := root.Child("tasks").Index(i)
		switch {
		case entry.Name == "":
			errs = append(errs, field.Required(path.Child("name"), "give the task's path without the names of items"))
		case seen[entry.Name]:
			errs = append(errs, field.Invalid(path.Child("name"), entry.Name, "duplicate: only the last entry of this name is used; join them"))
		}
		seen[entry.Name] = true
		check(entry.A, path.Child("a"))
		check(entry.B, path.Child("b"))
		check(entry.AtLeast.A, path.Child("atLeast", "a"))
		check(entry.AtLeast.B, path.Child("atLeast", "b"))
	}
	check(spec.Startup.A, root.Child("startup", "a"))
	check(spec.Startup.B, root.Child("startup", "b"))
	check(spec.Transfers.AToB, root.Child("transfers", "aToB"))
	check(spec.Transfers.BToA, root.Child("transfers", "bToA"))
	return errs
}
