package capacity

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
)

// A starved Workflow goes first in its namespace, but it passes a higher priority only on slot time that this priority has earned it. So
// each gets its turn in the end, and the higher priority loses a bounded share.

// earnedPerSlotSecond gives the lower priorities a fifth of the slot time. The promise is a quarter, which leaves room for the last task's
// overhang and for wrong durations.
const earnedPerSlotSecond = 0.25

// contest identifies a priority that has waited for a namespace's slots along with a lower one.
type contest struct {
	queue     pools.FlavorID
	namespace string
	priority  int32
}

// ageingAllowance is the slot time, in seconds, that the lower priorities may still take in a contest. Their tasks that were running when the
// contest began spend it too, so it may be negative.
type ageingAllowance struct {
	seconds, perSecond float64
	at                 time.Time
}

func (a ageingAllowance) secondsAt(now time.Time) float64 {
	return a.seconds + a.perSecond*now.Sub(a.at).Seconds()
}

// timeStarved returns how long a Workflow has been passed over, or 0 if that is not yet too long.
func (q *slotQueue) timeStarved(a *workflowSlotAccount) time.Duration {
	if d := min(q.now.Sub(a.waitingSince[q.queue]), q.now.Sub(a.servedAt[q.queue])); d > starvationLimit && len(a.waiting[q.queue]) > 0 && !a.background {
		return d
	}
	return 0
}

// sortWorkflows puts some of a namespace's Workflows in the order in which they get slots.
func (q *slotQueue) sortWorkflows(t *namespaceQueue, accounts []*workflowSlotAccount) {
	slices.SortFunc(accounts, compareWorkflowsInQueue)
	var longest *workflowSlotAccount
	for _, a := range accounts {
		if starved := q.timeStarved(a); starved > 0 && q.firstTaskThatFits(t, a) != nil && (longest == nil || starved > q.timeStarved(longest)) {
			longest = a
		}
	}
	if longest == nil {
		return
	}
	// Only the longest starved may pass a higher priority, or short tasks would spend what a long one is saving up.
	slices.SortStableFunc(accounts, func(a, b *workflowSlotAccount) int {
		if a.background || b.background || a.priority != b.priority {
			return compareWorkflowsInQueue(a, b)
		}
		return cmp.Compare(q.timeStarved(b), q.timeStarved(a))
	})
	if q.mayPassHigherPriorities(t, longest) {
		copy(accounts[1:], accounts[:slices.Index(accounts, longest)])
		accounts[0] = longest
	}
}

func (q *slotQueue) firstTaskThatFits(t *namespaceQueue, a *workflowSlotAccount) *ReadyTask {
	if i := slices.IndexFunc(a.waiting[q.queue], func(task ReadyTask) bool { return t.limits.Fits(task.Width, task.SpansNodes) }); i >= 0 {
		return &a.waiting[q.queue][i]
	}
	return nil
}

// waitingPriorities returns the priorities of a namespace's Workflows that could use a slot, lowest first.
func (q *slotQueue) waitingPriorities(t *namespaceQueue) (priorities []int32) {
	for _, a := range t.accounts {
		if !a.background && q.firstTaskThatFits(t, a) != nil {
			priorities = append(priorities, a.priority)
		}
	}
	slices.Sort(priorities)
	return slices.Compact(priorities)
}

// mayPassHigherPriorities reports whether the allowance of each higher priority covers a Workflow's next task, along with what is left of the
// lower priorities' running tasks.
func (q *slotQueue) mayPassHigherPriorities(t *namespaceQueue, starved *workflowSlotAccount) bool {
	task := q.firstTaskThatFits(t, starved)
	return !slices.ContainsFunc(q.waitingPriorities(t), func(priority int32) bool {
		if priority <= starved.priority {
			return false
		}
		needed := float64(task.Width) * task.Duration.Seconds()
		for _, a := range t.holders {
			for _, h := range a.holdings {
				if a.priority < priority && h.queue == q.queue {
					needed += float64(h.width) * max(h.endsAt.Sub(q.now), 0).Seconds()
				}
			}
		}
		return q.allowances[contest{q.queue, t.name, priority}].secondsAt(q.now) < needed
	})
}

// endContestsAbove is called when a Workflow gets slots. The higher priorities that do not wait just then begin afresh when they next do.
func (q *slotQueue) endContestsAbove(t *namespaceQueue, served *workflowSlotAccount) {
	if len(q.allowances) == 0 {
		return
	}
	waiting := q.waitingPriorities(t)
	maps.DeleteFunc(q.allowances, func(c contest, _ ageingAllowance) bool {
		return c.queue == q.queue && c.namespace == t.name && c.priority > served.priority && !slices.Contains(waiting, c.priority)
	})
}

// updateAllowances brings the allowances up to date, and sets how they change until the slots are next given out.
func (q *slotQueue) updateAllowances() {
	waiting := map[string][]int32{}
	for _, t := range q.tenants {
		waiting[t.name] = q.waitingPriorities(t)
	}
	for c, allowance := range q.allowances {
		switch priorities := waiting[c.namespace]; {
		case c.queue != q.queue:
		case len(priorities) == 0 || priorities[0] >= c.priority:
			delete(q.allowances, c)
		default:
			q.allowances[c] = ageingAllowance{seconds: allowance.secondsAt(q.now), at: q.now}
		}
	}
	for _, t := range q.tenants {
		for _, priority := range waiting[t.name][min(1, len(waiting[t.name])):] {
			c := contest{q.queue, t.name, priority}
			allowance := ageingAllowance{seconds: q.allowances[c].seconds, at: q.now}
			for _, a := range t.holders {
				if held := float64(a.slotsHeldOn(q.queue)); a.priority < priority {
					allowance.perSecond -= held
				} else {
					allowance.perSecond += held * earnedPerSlotSecond
				}
			}
			q.allowances[c] = allowance
		}
	}
}
