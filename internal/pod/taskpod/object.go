package taskpod

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// The engine sees an object task's object, together with its pods, as one Pod. So the object is placed, counted, stopped and cleaned up
// by the same code as any pod. It has the same finalizer, and its name follows from the attempt too.

// These annotations are on an object task's object.
const (
	// annotationOwner and annotationWorkflow are the Workflow's UID and name. An object that is kept has no owner reference.
	annotationOwner    = "duopool.io/owner"
	annotationWorkflow = "duopool.io/workflow"
	// annotationSlots is how many slots the object's pods take together. It is absent if the object has no pods.
	annotationSlots = "duopool.io/slots"
	// AnnotationVerdict holds an ObjectVerdict.
	AnnotationVerdict = "duopool.io/verdict"
)

// Object is what a Pod that stands for an object has beside the fields of any pod.
type Object struct {
	// JSON is the whole object. It is nil once the object has its verdict.
	JSON    []byte
	Outcome kubeobject.Outcome
	// Keep is true if the object has succeeded, and is to outlive its Workflow.
	Keep bool

	pods []*Pod
}

// ObjectVerdict is how an object's attempt has ended. Clusters store it, so fields may be added but never renamed or removed.
type ObjectVerdict struct {
	At time.Time `json:"at"`
	// Failure is empty if the attempt has succeeded.
	Failure string            `json:"failure,omitempty"`
	Outputs map[string]string `json:"outputs,omitempty"`
}

// Encode returns the value of AnnotationVerdict.
func (v ObjectVerdict) Encode() string {
	encoded, _ := json.Marshal(v) // It holds only strings and a time.
	return string(encoded)
}

// BuildObject returns the object of an attempt of an object task.
func (b Builder) BuildObject(wf *v1alpha1.Workflow, req BuildRequest) *unstructured.Unstructured {
	flavor, manifest := b.Pools.Flavors().Find(req.Pool, req.Flavor), req.Task.Object()
	groups := manifest.PodsOn(flavor)
	for i := range groups {
		b.confineObjectPod(&groups[i].PodTemplateSpec, wf, req, flavor)
	}
	object := manifest.Build(groups)
	meta := buildPodMetadata(wf, req, metav1.ObjectMeta{Labels: object.GetLabels(), Annotations: object.GetAnnotations()}, "")
	maps.DeleteFunc(meta.Annotations, func(key, _ string) bool {
		return slices.Contains([]string{v1alpha1.AnnotationMainContainer, v1alpha1.AnnotationParentNodes, v1alpha1.AnnotationAvoidNodes, AnnotationVerdict, annotationSlots}, key)
	})
	meta.Labels[v1alpha1.LabelObject], meta.Annotations[annotationOwner], meta.Annotations[annotationWorkflow] = meta.Name, string(wf.UID), wf.Name
	if manifest.CountPods() > 0 {
		meta.Annotations[annotationSlots] = strconv.Itoa(req.Task.Width(flavor.ID))
	}
	if object.GetName() == "" {
		object.SetName(req.Attempt.ObjectName(cmp.Or(object.GetGenerateName(), req.Attempt.Task), wf.UID))
	}
	if !req.Task.Spec.Object.Keep {
		object.SetOwnerReferences(meta.OwnerReferences)
	}
	object.SetNamespace(wf.Namespace)
	object.SetLabels(meta.Labels)
	object.SetAnnotations(meta.Annotations)
	object.SetFinalizers(append(object.GetFinalizers(), meta.Finalizers...))
	return object
}

func (b Builder) confineObjectPod(pod *corev1.PodTemplateSpec, wf *v1alpha1.Workflow, req BuildRequest, flavor *pools.Flavor) {
	// Kueue admits the object as a whole, and would hold its pods back a second time if they had its labels too.
	req.Labels = maps.Clone(req.Labels)
	maps.DeleteFunc(req.Labels, func(key, _ string) bool { return key == naming.LabelKueueQueue || key == naming.LabelKueuePriority })
	own := buildPodMetadata(wf, req, metav1.ObjectMeta{Labels: pod.Labels}, "")
	pod.Labels = own.Labels
	pod.Labels[v1alpha1.LabelObject] = own.Name
	forbidAutoscalerEviction(&pod.ObjectMeta)
	pod.Spec.SchedulerName = cmp.Or(pod.Spec.SchedulerName, b.SchedulerName)
	prependEnvVars(&pod.Spec, duopoolEnvVars(wf, req))
	// The pod has its flavor's resources already.
	confineToPool(&pod.Spec, &corev1.Container{}, flavor.Pool)
}

// ObserveObject returns the Pod that stands for an object and its pods. It returns nil unless Duopool has built the object. The
// result has no ResourceVersion.
func ObserveObject(object *unstructured.Unstructured, pods []*Pod) *Pod {
	meta := metav1.ObjectMeta{Labels: object.GetLabels(), Annotations: object.GetAnnotations()}
	slots, _ := strconv.Atoi(meta.Annotations[annotationSlots]) // It is 0 for an object with no pods.
	p := &Pod{
		Name: meta.Labels[v1alpha1.LabelObject], UID: object.GetUID(), Workflow: meta.Annotations[annotationWorkflow], Owner: types.UID(meta.Annotations[annotationOwner]),
		Attempt: attemptInMetadata(&meta), Pool: v1alpha1.Pool(meta.Labels[v1alpha1.LabelPool]), Flavor: meta.Labels[v1alpha1.LabelFlavor], Width: max(slots, 1),
		HasFinalizer: slices.Contains(object.GetFinalizers(), v1alpha1.FinalizerOutcome), CreatedAt: object.GetCreationTimestamp().Time,
		Object: &Object{Outcome: kubeobject.OutcomeOf(object)},
	}
	// An operator may copy an object's labels and annotations to the objects that it makes, as JobSet does to its Jobs.
	owner := metav1.GetControllerOfNoCopy(object)
	if p.Name != p.Attempt.PodName(p.Workflow, p.Owner) || (owner != nil && owner.UID != p.Owner) {
		return nil
	}
	anyPodBusy := p.addPodsOfObject(pods)
	if deleted := object.GetDeletionTimestamp(); deleted != nil {
		p.GraceEndsAt = p.objectGraceEnd(deleted.Time)
	}
	var verdict ObjectVerdict
	mayStartPods := slots > 0 && !p.Object.Outcome.Ended() && !p.Deleted()
	switch judged := json.Unmarshal([]byte(meta.Annotations[AnnotationVerdict]), &verdict) == nil; {
	case judged:
		p.setVerdict(verdict)
		p.Busy, p.Object.Keep = p.State == Failed && (anyPodBusy || mayStartPods), p.State == Succeeded && owner == nil
	case p.Deleted() && !p.Object.Outcome.Ended():
		p.Busy, p.AttemptOutcome = anyPodBusy, AttemptOutcome{State: Disrupted, StartedAt: p.StartedAt, Reason: "ObjectDeleted", Message: "the " + object.GetKind() + " was deleted"}
	default:
		p.Busy = true
		p.Object.JSON, _ = object.MarshalJSON() // It was decoded from JSON.
		if slots == 0 {
			p.State, p.StartedAt = Running, p.CreatedAt
		} else if len(pods) == 0 {
			p.Reason, p.Message = "ObjectHasNoPods", fmt.Sprintf("see `kubectl describe %s %s -n %s`", strings.ToLower(object.GetKind()), object.GetName(), object.GetNamespace())
		}
	}
	return p
}

// addPodsOfObject makes an object count as scheduled and as running once any of its pods is, and as waiting while any of them waits.
func (p *Pod) addPodsOfObject(pods []*Pod) (anyBusy bool) {
	for _, pod := range pods {
		part := *pod
		part.Attempt = p.Attempt
		p.Object.pods, anyBusy, p.Scheduler = append(p.Object.pods, &part), anyBusy || pod.Busy, pod.Scheduler
		if p.Node == "" {
			p.Node, p.ScheduledAt = pod.Node, pod.ScheduledAt
		}
		if !pod.StartedAt.IsZero() && (p.StartedAt.IsZero() || pod.StartedAt.Before(p.StartedAt)) {
			p.State, p.StartedAt = Running, pod.StartedAt
		}
		if pod.StartedAt.IsZero() && pod.Busy && pod.Reason != "" && p.Reason == "" {
			p.Reason, p.Message, p.UnschedulableSince = pod.Reason, pod.Message, pod.UnschedulableSince
		}
	}
	return anyBusy
}

// objectGraceEnd returns when the pods of a deleted object should have stopped.
func (p *Pod) objectGraceEnd(deletedAt time.Time) time.Time {
	// The garbage collector may take a while to get to a pod, which then has its own grace period.
	const untilPodIsDeleted = 10 * time.Minute
	end := deletedAt
	for _, pod := range p.Object.pods {
		if podEnd := cmp.Or(pod.GraceEndsAt, deletedAt.Add(untilPodIsDeleted)); pod.Busy && podEnd.After(end) {
			end = podEnd
		}
	}
	return end
}

func (p *Pod) setVerdict(verdict ObjectVerdict) {
	p.AttemptOutcome = AttemptOutcome{State: Succeeded, StartedAt: cmp.Or(p.StartedAt, p.CreatedAt), FinishedAt: verdict.At.Truncate(time.Second)}
	if verdict.Failure != "" {
		p.State, p.Reason, p.Message = Failed, "ObjectFailed", verdict.Failure
	} else if len(verdict.Outputs) > 0 {
		report, _ := runner.TerminationReport{Outputs: verdict.Outputs}.Encode(math.MaxInt, nil) // With no limit, nothing is written to a log.
		p.OutputsAndFiles = OutputsAndFiles{sources: encodeJSON(OutputSources{Reporter: "object"}), MainContainer: "object", Report: string(report)}
	}
}

// runningTimeOf returns when the first of a pod's containers started and, if all have ended, when the last did.
func runningTimeOf(pod *corev1.Pod) (startedAt, finishedAt time.Time) {
	for _, status := range pod.Status.ContainerStatuses {
		started := ptr.Deref(status.State.Running, corev1.ContainerStateRunning{}).StartedAt.Time
		if end := status.State.Terminated; end != nil {
			if started = cmp.Or(end.StartedAt.Time, end.FinishedAt.Time); inTerminalPhase(pod) && end.FinishedAt.After(finishedAt) {
				finishedAt = end.FinishedAt.Time
			}
		}
		if !started.IsZero() && (startedAt.IsZero() || started.Before(startedAt)) {
			startedAt = started
		}
	}
	return startedAt, finishedAt
}

// WithPodsOfObjects returns a list of pods in which each object is replaced by its own pods.
func WithPodsOfObjects(pods []*Pod) (listed []*Pod) {
	for _, pod := range pods {
		if pod.Object != nil {
			listed = append(listed, pod.Object.pods...)
		} else {
			listed = append(listed, pod)
		}
	}
	return listed
}
