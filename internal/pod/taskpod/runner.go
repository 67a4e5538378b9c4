package taskpod

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

const (
	runnerProgram = runner.ProgramInImage
	// duopoolMountFolder is the folder, inside a container, under which Duopool mounts its own volumes.
	duopoolMountFolder = "/.duopool"
	runnerFolder       = duopoolMountFolder + "/bin"
	inputsFolder       = duopoolMountFolder + "/inputs"

	installContainer    = "duopool-install"
	checkContainer      = "duopool-check"
	fetchContainer      = "duopool-fetch"
	collectContainer    = "duopool-collect"
	logContainer        = "duopool-log"
	restoreContainer    = "duopool-restore"
	checkpointContainer = "duopool-checkpoint"
)

// runnerInjector adds the runner to a task's pod, with the containers and volumes that are needed to run the task's script,
// collect its outputs, move its files and keep its log.
type runnerInjector struct {
	Builder
	BuildRequest
	pod  *corev1.Pod
	main *corev1.Container
	// program is the runner's path in the main container. It is empty until the pod has the runner.
	program string
}

func (b Builder) addRunner(pod *corev1.Pod, main *corev1.Container, req BuildRequest) {
	r, task := &runnerInjector{Builder: b, BuildRequest: req, pod: pod, main: main}, req.Task.Spec
	if task.Script != "" {
		r.runScriptInMainContainer()
	}
	if task.Checkpoint != nil {
		r.mountCheckpointFolder()
	}
	for _, product := range task.Produces {
		r.mountFolderForProduct(product.Path, len(main.Command) > 0)
	}
	if len(req.Task.Consumes) > 0 {
		r.addInputFetchContainer(func(int) bool { return true })
	}
	job := runner.TaskInstructions{Umask: task.Umask, MeasureMemory: req.Memory.Most > 0 && len(main.Command) > 0}
	job.Digests = len(task.Produces) > 0 && req.Storage.Digests
	sources := r.outputSources()
	job.Outputs, job.Files = resultsToCollect(task)
	reports, keepsLog := len(job.Outputs)+len(job.Files) > 0 || job.MeasureMemory, req.Storage != nil && req.Storage.KeepLogs
	if task.Checkpoint != nil && len(main.Command) == 0 {
		r.addCheckpointContainers()
	}
	switch {
	case len(main.Command) > 0 && (reports || keepsLog || job.Umask != nil || task.Checkpoint != nil):
		r.wrapMainCommand(job, keepsLog)
	case reports:
		r.addOutputCollectorContainer(job, &sources)
	}
	if reports {
		metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationOutputs, encodeJSON(sources))
	}
}

func resultsToCollect(task *v1alpha1.Task) (outputs []runner.OutputSpec, files []runner.FileToUpload) {
	for _, o := range task.Outputs {
		if o.Value == nil {
			outputs = append(outputs, runner.OutputSpec{Name: o.Name, Path: o.Path, JSON: o.Format == v1alpha1.OutputJSON, Optional: o.Default != nil})
		}
	}
	for _, product := range task.Produces {
		files = append(files, runner.FileToUpload{Name: product.Name, Path: product.Path, Optional: product.Optional})
	}
	return outputs, files
}

func (r *runnerInjector) outputSources() OutputSources {
	sources := OutputSources{Reporter: r.main.Name}
	for _, product := range r.Task.Spec.Produces {
		sources.Files = append(sources.Files, ProducedFile{Name: product.Name, Store: r.poolStore().ID, Exported: product.To != "" || product.Keep})
	}
	return sources
}

func (r *runnerInjector) mountFolderForProduct(producedPath string, hasCommand bool) {
	inInput := slices.ContainsFunc(r.Task.Consumes, func(c dag.ConsumesEntry) bool { return isPathWithinFolder(producedPath, c.Path) })
	if dag.NeedsEmptyDirAt(producedPath, hasCommand) && dag.MountContaining(r.main, producedPath) == nil && !inInput {
		r.mountEmptyDir(producedPath)
	}
}

// isPathWithinFolder reports whether a path is a folder or is inside it.
func isPathWithinFolder(name, folder string) bool {
	return strings.HasPrefix(path.Clean(name)+"/", strings.TrimSuffix(path.Clean(folder), "/")+"/")
}

func (r *runnerInjector) poolStore() dag.Store { return r.Storage.Stores[dag.PoolOf(r.Pool)] }

func (r *runnerInjector) attemptFolder(c *corev1.Container) *runner.Location {
	return storeMounter{r.pod, c}.runFolder(r.poolStore(), r.Storage, r.Attempt.StoreFolder())
}

// runnerContainerWithMainImage returns a container that runs the runner in the main container's image. The container thus runs as
// that image's default user, which only the node can look up.
func (r *runnerInjector) runnerContainerWithMainImage(name string, mounts ...corev1.VolumeMount) corev1.Container {
	r.provideRunner(r.Task.Spec.Script)
	c := corev1.Container{
		Name: name, Image: r.main.Image, ImagePullPolicy: r.main.ImagePullPolicy, Command: []string{r.program},
		SecurityContext: r.main.SecurityContext, Resources: initContainerResources(r.main), TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
		VolumeMounts: append([]corev1.VolumeMount{*dag.MountContaining(r.main, r.program)}, mounts...),
	}
	copyProxyAndCASettings(&c, r.main)
	return c
}

// addInputFetchContainer adds an init container that downloads the entries of consumes that wanted selects, and mounts each at its path.
// It uses the main container's image, so that the files belong to the user that the task runs as.
func (r *runnerInjector) addInputFetchContainer(wanted func(entry int) bool) {
	inputs := addEmptyDir(r.pod, inputsVolume, inputsFolder)
	fetch := r.runnerContainerWithMainImage(fetchContainer, inputs)
	access := storeMounter{r.pod, &fetch}
	job := runner.FetchInstructions{Namespace: r.pod.Namespace, Into: inputs.MountPath, MessagePath: corev1.TerminationMessagePathDefault}
	for i, consumption := range r.Task.Consumes {
		if !wanted(i) {
			continue
		}
		input := r.inputToFetch(i, consumption, r.Files, access)
		if len(input.Parts) > 0 {
			job.Store = access.runFolder(r.poolStore(), r.Storage)
		}
		parent := path.Dir(path.Clean(consumption.Path))
		if around := dag.MountContaining(r.main, parent); around != nil && path.Clean(around.MountPath) != parent && !around.ReadOnly && around.SubPathExpr == "" && around.Name != inputs.Name {
			input.MakeParent = true
			addMount(&fetch, *around)
		}
		job.Inputs = append(job.Inputs, input)
		r.main.VolumeMounts = append(r.main.VolumeMounts, corev1.VolumeMount{Name: inputs.Name, MountPath: path.Clean(consumption.Path), SubPath: input.Target})
	}
	fetch.Args = append([]string{"fetch"}, splitIntoEscapedArgs(encodeJSON(job))...)
	r.pod.Spec.InitContainers = append(r.pod.Spec.InitContainers, fetch)
}

const inputsVolume = "duopool-inputs"

// inputToFetch returns the instructions for entry i of a task's consumes, and gives a container the credentials of its URL.
func (r *runnerInjector) inputToFetch(i int, consumption dag.ConsumesEntry, stored map[FileID]runner.UploadRef, access storeMounter) runner.InputToFetch {
	input := runner.InputToFetch{
		Path: consumption.Path, Target: strconv.Itoa(i), Optional: consumption.Optional, Text: consumption.Text,
		Unpack: consumption.Unpack, Mode: consumption.Mode, KeepInnerModes: consumption.KeepInnerModes,
	}
	subPath := strings.Trim(path.Clean("/"+consumption.SubPath), "/")
	if consumption.URL != "" {
		input.From = access.userURLLocation(consumption.URL, subPath, secretRef{consumption.SecretName, consumption.SecretKeys}, r.Storage, dag.PoolOf(r.Pool))
	}
	for _, file := range consumption.Files {
		if part, wanted := partOfFileInsideSubPath(file.Under, subPath); wanted {
			part.UploadRef = stored[FileID{file.Task, file.Name}]
			input.Parts = append(input.Parts, part)
		}
	}
	input.NoSuchPath = len(input.Parts) == 0 && subPath != "" && input.From == nil
	return input
}

// partOfFileInsideSubPath returns what to download of one stored file when a task asks for only subPath of its input folder. pathInInput is
// where the stored file lies within that folder. wanted is false if none of the file is inside subPath.
func partOfFileInsideSubPath(pathInInput, subPath string) (_ runner.InputSourceFile, wanted bool) {
	after := func(long, short string) (string, bool) {
		rest, found := strings.CutPrefix(long+"/", strings.TrimPrefix(short+"/", "/"))
		return strings.TrimSuffix(rest, "/"), found
	}
	if rest, inside := after(subPath, pathInInput); inside {
		return runner.InputSourceFile{SubPath: rest}, true
	}
	rest, inside := after(pathInInput, subPath)
	return runner.InputSourceFile{Under: rest}, inside
}

// wrapMainCommand changes the main container's command so that the runner starts first, and runs the task's command as its child.
func (r *runnerInjector) wrapMainCommand(job runner.TaskInstructions, keepsLog bool) {
	if r.provideRunner(r.Task.Spec.Script); keepsLog {
		job.LogFile = r.addLogContainer(r.Attempt.StoreFolder())
	}
	if len(job.Files) > 0 {
		job.Store, job.MemoryLimit = r.attemptFolder(r.main), r.main.Resources.Limits.Memory().Value()
	}
	if r.Task.Spec.Checkpoint != nil {
		job.Checkpoint, job.MemoryLimit = r.checkpointInstructions(r.main), r.main.Resources.Limits.Memory().Value()
	}
	job.MessagePath, job.MessageLimit = cmp.Or(r.main.TerminationMessagePath, corev1.TerminationMessagePathDefault), r.terminationMessageLimit()
	r.main.Command = slices.Concat([]string{r.program, "run", encodeAsArgument(job)}, r.main.Command)
}

// addLogContainer adds a sidecar that uploads a copy of the log to a folder of the run. It returns the path of that copy.
func (r *runnerInjector) addLogContainer(storeFolder string) (logFile string) {
	mount := addEmptyDir(r.pod, "duopool-log", duopoolMountFolder+"/log")
	logFile, r.main.VolumeMounts = path.Join(mount.MountPath, "log"), append(r.main.VolumeMounts, mount)
	sidecar := r.newRunnerSidecar(logContainer, []corev1.VolumeMount{mount})
	runAsRootIfStoreIsVolume(r.pod, &sidecar, r.Storage)
	copyProxyAndCASettings(&sidecar, r.main)
	store := storeMounter{r.pod, &sidecar}.runFolder(r.poolStore(), r.Storage, storeFolder)
	sidecar.Args = []string{"collect", encodeAsArgument(runner.TaskInstructions{LogFile: logFile, Store: store})}
	r.pod.Spec.InitContainers = append(r.pod.Spec.InitContainers, sidecar)
	return logFile
}

func (r *runnerInjector) mountEmptyDir(mountPath string) {
	r.main.VolumeMounts = append(r.main.VolumeMounts, addEmptyDir(r.pod, fmt.Sprint("duopool-outputs-", len(r.pod.Spec.Volumes)), path.Clean(mountPath)))
}

func (r *runnerInjector) newRunnerSidecar(name string, mounts []corev1.VolumeMount) corev1.Container {
	c := r.runnerContainer(name, r.main)
	small := corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("200m"), corev1.ResourceMemory: resource.MustParse("96Mi")}
	c.RestartPolicy, c.VolumeMounts, c.Resources = new(corev1.ContainerRestartPolicyAlways), mounts, corev1.ResourceRequirements{Requests: small, Limits: small}
	return c
}

// terminationMessageLimit returns how long a container's termination message may be. A kubelet keeps 4 KiB for each container and 12
// KiB for a pod. The limit leaves room for containers that admission webhooks add.
func (r *runnerInjector) terminationMessageLimit() int {
	const forContainer, forPod, toCome = 4 << 10, 12 << 10, 5
	return min(forContainer, forPod/(len(r.pod.Spec.InitContainers)+len(r.pod.Spec.Containers)+toCome))
}

// runnerContainer returns a container in the runner's image. It runs as the main container's user, if the pod names one, and
// it passes the restricted Pod Security level if the main container does.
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

// splitIntoEscapedArgs cuts a text into several command-line arguments, since Linux limits each argument to 128 KiB.
func splitIntoEscapedArgs(s string) (parts []string) {
	const longest = 100 << 10
	for s != "" {
		end := min(len(s), longest)
		for end < len(s) && !utf8.RuneStart(s[end]) {
			end--
		}
		parts, s = append(parts, text.EscapeForKubelet(s[:end])), s[end:]
	}
	return parts
}

type runnerMessage interface {
	OutputSources | runner.TaskInstructions | runner.FetchInstructions | runner.TransferInstructions | runner.ReadFileInstructions | runner.RemoveRunFilesInstructions |
		runner.CacheInstructions | runner.HTTPInstructions | runner.ProbeInstructions | runner.BatchInstructions
}

func encodeJSON[T runnerMessage](value T) string {
	raw, _ := json.Marshal(value) // These hold only strings, numbers and booleans.
	return string(raw)
}

func encodeAsArgument[T runnerMessage](value T) string {
	return text.EscapeForKubelet(encodeJSON(value))
}

func addEmptyDir(pod *corev1.Pod, name, mountPath string) corev1.VolumeMount {
	pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: name, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}})
	return corev1.VolumeMount{Name: name, MountPath: mountPath}
}

func addMount(c *corev1.Container, mount corev1.VolumeMount) {
	if !slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.MountPath == mount.MountPath }) {
		c.VolumeMounts = append(c.VolumeMounts, mount)
	}
}
