package ui

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

const requestTimeout = 30 * time.Second

// actionResult is the server's answer to a form.
type actionResult struct {
	// Message says what was done. Go is the page to show next, or empty to stay.
	Message string `json:"message,omitempty"`
	Go      string `json:"go,omitempty"`
	Error   string `json:"error,omitempty"`
	// Fields has what is wrong with each of the form's controls, by the control's name.
	Fields map[string]string `json:"fields,omitempty"`
}

// formError lists what is wrong with a form.
type formError struct {
	// fields has the mistakes by the name of their control. others has those that belong to no control.
	fields map[string]string
	others []string
}

// add notes a mistake. control is empty if the mistake belongs to none. A control keeps only its first mistake.
func (e *formError) add(control, message string) {
	if e.fields == nil {
		e.fields = map[string]string{}
	}
	if message = printableLines(message); control == "" {
		e.others = append(e.others, message)
	} else if e.fields[control] == "" {
		e.fields[control] = message
	}
}

func (e *formError) orNil() error {
	if len(e.fields)+len(e.others) == 0 {
		return nil
	}
	return e
}

func (e *formError) Error() string {
	if len(e.fields) == 0 {
		return strings.Join(e.others, "\n")
	}
	return strings.Join(append([]string{"Nothing was done. Mend " + text.CountWithNoun(len(e.fields), "marked field") + "."}, e.others...), "\n")
}

func errorAtControl(control, message string) error {
	mistakes := &formError{}
	mistakes.add(control, message)
	return mistakes
}

func (s *Server) handleAction(do func(context.Context, *http.Request) (actionResult, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		var done actionResult
		err := r.ParseForm()
		if err == nil {
			done, err = do(ctx, r)
		}
		if err != nil {
			done = actionResult{Error: printableLines(s.explainConnectionError(err).Error())}
			if mistakes, inForm := errors.AsType[*formError](err); inForm {
				done.Fields = mistakes.fields
			}
			w.Header().Set("Content-Type", "application/x-ndjson")
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
		sendJSONLine(w, done)
	}
}

func (s *Server) applyActionToRun(ctx context.Context, r *http.Request) (actionResult, error) {
	i := slices.IndexFunc(client.RunActions, func(c client.RunAction) bool { return c.Name == r.PathValue("control") })
	if i < 0 {
		return actionResult{}, fmt.Errorf("a run cannot be told to %q", r.PathValue("control"))
	}
	wf, err := s.opts.Client.GetWorkflowWithSlices(ctx, r.PathValue("namespace"), r.PathValue("name"))
	if err != nil {
		return actionResult{}, err
	}
	target := client.ActionTarget{Workflow: wf, Retry: v1alpha1.RetryOptions{Latest: r.PostForm.Has("latest"), FailedItems: r.PostForm.Has("failedItems"), Tasks: r.PostForm["task"]}}
	change, err := client.RunActions[i].PrepareWithGraph(target)
	if err == nil && change.Idle {
		err = errors.New("Nothing was done. " + change.Remark)
	}
	if err == nil && target.Retry.Latest {
		err = s.opts.Client.CheckLatestTemplates(ctx, wf.Namespace, wf.Name)
	}
	if err == nil {
		_, err = s.opts.Client.PatchWorkflow(ctx, wf, change.Patch)
	}
	return actionResult{Message: strings.TrimSpace(wf.Name + " is " + change.Done + ". " + change.Remark)}, err
}

func (s *Server) applyActionToSchedule(ctx context.Context, r *http.Request) (actionResult, error) {
	i := slices.IndexFunc(client.RunActions, func(c client.RunAction) bool { return c.Name == r.PathValue("control") && c.SchedulePatch != "" })
	if i < 0 {
		return actionResult{}, fmt.Errorf("a schedule cannot be told to %q", r.PathValue("control"))
	}
	err := s.opts.Client.PatchCronWorkflow(ctx, r.PathValue("namespace"), r.PathValue("name"), client.RunActions[i].SchedulePatch)
	return actionResult{Message: r.PathValue("name") + " is " + client.RunActions[i].Done + "."}, err
}

// answerApproval returns the action that approves, or the one that rejects.
func (s *Server) answerApproval(approve bool) func(context.Context, *http.Request) (actionResult, error) {
	return func(ctx context.Context, r *http.Request) (actionResult, error) {
		answer, done := client.Answer{Task: r.PostForm.Get("task"), ID: r.PostForm.Get("id"), Approve: approve, Outputs: map[string]string{}}, "rejected"
		for key := range r.PostForm {
			if name, isOutput := strings.CutPrefix(key, "output."); isOutput {
				answer.Outputs[name] = r.PostForm.Get(key)
			}
		}
		wf, err := s.opts.Client.GetWorkflowWithSlices(ctx, r.PathValue("namespace"), r.PathValue("name"))
		if err == nil {
			err = s.opts.Client.AnswerApproval(ctx, wf, answer)
		}
		if invalid, atOutput := errors.AsType[*client.InvalidOutputError](err); atOutput {
			err = errorAtControl("output."+invalid.Output, err.Error())
		}
		if approve {
			done = "approved"
		}
		return actionResult{Message: text.ReplaceUnprintable(answer.Task) + " is " + done + "."}, err
	}
}

// enabledRunActions reports which actions, such as suspend or cancel, would have an effect on a run. Only those get a button. task is the
// selected task, if any.
func (v *pageRender) enabledRunActions(r report.Run, task string) map[string]bool {
	right := client.Right{Verb: "patch", Kind: v1alpha1.WorkflowKind, Namespace: r.Namespace, Name: r.Name}
	if !v.may(right) {
		return nil
	}
	can, target := map[string]bool{}, client.ActionTarget{Workflow: r.Workflow, Graph: r.Graph()}
	for _, action := range client.RunActions {
		change, err := action.Prepare(target)
		can[action.Name] = err == nil && !change.Idle
	}
	if withItems := target; len(target.AllowedFailures()) > 0 {
		withItems.Retry.FailedItems = true
		_, err := client.PrepareRetry(withItems)
		can["retryFailedItems"] = err == nil
	}
	unsuccessful := r.Status.Phase == v1alpha1.WorkflowFailed || r.Status.Phase == v1alpha1.WorkflowInvalid
	can["retryLatest"] = (can["retry"] || unsuccessful) && v.haveTemplatesChanged(r.Workflow)
	if target.Retry.Tasks, right.Verb = []string{task}, v1alpha1.VerbApprove; task != "" {
		_, err := client.PrepareRetry(target)
		can["retryTask"], can["approve"] = err == nil, v.may(right)
	}
	return can
}

// haveTemplatesChanged reports whether a template that a run uses has another version by now, or may have.
func (v *pageRender) haveTemplatesChanged(wf *v1alpha1.Workflow) bool {
	if kept := wf.Status.Template; kept != nil && v.hasOtherGeneration(v1alpha1.WorkflowTemplateKind, wf, kept.Name, kept.Generation) {
		return true
	}
	return slices.ContainsFunc(wf.Status.Libraries, func(kept v1alpha1.Library) bool {
		return v.hasOtherGeneration(kept.Kind, wf, kept.Name, kept.Generation)
	})
}

func (v *pageRender) hasOtherGeneration(kind string, wf *v1alpha1.Workflow, name string, kept int64) bool {
	// A template that was deleted and made again counts its generations from 1.
	differs := func(t *metav1.ObjectMeta) bool {
		return t.Generation != kept || t.CreationTimestamp.After(wf.CreationTimestamp.Time)
	}
	if kind == v1alpha1.ClusterWorkflowTemplateKind {
		found, err := watchObjects(v, client.QueryByName(kind, "", name), &v1alpha1.ClusterWorkflowTemplate{}, keepWholeObject)
		return err != nil || (len(found) > 0 && differs(&found[0].ObjectMeta))
	}
	found, err := watchObjects(v, client.QueryByName(kind, wf.Namespace, name), &v1alpha1.WorkflowTemplate{}, keepWholeObject)
	return err != nil || (len(found) > 0 && differs(&found[0].ObjectMeta))
}
