package decide

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// What a task waits for on a shared pool.
const (
	ReasonQueued   = "Queued"
	ReasonTooLarge = "TooLargeForPool"
)

// mostQueueMessages leaves most of a status's messages to other tasks.
const mostQueueMessages = 20

// mustQueue reports whether task i needs the slots of a shared pool.
func (r *run) mustQueue(i int) bool {
	return r.shared(dag.PoolOf(r.status.Tasks[i].Pool)) && !r.leftToKueue(i)
}

// fitsPool reports whether task i can ever get its shared pool's slots. If not, its status says so.
func (r *run) fitsPool(i int) bool {
	task := &r.status.Tasks[i]
	pool := dag.PoolOf(task.Pool)
	switch width, widest := r.graph.Tasks[i].Width(pool), r.Standing.Limits[pool].Widest; {
	case width <= widest:
		return true
	case r.rebookable(i) && r.fits(i, pool.Other()):
		explain(task, reasonPlanning, "")
	default:
		r.tooLarge = append(r.tooLarge, i)
		r.explainTooLarge(task, width, widest)
	}
	return false
}

// enterQueue asks for a task's slots. If it does not have them, its status says why. A run asks for no more than its
// own bounds would let start, and no more than the pool could grant or give a place.
func (r *run) enterQueue(c candidate, free *allowance) (granted bool) {
	task := &r.status.Tasks[c.task]
	pool := dag.PoolOf(task.Pool)
	var want capacity.ReadyTask
	var place capacity.Position
	placed := false
	if free.wants[pool]--; free.wants[pool] >= 0 {
		want = r.wantOf(c.task, c.readyAt)
		r.wants = append(r.wants, want)
		place, placed = r.Standing.Positions[want.Attempt]
	}
	free.turnsOn[pool].take(r.graph.Nodes[c.task].Item)
	if placed = placed && place.Pool == pool; placed && place.Granted {
		return true
	}
	free.queuedOn[pool]++
	if task.Reason, task.Message, task.BlockedSince = ReasonQueued, "", nil; !placed {
		task.Queue = nil
		return false
	}
	if task.Queue = r.placeFor(task.Queue, place.Ahead, want.StartAt); free.queuedOn[pool] <= mostQueueMessages {
		task.Message = describePlace(task, want.Width, r.Standing.Limits[pool].Slots)
	}
	return false
}

// countBacklog counts the ready tasks behind the wants, where no bound of the run's own holds them back.
func (r *run) countBacklog(free *allowance) {
	for pool := range placement.Pool(2) {
		l := r.index.lines[lineKey{pool: pool, queued: true}]
		if l == nil || free.wants[pool] > 0 || r.graph.Slots[pool] > 0 {
			continue
		}
		backlog := capacity.Backlog{Tasks: l.tasks.len(), Slots: l.slots}
		for _, want := range r.wants {
			if i, _ := r.graph.Index(want.Attempt.Task); r.index.entries[i].line == l {
				backlog.Tasks, backlog.Slots = backlog.Tasks-1, backlog.Slots-want.Width
			}
		}
		r.backlog[pool] = backlog
	}
}

func (r *run) leftToKueue(i int) bool {
	if !r.KueueAdmits {
		return false
	}
	template := r.graph.Tasks[i].Template.On[dag.PoolOf(r.status.Tasks[i].Pool)]
	return template.Labels[naming.LabelKueueQueue] != "" || (!metav1.HasLabel(template.ObjectMeta, naming.LabelKueueQueue) && r.Workflow.Labels[naming.LabelKueueQueue] != "")
}

func (r *run) wantOf(i int, since time.Time) capacity.ReadyTask {
	task := &r.status.Tasks[i]
	pool := dag.PoolOf(task.Pool)
	want := capacity.ReadyTask{
		Attempt: nextAttempt(task), Pool: pool, Width: r.graph.Tasks[i].Width(pool), Duration: time.Duration(r.wholeProblem().Tasks[i].Time[pool]), Since: since,
	}
	if b := r.booking(); b != nil && b.Pools[i] == pool && r.fits(i, pool) {
		want.StartAt = b.At.Add(time.Duration(b.Start[i]))
	}
	return want
}

// fits reports whether a pool has room for task i, once others leave it.
func (r *run) fits(i int, pool placement.Pool) bool {
	return r.Standing.Limits[pool].Fits(r.graph.Tasks[i].Width(pool))
}

// placeFor keeps the place that the status has while that is nearly right, since each change costs a write.
func (r *run) placeFor(old *v1alpha1.QueuePlace, ahead int, startAt time.Time) *v1alpha1.QueuePlace {
	place := v1alpha1.QueuePlace{Ahead: int32(ahead)}
	if !startAt.IsZero() {
		place.ExpectedStartAt = new(metav1.NewTime(later(startAt, r.Now).Round(time.Second)))
	}
	if old == nil {
		return &place
	}
	if 10*max(place.Ahead-old.Ahead, old.Ahead-place.Ahead) < place.Ahead {
		place.Ahead = old.Ahead
	}
	if place.ExpectedStartAt != nil && old.ExpectedStartAt != nil && r.near(place.ExpectedStartAt.Time, old.ExpectedStartAt.Time, 10) {
		place.ExpectedStartAt = old.ExpectedStartAt
	}
	if place == *old {
		return old
	}
	return &place
}

// near reports whether two times are within a second, or within one part in so many of the time until the first.
func (r *run) near(t, other time.Time, parts time.Duration) bool {
	return t.Sub(other).Abs() <= max(time.Second, t.Sub(r.Now)/parts)
}

func describePlace(task *v1alpha1.TaskStatus, width, slots int) string {
	message := fmt.Sprintf("%s ahead of it for pool %s", text.Count(int(task.Queue.Ahead), "task"), task.Pool)
	switch start := task.Queue.ExpectedStartAt; {
	case width > slots:
		return fmt.Sprintf("%s, of which it needs %s and can get %d just now", message, text.Count(width, "slot"), slots)
	case start != nil:
		return message + "; it should start at " + start.UTC().Format(time.RFC3339)
	}
	return message
}

func (r *run) explainTooLarge(task *v1alpha1.TaskStatus, width, widest int) {
	message := fmt.Sprintf("it can never fit: it needs %s of pool %s, and the pool's slots, its largest node and the namespace's cap allow one pod %d; "+
		"ask for fewer accelerators, or have the pool enlarged", text.Count(width, "slot"), task.Pool, widest)
	if widest == 0 {
		message = fmt.Sprintf("pool %s has no slots for this namespace: it has no nodes that offer any, or the namespace's maxSlots is 0; "+
			"a pool that scales from zero needs maxSlots in the pools file", task.Pool)
	}
	if task.Reason != ReasonTooLarge {
		r.eventf(true, ReasonTooLarge, "Task %s: %s", task.Name, message)
	}
	explain(task, ReasonTooLarge, message)
}
