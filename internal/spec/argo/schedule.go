package argo

import "github.com/duopool/duopool/apis/v1alpha1"

// defaultStartingDeadline is the startingDeadlineSeconds given to a schedule that has none. Without a deadline, Argo skips
// a tick that it has missed or that overlaps a run, while Duopool would run it late, as a CronJob does.
const defaultStartingDeadline = 60

// readSchedule adds one spec to im.schedules for each of a CronWorkflow's schedules.
func (im *importer) readSchedule() {
	if im.source.doc.Kind != cron {
		return
	}
	o, spec := im.source.schedule.clone(), im.schedules[0]
	o.pop("workflowMetadata")
	spec.TimeZone, spec.Suspend = popAndDecode[string](im, o, "timezone"), popAndDecode[bool](im, o, "suspend")
	spec.ConcurrencyPolicy = popAndDecode[v1alpha1.ConcurrencyPolicy](im, o, "concurrencyPolicy")
	spec.SuccessfulJobsHistoryLimit, spec.FailedJobsHistoryLimit = popAndDecode[*int32](im, o, "successfulJobsHistoryLimit"), popAndDecode[*int32](im, o, "failedJobsHistoryLimit")
	if spec.StartingDeadlineSeconds = popAndDecode[*int64](im, o, "startingDeadlineSeconds"); spec.StartingDeadlineSeconds == nil || *spec.StartingDeadlineSeconds == 0 {
		spec.StartingDeadlineSeconds = new(int64(defaultStartingDeadline))
	}
	list := o.fieldAt("schedules")
	all := popAndDecode[[]string](im, o, "schedules")
	if one := popAndDecode[string](im, o, "schedule"); one != "" {
		all = []string{one}
	}
	switch {
	case len(all) == 0:
		im.fail(list, "give a schedule")
	case len(all) > 1 && spec.ConcurrencyPolicy != "" && spec.ConcurrencyPolicy != v1alpha1.AllowConcurrent:
		im.warnOfBehaviorChange(list, "each becomes a CronWorkflow of its own, and concurrencyPolicy does not reach from one to another")
	case len(all) > 1:
		im.warnOfDifferenceFromArgo(list, "each becomes a CronWorkflow of its own")
		im.out.History = im.metadata.Name
	}
	im.schedules = nil
	for _, spec.Schedule = range all {
		im.schedules = append(im.schedules, spec)
	}
	im.reportUnusedFields(o)
}
