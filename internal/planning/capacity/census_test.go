package capacity

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func decode[T any](t *testing.T, text string) *T {
	t.Helper()
	object := new(T)
	if err := yaml.UnmarshalStrict([]byte(text), object); err != nil {
		t.Fatal(err)
	}
	return object
}

func TestSupplyFollowsNodesAndOtherPods(t *testing.T) {
	const tolerations = "tolerations: [{key: nvidia.com/gpu, operator: Exists}]"
	for file, task := range map[string][2]PoolSlots{
		"{a: {slots: auto}, b: {slots: auto, " + tolerations + "}}": {{Slots: 6, Widest: 8, HeldByOthers: 2}, {Slots: 4, Widest: 8, HeldByOthers: 3}},
		"{a: {slots: auto, resources: {requests: {cpu: 2}}}, b: {slots: auto, maxSlots: 16, " + tolerations + "}}": {
			{Slots: 3, Widest: 4, HeldByOthers: 1}, {Slots: 13, Widest: 16, HeldByOthers: 3, Growing: true},
		},
		"{a: {slots: auto, maxSlots: 2}, b: {slots: auto}}": {{Slots: 2, Widest: 2, HeldByOthers: 2}, {Slots: 3, Widest: 8}},
	} {
		nodePools := parse(t, file)
		c := NewPoolSlotCounter(nodePools)
		for name, n := range map[string]struct{ pool, spec, has, ready string }{
			"cpu":      {"A", "", "cpu: 8", "True"},
			"gpu":      {"B", "taints: [{key: nvidia.com/gpu, effect: NoSchedule}]", "cpu: 8, nvidia.com/gpu: 4", "True"},
			"mig":      {"B", "taints: [{key: busy, effect: PreferNoSchedule}]", "nvidia.com/mig-1g.5gb: 3, example.com/nic: 9", "True"},
			"cordoned": {"B", "unschedulable: true", "nvidia.com/gpu: 8", "True"},
			"draining": {"B", "taints: [{key: ToBeDeletedByClusterAutoscaler, effect: NoSchedule}]", "nvidia.com/gpu: 4", "True"},
			"silent":   {"B", "", "nvidia.com/gpu: 4", "Unknown"},
			"neither":  {"C", "", "cpu: 64, nvidia.com/gpu: 64", "True"},
		} {
			c.SetNode(name, NodeOf(decode[corev1.Node](t, "{metadata: {labels: {duopool.io/pool: "+n.pool+"}}, spec: {"+n.spec+"}, status: {allocatable: {"+n.has+
				"}, conditions: [{type: Ready, status: '"+n.ready+"'}]}}"), nodePools.Flavors()))
		}
		takes := RequestsOf(decode[corev1.Pod](t, `spec: {containers: [{resources: {requests: {cpu: 1500m, nvidia.com/gpu: 1}}}], initContainers: [{resources: {requests: {nvidia.com/gpu: 3}}}]}`), nil)
		c.SetPod("1", "gpu", takes)
		c.SetPod("2", "cordoned", takes)
		c.SetPod("3", "cpu", takes)
		c.SetPod("4", "mig", takes)
		c.SetPod("4", "", Amounts{})
		if diff := cmp.Diff(task, [2]PoolSlots{c.CountSlots(pools.DefaultFlavor(placement.A), time.Time{}), c.CountSlots(pools.DefaultFlavor(placement.B), time.Time{})}, cmpopts.IgnoreFields(PoolSlots{}, "Nodes")); diff != "" {
			t.Error(file, diff)
		}
	}
}

func TestLostSlotsAreExpectedBackForAWhile(t *testing.T) {
	c, start := NewPoolSlotCounter(parse(t, "b: {slots: auto}")), time.Unix(1e9, 0)
	for _, step := range []struct {
		at   time.Duration
		gpus int64
		want PoolSlots
	}{
		{0, 4, PoolSlots{Slots: 4, Widest: 4}},
		{time.Hour, 0, PoolSlots{Missing: 4, Widest: 4}},
		{time.Hour + 5*time.Second, 4, PoolSlots{Slots: 4, Widest: 4}},
		{2 * time.Hour, 1, PoolSlots{Slots: 1, Missing: 3, Widest: 4}},
		{2*time.Hour + OutageGrace - 1, 1, PoolSlots{Slots: 1, Missing: 3, Widest: 4}},
		{2*time.Hour + OutageGrace, 1, PoolSlots{Slots: 1, Widest: 1}},
	} {
		c.SetNode("gpu", Node{Allocatable: Amounts{0, step.gpus}, Flavors: pools.FlavorsOf(placement.B), Open: pools.FlavorsOf(placement.B)})
		if diff := cmp.Diff(step.want, c.CountSlots(pools.DefaultFlavor(placement.B), start.Add(step.at)), cmpopts.IgnoreFields(PoolSlots{}, "Nodes")); diff != "" {
			t.Error(step.at, diff)
		}
	}
}
