package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/duopool/duopool/internal/view/layered"
)

// dagDiagram is the picture of the DAG, in SVG units. Dependencies run from left to right.
type dagDiagram struct {
	Width, Height int
	// Labelled is false for a graph too large to show names in.
	Labelled bool
	Nodes    []diagramNode
	Curves   []edgeCurve
}

type diagramNode struct {
	displayedTask
	X, Y, Width, Height int
	Label, Detail       string
}

type edgeCurve struct {
	drawnEdge
	Path string
	// Label is the delay of a transfer, and is drawn at X and Y.
	Label string
	X, Y  int
}

const maxLabelledNodes = 60

func drawDAG(bars []displayedTask, links []drawnEdge) dagDiagram {
	edges := make([]layered.Edge, len(links))
	for i, l := range links {
		edges[i] = layered.Edge{From: l.From, To: l.To}
	}
	var d dagDiagram
	if len(bars) <= maxLabelledNodes {
		d = drawTasksAsCards(bars, links, edges)
	} else {
		d = drawTasksAsDots(bars, links, layered.AssignLayers(len(bars), edges))
	}
	// The critical path is drawn last, and so on top.
	slices.SortStableFunc(d.Curves, func(a, b edgeCurve) int { return onCriticalPath[a.Critical] - onCriticalPath[b.Critical] })
	return d
}

var onCriticalPath = map[bool]int{true: 1}

// drawTasksAsCards draws each task as a card, which is a box with the task's name. It routes the edges between the cards.
func drawTasksAsCards(bars []displayedTask, links []drawnEdge, edges []layered.Edge) dagDiagram {
	const margin, height, gapY, padding, letter = 12, 44, 14, 46, 8.1
	layout := layered.Arrange(len(bars), edges, height, gapY)
	// In a tall picture, edges need more room to fan out.
	gapX := min(40+layout.Height/20, 120)
	d := dagDiagram{Labelled: true, Height: layout.Height + 2*margin, Nodes: make([]diagramNode, len(bars))}
	widths := make([]int, layout.Layers)
	for i, b := range bars {
		n := diagramNode{displayedTask: b, Y: margin + layout.Y[i] - height/2, Height: height, Label: b.cardTitle(), Detail: b.cardSubtitle()}
		letters := max(7, float64(utf8.RuneCountInString(n.Label)), 0.85*float64(utf8.RuneCountInString(n.Detail)))
		d.Nodes[i], widths[layout.Layer[i]] = n, max(widths[layout.Layer[i]], padding+int(letter*letters))
	}
	lefts := []int{margin}
	for layer, width := range widths {
		lefts = append(lefts, lefts[layer]+width+gapX)
	}
	d.Width = lefts[len(widths)] - gapX + margin
	for i, layer := range layout.Layer {
		d.Nodes[i].X, d.Nodes[i].Width = lefts[layer], widths[layer]
	}
	for i, l := range links {
		var path strings.Builder
		layer, y := layout.Layer[l.From]+1, margin+layout.Y[l.From]
		fmt.Fprintf(&path, "M%d %d", lefts[layer]-gapX, y)
		for _, lane := range layout.Lanes[i] {
			fmt.Fprintf(&path, "%sH%d", svgCurveSegment(lefts[layer]-gapX, y, lefts[layer], margin+lane), lefts[layer+1]-gapX)
			layer, y = layer+1, margin+lane
		}
		// The edge's curve ends this many SVG units before the task's box, to leave room for the arrowhead.
		const head = 6
		endY := margin + layout.Y[l.To]
		c := edgeCurve{drawnEdge: l, Path: path.String() + svgCurveSegment(lefts[layer]-gapX, y, lefts[layer]-head, endY), X: lefts[layer] - gapX/2 - head/2, Y: (y+endY)/2 - 5}
		// Steep edges get no label, because their labels would overlap.
		if l.Delay > 0 && max(y-endY, endY-y) <= 2*height {
			c.Label = formatDuration(l.Delay)
		}
		d.Curves = append(d.Curves, c)
	}
	return d
}

func svgCurveSegment(x1, y1, x2, y2 int) string {
	return fmt.Sprintf("C%d %d %[1]d %[3]d %d %[3]d", (x1+x2)/2, y1, y2, x2)
}

func (b displayedTask) cardTitle() string {
	const longest = 24
	name, items := []rune(b.Name), ""
	if len(b.Parts) > 0 {
		name, items = []rune(sanitizeForDisplay(b.fanOut.Name)), fmt.Sprintf(" ×%d", b.fanOut.Items)
	}
	// A long name is shortened in the middle, and keeps more of its end, because the end of a nested task's name is its most
	// specific part.
	if len(name) > longest {
		name = slices.Concat(name[:longest/3], []rune("…"), name[len(name)-2*longest/3+1:])
	}
	return string(name) + items
}

// cardSubtitle returns the second line of a task's box in the graph: the task's duration or its phase.
func (b displayedTask) cardSubtitle() string {
	switch {
	case b.Phase == "":
		return formatDuration(b.Planned.Finish - b.Planned.Start)
	case b.cached:
		return PhaseSymbol(b.Phase) + " cached"
	case b.Phase == "Succeeded" && b.Actual != nil:
		return PhaseSymbol(b.Phase) + " " + formatRoundedDuration(b.Actual.Finish-b.Actual.Start)
	}
	return PhaseSymbol(b.Phase) + " " + b.describeProgress()
}

// drawTasksAsDots draws a large graph with a dot for each task. Tasks at the same depth share a column, which is wrapped into
// several if they are many, so that the picture stays about as tall as a screen.
func drawTasksAsDots(bars []displayedTask, links []drawnEdge, layerOf []int) dagDiagram {
	const size, gapX, gapY, leastRows = 12, 40, 4, 40
	d := dagDiagram{Nodes: make([]diagramNode, len(bars))}
	layers, parents := make([][]int, slices.Max(layerOf)+1), make([][]int, len(bars))
	for task, layer := range layerOf {
		layers[layer] = append(layers[layer], task)
	}
	for _, l := range links {
		parents[l.To] = append(parents[l.To], l.From)
	}
	rows, tallest := max(leastRows, int(math.Sqrt(float64(len(bars))))), 0
	for _, layer := range layers {
		tallest = max(tallest, min(len(layer), rows))
	}
	x := gapY
	for _, layer := range layers {
		// The tasks of a column are sorted by the mean height of their parents, so that each is drawn about level with them.
		level := map[int]float64{}
		for _, task := range layer {
			for _, parent := range parents[task] {
				level[task] += float64(d.Nodes[parent].Y) / float64(len(parents[task]))
			}
		}
		slices.SortFunc(layer, func(a, b int) int {
			return cmp.Or(cmp.Compare(level[a], level[b]), onCriticalPath[bars[b].Critical]-onCriticalPath[bars[a].Critical], a-b)
		})
		columns := max((len(layer)+rows-1)/rows, 1)
		top := gapY + (tallest-(len(layer)+columns-1)/columns)/2*(size+gapY)
		for i, task := range layer {
			d.Nodes[task] = diagramNode{displayedTask: bars[task], X: x + i%columns*(size+gapY), Y: top + i/columns*(size+gapY), Width: size, Height: size}
		}
		x += columns*(size+gapY) + gapX
	}
	d.Width, d.Height = x-gapX, tallest*(size+gapY)+gapY
	for _, l := range links {
		from, to := &d.Nodes[l.From], &d.Nodes[l.To]
		d.Curves = append(d.Curves, edgeCurve{drawnEdge: l, Path: fmt.Sprintf("M%d %d", from.X+size, from.Y+size/2) + svgCurveSegment(from.X+size, from.Y+size/2, to.X, to.Y+size/2)})
	}
	return d
}
