package dag

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// GuessedDuration is used for an `auto` duration that has no samples yet.
const GuessedDuration v1alpha1.Duration = "1m"

// TrialMayBeStopped reports whether a trial of the task may be stopped. That is so if the user has allowed the task to run twice.
func (t *Task) TrialMayBeStopped() bool { return t.Interruptible || t.Spec.Retries > 0 }

// TrialGracePeriod returns how long the pod of a trial gets to stop. That is the template's terminationGracePeriodSeconds if it
// has one. Otherwise it is a second, because the task's next attempt must wait for the pod.
func (t *Task) TrialGracePeriod(flavor pools.FlavorID) time.Duration {
	const longest = int64(LongestSample / time.Second)
	return time.Duration(min(ptr.Deref(t.Template.On[flavor].Spec.TerminationGracePeriodSeconds, 1), longest)) * time.Second
}

// AnyTask reports whether any task in a spec's tasks, finally or graphs meets a condition.
func AnyTask(spec *v1alpha1.WorkflowSpec, matches func(v1alpha1.Task) bool) bool {
	return slices.ContainsFunc(spec.Tasks, matches) || slices.ContainsFunc(spec.Finally, matches) ||
		slices.ContainsFunc(spec.Graphs, func(g v1alpha1.Graph) bool { return slices.ContainsFunc(g.Tasks, matches) })
}

// LacksDuration reports whether a task with a pod leaves its duration to the default.
func LacksDuration(task v1alpha1.Task) bool {
	return HasPod(&task) && task.Duration == v1alpha1.PoolDurations{} && len(task.Flavors) == 0
}

// setDefaultDuration gives a task that has no duration auto on pool B if it asks for a GPU, and otherwise on pool A.
func setDefaultDuration(task *Task, s *Settings) {
	// In a run that learns nothing, the duration can only be missing because an expression gave an empty text.
	if !LacksDuration(*task.Spec) || !s.Learns {
		return
	}
	task.Spec = new(*task.Spec)
	if task.asksForAccelerator() {
		task.Spec.Duration.B = v1alpha1.DurationAuto
	} else {
		task.Spec.Duration.A = v1alpha1.DurationAuto
	}
}

func (t *Task) asksForAccelerator() bool {
	if object := t.Object(); object != nil {
		return object.AsksForAccelerator()
	}
	return t.Template != nil && pools.CountPodAccelerators(&t.Template.On[placement.B].Spec) > 0
}

// UsesHistory reports whether a spec reads and adds to a DurationHistory.
func UsesHistory(spec *v1alpha1.WorkflowSpec) bool {
	return spec.History != "" || AnyTask(spec, func(t v1alpha1.Task) bool {
		return LacksDuration(t) || t.Duration.A == v1alpha1.DurationAuto || t.Duration.B == v1alpha1.DurationAuto || HasAutoMemory(t.Resources) ||
			slices.ContainsFunc(t.Flavors, func(f v1alpha1.TaskFlavor) bool { return isLearned(f.Duration) })
	})
}

func (c *Checker) checkHistoryAndSpreadSettings(s *Settings, spec *v1alpha1.WorkflowSpec, path *field.Path) {
	const maxSpread = 3
	s.Learns, s.Trials = UsesHistory(spec), ptr.Deref(spec.Trials, true)
	if spec.History != "" && len(validation.IsDNS1123Subdomain(spec.History)) > 0 {
		c.AddErrors(field.Invalid(path.Child("history"), spec.History, "must be the name of a DurationHistory: at most 253 lower-case letters, digits, '-' and '.'"))
	}
	if spec.Spread == "" {
		return
	}
	spread, valid := parsePercentage(spec.Spread)
	if !valid || spread > maxSpread {
		c.AddErrors(field.Invalid(path.Child("spread"), string(spec.Spread), "must be a percentage from 0% to 300%, such as 30%"))
		return
	}
	s.Spread = spread
}

// parseTaskSize parses a whole number, which may be in quotes.
func (c *Checker) parseTaskSize(value *v1alpha1.Value, path *field.Path) int64 {
	if value == nil || len(value.Raw) == 0 {
		return 0
	}
	digits := strings.Trim(string(value.Raw), `" `)
	size, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || size < 0 {
		c.AddErrors(field.Invalid(path, digits, `must be a whole number that is not negative, such as "1200"`))
		return 0
	}
	return size
}
