// Package record makes the WorkflowRecord that outlives a run, and sums records up in DailyUsages. It does no I/O.
//
// A record always holds the run's whole usage, and a DailyUsage keeps each run's usage under the record's name. So writing
// either of them twice changes nothing, and a controller that is unsure whether it has done so simply does it again.
package record

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// These limits keep a record well within the size of one object.
const (
	maxValueBytes     = 1 << 10
	maxParameterBytes = 32 << 10
	maxOutputBytes    = 32 << 10
	maxKeptFileBytes  = 128 << 10
	maxDataBytes      = 900 << 10
)

// These are the values of a record's field omitted.
const (
	OmittedParameters = "parameters"
	OmittedOutputs    = "outputs"
	OmittedKeptFiles  = "keptFiles"
	OmittedAttempts   = "attempts"
)

// RunDetails is what a record's field data holds. Users store it, so fields may only be added.
type RunDetails struct {
	Attempts []v1alpha1.Attempt `json:"attempts,omitempty"`
	// Storage is set if the record lists kept files.
	Storage *taskpod.RunFilesLocator `json:"storage,omitempty"`

	// Prices and CountedPods are only in the record of an unfinished run. They let CloseAbandoned add what the run's pods have
	// used since the record was written.
	Prices *Prices `json:"prices,omitempty"`
	// CountedPods has the PodNameSuffix of each pod that still has its finalizer, although the record's usage includes it.
	CountedPods []string `json:"countedPods,omitempty"`
}

// UnpackRunDetails unpacks a record's field data.
func UnpackRunDetails(record *v1alpha1.WorkflowRecord) (RunDetails, error) {
	if record.Spec.Data == "" {
		return RunDetails{}, nil
	}
	data, err := runstate.DecodeCompressedJSON[RunDetails](record.Spec.Data)
	if err != nil {
		return RunDetails{}, fmt.Errorf("the WorkflowRecord %s is damaged: %w", record.Name, err)
	}
	return data, nil
}

// packRunDetails packs data into a record. It leaves out the oldest attempts if they do not fit.
func packRunDetails(spec *v1alpha1.WorkflowRecordSpec, data RunDetails) {
	for spec.Data = runstate.EncodeCompressedJSON(data); len(spec.Data) > maxDataBytes && len(data.Attempts) > 0; spec.Data = runstate.EncodeCompressedJSON(data) {
		fitting := int(0.95 * float64(len(data.Attempts)) * maxDataBytes / float64(len(spec.Data)))
		data.Attempts = data.Attempts[len(data.Attempts)-fitting:]
		markListAsIncomplete(spec, OmittedAttempts)
	}
}

func markListAsIncomplete(spec *v1alpha1.WorkflowRecordSpec, list string) {
	if !slices.Contains(spec.Omitted, list) {
		spec.Omitted = append(spec.Omitted, list)
	}
}

// HasBegun reports whether a run has come far enough to have a record.
func HasBegun(status *v1alpha1.WorkflowStatus) bool {
	return status.StartedAt != nil || status.FinishedAt != nil || status.Usage != nil
}

// StateOf returns a record's state.
func StateOf(record metav1.Object) v1alpha1.RecordState {
	return v1alpha1.RecordState(record.GetLabels()[v1alpha1.LabelRecordState])
}

// RunToRecord is all that a record is made from.
type RunToRecord struct {
	// Workflow gives the metadata, and Spec is the spec that runs, with that of its WorkflowTemplate merged in.
	Workflow *v1alpha1.Workflow
	Spec     *v1alpha1.WorkflowSpec
	Status   *v1alpha1.WorkflowStatus
	// Graph may be nil. Without it, the record lacks the outputs that expressions compute.
	Graph *expand.Graph
	RunDetails
	// AttemptsOmitted is true if Attempts lacks some of the run's attempts.
	AttemptsOmitted bool
}

// Update makes a record describe a run as it is now. A new record must be empty. The record keeps the day and the time of its
// run's first start.
func Update(record *v1alpha1.WorkflowRecord, run RunToRecord, now time.Time) {
	wf, status := run.Workflow, run.Status
	spec := v1alpha1.WorkflowRecordSpec{
		Workflow: wf.Name, WorkflowUID: string(wf.UID), RunID: status.RunID, Pipeline: naming.PipelineName(wf), Labels: wf.Labels,
		Phase: status.Phase, Progress: status.Progress, StartedAt: record.Spec.StartedAt, Usage: usageOf(status),
	}
	if spec.StartedAt.IsZero() {
		spec.StartedAt = *cmp.Or(status.StartedAt, status.FinishedAt, new(metav1.NewMicroTime(now)))
	}
	if spec.Priced = IsPriced(spec.Usage); run.Prices != nil {
		spec.Priced = run.Prices.Priced
	}
	addParameters(&spec, run.Spec)
	addOutputs(&spec, run)
	if addKeptFiles(&spec, run); len(spec.KeptFiles) == 0 {
		run.Storage = nil
	}
	if run.AttemptsOmitted {
		markListAsIncomplete(&spec, OmittedAttempts)
	}
	state := v1alpha1.RecordOpen
	if status.Phase.Finished() {
		state, run.Prices, run.CountedPods = v1alpha1.RecordClosed, nil, nil
		setFinishAndMakespan(&spec, status.StartedAt, cmp.Or(status.FinishedAt, &spec.StartedAt))
		if ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); ready != nil && status.Phase != v1alpha1.WorkflowSucceeded {
			spec.Message = ready.Message
		}
	}
	packRunDetails(&spec, run.RunDetails)
	record.Namespace, record.Name, record.Spec = wf.Namespace, naming.CurrentRecordName(wf, status), spec
	metav1.SetMetaDataLabel(&record.ObjectMeta, v1alpha1.LabelWorkflow, naming.LabelValue(wf.Name))
	metav1.SetMetaDataLabel(&record.ObjectMeta, v1alpha1.LabelDay, spec.StartedAt.UTC().Format(time.DateOnly))
	metav1.SetMetaDataLabel(&record.ObjectMeta, v1alpha1.LabelRecordState, string(state))
}

func setFinishAndMakespan(spec *v1alpha1.WorkflowRecordSpec, latestStart, at *metav1.MicroTime) {
	spec.FinishedAt, spec.Makespan = at, taskstatus.FormatDuration(at.Sub(cmp.Or(latestStart, at).Time))
}

// usageOf returns a status's usage. The first release stored none, so the usage of its runs is worked out from their tasks.
func usageOf(status *v1alpha1.WorkflowStatus) *v1alpha1.Usage {
	if status.Usage != nil {
		return status.Usage
	}
	var attempts []v1alpha1.Attempt
	for _, task := range status.Tasks {
		if task.StartedAt != nil && task.FinishedAt != nil {
			attempts = append(attempts, v1alpha1.Attempt{Pool: task.Pool, Flavor: task.Flavor, Duration: taskstatus.FormatDuration(task.FinishedAt.Sub(task.StartedAt.Time))})
		}
	}
	return new(Prices).usagePlusAttempts(nil, attempts)
}

func addParameters(spec *v1alpha1.WorkflowRecordSpec, of *v1alpha1.WorkflowSpec) {
	size := 0
	for _, parameter := range of.Parameters {
		if parameter.Value == nil {
			continue
		}
		value := string(parameter.Value.Raw)
		if parsed, err := expr.FromSpecJSON(parameter.Value.Raw); err == nil {
			value, _ = parsed.Text() // A value that came from JSON can be written as text.
		}
		// The hash shows whether two runs had the same long value.
		if len(value) > maxValueBytes {
			value = text.SingleLine(value, maxValueBytes/4) + " #" + dag.ShortHash(value)
		}
		if size += len(parameter.Name) + len(value); size > maxParameterBytes {
			markListAsIncomplete(spec, OmittedParameters)
			return
		}
		if spec.Parameters == nil {
			spec.Parameters = map[string]string{}
		}
		spec.Parameters[parameter.Name] = value
	}
}

// addOutputs adds the small outputs. Those of a fan-out's items come last, since they would leave no room for the run's results.
func addOutputs(spec *v1alpha1.WorkflowRecordSpec, run RunToRecord) {
	const bytesBesideTexts = 32
	size := 0
	for _, wantItems := range []bool{false, true} {
		for task := range run.tasksThatMayHaveOutputs() {
			values, inItem := outputsOf(task, run.Graph)
			// Sorting even an empty map allocates, which a large run would do for every task.
			if len(values) == 0 || inItem != wantItems {
				continue
			}
			for _, name := range slices.Sorted(maps.Keys(values)) {
				if len(values[name]) > maxValueBytes {
					markListAsIncomplete(spec, OmittedOutputs)
					continue
				}
				if size += bytesBesideTexts + len(task.Name) + len(name) + len(values[name]); size > maxOutputBytes {
					markListAsIncomplete(spec, OmittedOutputs)
					return
				}
				spec.Outputs = append(spec.Outputs, v1alpha1.RecordedOutput{Task: task.Name, Name: name, Value: values[name]})
			}
		}
	}
}

// tasksThatMayHaveOutputs yields tasks in the order of the status. The record of an unfinished run is written again and again, so
// for such a run the graph's tasks that declare no outputs are left out.
func (run RunToRecord) tasksThatMayHaveOutputs() iter.Seq[*v1alpha1.TaskStatus] {
	tasks, inGraph, declaring := run.Status.Tasks, 0, []int(nil)
	if run.Graph != nil && !run.Status.Phase.Finished() && len(run.Graph.TaskNodesListedInStatus()) <= len(tasks) {
		inGraph, declaring = len(run.Graph.TaskNodesListedInStatus()), run.Graph.TasksWithOutputs
	}
	return func(yield func(*v1alpha1.TaskStatus) bool) {
		for _, i := range declaring {
			if !yield(&tasks[i]) {
				return
			}
		}
		for i := inGraph; i < len(tasks); i++ {
			if !yield(&tasks[i]) {
				return
			}
		}
	}
}

func outputsOf(task *v1alpha1.TaskStatus, graph *expand.Graph) (values map[string]string, inItem bool) {
	if task.Phase != v1alpha1.TaskSucceeded {
		return nil, false
	}
	if graph != nil {
		if i, listed := graph.Index(task.Name); listed && len(graph.Tasks[i].Spec.Outputs) > 0 {
			values, _ = graph.OutputsDefinedInSpec(i)
			inItem = graph.Nodes[i].OutermostFanOut() != nil
		}
	}
	if task.Outputs == nil {
		return values, inItem
	}
	if values == nil {
		return *task.Outputs, inItem
	}
	maps.Copy(values, *task.Outputs)
	return values, inItem
}
