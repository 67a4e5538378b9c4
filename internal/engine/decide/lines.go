package decide

import (
	"slices"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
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
	x.changeLine(entry.line, func() { entry.line.tasks.add(entry.rank, c.task) })
	entry.line.slots += x.graph.Tasks[c.task].Width(key.pool)
}

func (r *run) leaveLine(i int) {
	entry := &r.index.entries[i]
	if l := entry.line; l != nil {
		r.index.changeLine(l, func() { l.tasks.remove(entry.rank, i) })
		if entry.line, l.slots = nil, l.slots-r.index.graph.Tasks[i].Width(l.pool); l.tasks.len() == 0 {
			delete(r.index.lines, l.lineKey)
		}
	}
}

// changeLine keeps the heads up to date across a change to a line's tasks.
func (x *taskIndex) changeLine(l *line, change func()) {
	before, had := l.tasks.least()
	change()
	after, has := l.tasks.least()
	if had == has && before == after {
		return
	}
	group := lineKey{pool: l.pool, queued: l.queued}
	if x.heads[group] == nil {
		x.heads[group] = &taskSet{}
	}
	if had {
		x.heads[group].remove(before.key, before.task)
	}
	if has {
		x.heads[group].add(after.key, after.task)
	}
}

// linesWithRoom returns those from which a task may start. Each item of a fan-out can have a line of its own, so
// it stops once the first tasks of the lines found could take all that is free.
func (r *run) linesWithRoom(free *allowance) (lines []*line) {
	// spare allows for first tasks that turn out to lack something else.
	const spare = 16
	for group, heads := range r.index.heads {
		room, found := free.forLine(group), 0
		for head := range heads.all() {
			if room <= 0 || found-spare >= room {
				break
			}
			if l := r.index.entries[head].line; free.forLine(l.lineKey) > 0 {
				lines, found = append(lines, l), found+1
			}
		}
	}
	return lines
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
	for _, l := range r.linesWithRoom(free) {
		for left := free.forLine(l.lineKey); left > 0 && l.tasks.len() > 0; left-- {
			next, _ := l.tasks.least()
			r.focusOn(next.task)
			if l.fanOut != nil {
				focusOnItem(x.turns.awaited(r.graph.Nodes[next.task].Item))
			}
		}
	}
}

// refillLines looks at more ready tasks when a task has moved to the other pool, since the move leaves room on its old pool.
func (r *run) refillLines() {
	if slices.ContainsFunc(r.saved, func(before savedTask) bool { return before.status.Pool != r.status.Tasks[before.task].Pool }) {
		r.focusOnNextInLine()
	}
}
