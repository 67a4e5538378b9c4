// Package naming gives a run's pods, labels, folders and PersistentVolumeClaims their names.
//
// Clusters and stores hold these names, and the controller uses them to find the objects of a run that is under way. So no
// function of this package may ever change its result for the same arguments.
package naming

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"regexp"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Kueue's labels, from kueue.sigs.k8s.io/docs/tasks/run/plain_pods.
const (
	// LabelKueueQueue names the LocalQueue that is to admit a pod.
	LabelKueueQueue = "kueue.x-k8s.io/queue-name"
	// LabelKueuePriority names the pod's WorkloadPriorityClass.
	LabelKueuePriority = "kueue.x-k8s.io/priority-class"
)

// Attempt identifies one pod within a Workflow. It leaves out the pool, so that the API server
// refuses a second pod for an attempt even if the task has since been planned on the other pool.
type Attempt struct {
	Task string
	// Generation distinguishes the attempts that were made before an edit of the task from those made after the edit.
	Generation int64
	Number     int32
	// Transfer is empty unless the pod copies one of the task's files. For such a pod, Number counts the tries of the copy,
	// and not the attempts of the task.
	Transfer string
}

const hashLength = 10

// ShortHash returns ten hexadecimal digits that stand for s in a name.
func ShortHash(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:hashLength/2])
}

// PodSuffix returns the end of the attempt's pod name, in the Workflow with this UID.
func (a Attempt) PodSuffix(owner types.UID) string {
	return "-" + ShortHash(fmt.Sprintf("%s/%s/%d/%d%s", owner, a.Task, a.Generation, a.Number, a.Transfer))
}

var notInHostname = regexp.MustCompile(`[^a-z0-9]+`)

// PodName returns the name of the attempt's pod: readable, a valid host name, and distinct for
// each Workflow, task and attempt however alike their names are.
func (a Attempt) PodName(workflow string, owner types.UID) string {
	const room = validation.DNS1123LabelMaxLength - hashLength - len("--")
	kind, _, _ := strings.Cut(a.Transfer, "/")
	task := shorten(notInHostname.ReplaceAllString(strings.ToLower(strings.TrimSpace(kind+" "+a.Task)), "-"), room-min(len(workflow), room/2))
	return shorten(notInHostname.ReplaceAllString(workflow, "-"), room-len(task)) + "-" + task + a.PodSuffix(owner)
}

// MatchesPodName reports whether a pod's name could be the attempt's, whatever the Workflow's UID was. The Workflow's name
// may be the shortened form that LabelValue returns, because a pod's name holds an even shorter prefix of that name.
func (a Attempt) MatchesPodName(workflow, pod string) bool {
	name := a.PodName(workflow, "")
	return len(pod) == len(name) && strings.HasPrefix(pod, name[:len(name)-hashLength])
}

// PlaceholderPodPrefix returns the generateName of a Workflow's placeholder pods.
func PlaceholderPodPrefix(workflow string) string {
	return shorten(notInHostname.ReplaceAllString(workflow, "-"), 40) + "-placeholder-"
}

// StoreFolder returns the folder in a store that holds the attempt's files, relative to the run's folder.
func (a Attempt) StoreFolder() string {
	return dag.Hash(a.Task, fmt.Sprint(a.Generation), fmt.Sprint(a.Number))
}

// VolumeClaimName returns the name of the PersistentVolumeClaim that is made for one of a Workflow's volumeClaims.
func VolumeClaimName(workflow, storageID, claim string) string {
	return shorten(workflow, 100) + "-" + claim + "-" + ShortHash(storageID)
}

// RecordName returns the name of the WorkflowRecord of a run. restart is 0 for the first run of a Workflow. For a later run it is
// the Workflow's generation, so that going back to an earlier runID does not overwrite that run's record.
func RecordName(workflow string, owner types.UID, runID string, restart int64) string {
	return shorten(workflow, 100) + "-" + ShortHash(fmt.Sprintf("%s/%d/%s", owner, restart, runID))
}

// CurrentRecordName returns the name of the WorkflowRecord of the run that a status describes. A status that was written by a
// version of Duopool without records has no such name, so the name is then computed.
func CurrentRecordName(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) string {
	if status.Record != "" {
		return status.Record
	}
	return RecordName(wf.Name, wf.UID, status.RunID, 0)
}

// KeptFilePath returns the path that a task's file with `keep: true` is copied to, relative to its namespace's folder in a
// store.
func KeptFilePath(workflow, task, file string, isFolder bool) string {
	if isFolder {
		file += ".tar"
	}
	return path.Join("kept", workflow, LabelValue(task), file)
}

// PipelineName returns the name that the runs of one pipeline share.
func PipelineName(wf *v1alpha1.Workflow) string {
	return cmp.Or(wf.Spec.From, wf.Labels[v1alpha1.LabelCronWorkflow], strings.TrimRight(wf.GenerateName, "-."), wf.Name)
}

var notInLabel = regexp.MustCompile(`[^-A-Za-z0-9_.]+`)

// LabelValue returns the name of a Workflow or a task as a valid label value. The name must begin
// with a letter or a digit.
func LabelValue(name string) string {
	if len(name) <= validation.LabelValueMaxLength && !notInLabel.MatchString(name) && strings.TrimRight(name, "-_.") == name {
		return name
	}
	return shorten(notInLabel.ReplaceAllString(name, "-"), validation.LabelValueMaxLength-hashLength-1) + "-" + ShortHash(name)
}

func shorten(s string, length int) string { return strings.TrimRight(s[:min(len(s), length)], "-.") }

// ApprovalID returns the ID under which this run of an approval task is answered, in the Workflow with this UID.
func (a Attempt) ApprovalID(owner types.UID) string {
	return strings.TrimPrefix(a.PodSuffix(owner), "-")
}

// ObjectName returns the name of the attempt's object. It is short, because operators make longer names from it, such as those of
// a JobSet's pods.
func (a Attempt) ObjectName(prefix string, owner types.UID) string {
	const longestPrefix = 16
	prefix = notInHostname.ReplaceAllString(strings.ToLower(prefix), "-")
	// A Service is often named after the object, and its name must begin with a letter.
	if prefix == "" || prefix[0] < 'a' {
		prefix = "t" + prefix
	}
	return shorten(prefix, longestPrefix) + a.PodSuffix(owner)
}

// CacheFolder returns the folder that holds the files of a cached result, relative to its namespace's folder in a store.
func CacheFolder(entryID string) string { return path.Join("cache", entryID) }

// SetTemplateLabel labels a Workflow with the WorkflowTemplate that it runs, if any.
func SetTemplateLabel(wf *v1alpha1.Workflow) {
	if wf.Spec.From != "" {
		metav1.SetMetaDataLabel(&wf.ObjectMeta, v1alpha1.LabelWorkflowTemplate, LabelValue(wf.Spec.From))
	}
}

// BatchLogFolder returns the folder in a store that holds the log of a batch's pod, relative to the run's folder.
func BatchLogFolder(pod string) string { return dag.Hash("batch", pod) }
