package pools

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

const flavoredFile = `
b:
  tolerations: [{key: gpu, operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}
  pricePerSlotHour: "9"
  slots: 4
  defaultFlavor: a100
  flavors:
  - {name: a100-spot, spotOf: a100, selector: {matchLabels: {kind: a100, capacity: spot}}, tolerations: [{key: spot, operator: Exists}], pricePerSlotHour: "0.5"}
  - {name: mig, resources: {limits: {nvidia.com/mig-2g.10gb: 1}}, slots: 12}
  - {name: a100, selector: {matchLabels: {kind: a100}}, pricePerSlotHour: "2", autoscaling: {bootTime: 1m, idleTime: 1m}}`

func parseFlavors(t *testing.T) Flavors {
	t.Helper()
	parsed, err := Parse([]byte(flavoredFile))
	if err != nil {
		t.Fatal(err)
	}
	return parsed.Flavors()
}

func namesOf(fs Flavors, set FlavorSet) string {
	var names []string
	for id := range set.All() {
		names = append(names, fs.Get(id).Name)
	}
	return strings.Join(names, " ")
}

func TestAFlavorAddsToItsPoolOrReplacesItsSettings(t *testing.T) {
	fs := parseFlavors(t)
	prices, _ := fs.SlotPrices()
	for name, want := range map[string]string{
		"a100":      "price 2, 1 tolerations, nvidia.com/gpu, 4 slots of a100, autoscaled true, durations of a100",
		"a100-spot": "price 0.5, 2 tolerations, nvidia.com/gpu, 4 slots of a100, autoscaled true, durations of a100",
		"mig":       "price 9, 1 tolerations, nvidia.com/mig-2g.10gb, 12 slots of mig, autoscaled false, durations of mig",
	} {
		f := fs.Named(name)
		got := fmt.Sprintf("price %g, %d tolerations, %s, %d slots of %s, autoscaled %t, durations of %s",
			prices[f.ID], len(f.Tolerations), AcceleratorIn(f.Resources), f.ConfiguredSlots(), fs.Get(f.SlotsOf).Name, fs.Autoscaled().Has(f.ID), fs.Get(f.OnDemand).Name)
		if got != want {
			t.Errorf("%s has %s, want %s", f, got, want)
		}
	}
	if got := slices.Collect(fs.Names()); !fs.Listed() || Default().Flavors().Listed() || len(got) != 3 || namesOf(fs, fs.SlotQueues()) != "a100 mig" {
		t.Errorf("got %v", got)
	}
	// What was stored before the pool had flavors, or under a flavor that has gone, belongs to the default.
	if fs.Find(v1alpha1.PoolB, "").Name != "a100" || fs.Find(v1alpha1.PoolB, "gone").Name != "a100" || fs.Find(v1alpha1.PoolA, "mig").String() != "pool A" {
		t.Error("a name is not found as the default flavor")
	}
}

func TestANodeIsToldByItsLabelsAndItsAccelerator(t *testing.T) {
	fs := parseFlavors(t)
	for fields, want := range map[[2]string]string{
		{"kind: a100", "nvidia.com/gpu: 1"}:                 "a100",
		{"kind: a100", ""}:                                  "a100",
		{"kind: a100, capacity: spot", "nvidia.com/gpu: 1"}: "a100-spot",
		{"kind: a100", "nvidia.com/mig-2g.10gb: 3"}:         "mig",
		{"kind: t4", "nvidia.com/gpu: 1"}:                   "",
	} {
		node := &corev1.Node{}
		if err := yaml.Unmarshal(fmt.Appendf(nil, "{metadata: {labels: {duopool.io/pool: B, %s}}, status: {allocatable: {%s}}}", fields[0], fields[1]), node); err != nil {
			t.Fatal(err)
		}
		if got := namesOf(fs, fs.OfNode(node, placement.B)); got != want {
			t.Errorf("%v: got %q, want %q", fields, got, want)
		}
	}
	if got := namesOf(fs, fs.MatchingNodeSelector(map[string]string{"kind": "a100", "zone": "x"})); got != "a100" || !slices.Equal(fs.Named("a100-spot").OwnLabelKeys(), []string{"capacity", "kind"}) {
		t.Errorf("a nodeSelector matches %q", got)
	}
}

func TestASliceReplacesOneWholeGPUOnly(t *testing.T) {
	mig := parseFlavors(t).Named("mig")
	for gpus, left := range map[int]int{1: 0, 2: 1} {
		var own corev1.ResourceRequirements
		if err := yaml.Unmarshal(fmt.Appendf(nil, "limits: {nvidia.com/gpu: %d}", gpus), &own); err != nil {
			t.Fatal(err)
		}
		if got := mig.ReplaceAccelerator(own); len(got.Limits) != left || len(own.Limits) != 1 {
			t.Errorf("%d GPUs become %v", gpus, got)
		}
	}
}

func TestMistakesInFlavorsNameTheirFieldAndTheFix(t *testing.T) {
	const withX = "b: {defaultFlavor: x, flavors: [{name: x}, "
	for content, want := range map[string]string{
		"b: {flavors: [{name: x}]}":                                         "b.defaultFlavor: Required value: name the flavor that a typed duration is for, such as x",
		"b: {defaultFlavor: x}":                                             "b.defaultFlavor: Invalid value",
		withX + "{name: x}]}":                                               `b.flavors[1].name: Invalid value: "x": duplicate: b.flavors[0] has this name too; rename one`,
		withX + "]}\na: {defaultFlavor: x, flavors: [{name: x}]}":           "duplicate: a.flavors[0]",
		withX + "{}]}":                                                      "b.flavors[1].name: Required",
		withX + "{name: 'a b'}]}":                                           "b.flavors[1].name: Invalid",
		withX + "{name: a100}, {name: s, spotOf: a10}]}":                    `b.flavors[2].spotOf: Invalid value: "a10": no flavor of this pool has this name; did you mean "a100"`,
		withX + "{name: s, spotOf: s}]}":                                    "is a spot flavor; name a flavor that has no spotOf",
		"b: {defaultFlavor: s, flavors: [{name: x}, {name: s, spotOf: x}]}": "b.defaultFlavor: Invalid value: \"s\": is a spot flavor",
		withX + "{name: z, slots: 0}]}":                                     "b.flavors[1].slots",
		withX + "{name: z, pricePerSlotHour: cheap}]}":                      "b.flavors[1].pricePerSlotHour",
		withX + "{name: z, autoscaling: {bootTime: 1m}}]}":                  "b.flavors[1].autoscaling.idleTime",
		withX + "{name: z, spot: true}]}":                                   "unknown field",
		withX + strings.Repeat("{name: z}, ", maxFlavorsPerPool) + "]}":     "at most 32 flavors",
	} {
		if _, err := Parse([]byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
}
