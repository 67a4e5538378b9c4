package main

import (
	"context"
	"fmt"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// warningTally counts runs by what the condition Late has said of them.
type warningTally struct {
	runs, late, falseAlarms int
	// announcedBy counts the late runs that were announced before half, three quarters and all of their allowed time had passed.
	announcedBy [3]int
}

func (t *warningTally) add(o *simulate.RunOutcome, allowed time.Duration) {
	switch t.runs++; {
	case o.Makespan > allowed:
		t.late++
		for i, by := range []time.Duration{allowed / 2, allowed * 3 / 4, allowed} {
			if o.LateAt != nil && *o.LateAt < by {
				t.announcedBy[i]++
			}
		}
	case o.LateAt != nil:
		t.falseAlarms++
	}
}

// measureEarlyWarnings counts when the condition Late announces the runs that end late, and how often it is wrong. Each run's lateAfter is
// some margin over its plan for no spread.
func (b *bench) measureEarlyWarnings() error {
	benchmark.PrintRow("lateAfter over the plan", "runs", "late", "by half", "by 3/4", "by the end", "alarms", "false")
	for _, margin := range []float64{1.1, 1.25, 1.5} {
		var tally warningTally
		for _, in := range b.graphsToSimulate() {
			_, planned, err := in.planAsTyped()
			if err != nil {
				return err
			}
			allowed := time.Duration(margin * float64(planned.Makespan))
			s, _, err := in.prepareSimulation(func(spec *v1alpha1.WorkflowSpec) {
				spec.Spread, spec.LateAfter = "30%", v1alpha1.Duration(allowed.String())
			})
			if err != nil {
				return err
			}
			s.KeepForecast = true
			for run := range *driftRuns {
				o, err := s.Run(context.Background(), s.RandomDurations(*driftSeed, run))
				if err != nil {
					return err
				}
				tally.add(o, allowed)
			}
		}
		benchmark.PrintRow(fmt.Sprint(margin), fmt.Sprint(tally.runs), fmt.Sprint(tally.late), fmt.Sprint(tally.announcedBy[0]), fmt.Sprint(tally.announcedBy[1]),
			fmt.Sprint(tally.announcedBy[2]), fmt.Sprint(tally.late+tally.falseAlarms), fmt.Sprint(tally.falseAlarms))
	}
	return nil
}

func fanOutOnB(fields string, items int, each, arrival time.Duration) (simulate.WorkflowArrival, error) {
	wf := &v1alpha1.Workflow{}
	if err := yaml.UnmarshalStrict(fmt.Appendf(nil, `{%s, tasks: [{name: t, image: i, forEach: "${{ lists.range(%d) }}", duration: {b: %s}}]}`, fields, items, each), &wf.Spec); err != nil {
		return simulate.WorkflowArrival{}, err
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{})
	if len(errs) > 0 {
		return simulate.WorkflowArrival{}, errs.ToAggregate()
	}
	s, err := simulate.NewWorkflowToSimulate(wf, pipeline, nil)
	if err != nil {
		return simulate.WorkflowArrival{}, err
	}
	return simulate.WorkflowArrival{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0), Arrival: arrival}, nil
}

// measureUrgentRunBesideBackfills simulates a run of an hour and a half beside ten backfills. It arrives at each of many moments.
func measureUrgentRunBesideBackfills() error {
	const alone = 90 * time.Minute
	benchmark.PrintRow("backfills", "slots", "their tasks", "at once", "mean", "worst")
	for _, fields := range []string{"priority: -10", "background: true"} {
		for _, c := range []struct {
			slots int
			each  time.Duration
		}{{2, 20 * time.Minute}, {8, 20 * time.Minute}, {2, time.Hour}} {
			var slowDowns benchmark.Measurements
			for arrival := time.Duration(0); arrival < 4*time.Hour; arrival += 7 * time.Minute {
				outcome, err := simulateUrgentRun(c.slots, arrival, fields, c.each)
				if err != nil {
					return err
				}
				slowDowns = append(slowDowns, benchmark.Ratio(int64(outcome.Makespan), int64(alone)))
			}
			benchmark.PrintRow(fields, fmt.Sprint(c.slots), c.each.String(), fmt.Sprintf("%.2f", slowDowns[0]), fmt.Sprintf("%.2f", slowDowns.Mean()), fmt.Sprintf("%.2f", slowDowns.Max()))
		}
	}
	return nil
}

func simulateUrgentRun(slots int, arrival time.Duration, backfillFields string, backfillTask time.Duration) (*simulate.RunOutcome, error) {
	shared, err := pools.Parse(fmt.Appendf(nil, "b: {slots: %d}", slots))
	entries := make([]simulate.WorkflowArrival, 11)
	for i := 0; i < len(entries) && err == nil; i++ {
		if i == 0 {
			entries[i], err = fanOutOnB("priority: 100", 9*slots, 10*time.Minute, arrival)
		} else {
			entries[i], err = fanOutOnB(backfillFields, 3*slots, backfillTask, 0)
		}
	}
	if err != nil {
		return nil, err
	}
	outcomes, err := simulate.RunTogether(context.Background(), shared, entries)
	if err != nil {
		return nil, err
	}
	return outcomes[0], nil
}
