package decide

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// reader is a task that consumes a file.
type reader struct {
	task int
	file string
	// likely is true if that was only expected, while the task lacked values.
	likely bool
}

// readersOf returns the tasks that consume a file of task i.
func (r *run) readersOf(i int) []reader {
	if r.index.readers == nil {
		r.index.readers = map[int][]reader{}
		for i := range r.tasks() {
			r.noteReads(i)
		}
	}
	return r.index.readers[i]
}

func (r *run) noteReads(i int) {
	if r.index.readers == nil {
		return
	}
	for n, file := range r.consumed(i) {
		if producer, listed := r.graph.Index(file.Task); listed {
			r.index.readers[producer] = append(r.index.readers[producer], reader{i, file.Name, n < len(r.graph.Nodes[i].LikelyFiles)})
		}
	}
}

// focusOnReaders brings in the tasks that wait only for the files of these.
func (r *run) focusOnReaders(producers []int) {
	if r.all || r.graph == nil {
		return
	}
	for _, producer := range producers {
		for _, reader := range r.readersOf(producer) {
			if r.status.Tasks[reader.task].Phase == v1alpha1.TaskWaiting && r.graph.Nodes[reader.task].Gate == expand.Open {
				r.focusOn(reader.task)
			}
		}
	}
}

// storeAwaited returns the store in which task i needs its files, or "" if it needs none now.
func (r *run) storeAwaited(i int) string {
	if task := &r.status.Tasks[i]; task.Phase == v1alpha1.TaskWaiting && task.Pool != "" && !task.Kept && r.out.Question == nil {
		return r.graph.Stores[dag.PoolOf(task.Pool)].ID
	}
	return ""
}

// wantedIn returns another store in which a waiting task needs a file of task i, or "".
func (r *run) wantedIn(i int, file *v1alpha1.FileStatus) string {
	if r.status.Tasks[i].Phase != v1alpha1.TaskSucceeded || i >= len(r.tasks()) || r.graph.Stores[0].ID == file.Store && r.graph.Stores[1].ID == file.Store {
		return ""
	}
	for _, reader := range r.readersOf(i) {
		reads := reader.file == file.Name && (!reader.likely || len(r.graph.Nodes[reader.task].LikelyFiles) > 0)
		if store := r.storeAwaited(reader.task); reads && store != "" && store != file.Store {
			return store
		}
	}
	return ""
}

// focusOnProducers brings in the tasks whose files may have to cross now.
func (r *run) focusOnProducers() {
	producers := r.index.tally.lists[awaitsTransferPod].first(mostTransfers)
	for i := range r.visitListed() {
		store := r.storeAwaited(i)
		if store == "" {
			continue
		}
		for _, file := range r.consumed(i) {
			if ref, stored := r.find(file); stored && ref.status().Store != store && (ref.get().Store != store || ref.get().Phase == v1alpha1.TaskWaiting) {
				producer, _ := r.graph.Index(file.Task)
				producers = append(producers, producer)
			}
		}
	}
	for _, i := range producers {
		r.focusOn(i)
	}
}

// moveFiles starts the exports, and the copy of each file that a waiting task needs on the other
// pool. It stops the copies that nothing can need any more.
func (r *run) moveFiles() {
	if r.status.StorageID == "" {
		return
	}
	r.focusOnProducers()
	wanted := map[int][]transferRef{}
	for i, task := range r.visit() {
		if task.Files != nil {
			wanted[i] = r.wantedTransfers(i, task)
		}
	}
	var changed []int
	for i, task := range r.visitListed() {
		r.setTrait(i, awaitsTransferPod, false)
		files := task.Files
		for _, ref := range wanted[i] {
			from, configured := r.storeByID(ref.status().Store)
			to, _ := r.storeByID(ref.get().Store)
			if ref.export {
				to = dag.Store{}
			}
			if configured {
				r.startTransfer(i, ref, from, to)
			} else if t := ref.get(); ref.export && t.Phase == v1alpha1.TaskWaiting {
				t.Phase, t.Message = v1alpha1.TaskFailed, "it is in a store that neither pool has now"
				ref.set(t)
			}
		}
		if task.Files != files {
			changed = append(changed, i)
		}
	}
	r.focusOnReaders(changed)
	if r.count(awaitsTransferPod) > 0 && r.transferPods < mostTransfers {
		r.requeueAt(r.Now.Add(time.Millisecond))
	}
}

// wantedTransfers returns those of task i that should be under way, and stops the others or counts them.
func (r *run) wantedTransfers(i int, task *v1alpha1.TaskStatus) (wanted []transferRef) {
	if exporting(task) {
		wanted, r.status.StartedAt = transfersOf(task), cmp.Or(r.status.StartedAt, r.now())
	}
	for n, file := range *task.Files {
		if ref, store := (transferRef{task: task, file: n}), r.wantedIn(i, &file); store != "" {
			if t := ref.get(); t.Store != store {
				ref.set(v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting, Store: store, Attempt: t.Attempt})
			}
			wanted = append(wanted, ref)
		}
	}
	for _, ref := range transfersOf(task) {
		switch t := ref.get(); {
		case !underWay(t):
		case !slices.Contains(wanted, ref) && (ref.export || r.halt != "" || r.count(isWaiting) == 0):
			ref.set(v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting, Store: t.Store, Attempt: t.Attempt})
		default:
			r.transferPods++
			r.revisit(i)
		}
	}
	return wanted
}
