package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// PrepareRetry returns the change that retries a run, or an error that says why a retry would run nothing.
func PrepareRetry(t ActionTarget) (Change, error) {
	options := t.Retry
	if options.Latest && t.Spec.From == "" && !expand.UsesLibraries(&t.Spec) {
		return Change{}, fmt.Errorf("%s is not the run of a template, and uses none; edit it and apply it, which reruns only what has changed", t.Name)
	}
	for _, name := range options.Tasks {
		if !slices.ContainsFunc(t.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return isOrIsIn(task.Name, name) }) {
			return Change{}, noSuchTaskError(t.Workflow, name)
		}
	}
	// An earlier request that the controller has yet to see must not be lost.
	earlier := decision.RequestedRetryOptions(t.Workflow, &t.Status)
	options.At, options.Latest, options.Tasks = time.Now().UTC().Format(time.RFC3339Nano), options.Latest || earlier.Latest, slices.Concat(earlier.Tasks, options.Tasks)
	options.FailedItems = options.FailedItems || earlier.FailedItems
	annotation := options.At
	if options.Latest || options.FailedItems || len(options.Tasks) > 0 {
		encoded, _ := json.Marshal(options) // Strings always encode.
		annotation = string(encoded)
	}
	encoded, _ := json.Marshal(annotation)
	c := Change{Done: "retried", Patch: fmt.Sprintf(`{"metadata":{"annotations":{%q:%s}},"spec":{"cancel":null}}`, v1alpha1.AnnotationRetry, encoded)}
	if t.Spec.Suspend {
		c.Remark = "It is suspended, so no task starts until it is resumed."
	}
	if t.Retry = options; options.Latest {
		return c, nil
	}
	return c, t.whyRetryRunsNothing()
}

func isOrIsIn(task, name string) bool { return strings.HasPrefix(task+".", name+".") }

func (t ActionTarget) whyRetryRunsNothing() error {
	if t.isInvalid() && !t.Spec.Cancel {
		return fmt.Errorf("%s is Invalid, which a retry does not change; mend its spec", t.Name)
	}
	var lasting *v1alpha1.TaskStatus
	named := t.Retry.Tasks
	if t.Retry.FailedItems {
		named = slices.Concat(named, t.AllowedFailures())
	}
	runsSomething, stopsRun, again := len(named) > 0, false, t.tasksThatRunAgain(named)
	for i := range t.Status.Tasks {
		task, node := &t.Status.Tasks[i], expand.GraphNode{}
		j, listed := 0, false
		if t.Graph != nil {
			if j, listed = t.Graph.Index(task.Name); listed {
				node = t.Graph.Nodes[j]
			}
		}
		switch {
		case task.Phase == v1alpha1.TaskSkipped:
			runsSomething = runsSomething || task.Reason == taskstatus.ReasonCancelled || task.Reason == taskstatus.ReasonTimedOut
		case task.Phase != v1alpha1.TaskFailed || node.AllowFailure || (listed && again[j]):
		// After an edit that the controller has yet to see, the expression may well work.
		case (task.Reason == taskstatus.ReasonExpressionError || task.Reason == taskstatus.ReasonFail) && t.Status.ObservedGeneration == t.Generation:
			lasting, stopsRun = cmp.Or(lasting, task), stopsRun || (!node.Finally && t.Spec.FailurePolicy != v1alpha1.Continue)
		default:
			runsSomething = true
		}
	}
	runsNothing := (lasting != nil && stopsRun) || (!runsSomething && (lasting != nil || !t.Spec.Cancel))
	withItems := t
	switch withItems.Retry.FailedItems = true; {
	case runsNothing && !t.Retry.FailedItems && withItems.whyRetryRunsNothing() == nil:
		return fmt.Errorf("a plain retry of %s would change nothing, since it keeps the %s; --failed-items runs those again", t.Name, text.CountWithNoun(len(t.AllowedFailures()), "allowed failure"))
	case lasting != nil && (stopsRun || !runsSomething):
		return fmt.Errorf("%s would fail again, since the task %s gets the same values: %s; mend the spec or the template, or run again the task that gave those values",
			t.Name, text.SingleLine(lasting.Name, 253), text.SingleLine(cmp.Or(lasting.Message, lasting.Reason), 300))
	case !runsSomething && !t.Spec.Cancel:
		return fmt.Errorf("%s has no task to retry; change spec.runID to run everything again", t.Name)
	}
	return nil
}

// AllowedFailures names the tasks that RetryOptions.FailedItems runs again.
func (t ActionTarget) AllowedFailures() (names []string) {
	for i := range t.Status.Tasks {
		if task := &t.Status.Tasks[i]; task.Phase == v1alpha1.TaskFailed && t.Graph != nil {
			if j, listed := t.Graph.Index(task.Name); listed && t.Graph.IsAllowedFailureThatCanRunAgain(j) {
				names = append(names, task.Name)
			}
		}
	}
	return names
}

// tasksThatRunAgain says, for each task of the graph, whether it comes after one that is named, and so may get other values.
func (t ActionTarget) tasksThatRunAgain(names []string) []bool {
	if t.Graph == nil {
		return nil
	}
	follows, named := make([]bool, len(t.Graph.Tasks)), sets.New(names...)
	if len(named) == 0 {
		return follows
	}
	isNamed := func(task string) bool { return named.Has(task) || named.HasAny(t.Graph.GroupsAround(task)...) }
	for _, i := range t.Graph.TopologicalOrder() {
		follows[i] = slices.ContainsFunc(t.Graph.Tasks[i].Inputs, func(edge placement.Edge) bool { return follows[edge.From] || isNamed(t.Graph.Tasks[edge.From].Name) })
	}
	return follows
}

func noSuchTaskError(wf *v1alpha1.Workflow, name string) error {
	names := make([]string, len(wf.Status.Tasks))
	for i := range names {
		names[i] = wf.Status.Tasks[i].Name
	}
	return fmt.Errorf("%s has no task %q%s", wf.Name, name, text.DidYouMean(name, slices.Values(names)))
}

// CheckLatestTemplates returns an error if a run would be Invalid under its templates as they are now.
func (c *Client) CheckLatestTemplates(ctx context.Context, namespace, name string) error {
	wf := &v1alpha1.Workflow{}
	if err := c.Get(ctx, v1alpha1.WorkflowKind, namespace, name, wf); err != nil {
		return err
	}
	find := func(kind, name string) (*v1alpha1.Library, error) {
		spec, err := c.GetRunnableTemplateSpec(ctx, kind, namespace, name)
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
