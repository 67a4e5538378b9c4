package taskpod

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Pod is all that the controller needs to know of a pod.
type Pod struct {
	Name            string
	UID             types.UID
	ResourceVersion string

	// Workflow is the name of the pod's Workflow, as WorkflowNameOf returns it.
	Workflow string
	// Owner is empty if no Workflow owns the pod.
	Owner types.UID
	// Attempt is zero unless Duopool built the pod, either for Owner or for a Workflow that no longer owns it.
	Attempt         naming.Attempt
	Pool            v1alpha1.Pool
	Flavor          string
	Memory          Memory
	Scheduler, Node string
	HasFinalizer    bool

	// ScheduledAt is zero until the pod has a node.
	CreatedAt, ScheduledAt time.Time
	// GraceEndsAt is when a deleted pod's grace period ends. It is zero if the pod has not been deleted.
	GraceEndsAt time.Time
	// MaybeStoppedContainer is the main container's name, if the pod was deleted and only an Event can tell whether the
	// deletion stopped that container. An Event is needed before Kubernetes 1.34, where a pod's status has no
	// observedGeneration.
	MaybeStoppedContainer string
	// Busy is true while any of the pod's containers runs or may yet run.
	Busy bool
	// Lingers is true for a pod whose containers have ended, but whose resource requests the scheduler still counts. The
	// scheduler counts them until the kubelet reports the pod's final phase.
	Lingers bool
	// Placeholder is set only for a placeholder pod. It is the NodeRequirementsHash of the tasks for which the pod holds a
	// node.
	Placeholder string
	// Width is how many slots the pod takes on a shared pool.
	Width int
	// Bytes is the size of the pod's spec.
	Bytes int
	// AwaitsKueue is true while the pod has Kueue's scheduling gate, and so waits for Kueue to admit it.
	AwaitsKueue bool
	// KueueSelector is the nodeSelector of a pod that Kueue has admitted, if that selector keeps the pod off every node.
	KueueSelector string
	// DownloadTime is how long the task's files took to download, in whole seconds.
	DownloadTime time.Duration

	// Object is nil unless this stands for the object of an object task, together with that object's pods.
	Object *Object
	// PartOf is set for a pod of such an object. It is the Name of the Pod that stands for the object.
	PartOf string

	// Members lists the attempts of a batch's pod, as EncodeMembers does. The first of them is Attempt. The list is left out once the pod has
	// stopped and has lost its finalizer. Progress is nil until something has been read of them.
	Members  string
	Progress *BatchProgress
	Share    BatchShare

	AttemptOutcome
	OutputsAndFiles
}

// Deleted reports whether the pod's deletion has been asked for.
func (p *Pod) Deleted() bool { return !p.GraceEndsAt.IsZero() }

// RunsTaskAttempt reports whether the pod runs an attempt of a task. It is false for a pod that transfers, reads or deletes files,
// and for a copy that someone has made of a task's pod.
func (p *Pod) RunsTaskAttempt() bool {
	return p.Attempt.Transfer == "" && p.Attempt != naming.Attempt{}
}

// UnfinishedSelector is a field selector for the pods that may still hold a node's resources.
const UnfinishedSelector = "status.phase!=Succeeded,status.phase!=Failed"

// LostNodeTimeout is how long after the end of a pod's grace period its node may stay silent before the pod is assumed to
// have stopped.
const LostNodeTimeout = 5 * time.Second

// OccupiesSlots reports whether the pod belongs to a task and may be running. For a deleted pod, until is the time after which
// the pod is assumed to have stopped, even if its node has not said so. For any other pod, until is zero.
func (p *Pod) OccupiesSlots(now time.Time) (occupies bool, until time.Time) {
	if !p.Busy || !p.RunsTaskAttempt() {
		return false, until
	}
	if p.Deleted() {
		until = p.GraceEndsAt.Add(LostNodeTimeout)
	}
	return until.IsZero() || until.After(now), until
}

// finalPhaseTimeout is how long to wait for a pod's final phase once its containers have ended. A kubelet reports the phase
// after about a second.
const finalPhaseTimeout = 10 * time.Second

// HoldsOrAwaitsNode reports whether the pod is a task's pod or a placeholder, and either uses slots on a node or waits for slots.
// until is the time after which the pod is assumed to have freed its slots, even if its node has not said so. It is zero if
// there is no such time.
func (p *Pod) HoldsOrAwaitsNode(now time.Time) (holds bool, until time.Time) {
	switch {
	case p.Placeholder != "":
		return p.Busy && !p.Deleted(), until
	case p.Lingers && p.RunsTaskAttempt():
		until = p.FinishedAt.Add(finalPhaseTimeout)
		return until.After(now), until
	}
	return p.OccupiesSlots(now)
}

// PodsHoldingSlots returns the pods that take slots if their pool is shared. It converts them to the type that package capacity
// reads in order to record who holds the shared pools' slots.
func PodsHoldingSlots(pods []*Pod, flavors pools.Flavors, now time.Time) []capacity.Pod {
	holders := make([]capacity.Pod, 0, len(pods))
	for _, pod := range pods {
		if occupies, _ := pod.OccupiesSlots(now); occupies && !pod.AwaitsKueue {
			holders = append(holders, capacity.Pod{
				Attempt: pod.Attempt, Flavor: flavors.Find(pod.Pool, pod.Flavor).ID, Width: pod.Width, Node: pod.Node, UnschedulableSince: pod.UnschedulableSince, Message: pod.Message,
			})
		}
	}
	return holders
}

func widthOf(pod *corev1.Pod) int {
	if pod.Labels[v1alpha1.LabelPool] != string(v1alpha1.PoolB) {
		return 1
	}
	return max(pools.CountPodAccelerators(&pod.Spec), 1)
}

// Observe returns what the controller needs to know of a pod.
func Observe(pod *corev1.Pod) *Pod {
	p := &Pod{
		Name:            pod.Name,
		UID:             pod.UID,
		ResourceVersion: pod.ResourceVersion,
		Workflow:        WorkflowNameOf(pod),
		Pool:            v1alpha1.Pool(pod.Labels[v1alpha1.LabelPool]),
		Flavor:          pod.Labels[v1alpha1.LabelFlavor],
		Memory:          autoMemoryOf(pod),
		Node:            pod.Spec.NodeName,
		Scheduler:       pod.Spec.SchedulerName,
		HasFinalizer:    slices.Contains(pod.Finalizers, v1alpha1.FinalizerOutcome),
		CreatedAt:       pod.CreationTimestamp.Time,
		Busy:            hasUnfinishedContainers(pod),
		Width:           widthOf(pod),
		Bytes:           pod.Spec.Size(),
		AwaitsKueue:     AwaitsKueue(pod),
		KueueSelector:   unmatchedKueueSelector(pod),
		AttemptOutcome:  outcomeOf(pod),
		OutputsAndFiles: resultsOf(pod),
	}
	if scheduled := findCondition(pod, corev1.PodScheduled, corev1.ConditionTrue); scheduled != nil {
		p.ScheduledAt = scheduled.LastTransitionTime.Time
	}
	if p.HasFinalizer || p.Busy {
		p.Members = pod.Annotations[v1alpha1.AnnotationBatch]
	}
	p.Lingers = !p.Busy && p.Node != "" && !inTerminalPhase(pod) && pod.DeletionTimestamp == nil
	if pod.DeletionTimestamp != nil {
		p.GraceEndsAt = pod.DeletionTimestamp.Time
		if pod.Status.ObservedGeneration == 0 {
			p.MaybeStoppedContainer = pod.Annotations[v1alpha1.AnnotationMainContainer]
		}
	}
	if end := containerState(pod.Status.InitContainerStatuses, fetchContainer).Terminated; end != nil && !end.StartedAt.IsZero() {
		p.DownloadTime = max(end.FinishedAt.Sub(end.StartedAt.Time), 0)
	}
	if p.PartOf = pod.Labels[v1alpha1.LabelObject]; p.PartOf != "" && ownerOf(pod) == nil {
		p.StartedAt, p.FinishedAt = runningTimeOf(pod)
		return p
	}
	attempt := attemptOf(pod)
	// The pod's name must match its attempt too, because a copy that someone makes of a pod has the same labels and the same
	// owner.
	if owner := ownerOf(pod); owner != nil {
		if p.Owner = owner.UID; strings.HasSuffix(pod.Name, attempt.PodSuffix(owner.UID)) {
			p.Attempt = attempt
		}
	} else if len(pod.OwnerReferences) == 0 && attempt.Number > 0 && attempt.MatchesPodName(p.Workflow, pod.Name) {
		p.Attempt = attempt
	}
	if p.Attempt == (naming.Attempt{}) && (p.Owner != "" || len(pod.OwnerReferences) == 0) {
		p.Placeholder = pod.Labels[v1alpha1.LabelPlaceholder]
	}
	return p
}

// BuiltFor reports whether Duopool built the pod for the Workflow with this UID.
func (p *Pod) BuiltFor(owner types.UID) bool {
	return owner != "" && p.Owner == owner && p.Attempt != naming.Attempt{}
}

// Orphaned reports whether Duopool built the pod and the pod has lost its owner, as it does when it is restored from a
// backup.
func (p *Pod) Orphaned() bool { return p.Owner == "" && p.Attempt != naming.Attempt{} }

// WorkflowNameOf returns the name of the Workflow that owns a pod or, if none does, its workflow label.
func WorkflowNameOf(pod *corev1.Pod) string {
	if owner := ownerOf(pod); owner != nil {
		return owner.Name
	}
	return pod.Labels[v1alpha1.LabelWorkflow]
}

func ownerOf(pod *corev1.Pod) *metav1.OwnerReference {
	owner := metav1.GetControllerOfNoCopy(pod)
	if owner == nil || owner.Kind != v1alpha1.WorkflowKind || !strings.HasPrefix(owner.APIVersion, v1alpha1.GroupVersion.Group+"/") {
		return nil
	}
	return owner
}

func attemptOf(pod *corev1.Pod) naming.Attempt { return attemptInMetadata(&pod.ObjectMeta) }

func attemptInMetadata(pod *metav1.ObjectMeta) naming.Attempt {
	generation, _ := strconv.ParseInt(pod.Annotations[v1alpha1.AnnotationGeneration], 10, 64)
	number, _ := strconv.ParseInt(pod.Annotations[v1alpha1.AnnotationAttempt], 10, 32)
	return naming.Attempt{
		Task: cmp.Or(pod.Annotations[v1alpha1.AnnotationTask], pod.Labels[v1alpha1.LabelTask]), Generation: generation, Number: int32(number),
		Transfer: pod.Annotations[v1alpha1.AnnotationTransfer],
	}
}

func hasUnfinishedContainers(pod *corev1.Pod) bool {
	if inTerminalPhase(pod) || FailedInitContainer(pod) != "" || (pod.DeletionTimestamp != nil && deletionGracePeriod(pod) == 0) {
		return false
	}
	// Once the main container has failed, the container that collects outputs ends by itself, so it does not count as
	// running. The pod then need not be deleted, and keeps its log.
	main := containerState(pod.Status.ContainerStatuses, pod.Annotations[v1alpha1.AnnotationMainContainer]).Terminated
	return slices.ContainsFunc(pod.Spec.Containers, func(c corev1.Container) bool {
		return containerState(pod.Status.ContainerStatuses, c.Name).Terminated == nil && (c.Name != collectContainer || main == nil || main.ExitCode == 0)
	})
}

func inTerminalPhase(pod *corev1.Pod) bool {
	return pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
}

func deletionGracePeriod(pod *corev1.Pod) time.Duration {
	if pod.DeletionGracePeriodSeconds == nil {
		return 0
	}
	return time.Duration(*pod.DeletionGracePeriodSeconds) * time.Second
}

func containerState(statuses []corev1.ContainerStatus, name string) corev1.ContainerState {
	for i := range statuses {
		if statuses[i].Name == name {
			return statuses[i].State
		}
	}
	return corev1.ContainerState{}
}
