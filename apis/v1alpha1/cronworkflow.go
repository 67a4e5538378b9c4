package v1alpha1

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// CronWorkflow creates Workflows on a schedule, as a CronJob creates Jobs.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dcw
// +kubebuilder:subresource:status
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 52",message="a CronWorkflow's name has at most 52 characters, as a CronJob's has"
// +kubebuilder:printcolumn:name="Schedule",type=string,JSONPath=`.spec.schedule`
// +kubebuilder:printcolumn:name="Timezone",type=string,JSONPath=`.spec.timeZone`
// +kubebuilder:printcolumn:name="Suspend",type=boolean,JSONPath=`.spec.suspend`
// +kubebuilder:printcolumn:name="Last schedule",type=date,JSONPath=`.status.lastScheduleTime`
// +kubebuilder:printcolumn:name="Next",type=string,JSONPath=`.status.nextScheduleTime`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
// +kubebuilder:printcolumn:name="Missed",type=integer,priority=1,JSONPath=`.status.missedTicks`
type CronWorkflow struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec says what to run, and when.
	Spec CronWorkflowSpec `json:"spec"`

	// status says what has run.
	// +optional
	// +kubebuilder:default={}
	Status CronWorkflowStatus `json:"status,omitzero"`
}

// CronWorkflowList is a list of CronWorkflows.
//
// +kubebuilder:object:root=true
type CronWorkflowList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []CronWorkflow `json:"items"`
}

// ConcurrencyPolicy says what happens when a run is due while an earlier run has not finished.
//
// +kubebuilder:validation:Enum=Allow;Forbid;Replace
type ConcurrencyPolicy string

// These are the concurrency policies.
const (
	AllowConcurrent   ConcurrencyPolicy = "Allow"
	ForbidConcurrent  ConcurrencyPolicy = "Forbid"
	ReplaceConcurrent ConcurrencyPolicy = "Replace"
)

// CronWorkflowSpec has the same fields as a CronJob's spec, with the same meaning.
type CronWorkflowSpec struct {
	// schedule is in cron format, such as "0 3 * * *" or "@hourly".
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Schedule string `json:"schedule"`

	// timeZone is a name from the tz database, such as Europe/Paris. The default is the
	// controller's, which in Duopool's image is UTC.
	// +optional
	TimeZone string `json:"timeZone,omitempty"`

	// startingDeadlineSeconds is how late a scheduled run may start. By default, the latest missed run starts however late
	// it is.
	// +optional
	// +kubebuilder:validation:Minimum=0
	StartingDeadlineSeconds *int64 `json:"startingDeadlineSeconds,omitempty"`

	// catchUp is the most missed ticks that still get a run, oldest first and under concurrencyPolicy. The default is 1: only
	// the latest.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000
	CatchUp int32 `json:"catchUp,omitempty"`

	// concurrencyPolicy is Allow (the default); Forbid, which holds a tick until earlier runs have
	// finished; or Replace, which cancels them and waits for their finally tasks and their pods to end.
	// +optional
	ConcurrencyPolicy ConcurrencyPolicy `json:"concurrencyPolicy,omitempty"`

	// suspend stops new runs from starting. Runs that are due in the meantime count as missed.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// successfulJobsHistoryLimit is how many Workflows that succeeded are kept. The default is 3.
	// +optional
	// +kubebuilder:validation:Minimum=0
	SuccessfulJobsHistoryLimit *int32 `json:"successfulJobsHistoryLimit,omitempty"`

	// failedJobsHistoryLimit is how many Workflows that failed, were cancelled or are invalid are
	// kept. The default is 1.
	// +optional
	// +kubebuilder:validation:Minimum=0
	FailedJobsHistoryLimit *int32 `json:"failedJobsHistoryLimit,omitempty"`

	// workflowMetadata goes on each Workflow.
	// +optional
	WorkflowMetadata WorkflowMetadata `json:"workflowMetadata,omitzero"`

	// workflowSpec is the spec of each Workflow.
	// +kubebuilder:validation:XValidation:rule="has(self.from) || has(self.tasks) || has(self.compressedTasks)",message="give spec.tasks, or name a WorkflowTemplate in spec.from"
	WorkflowSpec WorkflowSpec `json:"workflowSpec"`
}

// WorkflowMetadata is what a CronWorkflow puts on its Workflows.
type WorkflowMetadata struct {
	// labels are the Workflow's labels.
	// +optional
	Labels map[string]string `json:"labels,omitempty"`

	// annotations are the Workflow's annotations.
	// +optional
	Annotations map[string]string `json:"annotations,omitempty"`
}

// CronWorkflowStatus is the state of a schedule. Only the controller writes it.
type CronWorkflowStatus struct {
	// observedGeneration is the generation that this status describes, or -1 before the controller
	// has seen the CronWorkflow.
	// +optional
	// +kubebuilder:default=-1
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions are Ready, which is True while the spec is valid and its template can run, and Stalled, its opposite.
	// +optional
	// +listType=map
	// +listMapKey=type
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// active lists the Workflows that have not finished.
	// +optional
	// +listType=atomic
	Active []corev1.ObjectReference `json:"active,omitempty"`

	// lastScheduleTime is the latest tick that got a run.
	// +optional
	LastScheduleTime *metav1.Time `json:"lastScheduleTime,omitempty"`

	// lastSuccessfulTime is when a run last succeeded.
	// +optional
	LastSuccessfulTime *metav1.Time `json:"lastSuccessfulTime,omitempty"`

	// observedSchedule is the schedule and the time zone that the controller saw last.
	// +optional
	ObservedSchedule string `json:"observedSchedule,omitempty"`

	// scheduleChangeTime is when the controller last saw the schedule or the time zone change. No run is started for an
	// earlier tick.
	// +optional
	ScheduleChangeTime *metav1.Time `json:"scheduleChangeTime,omitempty"`

	// nextScheduleTime is the next tick.
	// +optional
	NextScheduleTime *metav1.Time `json:"nextScheduleTime,omitempty"`

	// missedTicks counts the ticks for which the schedule has started no run.
	// +optional
	MissedTicks int64 `json:"missedTicks,omitempty"`

	// lastMissedTime is the latest tick that missedTicks counts.
	// +optional
	LastMissedTime *metav1.Time `json:"lastMissedTime,omitempty"`

	// recentTicks has what has become of the latest 50 ticks, newest first.
	// +optional
	// +listType=atomic
	RecentTicks []Tick `json:"recentTicks,omitempty"`

	// succeededTicks has the ticks whose run has succeeded, oldest first, in at most 500 ranges. A backfill leaves them out.
	// +optional
	// +listType=atomic
	SucceededTicks []TickRange `json:"succeededTicks,omitempty"`

	// forgottenTicks may have succeeded although succeededTicks lacks them. They are from before that list was kept, or it has had no
	// room for them.
	// +optional
	ForgottenTicks *TickRange `json:"forgottenTicks,omitempty"`
}

// TickOutcome says what has become of a tick.
type TickOutcome string

// These are the outcomes of a tick. A run that was cancelled, was Invalid, or was deleted before its end has failed.
const (
	TickRunning   TickOutcome = "Running"
	TickSucceeded TickOutcome = "Succeeded"
	TickFailed    TickOutcome = "Failed"
	TickMissed    TickOutcome = "Missed"
)

// Tick is one time at which a schedule was due.
type Tick struct {
	// time is when the run was due.
	Time metav1.Time `json:"time"`

	// outcome is Running, Succeeded, Failed or Missed.
	Outcome TickOutcome `json:"outcome"`

	// run names the tick's latest Workflow, which may have been deleted.
	// +optional
	Run string `json:"run,omitempty"`
}

// TickRange is all ticks from one to another, ends included.
type TickRange struct {
	// since is the first tick.
	Since metav1.Time `json:"since"`

	// until is the last tick.
	Until metav1.Time `json:"until"`

	// schedule is the schedule and the time zone that give the ticks in between, as in observedSchedule.
	// +optional
	Schedule string `json:"schedule,omitempty"`
}
