package workflow

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/pod/taskpod"
)

type trackedPod struct {
	*taskpod.Pod
	// readAt is when a request returned a version that the informer has not shown yet, else zero.
	readAt time.Time
	// queued holds the actions that the cleaner has been given.
	queued cleanupAction
}

// podGroup holds the pods that go by one Workflow's name. Its subsets spare a reconcile from looking at them all.
type podGroup struct {
	all, busy, unconfirmed, changed podSet
	// gone are those that were removed, or now are another attempt's, since changed was last taken.
	gone []*trackedPod
	// owned counts those that were built for owner.
	owner types.UID
	owned int
}

// replace puts one version of a pod in place of another. Either may be nil.
func (g *podGroup) replace(old, pod *trackedPod) {
	if old != nil {
		for _, set := range []*podSet{&g.all, &g.busy, &g.unconfirmed, &g.changed} {
			set.set(old, false)
		}
		if old.BuiltFor(g.owner) {
			g.owned--
		}
		if pod == nil || pod.Owner != old.Owner || pod.Attempt != old.Attempt {
			g.gone = append(g.gone, old)
		}
	}
	if pod != nil {
		g.all.set(pod, true)
		g.changed.set(pod, true)
		g.busy.set(pod, pod.Busy)
		g.unconfirmed.set(pod, !pod.readAt.IsZero())
		if pod.BuiltFor(g.owner) {
			g.owned++
		}
	}
}

func (g *podGroup) countOwned(owner types.UID) {
	g.owner, g.owned = owner, len(g.all.filter(func(pod *trackedPod) bool { return pod.BuiltFor(owner) }))
}

// podSet holds pods by name. It is nil while it is empty, since most Workflows have finished.
type podSet map[string]*trackedPod

func (s *podSet) set(pod *trackedPod, member bool) {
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
