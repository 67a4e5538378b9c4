package decide

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// world is a Workflow, its pods and a clock that moves only when told to.
type world struct {
	t failer
	Input
	// forgetful leaves out the write of the status, and so all that must wait for it.
	forgetful bool
	// slowToStop lets no deletion arrive.
	slowToStop bool
	// refuses, if set, says which creations a quota refuses.
	refuses func(Launch) bool
	history *v1alpha1.DurationHistorySpec
	created []*taskpod.Pod
	args    map[*taskpod.Pod]string
	last    Decision
	twin    twin
	// regrant, if set, reports a decision's claim and returns the ledger's new answer, as the controller does.
	regrant func(Decision) *capacity.Allocation
	// These count the decisions that were made again for a changed grant, and those with more items begun than turns.
	regranted, overbooked int
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newWorld(t failer, spec string) *world {
	w := &world{t: t, args: map[*taskpod.Pod]string{}, Input: Input{Workflow: &v1alpha1.Workflow{}, Now: epoch, DetailRoom: dag.MaxBytes}}
	w.Workflow.CreationTimestamp.Time = epoch
	w.edit(spec)
	return w
}

func (w *world) edit(spec string) {
	w.t.Helper()
	w.Workflow.Generation++
	w.Refusals = map[naming.Attempt]Refusal{}
	w.Workflow.Spec = v1alpha1.WorkflowSpec{}
	if !strings.Contains(spec, "\ntemplates:") {
		spec += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"
	}
	if err := yaml.UnmarshalStrict([]byte(spec), &w.Workflow.Spec); err != nil {
		w.t.Fatalf("%v", err)
	}
	w.restart()
}

// restart forgets what the Pipeline has worked out.
func (w *world) restart() {
	w.t.Helper()
	wf := *w.Workflow
	wf.Status = w.Status
	pipeline, errs := expand.New(&wf, &wf.Spec, expand.Options{Pools: pools.Default()})
	if len(errs) > 0 {
		w.t.Fatalf("%v", errs)
	}
	w.Pipeline, w.Estimator = pipeline, estimate.New(history.NameOf(&wf, &wf.Spec), w.history)
	w.twin = twin{}
	w.twin.pipeline, _ = expand.New(&wf, &wf.Spec, expand.Options{Pools: pools.Default()})
	w.twin.estimator = estimate.New(w.Estimator.Name, w.history)
}

// settle decides and acts until nothing more happens at this moment.
func (w *world) settle() {
	w.t.Helper()
	for range 10 {
		if !w.step() {
			if !w.forgetful {
				w.expectSameForDisplay()
			}
			return
		}
	}
	w.t.Fatalf("the decisions do not settle: %+v", w.last)
}

func (w *world) step() (acted bool) {
	w.t.Helper()
	before, _ := json.Marshal(w.Status)
	in := w.Input
	d := w.decideBothWays(in, false)
	if d.Question != nil {
		solved, err := plan.Solve(context.Background(), d.Question.Problem, nil)
		if err != nil {
			w.t.Fatalf("%v", err)
		}
		in.Answer = &Answer{Key: d.Question.Key, Plan: solved}
		d = w.decideBothWays(in, true)
	}
	if d.Review != nil {
		outlook, err := d.Review.Run(context.Background())
		if err != nil {
			w.t.Fatalf("%v", err)
		}
		in.Reviewed = d.Review.Answer(outlook)
		d = w.decideBothWays(in, true)
	}
	for round := 0; round < 3 && w.regrant != nil && d.Claim != nil; round++ {
		standing := w.regrant(d)
		if standing.Equal(in.Standing) {
			break
		}
		in.Standing, w.regranted = standing, w.regranted+1
		d = w.decideBothWays(in, true)
	}
	if after, _ := json.Marshal(w.Status); string(after) != string(before) {
		w.t.Fatalf("Decide changed its input")
	}
	w.last, w.Forecast = d, d.Forecast
	for _, l := range d.Create {
		if w.refuses != nil && w.refuses(l) {
			w.refuse(l)
			continue
		}
		delete(w.Refusals, l.Attempt)
		pod := &taskpod.Pod{Name: l.Attempt.PodName("w", ""), Attempt: l.Attempt, Pool: l.Pool, Node: "node", HasFinalizer: true, Busy: true, CreatedAt: w.Now.Truncate(time.Second), Width: l.Task.Width(dag.PoolOf(l.Pool))}
		w.Pods, w.created = append(w.Pods, pod), append(w.created, pod)
		w.args[pod] = strings.Join(l.Task.Spec.Args, " ")
	}
	for _, pod := range d.Withdraw {
		w.delete(pod)
	}
	if w.forgetful && !MustStoreFirst(&w.Status, d.Changes, d) {
		return len(d.Create) > 0
	}
	// The status goes through JSON, as it does on its way to etcd.
	after, _ := json.Marshal(d.Status)
	w.Status = v1alpha1.WorkflowStatus{}
	if err := json.Unmarshal(after, &w.Status); err != nil {
		w.t.Fatalf("%v", err)
	}
	if w.slowToStop {
		d.Delete = nil
	}
	for _, pod := range d.Delete {
		w.delete(pod)
	}
	for _, pod := range d.Release {
		pod.HasFinalizer = false
	}
	w.Pods = slices.DeleteFunc(slices.Clone(w.Pods), func(pod *taskpod.Pod) bool { return pod.Deleted() && !pod.HasFinalizer })
	return string(after) != string(before) || len(d.Create)+len(d.Withdraw)+len(d.Delete) > 0
}

func (w *world) delete(pod *taskpod.Pod) {
	if pod.GraceEndsAt, pod.Busy = w.Now, false; pod.State <= taskpod.Running {
		pod.State = taskpod.Disrupted
	}
}

func (w *world) at(offset time.Duration) {
	w.t.Helper()
	w.Now = epoch.Add(offset)
	w.settle()
}

// pod returns a task's latest pod, or nil.
func (w *world) pod(task string) *taskpod.Pod {
	for _, pod := range slices.Backward(w.created) {
		if pod.Attempt.Task == task {
			return pod
		}
	}
	return nil
}

func (w *world) end(pod *taskpod.Pod, state taskpod.State, at time.Time) {
	pod.State, pod.Busy, pod.FinishedAt = state, false, at.Truncate(time.Second)
	if state == taskpod.Failed {
		pod.Reason, pod.Message, pod.ExitCode = "Error", "exit code 1", 1
	}
}

// finish ends a task's pod, and lets the controller see it at once.
func (w *world) finish(task string, state taskpod.State, offset time.Duration) {
	w.t.Helper()
	w.end(w.pod(task), state, epoch.Add(offset))
	w.at(offset)
}

// report gives a pod the termination message of a runner that has found this value for the output "out".
func report(pod *taskpod.Pod, out string) {
	message, _ := json.Marshal(runner.Report{Outputs: map[string]string{"out": out}})
	reportMessage(pod, runner.ReportPrefix+string(message))
}

func reportMessage(pod *taskpod.Pod, message string) { reportFrom(pod, `{"reporter":"m"}`, message) }

func reportFrom(pod *taskpod.Pod, sources, message string) {
	pod.Results = taskpod.Observe(&corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Annotations: map[string]string{v1alpha1.AnnotationOutputs: sources, v1alpha1.AnnotationMainContainer: "m"}},
		Status:     corev1.PodStatus{ContainerStatuses: []corev1.ContainerStatus{{Name: "m", State: corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{Message: message}}}}},
	}).Results
}

// yield lets a task succeed a second from now, with a value for its output "out".
func (w *world) yield(task, out string) {
	w.t.Helper()
	report(w.pod(task), out)
	w.pass(task, taskpod.Succeeded)
}

// pass ends a task a second from now.
func (w *world) pass(task string, state taskpod.State) {
	w.t.Helper()
	if pod := w.pod(task); pod == nil || !pod.Busy {
		w.t.Fatalf("%s is not running: %+v", task, w.Status.Tasks)
	}
	w.finish(task, state, w.Now.Sub(epoch)+time.Second)
}

// expectBusy checks which pods run, each written as its task and its args.
func (w *world) expectBusy(want ...string) {
	w.t.Helper()
	var got []string
	for _, pod := range w.Pods {
		if pod.Busy {
			got = append(got, strings.TrimSpace(pod.Attempt.Task+" "+w.args[pod]))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.t.Fatalf("running %q, want %q: %+v", got, want, w.Status.Tasks)
	}
}

func (w *world) expect(phase v1alpha1.WorkflowPhase, pods int) {
	w.t.Helper()
	if w.Status.Phase != phase || len(w.created) != pods {
		w.t.Fatalf("at %s: %s with %d pods made, want %s with %d: %+v", w.Now.Sub(epoch), w.Status.Phase, len(w.created), phase, pods, w.Status.Tasks)
	}
}

// expectWake lets time pass as the decisions ask, and checks that one of them comes at just this offset.
func (w *world) expectWake(offset time.Duration) {
	w.t.Helper()
	probe := w.Input
	for d := w.last; d.RequeueAt.Sub(epoch) != offset; d = Decide(probe) {
		if d.RequeueAt.IsZero() || d.RequeueAt.Sub(epoch) > offset {
			w.t.Fatalf("wakes at %s, want %s", d.RequeueAt.Sub(epoch), offset)
		}
		probe.Status, probe.Forecast, probe.Now = d.Status, d.Forecast, d.RequeueAt
	}
}

func (w *world) task(name string) v1alpha1.TaskStatus {
	return w.Status.Tasks[slices.IndexFunc(w.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == name })]
}

// refuse answers a creation as a full quota does.
func (w *world) refuse(l Launch) {
	refusal := Refusal{Pool: l.Pool, Reason: ReasonQuotaExceeded, Message: "exceeded quota", Since: w.Now, RetryAt: w.Now.Add(time.Second)}
	if old, ok := w.Refusals[l.Attempt]; ok && old.Pool == l.Pool {
		refusal.Since = old.Since
	}
	w.Refusals[l.Attempt] = refusal
}
