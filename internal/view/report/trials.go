package report

import (
	"fmt"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// describeTrials returns sentences on a run's trials: which tasks have had one, which will have one, which were moved back to the other
// pool, and what the trials may cost.
func (r Run) describeTrials() string {
	var tried, toTry, givenUp []string
	for _, task := range r.Status.Tasks {
		onPool := sanitizeForDisplay(task.Name) + " on " + placeOf(task.Pool, task.Flavor)
		switch {
		case task.PoolReason == v1alpha1.PoolReasonTrialGivenUp && task.Attempt > 1 && task.Flavor != "":
			givenUp = append(givenUp, sanitizeForDisplay(task.Name)+" to "+sanitizeForDisplay(task.Flavor))
		case task.PoolReason == v1alpha1.PoolReasonTrialGivenUp && task.Attempt > 1:
			givenUp = append(givenUp, sanitizeForDisplay(task.Name)+" off "+dag.PoolOf(task.Pool).Other().String())
		case task.PoolReason != v1alpha1.PoolReasonTrial:
		case task.StartedAt != nil || task.Phase == v1alpha1.TaskSucceeded || (task.Phase == v1alpha1.TaskFailed && task.ExitCode != 0):
			tried = append(tried, onPool)
		case task.Phase == v1alpha1.TaskWaiting || task.Phase == v1alpha1.TaskPending:
			toTry = append(toTry, onPool)
		}
	}
	var sentences []string
	add := func(opening string, names []string) {
		if names != nil {
			sentences = append(sentences, opening+text.FirstFew(names)+".")
		}
	}
	add("Tried in order to measure them: ", tried)
	add("To be tried in order to measure them: ", toTry)
	add("Moved after a failure or a trial that took too long: ", givenUp)
	risk := r.Status.Trials
	if risk != nil && r.Status.FinishedAt != nil {
		risk = &v1alpha1.TrialSummary{Withheld: risk.Withheld}
	}
	if sentence := describeTrialOverhead(risk, r.HasPrices()); sentence != "" {
		sentences = append(sentences, sentence+".")
	}
	return strings.Join(sentences, " ")
}

// describeTrialOverhead says how much time and cost a run's trials may add, and how many trials are left out to meet the run's target. It
// returns "" if there is nothing to say.
func describeTrialOverhead(risk *v1alpha1.TrialSummary, priced bool) string {
	if risk == nil {
		return ""
	}
	var sentences []string
	if risk.Tasks > 0 {
		cost := "a cost of " + text.Money(ParseBillOrCost("", risk.MaxCost))
		if !priced {
			cost = formatRoundedDuration(v1alpha1.Duration(risk.MaxCost+"s").Parse()) + " on pool B"
		}
		sentences = append(sentences, fmt.Sprintf("Trials may add up to %s to the run, and %s", formatRoundedDuration(risk.MaxDelay.Parse()), cost))
	}
	if risk.Unbounded > 0 {
		sentences = append(sentences, fmt.Sprintf("That counts %s at %d times the known duration; interruptible: true lets a slow trial be stopped",
			countWithNoun(int(risk.Unbounded), "trial"), plan.UnstoppableSlowdown))
	}
	if risk.Withheld > 0 {
		sentences = append(sentences, fmt.Sprintf("The target leaves no room for %s; interruptible: true, or a run without the target, may allow them",
			countWithNoun(int(risk.Withheld), "more trial")))
	}
	return strings.Join(sentences, ". ")
}
