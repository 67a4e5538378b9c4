package placing

import (
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
)

// A task that the plan has put on spot waits for a spot node only as long as the run can afford. It then gives that flavor up, and the
// rest of the run is planned again, as it also is after each lost node.

const (

	// spotWaitTimeout is how long a pod waits for a spot node if the run has no slack to spend on that, and the pool has no
	// fallbackAfter.
	spotWaitTimeout = time.Minute
	// maxSpotLosses ends a task's use of spot even if each attempt is lost before it has done any work.
	maxSpotLosses = 100
)

// spotDeadlines caches plan.Problem.SpotDeadlines, whose times count from at.
type spotDeadlines struct {
	byTask map[int]plan.SpotDeadline
	at     time.Time
	// firstOfBatch returns the task whose deadline holds for a task.
	firstOfBatch func(task int) int
}

// timeTarget returns the makespan that the run must not exceed because of spot, or 0.
func timeTarget(run *decision.Draft) time.Duration {
	if run.Graph.MaxSlowdown > 0 {
		return run.Status.TargetMakespan.Parse()
	}
	return run.Graph.TargetMakespan
}

// spotGiveUpTime returns when task i, which has no node yet, must leave its spot flavor. It is zero if the task is not on spot, has
// nowhere else to go, or can wait for ever.
func (p *Placer) spotGiveUpTime(i int, task *v1alpha1.TaskStatus) (at time.Time) {
	run, flavor := p.run, p.run.FlavorOf(task)
	if !flavor.Spot || alternativeFlavors(run, i, task) == 0 || run.Suspended() {
		return at
	}
	lost := ptr.Deref(task.Interruptions, v1alpha1.Interruptions{})
	if task.BlockedSince != nil {
		at = task.BlockedSince.Add(p.withdrawer.patienceForNode(task, spotWaitTimeout))
	}
	switch {
	case lost.SpotLosses >= maxSpotLosses:
		return run.Now
	case timeTarget(run) > 0:
	// With no target to go by, spot may cost a task about as much time again as the task takes.
	case lost.SpotLosses > 0 && lost.TimeLost.Parse() >= new(run.DurationEstimates().ForTask(i)).OnFlavor(flavor.ID).Duration:
		return run.Now
	default:
		return at
	}
	deadline := p.spotDeadlineOf(i)
	// A microsecond is added so that a task may still start exactly at its deadline.
	safe := p.spot.at.Add(time.Duration(deadline.Safe) + time.Microsecond)
	// Other runs may count on the same on-demand slots, so a run does not spend its slack while those are shared.
	if !run.IsShared(flavor.OnDemand) {
		at = decision.Later(at, p.spot.at.Add(time.Duration(deadline.Cheap)))
	}
	if task.BlockedSince == nil || safe.Before(at) {
		return safe
	}
	return at
}

func (p *Placer) spotDeadlineOf(i int) plan.SpotDeadline {
	run := p.run
	known := false
	if p.spot.firstOfBatch != nil {
		_, known = p.spot.byTask[p.spot.firstOfBatch(i)]
	}
	if !known || (!p.spot.at.Equal(run.Now) && run.MayScanAllTasks()) {
		whole := run.ProblemIgnoringOtherRuns(run.DurationEstimates().Problem())
		whole.Settings.TargetMakespan, whole.Settings.MaxSlowdown = timeTarget(run), 0
		remaining := p.remainingProblem(whole, false)
		flavors, ranks := p.intendedFlavorsAndRanks()
		p.spot = spotDeadlines{remaining.SpotDeadlines(&whole, flavors, ranks), run.Now, whole.FirstOfBatch}
	}
	return p.spot.byTask[p.spot.firstOfBatch(i)]
}

// leaveRiskySpot takes the ready tasks that have no pod off the spot flavors on which they have run out of time. It reports whether
// there were any.
func (p *Placer) leaveRiskySpot() (left bool) {
	run := p.run
	if run.AwaitsPlan || !run.Flavors.Listed() {
		return false
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		node := &run.Graph.Nodes[i]
		if task.Phase == v1alpha1.TaskWaiting && node.Kind == expand.Pod && node.Gate == expand.Open && !task.Kept && run.DeadlinePassedElseScheduleWake(p.spotGiveUpTime(i, task)) {
			p.giveUpSpot(task)
			left = true
		}
	}
	return left
}

func (p *Placer) giveUpSpot(task *v1alpha1.TaskStatus) {
	why := "a lost node could now hold up the run too long"
	if task.BlockedSince != nil {
		why = "no node has come: " + task.Message
	}
	p.run.Eventf("SpotGivenUp", "Task %s leaves flavor %s, since %s", task.Name, task.Flavor, why)
	taskstatus.GiveUpFlavor(task, task.Flavor)
	p.ReplanSoon()
}

// spotLossesSoFar returns what the run has seen of spot nodes, with the attempts that still run.
func spotLossesSoFar(run *decision.Draft) (seen plan.SpotLosses) {
	if !run.Flavors.Listed() {
		return seen
	}
	for _, used := range ptr.Deref(ptr.Deref(run.Status.Usage, v1alpha1.Usage{}).Flavors, nil) {
		if f := run.Flavors.Named(used.Name); f != nil && f.Spot {
			seen.Count, seen.Time = seen.Count+int(used.SpotLosses), seen.Time+used.Time.Parse()
		}
	}
	for pod := range run.Pods.Busy() {
		if run.Flavors.Get(run.FlavorOfPod(pod)).Spot && pod.RunsTaskAttempt() && !pod.StartedAt.IsZero() {
			seen.Time += max(run.Now.Sub(pod.StartedAt), 0)
		}
	}
	return seen
}
