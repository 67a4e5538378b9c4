package report

import (
	"cmp"
	"encoding/json"
	"io"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// runJSON is a run as scripts read it. Fields may be added, but never renamed or removed.
type runJSON struct {
	Name        string                    `json:"name"`
	Namespace   string                    `json:"namespace"`
	Labels      map[string]string         `json:"labels,omitempty"`
	Template    string                    `json:"template,omitempty"`
	Parameters  map[string]v1alpha1.Value `json:"parameters"`
	Phase       v1alpha1.WorkflowPhase    `json:"phase"`
	Message     string                    `json:"message,omitempty"`
	Progress    string                    `json:"progress,omitempty"`
	StartedAt   *metav1.MicroTime         `json:"startedAt,omitempty"`
	FinishedAt  *metav1.MicroTime         `json:"finishedAt,omitempty"`
	ScheduledAt v1alpha1.Timestamp        `json:"scheduledAt,omitempty"`
	Late        bool                      `json:"late,omitempty"`
	Usage       *v1alpha1.Usage           `json:"usage,omitempty"`
	Tasks       []runTaskJSON             `json:"tasks"`
	Deleted     bool                      `json:"deleted,omitempty"`
}

type runTaskJSON struct {
	v1alpha1.TaskStatus
	// Items are the values of the fan-out items that the task is in, outermost first.
	Items          []json.RawMessage `json:"items,omitempty"`
	FailureAllowed bool              `json:"failureAllowed,omitempty"`
}

func (r Run) tasksAsJSON() []runTaskJSON {
	tasks := make([]runTaskJSON, len(r.Status.Tasks))
	for i := range tasks {
		task := &r.Status.Tasks[i]
		tasks[i] = runTaskJSON{TaskStatus: *task, FailureAllowed: r.isFailureAllowed(task)}
		for _, item := range r.graph.ItemsOf(task.Name) {
			if encoded, err := item.JSON(); err == nil {
				tasks[i].Items = append(tasks[i].Items, encoded)
			}
		}
	}
	return tasks
}

// WriteRunJSON writes a run whose slices have been loaded.
func WriteRunJSON(w io.Writer, wf *v1alpha1.Workflow) error {
	s := &wf.Status
	run := runJSON{
		Name: wf.Name, Namespace: wf.Namespace, Labels: wf.Labels, Template: wf.Spec.From, Parameters: expand.ParameterValues(&wf.Spec), Phase: cmp.Or(s.Phase, v1alpha1.WorkflowPending),
		Progress: s.Progress, StartedAt: s.StartedAt, FinishedAt: s.FinishedAt, Usage: s.Usage, Tasks: Run{Workflow: wf}.WithExpandedGraph().tasksAsJSON(),
		ScheduledAt: wf.Spec.ScheduledAt, Late: meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionLate),
	}
	if ready := meta.FindStatusCondition(s.Conditions, v1alpha1.ConditionReady); ready != nil {
		run.Message = ready.Message
	}
	// A script that has just edited or retried the run must not read the earlier outcome.
	if s.ObservedGeneration != wf.Generation || decision.RetryRequested(wf, s) {
		run.Phase, run.Message, run.FinishedAt = v1alpha1.WorkflowPending, "The controller has not seen the latest change yet", nil
	}
	return writeJSON(w, run)
}

// WriteRecordJSON writes a run of which only the record is left, in the shape of WriteRunJSON.
func WriteRecordJSON(w io.Writer, stored *v1alpha1.WorkflowRecord) error {
	s := &stored.Spec
	run := runJSON{
		Name: s.Workflow, Namespace: stored.Namespace, Labels: s.Labels, Parameters: map[string]v1alpha1.Value{}, Phase: s.Phase, Message: s.Message, Progress: s.Progress,
		StartedAt: &s.StartedAt, FinishedAt: s.FinishedAt, Usage: s.Usage, Tasks: []runTaskJSON{}, Deleted: true,
	}
	for name, value := range s.Parameters {
		run.Parameters[name] = v1alpha1.Value{Raw: jsonString(value)}
	}
	return writeJSON(w, run)
}

func jsonString(s string) []byte {
	encoded, _ := json.Marshal(s) // Any string encodes.
	return encoded
}

// describeParameters returns a line with the run's parameters, or "" if it has none.
func (r Run) describeParameters() string {
	const longest = 60
	var parts []string
	values := expand.ParameterValues(&r.Spec)
	for _, parameter := range r.Spec.Parameters {
		if value, given := values[parameter.Name]; given {
			parts = append(parts, sanitizeForDisplay(parameter.Name)+"="+text.SingleLine(dag.OutputTextOf(value, v1alpha1.OutputText), longest))
		}
	}
	if parts == nil {
		return ""
	}
	return "Parameters: " + strings.Join(parts, ", ")
}

// OutputsByTask has outputs by their task and then by their name. An output of the format Text is a JSON string.
type OutputsByTask map[string]map[string]json.RawMessage

// Outputs returns the outputs of the run's tasks, fan-outs and graphs that have succeeded.
func (r Run) Outputs() OutputsByTask {
	if r = r.WithExpandedGraph(); r.graph != nil {
		return r.graph.OutputsAsJSON()
	}
	// Without a valid spec, the outputs' formats are not known.
	all := OutputsByTask{}
	for _, task := range r.Status.Tasks {
		for name, value := range ptr.Deref(task.Outputs, nil) {
			all.addText(task.Name, name, value)
		}
	}
	return all
}

// OutputsOfRecord returns the outputs that a record has, all as text.
func OutputsOfRecord(stored *v1alpha1.WorkflowRecord) OutputsByTask {
	all := OutputsByTask{}
	for _, output := range stored.Spec.Outputs {
		all.addText(output.Task, output.Name, output.Value)
	}
	return all
}

func (o OutputsByTask) addText(task, name, value string) {
	if o[task] == nil {
		o[task] = map[string]json.RawMessage{}
	}
	o[task][name] = jsonString(value)
}
