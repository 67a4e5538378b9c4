// Package taskpod builds the pod of a task's attempt, and reads back what became of the pod.
package taskpod

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

const (
	defaultContainerAnnotation = "kubectl.kubernetes.io/default-container"
	doNotDisrupt               = "karpenter.sh/do-not-disrupt"
)

// Builder makes pods for one cluster.
type Builder struct {
	Pools pools.Pools
	// SchedulerName is set on pods whose template names no scheduler.
	SchedulerName string
	// RunnerImage is an image that contains /duopool-runner.
	RunnerImage string
	// RunnerFromImageVolume mounts that image into pods, in place of copying the runner out of it.
	RunnerFromImageVolume bool
	// PlaceholderPriorityClass is set on placeholders. If it is empty, they have the priority of their task.
	PlaceholderPriorityClass string
}

// BuildRequest says which pod to build.
type BuildRequest struct {
	Task    *dag.Task
	Attempt naming.Attempt
	Pool    v1alpha1.Pool
	// Flavor is empty if the pool has no flavors.
	Flavor string
	Memory Memory
	// ParentNodes lists the nodes on which the task's parents ran. The extender prefers them.
	ParentNodes []string
	// AvoidNodes are nodes on which earlier attempts were disrupted.
	AvoidNodes []string
	// AvoidByAffinity also puts AvoidNodes into the pod's node affinity, for a cluster where no extender steers the pod
	// away from them.
	AvoidByAffinity bool
	// Trial is true if the task is on this pool in order to be measured there.
	Trial bool
	// Labels go on the pod unless its template has them.
	Labels map[string]string
	// Storage is nil for a run that uses no files and no volume claims.
	Storage *StorageAccess
	// Files has the stored location of each file that this task consumes from another task.
	Files map[FileID]runner.UploadRef
	// Batch, unless it is empty, asks for a pod that runs these attempts in turn. The first is the one that the fields above describe.
	Batch []BatchMember
	// Transfer, if set, asks for a pod that copies one of the task's files, instead of the pod that runs the task.
	Transfer *TransferRequest
	// Cache, if set, asks for a pod that helps with the task's cached result.
	Cache *CacheRequest
}

// FileID names a task's file.
type FileID struct{ Task, Name string }

// Build returns the requested pod of wf.
func (b Builder) Build(wf *v1alpha1.Workflow, req BuildRequest) *corev1.Pod {
	if req.Transfer != nil {
		return b.buildTransferPod(wf, req)
	}
	if req.Cache != nil {
		return b.buildCacheHelperPod(wf, req)
	}
	flavor := b.Pools.Flavors().Find(req.Pool, req.Flavor)
	source := &req.Task.Template.On[flavor.ID]
	template := source.DeepCopy()
	pod := &corev1.Pod{Spec: template.Spec}
	main := &pod.Spec.Containers[source.Main]
	pod.ObjectMeta = buildPodMetadata(wf, req, template.ObjectMeta, main.Name)

	// Karpenter does not drain a pod that forbids it, so on a spot node such a pod would get no SIGTERM in which to store its checkpoint.
	if !flavor.Spot || req.Task.CheckpointInterval() == 0 {
		forbidAutoscalerEviction(&pod.ObjectMeta)
	}
	pod.Spec.RestartPolicy = corev1.RestartPolicyNever
	pod.Spec.SchedulerName = cmp.Or(pod.Spec.SchedulerName, b.SchedulerName)
	if req.Trial && req.Task.TrialMayBeStopped() {
		pod.Spec.TerminationGracePeriodSeconds = new(int64(req.Task.TrialGracePeriod(flavor.ID).Seconds()))
	}
	// With this policy the end of a failed task's log becomes its termination message, which is the best hint at the cause
	// that the task's status can give.
	main.TerminationMessagePolicy = cmp.Or(main.TerminationMessagePolicy, corev1.TerminationMessageFallbackToLogsOnError)
	b.setCommandAndEnv(main, req.Task.Spec)
	prependEnvVars(&pod.Spec, duopoolEnvVars(wf, req))
	confineToPool(&pod.Spec, main, flavor.Pool)
	setAutoMemory(pod, main, req.Memory)
	if req.AvoidByAffinity {
		avoidNodes(&pod.Spec, req.AvoidNodes)
	}
	if req.Storage != nil {
		mountClaims(pod, wf.Name, req.Storage)
	}
	if len(req.Batch) > 0 {
		b.addBatchRunner(wf, pod, main, req)
	} else {
		b.addRunner(pod, main, req)
	}
	if (source.Main > 0 || len(pod.Spec.InitContainers) > len(source.Spec.InitContainers)) && pod.Annotations[defaultContainerAnnotation] == "" {
		pod.Annotations[defaultContainerAnnotation] = main.Name
	}
	return pod
}

func (b Builder) setCommandAndEnv(main *corev1.Container, task *v1alpha1.Task) {
	if applyTaskToMainContainer(main, task); task.HTTP != nil {
		b.runHTTPClientIn(main, task.HTTP)
	}
}

func duopoolEnvVars(wf *v1alpha1.Workflow, req BuildRequest) []corev1.EnvVar {
	vars := []corev1.EnvVar{
		{Name: v1alpha1.EnvPool, Value: string(req.Pool)},
		{Name: v1alpha1.EnvWorkflow, Value: wf.Name},
		{Name: v1alpha1.EnvTask, Value: text.EscapeForKubelet(req.Attempt.Task)},
		{Name: v1alpha1.EnvAttempt, Value: strconv.Itoa(int(req.Attempt.Number))},
	}
	if req.Flavor != "" {
		vars = append(vars, corev1.EnvVar{Name: v1alpha1.EnvFlavor, Value: req.Flavor})
	}
	return vars
}

func buildPodMetadata(wf *v1alpha1.Workflow, req BuildRequest, template metav1.ObjectMeta, mainContainerName string) metav1.ObjectMeta {
	meta := metav1.ObjectMeta{
		Name:            req.Attempt.PodName(wf.Name, wf.UID),
		Namespace:       wf.Namespace,
		Labels:          template.Labels,
		Annotations:     template.Annotations,
		Finalizers:      []string{v1alpha1.FinalizerOutcome},
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(wf, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))},
	}
	for key, value := range req.Labels {
		if !metav1.HasLabel(meta, key) {
			metav1.SetMetaDataLabel(&meta, key, value)
		}
	}
	setFlavorLabel(&meta, req.Flavor)
	metav1.SetMetaDataLabel(&meta, v1alpha1.LabelPool, string(req.Pool))
	metav1.SetMetaDataLabel(&meta, v1alpha1.LabelWorkflow, naming.LabelValue(wf.Name))
	metav1.SetMetaDataLabel(&meta, v1alpha1.LabelTask, naming.LabelValue(req.Attempt.Task))
	// The controller reads these annotations back, so a template must not set them.
	for _, key := range []string{v1alpha1.AnnotationTask, v1alpha1.AnnotationOutputs, v1alpha1.AnnotationBatch, v1alpha1.AnnotationTransfer, v1alpha1.AnnotationMainOutcome, v1alpha1.AnnotationMaxMemory} {
		delete(meta.Annotations, key)
	}
	if meta.Labels[v1alpha1.LabelTask] != req.Attempt.Task {
		metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationTask, req.Attempt.Task)
	}
	metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationAttempt, strconv.Itoa(int(req.Attempt.Number)))
	metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationGeneration, strconv.FormatInt(req.Attempt.Generation, 10))
	metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationMainContainer, mainContainerName)
	if len(req.ParentNodes) > 0 {
		metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationParentNodes, strings.Join(req.ParentNodes, ","))
	}
	if len(req.AvoidNodes) > 0 {
		metav1.SetMetaDataAnnotation(&meta, v1alpha1.AnnotationAvoidNodes, strings.Join(req.AvoidNodes, ","))
	}
	return meta
}

func setFlavorLabel(meta *metav1.ObjectMeta, flavor string) {
	if delete(meta.Labels, v1alpha1.LabelFlavor); flavor != "" {
		metav1.SetMetaDataLabel(meta, v1alpha1.LabelFlavor, flavor)
	}
}

// forbidAutoscalerEviction keeps Karpenter and cluster-autoscaler from evicting a pod in order to save a node, since its task would
// have to begin again. A value that the template gives is kept.
func forbidAutoscalerEviction(meta *metav1.ObjectMeta) {
	for key, value := range map[string]string{doNotDisrupt: "true", "cluster-autoscaler.kubernetes.io/safe-to-evict": "false"} {
		if !metav1.HasAnnotation(*meta, key) {
			metav1.SetMetaDataAnnotation(meta, key, value)
		}
	}
}

// runHTTPClientIn makes the main container send an http task's request. The headers' values go through variables, so that they can
// come from Secrets.
func (b Builder) runHTTPClientIn(main *corev1.Container, request *v1alpha1.HTTPRequest) {
	job := runner.HTTPInstructions{
		URL: request.URL, Method: request.Method, Body: request.Body, SuccessCodes: request.SuccessCodes, SuccessPattern: request.SuccessPattern, InsecureSkipVerify: request.InsecureSkipVerify,
	}
	for i, header := range request.Headers {
		job.Headers = append(job.Headers, runner.HTTPHeader{Name: header.Name, Variable: "DUOPOOL_HEADER_" + strconv.Itoa(i)})
		applyTaskToMainContainer(main, &v1alpha1.Task{Env: []v1alpha1.EnvVar{{Name: job.Headers[i].Variable, Value: text.EscapeForKubelet(header.Value), ValueFrom: header.ValueFrom}}})
	}
	client := b.runnerContainer(main.Name, main, append([]string{"http"}, splitIntoEscapedArgs(encodeJSON(job))...)...)
	main.Image, main.ImagePullPolicy, main.Command, main.Args = client.Image, "", client.Command, client.Args
	main.SecurityContext = cmp.Or(main.SecurityContext, client.SecurityContext)
}

func applyTaskToMainContainer(main *corev1.Container, task *v1alpha1.Task) {
	if len(task.Command) > 0 {
		main.Command = slices.Clone(task.Command)
	}
	if len(task.Args) > 0 {
		main.Args = slices.Clone(task.Args)
	}
	for _, given := range task.Env {
		env := corev1.EnvVar{Name: given.Name, Value: given.Value}
		if given.ValueFrom != nil {
			_ = json.Unmarshal(given.ValueFrom.Raw, &env.ValueFrom) // dag.Build has decoded it before.
		}
		// A variable that the template already has is replaced at its position, so that later variables can still refer to
		// it as $(NAME).
		replaced := false
		for i := range main.Env {
			if main.Env[i].Name == env.Name {
				main.Env[i], replaced = env, true
			}
		}
		if !replaced {
			main.Env = append(main.Env, env)
		}
	}
}

// prependEnvVars puts Duopool's variables first in each container, so that the template's variables can refer to them.
func prependEnvVars(spec *corev1.PodSpec, duopoolVars []corev1.EnvVar) {
	isOurs := func(env corev1.EnvVar) bool {
		return slices.ContainsFunc(duopoolVars, func(our corev1.EnvVar) bool { return our.Name == env.Name })
	}
	for _, containers := range [][]corev1.Container{spec.InitContainers, spec.Containers} {
		for i := range containers {
			containers[i].Env = slices.Concat(duopoolVars, slices.DeleteFunc(containers[i].Env, isOurs))
		}
	}
}

// RemoveFinalizerPatch is a strategic merge patch that takes Duopool's finalizer off the pod with this UID.
func RemoveFinalizerPatch(uid types.UID) []byte {
	return fmt.Appendf(nil, `{"metadata":{"uid":%q,"$deleteFromPrimitiveList/finalizers":[%q]}}`, uid, v1alpha1.FinalizerOutcome)
}
