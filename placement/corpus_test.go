package placement_test

import (
	"strings"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus"
)

// TestCorpus sets no time limit, so it holds on any machine. It keeps to what
// is quick under the race detector: hack/bench checks the rest in the same way.
func TestCorpus(t *testing.T) {
	t.Parallel()
	for _, c := range corpus.CasesOrSkip(t) {
		if c.IsDesignedToBeHard() && c.Tasks > 250 {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			p, err := c.TasksAndEdges()
			if err != nil {
				t.Fatal(err)
			}
			cost := c.LeastOnB != corpus.Unknown && (c.Tasks < 300 || strings.HasPrefix(c.Name, "wf-") && c.Tasks < 2000)
			got := solve(t.Context(), t, p, placement.Options{SkipCost: !cost})
			if !got.Optimal || got.Makespan != c.Makespan {
				t.Errorf("makespan %d and bound %d, want %d", got.Makespan, got.LowerBound, c.Makespan)
			}
			if cost && got.Busy[placement.B] > c.LeastOnB+c.LeastOnB/50 {
				t.Errorf("%d on B, where %d is enough", got.Busy[placement.B], c.LeastOnB)
			}
			if c.HEFT != corpus.Unknown && c.Tasks < 210 {
				if got := solve(t.Context(), t, p, placement.Options{Slots: corpus.HEFTSlots, SkipCost: true}); got.Makespan > c.HEFT {
					t.Errorf("makespan %d with slots, where HEFT has %d", got.Makespan, c.HEFT)
				}
			}
		})
	}
}
