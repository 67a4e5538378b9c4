package golden

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// cluster plays Kubernetes on a virtual clock. What becomes of a pod follows from the seed and the pod's attempt alone,
// so a trace does not depend on how many decisions it took.
type cluster struct {
	t     *testing.T
	seed  uint64
	pools pools.Pools
	// ledger is nil unless a pool is shared.
	ledger *capacity.SlotLedger
	runs   []*run
	now    time.Time
	// agenda has what is yet to happen, soonest first.
	agenda []appointment
}

type appointment struct {
	at     time.Time
	happen func()
}

// run is one Workflow, and what the controller holds of it.
type run struct {
	*cluster
	controller
	workflow *v1alpha1.Workflow
	history  *v1alpha1.DurationHistorySpec
	input    decision.Input
	pods     []*taskpod.Pod
	// wakeAt is when the run needs its next decision, or zero.
	wakeAt time.Time
	trace  page
	events []decision.Event
}

func newCluster(t *testing.T, seed uint64, poolsFile string) *cluster {
	c := &cluster{t: t, seed: seed, pools: poolsOf(t, cmp.Or(poolsFile, "{}")), now: epoch}
	if c.pools.AnyShared() {
		c.ledger = capacity.NewSlotLedger(c.pools)
	}
	return c
}

func (c *cluster) after(delay time.Duration, happen func()) {
	at := c.now.Add(delay)
	i, _ := slices.BinarySearchFunc(c.agenda, at, func(a appointment, at time.Time) int { return cmp.Or(a.at.Compare(at), -1) })
	c.agenda = slices.Insert(c.agenda, i, appointment{at, happen})
}

func (c *cluster) add(wf *v1alpha1.Workflow, arrival time.Duration) *run {
	r := &run{cluster: c, workflow: wf}
	c.runs = append(c.runs, r)
	c.after(arrival, r.restart)
	return r
}

func (r *run) key() types.NamespacedName {
	return types.NamespacedName{Namespace: r.workflow.Namespace, Name: r.workflow.Name}
}

// restart leaves the controller with only what the API server has.
func (r *run) restart() {
	raw, _ := json.Marshal(r.input.LastStatus)
	r.controller, r.input = newController(r.t.Context()), decision.Input{ChangedPods: slices.Clone(r.pods), DetailBudget: decision.Unlimited}
	if err := json.Unmarshal(raw, &r.input.LastStatus); err != nil {
		r.t.Fatal(err)
	}
	r.readSpec()
}

func (r *run) readSpec() {
	wf := r.workflow.DeepCopy()
	wf.Status = r.input.LastStatus
	r.input.Workflow, r.input.Pipeline, r.input.Refusals = wf, compile(r.t, wf, r.pools), map[naming.Attempt]decision.PodRefusal{}
	r.input.Estimator, r.wakeAt = estimate.New(history.NameForWorkflow(wf, &wf.Spec), r.history), r.now
}

// planInterventions has the run's owner edit, suspend, cancel and retry it, and the controller restart.
func (r *run) planInterventions(d dice) {
	edit := func(change func(*v1alpha1.WorkflowSpec)) func() {
		return func() {
			change(&r.workflow.Spec)
			r.workflow.Generation++
			r.readSpec()
		}
	}
	for range d.IntN(3) {
		at := time.Minute + time.Duration(d.IntN(200_000))*time.Millisecond
		switch task := d.IntN(100); d.IntN(5) {
		case 0:
			r.after(at, edit(func(s *v1alpha1.WorkflowSpec) {
				if task := &s.Tasks[task%len(s.Tasks)]; len(task.Args) > 0 {
					task.Args[0] += "2"
				}
			}))
		case 1:
			r.after(at, edit(func(s *v1alpha1.WorkflowSpec) { s.Suspend = true }))
			r.after(at+40*time.Second, edit(func(s *v1alpha1.WorkflowSpec) { s.Suspend = false }))
		case 2:
			r.after(at, edit(func(s *v1alpha1.WorkflowSpec) { s.Cancel = true }))
			r.after(at+40*time.Second, edit(func(s *v1alpha1.WorkflowSpec) { s.Cancel = false }))
		case 3:
			r.after(at, r.restart)
		default:
			r.after(2*at, func() {
				r.workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: at.String()}
				r.input.Workflow.Annotations, r.wakeAt = r.workflow.Annotations, r.now
			})
		}
	}
}

// runToEnd lets time pass until nothing more happens, and adds each run's trace to the page.
func (c *cluster) runToEnd(p *page) {
	for steps := 0; c.advance(); steps++ {
		if steps > 20_000 {
			c.t.Fatalf("seed %d does not end", c.seed)
		}
	}
	for _, r := range c.runs {
		status := &r.input.LastStatus
		ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady)
		p.linef("%s: %s %s: %s", r.workflow.Name, status.Phase, status.Progress, ready.Message)
		p.WriteString(r.trace.String())
		p.linef("  status %s, events %s", digest(status), digest(r.events))
	}
}

// advance does the next thing that is due. It reports false if nothing ever will be.
func (c *cluster) advance() bool {
	var next *run
	for _, r := range c.runs {
		if !r.wakeAt.IsZero() && (next == nil || r.wakeAt.Before(next.wakeAt)) {
			next = r
		}
	}
	idle := (next == nil || next.wakeAt.After(c.now)) && (len(c.agenda) == 0 || c.agenda[0].at.After(c.now))
	switch {
	case idle && c.ledger != nil && c.ledger.NeedsJointReplan():
		c.wake(c.ledger.PlanAllWorkflows(c.t.Context(), c.ledger.NextJointReplan(c.now)))
	case len(c.agenda) > 0 && (next == nil || !c.agenda[0].at.After(next.wakeAt)):
		due := c.agenda[0]
		c.now, c.agenda = due.at, c.agenda[1:]
		due.happen()
	case next != nil:
		c.now, next.wakeAt = next.wakeAt, time.Time{}
		next.sync()
	default:
		return false
	}
	return true
}

func (c *cluster) wake(keys []types.NamespacedName) {
	for _, r := range c.runs {
		if slices.Contains(keys, r.key()) {
			r.wakeAt = c.now
		}
	}
}

func (r *run) diceFor(subject string) dice {
	hash := fnv.New64a()
	fmt.Fprint(hash, r.workflow.Name, subject)
	return newDice(r.seed, hash.Sum64())
}

// change replaces a pod with a changed copy, as a watch does. It does nothing if the pod is gone.
func (r *run) change(name string, change func(*taskpod.Pod)) {
	i := slices.IndexFunc(r.pods, func(pod *taskpod.Pod) bool { return pod.Name == name })
	if i < 0 {
		return
	}
	pod := new(*r.pods[i])
	if change(pod); *pod == *r.pods[i] {
		return
	}
	r.input.ChangedPods = slices.DeleteFunc(r.input.ChangedPods, func(told *taskpod.Pod) bool { return told.Name == name })
	if r.wakeAt = r.now; pod.Deleted() && !pod.HasFinalizer && !pod.Busy {
		r.pods, r.input.DeletedPods = slices.Delete(r.pods, i, i+1), append(r.input.DeletedPods, pod)
	} else {
		r.pods[i], r.input.ChangedPods = pod, append(r.input.ChangedPods, pod)
	}
}

// delete takes two seconds to stop a pod that has a node.
func (r *run) delete(name string) {
	stop := func(pod *taskpod.Pod) { pod.Busy = false }
	r.change(name, func(pod *taskpod.Pod) {
		if pod.Deleted() {
			return
		}
		if pod.GraceEndsAt = r.now.Add(30 * time.Second); pod.State <= taskpod.Running {
			pod.State, pod.Reason, pod.Message = taskpod.Disrupted, "PodDeleted", "the pod was deleted"
		}
		if pod.Node == "" {
			stop(pod)
		}
		r.after(2*time.Second, func() { r.change(name, stop) })
	})
}

// refuses reports whether the API server refuses a pod, for a while or for good.
func (r *run) refuses(launch decision.PodToCreate) bool {
	old, seen := r.input.Refusals[launch.Attempt]
	refusal := decision.PodRefusal{Pool: launch.Pool, Reason: taskstatus.ReasonQuotaExceeded, Message: "exceeded quota", Since: r.now, RetryAt: r.now.Add(5 * time.Second)}
	if seen && old.Pool == launch.Pool {
		refusal.Since = old.Since
	}
	switch d := r.diceFor(fmt.Sprint("refusal", launch.Attempt, launch.Pool)); {
	case d.IntN(60) == 0:
		refusal.Reason, refusal.Message, refusal.RetryAt = taskstatus.ReasonPodRefused, "denied by a policy", time.Time{}
	case d.IntN(12) > 0 || r.now.Sub(refusal.Since) > time.Duration(d.IntN(70))*time.Second:
		delete(r.input.Refusals, launch.Attempt)
		return false
	}
	r.input.Refusals[launch.Attempt] = refusal
	return true
}

func (r *run) create(launch decision.PodToCreate) {
	if r.wakeAt = r.now; r.refuses(launch) {
		return
	}
	built := taskpod.Builder{Pools: r.cluster.pools, RunnerImage: "runner"}.Build(r.workflow, launch.BuildRequest)
	r.trace.linef("  %s %s #%d.%d %s %s %s", r.now.Sub(epoch), launch.Attempt.Task, launch.Attempt.Generation, launch.Attempt.Number, launch.Pool, digest(built), launch.Attempt.Transfer)
	pod := taskpod.Observe(built)
	pod.CreatedAt = r.now.Truncate(time.Second)
	r.pods, r.input.ChangedPods = append(r.pods, pod), append(r.input.ChangedPods, pod)

	d := r.diceFor(fmt.Sprint(launch.Attempt, launch.Pool))
	var elapsed time.Duration
	then := func(delay time.Duration, change func(*taskpod.Pod)) {
		elapsed += delay
		r.after(elapsed, func() {
			r.change(pod.Name, func(pod *taskpod.Pod) {
				if !pod.Deleted() {
					change(pod)
				}
			})
		})
	}
	if d.IntN(10) == 0 {
		then(100*time.Millisecond, func(pod *taskpod.Pod) {
			pod.Reason, pod.Message, pod.UnschedulableSince = "Unschedulable", "no node fits", r.now.Truncate(time.Second)
		})
		elapsed += time.Duration(d.IntN(90)) * time.Second
	}
	node := fmt.Sprint("node-", d.IntN(3))
	then(200*time.Millisecond, func(pod *taskpod.Pod) { pod.Node, pod.AttemptOutcome = node, taskpod.AttemptOutcome{} })
	then(time.Duration(d.IntN(2000))*time.Millisecond, func(pod *taskpod.Pod) { pod.State, pod.StartedAt = taskpod.Running, r.now.Truncate(time.Second) })
	takes := 3 * time.Second
	if launch.Transfer == nil {
		takes = time.Duration(launch.Task.Time[dag.PoolOf(launch.Pool)])
	}
	takes = (takes * time.Duration(500+d.IntN(1200)) / 1000).Round(time.Millisecond)
	switch fate := d.IntN(16); fate {
	case 0:
		r.after(elapsed+takes/2, func() { r.delete(pod.Name) })
	case 1, 2:
		then(takes/2, func(pod *taskpod.Pod) {
			pod.State, pod.Busy, pod.FinishedAt, pod.ExitCode, pod.Reason, pod.Message = taskpod.Failed, false, r.now.Truncate(time.Second), 1, "Error", "exit code 1"
		})
	default:
		results := resultsOf(built, launch, 2+d.IntN(4))
		then(takes, func(pod *taskpod.Pod) {
			pod.State, pod.Busy, pod.FinishedAt, pod.OutputsAndFiles = taskpod.Succeeded, false, r.now.Truncate(time.Second), results
		})
	}
}

// resultsOf returns what the runner reports of a pod that has succeeded, and has written this value.
func resultsOf(pod *corev1.Pod, launch decision.PodToCreate, value int) taskpod.OutputsAndFiles {
	report := runner.TerminationReport{Outputs: map[string]string{}}
	for _, output := range launch.Task.Spec.Outputs {
		report.Outputs[output.Name] = fmt.Sprint(value)
	}
	for range launch.Task.Spec.Produces {
		report.Files = append(report.Files, &runner.UploadedFile{Bytes: int64(value) << 20})
	}
	message, _ := json.Marshal(report)
	pod.Status.ContainerStatuses = []corev1.ContainerStatus{
		{Name: "main", State: corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{Message: runner.ReportPrefix + string(message)}}},
	}
	return taskpod.Observe(pod).OutputsAndFiles
}
