package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// flavorChoiceJSON is one of a task's flavors, and what the plan would be with only that task moved there.
type flavorChoiceJSON struct {
	Flavor string `json:"flavor"`
	Pool   string `json:"pool"`
	Chosen bool   `json:"chosen,omitempty"`
	durationEstimateJSON
	Alone placementOutcomeJSON `json:"alone"`
	// Reason says why the plan has or has not put the task there.
	Reason string `json:"reason"`
}

// flavorChoices lists the flavors of the task that --explain names, the plan's own first. It is empty if the cluster has no flavors.
func (p *PlannedWorkflow) flavorChoices() (choices []flavorChoiceJSON) {
	if !p.Problem.HasFlavors() {
		return nil
	}
	task := p.Explained.Task
	estimates := p.Estimates.ForTask(task)
	add := func(id pools.FlavorID, outcome plan.PricedSchedule, reason string) {
		choices = append(choices, flavorChoiceJSON{
			Flavor: p.DAG.Flavors.Get(id).Name, Pool: id.Pool().String(), Chosen: id == p.Flavors[task], durationEstimateJSON: *estimateToJSON(*estimates.OnFlavor(id)),
			Alone: placementOutcomeToJSON(outcome.Makespan, outcome.PricedPoolTime), Reason: reason,
		})
	}
	add(p.Flavors[task], p.PricedSchedule(), p.whyFlavorIsChosen())
	for _, effect := range p.Explained.Flavors {
		add(effect.Flavor, effect.Alone, p.whyFlavorIsNotChosen(&effect))
	}
	return choices
}

func (p *PlannedWorkflow) allowedFinish() int64 {
	return max(p.Makespan, p.Deadline, int64(p.DAG.TargetMakespan))
}

func (p *PlannedWorkflow) whyFlavorIsChosen() string {
	others := p.Explained.Flavors
	cheaper := func(e plan.EffectOfFlavor) bool { return !e.Unknown && e.Alone.Bill < p.Bill*(1-1e-9) }
	switch {
	case slices.Contains(p.Trials, p.Explained.Task):
		return "it is tried here, since that could change the plan"
	case len(others) == 0:
		return "it has no other"
	case !slices.ContainsFunc(others, func(e plan.EffectOfFlavor) bool { return !e.Unknown }):
		return "no other has been measured"
	case !slices.ContainsFunc(others, cheaper):
		return "no other costs less"
	}
	return "the cheapest that safely keeps to the finish"
}

func (p *PlannedWorkflow) whyFlavorIsNotChosen(e *plan.EffectOfFlavor) string {
	switch {
	case e.Unknown:
		return "the plan does not rely on it until a trial has succeeded"
	case e.Alone.Makespan > p.allowedFinish() && p.allowedFinish() > p.Makespan:
		return "the run would miss its target"
	case e.Alone.Makespan > p.allowedFinish():
		return "the run would end later"
	case e.Alone.Bill > p.Bill*(1+1e-9):
		return "it costs more"
	case e.Risky:
		return "a lost spot node could make the run miss its target"
	case p.DAG.Flavors.Get(e.Flavor).Spot:
		return "with the work that lost nodes would waste, it saves nothing"
	}
	return "it gains next to nothing"
}

func (t Terminal) printFlavorChoices(p *PlannedWorkflow) {
	bill := billColumnOf(&p.DAG.Settings)
	rows := [][]string{{"FLAVOR", "TAKES", "FINISH", bill.heading(), "WHY"}}
	for _, c := range p.flavorChoices() {
		finish, reason := formatSeconds(c.Alone.MakespanSeconds), "chosen: "+c.Reason
		if !c.Chosen {
			reason = c.Reason
		}
		rows = append(rows, []string{cmp.Or(c.Flavor, "pool "+c.Pool), formatSeconds(c.Seconds), finish, bill.format(c.Alone.Bill), reason})
	}
	t.printTableUntruncated(rows)
}

// describeFlavorUsage returns a sentence on the time on each flavor, or "" if no flavor is used.
func describeFlavorUsage(usages *v1alpha1.FlavorUsages) string {
	var parts []string
	for _, used := range ptr.Deref(usages, nil) {
		part := formatDuration(used.Time.Parse().Round(text.RoundingUnit(used.Time.Parse()))) + " on " + sanitizeForDisplay(used.Name)
		if used.SpotLosses > 0 {
			part += fmt.Sprintf(" (%s lost)", countWithNoun(int(used.SpotLosses), "node"))
		}
		parts = append(parts, part)
	}
	if parts == nil {
		return ""
	}
	return "By flavor: " + strings.Join(parts, ", ")
}

// describeUnavailableFlavors returns a sentence on the flavors that the run has given up, or "".
func (r Run) describeUnavailableFlavors() string {
	var parts []string
	for _, flavor := range r.Status.UnavailableFlavors {
		parts = append(parts, fmt.Sprintf("Gave up flavor %s at %s, where %s waited too long: %s",
			sanitizeForDisplay(flavor.Name), flavor.At.UTC().Format(time.RFC3339), sanitizeForDisplay(flavor.Task), sanitizeForDisplay(flavor.Message)))
	}
	return strings.Join(parts, ". ")
}

// explainFlavorChoice says why a task has its flavor, as far as the run's status tells. The prices are in the pools file, which only the
// controller has.
func (r Run) explainFlavorChoice(task *v1alpha1.TaskStatus) string {
	sentences := []string{"Of its flavors, the plan found " + sanitizeForDisplay(task.Flavor) + " the cheapest that keeps to the run's finish."}
	if reason := flavorReasons[task.PoolReason]; reason != "" {
		sentences[0] = reason
	}
	if task.GivenUpFlavors != nil {
		sentences = append(sentences, "It has left "+sanitizeForDisplay(strings.Join(*task.GivenUpFlavors, ", "))+", where it could no longer wait for a spot node or risk losing one.")
	}
	if unavailable := r.describeUnavailableFlavors(); unavailable != "" {
		sentences = append(sentences, unavailable+".")
	}
	if lost := task.Interruptions; lost != nil && lost.SpotLosses > 0 {
		sentences = append(sentences, fmt.Sprintf("It has lost %s.", countWithNoun(int(lost.SpotLosses), "spot node")))
	}
	return strings.Join(sentences, " ")
}

var flavorReasons = map[v1alpha1.PoolReason]string{
	v1alpha1.PoolReasonTrial:        "It is on this flavor in order to be measured there.",
	v1alpha1.PoolReasonTrialGivenUp: "It was moved to this flavor after a failure, or a trial that took too long, on another.",
	v1alpha1.PoolReasonFallback:     "It was moved to this flavor because the run gave up the other pool.",
	v1alpha1.PoolReasonDrift:        "It was moved to this flavor because the run did not go to plan.",
	v1alpha1.PoolReasonSharing:      "It was placed by the free slots of the shared pools. With room, it would take another flavor.",
}

// placeOf returns a pool's name, followed by a flavor's if there is one, as in "B a100".
func placeOf(pool v1alpha1.Pool, flavor string) string {
	return sanitizeForDisplay(strings.TrimSpace(string(pool) + " " + flavor))
}
