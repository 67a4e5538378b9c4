package enginetest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/placing"
)

// Task returns the status of a task.
func (w *World) Task(name string) v1alpha1.TaskStatus {
	return w.Status.Tasks[slices.IndexFunc(w.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == name })]
}

// ReadyCondition returns the reason and the message of the Ready condition.
func (w *World) ReadyCondition() string {
	ready := meta.FindStatusCondition(w.Status.Conditions, v1alpha1.ConditionReady)
	return ready.Reason + ": " + ready.Message
}

// Expect checks the Workflow's phase, and how many pods have been created.
func (w *World) Expect(phase v1alpha1.WorkflowPhase, pods int) {
	w.T.Helper()
	if w.Status.Phase != phase || len(w.Created) != pods {
		w.T.Fatalf("at %s: %s with %d pods made, want %s with %d: %+v", w.Now.Sub(Epoch), w.Status.Phase, len(w.Created), phase, pods, w.Status.Tasks)
	}
}

// ExpectRunningPods checks which pods run, each written as its task and its args, in alphabetical order.
func (w *World) ExpectRunningPods(want ...string) {
	w.T.Helper()
	var got []string
	for _, pod := range w.Pods {
		if pod.Busy {
			got = append(got, strings.TrimSpace(pod.Attempt.Task+" "+w.Args[pod]))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.T.Fatalf("running %q, want %q: %+v", got, want, w.Status.Tasks)
	}
}

// ExpectTask checks how a task's status begins when it is written as "phase reason: message".
func (w *World) ExpectTask(name, want string) {
	w.T.Helper()
	task := w.Task(name)
	if got := fmt.Sprintf("%s %s: %s", task.Phase, task.Reason, task.Message); !strings.HasPrefix(got, want) {
		w.T.Fatalf("at %s %s is %q, want %q", w.Now.Sub(Epoch), name, got, want)
	}
}

// ExpectPool checks a task's pool, and the reason for it.
func (w *World) ExpectPool(task string, pool v1alpha1.Pool, reason v1alpha1.PoolReason) {
	w.T.Helper()
	if got := w.Task(task); got.Pool != pool || got.PoolReason != reason {
		w.T.Fatalf("got %+v, want pool %s for the reason %q", got, pool, reason)
	}
}

// ExpectEvents checks the reasons of the Events since its last call. A Warning's reason ends in an exclamation mark.
func (w *World) ExpectEvents(want ...string) {
	w.T.Helper()
	var got []string
	for _, event := range w.Events {
		if got = append(got, event.Reason); event.Warning {
			got[len(got)-1] += "!"
		}
	}
	if !slices.Equal(got, want) {
		w.T.Fatalf("got the Events %+v, want %q", w.Events, want)
	}
	w.Events = nil
}

// ExpectRequeueAt follows the RequeueAt times of successive decisions, and checks that one of them is exactly this offset
// from the Epoch. It does not change the World.
func (w *World) ExpectRequeueAt(offset time.Duration) {
	w.T.Helper()
	in, memory := w.input(), w.Memory
	for out := w.Last; out.RequeueAt.Sub(Epoch) != offset; {
		if out.RequeueAt.IsZero() || out.RequeueAt.Sub(Epoch) > offset {
			w.T.Fatalf("wakes at %s, want %s", out.RequeueAt.Sub(Epoch), offset)
		}
		in.LastStatus, in.Now = out.Status, out.RequeueAt
		out, memory = decideWithNewDecider(in, memory, &recordedPlannerAnswers{InlinePlanner: placing.InlinePlanner{Context: w.T.Context()}, world: w})
	}
}
