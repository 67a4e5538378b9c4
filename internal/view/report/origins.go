package report

import (
	"fmt"
	"slices"

	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/spec/pools"
)

// describeDurationSources returns sentences that say where a task's duration on each pool came from: the spec, the history, or a guess.
func (p *PlannedWorkflow) describeDurationSources(task int) (lines []string) {
	t := p.Estimates.ForTask(task)
	for f := range p.DAG.Tasks[task].Flavors() {
		flavor, pool := p.DAG.Flavors.Get(f.ID), f.ID.Pool()
		on, origin := t.OnFlavor(f.ID), "as typed"
		// A spot flavor has no duration of its own.
		if flavor.Spot && t.OnFlavor(flavor.OnDemand).Source != estimate.None {
			continue
		}
		switch on.Source {
		case estimate.None:
			continue
		case estimate.Learned:
			origin = p.describeLearnedDuration(&t, on)
		case estimate.OtherPool, estimate.OtherFlavor:
			from := p.DAG.Flavors.Get(on.From)
			if on.Source == estimate.OtherPool {
				from = p.DAG.Flavors.Get(pools.DefaultFlavor(pool.Other()))
			}
			origin = fmt.Sprintf("guessed to be as on %s, since it has not been measured here", from)
			if on.SimilarTasks > 0 {
				origin = fmt.Sprintf("guessed from its time on %s, and from %s that ran on both", from, countWithNoun(on.SimilarTasks, "other task"))
			}
			if on.AtLeast > 0 {
				origin = "a guess, since a trial was stopped here after " + formatDuration(on.AtLeast)
			}
		case estimate.Guessed:
			origin = "guessed, since it has not been measured"
		}
		line := fmt.Sprintf("On %s: %s%s, %s", flavor, formatDuration(on.Duration), formatSpread(on.Spread), origin)
		if on.Avoid {
			line += "; the plan avoids this pool, where the task has failed"
		}
		if on.Startup > 0 {
			line += "; and " + formatDuration(on.Startup) + " to start"
		}
		lines = append(lines, line+".")
	}
	if slices.Contains(p.Trials, task) {
		lines = append(lines, fmt.Sprintf("It is on %s to be measured there; spec.trials: false turns that off.", p.DAG.Flavors.Get(p.Flavors[task])))
	}
	return lines
}

func (p *PlannedWorkflow) describeLearnedDuration(t *estimate.TaskEstimates, on *estimate.Estimate) string {
	origin := fmt.Sprintf("learned from %s in the history %s", countWithNoun(on.Model.Samples, "sample"), p.Estimates.Name)
	if on.Model.Ignored > 0 {
		origin += fmt.Sprintf(", leaving out %d odd or outdated", on.Model.Ignored)
	}
	if other := "pool " + on.Flavor.Pool().Other().String(); on.Scaled {
		if p.Problem.HasFlavors() {
			other = "another flavor"
		}
		origin = fmt.Sprintf("its time on %s, times the speed-up that the history %s has for other items or arguments", other, p.Estimates.Name)
	}
	if on.Outdated {
		origin += ", of another version of the task"
	}
	if t.Size > 0 && on.Model.UsualSize > 0 {
		origin += fmt.Sprintf(", for %s of %d", map[bool]string{false: "its size", true: "its usual size"}[t.UsualSize], t.Size)
	}
	return origin
}

func formatSpread(spread float64) string {
	if spread <= 0 {
		return ""
	}
	return " +/-" + formatPercent(spread)
}
