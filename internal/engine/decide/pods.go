package decide

import (
	"cmp"
	"slices"
	"time"

	"github.com/google/btree"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// podIndex holds a Workflow's own pods.
type podIndex struct {
	byTask map[string][]*taskpod.Pod
	busy   map[naming.Attempt]*taskpod.Pod
	// kept has the pods that stay only for their logs, in the order in which they are to go: those that
	// succeeded first and those that failed last, and of each the oldest first.
	kept  *btree.BTreeG[keptPod]
	keyOf map[string]keptPod
	// discarded names those that were deleted to keep to maxFinishedPods, until that is done.
	discarded sets.Set[string]
}

type keptPod struct {
	*taskpod.Pod
	// rank is higher for a log that matters more.
	rank      int
	createdAt time.Time
}

func (x *podIndex) update(changed, gone []*taskpod.Pod) {
	if x.byTask == nil {
		x.byTask, x.keyOf, x.discarded = map[string][]*taskpod.Pod{}, map[string]keptPod{}, sets.New[string]()
		x.busy = map[naming.Attempt]*taskpod.Pod{}
		x.kept = btree.NewG(16, func(a, b keptPod) bool {
			return cmp.Or(a.rank-b.rank, a.createdAt.Compare(b.createdAt), cmp.Compare(a.Name, b.Name)) < 0
		})
	}
	for _, pod := range gone {
		x.remove(pod)
		x.discarded.Delete(pod.Name)
	}
	for _, pod := range changed {
		x.remove(pod)
		x.byTask[pod.Attempt.Task] = append(x.byTask[pod.Attempt.Task], pod)
		if pod.Busy {
			x.busy[pod.Attempt] = pod
		}
		// Somebody else's finalizer must not hold up the run.
		if pod.Deleted() && !pod.HasFinalizer {
			x.discarded.Delete(pod.Name)
		}
	}
}

func (x *podIndex) remove(pod *taskpod.Pod) {
	x.keep(pod, false)
	delete(x.busy, pod.Attempt)
	task := pod.Attempt.Task
	if x.byTask[task] = slices.DeleteFunc(x.byTask[task], func(other *taskpod.Pod) bool { return other.Attempt == pod.Attempt }); len(x.byTask[task]) == 0 {
		delete(x.byTask, task)
	}
}

func (x *podIndex) keep(pod *taskpod.Pod, kept bool) {
	if key, found := x.keyOf[pod.Name]; found {
		x.kept.Delete(key)
		delete(x.keyOf, pod.Name)
	}
	if kept {
		key := keptPod{pod, map[taskpod.State]int{taskpod.Succeeded: -1, taskpod.Failed: 1}[pod.State], pod.CreatedAt}
		x.kept.ReplaceOrInsert(key)
		x.keyOf[pod.Name] = key
	}
}

// firstKept returns so many of the kept pods, as far as there are any.
func (x *podIndex) firstKept(count int) (pods []*taskpod.Pod) {
	x.kept.Ascend(func(key keptPod) bool {
		if len(pods) < count {
			pods = append(pods, key.Pod)
		}
		return len(pods) < count
	})
	return pods
}

// pod returns that of an attempt, or nil.
func (r *run) pod(attempt naming.Attempt) *taskpod.Pod {
	for _, pod := range r.pods.byTask[attempt.Task] {
		if pod.Attempt == attempt {
			return pod
		}
	}
	return nil
}
