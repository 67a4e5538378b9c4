package expand

import (
	"fmt"
	"sort"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// AutoBatch is the FanOut.Batch of a task with batch: auto.
const AutoBatch = -1

func asBatchSize(v expr.Value) (int, error) {
	if s, _ := v.Text(); s == string(v1alpha1.DurationAuto) {
		return AutoBatch, nil
	}
	size, err := asIntegerWithMinimum(v, 1)
	if err != nil {
		return 0, fmt.Errorf("must be a whole number of at least 1, or auto, not %s", v)
	}
	return min(size, dag.MaxBatchItems), nil
}

// BatchedFanOut returns the fan-out with batch of which the task is an item, or nil. It is also nil for an item that gets no pod.
func (n *GraphNode) BatchedFanOut() *FanOut {
	if n.Item == nil || n.Item.FanOut.Batch == 0 || (n.Kind != Pod && n.Kind != Guess) {
		return nil
	}
	return n.Item.FanOut
}

// MostItemsInPod returns how many of the fan-out's items may share a pod.
func (f *FanOut) MostItemsInPod() int {
	if f.Batch == AutoBatch {
		return dag.MaxBatchItems
	}
	return f.Batch
}

// EndOfFanOut returns the index after the last item of the fan-out with batch that task i is in. Such items follow one another in the graph.
func (g *Graph) EndOfFanOut(i int) int {
	rest, fanOut := g.Nodes[i:], g.Nodes[i].Item.FanOut
	return i + sort.Search(len(rest), func(j int) bool { return rest[j].Item == nil || rest[j].Item.FanOut != fanOut })
}
