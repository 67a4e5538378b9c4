package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	schedulinghelpers "k8s.io/component-helpers/scheduling/corev1"
	"k8s.io/klog/v2"

	"github.com/duopool/duopool/internal/client/machines"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// knowsNodes reports whether the nodes are known, and records that the current check is skipped if not.
func (e *examination) knowsNodes() bool {
	if e.inventory == nil {
		e.add(Skipped, "The nodes are not known.", "")
	}
	return e.inventory != nil
}

// flavors returns the flavors to check against the nodes. It returns none if either are not known, and records that the check is skipped.
func (e *examination) flavors() []*pools.Flavor {
	if !e.knowsNodes() || !e.knowsPools() {
		return nil
	}
	return slices.Collect(e.installed.builder.Pools.Flavors().All())
}

// nodesOf returns the nodes that a flavor's selector matches.
func (e *examination) nodesOf(f *pools.Flavor) (nodes []*corev1.Node) {
	for i := range e.inventory.Nodes {
		if node := &e.inventory.Nodes[i]; f.Contains(node) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// usableNodesOf returns the nodes on which a pod of the flavor that needs no accelerator can start now.
func (e *examination) usableNodesOf(f *pools.Flavor) []*corev1.Node {
	return slices.DeleteFunc(e.nodesOf(f), func(node *corev1.Node) bool {
		return !machines.IsSchedulable(node) || len(untolerated(f, node.Spec.Taints)) > 0
	})
}

// nodePoolsOf returns the NodePools that can start a flavor's nodes: those that certainly can, if there are any.
func (e *examination) nodePoolsOf(f *pools.Flavor) []machines.NodePool {
	byMatch := map[machines.Match][]machines.NodePool{}
	for _, p := range e.inventory.NodePools {
		match := p.Match(f.Pool)
		byMatch[match] = append(byMatch[match], p)
	}
	if certain := byMatch[machines.Certain]; certain != nil {
		return certain
	}
	return byMatch[machines.Possible]
}

// noteUnseenNodePools keeps a check from passing on the nodes alone.
func (e *examination) noteUnseenNodePools() {
	if e.inventory != nil && e.inventory.NodePoolsForbidden {
		e.add(Skipped, "Karpenter's NodePools are not checked, since you may not list them.", "Run the doctor as a user who may.")
	}
}

func namesOf(nodes []*corev1.Node) (names []string) {
	for _, node := range nodes {
		names = append(names, node.Name)
	}
	return names
}

func untolerated(f *pools.Flavor, taints []corev1.Taint) []corev1.Taint {
	return slices.DeleteFunc(machines.LastingTaints(taints), func(taint corev1.Taint) bool {
		return schedulinghelpers.TolerationsTolerateTaint(klog.Background(), f.Tolerations, &taint, true)
	})
}

func (e *examination) checkPoolsHaveNodes(ctx context.Context) {
	inventory, err := machines.Read(ctx, e.client)
	if err != nil {
		e.couldNot("list the nodes", err)
		return
	}
	e.inventory = &inventory
	e.noteUnseenNodePools()
	for _, f := range e.flavors() {
		nodes, nodePools := e.nodesOf(f), e.nodePoolsOf(f)
		ready := len(slices.DeleteFunc(slices.Clone(nodes), func(node *corev1.Node) bool { return !machines.IsSchedulable(node) }))
		has := fmt.Sprintf("Found %s for %s", text.CountWithNoun(ready, "ready node"), f)
		noMatch := fmt.Sprintf("No node matches the selector of %s, %s", f, metav1.FormatLabelSelector(f.Selector))
		mayScale := f.Autoscaling != nil || f.MaxSlots != nil || inventory.NodePoolsForbidden
		relabel := fmt.Sprintf("Label the nodes, or correct %s. `duopool pools suggest` writes selectors that fit.", valuePath(f, "selector"))
		switch {
		case len(nodePools) > 0 && f.Autoscaling == nil:
			e.add(Warning, fmt.Sprintf("The NodePool %s starts nodes for %s, but plans take them to be there already.", nodePools[0].Name, f),
				fmt.Sprintf("Set %s to {bootTime: auto, idleTime: auto}.", valuePath(f, "autoscaling")))
		case len(nodePools) > 0:
			e.add(OK, fmt.Sprintf("%s, and the NodePool %s can add more.", has, nodePools[0].Name), "")
		case ready > 0:
			e.add(OK, has+".", "")
		case len(nodes) > 0:
			e.add(faultIf(!mayScale), fmt.Sprintf("%s. These are cordoned, starting or unwell: %s.", has, text.FirstFew(namesOf(nodes))), "See why with: kubectl describe node "+nodes[0].Name)
		case len(inventory.NodePools) > 0 && (!mayScale || selectsByKarpenterLabel(f)):
			e.add(Fault, noMatch+", and no NodePool can start one.", relabel)
		case mayScale:
			e.add(Warning, noMatch+". That is right if it has been scaled to zero.", "Check that the autoscaler's node group or NodePool has those labels.")
		default:
			e.add(Fault, noMatch+".", fmt.Sprintf("%s If an autoscaler adds them, set %s.", relabel, valuePath(f, "autoscaling")))
		}
	}
}

func selectsByKarpenterLabel(f *pools.Flavor) bool {
	return slices.ContainsFunc(f.NodeSelectorRequirements(), func(r corev1.NodeSelectorRequirement) bool {
		return strings.HasPrefix(r.Key, "karpenter.") && r.Operator == corev1.NodeSelectorOpIn
	})
}

func (e *examination) checkOverlaps(context.Context) {
	e.noteUnseenNodePools()
	flavors := e.flavors()
	for i, f := range flavors {
		for _, other := range flavors[i+1:] {
			e.checkOverlap(f, other)
		}
	}
	e.passUnlessFound("No node is in both pools, or in two flavors.")
}

func (e *examination) checkOverlap(f, other *pools.Flavor) {
	samePool := f.ID.Pool() == other.ID.Pool()
	// One node may offer whole GPUs and slices.
	if samePool && pools.AcceleratorIn(f.Resources) != pools.AcceleratorIn(other.Resources) {
		return
	}
	var shared []string
	status := Warning
	add := func(name string, taints []corev1.Taint) {
		if shared = append(shared, name); len(untolerated(f, taints))+len(untolerated(other, taints)) == 0 {
			status = Fault
		}
	}
	for _, node := range e.nodesOf(f) {
		if other.Contains(node) {
			add(node.Name, node.Spec.Taints)
		}
	}
	// One NodePool may start several kinds of node, so it counts only if it is in both pools.
	for _, p := range e.nodePoolsOf(f) {
		if !samePool && min(p.Match(f.Pool), p.Match(other.Pool)) == machines.Certain && pools.AreRequirementsSatisfiable(slices.Concat(f.NodeSelectorRequirements(), other.NodeSelectorRequirements())) {
			add("the NodePool "+p.Name, p.Taints())
		}
	}
	if len(shared) > 0 {
		effect := map[Status]string{Fault: "A task may run on another machine than it was planned and priced for.", Warning: "Only a taint keeps their pods apart."}[status]
		e.add(status, fmt.Sprintf("Both %s and %s select %s. %s", f, other, text.FirstFew(shared), effect),
			fmt.Sprintf("Narrow %s or %s.", valuePath(f, "selector"), valuePath(other, "selector")))
	}
}

func (e *examination) checkTaints(context.Context) {
	e.noteUnseenNodePools()
	for _, f := range e.flavors() {
		taintsByName := map[string][]corev1.Taint{}
		for _, node := range e.nodesOf(f) {
			taintsByName[node.Name] = untolerated(f, node.Spec.Taints)
		}
		for _, p := range e.nodePoolsOf(f) {
			taintsByName["the NodePool "+p.Name] = untolerated(f, p.Taints())
		}
		all := len(taintsByName)
		if maps.DeleteFunc(taintsByName, func(_ string, taints []corev1.Taint) bool { return len(taints) == 0 }); len(taintsByName) == 0 {
			continue
		}
		names := slices.Sorted(maps.Keys(taintsByName))
		taint := taintsByName[names[0]][0]
		e.add(faultIf(len(names) == all), fmt.Sprintf("Taints such as %s keep the pods of %s off %s.", taint.ToString(), f, text.FirstFew(names)),
			fmt.Sprintf("Leave them out of the selector or, if they are meant for these tasks, add {key: %s, operator: Exists, effect: %s} to %s.", taint.Key, taint.Effect, valuePath(f, "tolerations")))
	}
	e.passUnlessFound("Each pool tolerates the taints of its nodes.")
}

// faultIf returns Fault or else Warning.
func faultIf(grave bool) Status {
	if grave {
		return Fault
	}
	return Warning
}
