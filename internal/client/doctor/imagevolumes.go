package doctor

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
	utilversion "k8s.io/apimachinery/pkg/util/version"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// firstWithImageVolumes has the first version of each container runtime that mounts image volumes.
var firstWithImageVolumes = map[string]*utilversion.Version{"containerd": utilversion.MajorMinor(2, 1), "cri-o": utilversion.MajorMinor(1, 31)}

func mountsImageVolumes(node *corev1.Node) bool {
	name, number, _ := strings.Cut(node.Status.NodeInfo.ContainerRuntimeVersion, "://")
	found, err := utilversion.ParseGeneric(number)
	return err == nil && firstWithImageVolumes[name] != nil && found.AtLeast(firstWithImageVolumes[name])
}

// checkImageVolumes finds out whether controller.runnerFromImageVolume works, or would.
func (e *examination) checkImageVolumes(ctx context.Context) {
	flavors, builder := e.flavors(), e.installed.builder
	if flavors == nil {
		return
	}
	var unable []string
	nodes := 0
	for i := range e.inventory.Nodes {
		node := &e.inventory.Nodes[i]
		if builder.Pools.Flavors().Where(func(f *pools.Flavor) bool { return f.Contains(node) }) == 0 {
			continue
		}
		if nodes++; !mountsImageVolumes(node) {
			unable = append(unable, node.Name)
		}
	}
	builder.RunnerImage = cmp.Or(builder.RunnerImage, "duopool")
	pod := builder.ProbePod(taskpod.ProbeRequest{Namespace: e.Namespace, ServiceAccount: e.ServiceAccount, Flavor: flavors[0]})
	pod.Spec.Volumes = []corev1.Volume{{Name: "image", VolumeSource: corev1.VolumeSource{Image: &corev1.ImageVolumeSource{Reference: builder.RunnerImage}}}}
	stored, err := e.dryRun(ctx, pod)
	const turnOff = "Set the chart's controller.runnerFromImageVolume to false."
	switch kept := err == nil && len(stored.Spec.Volumes) > 0 && stored.Spec.Volumes[0].Image != nil; {
	case !builder.RunnerFromImageVolume && kept && nodes > 0 && len(unable) == 0:
		e.add(OK, "The runner is copied into pods. These nodes could mount it, which saves a second for each such task.", "Set the chart's controller.runnerFromImageVolume to true.")
	case !builder.RunnerFromImageVolume:
		e.add(OK, "The runner is copied into pods, which works on any node.", "")
	case len(unable) > 0:
		e.add(Fault, fmt.Sprintf("The runner is mounted from its image, which the container runtime of %s cannot do.", text.FirstFew(unable)), turnOff)
	case err != nil:
		e.add(Skipped, "Could not try a pod with an image volume: "+err.Error(), "")
	case !kept:
		e.add(Fault, "The runner is mounted from its image, but the API server drops image volumes.", turnOff+" Or turn on the feature gate ImageVolume.")
	default:
		e.add(OK, "The runner is mounted from its image, which the API server and the nodes support.", "")
	}
}
