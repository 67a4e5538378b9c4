package simulate

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Availability says when a flavor's machines can be had. The zero value is for machines that always can.
type Availability struct {
	// Changes lists the times at which an outage begins or ends, in turn, counted from the start of the simulation.
	Changes []time.Duration
}

// ParseAvailability reads a trace as the authors of "Can't Be Late" (NSDI 2024) publish theirs. data has one entry every gap_seconds,
// which is 0 in an outage. The last entry holds for ever.
func ParseAvailability(content []byte) (a Availability, _ error) {
	const shape, longest = `; a trace is JSON such as {"metadata": {"gap_seconds": 60}, "data": [1, 1, 0, 1]}`, 10 * 365 * 24 * time.Hour
	var trace struct {
		Metadata struct {
			GapSeconds float64 `json:"gap_seconds"`
		} `json:"metadata"`
		Data []float64 `json:"data"`
	}
	err := json.Unmarshal(bytes.TrimPrefix(content, []byte("\ufeff")), &trace)
	switch gap := trace.Metadata.GapSeconds; {
	case err != nil:
		return a, fmt.Errorf("%w"+shape, err)
	case len(trace.Data) == 0:
		return a, errors.New("data has no entries" + shape)
	case gap < 0.001 || gap*float64(len(trace.Data)) > longest.Seconds():
		return a, errors.New("metadata.gap_seconds must be at least 0.001, and the trace at most ten years long" + shape)
	}
	for i, machines := range trace.Data {
		if machines < 0 {
			return a, fmt.Errorf("data[%d] is negative; write 0 for an outage, and 1 otherwise", i)
		}
		if inOutage := len(a.Changes)%2 == 1; inOutage != (machines == 0) {
			a.Changes = append(a.Changes, time.Duration(float64(i)*trace.Metadata.GapSeconds*float64(time.Second)).Round(time.Microsecond))
		}
	}
	return a, nil
}

// outages plays the Availability of each flavor that has one.
type outages struct {
	epoch time.Time
	// left has the changes that are still to come, and out has the flavors that are in an outage now.
	left map[pools.FlavorID][]time.Duration
	out  pools.FlavorSet
}

// nextChangeAt returns when the next outage begins or ends, or zero.
func (o *outages) nextChangeAt() (next time.Time) {
	for _, changes := range o.left {
		if len(changes) > 0 && (next.IsZero() || o.epoch.Add(changes[0]).Before(next)) {
			next = o.epoch.Add(changes[0])
		}
	}
	return next
}

// applyOutages begins and ends the outages that are due, and returns the runs whose pods that has changed.
func (c *cluster) applyOutages() (affected []*run) {
	o := &c.outages
	for _, flavor := range slices.Sorted(maps.Keys(o.left)) {
		if changes := o.left[flavor]; len(changes) == 0 || o.epoch.Add(changes[0]).After(c.now) {
			continue
		}
		o.left[flavor], o.out = o.left[flavor][1:], o.out^pools.SetOf(flavor)
		for _, r := range c.runs {
			if !r.began.After(c.now) && r.applyOutage(flavor, c.now) {
				affected = append(affected, r)
			}
		}
		if o.out.Has(flavor) {
			c.nodes.loseNodes(flavor, c.now)
		}
	}
	return affected
}

// applyOutage stops the run's pods on a flavor whose outage has begun, or lets them start once it has ended.
func (r *run) applyOutage(flavor pools.FlavorID, now time.Time) (changed bool) {
	r.advanceClock(now)
	for _, pod := range slices.Concat(r.pods, r.input.Placeholders) {
		switch {
		case !pod.Busy || r.flavorOf(pod) != flavor:
			continue
		case !r.outages.out.Has(flavor):
			r.schedule(pod)
		case pod.Node == "":
			r.nodes.removePod(pod, now)
			r.schedule(pod)
		case pod.Placeholder != "":
			r.nodes.removePod(pod, now)
			pod.Busy = false
		default:
			r.stopPod(pod)
			pod.AttemptOutcome = taskpod.AttemptOutcome{State: taskpod.Disrupted, StartedAt: pod.StartedAt, Reason: "Terminated", Message: "the node has shut down"}
			r.markPodChanged(pod)
		}
		changed = true
	}
	return changed
}

// waitOutOutage leaves a pod without a node.
func (r *run) waitOutOutage(pod *taskpod.Pod) {
	pod.UnschedulableSince, pod.Reason, pod.Message = cmp.Or(pod.UnschedulableSince, r.input.Now), corev1.PodReasonUnschedulable, "no machine can be had"
	r.markPodChanged(pod)
}

// checkOutagesEnd returns an error if a pod has long waited for a flavor whose trace has ended in an outage. The
// cluster's clock is zero if nothing will ever happen again.
func (c *cluster) checkOutagesEnd() error {
	const longestWait = 60 * 24 * time.Hour
	for flavor := range c.outages.out.All() {
		for _, r := range c.runs {
			for _, pod := range r.pods {
				if len(c.outages.left[flavor]) == 0 && pod.Busy && r.flavorOf(pod) == flavor && (c.now.IsZero() || c.now.Sub(pod.CreatedAt) > longestWait) {
					return fmt.Errorf("%s: task %s waits for ever, since the trace of %s ends in an outage; give the task another flavor, or end the trace with a 1",
						r.workflow.Name, pod.Attempt.Task, r.input.Flavors.Get(flavor))
				}
			}
		}
	}
	return nil
}
