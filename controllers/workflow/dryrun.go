package workflow

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// dryRunTask represents, in a dry run, all the tasks that use one template on one pool. It has one environment variable for
// each distinct valueFrom in those tasks, because valueFrom is the only part of a task that package dag cannot check.
type dryRunTask struct {
	dag.Task
	flavor *pools.Flavor
	// fieldOfVariable maps the name of each of this task's environment variables to the field of the Workflow that the variable
	// comes from.
	fieldOfVariable map[string]*field.Path
	seenValueFroms  map[string]bool
}

func dryRunTasksFor(tasks []dag.Task, flavors pools.Flavors) []*dryRunTask {
	var all []*dryRunTask
	byKind := map[templateAndPool]*dryRunTask{}
	for i := range tasks {
		task := &tasks[i]
		for id := range task.FlavorSet().All() {
			flavor := flavors.Get(id)
			kind := templateAndPool{task.Template, flavor.PoolName(), flavor.Name}
			if byKind[kind] == nil {
				byKind[kind] = &dryRunTask{
					Task: dag.Task{Spec: &v1alpha1.Task{}, Template: task.Template}, flavor: flavor,
					fieldOfVariable: map[string]*field.Path{}, seenValueFroms: map[string]bool{},
				}
				all = append(all, byKind[kind])
			}
			byKind[kind].addEnvVarsThatUseValueFrom(task.Spec.Env, task.Path.Child("env"))
		}
	}
	return all
}

func (s *dryRunTask) addEnvVarsThatUseValueFrom(variables []v1alpha1.EnvVar, path *field.Path) {
	for i, env := range variables {
		if env.ValueFrom != nil && !s.seenValueFroms[string(env.ValueFrom.Raw)] {
			env.Name = fmt.Sprintf("DUOPOOL_SOURCE_%d", len(s.seenValueFroms))
			s.seenValueFroms[string(env.ValueFrom.Raw)], s.fieldOfVariable[env.Name] = true, path.Index(i)
			s.Spec.Env = append(s.Spec.Env, env)
		}
	}
}

// dryRunPodPerTemplateAndPool has the API server validate one pod for each template and pool that a Workflow could use. So a mistake in the last
// task shows before the first task runs. The returned error is a temporary one, after which the caller should try again.
func (r *reconciler) dryRunPodPerTemplateAndPool(ctx context.Context, wf *v1alpha1.Workflow, pipeline *expand.Pipeline) (field.ErrorList, error) {
	var errs field.ErrorList
	storage, claimNames := &taskpod.StorageAccess{Claims: pipeline.Settings().Claims}, ""
	for _, request := range storage.Claims {
		claimNames += "/" + request.Name
	}
	for _, s := range dryRunTasksFor(pipeline.TasksForDryRun(), r.builder.Pools.Flavors()) {
		// The template and the variables were decoded from JSON, so encoding them cannot fail.
		template, _ := json.Marshal(s.Template.Spec)
		env, _ := json.Marshal(s.Spec.Env)
		pod := &s.Template.On[s.flavor.ID]
		resources, _ := json.Marshal(pod.Spec.Containers[pod.Main].Resources)
		key := sha256.Sum256(slices.Concat(template, env, resources, []byte(s.flavor.String()+wf.Namespace+claimNames)))
		if _, valid := r.validPods.Get(key); valid {
			continue
		}
		found, err := r.dryRunPod(ctx, wf, s, storage)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			r.validPods.Add(key, true)
		}
		errs = appendDistinctErrors(errs, found)
	}
	return errs, nil
}

func appendDistinctErrors(errs, newErrs field.ErrorList) field.ErrorList {
	for _, err := range newErrs {
		if !slices.ContainsFunc(errs, func(old *field.Error) bool { return old.Field == err.Field && old.Type == err.Type }) {
			errs = append(errs, err)
		}
	}
	return errs
}

func (r *reconciler) dryRunPod(ctx context.Context, wf *v1alpha1.Workflow, s *dryRunTask, storage *taskpod.StorageAccess) (field.ErrorList, error) {
	pod := r.builder.Build(wf, taskpod.BuildRequest{Task: &s.Task, Attempt: naming.Attempt{Task: "dry-run"}, Pool: s.flavor.PoolName(), Flavor: s.flavor.Name, Storage: storage})
	answer := pod.DeepCopy()
	err := r.client.Create(ctx, answer, client.DryRunAll)
	// A missing service account is not a mistake in the spec, since tasks wait for the account to be created. But its error
	// would hide any validation errors, so the pod is checked again without the account.
	if apierrors.IsForbidden(err) && strings.Contains(err.Error(), "looking up service account") {
		pod.Spec.ServiceAccountName, pod.Spec.DeprecatedServiceAccount = "", ""
		answer = pod.DeepCopy()
		err = r.client.Create(ctx, answer, client.DryRunAll)
	}
	if err == nil {
		err = droppedFieldsError("Pod", pod.Name, &pod.Spec, &answer.Spec)
	}
	if err == nil {
		return nil, nil
	}
	// A refusal by a quota or a policy is not a mistake in the spec, since the pod may be admitted by the time that its
	// task is ready. Other temporary errors are returned, so that the dry run is repeated.
	if reason := refusalReason(err); reason != taskstatus.ReasonPodRefused && reason != taskstatus.ReasonQuotaExceeded {
		return nil, err
	}
	var status *apierrors.StatusError
	if !apierrors.IsInvalid(err) || !errors.As(err, &status) || status.ErrStatus.Details == nil {
		return nil, nil
	}
	var errs field.ErrorList
	for _, cause := range status.ErrStatus.Details.Causes {
		if cause.Field != "" {
			errs = append(errs, s.toWorkflowFieldError(cause, pod))
		}
	}
	return errs, nil
}

var envField = regexp.MustCompile(`^spec\.containers\[(\d+)\]\.env\[(\d+)\](.*)$`)

// toWorkflowFieldError turns the API server's complaint about a built pod into an error that names the field of the Workflow.
func (s *dryRunTask) toWorkflowFieldError(cause metav1.StatusCause, pod *corev1.Pod) *field.Error {
	task, pool, kind := &s.Task, s.flavor.ID.Pool(), field.ErrorType(cause.Type)
	err := &field.Error{
		Type: kind, BadValue: field.OmitValueType{},
		Field:  task.Template.Path.Child("pod").String() + "." + cause.Field,
		Detail: strings.TrimPrefix(strings.TrimPrefix(cause.Message, kind.String()), ": "),
	}
	if task.Template.Spec.OnA != nil && pool == placement.A || task.Template.Spec.OnB != nil && pool == placement.B {
		err.Detail = strings.TrimSpace(fmt.Sprintf("%s (with on%s applied)", err.Detail, pool))
	}
	if _, patched := task.Template.Spec.OnFlavor[s.flavor.Name]; patched {
		err.Detail = strings.TrimSpace(fmt.Sprintf("%s (with onFlavor.%s applied)", err.Detail, s.flavor.Name))
	}
	match := envField.FindStringSubmatch(cause.Field)
	if match == nil {
		return err
	}
	// The built pod has Duopool's variables and the task's as well as the template's, so an index in the pod does not match
	// the template. The variable is looked up by its name instead.
	container, _ := strconv.Atoi(match[1])
	position, _ := strconv.Atoi(match[2])
	template := &task.Template.On[s.flavor.ID]
	if container >= len(pod.Spec.Containers) || position >= len(pod.Spec.Containers[container].Env) {
		return err // An admission webhook added this container or variable.
	}
	name := pod.Spec.Containers[container].Env[position].Name
	if place := s.fieldOfVariable[name]; place != nil {
		err.Field = place.String() + match[3]
	} else if j := slices.IndexFunc(template.Spec.Containers[container].Env, func(e corev1.EnvVar) bool { return e.Name == name }); j >= 0 {
		err.Field = fmt.Sprintf("%s.pod.spec.containers[%d].env[%d]%s", task.Template.Path, container, j, match[3])
	}
	return err
}
