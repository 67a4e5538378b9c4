package decide

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// maxMessages is how many tasks keep their message.
const maxMessages = 50

// fitDetails drops what the status can do without until it fits etcd's limit.
func (r *run) fitDetails() {
	t := &r.index.tally
	tasks := slices.Clone(r.focusBelow(len(r.status.Tasks)))
	for _, i := range tasks {
		if entry := &r.index.entries[i]; r.DetailRoom != Unlimited {
			b, task := detailBudget{bytes: Unlimited, messages: Unlimited}, r.status.Tasks[i]
			b.fitTasks([]*v1alpha1.TaskStatus{&task})
			t.detailBytes, entry.detailBytes = t.detailBytes+(Unlimited-b.bytes)-int(entry.detailBytes), int32(Unlimited-b.bytes)
		}
	}
	// The others' details compete with those in focus only for a message, unless bytes are short too.
	if tasks = append(tasks, t.lists[hasMessage].first(Unlimited)...); t.detailBytes > r.DetailRoom {
		tasks = tasks[:0]
		for i := range r.status.Tasks {
			tasks = append(tasks, i)
		}
	}
	slices.Sort(tasks)
	tasks = slices.Compact(tasks)
	statuses, hadMessage := make([]*v1alpha1.TaskStatus, len(tasks)), make([]bool, len(tasks))
	for n, i := range tasks {
		r.save(i)
		statuses[n], hadMessage[n] = &r.status.Tasks[i], r.status.Tasks[i].Message != ""
	}
	(&detailBudget{bytes: r.DetailRoom, messages: maxMessages}).fitTasks(statuses)
	for n, i := range tasks {
		task := statuses[n]
		r.setTrait(i, hasMessage, task.Message != "" || (task.LastFailure != nil && task.LastFailure.Message != ""))
		if lost := hadMessage[n] && task.Message == ""; lost || r.index.entries[i].inFocus {
			r.setTrait(i, muted, lost && (task.Phase == v1alpha1.TaskWaiting || Active(task)))
		}
	}
}

// fitTasks keeps failed tasks' causes first, then other tasks' causes, clocks and earlier failures, and start times last.
func (b *detailBudget) fitTasks(tasks []*v1alpha1.TaskStatus) {
	rank := func(task *v1alpha1.TaskStatus) int {
		switch {
		case task.Phase == v1alpha1.TaskFailed:
			return 0
		case task.Reason != reasonDependencies:
			return 1
		}
		return 2
	}
	for next := range 3 {
		for _, task := range tasks {
			if rank(task) == next {
				b.fitCause(task)
			}
		}
	}
	for _, task := range tasks {
		b.fitLastFailure(task)
	}
	for _, task := range tasks {
		if task.StartedAt = b.fitTime(task.StartedAt); task.PoolReason != "" {
			task.PoolReason = fit(b, task.PoolReason, len(`"poolReason":"",`)+len(task.PoolReason))
		}
		if task.Reason != ReasonQueued {
			task.Queue = nil
		} else if task.Queue != nil {
			task.Queue = fit(b, task.Queue, len(`"queue":{"ahead":2147483647,"expectedStartAt":"2006-01-02T15:04:05Z"},`))
		}
		if task.PlannedDuration != "" {
			task.PlannedDuration = fit(b, task.PlannedDuration, len(`"plannedDuration":"",`)+len(task.PlannedDuration))
		}
		if m := task.Measured; m != nil {
			task.Measured = fit(b, m, len(`"measured":{"duration":"","startup":""},`)+len(m.Duration)+len(m.Startup))
		}
	}
}

// detailBudget is the room that is left for details.
type detailBudget struct {
	bytes, messages int
}

// fit returns value and takes its size from the budget, or returns the zero value if there is no room.
func fit[T any](b *detailBudget, value T, size int) (kept T) {
	if size > b.bytes {
		return kept
	}
	b.bytes -= size
	return value
}

func (b *detailBudget) fitMessage(message string) string {
	if message == "" || b.messages == 0 {
		return ""
	}
	b.messages--
	return fit(b, message, len(`"message":"",`)+jsonLength(message))
}

func (b *detailBudget) fitTime(t *metav1.MicroTime) *metav1.MicroTime {
	if t == nil {
		return nil
	}
	return fit(b, t, len(`"blockedSince":"2006-01-02T15:04:05.000000Z",`))
}

func (b *detailBudget) fitCause(task *v1alpha1.TaskStatus) {
	task.Message, task.BlockedSince = b.fitMessage(task.Message), b.fitTime(task.BlockedSince)
	if task.Reason != "" {
		task.Reason = fit(b, task.Reason, len(`"reason":"",`)+jsonLength(task.Reason))
	}
	if task.ExitCode != 0 {
		task.ExitCode = fit(b, task.ExitCode, len(`"exitCode":-2147483648,`))
	}
}

func (b *detailBudget) fitLastFailure(task *v1alpha1.TaskStatus) {
	last := task.LastFailure
	if last == nil {
		return
	}
	if message := b.fitMessage(last.Message); message != last.Message {
		last = &v1alpha1.AttemptFailure{Attempt: last.Attempt, Reason: last.Reason, AvoidNodes: last.AvoidNodes}
	}
	size := len(`"lastFailure":{"attempt":2147483647,"reason":"","avoidNodes":[]},`) + jsonLength(last.Reason)
	for _, node := range last.AvoidNodes {
		size += len(`"",`) + len(node)
	}
	task.LastFailure = fit(b, last, size)
}

// jsonLength returns the length of a printable string once it is escaped.
func jsonLength(s string) int {
	length := len(s)
	for i := range len(s) {
		switch s[i] {
		case '<', '>', '&':
			length += len(`u003c`)
		case '"', '\\':
			length++
		}
	}
	return length
}
