package simulate

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// WorkflowToSimulate is a Workflow to simulate. It is not safe for concurrent use.
type WorkflowToSimulate struct {
	// Learn lets each run add to the history that the next one reads.
	Learn bool
	// KeepForecast renews each run's forecast as the controller does, which takes time.
	KeepForecast bool
	// Availability has the trace of each flavor that has outages. Workflows that run together follow the first one's.
	Availability map[pools.FlavorID]Availability

	workflow    *v1alpha1.Workflow
	pipeline    *expand.Pipeline
	historyName string
	history     *v1alpha1.DurationHistorySpec
	// first has the estimates from before the first run. The true durations are drawn from these.
	first map[string]estimate.TaskEstimates
	// firstPlan is the same for every run that has the same history. It is nil until it is needed.
	firstPlan *plan.Plan
	clock     time.Time
	// truthGiven is true if the user has supplied the true durations.
	truthGiven bool
}

// NewWorkflowToSimulate prepares a Workflow for simulation. stored is its history, or nil. If the graph depends on what tasks write,
// the simulation uses the graph that the first plan guesses.
func NewWorkflowToSimulate(wf *v1alpha1.Workflow, pipeline *expand.Pipeline, stored *v1alpha1.DurationHistorySpec) (_ *WorkflowToSimulate, err error) {
	s := &WorkflowToSimulate{
		workflow: wf.DeepCopy(), pipeline: pipeline, historyName: history.NameForWorkflow(wf, pipeline.Spec), history: &v1alpha1.DurationHistorySpec{},
		first: map[string]estimate.TaskEstimates{}, clock: time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	s.workflow.Spec.Suspend, s.workflow.Spec.Cancel, s.workflow.Generation = false, false, 1
	if stored != nil {
		s.history = stored.DeepCopy()
	}
	g := pipeline.InitialGraph()
	estimates := s.estimates()
	for i := range g.Tasks {
		if kind := g.Nodes[i].Kind; kind == expand.Pod || kind == expand.Guess {
			s.first[g.Tasks[i].Name] = estimates.ForTask(i)
		}
	}
	if pipeline.HasOutputsOrFiles() {
		s.pipeline, err = pipeline.WithStaticGraph(estimates.ProblemWithoutBatches().Edges)
	}
	return s, err
}

func (s *WorkflowToSimulate) estimates() *estimate.Estimates {
	return estimate.New(s.historyName, s.history).EstimatesFor(s.pipeline.InitialGraph(), nil)
}

// DescribeEstimates describes where the expected durations come from, and lists the assumptions about the graph.
func (s *WorkflowToSimulate) DescribeEstimates() (durations string, assumptions []string) {
	return s.estimates().DescribeDurationSources()
}

// HasSpread reports whether any duration has a spread.
func (s *WorkflowToSimulate) HasSpread() bool {
	return s.estimates().ProblemWithoutBatches().Noise != nil
}

func (s *WorkflowToSimulate) addToHistory(measured []history.Measurement, now time.Time) {
	history.Merge(s.history, measured)
	s.firstPlan, s.clock = nil, now.Add(time.Hour).Truncate(time.Second)
}

// TrueDurations returns how long a task really takes on a flavor in the simulation.
type TrueDurations func(task string, flavor pools.FlavorID) PodDurations

// PodDurations are the true durations of one pod.
type PodDurations struct {
	Startup, Duration time.Duration
}

// RandomDurations returns random durations that are log-normal around the estimates. Each task is slower or faster by the same
// factor on every flavor.
func (s *WorkflowToSimulate) RandomDurations(seed uint64, run int) TrueDurations {
	return func(task string, flavor pools.FlavorID) PodDurations {
		name := fnv.New64a()
		fmt.Fprintf(name, "%s/%s/%d", s.workflow.Name, task, run)
		z := rand.New(rand.NewPCG(seed, name.Sum64())).NormFloat64()
		on := new(s.first[task]).OnFlavor(flavor)
		times := PodDurations{on.Startup, on.Duration}
		if on.Spread > 0 {
			times.Duration = time.Duration(float64(on.Duration) * risk.LogNormalDurationFactor(on.Spread, z)).Round(time.Microsecond)
		}
		return times
	}
}

// DurationsFrom returns true durations that are taken from another version of the Workflow.
func (s *WorkflowToSimulate) DurationsFrom(actual *expand.Pipeline) (TrueDurations, error) {
	own, g := s.pipeline.InitialGraph(), actual.InitialGraph()
	estimates, byName := estimate.New("", nil).EstimatesFor(g, nil), map[string]estimate.TaskEstimates{}
	for i := range own.Tasks {
		name := own.Tasks[i].Name
		if _, hasPod := s.first[name]; !hasPod {
			continue
		}
		j, found := g.DAG.Index(name)
		if !found {
			return nil, fmt.Errorf("it has no task %s", name)
		}
		typed := g.Tasks[j].FlavorSet() &^ g.Tasks[j].LearnedFlavors()
		for id := range own.Tasks[i].FlavorSet().All() {
			if flavor := own.Flavors.Get(id); !typed.Has(id) && !typed.Has(flavor.OnDemand) {
				return nil, fmt.Errorf("it gives %s no duration on %s; write the true one, such as 90s", name, flavor)
			}
		}
		byName[name] = estimates.ForTask(j)
	}
	s.truthGiven = true
	return func(task string, flavor pools.FlavorID) PodDurations {
		given := byName[task]
		on := given.OnFlavor(flavor)
		if on.Source == estimate.None {
			on = given.OnFlavor(own.Flavors.Get(flavor).OnDemand)
		}
		return PodDurations{on.Startup, on.Duration}
	}, nil
}

// ProblemWithTrueDurations returns the problem that somebody who knew the true durations would solve.
func (s *WorkflowToSimulate) ProblemWithTrueDurations(truth TrueDurations) plan.Problem {
	g := s.pipeline.InitialGraph()
	p := plan.NewProblem(g)
	for i := range p.Tasks {
		if _, hasPod := s.first[g.Tasks[i].Name]; !hasPod {
			continue
		}
		p.SetTimes(i, func(flavor pools.FlavorID) int64 {
			times := truth(g.Tasks[i].Name, flavor)
			return int64(times.Startup + times.Duration)
		})
	}
	return p
}
