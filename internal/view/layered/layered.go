// Package layered lays a DAG out in columns, by Sugiyama's method.
//
// Every edge runs from left to right. In each column that it passes, an edge gets a free strip, called a lane, so that no edge
// runs behind a node. The edges that leave one node share their lanes. Repeated sweeps over the columns then reduce the edge
// crossings, and align each node with its neighbours.
package layered

import (
	"cmp"
	"math"
	"slices"
)

// Edge joins two graph nodes, which are given by their indexes.
type Edge struct{ From, To int }

// Layout has the position of every graph node in the picture, and of every place where an edge passes through a column. Each y is
// a vertical centre, measured from the top.
type Layout struct {
	Layers, Height int
	// Layer has the column of each graph node, and Y has its vertical position.
	Layer, Y []int
	// Lanes has, for each edge, the y at which the edge passes through each column between its two ends.
	Lanes [][]int
}

// AssignLayers returns the column in which to draw each graph node, which is the first column after all its parents. A graph node
// with no parents goes just before its first child.
func AssignLayers(nodeCount int, edges []Edge) []int {
	children, waiting, layer := make([][]int, nodeCount), make([]int, nodeCount), make([]int, nodeCount)
	for _, e := range edges {
		children[e.From] = append(children[e.From], e.To)
		waiting[e.To]++
	}
	var order []int
	for node := range nodeCount {
		if waiting[node] == 0 {
			order = append(order, node)
		}
	}
	roots := len(order)
	for i := 0; i < len(order); i++ {
		for _, child := range children[order[i]] {
			layer[child] = max(layer[child], layer[order[i]]+1)
			if waiting[child]--; waiting[child] == 0 {
				order = append(order, child)
			}
		}
	}
	for _, root := range order[:roots] {
		if len(children[root]) > 0 {
			layer[root] = layer[slices.MinFunc(children[root], func(a, b int) int { return layer[a] - layer[b] })] - 1
		}
	}
	return layer
}

// vertex is something that takes room in a column of the picture: a graph node, or the place where a long edge passes through.
type vertex struct {
	height      float64
	left, right []*vertex
	// y is the vertex's index in its column while the columns are being ordered. It becomes a coordinate once the order is final.
	y float64
}

func connectVertices(from, to *vertex) {
	if !slices.Contains(from.right, to) {
		from.right, to.left = append(from.right, to), append(to.left, from)
	}
}

// Arrange lays out a DAG whose nodes all have the same height. Any two nodes or passing edges in a column are at least minGap
// apart.
func Arrange(nodeCount int, edges []Edge, nodeHeight, minGap int) Layout {
	if nodeCount == 0 {
		return Layout{}
	}
	out := Layout{Layer: AssignLayers(nodeCount, edges), Y: make([]int, nodeCount), Lanes: make([][]int, len(edges))}
	out.Layers = slices.Max(out.Layer) + 1
	layers, vertices := make([][]*vertex, out.Layers), make([]*vertex, nodeCount)
	for node, layer := range out.Layer {
		vertices[node] = &vertex{height: float64(nodeHeight)}
		layers[layer] = append(layers[layer], vertices[node])
	}
	lanes := make([][]*vertex, nodeCount)
	between := func(e Edge) int { return out.Layer[e.To] - out.Layer[e.From] - 1 }
	for _, e := range edges {
		last := vertices[e.From]
		for i := range between(e) {
			if layer := out.Layer[e.From] + 1 + i; i == len(lanes[e.From]) {
				lanes[e.From] = append(lanes[e.From], &vertex{})
				layers[layer] = append(layers[layer], lanes[e.From][i])
			}
			connectVertices(last, lanes[e.From][i])
			last = lanes[e.From][i]
		}
		connectVertices(last, vertices[e.To])
	}
	reduceEdgeCrossings(layers)
	out.Height = int(math.Round(assignYCoordinates(layers, float64(minGap))))
	for node, v := range vertices {
		out.Y[node] = int(math.Round(v.y))
	}
	for i, e := range edges {
		for _, lane := range lanes[e.From][:between(e)] {
			out.Lanes[i] = append(out.Lanes[i], int(math.Round(lane.y)))
		}
	}
	return out
}

const sweepRounds = 16

// sweepLayers calls visit for each layer, which is one column of the picture. It goes from the left in even rounds, and from the
// right in odd rounds. neighbours gives a vertex's neighbours in the column that came just before.
func sweepLayers(layers [][]*vertex, round int, visit func(layer []*vertex, neighbours func(*vertex) []*vertex)) {
	for i := range layers {
		if round%2 == 0 {
			visit(layers[i], func(v *vertex) []*vertex { return v.left })
		} else {
			visit(layers[len(layers)-1-i], func(v *vertex) []*vertex { return v.right })
		}
	}
}

func (v *vertex) meanYOf(neighbours []*vertex) (mean float64) {
	if len(neighbours) == 0 {
		return v.y
	}
	for _, n := range neighbours {
		mean += n.y
	}
	return mean / float64(len(neighbours))
}

// reduceEdgeCrossings reorders the vertices in each layer so that fewer edges cross. It repeatedly sorts the vertices by the mean position
// of their neighbours, and keeps the order with the fewest crossings.
func reduceEdgeCrossings(layers [][]*vertex) {
	best, fewest := make([][]*vertex, len(layers)), math.MaxInt
	for round := 0; round < sweepRounds && fewest > 0; round++ {
		sweepLayers(layers, round, func(layer []*vertex, neighbours func(*vertex) []*vertex) {
			slices.SortStableFunc(layer, func(a, b *vertex) int { return cmp.Compare(a.meanYOf(neighbours(a)), b.meanYOf(neighbours(b))) })
			for rank, v := range layer {
				v.y = float64(rank)
			}
		})
		if count := countEdgeCrossings(layers); count < fewest {
			fewest = count
			for i, layer := range layers {
				best[i] = slices.Clone(layer)
			}
		}
	}
	copy(layers, best)
}

func countEdgeCrossings(layers [][]*vertex) (count int) {
	for i := 1; i < len(layers); i++ {
		// ends[k] counts the edges seen so far that end at the kth vertex of this layer.
		ends := make([]int, len(layers[i]))
		for _, v := range layers[i-1] {
			for _, to := range v.right {
				for _, lower := range ends[int(to.y)+1:] {
					count += lower
				}
			}
			for _, to := range v.right {
				ends[int(to.y)]++
			}
		}
	}
	return count
}

// assignYCoordinates gives each vertex its y coordinate, and returns the height of the picture.
func assignYCoordinates(layers [][]*vertex, gap float64) float64 {
	for _, layer := range layers {
		positionLayerVertically(layer, gap, func(*vertex) float64 { return 0 })
	}
	for round := range sweepRounds + 1 {
		sweepLayers(layers, round, func(layer []*vertex, neighbours func(*vertex) []*vertex) {
			positionLayerVertically(layer, gap, func(v *vertex) float64 {
				// All rounds but the last use the neighbours on both sides. With one side only, a long edge would make the
				// picture drift up or down.
				if round < sweepRounds {
					return v.meanYOf(slices.Concat(v.left, v.right))
				}
				return v.meanYOf(neighbours(v))
			})
		})
	}
	top, bottom := math.Inf(1), math.Inf(-1)
	for _, v := range slices.Concat(layers...) {
		top, bottom = min(top, v.y-v.height/2), max(bottom, v.y+v.height/2)
	}
	for _, v := range slices.Concat(layers...) {
		v.y -= top
	}
	return bottom - top
}

// positionLayerVertically sets the y of each vertex in a layer as near to its preferredY as possible, without changing their order or letting
// them overlap. Vertices that would overlap form a block, which is centred on the mean of their preferred positions.
func positionLayerVertically(layer []*vertex, minGap float64, preferredY func(*vertex) float64) {
	type block struct {
		sum   float64
		count int
	}
	mean := func(b block) float64 { return b.sum / float64(b.count) }
	var blocks []block
	offsets := make([]float64, len(layer))
	for i, v := range layer {
		if i > 0 {
			offsets[i] = offsets[i-1] + (layer[i-1].height+v.height)/2 + minGap
		}
		b := block{preferredY(v) - offsets[i], 1}
		for last := len(blocks) - 1; last >= 0 && mean(blocks[last]) > mean(b); last-- {
			b, blocks = block{b.sum + blocks[last].sum, b.count + blocks[last].count}, blocks[:last]
		}
		blocks = append(blocks, b)
	}
	i := 0
	for _, b := range blocks {
		for range b.count {
			layer[i].y = mean(b) + offsets[i]
			i++
		}
	}
}
