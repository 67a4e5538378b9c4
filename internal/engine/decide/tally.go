package decide

import (
	"math/bits"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// trait is something that a decision asks of all tasks.
type trait uint8

const (
	// The tasks with one of these are listed, and not only counted.

	// failedMain and failedFinally are failures that are not allowed.
	failedMain trait = iota
	failedFinally
	// openFinally is a finally task that has not ended.
	openFinally
	// troubled has a message for the Workflow's condition, and onLaterAttempt a last failure.
	troubled
	onLaterAttempt
	hasMessage
	// muted has lost its message for want of room, and may get it back.
	muted
	// awaitsTransferPod has a transfer that only the bound on their pods holds up.
	awaitsTransferPod

	isWaiting
	isActive
	isExporting
	hasSucceeded
	hasFailed
	isOmitted
	isKept
	hasBegun
	openMain
	spoilsMain
	pendingOnA
	pendingOnB
	// unscheduled has a new pod that the scheduler has not looked at.
	unscheduled
	// usesTurn has a pod, or may have one.
	usesTurn
	occupiedMain

	traitCount
	listedTraits = awaitsTransferPod + 1
)

type traits uint32

func (t traits) has(one trait) bool { return t&(1<<one) != 0 }

func (t *traits) set(one trait, holds bool) {
	if *t &^= 1 << one; holds {
		*t |= 1 << one
	}
}

// tally holds the traits of all tasks as of their last recount.
type tally struct {
	counts [traitCount]int
	lists  [listedTraits]taskSet
	// occupants counts the pods that may be running, by task and pool, and used is their sum. It goes by pods, not by
	// the status, so a pod that is still being stopped counts.
	occupants   map[string][2]int
	used        [2]int
	detailBytes int
}

func (r *run) count(one trait) int { return r.index.tally.counts[one] }

// firstWith returns the first task that has a listed trait, or nil.
func (r *run) firstWith(one trait) *v1alpha1.TaskStatus {
	if first, found := r.index.tally.lists[one].least(); found {
		return &r.status.Tasks[first.task]
	}
	return nil
}

// recount brings the tally up to date with the tasks in focus.
func (r *run) recount() {
	for name := range r.index.strays {
		r.countOccupants(name)
	}
	for i, task := range r.visit() {
		r.countOccupants(task.Name)
		r.recountTask(i)
	}
}

func (r *run) countOccupants(name string) {
	var count [2]int
	t := &r.index.tally
	for _, pods := range [][]*taskpod.Pod{r.pods.byTask[name], r.orphans[name]} {
		for _, pod := range pods {
			if occupies, until := pod.Occupies(r.Now); occupies {
				r.requeueAt(until)
				count[dag.PoolOf(pod.Pool)]++
			}
		}
	}
	before := t.occupants[name]
	if t.used = [2]int{t.used[0] + count[0] - before[0], t.used[1] + count[1] - before[1]}; count != [2]int{} {
		t.occupants[name] = count
	} else if before != count {
		delete(t.occupants, name)
	}
}

func (r *run) occupied(name string) bool { return r.index.tally.occupants[name] != [2]int{} }

func (r *run) recountTask(i int) {
	task, t := &r.status.Tasks[i], r.index.entries[i].traits
	var node expand.Node
	listed := r.graph != nil && i < len(r.graph.Listed())
	if listed {
		node = r.graph.Nodes[i]
	}
	waiting, failed, pending := task.Phase == v1alpha1.TaskWaiting, task.Phase == v1alpha1.TaskFailed, task.Phase == v1alpha1.TaskPending
	main, occupied := listed && !node.Finally, r.occupied(task.Name)
	t.set(failedMain, failed && main && !node.AllowFailure)
	t.set(failedFinally, failed && node.Finally && !node.AllowFailure)
	t.set(openFinally, node.Finally && (waiting || Active(task)))
	t.set(troubled, task.Message != "" && (!failed || !node.AllowFailure))
	t.set(onLaterAttempt, Active(task) && task.LastFailure != nil)
	t.set(isWaiting, waiting)
	t.set(isActive, Active(task))
	t.set(isExporting, exporting(task))
	t.set(hasSucceeded, task.Phase == v1alpha1.TaskSucceeded)
	t.set(hasFailed, failed)
	t.set(isOmitted, task.Phase == v1alpha1.TaskOmitted)
	t.set(isKept, task.Reason == reasonKept)
	t.set(hasBegun, task.Attempt > 0)
	t.set(openMain, main && (waiting || Active(task)))
	t.set(spoilsMain, t.has(failedMain) || (main && task.Phase == v1alpha1.TaskSkipped && (!node.AllowFailure || node.Gate != expand.ParentFailed)))
	t.set(pendingOnA, pending && task.Pool != v1alpha1.PoolB)
	t.set(pendingOnB, pending && task.Pool == v1alpha1.PoolB)
	t.set(unscheduled, pending && task.Reason == reasonStarting && r.pod(LatestAttempt(task)).Node == "")
	t.set(occupiedMain, occupied && !node.Finally)
	if node.Item != nil {
		_, refused := r.refusal(task)
		t.set(usesTurn, Active(task) || occupied || (refused && waiting))
		r.index.turns.recount(r.graph, node.Item, r.index.entries[i].traits, t)
	}
	r.setTraits(i, t)
}

func (r *run) setTrait(i int, one trait, holds bool) {
	t := r.index.entries[i].traits
	t.set(one, holds)
	r.setTraits(i, t)
}

func (r *run) setTraits(i int, now traits) {
	t, entry := &r.index.tally, &r.index.entries[i]
	for differ := entry.traits ^ now; differ != 0; differ &= differ - 1 {
		one := trait(bits.TrailingZeros32(uint32(differ)))
		if now.has(one) {
			if t.counts[one]++; one < listedTraits {
				t.lists[one].add(0, i)
			}
		} else if t.counts[one]--; one < listedTraits {
			t.lists[one].remove(0, i)
		}
	}
	entry.traits = now
}
