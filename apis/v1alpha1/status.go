package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// Pool is "A" or "B".
//
// +kubebuilder:validation:Enum=A;B
type Pool string

// These are the pools.
const (
	PoolA Pool = "A"
	PoolB Pool = "B"
)

// WorkflowPhase sums up a Workflow's state.
type WorkflowPhase string

// These are the phases of a Workflow.
const (
	WorkflowPending   WorkflowPhase = "Pending"
	WorkflowRunning   WorkflowPhase = "Running"
	WorkflowSuspended WorkflowPhase = "Suspended"
	WorkflowSucceeded WorkflowPhase = "Succeeded"
	WorkflowFailed    WorkflowPhase = "Failed"
	WorkflowCancelled WorkflowPhase = "Cancelled"
	WorkflowInvalid   WorkflowPhase = "Invalid"
)

// Finished reports whether a run has ended in this phase. An Invalid Workflow has not finished.
func (p WorkflowPhase) Finished() bool {
	return p == WorkflowSucceeded || p == WorkflowFailed || p == WorkflowCancelled
}

// TaskPhase sums up a task's state.
type TaskPhase string

// These are the phases of a task.
const (
	TaskWaiting   TaskPhase = "Waiting"
	TaskPending   TaskPhase = "Pending"
	TaskRunning   TaskPhase = "Running"
	TaskSucceeded TaskPhase = "Succeeded"
	TaskFailed    TaskPhase = "Failed"
	TaskSkipped   TaskPhase = "Skipped"
	TaskOmitted   TaskPhase = "Omitted"
)

// WorkflowStatus is the plan and the state of the run. Only the controller writes it.
//
// +structType=atomic
type WorkflowStatus struct {
	// observedGeneration is the generation that this status describes, or -1 before the controller
	// has seen the Workflow.
	// +optional
	// +kubebuilder:default=-1
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// observedRetry is the last value of the annotation duopool.io/retry that was acted on, as a hash
	// if it is over 63 bytes.
	// +optional
	ObservedRetry string `json:"observedRetry,omitempty"`

	// runID is the spec.runID of this run.
	// +optional
	RunID string `json:"runID,omitempty"`

	// phase is Pending, Running, Suspended, Succeeded, Failed, Cancelled or Invalid.
	// +optional
	Phase WorkflowPhase `json:"phase,omitempty"`

	// progress is the number of tasks that have succeeded, out of all that are known and not omitted,
	// such as 3/8.
	// +optional
	Progress string `json:"progress,omitempty"`

	// conditions are Ready, Reconciling and Stalled, whose message says what the Workflow waits for
	// or why it failed. A run with lateAfter or targetMakespan also has Late.
	// +optional
	// +listType=map
	// +listMapKey=type
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// plan is the plan with which this run began. Replanning changes tasks and expectedMakespan.
	// +optional
	Plan *PlanStatus `json:"plan,omitempty"`

	// refusedSpec is a hash of a spec that took long to find Invalid, with its templates and the controller's settings. The spec is not
	// expanded again while that hash stays the same.
	// +optional
	RefusedSpec string `json:"refusedSpec,omitempty"`

	// planInputs is a hash of everything that the latest plan was made from. When those inputs change, the tasks that have
	// not started are planned again.
	// +optional
	PlanInputs string `json:"planInputs,omitempty"`

	// startedAt is when this run began. Rerunning tasks of a finished Workflow begins a new run.
	// +optional
	StartedAt *metav1.MicroTime `json:"startedAt,omitempty"`

	// finishedAt is when this run ended.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`

	// expectedFinishAt is when the run should end. It moves later while tasks are stuck or overdue. Once the run has
	// ended, it is the actual end.
	// +optional
	ExpectedFinishAt *metav1.Time `json:"expectedFinishAt,omitempty"`

	// expectedMakespan is the time from startedAt to expectedFinishAt; compare it with plan.makespan.
	// +optional
	ExpectedMakespan Duration `json:"expectedMakespan,omitempty"`

	// likelyMakespan is the likely range of expectedMakespan. It is set while a run whose durations have a spread is
	// unfinished.
	// +optional
	LikelyMakespan *DurationRange `json:"likelyMakespan,omitempty"`

	// usage is the time and cost of the attempts that have ended. A retry or an edit adds to it, and a new runID resets
	// it.
	// +optional
	Usage *Usage `json:"usage,omitempty"`

	// targetMakespan is the finish that the latest plan has derived from spec.maxSlowdown or spec.targetCost, counted from startedAt.
	// +optional
	TargetMakespan Duration `json:"targetMakespan,omitempty"`

	// nodes has an entry for each pool or flavor with autoscaling.
	// +optional
	// +listType=atomic
	Nodes []PoolNodes `json:"nodes,omitempty"`

	// billedNodes lists the latest 50 autoscaled nodes that usage.bill counts, in the order in which they came.
	// +optional
	// +listType=atomic
	BilledNodes []BilledNode `json:"billedNodes,omitempty"`

	// poolExclusions lists the tasks whose pods keep them off a pool, as far as there is room.
	// +optional
	// +listType=atomic
	PoolExclusions []PoolExclusion `json:"poolExclusions,omitempty"`

	// attempts lists the latest attempts that usage counts, in the order in which they ended. The earlier ones are in attemptSlices.
	// +optional
	// +listType=atomic
	Attempts []Attempt `json:"attempts,omitempty"`

	// attemptSlices names the WorkflowSlices that hold the earlier attempts, oldest first.
	// +optional
	// +listType=atomic
	AttemptSlices []string `json:"attemptSlices,omitempty"`

	// history names the DurationHistory that the run reads and adds to.
	// +optional
	History string `json:"history,omitempty"`

	// record names the WorkflowRecord of this run.
	// +optional
	Record string `json:"record,omitempty"`

	// trials says what the trials of this run may cost. It is left out if the run has none.
	// +optional
	Trials *TrialSummary `json:"trials,omitempty"`

	// fallback is set once this run has given up a pool.
	// +optional
	Fallback *Fallback `json:"fallback,omitempty"`
	// unavailableFlavors lists the flavors that this run has given up.
	// +optional
	// +listType=atomic
	UnavailableFlavors []UnavailableFlavor `json:"unavailableFlavors,omitempty"`

	// taskGeneration rises whenever tasks get new fingerprints, to at least the Workflow's generation. It is part of the
	// pods' names, so a pod is never mistaken for one of a later version of its task.
	// +optional
	TaskGeneration int64 `json:"taskGeneration,omitempty"`

	// outcome is how the tasks other than the finally tasks ended: Succeeded, Failed or Cancelled. It is set only for a
	// Workflow with finally tasks, which read it as workflow.phase.
	// +optional
	Outcome WorkflowPhase `json:"outcome,omitempty"`

	// origin is what expressions read as workflow.uid and workflow.createdAt. It is kept here because a restore from a
	// backup changes the metadata, which would rerun the tasks that use these values.
	// +optional
	Origin *Origin `json:"origin,omitempty"`

	// storageID is in the names of the Workflow's folder in each store, and of its claims.
	// +optional
	StorageID string `json:"storageID,omitempty"`

	// template is the version of the WorkflowTemplate that this run uses.
	// +optional
	Template *TemplateVersion `json:"template,omitempty"`

	// libraries are the versions of the templates that the run's tasks name in uses.
	// +optional
	// +listType=atomic
	Libraries []Library `json:"libraries,omitempty"`

	// tasks has one entry for each task, by its path, such as plot.p1.count. A fan-out or a graph has its own entry only
	// while it has no tasks. Entries that would take the Workflow past 1 MiB are in slices.
	// +optional
	// +listType=atomic
	Tasks []TaskStatus `json:"tasks,omitempty"`

	// slices names the WorkflowSlices that hold the rest of the run's state.
	// +optional
	// +listType=atomic
	Slices []string `json:"slices,omitempty"`
}

// Origin identifies the object that a Workflow was first created as.
type Origin struct {
	// uid is the first object's UID.
	UID string `json:"uid"`

	// createdAt is when the first object was created.
	CreatedAt metav1.Time `json:"createdAt"`
}

// TemplateVersion identifies a version of a WorkflowTemplate. A copy of its spec is in a slice.
type TemplateVersion struct {
	// name is the template's name.
	Name string `json:"name"`

	// generation is the template's generation.
	Generation int64 `json:"generation"`

	// ttlAfterFinished is the template's spec.ttlAfterFinished.
	// +optional
	TTLAfterFinished Duration `json:"ttlAfterFinished,omitempty"`
}

// PlanStatus sums up a plan.
type PlanStatus struct {
	// makespan is the planned time from the first task's start to the last one's end.
	Makespan Duration `json:"makespan"`

	// lowerBound is a time that no placement can beat.
	LowerBound Duration `json:"lowerBound"`

	// optimal is true when makespan equals lowerBound. It says nothing of the cost.
	Optimal bool `json:"optimal"`

	// method is tree, series-parallel, bipartite or search.
	Method string `json:"method"`

	// timeOnA is the sum of the task durations on pool A.
	TimeOnA Duration `json:"timeOnA"`

	// timeOnB is the sum of the task durations on pool B.
	TimeOnB Duration `json:"timeOnB"`

	// cost is a decimal in the unit of pricePerHour, or seconds on pool B when there are no prices.
	Cost string `json:"cost"`

	// bill is what the plan pays, in the unit of cost. On a pool with autoscaling that is each node's time, from when it is asked
	// for until it goes. On any other pool it is the tasks' time.
	// +optional
	Bill string `json:"bill,omitempty"`

	// flavors splits timeOnA and timeOnB by flavor, for the pools that have flavors.
	// +optional
	Flavors *FlavorUsages `json:"flavors,omitempty"`
	// nodesOnA is the most nodes that the plan uses at once on pool A, if that pool has autoscaling.
	// +optional
	NodesOnA int32 `json:"nodesOnA,omitempty"`

	// nodesOnB is the most nodes that the plan uses at once on pool B, if that pool has autoscaling.
	// +optional
	NodesOnB int32 `json:"nodesOnB,omitempty"`

	// sharedSlotsOnA is the size of pool A that the plan was made for, if that pool is shared.
	// +optional
	SharedSlotsOnA int32 `json:"sharedSlotsOnA,omitempty"`

	// sharedSlotsOnB is the size of pool B that the plan was made for, if that pool is shared.
	// +optional
	SharedSlotsOnB int32 `json:"sharedSlotsOnB,omitempty"`

	// durations says where the durations behind makespan, lowerBound and optimal come from. It is empty if they are simply
	// those in the spec.
	// +optional
	Durations string `json:"durations,omitempty"`

	// likelyMakespan is the range for makespan, if the durations have a spread.
	// +optional
	LikelyMakespan *DurationRange `json:"likelyMakespan,omitempty"`

	// targetMet says whether makespan is within spec.targetMakespan, or bill within spec.targetCost, if either is set. With a
	// spread, the makespan must be so in nine runs of ten.
	// +optional
	TargetMet *bool `json:"targetMet,omitempty"`

	// assumptions lists the guesses that the plan rests on, such as the length of a list that was not
	// known yet. makespan, lowerBound and optimal hold for those guesses.
	// +optional
	Assumptions string `json:"assumptions,omitempty"`

	// baselines compare the plan with three rules of thumb.
	Baselines Baselines `json:"baselines"`
}

// Baselines are the rules of thumb. Each leaves a task that has only one pool on that pool.
type Baselines struct {
	// allA puts every task on pool A.
	AllA Baseline `json:"allA"`

	// allB puts every task on pool B.
	AllB Baseline `json:"allB"`

	// fastestPool puts each task on the pool where it alone is faster.
	FastestPool Baseline `json:"fastestPool"`
}

// Baseline is the outcome of one rule of thumb.
type Baseline struct {
	// makespan is the rule's makespan.
	Makespan Duration `json:"makespan"`

	// timeOnB is the rule's time on pool B.
	TimeOnB Duration `json:"timeOnB"`

	// cost is the rule's cost, in the unit of the plan's.
	Cost string `json:"cost"`

	// timeSaved is the rule's makespan less the plan's. It is negative if the plan is slower.
	TimeSaved string `json:"timeSaved"`

	// costSaved is the rule's cost less the plan's. It is negative if the plan is dearer.
	CostSaved string `json:"costSaved"`

	// bill is the rule's bill. On a pool with autoscaling, the rule starts a node for each ready task that finds none free.
	// +optional
	Bill string `json:"bill,omitempty"`

	// billSaved is the rule's bill less the plan's. It is negative if the plan is dearer.
	// +optional
	BillSaved string `json:"billSaved,omitempty"`
}

// Fallback records that a run gave up a pool. It happens at most once in a run.
type Fallback struct {
	// from is the pool that was given up. Tasks that can run on the other pool no longer use it.
	From Pool `json:"from"`

	// task is the task that waited too long.
	Task string `json:"task"`

	// reason is Unschedulable, QuotaExceeded or SchedulingGated.
	Reason string `json:"reason"`

	// message is what the scheduler or the quota said.
	// +optional
	Message string `json:"message,omitempty"`

	// at is when the pool was given up.
	At metav1.Time `json:"at"`

	// movedTasks is how many tasks have moved to the other pool.
	// +optional
	MovedTasks int32 `json:"movedTasks,omitempty"`
}
