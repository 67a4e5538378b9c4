package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	authenticationv1 "k8s.io/api/authentication/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Answer is a person's answer to an approval.
type Answer struct {
	Task    string
	Approve bool
	// Outputs are the values that were filled in, as they were typed.
	Outputs map[string]string
	// ID, unless it is empty, is the approval that the person has been shown. The answer is refused if the task has asked again since.
	ID string
}

// AnswerApproval stores an answer on a Workflow, under the name by which the cluster knows the user. The Workflow must have its slices
// loaded.
func (c *Client) AnswerApproval(ctx context.Context, wf *v1alpha1.Workflow, answer Answer) error {
	asked, err := openApproval(wf, answer)
	if err != nil {
		return err
	}
	annotations, prefix := map[string]string{}, v1alpha1.AnnotationPrefixReject
	if answer.Approve {
		prefix = v1alpha1.AnnotationPrefixApprove
		if annotations[v1alpha1.AnnotationPrefixAnswer+asked.ID], err = encodeOutputs(asked, answer.Outputs); err != nil {
			return err
		}
	}
	if annotations[prefix+asked.ID], err = c.nameOfUserWhoMayApprove(ctx, wf); err != nil {
		return err
	}
	encoded, _ := json.Marshal(annotations) // Strings always encode.
	_, err = c.PatchWorkflow(ctx, wf, fmt.Sprintf(`{"metadata":{"uid":%q,"annotations":%s}}`, wf.UID, encoded))
	return err
}

func openApproval(wf *v1alpha1.Workflow, answer Answer) (*v1alpha1.ApprovalStatus, error) {
	i := slices.IndexFunc(wf.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == answer.Task })
	if i < 0 {
		for _, task := range wf.Status.Tasks {
			if task.Approval != nil && task.Approval.AnsweredAt == nil && strings.HasPrefix(task.Name, answer.Task+".") {
				return nil, fmt.Errorf("%s holds other tasks; answer each approval by its own name, such as %q", answer.Task, task.Name)
			}
		}
		return nil, noSuchTaskError(wf, answer.Task)
	}
	task := &wf.Status.Tasks[i]
	switch asked := task.Approval; {
	case asked == nil:
		return nil, fmt.Errorf("the task %s of %s waits for no answer now: it is %s", task.Name, wf.Name, strings.TrimSuffix(string(task.Phase)+", "+task.Reason, ", "))
	case asked.AnsweredAt != nil && asked.AnsweredBy == "":
		return nil, fmt.Errorf("the task %s of %s waits no longer, since its time has run out: it is %s", task.Name, wf.Name, task.Phase)
	case asked.AnsweredAt != nil:
		return nil, fmt.Errorf("the task %s of %s has had its answer, from %s", task.Name, wf.Name, asked.AnsweredBy)
	case answer.ID != "" && answer.ID != asked.ID:
		return nil, fmt.Errorf("the task %s of %s has asked anew; read its question again", task.Name, wf.Name)
	}
	return task.Approval, nil
}

// InvalidOutputError is the error for a value that was filled in for an output of the format JSON, and is no JSON.
type InvalidOutputError struct{ Output string }

func (e *InvalidOutputError) Error() string {
	return fmt.Sprintf("the output %s must be JSON; put text in double quotes", e.Output)
}

// encodeOutputs checks the values that were filled in, and returns them as the annotation holds them.
func encodeOutputs(asked *v1alpha1.ApprovalStatus, typed map[string]string) (string, error) {
	values := map[string]v1alpha1.Value{}
	for name, written := range typed {
		encoded, _ := json.Marshal(written) // Any string encodes.
		if slices.ContainsFunc(asked.Outputs, func(o v1alpha1.ApprovalOutput) bool { return o.Name == name && o.Format == v1alpha1.OutputJSON }) {
			if encoded = []byte(written); !json.Valid(encoded) {
				return "", &InvalidOutputError{Output: name}
			}
		}
		values[name] = v1alpha1.Value{Raw: encoded}
	}
	if _, err := dag.ApprovalOutputs(asked.Outputs, values); err != nil {
		return "", err
	}
	encoded, err := json.Marshal(values)
	return string(encoded), err
}

// nameOfUserWhoMayApprove asks the API server who the user is. It checks the verb too, since a cluster may lack the admission policy.
func (c *Client) nameOfUserWhoMayApprove(ctx context.Context, wf *v1alpha1.Workflow) (string, error) {
	self := &authenticationv1.SelfSubjectReview{}
	allowed, err := c.HasRight(ctx, Right{Verb: v1alpha1.VerbApprove, Kind: v1alpha1.WorkflowKind, Namespace: wf.Namespace, Name: wf.Name})
	if err = cmp.Or(err, PostJSON(ctx, c, "/apis/authentication.k8s.io/v1/selfsubjectreviews", self)); err != nil {
		return "", err
	}
	if !allowed {
		return "", fmt.Errorf("%s may not answer approvals in %s; that needs the verb approve on workflows.duopool.io, which the ClusterRole duopool-approve has", self.Status.UserInfo.Username, wf.Namespace)
	}
	return self.Status.UserInfo.Username, nil
}
