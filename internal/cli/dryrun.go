package cli

import (
	"context"
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/preview"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/view/report"
)

// dryRun prints what applying some files would run.
func (o *runOptions) dryRun(ctx context.Context, c *cluster, workflows []*manifest.Workflow) error {
	for _, w := range workflows {
		if w.Kind != v1alpha1.WorkflowKind {
			o.printToStderr("The %s %s would be applied, which runs nothing by itself.", w.Kind, w.Name())
			continue
		}
		request, err := o.previewRequestFor(ctx, c, w)
		if err != nil {
			return client.ExplainMissingCRD(err)
		}
		result, err := preview.Run(ctx, request)
		if err == nil && o.format.json {
			err = report.WritePreviewJSON(o.stdout, result)
		} else if err == nil {
			newTerminal(o.stdout).PrintPreview(result)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *runOptions) previewRequestFor(ctx context.Context, c *cluster, w *manifest.Workflow) (request preview.Request, _ error) {
	// The API server merges the file with the fields that others have set.
	wf, err := c.apply(ctx, w, applyOptions{force: o.force, dryRun: true})
	if err != nil {
		return request, err
	}
	return o.previewRequestForStored(ctx, c, wf)
}

// previewRequestForStored takes a Workflow as it would be stored.
func (o *runOptions) previewRequestForStored(ctx context.Context, c *cluster, wf *v1alpha1.Workflow) (request preview.Request, err error) {
	var template *v1alpha1.WorkflowSpec
	if wf.Status.Phase != "" {
		stored, state, err := c.GetWorkflowAndState(ctx, wf.Namespace, wf.Name)
		if err != nil {
			return request, err
		}
		if pipeline, _ := expand.New(stored, &stored.Spec, expand.Options{Pools: o.in.options.Pools}); pipeline != nil {
			request.Before = pipeline.Expand(stored.Status.Tasks, stored.Status.Outcome)
		}
		if wf.Status = stored.Status; wf.Status.Template != nil && wf.Status.Template.Name == wf.Spec.From && decision.KeepsTemplateVersions(wf, &wf.Status) {
			template = state.Template
		}
	}
	if request.Pipeline, err = o.compileAsControllerWould(wf, template); err != nil {
		return request, err
	}
	name, stored := history.NameForWorkflow(wf, request.Pipeline.Spec), &v1alpha1.DurationHistory{}
	// Without a history the durations are first guesses, as they would be in the run.
	if name != "" && c.Get(ctx, v1alpha1.DurationHistoryKind, wf.Namespace, name, stored) != nil {
		stored = &v1alpha1.DurationHistory{}
	}
	if request.Pipeline.UsesCache() {
		if request.Cache, err = c.LoadCacheIndex(ctx, wf.Namespace); err != nil {
			o.printToStderr("warning: every cached task is taken for a miss: %s", err)
		}
	}
	request.Workflow, request.Estimator, request.Now = wf, estimate.New(name, &stored.Spec), time.Now()
	return request, nil
}

// compileAsControllerWould compiles a Workflow with the versions of the templates that its run keeps. template is nil if the run keeps
// none of its spec.from.
func (o *runOptions) compileAsControllerWould(wf *v1alpha1.Workflow, template *v1alpha1.WorkflowSpec) (_ *expand.Pipeline, err error) {
	find := expand.LibraryFinder(func(kind, name string) (*v1alpha1.Library, error) {
		spec, err := o.in.options.Template(kind, wf.Namespace, name)
		if spec == nil && err == nil {
			err = fmt.Errorf("a dry run must be able to read the %s %s", kind, name)
		}
		return expand.NewLibrary(kind, name, 0, spec), err
	})
	spec, errs := &wf.Spec, field.ErrorList(nil)
	if wf.Spec.From != "" && template == nil {
		current, err := find(v1alpha1.WorkflowTemplateKind, wf.Spec.From)
		if err != nil {
			return nil, err
		}
		template = current.Spec
	}
	if template != nil {
		if spec, errs = expand.MergeWithTemplate(spec, template); len(errs) > 0 {
			return nil, errs.ToAggregate()
		}
	}
	if decision.KeepsTemplateVersions(wf, &wf.Status) {
		find = expand.PreferLibrariesOf(&wf.Status, find)
	}
	pipeline, errs := expand.New(wf, spec, expand.Options{Pools: o.in.options.Pools, FindLibrary: find})
	return pipeline, errs.ToAggregate()
}
