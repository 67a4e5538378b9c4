package estimate

import (
	"maps"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// speedComparison is what one task has shown of two flavors.
type speedComparison struct {
	// family is the task's name without its digits, so that p1-mesh and p2-mesh have the same.
	family string
	// seconds is the task's duration on the first flavor, and ratio is its duration on the second divided by that.
	seconds, ratio float64
}

func familyOf(entry string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsDigit(r) {
			return -1
		}
		return r
	}, entry)
}

// comparisonsOf returns what the pipeline's tasks that have run on both flavors of a pair have shown of them.
func (e *Estimates) comparisonsOf(pair flavorPair) []speedComparison {
	const most = 200
	list, known := e.comparisons[pair]
	if known {
		return list
	}
	for _, entry := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(e.stored.TaskNames(), maps.Keys(e.tasks))))) {
		task := e.measurementsOfTask(entry)
		if samples := &task.flavorsMeasured(e.graph.Flavors).samples; min(samples[pair[0]], samples[pair[1]]) == 0 || len(list) == most {
			continue
		}
		if c := task.forVersion("", pair, e.graph.Flavors).model.ComparePools(); c.Doubt == "" || c.Doubt == history.TooFewSamples {
			seconds := func(p history.Prediction) float64 {
				return max(p.ApplyScale(p.Model.DurationAt(c.Size, history.WithBytes)).Seconds(), 1e-3)
			}
			list = append(list, speedComparison{familyOf(entry), seconds(c.On[0]), seconds(c.On[1]) / seconds(c.On[0])})
		}
	}
	if e.comparisons == nil {
		e.comparisons = map[flavorPair][]speedComparison{}
	}
	e.comparisons[pair] = list
	return list
}

// speedEvidence sums up the ratios that the tasks most like one task have shown for a pair of flavors. The zero value has no tasks.
type speedEvidence struct {
	tasks         int
	lowest, usual float64
	// sameFamily is true if those tasks have the same name as the task, apart from digits.
	sameFamily bool
}

// speedEvidenceFor returns what other tasks say of how long task i takes on the second flavor of a pair. It goes by the tasks of the same
// family if there are any, and otherwise by those whose duration is within a factor of ten.
func (e *Estimates) speedEvidenceFor(i int, pair *TaskEstimates) (evidence speedEvidence) {
	const similarLength = 10
	family, seconds := familyOf(e.graph.Nodes[i].Entry), max(pair.On[0].Duration.Seconds(), 1e-3)
	all := e.comparisonsOf(pair.pair())
	evidence.sameFamily = slices.ContainsFunc(all, func(c speedComparison) bool { return c.family == family })
	logs, lowest := 0.0, math.Inf(1)
	for _, c := range all {
		if c.family == family || (!evidence.sameFamily && max(c.seconds/seconds, seconds/c.seconds) <= similarLength) {
			evidence.tasks, logs, lowest = evidence.tasks+1, logs+math.Log(c.ratio), min(lowest, c.ratio)
		}
	}
	if evidence.tasks > 0 {
		evidence.lowest, evidence.usual = lowest, math.Exp(logs/float64(evidence.tasks))
	}
	return evidence
}

// scaleDuration multiplies a duration by a ratio. A ratio of 0 leaves it as it is.
func scaleDuration(d time.Duration, ratio float64) time.Duration {
	if ratio == 0 {
		return d
	}
	return time.Duration(min(float64(d)*ratio, float64(dag.LongestSample))).Round(time.Millisecond)
}

// priceRatio returns the price of task i for an hour on the second flavor of a pair, divided by that on the first.
func (e *Estimates) priceRatio(i int, pair flavorPair) float64 {
	var prices [2]float64
	for side, id := range pair {
		switch g := e.graph; {
		case g.PricedBySlot:
			prices[side] = g.PricePerHour[id] * float64(g.Tasks[i].Width(id))
		case g.Priced:
			prices[side] = g.PricePerHour[id]
		case id.Pool() == placement.B:
			prices[side] = 1
		}
	}
	if prices[0] == prices[1] {
		return 1
	}
	return prices[1] / prices[0]
}

// hopedRatio returns the lowest ratio that task i may well have for a pair of flavors. With no evidence, a cheaper flavor is hoped to be
// no slower, and a dearer one to be worth more than its price.
func (e *Estimates) hopedRatio(i int, pair flavorPair, evidence speedEvidence) float64 {
	const ofFamily, ofOthers, valueForMoney, usualGPUSpeedup, greatestSpeedup = 0.97, 0.8, 1.25, 4, 10
	switch {
	case evidence.sameFamily:
		return ofFamily * evidence.lowest
	case evidence.tasks > 0 && pair[0].Pool() == pair[1].Pool():
		return ofOthers * evidence.lowest
	}
	speedup := 1.0
	if price := e.priceRatio(i, pair); price >= 1 {
		speedup = valueForMoney * price
	}
	// How much one task gains from a GPU says little of another.
	if pair[0].Pool() == placement.A && pair[1].Pool() == placement.B {
		speedup = max(speedup, usualGPUSpeedup)
	}
	return 1 / min(speedup, greatestSpeedup)
}
