package ui

import (
	"cmp"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/view/report"
)

type scheduleRow struct {
	*v1alpha1.CronWorkflow
	// Trouble is nil if nothing keeps the schedule from starting its runs.
	Trouble *report.Trouble
	// Last is nil if no tick has had a run.
	Last *latestTick
}

// latestTick is the latest tick of a schedule that got a run.
type latestTick struct {
	At       time.Time
	Ago, Run string
	// Phase is empty if the run has been deleted and has left no record. Href is empty if it has been deleted.
	Phase, Href string
}

// scheduleRows describes schedules. namespace is the one that they are all in, or is empty.
func (v *pageRender) scheduleRows(schedules []*v1alpha1.CronWorkflow, runs []*runSummary, namespace string) (rows []scheduleRow) {
	var deleted []string
	for _, c := range schedules {
		row := scheduleRow{CronWorkflow: c, Trouble: report.ScheduleTrouble(c, v.now), Last: v.latestTickOf(c, runs)}
		if rows = append(rows, row); row.Last != nil && row.Last.Href == "" {
			deleted = append(deleted, naming.LabelValue(row.Last.Run))
		}
	}
	if deleted == nil {
		return rows
	}
	// An error is ignored, since the page then only lacks the outcomes of the deleted runs.
	records, _ := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.WorkflowRecordKind, Namespace: namespace, Labels: v1alpha1.LabelWorkflow + " in (" + strings.Join(deleted, ",") + ")"},
		&v1alpha1.WorkflowRecord{}, func(r *v1alpha1.WorkflowRecord) *recordedOutcome {
			return &recordedOutcome{metav1.ObjectMeta{Namespace: r.Namespace, Name: r.Name}, r.Spec.Workflow, string(r.Spec.Phase), r.Spec.StartedAt.Time}
		})
	slices.SortFunc(records, func(a, b *recordedOutcome) int { return a.started.Compare(b.started) })
	for _, row := range rows {
		for _, record := range records {
			if last := row.Last; last != nil && last.Href == "" && record.Namespace == row.Namespace && record.run == last.Run {
				last.Phase = record.phase
			}
		}
	}
	return rows
}

// tickRow is a tick in a schedule's history. Href is empty if it has no run, or that has been deleted.
type tickRow struct {
	v1alpha1.Tick
	Href string
}

func recentTickRows(c *v1alpha1.CronWorkflow, runs []*runSummary) []tickRow {
	rows := make([]tickRow, len(c.Status.RecentTicks))
	for i, tick := range c.Status.RecentTicks {
		if rows[i].Tick = tick; slices.ContainsFunc(runs, func(s *runSummary) bool { return s.Name == tick.Run }) {
			rows[i].Href = objectPagePath("runs", c.Namespace, tick.Run)
		}
	}
	return rows
}

// unfinishedBackfillsOf returns none if the user may not list them, since the page is useful without.
func (v *pageRender) unfinishedBackfillsOf(c *v1alpha1.CronWorkflow) []*v1alpha1.Backfill {
	all, _ := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.BackfillKind, Namespace: c.Namespace}, &v1alpha1.Backfill{}, keepWholeObject)
	slices.SortFunc(all, func(a, b *v1alpha1.Backfill) int { return strings.Compare(a.Name, b.Name) })
	return slices.DeleteFunc(all, func(b *v1alpha1.Backfill) bool { return b.Spec.CronWorkflow != c.Name || b.Status.Phase.Finished() })
}

// recordedOutcome is the part of a WorkflowRecord that says how a deleted run ended.
type recordedOutcome struct {
	metav1.ObjectMeta
	run, phase string
	started    time.Time
}

func (v *pageRender) latestTickOf(c *v1alpha1.CronWorkflow, runs []*runSummary) *latestTick {
	last := latestTick{}
	if at := c.Status.LastScheduleTime; at != nil {
		last = latestTick{At: at.Time, Run: schedule.RunName(c.Name, at.Time)}
	}
	for _, s := range runs {
		if s.Namespace == c.Namespace && s.Labels[v1alpha1.LabelCronWorkflow] == c.Name && !s.Tick.IsZero() && !s.Tick.Before(last.At) {
			last = latestTick{At: s.Tick, Run: s.Name, Phase: s.Phase, Href: objectPagePath("runs", s.Namespace, s.Name)}
		}
	}
	if last.At.IsZero() {
		return nil
	}
	last.Ago = formatTimeAgo(last.At, v.now)
	return &last
}

// runsOfCronWorkflow returns a schedule's runs, including those that were started by hand.
func runsOfCronWorkflow(runs []*runSummary, c *v1alpha1.CronWorkflow) []*runSummary {
	return slices.DeleteFunc(slices.Clone(runs), func(s *runSummary) bool {
		return s.Namespace != c.Namespace || (s.Labels[v1alpha1.LabelCronWorkflow] != c.Name && s.Labels[v1alpha1.LabelManualRunOf] != c.Name)
	})
}

// newestFirst sorts runs by when they were created. A retry gives an old run a new start time, and must not make it the latest.
func newestFirst(runs []*runSummary) []*runSummary {
	slices.SortStableFunc(runs, func(a, b *runSummary) int {
		return cmp.Or(b.CreationTimestamp.Compare(a.CreationTimestamp.Time), b.Tick.Compare(a.Tick), b.started.Compare(a.started))
	})
	return runs
}
