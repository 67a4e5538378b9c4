package v1alpha1

// These labels are on every task pod.
const (
	// LabelPool is "A" or "B". By default it also tells the pools' nodes apart.
	LabelPool = "duopool.io/pool"
	// LabelWorkflow is the Workflow's name. A name over 63 characters is cut and ends in a hash.
	LabelWorkflow = "duopool.io/workflow"
	// LabelTask is the task's name. A name that is not a valid label value is cut, cleaned and ends in a hash.
	LabelTask = "duopool.io/task"
)

// LabelFlavor is the name of the pod's flavor. It is on task pods and placeholders of a pool that has flavors.
const LabelFlavor = "duopool.io/flavor"

// EnvFlavor is the name of the pod's flavor. It is in every container of a task pod on a pool that has flavors.
const EnvFlavor = "DUOPOOL_FLAVOR"

// LabelTransfer stands in place of LabelTask on a pod that copies or exports one of that task's files.
const LabelTransfer = "duopool.io/transfer"

// LabelPlaceholder stands in place of LabelTask on a pod that only has an autoscaler start a node ahead of a task. Its value is
// a hash of what the pod needs of a node.
const LabelPlaceholder = "duopool.io/placeholder"

// LabelStorage is a Workflow's storageID. It is on the WorkflowSlice that says how to reach the Workflow's files, and on
// the pods that read or delete those files.
const LabelStorage = "duopool.io/storage"

// LabelWorkflowTemplate on a Workflow is the name of the WorkflowTemplate that the CLI, the UI or a schedule has started it from.
const LabelWorkflowTemplate = "duopool.io/workflow-template"

// LabelCronWorkflow on a Workflow is the name of the CronWorkflow that created it.
const LabelCronWorkflow = "duopool.io/cron-workflow"

// LabelBackfill on a Workflow is the name of the Backfill for which it was created.
const LabelBackfill = "duopool.io/backfill"

// LabelManualRunOf on a Workflow is the name of the CronWorkflow from which the CLI or the UI has started it, outside the schedule.
const LabelManualRunOf = "duopool.io/manual-run-of"

// LabelObject is on the object of an object task, and on that object's pods. Its value stands for the task's attempt.
const LabelObject = "duopool.io/object"

// AnnotationRetry on a Workflow reruns its failed and skipped tasks each time it gets a new value. The value is any text, or
// RetryOptions in JSON.
const AnnotationRetry = "duopool.io/retry"

// RetryOptions ask for more than a plain retry.
//
// +kubebuilder:object:generate=false
type RetryOptions struct {
	// At is any text that tells this request from the one before, such as the time.
	At string `json:"at"`
	// Latest makes the run go on under its WorkflowTemplate and its libraries as those are now.
	Latest bool `json:"latest,omitempty"`
	// FailedItems runs the allowed failures again too, and all that follows them.
	FailedItems bool `json:"failedItems,omitempty"`
	// Tasks run again even if they have succeeded, and so does all that follows them.
	Tasks []string `json:"tasks,omitempty"`
}

// An approval is answered with annotations on its Workflow. Each key is one of these prefixes, followed by the approval's ID.
const (
	// AnnotationPrefixApprove and AnnotationPrefixReject have the name of the user who answers as their value.
	AnnotationPrefixApprove = "approve.duopool.io/"
	AnnotationPrefixReject  = "reject.duopool.io/"
	// AnnotationPrefixAnswer has the approval's outputs, as a JSON object.
	AnnotationPrefixAnswer = "answer.duopool.io/"
)

// VerbApprove is the RBAC verb on a Workflow that allows answering its approvals.
const VerbApprove = "approve"

// These annotations are on task pods.
const (
	// AnnotationAttempt is the pod's number among its task's attempts, from 1.
	AnnotationAttempt = "duopool.io/attempt"
	// AnnotationGeneration is the generation in the task's status when the pod was made.
	AnnotationGeneration = "duopool.io/generation"
	// AnnotationMainContainer names the container whose end is the task's end.
	AnnotationMainContainer = "duopool.io/main-container"
	// AnnotationParentNodes lists, with commas, nodes where the task's parents ran, most parents first.
	AnnotationParentNodes = "duopool.io/parent-nodes"
	// AnnotationTask is the task's exact name. It is set only if LabelTask cannot hold that name.
	AnnotationTask = "duopool.io/task"
	// AnnotationOutputs tells the controller where to find the task's outputs.
	AnnotationOutputs = "duopool.io/outputs"
	// AnnotationBatch tells the controller which items share the pod. The pod's other labels and annotations are the first item's.
	AnnotationBatch = "duopool.io/batch"
	// AnnotationTransfer says which file a transfer pod copies.
	AnnotationTransfer = "duopool.io/transfer"
	// AnnotationMainOutcome tells the container that uploads a task's files how the main container has ended.
	AnnotationMainOutcome = "duopool.io/main-outcome"
	// AnnotationMaxMemory is the most memory, in bytes, that any attempt of a task with memory: auto can get.
	AnnotationMaxMemory = "duopool.io/max-memory"
	// AnnotationAvoidNodes lists, with commas, nodes where earlier attempts of the task were disrupted.
	AnnotationAvoidNodes = "duopool.io/avoid-nodes"
)

// FinalizerOutcome keeps a task pod until its outcome is stored in the Workflow's status.
const FinalizerOutcome = "duopool.io/outcome"

// FinalizerTick keeps a CronWorkflow's Workflow until its tick is stored in lastScheduleTime.
const FinalizerTick = "duopool.io/tick"

// These environment variables are in every container of a task pod.
const (
	EnvPool     = "DUOPOOL_POOL"
	EnvWorkflow = "DUOPOOL_WORKFLOW"
	EnvTask     = "DUOPOOL_TASK"
	EnvAttempt  = "DUOPOOL_ATTEMPT"
)

// These are the condition types of a Workflow, with the meanings that kstatus gives them.
const (
	// ConditionReady is True once every task has succeeded.
	ConditionReady = "Ready"
	// ConditionReconciling is True while the Workflow is planned or run.
	ConditionReconciling = "Reconciling"
	// ConditionStalled is True when the Workflow cannot succeed without a change.
	ConditionStalled = "Stalled"
)

// ConditionLate on a Workflow is True once the forecast or the clock has passed its lateAfter or its targetMakespan.
const ConditionLate = "Late"
