package cron

import (
	"context"
	"errors"
	"fmt"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/libraries"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/text"
)

func describeErrors(errs field.ErrorList) string {
	return text.SingleLine(errs.ToAggregate().Error(), 1400)
}

// sampleRunOf returns a Workflow that is like each of a CronWorkflow's runs.
func sampleRunOf(cw *v1alpha1.CronWorkflow) *v1alpha1.Workflow {
	wf := newRunForTick(cw, cw.CreationTimestamp.Time)
	wf.CreationTimestamp = cw.CreationTimestamp
	return wf
}

// checkWorkflowSpec returns the mistakes in a CronWorkflow's workflowSpec that show without any template. The checks that depend on the
// cluster are left to the Workflow controller, which makes them for each run.
func checkWorkflowSpec(cw *v1alpha1.CronWorkflow) field.ErrorList {
	wf := sampleRunOf(cw)
	var errs field.ErrorList
	if wf.Spec.From != "" {
		errs = expand.CheckSpecWithTemplateRef(&wf.Spec)
	} else {
		errs = checkQuickly(wf, &wf.Spec, func(string, string) (*v1alpha1.Library, error) { return nil, nil })
	}
	return schedule.MoveErrorsUnderWorkflowSpec(errs)
}

// whyTemplatesCannotRun says why a CronWorkflow's runs would be Invalid with the templates that they name, or returns "". If a template
// cannot be read, it also returns "", and the run itself reports what is wrong.
func (r *reconciler) whyTemplatesCannotRun(ctx context.Context, cw *v1alpha1.CronWorkflow) string {
	wf, template := sampleRunOf(cw), &v1alpha1.WorkflowTemplate{}
	spec, name, errs := &wf.Spec, wf.Spec.From, field.ErrorList(nil)
	if name == "" && !expand.UsesLibraries(spec) {
		return ""
	}
	if name != "" {
		switch err := r.apiReader.Get(ctx, client.ObjectKey{Namespace: cw.Namespace, Name: name}, template); {
		case apierrors.IsNotFound(err):
			return fmt.Sprintf("spec.workflowSpec.from: the WorkflowTemplate %q is missing from this namespace; no run starts until it is applied", name)
		case err != nil:
			return ""
		case template.Spec.Suspend:
			return fmt.Sprintf("spec.workflowSpec.from: the WorkflowTemplate %q is suspended; no run starts until its spec.suspend is removed", name)
		}
		if spec, errs = expand.MergeWithTemplate(spec, &template.Spec); len(errs) > 0 {
			return describeErrors(schedule.MoveErrorsUnderWorkflowSpec(errs))
		}
	}
	// Expanding a large spec takes long, and a schedule is reconciled at each change of a run. A library may have changed unseen.
	versions := fmt.Sprint(cw.UID, cw.Generation, template.UID, template.Generation)
	if problem, checked := r.checked.Get(versions); checked && !expand.UsesLibraries(spec) {
		return problem.(string)
	}
	reader, problem := &libraries.Reader{Client: r.apiReader, Namespace: cw.Namespace}, ""
	switch errs = checkQuickly(wf, spec, reader.Finder(ctx)); {
	case len(errs) == 0 || reader.Err != nil:
	case name == "":
		problem = describeErrors(schedule.MoveErrorsUnderWorkflowSpec(errs))
	default:
		problem = "With the WorkflowTemplate " + name + ": " + describeErrors(errs)
	}
	r.checked.Add(versions, problem)
	return problem
}

// checkQuickly returns the mistakes in a spec, or none if finding them would be long work. That work is left to the Workflow controller,
// which shares its time and memory between namespaces.
func checkQuickly(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec, find expand.LibraryFinder) field.ErrorList {
	meter := &quickMeter{}
	if _, errs := expand.New(wf, spec, expand.Options{FindLibrary: find, Meter: meter}); meter.stopped == nil {
		return errs
	}
	return nil
}

// quickMeter is an expand.Meter that allows about a twentieth of a second and a few thousand tasks.
type quickMeter struct {
	steps   int
	stopped error
}

var errLongWork = errors.New("too long for a quick check")

func (m *quickMeter) Work(steps int) error {
	if m.steps += steps; m.steps > 500_000 {
		m.stopped = errLongWork
	}
	return m.stopped
}

func (m *quickMeter) Hold(bytes int64) error {
	if bytes > 16<<20 {
		m.stopped = errLongWork
	}
	return m.stopped
}
