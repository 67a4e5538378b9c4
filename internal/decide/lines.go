package decide

import (
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/expand"
	"github.com/duopool/duopool/placement"
)

// line holds ready tasks that wait for the same things, by rank. They keep their reason until they are next in it.
type line struct {
	lineKey
	tasks taskSet
	// slots is the sum of their widths.
	slots int
}

type lineKey struct {
	pool placement.Pool
	// fanOut is the one whose turn they need, or nil.
	fanOut *expand.FanOut
	// queued is true if they need a shared pool's slots.
	queued bool
}

func (r *run) joinLine(c candidate) {
	x, key := r.index, lineKey{pool: dag.PoolOf(r.status.Tasks[c.task].Pool), queued: r.mustQueue(c.task)}
	if awaited := x.turns.awaited(r.graph.Nodes[c.task].Item); awaited != nil {
		key.fanOut = awaited.item.FanOut
	}
	if x.lines[key] == nil {
		x.lines[key] = &line{lineKey: key}
	}
	entry := &x.entries[c.task]
	entry.line, entry.rank = x.lines[key], int64(c.rank)
	entry.line.tasks.add(entry.rank, c.task)
	entry.line.slots += x.graph.Tasks[c.task].Width(key.pool)
}

func (r *run) leaveLine(i int) {
	entry := &r.index.entries[i]
	if l := entry.line; l != nil {
		l.tasks.remove(entry.rank, i)
		if entry.line, l.slots = nil, l.slots-r.index.graph.Tasks[i].Width(l.pool); l.tasks.len() == 0 {
			delete(r.index.lines, l.lineKey)
		}
	}
}

// focusOnNextInLine brings in as many tasks of each line as there may be room for. An item's tasks share
// its turn, so they come together.
func (r *run) focusOnNextInLine() {
	x := r.index
	focusOnItem := func(item *itemState) {
		for i := int(item.first); i <= int(item.last); i++ {
			if x.entries[i].line != nil {
				r.focusOn(i)
			}
		}
	}
	for _, item := range x.turns.settle() {
		focusOnItem(item)
	}
	free := r.newAllowance()
	for key, l := range x.lines {
		for left := free.forLine(key); left > 0 && l.tasks.len() > 0; left-- {
			next, _ := l.tasks.least()
			if r.focusOn(next.task); key.fanOut != nil {
				focusOnItem(x.turns.awaited(r.graph.Nodes[next.task].Item))
			}
		}
	}
}
