package plan

import (
	"slices"

	"github.com/duopool/duopool/placement"
)

// BaselineOutcomes are the outcomes of the rules of thumb.
type BaselineOutcomes struct {
	AllA, AllB, FastestPool Outcome
}

// All returns the three outcomes, in the order of their fields.
func (r *BaselineOutcomes) All() [3]*Outcome {
	return [3]*Outcome{&r.AllA, &r.AllB, &r.FastestPool}
}

// ruleOfThumbPlacements returns the placements of the rules, in the order of BaselineOutcomes.All.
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

// PlaceByRules returns the placements of the three rules of thumb, in the order of BaselineOutcomes.All. own is the placement that
// they are compared with. A task whose time on one pool is only a guess keeps its pool from own, so that no saving is
// claimed against a guess.
func (p *Problem) PlaceByRules(own []placement.Pool) [3][]placement.Pool {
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

// EvaluateRulesOfThumb schedules the placements of the rules of thumb on graph, which has the problem's tasks and edges. own is
// the plan or the run that they are compared with. If a rule has the same placement as own, it gets own's schedule, so
// that only placements are compared and not the order of tasks. Autoscaled pools are the exception, because a rule has
// no NodeLimit there and own may have one.
func (p *Problem) EvaluateRulesOfThumb(graph *placement.Graph, placements [3][]placement.Pool, own Outcome) (rules BaselineOutcomes, err error) {
	unlimited := *p
	unlimited.NodeLimit = [2]int{}
	for i, rule := range rules.All() {
		if *rule = own; p.Settings.Autoscaled() || !p.samePlacement(placements[i], own.Pools) {
			if *rule, err = unlimited.Evaluate(graph, placements[i]); err != nil {
				return BaselineOutcomes{}, err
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
