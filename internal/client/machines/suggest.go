package machines

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// Suggestion is a pools file.
type Suggestion struct {
	A *SuggestedPool `json:"a,omitempty"`
	B *SuggestedPool `json:"b,omitempty"`
	// Notes say what was guessed or left out, and what only the cluster's owner can add.
	Notes []string `json:"-"`
}

// SuggestedPool has the fields of a pools.Pool that a cluster shows.
type SuggestedPool struct {
	Selector      *metav1.LabelSelector        `json:"selector"`
	Tolerations   []corev1.Toleration          `json:"tolerations,omitempty"`
	Resources     *corev1.ResourceRequirements `json:"resources,omitempty"`
	Slots         *intstr.IntOrString          `json:"slots,omitempty"`
	Autoscaling   *pools.Autoscaling           `json:"autoscaling,omitempty"`
	DefaultFlavor string                       `json:"defaultFlavor,omitempty"`
	Flavors       []pools.FlavorSpec           `json:"flavors,omitempty"`
}

var (
	// groupLabels name a group of nodes. The later ones fit a node that comes later less surely.
	groupLabels = []string{
		v1alpha1.LabelPool, nodePoolLabel, "cloud.google.com/gke-nodepool", "eks.amazonaws.com/nodegroup", "kubernetes.azure.com/agentpool",
		"nvidia.com/gpu.present", corev1.LabelInstanceTypeStable, corev1.LabelHostname,
	}
	// modelLabels tell kinds of accelerator apart. An autoscaler knows all but the last before a node exists.
	modelLabels = []string{
		"cloud.google.com/gke-accelerator", "karpenter.k8s.aws/instance-gpu-name", "k8s.amazonaws.com/accelerator", nodePoolLabel,
		corev1.LabelInstanceTypeStable, "nvidia.com/gpu.product",
	}
)

// Suggest returns a first pools file: pool B has the machines with accelerators, and pool A the others.
func (inventory Inventory) Suggest() (Suggestion, error) {
	var s Suggestion
	accelerated, plain := inventory.machines()
	if len(accelerated)+len(plain) == 0 {
		return s, errors.New("the cluster has no nodes and no NodePools; add some, or write the pools file by hand")
	}
	if inventory.NodePoolsForbidden {
		s.notef("You may not list Karpenter's NodePools, so only the present nodes are counted.")
	}
	onA, onB := s.usable(plain), s.usable(accelerated)
	if s.A = s.poolOf("A", onA, slices.Concat(plain, accelerated)); s.A != nil && s.A.Autoscaling != nil {
		s.A.Autoscaling.SlotsPerNode = new(int32(4))
		s.notef("Set a.autoscaling.slotsPerNode to how many of your tasks fit on one node.")
	}
	if s.B = s.poolOf("B", onB, slices.Concat(plain, accelerated)); s.B != nil {
		s.addAccelerators(onB)
	}
	if slices.ContainsFunc(onA, machine.isSpot) {
		s.notef("Pool A has spot nodes, on which any task may run. Make them a flavor with spotOf to keep them for interruptible tasks.")
	}
	s.notef("Add each pool's or flavor's pricePerSlotHour to see costs, and a store if tasks pass files.")
	file, err := json.Marshal(s)
	if err == nil {
		_, err = pools.Parse(file)
	}
	if err != nil {
		return s, fmt.Errorf("these nodes give no valid pools file, so write one by hand: %w", err)
	}
	return s, nil
}

func (s *Suggestion) notef(format string, args ...any) {
	s.Notes = append(s.Notes, text.SingleLine(fmt.Sprintf(format, args...), 500))
}

// usable leaves out the machines that are probably meant for something else. The machines all have accelerators, or none does.
func (s *Suggestion) usable(machines []machine) []machine {
	leaveOut := func(reason string, matches func(machine) bool) {
		var left []machine
		if left, machines = where(machines, matches); len(left) > 0 {
			s.notef("These are not counted, since %s: %s.", reason, namesOf(left))
		}
	}
	leaveOut("they do not run Linux", func(m machine) bool { return cmp.Or(m.labels[corev1.LabelOSStable], "linux") != "linux" })
	leaveOut("they are the control plane's", func(m machine) bool {
		return slices.ContainsFunc(m.taints, func(taint corev1.Taint) bool { return strings.HasPrefix(taint.Key, "node-role.kubernetes.io/") })
	})
	peers := machines
	leaveOut("they have taints of their own", func(m machine) bool {
		return slices.ContainsFunc(m.taints, func(taint corev1.Taint) bool { return m.accelerator == "" || !m.isMeantForTasks(taint, peers) })
	})
	if slices.ContainsFunc(machines, func(m machine) bool { return m.nodePool != nil }) {
		leaveOut("Karpenter does not manage them", func(m machine) bool { return m.nodePool == nil })
	}
	if mixed, _ := where(machines, func(m machine) bool { return m.mixed }); len(mixed) > 0 {
		s.notef("The NodePool %s starts nodes with and without GPUs. Split it into one for each kind, and run this again.", namesOf(mixed))
	}
	if architectures := slices.DeleteFunc(valuesOf(machines, corev1.LabelArchStable), func(name string) bool { return name == "" }); len(architectures) > 1 {
		s.notef("One pool has nodes of %s, so its tasks' images and Duopool's must be built for each.", strings.Join(architectures, " and "))
	}
	return machines
}

func namesOf(machines []machine) string {
	var names []string
	for _, m := range machines {
		names = append(names, m.name)
	}
	return text.FirstFew(slices.Compact(names))
}

// poolOf returns a pool that selects the machines, and none of the other kind. It returns nil if there is no such pool.
func (s *Suggestion) poolOf(name string, machines, all []machine) *SuggestedPool {
	if len(machines) == 0 {
		s.notef("No node or NodePool suits pool %s, so it keeps its default: the nodes with the label %s=%[1]s.", name, v1alpha1.LabelPool)
		return nil
	}
	otherKind, _ := where(all, func(m machine) bool { return (m.accelerator == "") != (machines[0].accelerator == "") })
	key := firstCommonLabel(machines, groupLabels, func(key string) bool {
		values := valuesOf(machines, key)
		return !slices.ContainsFunc(otherKind, func(m machine) bool { return slices.Contains(values, m.labels[key]) })
	})
	if key == "" || key == corev1.LabelHostname {
		s.notef("No label tells the nodes of pool %s from the others. So that new nodes count too, label them %s=%[1]s and run this again.", name, v1alpha1.LabelPool)
	}
	pool := &SuggestedPool{Selector: selectorOf(v1alpha1.LabelPool, name), Tolerations: tolerationsOf(machines)}
	if key != "" {
		pool.Selector = selectorOf(key, valuesOf(machines, key)...)
	}
	if machines[0].nodePool != nil {
		pool.Autoscaling = &pools.Autoscaling{BootTime: v1alpha1.DurationAuto, IdleTime: v1alpha1.DurationAuto}
	}
	return pool
}

func (s *Suggestion) addAccelerators(machines []machine) {
	pool := s.B
	if pool.Resources = oneOf(machines[0].accelerator); pool.Autoscaling == nil {
		pool.Slots = new(intstr.FromString("auto"))
		s.notef("b.slots: auto shares the GPUs that exist. If an autoscaler adds nodes, give b.maxSlots and b.autoscaling too.")
	} else {
		pool.Autoscaling = autoscalingOf(machines)
	}
	for _, m := range machines {
		if m.accelerators == 0 && !m.isSpot() {
			s.notef("%s offers no %s now, so that name is a guess. A node needs a device plugin to offer its GPUs.", m.name, m.accelerator)
		}
	}
	key := firstCommonLabel(machines, modelLabels, func(key string) bool { return len(valuesOf(machines, key)) > 1 })
	if key == "" && slices.ContainsFunc(machines, func(m machine) bool { return m.accelerator != machines[0].accelerator }) {
		s.notef("Pool B has several kinds of accelerator, and no label that all its nodes have tells them apart. Label them, and list them as flavors.")
	}
	for _, model := range valuesOf(machines, key) {
		ofModel, _ := where(machines, func(m machine) bool { return m.labels[key] == model })
		s.addFlavors(label{key, model}, ofModel)
	}
	if pool.DefaultFlavor = pool.Flavors[0].Name; len(pool.Flavors) == 1 {
		pool.DefaultFlavor, pool.Flavors = "", nil
	} else {
		s.notef("Set b.defaultFlavor to the machine that the durations in your Workflows are for.")
	}
}

// addFlavors adds a flavor for the machines of one model, and another for those of them that are spot. model is zero if there is only one.
func (s *Suggestion) addFlavors(model label, machines []machine) {
	flavor := pools.FlavorSpec{Name: s.unusedFlavorName(cmp.Or(model.value, "gpu"), "")}
	if model.key != "" {
		flavor.Selector = selectorOf(model.key, model.value)
	}
	if machines[0].accelerator != pools.AcceleratorIn(*s.B.Resources) {
		flavor.Resources = oneOf(machines[0].accelerator)
	}
	if s.B.Autoscaling != nil && autoscalingOf(machines).SlotsPerNode != nil {
		flavor.Autoscaling = autoscalingOf(machines)
	}
	s.B.Flavors = append(s.B.Flavors, flavor)
	switch spot, onDemand := where(machines, machine.isSpot); {
	case len(spot) > 0 && len(onDemand) == 0:
		s.notef("%s has only spot machines, on which any task may run.", flavor.Name)
	case len(spot) > 0:
		selector := selectorOf(spot[0].spotLabel().key, spot[0].spotLabel().value)
		if model.key != "" {
			selector.MatchLabels[model.key] = model.value
		}
		s.B.Flavors = append(s.B.Flavors, pools.FlavorSpec{Name: s.unusedFlavorName(flavor.Name, "-spot"), SpotOf: flavor.Name, Selector: selector})
	}
}

func (s *Suggestion) unusedFlavorName(base, suffix string) string {
	const longestBase = 54
	base = strings.TrimRight(base[:min(len(base), longestBase)], "-_.") + suffix
	name := base
	for n := 2; slices.ContainsFunc(s.B.Flavors, func(f pools.FlavorSpec) bool { return f.Name == name }); n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	return name
}

func oneOf(accelerator corev1.ResourceName) *corev1.ResourceRequirements {
	return &corev1.ResourceRequirements{Limits: corev1.ResourceList{accelerator: resource.MustParse("1")}}
}

// autoscalingOf gives a node as many slots as the smallest of the machines has accelerators.
func autoscalingOf(machines []machine) *pools.Autoscaling {
	autoscaling := &pools.Autoscaling{BootTime: v1alpha1.DurationAuto, IdleTime: v1alpha1.DurationAuto}
	if smallest := slices.MinFunc(machines, func(a, b machine) int { return a.accelerators - b.accelerators }); smallest.accelerators > 1 {
		autoscaling.SlotsPerNode = new(int32(smallest.accelerators))
	}
	return autoscaling
}
