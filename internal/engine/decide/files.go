package decide

import (
	"fmt"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

const (
	reasonTransferring = "Transferring"
	reasonExporting    = "Exporting"
	reasonExportFailed = "ExportFailed"
)

// storage returns nil for a run that needs neither stores nor claims.
func (r *run) storage() *taskpod.Storage {
	if r.storageOfRun == nil && r.status.StorageID != "" {
		r.storageOfRun = &taskpod.Storage{ID: r.status.StorageID, Stores: r.graph.Stores, Claims: r.graph.Claims, KeepLogs: r.Pipeline.KeepsLogs}
	}
	return r.storageOfRun
}

// filesOf returns what a report says that a pod has stored, or false if it does not fit the pod.
func filesOf(pod *taskpod.Pod, report runner.Report) (files v1alpha1.Files, ok bool) {
	produced := pod.Sources().Files
	if len(produced) != len(report.Files) {
		return nil, false
	}
	for i, stored := range report.Files {
		if stored == nil {
			continue
		}
		file := v1alpha1.FileStatus{
			Name: produced[i].Name, Store: produced[i].Store,
			Bytes: max(stored.Bytes, 0), Count: stored.Count, Folder: stored.Folder, Checksum: fmt.Sprintf("%.16s", stored.Checksum),
		}
		if produced[i].Exported {
			file.Export = &v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting}
		}
		files = append(files, file)
	}
	return files, true
}

// exporting reports whether a task's pod has done its part, and only exports are left.
func exporting(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskRunning && task.Files != nil
}

// observeExports ends a task once all its exports have.
func (r *run) observeExports(task *v1alpha1.TaskStatus) {
	done := true
	for _, ref := range transfersOf(task) {
		switch t := ref.get(); {
		case t.Phase == v1alpha1.TaskFailed:
			// Running the task again would not help.
			task.Failures = dag.MaxRetries
			files, outputs := task.Files, task.Outputs
			r.fail(task, reasonExportFailed, fmt.Sprintf("exporting %s: %s", ref.status().Name, t.Message), r.now())
			task.Files, task.Outputs = files, outputs
			return
		case t.Phase != v1alpha1.TaskSucceeded && done:
			done = false
			explain(task, reasonExporting, t.Message)
		}
	}
	if done {
		r.succeed(task, r.now())
	}
}

// exportsStopped reports whether a task's pod succeeded, and the run was stopped before its exports had ended.
func exportsStopped(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskSkipped && task.Files != nil && !task.Kept
}

// resumeExports lets a task whose export has failed or was stopped go on with that, without running again.
func (r *run) resumeExports(task *v1alpha1.TaskStatus) bool {
	if (task.Reason != reasonExportFailed || task.Files == nil) && !exportsStopped(task) {
		return false
	}
	task.Phase, task.FinishedAt = v1alpha1.TaskRunning, nil
	explain(task, reasonExporting, "")
	return true
}

// consumed returns the files that task i reads or, while some of its values are missing, is likely to.
func (r *run) consumed(i int) []dag.FileRef {
	refs := slices.Clone(r.graph.Nodes[i].LikelyFiles)
	for _, consumption := range r.graph.Tasks[i].Consumes {
		for _, file := range consumption.Files {
			refs = append(refs, file.FileRef)
		}
	}
	return refs
}

// find returns the place of a stored file's copy to the other store.
func (r *run) find(file dag.FileRef) (_ transferRef, stored bool) {
	i, listed := r.graph.Index(file.Task)
	if !listed || r.status.Tasks[i].Phase != v1alpha1.TaskSucceeded || r.status.Tasks[i].Files == nil {
		return transferRef{}, false
	}
	index := slices.IndexFunc(*r.status.Tasks[i].Files, func(f v1alpha1.FileStatus) bool { return f.Name == file.Name })
	return transferRef{task: &r.status.Tasks[i], file: index}, index >= 0
}

func (r *run) storeByID(id string) (dag.Store, bool) {
	i := slices.IndexFunc(r.graph.Stores[:], func(s dag.Store) bool { return s.ID == id })
	return r.graph.Stores[max(i, 0)], i >= 0
}

// inputState says how far the files of a task are from being in its pool's store.
type inputState struct {
	waiting bool
	// failure is why they never will be, and otherwise message may say what holds them up.
	failure, message string
}

func (r *run) inputsOf(i int) (state inputState) {
	store := r.graph.Stores[dag.PoolOf(r.status.Tasks[i].Pool)]
	for _, file := range r.consumed(i) {
		ref, stored := r.find(file)
		if !stored {
			return inputState{failure: fmt.Sprintf("no task of this run has stored a file %q as %q", file.Task, file.Name)}
		}
		t, what := ref.get(), fmt.Sprintf("the file %s of %s", file.Name, file.Task)
		_, configured := r.storeByID(ref.status().Store)
		switch {
		case ref.status().Store == store.ID || (t.Store == store.ID && t.Phase == v1alpha1.TaskSucceeded):
		case !configured:
			return inputState{failure: what + " is in a store that neither pool has now; put that store back, or change runID to make the file again"}
		case t.Store == store.ID && t.Phase == v1alpha1.TaskFailed:
			return inputState{failure: "copying " + what + ": " + t.Message}
		case t.Message != "":
			state = inputState{waiting: true, message: "copying " + what + ": " + t.Message}
		default:
			state.waiting = true
		}
	}
	return state
}

// failForInputs fails a task that is ready but for files that it cannot get.
func (r *run) failForInputs(i int) {
	task, node := &r.status.Tasks[i], &r.graph.Nodes[i]
	if node.Kind != expand.Pod || node.Gate != expand.Open || task.Pool == "" || len(r.graph.Tasks[i].Consumes) == 0 || task.Phase != v1alpha1.TaskWaiting {
		return
	}
	if failure := r.inputsOf(i).failure; failure != "" {
		reopen(task)
		task.Attempt++
		task.Failures = max(task.Failures, r.graph.Tasks[i].Spec.Retries)
		r.fail(task, ReasonTransferFailed, failure, r.now())
	}
}

// storedFiles returns where the files that task i consumes are.
func (r *run) storedFiles(i int) map[taskpod.FileID]runner.Ref {
	if len(r.graph.Tasks[i].Consumes) == 0 {
		return nil
	}
	files := map[taskpod.FileID]runner.Ref{}
	for _, file := range r.consumed(i) {
		if ref, stored := r.find(file); stored {
			files[taskpod.FileID{Task: file.Task, Name: file.Name}] = FileRef(ref.task, new(ref.status()))
		}
	}
	return files
}
