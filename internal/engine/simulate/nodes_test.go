package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// subjectOn returns the WorkflowToSimulate of a spec on the pools of a pools file.
func subjectOn(t *testing.T, nodePools pools.Pools, spec string) *WorkflowToSimulate {
	t.Helper()
	wf := &v1alpha1.Workflow{}
	wf.Name, wf.UID = "w", "uid"
	spec += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m}]}}}, {name: wide, pod: {spec: {containers: [{name: m}]}}, onB: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: 2}}}]}}}]"
	if err := yaml.UnmarshalStrict([]byte(spec), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	s, err := NewWorkflowToSimulate(wf, pipeline, nil)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func parsePools(t *testing.T, file string) pools.Pools {
	t.Helper()
	parsed, err := pools.Parse([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

// randomDAG returns a random DAG's tasks. With wide, some of them need two GPUs.
func randomDAG(random *rand.Rand, wide bool) string {
	spec := "tasks:"
	for i := range 2 + random.IntN(14) {
		var parents []string
		for j := range i {
			if random.IntN(5) == 0 {
				parents = append(parents, fmt.Sprint("t", j))
			}
		}
		onA, onB, template := 10+random.IntN(900), 5+random.IntN(200), "t"
		duration := []string{fmt.Sprintf("a: %ds", onA/4), fmt.Sprintf("b: %ds", onB), fmt.Sprintf("a: %ds, b: %ds", onA, onB)}[min(random.IntN(5), 2)]
		if wide && random.IntN(3) == 0 {
			template = "wide"
		}
		spec += fmt.Sprintf("\n- {name: t%d, template: %s, dependsOn: [%s], duration: {%s}, outputDelay: {aToB: %ds, bToA: %ds}}",
			i, template, strings.Join(parents, ", "), duration, random.IntN(20), random.IntN(20))
	}
	return spec
}

func randomAutoscaling(random *rand.Rand, slotsPerNode int, ahead bool) string {
	return fmt.Sprintf("{bootTime: %ds, idleTime: %ds, slotsPerNode: %d, startAhead: %v}", 30*random.IntN(6), []int{0, 30, 600}[random.IntN(3)], slotsPerNode, ahead)
}

// checkNodes holds the runs to their nodes: no task runs on a node that is not there or is full. It returns the seconds for which
// each pool's nodes were there, with each node counted once.
func checkNodes(t *testing.T, slotsPerNode int, outcomes ...*RunOutcome) (seconds [2]float64) {
	t.Helper()
	nodes, tasks := map[string]NodeLifetime{}, map[string][]SimulatedAttempt{}
	for _, o := range outcomes {
		for _, node := range o.Nodes {
			nodes[node.Name] = node
		}
		for _, task := range o.Tasks {
			tasks[task.Node] = append(tasks[task.Node], task)
		}
	}
	for name, node := range nodes {
		seconds[node.Flavor.ID] += (node.Gone - node.Asked).Seconds()
		for _, task := range tasks[name] {
			held := 0
			for _, other := range tasks[name] {
				if other.Start <= task.Start && task.Start < other.Finish {
					held += other.Width
				}
			}
			if task.Start < node.Ready || task.Finish > node.Gone || task.Created > task.Start || held > slotsPerNode {
				t.Fatalf("%+v, beside %d slots, does not fit %+v", task, held, node)
			}
		}
	}
	return seconds
}

func TestARunOnAutoscaledNodesKeepsToItsPlanAndPaysForItsNodes(t *testing.T) {
	var worstBill, total, planned float64
	for seed := range uint64(240) {
		random := rand.New(rand.NewPCG(seed, 25))
		slotsPerNode, ahead := []int{1, 1, 2, 4}[seed%4], seed%3 != 0
		onA := "null"
		if seed%5 == 0 {
			onA = randomAutoscaling(random, slotsPerNode, true)
		}
		file := fmt.Sprintf(`{a: {pricePerSlotHour: "360", autoscaling: %s}, b: {pricePerSlotHour: "3600", autoscaling: %s}}`, onA, randomAutoscaling(random, slotsPerNode, ahead))
		spec := []string{"", "maxSlowdown: 40%\n", "targetCost: '700'\n", "parallelism: 3\n"}[random.IntN(4)] + randomDAG(random, seed%8 == 3)
		s := subjectOn(t, parsePools(t, file), spec)
		o, err := s.Run(t.Context(), s.RandomDurations(1, 0))
		if err != nil {
			t.Fatal(seed, err, file, spec)
		}
		seconds := checkNodes(t, slotsPerNode, o)
		want := float64(slotsPerNode) * (seconds[placement.B] + seconds[placement.A]/10)
		if onA == "null" {
			want += time.Duration(o.Busy[placement.A]).Seconds() / 10
		}
		if math.Abs(o.Spending.Bill-want) > 1e-3 {
			t.Errorf("seed %d: the bill is %v, and the nodes cost %v: %s\n%s\n%+v", seed, o.Spending.Bill, want, file, spec, o)
		}
		// With several slots on a node, a plan cannot know on which node a placeholder lands.
		p, off := s.firstPlan, math.Abs(o.Spending.Bill/s.firstPlan.Bill-1)
		if slotsPerNode == 1 && (off > 1e-4 || (o.Makespan-time.Duration(p.Makespan)).Abs() > 10*time.Millisecond) {
			t.Errorf("seed %d: planned %v for %v, and got %v for %v: %s\n%s\n%+v", seed, time.Duration(p.Makespan), p.Bill, o.Makespan, o.Spending.Bill, file, spec, o)
		}
		if off > 0.11 || o.Makespan > time.Duration(p.Makespan)*21/20 {
			t.Errorf("seed %d: planned %v for %v, and got %v for %v", seed, time.Duration(p.Makespan), p.Bill, o.Makespan, o.Spending.Bill)
		}
		worstBill, total, planned = max(worstBill, off), total+o.Spending.Bill, planned+p.Bill
	}
	if math.Abs(total/planned-1) > 0.01 {
		t.Errorf("all runs together paid %v, and were planned at %v; the worst was off by %.2f", total, planned, worstBill)
	}
}

func TestWorkflowsOnASharedPoolPayForEachNodeOnce(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 26))
		slotsPerNode, slots := 1+int(seed%2), 2+2*random.IntN(2)
		file := fmt.Sprintf(`b: {slots: %d, pricePerSlotHour: "3600", autoscaling: %s}`, slots, randomAutoscaling(random, slotsPerNode, seed%3 != 0))
		nodePools := parsePools(t, file)
		var entries []WorkflowArrival
		for range 3 {
			s := subjectOn(t, nodePools, randomDAG(random, false))
			entries = append(entries, WorkflowArrival{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0)})
		}
		outcomes, err := RunTogether(t.Context(), nodePools, entries)
		if err != nil {
			t.Fatal(seed, err)
		}
		billed := outcomes[0].Spending.Bill + outcomes[1].Spending.Bill + outcomes[2].Spending.Bill
		if want := float64(slotsPerNode) * checkNodes(t, slotsPerNode, outcomes...)[placement.B]; math.Abs(billed-want) > 1e-3 {
			t.Errorf("seed %d: the bills add up to %v, and the nodes cost %v: %s", seed, billed, want, file)
		}
	}
}

func TestAPlanAllowsForTheBootThatAnEarlierRunsPodAwaits(t *testing.T) {
	nodePools := parsePools(t, `{a: {autoscaling: {bootTime: 30s, idleTime: 1m, slotsPerNode: 4}}, b: {slots: 4, autoscaling: {bootTime: 30s, idleTime: 1m}}}`)
	const fanOut = "tasks: [{name: load, template: t, duration: {a: 30s}}, {name: each, template: t, dependsOn: [load], forEach: [1, 2, 3, 4], duration: {b: 30s}}]"
	const chain = "tasks: [{name: load, template: t, duration: {a: 40s}}, {name: train, template: t, dependsOn: [load], duration: {b: 40s}}]"
	for _, specs := range [][2]string{{fanOut, chain}, {chain, fanOut}} {
		first, second := subjectOn(t, nodePools, specs[0]), subjectOn(t, nodePools, specs[1])
		outcomes, err := RunTogether(t.Context(), nodePools, []WorkflowArrival{
			{WorkflowToSimulate: first, Truth: first.RandomDurations(1, 0)}, {WorkflowToSimulate: second, Truth: second.RandomDurations(1, 0), Arrival: time.Second},
		})
		if err != nil {
			t.Fatal(err)
		}
		if got := outcomes[1]; (got.Planned - got.Makespan).Abs() > time.Second {
			t.Errorf("planned to take %s, and took %s: %s", got.Planned, got.Makespan, specs[1])
		}
	}
}

func TestALaterRunReusesANodeThatIsPaidFor(t *testing.T) {
	nodePools := parsePools(t, `b: {slots: 4, pricePerSlotHour: "3600", autoscaling: {bootTime: 3m, idleTime: 10m}}`)
	first, second := subjectOn(t, nodePools, "tasks: [{name: a, template: t, duration: {b: 1m}}]"), subjectOn(t, nodePools, "tasks: [{name: a, template: t, duration: {a: 2m, b: 30s}}]")
	outcomes, err := RunTogether(t.Context(), nodePools, []WorkflowArrival{{WorkflowToSimulate: first, Truth: first.RandomDurations(1, 0)}, {WorkflowToSimulate: second, Truth: second.RandomDurations(1, 0), Arrival: 5 * time.Minute}})
	if err != nil {
		t.Fatal(err)
	}
	// The first run pays for the node until 14m. The second keeps it until 15m30s, and alone would not have waited for a node.
	if got := fmt.Sprintf("%v %.0f, %v %.0f", outcomes[0].Makespan, outcomes[0].Spending.Bill, outcomes[1].Makespan, outcomes[1].Spending.Bill); got != "4m0s 840, 30s 90" {
		t.Error(got)
	}
}

func TestRunsWithUncertainDurationsOnAutoscaledNodesEnd(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 27))
		nodePools := parsePools(t, fmt.Sprintf(`b: {pricePerSlotHour: "3600", autoscaling: %s}`, randomAutoscaling(random, 1, seed%4 != 0)))
		s := subjectOn(t, nodePools, "spread: 50%\n"+[]string{"", "maxSlowdown: 30%\n", "targetMakespan: 20m\n"}[seed%3]+randomDAG(random, false))
		o, err := s.Run(t.Context(), s.RandomDurations(seed, 0))
		if err != nil {
			t.Fatal(seed, err)
		}
		if want := checkNodes(t, 1, o)[placement.B]; o.Phase != v1alpha1.WorkflowSucceeded || math.Abs(o.Spending.Bill-want) > 1e-3 {
			t.Errorf("seed %d: %s with a bill of %v, and the nodes cost %v", seed, o.Phase, o.Spending.Bill, want)
		}
	}
}
