package model

import "slices"

// Width returns how many slots v takes on p.
func (g *Graph) Width(v int32, p Pool) int {
	if g.width == nil {
		return 1
	}
	return int(max(g.width[v][p], 1))
}

// HasWidths reports whether any task may take more than one slot.
func (g *Graph) HasWidths() bool { return g.width != nil }

// SetWidth is for building a graph. A width of 0 means 1.
func (g *Graph) SetWidth(v int32, width [2]int) {
	if g.width == nil {
		g.width = make([][2]int32, g.Len())
	}
	g.width[v] = [2]int32{int32(width[0]), int32(width[1])}
}

// Within returns a graph in which every task fits each pool that is open to it.
// If a task fits none, it returns nil and that task.
func (g *Graph) Within(limit [2]int) (*Graph, int32) {
	if g.width == nil {
		return g, 0
	}
	fitted := g.WithTimes(slices.Clone(g.Time))
	fitted.width = slices.Clone(g.width)
	for v := range g.Len() {
		_, started := slices.BinarySearch(g.Started, v)
		for p, slots := range limit {
			switch {
			case slots == 0 || g.Width(v, Pool(p)) <= slots:
			// A started task that overfills its pool keeps others out just as one that fills it.
			case started || g.Time[v][p] == 0:
				fitted.width[v][p] = int32(slots)
			default:
				fitted.Time[v][p] = Never
			}
		}
		if fitted.Time[v] == [2]int64{Never, Never} {
			return nil, v
		}
	}
	return fitted, 0
}
