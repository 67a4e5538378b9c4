package ui

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

type templateList struct {
	Scope     namespaceFilter
	Problem   string
	Templates []templateRow
	Schedules []scheduleRow
}

type templateRow struct {
	*v1alpha1.WorkflowTemplate
	Parameters string
	// Last has the template's latest run, if there is one.
	Last []runRow
}

func (v *pageRender) renderTemplateList() (renderedPage, error) {
	templates, in, err := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.WorkflowTemplateKind}, &v1alpha1.WorkflowTemplate{}, keepWholeObject)
	schedules, alsoIn, alsoErr := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.CronWorkflowKind}, &v1alpha1.CronWorkflow{}, keepWholeObject)
	in.addSelectableNamespaces(alsoIn.Choices...)
	list := templateList{Scope: in}
	if err = cmp.Or(err, alsoErr); err != nil {
		list.Problem = err.Error()
	}
	runs, _, _ := v.watchRunSummaries() // An error is ignored, because the list is useful without the latest runs.
	for _, t := range templates {
		list.Templates = append(list.Templates, templateRow{t, strings.Join(expand.ParameterNames(&t.Spec), ", "), v.runRows(newestFirst(runsOfTemplate(runs, t)), 0, 1)})
	}
	list.Schedules = v.scheduleRows(schedules, runs, in.Namespace)
	return renderTemplate("templates", "Templates and schedules", list)
}

func runsOfTemplate(runs []*runSummary, t *v1alpha1.WorkflowTemplate) []*runSummary {
	return slices.DeleteFunc(slices.Clone(runs), func(s *runSummary) bool { return s.Namespace != t.Namespace || s.from != t.Name })
}

// startRunForm is the page with the form that starts a run of a template or of a schedule.
type startRunForm struct {
	Path, Namespace, Name string
	// Schedule is nil for a template.
	Schedule  *scheduleRow
	Ticks     []tickRow
	Backfills []*v1alpha1.Backfill
	// Refusal says why no run can be started, or is empty. MaySuspend is true if the user may suspend and resume the schedule.
	Refusal    string
	MaySuspend bool
	Fields     []formField
	Runs       []runRow
	UsesCache  bool
}

func usesCache(spec *v1alpha1.WorkflowSpec) bool {
	return dag.AnyTask(spec, func(task v1alpha1.Task) bool { return task.Cache != nil })
}

type formField struct {
	Name, Description, Value string
	// Kind selects the form control. It is "text", "lines", "boolean" or "JSON", or empty for a parameter that has no default
	// value.
	Kind string
	// Type is the type that the parameter declares, and Choices are its enum.
	Type    v1alpha1.ValueType
	Choices []string
}

const runsUnderAForm = 10

func (v *pageRender) renderTemplateForm() (renderedPage, error) {
	t, err := watchObjectNamedInURL(v, v1alpha1.WorkflowTemplateKind, &v1alpha1.WorkflowTemplate{})
	if err != nil {
		return renderedPage{}, err
	}
	form := startRunForm{Path: v.path, Namespace: t.Namespace, Name: t.Name, Fields: formFieldsOf(t.Spec.Parameters), UsesCache: usesCache(&t.Spec)}
	form.Refusal = v.whyNoRunCanStart(t.Namespace, t.Name, &t.Spec)
	form.Runs = v.runRows(newestFirst(runsOfTemplate(v.runSummariesIn(t.Namespace), t)), 0, runsUnderAForm)
	return renderTemplate("start", t.Name, form)
}

func (v *pageRender) renderCronWorkflowForm() (renderedPage, error) {
	c, err := watchObjectNamedInURL(v, v1alpha1.CronWorkflowKind, &v1alpha1.CronWorkflow{})
	if err != nil {
		return renderedPage{}, err
	}
	spec, refusal := &c.Spec.WorkflowSpec, v.whyNoRunCanStart(c.Namespace, "", nil)
	if from := spec.From; from != "" {
		// An error is reported only when the user starts a run.
		switch found, err := watchObjects(v, client.QueryByName(v1alpha1.WorkflowTemplateKind, c.Namespace, from), &v1alpha1.WorkflowTemplate{}, keepWholeObject); {
		case len(found) > 0:
			spec, _ = expand.MergeWithTemplate(spec, &found[0].Spec)
			refusal = v.whyNoRunCanStart(c.Namespace, from, &found[0].Spec)
		case err == nil:
			refusal = fmt.Sprintf("No run can start: there is no WorkflowTemplate %s in %s.", from, c.Namespace)
		}
	}
	form := startRunForm{Path: v.path, Namespace: c.Namespace, Name: c.Name, Fields: formFieldsOf(spec.Parameters), UsesCache: usesCache(spec)}
	runs := v.runSummariesIn(c.Namespace)
	form.Schedule, form.Refusal = &v.scheduleRows([]*v1alpha1.CronWorkflow{c}, runs, c.Namespace)[0], refusal
	form.Ticks, form.Backfills = recentTickRows(c, runs), v.unfinishedBackfillsOf(c)
	form.MaySuspend = v.may(client.Right{Verb: "patch", Kind: v1alpha1.CronWorkflowKind, Namespace: c.Namespace, Name: c.Name})
	form.Runs = v.runRows(newestFirst(runsOfCronWorkflow(runs, c)), 0, runsUnderAForm)
	return renderTemplate("start", c.Name, form)
}

// whyNoRunCanStart says why a form would start no run, or returns "". template is nil if the run is of no template that the user may read.
func (v *pageRender) whyNoRunCanStart(namespace, name string, template *v1alpha1.WorkflowSpec) string {
	if err := client.ErrorIfSuspended(v1alpha1.WorkflowTemplateKind, name, template); err != nil {
		return "No run can start: " + err.Error() + "."
	}
	switch {
	case template != nil && len(template.Tasks) == 0 && template.CompressedTasks == "":
		return "This template has no tasks to run. Other pipelines name its graphs in uses."
	case !v.may(client.Right{Verb: "create", Kind: v1alpha1.WorkflowKind, Namespace: namespace}):
		return "You may not start runs in " + namespace + ". That needs the ClusterRole duopool-edit."
	}
	return ""
}

// runSummariesIn returns the runs in a namespace, sorted by name. It returns none if the user may not list them.
func (v *pageRender) runSummariesIn(namespace string) []*runSummary {
	runs, _ := watchObjects(v, client.ObjectQuery{Kind: v1alpha1.WorkflowKind, Namespace: namespace}, &v1alpha1.Workflow{}, summarizeWorkflow)
	slices.SortFunc(runs, func(a, b *runSummary) int { return strings.Compare(a.Name, b.Name) })
	return runs
}

func formFieldsOf(parameters []v1alpha1.Parameter) (fields []formField) {
	for _, parameter := range parameters {
		fields = append(fields, formFieldOf(parameter))
	}
	return fields
}

func formFieldOf(parameter v1alpha1.Parameter) formField {
	f := formField{Name: parameter.Name, Description: parameter.Description, Type: parameter.Type}
	for _, choice := range ptr.Deref(parameter.Enum, nil) {
		f.Choices = append(f.Choices, dag.OutputTextOf(choice, v1alpha1.OutputText))
	}
	if f.Type == v1alpha1.TypeBoolean && f.Choices == nil {
		f.Choices = []string{"true", "false"}
	}
	switch value := parameter.Value; {
	case value == nil || len(value.Raw) == 0:
	case json.Unmarshal(value.Raw, &f.Value) != nil:
		if f.Kind, f.Value = "JSON", string(value.Raw); f.Value == "true" || f.Value == "false" {
			f.Kind = "boolean"
		}
	case strings.ContainsAny(f.Value, "\r\n"):
		f.Kind = "lines"
	default:
		f.Kind = "text"
	}
	return f
}
