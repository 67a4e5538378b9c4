// Package schedule checks a CronWorkflow's own fields, and computes its ticks in the same way as a CronJob's.
package schedule

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	// Duopool's image has no time zone database of its own.
	_ "time/tzdata"

	"github.com/robfig/cron/v3"
	apivalidation "k8s.io/apimachinery/pkg/api/validation"
	metav1validation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MaxNameLength is the longest name that a CronWorkflow can have. CronJobs have the same limit.
const MaxNameLength = 52

// MaxCatchUp is the highest value of catchUp.
const MaxCatchUp = 1000

// Schedule is a checked schedule in its time zone.
type Schedule struct {
	ticks    cron.Schedule
	location *time.Location
	// anchor, unless it is zero, is a time from which the ticks of an @every schedule count.
	anchor time.Time
}

// Parse checks every field of a CronWorkflow's spec except workflowSpec.
func Parse(spec *v1alpha1.CronWorkflowSpec) (*Schedule, field.ErrorList) {
	root, s := field.NewPath("spec"), &Schedule{location: time.Local}
	errs := metav1validation.ValidateLabels(spec.WorkflowMetadata.Labels, root.Child("workflowMetadata", "labels"))
	errs = append(errs, apivalidation.ValidateAnnotations(spec.WorkflowMetadata.Annotations, root.Child("workflowMetadata", "annotations"))...)
	if spec.TimeZone != "" {
		location, err := time.LoadLocation(spec.TimeZone)
		if err != nil || strings.EqualFold(spec.TimeZone, "Local") {
			errs = append(errs, field.Invalid(root.Child("timeZone"), spec.TimeZone, "must be a name from the tz database, such as Europe/Paris or UTC"))
		} else {
			s.location = location
		}
	}
	if problem := s.parseCronExpression(spec.Schedule); problem != "" {
		errs = append(errs, field.Invalid(root.Child("schedule"), spec.Schedule, problem))
	}
	policies := []v1alpha1.ConcurrencyPolicy{v1alpha1.AllowConcurrent, v1alpha1.ForbidConcurrent, v1alpha1.ReplaceConcurrent}
	if spec.ConcurrencyPolicy != "" && !slices.Contains(policies, spec.ConcurrencyPolicy) {
		errs = append(errs, field.NotSupported(root.Child("concurrencyPolicy"), string(spec.ConcurrencyPolicy), policies))
	}
	if spec.CatchUp < 0 || spec.CatchUp > MaxCatchUp {
		errs = append(errs, field.Invalid(root.Child("catchUp"), spec.CatchUp, "must be from 1 to 1000; `duopool backfill` runs more ticks"))
	}
	errs = slices.Concat(errs,
		apivalidation.ValidateNonnegativeField(ptr.Deref(spec.StartingDeadlineSeconds, 0), root.Child("startingDeadlineSeconds")),
		apivalidation.ValidateNonnegativeField(int64(ptr.Deref(spec.SuccessfulJobsHistoryLimit, 0)), root.Child("successfulJobsHistoryLimit")),
		apivalidation.ValidateNonnegativeField(int64(ptr.Deref(spec.FailedJobsHistoryLimit, 0)), root.Child("failedJobsHistoryLimit")))
	if len(errs) > 0 {
		return nil, errs
	}
	return s, nil
}

func (s *Schedule) parseCronExpression(text string) (problem string) {
	// A time zone inside the schedule is refused, as in a CronJob. The cron library also panics on some of them.
	if strings.Contains(text, "TZ") {
		return "must not name a time zone; put that in timeZone"
	}
	var err error
	if s.ticks, err = cron.ParseStandard(text); err != nil {
		return err.Error() + `; write minute, hour, day, month and weekday, as in "0 3 * * *"`
	}
	// The cron library would silently take an interval of zero or less for one second.
	if interval, isInterval := strings.CutPrefix(text, "@every "); isInterval {
		if every, _ := time.ParseDuration(interval); every <= 0 {
			return `the interval must be positive, as in "@every 1h"`
		}
	}
	if s.Next(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return "names a day that never comes"
	}
	return ""
}

// Next returns the first tick after t, or zero if there is none. As in a CronJob, a time that daylight saving skips has no
// tick, and a time that it repeats has two.
func (s *Schedule) Next(t time.Time) time.Time {
	if every, isInterval := s.ticks.(cron.ConstantDelaySchedule); isInterval {
		seconds := int64(every.Delay / time.Second)
		sinceTick := ((t.Unix()-cmp.Or(s.anchor, t).Unix())%seconds + seconds) % seconds
		return time.Unix(t.Unix()-sinceTick+seconds, 0).In(t.Location())
	}
	// The cron library loses ticks when a time zone changes its UTC offset at midnight or by half an hour. So the loop asks
	// the library about one period of constant offset at a time. The library also searches only five years ahead, while one
	// 29 February can be eight years after the last, so the loop makes several shorter searches.
	const yearsAhead, yearsPerSearch = 9, 4
	for from := t.Truncate(time.Second).Add(time.Second); from.Year() <= t.Year()+yearsAhead; {
		local := from.In(s.location)
		name, offset := local.Zone()
		_, end := local.ZoneBounds()
		if !end.IsZero() && !end.After(from) {
			// On the last day of a leap year, package time can report a period that has already ended.
			end = from.Add(time.Hour)
		}
		if furthest := from.AddDate(yearsPerSearch, 0, 0); end.IsZero() || end.After(furthest) {
			end = furthest
		}
		if tick := s.ticks.Next(from.Add(-time.Second).In(time.FixedZone(name, offset))); !tick.IsZero() && tick.Before(end) {
			return tick.In(s.location)
		}
		from = end
	}
	return time.Time{}
}

// MoveErrorsUnderWorkflowSpec changes the paths of errors from spec to spec.workflowSpec, where a CronWorkflow has those fields.
func MoveErrorsUnderWorkflowSpec(errs field.ErrorList) field.ErrorList {
	for _, err := range errs {
		if rest, ok := strings.CutPrefix(err.Field, "spec"); ok {
			err.Field = "spec.workflowSpec" + rest
		}
	}
	return errs
}

// RunName returns the name of a tick's run. It ends in the tick's minutes since 1970, as the name of a CronJob's Job does.
func RunName(cronWorkflow string, tick time.Time) string {
	name := fmt.Sprintf("%s-%d", cronWorkflow, tick.Unix()/60)
	if seconds := tick.Unix() % 60; seconds != 0 {
		name += fmt.Sprintf("-%02d", seconds)
	}
	return name
}
