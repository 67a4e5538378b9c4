package model

import "slices"

// Width returns how many slots v takes on p.
func (g *Graph) Width(v int32, p Pool) int {
	if g.width == nil {
		return 1
	}
	return int(max(g.width[v][p], 1))
}

// MayHaveWideTasks reports whether any task may take more than one slot.
func (g *Graph) MayHaveWideTasks() bool { return g.width != nil }

// SetWidth sets how many slots v takes on each pool, while the graph is being built. A width of 0 means 1.
func (g *Graph) SetWidth(v int32, width [2]int) {
	if g.width == nil {
		g.width = make([][2]int32, g.Len())
	}
	g.width[v] = [2]int32{int32(width[0]), int32(width[1])}
}

// WithoutTooNarrowPools returns a copy of the graph in which no task may run on a pool that has too few slots for it. If some
// task fits no pool, it returns nil and that task.
func (g *Graph) WithoutTooNarrowPools(limit [2]int) (_ *Graph, tooWideTask int32) {
	if g.width == nil {
		return g, 0
	}
	fitted := g.WithTaskDurations(slices.Clone(g.Time))
	fitted.width = slices.Clone(g.width)
	for v := range g.Len() {
		_, started := slices.BinarySearch(g.Started, v)
		for p, slots := range limit {
			switch {
			case slots == 0 || g.Width(v, Pool(p)) <= slots:
			// A started task stays on its pool. Its width is capped, since filling the pool already keeps all other tasks
			// out.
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
