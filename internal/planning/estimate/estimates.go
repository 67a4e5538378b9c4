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
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Source says where an estimate came from.
type Source uint8

// The sources of an estimate. None is for a pool that the task cannot use. OtherPool copies the duration from the task's
// other pool. OtherFlavor takes it from another of the task's flavors, scaled by what other tasks have shown of the two.
const (
	None Source = iota
	Typed
	Learned
	OtherPool
	Guessed
	OtherFlavor
)

func (s Source) String() string {
	return [...]string{"none", "typed", "learned", "otherPool", "guessed", "otherFlavor"}[s]
}

// Estimate is what a task is expected to take on one flavor.
type Estimate struct {
	Flavor pools.FlavorID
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
	// From is the flavor that an OtherFlavor estimate is taken from, and SimilarTasks counts the other tasks that have run on both.
	From         pools.FlavorID
	SimilarTasks int
}

// NanosIncludingStartup returns Startup plus Duration in nanoseconds, or placement.Unavailable.
func (e *Estimate) NanosIncludingStartup() int64 {
	if e.Source == None {
		return placement.Unavailable
	}
	return int64(e.Duration + e.Startup)
}

// IsGuess reports whether nobody has measured or typed the duration.
func (e *Estimate) IsGuess() bool {
	return e.Source == Guessed || e.Source == OtherPool || e.Source == OtherFlavor
}

// SpreadIncludingStartup is Spread as a share of Time.
func (e *Estimate) SpreadIncludingStartup() float64 {
	if e.Startup == 0 {
		return e.Spread
	}
	return e.Spread * float64(e.Duration) / float64(e.Duration+e.Startup)
}

// TaskEstimates holds a task's estimates.
type TaskEstimates struct {
	// On has the estimate for each pool. With flavors, that is for the fastest flavor on which the task's duration is known.
	On [2]Estimate
	// Flavors has an estimate for each flavor that the task can run on. It is nil if the cluster has no flavors.
	Flavors []Estimate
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
	Nodes *nodes.Supply
	// SharedLimits says how many slots the run can get of the shared pools. It is nil if no pool is shared.
	SharedLimits *plan.RunSlotLimits

	graph    *expand.Graph
	statuses []v1alpha1.TaskStatus
	// subPathReaders counts, for each file, the tasks that take a part of it. It is nil until it is needed.
	subPathReaders map[[2]string]int64
	// comparisons caches what the pipeline's tasks have shown of each pair of flavors.
	comparisons map[flavorPair][]speedComparison
}

// EstimatesFor returns the estimates for a graph. statuses is nil before a run. Otherwise it has the status of each task in
// g.TaskNodesListedInStatus, in the same order.
func (e *Estimator) EstimatesFor(g *expand.Graph, statuses []v1alpha1.TaskStatus) *Estimates {
	return &Estimates{Estimator: e, Nodes: nodes.EmptySupply(&g.Scaling), graph: g, statuses: statuses}
}

func (e *Estimates) hasPod(i int) bool {
	return e.graph.Nodes[i].Kind == expand.Pod || e.graph.Nodes[i].Kind == expand.Guess
}

func (e *Estimates) variantOf(i int) dag.TaskVersionArgsAndItem {
	return ptr.Deref(e.graph.Tasks[i].Variant, dag.TaskVersionArgsAndItem{})
}

func (e *Estimates) measurementsOfPair(i int, pair flavorPair) *versionMeasurements {
	return e.measurementsOfTask(e.graph.Nodes[i].Entry).forVersion(e.variantOf(i).Version, pair, e.graph.Flavors)
}

// ForTask returns the estimates of the graph's task i.
func (e *Estimates) ForTask(i int) TaskEstimates {
	if e.graph.Flavors.Listed() && e.hasPod(i) {
		t, _ := e.forTaskWithFlavors(i, false)
		return t
	}
	return e.forPair(i, bothPools)
}

// forPair returns the estimates of task i on two flavors, in On. The measurements on each may fill in for the other.
func (e *Estimates) forPair(i int, pair flavorPair) (t TaskEstimates) {
	g, spec := e.graph, &e.graph.Tasks[i]
	var learned [2]bool
	t.On[0].Flavor, t.On[1].Flavor = pair[0], pair[1]
	for f := range spec.Flavors() {
		if side := slices.Index(pair[:], f.ID); side >= 0 {
			startup := min(g.Startup[f.ID.Pool()], time.Duration(f.Time))
			t.On[side], learned[side] = Estimate{Flavor: f.ID, Source: Typed, Duration: time.Duration(f.Time) - startup, Startup: startup, Spread: g.Spread}, f.Learned
		}
	}
	if !g.Learns || !e.hasPod(i) {
		return t
	}
	evidence, variant, growth := e.measurementsOfPair(i, pair), e.variantOf(i), history.WithBytes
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
		on.Startup, on.Avoid = e.StartupTime(on.Flavor.Pool()), evidence.setbacks[pool].Avoid
		switch {
		case on.Source == None:
		case predicted.Model != nil:
			on.Source, on.Model, on.Duration = Learned, predicted.Model, evidence.durationOf(predicted, t.Size, growth)
			on.Scaled, on.Outdated, on.Extrapolated = predicted.Scale != 1, predicted.Outdated, predicted.Extrapolated
			if predicted.Model.Spread >= 0 {
				on.Spread = predicted.Model.Spread
			}
		case learned[pool]:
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
		*e = Estimate{Flavor: e.Flavor, Source: OtherPool, Duration: atLeast, Startup: e.Startup, Spread: e.Spread, AtLeast: atLeast, Avoid: e.Avoid}
	}
}

// ProblemWithoutBatches returns the problem of the whole run, with the estimated durations, as if each item had a pod of its own.
func (e *Estimates) ProblemWithoutBatches() plan.Problem {
	g := e.graph
	p := plan.NewProblem(g).WithAutoscaledPools(e.Nodes)
	if !g.Learns && g.Spread == 0 {
		return p
	}
	// This keeps the sum of all times within the solver's range.
	longest := int64(1<<60) / int64(len(p.Tasks)+1) / 4
	noise, noisy, startupTried := make([]risk.DurationUncertainty, len(p.Tasks)), false, false
	candidates := map[string]int{}
	for i := range p.Tasks {
		if !e.hasPod(i) {
			continue
		}
		if g.Flavors.Listed() {
			noisy = e.setOptions(&p, i, longest, candidates) || noisy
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
	if assumptions = slices.Concat(g.Assumptions, e.describeBatches(), e.describeGuessedNodeTimes()); !g.Learns && g.Spread == 0 {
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
		if tasks, learned, unknown, fromOtherPool = tasks+1, learned+has(Learned), unknown+has(Guessed), fromOtherPool+max(has(OtherPool), has(OtherFlavor)); unknown == 1 {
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
