package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// driverInstallTime is how long a new node may take to offer its GPUs.
const driverInstallTime = 10 * time.Minute

func (e *examination) checkAccelerators(context.Context) {
	for _, f := range e.flavors() {
		e.checkAcceleratorOf(f)
	}
	e.passUnlessFound("The nodes offer the accelerators that their pools ask for.")
}

func (e *examination) checkAcceleratorOf(f *pools.Flavor) {
	wanted, nodes := pools.AcceleratorIn(f.Resources), e.usableNodesOf(f)
	if wanted == "" {
		if offers := offersOf(nodes); offers != "" && f.ID.Pool() == placement.B {
			e.add(Warning, fmt.Sprintf("The pods of %s ask for no accelerator, though its nodes offer %s.", f, offers),
				"Unless each task asks for its own, name it in "+valuePath(f, "resources.limits")+".")
		}
		return
	}
	asks := fmt.Sprintf("The pods of %s ask for %s %s", f, new(f.Resources.Limits[wanted]), wanted)
	unfit := slices.DeleteFunc(slices.Clone(nodes), func(node *corev1.Node) bool { return e.suitsSomeFlavor(f.ID.Pool(), node) })
	noneFits := !slices.ContainsFunc(nodes, func(node *corev1.Node) bool { return offersEnough(node, f) })
	switch {
	case len(nodes) == 0:
		e.add(Skipped, asks+", and it has no node to check now.", "")
	case noneFits && offersOf(nodes) != "":
		e.add(faultIf(len(e.nodePoolsOf(f)) == 0), fmt.Sprintf("%s, but its nodes offer only %s.", asks, offersOf(nodes)), "Correct "+valuePath(f, "resources.limits")+".")
	case offersOf(unfit) != "":
		e.add(Warning, fmt.Sprintf("%s, which %s cannot give. They offer %s.", asks, text.FirstFew(namesOf(unfit)), offersOf(unfit)), "Give them a flavor of their own, or leave them out of the selector.")
	case len(unfit) > 0:
		mayBeStarting := f.Autoscaling != nil && time.Since(unfit[0].CreationTimestamp.Time) < driverInstallTime
		e.add(faultIf(noneFits && !mayBeStarting), fmt.Sprintf("%s, which %s cannot give.", asks, text.FirstFew(namesOf(unfit))),
			"Install the device plugin there, or wait until it has started. To go without GPUs, set "+valuePath(f, "resources")+" to {}.")
	}
}

// offersOf describes the accelerators that the nodes have, or returns "".
func offersOf(nodes []*corev1.Node) string {
	offered := map[string]bool{}
	for _, node := range nodes {
		for name, has := range node.Status.Allocatable {
			if pools.IsAccelerator(name) && has.Sign() > 0 {
				offered[fmt.Sprintf("%s %s", &has, name)] = true
			}
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(offered)), ", ")
}

func offersEnough(node *corev1.Node, f *pools.Flavor) bool {
	wanted := pools.AcceleratorIn(f.Resources)
	has := node.Status.Allocatable[wanted]
	return has.Sign() > 0 && has.Cmp(f.Resources.Limits[wanted]) >= 0
}

// suitsSomeFlavor reports whether a node offers what any of a pool's flavors asks for, such as slices in place of whole GPUs.
func (e *examination) suitsSomeFlavor(pool placement.Pool, node *corev1.Node) bool {
	return e.installed.builder.Pools.Flavors().Where(func(f *pools.Flavor) bool { return f.ID.Pool() == pool && f.Contains(node) && offersEnough(node, f) }) != 0
}
