package v1alpha1

import "k8s.io/apimachinery/pkg/runtime"

// Template is a pod, with optional changes for each pool.
type Template struct {
	// name is what tasks call this template.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// pod is a PodTemplateSpec (see `kubectl explain podtemplate.template`). The task is its
	// container named "main", else its first. A mistake in it makes the Workflow Invalid.
	// +kubebuilder:pruning:PreserveUnknownFields
	Pod runtime.RawExtension `json:"pod"`

	// onA is a strategic merge patch of pod, used when a task runs on pool A.
	// +optional
	// +kubebuilder:pruning:PreserveUnknownFields
	OnA *runtime.RawExtension `json:"onA,omitempty"`

	// onB is a strategic merge patch of pod, used when a task runs on pool B.
	// +optional
	// +kubebuilder:pruning:PreserveUnknownFields
	OnB *runtime.RawExtension `json:"onB,omitempty"`
	// onFlavor has a strategic merge patch for each flavor that needs one. It is applied after onA or onB. A spot flavor with no
	// patch of its own gets that of the flavor that it is spotOf.
	// +optional
	OnFlavor map[string]runtime.RawExtension `json:"onFlavor,omitempty"`
}

// Task is one step of a Workflow.
type Task struct {
	// name is unique in the Workflow. It is any label value that is not empty.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:Pattern=`^([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9]$`
	Name string `json:"name"`

	// template names the task's template. It may be left out when there is only one, or when the task has an image.
	// +optional
	Template string `json:"template,omitempty"`

	// image, unless empty, replaces the main container's image. A task with an image and no template runs in a plain pod.
	// +optional
	Image string `json:"image,omitempty"`

	// command, unless empty, replaces the main container's command.
	// +optional
	// +listType=atomic
	Command []string `json:"command,omitempty"`

	// args, unless empty, replaces the main container's args.
	// +optional
	// +listType=atomic
	Args []string `json:"args,omitempty"`

	// env is added to the main container's variables, and replaces those of the same name.
	// +optional
	// +listType=atomic
	Env []EnvVar `json:"env,omitempty"`

	// dependsOn names the tasks that must succeed before this one starts.
	// +optional
	// +listType=atomic
	DependsOn []string `json:"dependsOn,omitempty"`

	// duration is how long the task takes on each pool. A task never runs on a pool that is left out. On a pool with flavors,
	// a time is for the default flavor, and auto is for any. The default is auto on B if the pod asks for a GPU, and otherwise on A.
	// +optional
	Duration PoolDurations `json:"duration,omitzero"`
	// flavors takes the place of duration, and lists the only kinds of machine on which the task runs. An interruptible task may
	// also use any flavor that is spotOf one of them.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=64
	Flavors []TaskFlavor `json:"flavors,omitempty"`
	// resources are requests and limits of the main container. Each replaces the template's of the same name.
	// +optional
	Resources *TaskResources `json:"resources,omitempty"`
	// checkpoint names a folder that is stored while the task runs. The next attempt starts with it.
	// +optional
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`

	// size is a whole number that grows with the task's work, or an expression that gives one. Learned
	// durations follow it. The default is the bytes that the task consumes.
	// +optional
	Size *Value `json:"size,omitempty"`

	// outputDelay is what a dependent on the other pool waits after this task has ended.
	// +optional
	OutputDelay Delay `json:"outputDelay,omitzero"`

	// inputDelays set the delay from a parent to this task, in place of that parent's outputDelay. Each replaces both aToB and bToA.
	// +optional
	// +listType=atomic
	InputDelays []InputDelay `json:"inputDelays,omitempty"`

	// retries is how often the task runs again after its own failure. A pod that is evicted, preempted or deleted does not
	// count. For a task that calls a graph, the whole graph runs again.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=100
	Retries int32 `json:"retries,omitempty"`

	// retryErrors says whether retries also follow an OutputError or a FileError, where it was not the command that
	// failed. The default is true.
	// +optional
	RetryErrors *bool `json:"retryErrors,omitempty"`

	// noRetryOn lists the exit codes that say that the task's input is bad. Such a failure is not retried, and does not count
	// against the pool.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=255
	// +kubebuilder:validation:items:Minimum=1
	// +kubebuilder:validation:items:Maximum=255
	NoRetryOn []int32 `json:"noRetryOn,omitempty"`

	// interruptible says whether the task may be stopped and begun again, to save time or money. That uses none of its
	// retries. Only such a task uses spot flavors. The default is the spec's interruptible.
	// +optional
	Interruptible *bool `json:"interruptible,omitempty"`

	// umask is the file mode creation mask of the task's command, as in 0002. The default is the container runtime's,
	// mostly 0022. The task needs a command or a script.
	// +optional
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=511
	Umask *int32 `json:"umask,omitempty"`

	// timeout fails an attempt whose main container has run this long, or an approval that has waited this long.
	// +optional
	Timeout Duration `json:"timeout,omitempty"`

	// script is handed to command, by default [sh], as a file. args follow the file's name.
	// +optional
	Script string `json:"script,omitempty"`

	// outputs are values that other tasks read as tasks.NAME.outputs.OUTPUT.
	// +optional
	// +listType=atomic
	Outputs []Output `json:"outputs,omitempty"`

	// when is true, false or an expression. If it is false the task is Omitted, and its dependents go on.
	// +optional
	When *Value `json:"when,omitempty"`

	// allowFailure lets the task fail without failing anything else. Its dependents go on, and can
	// read tasks.NAME.phase.
	// +optional
	AllowFailure bool `json:"allowFailure,omitempty"`

	// forEach is a list, or an expression that gives one. The task runs once for each item, which its
	// expressions read as item and index.
	// +optional
	ForEach *Value `json:"forEach,omitempty"`

	// maxFailures is how many items of forEach may fail, as a number, a percentage such as 5% or an expression. One more fails
	// the fan-out. A percentage is rounded down.
	// +optional
	MaxFailures *Value `json:"maxFailures,omitempty"`

	// batch is the most items of forEach that share a pod, which runs them in turn. It is a number, auto or an expression.
	// A pod takes at most 1,000 items.
	// +optional
	Batch *Value `json:"batch,omitempty"`

	// batchMode is ProcessPerItem, which is the default, or OneProcess.
	// +optional
	BatchMode BatchMode `json:"batchMode,omitempty"`

	// itemName names each item of forEach. The default is its index.
	// +optional
	ItemName string `json:"itemName,omitempty"`

	// parallelism limits how many items of forEach run at once. It is a number or an expression.
	// +optional
	Parallelism *Value `json:"parallelism,omitempty"`

	// expectedItems is how many items to plan for until the list is known, as a number or an
	// expression. The default is 1.
	// +optional
	ExpectedItems *Value `json:"expectedItems,omitempty"`

	// graph names an entry of spec.graphs, which the task runs in place of a pod.
	// +optional
	Graph string `json:"graph,omitempty"`

	// uses is like graph, but names a graph of another template. Its tasks run in that template's pods.
	// +optional
	Uses *GraphReference `json:"uses,omitempty"`

	// fail makes the task fail with this message, in place of running a pod. It is usually combined with when.
	// +optional
	Fail string `json:"fail,omitempty"`

	// inputs are values that the task's graph or template reads as inputs.NAME.
	// +optional
	Inputs map[string]Value `json:"inputs,omitempty"`

	// produces are files and folders that are stored when the task ends, for other tasks to consume.
	// +optional
	// +listType=atomic
	Produces []Product `json:"produces,omitempty"`

	// consumes are files and folders that are fetched before the task starts.
	// +optional
	// +listType=atomic
	Consumes []Consumption `json:"consumes,omitempty"`

	// cache lets the task take the result of any run in the namespace that has done the same work.
	// +optional
	Cache *Cache `json:"cache,omitempty"`

	// locks are held during each attempt, or while the task's graph runs. The task takes all at once, or waits.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=16
	Locks []Lock `json:"locks,omitempty"`

	// approval makes the task wait for a person's answer, in place of running a pod.
	// +optional
	Approval *Approval `json:"approval,omitempty"`

	// object makes the task create a Kubernetes object, such as a Job, in place of a pod.
	// +optional
	Object *TaskObject `json:"object,omitempty"`

	// http makes the task send one request from a pod. The response's body is the task's standard output.
	// +optional
	HTTP *HTTPRequest `json:"http,omitempty"`
}

// TaskResources are a task's own requests and limits. Each value is a quantity such as 4 or 16Gi, or an expression.
type TaskResources struct {
	// requests are as in a container. memory may be auto: it then starts from the template's request, follows what earlier runs have
	// used, and doubles when the task is killed for memory.
	// +optional
	Requests map[string]Value `json:"requests,omitempty"`
	// limits are as in a container. With an auto request, a memory limit is the most that the task can get, and auto keeps the limit
	// equal to the request.
	// +optional
	Limits map[string]Value `json:"limits,omitempty"`
}

// Checkpoint is a folder in which a task keeps its progress.
type Checkpoint struct {
	// path is the folder in the main container. It is empty in the first attempt.
	// +kubebuilder:validation:MinLength=1
	Path string `json:"path"`
	// every is how often the folder is stored, if it has changed. The default is 10m. The folder is also stored on SIGTERM.
	// +optional
	Every Duration `json:"every,omitempty"`
}

// EnvVar is an environment variable, as in a container.
type EnvVar struct {
	// name is the variable's name.
	// +kubebuilder:validation:MinLength=1
	Name string `json:"name"`

	// value is the variable's value.
	// +optional
	Value string `json:"value,omitempty"`

	// valueFrom is an EnvVarSource (see `kubectl explain pod.spec.containers.env.valueFrom`).
	// +optional
	// +kubebuilder:pruning:PreserveUnknownFields
	ValueFrom *runtime.RawExtension `json:"valueFrom,omitempty"`
}

// PoolDurations is a task's duration on each pool.
type PoolDurations struct {
	// a is the duration on pool A, such as 90s or 1h30m, or auto to have it learned.
	// +optional
	A Duration `json:"a,omitempty"`

	// b is the duration on pool B, such as 90s or 1h30m, or auto to have it learned.
	// +optional
	B Duration `json:"b,omitempty"`
}

// Delay is the time that data takes to cross between the pools.
type Delay struct {
	// aToB applies when the parent ran on A and its dependent runs on B. The default is 0.
	// +optional
	AToB Duration `json:"aToB,omitempty"`

	// bToA applies when the parent ran on B and its dependent runs on A. The default is 0.
	// +optional
	BToA Duration `json:"bToA,omitempty"`
}

// InputDelay is the delay of one edge.
type InputDelay struct {
	// from is one of the tasks in dependsOn.
	From string `json:"from"`

	Delay `json:",inline"`
}
