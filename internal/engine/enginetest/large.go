package enginetest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// LargeRun runs a Workflow with one Decider, as the controller does. It leaves out a World's checks, which take time
// in proportion to the number of tasks.
type LargeRun struct {
	testing.TB
	Decider decide.Decider
	In      decision.Input
	// Ledger is nil unless a pool is shared.
	Ledger *capacity.SlotLedger
	// Running has the busy pods, oldest first, and Existing all pods by name.
	Running  []*taskpod.Pod
	Existing map[string]*taskpod.Pod
	// Changes adds up the tasks that each decision has changed.
	Changes int
}

// NewLargeRun returns a run about which nothing has been decided yet. poolsFile may be empty.
func NewLargeRun(t testing.TB, spec, poolsFile string) *LargeRun {
	r := &LargeRun{TB: t, In: NewWorld(t, "solverTimeLimit: 1ms\n"+spec).Input, Existing: map[string]*taskpod.Pod{}}
	r.In.DetailBudget, r.Decider = decision.Unlimited, decide.Decider{Planner: plannerWithoutReviews{&placing.InlinePlanner{Context: t.Context()}}, Ledger: r}
	if poolsFile != "" {
		r.Ledger = NewSharedWorld(t, poolsFile).Ledger
	}
	return r
}

// plannerWithoutReviews is a Planner that never finishes a review. The controller reviews a large run in the background, so a
// review must not count toward a decision's time.
type plannerWithoutReviews struct{ *placing.InlinePlanner }

func (plannerWithoutReviews) Review(*placing.ReviewRequest) *placing.ReviewResult { return nil }

// FanOutSpec returns a spec with one fan-out, called "each", that has these further fields.
func FanOutSpec(items int, fields string) string {
	return fmt.Sprintf("tasks:\n- {name: each, forEach: '${{ lists.range(%d) }}', %s}\n", items, fields)
}

// RequestSlots answers with the slots that the run already has, since Settle gives out slots between decisions.
func (r *LargeRun) RequestSlots(*capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition {
	return r.In.Allocation.Positions
}

// Decide makes one decision, and carries out nothing of it.
func (r *LargeRun) Decide() decision.Output {
	if r.Ledger != nil {
		r.In.Allocation = r.Ledger.SlotAllocationFor(WorkflowKeyOfWorld(0), r.In.Now)
	}
	out := r.Decider.Decide(r.In)
	r.In.LastStatus, r.In.ChangedPods, r.In.DeletedPods, r.Changes = out.Status, nil, nil, r.Changes+len(out.Changes.Tasks)
	return out
}

// Settle decides and acts until nothing more happens at this moment. It returns its receiver.
func (r *LargeRun) Settle() *LargeRun {
	for acted := true; acted; {
		out := r.Decide()
		for _, launch := range out.Create {
			pod := podFor(launch, nil, r.In.Now)
			if len(launch.Batch) > 0 {
				pod.Name, pod.Members = launch.Attempt.PodName(r.In.Workflow.Name, r.In.Workflow.UID), membersOf(launch)
			}
			r.Running, r.In.ChangedPods, r.Existing[pod.Name] = append(r.Running, pod), append(r.In.ChangedPods, pod), pod
		}
		for _, pod := range out.Delete {
			r.In.DeletedPods = append(r.In.DeletedPods, pod)
			delete(r.Existing, pod.Name)
		}
		acted = out.Changes.Any() || len(out.Create)+len(out.Delete) > 0
		if r.Ledger != nil {
			r.Ledger.ReportPodsAndRequest(WorkflowKeyOfWorld(0), taskpod.PodsHoldingSlots(slices.Collect(r.Decider.PossiblyRunningPods()), nil, r.In.Now), out.SlotRequest, r.In.Now)
			if round := r.Ledger.NextJointReplan(r.In.Now); round != nil {
				acted = len(r.Ledger.PlanAllWorkflows(r.Context(), round)) > 0 || acted
			}
			acted = len(r.Ledger.AssignFreeSlots(r.In.Now)) > 0 || acted
		}
	}
	return r
}

// EndOldestPod ends the oldest running pod a millisecond from now, and settles. A task called "first" gets the output 1.
func (r *LargeRun) EndOldestPod(state taskpod.AttemptState) {
	pod := r.Running[0]
	r.In.Now, r.Running = r.In.Now.Add(time.Millisecond), r.Running[1:]
	if pod.State, pod.Busy, pod.FinishedAt = state, false, r.In.Now; strings.HasSuffix("."+pod.Attempt.Task, ".first") {
		SetReportedOutput(pod, "1")
	}
	r.In.ChangedPods = append(r.In.ChangedPods, pod)
	r.Settle()
}
