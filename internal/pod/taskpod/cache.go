package taskpod

import (
	"path"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// CacheRequest says what a cache's helper pod does.
type CacheRequest struct {
	// ReadVersions asks for the versions of the URLs that the task consumes. The pod fails if they are not the ExpectedVersions, unless
	// that is empty.
	ReadVersions     bool
	ExpectedVersions string

	// Files are copied within Store, from AttemptFolder in the run's folder to the folder of the cached result whose ID is Entry. With
	// Restore they are copied the other way.
	Files                []v1alpha1.FileStatus
	Store                dag.Store
	AttemptFolder, Entry string
	Restore              bool
}

func (b Builder) buildCacheHelperPod(wf *v1alpha1.Workflow, req BuildRequest) *corev1.Pod {
	pod, c := b.helperPodOf(wf, req), req.Cache
	access := storeMounter{pod, &pod.Spec.Containers[0]}
	job := runner.CacheInstructions{Namespace: wf.Namespace, ExpectedVersions: c.ExpectedVersions, MessagePath: corev1.TerminationMessagePathDefault}
	for _, input := range req.Task.Consumes {
		if input.URL != "" && c.ReadVersions {
			subPath := strings.Trim(path.Clean("/"+input.SubPath), "/")
			// A task may reach a URL through the store of either pool, and the helper pod tries a pool that the task can run on.
			pool := placement.A
			if !req.Task.CanRunOn(pool) {
				pool = placement.B
			}
			job.URLs = append(job.URLs, *access.userURLLocation(input.URL, subPath, secretRef{input.SecretName, input.SecretKeys}, req.Storage, pool))
		}
	}
	for _, file := range c.Files {
		job.Files = append(job.Files, runner.UploadRef{Key: strings.TrimPrefix(runner.FileKey("", file.Name), "/"), Checksum: file.Checksum})
	}
	if len(c.Files) > 0 {
		job.From, job.To = access.runFolder(c.Store, req.Storage, c.AttemptFolder), access.namespaceFolder(c.Store, naming.CacheFolder(c.Entry))
	}
	if c.Restore {
		job.From, job.To = job.To, job.From
	}
	pod.Annotations[v1alpha1.AnnotationOutputs] = encodeJSON(OutputSources{Reporter: pod.Spec.Containers[0].Name})
	pod.Spec.Containers[0].Args = append([]string{"cache"}, splitIntoEscapedArgs(encodeJSON(job))...)
	return pod
}

// CacheFilesLocator returns what is needed to reach the cache's files once no Workflow is left. It is the same for all runs that have
// the same template and stores.
func (b Builder) CacheFilesLocator(namespace string, template *dag.Template, storage *StorageAccess) RunFilesLocator {
	const anyRun = "cache"
	locator := b.RunFilesLocator(&v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: namespace}}, template, &StorageAccess{ID: anyRun, Stores: storage.Stores})
	delete(locator.Pod.Labels, v1alpha1.LabelWorkflow)
	return locator
}

// CacheRemovalPod returns the pod, with no name yet, that deletes the files of cached results.
func (r *RunFilesLocator) CacheRemovalPod(folders []runner.Location) *corev1.Pod {
	return r.runnerPodWithArgs("remove", encodeAsArgument(runner.RemoveRunFilesInstructions{Stores: folders, MessagePath: corev1.TerminationMessagePathDefault}))
}
