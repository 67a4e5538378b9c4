package workflow

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/pod/taskpod"
)

type trackedPod struct {
	*taskpod.Pod
	// readAt is when this version of the pod came in the response to one of the controller's own API requests. It is zero
	// once the informer has delivered that version too. Until then the pod is called unconfirmed.
	readAt time.Time
	// queued is the set of cleanup actions that have been queued for this pod in the podCleaner.
	queued cleanupAction
}

// belongsTo reports whether the Workflow with this UID owns the pod, as a task's pod, a transfer's pod or a placeholder.
func (p *trackedPod) belongsTo(owner types.UID) bool {
	return p.BuiltFor(owner) || (p.Placeholder != "" && owner != "" && p.Owner == owner)
}

// workflowPodSets holds all pods that are labelled with one Workflow's name. It also keeps subsets of them, so that a reconcile
// need not look at every pod.
type workflowPodSets struct {
	all, busy, unconfirmed, changed, placeholders podSet
	// gone lists the pods that have been removed, or have changed their owner or attempt, since the last call of
	// takeChangedAndGonePods.
	gone []*trackedPod
	// owned counts the pods that were built for the Workflow whose UID is owner.
	owner types.UID
	owned int
}

// replacePod puts one version of a pod in place of another. Either may be nil.
func (g *workflowPodSets) replacePod(old, pod *trackedPod) {
	if old != nil {
		for _, set := range []*podSet{&g.all, &g.busy, &g.unconfirmed, &g.changed, &g.placeholders} {
			set.setMembership(old, false)
		}
		if old.belongsTo(g.owner) {
			g.owned--
		}
		if pod == nil || pod.Owner != old.Owner || pod.Attempt != old.Attempt {
			g.gone = append(g.gone, old)
		}
	}
	if pod != nil {
		g.all.setMembership(pod, true)
		g.changed.setMembership(pod, true)
		g.busy.setMembership(pod, pod.Busy)
		g.placeholders.setMembership(pod, pod.Placeholder != "")
		g.unconfirmed.setMembership(pod, !pod.readAt.IsZero())
		if pod.belongsTo(g.owner) {
			g.owned++
		}
	}
}

func (g *workflowPodSets) recountOwnedPods(owner types.UID) {
	g.owner, g.owned = owner, len(g.all.filter(func(pod *trackedPod) bool { return pod.belongsTo(owner) }))
}

// podSet holds pods by name. An empty set is nil, which saves memory for the many Workflows that have finished.
type podSet map[string]*trackedPod

func (s *podSet) setMembership(pod *trackedPod, member bool) {
	switch {
	case member && *s == nil:
		*s = podSet{pod.Name: pod}
	case member:
		(*s)[pod.Name] = pod
	default:
		if delete(*s, pod.Name); len(*s) == 0 {
			*s = nil
		}
	}
}

func (s podSet) filter(keep func(*trackedPod) bool) (pods []*taskpod.Pod) {
	for _, pod := range s {
		if keep(pod) {
			pods = append(pods, pod.Pod)
		}
	}
	return pods
}
