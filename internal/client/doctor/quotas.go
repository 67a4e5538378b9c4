package doctor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	resourcehelpers "k8s.io/component-helpers/resource"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// checkQuotasAndLimitRanges has the API server try a task's pod on each flavor, which runs all its admission checks.
func (e *examination) checkQuotasAndLimitRanges(ctx context.Context) {
	if !e.knowsPools() {
		return
	}
	limits, builder := e.client.ReadNamespaceLimits(ctx, e.Namespace), e.installed.builder
	builder.RunnerImage = cmp.Or(builder.RunnerImage, "duopool")
	for f := range builder.Pools.Flavors().All() {
		pod := builder.ProbePod(taskpod.ProbeRequest{Namespace: e.Namespace, ServiceAccount: e.ServiceAccount, Flavor: f, LikeTask: true})
		admitted, err := e.dryRun(ctx, pod)
		if err == nil {
			e.checkPodFitsNodes(f, admitted)
			// Pod Security treats all flavors alike, so one is enough.
			if f.ID == pools.DefaultFlavor(placement.A) {
				e.checkPodWithoutSecurityContext(ctx, pod)
			}
		} else if lacksRight(err) {
			e.couldNot("try a pod", err)
			break
		} else if e.explainRefusal(f, err.Error(), limits.Quotas) {
			break
		}
	}
	for _, quota := range limits.Quotas {
		for _, name := range slices.Sorted(maps.Keys(quota.Spec.Hard)) {
			hard, used := quota.Spec.Hard[name], quota.Status.Used[name]
			if strings.HasSuffix(string(name), "."+v1alpha1.GroupVersion.Group) && used.Cmp(hard) >= 0 {
				e.add(Fault, fmt.Sprintf("The quota %s allows no more of %s: %s of %s are used.", quota.Name, name, &used, &hard), e.editQuota(quota.Name))
			}
		}
	}
	e.passUnlessFound(fmt.Sprintf("%s admits a task's pod on each pool, under %s and %s.",
		e.Namespace, text.CountWithNoun(len(limits.Quotas), "quota"), text.CountWithNoun(len(limits.LimitRanges), "LimitRange")))
}

// checkPodWithoutSecurityContext tries an admitted pod once more, without its securityContext. The doctor's pod meets Pod Security's level
// restricted, but a task's pod does so only if its template says so.
func (e *examination) checkPodWithoutSecurityContext(ctx context.Context, pod *corev1.Pod) {
	pod.Spec.Containers[0].SecurityContext = nil
	if _, err := e.dryRun(ctx, pod); err != nil {
		e.add(Warning, fmt.Sprintf("A task with no securityContext, as in the examples, is refused in %s: %s", e.Namespace, reasonOf(err.Error())),
			"Give each Workflow a template whose pod has the securityContext that the message asks for.")
	}
}

// dryRun returns a pod as the API server would store it.
func (e *examination) dryRun(ctx context.Context, pod *corev1.Pod) (*corev1.Pod, error) {
	admitted := &corev1.Pod{}
	return admitted, e.client.Core.Post().Namespace(e.Namespace).Resource("pods").Param("dryRun", metav1.DryRunAll).Body(pod).Do(ctx).Into(admitted)
}

// reasonOf leaves the pod's name out of the API server's refusal.
func reasonOf(refusal string) string {
	if _, reason, found := strings.Cut(refusal, " is forbidden: "); found {
		return reason
	}
	return refusal
}

// checkPodFitsNodes finds a pool's resources or a LimitRange's defaults that are more than any node has.
func (e *examination) checkPodFitsNodes(f *pools.Flavor, pod *corev1.Pod) {
	if e.inventory == nil || len(e.nodePoolsOf(f)) > 0 {
		return
	}
	requests, nodes := resourcehelpers.PodRequests(pod, resourcehelpers.PodResourcesOptions{}), e.nodesOf(f)
	for _, name := range []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory} {
		needed := requests[name]
		if len(nodes) > 0 && !slices.ContainsFunc(nodes, func(node *corev1.Node) bool { return needed.Cmp(node.Status.Allocatable[name]) <= 0 }) {
			e.add(Fault, fmt.Sprintf("A task's pod on %s asks for %s of %s, which is more than any of its nodes has.", f, &needed, name),
				fmt.Sprintf("Lower %s, or the defaults of the LimitRange in %s.", valuePath(f, "resources"), e.Namespace))
		}
	}
}

// lacksRight tells a refusal of the user, by RBAC or by the chart's policy, from a refusal of the object. Both are Forbidden.
func lacksRight(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "cannot create resource") || strings.Contains(err.Error(), "needs the right to create"))
}

func (e *examination) editQuota(name string) string {
	return fmt.Sprintf("Raise it with: kubectl -n %s edit resourcequota %s", e.Namespace, name)
}

// explainRefusal records why a task's pod is refused, and reports whether the other flavors would only repeat that.
func (e *examination) explainRefusal(f *pools.Flavor, refusal string, quotas []corev1.ResourceQuota) (sameForAll bool) {
	refusal = reasonOf(refusal)
	message := fmt.Sprintf("A task's pod on %s is refused in %s: %s", f, e.Namespace, refusal)
	for _, quota := range quotas {
		if strings.HasPrefix(refusal, "exceeded quota: "+quota.Name+",") && canNeverHold(&quota, f) {
			e.add(Fault, message, e.editQuota(quota.Name))
			return false
		}
	}
	switch {
	case strings.HasPrefix(refusal, "exceeded quota"):
		e.add(Warning, message, "Tasks wait until the quota has room. Raise it if they should not.")
	case strings.Contains(refusal, "must specify"):
		e.add(Fault, message, "Add a LimitRange with those defaults to the namespace, so that a task need not name its resources.")
		return true
	case strings.Contains(refusal, " per Container") || strings.Contains(refusal, " per Pod"):
		e.add(Fault, message, fmt.Sprintf("Correct %s, or the LimitRange: kubectl -n %s describe limitranges", valuePath(f, "resources"), e.Namespace))
	case strings.HasPrefix(refusal, "namespaces "):
		e.add(Fault, message, "Create the namespace, or name another with -n.")
		return true
	default:
		e.add(Fault, message, "Change what the message names, or use another namespace.")
		return true
	}
	return false
}

// canNeverHold reports whether a quota is too small for one of the flavor's pods, even while nothing else uses it.
func canNeverHold(quota *corev1.ResourceQuota, f *pools.Flavor) bool {
	for name, hard := range quota.Spec.Hard {
		resource := corev1.ResourceName(strings.TrimPrefix(string(name), corev1.DefaultResourceRequestsPrefix))
		if needed, asked := f.Resources.Limits[resource]; (asked && hard.Cmp(needed) < 0) || (hard.IsZero() && (name == corev1.ResourcePods || name == "count/pods")) {
			return true
		}
	}
	return false
}
