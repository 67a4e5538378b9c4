package capacity

import (
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/spec/pools"
)

// spareSlotsFor returns the slots that no other Workflow holds or waits for. namespaceLimit is the most that the Workflow's
// namespace may hold.
func (l *SlotLedger) spareSlotsFor(workflow types.NamespacedName, flavor *pools.Flavor, namespaceLimit int) int {
	queue := flavor.SlotsOf
	spare, background := l.supply[queue].Slots, l.accounts[workflow] != nil && l.accounts[workflow].background
	for key, a := range l.accounts {
		if key == workflow {
			continue
		}
		if len(a.waiting[queue]) > 0 && (!a.background || background) {
			return 0
		}
		taken := a.placeholders[queue] + a.slotsHeldOn(queue)
		if spare -= taken; key.Namespace == workflow.Namespace {
			namespaceLimit -= taken
		}
	}
	return max(min(spare, namespaceLimit), 0)
}

func (a *workflowSlotAccount) slotsHeldOn(queue pools.FlavorID) (slots int) {
	for _, h := range a.holdings {
		if h.queue == queue {
			slots += h.width
		}
	}
	return slots
}

// displacedPlaceholderOwners returns all Workflows that have placeholders on the pool, if the slots that were just given to
// tasks leave too few free slots for those placeholders. Otherwise it returns nil.
func (q *slotQueue) displacedPlaceholderOwners() (owners []types.NamespacedName) {
	free := q.free
	for key, a := range q.accounts {
		if a.placeholders[q.queue] > 0 {
			free, owners = free-a.placeholders[q.queue], append(owners, key)
		}
	}
	if free >= 0 || len(q.granted) == 0 {
		return nil
	}
	return owners
}
