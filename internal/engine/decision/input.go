// Package decision has the input and the output of one decision about a Workflow, and the Draft on which the parts of
// the engine work in between. Package decide runs those parts.
package decision

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Unlimited is the Input's DetailBudget for a run that may store its tasks in WorkflowSlices, and so need not drop optional
// fields to fit in its status.
const Unlimited = math.MaxInt

// Input is all that a decision reads.
type Input struct {
	// Workflow gives the metadata and the spec. Its status is not read.
	Workflow *v1alpha1.Workflow
	// LastStatus is the status of the previous decision, which may be newer than the stored status.
	LastStatus v1alpha1.WorkflowStatus
	// Pipeline is the checked spec. It is nil if Blocked is set, or if the Workflow is FinishedAndNotEditedOrRetried.
	Pipeline *expand.Pipeline
	// Template is the version of the WorkflowTemplate that the Pipeline was made from, or nil.
	Template *v1alpha1.TemplateVersion
	Blocked  *SpecBlocker
	// Flavors are the cluster's. They need only be set if there is no Pipeline.
	Flavors pools.Flavors
	// Estimator holds the run's DurationHistory. nil stands for an empty history.
	Estimator *estimate.Estimator

	// ChangedPods has the Workflow's pods that are new or have changed since the previous decision, and DeletedPods
	// has the pods that have been removed since then. For a Decider's first decision, ChangedPods has all pods.
	ChangedPods, DeletedPods []*taskpod.Pod
	// Orphans are all running pods that were made for a Workflow of this name and have lost their owner.
	Orphans []*taskpod.Pod
	// Fetched has the outputs that were read from pods' logs at the request of earlier decisions, by the pod's name.
	Fetched map[string]FetchedOutputs
	// ReadsLogs is true if Output.FetchLogEnd gets an answer. A simulation has no logs.
	ReadsLogs bool
	// Refusals has the attempts whose pods could not be created.
	Refusals map[naming.Attempt]PodRefusal

	// Allocation is this Workflow's share of the shared pools: its limits, its slots and places in the queues, and its part of
	// the joint plan of all Workflows. It is nil if no pool is shared.
	Allocation *capacity.SlotAllocation
	// Nodes tracks which nodes of the autoscaled pools the run can use and pays for. It is nil if no pool is autoscaled.
	Nodes *fleet.BillingAccount
	// Placeholders has all the Workflow's placeholders. PlaceholdersRefused is true for a while after one could not be created.
	Placeholders        []*taskpod.Pod
	PlaceholdersRefused bool
	// Locks says which of the Workflow's claims have their locks. It is nil if locks are to be ignored, as in a simulation.
	Locks *locks.Standing
	// Cache is the namespace's cache. If it is nil, every task computes its result.
	Cache ResultCache
	// KueueAdmits is true if Kueue holds back, and then admits, those pods of this namespace that have a queue label.
	KueueAdmits bool
	// OthersRun is true while another Workflow is Pending or Running.
	OthersRun bool

	// MaxFinishedPods is the controller's default for spec.maxFinishedPods, or nil.
	MaxFinishedPods *int32
	// DetailBudget is the number of bytes that the status has for the tasks' optional fields, or Unlimited.
	DetailBudget int
	// PostponeForecast skips the forecast of the run's finish, which is the slowest part of a decision. Set it if the status
	// will not be written yet.
	PostponeForecast bool
	Now              time.Time
}

// ResultCache is one Workflow's connection to its namespace's cached results. Package cacheindex documents the methods.
type ResultCache interface {
	Find(key string) (_ cacheindex.Entry, found bool)
	// Put also takes the template of the task that has computed the result, and the run's stores, since they are needed to delete
	// the result's files one day.
	Put(key string, entry cacheindex.Entry, template *dag.Template, storage *taskpod.StorageAccess)
	Claim(key, task string) cacheindex.Claimant
	// ReleaseExcept has the Workflows that have waited for a released key reconciled.
	ReleaseExcept(keep map[string]string)
}

// SpecBlocker says why a spec cannot be run. Pods that already run go on, and their results are recorded.
type SpecBlocker struct {
	// Invalid is true if only an edit can help, and false if the spec could not be checked yet.
	Invalid bool
	// Reason, unless it is empty, replaces the usual reason of a spec that could not be checked yet.
	Reason, Message string
	// RefusedSpec is the value of status.refusedSpec.
	RefusedSpec string
}

// PodRefusal is the API server's error for the creation of an attempt's pod.
type PodRefusal struct {
	Pool            v1alpha1.Pool
	Flavor          string
	Reason, Message string
	// Since is when the attempt was first refused for this reason.
	Since time.Time
	// RetryAt is when to try again. It is zero if trying again would not help.
	RetryAt time.Time
	// InDoubt is true if the request may still create the pod, as a request that timed out can.
	InDoubt bool
	// DoubtEnds is the time until which a request that is InDoubt keeps its slots on a shared pool.
	DoubtEnds time.Time
	// PodsOverQuota is how many pods must be deleted before a quota on count/pods admits this pod.
	PodsOverQuota int
}

// FetchedOutputs is the result of reading a task's outputs, or its last lines, from its pod's logs.
type FetchedOutputs struct {
	Outputs map[string]string
	// LogEnd is the answer to Output.FetchLogEnd.
	LogEnd string
	// Invalid says what is wrong with outputs that were read.
	Invalid string
	// Err says why the logs could not be read.
	Err string
	// FailingSince is when reading first failed. It is zero if running the task again would not help.
	FailingSince time.Time
}

// LogEndKey returns the key in Input.Fetched of the end of a pod's log. It differs from the key of the pod's outputs, since the pod may
// succeed in the meantime.
func LogEndKey(pod *taskpod.Pod) string { return pod.Name + "/end" }

// runDetailBytes is the most that status.billedNodes and status.poolExclusions take together.
const runDetailBytes = 64 << 10

// HasRoomForRunDetails reports whether the status may have billedNodes and poolExclusions. The tasks' details matter more.
func (in *Input) HasRoomForRunDetails() bool { return in.DetailBudget >= 4*runDetailBytes }

// TaskDetailBudget returns the part of the DetailBudget that is left for the tasks.
func (in *Input) TaskDetailBudget() int {
	if in.DetailBudget == Unlimited || !in.HasRoomForRunDetails() {
		return in.DetailBudget
	}
	return in.DetailBudget - runDetailBytes
}

// FinishedAndNotEditedOrRetried reports whether a Workflow has finished, and has been neither edited nor retried since. A decision about
// such a Workflow needs no Pipeline.
func FinishedAndNotEditedOrRetried(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	return status.Phase.Finished() && status.ObservedGeneration == wf.Generation && !RetryRequested(wf, status)
}

// RetryRequested reports whether the Workflow has a retry annotation that its status has not observed. Removing the
// annotation, as a GitOps tool may do, requests nothing.
func RetryRequested(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	token := RetryToken(wf)
	return token != "" && token != status.ObservedRetry
}

// RetryToken returns the Workflow's retry annotation in the form that status.observedRetry stores.
func RetryToken(wf *v1alpha1.Workflow) string {
	const maxLength = 63
	token := wf.Annotations[v1alpha1.AnnotationRetry]
	if len(token) > maxLength {
		sum := sha256.Sum256([]byte(token))
		return hex.EncodeToString(sum[:8])
	}
	return token
}

// RequestedRetryOptions returns the options of a retry request that the status has not observed. They are zero for a plain retry.
func RequestedRetryOptions(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) (options v1alpha1.RetryOptions) {
	if !RetryRequested(wf, status) || json.Unmarshal([]byte(wf.Annotations[v1alpha1.AnnotationRetry]), &options) != nil {
		return v1alpha1.RetryOptions{}
	}
	return options
}

// KeepsTemplateVersions reports whether a Workflow goes on with the versions of the templates that its status names.
func KeepsTemplateVersions(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	return status.RunID == wf.Spec.RunID && !RequestedRetryOptions(wf, status).Latest
}

// ExpiresAt returns when a finished Workflow's ttlAfterFinished runs out, or zero if it never does.
func ExpiresAt(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) time.Time {
	setting := wf.Spec.TTLAfterFinished
	if status.Template != nil {
		setting = cmp.Or(setting, status.Template.TTLAfterFinished)
	}
	ttl, err := time.ParseDuration(string(setting))
	if err != nil || !status.Phase.Finished() || status.FinishedAt == nil {
		return time.Time{}
	}
	return status.FinishedAt.Add(ttl)
}

// IsLargeRun reports whether a run of this many tasks is larger than a spec can list. Such a run limits its pods by default.
func IsLargeRun(tasks int) bool { return tasks > dag.MaxTasks }

// PodLabels returns the labels that a Workflow passes on to its pods. spec is the Workflow's spec merged with its template's.
func PodLabels(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec) map[string]string {
	if slices.Contains(spec.PropagateLabels, "*") {
		return wf.Labels
	}
	labels := map[string]string{}
	for _, key := range append([]string{naming.LabelKueueQueue, naming.LabelKueuePriority}, spec.PropagateLabels...) {
		if value, ok := wf.Labels[key]; ok {
			labels[key] = value
		}
	}
	return labels
}
