package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Workflow is a DAG of tasks that runs on two node pools, A (CPU) and B (GPU). Duopool finds the
// placement that finishes soonest, makes it as cheap as it can, and runs one pod for each task.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dwf
// +kubebuilder:subresource:status
// +kubebuilder:printcolumn:name="Phase",type=string,JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Progress",type=string,JSONPath=`.status.progress`
// +kubebuilder:printcolumn:name="Makespan",type=string,JSONPath=`.status.plan.makespan`
// +kubebuilder:printcolumn:name="Optimal",type=boolean,JSONPath=`.status.plan.optimal`
// +kubebuilder:printcolumn:name="Expected",type=string,JSONPath=`.status.expectedMakespan`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Message",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Ready")].message`
// +kubebuilder:printcolumn:name="Tick",type=string,priority=1,JSONPath=`.spec.scheduledAt`
// +kubebuilder:printcolumn:name="Late",type=string,priority=1,JSONPath=`.status.conditions[?(@.type=="Late")].status`
type Workflow struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is what to run. The controller never writes it.
	// +kubebuilder:validation:XValidation:rule="has(self.from) || has(self.tasks) || has(self.compressedTasks)",message="give spec.tasks, or name a WorkflowTemplate in spec.from"
	Spec WorkflowSpec `json:"spec"`

	// status is the plan and how far the run has come.
	// +optional
	// +kubebuilder:default={}
	Status WorkflowStatus `json:"status,omitzero"`
}

// WorkflowList is a list of Workflows.
//
// +kubebuilder:object:root=true
type WorkflowList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []Workflow `json:"items"`
}

// Duration is a length of time such as 90s, 1.5h or 2h30m. The units are h, m, s, ms, us and ns. In
// a task it may hold an expression, and a task's duration may be auto.
//
// +kubebuilder:validation:MaxLength=4096
// +kubebuilder:validation:Pattern=`^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{`
type Duration string

// Parse returns the length of time, or 0 if d is empty or malformed.
func (d Duration) Parse() time.Duration {
	parsed, _ := time.ParseDuration(string(d))
	return parsed
}

// Timestamp is a time as in RFC 3339, such as 2026-03-01T09:00:00Z.
//
// +kubebuilder:validation:Format=date-time
type Timestamp string

// Price is a decimal in a string, such as "2.5".
//
// +kubebuilder:validation:Pattern=`^[0-9]{1,12}(\.[0-9]{1,12})?$`
type Price string

// FailurePolicy says what becomes of the other tasks when one has failed for good.
//
// +kubebuilder:validation:Enum=FailFast;Continue
type FailurePolicy string

// These are the failure policies.
const (
	FailFast FailurePolicy = "FailFast"
	Continue FailurePolicy = "Continue"
)

// WorkflowSpec is the graph, the pods that run it, and the rules of the run.
//
// +kubebuilder:validation:XValidation:rule="(has(self.targetMakespan) ? 1 : 0) + (has(self.maxSlowdown) ? 1 : 0) + (has(self.targetCost) ? 1 : 0) <= 1",message="give at most one of targetMakespan, maxSlowdown and targetCost"
type WorkflowSpec struct {
	// from names a WorkflowTemplate in this namespace to run, in place of templates, tasks, graphs and
	// finally. Parameters and other settings given here replace its own. The run keeps the version of
	// the template that it began with until runID changes.
	// +optional
	// +kubebuilder:validation:MaxLength=253
	From string `json:"from,omitempty"`

	// parameters are values that expressions read as params.NAME.
	// +optional
	// +listType=atomic
	Parameters []Parameter `json:"parameters,omitempty"`

	// templates are the pods that tasks run in. They may be left out if every task has an image.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	Templates []Template `json:"templates,omitempty"`

	// tasks are the steps, in any order. After an edit, a task runs again only if its pod, runID
	// or one of its ancestors changed.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=5000
	Tasks []Task `json:"tasks,omitempty"`

	// compressedTasks takes the place of tasks in a graph that is too large for that field. It is the same list in JSON,
	// gzipped and in base64, as `duopool compress` writes it.
	// +optional
	CompressedTasks string `json:"compressedTasks,omitempty"`

	// graphs are groups of tasks that a task can run by name.
	// +optional
	// +listType=atomic
	Graphs []Graph `json:"graphs,omitempty"`

	// finally lists tasks that run once the other tasks have ended, however those ended. Neither cancel nor timeout stops
	// them. They may depend on each other, and read the results of any of the other tasks.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=5000
	Finally []Task `json:"finally,omitempty"`

	// volumeClaims are created for the Workflow, and deleted with it. Templates mount them by name.
	// +optional
	// +listType=atomic
	VolumeClaims []VolumeClaim `json:"volumeClaims,omitempty"`

	// keepLogs copies each task's log to its pool's store, where it outlives the pod and the node. The
	// default is the controller's.
	// +optional
	KeepLogs *bool `json:"keepLogs,omitempty"`

	// expandValues lets the kubelet expand $(NAME) and $$ inside the values of expressions, as it does in the rest of a
	// command, an argument or a variable. A value can then read any of its container's variables. A run of a
	// WorkflowTemplate takes this from the template.
	// +optional
	ExpandValues bool `json:"expandValues,omitempty"`

	// scheduledAt is what expressions read as workflow.scheduledAt. A CronWorkflow sets it to the scheduled time, and you
	// can set it to make up for a missed run. The default is the time of creation.
	// +optional
	ScheduledAt Timestamp `json:"scheduledAt,omitempty"`

	// pools gives facts about the two pools, for planning.
	// +optional
	Pools Pools `json:"pools,omitzero"`

	// parallelism limits how many of the run's pods exist at once, on both pools together. The default is no limit.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000
	Parallelism int32 `json:"parallelism,omitempty"`

	// maxPendingPods limits how many of the run's pods on each pool have not started yet. Further tasks wait without a
	// pod. The default is 1000 in a run of over 5000 tasks, and otherwise no limit.
	// +optional
	// +kubebuilder:validation:Minimum=0
	MaxPendingPods int32 `json:"maxPendingPods,omitempty"`

	// maxFinishedPods limits how many ended pods the run keeps for their logs. Pods that succeeded are deleted first,
	// oldest first. The default is the controller's if it has one, else 1000 in a run of over 5000 tasks, and otherwise no
	// limit.
	// +optional
	// +kubebuilder:validation:Minimum=0
	MaxFinishedPods *int32 `json:"maxFinishedPods,omitempty"`

	// priority orders this namespace's Workflows for the slots of a shared pool. Higher goes first, and
	// the default is 0. It takes nothing from other namespaces, and stops nothing that runs.
	// +optional
	Priority int32 `json:"priority,omitempty"`

	// background makes the run take only those slots of a shared pool that no other run, of any namespace, waits for. It never
	// goes first for having waited long.
	// +optional
	Background bool `json:"background,omitempty"`

	// lateAfter makes the condition Late true once the run is expected to end more than this long after scheduledAt, or else after
	// its start. It stops nothing and changes no plan.
	// +optional
	LateAfter Duration `json:"lateAfter,omitempty"`

	// targetMakespan asks for the least bill by this time, in place of the fastest plan. If no plan
	// meets it, the fastest runs and status.plan.targetMet is false. Give at most one of targetMakespan, maxSlowdown and targetCost.
	// +optional
	TargetMakespan Duration `json:"targetMakespan,omitempty"`

	// maxSlowdown asks for the least bill within this much of the fastest plan's makespan, such as 20%. It suits a template
	// whose runs differ in size.
	// +optional
	MaxSlowdown Percentage `json:"maxSlowdown,omitempty"`

	// targetCost asks for the fastest plan within this bill, as a quoted decimal such as "25". If there is no such plan, the
	// cheapest runs and status.plan.targetMet is false. It stops nothing.
	// +optional
	TargetCost Price `json:"targetCost,omitempty"`

	// spread is the standard deviation of the durations in the spec, such as 30%. The plan then keeps slack where the risk
	// is. The default is 0. Learned durations have their measured spread.
	// +optional
	Spread Percentage `json:"spread,omitempty"`

	// history names the DurationHistory that the run reads and adds to. The durations in the spec are then first guesses.
	// If any duration is auto, the default is the name of the WorkflowTemplate, the CronWorkflow or the Workflow.
	// +optional
	// +kubebuilder:validation:MaxLength=253
	History string `json:"history,omitempty"`

	// trials lets a run with a history put a task on a pool where it has not been measured. The default is true.
	// +optional
	Trials *bool `json:"trials,omitempty"`

	// interruptible is the default of each task's interruptible: whether it may be stopped and begun again, to save time or
	// money. The default is false.
	// +optional
	Interruptible *bool `json:"interruptible,omitempty"`

	// solverTimeLimit bounds the search for a plan; the best one found by then runs. The default is
	// 10s, and the controller has a cap of its own, by default 1m.
	// +optional
	SolverTimeLimit Duration `json:"solverTimeLimit,omitempty"`

	// failurePolicy is FailFast (the default), which stops all tasks once one has failed for good,
	// or Continue, which finishes the branches that do not depend on the failure.
	// +optional
	FailurePolicy FailurePolicy `json:"failurePolicy,omitempty"`

	// pendingTimeout fails an attempt whose main container has not started after this long.
	// +optional
	PendingTimeout Duration `json:"pendingTimeout,omitempty"`

	// timeout fails the Workflow, and stops its pods, this long after status.startedAt.
	// +optional
	Timeout Duration `json:"timeout,omitempty"`

	// locks are held for the whole run, finally tasks included. The run takes all at once, or waits in the phase Pending.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	Locks []Lock `json:"locks,omitempty"`

	// noCache makes the run compute every result itself. Its results still go into the cache.
	// +optional
	NoCache bool `json:"noCache,omitempty"`

	// suspend starts nothing new. Pods that exist go on.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// cancel stops what runs and skips the rest. Setting it back to false continues the run.
	// +optional
	Cancel bool `json:"cancel,omitempty"`

	// runID is any text. Change it to run everything again.
	// +optional
	// +kubebuilder:validation:MaxLength=253
	RunID string `json:"runID,omitempty"`

	// ttlAfterFinished deletes the Workflow and its pods this long after it has finished. Leave it
	// out under a GitOps tool, which would create the Workflow, and run it, again.
	// +optional
	TTLAfterFinished Duration `json:"ttlAfterFinished,omitempty"`

	// propagateLabels lists the keys of the Workflow's own labels to put on its pods, or "*" for all.
	// A template's label of the same key wins. Changing them reruns nothing.
	// +optional
	// +listType=atomic
	PropagateLabels []string `json:"propagateLabels,omitempty"`
}

// Pools holds facts about both pools.
//
// +kubebuilder:validation:XValidation:rule="(has(self.a) && has(self.a.pricePerHour)) == (has(self.b) && has(self.b.pricePerHour))",message="give pricePerHour for both pools or for neither"
type Pools struct {
	// a describes pool A.
	// +optional
	A PoolSpec `json:"a,omitzero"`

	// b describes pool B.
	// +optional
	B PoolSpec `json:"b,omitzero"`
}

// PoolSpec holds facts about one pool.
type PoolSpec struct {
	// pricePerHour is what one task costs for an hour here, as a quoted decimal such as "2.5". Give
	// it for both pools or for neither. It replaces the pools file's pricePerSlotHour. With no price at all, the cost is the time spent on B.
	// +optional
	PricePerHour Price `json:"pricePerHour,omitempty"`

	// startup is added to the duration of every task here.
	// +optional
	Startup Duration `json:"startup,omitempty"`

	// slots limits how many of this Workflow's tasks run on this pool at once. The default is no limit.
	// +optional
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000
	Slots *int32 `json:"slots,omitempty"`

	// fallbackAfter gives this pool up, for tasks that can run on the other, once a pod has been
	// unschedulable or refused by quota here for this long.
	// +optional
	FallbackAfter Duration `json:"fallbackAfter,omitempty"`

	// fallbackWhileGated counts time behind a scheduling gate, such as Kueue's, toward fallbackAfter.
	// +optional
	FallbackWhileGated bool `json:"fallbackWhileGated,omitempty"`

	// store is where tasks here keep their files, in place of the cluster's store for this pool. A pool
	// with none uses the other's.
	// +optional
	Store *Store `json:"store,omitempty"`
}
