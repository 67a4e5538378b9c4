package capacity

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// tenants plays Workflows whose tasks are all ready, on pool B.
type tenants struct {
	*testing.T
	*SlotLedger
	now       time.Time
	workflows []*workflow
}

type workflow struct {
	key     types.NamespacedName
	request SlotRequest
	pods    []Pod
}

func parse(t *testing.T, file string) pools.Pools {
	t.Helper()
	parsed, err := pools.Parse([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func sharing(t *testing.T, b string) *tenants {
	t.Helper()
	return &tenants{T: t, SlotLedger: NewSlotLedger(parse(t, "b: "+b)), now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
}

// add reports a Workflow with a task of each width. Its name is NAMESPACE/NAME.
func (c *tenants) add(name string, priority int32, duration time.Duration, widths ...int) *workflow {
	namespace, name, _ := strings.Cut(name, "/")
	w := &workflow{key: types.NamespacedName{Namespace: namespace, Name: name}, request: SlotRequest{Priority: priority}}
	for i, width := range widths {
		w.request.Ready = append(w.request.Ready, ReadyTask{Attempt: naming.Attempt{Task: fmt.Sprint(i), Number: 1}, Flavor: pools.DefaultFlavor(placement.B), Width: width, Duration: duration, Since: c.now})
	}
	c.workflows = append(c.workflows, w)
	c.ReportPodsAndRequest(w.key, nil, &w.request, c.now)
	return w
}

func ones(n int) []int { return slices.Repeat([]int{1}, n) }

// settle gives out slots, and makes a pod for each task that gets any.
func (c *tenants) settle() {
	for _, w := range c.workflows {
		c.ReportPodsAndRequest(w.key, w.pods, &w.request, c.now)
	}
	c.AssignFreeSlots(c.now)
	for _, w := range c.workflows {
		positions := c.SlotAllocationFor(w.key, c.now).Positions
		w.request.Ready = slices.DeleteFunc(slices.Clone(w.request.Ready), func(task ReadyTask) bool {
			if positions[task.Attempt].Granted {
				w.pods = append(w.pods, Pod{Attempt: task.Attempt, Flavor: pools.DefaultFlavor(placement.B), Width: task.Width, Node: "node"})
			}
			return positions[task.Attempt].Granted
		})
		c.ReportPodsAndRequest(w.key, w.pods, &w.request, c.now)
	}
}

// end ends the oldest pod of each Workflow, a while from now.
func (c *tenants) end(after time.Duration, workflows ...*workflow) {
	c.now = c.now.Add(after)
	for _, w := range workflows {
		w.pods = w.pods[1:]
	}
	c.settle()
}

func (w *workflow) held() (slots int) {
	for _, pod := range w.pods {
		slots += pod.Width
	}
	return slots
}

// expect checks the slots that each Workflow holds.
func (c *tenants) expect(task ...int) {
	c.Helper()
	c.settle()
	var got []int
	for _, w := range c.workflows {
		got = append(got, w.held())
	}
	if !slices.Equal(got, task) {
		c.Fatalf("they hold %v, want %v", got, task)
	}
}

func TestWeightsAndCapsDivideAPool(t *testing.T) {
	c := sharing(t, `{slots: 10, namespaces: {big: {weight: 3, maxSlots: 9}, "*": {maxSlots: 5}, capped: {weight: 9, maxSlots: 2}}}`)
	// Neither a priority nor more Workflows get a namespace more.
	c.add("small/a", 1000, time.Minute, ones(50)...)
	c.add("small/b", 1000, time.Minute, ones(50)...)
	c.add("big/c", -5, time.Minute, ones(50)...)
	c.add("capped/d", 0, time.Minute, ones(50)...)
	c.expect(2, 0, 6, 2)

	alone := sharing(t, `{slots: 10, namespaces: {"*": {maxSlots: 5}}}`)
	alone.add("small/a", 0, time.Minute, ones(50)...)
	alone.expect(5)
}

func TestWeightsHoldOverTimeOnOneSlot(t *testing.T) {
	c := sharing(t, `{slots: 1, namespaces: {big: {weight: 3}}}`)
	small, big := c.add("small/a", 0, time.Minute, ones(100)...), c.add("big/b", 0, time.Minute, ones(100)...)
	c.settle()
	for range 79 {
		c.end(time.Minute, map[int]*workflow{0: big, 1: small}[small.held()])
	}
	if started := 100 - len(small.request.Ready); started < 19 || started > 21 {
		t.Errorf("the small one has started %d of the 80", started)
	}
}

func TestPriorityOrdersANamespaceButNothingWaitsForEver(t *testing.T) {
	c := sharing(t, `{slots: 1}`)
	low, high := c.add("n/low", 0, time.Minute, 1, 1), c.add("n/high", 1, time.Minute, ones(9)...)
	c.expect(0, 1)
	if place := c.SlotAllocationFor(low.key, c.now).Positions[low.request.Ready[1].Attempt]; place.Ahead != 9 {
		t.Errorf("got %+v", place)
	}
	c.end(starvationLimit, high)
	c.expect(0, 1)
	c.end(time.Second, high)
	c.expect(1, 0)
	c.end(time.Second, low)
	c.expect(0, 1)
}

func TestAWideTaskKeepsFreeSlotsFromAllButWhatEndsInTime(t *testing.T) {
	c := sharing(t, `{slots: 4}`)
	first := c.add("n/first", 0, time.Hour, 1, 1)
	c.expect(2)
	c.add("n/too-wide", 0, time.Hour, 5)
	c.add("n/wide", 0, time.Hour, 4)
	c.add("n/long", 0, 2*time.Hour, 1)
	short := c.add("n/short", 0, 20*time.Minute, ones(9)...)
	c.expect(2, 0, 0, 0, 2)
	c.end(45*time.Minute, short, short)
	c.expect(2, 0, 0, 0, 0)
	c.end(15*time.Minute, first, first)
	c.expect(0, 0, 4, 0, 0)
}

func unschedulable(pod *Pod, since time.Time, why string) {
	pod.Node, pod.UnschedulableSince, pod.Message = "", since, "0/2 nodes are available: 2 "+why
}

func TestThePoolDrainsOnceForAWidePodThatFindsNoNode(t *testing.T) {
	c := sharing(t, `{slots: 6}`)
	wide, small := c.add("n/wide", 0, time.Hour, 4), c.add("n/small", 0, time.Hour, ones(9)...)
	c.expect(4, 2)
	unschedulable(&wide.pods[0], c.now, "Insufficient nvidia.com/gpu.")
	c.end(time.Minute, small)
	c.expect(4, 1)
	c.end(time.Minute, small)
	c.expect(4, 0)
	c.end(time.Minute)
	c.expect(4, 2)
	c.end(time.Minute, small)
	c.expect(4, 2)
}

func TestThePoolDoesNotDrainInVain(t *testing.T) {
	for _, c := range []struct {
		why    string
		after  time.Duration
		drains bool
	}{
		{"Insufficient nvidia.com/gpu, 1 Insufficient cpu.", time.Minute, true},
		{"Insufficient nvidia.com/gpu.", starvationLimit, false},
		{"Insufficient memory.", time.Minute, false},
		{"Insufficient memory, 1 Insufficient nvidia.com/gpu.", time.Minute, false},
	} {
		pool := sharing(t, `{slots: 6}`)
		wide := pool.add("n/wide", 0, time.Hour, 4)
		pool.settle()
		small := pool.add("other/more", 0, time.Hour, ones(9)...)
		pool.settle()
		unschedulable(&wide.pods[0], pool.now, c.why)
		if pool.end(c.after, small); (small.held() == 1) != c.drains {
			t.Errorf("%+v: the small one holds %d", c, small.held())
		}
	}
}

func TestAWorkflowThatGaveWayGoesLast(t *testing.T) {
	c := sharing(t, `{slots: 1, namespaces: {stuck: {weight: 100}}}`)
	stuck := c.add("stuck/a", 0, time.Hour, 1, 1)
	c.expect(1)
	unschedulable(&stuck.pods[0], c.now, "node(s) didn't match Pod's node affinity/selector.")
	if c.settle(); c.SlotAllocationFor(stuck.key, c.now).Contended.Has(pools.DefaultFlavor(placement.B)) {
		t.Error("only its own tasks wait")
	}
	other := c.add("other/b", 0, time.Minute, 1, 1)
	if !c.SlotAllocationFor(stuck.key, c.now).Contended.Has(pools.DefaultFlavor(placement.B)) {
		t.Error("another Workflow waits")
	}
	c.end(LongestWithoutNode, stuck)
	c.end(time.Minute, other)
	c.expect(0, 1)
	c.end(time.Minute, other)
	c.expect(1, 0)
}

func TestAPodOnANodeThatIsNotCountedTakesNoSlot(t *testing.T) {
	c := sharing(t, `{slots: auto}`)
	c.SetPoolSlots(pools.DefaultFlavor(placement.B), PoolSlots{Slots: 3, Widest: 3, Nodes: map[string]bool{"node": true, "cordoned": true}})
	w := c.add("n/w", 0, time.Hour, ones(9)...)
	c.expect(3)
	w.pods[1].Node = "cordoned"
	c.SetPoolSlots(pools.DefaultFlavor(placement.B), PoolSlots{Slots: 2, Widest: 2, Nodes: map[string]bool{"node": true}})
	c.expect(3)
	c.end(time.Minute, w)
	c.expect(3)
}

func TestNoSlotIsGivenTwiceOrLeftIdle(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		slots, limit, widest := 2+r.IntN(7), 2+r.IntN(4), 1+int(seed%2)
		file := fmt.Sprintf("{slots: %d, namespaces: {n0: {maxSlots: %d}, n1: {weight: 2}}}", slots, limit)
		c := sharing(t, file)
		for step := 0; step < 30 || c.Status(pools.DefaultFlavor(placement.B)).HeldSlots > 0; step++ {
			if step < 30 && r.IntN(3) == 0 {
				c.add(fmt.Sprintf("n%d/w%d", r.IntN(3), step), r.Int32N(3), time.Duration(r.IntN(9))*time.Minute, 1, 1+r.IntN(widest), 1)
			}
			if r.IntN(10) == 0 {
				c.SlotLedger = NewSlotLedger(parse(t, "b: "+file))
			}
			running := slices.DeleteFunc(slices.Clone(c.workflows), func(w *workflow) bool { return len(w.pods) == 0 || r.IntN(3) > 0 })
			c.end(time.Minute, running...)
			held, wanted := map[bool]int{}, map[bool]int{}
			for _, w := range c.workflows {
				held[w.key.Namespace == "n0"] += w.held()
				wanted[w.key.Namespace == "n0"] += len(w.request.Ready)
			}
			total := held[true] + held[false]
			idle := total < slots && (wanted[false] > 0 || (wanted[true] > 0 && held[true] < limit))
			if total > slots || held[true] > limit || (idle && (widest == 1 || total == 0)) || int(c.Status(pools.DefaultFlavor(placement.B)).HeldSlots) != total {
				t.Fatalf("seed %d, %s: held %v, wanted %v", seed, file, held, wanted)
			}
		}
		for _, w := range c.workflows {
			c.ReportPodsAndRequest(w.key, nil, nil, c.now)
		}
		if len(c.accounts)+len(c.servedAt[placement.B]) > 0 {
			t.Fatalf("seed %d: the ledger keeps %v and %v", seed, c.accounts, c.servedAt)
		}
	}
}

func TestABackgroundWorkflowTakesOnlyWhatNobodyWaitsFor(t *testing.T) {
	c := sharing(t, `{slots: 4, namespaces: {capped: {maxSlots: 2}}}`)
	for _, name := range []string{"idle/a", "capped/b"} {
		c.add(name, 9, time.Minute, ones(9)...).request.Background = true
	}
	other := c.add("capped/c", -9, time.Minute, ones(9)...)
	c.expect(2, 0, 2)
	c.end(5*time.Hour, other)
	c.expect(2, 0, 2)
	c.add("busy/d", 0, time.Minute, 2)
	c.end(time.Minute, c.workflows[0])
	c.expect(1, 0, 2, 0)
	c.end(time.Minute, c.workflows[0])
	c.expect(0, 0, 2, 2)
}

func TestStarvedWorkflowsGetAFifthOfTheSlotTime(t *testing.T) {
	c := sharing(t, `{slots: 1}`)
	high := c.add("n/high", 1, time.Hour, ones(200)...)
	for i := range 30 {
		c.add(fmt.Sprint("n/low", i), 0, time.Hour, ones(5)...)
	}
	c.settle()
	for range 99 {
		c.end(time.Hour, c.workflows[slices.IndexFunc(c.workflows, func(w *workflow) bool { return w.held() > 0 })])
	}
	if started := 200 - len(high.request.Ready); started != 80 {
		t.Errorf("the high priority has started %d of the 100", started)
	}
}
