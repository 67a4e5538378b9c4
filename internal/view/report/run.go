package report

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// Run is a Workflow in a cluster at one moment.
type Run struct {
	*v1alpha1.Workflow
	Now time.Time
	// Command returns a duopool command line for the Workflow's cluster and namespace, in backquotes.
	Command func(args ...string) string

	// graph is set by WithExpandedGraph. It stays nil if the spec is invalid.
	graph *expand.Graph
	// attempts is set by WithAttempts.
	attempts attemptIndex
}

// WithExpandedGraph returns a copy of the run that also has its task graph, with the fan-outs expanded as far as their items are known.
// The graph stays valid when Now changes.
func (r Run) WithExpandedGraph() Run {
	if r.graph == nil {
		r.graph = expand.GraphForDisplay(r.Workflow)
	}
	return r
}

// Graph returns the graph that WithExpandedGraph has made. It is nil if the spec is invalid.
func (r Run) Graph() *expand.Graph { return r.graph }

// nodeOf returns a task's index in the graph, if the run has a graph that lists the task.
func (r Run) nodeOf(task string) (node int, listed bool) {
	if r.graph == nil {
		return 0, false
	}
	return r.graph.Index(task)
}

// sanitizeForDisplay makes text from a status safe to print. Anyone who can write a status can put control characters in it.
func sanitizeForDisplay[T ~string](s T) string { return text.SingleLine(string(s), 2000) }

// SpecNotYetObserved reports whether the controller has yet to look at the latest spec.
func (r Run) SpecNotYetObserved() bool { return r.Status.ObservedGeneration != r.Generation }

// Elapsed returns how long the run has taken so far, or in total if it has finished.
func (r Run) Elapsed() time.Duration {
	switch s := r.Status; {
	case s.StartedAt == nil:
		return 0
	case s.FinishedAt != nil:
		return s.FinishedAt.Sub(s.StartedAt.Time)
	}
	return max(r.Now.Sub(r.Status.StartedAt.Time), 0)
}

// Headline sums up the run in one line.
func (r Run) Headline() string {
	s := r.Status
	if s.Phase == "" {
		return r.Name + ": not yet seen by the controller"
	}
	line := fmt.Sprintf("%s: %s, %s tasks succeeded", r.Name, sanitizeForDisplay(s.Phase), sanitizeForDisplay(s.Progress))
	if s.StartedAt != nil {
		line += ", after " + formatRoundedDuration(r.Elapsed())
	}
	return line
}

// HasForecast reports whether the run is on its way to status.expectedFinishAt. It is not while only a person or another run can let it
// go on.
func (r Run) HasForecast() bool {
	return r.Status.Phase == v1alpha1.WorkflowRunning && r.Status.FinishedAt == nil && r.Status.ExpectedFinishAt != nil
}

// Timing compares the planned makespan with the expected or actual one. It is empty if there is no plan.
func (r Run) Timing() string {
	s := r.Status
	if s.Plan == nil {
		return ""
	}
	line := "Planned " + formatDuration(s.Plan.Makespan.Parse())
	if s.Plan.Optimal {
		line += " (proven optimal)"
	}
	if s.Plan.Optimal && s.Plan.Durations != "" {
		line = strings.TrimSuffix(line, ")") + " for " + sanitizeForDisplay(s.Plan.Durations) + ")"
	}
	if s.Plan.Assumptions != "" {
		line = "Planned " + formatDuration(s.Plan.Makespan.Parse()) + " (on guesses)"
	}
	if s.Plan.TargetMet != nil && !*s.Plan.TargetMet {
		missed := ", which misses targetMakespan"
		// The status has a targetMakespan only if it was derived from targetCost or maxSlowdown. A plan can always meet
		// maxSlowdown, so the target that was missed is targetCost.
		if s.TargetMakespan != "" {
			missed = ", which exceeds targetCost"
		}
		line += missed
	}
	switch {
	case s.Phase == v1alpha1.WorkflowSucceeded:
		line += "; actual " + formatRoundedDuration(r.Elapsed())
	case s.Phase == v1alpha1.WorkflowSuspended:
		line += "; no forecast while it is suspended"
	case r.HasForecast():
		// The controller updates a stuck run's forecast only now and then, so any time that has passed since the expected
		// finish is added.
		late := max(r.Now.Sub(s.ExpectedFinishAt.Time), 0)
		line += fmt.Sprintf("; expected %s, at %s", formatRoundedDuration(s.ExpectedMakespan.Parse()+late), s.ExpectedFinishAt.Add(late).Local().Format("2006-01-02 15:04:05 MST"))
		if likely := s.LikelyMakespan; likely != nil {
			line += ", likely " + formatDurationRange(max(likely.Low.Parse(), r.Elapsed()), likely.High.Parse()+late)
		}
	}
	return line
}

// summaryLines returns the lines that are shown under the run's headline. Some of the lines may be empty.
func (r Run) summaryLines() []string {
	return slices.Concat([]string{r.describeParameters(), r.Timing()}, r.Remarks(), []string{r.describePlannedBill(), r.describePoolBUsage(), describeFlavorUsage(ptr.Deref(r.Status.Usage, v1alpha1.Usage{}).Flavors)})
}

// Remarks returns sentences on the run's tick, on what the plan guesses, and on which tasks have left their planned pool.
func (r Run) Remarks() []string {
	return slices.DeleteFunc([]string{r.describeTick(), r.describePlanAssumptions(), r.describePoolChanges(), r.describeTrials(), r.describeUnavailableFlavors(), r.describeCacheUse()}, func(remark string) bool { return remark == "" })
}

func (r Run) describeTick() string {
	switch backfill := r.Labels[v1alpha1.LabelBackfill]; {
	case r.Spec.ScheduledAt == "":
		return ""
	case backfill != "":
		return fmt.Sprintf("For the tick of %s, by the backfill %s.", sanitizeForDisplay(r.Spec.ScheduledAt), sanitizeForDisplay(backfill))
	}
	return fmt.Sprintf("For the tick of %s.", sanitizeForDisplay(r.Spec.ScheduledAt))
}

// describePlanAssumptions describes the assumptions of the run's first plan. It is empty once the run has finished.
func (r Run) describePlanAssumptions() string {
	if r.Status.Plan == nil || r.Status.FinishedAt != nil {
		return ""
	}
	return describeAssumptions(r.Status.Plan.Assumptions)
}

// describePoolChanges describes the tasks whose pool was not chosen by the run's first plan, but by a review or by the free slots
// of the shared pools.
func (r Run) describePoolChanges() string {
	names := map[v1alpha1.PoolReason][]string{}
	for _, task := range r.Status.Tasks {
		if task.PoolReason != "" {
			names[task.PoolReason] = append(names[task.PoolReason], sanitizeForDisplay(task.Name)+" on "+placeOf(task.Pool, task.Flavor))
		}
	}
	var sentences []string
	if moved := names[v1alpha1.PoolReasonDrift]; moved != nil {
		sentences = append(sentences, "Placed anew as the run went on: "+text.FirstFew(moved)+".")
	}
	if moved := names[v1alpha1.PoolReasonSharing]; moved != nil {
		sentences = append(sentences, "Placed by the free slots of the shared pools: "+text.FirstFew(moved)+".")
	}
	return strings.Join(sentences, " ")
}

// DescribeChangesSince returns a line for each task whose state differs from the earlier status. If many tasks have changed, it returns a
// summary.
func (r Run) DescribeChangesSince(earlier *v1alpha1.WorkflowStatus) []string {
	const most = 12
	was := map[string]v1alpha1.TaskStatus{}
	for _, task := range earlier.Tasks {
		was[task.Name] = task
	}
	var lines []string
	clock := fmt.Sprintf("%8s  ", formatRoundedDuration(r.Elapsed()))
	for _, task := range r.Status.Tasks {
		old := was[task.Name]
		same := old.Phase == task.Phase && old.Attempt == task.Attempt && (old.Reason == task.Reason || task.Message == "")
		if same || task.Kept || (task.Phase == v1alpha1.TaskWaiting && task.Message == "") {
			continue
		}
		line := fmt.Sprintf("%s%-9s  %s", clock, sanitizeForDisplay(task.Phase), sanitizeForDisplay(task.Name))
		if task.Pool != "" {
			line += " on " + placeOf(task.Pool, task.Flavor)
		}
		if task.Attempt > 1 {
			line += fmt.Sprintf(", attempt %d", task.Attempt)
		}
		if task.Message != "" {
			line += ": " + sanitizeForDisplay(task.Reason) + ": " + sanitizeForDisplay(task.Message)
		}
		lines = append(lines, line)
	}
	if late := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionLate); late != nil && late.Status == metav1.ConditionTrue && !meta.IsStatusConditionTrue(earlier.Conditions, late.Type) {
		lines = append(lines, clock+"Late: "+sanitizeForDisplay(late.Message))
	}
	if len(lines) > most {
		lines = []string{fmt.Sprintf("%s%d tasks changed; %s succeeded", clock, len(lines), sanitizeForDisplay(r.Status.Progress))}
		for _, trouble := range r.describeFailuresAndHoldUps() {
			lines = append(lines, clock+trouble)
		}
	}
	if r.Status.Phase != earlier.Phase && r.Status.Phase != "" && r.Status.FinishedAt == nil {
		ready := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionReady)
		detail := r.Timing()
		if ready != nil && r.Status.Phase != v1alpha1.WorkflowRunning {
			detail = sanitizeForDisplay(ready.Message)
		}
		lines = slices.Insert(lines, 0, fmt.Sprintf("%s%s is %s. %s", clock, r.Name, sanitizeForDisplay(r.Status.Phase), detail))
	}
	return lines
}
