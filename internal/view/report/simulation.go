package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// Simulation collects the results of the simulated runs of one Workflow.
type Simulation struct {
	Name, Namespace string
	Settings        *dag.Settings
	// Durations says where the expected durations come from, and Assumptions lists the guesses about the graph.
	Durations   string
	Assumptions []string
	// Given is true if the true durations came from a file. Learning is true if each run added to the history that the
	// next one read.
	Given, Learning bool
	// Outages is true if any flavor follows a trace.
	Outages bool

	runs            []simulatedRunJSON
	stoppedAttempts int
	// alone is the makespan that the Workflow would have with the pools to itself, and slotSeconds is its use of each pool.
	// Both are summed over all runs, and are used only with shared pools.
	alone       time.Duration
	slotSeconds pools.PerFlavor[float64]
}

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type simulatedRunJSON struct {
	Name      string `json:"name"`
	Namespace string `json:"namespace,omitempty"`
	// Run is the run's number, from 1. It is set only with --learn.
	Run   int                    `json:"run,omitempty"`
	Phase v1alpha1.WorkflowPhase `json:"phase"`
	placementOutcomeJSON
	AloneSeconds float64                             `json:"aloneSeconds,omitempty"`
	MovedTasks   int                                 `json:"movedTasks"`
	Baselines    baselinesJSON[placementOutcomeJSON] `json:"baselines"`
	Tasks        []placedTaskJSON                    `json:"tasks"`
	// Nodes is nil if no pool is autoscaled.
	Nodes []simulatedNodeJSON `json:"nodes,omitzero"`
}

type simulatedNodeJSON struct {
	Name         string  `json:"name"`
	Pool         string  `json:"pool"`
	Flavor       string  `json:"flavor,omitempty"`
	AskedSeconds float64 `json:"askedSeconds"`
	ReadySeconds float64 `json:"readySeconds"`
	GoneSeconds  float64 `json:"goneSeconds"`
}

type baselinesJSON[T any] struct {
	AllA        T `json:"allA"`
	AllB        T `json:"allB"`
	FastestPool T `json:"fastestPool"`
}

type simulationSummaryJSON struct {
	Name       string `json:"name"`
	Runs       int    `json:"runs"`
	FailedRuns int    `json:"failedRuns"`
	// RunsWithinTarget is nil if there is no target.
	RunsWithinTarget *int `json:"runsWithinTarget,omitempty"`
	outcomeDistributionsJSON
	Baselines baselinesJSON[outcomeDistributionsJSON] `json:"baselines"`
}

type outcomeDistributionsJSON struct {
	MakespanSeconds distributionJSON `json:"makespanSeconds"`
	SecondsOnB      distributionJSON `json:"secondsOnB"`
	Cost            distributionJSON `json:"cost"`
	Bill            distributionJSON `json:"bill"`
}

type distributionJSON struct {
	Mean   float64 `json:"mean"`
	Median float64 `json:"median"`
	percentileRangeJSON
}

// Add records the outcome of one run.
func (s *Simulation) Add(o *simulate.RunOutcome) {
	rule := func(r plan.PricedSchedule) placementOutcomeJSON {
		return placementOutcomeToJSON(r.Makespan, r.PricedPoolTime)
	}
	run := simulatedRunJSON{
		Name: s.Name, Namespace: s.Namespace, AloneSeconds: nanosToSeconds(o.Alone), Phase: o.Phase, placementOutcomeJSON: placementOutcomeToJSON(int64(o.Makespan), o.Spending), MovedTasks: o.Moved, Tasks: []placedTaskJSON{},
		Baselines: baselinesJSON[placementOutcomeJSON]{rule(o.Rules.AllA), rule(o.Rules.AllB), rule(o.Rules.FastestPool)},
	}
	if s.Learning {
		run.Run = len(s.runs) + 1
	}
	if s.Given || s.Learning || s.Outages {
		run.Tasks = s.attemptsToJSON(o.Tasks)
	}
	if s.Settings.HasAutoscaledPool() {
		run.Nodes = []simulatedNodeJSON{}
	}
	for _, node := range o.Nodes {
		run.Nodes = append(run.Nodes, simulatedNodeJSON{node.Name, node.Flavor.ID.Pool().String(), node.Flavor.Name, nanosToSeconds(node.Asked), nanosToSeconds(node.Ready), nanosToSeconds(node.Gone)})
	}
	for _, task := range o.Tasks {
		s.slotSeconds[task.Flavor.SlotsOf] += float64(task.Width) * nanosToSeconds(task.Finish-task.Start)
		if task.Stopped && !task.NeverStarted && !task.Trial {
			s.stoppedAttempts++
		}
	}
	s.runs, s.alone = append(s.runs, run), s.alone+o.Alone
}

func (s *Simulation) attemptsToJSON(attempts []simulate.SimulatedAttempt) []placedTaskJSON {
	list, position := []placedTaskJSON{}, map[string]int{}
	for _, a := range attempts {
		entry := placedTaskJSON{
			Name: a.Name, Pool: a.Pool.String(), Flavor: a.Flavor.Name, StartSeconds: nanosToSeconds(a.Start), FinishSeconds: nanosToSeconds(a.Finish), Trial: a.Trial, Stopped: a.Stopped, Node: a.Node,
		}
		if s.Settings.Autoscaled.Has(a.Flavor.ID) {
			entry.CreatedSeconds = new(nanosToSeconds(a.Created))
		}
		// With outages, a task has one entry. That has the times of its last attempt, and lists all attempts that had a node.
		switch at, listed := position[a.Name]; {
		case !s.Outages:
			list = append(list, entry)
		case a.NeverStarted:
		case listed:
			entry.Attempts = append(list[at].Attempts, entry)
			list[at] = entry
		default:
			entry.Attempts = []placedTaskJSON{entry}
			position[a.Name], list = len(list), append(list, entry)
		}
	}
	return list
}

func (s *Simulation) summary() simulationSummaryJSON {
	over := func(outcome func(*simulatedRunJSON) placementOutcomeJSON) outcomeDistributionsJSON {
		spread := func(figure func(placementOutcomeJSON) float64) (out distributionJSON) {
			values := make([]float64, len(s.runs))
			for i := range s.runs {
				values[i] = figure(outcome(&s.runs[i]))
				out.Mean += values[i] / float64(len(values))
			}
			slices.Sort(values)
			at := func(share float64) float64 { return values[int(math.Ceil(share*float64(len(values))))-1] }
			return distributionJSON{out.Mean, at(0.5), percentileRangeJSON{at(0.1), at(0.9)}}
		}
		return outcomeDistributionsJSON{
			spread(func(o placementOutcomeJSON) float64 { return o.MakespanSeconds }), spread(func(o placementOutcomeJSON) float64 { return o.SecondsOnB }),
			spread(func(o placementOutcomeJSON) float64 { return o.Cost }), spread(func(o placementOutcomeJSON) float64 { return o.Bill }),
		}
	}
	out := simulationSummaryJSON{Name: s.Name, Runs: len(s.runs), outcomeDistributionsJSON: over(func(r *simulatedRunJSON) placementOutcomeJSON { return r.placementOutcomeJSON })}
	out.Baselines = baselinesJSON[outcomeDistributionsJSON]{
		over(func(r *simulatedRunJSON) placementOutcomeJSON { return r.Baselines.AllA }), over(func(r *simulatedRunJSON) placementOutcomeJSON { return r.Baselines.AllB }),
		over(func(r *simulatedRunJSON) placementOutcomeJSON { return r.Baselines.FastestPool }),
	}
	within := 0
	for _, run := range s.runs {
		if run.Phase != v1alpha1.WorkflowSucceeded {
			out.FailedRuns++
		} else if run.MakespanSeconds <= nanosToSeconds(s.Settings.TargetMakespan) {
			within++
		}
	}
	if s.Settings.TargetMakespan > 0 {
		out.RunsWithinTarget = &within
	}
	return out
}

// WriteSimulationJSON writes a simulation's results as JSON. With --actual, --learn or --availability, it writes one object for each run. Otherwise
// it writes one object that sums up all runs.
func WriteSimulationJSON(w io.Writer, s *Simulation) error {
	if !s.Given && !s.Learning && !s.Outages {
		return writeJSON(w, s.summary())
	}
	for _, run := range s.runs {
		if err := writeJSON(w, run); err != nil {
			return err
		}
	}
	return nil
}

func formatSeconds(seconds float64) string {
	return formatDuration(time.Duration(math.Round(seconds * 1e9)))
}

// PrintSimulation writes the range of finish times and costs over the simulated runs, and compares them with the rules of thumb.
func (t Terminal) PrintSimulation(s *Simulation) {
	sum := s.summary()
	switch finish := sum.MakespanSeconds; {
	case s.Learning:
		t.printRunByRunLearning(s)
		return
	case sum.Runs == 1:
		t.printParagraph(bold, fmt.Sprintf("%s ends after %s", s.Name, formatSeconds(finish.Median)))
	default:
		t.printParagraph(bold, fmt.Sprintf("%s usually ends after %s; of %d runs, eight in ten took %s to %s", s.Name, formatSeconds(finish.Median), sum.Runs, formatSeconds(finish.Low), formatSeconds(finish.High)))
	}
	if guessed := describeAssumptions(s.Assumptions...); guessed != "" {
		t.printParagraph("", guessed)
	}
	if sum.FailedRuns > 0 {
		t.printParagraph(red, fmt.Sprintf("%d of %s failed, as by a timeout.", sum.FailedRuns, countWithNoun(sum.Runs, "run")))
	}
	if sum.RunsWithinTarget != nil {
		t.printParagraph("", fmt.Sprintf("%d of %s met the target of %s.", *sum.RunsWithinTarget, countWithNoun(sum.Runs, "run"), text.ExactDuration(s.Settings.TargetMakespan)))
	}
	if s.Outages {
		t.printParagraph("", fmt.Sprintf("Outages stopped %s. The rules of thumb use no spot, and see no outage.", countWithNoun(s.stoppedAttempts, "attempt")))
	} else if sum.Runs == 1 && !s.Given {
		t.printParagraph("", "With spec.spread, or a DurationHistory among the files, this shows a range.")
	}
	bill := billColumnOf(s.Settings)
	rows := [][]string{{"PLACEMENT", "FINISH", "TIME ON B", bill.heading(), "ON AVERAGE DUOPOOL IS"}}
	add := func(name string, o outcomeDistributionsJSON, remark string) {
		cell := func(figure distributionJSON, format func(float64) string) string {
			if low, high := format(figure.Low), format(figure.High); low != high {
				return low + " to " + high
			}
			return format(figure.Median)
		}
		rows = append(rows, []string{name, cell(o.MakespanSeconds, formatSeconds), cell(o.SecondsOnB, formatSeconds), cell(o.Bill, bill.format), remark})
	}
	add("Duopool", sum.outcomeDistributionsJSON, "")
	names := baselineNames(sum.Baselines.AllA.SecondsOnB.Mean == 0, false)
	for i, rule := range []outcomeDistributionsJSON{sum.Baselines.AllA, sum.Baselines.AllB, sum.Baselines.FastestPool} {
		add(names[i], rule, bill.compareWithBaseline(sum.MakespanSeconds.Mean, rule.MakespanSeconds.Mean, sum.Bill.Mean, rule.Bill.Mean))
	}
	t.printTableToFit(bill.dropIfRedundant(rows, 3))
}

func (t Terminal) printRunByRunLearning(s *Simulation) {
	t.printParagraph(bold, fmt.Sprintf("%s ends after %s in run %d, having learned from those before", s.Name, formatSeconds(s.runs[len(s.runs)-1].MakespanSeconds), len(s.runs)))
	bill := billColumnOf(s.Settings)
	rows := [][]string{{"RUN", "FINISH", "TIME ON B", bill.heading(), "TRIALS", "PHASE"}}
	for _, run := range s.runs {
		trials := len(slices.DeleteFunc(slices.Clone(run.Tasks), func(task placedTaskJSON) bool { return !task.Trial }))
		rows = append(rows, []string{strconv.Itoa(run.Run), formatSeconds(run.MakespanSeconds), formatSeconds(run.SecondsOnB), bill.format(run.Bill), strconv.Itoa(trials), string(run.Phase)})
	}
	t.printTableToFit(bill.dropIfRedundant(rows, 3))
}
