// Package search finds the least makespan of any DAG, and proves it.
//
// The search tries the cheapest technique first. For most real graphs, a greedy placement meets a quick lower bound (the
// relaxation in package model), which takes two passes over the graph. A short binary search with the clause-learning solver
// solves nearly all the rest. Only then do two workers start: one lowers the makespan, and the other raises the lower bound.
package search

import (
	"context"
	"fmt"
	"iter"
	"runtime/debug"
	"sync"

	"github.com/duopool/duopool/placement/internal/model"
)

// MinimizeMakespan improves best until its makespan reaches the lower bound or the target, or ctx ends. Its choices depend on
// counted work and not on time, so a search that ctx does not cut short always gives the same result.
func MinimizeMakespan(ctx context.Context, g *model.Graph, best *model.BestSolution) {
	if tryQuickBoundsAndPlacements(g, best); best.SearchCanStop() {
		return
	}
	best.TryRulesOfThumb(g)
	first := worker{g: g, best: best, pause: func() bool { return ctx.Err() == nil }}
	if first.bisectDeadline(); first.shouldContinue() {
		runStrategiesInParallel(ctx, g, best, (*worker).lowerMakespan, (*worker).raiseLowerBound)
	}
}

// tryQuickBoundsAndPlacements improves best with the quick lower bounds that come from letting each task run on both pools at
// once, and with the greedy placements that those bounds suggest.
func tryQuickBoundsAndPlacements(g *model.Graph, best *model.BestSolution) {
	n := g.Len()
	tail, length, pools := make([][2]int64, n), make([]int64, n), make([]model.Pool, n)
	best.RaiseLowerBound(g.FillPathToEndBounds(tail))
	if best.KeepIfFaster(pools, g.PlaceGreedilyForward(tail, pools, length)); best.SearchCanStop() {
		return
	}
	head := make([][2]int64, n)
	g.FillPathFromStartBounds(head)
	if best.RaiseLowerBound(g.MakespanLowerBound(head, tail)); !best.SearchCanStop() {
		best.KeepIfFaster(pools, g.PlaceGreedilyBackward(head, pools, length))
	}
}

// runStrategiesInParallel runs the strategies concurrently. Each has its own copy of the best placement and bound, and they
// exchange results only after equal amounts of work, so thread timing changes nothing.
func runStrategiesInParallel(ctx context.Context, g *model.Graph, best *model.BestSolution, strategies ...func(*worker)) {
	var workers []*worker
	var turns []func()
	for _, strategy := range strategies {
		w := &worker{g: g, best: model.NewBestSolution(g)}
		next, stop := iter.Pull(func(yield func(struct{}) bool) {
			w.pause = func() bool { return yield(struct{}{}) }
			strategy(w)
		})
		defer stop()
		workers, turns = append(workers, w), append(turns, func() { next() })
	}
	for !best.SearchCanStop() && ctx.Err() == nil {
		for _, w := range workers {
			w.best.AdoptBetterPlacementAndBound(best)
		}
		inParallel(turns)
		for _, w := range workers {
			best.AdoptBetterPlacementAndBound(w.best)
		}
	}
}

// inParallel runs the functions at once. If one panics, the caller panics once all have returned:
// a panic in another goroutine cannot be recovered, and would end the caller's whole program.
func inParallel(functions []func()) {
	panics := make(chan string, len(functions))
	var wg sync.WaitGroup
	for _, f := range functions {
		wg.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panics <- fmt.Sprintf("%v\n%s", cause, debug.Stack())
				}
			}()
			f()
		})
	}
	if wg.Wait(); len(panics) > 0 {
		panic(<-panics)
	}
}
