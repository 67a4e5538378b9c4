package clauselearning

import (
	"cmp"
	"slices"
)

// nogood is a learned clause, as in a SAT solver: a set of literals (conditions on tasks' pools and times) that cannot all
// hold. Only its first two literals are watched, since the nogood implies nothing until one of them holds.
type nogood struct {
	literals []literal
	glue     int32 // the number of decision levels among its literals; a learned clause with fewer is more useful
	used     int64 // the number of the last conflict that this learned clause helped to explain
}

type watchedLiteral struct {
	at     [2]int64
	nogood int32
}

type nogoodStore struct {
	nogoods  []nogood
	watches  [][]watchedLiteral // by task start or finish: the learned clauses to check when its bound rises
	literals int                // the total number of literals in all learned clauses
	room     int                // how many learned clauses may be stored before half of them are dropped
}

// The solver has room for firstRoom learned clauses (nogoods) at first. Whenever that room is full, half of them are dropped
// and the room grows by moreRoom. The nogoods that span at most tightGlue decision levels are kept first, and then the most
// recently used ones.
const (
	firstRoom = 2000
	moreRoom  = 100
	tightGlue = 3
)

// These limits bound the memory of a search, however long it runs.
const (
	maxNogoods  = 30_000
	maxLiterals = 1 << 20
)

func newNogoodStore(n int32) nogoodStore {
	return nogoodStore{watches: make([][]watchedLiteral, 2*n), room: firstRoom}
}

func (s *nogoodStore) add(n nogood) int32 {
	id := int32(len(s.nogoods))
	s.nogoods = append(s.nogoods, n)
	s.literals += len(n.literals)
	s.watchLiteral(&n.literals[0], id)
	s.watchLiteral(&n.literals[1], id)
	return id
}

func (s *nogoodStore) watchLiteral(l *literal, id int32) {
	s.watches[l.end] = append(s.watches[l.end], watchedLiteral{l.at, id})
}

// propagateNogoods is called after a bound of x, a task's start or finish, has risen. It checks each learned clause (nogood)
// whose watched literal on x now holds, and either watches another literal or asserts the negation of the last one that does
// not hold. It returns false on a conflict.
func (s *Solver) propagateNogoods(x taskStartOrFinish) bool {
	watches, b := s.watches[x], s.bound[x]
	s.Work += int64(len(watches) / 2)
	ok := true
	for i := 0; i < len(watches) && ok; i++ {
		w := &watches[i]
		if (b[0]-w.at[0])|(b[1]-w.at[1]) < 0 {
			continue
		}
		literals := s.nogoods[w.nogood].literals
		if literals[0].end == x {
			literals[0], literals[1] = literals[1], literals[0]
		}
		s.Work += 4
		denial := s.negate(&literals[0])
		if s.literalIsTrue(&denial) {
			continue
		}
		k := 2
		for k < len(literals) && s.literalIsTrue(&literals[k]) {
			k++
		}
		s.Work += int64(k)
		if k == len(literals) {
			ok = s.assertLiteral(denial, boundChangeCause{kind: byNogood, from: w.nogood})
			continue
		}
		literals[1], literals[k] = literals[k], literals[1]
		s.watchLiteral(&literals[1], w.nogood)
		*w, watches = watches[len(watches)-1], watches[:len(watches)-1]
		i--
	}
	s.watches[x] = watches
	return ok
}

func (s *nogoodStore) full() bool { return len(s.nogoods) > s.room || s.literals > maxLiterals }

// pruneNogoodsIfFull drops the less useful half of the learned clauses (nogoods) if there is no room for more. The solver
// must have undone all decisions, so that no recorded increase of a bound has one of those clauses as its cause.
func (s *Solver) pruneNogoodsIfFull() {
	if !s.full() {
		return
	}
	old := s.nogoods
	slices.SortStableFunc(old, func(a, b nogood) int {
		return cmp.Or(cmp.Compare(min(a.glue, tightGlue+1), min(b.glue, tightGlue+1)), cmp.Compare(b.used, a.used))
	})
	for x := range s.watches {
		s.watches[x] = s.watches[x][:0]
	}
	s.nogoods, s.literals, s.room = nil, 0, min(s.room+moreRoom, maxNogoods)
	for _, n := range old {
		if len(s.nogoods) > s.room/2 || s.literals > maxLiterals/2 {
			break
		}
		if !slices.ContainsFunc(n.literals, func(l literal) bool { l = s.negate(&l); return s.literalIsTrue(&l) }) {
			s.add(n)
		}
	}
}
