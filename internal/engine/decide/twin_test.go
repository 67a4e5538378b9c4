package decide

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// twin is a Decider that is told only of changes. Every decision of every test must come out the same with it
// as with Decide, which knows nothing of earlier ones.
type twin struct {
	*Decider
	pipeline  *expand.Pipeline
	estimator *estimate.Estimator
	// in is its last Input, and status its answer.
	in     Input
	status v1alpha1.WorkflowStatus
	// told has each pod as it last heard of it.
	told map[*taskpod.Pod]taskpod.Pod
	// cleanup has the pods that it has said to release or delete.
	cleanup map[string]bool
}

func asJSON[T any](value T) string {
	raw, _ := json.MarshalIndent(value, "", " ")
	return string(raw)
}

// expectSameForDisplay holds the quick expansion that views use to the real one.
func (w *world) expectSameForDisplay() {
	w.t.Helper()
	wf := *w.Workflow
	if wf.Status = w.Status; w.Pipeline == nil || w.Status.ObservedGeneration != wf.Generation || slices.ContainsFunc(w.Status.Tasks, func(t v1alpha1.TaskStatus) bool { return t.Kept }) {
		return
	}
	quick, _ := expand.New(&wf, &wf.Spec, expand.Options{ForDisplay: true})
	exact, _ := expand.New(&wf, &wf.Spec, expand.Options{})
	outline := func(p *expand.Pipeline) (lines []string) {
		g := p.Expand(w.Status.Tasks, w.Status.Outcome)
		for i, node := range g.Listed() {
			lines = append(lines, fmt.Sprint(g.Tasks[i].Name, node.Kind, node.Gate, g.Tasks[i].Time, g.Tasks[i].Inputs))
		}
		return lines
	}
	if diff := cmp.Diff(outline(exact), outline(quick)); diff != "" {
		w.t.Fatalf("the graph for display differs (-exact +quick):\n%s", diff)
	}
}

func (w *world) decideBothWays(in Input, redo bool) Decision {
	w.t.Helper()
	t, want := &w.twin, Decide(in)
	if redo {
		t.in.Answer, t.in.Reviewed, t.in.Standing = in.Answer, in.Reviewed, in.Standing
		return w.compare(t.Redo(t.in), want)
	}
	// The test has edited the status, or has not stored the last one.
	if t.Decider == nil || asJSON(t.status) != asJSON(in.Status) {
		t.Decider, t.told, t.cleanup, t.status = &Decider{}, map[*taskpod.Pod]taskpod.Pod{}, map[string]bool{}, in.Status
		t.status.Tasks = slices.Clone(t.status.Tasks)
	}
	t.in = in
	if t.in.Status, t.in.Pods, t.in.Estimator = t.status, nil, t.estimator; in.Pipeline != nil {
		t.in.Pipeline = t.pipeline
	}
	for pod := range t.told {
		if !slices.Contains(in.Pods, pod) {
			t.in.Gone = append(t.in.Gone, pod)
			delete(t.told, pod)
		}
	}
	for _, pod := range in.Pods {
		if told, known := t.told[pod]; !known || told != *pod {
			t.in.Pods, t.told[pod] = append(t.in.Pods, pod), *pod
		}
	}
	return w.compare(t.Decide(t.in), want)
}

func (w *world) compare(got, want Decision) Decision {
	w.t.Helper()
	t := &w.twin
	t.status = got.Status
	if t.overbooked() {
		w.overbooked++
	}
	if diff := cmp.Diff(essenceOf(want), essenceOf(got)); diff != "" {
		w.t.Fatalf("at %s the Decider differs (-Decide +Decider):\n%s", w.Now.Sub(epoch), diff)
	}
	if !want.RequeueAt.IsZero() && (got.RequeueAt.IsZero() || got.RequeueAt.After(want.RequeueAt)) {
		w.t.Fatalf("the Decider wakes at %s, and Decide at %s", got.RequeueAt, want.RequeueAt)
	}
	for _, action := range cleanupOf(got) {
		t.cleanup[action] = true
	}
	for _, action := range cleanupOf(want) {
		if !t.cleanup[action] {
			w.t.Fatalf("the Decider never says to %s", action)
		}
	}
	return got
}

// overbooked reports whether more items have begun than there are turns.
func (t *twin) overbooked() bool {
	for _, item := range t.index.turns.items {
		if item.betweenPods() && !item.held {
			return true
		}
	}
	return false
}

func cleanupOf(d Decision) (actions []string) {
	for verb, pods := range map[string][]*taskpod.Pod{"delete ": d.Delete, "release ": d.Release} {
		for _, pod := range pods {
			actions = append(actions, verb+pod.Name)
		}
	}
	return actions
}

// essenceOf leaves out which of several bounds a task in a line names, since that is only renewed when it is next.
func essenceOf(d Decision) []string {
	d.Status.Tasks = slices.Clone(d.Status.Tasks)
	for i := range d.Status.Tasks {
		if task := &d.Status.Tasks[i]; slices.Contains([]string{reasonNoFreeSlot, reasonParallelism, reasonPendingPods, ReasonQueued}, task.Reason) && task.Queue == nil {
			task.Reason = "in line"
		}
	}
	lines := []string{asJSON(d.Status), asJSON(d.Events), asJSON(d.Ended), fmt.Sprint(d.Question != nil, d.Review != nil, d.Expired, len(d.Withdraw), len(d.Fetch), len(d.Signal))}
	for _, launch := range d.Create {
		lines = append(lines, fmt.Sprint(launch.Attempt, launch.Pool, launch.Task.Spec.Args, launch.Files, launch.ReadyAt.UnixNano()))
	}
	if d.Claim != nil {
		lines = append(lines, asJSON(d.Claim.Ready), asJSON(d.Claim.Backlog))
	}
	return lines
}
