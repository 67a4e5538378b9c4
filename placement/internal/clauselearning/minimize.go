package clauselearning

import "slices"

// maxDepth limits how many causes minimizeNogood follows back when it checks whether a bound is implied by others.
const maxDepth = 12

// minimizeNogood shortens the nogood (a set of bounds that cannot all hold) that is being learned. It leaves out each
// increase of a bound in s.needed that earlier ones imply, and records the others in s.strongest. It takes the increases in
// the order in which they happened, so that two cannot each justify dropping the other.
func (s *Solver) minimizeNogood(pivot taskStartOrFinish) {
	slices.Sort(s.needed)
	var levels uint64
	for _, i := range s.needed {
		e := &s.trail[i]
		if e.end == pivot || levels&(1<<(e.level&63)) == 0 || !s.impliedByNogood(i, s.notes[i].need, levels, maxDepth) {
			s.strongest[e.end][e.pool] = i
			levels |= 1 << (e.level & 63)
		}
		s.notes[i].implied = max(s.notes[i].implied, s.notes[i].need)
	}
}

// impliedByNogood reports whether the nogood (a set of bounds that cannot all hold) that has been built so far implies that
// the bound raised by the event s.trail[i] is at least minBound. levels is a bit set of the nogood's decision levels, modulo
// 64. An event of any other level depends on a decision that the nogood lacks, so it cannot be implied.
func (s *Solver) impliedByNogood(i int32, minBound int64, levels uint64, depth int) bool {
	e, n := &s.trail[i], &s.notes[i]
	if minBound <= n.implied || s.strongest[e.end][e.pool] > i {
		return true
	}
	if minBound >= n.hopeless || depth == 0 || e.kind == byDecision || levels&(1<<(e.level&63)) == 0 {
		return false
	}
	base := len(s.facts)
	s.explainBoundChange(i, minBound)
	ok := true
	for k := base; ok && k < len(s.facts); k++ {
		f := s.facts[k]
		j := s.firstChangeReachingBound(f.end, f.pool, f.at)
		ok = j == none || s.impliedByNogood(j, f.at, levels, depth-1)
		s.Work += 4
	}
	s.facts, s.noted = s.facts[:base], append(s.noted, i)
	if ok {
		n.implied = minBound
	} else {
		n.hopeless = minBound
	}
	return ok
}
