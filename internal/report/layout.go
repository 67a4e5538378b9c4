package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// drawing is the page's picture of the DAG, in SVG units. Dependencies run from left to right.
type drawing struct {
	Width, Height         int
	NodeWidth, NodeHeight int
	// Labelled is false for a graph too large to show names in.
	Labelled bool
	Nodes    []node
	Curves   []curve

	gapX, gapY int
}

type node struct {
	bar
	X, Y  int
	Label string
}

type curve struct {
	link
	Path string
	// Label is the delay of a transfer, at X and Y.
	Label string
	X, Y  int
}

func draw(bars []bar, links []link) drawing {
	const mostLabelled, longestLabel = 40, 18
	out := drawing{Labelled: len(bars) <= mostLabelled, NodeWidth: 12, NodeHeight: 12, Nodes: make([]node, len(bars))}
	gapX, gapY := 40, 4
	if out.Labelled {
		out.NodeWidth, out.NodeHeight, gapX, gapY = 132, 40, 56, 16
	}
	out.gapX, out.gapY = gapX, gapY
	parents := make([][]int, len(bars))
	for _, l := range links {
		parents[l.To] = append(parents[l.To], l.From)
	}
	layers := layersOf(parents)
	// A wide layer folds into several columns, so that the whole stays about as tall as a screen.
	rows, tallest := max(mostLabelled, int(math.Sqrt(float64(len(bars))))), 0
	for _, layer := range layers {
		tallest = max(tallest, min(len(layer), rows))
	}
	out.Height = tallest*(out.NodeHeight+gapY) + gapY
	x, weight := gapY, map[bool]int{true: 1}
	for _, layer := range layers {
		// Each task goes level with its parents, as far as their order allows.
		level := map[int]float64{}
		for _, task := range layer {
			for _, parent := range parents[task] {
				level[task] += float64(out.Nodes[parent].Y) / float64(len(parents[task]))
			}
		}
		slices.SortFunc(layer, func(a, b int) int {
			return cmp.Or(cmp.Compare(level[a], level[b]), cmp.Compare(weight[bars[b].Critical], weight[bars[a].Critical]), cmp.Compare(a, b))
		})
		columns := (len(layer) + rows - 1) / rows
		top := gapY + (tallest-(len(layer)+columns-1)/columns)/2*(out.NodeHeight+gapY)
		for i, task := range layer {
			label, fanOut := bars[task].Name, bars[task].fanOut
			if len(bars[task].Parts) > 0 {
				label = fmt.Sprintf("%s ×%d", clean(fanOut.Name), fanOut.Items)
			}
			if runes := []rune(label); len(runes) > longestLabel {
				label = string(runes[:longestLabel-1]) + "…"
			}
			out.Nodes[task] = node{bar: bars[task], Label: label, X: x + i%columns*(out.NodeWidth+gapY), Y: top + i/columns*(out.NodeHeight+gapY)}
		}
		x += columns*(out.NodeWidth+gapY) + gapX
	}
	out.Width = x - gapX
	for _, l := range links {
		out.Curves = append(out.Curves, out.curve(l))
	}
	// The critical path is drawn last, and so on top.
	slices.SortStableFunc(out.Curves, func(a, b curve) int { return cmp.Compare(weight[a.Critical], weight[b.Critical]) })
	return out
}

func (d *drawing) curve(l link) curve {
	from, to := d.Nodes[l.From], d.Nodes[l.To]
	x1, y1, x2, y2 := from.X+d.NodeWidth, from.Y+d.NodeHeight/2, to.X, to.Y+d.NodeHeight/2
	c := curve{link: l, X: (x1 + x2) / 2, Y: (y1+y2)/2 - 5}
	bend := func(x1, y1, x2, y2 int) string {
		return fmt.Sprintf("C%d %d %[1]d %[3]d %d %[3]d", (x1+x2)/2, y1, y2, x2)
	}
	c.Path = fmt.Sprintf("M%d %d", x1, y1) + bend(x1, y1, x2, y2)
	// An edge that skips a layer runs in the gap under its row, or it would hide behind the tasks between.
	if d.Labelled && x2-x1 > d.NodeWidth {
		lane := from.Y + d.NodeHeight + d.gapY/2
		c.Path = fmt.Sprintf("M%d %d%sH%d%s", x1, y1, bend(x1, y1, x1+d.gapX, lane), x2-d.gapX, bend(x2-d.gapX, lane, x2, y2))
		c.Y = lane + 4
	}
	if d.Labelled && l.Delay > 0 {
		c.Label = duration(l.Delay)
	}
	return c
}

// layersOf groups tasks by the most edges on a path that leads to them.
func layersOf(parents [][]int) (layers [][]int) {
	// depth is one more than the task's layer, and 0 until that is known.
	depth := make([]int, len(parents))
	var depthOf func(task int) int
	depthOf = func(task int) int {
		if depth[task] == 0 {
			depth[task] = 1
			for _, parent := range parents[task] {
				depth[task] = max(depth[task], depthOf(parent)+1)
			}
		}
		return depth[task]
	}
	for task := range parents {
		for len(layers) < depthOf(task) {
			layers = append(layers, nil)
		}
		layers[depth[task]-1] = append(layers[depth[task]-1], task)
	}
	return layers
}
