package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	utilversion "k8s.io/apimachinery/pkg/util/version"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// extenderRefusal is in the reason that the extender gives for a node of the wrong pool.
const extenderRefusal = "not in Duopool's pool"

func (e *examination) checkSchedulerAndExtender(ctx context.Context) {
	if scheduler := e.installed.scheduler; scheduler != nil {
		if e.schedulerIsDown = !e.checkReplicas(scheduler); e.schedulerIsDown {
			return
		}
		e.checkSchedulerVersion(scheduler.Spec.Template.Spec.Containers[0].Image)
	} else if e.installed.controller != nil && e.installed.builder.SchedulerName == "" {
		e.add(OK, "The chart's scheduler is off, so node affinity alone places the pods.", "")
		return
	}
	if e.canProbe() {
		e.probeExtender(ctx)
	}
}

func (e *examination) checkSchedulerVersion(image string) {
	own, err := utilversion.ParseGeneric(image[strings.LastIndex(image, ":")+1:])
	cluster, clusterErr := utilversion.ParseGeneric(e.cluster.GitVersion)
	if err != nil || clusterErr != nil || own.Minor() == cluster.Minor() {
		return
	}
	// Kubernetes allows a scheduler to be one minor version behind the API server, and never ahead.
	e.add(faultIf(own.Minor()+1 != cluster.Minor()), fmt.Sprintf("Duopool's kube-scheduler is %s, and the cluster %s.", own, cluster),
		"Run helm upgrade, which takes the cluster's version unless scheduler.image.tag is set.")
}

// probeExtender makes a pod whose affinity asks for pool A, and whose label says pool B. Only the extender keeps such a pod from getting a node.
func (e *examination) probeExtender(ctx context.Context) {
	builder, onA := e.installed.builder, e.flavorWithNode(v1alpha1.PoolA)
	if onA == nil || slices.ContainsFunc(e.usableNodesOf(onA), func(node *corev1.Node) bool { return builder.Pools[v1alpha1.PoolB].Contains(node) }) {
		e.add(Skipped, "Trying the extender takes a ready node that is only in pool A.", "")
		return
	}
	pod := builder.ProbePod(taskpod.ProbeRequest{Namespace: e.Namespace, ServiceAccount: e.ServiceAccount, Flavor: onA})
	pod.Labels = map[string]string{v1alpha1.LabelPool: string(v1alpha1.PoolB)}
	outcome, err := e.runProbe(ctx, pod, func(o probeOutcome) bool { return o.Node != "" || o.getsNoNode() })
	switch {
	case lacksRight(err):
		e.couldNot("start a pod", err)
	case err != nil:
		e.add(Skipped, "A pod to try the extender could not be run: "+err.Error(), "Mend what the message names, and run the doctor again.")
	case strings.Contains(outcome.Message, extenderRefusal):
		e.add(OK, "The scheduler asks the extender, which keeps a pod off the wrong pool.", "")
	case outcome.Node != "":
		e.add(faultIf(e.installed.scheduler != nil), "The scheduler gets no answer from the extender, so tasks are not steered to the nodes that have their inputs.",
			"Read the log of the container extender beside the scheduler, or add the extender to your scheduler's configuration.")
	case outcome.Reason != "":
		e.add(Skipped, "A pod to try the extender waits: "+outcome.Message, "")
	default:
		e.schedulerIsDown = true
		e.add(Fault, fmt.Sprintf("The scheduler %s has not looked at a pod within %s.", pod.Spec.SchedulerName, e.Timeout), "Start that scheduler, or correct the chart's controller.schedulerName.")
	}
}
