package driver

import (
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// DeferredEffects are the effects of one or more decisions. Each pod is listed at most once in Delete, and once in Release.
type DeferredEffects struct {
	decision.Effects
	// RunFinished is true if the run has finished in one of those decisions, and has not started again.
	RunFinished bool
}

// effectsAwaitingStatusWrite collects DeferredEffects until a status is stored. A decision whose write fails may be made again, and would
// otherwise send its Events twice.
type effectsAwaitingStatusWrite struct {
	DeferredEffects
	// deleteIndex and releaseIndex find a pod in Delete and in Release by its name.
	deleteIndex, releaseIndex map[string]int
}

func (p *effectsAwaitingStatusWrite) add(out *decision.Output, hadFinished bool) {
	if p.deleteIndex == nil {
		p.deleteIndex, p.releaseIndex = map[string]int{}, map[string]int{}
	}
	p.Delete, p.Release = mergePods(p.Delete, p.deleteIndex, out.Delete), mergePods(p.Release, p.releaseIndex, out.Release)
	p.Events, p.Ended, p.Transferred = append(p.Events, out.Events...), append(p.Ended, out.Ended...), append(p.Transferred, out.Transferred...)
	p.FreedQuota = p.FreedQuota || out.FreedQuota
	p.RunFinished = out.Status.FinishedAt != nil && (p.RunFinished || !hadFinished)
}

// mergePods adds pods to a list, and replaces those that the list already has in an older version.
func mergePods(list []*taskpod.Pod, index map[string]int, pods []*taskpod.Pod) []*taskpod.Pod {
	for _, pod := range pods {
		if i, listed := index[pod.Name]; listed {
			list[i] = pod
		} else {
			index[pod.Name], list = len(list), append(list, pod)
		}
	}
	return list
}
