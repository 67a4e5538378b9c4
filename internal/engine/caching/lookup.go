package caching

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// versionsFreshFor is how long after reading the versions of a task's URLs a result may be taken for them.
const versionsFreshFor = time.Minute

// lookUp finds out whether a waiting task's result is in the cache, and gives it that result once the task is ready. A task that is not
// ready is looked up too, so that the plan knows of it.
func (t *cachedTask) lookUp() {
	run, node := t.run, &t.run.Graph.Nodes[t.index]
	if node.Kind != expand.Pod || node.Fingerprint == "" {
		t.startOver()
		return
	}
	ready := node.Gate == expand.Open && !run.Suspended() && !run.AwaitsWorkflowLocks()
	if t.status.Phase == v1alpha1.CacheSkipped || !t.readVersions(ready) {
		return
	}
	if t.status.Key = t.key(); t.status.Key == "" {
		t.startOver()
		if ready {
			t.skip("one of the files that it reads is not stored")
		}
		return
	}
	entry, found := t.findUsableEntry()
	switch {
	case !found:
		t.setPhase(v1alpha1.CacheMissed)
	case t.status.Phase == v1alpha1.CacheRestoring && t.status.Entry == entry.ID:
		t.observeRestore(&entry)
	case !ready:
		t.setPhase(v1alpha1.CacheFound)
	case t.status.VersionsReadAt != nil && run.Now.Sub(t.status.VersionsReadAt.Time) > versionsFreshFor:
		t.startOver()
		t.setPhase(v1alpha1.CacheReadingVersions)
	case len(entry.Files) > 0:
		t.status.Phase, t.status.Entry, t.status.HelperSince = v1alpha1.CacheRestoring, entry.ID, nil
	default:
		t.takeResult(&entry)
	}
}

// readVersions has the versions of a ready task's URLs read, and reports whether they are known.
func (t *cachedTask) readVersions(ready bool) (known bool) {
	if !t.spec.ConsumesURLs() || t.status.Versions != "" {
		return true
	}
	if !ready {
		t.startOver()
		return false
	}
	t.setPhase(v1alpha1.CacheReadingVersions)
	switch outcome := t.observeHelperPod(); {
	case outcome.failure != "":
		t.skip("the versions of its URLs cannot be read: " + outcome.failure)
	case outcome.succeeded:
		t.status.Versions, t.status.VersionsReadAt = outcome.versions, t.run.NowForStatus()
	}
	return t.status.Versions != ""
}

// key returns the key of the task's result, or "" if a file that the task reads does not exist yet. The cache stores keys, so the way
// in which they are made must not change.
func (t *cachedTask) key() string {
	h := sha256.New()
	fmt.Fprintf(h, "%x %q", t.spec.Cache().Definition, t.status.Versions)
	for _, input := range t.spec.Consumes {
		for _, ref := range input.Files {
			content := t.identifyContent(ref.FileRef)
			if content == "" {
				return ""
			}
			fmt.Fprintf(h, " %q", content)
		}
	}
	return hex.EncodeToString(h.Sum(nil))
}

// identifyContent returns a text that is equal for two files only if their content is, or "" if the file is not stored.
func (t *cachedTask) identifyContent(ref dag.FileRef) string {
	i, listed := t.run.Graph.Index(ref.Task)
	if !listed {
		return ""
	}
	producer := t.run.Tasks.Get(i)
	for _, file := range ptr.Deref(producer.Files, nil) {
		if file.Name == ref.Name && producer.Phase == v1alpha1.TaskSucceeded {
			// A file that was stored before the run had a cache has no digest, and its 32-bit checksum is too weak to stand in.
			return cmp.Or(file.Digest, t.run.Status.StorageID+"/"+taskstatus.FileRef(&producer, &file).Key)
		}
	}
	return ""
}

func (t *cachedTask) readsCache() bool { return !t.run.Pipeline.Spec.NoCache && !t.status.Bypass }

func (t *cachedTask) findUsableEntry() (_ cacheindex.Entry, found bool) {
	entry, found := t.run.Cache.Find(t.status.Key)
	tooOld := t.spec.Cache().MaxAge > 0 && entry.Age(t.run.Now) > t.spec.Cache().MaxAge
	restoreFailed := t.status.Phase == v1alpha1.CacheMissed && t.status.Entry == entry.ID
	_, reachable := t.storeOf(entry.Files)
	return entry, found && t.readsCache() && !tooOld && !restoreFailed && (reachable || len(entry.Files) == 0)
}

// storeOf returns the store that holds a task's files, if the run has that store.
func (m *Manager) storeOf(files []v1alpha1.FileStatus) (_ dag.Store, found bool) {
	for _, store := range m.run.Graph.Stores {
		if len(files) > 0 && store.ID == files[0].Store {
			return store, true
		}
	}
	return dag.Store{}, false
}

func (t *cachedTask) observeRestore(entry *cacheindex.Entry) {
	switch outcome := t.observeHelperPod(); {
	case outcome.succeeded:
		t.takeResult(entry)
	case outcome.failure != "":
		t.setPhase(v1alpha1.CacheMissed)
		t.status.Message = text.SingleLine("the cached files cannot be restored: "+outcome.failure, maxMessageLength)
		t.run.Eventf("CacheMiss", "Task %s runs, since %s", t.task.Name, t.status.Message)
	}
}

// takeResult gives the task a cached result, whose files must be in the run's folder. That counts as an attempt, because an attempt's
// number names the folder of its files.
func (t *cachedTask) takeResult(entry *cacheindex.Entry) {
	run, task := t.run, t.task
	t.setPhase(v1alpha1.CacheFound)
	taskstatus.ResetToWaiting(task)
	task.Phase, task.FinishedAt, task.Attempt, task.LastFailure = v1alpha1.TaskSucceeded, run.NowForStatus(), task.Attempt+1, nil
	task.Cached, task.CachedFrom, task.Pool, task.Flavor, task.PoolReason, task.TrialDeadline = true, entry.Workflow, entry.Pool, "", "", ""
	run.Status.StartedAt = cmp.Or(run.Status.StartedAt, run.NowForStatus())
	if len(entry.Outputs) > 0 {
		task.Outputs = new(entry.Outputs)
	}
	if len(entry.Files) == 0 {
		return
	}
	files := v1alpha1.Files(slices.Clone(entry.Files))
	for i := range files {
		if slices.ContainsFunc(t.spec.Spec.Produces, func(p v1alpha1.Product) bool { return p.Name == files[i].Name && (p.To != "" || p.Keep) }) {
			files[i].Export, task.Phase, task.FinishedAt = &v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting}, v1alpha1.TaskRunning, nil
			taskstatus.SetReason(task, taskstatus.ReasonExporting, "")
		}
	}
	task.Files = &files
}
