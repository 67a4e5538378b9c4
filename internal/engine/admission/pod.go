package admission

import (
	"cmp"
	"maps"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// createPod adds the next pod of a task to the decision, or fails the task if an expression in that pod has an error.
// A large pod waits if the run has too many bytes of pods.
func (a *Admitter) createPod(c readyTask, bytes *podByteBudget) {
	run, task := a.run, a.run.Tasks.Edit(c.task)
	if bytes.full[run.Graph.Tasks[c.task].Spec] {
		taskstatus.SetWaitReason(task, taskstatus.ReasonLargePods)
		return
	}
	spec, err := run.Graph.TaskForAttempt(c.task, taskstatus.NextAttempt(task))
	if err != nil {
		a.lifecycle.FailForExpression(c.task, err)
		return
	}
	if !bytes.take(c.task, spec, c.flavor.ID) {
		taskstatus.SetWaitReason(task, taskstatus.ReasonLargePods)
		return
	}
	taskstatus.SetWaitReason(task, taskstatus.ReasonStarting)
	a.placing.SetPlannedDuration(c.task)
	request := run.BasePodRequest()
	request.Task, request.Attempt, request.Pool = spec, taskstatus.NextAttempt(task), task.Pool
	request.Flavor, request.Trial = task.Flavor, task.PoolReason == v1alpha1.PoolReasonTrial
	if spec.AutoMemory() != nil {
		request.Memory = taskpod.Memory(run.DurationEstimates().MemoryFor(c.task, c.flavor.ID))
	}
	request.Files, request.ParentNodes, request.AvoidNodes = a.files.InputLocations(c.task), nodesWhereParentsRan(run, c.task), taskstatus.AvoidedNodes(task)
	// If the task keeps losing pods on the same few nodes, then no scheduler extender is steering its pods away from
	// those nodes. The pod then avoids them by node affinity.
	request.AvoidByAffinity = int(task.Disruptions) > 2*len(request.AvoidNodes)
	if run.Graph.Nodes[c.task].BatchedFanOut() != nil {
		a.addBatchMembers(c, &request)
	} else {
		taskstatus.SetBatchPod(task, "")
	}
	run.Create = append(run.Create, decision.PodToCreate{BuildRequest: request, ReadyAt: c.readyAt})
}

// nodesWhereParentsRan returns the nodes on which the parents of task i ran. The node with the most parents comes first.
func nodesWhereParentsRan(run *decision.Draft, i int) []string {
	const maxNodes = 8
	parentsOn := map[string]int{}
	for _, edge := range run.Graph.Tasks[i].Inputs {
		if run.Graph.Nodes[edge.From].Kind != expand.Pod {
			continue
		}
		parent := run.Tasks.Get(edge.From)
		if pod := run.LatestPod(&parent); pod != nil && pod.Node != "" {
			parentsOn[pod.Node]++
		}
	}
	nodes := slices.SortedFunc(maps.Keys(parentsOn), func(a, b string) int {
		return cmp.Or(cmp.Compare(parentsOn[b], parentsOn[a]), cmp.Compare(a, b))
	})
	return nodes[:min(len(nodes), maxNodes)]
}
