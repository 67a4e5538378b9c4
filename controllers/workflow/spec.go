package workflow

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/libraries"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

const recheckInterval = 2 * time.Second

// compiledSpecCache holds what is worked out once for each generation of a Workflow.
type compiledSpecCache struct {
	// generation is the Workflow's generation that was last checked. The check sets pipeline if the spec can be run, and
	// otherwise sets blocked to the reason.
	generation int64
	// latestRetry is the last retry request that has asked for the WorkflowTemplate as it is now.
	latestRetry string
	pipeline    *expand.Pipeline
	blocked     *decision.SpecBlocker
	// template is zero unless the pipeline was made from a WorkflowTemplate.
	template workflowTemplateSnapshot
	// recheckAt is when to check the spec again, if the result can change without an edit. Otherwise it is zero.
	recheckAt time.Time

	// priced is true if the pools had prices the last time that the Workflow's spec was compiled.
	priced bool
	// kueueAdmits is true if Kueue gates the Workflow's pods, and so decides when they start.
	kueueAdmits bool
	// storagePrepared is true once this generation's PersistentVolumeClaims exist, and so does the WorkflowSlice that says where
	// the run's files are.
	storagePrepared bool

	// These sizes are in bytes. detailBudget is the room for the tasks' details, such as their messages. statusBudget is
	// the room for the status of a run that may use WorkflowSlices, and is 0 for a run that keeps all its tasks in its
	// status.
	specBytes, detailBudget, statusBudget int
}

// workflowTemplateSnapshot is the version of a WorkflowTemplate that a run uses.
type workflowTemplateSnapshot struct {
	version *v1alpha1.TemplateVersion
	spec    *v1alpha1.WorkflowSpec
}

// updateStatusByteBudgets updates the size of the spec, and the room that is left for the status, from a newer copy of the Workflow.
// previous may be nil.
func (c *compiledSpecCache) updateStatusByteBudgets(wf, previous *v1alpha1.Workflow) {
	if previous == nil || previous.Generation != wf.Generation {
		c.specBytes = dag.SpecBytes(&wf.Spec)
	}
	c.detailBudget, c.statusBudget = dag.BytesLeftForTaskStatusDetails(wf, c.specBytes), 0
	// An invalid edit leaves the run's tasks as they are. So a run that has WorkflowSlices keeps them, whatever its spec
	// now says.
	if expand.MayUseSlices(&wf.Spec) || wf.Status.Origin != nil || len(wf.Status.Slices) > 0 {
		c.detailBudget, c.statusBudget = decision.Unlimited, max(runstate.MaxObjectBytes-dag.MaxBytesWithoutTaskStatuses(wf, c.specBytes), 1)
	}
}

// checkSpec validates and compiles the spec, unless the cached result is still good. It skips a Workflow that has finished
// and has been neither edited nor retried since.
func (r *reconciler) checkSpec(ctx context.Context, s *workflowState) {
	c, wf := &s.spec, s.workflow
	if decision.FinishedAndNotEditedOrRetried(wf, &s.status.latest) {
		c.generation, c.pipeline, c.blocked, c.recheckAt = 0, nil, nil, time.Time{}
		s.refusals = podRefusalTracker{}
		return
	}
	wantsLatest := decision.RequestedRetryOptions(wf, &s.status.latest).Latest
	if wantsLatest && c.latestRetry != decision.RetryToken(wf) {
		c.generation, c.latestRetry = 0, decision.RetryToken(wf)
	}
	if c.generation != 0 && c.generation != wf.Generation {
		r.memory.StopWaiting(s.key)
	}
	if c.generation != wf.Generation || (c.blocked != nil && c.blocked.Reason == summary.ReasonAwaitingMemory) || (!c.recheckAt.IsZero() && !c.recheckAt.After(r.clock.Now())) {
		c.generation, c.recheckAt, c.storagePrepared = wf.Generation, time.Time{}, false
		var templateIsFinal bool
		c.template, templateIsFinal, c.blocked = r.findWorkflowTemplate(ctx, s)
		current := &libraries.Reader{Client: r.apiReader, Namespace: wf.Namespace}
		if c.pipeline = nil; c.blocked == nil {
			c.pipeline, c.blocked = r.compileIfMemoryAllows(ctx, s, current)
		}
		if c.pipeline != nil && wasRefusedForLackOfDuration(wf, &s.status.latest, c.pipeline) {
			c.pipeline, c.blocked = nil, &decision.SpecBlocker{Invalid: true, Message: refusedForLackOfDuration}
		}
		if c.pipeline != nil {
			c.priced, c.kueueAdmits = c.pipeline.Settings().Priced, r.arePodsGatedByKueue(ctx, wf, c.pipeline)
			if c.blocked = r.readHistory(ctx, s); c.blocked != nil {
				c.pipeline = nil
			}
		}
		switch {
		// The budget wakes a run that waits for memory.
		case c.blocked != nil && c.blocked.Reason == summary.ReasonAwaitingMemory:
		case c.blocked != nil && !c.blocked.Invalid:
			c.recheckAt = r.clock.Now().Add(recheckInterval)
		// The WorkflowTemplate may yet be created or corrected, so the spec is checked again. The older the Workflow, the
		// less often.
		case c.blocked != nil && ((wf.Spec.From != "" && !templateIsFinal) || current.Used):
			c.recheckAt = r.clock.Now().Add(min(recheckInterval+r.clock.Since(wf.CreationTimestamp.Time)/10, time.Minute))
		}
		// The edit may have corrected the pods that were refused.
		s.refusals = newRefusalTracker()
	}
	s.requeueAt(c.recheckAt)
}

// Earlier releases refused a task with no duration, with an error that has the text requiredDuration.
const (
	requiredDuration         = ".duration: Required value"
	refusedForLackOfDuration = "An earlier release refused this Workflow for spec.tasks[*]" + requiredDuration +
		". A task no longer needs a duration, but the run does not start unasked; change anything in the spec, such as runID"
)

// wasRefusedForLackOfDuration reports whether a Workflow has become valid only through an upgrade. Its owner may have forgotten it
// long ago.
func wasRefusedForLackOfDuration(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus, pipeline *expand.Pipeline) bool {
	ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady)
	return status.Phase == v1alpha1.WorkflowInvalid && status.ObservedGeneration == wf.Generation && ready != nil &&
		strings.Contains(ready.Message, requiredDuration) && dag.AnyTask(pipeline.Spec, dag.LacksDuration)
}

// findWorkflowTemplate returns the version of the WorkflowTemplate that a run began with. For a new run, and for a retry that
// asks for it, it returns the current version. It reads from the API server, so
// that a Workflow sees a template that was applied along with it. isFinal is true if no later
// change to the WorkflowTemplate could alter the result.
func (r *reconciler) findWorkflowTemplate(ctx context.Context, s *workflowState) (_ workflowTemplateSnapshot, isFinal bool, _ *decision.SpecBlocker) {
	spec, status := &s.workflow.Spec, &s.status.latest
	if spec.From == "" {
		return workflowTemplateSnapshot{}, false, nil
	}
	if status.Template != nil && status.Template.Name == spec.From && s.status.template != nil && decision.KeepsTemplateVersions(s.workflow, status) {
		return workflowTemplateSnapshot{status.Template, s.status.template}, true, nil
	}
	if errs := expand.CheckSpecWithTemplateRef(spec); len(errs) > 0 {
		return workflowTemplateSnapshot{}, true, invalidSpecBlocker(errs)
	}
	template := &v1alpha1.WorkflowTemplate{}
	switch err := r.apiReader.Get(ctx, types.NamespacedName{Namespace: s.key.Namespace, Name: spec.From}, template); {
	case apierrors.IsNotFound(err):
		return workflowTemplateSnapshot{}, false, invalidSpecBlocker(field.ErrorList{field.Invalid(field.NewPath("spec", "from"), spec.From,
			"no WorkflowTemplate in this namespace has this name"+text.DidYouMean(spec.From, libraries.Names(ctx, r.apiReader, v1alpha1.WorkflowTemplateKind, s.key.Namespace)))})
	case err == nil && template.Spec.Suspend:
		return workflowTemplateSnapshot{}, false, invalidSpecBlocker(field.ErrorList{field.Invalid(field.NewPath("spec", "from"), spec.From,
			"this WorkflowTemplate is suspended; remove its spec.suspend once it is fit to run")})
	case err != nil:
		return workflowTemplateSnapshot{}, false, &decision.SpecBlocker{Message: "Waiting to read the WorkflowTemplate: " + err.Error()}
	}
	version := &v1alpha1.TemplateVersion{Name: template.Name, Generation: template.Generation, TTLAfterFinished: template.Spec.TTLAfterFinished}
	return workflowTemplateSnapshot{version, &template.Spec}, false, nil
}

// compileIfMemoryAllows is like compilePipeline, but makes a run wait that does not fit into the controller's memory.
func (r *reconciler) compileIfMemoryAllows(ctx context.Context, s *workflowState, current *libraries.Reader) (*expand.Pipeline, *decision.SpecBlocker) {
	noRoom := r.memory.WhyWaiting(s.key)
	if noRoom == nil {
		pipeline, blocker := r.compilePipeline(ctx, s, current)
		if noRoom = s.meter.stopped; !isWaitForMemory(noRoom) {
			return pipeline, blocker
		}
		// The stopped pipeline is thrown away, and no decision has used it.
		s.meter.stopped = nil
	}
	return nil, &decision.SpecBlocker{Reason: summary.ReasonAwaitingMemory, Message: noRoom.Error()}
}

// compilePipeline validates a Workflow's spec, and returns either its pipeline or the reason why it cannot run.
// current reads the libraries of which the run keeps no version.
func (r *reconciler) compilePipeline(ctx context.Context, s *workflowState, current *libraries.Reader) (*expand.Pipeline, *decision.SpecBlocker) {
	wf, template, status := s.workflow, s.spec.template.spec, &s.status.latest
	spec, errs := &wf.Spec, field.ErrorList(nil)
	if template != nil {
		if spec, errs = expand.MergeWithTemplate(spec, template); len(errs) > 0 {
			return nil, invalidSpecBlocker(errs)
		}
	}
	find, keepsVersions := current.Finder(ctx), decision.KeepsTemplateVersions(wf, status)
	if keepsVersions {
		find = expand.PreferLibrariesOf(status, find)
	}
	digest := func() string { return dag.Hash(r.settingsDigest, string(wf.UID), expand.Digest(spec, find)) }
	if ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); ready != nil && status.RefusedSpec != "" && status.RefusedSpec == digest() {
		return nil, &decision.SpecBlocker{Invalid: true, Message: ready.Message, RefusedSpec: status.RefusedSpec}
	}
	pipeline, errs := expand.New(wf, spec, expand.Options{Pools: r.builder.Pools, KeepLogs: r.keepLogs, FindLibrary: find, Meter: &s.meter})
	if err := cmp.Or(s.meter.stopped, current.Err); err != nil {
		return nil, &decision.SpecBlocker{Message: "Waiting to read a template: " + err.Error()}
	}
	if pipeline != nil {
		errs = append(r.checkStoreAndRunnerConfigured(pipeline), r.objects.checkKinds(pipeline)...)
	}
	admitted := status.ObservedGeneration == wf.Generation && status.Phase != v1alpha1.WorkflowPending && status.Phase != v1alpha1.WorkflowInvalid &&
		!decision.RequestedRetryOptions(wf, status).Latest
	if !admitted {
		errs = append(errs, dag.CheckWorkflowSizeLimits(wf)...)
	}
	// The dry run of the pods is skipped for a cancelled Workflow, so that the cancellation does not wait for it.
	if !admitted && len(errs) == 0 && !wf.Spec.Cancel {
		var err error
		if errs, err = r.dryRunPodPerTemplateAndPool(ctx, wf, pipeline); err != nil {
			return nil, &decision.SpecBlocker{Message: "Waiting to check the pods: " + refusalMessage(err)}
		}
	}
	if len(errs) == 0 {
		return pipeline, nil
	}
	prefix := ""
	for _, err := range errs {
		if template != nil && !expand.MoveErrorToOwnFinally(err, template) {
			prefix = "With the WorkflowTemplate " + wf.Spec.From + ": "
		}
	}
	blocker := invalidSpecBlocker(errs)
	// Only long work is worth remembering. A quick check is simply made again, and so sees any change that the digest would miss.
	if pipeline == nil && s.meter.steps >= stepsWithoutTurn {
		blocker.RefusedSpec = digest()
	}
	if blocker.Message = prefix + blocker.Message; keepsVersions && len(status.Libraries) > 0 {
		blocker.Message += "; the run keeps the versions of the templates that it began with, until `duopool retry --latest`"
	}
	return nil, blocker
}

func invalidSpecBlocker(errs field.ErrorList) *decision.SpecBlocker {
	return &decision.SpecBlocker{Invalid: true, Message: describeErrors(errs)}
}

// describeErrors fits a list of mistakes into a condition's message.
func describeErrors(errs field.ErrorList) string {
	const longestOne, longestAll = 700, 1400
	var parts []string
	length := 0
	for i, err := range errs {
		part := text.SingleLine(err.Error(), longestOne)
		if length += len(part) + len("; "); length > longestAll {
			parts = append(parts, fmt.Sprintf("and %d more, which `duopool validate` lists", len(errs)-i))
			break
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ")
}
