package estimate

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// Source says where an estimate came from.
type Source uint8

// The sources of an estimate. None is for a pool that the task cannot use. OtherPool copies the duration from the task's
// other pool.
const (
	None Source = iota
	Typed
	Learned
	OtherPool
	Guessed
)

func (s Source) String() string {
	return [...]string{"none", "typed", "learned", "otherPool", "guessed"}[s]
}

// Estimate is what a task is expected to take on one pool.
type Estimate struct {
	Source Source
	// Duration is the task's own time. Startup is the time that the pool needs to start the task's pod.
	Duration, Startup time.Duration
	// Spread is the standard deviation of Duration, as a share of it.
	Spread float64
	// Model is nil unless the estimate is Learned.
	Model *history.DurationModel
	// Scaled, Outdated and Extrapolated qualify a Learned estimate. A Scaled estimate is the task's time on the other pool,
	// times the speed-up of other items or arguments. history.Prediction explains the other two.
	Scaled, Outdated, Extrapolated bool
	// AtLeast is how long the task is known to take at least, from a trial that was stopped. It is 0 if there is no such trial.
	AtLeast time.Duration
	// Avoid is true if the task has failed on this pool, and only a trial should put it there again.
	Avoid bool
}

// NanosIncludingStartup returns Startup plus Duration in nanoseconds, or placement.Unavailable.
func (e *Estimate) NanosIncludingStartup() int64 {
	if e.Source == None {
		return placement.Unavailable
	}
	return int64(e.Duration + e.Startup)
}

// IsGuess reports whether nobody has measured or typed the duration.
func (e *Estimate) IsGuess() bool { return e.Source == Guessed || e.Source == OtherPool }

// SpreadIncludingStartup is Spread as a share of Time.
func (e *Estimate) SpreadIncludingStartup() float64 {
	if e.Startup == 0 {
		return e.Spread
	}
	return e.Spread * float64(e.Duration) / float64(e.Duration+e.Startup)
}

// TaskEstimates holds a task's estimates.
type TaskEstimates struct {
	On [2]Estimate
	// Size is the task's size, or 0 if it has none. UsualSize is true if the real size is not known yet, and Size is the
	// history's median.
	Size      int64
	UsualSize bool
}

// Estimates holds the estimates for the tasks of one graph.
type Estimates struct {
	*Estimator
	// Nodes has the nodes that the run can use on each autoscaled pool. Until the caller sets it, those pools have no
	// nodes.
	Nodes    [2]nodes.AutoscaledPool
	graph    *expand.Graph
	statuses []v1alpha1.TaskStatus
	// subPathReaders counts, for each file, the tasks that take a part of it. It is nil until it is needed.
	subPathReaders map[[2]string]int64
}

// EstimatesFor returns the estimates for a graph. statuses is nil before a run. Otherwise it has the status of each task in
// g.TaskNodesListedInStatus, in the same order.
func (e *Estimator) EstimatesFor(g *expand.Graph, statuses []v1alpha1.TaskStatus) *Estimates {
	return &Estimates{Estimator: e, Nodes: [2]nodes.AutoscaledPool{{AutoscalingSettings: g.Scaling[placement.A]}, {AutoscalingSettings: g.Scaling[placement.B]}}, graph: g, statuses: statuses}
}

func (e *Estimates) hasPod(i int) bool {
	return e.graph.Nodes[i].Kind == expand.Pod || e.graph.Nodes[i].Kind == expand.Guess
}

func (e *Estimates) variantOf(i int) dag.TaskVersionArgsAndItem {
	return ptr.Deref(e.graph.Tasks[i].Variant, dag.TaskVersionArgsAndItem{})
}

func (e *Estimates) measurementsOfTaskVersion(i int) *versionMeasurements {
	return e.measurementsOfTask(e.graph.Nodes[i].Entry).forVersion(e.variantOf(i).Version)
}

// ForTask returns the estimates of the graph's task i.
func (e *Estimates) ForTask(i int) (t TaskEstimates) {
	g, spec := e.graph, &e.graph.Tasks[i]
	for pool := range placement.Pool(2) {
		if spec.CanRunOn(pool) {
			startup := min(g.Startup[pool], time.Duration(spec.Time[pool]))
			t.On[pool] = Estimate{Source: Typed, Duration: time.Duration(spec.Time[pool]) - startup, Startup: startup, Spread: g.Spread}
		}
	}
	if !g.Learns || !e.hasPod(i) {
		return t
	}
	evidence, variant, growth := e.measurementsOfTaskVersion(i), e.variantOf(i), history.WithBytes
	if spec.Spec.Size != nil {
		growth = history.WithWork
	}
	predictions := evidence.model.Predict(variant.Item, variant.Arguments)
	if t.Size = e.taskSize(i); t.Size == 0 {
		t.Size = usualSize(predictions)
		t.UsualSize = t.Size > 0
	}
	for pool, predicted := range predictions {
		pool := placement.Pool(pool)
		on := &t.On[pool]
		on.Startup, on.Avoid = e.StartupTime(pool), evidence.setbacks[pool].Avoid
		switch {
		case on.Source == None:
		case predicted.Model != nil:
			on.Source, on.Model, on.Duration = Learned, predicted.Model, evidence.durationOf(predicted, t.Size, growth)
			on.Scaled, on.Outdated, on.Extrapolated = predicted.Scale != 1, predicted.Outdated, predicted.Extrapolated
			if predicted.Model.Spread >= 0 {
				on.Spread = predicted.Model.Spread
			}
		case spec.LearnsDurationOn(pool):
			on.Source, on.Spread = Guessed, 0
		}
	}
	for pool := range placement.Pool(2) {
		switch on, other := &t.On[pool], &t.On[pool.Other()]; {
		case on.Source != Guessed:
		case other.Source == Typed || other.Source == Learned:
			on.Source, on.Duration, on.Spread = OtherPool, other.Duration, other.Spread
		// If both durations are guesses, a slightly quicker startup must not draw the task to the costlier pool.
		case other.Source == Guessed:
			on.Startup = max(on.Startup, other.Startup)
		}
	}
	for pool := range placement.Pool(2) {
		if on, other := &t.On[pool], &t.On[pool.Other()]; on.Source != None && other.Source != None && !other.IsGuess() {
			on.raiseToStoppedTrialTime(evidence.minDurationFromStoppedTrials(pool, other.Duration, growth))
		}
	}
	return t
}

// usualSize returns the usual size of the pool that has more samples, or 0.
func usualSize(predictions [2]history.Prediction) (size int64) {
	most := 0
	for _, p := range predictions {
		if p.Model != nil && p.Model.Samples > most {
			size, most = p.Model.UsualSize, p.Model.Samples
		}
	}
	return size
}

// raiseToStoppedTrialTime raises an estimate to the time for which a stopped trial ran, unless the estimate comes from samples
// of the same work and version on this pool.
func (e *Estimate) raiseToStoppedTrialTime(atLeast time.Duration) {
	measured := e.Source == Learned && !e.Scaled && !e.Outdated
	if atLeast == 0 || measured {
		return
	}
	if e.AtLeast = atLeast; atLeast >= e.Duration {
		*e = Estimate{Source: OtherPool, Duration: atLeast, Startup: e.Startup, Spread: e.Spread, AtLeast: atLeast, Avoid: e.Avoid}
	}
}

// Problem returns the problem of the whole run, with the estimated durations.
func (e *Estimates) Problem() plan.Problem {
	g := e.graph
	p := plan.NewProblem(g).WithAutoscaledPools(e.Nodes)
	if !g.Learns && g.Spread == 0 {
		return p
	}
	// This keeps the sum of all times within the solver's range.
	longest := int64(1<<60) / int64(len(p.Tasks)+1) / 4
	noise, noisy, startupTried := make([]risk.DurationUncertainty, len(p.Tasks)), false, false
	for i := range p.Tasks {
		if !e.hasPod(i) {
			continue
		}
		t := e.ForTask(i)
		for pool := range t.On {
			p.Tasks[i].Time[pool], noise[i].Spread[pool] = min(t.On[pool].NanosIncludingStartup(), max(longest, p.Tasks[i].Time[pool])), t.On[pool].SpreadIncludingStartup()
			noisy = noisy || noise[i].Spread[pool] > 0
		}
		if g.Learns {
			p.Untried = append(p.Untried, e.untriedPools(i, &t)...)
			if pool, due := e.startupTrialDue(&t); due && !startupTried {
				p.Untried, startupTried = append(p.Untried, e.newUntriedPool(i, &t, pool, plan.Now)), true
			}
		}
		if t.On[placement.A].IsGuess() || t.On[placement.B].IsGuess() {
			p.Unmeasured = append(p.Unmeasured, i)
		}
	}
	if p.Edges = e.edgesWithTransferDelays(); noisy {
		p.Noise = noise
	}
	return p
}

// DescribeDurationSources says in words where the durations of a plan come from. durations is empty if they are simply the typed
// durations. assumptions lists the graph's own assumptions, and the guesses for tasks that have never been measured.
func (e *Estimates) DescribeDurationSources() (durations string, assumptions []string) {
	g := e.graph
	if assumptions = slices.Concat(g.Assumptions, e.describeGuessedNodeTimes()); !g.Learns && g.Spread == 0 {
		return "", assumptions
	}
	var tasks, learned, unknown, fromOtherPool int
	var firstUnknown string
	for i := range g.Tasks {
		if !e.hasPod(i) {
			continue
		}
		t := e.ForTask(i)
		has := func(s Source) int { return map[bool]int{true: 1}[t.On[0].Source == s || t.On[1].Source == s] }
		if tasks, learned, unknown, fromOtherPool = tasks+1, learned+has(Learned), unknown+has(Guessed), fromOtherPool+has(OtherPool); unknown == 1 {
			firstUnknown = cmp.Or(firstUnknown, g.Tasks[i].Name)
		}
	}
	switch {
	case learned == tasks:
		durations = "the durations learned in the history " + e.Name
	case learned > 0:
		durations = fmt.Sprintf("the durations learned in the history %s for %d of %d tasks, and first guesses for the rest", e.Name, learned, tasks)
	case g.Learns:
		durations = "first guesses, since the history " + e.Name + " has no measurements of these tasks"
	default:
		durations = fmt.Sprintf("the durations as typed, not their spread of %.4g%%", 100*g.Spread)
	}
	if fromOtherPool > 0 {
		durations += ", on the pools where they are known"
	}
	switch {
	case unknown == 1:
		assumptions = append(assumptions, fmt.Sprintf("%s, which has not been measured, takes %s", firstUnknown, dag.GuessedDuration))
	case unknown > 1:
		assumptions = append(assumptions, fmt.Sprintf("the %d tasks that have not been measured take %s each", unknown, dag.GuessedDuration))
	}
	return durations, assumptions
}
