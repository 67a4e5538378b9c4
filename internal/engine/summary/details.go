package summary

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
)

// maxMessages is how many tasks keep their messages.
const maxMessages = 50

// StatusTrimmer drops the optional fields of tasks until the status fits within the Input's DetailBudget.
type StatusTrimmer struct {
	run *decision.Draft
	// version is the task store's Version for which the other fields were computed.
	version int
	// bytesOf has the size of each task's optional fields before trimming, and totalBytes is their sum. Both are
	// maintained only if the budget is limited.
	bytesOf    []int32
	totalBytes int
	// withMessage has the tasks that have kept a message. messageDropped has the unfinished tasks whose message was
	// trimmed away.
	withMessage, messageDropped taskstore.OrderedSet
}

// NewStatusTrimmer returns the StatusTrimmer of a run.
func NewStatusTrimmer(run *decision.Draft) *StatusTrimmer { return &StatusTrimmer{run: run} }

// RecheckTasksWithDroppedMessages makes this decision recheck the tasks whose messages were dropped to keep the status small.
// That writes the messages again, and they may fit by now.
func (t *StatusTrimmer) RecheckTasksWithDroppedMessages() {
	for _, i := range t.messageDropped.First(maxMessages) {
		t.run.Tasks.MarkForRecheck(i)
	}
}

// Trim drops the optional fields that do not fit in the status. Nothing in a decision may change tasks after it.
func (t *StatusTrimmer) Trim() {
	tasks := t.run.Tasks
	if t.version != tasks.IndexGeneration() {
		*t = StatusTrimmer{run: t.run, version: tasks.IndexGeneration()}
	}
	indexes := t.tasksToTrim()
	statuses, hadMessage := make([]*v1alpha1.TaskStatus, len(indexes)), make([]bool, len(indexes))
	allowedFailures := sets.New[string]()
	for n, i := range indexes {
		statuses[n] = tasks.Edit(i)
		hadMessage[n] = statuses[n].Message != ""
		if statuses[n].Phase == v1alpha1.TaskFailed && i < tasks.CountInGraph() && tasks.Graph().Nodes[i].AllowFailure {
			allowedFailures.Insert(statuses[n].Name)
		}
	}
	(&optionalFieldBudget{bytes: t.run.TaskDetailBudget(), messages: maxMessages}).trimTasks(statuses, allowedFailures)
	for n, i := range indexes {
		task := statuses[n]
		t.withMessage.SetMembership(i, hasMessage(task))
		if lost := hadMessage[n] && task.Message == ""; lost || tasks.NeedsRecheck(i) {
			t.messageDropped.SetMembership(i, lost && (task.Phase == v1alpha1.TaskWaiting || taskstatus.Active(task)))
		}
	}
}

func hasMessage(task *v1alpha1.TaskStatus) bool {
	return task.Message != "" || (task.LastFailure != nil && task.LastFailure.Message != "")
}

// tasksToTrim returns, in order, the tasks whose optional fields may have to be dropped. If the status is over its budget of
// bytes, those are all tasks. Otherwise they are the tasks with a message, since the number of messages is limited too, and the
// rechecked tasks with a place in a queue, which may be out of date. Editing any other task would only make the store copy it.
// A rechecked task that is left out has no message to restore, so it leaves messageDropped.
func (t *StatusTrimmer) tasksToTrim() []int {
	tasks := t.run.Tasks
	toRecheck := tasks.IndexesToRecheck(tasks.Len())
	if t.run.DetailBudget != decision.Unlimited {
		t.updateOptionalFieldSizes(toRecheck)
	}
	if t.totalBytes > t.run.TaskDetailBudget() {
		all := make([]int, tasks.Len())
		for i := range all {
			all[i] = i
		}
		return all
	}
	indexes := slices.Collect(t.withMessage.All())
	for _, i := range toRecheck {
		if task := &tasks.Statuses()[i]; hasMessage(task) || task.Queue != nil {
			indexes = append(indexes, i)
		} else {
			t.messageDropped.SetMembership(i, false)
		}
	}
	slices.Sort(indexes)
	return slices.Compact(indexes)
}

func (t *StatusTrimmer) updateOptionalFieldSizes(indexes []int) {
	if t.bytesOf == nil {
		t.bytesOf = make([]int32, t.run.Tasks.Len())
	}
	for _, i := range indexes {
		budget, task := optionalFieldBudget{bytes: decision.Unlimited, messages: decision.Unlimited}, t.run.Tasks.Get(i)
		budget.trimTasks([]*v1alpha1.TaskStatus{&task}, nil)
		size := decision.Unlimited - budget.bytes
		t.totalBytes, t.bytesOf[i] = t.totalBytes+size-int(t.bytesOf[i]), int32(size)
	}
}

// trimTasks spends the budget on the details that matter most. Those are the causes of the failures that fail the run, then of the allowed
// ones, then of other tasks' waits, then earlier failures, and last the times.
func (b *optionalFieldBudget) trimTasks(tasks []*v1alpha1.TaskStatus, allowedFailures sets.Set[string]) {
	const ranks = 4
	rank := func(task *v1alpha1.TaskStatus) int {
		switch {
		case task.Phase == v1alpha1.TaskFailed && !allowedFailures.Has(task.Name):
			return 0
		case task.Phase == v1alpha1.TaskFailed:
			return 1
		case task.Reason != taskstatus.ReasonDependencies:
			return 2
		}
		return 3
	}
	// These fields are kept first, because without its poolReason and trialDeadline a trial that takes too long would not be
	// stopped.
	for _, task := range tasks {
		if task.PoolReason == v1alpha1.PoolReasonTrial {
			task.PoolReason = keepIfFits(b, task.PoolReason, len(`"poolReason":"Trial",`))
		}
		if task.TrialDeadline != "" {
			task.TrialDeadline = keepIfFits(b, task.TrialDeadline, len(`"trialDeadline":"",`)+len(task.TrialDeadline))
		}
	}
	for next := range ranks {
		for _, task := range tasks {
			if rank(task) == next {
				b.trimReasonAndMessage(task)
			}
		}
	}
	for _, task := range tasks {
		b.trimLastFailure(task)
	}
	for _, task := range tasks {
		if task.StartedAt = b.keepTimeIfFits(task.StartedAt); task.PoolReason != "" && task.PoolReason != v1alpha1.PoolReasonTrial {
			task.PoolReason = keepIfFits(b, task.PoolReason, len(`"poolReason":"",`)+len(task.PoolReason))
		}
		if task.Reason != taskstatus.ReasonQueued {
			task.Queue = nil
		} else if task.Queue != nil {
			task.Queue = keepIfFits(b, task.Queue, len(`"queue":{"ahead":2147483647,"expectedStartAt":"2006-01-02T15:04:05Z"},`))
		}
		if task.PlannedDuration != "" {
			task.PlannedDuration = keepIfFits(b, task.PlannedDuration, len(`"plannedDuration":"",`)+len(task.PlannedDuration))
		}
		if m := task.Measured; m != nil {
			task.Measured = keepIfFits(b, m, len(`"measured":{"duration":"","startup":""},`)+len(m.Duration)+len(m.Startup))
		}
	}
}

// optionalFieldBudget is how many more bytes and messages the tasks' optional fields may take.
type optionalFieldBudget struct {
	bytes, messages int
}

// keepIfFits returns value and takes its size from the budget, or returns the zero value if there is no room.
func keepIfFits[T any](b *optionalFieldBudget, value T, size int) (kept T) {
	if size > b.bytes {
		return kept
	}
	b.bytes -= size
	return value
}

func (b *optionalFieldBudget) keepMessageIfFits(message string) string {
	if message == "" || b.messages == 0 {
		return ""
	}
	b.messages--
	return keepIfFits(b, message, len(`"message":"",`)+jsonLength(message))
}

func (b *optionalFieldBudget) keepTimeIfFits(t *metav1.MicroTime) *metav1.MicroTime {
	if t == nil {
		return nil
	}
	return keepIfFits(b, t, len(`"blockedSince":"2006-01-02T15:04:05.000000Z",`))
}

func (b *optionalFieldBudget) trimReasonAndMessage(task *v1alpha1.TaskStatus) {
	task.Message, task.BlockedSince = b.keepMessageIfFits(task.Message), b.keepTimeIfFits(task.BlockedSince)
	if task.Reason != "" {
		task.Reason = keepIfFits(b, task.Reason, len(`"reason":"",`)+jsonLength(task.Reason))
	}
	if task.ExitCode != 0 {
		task.ExitCode = keepIfFits(b, task.ExitCode, len(`"exitCode":-2147483648,`))
	}
}

func (b *optionalFieldBudget) trimLastFailure(task *v1alpha1.TaskStatus) {
	last := task.LastFailure
	if last == nil {
		return
	}
	if message := b.keepMessageIfFits(last.Message); message != last.Message {
		last = &v1alpha1.AttemptFailure{Attempt: last.Attempt, Reason: last.Reason, AvoidNodes: last.AvoidNodes}
	}
	size := len(`"lastFailure":{"attempt":2147483647,"reason":"","avoidNodes":[]},`) + jsonLength(last.Reason)
	if last.LogEnd != "" {
		size += len(`"logEnd":"",`) + jsonLength(last.LogEnd)
	}
	for _, node := range last.AvoidNodes {
		size += len(`"",`) + len(node)
	}
	task.LastFailure = keepIfFits(b, last, size)
}

// jsonLength returns the length of printable lines of text once they are escaped.
func jsonLength(s string) int {
	length := len(s)
	for i := range len(s) {
		switch s[i] {
		case '<', '>', '&':
			length += len(`u003c`)
		case '"', '\\', '\n', '\t':
			length++
		}
	}
	return length
}
