package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// SharedPool shows who holds and who awaits the slots of a pool that all Workflows share. The
// controller writes it and never reads it: the slots are set in the pools file, and counted from pods.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster
// +kubebuilder:printcolumn:name="Pool",type=string,JSONPath=`.status.pool`
// +kubebuilder:printcolumn:name="Slots",type=integer,JSONPath=`.status.slots`
// +kubebuilder:printcolumn:name="Held",type=integer,JSONPath=`.status.heldSlots`
// +kubebuilder:printcolumn:name="Waiting",type=integer,JSONPath=`.status.waitingTasks`
// +kubebuilder:printcolumn:name="Updated",type=date,JSONPath=`.status.updatedAt`
type SharedPool struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// status is the pool as the controller last saw it.
	// +optional
	Status SharedPoolStatus `json:"status,omitzero"`
}

// SharedPoolList is a list of SharedPools.
//
// +kubebuilder:object:root=true
type SharedPoolList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []SharedPool `json:"items"`
}

// SharedPoolStatus is a pool's capacity and its use.
type SharedPoolStatus struct {
	// pool is A or B.
	Pool Pool `json:"pool"`

	// slots is the capacity for all Workflows together.
	Slots int32 `json:"slots"`

	// auto is true if slots follows the nodes.
	// +optional
	Auto bool `json:"auto,omitempty"`

	// heldByOtherPods is what pods that are not Duopool's tasks take of the nodes. It is known only with
	// auto, and is no part of slots.
	// +optional
	HeldByOtherPods int32 `json:"heldByOtherPods,omitempty"`

	SlotUse `json:",inline"`

	// namespaces lists those that hold or await slots.
	// +optional
	// +listType=atomic
	Namespaces []NamespaceUse `json:"namespaces,omitempty"`

	// workflows lists the first 200 of those that hold or await slots: holders first, and then in turn.
	// +optional
	// +listType=atomic
	Workflows []WorkflowUse `json:"workflows,omitempty"`

	// watchedNamespaces are those that the controller is limited to, if any.
	// +optional
	// +listType=atomic
	WatchedNamespaces []string `json:"watchedNamespaces,omitempty"`

	// updatedAt moves on at least once a minute while the controller shares the pool.
	UpdatedAt metav1.Time `json:"updatedAt"`
}

// SlotUse counts what is held and awaited.
type SlotUse struct {
	// heldSlots are those of pods that may be running, or are being created.
	HeldSlots int32 `json:"heldSlots"`

	// waitingTasks are ready, and have no slot.
	WaitingTasks int32 `json:"waitingTasks"`

	// wantedSlots is what the waiting tasks need.
	WantedSlots int32 `json:"wantedSlots"`

	// waitingSince is when the task that has waited longest became ready.
	// +optional
	WaitingSince *metav1.Time `json:"waitingSince,omitempty"`
}

// NamespaceUse is one namespace's part of a pool.
type NamespaceUse struct {
	// name is the namespace.
	Name string `json:"name"`

	// weight is its share against that of others.
	Weight int32 `json:"weight"`

	// maxSlots is the most that it may hold, if there is a cap.
	// +optional
	MaxSlots *int32 `json:"maxSlots,omitempty"`

	SlotUse `json:",inline"`
}

// WorkflowUse is one Workflow's part of a pool.
type WorkflowUse struct {
	// namespace is the Workflow's.
	Namespace string `json:"namespace"`

	// name is the Workflow's.
	Name string `json:"name"`

	// priority is its spec.priority.
	// +optional
	Priority int32 `json:"priority,omitempty"`

	SlotUse `json:",inline"`

	// expectedStartAt is when its first waiting task should start.
	// +optional
	ExpectedStartAt *metav1.Time `json:"expectedStartAt,omitempty"`
}

// QueuePlace is a task's place in the queue of a shared pool.
type QueuePlace struct {
	// ahead is how many waiting tasks, of all Workflows, go before it. Above ten it is good to a tenth.
	Ahead int32 `json:"ahead"`

	// expectedStartAt is when it should get its slots, if that can be told.
	// +optional
	ExpectedStartAt *metav1.Time `json:"expectedStartAt,omitempty"`
}
