package taskstore

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/google/btree"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// PodIndex holds the pods of one Workflow, by task.
type PodIndex struct {
	byTask          map[string][]*taskpod.Pod
	busy, lingering map[naming.Attempt]*taskpod.Pod
	// orphansByTask has the running pods that were made for a Workflow of this name, and have lost their owner.
	orphansByTask map[string][]*taskpod.Pod
	// retained has the finished pods that stay only for their logs, in the order in which they are to be deleted.
	// Succeeded pods go first and failed pods last, and among equals the oldest goes first.
	retained       *btree.BTreeG[podKeptForLogs]
	retainedByName map[string]podKeptForLogs
	// markedForDeletion has the names of the finished pods whose deletion has been decided and has not been seen yet.
	markedForDeletion sets.Set[string]
	batchIndex
}

// podKeptForLogs is a pod with a copy of the fields by which it is sorted, since the keys in a B-tree must not change.
type podKeptForLogs struct {
	pod *taskpod.Pod
	// logValue is higher for a log that users are more likely to want.
	logValue  int
	createdAt time.Time
}

// NewPodIndex returns an index of no pods.
func NewPodIndex() *PodIndex {
	return &PodIndex{
		byTask: map[string][]*taskpod.Pod{}, busy: map[naming.Attempt]*taskpod.Pod{}, lingering: map[naming.Attempt]*taskpod.Pod{},
		retainedByName: map[string]podKeptForLogs{}, markedForDeletion: sets.New[string](),
		retained: btree.NewG(16, func(a, b podKeptForLogs) bool {
			return cmp.Or(a.logValue-b.logValue, a.createdAt.Compare(b.createdAt), cmp.Compare(a.pod.Name, b.pod.Name)) < 0
		}),
	}
}

// Update takes in the pods that have changed or gone since its last call, and replaces all orphans. It returns the names of the tasks
// that these pods concern.
func (x *PodIndex) Update(changed, gone, orphans []*taskpod.Pod) (tasks []string) {
	for _, pod := range gone {
		x.remove(pod)
		tasks = x.removeBatch(pod, append(tasks, pod.Attempt.Task))
		x.markedForDeletion.Delete(pod.Name)
	}
	for _, pod := range changed {
		x.remove(pod)
		tasks = x.updateBatch(pod, append(tasks, pod.Attempt.Task))
		x.byTask[pod.Attempt.Task] = append(x.byTask[pod.Attempt.Task], pod)
		if pod.Busy {
			x.busy[pod.Attempt] = pod
		} else if pod.Lingers {
			x.lingering[pod.Attempt] = pod
		}
		// Another controller's finalizer may keep the pod for long, and must not hold up the run.
		if pod.Deleted() && !pod.HasFinalizer {
			x.markedForDeletion.Delete(pod.Name)
		}
	}
	x.orphansByTask = map[string][]*taskpod.Pod{}
	for _, pod := range orphans {
		attempts := []naming.Attempt{pod.Attempt}
		if pod.Members != "" {
			attempts = taskpod.DecodeMembers(pod.Members)
		}
		for _, attempt := range attempts {
			x.orphansByTask[attempt.Task], tasks = append(x.orphansByTask[attempt.Task], pod), append(tasks, attempt.Task)
		}
	}
	return tasks
}

func (x *PodIndex) remove(pod *taskpod.Pod) {
	x.SetRetainedForLogs(pod, false)
	delete(x.busy, pod.Attempt)
	delete(x.lingering, pod.Attempt)
	task := pod.Attempt.Task
	x.byTask[task] = slices.DeleteFunc(x.byTask[task], func(other *taskpod.Pod) bool { return other.Attempt == pod.Attempt })
	if len(x.byTask[task]) == 0 {
		delete(x.byTask, task)
	}
}

// Get returns the pod of an attempt, or nil. The pod of a batch is its first attempt's.
func (x *PodIndex) Get(attempt naming.Attempt) *taskpod.Pod {
	for _, pod := range x.byTask[attempt.Task] {
		if pod.Attempt == attempt {
			return pod
		}
	}
	return nil
}

// OfTask returns the pods of all of a task's attempts and transfers.
func (x *PodIndex) OfTask(name string) []*taskpod.Pod { return x.byTask[name] }

// OrphansOf returns a task's running pods that have lost their owner.
func (x *PodIndex) OrphansOf(name string) []*taskpod.Pod { return x.orphansByTask[name] }

// Busy yields the Workflow's own pods that may be running.
func (x *PodIndex) Busy() iter.Seq[*taskpod.Pod] { return maps.Values(x.busy) }

// EndedButHoldingResources yields the Workflow's own pods that have ended, and whose requests the scheduler still counts.
func (x *PodIndex) EndedButHoldingResources() iter.Seq[*taskpod.Pod] { return maps.Values(x.lingering) }

func (x *PodIndex) taskNames() iter.Seq[string] {
	return slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(x.byTask)), maps.Keys(x.orphansByTask)))
}

// SetRetainedForLogs says whether a pod has finished, and stays only for its log.
func (x *PodIndex) SetRetainedForLogs(pod *taskpod.Pod, retained bool) {
	if old, found := x.retainedByName[pod.Name]; found {
		x.retained.Delete(old)
		delete(x.retainedByName, pod.Name)
	}
	if !retained {
		return
	}
	key := podKeptForLogs{pod: pod, createdAt: pod.CreatedAt}
	switch pod.State {
	case taskpod.Succeeded:
		key.logValue = -1
	case taskpod.Failed:
		key.logValue = 1
	}
	x.retained.ReplaceOrInsert(key)
	x.retainedByName[pod.Name] = key
}

// CountRetainedForLogs returns the number of pods that stay only for their logs.
func (x *PodIndex) CountRetainedForLogs() int { return x.retained.Len() }

// RetainedPodsInDeletionOrder returns up to count of the finished pods that stay only for their logs, beginning with those whose logs
// matter least.
func (x *PodIndex) RetainedPodsInDeletionOrder(count int) (pods []*taskpod.Pod) {
	x.retained.Ascend(func(key podKeptForLogs) bool {
		if len(pods) < count {
			pods = append(pods, key.pod)
		}
		return len(pods) < count
	})
	return pods
}

// MarkForDeletion records that a finished pod, which stayed only for its log, is to be deleted.
func (x *PodIndex) MarkForDeletion(pod *taskpod.Pod) {
	x.SetRetainedForLogs(pod, false)
	x.markedForDeletion.Insert(pod.Name)
}

// IsMarkedForDeletion reports whether MarkForDeletion was called for a pod whose deletion has not been seen yet.
func (x *PodIndex) IsMarkedForDeletion(pod *taskpod.Pod) bool {
	return x.markedForDeletion.Has(pod.Name)
}

// CountMarkedForDeletion returns the number of pods for which IsMarkedForDeletion is true.
func (x *PodIndex) CountMarkedForDeletion() int { return len(x.markedForDeletion) }
