package v1alpha1

// Percentage is a share such as 30%.
//
// +kubebuilder:validation:Pattern=`^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$`
type Percentage string

// DurationRange is the range in which eight of ten runs finish.
type DurationRange struct {
	// low is the time that one run in ten stays under.
	Low Duration `json:"low"`

	// high is the time that nine runs in ten stay under.
	High Duration `json:"high"`
}

// PoolReason says why a task is not on the pool that the plan would give it.
type PoolReason string

// These are the reasons for a task's pool.
const (
	// PoolReasonDrift is a task that was moved because the run did not go to plan. It does not move again.
	PoolReasonDrift PoolReason = "Drift"
	// PoolReasonSharing is a task that was placed around other Workflows. It may move again until it starts.
	PoolReasonSharing PoolReason = "Sharing"
	// PoolReasonFallback is a task that was planned for a pool that the run has since given up.
	PoolReasonFallback PoolReason = "Fallback"
	// PoolReasonTrial is a task that is on a pool in order to be measured there.
	PoolReasonTrial PoolReason = "Trial"
	// PoolReasonTrialGivenUp is a task that has left a pool on which it was not known to work, because it failed, took too
	// long or found no room there.
	PoolReasonTrialGivenUp PoolReason = "TrialGivenUp"
)

// TrialSummary says what a run's trials may cost, beyond what the run would take and spend with no trials.
type TrialSummary struct {
	// tasks is how many tasks are tried.
	Tasks int32 `json:"tasks"`

	// unbounded is how many of those tasks are never stopped, because they have no retries and are not interruptible. In
	// maxDelay and maxCost, each counts as taking 30 times its known duration.
	// +optional
	Unbounded int32 `json:"unbounded,omitempty"`

	// withheld is how many trials the run leaves out, because they could make it miss its target.
	// +optional
	Withheld int32 `json:"withheld,omitempty"`

	// maxDelay is how much later the run may end.
	MaxDelay Duration `json:"maxDelay"`

	// maxCost is how much more the run may cost, in the unit of the plan's cost.
	MaxCost string `json:"maxCost"`
}

// TrialUsage is the time of the trials that did not succeed.
type TrialUsage struct {
	// timeOnA is their time on pool A.
	TimeOnA Duration `json:"timeOnA"`

	// timeOnB is their time on pool B.
	TimeOnB Duration `json:"timeOnB"`
}

// Measurement has the times of a successful attempt that were added to the history.
type Measurement struct {
	// duration is the time that the attempt took to download its files, run, and upload its own files.
	Duration Duration `json:"duration"`

	// startup is the time from when the attempt's pod got its node to the start of duration.
	// +optional
	Startup Duration `json:"startup,omitempty"`
	// peakMemoryBytes is the most memory that the task's processes used at once. It is measured for a task with memory: auto.
	// +optional
	PeakMemoryBytes int64 `json:"peakMemoryBytes,omitempty"`
}

// Usage is what a run has really used.
type Usage struct {
	// timeOnA is the time that attempts ran on pool A, whether or not they succeeded.
	TimeOnA Duration `json:"timeOnA"`

	// timeOnB is the time that attempts ran on pool B, whether or not they succeeded.
	TimeOnB Duration `json:"timeOnB"`

	// cost is a decimal in the unit of pricePerHour, or seconds on pool B when there are no prices.
	Cost string `json:"cost"`

	// bill is what the run has paid, in the unit of cost. On a pool with autoscaling that is its share of the nodes' time, with
	// their boot and idle time. On any other pool it is the attempts' time.
	// +optional
	Bill string `json:"bill,omitempty"`

	// baselines estimate what the rules of thumb would have used for this run. They are set when the run has succeeded. If
	// a task has no measured or given duration on a rule's pool, it counts as it really ran.
	// +optional
	Baselines *Baselines `json:"baselines,omitempty"`

	// lostToTrials is the part of timeOnA and timeOnB that went to trials that failed or were stopped. The rules of thumb make no
	// trials, so baselines do not include it.
	// +optional
	LostToTrials *TrialUsage `json:"lostToTrials,omitempty"`

	// gpuTime is the time on pool B, with each task counted once for each of its GPUs. It is left out if every task has
	// one GPU.
	// +optional
	GPUTime *GPUTime `json:"gpuTime,omitempty"`
	// flavors splits timeOnA and timeOnB by flavor, for the pools that have flavors.
	// +optional
	Flavors *FlavorUsages `json:"flavors,omitempty"`
}

// GPUTime is time on pool B, multiplied by the GPUs that each task has there.
type GPUTime struct {
	// actual is the GPU time of the attempts that have ended.
	Actual Duration `json:"actual"`

	// allA is the estimated GPU time with every task on pool A. Like allB and fastestPool, it is set when the run has
	// succeeded.
	// +optional
	AllA Duration `json:"allA,omitempty"`

	// allB is the estimated GPU time with every task on pool B.
	// +optional
	AllB Duration `json:"allB,omitempty"`

	// fastestPool is the estimated GPU time with each task on its faster pool.
	// +optional
	FastestPool Duration `json:"fastestPool,omitempty"`
}

// PoolExclusion says why some tasks are never planned on a pool, although they have a duration there.
type PoolExclusion struct {
	// pool is A or B.
	Pool Pool `json:"pool"`

	// message names the field of the tasks' pod that does not suit the pool, and says why.
	Message string `json:"message"`

	// tasks are the names of the tasks. A name without the items of a fan-out, such as plot.count, stands for all its items.
	// +listType=atomic
	Tasks []string `json:"tasks"`
}
