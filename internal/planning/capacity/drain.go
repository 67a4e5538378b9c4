package capacity

import (
	"regexp"
	"strconv"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/spec/pools"
)

// The free slots that a wide pod was given may be spread over several nodes, so that no node fits the pod. The pool then
// drains: no other pod starts until one node has room. Draining leaves the pool idle, so it stops at any sign that the pod
// lacks something other than accelerators.

// schedulerBackoff is how long the scheduler gets to place a pod once the pool is empty.
const schedulerBackoff = 30 * time.Second

// shouldDrainForWidePod reports whether the pool should start no other pods, so that one node comes free for the wide pod
// that holds the slots h and that fits no node.
func (q *slotQueue) shouldDrainForWidePod(a *workflowSlotAccount, h *slotHolding) bool {
	if h.width == 1 || !h.unschedulable() || q.supply[q.queue].Growing || q.now.Sub(a.yieldedAt[q.queue]) < starvationLimit {
		return false
	}
	isHopeless := q.now.Sub(h.pod.UnschedulableSince) >= starvationLimit || (!h.drainedAt.IsZero() && q.now.Sub(h.drainedAt) >= schedulerBackoff)
	return !isHopeless && lacksOnlyAccelerators(h.pod.Message)
}

// insufficient matches the scheduler's count of the nodes that lack a resource (FitError in pkg/scheduler/framework).
var insufficient = regexp.MustCompile(`(\d+) Insufficient ([\w./-]*\w)`)

// lacksOnlyAccelerators reads the scheduler's message about an unschedulable pod. It reports false if some node has enough
// accelerators but lacks another resource.
func lacksOnlyAccelerators(message string) bool {
	var accelerators, others int
	for _, match := range insufficient.FindAllStringSubmatch(message, -1) {
		nodes, _ := strconv.Atoi(match[1]) // The pattern admits only digits.
		if pools.IsAccelerator(corev1.ResourceName(match[2])) {
			accelerators = max(accelerators, nodes)
		} else {
			others = max(others, nodes)
		}
	}
	return accelerators > 0 && others <= accelerators
}

func (q *slotQueue) recordPoolDrainedForWidePods() {
	for _, a := range q.accounts {
		for id, h := range a.holdings {
			if h.queue == q.queue && h.drainedAt.IsZero() && q.shouldDrainForWidePod(a, &h) {
				h.drainedAt = q.now
				a.holdings[id] = h
			}
		}
	}
}
