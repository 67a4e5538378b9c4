package plan

import (
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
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

// ruleOfThumbPlacements returns the placements of the rules, in the order of BaselineSchedules.All. The rules know nothing of flavors,
// and take each pool's usual one.
func (p *Problem) ruleOfThumbPlacements() (rules [3][]pools.FlavorID) {
	for task := range p.Tasks {
		usual := [2]pools.FlavorID{p.usualFlavorOn(task, placement.A), p.usualFlavorOn(task, placement.B)}
		onA, onB := p.TimeOn(task, usual[placement.A]), p.TimeOn(task, usual[placement.B])
		for rule, prefersB := range [3]bool{false, true, onB < onA} {
			pool := placement.A
			if onA == placement.Unavailable || (onB != placement.Unavailable && prefersB) {
				pool = placement.B
			}
			rules[rule] = append(rules[rule], usual[pool])
		}
	}
	return rules
}

// BaselinePlacements returns the placements of the three rules of thumb, in the order of BaselineSchedules.All. own is the placement that
// they are compared with. A task whose time on one pool is only a guess keeps its flavor from own, so that no saving is
// claimed against a guess.
func (p *Problem) BaselinePlacements(own []pools.FlavorID) [3][]pools.FlavorID {
	rules := p.ruleOfThumbPlacements()
	for _, task := range p.Unmeasured {
		for _, flavors := range rules {
			if p.TimeOn(task, own[task]) != placement.Unavailable {
				flavors[task] = own[task]
			}
		}
	}
	for _, flavors := range rules {
		p.PutItemsOnFlavorOfBatch(flavors)
	}
	return rules
}

// EvaluateBaselines schedules the placements of the rules of thumb on graph, which has the problem's tasks and edges. own is
// the plan or the run that they are compared with. If a rule has the same placement as own, it gets own's schedule, so
// that only placements are compared and not the order of tasks. Autoscaled pools are the exception, because a rule has
// no NodeLimit there and own may have one.
func (p *Problem) EvaluateBaselines(graph *placement.Graph, placements [3][]pools.FlavorID, own PricedSchedule) (rules BaselineSchedules, err error) {
	unlimited := *p
	unlimited.NodeLimit = NodeLimit{}
	for i, rule := range rules.All() {
		if *rule = own; p.Settings.HasAutoscaledPool() || !p.samePlacement(placements[i], own.Flavors) {
			if *rule, err = unlimited.Evaluate(graph, placements[i]); err != nil {
				return BaselineSchedules{}, err
			}
		}
	}
	return rules, nil
}

// samePlacement reports whether two placements put every task that takes time on the same flavor.
func (p *Problem) samePlacement(a, b []pools.FlavorID) bool {
	for i, task := range p.Tasks {
		if a[i] != b[i] && slices.Max(task.Time[:]) > 0 {
			return false
		}
	}
	return true
}
