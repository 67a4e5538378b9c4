package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// LabelRecordState on a WorkflowRecord is one of the RecordState values.
const LabelRecordState = "duopool.io/record-state"

// LabelDay on a WorkflowRecord or a DailyUsage is a day in UTC, such as 2026-03-01. A run belongs to the day on which it began.
const LabelDay = "duopool.io/day"

// RecordState says how far a WorkflowRecord has come.
type RecordState string

// These are the states of a WorkflowRecord. A retry or an edit of a finished run opens its record again.
const (
	// RecordOpen is the record of a run that goes on.
	RecordOpen RecordState = "Open"
	// RecordClosed is the record of a run that has ended, and that its DailyUsage does not show yet.
	RecordClosed RecordState = "Closed"
	// RecordSummed is the record of a run that has ended, and that its DailyUsage shows.
	RecordSummed RecordState = "Summed"
)

// WorkflowRecord says what one run did and what it cost. It outlives the run's Workflow. A retry or an edit adds to the
// record, and a new runID begins another. Only the controller writes one.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dwr
// +kubebuilder:printcolumn:name="Workflow",type=string,JSONPath=`.spec.workflow`
// +kubebuilder:printcolumn:name="Phase",type=string,JSONPath=`.spec.phase`
// +kubebuilder:printcolumn:name="On B",type=string,JSONPath=`.spec.usage.timeOnB`
// +kubebuilder:printcolumn:name="Bill",type=string,JSONPath=`.spec.usage.bill`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.spec.startedAt`
type WorkflowRecord struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is the run.
	Spec WorkflowRecordSpec `json:"spec"`
}

// WorkflowRecordList is a list of WorkflowRecords.
//
// +kubebuilder:object:root=true
type WorkflowRecordList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []WorkflowRecord `json:"items"`
}

// WorkflowRecordSpec is what is kept of a run.
type WorkflowRecordSpec struct {
	// workflow is the Workflow's name.
	Workflow string `json:"workflow"`

	// workflowUID is the Workflow's UID.
	WorkflowUID string `json:"workflowUID"`

	// runID is the Workflow's spec.runID for this run.
	// +optional
	RunID string `json:"runID,omitempty"`

	// pipeline is the name that the runs of one pipeline share: that of the WorkflowTemplate or the CronWorkflow, or else the
	// Workflow's generateName or name.
	Pipeline string `json:"pipeline"`

	// labels are the Workflow's labels. They are not the record's own labels, so that no GitOps tool takes the record for its own.
	// +optional
	Labels map[string]string `json:"labels,omitempty"`

	// parameters has each parameter's value as text, by the parameter's name. A value over 1 KiB is cut, and ends in its hash.
	// +optional
	Parameters map[string]string `json:"parameters,omitempty"`

	// phase is the run's phase. A run whose Workflow was deleted, or got a new runID, before its end is Cancelled.
	Phase WorkflowPhase `json:"phase"`

	// message says why the run did not succeed.
	// +optional
	Message string `json:"message,omitempty"`

	// progress is the number of tasks that have succeeded, out of all, such as 3/8.
	// +optional
	Progress string `json:"progress,omitempty"`

	// startedAt is when the run first began.
	StartedAt metav1.MicroTime `json:"startedAt"`

	// finishedAt is when the run last ended.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`

	// makespan is the time from the run's latest start to its end. A retry of a finished run is a new start.
	// +optional
	Makespan Duration `json:"makespan,omitempty"`

	// usage is what all the run's attempts have spent, as in the Workflow's status.
	// +optional
	Usage *Usage `json:"usage,omitempty"`

	// priced is true if the cost and the bill in usage are money, and false if they are seconds on pool B.
	// +optional
	Priced bool `json:"priced,omitempty"`

	// outputs lists the tasks' outputs of up to 1 KiB each, up to 32 KiB in all.
	// +optional
	// +listType=atomic
	Outputs []RecordedOutput `json:"outputs,omitempty"`

	// keptFiles lists the files that the run has exported with keep, up to 128 KiB of them. A record that lists any does not expire.
	// +optional
	// +listType=atomic
	KeptFiles []KeptFile `json:"keptFiles,omitempty"`

	// omitted names the lists that this record does not hold whole: parameters, outputs, keptFiles or attempts.
	// +optional
	// +listType=atomic
	Omitted []string `json:"omitted,omitempty"`

	// data is gzipped JSON in base64: the run's attempts, its prices, and how to reach its kept files.
	// +optional
	Data string `json:"data,omitempty"`
}

// RecordedOutput is one output of a task.
type RecordedOutput struct {
	// task is the task's name.
	Task string `json:"task"`

	// name is the output's name.
	Name string `json:"name"`

	// value is the output as text.
	Value string `json:"value"`
}

// KeptFile is a file or a folder that outlives its run.
type KeptFile struct {
	// task is the name of the task that produced the file.
	Task string `json:"task"`

	// name is the file's name in produces.
	Name string `json:"name"`

	// url is where the file is. A folder is a tar archive there. On a store that is a volume, url is a path in the volume.
	URL string `json:"url"`

	// store identifies the store that holds the file.
	Store string `json:"store"`

	// bytes is the size of the file, or of all files in the folder.
	Bytes int64 `json:"bytes"`

	// folder is true for a folder, and false for a file.
	// +optional
	Folder bool `json:"folder,omitempty"`
}

// DailyUsage sums up the runs that began on one day in one namespace, for `duopool savings`. It outlives their WorkflowRecords. A
// day with thousands of runs has several. Only the controller writes one.
//
// +kubebuilder:object:root=true
// +kubebuilder:printcolumn:name="Runs",type=integer,JSONPath=`.spec.runs`
type DailyUsage struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is the sums.
	Spec DailyUsageSpec `json:"spec"`
}

// DailyUsageList is a list of DailyUsages.
//
// +kubebuilder:object:root=true
type DailyUsageList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []DailyUsage `json:"items"`
}

// DailyUsageSpec is the sums of one day.
type DailyUsageSpec struct {
	// runs is how many runs the sums cover.
	Runs int64 `json:"runs"`

	// data is gzipped JSON in base64. It has a line for each run whose record has not expired. It sums the other runs by
	// pipeline and by the label keys that the controller is told to keep.
	Data string `json:"data"`
}
