package clauselearning

import (
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// This file learns a nogood from a conflict. It walks the trail backwards, and replaces each event by the weakest facts
// that explain it. It stops when the facts from the last decision level all concern one end of one task. The nogood then
// forces the negation of that end's literal.

// conflict is an increase of a bound that would have closed a task's last open pool.
type conflict struct {
	cause
	end  end
	pool model.Pool
	to   int64
}

// fact is a lower bound on one end of a task on one pool. A literal consists of two facts.
type fact struct {
	at   int64
	end  end
	pool model.Pool
}

// note is what the current analysis knows about an event.
type note struct {
	need     int64 // the bound that the explanation asks of it
	implied  int64 // up to here, its bound follows from the nogood
	hopeless int64 // from here, it does not
}

var blank = note{-model.Never, -model.Never, model.Never + 1}

type analysis struct {
	conflict  conflict
	conflicts int64
	notes     []note     // by event
	noted     []int32    // events whose note is not blank
	open      int32      // needed events of the last level
	openAt    []int32    // the same, by end
	needed    []int32    // events that go into the nogood
	strongest [][2]int32 // by end: the last of them
	facts     []fact     // a stack of explanations
}

func newAnalysis(n int32) analysis {
	a := analysis{openAt: make([]int32, 2*n), strongest: make([][2]int32, 2*n)}
	for x := range a.strongest {
		a.strongest[x] = [2]int32{none, none}
	}
	return a
}

// resolveConflict learns a nogood, backtracks to the level where that nogood applies, and applies it. It returns false if
// the conflict depends on no decision, which means that the deadline cannot be met.
func (s *Solver) resolveConflict() bool {
	for len(s.levels) > 0 {
		s.conflicts++
		s.explainConflict()
		level := int32(0)
		for _, f := range s.facts {
			if i := s.earliest(f.end, f.pool, f.at); i != none {
				level = max(level, s.trail[i].level)
			}
		}
		if level == 0 {
			break
		}
		s.backtrack(int(level))
		n, jump := s.analyze()
		s.backtrack(jump)
		s.candidates.decay()
		why := cause{kind: byNogood}
		if len(n.literals) > 1 {
			why.from = s.add(n)
		}
		if s.assert(s.negate(&n.literals[0]), why) {
			return true
		}
	}
	return false
}

func (s *Solver) explainConflict() {
	c := s.conflict
	s.facts = append(s.facts[:0], fact{model.Never, c.end, c.pool ^ 1})
	if c.to < model.Never {
		far := s.bound[c.end.opposite()][c.pool]
		c.to, far = s.trim(c.end, c.pool, c.to, far)
		s.facts = append(s.facts, fact{far, c.end.opposite(), c.pool})
	}
	s.explain(c.cause, c.end, c.pool, c.to)
}

// trim weakens two contradictory bounds as far as they still contradict each other, which makes the learned nogood more
// general.
func (s *Solver) trim(x end, p model.Pool, near, far int64) (int64, int64) {
	surplus := near + far - s.time[x.task()][p] - 1
	return near - surplus/2, far - (surplus - surplus/2)
}

// explain pushes the facts that, by the cause `why`, imply that the bound of x on pool p is at least need.
func (s *Solver) explain(why cause, x end, p model.Pool, need int64) {
	switch why.kind {
	case byArc:
		need -= s.time[x.task()][p]
		s.facts = append(s.facts, fact{need, end(why.from), p}, fact{need - why.delay, end(why.from), p ^ 1})
	case byNogood:
		for _, l := range s.nogoods[why.from].literals {
			for q, at := range l.at {
				if l.end != x.opposite() && at > -model.Never {
					s.facts = append(s.facts, fact{at, l.end, model.Pool(q)})
				}
			}
		}
	case byMirror:
		s.facts = append(s.facts, fact{model.Never, x.opposite(), p})
	}
}

func (s *Solver) explainEvent(i int32, need int64) {
	e := &s.trail[i]
	if e.kind != byCrossing {
		s.explain(e.cause, e.end, e.pool, need)
		return
	}
	near, far := s.trim(e.end, e.pool, e.old, s.trail[i+1].old) // the next event is its mirror
	s.facts = append(s.facts, fact{near, e.end, e.pool}, fact{far, e.end.opposite(), e.pool})
}

// analyze turns the facts of a conflict into a nogood. Its first literal is the only one from the last decision level.
// jump is the level of its second literal.
func (s *Solver) analyze() (n nogood, jump int) {
	for len(s.notes) < len(s.trail) {
		s.notes = append(s.notes, blank)
	}
	s.needed = s.needed[:0]
	s.requireFacts()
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
		s.explainEvent(i, s.notes[i].need)
		s.requireFacts()
	}
	pivot := s.trail[i].end
	for s.openAt[pivot] = 0; s.open > 0; i-- {
		if s.notes[i].need != blank.need {
			s.needed = append(s.needed, i)
			s.open--
		}
	}
	s.minimize(pivot)
	n, jump = s.collect()
	for _, i := range s.noted {
		s.notes[i] = blank
	}
	s.noted = s.noted[:0]
	return n, jump
}

// requireFacts pops every fact, and marks the event that first made it true.
func (s *Solver) requireFacts() {
	s.Work += int64(4 * len(s.facts))
	for _, f := range s.facts {
		i := s.earliest(f.end, f.pool, f.at)
		if i == none {
			continue
		}
		if s.notes[i].need == blank.need {
			s.noted = append(s.noted, i)
			s.candidates.bump(f.end.task())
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

// collect joins the needed events into one literal for each end, with the latest first.
func (s *Solver) collect() (n nogood, jump int) {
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
			jump = int(e.level)
		}
		if e.level != level {
			level = e.level
			n.glue++
		}
	}
	return n, jump
}
