package simulate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// NodeLifetime is one node of an autoscaled pool. Its times count from the arrival of the run whose RunOutcome lists it.
type NodeLifetime struct {
	Name               string
	Flavor             *pools.Flavor
	Asked, Ready, Gone time.Duration
}

// autoscaledPools simulates the autoscaler and the scheduler of the pools that have `autoscaling`. It starts with no
// nodes, and sees only the pods that the runs create.
type autoscaledPools struct {
	flavors pools.Flavors
	fleet   *fleet.NodeTracker
	// autoscalers has nil for a pool that is not autoscaled. The autoscalers count time in nanoseconds from epoch.
	autoscalers pools.PerFlavor[*nodes.Autoscaler]
	epoch       time.Time
	// pods is indexed by the pods' IDs, and byPod finds the pods that have not ended.
	pods  []*clusterPod
	byPod map[*taskpod.Pod]*clusterPod
	// names has the name of each node that has been asked for. booting lists the nodes that are not ready yet, and live
	// lists the ready nodes.
	names         map[*nodes.Node]string
	booting, live pools.PerFlavor[[]*nodes.Node]
}

type clusterPod struct {
	nodes.Pod
	pod *taskpod.Pod
	run *run
}

// newAutoscaledPools returns nil if no pool is autoscaled.
func newAutoscaledPools(flavors pools.Flavors, epoch time.Time) *autoscaledPools {
	a := &autoscaledPools{flavors: flavors, fleet: fleet.New(flavors), epoch: epoch, byPod: map[*taskpod.Pod]*clusterPod{}, names: map[*nodes.Node]string{}}
	if a.fleet == nil {
		return nil
	}
	for flavor := range flavors.Autoscaled().All() {
		a.autoscalers[flavor] = nodes.New(nodes.AutoscaledPool{AutoscalingSettings: flavors.Get(flavor).AutoscalingSettings()})
	}
	return a
}

func (a *autoscaledPools) isAutoscaled(flavor pools.FlavorID) bool {
	return a != nil && a.autoscalers[flavor] != nil
}

func (a *autoscaledPools) addPod(r *run, pod *taskpod.Pod) {
	added := &clusterPod{nodes.Pod{ID: int32(len(a.pods)), Width: pod.Width, LowPriority: pod.Placeholder != ""}, pod, r}
	a.pods, a.byPod[pod] = append(a.pods, added), added
	a.autoscalers[a.flavors.Find(pod.Pool, pod.Flavor).ID].AddPod(&added.Pod)
}

// removePod does nothing to a pod of a pool that is not autoscaled.
func (a *autoscaledPools) removePod(pod *taskpod.Pod, now time.Time) {
	if a != nil && a.byPod[pod] != nil {
		a.autoscalers[a.flavors.Find(pod.Pool, pod.Flavor).ID].RemovePod(&a.byPod[pod].Pod, int64(now.Sub(a.epoch)))
		delete(a.byPod, pod)
	}
}

// loseNodes takes away all nodes of a flavor, whose pods must have been removed. It does nothing if the flavor is not autoscaled.
func (a *autoscaledPools) loseNodes(flavor pools.FlavorID, now time.Time) {
	if !a.isAutoscaled(flavor) {
		return
	}
	a.autoscalers[flavor].LoseAllNodes(int64(now.Sub(a.epoch)))
	for _, node := range a.live[flavor] {
		a.fleet.RemoveNode(a.names[node], a.timeAt(node.GoneAt))
	}
	a.booting[flavor], a.live[flavor] = nil, nil
}

// nextNodeReadyAt returns when the next node will have booted, or zero.
func (a *autoscaledPools) nextNodeReadyAt() (next time.Time) {
	for _, booting := range a.booting {
		if len(booting) > 0 && (next.IsZero() || a.timeAt(booting[0].ReadyAt).Before(next)) {
			next = a.timeAt(booting[0].ReadyAt)
		}
	}
	return next
}

func (a *autoscaledPools) timeAt(offset int64) time.Time { return a.epoch.Add(time.Duration(offset)) }

// schedulePods tells the controller's record of nodes which nodes have come and gone, and binds pending pods to nodes. It
// returns the runs of the pods that it has bound.
func (a *autoscaledPools) schedulePods(now time.Time) (affected []*run) {
	offset := int64(now.Sub(a.epoch))
	for flavor := range a.flavors.Autoscaled().All() {
		a.live[flavor] = slices.DeleteFunc(a.live[flavor], func(node *nodes.Node) bool {
			gone := node.Empty() && node.GoneAt < offset
			if gone {
				a.fleet.RemoveNode(a.names[node], a.timeAt(node.GoneAt))
			}
			return gone
		})
		for ; len(a.booting[flavor]) > 0 && a.booting[flavor][0].ReadyAt <= offset; a.booting[flavor] = a.booting[flavor][1:] {
			node := a.booting[flavor][0]
			a.live[flavor] = append(a.live[flavor], node)
			a.fleet.SetNode(fleet.Node{Name: a.names[node], Flavor: flavor, Slots: node.Slots, Ready: true, CreatedAt: now}, now)
		}
		for _, bound := range a.autoscalers[flavor].BindPendingPods(offset, nil) {
			owner := a.pods[bound.ID]
			owner.run.bind(owner.pod, a.names[bound.Node], now)
			affected = append(affected, owner.run)
		}
	}
	return affected
}

// scaleUp asks for the nodes that the pending pods need, and returns the runs of the pods that have just been found
// unschedulable. A real autoscaler waits a moment before it acts, so scaleUp is called only once the runs have settled.
func (a *autoscaledPools) scaleUp(now time.Time) (affected []*run) {
	for flavor := range a.flavors.Autoscaled().All() {
		autoscaler := a.autoscalers[flavor]
		known := len(autoscaler.Nodes())
		autoscaler.ScaleUp(int64(now.Sub(a.epoch)))
		for i, node := range autoscaler.Nodes()[known:] {
			a.names[node], a.booting[flavor] = fmt.Sprintf("%s-%d", cmp.Or(a.flavors.Get(flavor).Name, strings.ToLower(flavor.Pool().String())), known+i+1), append(a.booting[flavor], node)
		}
		for _, pending := range autoscaler.Pending() {
			if owner := a.pods[pending.ID]; owner.pod.Reason != taskpod.ReasonNodeStarting {
				owner.pod.UnschedulableSince, owner.pod.Reason = cmp.Or(owner.pod.UnschedulableSince, now), taskpod.ReasonNodeStarting
				owner.run.markPodChanged(owner.pod)
				affected = append(affected, owner.run)
			}
		}
	}
	return affected
}

// addNodesToOutcomes gives each RunOutcome the nodes that its run has asked for or has used. All runs must have ended.
func (a *autoscaledPools) addNodesToOutcomes() {
	users := map[*nodes.Node][]*run{}
	for _, pod := range a.pods {
		if !slices.Contains(users[pod.Node], pod.run) {
			users[pod.Node] = append(users[pod.Node], pod.run)
		}
	}
	for flavor := range a.flavors.Autoscaled().All() {
		for _, node := range a.autoscalers[flavor].Nodes() {
			if asker := a.pods[node.AskedFor.ID].run; !slices.Contains(users[node], asker) {
				users[node] = append(users[node], asker)
			}
			for _, r := range users[node] {
				since := func(offset int64) time.Duration { return a.timeAt(offset).Sub(r.began) }
				r.outcome.Nodes = append(r.outcome.Nodes, NodeLifetime{a.names[node], a.flavors.Get(flavor), since(node.AskedAt), since(node.ReadyAt), since(node.GoneAt)})
			}
		}
	}
}
