package main

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus"
	"github.com/duopool/duopool/test/corpus/sample"
)

// inputGraph is a graph to benchmark, with any reference results that are known for it, such as its optimal makespan.
type inputGraph struct {
	corpus.Case
	problem sample.Graph
	// inComparisons is true if the graph takes part in the comparisons with other solvers and rules. For the other graphs, the
	// benchmark mainly checks that the solver proves a plan optimal.
	inComparisons bool
}

func loadInputGraphs(dir string, pattern *regexp.Regexp) ([]inputGraph, error) {
	if dir == "" {
		return slices.DeleteFunc(generateInputGraphs(), func(in inputGraph) bool { return !pattern.MatchString(in.Name) }), nil
	}
	cases, err := corpus.ReadCases(dir)
	if err != nil {
		return nil, err
	}
	var inputs []inputGraph
	for _, c := range cases {
		if pattern.MatchString(c.Name) {
			p, err := c.TasksAndEdges()
			if err != nil {
				return nil, err
			}
			inputs = append(inputs, inputGraph{c, p, c.IsFromRealApplication()})
		}
	}
	return inputs, nil
}

func generateInputGraphs() (inputs []inputGraph) {
	r := sample.Rand(1)
	add := func(name string, p sample.Graph) {
		const unknown = corpus.Unknown
		c := corpus.Case{Name: name, Tasks: len(p.Tasks), Makespan: unknown, LowerBound: unknown, LeastOnB: unknown, HEFT: unknown}
		// The graph generators give durations and delays in milliseconds, so they are converted to nanoseconds.
		for v := range p.Tasks {
			for pool, time := range p.Tasks[v].Time {
				p.Tasks[v].Time[pool] = max(time*1e6, placement.Unavailable)
			}
		}
		for i, e := range p.Edges {
			p.Edges[i].Delay = [2]int64{e.Delay[0] * 1e6, e.Delay[1] * 1e6}
		}
		inputs = append(inputs, inputGraph{c, p, !c.IsDesignedToBeHard()})
	}
	add("out-tree-1000", sample.OutTree(r, 1000).WithRandomTimes(r, sample.Spread))
	add("series-parallel-1000", sample.SeriesParallel(r, 1000).WithRandomTimes(r, sample.Spread))
	add("bipartite-1000", sample.RandomLayers(r, 2, 500, 3).WithRandomTimes(r, sample.Spread))
	add("cholesky-10", sample.Cholesky(r, 10))
	add("cholesky-18", sample.Cholesky(r, 18))
	add("layers-10x50", sample.RandomLayers(r, 10, 50, 3).WithRandomTimes(r, sample.Spread))
	add("stages-20x100", sample.ChainOfLayeredStages(r, 20, 2, 50).WithRandomTimes(r, sample.Spread))
	add("hard-3sat-120", sample.RandomFormula(r, 120, 511).ToPlacementGraph())
	add("hard-mesh-15x20", sample.RandomLayers(r, 15, 20, 3).WithRandomTimes(r, sample.Balanced))
	add("hard-mesh-60x10", sample.RandomLayers(r, 60, 10, 3).WithRandomTimes(r, sample.Balanced))
	add("hard-stages-10000x6", sample.ChainOfLayeredStages(r, 10_000, 2, 3).WithRandomTimes(r, sample.Balanced))
	return inputs
}

// solveAndCheckBounds plans the graph on pools without slot limits. It fails if the result contradicts the graph's known makespan or lower
// bound.
func (in inputGraph) solveAndCheckBounds(opts placement.Options) (placement.Result, error) {
	r, err := solveAndVerify(in.Name, in.problem, opts)
	if err == nil && in.Makespan != corpus.Unknown && (r.LowerBound > in.Makespan || r.Makespan < in.LowerBound) {
		err = fmt.Errorf("%s: the optimum lies from %d to %d, but is known to lie from %d to %d",
			in.Name, r.LowerBound, r.Makespan, in.LowerBound, in.Makespan)
	}
	return r, err
}
