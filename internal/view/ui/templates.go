package ui

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"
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
	Schedules []cronWorkflowRow
}

type templateRow struct {
	*v1alpha1.WorkflowTemplate
	Parameters string
	// Last has the template's latest run, if there is one.
	Last []runRow
}

type cronWorkflowRow struct {
	*v1alpha1.CronWorkflow
	// Problem says why the schedule starts no runs, or is empty.
	Problem string
	Last    []runRow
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
		list.Templates = append(list.Templates, templateRow{t, strings.Join(expand.ParameterNames(&t.Spec), ", "), v.runRows(runsOfTemplate(runs, t), 0, 1)})
	}
	for _, c := range schedules {
		row := cronWorkflowRow{CronWorkflow: c, Last: v.runRows(runsOfCronWorkflow(runs, c), 0, 1)}
		if ready := meta.FindStatusCondition(c.Status.Conditions, v1alpha1.ConditionReady); ready != nil && meta.IsStatusConditionTrue(c.Status.Conditions, v1alpha1.ConditionStalled) {
			row.Problem = ready.Message
		}
		list.Schedules = append(list.Schedules, row)
	}
	return renderTemplate("templates", "Templates and schedules", list)
}

func runsOfTemplate(runs []*runSummary, t *v1alpha1.WorkflowTemplate) []*runSummary {
	return slices.DeleteFunc(slices.Clone(runs), func(s *runSummary) bool { return s.Namespace != t.Namespace || s.from != t.Name })
}

// runsOfCronWorkflow returns a schedule's runs, including those that were started by hand.
func runsOfCronWorkflow(runs []*runSummary, c *v1alpha1.CronWorkflow) []*runSummary {
	return slices.DeleteFunc(slices.Clone(runs), func(s *runSummary) bool {
		return s.Namespace != c.Namespace || (s.Labels[v1alpha1.LabelCronWorkflow] != c.Name && (s.GenerateName != c.Name+"-" || s.from != c.Spec.WorkflowSpec.From))
	})
}

// startRunForm is the page with the form that starts a run of a template or of a schedule.
type startRunForm struct {
	Path, Namespace, Name string
	// Schedule is nil for a template.
	Schedule *v1alpha1.CronWorkflow
	// State is the message of a schedule's Ready condition.
	State     string
	Fields    []formField
	Runs      []runRow
	UsesCache bool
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
	form.Runs = v.runRows(runsOfTemplate(v.runSummariesIn(t.Namespace), t), 0, runsUnderAForm)
	return renderTemplate("start", t.Name, form)
}

func (v *pageRender) renderCronWorkflowForm() (renderedPage, error) {
	c, err := watchObjectNamedInURL(v, v1alpha1.CronWorkflowKind, &v1alpha1.CronWorkflow{})
	if err != nil {
		return renderedPage{}, err
	}
	spec := &c.Spec.WorkflowSpec
	if spec.From != "" {
		// A missing template is reported only when the user starts a run.
		if found, _ := watchObjects(v, client.QueryByName(v1alpha1.WorkflowTemplateKind, c.Namespace, spec.From), &v1alpha1.WorkflowTemplate{}, keepWholeObject); len(found) > 0 {
			spec, _ = expand.MergeWithTemplate(spec, &found[0].Spec)
		}
	}
	form := startRunForm{Path: v.path, Namespace: c.Namespace, Name: c.Name, Schedule: c, Fields: formFieldsOf(spec.Parameters), UsesCache: usesCache(spec)}
	if ready := meta.FindStatusCondition(c.Status.Conditions, v1alpha1.ConditionReady); ready != nil {
		form.State = ready.Message
	}
	form.Runs = v.runRows(runsOfCronWorkflow(v.runSummariesIn(c.Namespace), c), 0, runsUnderAForm)
	return renderTemplate("start", c.Name, form)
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
