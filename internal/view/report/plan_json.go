package report

import (
	"encoding/json"
	"io"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/placement"
)

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type planJSON struct {
	Name    string `json:"name"`
	Method  string `json:"method"`
	Optimal bool   `json:"optimal"`
	placementOutcomeJSON
	LowerBoundSeconds     float64                             `json:"lowerBoundSeconds"`
	TargetMakespanSeconds float64                             `json:"targetMakespanSeconds,omitempty"`
	TargetCost            *float64                            `json:"targetCost,omitempty"`
	TargetMet             *bool                               `json:"targetMet,omitempty"`
	MostAtOnceOnA         int                                 `json:"mostAtOnceOnA"`
	MostAtOnceOnB         int                                 `json:"mostAtOnceOnB"`
	ProofSeconds          float64                             `json:"proofSeconds"`
	SolveSeconds          float64                             `json:"solveSeconds"`
	Baselines             baselinesJSON[placementOutcomeJSON] `json:"baselines"`
	Durations             string                              `json:"durations,omitempty"`
	LikelyMakespanSeconds *percentileRangeJSON                `json:"likelyMakespanSeconds,omitempty"`
	Assumptions           []string                            `json:"assumptions,omitempty"`
	Trials                *trialOverheadJSON                  `json:"trials,omitempty"`
	Explain               *taskExplanationJSON                `json:"explain,omitempty"`
	Tradeoff              []placementOutcomeJSON              `json:"tradeoff,omitempty"`
	Tasks                 []placedTaskJSON                    `json:"tasks"`
}

type placementOutcomeJSON struct {
	MakespanSeconds float64 `json:"makespanSeconds"`
	SecondsOnA      float64 `json:"secondsOnA"`
	SecondsOnB      float64 `json:"secondsOnB"`
	Cost            float64 `json:"cost"`
	Bill            float64 `json:"bill"`
	NodesOnA        int     `json:"nodesOnA,omitempty"`
	NodesOnB        int     `json:"nodesOnB,omitempty"`
}

// trialOverheadJSON says how many trials a plan makes, and how much time and cost they may add. Its fields are those of v1alpha1.Trials.
type trialOverheadJSON struct {
	Tasks           int     `json:"tasks"`
	Unbounded       int     `json:"unbounded"`
	Withheld        int     `json:"withheld"`
	MaxDelaySeconds float64 `json:"maxDelaySeconds"`
	MaxCost         float64 `json:"maxCost"`
}

type taskExplanationJSON struct {
	Task      string                `json:"task"`
	CanMove   bool                  `json:"canMove"`
	Alone     *placementOutcomeJSON `json:"alone,omitempty"`
	Replanned *placementOutcomeJSON `json:"replanned,omitempty"`
	Size      int64                 `json:"size,omitempty"`
	A         *durationEstimateJSON `json:"a,omitempty"`
	B         *durationEstimateJSON `json:"b,omitempty"`
	Flavors   []flavorChoiceJSON    `json:"flavors,omitempty"`
}

type durationEstimateJSON struct {
	// Source says where the duration comes from: "typed" (the spec), "learned" (the history), "otherPool" (the task's time on the
	// other pool), "otherFlavor" (its time on another flavor, scaled by what other tasks have shown) or "guessed".
	Source         string  `json:"source"`
	Seconds        float64 `json:"seconds"`
	StartupSeconds float64 `json:"startupSeconds"`
	Spread         float64 `json:"spread"`
	Samples        int     `json:"samples,omitempty"`
}

// percentileRangeJSON has the 10th and the 90th percentile.
type percentileRangeJSON struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

func estimateToJSON(e estimate.Estimate) *durationEstimateJSON {
	if e.Source == estimate.None {
		return nil
	}
	out := &durationEstimateJSON{Source: e.Source.String(), Seconds: nanosToSeconds(e.Duration), StartupSeconds: nanosToSeconds(e.Startup), Spread: e.Spread}
	if e.Model != nil {
		out.Samples = e.Model.Samples
	}
	return out
}

type placedTaskJSON struct {
	Name          string  `json:"name"`
	Pool          string  `json:"pool"`
	Flavor        string  `json:"flavor,omitempty"`
	StartSeconds  float64 `json:"startSeconds"`
	FinishSeconds float64 `json:"finishSeconds"`
	Critical      bool    `json:"critical,omitempty"`
	Guess         bool    `json:"guess,omitempty"`
	Trial         bool    `json:"trial,omitempty"`
	// MemoryBytes is only for a planned task with memory: auto.
	MemoryBytes int64 `json:"memoryBytes,omitempty"`
	// Stopped is only for a simulated attempt that was stopped before its end.
	Stopped bool `json:"stopped,omitempty"`
	// Node and CreatedSeconds are only for a simulated task on an autoscaled pool.
	Node           string   `json:"node,omitempty"`
	CreatedSeconds *float64 `json:"createdSeconds,omitempty"`
	// Attempts is only for a task that is simulated with --availability. It is oldest first.
	Attempts []placedTaskJSON `json:"attempts,omitempty"`
}

// nanosToSeconds converts nanoseconds with a single division, so that 20808 ms prints as exactly 20.808.
func nanosToSeconds[T ~int64](nanoseconds T) float64 { return float64(nanoseconds) / 1e9 }

func placementOutcomeToJSON(makespan int64, s plan.PricedPoolTime) placementOutcomeJSON {
	return placementOutcomeJSON{nanosToSeconds(makespan), nanosToSeconds(s.TimeOn(placement.A)), nanosToSeconds(s.TimeOn(placement.B)), s.Cost, s.Bill, s.NodesOn(placement.A), s.NodesOn(placement.B)}
}

// WritePlanJSON writes a plan as one JSON object.
func WritePlanJSON(w io.Writer, p *PlannedWorkflow) error {
	outcome := func(o plan.PricedSchedule) placementOutcomeJSON {
		return placementOutcomeToJSON(o.Makespan, o.PricedPoolTime)
	}
	peak := p.Peak()
	out := planJSON{
		Name: p.Name, Method: string(p.Method), Optimal: p.Optimal, placementOutcomeJSON: outcome(p.PricedSchedule()),
		LowerBoundSeconds: nanosToSeconds(p.LowerBound), TargetMakespanSeconds: nanosToSeconds(p.targetMakespan()), TargetCost: p.DAG.TargetCost, TargetMet: p.TargetMet(),
		MostAtOnceOnA: peak[placement.A], MostAtOnceOnB: peak[placement.B],
		ProofSeconds: nanosToSeconds(p.ProofTime), SolveSeconds: nanosToSeconds(p.SolveTime), Tasks: []placedTaskJSON{},
	}
	if out.Durations, out.Assumptions = p.Estimates.DescribeDurationSources(); p.Outlook != nil {
		out.LikelyMakespanSeconds = &percentileRangeJSON{nanosToSeconds(p.Outlook.Likely.Low), nanosToSeconds(p.Outlook.Likely.High)}
	}
	out.Baselines.AllA, out.Baselines.AllB, out.Baselines.FastestPool = outcome(p.AllA), outcome(p.AllB), outcome(p.FastestPool)
	if move := p.Explained; move != nil {
		t := p.Estimates.ForTask(move.Task)
		out.Explain = &taskExplanationJSON{
			Task: p.DAG.Tasks[move.Task].Name, CanMove: move.Possible, Size: t.Size, A: estimateToJSON(t.On[placement.A]), B: estimateToJSON(t.On[placement.B]),
			Flavors: p.flavorChoices(),
		}
		if move.Possible {
			out.Explain.Alone, out.Explain.Replanned = new(outcome(move.Alone)), new(outcome(move.Replanned.PricedSchedule()))
		}
	}
	for _, point := range p.TradeoffPlans {
		out.Tradeoff = append(out.Tradeoff, outcome(point.PricedSchedule()))
	}
	if risk := p.TrialRisk; risk.Status() != nil {
		out.Trials = &trialOverheadJSON{risk.Tasks, risk.Unbounded, risk.Withheld, nanosToSeconds(risk.Delay), risk.Cost}
	}
	trials := sets.New(p.Trials...)
	for _, b := range p.taskBars() {
		if !b.hidden {
			out.Tasks = append(out.Tasks, placedTaskJSON{
				Name: p.DAG.Tasks[b.Task].Name, Pool: b.Pool.String(), StartSeconds: nanosToSeconds(b.Planned.Start), FinishSeconds: nanosToSeconds(b.Planned.Finish),
				Critical: b.Critical, Guess: b.guess, Trial: trials.Has(b.Task), Flavor: b.Flavor, MemoryBytes: p.Estimates.MemoryFor(b.Task, p.Flavors[b.Task]).Request,
			})
		}
	}
	return writeJSON(w, out)
}

func writeJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
