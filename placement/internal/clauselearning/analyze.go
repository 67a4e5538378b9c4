package clauselearning

import (
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// This file learns a nogood (a set of bounds that cannot all hold) from a conflict. It walks backwards through the trail,
// which lists every increase of a bound as an event, and replaces each event by the weakest facts that explain it. It stops
// when the facts from the last decision level all concern one end of one task, its start or its finish. The nogood then
// forces the negation of that end's literal.

// conflict is an increase of a bound that would have left a task with no pool on which it can meet the deadline.
type conflict struct {
	boundChangeCause
	end  taskStartOrFinish
	pool model.Pool
	to   int64
}

// taskTimeBound is a lower bound on one end of a task (its finish, or its negated start) on one pool. A literal, which is one
// condition of a learned clause, consists of two such bounds, one for each pool.
type taskTimeBound struct {
	at   int64
	end  taskStartOrFinish
	pool model.Pool
}

// boundChangeAnalysis is what the analysis of the current conflict knows about one event, which is one increase of a bound.
type boundChangeAnalysis struct {
	need     int64 // the value that the raised bound must reach to explain the conflict
	implied  int64 // the clause that is being learned implies the raised bound up to this value
	hopeless int64 // the clause that is being learned does not imply the raised bound from this value on
}

var blank = boundChangeAnalysis{-model.Never, -model.Never, model.Never + 1}

type conflictAnalysis struct {
	conflict  conflict
	conflicts int64
	notes     []boundChangeAnalysis // one for each increase of a bound in Solver.trail
	noted     []int32               // the indexes of the notes that must be reset after this conflict
	open      int32                 // how many increases of bounds since the last decision are needed to explain the conflict
	openAt    []int32               // the same count as open, separately for each task's start and finish
	needed    []int32               // the increases of bounds, as indexes into the trail, that go into the learned clause
	strongest [][2]int32            // by task start or finish, and pool: the bound's latest increase that goes into the clause
	facts     []taskTimeBound       // a stack of the bounds that explain the conflict and have yet to be traced to their causes
}

func newConflictAnalysis(n int32) conflictAnalysis {
	a := conflictAnalysis{openAt: make([]int32, 2*n), strongest: make([][2]int32, 2*n)}
	for x := range a.strongest {
		a.strongest[x] = [2]int32{none, none}
	}
	return a
}

// resolveConflict learns a nogood (a set of bounds that cannot all hold) from the conflict, backtracks to the level where
// that nogood applies, and applies it. It returns false if the conflict depends on no decision, which means that the
// deadline cannot be met.
func (s *Solver) resolveConflict() bool {
	for len(s.levels) > 0 {
		s.conflicts++
		s.explainConflict()
		level := int32(0)
		for _, f := range s.facts {
			if i := s.firstChangeReachingBound(f.end, f.pool, f.at); i != none {
				level = max(level, s.trail[i].level)
			}
		}
		if level == 0 {
			break
		}
		s.backtrack(int(level))
		n, jump := s.deriveNogood()
		s.backtrack(jump)
		s.candidates.decayActivities()
		why := boundChangeCause{kind: byNogood}
		if len(n.literals) > 1 {
			why.from = s.add(n)
		}
		if s.assertLiteral(s.negate(&n.literals[0]), why) {
			return true
		}
	}
	return false
}

func (s *Solver) explainConflict() {
	c := s.conflict
	s.facts = append(s.facts[:0], taskTimeBound{model.Never, c.end, c.pool ^ 1})
	if c.to < model.Never {
		far := s.bound[c.end.otherEndOfTask()][c.pool]
		c.to, far = s.weakenConflictingBounds(c.end, c.pool, c.to, far)
		s.facts = append(s.facts, taskTimeBound{far, c.end.otherEndOfTask(), c.pool})
	}
	s.explainBound(c.boundChangeCause, c.end, c.pool, c.to)
}

// weakenConflictingBounds lowers two contradictory bounds, one on a task's start and one on its finish (x is one of the
// two), as far as they still contradict each other. That makes the clause that is learned from the conflict more general.
func (s *Solver) weakenConflictingBounds(x taskStartOrFinish, p model.Pool, bound, oppositeBound int64) (int64, int64) {
	surplus := bound + oppositeBound - s.time[x.task()][p] - 1
	return bound - surplus/2, oppositeBound - (surplus - surplus/2)
}

// explainBound finds the earlier bounds that imply that x, a task's start or finish, has a bound of at least minBound on
// pool p. It pushes them onto s.facts. `why` is the cause that raised the bound.
func (s *Solver) explainBound(why boundChangeCause, x taskStartOrFinish, p model.Pool, minBound int64) {
	switch why.kind {
	case byArc:
		minBound -= s.time[x.task()][p]
		s.facts = append(s.facts, taskTimeBound{minBound, taskStartOrFinish(why.from), p}, taskTimeBound{minBound - why.delay, taskStartOrFinish(why.from), p ^ 1})
	case byNogood:
		for _, l := range s.nogoods[why.from].literals {
			for q, at := range l.at {
				if l.end != x.otherEndOfTask() && at > -model.Never {
					s.facts = append(s.facts, taskTimeBound{at, l.end, model.Pool(q)})
				}
			}
		}
	case byMirror:
		s.facts = append(s.facts, taskTimeBound{model.Never, x.otherEndOfTask(), p})
	}
}

func (s *Solver) explainBoundChange(i int32, need int64) {
	e := &s.trail[i]
	if e.kind != byCrossing {
		s.explainBound(e.boundChangeCause, e.end, e.pool, need)
		return
	}
	near, far := s.weakenConflictingBounds(e.end, e.pool, e.old, s.trail[i+1].old) // the next event closes the pool at the opposite end
	s.facts = append(s.facts, taskTimeBound{near, e.end, e.pool}, taskTimeBound{far, e.end.otherEndOfTask(), e.pool})
}

// deriveNogood turns the bounds that explain a conflict into a nogood, which is a learned set of conditions (literals) that
// cannot all hold. The nogood's first literal is its only one from the last decision level. backjumpLevel is the decision
// level of its second literal, to which the search goes back.
func (s *Solver) deriveNogood() (n nogood, backjumpLevel int) {
	for len(s.notes) < len(s.trail) {
		s.notes = append(s.notes, blank)
	}
	s.needed = s.needed[:0]
	s.markChangesCausingConflict()
	i := int32(len(s.trail) - 1)
	for ; ; i-- {
		if s.notes[i].need == blank.need {
			continue
		}
		e := &s.trail[i]
		if s.openAt[e.end] == s.open {
			break
		}
		s.open--
		s.openAt[e.end]--
		if e.kind == byNogood {
			s.nogoods[e.from].used = s.conflicts
		}
		s.explainBoundChange(i, s.notes[i].need)
		s.markChangesCausingConflict()
	}
	pivot := s.trail[i].end
	for s.openAt[pivot] = 0; s.open > 0; i-- {
		if s.notes[i].need != blank.need {
			s.needed = append(s.needed, i)
			s.open--
		}
	}
	s.minimizeNogood(pivot)
	n, backjumpLevel = s.buildNogood()
	for _, i := range s.noted {
		s.notes[i] = blank
	}
	s.noted = s.noted[:0]
	return n, backjumpLevel
}

// markChangesCausingConflict empties s.facts, the stack of bounds that explain the conflict. For each of those bounds, it
// finds the increase (event) that first made the bound hold, and marks it as needed for the explanation.
func (s *Solver) markChangesCausingConflict() {
	s.Work += int64(4 * len(s.facts))
	for _, f := range s.facts {
		i := s.firstChangeReachingBound(f.end, f.pool, f.at)
		if i == none {
			continue
		}
		if s.notes[i].need == blank.need {
			s.noted = append(s.noted, i)
			s.candidates.raiseActivity(f.end.task())
			if int(s.trail[i].level) == len(s.levels) {
				s.open++
				s.openAt[f.end]++
			} else {
				s.needed = append(s.needed, i)
			}
		}
		s.notes[i].need = max(s.notes[i].need, f.at)
	}
	s.facts = s.facts[:0]
}

// buildNogood builds the learned nogood, a set of conditions that cannot all hold, from the increases of bounds in s.needed.
// It makes one condition (literal) for each task's start or finish among them, and puts the latest first.
func (s *Solver) buildNogood() (n nogood, backjumpLevel int) {
	n = nogood{literals: make([]literal, 0, len(s.needed)), used: s.conflicts}
	level := int32(0)
	for _, i := range slices.Backward(s.needed) {
		e := &s.trail[i]
		if s.strongest[e.end][e.pool] != i {
			continue
		}
		l := literal{e.end, [2]int64{-model.Never, -model.Never}}
		for p, j := range s.strongest[e.end] {
			if j != none {
				l.at[p] = s.notes[j].need
			}
		}
		s.strongest[e.end] = [2]int32{none, none}
		if n.literals = append(n.literals, l); len(n.literals) == 2 {
			backjumpLevel = int(e.level)
		}
		if e.level != level {
			level = e.level
			n.glue++
		}
	}
	return n, backjumpLevel
}
