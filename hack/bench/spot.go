package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

var spotStarts = flag.Int("spot-starts", 40, "the `number` of runs on each trace in the section spot, which start a day apart")

// compareSpotWithPlainRule runs the survey pipeline at many places of each spot trace, with a target of 1.5 times its fastest finish and
// no checkpoints. Every machine has a spot version, and all of those follow the trace.
func (*bench) compareSpotWithPlainRule() error {
	traces, _ := filepath.Glob(samplePath("machines/spot/*.json")) // The pattern is valid.
	benchmark.PrintRow("pipeline, machines, zone", "late runs", "over the rule", "worst run", "over no spot", "rule/no spot", "nodes lost")
	largest := []machine{surveyMachines[0], surveyMachines[2]}
	for _, c := range []struct {
		version  string
		machines []machine
	}{{"survey-3", surveyMachines}, {"survey-8", surveyMachines}, {"survey-3", largest}, {"survey-8", largest}} {
		g, err := readSurvey(c.version, c.machines)
		if err != nil {
			return err
		}
		for _, file := range traces {
			content, readErr := os.ReadFile(file)
			trace, err := simulate.ParseAvailability(content)
			if err = cmp.Or(readErr, err); err == nil {
				err = g.runOnTrace(fmt.Sprintf("%s, %d, %s", c.version, len(c.machines), strings.TrimSuffix(filepath.Base(file), ".json")), trace)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", file, err)
			}
		}
	}
	return nil
}

func (g *flavoredGraph) runOnTrace(name string, trace simulate.Availability) error {
	fastest, _, err := g.planAndVerify(0)
	if err != nil {
		return err
	}
	target := time.Duration(fastest.Makespan) * 3 / 2
	onDemand, _, planErr := g.planAndVerify(target)
	nodePools, err := g.pools(true)
	if err := errors.Join(planErr, err); err != nil {
		return err
	}
	var ours, rule, ratios benchmark.Measurements
	late, lost := 0, 0
	for day := range *spotStarts {
		outages := traceFrom(trace, time.Duration(day)*24*time.Hour)
		o, err := g.simulateOnSpot(nodePools, target, outages)
		if err != nil {
			return err
		}
		if o.Makespan > target {
			late++
		}
		lost += len(slices.DeleteFunc(o.Tasks, func(a simulate.SimulatedAttempt) bool { return !a.Stopped || a.NeverStarted }))
		ours, rule = append(ours, o.Spending.Bill), append(rule, g.costOfPlainSpotRule(target, outages))
		ratios = append(ratios, ours[day]/rule[day])
	}
	format := func(ratio float64) string { return fmt.Sprintf("%.3f", ratio) }
	benchmark.PrintRow(name, fmt.Sprintf("%d of %d", late, len(ours)), format(ours.Mean()/rule.Mean()), format(ratios.Max()),
		format(ours.Mean()/onDemand.Bill), format(rule.Mean()/onDemand.Bill), fmt.Sprintf("%.1f", float64(lost)/float64(len(ours))))
	return nil
}

func (g *flavoredGraph) simulateOnSpot(nodePools pools.Pools, target time.Duration, outages simulate.Availability) (*simulate.RunOutcome, error) {
	wf := g.workflow(target)
	wf.Spec.Interruptible = new(true)
	pipeline, err := compileOnPools(wf, nodePools)
	if err != nil {
		return nil, err
	}
	subject, err := simulate.NewWorkflowToSimulate(wf, pipeline, nil)
	if err != nil {
		return nil, err
	}
	subject.Availability = map[pools.FlavorID]simulate.Availability{}
	for id := range nodePools.Flavors().Where(func(f *pools.Flavor) bool { return f.Spot }).All() {
		subject.Availability[id] = outages
	}
	return subject.Run(context.Background(), subject.RandomDurations(1, 0))
}

// traceFrom returns the part of a trace that begins at an offset.
func traceFrom(trace simulate.Availability, offset time.Duration) (rest simulate.Availability) {
	past, _ := slices.BinarySearch(trace.Changes, offset+1)
	if past%2 == 1 {
		rest.Changes = []time.Duration{0}
	}
	for _, change := range trace.Changes[past:] {
		rest.Changes = append(rest.Changes, change-offset)
	}
	return rest
}

// costOfPlainSpotRule plays a rule on a graph of separate chains. Each task takes its fastest machine. It runs on spot whenever that is
// to be had, and the task could still run again on demand in time.
func (g *flavoredGraph) costOfPlainSpotRule(target time.Duration, outages simulate.Availability) (cost float64) {
	followsTheOneBefore := func(task int) bool {
		return slices.ContainsFunc(g.edges, func(e placement.Edge) bool { return e.To == task })
	}
	fastest, restOfChain := make([]timeOnMachine, len(g.times)), make([]time.Duration, len(g.times))
	for task, times := range slices.Backward(g.times) {
		fastest[task] = slices.MinFunc(times, func(a, b timeOnMachine) int {
			return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.price, b.price))
		})
		if restOfChain[task] = fastest[task].time; followsTheOneBefore(task + 1) {
			restOfChain[task] += restOfChain[task+1]
		}
	}
	var now time.Duration
	for task, on := range fastest {
		if !followsTheOneBefore(task) {
			now = 0
		}
		ran, ahead := on.time, traceFrom(outages, now).Changes
		if len(ahead) > 0 {
			ran = min(ran, ahead[0])
		}
		if now+on.time+restOfChain[task] > target {
			ran = 0
		}
		// A task that has lost its node finds no spot node at that moment, and so runs on demand.
		if cost, now = cost+spotDiscount*on.price*ran.Hours(), now+ran; ran < on.time {
			cost, now = cost+on.cost(), now+on.time
		}
	}
	return cost
}
