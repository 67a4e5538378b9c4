package taskpod

import (
	"cmp"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// BatchMember is one of the attempts that share a pod. Its fields are those of a BuildRequest.
type BatchMember struct {
	Task    *dag.Task
	Attempt naming.Attempt
	Files   map[FileID]runner.UploadRef
}

// plainItemBytes is the size up to which a pod shows its items as plain JSON.
const plainItemBytes = 8 << 10

// batchBuilder makes the runner of a pod run a batch.
type batchBuilder struct {
	runnerInjector
	workflow *v1alpha1.Workflow
	job      runner.BatchInstructions
	// first is the main container that the first item's own pod would have.
	first corev1.Container
	// mounted says of each entry of consumes whether all items have it at the same path.
	mounted []bool
}

func (b Builder) addBatchRunner(wf *v1alpha1.Workflow, pod *corev1.Pod, main *corev1.Container, req BuildRequest) {
	r, task := &batchBuilder{runnerInjector: runnerInjector{Builder: b, BuildRequest: req, pod: pod, main: main}, workflow: wf}, req.Task.Spec
	r.first = r.mainContainerOf(req.Batch[0])
	r.job = runner.BatchInstructions{
		Pod: pod.Name, Namespace: pod.Namespace, OneProcess: task.BatchMode == v1alpha1.OneProcess, HasEnvFrom: len(main.EnvFrom) > 0, Mounts: mountsOf(&pod.Spec, main),
		GraceSeconds: ptr.Deref(pod.Spec.TerminationGracePeriodSeconds, corev1.DefaultTerminationGracePeriodSeconds),
		Umask:        task.Umask, MeasureMemory: req.Memory.Most > 0, MemoryLimit: main.Resources.Limits.Memory().Value(), Digests: len(task.Produces) > 0 && req.Storage.Digests,
	}
	for _, env := range r.first.Env {
		variable := runner.Variable{Name: env.Name}
		if env.ValueFrom == nil {
			variable.Value = &env.Value
		}
		r.job.Env = append(r.job.Env, variable)
	}
	// A large script goes through the init container, so that it can be stored once for all pods.
	installed := ""
	if len(task.Script) >= largeTextBytes {
		installed, r.job.InstalledScript = task.Script, scriptPath
	}
	r.provideRunner(installed)
	r.addVolumes()
	items, attempts := make([]runner.BatchItem, len(req.Batch)), make([]naming.Attempt, len(req.Batch))
	for i, member := range req.Batch {
		items[i], attempts[i] = r.itemFor(member, i == 0), member.Attempt
	}
	if req.Storage != nil && req.Storage.KeepLogs {
		r.job.LogFile = r.addLogContainer(naming.BatchLogFolder(pod.Name))
	}
	r.job.MessagePath, r.job.MessageLimit = cmp.Or(main.TerminationMessagePath, corev1.TerminationMessagePathDefault), r.terminationMessageLimit()
	main.Command, main.Args = []string{r.program, "batch", encodeAsArgument(r.job)}, splitIntoEscapedArgs(runner.Pack(items, plainItemBytes))
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationBatch, EncodeMembers(attempts))
	if len(items[0].Outputs)+len(items[0].Files) > 0 || r.job.MeasureMemory {
		metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationOutputs, encodeJSON(r.outputSources()))
	}
}

// mainContainerOf returns the command, the args and the variables that a member's own pod would have.
func (r *batchBuilder) mainContainerOf(member BatchMember) corev1.Container {
	template, task := &member.Task.Template.On[r.Pools.Flavors().Find(r.Pool, r.Flavor).ID], member.Task.Spec
	source := &template.Spec.Containers[template.Main]
	spec := corev1.PodSpec{Containers: []corev1.Container{{Command: source.Command, Args: source.Args, Env: slices.Clone(source.Env)}}}
	main := &spec.Containers[0]
	if r.setCommandAndEnv(main, task); task.Script != "" {
		main.Command, main.Args = task.Command, task.Args
	}
	prependEnvVars(&spec, duopoolEnvVars(r.workflow, BuildRequest{Attempt: member.Attempt, Pool: r.Pool, Flavor: r.Flavor}))
	return *main
}

func mountsOf(spec *corev1.PodSpec, main *corev1.Container) (mounts []runner.Mount) {
	for _, mount := range main.VolumeMounts {
		isEmptyDir := func(v corev1.Volume) bool { return v.Name == mount.Name && v.EmptyDir != nil }
		mountsItToo := func(c corev1.Container) bool {
			return c.Name != main.Name && slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == mount.Name })
		}
		mounts = append(mounts, runner.Mount{
			Path: path.Clean(mount.MountPath), OutlivesPod: !slices.ContainsFunc(spec.Volumes, isEmptyDir), Shared: slices.ContainsFunc(slices.Concat(spec.InitContainers, spec.Containers), mountsItToo),
		})
	}
	return mounts
}

// addVolumes mounts the folders for the items' scripts and files.
func (r *batchBuilder) addVolumes() {
	task := r.Task.Spec
	if task.Script != "" || len(task.Produces) > 0 {
		mount := addEmptyDir(r.pod, "duopool-batch", duopoolMountFolder+"/batch")
		r.job.Folder, r.main.VolumeMounts = mount.MountPath, append(r.main.VolumeMounts, mount)
	}
	for j, product := range task.Produces {
		if folder, same := r.commonFolder(func(t *dag.Task) string { return t.Spec.Produces[j].Path }); same {
			r.mountFolderForProduct(product.Path, true)
		} else if dag.NeedsEmptyDirAt(product.Path, true) {
			r.mountWritableFolder(folder)
		}
	}
	for j := range r.Task.Consumes {
		folder, same := r.commonFolder(func(t *dag.Task) string { return t.Consumes[j].Path })
		if r.mounted = append(r.mounted, same); !same {
			r.mountWritableFolder(folder)
		}
	}
	switch {
	case len(r.mounted) == 0:
		return
	case slices.Contains(r.mounted, true):
		r.addInputFetchContainer(func(entry int) bool { return r.mounted[entry] })
	default:
		addEmptyDir(r.pod, inputsVolume, inputsFolder)
	}
	r.job.InputsFolder, r.main.VolumeMounts = inputsFolder, append(r.main.VolumeMounts, corev1.VolumeMount{Name: inputsVolume, MountPath: inputsFolder})
}

// commonFolder returns the innermost folder that holds a path of every item, and whether they all have the same path.
func (r *batchBuilder) commonFolder(pathOf func(*dag.Task) string) (folder string, same bool) {
	first := path.Clean(pathOf(r.Task))
	folder, same = path.Dir(first), true
	for _, member := range r.Batch {
		own := path.Clean(pathOf(member.Task))
		for same = same && own == first; !isPathWithinFolder(path.Dir(own), folder) && folder != path.Dir(folder); {
			folder = path.Dir(folder)
		}
	}
	return folder, same
}

// mountWritableFolder lets the runner make each item's own path in a folder, whoever the task runs as.
func (r *batchBuilder) mountWritableFolder(folder string) {
	if folder != "/" && dag.MountContaining(r.main, folder) == nil {
		r.mountEmptyDir(folder)
	}
}

func (r *batchBuilder) itemFor(member BatchMember, isFirst bool) runner.BatchItem {
	own, task, access := r.mainContainerOf(member), member.Task.Spec, storeMounter{r.pod, r.main}
	words := func(own, first []string) []*string {
		list := make([]*string, len(own))
		for i := range own {
			if isFirst || i >= len(first) || own[i] != first[i] {
				list[i] = &own[i]
			}
		}
		return list
	}
	item := runner.BatchItem{
		Task: member.Attempt.Task, Attempt: member.Attempt.Number, Command: words(own.Command, r.first.Command), Args: words(own.Args, r.first.Args),
		Env: map[string]string{}, TimeoutMillis: member.Task.Timeout.Milliseconds(),
	}
	for i, env := range own.Env {
		if i >= len(r.first.Env) || env.Value != r.first.Env[i].Value {
			item.Env[env.Name] = env.Value
		}
	}
	if task.Script != r.Task.Spec.Script || (isFirst && r.job.InstalledScript == "") {
		item.Script = task.Script
	}
	item.Outputs, item.Files = resultsToCollect(task)
	usesStore := len(item.Files) > 0
	if usesStore {
		item.StoreFolder = member.Attempt.StoreFolder()
	}
	for j, consumption := range member.Task.Consumes {
		input := r.inputToFetch(j, consumption, member.Files, access)
		item.Inputs, usesStore = append(item.Inputs, runner.BatchInput{InputToFetch: input, Mounted: r.mounted[j]}), usesStore || len(input.Parts) > 0
	}
	if usesStore && r.job.Store == nil {
		r.job.Store = access.runFolder(r.poolStore(), r.Storage)
	}
	return item
}

// BytesAddedToBatch returns about how much larger a batch's pod becomes with one more member, before any compression. first is nil for the
// batch's first member.
func BytesAddedToBatch(first *dag.Task, member BatchMember) int {
	const bytesPerFile = 100
	task, known := member.Task.Spec, &v1alpha1.Task{}
	if first != nil {
		known = first.Spec
	}
	// The name is in the annotation, in the item and in a variable.
	bytes := 3*len(member.Attempt.Task) + bytesPerFile*len(member.Files)
	if task.Script != known.Script {
		bytes += len(task.Script)
	}
	bytes += bytesOfNewWords(task.Command, known.Command) + bytesOfNewWords(task.Args, known.Args)
	for i, env := range task.Env {
		if i >= len(known.Env) || env.Value != known.Env[i].Value {
			bytes += len(env.Name) + len(env.Value)
		}
	}
	for _, input := range member.Task.Consumes {
		bytes += len(input.Path) + len(input.URL) + len(ptr.Deref(input.Text, ""))
	}
	if task.HTTP != nil {
		bytes += len(task.HTTP.URL) + len(task.HTTP.Body)
	}
	if template := member.Task.Template; first == nil || template != first.Template {
		pod := &template.On[0]
		if main := pod.Spec.Containers; len(main) > 0 {
			bytes += main[pod.Main].Size()
		}
	}
	return bytes
}

func bytesOfNewWords(words, known []string) (bytes int) {
	for i, word := range words {
		if i >= len(known) || word != known[i] {
			bytes += len(word)
		}
	}
	return bytes
}
