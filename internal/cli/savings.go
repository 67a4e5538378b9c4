package cli

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

// savingsCommand has the flags of `duopool savings`, and runs that command.
type savingsCommand struct {
	*app
	since, by, output string
	everywhere        bool
}

var savingsFormats = []string{"text", "json", "csv"}

func newSavingsCommand(a *app) *cobra.Command {
	s := &savingsCommand{app: a}
	cmd := &cobra.Command{
		Use:   "savings",
		Short: "Show what the runs have spent, and what they saved against the rules of thumb",
		Long: `Show what the runs have spent, and what they saved against the rules of thumb.

It counts every run that has ended, whether or not its Workflow still exists. Failed runs, retries
and trials count as spent.`,
		Example: a.formatExamples("savings", "savings --since 365d --by label:team -A", "savings --by namespace -o csv"),
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return s.run(cmd.Context()) },
	}
	cmd.Flags().StringVar(&s.since, "since", "30d", "count the runs that ended in this last `time`, such as 12h or 90d, or since a date such as 2026-03-01")
	cmd.Flags().StringVar(&s.by, "by", "pipeline", "the `grouping` of the rows: pipeline, namespace or label:KEY")
	cmd.Flags().BoolVarP(&s.everywhere, "all-namespaces", "A", false, "count the runs of every namespace; --by namespace does so unless -n is given")
	addOutputFlag(cmd, &s.output, savingsFormats)
	return cmd
}

// parseSince parses the value of --since, which is a date, an RFC 3339 time, or a length of time before now such as 30d.
func parseSince(since string, now time.Time) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if at, err := time.Parse(layout, since); err == nil {
			return at, nil
		}
	}
	age, err := text.ParseAge(since)
	if err != nil {
		return time.Time{}, usageErrorf("--since %s, or a date such as 2026-03-01, not %q", err, since)
	}
	return now.Add(-age), nil
}

func (s *savingsCommand) run(ctx context.Context) error {
	since, err := parseSince(s.since, time.Now())
	grouping, valid := record.ParseSavingsGroupBy(s.by)
	switch {
	case err != nil:
		return err
	case !valid:
		return usageErrorf("--by must be pipeline, namespace or label:KEY, such as label:team, not %q", s.by)
	case !slices.Contains(savingsFormats, s.output):
		return usageErrorf("-o must be text, json or csv, not %q", s.output)
	}
	lines, err := s.readUsageOfEndedRuns(ctx, grouping)
	if err != nil {
		return err
	}
	savings := report.Savings{Savings: record.SumSavings(lines, since, grouping), By: s.by, ShowNamespaces: s.everywhere && grouping == record.SavingsGroupBy{}}
	if savings.CutShort {
		s.printToStderr("Runs are known by the label %s only since %s. To keep it for longer from now on, add it to the chart's records.labels.",
			grouping.LabelKey, savings.Since.Local().Format(time.DateTime))
	}
	switch s.output {
	case "json":
		return report.WriteSavingsJSON(s.stdout, savings)
	case "csv":
		return report.WriteSavingsCSV(s.stdout, savings)
	}
	newTerminal(s.stdout).PrintSavings(savings)
	return nil
}

func (s *savingsCommand) readUsageOfEndedRuns(ctx context.Context, grouping record.SavingsGroupBy) ([]record.UsageLine, error) {
	c, err := s.connect()
	if err != nil {
		return nil, err
	}
	if s.everywhere || (grouping.Namespace && !c.namespaceGiven) {
		lines, err := c.UsageOfEndedRuns(ctx, metav1.NamespaceAll)
		if s.everywhere || !apierrors.IsForbidden(err) {
			return lines, err
		}
		s.printToStderr("You may not read the records of all namespaces, so this counts only %s.", c.namespace)
	}
	return c.UsageOfEndedRuns(ctx, c.namespace)
}
