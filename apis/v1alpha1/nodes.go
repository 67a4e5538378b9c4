package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// PoolNodes is a run's use of the nodes of a pool, or of a flavor, with autoscaling.
type PoolNodes struct {
	// pool is A or B.
	Pool Pool `json:"pool"`
	// flavor is the kind of node that the entry is about, if the pool has flavors.
	// +optional
	Flavor string `json:"flavor,omitempty"`

	// maxSlots is the most slots of the pool's nodes that the latest plan uses at once. A ready task waits for one of them, with
	// the reason NoFreeNode. It is left out if the plan does not use the pool.
	// +optional
	MaxSlots int32 `json:"maxSlots,omitempty"`

	// warmSlots counts the slots that were free on running nodes when the run began.
	// +optional
	WarmSlots int32 `json:"warmSlots,omitempty"`

	// bootTime is the time that a node takes to come, as the pools file gives it or as it was measured. It is left out while
	// it is only a guess.
	// +optional
	BootTime Duration `json:"bootTime,omitempty"`

	// idleTime is how long an empty node is kept, as the pools file gives it or as it was measured. It is left out while it
	// is only a guess.
	// +optional
	IdleTime Duration `json:"idleTime,omitempty"`

	// billedSlotSeconds is the time of the nodes that usage.bill counts, with each node counted once for each of its slots.
	// It is a decimal.
	// +optional
	BilledSlotSeconds string `json:"billedSlotSeconds,omitempty"`

	// billedAt is when billedSlotSeconds was last brought up to date.
	// +optional
	BilledAt *metav1.MicroTime `json:"billedAt,omitempty"`
}

// BilledNode is an autoscaled node that a run pays or has paid for, alone or with other runs.
type BilledNode struct {
	// name is the Node's name.
	Name string `json:"name"`

	// pool is A or B.
	Pool Pool `json:"pool"`

	// flavor is the kind of node, if the pool has flavors.
	// +optional
	Flavor string `json:"flavor,omitempty"`

	// slots is the node's size.
	Slots int32 `json:"slots"`

	// pricePerHour is the price of the whole node, as a decimal. It is left out if there are no prices.
	// +optional
	PricePerHour string `json:"pricePerHour,omitempty"`

	// preexisting is true for a node that no run has started. Only the time of the run's pods is billed there.
	// +optional
	Preexisting bool `json:"preexisting,omitempty"`

	// requestedAt is when the node was asked for. It is set if this run has paid for the node's boot.
	// +optional
	RequestedAt *metav1.Time `json:"requestedAt,omitempty"`

	// availableAt is when the boot ended, or else when the run's first pod came to the node.
	AvailableAt metav1.Time `json:"availableAt"`

	// heldSince is set while the run has pods on the node, and says since when it has had some without a break.
	// +optional
	HeldSince *metav1.Time `json:"heldSince,omitempty"`

	// paidUntil is set while the run has no pod on the node. It includes the idle time, and so may be in the future.
	// +optional
	PaidUntil *metav1.Time `json:"paidUntil,omitempty"`
}
