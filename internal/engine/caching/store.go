package caching

import (
	"encoding/json"
	"fmt"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
)

// maxOutputBytes limits the outputs of a cached result, since they are kept in the index itself.
const maxOutputBytes = 256 << 10

// store puts the result of a task that has computed it into the cache.
func (t *cachedTask) store() {
	run := t.run
	switch t.status.Phase {
	case v1alpha1.CacheMissed, v1alpha1.CacheStoring:
	case v1alpha1.CacheStored, v1alpha1.CacheSkipped:
		return
	default:
		t.startOver()
		return
	}
	entry := t.entryOf(t.task)
	_, reachable := t.storeOf(entry.Files)
	switch encoded, _ := json.Marshal(entry.Outputs); { // Strings always encode.
	case len(encoded) > maxOutputBytes:
		t.skip(fmt.Sprintf("its outputs are over %d KiB; put the data into a file", maxOutputBytes>>10))
	case len(entry.Files) == 0 && !t.spec.ConsumesURLs():
		t.put(entry)
	case len(entry.Files) > 0 && !reachable:
		t.skip("its files are in a store that neither pool has now")
	case run.Workflow.Spec.Cancel || run.TimedOut():
		t.skip("the run was stopped first")
	default:
		t.setPhase(v1alpha1.CacheStoring)
		if outcome := t.observeHelperPod(); outcome.failure != "" {
			t.skip(outcome.failure)
		} else if outcome.succeeded {
			t.put(entry)
		}
	}
}

func (t *cachedTask) put(entry cacheindex.Entry) {
	spec, _ := t.run.Graph.TaskForAttempt(t.index, taskstatus.LatestAttempt(t.task)) // That attempt has run, so its expressions are valid.
	t.run.Cache.Put(t.status.Key, entry, spec.Template, t.run.BasePodRequest().Storage)
	t.setPhase(v1alpha1.CacheStored)
	t.status.Entry, t.status.Message = "", ""
}

// entryOf returns the result of a task that has succeeded, as the cache keeps it.
func (m *Manager) entryOf(task *v1alpha1.TaskStatus) cacheindex.Entry {
	entry := cacheindex.Entry{
		ID:       dag.Hash(string(m.run.Workflow.UID), taskstatus.LatestAttempt(task).StoreFolder()),
		Workflow: m.run.Workflow.Name, Pool: task.Pool, StoredAt: m.run.Now.UnixMilli(), Outputs: ptr.Deref(task.Outputs, nil),
	}
	for _, file := range ptr.Deref(task.Files, nil) {
		file.Transfer, file.Export = nil, nil
		entry.Files = append(entry.Files, file)
	}
	return entry
}
