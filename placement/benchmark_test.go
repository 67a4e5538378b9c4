package placement_test

import (
	"fmt"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// BenchmarkProof goes from tasks and edges to a proven makespan. It is for
// profiling; hack/bench has the figures that the docs report.
func BenchmarkProof(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		r := sample.Rand(1)
		for i, shape := range []sample.Shape{sample.OutTree(r, n), sample.SeriesParallel(r, n), sample.RandomLayers(r, 2, n/2, 4)} {
			b.Run(fmt.Sprintf("%s/%d", []string{"tree", "series-parallel", "bipartite"}[i], n), func(b *testing.B) {
				benchmark(b, shape.WithRandomTimes(sample.Rand(2), sample.Spread), placement.Options{SkipCost: true})
			})
		}
	}
	b.Run("search", func(b *testing.B) {
		r := sample.Rand(1)
		benchmark(b, sample.RandomLayers(r, 15, 20, 3).WithRandomTimes(r, sample.Balanced), placement.Options{SkipCost: true})
	})
}

func BenchmarkCost(b *testing.B) {
	benchmark(b, sample.Cholesky(sample.Rand(1), 15), placement.Options{})
}

func BenchmarkSlots(b *testing.B) {
	benchmark(b, sample.Cholesky(sample.Rand(1), 10), placement.Options{Slots: [2]int{8, 2}})
}

func benchmark(b *testing.B, p sample.Graph, opts placement.Options) {
	b.ReportAllocs()
	for b.Loop() {
		if _, err := placement.Solve(b.Context(), graph(b, p), opts); err != nil {
			b.Fatal(err)
		}
	}
}
