package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/view/report"
)

type comparisonPage struct {
	Runs []runRow
	// Problems say why some of the chosen runs are left out.
	Problems []string
	Sections []comparisonSection
}

type comparisonSection struct {
	Name string
	Rows []comparisonRow
}

// comparisonRow has one cell for each run, which is empty if the run has no such value.
type comparisonRow struct {
	Name    string
	Cells   []string
	Differs bool
}

const mostComparedRuns = 10

func (v *pageRender) renderComparison() (renderedPage, error) {
	var p comparisonPage
	var runs []*runSummary
	keys := v.query["run"]
	if len(keys) > mostComparedRuns {
		keys, p.Problems = keys[:mostComparedRuns], []string{fmt.Sprintf("Only the first %d of the %d runs are compared.", mostComparedRuns, len(keys))}
	}
	for _, key := range keys {
		if s, err := v.watchRunSummary(key); err != nil {
			p.Problems = append(p.Problems, err.Error())
		} else {
			runs = append(runs, s)
		}
	}
	p.Runs = v.runRows(runs, 0, len(runs))
	figures, values, tasks := make([][]report.NamedValue, len(runs)), make([][]report.NamedValue, len(runs)), make([][]report.NamedValue, len(runs))
	for i, details := range v.loadDetails(runs, true) {
		row := p.Runs[i]
		figures[i] = []report.NamedValue{{Name: "Tasks", Text: row.Progress}, {Name: "Time", Text: row.Took}, {Name: "GPU time", Text: row.GPUTime}, {Name: "Bill", Text: row.Bill}}
		if details == nil {
			p.Problems = append(p.Problems, "The values and tasks of "+row.Name+" cannot be read just now.")
			continue
		}
		values[i], tasks[i] = details.values, details.tasks
	}
	p.Sections = []comparisonSection{{"Totals", sideBySide(figures)}, {"Parameters and outputs", sideBySide(values)}, {"Tasks", sideBySide(tasks)}}
	return renderTemplate("compare", "Comparison", p)
}

// watchRunSummary returns the run that a key of the form NAMESPACE/NAME names.
func (v *pageRender) watchRunSummary(key string) (*runSummary, error) {
	namespace, name, _ := strings.Cut(key, "/")
	if namespace == "" || name == "" {
		return nil, fmt.Errorf("%q names no run; write NAMESPACE/NAME", key)
	}
	runs, err := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.WorkflowKind, Namespace: namespace}, &v1alpha1.Workflow{}, summarizeWorkflow)
	if i := slices.IndexFunc(runs, func(s *runSummary) bool { return s.Name == name }); i >= 0 {
		return runs[i], nil
	}
	return nil, cmp.Or(err, fmt.Errorf("there is no Workflow %q in the namespace %s", name, namespace))
}

// sideBySide returns a row for each name that has a value in any of the runs, in the order in which the names first appear.
func sideBySide(byRun [][]report.NamedValue) (rows []comparisonRow) {
	rowOf := map[string]int{}
	for run, values := range byRun {
		for _, value := range values {
			if _, known := rowOf[value.Name]; !known {
				rowOf[value.Name], rows = len(rows), append(rows, comparisonRow{Name: value.Name, Cells: make([]string, len(byRun))})
			}
			rows[rowOf[value.Name]].Cells[run] = value.Text
		}
	}
	for i := range rows {
		rows[i].Differs = len(slices.Compact(slices.Clone(rows[i].Cells))) > 1
	}
	return slices.DeleteFunc(rows, func(row comparisonRow) bool { return !row.Differs && row.Cells[0] == "" })
}
