package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/labels"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

const runsOnAPage = 50

type runList struct {
	pageAddress
	Scope namespaceFilter
	// Problem is an error to show above the list, such as an invalid filter.
	Problem string
	// All and Phases count the runs that match the search. Unfiltered counts all runs in the chosen namespaces.
	All, Unfiltered int
	Phases          []phaseFilterOption
	Runs            []runRow
	Pager           pagination
}

type phaseFilterOption struct {
	Phase string
	Runs  int
}

type runRow struct {
	*runSummary
	Began              time.Time
	Ago, Took, GPUTime string
}

var phases = []v1alpha1.WorkflowPhase{
	v1alpha1.WorkflowRunning, v1alpha1.WorkflowPending, v1alpha1.WorkflowSuspended, v1alpha1.WorkflowFailed,
	v1alpha1.WorkflowInvalid, v1alpha1.WorkflowCancelled, v1alpha1.WorkflowSucceeded,
}

func (v *pageRender) renderRunList() (renderedPage, error) {
	runs, in, err := v.watchRunSummaries()
	list := runList{pageAddress: v.pageAddress, Scope: in, Unfiltered: len(runs)}
	matches, mistake := newRunSearchFilter(v.Param("find"))
	// An error is shown with the filters still on the page, so that the user can pick another namespace.
	if err = cmp.Or(err, mistake); err != nil {
		list.Problem = err.Error()
	}
	runs = slices.DeleteFunc(runs, func(s *runSummary) bool { return !matches(s) })
	list.All = len(runs)
	counts := map[string]int{}
	for _, s := range runs {
		counts[s.Phase]++
	}
	wanted := v.Param("phase")
	for _, phase := range phases {
		if name := string(phase); counts[name] > 0 || name == wanted {
			list.Phases = append(list.Phases, phaseFilterOption{name, counts[name]})
		}
	}
	runs = slices.DeleteFunc(runs, func(s *runSummary) bool { return wanted != "" && s.Phase != wanted })
	pages := (len(runs) + runsOnAPage - 1) / runsOnAPage
	at := max(min(v.intParam("page"), pages)-1, 0)
	list.Runs, list.Pager = v.runRows(runs, at*runsOnAPage, runsOnAPage), v.paginationLinks(at, pages, len(runs))
	return renderTemplate("runs", "Runs", list)
}

// newRunSearchFilter returns a filter for a search. Text with an equals sign is a label selector, and any other text is a part of a
// name.
func newRunSearchFilter(search string) (func(*runSummary) bool, error) {
	if !strings.Contains(search, "=") {
		search = strings.ToLower(strings.TrimSpace(search))
		return func(s *runSummary) bool {
			return strings.Contains(s.Name, search) || strings.Contains(s.Pipeline, search)
		}, nil
	}
	selector, err := labels.Parse(search)
	if err != nil {
		err = fmt.Errorf("the filter has an equals sign, but is no label selector such as team=vision: %w", err)
	}
	return func(s *runSummary) bool { return err == nil && selector.Matches(labels.Set(s.Labels)) }, err
}

// runRows sorts the runs with the newest first, and returns rows for up to limit of them, starting at offset.
func (v *pageRender) runRows(runs []*runSummary, offset, limit int) (rows []runRow) {
	slices.SortStableFunc(runs, func(a, b *runSummary) int { return b.startTime().Compare(a.startTime()) })
	for _, s := range runs[offset:min(offset+limit, len(runs))] {
		row := runRow{runSummary: s, Began: s.startTime(), Ago: formatTimeAgo(s.startTime(), v.now)}
		if !s.started.IsZero() {
			row.Took = text.Duration(max(cmp.Or(s.finished, v.now).Sub(s.started), 0).Round(time.Second))
			row.GPUTime = formatHours((s.gpuTime + time.Duration(s.runningOnB)*v.now.Sub(s.seenAt)).Round(time.Second))
		}
		rows = append(rows, row)
	}
	return rows
}
