package risk

import (
	"math"
	"math/rand/v2"
	"sync"

	"github.com/duopool/duopool/placement"
)

// logNormal is the distribution of a duration.
type logNormal struct {
	mean, sigma float64
	// A draw is almost never below low or above high.
	low, high float64
}

func logNormalSigmaOf(spread float64) float64 { return math.Sqrt(math.Log1p(spread * spread)) }

func newLogNormal(mean, spread float64) logNormal {
	sigma := logNormalSigmaOf(spread)
	reach := math.Exp(4.5 * sigma)
	return logNormal{mean, sigma, mean / reach, mean * reach}
}

// meanExcessOver returns the expected amount by which a random duration exceeds limit. A duration below the limit counts as 0.
func (d *logNormal) meanExcessOver(limit float64) float64 {
	switch {
	case limit >= d.high:
		return 0
	case limit <= d.low:
		return d.mean - limit
	}
	z := math.Log(limit/d.mean)/d.sigma + d.sigma/2
	return d.mean*tailProbability(z-d.sigma) - limit*tailProbability(z)
}

// tailProbability returns the chance that a standard normal draw is above z.
func tailProbability(z float64) float64 { return math.Erfc(z/math.Sqrt2) / 2 }

// LogNormalDurationFactor converts z, a draw from the standard normal distribution, into a log-normal multiplier for a duration with the
// given spread. The multiplier's mean is 1.
func LogNormalDurationFactor(spread, z float64) float64 {
	return durationFactorForSigma(logNormalSigmaOf(spread), z)
}

func durationFactorForSigma(sigma, z float64) float64 { return math.Exp(sigma * (z - sigma/2)) }

var normals = sync.OnceValue(func() []float64 {
	random, table := rand.New(rand.NewPCG(1, 2)), make([]float64, 1<<16+scenarios)
	for i := range table {
		table[i] = random.NormFloat64()
	}
	return table
})

// normalDrawsOf returns a task's standard normal draw in each random scenario of a batch. A batch is a fixed, numbered set
// of 32 scenarios.
func normalDrawsOf(task, batch int) []float64 {
	at := rand.NewPCG(uint64(task), uint64(batch)).Uint64() >> 48
	return normals()[at : at+scenarios]
}

// scenarioTimesOf returns a task's time on each pool in each random scenario of a batch. A batch is a fixed, numbered set of
// 32 scenarios.
func (p *NoisyGraph) scenarioTimesOf(task, batch int) (times [2]timePerScenario) {
	noise, draws := &p.Noise[task], normalDrawsOf(task, batch)
	var factors [scenarios]float64
	factorsFor := -1.0
	for pool, time := range p.Tasks[task].Time {
		times[pool][nominal] = time
		switch spread := noise.Spread[pool]; {
		case time <= 0:
		case noise.Ran > 0 && noise.Expected > 0:
			noise.drawTimeLeft(&times[pool], spread, draws)
		default:
			for s, sigma := 0, logNormalSigmaOf(spread); s < scenarios && spread != factorsFor; s++ {
				factors[s] = durationFactorForSigma(sigma, draws[s])
			}
			factorsFor = spread
			for s, factor := range factors {
				times[pool][s] = int64(float64(time) * factor)
			}
		}
	}
	return times
}

// drawTimeLeft draws the time that a running task has left, given that it has not ended yet. A task that is far overdue
// shows that its spread was too small, so the spread is widened until the task is only two standard deviations late.
func (n *DurationUncertainty) drawTimeLeft(left *timePerScenario, spread float64, draws []float64) {
	overdue := math.Log(float64(n.Ran) / float64(n.Expected))
	sigma := max(logNormalSigmaOf(spread), min(overdue/2, 2))
	if sigma == 0 {
		for s := range scenarios {
			left[s] = left[nominal]
		}
		return
	}
	passed := min(overdue/sigma+sigma/2, 4)
	for s, z := range draws {
		z = math.Sqrt2 * math.Erfcinv(2*max(tailProbability(passed)*tailProbability(z), 1e-12))
		left[s] = int64(float64(n.Ran) * math.Expm1(sigma*max(z-passed, 0)))
	}
}

// TasksInRandomScenarios returns the graph's tasks with the times that they take in each of count random scenarios. The scenarios are
// the same in every call.
func TasksInRandomScenarios(p *NoisyGraph, count int) [][]placement.Task {
	all := make([][]placement.Task, count)
	for s := range all {
		all[s] = make([]placement.Task, len(p.Tasks))
	}
	for i, task := range p.Tasks {
		var times [2]timePerScenario
		for s := range all {
			if s%scenarios == 0 {
				times = p.scenarioTimesOf(i, s/scenarios)
			}
			all[s][i] = task
			for pool, time := range task.Time {
				if time > 0 {
					all[s][i].Time[pool] = max(times[pool][s%scenarios], 1)
				}
			}
		}
	}
	return all
}
