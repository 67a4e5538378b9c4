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
