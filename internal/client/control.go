package client

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// RunAction is an action on a run, such as cancel, that is done with one merge patch.
type RunAction struct {
	// Name is the action's verb, such as "cancel", and Done is the past tense of that verb. Summary describes the action in
	// one line.
	Name, Done, Summary string
	// Patch returns the patch for a Workflow, or an error that says why there is nothing to do. The Workflow must have its
	// slices loaded.
	Patch func(wf *v1alpha1.Workflow) (string, error)
	// SchedulePatch is the patch for a CronWorkflow. It is empty if the action does not apply to CronWorkflows.
	SchedulePatch string
}

// RunActions lists every action on a run.
var RunActions = []RunAction{
	{Name: "retry", Done: "retried", Summary: "Run a Workflow's failed and skipped tasks again", Patch: retryPatch},
	{Name: "suspend", Done: "suspended", Summary: "Start no new task, or no new run of a schedule; what runs goes on", Patch: patchIfUnfinished(suspendPatch), SchedulePatch: suspendPatch},
	{
		Name: "resume", Done: "resumed", Summary: "Go on with a suspended Workflow or schedule",
		Patch: func(*v1alpha1.Workflow) (string, error) { return resumePatch, nil }, SchedulePatch: resumePatch,
	},
	{Name: "cancel", Done: "cancelled", Summary: "Stop the tasks that run, and skip the rest", Patch: patchIfUnfinished(`{"spec":{"cancel":true}}`)},
}

const (
	suspendPatch = `{"spec":{"suspend":true}}`
	// Resuming removes spec.suspend and does not set it to false, so that a later server-side apply does not conflict with
	// this client as the field's manager.
	resumePatch = `{"spec":{"suspend":null}}`
)

func patchIfUnfinished(patch string) func(*v1alpha1.Workflow) (string, error) {
	return func(wf *v1alpha1.Workflow) (string, error) {
		if wf.Status.Phase.Finished() && IsRunOver(wf) {
			return "", fmt.Errorf("%s has finished: it is %s", wf.Name, wf.Status.Phase)
		}
		return patch, nil
	}
}

func retryPatch(wf *v1alpha1.Workflow) (string, error) {
	unsuccessful := func(task v1alpha1.TaskStatus) bool {
		return task.Phase == v1alpha1.TaskFailed || task.Phase == v1alpha1.TaskSkipped
	}
	if !wf.Spec.Cancel && (wf.Status.Phase == v1alpha1.WorkflowSucceeded || !slices.ContainsFunc(wf.Status.Tasks, unsuccessful)) {
		return "", fmt.Errorf("%s has no task to retry; change spec.runID to run everything again", wf.Name)
	}
	return patchOfRetryAnnotation(time.Now().UTC().Format(time.RFC3339Nano)), nil
}

func patchOfRetryAnnotation(value string) string {
	encoded, _ := json.Marshal(value) // Any string encodes.
	return fmt.Sprintf(`{"metadata":{"annotations":{%q:%s}},"spec":{"cancel":null}}`, v1alpha1.AnnotationRetry, encoded)
}

// RetryPatch returns the patch for a retry with options, or an error that says why the options do not suit the Workflow. The Workflow must
// have its slices loaded.
func RetryPatch(wf *v1alpha1.Workflow, options v1alpha1.RetryOptions) (string, error) {
	if !options.Latest && len(options.Tasks) == 0 {
		return retryPatch(wf)
	}
	if options.Latest && wf.Spec.From == "" && !expand.UsesLibraries(&wf.Spec) {
		return "", fmt.Errorf("%s is not the run of a template, and uses none; edit it and apply it, which reruns only what has changed", wf.Name)
	}
	for _, name := range options.Tasks {
		if !slices.ContainsFunc(wf.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return strings.HasPrefix(task.Name+".", name+".") }) {
			return "", noSuchTaskError(wf, name)
		}
	}
	// An earlier request that the controller has yet to see must not be lost.
	earlier := decision.RequestedRetryOptions(wf, &wf.Status)
	options.At, options.Latest, options.Tasks = time.Now().UTC().Format(time.RFC3339Nano), options.Latest || earlier.Latest, slices.Concat(earlier.Tasks, options.Tasks)
	encoded, err := json.Marshal(options)
	return patchOfRetryAnnotation(string(encoded)), err
}

func noSuchTaskError(wf *v1alpha1.Workflow, name string) error {
	names := make([]string, len(wf.Status.Tasks))
	for i := range names {
		names[i] = wf.Status.Tasks[i].Name
	}
	return fmt.Errorf("%s has no task %q%s", wf.Name, name, text.DidYouMean(name, slices.Values(names)))
}

// NewRunOfSchedule returns a Workflow that runs what a CronWorkflow would. The run is outside the schedule, so the CronWorkflow neither
// owns it nor waits for it.
func NewRunOfSchedule(c *v1alpha1.CronWorkflow) *v1alpha1.Workflow {
	metadata := c.Spec.WorkflowMetadata
	return &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Labels: metadata.Labels, Annotations: metadata.Annotations}, Spec: c.Spec.WorkflowSpec}
}

// CheckLatestTemplates returns an error if a run would be Invalid under its templates as they are now.
func (c *Client) CheckLatestTemplates(ctx context.Context, namespace, name string) error {
	wf := &v1alpha1.Workflow{}
	if err := c.Get(ctx, v1alpha1.WorkflowKind, namespace, name, wf); err != nil {
		return err
	}
	find := func(kind, name string) (*v1alpha1.Library, error) {
		spec, err := c.GetTemplateSpec(ctx, kind, namespace, name)
		if spec != nil && spec.Suspend {
			err = fmt.Errorf("the %s %s is suspended; remove its spec.suspend", kind, name)
		}
		return expand.NewLibrary(kind, name, 0, spec), err
	}
	spec, errs := &wf.Spec, field.ErrorList(nil)
	if wf.Spec.From != "" {
		// A template that the user may not read is left to the controller.
		template, err := find(v1alpha1.WorkflowTemplateKind, wf.Spec.From)
		if template == nil || err != nil {
			return err
		}
		spec, errs = expand.MergeWithTemplate(spec, template.Spec)
	}
	if len(errs) == 0 {
		_, errs = expand.New(wf, spec, expand.Options{FindLibrary: find})
	}
	if len(errs) > 0 {
		return fmt.Errorf("%s would be Invalid under the latest templates, so it is left as it is: %w", name, errs.ToAggregate())
	}
	return nil
}
