package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/preview"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/view/report"
)

// backfillTTL is how long a finished backfill keeps its runs for their logs.
const backfillTTL = "168h"

type backfillOptions struct {
	runOptions
	since, until string
	spec         v1alpha1.BackfillSpec
}

func newBackfillCommand(a *app) *cobra.Command {
	o := &backfillOptions{runOptions: runOptions{app: a}}
	cmd := &cobra.Command{
		Use:   "backfill schedule/NAME --since TIME [--until TIME]",
		Short: "Run a schedule's past ticks that have not succeeded",
		Long: `Make a background run for each tick in a range, ends included, that has not succeeded. They run
oldest first, also if the schedule is suspended. Ctrl-C stops following, not the backfill.

TIME is a day such as 2026-03-01, or a time such as 2026-03-01T09:00, in the schedule's time zone
unless it ends in Z or an offset. A day in --until includes all of that day.`,
		Example: a.formatExamples("backfill schedule/nightly --since 2026-03-01 --until 2026-03-10 --dry-run", "backfill schedule/nightly --since 2026-03-01 --max-active 3 --detach"),
		Args:    requireArgs("a schedule's name", 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.backfill(cmd.Context(), args[0]) },
	}
	o.format.addTo(cmd)
	cmd.Flags().StringVar(&o.since, "since", "", "the start of the range, as a day or a `time`")
	cmd.Flags().StringVar(&o.until, "until", "now", "the end of the range, as a day or a `time`")
	cmd.Flags().Int32Var(&o.spec.MaxActive, "max-active", 1, "how many ticks run at once")
	cmd.Flags().BoolVar(&o.spec.IncludeForgotten, "include-forgotten", false, "also run the ticks of which it is no longer known whether they have succeeded")
	cmd.Flags().BoolVar(&o.dryOnly, "dry-run", false, "list the ticks and their forecast bill, and change nothing")
	cmd.Flags().BoolVarP(&o.detach, "detach", "d", false, "start the backfill, and do not follow it")
	cmd.Flags().StringVar(&o.in.poolsFile, "pools", "", "the cluster's pools `file`, for the forecast")
	_ = cmd.MarkFlagRequired("since") // The flag exists.
	return cmd
}

func (o *backfillOptions) backfill(ctx context.Context, arg string) (err error) {
	const mostActive = 100
	if o.spec.CronWorkflow, err = parseNameOfKind(arg, v1alpha1.CronWorkflowKind); err != nil {
		return err
	}
	if o.spec.MaxActive < 1 || o.spec.MaxActive > mostActive {
		return usageErrorf("--max-active must be from 1 to %d", mostActive)
	}
	c, err := o.connect()
	if err != nil {
		return err
	}
	cw := &v1alpha1.CronWorkflow{}
	if err := c.Get(ctx, v1alpha1.CronWorkflowKind, c.namespace, o.spec.CronWorkflow, cw); err != nil {
		return err
	}
	plan, err := o.planBackfill(ctx, c, cw)
	if err != nil {
		return err
	}
	// With -o json, standard output has nothing but the JSON.
	progress := o.stdout
	if o.format.json {
		progress = o.stderr
	}
	newTerminal(progress).PrintBackfillPlan(plan, o.dryOnly && !o.format.json)
	if !o.dryOnly && plan.HasWork() {
		err = o.createAndFollow(ctx, c, cw, plan, progress)
	}
	if o.format.json && (err == nil || plan.Name != "") {
		return cmp.Or(report.WriteBackfillJSON(o.stdout, plan), err)
	}
	return err
}

// planBackfill also fills in the range of o.spec.
func (o *backfillOptions) planBackfill(ctx context.Context, c *cluster, cw *v1alpha1.CronWorkflow) (*report.BackfillPlan, error) {
	// The controller's image has UTC as its time zone, which this machine may not.
	spec := cw.Spec
	spec.TimeZone = cmp.Or(spec.TimeZone, "UTC")
	ticks, errs := schedule.Parse(&spec)
	if len(errs) > 0 {
		return nil, fmt.Errorf("the schedule %s is invalid: %w", cw.Name, errs.ToAggregate())
	}
	now := time.Now().Truncate(time.Second)
	since, _, sinceErr := parseDayOrTime("--since", o.since, ticks.Location(), now)
	_, until, untilErr := parseDayOrTime("--until", o.until, ticks.Location(), now)
	if err := cmp.Or(sinceErr, untilErr); err != nil {
		return nil, err
	}
	times, err := ticks.AnchoredAt(schedule.LastHandledTime(cw.CreationTimestamp.Time, &cw.Status)).TicksToBackfill(since, until, now)
	if err != nil {
		return nil, usageError{err}
	}
	o.spec.Since, o.spec.Until, o.spec.TTLAfterFinished = v1alpha1.Timestamp(since.Format(time.RFC3339Nano)), v1alpha1.Timestamp(until.Format(time.RFC3339Nano)), backfillTTL
	history, err := c.LoadTickHistory(ctx, cw, times)
	if err != nil {
		return nil, err
	}
	plan := report.NewBackfillPlan(o.spec, times, history)
	return plan, o.addForecast(ctx, c, cw, plan)
}

// parseDayOrTime returns the first and the last moment that a flag's value stands for. Today ends now.
func parseDayOrTime(flag, value string, location *time.Location, now time.Time) (first, last time.Time, _ error) {
	if value == "now" {
		return now, now, nil
	}
	if day, err := time.ParseInLocation(time.DateOnly, value, location); err == nil {
		if last = day.AddDate(0, 0, 1).Add(-time.Second); last.After(now) && !day.After(now) {
			last = now
		}
		return day, last, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateTime, "2006-01-02 15:04"} {
		if at, err := time.ParseInLocation(layout, value, location); err == nil {
			return at, at, nil
		}
	}
	return first, last, usageErrorf("%s must be a day such as 2026-03-01, a time such as 2026-03-01T09:00:00Z, or now, not %q", flag, value)
}

// addForecast plans a few of the runs. That also finds a template that is missing or cannot run.
func (o *backfillOptions) addForecast(ctx context.Context, c *cluster, cw *v1alpha1.CronWorkflow, plan *report.BackfillPlan) error {
	if err := o.in.loadPoolsAndParameterValues(o.stdin); err != nil {
		return err
	}
	o.in.options.Template = func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
		return c.GetRunnableTemplateSpec(ctx, kind, namespace, name)
	}
	var samples []*preview.Result
	for _, tick := range plan.SampleTicks() {
		wf := client.NewRunOfSchedule(cw)
		wf.Namespace, wf.GenerateName, wf.Spec.ScheduledAt = cw.Namespace, cw.Name+"-", v1alpha1.Timestamp(tick.UTC().Format(time.RFC3339))
		request, err := o.previewRequestForStored(ctx, c, wf)
		if err != nil {
			return fmt.Errorf("no run of %s can start: %w", cw.Name, err)
		}
		sample, err := preview.Run(ctx, request)
		if samples = append(samples, sample); err != nil {
			return err
		}
	}
	plan.SetForecast(samples, int(o.spec.MaxActive))
	recent := cw.Status.RecentTicks
	if i := slices.IndexFunc(recent, func(tick v1alpha1.Tick) bool { return tick.Outcome == v1alpha1.TickSucceeded }); i >= 0 && plan.Bill == nil && plan.Runs > 0 {
		// Without the record, the forecast only lacks its bill.
		if record, err := c.GetRecordOrLatestOfWorkflow(ctx, cw.Namespace, recent[i].Run); err == nil {
			plan.SetBillFromRecord(&record.Spec)
		}
	}
	return nil
}

func (o *backfillOptions) createAndFollow(ctx context.Context, c *cluster, cw *v1alpha1.CronWorkflow, plan *report.BackfillPlan, progress io.Writer) error {
	backfill, err := c.CreateBackfill(ctx, &v1alpha1.Backfill{Spec: o.spec, ObjectMeta: metav1.ObjectMeta{
		Namespace: cw.Namespace, GenerateName: cw.Name + "-",
		OwnerReferences: []metav1.OwnerReference{{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.CronWorkflowKind, Name: cw.Name, UID: cw.UID}},
	}})
	if err != nil {
		return err
	}
	plan.Name, plan.Status = backfill.Name, &backfill.Status
	if fmt.Fprintf(progress, "backfill.duopool.io/%s created\n", backfill.Name); o.detach {
		return nil
	}
	hint := time.AfterFunc(unseenWorkflowWarningDelay, func() {
		o.printToStderr("The controller has not seen %s yet. Does it run, and watch the namespace %s?", backfill.Name, backfill.Namespace)
	})
	defer hint.Stop()
	err = c.WatchUntilBackfillIsOver(ctx, backfill, func(current *v1alpha1.Backfill) {
		if current.Status.Phase != "" {
			hint.Stop()
		}
		for _, line := range report.DescribeBackfillChanges(plan.Status, &current.Status) {
			fmt.Fprintln(progress, line)
		}
		plan.Status = &current.Status
	})
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("stopped following %s; it goes on, and %s stops it", backfill.Name, o.suggestedCommand(cw.Namespace, "delete", "backfill/"+backfill.Name))
	case err == nil && plan.Status.Phase != v1alpha1.WorkflowSucceeded:
		return errReported
	}
	return err
}
