package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// SharedPool shows who holds and who awaits the slots of a pool that all Workflows share. The
// controller writes it and never reads it: the slots are set in the pools file, and counted from pods.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster
// +kubebuilder:printcolumn:name="Pool",type=string,JSONPath=`.status.pool`
// +kubebuilder:printcolumn:name="Flavor",type=string,JSONPath=`.status.flavor`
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
	// flavor is set if these are the slots of one flavor, and not those that the pool's flavors share.
	// +optional
	Flavor string `json:"flavor,omitempty"`

	// slots is the capacity for all Workflows together.
	Slots int32 `json:"slots"`

	// auto is true if slots follows the nodes.
	// +optional
	Auto bool `json:"auto,omitempty"`

	// heldByOtherPods is how many slots are taken by pods other than Duopool's tasks. It is known only with auto, and is
	// not included in slots.
	// +optional
	HeldByOtherPods int32 `json:"heldByOtherPods,omitempty"`

	SlotUse `json:",inline"`

	// namespaces lists the namespaces that hold or await slots.
	// +optional
	// +listType=atomic
	Namespaces []NamespaceUse `json:"namespaces,omitempty"`

	// workflows lists the first 200 Workflows that hold or await slots. Those that hold slots come first, and the rest
	// follow in the order of the queue.
	// +optional
	// +listType=atomic
	Workflows []WorkflowUse `json:"workflows,omitempty"`

	// watchedNamespaces are the namespaces that the controller is limited to, if any.
	// +optional
	// +listType=atomic
	WatchedNamespaces []string `json:"watchedNamespaces,omitempty"`

	// updatedAt is renewed at least once a minute while the controller shares the pool.
	UpdatedAt metav1.Time `json:"updatedAt"`
}

// SlotUse counts the slots that are held, and the tasks that wait for slots.
type SlotUse struct {
	// heldSlots counts the slots of pods that may be running, or are being created.
	HeldSlots int32 `json:"heldSlots"`

	// waitingTasks counts the tasks that are ready, but have no slot.
	WaitingTasks int32 `json:"waitingTasks"`

	// wantedSlots is how many slots the waiting tasks need together.
	WantedSlots int32 `json:"wantedSlots"`

	// waitingSince is when the task that has waited longest became ready.
	// +optional
	WaitingSince *metav1.Time `json:"waitingSince,omitempty"`
}

// NamespaceUse is one namespace's part of a pool.
type NamespaceUse struct {
	// name is the namespace.
	Name string `json:"name"`

	// weight sets the namespace's share, in proportion to the weights of other namespaces.
	Weight int32 `json:"weight"`

	// maxSlots is the most slots that the namespace may hold, if there is a limit.
	// +optional
	MaxSlots *int32 `json:"maxSlots,omitempty"`

	SlotUse `json:",inline"`
}

// WorkflowUse is one Workflow's part of a pool.
type WorkflowUse struct {
	// namespace is the Workflow's namespace.
	Namespace string `json:"namespace"`

	// name is the Workflow's name.
	Name string `json:"name"`

	// priority is the Workflow's spec.priority.
	// +optional
	Priority int32 `json:"priority,omitempty"`

	// background is the Workflow's spec.background.
	// +optional
	Background bool `json:"background,omitempty"`

	SlotUse `json:",inline"`

	// expectedStartAt is when the Workflow's first waiting task should start.
	// +optional
	ExpectedStartAt *metav1.Time `json:"expectedStartAt,omitempty"`
}

// QueuePlace is a task's place in the queue of a shared pool.
type QueuePlace struct {
	// ahead is how many waiting tasks, of all Workflows, go before this task. Above ten, it is accurate to 10%.
	Ahead int32 `json:"ahead"`

	// expectedStartAt is when the task should get its slots, if that can be estimated.
	// +optional
	ExpectedStartAt *metav1.Time `json:"expectedStartAt,omitempty"`
}
