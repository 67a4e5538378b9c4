package enginetest

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// NewWorldWithPools is NewWorld with the pools of a pools file. A new pod on an autoscaled pool has no node until Bind gives it one.
func NewWorldWithPools(t testing.TB, poolsFile, spec string) *World {
	parsed, err := pools.Parse([]byte(poolsFile))
	if err != nil {
		t.Fatal(err)
	}
	w := newWorld(t, spec, parsed)
	w.Nodes = fleet.New(parsed.Flavors()).NewBillingAccount()
	return w
}

func (w *World) applyPlaceholders(out *decision.Output) {
	w.Placeholders = slices.DeleteFunc(slices.Clone(w.Placeholders), func(pod *taskpod.Pod) bool { return slices.Contains(out.DeletePlaceholders, pod) })
	for i, request := range out.CreatePlaceholders {
		w.Placeholders = append(w.Placeholders, &taskpod.Pod{
			Name: fmt.Sprint("placeholder-", w.Now.Sub(Epoch), "-", i), Pool: request.Pool, Placeholder: request.Shape, Busy: true, CreatedAt: w.Now,
			Width: request.Task.Width(w.pools.Flavors().Find(request.Pool, request.Flavor).ID), Flavor: request.Flavor,
		})
	}
}

// MarkNodesStarting marks each pod that has no node as unschedulable with a node on its way, as the scheduler and an
// autoscaler would. It then calls Settle.
func (w *World) MarkNodesStarting() {
	w.T.Helper()
	for _, pod := range slices.Concat(w.Pods, w.Placeholders) {
		if pod.Busy && pod.Node == "" {
			pod.UnschedulableSince, pod.Reason = cmp.Or(pod.UnschedulableSince, w.Now), taskpod.ReasonNodeStarting
		}
	}
	w.Settle()
}

// Bind puts a pod on a node, where it runs from now, and settles.
func (w *World) Bind(pod *taskpod.Pod, node string) {
	w.T.Helper()
	pod.Node, pod.ScheduledAt, pod.AttemptOutcome = node, w.Now, taskpod.AttemptOutcome{State: taskpod.Running, StartedAt: w.Now}
	w.Settle()
}

// ExpectPlaceholders checks how many placeholders exist.
func (w *World) ExpectPlaceholders(want int) {
	w.T.Helper()
	if len(w.Placeholders) != want {
		w.T.Fatalf("at %s there are %d placeholders, want %d: %+v", w.Now.Sub(Epoch), len(w.Placeholders), want, w.Status.Tasks)
	}
}
