package taskpod

import (
	"cmp"
	"maps"
	"net/url"
	"path"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pathpattern"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// TransferRequest says which file a transfer pod copies, and between which stores.
type TransferRequest struct {
	runner.UploadRef
	File v1alpha1.FileStatus
	// From and To are the stores to copy between. To is zero for an export, which copies the file out of the run's folder, to
	// a URL that the user gave or to a place where it is kept after the run.
	From, To dag.Store
}

// scratchFolder holds the parts of an export that are too large for memory.
const scratchFolder = duopoolMountFolder + "/scratch"

// runnerOnlyPod returns a pod on pool A that runs only the runner. It has the service account, labels and network settings of
// the template's pods.
func (b Builder) runnerOnlyPod(namespace string, template *dag.Template, storage *StorageAccess) *corev1.Pod {
	like := template.On[placement.A].DeepCopy()
	pod := &corev1.Pod{
		// Workload identities and service meshes select pods by their labels and annotations.
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Labels: like.Labels, Annotations: like.Annotations},
		Spec: corev1.PodSpec{
			RestartPolicy: corev1.RestartPolicyNever, SchedulerName: b.SchedulerName, EnableServiceLinks: new(false),
			ServiceAccountName: like.Spec.ServiceAccountName, AutomountServiceAccountToken: new(false), ImagePullSecrets: like.Spec.ImagePullSecrets,
			SecurityContext: like.Spec.SecurityContext, HostNetwork: like.Spec.HostNetwork,
			DNSPolicy: like.Spec.DNSPolicy, DNSConfig: like.Spec.DNSConfig, HostAliases: like.Spec.HostAliases,
			Containers: []corev1.Container{b.runnerContainer("main", &like.Spec.Containers[template.On[placement.A].Main])},
		},
	}
	maps.DeleteFunc(pod.Annotations, func(key, _ string) bool {
		// Drop the annotations that concern the task's own containers, and those that inject an agent to fetch secrets.
		return key == defaultContainerAnnotation || strings.HasPrefix(key, "container.") || strings.HasPrefix(key, v1alpha1.GroupVersion.Group) ||
			strings.HasPrefix(key, "vault.hashicorp.com/") || strings.HasPrefix(key, "openbao.org/")
	})
	// The runner needs no service account token. But an annotation may make a webhook inject a sidecar, and such a webhook
	// may refuse a pod that has no token.
	if len(pod.Annotations) > 0 {
		pod.Spec.AutomountServiceAccountToken = like.Spec.AutomountServiceAccountToken
	}
	copyProxyAndCASettingsToPod(pod, &like.Spec, like.Spec.Containers[template.On[placement.A].Main])
	pod.Spec.Containers[0].Resources = *helperResources.DeepCopy()
	runAsRootIfStoreIsVolume(pod, &pod.Spec.Containers[0], storage)
	confineToPool(&pod.Spec, &corev1.Container{}, b.Pools.Flavors().Get(pools.DefaultFlavor(placement.A)).Pool)
	return pod
}

// runAsRootIfStoreIsVolume makes one of Duopool's own containers run as root, if a store is a volume and the task itself is
// allowed to run as root. The reason is that the volume may be writable only by root.
func runAsRootIfStoreIsVolume(pod *corev1.Pod, c *corev1.Container, storage *StorageAccess) {
	ofPod := cmp.Or(pod.Spec.SecurityContext, &corev1.PodSecurityContext{})
	nonRoot := cmp.Or(c.SecurityContext.RunAsNonRoot, ofPod.RunAsNonRoot, new(false))
	onVolume := storage.Stores[0].Store != nil && (storage.Stores[0].Volume != nil || storage.Stores[1].Volume != nil)
	if onVolume && !*nonRoot && cmp.Or(c.SecurityContext.RunAsUser, ofPod.RunAsUser) == nil {
		c.SecurityContext.RunAsUser = new(int64(0))
	}
}

// helperPodOf returns a pod that does something for a task's files. The caller gives its container its arguments.
func (b Builder) helperPodOf(wf *v1alpha1.Workflow, req BuildRequest) *corev1.Pod {
	pod := b.runnerOnlyPod(wf.Namespace, req.Task.Template, req.Storage)
	pod.ObjectMeta = buildPodMetadata(wf, req, pod.ObjectMeta, "main")
	forbidAutoscalerEviction(&pod.ObjectMeta)
	// A transfer is not one of the task's attempts, so a selector for the task's pods must not match it.
	pod.Labels[v1alpha1.LabelTransfer] = pod.Labels[v1alpha1.LabelTask]
	delete(pod.Labels, v1alpha1.LabelTask)
	pod.Annotations[v1alpha1.AnnotationTask], pod.Annotations[v1alpha1.AnnotationTransfer] = req.Attempt.Task, req.Attempt.Transfer
	return pod
}

func (b Builder) buildTransferPod(wf *v1alpha1.Workflow, req BuildRequest) *corev1.Pod {
	pod, t := b.helperPodOf(wf, req), req.Transfer
	access := storeMounter{pod, &pod.Spec.Containers[0]}
	job := runner.TransferInstructions{UploadRef: t.UploadRef, From: *access.runFolder(t.From, req.Storage), Export: t.To.Store == nil, Namespace: wf.Namespace, MessagePath: corev1.TerminationMessagePathDefault}
	if helper := &pod.Spec.Containers[0]; job.Export {
		job.Repeated = req.Attempt.Number > 1
		helper.VolumeMounts = append(helper.VolumeMounts, addEmptyDir(pod, "duopool-scratch", scratchFolder))
		helper.Env = append(helper.Env, corev1.EnvVar{Name: "TMPDIR", Value: scratchFolder})
	} else {
		job.To = *access.runFolder(t.To, req.Storage)
	}
	for _, product := range req.Task.Spec.Produces {
		switch name := product.Name; {
		case !job.Export || name != t.File.Name:
		case product.To != "":
			from := placement.A
			if t.From.ID != req.Storage.Stores[from].ID {
				from = placement.B
			}
			// As with cp, a file that is sent to a folder keeps its name.
			inFolder := ""
			if address, _, _ := strings.Cut(product.To, "?"); strings.HasSuffix(address, "/") && !t.File.Folder && !product.Pack {
				inFolder = path.Base(product.Path)
			}
			if job.To = *access.userURLLocation(product.To, inFolder, secretRef{product.SecretName, product.SecretKeys}, req.Storage, from); product.Pack {
				job.PackAs = path.Base(product.Path)
			}
			if product.Pack && pathpattern.IsPattern(product.Path) && t.File.Folder {
				job.PackAs = product.Name
			}
		default:
			job.To = *access.namespaceFolder(t.From, naming.KeptFilePath(wf.Name, req.Attempt.Task, name, t.File.Folder))
		}
	}
	pod.Spec.Containers[0].Args = []string{"transfer", encodeAsArgument(job)}
	return pod
}

// RunFilesLocator says how to reach a run's files without the run's spec. A record outlives its Workflow until the files are
// deleted, and the CLI uses it to read the files. Clusters store these records, so fields may only be added.
type RunFilesLocator struct {
	Namespace string `json:"namespace"`
	Workflow  string `json:"workflow"`
	StorageID string `json:"storageID"`
	// Pod has one container, which is the runner with no arguments. It mounts the volumes and Secrets that Stores needs.
	Pod corev1.PodTemplateSpec `json:"pod"`
	// Stores has the run's folder in each store, by the store's ID.
	Stores map[string]runner.Location `json:"stores"`
}

// RunFilesLocator returns what is needed to reach a run's files without its spec. The pod that reads or deletes the files gets
// its settings from template.
func (b Builder) RunFilesLocator(wf *v1alpha1.Workflow, template *dag.Template, storage *StorageAccess) RunFilesLocator {
	pod, stores := b.runnerOnlyPod(wf.Namespace, template, storage), map[string]runner.Location{}
	for _, store := range storage.Stores {
		stores[store.ID] = *storeMounter{pod, &pod.Spec.Containers[0]}.runFolder(store, storage)
	}
	metav1.SetMetaDataLabel(&pod.ObjectMeta, v1alpha1.LabelPool, string(v1alpha1.PoolA))
	metav1.SetMetaDataLabel(&pod.ObjectMeta, v1alpha1.LabelWorkflow, naming.LabelValue(wf.Name))
	metav1.SetMetaDataLabel(&pod.ObjectMeta, v1alpha1.LabelStorage, storage.ID)
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationMainContainer, "main")
	pod.Namespace = ""
	return RunFilesLocator{Namespace: wf.Namespace, Workflow: wf.Name, StorageID: storage.ID, Stores: stores, Pod: corev1.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec}}
}

// LocationInNamespaceFolder returns the location of a path in the namespace's folder of a store. It reports false if the run has no such store.
func (r *RunFilesLocator) LocationInNamespaceFolder(storeID, relativePath string) (_ runner.Location, found bool) {
	location, found := r.Stores[storeID]
	u, err := url.Parse(location.URL)
	if !found || err != nil {
		return location, false
	}
	u.Path, u.RawPath = path.Join(strings.TrimSuffix(u.Path, path.Join("runs", r.StorageID)), relativePath), ""
	location.URL = u.String()
	return location, true
}

// FileRemovalPod returns the pod, with no name yet, that deletes the run's files.
func (r *RunFilesLocator) FileRemovalPod() *corev1.Pod {
	job := runner.RemoveRunFilesInstructions{MessagePath: corev1.TerminationMessagePathDefault}
	for _, location := range r.Stores {
		job.Stores = append(job.Stores, location)
	}
	return r.runnerPodWithArgs("remove", encodeAsArgument(job))
}

// FileReaderPod returns a pod, with no name yet, that waits for the CLI to run StoredFileReadCommand in it.
func (r *RunFilesLocator) FileReaderPod() *corev1.Pod { return r.runnerPodWithArgs("wait") }

func (r *RunFilesLocator) runnerPodWithArgs(args ...string) *corev1.Pod {
	const longestLife = 6 * 60 * 60
	template := r.Pod.DeepCopy()
	template.Spec.Containers[0].Args, template.Spec.ActiveDeadlineSeconds = args, new(int64(longestLife))
	return &corev1.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
}

// StoredFileReadCommand returns the command that writes a stored file or log to standard output.
func StoredFileReadCommand(read runner.ReadFileInstructions) []string {
	return []string{runnerProgram, "read", encodeJSON(read)}
}
