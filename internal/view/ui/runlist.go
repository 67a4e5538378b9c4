package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/sets"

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
	// Columns are the parameters and outputs that the table shows. Choices is set while the user chooses among those of the page's runs.
	Columns []string
	Choices []columnChoice
}

type columnChoice struct {
	Name   string
	Chosen bool
}

type phaseFilterOption struct {
	Phase string
	Runs  int
}

type runRow struct {
	*runSummary
	Began              time.Time
	Ago, Took, GPUTime string
	// Cells has the run's value for each of the chosen columns.
	Cells []string
}

// runTable is a table of runs.
type runTable struct {
	Runs    []runRow
	Columns []string
	Priced  bool
}

func newRunTable(runs []runRow, columns []string) runTable {
	return runTable{runs, columns, slices.ContainsFunc(runs, func(row runRow) bool { return row.Bill != "" })}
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
	pipeline := v.Param("pipeline")
	runs = slices.DeleteFunc(runs, func(s *runSummary) bool { return !matches(s) || (pipeline != "" && s.Pipeline != pipeline) })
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
	slices.SortStableFunc(runs, func(a, b *runSummary) int { return b.startTime().Compare(a.startTime()) })
	list.Runs, list.Pager = v.runRows(runs, at*runsOnAPage, runsOnAPage), v.paginationLinks(at, pages, len(runs))
	if list.Columns = v.query["column"]; len(list.Columns) > 0 || v.Param("choose") != "" {
		v.addColumns(&list, runs[at*runsOnAPage:][:len(list.Runs)])
	}
	return renderTemplate("runs", "Runs", list)
}

// addColumns fills in the chosen columns of the runs on the page, and lists those that could be chosen.
func (v *pageRender) addColumns(list *runList, shown []*runSummary) {
	names := sets.New(list.Columns...)
	for i, details := range v.loadDetails(shown, true) {
		row := &list.Runs[i]
		if row.Cells = make([]string, len(list.Columns)); details == nil {
			row.Cells = slices.Repeat([]string{"unknown"}, len(list.Columns))
			continue
		}
		for _, value := range details.values {
			names.Insert(value.Name)
			if column := slices.Index(list.Columns, value.Name); column >= 0 {
				row.Cells[column] = value.Text
			}
		}
	}
	for _, name := range sets.List(names) {
		list.Choices = append(list.Choices, columnChoice{name, slices.Contains(list.Columns, name)})
	}
}

// newRunSearchFilter returns a filter for a search. Text that could be a part of a name is taken for one, or for a label's key. Any other
// text is a label selector.
func newRunSearchFilter(search string) (func(*runSummary) bool, error) {
	if search = strings.TrimSpace(search); !strings.ContainsAny(search, "=!<>(),/ ") {
		part := strings.ToLower(search)
		return func(s *runSummary) bool {
			return strings.Contains(s.Name, part) || strings.Contains(s.Pipeline, part) || labels.Set(s.Labels).Has(search)
		}, nil
	}
	selector, err := labels.Parse(search)
	if err != nil {
		err = fmt.Errorf("the filter cannot be part of a name, and is no label selector such as team=vision or team in (a,b): %w", err)
	}
	return func(s *runSummary) bool { return err == nil && selector.Matches(labels.Set(s.Labels)) }, err
}

// runRows returns rows for up to limit runs, starting at offset.
func (v *pageRender) runRows(runs []*runSummary, offset, limit int) (rows []runRow) {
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
