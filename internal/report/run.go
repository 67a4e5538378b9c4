package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// Run is a Workflow in a cluster at one moment.
type Run struct {
	*v1alpha1.Workflow
	Now time.Time
	// Command returns a duopool command line for the Workflow's cluster and namespace, in backquotes.
	Command func(args ...string) string
}

// clean makes a word of the status safe to print. Whoever may write a status may write anything in it.
func clean[T ~string](s T) string { return text.Line(string(s), 2000) }

// Unseen reports whether the controller has yet to look at the latest spec.
func (r Run) Unseen() bool { return r.Status.ObservedGeneration != r.Generation }

// Elapsed is how long the run has gone on, or did.
func (r Run) Elapsed() time.Duration {
	switch s := r.Status; {
	case s.StartedAt == nil:
		return 0
	case s.FinishedAt != nil:
		return s.FinishedAt.Sub(s.StartedAt.Time)
	}
	return max(r.Now.Sub(r.Status.StartedAt.Time), 0)
}

// Headline is the run in one line.
func (r Run) Headline() string {
	s := r.Status
	if s.Phase == "" {
		return r.Name + ": not yet seen by the controller"
	}
	line := fmt.Sprintf("%s: %s, %s tasks succeeded", r.Name, clean(s.Phase), clean(s.Progress))
	if s.StartedAt != nil {
		line += ", after " + roughly(r.Elapsed())
	}
	return line
}

// timing sets the plan beside the expected or the actual finish. It is empty if there is no plan.
func (r Run) timing() string {
	s := r.Status
	if s.Plan == nil {
		return ""
	}
	line := "Planned " + duration(s.Plan.Makespan.Parse())
	if s.Plan.Optimal {
		line += " (proven optimal)"
	}
	if s.Plan.Optimal && s.Plan.Durations != "" {
		line = strings.TrimSuffix(line, ")") + " for " + clean(s.Plan.Durations) + ")"
	}
	if s.Plan.Assumptions != "" {
		line = "Planned " + duration(s.Plan.Makespan.Parse()) + " (on guesses)"
	}
	if s.Plan.TargetMet != nil && !*s.Plan.TargetMet {
		line += ", which misses targetMakespan"
	}
	switch {
	case s.Phase == v1alpha1.WorkflowSucceeded:
		line += "; actual " + roughly(r.Elapsed())
	case s.FinishedAt == nil && s.ExpectedFinishAt != nil:
		// The controller renews the forecast of a stuck run only now and then.
		late := max(r.Now.Sub(s.ExpectedFinishAt.Time), 0)
		line += fmt.Sprintf("; expected %s, at %s", roughly(s.ExpectedMakespan.Parse()+late), s.ExpectedFinishAt.Add(late).Local().Format("2006-01-02 15:04:05 MST"))
		if likely := s.LikelyMakespan; likely != nil {
			line += ", likely " + between(max(likely.Low.Parse(), r.Elapsed()), likely.High.Parse()+late)
		}
	}
	return line
}

// facts are the lines under the headline. Some may be empty.
func (r Run) facts() []string { return []string{r.timing(), r.guesses(), r.detours(), r.usage()} }

// detours names the tasks that are not simply where the plan would have them.
func (r Run) detours() string {
	names := map[v1alpha1.PoolReason][]string{}
	for _, task := range r.Status.Tasks {
		if task.PoolReason != "" {
			names[task.PoolReason] = append(names[task.PoolReason], clean(task.Name)+" on "+clean(task.Pool))
		}
	}
	var sentences []string
	if moved := names[v1alpha1.PoolReasonDrift]; moved != nil {
		sentences = append(sentences, "Placed anew as the run went on: "+some(moved)+".")
	}
	if moved := names[v1alpha1.PoolReasonSharing]; moved != nil {
		sentences = append(sentences, "Placed around other Workflows: "+some(moved)+".")
	}
	if tried := names[v1alpha1.PoolReasonTrial]; tried != nil {
		sentences = append(sentences, "Tried in order to measure them: "+some(tried)+".")
	}
	return strings.Join(sentences, " ")
}

// usage says what a finished run took of pool B, beside the rules of thumb.
func (r Run) usage() string {
	u := r.Status.Usage
	if u == nil || r.Status.FinishedAt == nil {
		return ""
	}
	used := func(onB v1alpha1.Duration, cost string) string {
		amount, err := strconv.ParseFloat(cost, 64)
		if err != nil || r.Spec.Pools.B.PricePerHour == "" {
			return roughly(onB.Parse()) + " on pool B"
		}
		return roughly(onB.Parse()) + " on pool B, at a cost of " + money(amount)
	}
	line := "Used " + used(u.TimeOnB, u.Cost) + "."
	if u.Baselines != nil {
		rule := u.Baselines.FastestPool
		line += fmt.Sprintf(" Each task on its faster pool would have taken about %s, with %s.", roughly(rule.Makespan.Parse()), used(rule.TimeOnB, rule.Cost))
	}
	return line
}

func cause(reason, message string) string {
	return strings.Trim(clean(reason)+": "+clean(message), ": ")
}

// hint says what to type next, or is empty.
func (r Run) hint() string {
	retry := r.Command("retry", r.Name)
	for _, task := range r.Status.Tasks {
		switch {
		case task.Phase != v1alpha1.TaskFailed || r.Status.Phase == v1alpha1.WorkflowSucceeded:
		case hasLog(task):
			return fmt.Sprintf("See %s; then mend the task, or %s.", r.Command("logs", r.Name, text.Printable(task.Name)), retry)
		default:
			return fmt.Sprintf("Mend the cause; then edit the task, or %s.", retry)
		}
	}
	switch r.Status.Phase {
	case v1alpha1.WorkflowCancelled:
		return retry + " goes on with the run."
	case v1alpha1.WorkflowSuspended:
		return r.Command("resume", r.Name) + " goes on with the run."
	}
	return ""
}

// hasLog reports whether a failed task's last pod ran a container and is kept.
func hasLog(task v1alpha1.TaskStatus) bool {
	deleted := slices.Contains([]string{"Timeout", "TooManyDisruptions"}, task.Reason)
	return !deleted && (task.StartedAt != nil || task.Reason == "InitContainerFailed")
}

// troubles says what is wrong or stuck, worst first.
func (r Run) troubles() []string {
	const most = 5
	var failed, stuck, general []string
	for _, task := range r.Status.Tasks {
		switch why := cause(task.Reason, task.Message); {
		case task.Phase == v1alpha1.TaskFailed && task.Attempt == 0:
			failed = append(failed, fmt.Sprintf("Task %s failed: %s", clean(task.Name), why))
			continue
		case task.Phase == v1alpha1.TaskFailed:
			failed = append(failed, fmt.Sprintf("Task %s failed on attempt %d: %s", clean(task.Name), task.Attempt, why))
			continue
		case task.Message != "" || (task.Phase == v1alpha1.TaskPending && task.Reason != "" && task.Reason != "Starting" && task.Reason != "FetchingFiles"):
			stuck = append(stuck, fmt.Sprintf("Task %s is %s on pool %s: %s", clean(task.Name), clean(task.Phase), clean(task.Pool), why))
		}
		if last := task.LastFailure; last != nil && task.Phase != v1alpha1.TaskSkipped && (task.Phase != v1alpha1.TaskWaiting || last.Reason != task.Reason) {
			stuck = append(stuck, fmt.Sprintf("Task %s is on attempt %d; attempt %d ended with %s",
				clean(task.Name), max(task.Attempt, last.Attempt+1), last.Attempt, cause(last.Reason, last.Message)))
		}
	}
	if r.Unseen() {
		general = append(general, "The controller has not seen the latest spec. If this lasts, check that it runs and watches this namespace.")
	}
	ready := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionReady)
	if ready != nil && !slices.Contains([]string{"Running", "Succeeded", "TaskFailed"}, ready.Reason) {
		general = append(general, clean(ready.Message))
	}
	tasks := slices.Concat(failed, stuck)
	if len(tasks) > most {
		tasks = append(tasks[:most], fmt.Sprintf("And %d more; --all lists every task.", len(tasks)-most))
	}
	if f := r.Status.Fallback; f != nil {
		tasks = append(tasks, fmt.Sprintf("Moved %s off pool %s, where %s waited too long: %s: %s",
			count(int(f.MovedTasks), "task"), clean(f.From), clean(f.Task), clean(f.Reason), clean(f.Message)))
	}
	return append(general, tasks...)
}

// Changes returns a line for each task that is not as it was before, or one for all if they are many.
func (r Run) Changes(before *v1alpha1.WorkflowStatus) []string {
	const most = 12
	was := map[string]v1alpha1.TaskStatus{}
	for _, task := range before.Tasks {
		was[task.Name] = task
	}
	var lines []string
	clock := fmt.Sprintf("%8s  ", roughly(r.Elapsed()))
	for _, task := range r.Status.Tasks {
		old := was[task.Name]
		same := old.Phase == task.Phase && old.Attempt == task.Attempt && (old.Reason == task.Reason || task.Message == "")
		if same || task.Kept || (task.Phase == v1alpha1.TaskWaiting && task.Message == "") {
			continue
		}
		line := fmt.Sprintf("%s%-9s  %s", clock, clean(task.Phase), clean(task.Name))
		if task.Pool != "" {
			line += " on " + clean(task.Pool)
		}
		if task.Attempt > 1 {
			line += fmt.Sprintf(", attempt %d", task.Attempt)
		}
		if task.Message != "" {
			line += ": " + clean(task.Reason) + ": " + clean(task.Message)
		}
		lines = append(lines, line)
	}
	if len(lines) > most {
		lines = []string{fmt.Sprintf("%s%d tasks changed; %s succeeded", clock, len(lines), clean(r.Status.Progress))}
		for _, trouble := range r.troubles() {
			lines = append(lines, clock+trouble)
		}
	}
	if r.Status.Phase != before.Phase && r.Status.Phase != "" && r.Status.FinishedAt == nil {
		ready := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionReady)
		detail := r.timing()
		if ready != nil && r.Status.Phase != v1alpha1.WorkflowRunning {
			detail = clean(ready.Message)
		}
		lines = slices.Insert(lines, 0, fmt.Sprintf("%s%s is %s. %s", clock, r.Name, clean(r.Status.Phase), detail))
	}
	return lines
}
