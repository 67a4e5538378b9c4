package clauselearning

import "slices"

// maxDepth limits how far back minimize traces the causes of an event.
const maxDepth = 12

// minimize shortens a nogood by leaving out each needed event that follows from earlier ones. It records the rest in
// strongest. Going in trail order rules out circular arguments.
func (s *Solver) minimize(pivot end) {
	slices.Sort(s.needed)
	var levels uint64
	for _, i := range s.needed {
		e := &s.trail[i]
		if e.end == pivot || levels&(1<<(e.level&63)) == 0 || !s.follows(i, s.notes[i].need, levels, maxDepth) {
			s.strongest[e.end][e.pool] = i
			levels |= 1 << (e.level & 63)
		}
		s.notes[i].implied = max(s.notes[i].implied, s.notes[i].need)
	}
}

// follows reports whether the nogood so far implies that event i reaches the bound need. levels is a hash of the nogood's
// decision levels. An event of any other level depends on a decision that the nogood lacks.
func (s *Solver) follows(i int32, need int64, levels uint64, depth int) bool {
	e, n := &s.trail[i], &s.notes[i]
	if need <= n.implied || s.strongest[e.end][e.pool] > i {
		return true
	}
	if need >= n.hopeless || depth == 0 || e.kind == byDecision || levels&(1<<(e.level&63)) == 0 {
		return false
	}
	base := len(s.facts)
	s.explainEvent(i, need)
	ok := true
	for k := base; ok && k < len(s.facts); k++ {
		f := s.facts[k]
		j := s.earliest(f.end, f.pool, f.at)
		ok = j == none || s.follows(j, f.at, levels, depth-1)
		s.Work += 4
	}
	s.facts, s.noted = s.facts[:base], append(s.noted, i)
	if ok {
		n.implied = need
	} else {
		n.hopeless = need
	}
	return ok
}
