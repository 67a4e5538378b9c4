package capacity

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

const maxWorkflowsListed = 200

// Status says who holds and who awaits a shared pool.
func (l *SlotLedger) Status(queue pools.FlavorID) v1alpha1.SharedPoolStatus {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := v1alpha1.SharedPoolStatus{
		Pool: dag.PoolName(queue.Pool()), Slots: int32(l.supply[queue].Slots), Auto: l.flavors.Get(queue).HasAutoSlots(), HeldByOtherPods: int32(l.supply[queue].HeldByOthers),
	}
	if f := l.flavors.Get(queue); f.OwnSlots {
		s.Flavor = f.Name
	}
	namespaces := map[string]*v1alpha1.NamespaceUse{}
	for _, a := range slices.SortedFunc(maps.Values(l.accounts), compareWorkflowsInQueue) {
		w := a.slotUseOn(queue)
		if w.HeldSlots+w.WaitingTasks == 0 {
			continue
		}
		if namespaces[w.Namespace] == nil {
			weight, limit := l.flavors.Get(queue).ShareOf(w.Namespace)
			namespaces[w.Namespace] = &v1alpha1.NamespaceUse{Name: w.Namespace, Weight: int32(weight), MaxSlots: limit}
		}
		addSlotUse(&namespaces[w.Namespace].SlotUse, w.SlotUse)
		addSlotUse(&s.SlotUse, w.SlotUse)
		s.Workflows = append(s.Workflows, w)
	}
	slices.SortStableFunc(s.Workflows, func(a, b v1alpha1.WorkflowUse) int { return cmp.Compare(min(b.HeldSlots, 1), min(a.HeldSlots, 1)) })
	s.Workflows = s.Workflows[:min(len(s.Workflows), maxWorkflowsListed)]
	for _, name := range slices.Sorted(maps.Keys(namespaces)) {
		s.Namespaces = append(s.Namespaces, *namespaces[name])
	}
	return s
}

func (a *workflowSlotAccount) slotUseOn(queue pools.FlavorID) v1alpha1.WorkflowUse {
	w := v1alpha1.WorkflowUse{Namespace: a.key.Namespace, Name: a.key.Name, Priority: a.priority, Background: a.background}
	w.HeldSlots = int32(a.slotsHeldOn(queue))
	addSlotUse(&w.SlotUse, v1alpha1.SlotUse{WaitingTasks: int32(a.backlog[queue].Tasks), WantedSlots: int32(min(a.backlog[queue].Slots, math.MaxInt32))})
	for i, task := range a.waiting[queue] {
		addSlotUse(&w.SlotUse, v1alpha1.SlotUse{WaitingTasks: 1, WantedSlots: int32(task.Width)})
		if i == 0 {
			w.WaitingSince, w.ExpectedStartAt = timeOrNil(a.waitingSince[queue]), timeOrNil(task.StartAt)
		}
	}
	return w
}

func timeOrNil(t time.Time) *metav1.Time {
	if t.IsZero() {
		return nil
	}
	return new(metav1.NewTime(t.Truncate(time.Second)))
}

func addSlotUse(sum *v1alpha1.SlotUse, use v1alpha1.SlotUse) {
	const most = 1 << 30
	sum.HeldSlots, sum.WaitingTasks = sum.HeldSlots+use.HeldSlots, sum.WaitingTasks+use.WaitingTasks
	sum.WantedSlots = int32(min(int64(sum.WantedSlots)+int64(use.WantedSlots), most))
	if use.WaitingSince != nil && (sum.WaitingSince == nil || use.WaitingSince.Before(sum.WaitingSince)) {
		sum.WaitingSince = use.WaitingSince
	}
}
