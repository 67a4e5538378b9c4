package preview

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// result lists the tasks that would run, and plans them as if all the others took no time.
func (r *rehearsal) result(ctx context.Context) (*Result, error) {
	result := &Result{Name: cmp.Or(r.Workflow.Name, r.Workflow.GenerateName), Tasks: []Task{}, Cached: []string{}, Failed: []string{}, AssumedOutputs: append([]string{}, r.assumed...)}
	listed := map[int]int{}
	for i, node := range r.graph.TaskNodesListedInStatus() {
		task, before := &r.status.Tasks[i], r.before[r.status.Tasks[i].Name]
		runs := r.ran.Has(task.Name) || (task.Phase == v1alpha1.TaskWaiting && node.Kind != expand.Failing && node.Kind != expand.Omitted && node.Kind != expand.Empty)
		switch sameAsBefore := before.Fingerprint == node.Fingerprint; {
		case r.cached.Has(task.Name) || (task.Cached && (!before.Cached || !sameAsBefore)):
			result.Cached = append(result.Cached, task.Name)
		case task.Phase == v1alpha1.TaskFailed:
			result.Failed = append(result.Failed, task.Name)
		case runs && (!taskstatus.Active(&before) || !sameAsBefore):
			listed[i] = len(result.Tasks)
			result.Tasks = append(result.Tasks, Task{Name: task.Name, Why: r.whyTaskRuns(i), Uncertain: node.Fingerprint == ""})
		case runs || (task.Phase == v1alpha1.TaskSucceeded && task.Attempt > 0):
			result.Unchanged++
		}
	}
	if len(listed) == 0 {
		return result, nil
	}
	estimates := r.Estimator.EstimatesFor(r.graph, nil)
	estimated := estimates.ProblemWithoutBatches()
	problem := estimated.WithOwnTasks()
	for i := range r.graph.TaskNodesListedInStatus() {
		if _, runs := listed[i]; !runs {
			problem.SetTimes(i, func(pools.FlavorID) int64 { return 0 })
		}
	}
	if r.graph.HasBatches {
		problem = problem.WithSameBatchesAs(new(estimates.Problem()))
	}
	solved, err := plan.Solve(ctx, problem, nil)
	if err != nil {
		return nil, err
	}
	for i, flavor := range solved.Flavors {
		took := max(problem.TimeOn(i, flavor), 0)
		if r.graph.Nodes[i].BatchedFanOut() != nil {
			took = solved.Finish[i] - solved.Start[i]
		}
		seconds, cost := time.Duration(took).Seconds(), problem.CostOfTask(i, flavor, took)
		if at, runs := listed[r.listedTaskAround(i)]; runs && (r.graph.Nodes[i].Kind == expand.Pod || r.listedTaskAround(i) != i) {
			task := &result.Tasks[at]
			if task.Seconds, task.Cost = task.Seconds+seconds, task.Cost+cost; task.Name == r.graph.Tasks[i].Name {
				task.Pool = dag.PoolName(flavor.Pool())
			}
		}
		if result.Cost += cost; flavor.Pool() == placement.B {
			result.SecondsOnB += seconds
		}
	}
	if result.MakespanSeconds = time.Duration(solved.Makespan).Seconds(); r.graph.Priced {
		result.Bill = &solved.Bill
	}
	return result, nil
}

// listedTaskAround returns task i if the status lists it. For a task that is only guessed, it returns the fan-out or the graph around it.
func (r *rehearsal) listedTaskAround(i int) int {
	for name := r.graph.Tasks[i].Name; name != ""; name = name[:max(strings.LastIndex(name, "."), 0)] {
		if outer, listed := r.graph.Index(name); listed {
			return outer
		}
	}
	return i
}

func (r *rehearsal) whyTaskRuns(i int) string {
	task, node := &r.graph.Tasks[i], &r.graph.Nodes[i]
	before, existed := r.before[task.Name]
	switch {
	case node.Kind == expand.Unexpanded:
		return "its items or tasks depend on outputs that are not known yet"
	case len(r.before) > 0 && r.Workflow.Status.RunID != r.Workflow.Spec.RunID:
		return "runID has changed"
	case !existed:
		return "it is new"
	case before.Fingerprint == node.Fingerprint || before.Fingerprint == "" || before.Phase == v1alpha1.TaskOmitted:
		return "it has not succeeded yet"
	}
	if changed := r.changedFieldsOf(i); len(changed) > 0 {
		return "changed: " + strings.Join(changed, ", ")
	}
	for _, edge := range task.Inputs {
		if parent := r.graph.Tasks[edge.From].Name; r.ran.Has(parent) && r.before[parent].Fingerprint != r.graph.Nodes[edge.From].Fingerprint {
			return "it follows " + parent
		}
	}
	return "what comes before it has changed"
}

// changedFieldsOf names the parts of a task's fingerprint that differ from those of the run so far.
func (r *rehearsal) changedFieldsOf(i int) (changed []string) {
	if r.Before == nil || r.graph.Nodes[i].Kind != expand.Pod || r.graph.Nodes[i].Fingerprint == "" {
		return nil
	}
	j, existed := r.Before.Index(r.graph.Tasks[i].Name)
	if !existed || r.Before.Nodes[j].Kind != expand.Pod || r.Before.Nodes[j].Fingerprint == "" {
		return nil
	}
	fieldsOf := func(g *expand.Graph, i int) (fields map[string]json.RawMessage) {
		task, _ := g.TaskForAttempt(i, naming.Attempt{Number: 1}) // A task with a fingerprint has been evaluated before.
		encoded, _ := json.Marshal(task.Spec)
		_ = json.Unmarshal(encoded, &fields)
		fields["template"], _ = json.Marshal(task.Template.Spec)
		return fields
	}
	old, current := fieldsOf(r.Before, j), fieldsOf(r.graph, i)
	for _, name := range strings.Fields("template image command args env script resources umask checkpoint outputs produces consumes object http") {
		if !bytes.Equal(old[name], current[name]) {
			changed = append(changed, name)
		}
	}
	return changed
}
