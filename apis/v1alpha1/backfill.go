package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// Backfill makes a background run for each past tick of a CronWorkflow that has not succeeded, oldest first. Deleting it starts no
// further run, and stops none.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dbf
// +kubebuilder:subresource:status
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 63",message="a Backfill's name has at most 63 characters, since it labels its runs"
// +kubebuilder:printcolumn:name="Schedule",type=string,JSONPath=`.spec.cronWorkflow`
// +kubebuilder:printcolumn:name="Since",type=string,JSONPath=`.spec.since`
// +kubebuilder:printcolumn:name="Until",type=string,JSONPath=`.spec.until`
// +kubebuilder:printcolumn:name="Phase",type=string,JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Progress",type=string,JSONPath=`.status.progress`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
type Backfill struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec says which ticks to run.
	Spec BackfillSpec `json:"spec"`

	// status says how far the backfill has come.
	// +optional
	// +kubebuilder:default={}
	Status BackfillStatus `json:"status,omitzero"`
}

// BackfillList is a list of Backfills.
//
// +kubebuilder:object:root=true
type BackfillList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []Backfill `json:"items"`
}

// BackfillSpec is a range of a schedule's ticks.
//
// +kubebuilder:validation:XValidation:rule="self.cronWorkflow == oldSelf.cronWorkflow && self.since == oldSelf.since && self.until == oldSelf.until",message="cronWorkflow, since and until cannot be changed; make another Backfill"
type BackfillSpec struct {
	// cronWorkflow names the schedule, in this namespace. It may be suspended.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=52
	CronWorkflow string `json:"cronWorkflow"`

	// since is the start of the range, which includes it.
	Since Timestamp `json:"since"`

	// until is the end of the range, which includes it. It must not lie ahead, and the range has at most 10,000 ticks.
	Until Timestamp `json:"until"`

	// maxActive is how many of the ticks run at once. The default is 1.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=100
	MaxActive int32 `json:"maxActive,omitempty"`

	// includeForgotten also runs the ticks of which it is no longer known whether they have succeeded.
	// +optional
	IncludeForgotten bool `json:"includeForgotten,omitempty"`

	// ttlAfterFinished deletes the Backfill this long after it has finished. Its runs then count toward the schedule's history limits.
	// +optional
	TTLAfterFinished Duration `json:"ttlAfterFinished,omitempty"`
}

// BackfillStatus is the state of a Backfill. Only the controller writes it.
type BackfillStatus struct {
	// observedGeneration is the generation that this status describes, or -1 before the controller has seen the Backfill.
	// +optional
	// +kubebuilder:default=-1
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// phase is Pending, Running, Succeeded, Failed or Invalid. A tick that fails does not stop the later ones.
	// +optional
	Phase WorkflowPhase `json:"phase,omitempty"`

	// progress is the number of ticks that have ended or were left out, out of all, such as 3/8.
	// +optional
	Progress string `json:"progress,omitempty"`

	// conditions are Ready, which is True once no tick is left and none has failed, and Stalled.
	// +optional
	// +listType=map
	// +listMapKey=type
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// ticks is the number of ticks in the range.
	// +optional
	Ticks int32 `json:"ticks,omitempty"`

	// succeeded counts the ticks whose run has succeeded.
	// +optional
	Succeeded int32 `json:"succeeded,omitempty"`

	// failed counts the ticks whose run has not.
	// +optional
	Failed int32 `json:"failed,omitempty"`

	// skipped counts the ticks that got no run, since they had succeeded before or may have.
	// +optional
	Skipped int32 `json:"skipped,omitempty"`

	// active lists the ticks whose runs go on.
	// +optional
	// +listType=atomic
	Active []Tick `json:"active,omitempty"`

	// failedTicks lists the first 50 ticks that have failed.
	// +optional
	// +listType=atomic
	FailedTicks []Tick `json:"failedTicks,omitempty"`

	// remaining has the ticks that are still to come, by the schedule as it was when the backfill began.
	// +optional
	Remaining *TickRange `json:"remaining,omitempty"`

	// finishedAt is when the last tick ended.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`
}
