package ui

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/naming"
)

func (s *Server) startRunOfTemplate(ctx context.Context, r *http.Request) (actionResult, error) {
	return s.validateAndCreateRun(ctx, r, &v1alpha1.Workflow{Spec: v1alpha1.WorkflowSpec{From: r.PathValue("name")}})
}

// startRunOfCronWorkflow starts a run of a CronWorkflow by hand.
func (s *Server) startRunOfCronWorkflow(ctx context.Context, r *http.Request) (actionResult, error) {
	c := &v1alpha1.CronWorkflow{}
	if err := s.opts.Client.Get(ctx, v1alpha1.CronWorkflowKind, r.PathValue("namespace"), r.PathValue("name"), c); err != nil {
		return actionResult{}, err
	}
	return s.validateAndCreateRun(ctx, r, client.NewRunOfSchedule(c))
}

// validateAndCreateRun validates a Workflow with the parameter values from the form, as `duopool run -p` would, and creates it.
func (s *Server) validateAndCreateRun(ctx context.Context, r *http.Request, wf *v1alpha1.Workflow) (actionResult, error) {
	wf.TypeMeta = metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind}
	// generateName is set even if there is a name, because the default name of the history comes from it.
	wf.Namespace, wf.Name, wf.GenerateName = r.PathValue("namespace"), strings.TrimSpace(r.PostForm.Get("name")), r.PathValue("name")+"-"
	template, spec := &v1alpha1.WorkflowTemplate{}, &wf.Spec
	if wf.Spec.From != "" {
		if err := s.opts.Client.Get(ctx, v1alpha1.WorkflowTemplateKind, wf.Namespace, wf.Spec.From, template); err != nil {
			return actionResult{}, err
		}
		if err := client.ErrorIfSuspended(v1alpha1.WorkflowTemplateKind, template.Name, &template.Spec); err != nil {
			return actionResult{}, err
		}
		spec, _ = expand.MergeWithTemplate(spec, &template.Spec) // The validation below reports any errors from merging.
	}
	mistakes := &formError{}
	arguments := changedFormArguments(r, spec.Parameters, mistakes)
	raw, encodingErr := json.Marshal(wf)
	docs, readingErr := (&manifest.File{Text: string(raw)}).Documents()
	if err := cmp.Or(encodingErr, readingErr); err != nil {
		return actionResult{}, err
	}
	checked := docs[0].Workflow(manifest.CheckOptions{Arguments: arguments, Template: func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
		return s.opts.Client.GetRunnableTemplateSpec(ctx, kind, namespace, name)
	}})
	// While a value is missing or is no JSON, the other mistakes may only follow from that.
	incomplete := mistakes.orNil() != nil
	for _, problem := range checked.Diagnostics {
		switch control := controlOfField(problem.Field, &checked.Object.Spec); {
		case problem.Warning:
		case control != "":
			mistakes.add(control, problem.Message)
		case !incomplete:
			mistakes.add("", problem.Field+": "+problem.Message)
		}
	}
	if err := mistakes.orNil(); err != nil {
		return actionResult{}, err
	}
	wf.Spec.Parameters, wf.Spec.NoCache = checked.Object.Spec.Parameters, wf.Spec.NoCache || r.PostForm.Has("noCache")
	naming.SetTemplateLabel(wf)
	created, err := client.CreateWorkflow(ctx, s.opts.Client, wf.Namespace, wf)
	if apierrors.IsAlreadyExists(err) && wf.Name != "" {
		err = errorAtControl("name", "a run of this name exists; choose another name, or leave it empty")
	}
	message := created.Name + " is started."
	if wf.Spec.Suspend {
		message = created.Name + " is created, and waits to be resumed, since the schedule's workflowSpec has suspend."
	}
	return actionResult{Message: message, Go: objectPagePath("runs", created.Namespace, created.Name)}, err
}

// controlOfField returns the name of the form's control that a field of the new Workflow comes from, or "".
func controlOfField(field string, spec *v1alpha1.WorkflowSpec) string {
	if field == "metadata.name" {
		return "name"
	}
	for i, parameter := range spec.Parameters {
		if strings.HasPrefix(field, fmt.Sprintf("spec.parameters[%d].value", i)) {
			return "p." + parameter.Name
		}
	}
	return ""
}

// changedFormArguments returns the parameter values that the user has changed in the form, and notes those that cannot be used.
func changedFormArguments(r *http.Request, parameters []v1alpha1.Parameter, mistakes *formError) map[string]manifest.ParameterArgument {
	arguments := map[string]manifest.ParameterArgument{}
	// Line endings are normalised for the comparison, because a browser does not preserve carriage returns.
	newlines := strings.NewReplacer("\r\n", "\n", "\r", "\n")
	for _, field := range formFieldsOf(parameters) {
		switch key, typed := "p."+field.Name, r.PostForm.Get("p."+field.Name); {
		case field.Kind == "" && typed == "":
			mistakes.add(key, field.Name+": give it a value")
		case !r.PostForm.Has(key) || newlines.Replace(typed) == newlines.Replace(field.Value):
		case field.Type == "" && field.Choices == nil && slices.Contains([]string{"JSON", "boolean"}, field.Kind) && !json.Valid([]byte(typed)):
			mistakes.add(key, fmt.Sprintf("%s: must be JSON, like its default %.60s; put text in double quotes", field.Name, field.Value))
		default:
			arguments[field.Name] = manifest.ParameterArgument{Text: typed}
		}
	}
	return arguments
}
