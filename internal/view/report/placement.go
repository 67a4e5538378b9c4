package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

var poolReasons = map[v1alpha1.PoolReason]string{
	v1alpha1.PoolReasonTrial:        "It is here in order to be measured, since its time on this pool was not known.",
	v1alpha1.PoolReasonTrialGivenUp: "It was to be measured on the other pool, but failed, took too long or found no room there.",
	v1alpha1.PoolReasonDrift:        "It was moved here because the run did not go to plan.",
	v1alpha1.PoolReasonSharing:      "It was placed by the free slots of the shared pools. With room, it would take the other pool.",
}

// explainUnusablePool says why a task cannot run on a pool. podMisfit says what keeps its pod off that pool, or is empty if the task has no
// duration there.
func explainUnusablePool(pool placement.Pool, podMisfit string) string {
	if podMisfit != "" {
		return fmt.Sprintf("Its pod cannot run on pool %s: %s.", pool, sanitizeForDisplay(podMisfit))
	}
	return fmt.Sprintf("It has no duration for pool %s, so it can run only here.", pool)
}

// ExplainPoolChoice explains why a task is on its pool, or returns "" if there is no explanation. The run must come from
// WithExpandedGraph. history is the run's history, or nil.
func (r Run) ExplainPoolChoice(task *v1alpha1.TaskStatus, history *v1alpha1.DurationHistorySpec) string {
	node, listed := r.nodeOf(task.Name)
	if !listed || task.Pool == "" || task.Cached || r.graph.Nodes[node].Kind != expand.Pod {
		return ""
	}
	there := dag.PoolOf(task.Pool).Other()
	misfit, gaveUp := r.podMisfit(node, there), r.describeFallbackFrom(there)
	switch {
	case task.Flavor != "" && misfit != "":
		return explainUnusablePool(there, misfit) + " " + r.explainFlavorChoice(task)
	case task.Flavor != "":
		return r.explainFlavorChoice(task)
	case misfit != "" || !r.graph.Tasks[node].CanRunOn(there):
		return explainUnusablePool(there, misfit)
	case task.PoolReason == v1alpha1.PoolReasonFallback || (gaveUp != "" && r.Status.Fallback.Task == task.Name):
		return fmt.Sprintf("It was planned for pool %s. %s", there, cmp.Or(gaveUp, "The run gave up that pool, where a task waited too long."))
	case poolReasons[task.PoolReason] != "":
		return poolReasons[task.PoolReason]
	}
	statuses := r.statusesInGraphOrder()
	return r.describeMoveToOtherPool(estimate.New(r.Status.History, history).EstimatesFor(r.graph, statuses), statuses, node)
}

// podMisfit returns the controller's account of what keeps a task's pod off a pool, or "".
func (r Run) podMisfit(node int, pool placement.Pool) string {
	for _, e := range r.Status.PoolExclusions {
		if dag.PoolOf(e.Pool) == pool && (slices.Contains(e.Tasks, r.graph.Tasks[node].Name) || slices.Contains(e.Tasks, r.graph.NameWithoutItems(node))) {
			return e.Message
		}
	}
	return ""
}

func (r Run) describeFallbackFrom(pool placement.Pool) string {
	if f := r.Status.Fallback; f != nil && dag.PoolOf(f.From) == pool {
		return fmt.Sprintf("The run gave up pool %s, where %s waited too long.", pool, sanitizeForDisplay(f.Task))
	}
	return ""
}

// statusesInGraphOrder returns the task statuses in the order of the graph. It copies them only if the controller has not
// caught up with an edit yet.
func (r Run) statusesInGraphOrder() []v1alpha1.TaskStatus {
	count := len(r.graph.TaskNodesListedInStatus())
	statuses := r.Status.Tasks[:min(count, len(r.Status.Tasks))]
	if slices.EqualFunc(statuses, r.graph.Tasks[:count], func(status v1alpha1.TaskStatus, task dag.Task) bool { return status.Name == task.Name }) {
		return statuses
	}
	statuses = make([]v1alpha1.TaskStatus, count)
	for _, task := range r.Status.Tasks {
		if j, listed := r.graph.Index(task.Name); listed {
			statuses[j] = task
		}
	}
	return statuses
}

// describeMoveToOtherPool says how a task's duration and the run's finish time would change if only that task moved to the other pool.
func (r Run) describeMoveToOtherPool(estimates *estimate.Estimates, statuses []v1alpha1.TaskStatus, node int) string {
	here, on := dag.PoolOf(statuses[node].Pool), estimates.ForTask(node).On
	there := here.Other()
	if on[there].IsGuess() {
		return fmt.Sprintf("It has not been measured on pool %s yet.", there)
	}
	times := fmt.Sprintf("On pool %s it would take %s in place of %s", there, formatDuration(on[there].Duration), formatDuration(on[here].Duration))
	if len(r.Status.Nodes) > 0 || (r.Status.Plan != nil && r.Status.Plan.Flavors != nil) {
		return times + ". The plan also counts the time that nodes take to come, and their bill."
	}
	problem := r.withSharedSlots(estimates.Problem())
	node = problem.FirstOfBatch(node)
	later, err := delayFromMoving(problem, statuses, node)
	switch faster := on[there].Duration < on[here].Duration; {
	case err != nil:
		return times + "."
	case later < 0:
		return fmt.Sprintf("%s, and the run would end %s sooner%s", times, text.Duration(-later), r.whySoonerIsGivenUp(&problem, there))
	case faster:
		return times + ", but " + whyFasterIsNoGain(problem, statuses, node, later)
	case later > 0:
		return fmt.Sprintf("%s, and the run would end %s later.", times, text.Duration(later))
	}
	return times + ", and the run would end no sooner."
}

// withSharedSlots limits a problem to the shared pools that the run was planned for.
func (r Run) withSharedSlots(p plan.Problem) plan.Problem {
	if planned := r.Status.Plan; planned != nil {
		for pool, shared := range [2]int{int(planned.SharedSlotsOnA), int(planned.SharedSlotsOnB)} {
			if own := p.Settings.Slots[pool]; shared > 0 && (own == 0 || shared < own) {
				p.Settings.Slots[pool] = shared
			}
		}
	}
	return p
}

// delayFromMoving returns how much later the run would end if one task took the other pool.
func delayFromMoving(problem plan.Problem, statuses []v1alpha1.TaskStatus, node int) (time.Duration, error) {
	flavors := make([]pools.FlavorID, len(problem.Tasks))
	for j := range flavors {
		if j < len(statuses) {
			flavors[j] = pools.DefaultFlavor(dag.PoolOf(statuses[j].Pool))
		}
		flavors[j] = problem.NearestUsableFlavor(j, flavors[j])
	}
	graph, err := placement.NewGraph(problem.Tasks, problem.Edges)
	if err != nil {
		return 0, err
	}
	asIs, asIsErr := problem.Evaluate(graph, flavors)
	flavors[node] = pools.DefaultFlavor(dag.PoolOf(statuses[node].Pool).Other())
	moved, err := problem.Evaluate(graph, flavors)
	return time.Duration(moved.Makespan - asIs.Makespan), cmp.Or(asIsErr, err)
}

// whyFasterIsNoGain says why a task's faster pool would not end the run sooner. It tells the slots from the delays by trying the move
// again with no limit on that pool's slots.
func whyFasterIsNoGain(problem plan.Problem, statuses []v1alpha1.TaskStatus, node int, later time.Duration) string {
	there, end := dag.PoolOf(statuses[node].Pool).Other(), "no sooner"
	if later > 0 {
		end = text.Duration(later) + " later"
	}
	if slots := problem.Settings.Slots[there]; slots > 0 {
		problem.Settings.Slots[there] = 0
		if withRoom, err := delayFromMoving(problem, statuses, node); err == nil && withRoom < later {
			return fmt.Sprintf("that pool has only %s, which other tasks need too, so the run would end %s.", countWithNoun(slots, "slot"), end)
		}
	}
	crosses := func(e placement.Edge) bool { return (e.From == node || e.To == node) && e.Delay != [2]int64{} }
	switch {
	case later == 0:
		return "the run would end no sooner."
	case slices.ContainsFunc(problem.Edges, crosses):
		return fmt.Sprintf("getting there and back would end the run %s.", end)
	}
	return fmt.Sprintf("other tasks would then start in another order, and the run would end %s.", end)
}

// whySoonerIsGivenUp ends the sentence that says that another pool would end the run sooner.
func (r Run) whySoonerIsGivenUp(problem *plan.Problem, there placement.Pool) string {
	switch gaveUp := r.describeFallbackFrom(there); {
	case gaveUp != "":
		return ". " + gaveUp
	case r.Status.TargetMakespan != "":
		return ", but the plan gives that up for a lower bill."
	case problem.Settings.TargetMakespan > 0:
		return ", but the plan is the cheapest within targetMakespan."
	}
	return " by today's estimates."
}
