package capacity

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/booking"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// patience is how long a Workflow may be passed over before it goes first in its namespace, whatever its
// priority. It is also how long one that has given up a pod with no node goes last.
const patience = time.Hour

// MostPlaces is how many of a Workflow's waiting tasks on a pool are told their place.
const MostPlaces = 200

// queue orders the tasks that wait for one pool. It is worked out afresh from the accounts whenever it is needed.
type queue struct {
	*Ledger
	pool placement.Pool
	now  time.Time
	free int
	// tenants are the namespaces with tasks that wait, by name.
	tenants []*tenant
	// draining is true while no pod may start, so that a node comes free for a wide one. empty is true if
	// only pods with no node are left.
	draining, empty bool
	granted         []types.NamespacedName
	// reserved is nil unless the task whose turn it is needs more slots than are free.
	reserved *reservation
}

type tenant struct {
	booking.Standing
	name string
	// most is its cap, or else the pool's slots. widest is the most that one of its tasks can get just now.
	most, widest int
	// accounts are those with tasks that wait, in turn.
	accounts []*account
}

// reservation is when a wide task can start, and how many slots it will leave.
type reservation struct {
	at    time.Time
	spare int
}

func (l *Ledger) queueOf(pool placement.Pool, now time.Time) *queue {
	q := &queue{Ledger: l, pool: pool, now: now, free: l.supply[pool].Slots, empty: true}
	byName, held := map[string]*tenant{}, map[string]int{}
	for key, a := range l.accounts {
		for _, h := range a.holdings {
			if h.pool != pool {
				continue
			}
			if held[key.Namespace] += h.width; q.counts(&h) {
				q.free -= h.width
			}
			q.draining, q.empty = q.draining || q.drainsFor(a, &h), q.empty && h.pod != nil && h.pod.Node == ""
		}
		if len(a.waiting[pool]) > 0 {
			byName[key.Namespace] = cmp.Or(byName[key.Namespace], &tenant{name: key.Namespace})
			byName[key.Namespace].accounts = append(byName[key.Namespace].accounts, a)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		t, room, since := byName[name], l.roomFor(name)[pool], now
		for _, a := range t.accounts {
			if a.waitingSince[pool].Before(since) {
				since = a.waitingSince[pool]
			}
		}
		weight, limit := l.pools[pool].ShareOf(name)
		t.Standing = booking.Standing{Weight: weight, Held: held[name], Waited: int64(min(now.Sub(since), now.Sub(l.servedAt[pool][name])))}
		if t.most, t.widest = held[name]+room.Slots, min(room.Slots, room.Widest); limit != nil {
			t.most = int(*limit)
		}
		slices.SortFunc(t.accounts, q.compare)
		q.tenants = append(q.tenants, t)
	}
	return q
}

// counts reports whether a holding takes any of the pool's slots.
func (q *queue) counts(h *holding) bool {
	nodes := q.supply[q.pool].Nodes
	return nodes == nil || h.pod == nil || h.pod.Node == "" || nodes[h.pod.Node]
}

// compare orders the accounts of one namespace.
func (q *queue) compare(a, b *account) int {
	passedOver := func(a *account) time.Duration {
		if d := min(q.now.Sub(a.waitingSince[q.pool]), q.now.Sub(a.servedAt[q.pool])); d > patience && len(a.waiting[q.pool]) > 0 {
			return d
		}
		return 0
	}
	return cmp.Or(cmp.Compare(passedOver(b), passedOver(a)), cmp.Compare(b.priority, a.priority), a.turn().Compare(b.turn()), a.number-b.number)
}

func (a *account) turn() time.Time {
	if a.booking == nil {
		return a.arrival
	}
	return a.arrival.Add(time.Duration(a.booking.Yield))
}

// Dispatch gives the free slots to tasks that wait.
func (l *Ledger) Dispatch(now time.Time) (granted []types.NamespacedName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for pool := range placement.Pool(2) {
		if !l.pools[pool].Shared() {
			continue
		}
		switch q := l.queueOf(pool, now); {
		case !q.draining:
			q.serve(false)
			q.serve(true)
			granted = append(granted, slices.Compact(q.granted)...)
		case q.empty:
			q.noteDrained()
		}
	}
	return granted
}

// cursor is how far a tenant's waiting tasks have been looked at.
type cursor struct {
	*tenant
	left []*account
	want int
}

// serve goes through the waiting tasks in turn: those of the Workflows that have lately given way, or the others.
func (q *queue) serve(gaveWay bool) {
	var cursors []*cursor
	for _, t := range q.tenants {
		left := slices.DeleteFunc(slices.Clone(t.accounts), func(a *account) bool { return gaveWay != (q.now.Sub(a.gaveWayAt[q.pool]) < patience) })
		cursors = append(cursors, &cursor{tenant: t, left: left})
	}
	for q.free > 0 {
		var c *cursor
		for _, other := range cursors {
			for len(other.left) > 0 && other.want == len(other.left[0].waiting[q.pool]) {
				other.left, other.want = other.left[1:], 0
			}
			if len(other.left) > 0 && (c == nil || other.Before(c.Standing)) {
				c = other
			}
		}
		if c == nil {
			return
		}
		switch want := &c.left[0].waiting[q.pool][c.want]; {
		case want.Width > c.widest:
			c.want++
		// The namespace's later tasks wait too, or they would keep a wide one out for good.
		case c.Held+want.Width > c.most:
			c.left = nil
		case want.Width > q.free:
			if c.want++; q.reserved == nil {
				q.reserved = q.reserve(want.Width)
			}
		case q.reserved != nil && !q.reserved.admits(want, q.now):
			c.want++
		default:
			if q.reserved != nil && q.now.Add(want.Duration).After(q.reserved.at) {
				q.reserved.spare -= want.Width
			}
			q.grant(c)
		}
	}
}

// reserve works out when so many slots will be free. A pod that is overdue, or whose end is not known, may end at once.
func (q *queue) reserve(width int) *reservation {
	var holdings []holding
	for _, a := range q.accounts {
		for _, h := range a.holdings {
			if h.pool == q.pool && q.counts(&h) {
				holdings = append(holdings, h)
			}
		}
	}
	slices.SortFunc(holdings, func(a, b holding) int { return a.endsAt.Compare(b.endsAt) })
	r := &reservation{spare: q.free - width}
	for _, h := range holdings {
		if r.spare >= 0 && h.endsAt.After(r.at) {
			break
		}
		r.at, r.spare = h.endsAt, r.spare+h.width
	}
	return r
}

// admits reports whether a task can start without delaying the wide one.
func (r *reservation) admits(want *Want, now time.Time) bool {
	return want.Width <= r.spare || !now.Add(want.Duration).After(r.at)
}

func (q *queue) grant(c *cursor) {
	a := c.left[0]
	wants := a.waiting[q.pool]
	want := wants[c.want]
	// Moving those before it is quick, since it is nearly always the first.
	copy(wants[1:], wants[:c.want])
	a.waiting[q.pool] = wants[1:]
	a.holdings[want.Attempt] = holding{pool: q.pool, width: want.Width, endsAt: q.now.Add(want.Duration)}
	a.servedAt[q.pool], q.servedAt[q.pool][c.name] = q.now, q.now
	q.free, c.Held, c.Waited = q.free-want.Width, c.Held+want.Width, 0
	q.granted = append(q.granted, a.key)
}

// place adds the first of an account's waiting tasks, each with the number of tasks that go before it.
func (q *queue) place(own *account, places map[naming.Attempt]Place) {
	// Each tenant's tasks are taken in the order in which slots would go to them, if none were given back.
	cursors := make([]*cursor, len(q.tenants))
	for i, t := range q.tenants {
		cursors[i] = &cursor{tenant: new(*t), left: t.accounts}
	}
	for ahead, placed := 0, 0; placed < min(len(own.waiting[q.pool]), MostPlaces); {
		var c *cursor
		for _, other := range cursors {
			if len(other.left) > 0 && (c == nil || other.Before(c.Standing)) {
				c = other
			}
		}
		wants := c.left[0].waiting[q.pool]
		want := &wants[c.want]
		if c.left[0] == own {
			places[want.Attempt], placed = Place{Pool: q.pool, Ahead: ahead}, placed+1
		}
		if want.Width <= c.widest {
			ahead, c.Held, c.Waited = ahead+1, c.Held+want.Width, 0
		}
		if c.want++; c.want == len(wants) {
			if c.left[0].key.Namespace == own.key.Namespace {
				ahead += c.left[0].backlog[q.pool].Tasks
			}
			c.left, c.want = c.left[1:], 0
		}
	}
}
