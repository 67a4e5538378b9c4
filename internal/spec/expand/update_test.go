package expand

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func describeListed(g *Graph) (lines []string) {
	for i, node := range g.TaskNodesListedInStatus() {
		lines = append(lines, fmt.Sprint(g.Tasks[i].Name, " ", node.Kind, node.Gate, node.Fingerprint))
	}
	return lines
}

// linedUp returns one status for each listed task of a graph, in its order.
func linedUp(g *Graph, ended map[string]v1alpha1.TaskStatus) (statuses []v1alpha1.TaskStatus) {
	for i := range g.TaskNodesListedInStatus() {
		status := ended[g.Tasks[i].Name]
		status.Name = g.Tasks[i].Name
		statuses = append(statuses, status)
	}
	return statuses
}

// A restarted controller expands from nothing, so it must get the graph that the updates have led to.
func TestUpdatesGiveTheSameGraphAsAFreshExpansion(t *testing.T) {
	for _, spec := range []string{
		"tasks: [{name: a, QUICK}, {name: b, dependsOn: [a], QUICK}, {name: c, dependsOn: [a], QUICK}, {name: d, dependsOn: [b, c], QUICK}]",
		`graphs: [{name: g, parallelism: 2, tasks: [{name: x, QUICK}, {name: z, dependsOn: [x], QUICK}, {name: beside, QUICK}]}]
tasks:
- {name: list, outputs: [{name: out, path: /o, format: JSON}], QUICK}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", parallelism: 1, graph: g, retries: 1, allowFailure: true}
- {name: maybe, when: "${{ size(tasks.list.outputs.out) > 5 }}", QUICK}
- {name: stop, dependsOn: [each], when: "${{ tasks.each.phase == 'Failed' }}", fail: "${{ tasks.each.phases }}"}
finally: [{name: last, args: ["${{ workflow.failures }}"], QUICK}]`,
	} {
		for seed := range uint64(20) {
			random, p, ended := rand.New(rand.NewPCG(seed, 0)), valid(t, spec), map[string]v1alpha1.TaskStatus{}
			g := p.Expand(nil, "")
			for {
				order := random.Perm(len(g.TaskNodesListedInStatus()))
				next := slices.IndexFunc(order, func(i int) bool {
					return g.Nodes[i].Kind == Pod && g.Nodes[i].Gate == Open && ended[g.Tasks[i].Name].Phase == ""
				})
				if next < 0 {
					break
				}
				task := order[next]
				status := v1alpha1.TaskStatus{Fingerprint: g.Nodes[task].Fingerprint, Phase: v1alpha1.TaskSucceeded, Outputs: &v1alpha1.Outputs{"out": "[1, 2]"}}
				if random.IntN(4) == 0 {
					status.Phase, status.Failures = v1alpha1.TaskFailed, 1
				}
				ended[g.Tasks[task].Name] = status
				g, _ = p.ExpandIncrementally(linedUp(g, ended), []int{task}, "")
				if diff := cmp.Diff(describeListed(valid(t, spec).Expand(linedUp(g, ended), "")), describeListed(g)); diff != "" {
					t.Fatalf("seed %d: %s", seed, diff)
				}
			}
			if g = p.Expand(linedUp(g, ended), v1alpha1.WorkflowFailed); p.GraphCanChangeDuringRun() && g.TaskNodesListedInStatus()[len(g.TaskNodesListedInStatus())-1].Gate != Open {
				t.Errorf("seed %d: the finally task is blocked: %v", seed, describeListed(g))
			}
		}
	}
}

func TestFrozenTakesGuessesAsReal(t *testing.T) {
	p := valid(t, `tasks:
- {name: list, outputs: [{name: out, path: /o, format: JSON}], QUICK}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", expectedItems: 3, parallelism: 2, QUICK}`)
	frozen, err := p.WithStaticGraph(p.InitialGraph().Edges)
	if err != nil {
		t.Fatal(err)
	}
	if g := frozen.Expand(nil, ""); len(g.TaskNodesListedInStatus()) != 4 || len(g.ItemOrderEdges) != 1 || !g.ReadyTasksMayHaveToWait() || frozen.GraphCanChangeDuringRun() || !p.HasOutputsOrFiles() || p.FieldThatNeedsRunner() == nil || p.UsesStoreOrVolumeClaims() {
		t.Errorf("got %v", describeListed(g))
	}
}
