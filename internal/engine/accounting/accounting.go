// Package accounting records what a run has spent, and compares that with the rules of thumb.
//
// The list of attempts in the status only grows, and status.usage is its sum. So what was spent stays spent, whatever
// an edit or a retry does to the tasks.
package accounting

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Accountant keeps status.attempts, status.usage and the billed time in status.nodes.
type Accountant struct {
	run *decision.Draft
	// tariff caches the prices of the graph in tariffGraph.
	tariff      plan.Tariff
	tariffGraph *expand.Graph
}

// New returns the Accountant of a run.
func New(run *decision.Draft) *Accountant { return &Accountant{run: run} }

// ChargeAttempt adds a task's latest attempt to the list of attempts and to the usage. leftPoolAt is when the attempt stopped
// holding its pool. The task's status must still be the one from before the attempt ended.
func (a *Accountant) ChargeAttempt(task *v1alpha1.TaskStatus, outcome v1alpha1.AttemptOutcome, leftPoolAt *metav1.MicroTime) {
	// An attempt that succeeds after it was stopped has been charged already.
	if task.Phase == v1alpha1.TaskSkipped {
		return
	}
	spent, ran := a.poolTimeSpentSoFar(), a.timeOnPool(task, leftPoolAt)
	attempt := v1alpha1.Attempt{
		Task: task.Name, Generation: task.Generation, Number: task.Attempt, Pool: task.Pool, Flavor: task.Flavor,
		FinishedAt: *leftPoolAt, Duration: taskstatus.FormatDuration(ran), Outcome: outcome, Trial: task.PoolReason == v1alpha1.PoolReasonTrial,
	}
	if pod := a.run.LatestPod(task); pod != nil {
		attempt.Node, attempt.BatchPod = pod.Node, taskstatus.BatchPodOf(task, task.Attempt)
	}
	flavor, gpus := a.run.FlavorOf(task).ID, a.gpusOf(task)
	if spent.Add(flavor, int64(ran), gpus); gpus > 1 {
		attempt.GPUs = int32(gpus)
	}
	if attempt.Trial && outcome != v1alpha1.AttemptSucceeded {
		spent.lostToTrials[flavor.Pool()] += int64(ran)
	}
	a.run.Status.Attempts = append(a.run.Status.Attempts, attempt)
	a.setUsage(spent)
}

// RecordCause adds a task's reason and exit code to its latest attempt, if that has just been charged.
func (a *Accountant) RecordCause(task *v1alpha1.TaskStatus) {
	attempts := a.run.Status.Attempts
	if last := len(attempts) - 1; len(attempts) > len(a.run.LastStatus.Attempts) && attempts[last].Task == task.Name && attempts[last].Number == task.Attempt {
		attempts[last].Reason, attempts[last].ExitCode = task.Reason, task.ExitCode
	}
}

// KeepUsageForRestart keeps the usage of a run that is about to start again, and drops its comparison with the rules of thumb.
func (a *Accountant) KeepUsageForRestart() {
	if a.run.Status.StartedAt != nil {
		a.setUsage(a.poolTimeSpentSoFar())
	}
}

// Reset forgets all that the run has spent. It is called when the spec gets a new runID.
func (a *Accountant) Reset() {
	status := &a.run.Status
	status.Usage, status.Attempts, status.AttemptSlices, status.Nodes, status.BilledNodes = nil, nil, nil, nil, nil
	if a.run.Nodes != nil {
		a.run.Nodes.ResumeBilling(pools.PerFlavor[float64]{}, time.Time{})
	}
}

// CountSpotLoss records that a task's latest attempt has lost its spot node. The attempt must have been charged.
func (a *Accountant) CountSpotLoss(task *v1alpha1.TaskStatus) {
	spent := a.poolTimeSpentSoFar()
	spent.spotLosses[a.run.FlavorOf(task).ID]++
	a.setUsage(spent)
}

// poolTime is what a run's attempts have spent, in nanoseconds.
type poolTime struct {
	plan.PoolTimeUsed
	// lostToTrials is the part of each pool's time that went to trials that did not succeed.
	lostToTrials [2]int64
	spotLosses   pools.PerFlavor[int32]
}

func (s *poolTime) hasWideAttempts() bool {
	return time.Duration(s.GPUTime()).Round(time.Millisecond) != time.Duration(s.TimeOn(placement.B)).Round(time.Millisecond)
}

func (a *Accountant) poolTimeSpentSoFar() *poolTime {
	usage, s := a.run.Status.Usage, &poolTime{}
	if usage == nil {
		a.addEndedTasks(s)
		return s
	}
	s.PoolTimeUsed = plan.TimeUsedOf(usage, a.run.Flavors)
	if usage.LostToTrials != nil {
		s.lostToTrials = [2]int64{int64(usage.LostToTrials.TimeOnA.Parse()), int64(usage.LostToTrials.TimeOnB.Parse())}
	}
	for _, used := range ptr.Deref(usage.Flavors, nil) {
		if f := a.run.Flavors.Named(used.Name); f != nil {
			s.spotLosses[f.ID] = used.SpotLosses
		}
	}
	return s
}

// addEndedTasks adds up the time that the ended tasks spent on each pool. It takes the place of status.usage in a run
// that Duopool's first release started, since that release stored no usage.
func (a *Accountant) addEndedTasks(s *poolTime) {
	for i := range a.run.Tasks.Len() {
		if task := a.run.Tasks.Get(i); a.run.EndedSinceLatestRunStart(&task) {
			s.Add(a.run.FlavorOf(&task).ID, int64(a.timeOnPool(&task, task.FinishedAt)), 1)
		}
	}
}

func (a *Accountant) setUsage(s *poolTime) { a.run.Status.Usage = a.usageOf(s, a.storedNodeTime()) }

func (a *Accountant) usageOf(s *poolTime, nodeTime pools.PerFlavor[float64]) *v1alpha1.Usage {
	priced := a.priceTimeSpent(s, nodeTime)
	usage := priced.Usage(a.run.Flavors)
	if s.hasWideAttempts() {
		usage.GPUTime = &v1alpha1.GPUTime{Actual: taskstatus.FormatDuration(time.Duration(s.GPUTime()))}
	}
	if s.lostToTrials != [2]int64{} {
		usage.LostToTrials = &v1alpha1.TrialUsage{
			TimeOnA: taskstatus.FormatDuration(time.Duration(s.lostToTrials[placement.A])), TimeOnB: taskstatus.FormatDuration(time.Duration(s.lostToTrials[placement.B])),
		}
	}
	flavors := ptr.Deref(usage.Flavors, nil)
	for i := range flavors {
		flavors[i].SpotLosses = s.spotLosses[a.run.Flavors.Named(flavors[i].Name).ID]
	}
	return usage
}

func (a *Accountant) priceTimeSpent(s *poolTime, nodeTime pools.PerFlavor[float64]) plan.PricedPoolTime {
	used := s.PoolTimeUsed
	used.NodeTime = nodeTime
	return a.currentTariff().Price(used)
}

func (a *Accountant) currentTariff() plan.Tariff {
	if graph := a.run.Graph; graph == nil {
		a.tariff, a.tariffGraph = plan.Tariff{Settings: &dag.Settings{Flavors: a.run.Flavors, Autoscaled: a.run.Flavors.Autoscaled()}}, nil
	} else if graph != a.tariffGraph {
		a.tariff, a.tariffGraph = plan.TariffOf(graph.DAG), graph
	}
	return a.tariff
}

// timeOnPool returns how long a task's latest attempt had held its pool at the time until, downloads included.
func (a *Accountant) timeOnPool(task *v1alpha1.TaskStatus, until *metav1.MicroTime) time.Duration {
	if task.StartedAt == nil || until == nil || task.Phase == v1alpha1.TaskWaiting {
		return 0
	}
	ran := max(until.Sub(task.StartedAt.Time), 0)
	if pod := a.run.LatestPod(task); pod != nil {
		ran += pod.DownloadTime
	}
	return ran.Round(time.Millisecond)
}

// gpusOf returns the number of GPUs of a task's latest attempt. It prefers the pod's number to the spec's, because an
// edit may have changed the spec since the pod was created.
func (a *Accountant) gpusOf(task *v1alpha1.TaskStatus) int {
	if pod := a.run.LatestPod(task); pod != nil {
		return max(pod.Width, 1)
	}
	if graph := a.run.Graph; graph != nil {
		if i, found := graph.Index(task.Name); found {
			return graph.Tasks[i].Width(a.run.FlavorOf(task).ID)
		}
	}
	return 1
}
