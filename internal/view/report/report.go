// Package report shows plans and runs: as text, JSON, graphs and a web page.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// PlannedWorkflow is a Workflow with its plan, and with any further analysis that the user asked for.
type PlannedWorkflow struct {
	Name string
	DAG  *expand.Graph
	// Estimates are the durations that the plan was made from.
	Estimates *estimate.Estimates
	*plan.Plan
	// Explained is the result of --explain: the effect of moving one task to the other pool. TradeoffPlans is the result of
	// --tradeoff: plans from the fastest to the cheapest. Each is nil without its flag.
	Explained     *plan.EffectOfMovingTask
	TradeoffPlans []*plan.Plan
}

// timeSpan is a time interval. Its ends are measured from the start of the run.
type timeSpan struct {
	Start, Finish time.Duration
}

// displayedTask is one task, or one collapsed fan-out, as it is shown in a chart or a table.
type displayedTask struct {
	// Task is the task's index in the plan or in the status. In the rows that collapseGraphFanOuts returns, it is the row's
	// index.
	Task int
	Name string
	Pool placement.Pool
	// Flavor is empty if the pool has no flavors.
	Flavor   string
	Critical bool
	Planned  timeSpan
	// Actual and Phase are set for a run. Actual is nil for a task that has not started.
	Actual *timeSpan
	Phase  string
	// Crossed is when the task's files were copied to the other pool, or nil.
	Crossed      *timeSpan
	crossedBytes int64
	// Waited is the time from the end of the task's parents to the task's start, or nil.
	Waited *timeSpan
	// earlier has the times of the attempts before the one in Actual.
	earlier []timeSpan
	// Marks are a few words on what is special about the task, such as "cached". Only the rows of a page have them.
	Marks  []string
	cached bool

	// exactName is the exact name of the task or the fan-out, whereas Name is for display. graphIndex is the task's index in the
	// graph, or -1.
	exactName  string
	graphIndex int
	// noPod is true for a task that runs on no pool, such as an omitted task.
	noPod bool
	// Href is the address that selects this task, and selected is true if the user has selected it. Only the web UI sets them.
	Href     string
	selected bool
	// hidden is true for a graph node that only the planner needs, and that is not shown. guess is true for a task that the
	// plan expects but that may never exist, such as an item of a fan-out whose list is not known yet.
	hidden, guess bool
	// fanOut is the outermost fan-out that contains the task, or nil.
	fanOut *expand.FanOut
	// Parts has the bars of a fan-out's tasks, if this bar stands for the whole fan-out.
	Parts []displayedTask
}

// taskBars returns a chart bar for each of the plan's tasks, in the order of its graph.
func (p *PlannedWorkflow) taskBars() []displayedTask {
	bars := make([]displayedTask, len(p.DAG.Tasks))
	for i := range bars {
		node := &p.DAG.Nodes[i]
		bars[i] = displayedTask{
			Task: i, Name: sanitizeForDisplay(p.DAG.Tasks[i].Name), Pool: p.Pools[i], Flavor: p.DAG.Flavors.Get(p.Flavors[i]).Name, Planned: timeSpan{time.Duration(p.Start[i]), time.Duration(p.Finish[i])},
			hidden: node.Kind != expand.Pod && node.Kind != expand.Guess, guess: node.Kind == expand.Guess, fanOut: node.OutermostFanOut(),
		}
	}
	for _, task := range p.CriticalPath() {
		bars[task].Critical = true
	}
	return bars
}

func sortedByPlannedStart(bars []displayedTask) []displayedTask {
	return slices.SortedStableFunc(slices.Values(bars), func(a, b displayedTask) int {
		return cmp.Or(cmp.Compare(a.Planned.Start, b.Planned.Start), cmp.Compare(a.Planned.Finish, b.Planned.Finish))
	})
}

// latestEndTime returns when the last bar ends. It is never 0, so callers can divide by it.
func latestEndTime(bars []displayedTask) time.Duration {
	last := time.Duration(1)
	for _, b := range bars {
		last = max(last, b.Planned.Finish)
		if b.Actual != nil {
			last = max(last, b.Actual.Finish)
		}
		if b.Waited != nil {
			last = max(last, b.Waited.Finish)
		}
		for _, attempt := range b.earlier {
			last = max(last, attempt.Finish)
		}
	}
	return last
}

// headline returns the first line of a plan's report: when the plan finishes, and whether it is proven optimal.
func (p *PlannedWorkflow) headline() string {
	finish := "finishes in " + formatDuration(p.Makespan)
	met, target := p.TargetMet(), text.ExactDuration(p.Problem.Settings.TargetMakespan)
	switch {
	case p.Optimal:
		finish += ", proven optimal"
	case (met != nil && *met) || p.Deadline > 0:
		finish += fmt.Sprintf(" (no plan beats %s)", text.DurationRoundedDown(time.Duration(p.LowerBound)))
	default:
		finish += fmt.Sprintf(", not proven optimal: no plan beats %s (gap %s)", text.DurationRoundedDown(time.Duration(p.LowerBound)), formatPercent(float64(p.Makespan-p.LowerBound)/float64(p.Makespan)))
	}
	durations, assumptions := p.Estimates.DescribeDurationSources()
	if durations != "" {
		finish += " for " + durations
	}
	if len(assumptions) > 0 {
		finish += ", if its guesses hold"
	}
	switch {
	case p.DAG.MaxSlowdown > 0:
		return finish + fmt.Sprintf("; it is the cheapest plan found within %.4g%% of the fastest", 100*p.DAG.MaxSlowdown)
	case met == nil:
		return finish
	case p.DAG.TargetCost != nil && *met:
		return finish + "; it is the fastest plan found within the targetCost of " + strconv.FormatFloat(*p.DAG.TargetCost, 'f', -1, 64)
	case p.DAG.TargetCost != nil:
		return finish + "; it exceeds the targetCost of " + strconv.FormatFloat(*p.DAG.TargetCost, 'f', -1, 64) + ", and is the cheapest plan found"
	case *met && p.Outlook != nil:
		return finish + "; it is the cheapest plan found that meets the target of " + target + " in nine runs of ten"
	case p.Outlook != nil:
		return finish + "; it misses the target of " + target + " in more than one run of ten, and is the fastest plan found"
	case *met:
		return finish + "; it is the cheapest plan found within the target of " + target
	}
	return finish + "; it misses the target of " + target + ", and is the fastest plan found"
}

// summaryLines returns the lines under a plan's headline. They give the plan's assumptions, its likely range of finish times, its
// trials and its use of the pools.
func (p *PlannedWorkflow) summaryLines() []string {
	_, assumptions := p.Estimates.DescribeDurationSources()
	facts := []string{describeAssumptions(assumptions...)}
	if p.Outlook != nil {
		facts = append(facts, "Eight runs in ten finish in "+formatDurationRange(p.Outlook.Likely.Low, p.Outlook.Likely.High))
	}
	if len(p.Trials) > 0 {
		var tried []string
		for _, task := range p.Trials {
			tried = append(tried, sanitizeForDisplay(p.DAG.Tasks[task].Name)+" on "+cmp.Or(p.DAG.Flavors.Get(p.Flavors[task]).Name, p.Pools[task].String()))
		}
		facts = append(facts, "To measure them there, it tries "+text.FirstFew(tried))
	}
	facts = append(facts, describeTrialOverhead(p.TrialRisk.Status(), p.DAG.Priced))
	return slices.DeleteFunc(append(facts, "Uses "+p.describePoolUsage(), describeFlavorUsage(p.Status().Flavors), p.describeNodeUse(), p.describePeakConcurrency()), func(fact string) bool { return fact == "" })
}

// describeAssumptions returns a sentence on what a plan assumes, or "" if it assumes nothing.
func describeAssumptions(assumptions ...string) string {
	if list := sanitizeForDisplay(strings.Join(assumptions, "; ")); list != "" {
		return "The plan guesses that " + list + ". It is renewed as the run finds out."
	}
	return ""
}

// describePoolUsage describes how much time the plan uses on each pool.
func (p *PlannedWorkflow) describePoolUsage() string {
	usage := fmt.Sprintf("%s on pool B (GPU) and %s on pool A (CPU)", formatDuration(p.Busy[placement.B]), formatDuration(p.Busy[placement.A]))
	if p.DAG.Priced {
		usage += "; cost " + text.Money(p.Cost)
	}
	return usage
}

// describePeakConcurrency describes the largest number of tasks that the plan runs at once on each pool.
func (p *PlannedWorkflow) describePeakConcurrency() string {
	peak := p.Peak()
	on := func(pool placement.Pool) string {
		if slots := p.Problem.Settings.Slots[pool]; slots > 0 {
			return fmt.Sprintf("%d on %s (of %s)", peak[pool], pool, countWithNoun(slots, "slot"))
		}
		return fmt.Sprintf("%d on %s", peak[pool], pool)
	}
	return "Most tasks at once: " + on(placement.A) + ", " + on(placement.B)
}

// baselineComparisonTable returns a table, with its heading, that compares the plan with the rules of thumb.
func (p *PlannedWorkflow) baselineComparisonTable() [][]string {
	bill := billColumnOf(&p.DAG.Settings)
	rows := [][]string{{"PLACEMENT", "FINISH", "TIME ON B", bill.heading(), "THE PLAN IS"}}
	add := func(name string, o plan.PricedSchedule, remark string) {
		rows = append(rows, []string{name, formatDuration(o.Makespan), formatDuration(o.Busy[placement.B]), bill.format(o.Bill), remark})
	}
	add("this plan", p.PricedSchedule(), "")
	names := baselineNames(p.AllA.Busy[placement.B] == 0, p.AllB.Busy[placement.A] == 0)
	for i, rule := range p.All() {
		add(names[i], *rule, bill.compareWithBaseline(float64(p.Makespan), float64(rule.Makespan), p.Bill, rule.Bill))
	}
	return bill.dropIfRedundant(rows, 3)
}

// targetMakespan returns the makespan that the spec asks for, with either targetMakespan or maxSlowdown. It is 0 if the spec
// sets neither.
func (p *PlannedWorkflow) targetMakespan() time.Duration {
	if p.DAG.MaxSlowdown > 0 {
		return time.Duration(p.Deadline)
	}
	return p.DAG.TargetMakespan
}

// baselineNames names the three rules of thumb. "All on A" becomes "A where possible" if some task cannot run on pool A, and
// likewise for B.
func baselineNames(allOnA, allOnB bool) [3]string {
	names := [3]string{"A where possible", "B where possible", "fastest pool"}
	if allOnA {
		names[0] = "all on A"
	}
	if allOnB {
		names[1] = "all on B"
	}
	return names
}
