package plan

import (
	"math"
	"slices"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/placement"
)

// UntriedPool is a pool on which a task has never been measured.
type UntriedPool struct {
	Task int
	Pool placement.Pool
	// Unknown is true if the task's time on this pool is only copied from its other pool. Only a trial then puts the task
	// here.
	Unknown bool
	// Entry is the task's name in the history. One trial gives an estimate for all tasks with that Entry, and Size tells
	// which of them has the least work.
	Entry string
	Size  int64
	When  TrialCondition
}

// TrialCondition says when a pool is tried.
type TrialCondition uint8

// The conditions for a trial. They can be combined, and any one is enough.
const (
	// InSlack allows a trial that does not delay the run. A task whose time is Unknown must have room for twice that time.
	InSlack TrialCondition = 1 << iota
	// OnOneItem allows a trial on one of several tasks with the same Entry.
	OnOneItem
	// Now allows a trial even on the critical path.
	Now
)

func (p *Problem) canRunOnBothPools(task int) bool {
	return min(p.Tasks[task].Time[placement.A], p.Tasks[task].Time[placement.B]) != placement.Unavailable
}

// WithoutUnmeasuredPools returns the problem in which no task may use a pool where its duration is Unknown, unless that is
// the task's only pool.
func (p *Problem) WithoutUnmeasuredPools() Problem {
	measured := *p
	if len(p.Untried) > 0 {
		measured.Tasks = slices.Clone(p.Tasks)
	}
	for _, u := range p.Untried {
		if u.Unknown && measured.canRunOnBothPools(u.Task) {
			measured.Tasks[u.Task].Time[u.Pool] = placement.Unavailable
		}
	}
	return measured
}

// trialCandidates returns one trial for each entry of the history that the plan does not put on its untried pool anyway.
// A trial whose When does not include Now may be made only if it does not delay the run.
func (p *Plan) trialCandidates() (trials []UntriedPool) {
	at, count, settled := map[string]int{}, map[string]int{}, map[string]bool{}
	for _, u := range p.Problem.Untried {
		settled[u.Entry] = settled[u.Entry] || p.Pools[u.Task] == u.Pool
		if u.When == 0 || !p.Problem.canRunOnBothPools(u.Task) {
			continue
		}
		if count[u.Entry]++; count[u.Entry] == 1 {
			at[u.Entry], trials = len(trials), append(trials, u)
			continue
		}
		// Prefer the item that starts first, so that its result can teach the other items. Among equals, prefer the
		// smallest.
		best := &trials[at[u.Entry]]
		if sooner := p.Start[best.Task] - p.Start[u.Task]; sooner > 0 || (sooner == 0 && u.Size < best.Size) {
			*best = u
		}
	}
	for i := range trials {
		if trials[i].When&OnOneItem != 0 && count[trials[i].Entry] > 1 {
			trials[i].When = Now
		}
	}
	return slices.DeleteFunc(trials, func(u UntriedPool) bool { return settled[u.Entry] || u.When == OnOneItem })
}

// addTrials moves tasks to pools that they have not tried.
func (p *Plan) addTrials() error {
	forced, inSlack := slices.Clone(p.Pools), map[int]UntriedPool{}
	for _, u := range p.trialCandidates() {
		if u.When&Now != 0 {
			forced[u.Task], p.Trials = u.Pool, append(p.Trials, u.Task)
		} else {
			inSlack[u.Task] = u
		}
	}
	if len(p.Trials) > 0 {
		outcome, err := p.Problem.Evaluate(p.Graph, forced)
		if err != nil {
			return err
		}
		p.setOutcome(outcome)
	}
	if len(inSlack) > 0 {
		pools, moved := p.fitTrialsIntoSlack(inSlack)
		// A task that delays none of its children may still delay other tasks if the slots are full, so the new
		// placement is simulated.
		outcome, err := p.Problem.Evaluate(p.Graph, pools)
		if err != nil {
			return err
		}
		budget := ptr.Deref(p.Problem.Settings.TargetCost, math.Inf(1))
		if len(moved) > 0 && outcome.Makespan <= p.Makespan && withinBudget(outcome.Bill, budget) {
			p.setOutcome(outcome)
			p.Trials = append(p.Trials, moved...)
		}
	}
	// The lower bound was proven without the unknown pools, so a trial may beat it.
	p.LowerBound = min(p.LowerBound, p.Makespan)
	return nil
}

// fitTrialsIntoSlack goes through the tasks, parents first. It moves each trial to its untried pool if the slack that the
// earlier moves have left allows that.
func (p *Plan) fitTrialsIntoSlack(trials map[int]UntriedPool) (pools []placement.Pool, moved []int) {
	tasks := p.Problem.Tasks
	s, in := newScheduler(&p.Problem), make([][]placement.Edge, len(tasks))
	for _, e := range p.Problem.Edges {
		in[e.To] = append(in[e.To], e)
	}
	pools, order := slices.Clone(p.Pools), s.topologicalOrder()
	tail, finish := make([]int64, len(tasks)), make([]int64, len(tasks))
	around := func(task int) (before, after int64) {
		for _, e := range in[task] {
			before = max(before, finish[e.From]+delayOf(e, pools))
		}
		for _, e := range s.edgesFrom(task) {
			after = max(after, delayOf(e, pools)+tail[e.To])
		}
		return before, after
	}
	for _, task := range slices.Backward(order) {
		_, after := around(task)
		tail[task] = tasks[task].Time[pools[task]] + after
	}
	for _, task := range order {
		if u, ok := trials[task]; ok {
			pools[task] = u.Pool
			before, after := around(task)
			if finish[task] = before + tasks[task].Time[u.Pool]*map[bool]int64{false: 1, true: 2}[u.Unknown]; finish[task]+after <= p.Makespan {
				moved = append(moved, task)
				continue
			}
			pools[task] = p.Pools[task]
		}
		before, _ := around(task)
		finish[task] = before + tasks[task].Time[pools[task]]
	}
	return pools, moved
}
