package v1alpha1

// Percentage is a share such as 30%.
//
// +kubebuilder:validation:Pattern=`^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$`
type Percentage string

// DurationRange holds eight runs in ten.
type DurationRange struct {
	// low is the time that one run in ten stays under.
	Low Duration `json:"low"`

	// high is the time that nine runs in ten stay under.
	High Duration `json:"high"`
}

// PoolReason says why a task is not on the pool that the plan would give it.
type PoolReason string

// The reasons for a task's pool.
const (
	// PoolReasonDrift is a task that was moved because the run did not go to plan. It does not move again.
	PoolReasonDrift PoolReason = "Drift"
	// PoolReasonSharing is a task that was placed around other Workflows. It may move again until it starts.
	PoolReasonSharing PoolReason = "Sharing"
	// PoolReasonTrial is a task that is on a pool in order to be measured there.
	PoolReasonTrial PoolReason = "Trial"
	// PoolReasonTrialGivenUp is a task whose trial failed, or found no room.
	PoolReasonTrialGivenUp PoolReason = "TrialGivenUp"
)

// Measurement is what an attempt that succeeded has taught.
type Measurement struct {
	// duration is the time that it took to fetch its files, run, and store its own.
	Duration Duration `json:"duration"`

	// startup is the time from its pod's creation to the start of that.
	// +optional
	Startup Duration `json:"startup,omitempty"`
}

// Usage is what a run has really used.
type Usage struct {
	// timeOnA is the time that attempts ran on pool A, whether or not they succeeded.
	TimeOnA Duration `json:"timeOnA"`

	// timeOnB is the same on pool B.
	TimeOnB Duration `json:"timeOnB"`

	// cost is a decimal in the unit of pricePerHour, or seconds on pool B when there are no prices.
	Cost string `json:"cost"`

	// baselines estimate what the rules of thumb would have used, against this run. They are set when
	// it has succeeded. A task that has no measured or typed duration on one of its pools counts as it ran.
	// +optional
	Baselines *Baselines `json:"baselines,omitempty"`

	// gpuTime counts each time on pool B once for each of the task's GPUs. It is left out where that changes nothing.
	// +optional
	GPUTime *GPUTime `json:"gpuTime,omitempty"`
}

// GPUTime is time on pool B, multiplied by the GPUs that each task has there.
type GPUTime struct {
	// actual is that of the attempts that have ended.
	Actual Duration `json:"actual"`

	// allA is the estimate for the baseline of that name. The three are set when the run has succeeded.
	// +optional
	AllA Duration `json:"allA,omitempty"`

	// allB is the estimate for the baseline of that name.
	// +optional
	AllB Duration `json:"allB,omitempty"`

	// fastestPool is the estimate for the baseline of that name.
	// +optional
	FastestPool Duration `json:"fastestPool,omitempty"`
}
