package estimate

import (
	"fmt"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Problem returns the problem of the whole run, with the estimated durations. Items are in the batches that their statuses name, and any
// others are put into new ones.
func (e *Estimates) Problem() plan.Problem { return e.problemWithBatches(false) }

// ProblemWithNewBatches is like Problem, but puts all items that have no pod yet into new batches.
func (e *Estimates) ProblemWithNewBatches() plan.Problem { return e.problemWithBatches(true) }

// batchMaker divides the items of each fan-out with batch into batches.
type batchMaker struct {
	*Estimates
	regroup bool
	sizer   plan.BatchSizer
	firstOf []int32
	// candidates has the trials that are due, by their task.
	candidates map[int32]*plan.TrialCandidate
}

// batchIdentity is equal for the items of one fan-out that are, or may be, in one batch.
type batchIdentity struct {
	key     uint64
	flavors pools.FlavorSet
	// pod and ended are set for an item that has been given its pod. group is set for one that the last plan has put into a batch.
	pod   string
	ended bool
	group int32
	// moved is set for an item that has left its planned flavor, and says where it may go.
	moved string
}

func (e *Estimates) problemWithBatches(regroup bool) plan.Problem {
	p := e.ProblemWithoutBatches()
	if !e.graph.HasBatches {
		return p
	}
	m := e.makeBatches(&p, regroup)
	return p.WithBatches(m.firstOf, m.sizer.Startup)
}

func (e *Estimates) makeBatches(p *plan.Problem, regroup bool) *batchMaker {
	g := e.graph
	m := &batchMaker{Estimates: e, regroup: regroup, firstOf: make([]int32, len(g.Tasks)), candidates: map[int32]*plan.TrialCandidate{}}
	m.sizer = plan.BatchSizer{Problem: p, Startup: [2]time.Duration{e.StartupTime(placement.A), e.StartupTime(placement.B)}}
	for pool := range placement.Pool(2) {
		if e.SharedLimits != nil && e.SharedLimits[pool].Shared {
			m.sizer.SharedSlots[pool] = max(e.SharedLimits[pool].Slots, 1)
		}
	}
	for i := range p.Untried {
		if u := &p.Untried[i]; u.When != 0 && g.Nodes[u.Task].BatchedFanOut() != nil {
			m.candidates[int32(u.Task)] = u
		}
	}
	var starts []int
	for i := range m.firstOf {
		if m.firstOf[i] = int32(i); g.Nodes[i].BatchedFanOut() != nil && (len(starts) == 0 || g.Nodes[starts[len(starts)-1]].Item.FanOut != g.Nodes[i].Item.FanOut) {
			starts = append(starts, i)
		}
	}
	// Half of the spare time stays for what the longest path leaves out, such as delays.
	if m.sizer.SharedSlots == [2]int{} && m.sizer.Startup != [2]time.Duration{} && len(starts) > 0 {
		m.sizer.Spare = p.TimeToSpare() / time.Duration(2*len(starts))
	}
	for _, first := range starts {
		m.divideFanOut(first)
	}
	return m
}

func (m *batchMaker) divideFanOut(first int) {
	g, lists := m.graph, map[batchIdentity][]int32{}
	for i, end := first, g.EndOfFanOut(first); i < end; i++ {
		if id, shares := m.identityOf(i); shares {
			lists[id] = append(lists[id], int32(i))
		}
	}
	for id, items := range lists {
		size := len(items)
		if id.pod == "" && id.group == 0 {
			items = m.withoutItemForTrial(items)
			size = m.sizeFor(g.Nodes[first].Item.FanOut, items)
		}
		// The batches are made as even as their number allows.
		for count := (len(items) + size - 1) / size; count > 0; count-- {
			batch := items[:(len(items)+count-1)/count]
			for _, i := range batch {
				m.firstOf[i] = batch[0]
			}
			items = items[len(batch):]
		}
	}
}

func (m *batchMaker) identityOf(i int) (id batchIdentity, sharesPod bool) {
	node := &m.graph.Nodes[i]
	if node.BatchedFanOut() == nil {
		return id, false
	}
	id = batchIdentity{key: node.BatchKey, flavors: m.sizer.Problem.FlavorsOf(i)}
	if i >= len(m.graph.TaskNodesListedInStatus()) || m.statuses == nil {
		return id, true
	}
	switch task := &m.statuses[i]; {
	case task.Kept || task.Cached || (task.Cache != nil && (task.Cache.Phase == v1alpha1.CacheFound || task.Cache.Phase == v1alpha1.CacheRestoring)):
		return id, false
	case task.Phase != v1alpha1.TaskWaiting:
		id.pod, id.ended = task.Batch.Pod, task.Phase != v1alpha1.TaskPending && task.Phase != v1alpha1.TaskRunning
		return id, task.Batch.Pod != "" && task.Batch.Attempt == task.Attempt
	case task.Batch.Attempt > task.Attempt:
		id.pod = task.Batch.Pod
	case !m.regroup && task.Batch.Group != 0:
		id.group = task.Batch.Group
	case task.GivenUpFlavors != nil || task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || task.PoolReason == v1alpha1.PoolReasonDrift:
		id.moved = fmt.Sprint(task.PoolReason, task.Pool, task.Flavor, ptr.Deref(task.GivenUpFlavors, nil))
	}
	return id, true
}

// withoutItemForTrial takes out one item for which a trial is due, so that it can be tried by itself.
func (m *batchMaker) withoutItemForTrial(items []int32) []int32 {
	var due []int
	for n := 0; n < len(items) && len(m.candidates) > 0; n++ {
		if m.candidates[items[n]] != nil {
			due = append(due, n)
		}
	}
	if len(due) == 0 || len(items) == 1 {
		return items
	}
	chosen := due[m.candidates[items[due[0]]].Rotation%len(due)]
	return slices.Delete(items, chosen, chosen+1)
}

func (m *batchMaker) sizeFor(fanOut *expand.FanOut, items []int32) int {
	if fanOut.Batch != expand.AutoBatch {
		return fanOut.Batch
	}
	on := m.ForTask(int(items[len(items)-1])).On
	// A guess is no ground for making items wait for each other.
	if on[placement.A].Source == Guessed || on[placement.B].Source == Guessed {
		return 1
	}
	// A plan leaves out how fast pods can be created. With typed durations and few items, the size does too, so that the plan is never
	// longer than with no batches.
	var interval time.Duration
	if on[placement.A].Source == Learned || on[placement.B].Source == Learned || fanOut.Items > dag.MaxTasks {
		interval = plan.PodCreationInterval
	}
	return m.sizer.SizeFor(items, fanOut.Parallelism, interval)
}

// describeBatches says into how many pods the items of the first few fan-outs with batch go.
func (e *Estimates) describeBatches() (assumptions []string) {
	const mostNamed = 4
	g := e.graph
	if !g.HasBatches {
		return nil
	}
	firstOf := e.makeBatches(new(e.ProblemWithoutBatches()), false).firstOf
	for i := 0; i < len(firstOf) && len(assumptions) < mostNamed; i++ {
		fanOut, pods := g.Nodes[i].BatchedFanOut(), 0
		if fanOut == nil {
			continue
		}
		for end := g.EndOfFanOut(i); i < end; i++ {
			if g.Nodes[i].BatchedFanOut() != nil && int(firstOf[i]) == i {
				pods++
			}
		}
		i, assumptions = i-1, append(assumptions, fanOut.Name+" runs in "+text.CountWithNoun(pods, "pod"))
	}
	return assumptions
}
