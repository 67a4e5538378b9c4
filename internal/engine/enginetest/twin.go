package enginetest

import (
	"encoding/json"
	"fmt"
	"slices"

	gocmp "github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// longLivedDecider is a long-lived Decider that is told only what has changed, as in the controller. Every decision of every test
// must come out the same with it as with a new Decider, which knows nothing of earlier decisions.
type longLivedDecider struct {
	decider   *decide.Decider
	pipeline  *expand.Pipeline
	estimator *estimate.Estimator
	answers   recordedPlannerAnswers
	// status is the status of this Decider's last decision.
	status v1alpha1.WorkflowStatus
	// told has each pod as it was last passed to this Decider.
	told map[*taskpod.Pod]taskpod.Pod
	// cleanup has the pods that this Decider has said to release or delete.
	cleanup sets.Set[string]
}

// recordedPlannerAnswers records the plans, the reviews and the shared slots that a new Decider gets. It repeats them to the
// long-lived Decider, so that the decisions of the two can be compared.
type recordedPlannerAnswers struct {
	placing.InlinePlanner
	world     *World
	repeating bool
	plans     []*plan.Plan
	reviews   []*placing.ReviewResult
	grants    []map[naming.Attempt]capacity.QueuePosition
}

// recordOrReplayAnswer calls ask and records the answer for the new Decider, and replays the recorded answers for the long-lived
// Decider. It gives the last answer again if the long-lived Decider asks more often than the new Decider did.
func recordOrReplayAnswer[T any](a *recordedPlannerAnswers, list *[]T, ask func() T) T {
	if !a.repeating || len(*list) == 0 {
		*list = append(*list, ask())
		return (*list)[len(*list)-1]
	}
	answer := (*list)[0]
	if len(*list) > 1 {
		*list = (*list)[1:]
	}
	return answer
}

func (a *recordedPlannerAnswers) Plan(request placing.PlanRequest) *plan.Plan {
	if a.world.SolverBusy {
		return nil
	}
	return recordOrReplayAnswer(a, &a.plans, func() *plan.Plan { return a.InlinePlanner.Plan(request) })
}

func (a *recordedPlannerAnswers) Review(request *placing.ReviewRequest) *placing.ReviewResult {
	return recordOrReplayAnswer(a, &a.reviews, func() *placing.ReviewResult { return a.InlinePlanner.Review(request) })
}

func (a *recordedPlannerAnswers) RequestSlots(request *capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition {
	return recordOrReplayAnswer(a, &a.grants, func() map[naming.Attempt]capacity.QueuePosition { return a.world.requestSlots(request) })
}

// JSON returns a value as indented JSON, for a test to compare or print.
func JSON[T any](value T) string {
	raw, _ := json.MarshalIndent(value, "", " ")
	return string(raw)
}

// decideWithNewDecider makes a decision with a new Decider, and changes nothing in the Input.
func decideWithNewDecider(in decision.Input, memory decide.StateOutsideStatus, a *recordedPlannerAnswers) (decision.Output, decide.StateOutsideStatus) {
	decider := decide.Decider{Planner: a, Ledger: a, Memory: memory}
	in.LastStatus.Tasks = slices.Clone(in.LastStatus.Tasks)
	out := decider.Decide(in)
	return out, decider.Memory
}

func (w *World) decideWithBothDeciders() decision.Output {
	w.T.Helper()
	t, in := &w.twin, w.input()
	t.answers = recordedPlannerAnswers{InlinePlanner: placing.InlinePlanner{Context: w.T.Context()}, world: w}
	want, _ := decideWithNewDecider(in, w.Memory, &t.answers)
	t.answers.repeating = true

	// The test has edited the status, or has not stored the last one.
	if t.decider == nil || JSON(t.status) != JSON(w.Status) {
		t.decider, t.told, t.cleanup, t.status = &decide.Decider{Planner: &t.answers, Ledger: &t.answers}, map[*taskpod.Pod]taskpod.Pod{}, sets.New[string](), w.Status
		t.status.Tasks = slices.Clone(t.status.Tasks)
	}
	in.LastStatus, in.ChangedPods, in.Estimator, t.decider.Memory = t.status, nil, t.estimator, w.Memory
	if in.Pipeline != nil {
		in.Pipeline = t.pipeline
	}
	for pod := range t.told {
		if !slices.Contains(w.Pods, pod) {
			in.DeletedPods = append(in.DeletedPods, pod)
			delete(t.told, pod)
		}
	}
	for _, pod := range w.Pods {
		if told, known := t.told[pod]; !known || told != *pod {
			in.ChangedPods, t.told[pod] = append(in.ChangedPods, pod), *pod
		}
	}
	got := t.decider.Decide(in)
	if t.status, w.Memory = got.Status, t.decider.Memory; t.answers.Err != nil {
		w.T.Fatal(t.answers.Err)
	}
	w.expectSameDecision(got, want)
	return got
}

func (w *World) expectSameDecision(got, want decision.Output) {
	w.T.Helper()
	if diff := gocmp.Diff(comparableLinesOf(want), comparableLinesOf(got)); diff != "" {
		w.T.Fatalf("at %s the twin differs (-new Decider +twin):\n%s", w.Now.Sub(Epoch), diff)
	}
	if !want.RequeueAt.IsZero() && (got.RequeueAt.IsZero() || got.RequeueAt.After(want.RequeueAt)) {
		w.T.Fatalf("the twin wakes at %s, and a new Decider at %s", got.RequeueAt, want.RequeueAt)
	}
	if w.twin.cleanup.Insert(cleanupActionsOf(got)...); !w.twin.cleanup.HasAll(cleanupActionsOf(want)...) {
		w.T.Fatalf("the twin has not said to do all of %q", cleanupActionsOf(want))
	}
}

func cleanupActionsOf(out decision.Output) (actions []string) {
	for verb, pods := range map[string][]*taskpod.Pod{"delete ": out.Delete, "release ": out.Release} {
		for _, pod := range pods {
			actions = append(actions, verb+pod.Name)
		}
	}
	return actions
}

// comparableLinesOf returns the parts of a decision that a long-lived Decider and a new one must agree on. It leaves out the
// reason of a ready task that waits for room, since a long-lived Decider updates that reason only when the task is nearly next.
func comparableLinesOf(out decision.Output) []string {
	waitListReasons := []string{taskstatus.ReasonNoFreeSlot, taskstatus.ReasonNoFreeNode, taskstatus.ReasonParallelism, taskstatus.ReasonPendingPods, taskstatus.ReasonQueued}
	out.Status.Tasks = slices.Clone(out.Status.Tasks)
	for i := range out.Status.Tasks {
		if task := &out.Status.Tasks[i]; slices.Contains(waitListReasons, task.Reason) && task.Queue == nil {
			task.Reason = "on a wait list"
		}
	}
	lines := []string{JSON(out.Status), JSON(out.Events), JSON(out.Ended), fmt.Sprint(out.AwaitsPlan, out.Expired, len(out.Withdraw), len(out.Fetch), len(out.Signal), len(out.CreatePlaceholders), len(out.DeletePlaceholders))}
	for _, launch := range out.Create {
		lines = append(lines, fmt.Sprint(launch.Attempt, launch.Pool, launch.Task.Spec.Args, launch.Files, launch.ReadyAt.UnixNano(), membersOf(launch)))
	}
	if request := out.SlotRequest; request != nil {
		lines = append(lines, JSON(request.Ready), JSON(request.Backlog))
	}
	return lines
}

// expectDisplayGraphMatches checks that the quick expansion of the spec, which the views use, gives the same graph as the
// exact expansion.
func (w *World) expectDisplayGraphMatches() {
	w.T.Helper()
	wf := *w.Workflow
	wf.Status = w.Status
	if w.Pipeline == nil || w.Status.ObservedGeneration != wf.Generation || slices.ContainsFunc(w.Status.Tasks, func(t v1alpha1.TaskStatus) bool { return t.Kept }) {
		return
	}
	outline := func(opts expand.Options) (lines []string) {
		pipeline, _ := expand.New(&wf, &wf.Spec, opts)
		g := pipeline.Expand(w.Status.Tasks, w.Status.Outcome)
		for i, node := range g.TaskNodesListedInStatus() {
			lines = append(lines, fmt.Sprint(g.Tasks[i].Name, node.Kind, node.Gate, g.Tasks[i].Time, g.Tasks[i].Inputs))
		}
		return lines
	}
	if diff := gocmp.Diff(outline(expand.Options{}), outline(expand.Options{ForDisplay: true})); diff != "" {
		w.T.Fatalf("the graph for display differs (-exact +quick):\n%s", diff)
	}
}
