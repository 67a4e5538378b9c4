package report

import (
	"maps"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// NamedValue is one of the figures by which runs are told apart.
type NamedValue struct {
	// Name is written as in an expression, such as params.epochs or tasks.train.outputs.loss.
	Name, Text string
}

// maxNamedValues and maxNamedValueBytes keep the values of a page of runs small enough to hold and to read.
const maxNamedValues, maxNamedValueBytes = 200, 300

// ParametersAndOutputs returns the start of the run's parameters, and of the outputs of the tasks that are in no fan-out or graph. A
// fan-out or a graph has outputs of its own. The run must come from WithExpandedGraph.
func (r Run) ParametersAndOutputs() (values []NamedValue) {
	add := func(name, value string) {
		if len(values) < maxNamedValues {
			values = append(values, NamedValue{name, text.SingleLine(value, maxNamedValueBytes)})
		}
	}
	parameters := expand.ParameterValues(&r.Spec)
	for _, name := range expand.ParameterNames(&r.Spec) {
		if value, given := parameters[name]; given {
			add("params."+name, dag.OutputTextOf(value, v1alpha1.OutputText))
		}
	}
	for _, task := range slices.Concat(r.Spec.Tasks, r.Spec.Finally) {
		outputs := r.outputsOfGroup(task.Name)
		for _, name := range slices.Sorted(maps.Keys(outputs)) {
			add("tasks."+task.Name+".outputs."+name, outputs[name])
		}
	}
	return values
}

// TaskOutcomes says where each of the run's first tasks ran and how long it took, with one entry for each fan-out. The run must come from
// WithExpandedGraph.
func (r Run) TaskOutcomes() (outcomes []NamedValue) {
	rows, _ := collapseFanOuts(r.taskBars(), DetailLevel{})
	for _, b := range rows[:min(len(rows), maxNamedValues)] {
		outcome := PhaseSymbol(b.Phase) + " " + b.describeProgress()
		switch {
		case b.cached:
			outcome += ", cached"
		case b.Actual != nil:
			outcome += ", " + formatRoundedDuration(b.Actual.length())
		}
		if tag := b.Tag(); tag != "" {
			outcome += " on " + tag
		}
		outcomes = append(outcomes, NamedValue{b.exactName, outcome})
	}
	return outcomes
}
