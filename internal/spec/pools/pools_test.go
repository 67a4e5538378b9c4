package pools

import (
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestAGivenPoolReplacesItsDefaults(t *testing.T) {
	pools, err := Parse([]byte("b: {selector: {matchExpressions: [{key: gpu, operator: Exists}]}}"))
	if err != nil {
		t.Fatal(err)
	}
	node := &corev1.Node{ObjectMeta: metav1.ObjectMeta{Labels: map[string]string{"gpu": "t4", v1alpha1.LabelPool: "A"}}}
	a, b := pools[v1alpha1.PoolA], pools[v1alpha1.PoolB]
	if !a.Contains(node) || !b.Contains(node) || b.Contains(&corev1.Node{}) || len(b.Tolerations) > 0 || len(b.Resources.Limits) > 0 {
		t.Errorf("got %+v and %+v", a, b)
	}
	if got := b.NodeSelectorRequirements(); len(got) != 1 || got[0].Operator != corev1.NodeSelectorOpExists {
		t.Errorf("got %+v", got)
	}
}

func TestMistakesNameTheirField(t *testing.T) {
	for content, want := range map[string]string{
		"c: {}":             "c: Forbidden: unknown field",
		"a: {selecter: {}}": `did you mean "selector"`,
		"a: {}\na: {}":      "already set",
		"a: {selector: {matchLabels: {x: true}}}":                       "a.selector.matchLabels[x]",
		"a: {selector: {matchExpressions: [{key: x, operator: Near}]}}": "a.selector.matchExpressions[0].operator",
		"b: {tolerations: [{key: x, effect: Never}]}":                   "b.tolerations[0].effect",
		"b: {resources: {limits: {nvidia.com/gpu: one}}}":               "must be a quantity",
		"b: {slots: 0}":                                                   "b.slots: Invalid value: \"0\": must be auto, or from 1",
		"b: {slots: all}":                                                 "b.slots: Invalid value",
		"b: {slots: 1.5}":                                                 "b.slots",
		"b: {slots: 8, maxSlots: 9}":                                      "b.maxSlots: Forbidden",
		"b: {namespaces: {team: {weight: 2}}}":                            "set slots",
		"b: {slots: 8, namespaces: {team: {weight: 0}}}":                  "b.namespaces[team].weight",
		"b: {slots: 8, namespaces: {Team-*: {}}}":                         "must be the name of a namespace",
		"b: {pricePerSlotHour: $1}":                                       `b.pricePerSlotHour: Invalid value: "$1": must be a decimal such as "2.5"`,
		"b: {pricePerSlotHour: -1}":                                       "b.pricePerSlotHour: Invalid",
		"b: {pricePerSlotHour: ''}":                                       "b.pricePerSlotHour: Invalid",
		"b: {autoscaling: {idleTime: 1m}}":                                "b.autoscaling.bootTime: Required value: give the time from asking",
		"b: {autoscaling: {bootTime: 180, idleTime: 1m}}":                 "b.autoscaling.bootTime: Invalid",
		"b: {autoscaling: {bootTime: 3m, idleTime: -1m}}":                 "b.autoscaling.idleTime: Invalid value: \"-1m\": must be a duration from 0s",
		"b: {autoscaling: {bootTime: 3m, idleTime: 1m, slotsPerNode: 0}}": "b.autoscaling.slotsPerNode",
		"b: {autoscaling: {boottime: 3m, idleTime: 1m}}":                  `did you mean "bootTime"`,
		"[a, b]": "must be a map with the fields a, b",
	} {
		if _, err := Parse([]byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
}

func TestWidthCountsAcceleratorsAsTheSchedulerDoes(t *testing.T) {
	gpus := func(name string, n int) string { return fmt.Sprintf("{resources: {limits: {%s: %d}}", name, n) }
	for spec, want := range map[string]int{
		"containers: [{}]": 1,
		"containers: [" + gpus("nvidia.com/gpu", 0) + "}]":                                              1,
		"containers: [" + gpus("amd.com/gpu", 4) + "}]":                                                 4,
		"containers: [{}, " + gpus("nvidia.com/gpu", 2) + "}]":                                          3,
		"containers: [{}]\ninitContainers: [" + gpus("nvidia.com/gpu", 2) + "}]":                        2,
		"containers: [{}]\ninitContainers: [" + gpus("nvidia.com/gpu", 2) + ", restartPolicy: Always}]": 3,
	} {
		var pod corev1.PodSpec
		if err := yaml.UnmarshalStrict([]byte(spec), &pod); err != nil {
			t.Fatal(err)
		}
		if onA, onB := Default().Flavors().Get(0).SlotsTakenByPod(&pod, 0), Default().Flavors().Get(1).SlotsTakenByPod(&pod, 0); onA != 1 || onB != want {
			t.Errorf("%s: got %d and %d, want 1 and %d", spec, onA, onB, want)
		}
	}
}

func TestAutoscalingAndPricesHaveTheirDefaults(t *testing.T) {
	pools, err := Parse([]byte("b: {pricePerSlotHour: '2.5', autoscaling: {bootTime: auto, idleTime: 0s}}"))
	if err != nil {
		t.Fatal(err)
	}
	prices, priced := pools.Flavors().SlotPrices()
	want := PerFlavor[AutoscalingSettings]{{}, {BootTime: GuessedBootTime, BootGuessed: true, SlotsPerNode: 1, StartAhead: true}}
	if pools.Flavors().AutoscalingSettings() != want || !pools.AnyAutoscaled() || Default().AnyAutoscaled() || !priced || prices != (PerFlavor[float64]{0, 2.5}) {
		t.Errorf("got %+v at %v", pools.Flavors().AutoscalingSettings(), prices)
	}
}
