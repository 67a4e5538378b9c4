package taskstatus

import (
	"fmt"
	"slices"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// TransferRef points at one transfer in a task's status: a file's copy to the other pool's store, or its export.
type TransferRef struct {
	Task *v1alpha1.TaskStatus
	// FileIndex is an index into the task's files.
	FileIndex int
	Export    bool
}

// Transfers returns all copies and exports that the task's status records.
func Transfers(task *v1alpha1.TaskStatus) (refs []TransferRef) {
	if task.Files == nil {
		return nil
	}
	for i, file := range *task.Files {
		if file.Transfer != nil {
			refs = append(refs, TransferRef{Task: task, FileIndex: i})
		}
		if file.Export != nil {
			refs = append(refs, TransferRef{Task: task, FileIndex: i, Export: true})
		}
	}
	return refs
}

// File returns the status of the file that is transferred.
func (ref TransferRef) File() v1alpha1.FileStatus { return (*ref.Task.Files)[ref.FileIndex] }

// Get returns the transfer's status. It is the zero value for a copy that no task has needed yet.
func (ref TransferRef) Get() v1alpha1.Transfer {
	if ref.Export {
		return *ref.File().Export
	}
	return ptr.Deref(ref.File().Transfer, v1alpha1.Transfer{})
}

// Set replaces the transfer's status. The task's Files pointer changes only if the transfer does.
func (ref TransferRef) Set(transfer v1alpha1.Transfer) {
	const maxMessageLength = 400
	if transfer.Message = text.SingleLine(transfer.Message, maxMessageLength); transfer == ref.Get() {
		return
	}
	files := slices.Clone(*ref.Task.Files)
	ref.Task.Files = &files
	if ref.Export {
		files[ref.FileIndex].Export = &transfer
	} else {
		files[ref.FileIndex].Transfer = &transfer
	}
}

// Attempt identifies the transfer's pod with this number.
func (ref TransferRef) Attempt(number int32) naming.Attempt {
	kind := "copy"
	if ref.Export {
		kind = "export"
	}
	return naming.Attempt{Task: ref.Task.Name, Generation: ref.Task.Generation, Number: number, Transfer: fmt.Sprintf("%s/%d/%s", kind, ref.Task.Attempt, ref.File().Name)}
}

// TransferActive reports whether a transfer's latest pod has been seen and has not ended.
func TransferActive(transfer v1alpha1.Transfer) bool {
	return transfer.Phase == v1alpha1.TaskPending || transfer.Phase == v1alpha1.TaskRunning
}

// ActiveAttempts identifies the pods of the task and of its transfers whose end the status does not record yet.
func ActiveAttempts(task *v1alpha1.TaskStatus) (attempts []naming.Attempt) {
	if Active(task) && !Exporting(task) {
		attempts = append(attempts, LatestAttempt(task))
	}
	if HasCacheHelper(task) {
		attempts = append(attempts, CacheHelperAttempt(task))
	}
	for _, ref := range Transfers(task) {
		if transfer := ref.Get(); TransferActive(transfer) {
			attempts = append(attempts, ref.Attempt(transfer.Attempt))
		}
	}
	return attempts
}

// FileRef returns the key and the checksum by which the runner finds one of the task's files in a store.
func FileRef(task *v1alpha1.TaskStatus, file *v1alpha1.FileStatus) runner.UploadRef {
	return runner.UploadRef{Key: runner.FileKey(LatestAttempt(task).StoreFolder(), file.Name), Checksum: file.Checksum}
}
