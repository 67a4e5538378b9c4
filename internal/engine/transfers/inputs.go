package transfers

import (
	"fmt"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// filesConsumedBy returns the files that task i reads. While some of the task's values are unknown, it also returns the
// files that the task is likely to read, and those come first.
func (m *Manager) filesConsumedBy(i int) []dag.FileRef {
	refs := slices.Clone(m.run.Graph.Nodes[i].LikelyFiles)
	for _, consumption := range m.run.Graph.Tasks[i].Consumes {
		for _, file := range consumption.Files {
			refs = append(refs, file.FileRef)
		}
	}
	return refs
}

// ConsumesFiles reports whether task i reads, or is likely to read, a file of another task.
func (m *Manager) ConsumesFiles(i int) bool { return len(m.filesConsumedBy(i)) > 0 }

// storedFile is a file of a task that has succeeded.
type storedFile struct {
	v1alpha1.FileStatus
	producer int
}

// transferStatus returns the status of the file's copy to the other store, which is zero if no task has needed one.
func (f *storedFile) transferStatus() v1alpha1.Transfer {
	return ptr.Deref(f.Transfer, v1alpha1.Transfer{})
}

func (m *Manager) findStoredFile(ref dag.FileRef) (_ storedFile, stored bool) {
	i, listed := m.run.Graph.Index(ref.Task)
	if !listed {
		return storedFile{}, false
	}
	if producer := m.run.Tasks.Get(i); producer.Phase == v1alpha1.TaskSucceeded {
		for _, file := range ptr.Deref(producer.Files, nil) {
			if file.Name == ref.Name {
				return storedFile{file, i}, true
			}
		}
	}
	return storedFile{}, false
}

// InputFilesState says whether the files that a task reads are in the store of its pool. They are if it is the zero value.
type InputFilesState struct {
	// Waiting is true if a file has yet to be copied. Message may then say what holds the copy up.
	Waiting bool
	Message string
	// Failure, unless it is empty, says why a file will never arrive.
	Failure string
}

// InputFilesStateOf returns the InputFilesState of task i, whose parents must all have ended.
func (m *Manager) InputFilesStateOf(i int) (state InputFilesState) {
	store := m.run.Graph.Stores[dag.PoolOf(m.run.Tasks.Get(i).Pool)].ID
	for _, ref := range m.filesConsumedBy(i) {
		file, stored := m.findStoredFile(ref)
		if !stored {
			return InputFilesState{Failure: fmt.Sprintf("no task of this run has stored a file %q as %q", ref.Task, ref.Name)}
		}
		transfer, what := file.transferStatus(), fmt.Sprintf("the file %s of %s", ref.Name, ref.Task)
		_, configured := m.storeByID(file.Store)
		switch {
		case file.Store == store || (transfer.Store == store && transfer.Phase == v1alpha1.TaskSucceeded):
		case !configured:
			return InputFilesState{Failure: what + " is in a store that neither pool has now; put that store back, or change runID to make the file again"}
		case transfer.Store == store && transfer.Phase == v1alpha1.TaskFailed:
			return InputFilesState{Failure: "copying " + what + ": " + transfer.Message}
		case transfer.Message != "":
			state = InputFilesState{Waiting: true, Message: "copying " + what + ": " + transfer.Message}
		default:
			state.Waiting = true
		}
	}
	return state
}

// InputLocations returns where the runner finds each of other tasks' files that task i reads.
func (m *Manager) InputLocations(i int) map[taskpod.FileID]runner.UploadRef {
	if len(m.run.Graph.Tasks[i].Consumes) == 0 {
		return nil
	}
	locations := map[taskpod.FileID]runner.UploadRef{}
	for _, ref := range m.filesConsumedBy(i) {
		if file, stored := m.findStoredFile(ref); stored {
			locations[taskpod.FileID{Task: ref.Task, Name: ref.Name}] = taskstatus.FileRef(new(m.run.Tasks.Get(file.producer)), &file.FileStatus)
		}
	}
	return locations
}

// TimeLeftToTransferInputs estimates how long the files that task i reads still need to reach a pool's store.
func (m *Manager) TimeLeftToTransferInputs(i int, pool placement.Pool) (longest time.Duration) {
	for _, ref := range m.filesConsumedBy(i) {
		file, stored := m.findStoredFile(ref)
		transfer := file.transferStatus()
		if !stored || file.Store == m.run.Graph.Stores[pool].ID || transfer.Phase == v1alpha1.TaskSucceeded {
			continue
		}
		left := m.run.DurationEstimates().TransferTime(file.Bytes, pool.Other())
		if taskstatus.TransferActive(transfer) && transfer.StartedAt != nil {
			left -= m.run.Now.Sub(transfer.StartedAt.Time)
		}
		longest = max(longest, left)
	}
	return longest
}
