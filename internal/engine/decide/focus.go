package decide

import (
	"iter"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// savedTask is a task's status as it was before the decision.
type savedTask struct {
	task   int
	status v1alpha1.TaskStatus
}

// focusOnChanges brings in the tasks that something has happened to since the last decision.
func (r *run) focusOnChanges() {
	x := r.index
	for _, i := range x.revisit {
		r.focusOn(i)
	}
	x.revisit = nil
	for timer, set := x.timers.least(); set && timer.key <= r.Now.UnixNano(); timer, set = x.timers.least() {
		r.focusOn(timer.task)
		r.setTimer(timer.task, 0)
	}
	for _, pod := range slices.Concat(r.Pods, r.Gone, r.Orphans) {
		r.focusOnName(pod.Attempt.Task)
	}
	for attempt := range r.Refusals {
		r.focusOnName(attempt.Task)
	}
	// Their messages may fit by now.
	for _, i := range x.tally.lists[muted].first(maxMessages) {
		r.focusOn(i)
	}
	// Every step is yet to come, so these tasks set again the deadlines that still hold.
	for _, i := range r.focus {
		r.setTimer(i, 0)
	}
}

func (r *run) focusOnName(name string) {
	if i, found := r.numberOf(name); found {
		r.focusOn(i)
	} else {
		r.index.strays.Insert(name)
	}
}

// focusOn has the remaining steps visit task i.
func (r *run) focusOn(i int) {
	if entry := &r.index.entries[i]; !entry.inFocus {
		entry.inFocus, r.focus, r.focusSorted = true, append(r.focus, i), false
		r.save(i)
		r.leaveLine(i)
	}
}

func (r *run) focusOnAll() {
	if r.all {
		return
	}
	r.all, r.saved = true, slices.Grow(r.saved, len(r.status.Tasks)-len(r.saved))
	for i := range r.status.Tasks {
		r.focusOn(i)
	}
}

// save must come before any change to task i.
func (r *run) save(i int) {
	if entry := &r.index.entries[i]; !entry.saved && !r.out.Changes.Relisted {
		entry.saved, r.saved = true, append(r.saved, savedTask{i, r.status.Tasks[i]})
	}
}

// restoreTasks leaves the Input's tasks as they were.
func (r *run) restoreTasks() {
	for _, saved := range r.saved {
		r.Status.Tasks[saved.task] = saved.status
	}
	r.saved = nil
}

// reindex starts afresh, with all tasks in focus. If the list is not a new one, they must all have been saved.
func (r *run) reindex() {
	old := r.index
	r.index, r.newIndex, r.all = newTaskIndex(old.basis, len(r.status.Tasks)), true, true
	r.index.runWide, r.index.graph = old.runWide, r.graph
	r.focus, r.focusSorted = make([]int, len(r.status.Tasks)), true
	for i := range r.focus {
		r.focus[i], r.index.entries[i] = i, taskEntry{inFocus: true, saved: true}
	}
	// What earlier steps have noted for the next decision is lost with the old index.
	r.index.revisit = slices.Clone(r.focus)
	r.requeueAtFirst(&old.timers)
	r.findStrays()
}

func (r *run) findStrays() {
	for name := range r.pods.byTask {
		r.focusOnName(name)
	}
	for _, pod := range r.Orphans {
		r.focusOnName(pod.Attempt.Task)
	}
}

// visit yields the tasks in focus, in order. Deadlines that are set meanwhile are the task's.
func (r *run) visit() iter.Seq2[int, *v1alpha1.TaskStatus] { return r.visitFirst(len(r.status.Tasks)) }

// visitListed is visit for the tasks that the graph lists.
func (r *run) visitListed() iter.Seq2[int, *v1alpha1.TaskStatus] {
	return r.visitFirst(len(r.graph.Listed()))
}

func (r *run) visitFirst(count int) iter.Seq2[int, *v1alpha1.TaskStatus] {
	return func(yield func(int, *v1alpha1.TaskStatus) bool) {
		defer func(before int) { r.visiting = before }(r.visiting)
		for _, i := range r.focusBelow(count) {
			if r.visiting = i; !yield(i, &r.status.Tasks[i]) {
				return
			}
		}
	}
}

func (r *run) focusBelow(count int) []int {
	if !r.focusSorted {
		slices.Sort(r.focus)
		r.focusSorted = true
	}
	end, _ := slices.BinarySearch(r.focus, count)
	return r.focus[:end]
}

// revisit keeps task i in focus for the next decision.
func (r *run) revisit(i int) { r.index.revisit = append(r.index.revisit, i) }

// requeueAt asks for another decision at a deadline, unless that has passed or is zero.
func (r *run) requeueAt(deadline time.Time) {
	if !deadline.After(r.Now) {
		return
	}
	if r.out.RequeueAt.IsZero() || deadline.Before(r.out.RequeueAt) {
		r.out.RequeueAt = deadline
	}
	// Sub does not overflow, as UnixNano would for a deadline that is centuries away.
	const farthest = 100 * 365 * 24 * time.Hour
	if i, at := r.visiting, r.Now.UnixNano()+int64(min(deadline.Sub(r.Now), farthest)); i >= 0 && (r.index.entries[i].wakeAt == 0 || at < r.index.entries[i].wakeAt) {
		r.setTimer(i, at)
	}
}

func (r *run) setTimer(i int, at int64) {
	entry := &r.index.entries[i]
	if entry.wakeAt != 0 {
		r.index.timers.remove(entry.wakeAt, i)
	}
	if entry.wakeAt = at; at != 0 {
		r.index.timers.add(at, i)
	}
}

// numberOf finds a task in the status.
func (r *run) numberOf(name string) (int, bool) {
	x, listed := r.index, 0
	if x.graph != nil {
		if i, found := x.graph.Index(name); found {
			return i, true
		}
		listed = len(x.graph.Listed())
	}
	if x.unlisted == nil {
		x.unlisted = make(map[string]int, len(r.status.Tasks)-listed)
		for i := listed; i < len(r.status.Tasks); i++ {
			x.unlisted[r.status.Tasks[i].Name] = i
		}
	}
	i, found := x.unlisted[name]
	return i, found
}

// taskNamed returns the status of the named task, or nil.
func (r *run) taskNamed(name string) *v1alpha1.TaskStatus {
	if i, found := r.numberOf(name); found {
		return &r.status.Tasks[i]
	}
	return nil
}

// endFocus reports what has changed, and leaves the index ready for the next decision.
func (r *run) endFocus() {
	x, changes := r.index, &r.out.Changes
	for _, saved := range r.saved {
		before, after := &saved.status, &r.status.Tasks[saved.task]
		if x.entries[saved.task].saved = false; *before == *after {
			continue
		}
		if changes.Tasks == nil {
			changes.Tasks = sets.New[int]()
		}
		changes.Tasks.Insert(saved.task)
		changes.results = changes.results || before.Outputs != after.Outputs || before.Files != after.Files ||
			(before.Phase == v1alpha1.TaskFailed) != (after.Phase == v1alpha1.TaskFailed)
		r.revisit(saved.task)
	}
	for _, i := range r.focus {
		x.entries[i].inFocus, x.entries[i].saved = false, false
	}
	r.requeueAtFirst(&x.timers)
}

func (r *run) requeueAtFirst(timers *taskSet) {
	if timer, set := timers.least(); set {
		r.requeueAt(time.Unix(0, timer.key).In(r.Now.Location()))
	}
}
