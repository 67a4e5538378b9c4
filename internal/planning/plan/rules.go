package plan

import (
	"slices"

	"github.com/duopool/duopool/placement"
)

// BaselineSchedules are the outcomes of the rules of thumb.
type BaselineSchedules struct {
	AllA, AllB, FastestPool PricedSchedule
}

// All returns the three outcomes, in the order of their fields.
func (r *BaselineSchedules) All() [3]*PricedSchedule {
	return [3]*PricedSchedule{&r.AllA, &r.AllB, &r.FastestPool}
}

// ruleOfThumbPlacements returns the placements of the rules, in the order of BaselineSchedules.All.
func ruleOfThumbPlacements(tasks []placement.Task) (rules [3][]placement.Pool) {
	for _, task := range tasks {
		onA, onB := task.Time[placement.A], task.Time[placement.B]
		for rule, prefersB := range [3]bool{false, true, onB < onA} {
			pool := placement.A
			if onA == placement.Unavailable || (onB != placement.Unavailable && prefersB) {
				pool = placement.B
			}
			rules[rule] = append(rules[rule], pool)
		}
	}
	return rules
}

// BaselinePlacements returns the placements of the three rules of thumb, in the order of BaselineSchedules.All. own is the placement that
// they are compared with. A task whose time on one pool is only a guess keeps its pool from own, so that no saving is
// claimed against a guess.
func (p *Problem) BaselinePlacements(own []placement.Pool) [3][]placement.Pool {
	rules := ruleOfThumbPlacements(p.Tasks)
	for _, task := range p.Unmeasured {
		for _, pools := range rules {
			if p.Tasks[task].Time[own[task]] != placement.Unavailable {
				pools[task] = own[task]
			}
		}
	}
	return rules
}

// EvaluateBaselines schedules the placements of the rules of thumb on graph, which has the problem's tasks and edges. own is
// the plan or the run that they are compared with. If a rule has the same placement as own, it gets own's schedule, so
// that only placements are compared and not the order of tasks. Autoscaled pools are the exception, because a rule has
// no NodeLimit there and own may have one.
func (p *Problem) EvaluateBaselines(graph *placement.Graph, placements [3][]placement.Pool, own PricedSchedule) (rules BaselineSchedules, err error) {
	unlimited := *p
	unlimited.NodeLimit = [2]int{}
	for i, rule := range rules.All() {
		if *rule = own; p.Settings.HasAutoscaledPool() || !p.samePlacement(placements[i], own.Pools) {
			if *rule, err = unlimited.Evaluate(graph, placements[i]); err != nil {
				return BaselineSchedules{}, err
			}
		}
	}
	return rules, nil
}

// samePlacement reports whether two placements put every task that takes time on the same pool.
func (p *Problem) samePlacement(a, b []placement.Pool) bool {
	for i, task := range p.Tasks {
		if a[i] != b[i] && slices.Max(task.Time[:]) > 0 {
			return false
		}
	}
	return true
}
