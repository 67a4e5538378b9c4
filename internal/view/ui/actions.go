package ui

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
)

const requestTimeout = 30 * time.Second

// actionResult is the server's answer to a form.
type actionResult struct {
	// Message says what was done. Go is the page to show next, or empty to stay.
	Message string `json:"message,omitempty"`
	Go      string `json:"go,omitempty"`
	Error   string `json:"error,omitempty"`
}

func handleAction(do func(context.Context, *http.Request) (actionResult, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		var done actionResult
		err := r.ParseForm()
		if err == nil {
			done, err = do(ctx, r)
		}
		if err != nil {
			done = actionResult{Error: printableLines(err.Error())}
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
	patch, err := client.RunActions[i].Patch(wf)
	if client.RunActions[i].Name == "retry" {
		patch, err = client.RetryPatch(wf, v1alpha1.RetryOptions{Latest: r.PostForm.Has("latest"), Tasks: r.PostForm["task"]})
	}
	if err == nil && r.PostForm.Has("latest") {
		err = s.opts.Client.CheckLatestTemplates(ctx, wf.Namespace, wf.Name)
	}
	if err == nil {
		_, err = s.opts.Client.PatchWorkflow(ctx, wf, patch)
	}
	return actionResult{Message: wf.Name + " is " + client.RunActions[i].Done + "."}, err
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
		if approve {
			done = "approved"
		}
		return actionResult{Message: text.ReplaceUnprintable(answer.Task) + " is " + done + "."}, err
	}
}

// enabledRunActions reports which actions, such as suspend or cancel, would have an effect on a Workflow. Only those get a button.
func enabledRunActions(wf *v1alpha1.Workflow) map[string]bool {
	can := map[string]bool{}
	for _, control := range client.RunActions {
		_, err := control.Patch(wf)
		can[control.Name] = err == nil
	}
	can["suspend"] = can["suspend"] && !wf.Spec.Suspend && !wf.Spec.Cancel && wf.Status.Phase != v1alpha1.WorkflowInvalid
	can["resume"] = wf.Spec.Suspend && !wf.Spec.Cancel
	can["cancel"] = can["cancel"] && !wf.Spec.Cancel
	can["retryLatest"] = (wf.Status.Template != nil || len(wf.Status.Libraries) > 0) && can["retry"]
	return can
}
