package taskpod

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"unicode/utf8"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/runner"
	"github.com/duopool/duopool/internal/text"
)

const (
	runnerProgram = "/duopool-runner"
	runnerVolume  = "duopool-runner"
	runnerFolder  = "/.duopool"

	installContainer = "duopool-install"
	collectContainer = "duopool-collect"
)

// OutputSources is the value of the annotation duopool.io/outputs. It is on the pod, because a pod
// is judged even when its Workflow's spec has since become invalid.
type OutputSources struct {
	// Reporter is the container in which the runner reports, if any.
	Reporter string `json:"reporter,omitempty"`
	// FromLog are the outputs to take from the main container's log.
	FromLog []runner.Output `json:"fromLog,omitempty"`
}

// addRunner gives a pod its task's script, and the means to report its outputs.
func (b Builder) addRunner(pod *corev1.Pod, main *corev1.Container, task *v1alpha1.Task) {
	if task.Script != "" {
		main.Command, main.Args = slices.Clone(task.Command), slices.Concat([]string{path.Join(runnerFolder, runner.ScriptFile)}, task.Args)
		if len(main.Command) == 0 {
			main.Command = []string{"sh"}
		}
	}
	var outputs []runner.Output
	for _, o := range task.Outputs {
		outputs = append(outputs, runner.Output{Name: o.Name, Path: o.Path, JSON: o.Format == v1alpha1.OutputJSON, Optional: o.Default != nil})
	}
	sources := OutputSources{Reporter: main.Name}
	switch {
	case len(outputs) == 0 && task.Script == "":
		return
	case len(outputs) == 0:
		b.addInstaller(pod, main, task.Script)
		return
	case len(main.Command) > 0:
		b.addInstaller(pod, main, task.Script)
		job := jobArgument(pod, outputs, cmp.Or(main.TerminationMessagePath, corev1.TerminationMessagePathDefault))
		main.Command = slices.Concat([]string{path.Join(runnerFolder, runner.ProgramFile), "run", job}, main.Command)
	default:
		sources = b.addCollector(pod, main, outputs)
	}
	annotation, _ := json.Marshal(sources) // It holds only strings and booleans.
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationOutputs, string(annotation))
}

// addInstaller adds an init container that puts the runner and the script where main finds them.
func (b Builder) addInstaller(pod *corev1.Pod, main *corev1.Container, script string) {
	// Linux takes 128 KiB in one argument.
	const longestPart = 100 << 10
	install := b.runnerContainer(installContainer, main, "install", runnerFolder)
	for script != "" {
		end := min(len(script), longestPart)
		for end < len(script) && !utf8.RuneStart(script[end]) {
			end--
		}
		install.Args, script = append(install.Args, text.EscapeForKubelet(script[:end])), script[end:]
	}
	// An init container that asks for no more than main adds nothing to the pod's request, and these
	// amounts suit the namespace's quotas and the pod's quality of service.
	install.Resources = corev1.ResourceRequirements{Requests: cpuAndMemory(main.Resources.Requests), Limits: cpuAndMemory(main.Resources.Limits)}
	install.VolumeMounts = []corev1.VolumeMount{addEmptyDir(pod, runnerVolume, runnerFolder)}
	main.VolumeMounts = append(main.VolumeMounts, corev1.VolumeMount{Name: runnerVolume, MountPath: runnerFolder, ReadOnly: true})
	pod.Spec.InitContainers = append(pod.Spec.InitContainers, install)
}

// addCollector is for a task that runs its image's entrypoint, which only the node knows and so the
// runner cannot wrap. A sidecar reads its files from the volumes that they are on.
func (b Builder) addCollector(pod *corev1.Pod, main *corev1.Container, outputs []runner.Output) (sources OutputSources) {
	var files []runner.Output
	var mounts []corev1.VolumeMount
	for _, o := range outputs {
		if o.Path == "" {
			sources.FromLog = append(sources.FromLog, o)
			continue
		}
		if dag.MountOf(main, o.Path) == nil {
			main.VolumeMounts = append(main.VolumeMounts, addEmptyDir(pod, fmt.Sprint("duopool-outputs-", len(files)), path.Dir(o.Path)))
		}
		files = append(files, o)
	}
	for _, o := range files {
		if mount := *dag.MountOf(main, o.Path); !slices.ContainsFunc(mounts, func(m corev1.VolumeMount) bool { return m.MountPath == mount.MountPath }) {
			mounts = append(mounts, mount)
		}
	}
	if len(files) == 0 {
		return sources
	}
	collect := b.runnerContainer(collectContainer, main, "collect", jobArgument(pod, files, corev1.TerminationMessagePathDefault))
	collect.RestartPolicy, collect.VolumeMounts = new(corev1.ContainerRestartPolicyAlways), mounts
	// A mount's subPathExpr needs main's variables.
	if slices.ContainsFunc(mounts, func(m corev1.VolumeMount) bool { return m.SubPathExpr != "" }) {
		collect.Env, collect.EnvFrom = main.Env, main.EnvFrom
	}
	small := corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("100m"), corev1.ResourceMemory: resource.MustParse("64Mi")}
	collect.Resources = corev1.ResourceRequirements{Requests: small, Limits: small}
	pod.Spec.InitContainers = append(pod.Spec.InitContainers, collect)
	sources.Reporter = collectContainer
	return sources
}

// runnerContainer returns a container that runs as main's user, if the pod names one, and that
// passes the restricted Pod Security level if main does.
func (b Builder) runnerContainer(name string, main *corev1.Container, args ...string) corev1.Container {
	security := &corev1.SecurityContext{
		AllowPrivilegeEscalation: new(false), ReadOnlyRootFilesystem: new(true), Capabilities: &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
	}
	if own := main.SecurityContext; own != nil {
		security.RunAsUser, security.RunAsGroup, security.RunAsNonRoot = own.RunAsUser, own.RunAsGroup, own.RunAsNonRoot
	}
	return corev1.Container{
		Name: name, Image: b.RunnerImage, Command: []string{runnerProgram}, Args: args,
		SecurityContext: security, TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
	}
}

func jobArgument(pod *corev1.Pod, outputs []runner.Output, messagePath string) string {
	// A kubelet keeps 4 KiB of a message, and 12 KiB for the pod, in equal shares. Admission webhooks
	// may yet add containers.
	const forContainer, forPod, toCome = 4 << 10, 12 << 10, 5
	limit := min(forContainer, forPod/(len(pod.Spec.InitContainers)+len(pod.Spec.Containers)+toCome))
	job, _ := json.Marshal(runner.Job{Outputs: outputs, MessagePath: messagePath, MessageLimit: limit}) // It holds only strings and numbers.
	return text.EscapeForKubelet(string(job))
}

func addEmptyDir(pod *corev1.Pod, name, mountPath string) corev1.VolumeMount {
	pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: name, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}})
	return corev1.VolumeMount{Name: name, MountPath: mountPath}
}

func cpuAndMemory(all corev1.ResourceList) corev1.ResourceList {
	kept := corev1.ResourceList{}
	for _, name := range []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory} {
		if quantity, ok := all[name]; ok {
			kept[name] = quantity
		}
	}
	return kept
}
