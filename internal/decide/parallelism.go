package decide

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/expand"
)

// turns counts the items that are under way in each fan-out that has a parallelism.
type turns struct {
	held  map[*expand.Item]bool
	count map[*expand.FanOut]int
}

// turns gives a turn to each item that has a pod, and then, as far as they go, to those that are
// between two pods. After a retry there can be more of the latter than turns.
func (r *run) turns(occupied map[string]bool) turns {
	t, begun := turns{map[*expand.Item]bool{}, map[*expand.FanOut]int{}}, map[*expand.Item]bool{}
	for i, node := range r.graph.Listed() {
		if node.Item == nil {
			continue
		}
		task := &r.status.Tasks[i]
		if _, refused := r.refusal(task); Active(task) || occupied[task.Name] || (refused && task.Phase == v1alpha1.TaskWaiting) {
			t.take(node.Item)
		}
		for item := node.Item; item != nil && task.Attempt > 0; item = item.Outer {
			begun[item] = true
		}
	}
	for i, node := range r.graph.Listed() {
		item := node.Item
		for item != nil && !begun[item] {
			item = item.Outer
		}
		if item != nil && r.status.Tasks[i].Phase == v1alpha1.TaskWaiting && t.canTake(item) {
			t.take(item)
		}
	}
	return t
}

// canTake reports whether an item, and each that it is in, has a turn or can have one. nil can.
func (t turns) canTake(item *expand.Item) bool {
	for ; item != nil; item = item.Outer {
		if limit := item.FanOut.Parallelism; limit > 0 && !t.held[item] && t.count[item.FanOut] >= limit {
			return false
		}
	}
	return true
}

func (t turns) take(item *expand.Item) {
	for ; item != nil; item = item.Outer {
		if item.FanOut.Parallelism > 0 && !t.held[item] {
			t.held[item] = true
			t.count[item.FanOut]++
		}
	}
}
