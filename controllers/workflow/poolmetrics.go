package workflow

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

func newPoolGaugeDesc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("duopool_pool_"+name, help, append([]string{"pool", "flavor"}, labels...), nil)
}

// The label is not called "namespace", because Prometheus uses that label for the controller's own namespace.
const namespaceLabel = "workflow_namespace"

var (
	slotsDesc        = newPoolGaugeDesc("slots", "Slots of a shared pool, for all Workflows together.")
	otherPodsDesc    = newPoolGaugeDesc("slots_held_by_other_pods", "What pods that are not tasks take of a pool with auto, beside its slots.")
	heldDesc         = newPoolGaugeDesc("slots_held", "Slots that a namespace's pods hold.", namespaceLabel)
	wantedDesc       = newPoolGaugeDesc("slots_wanted", "Slots that a namespace's waiting tasks need.", namespaceLabel)
	waitingTasksDesc = newPoolGaugeDesc("waiting_tasks", "Tasks of a namespace that are ready and have no slot.", namespaceLabel)
	longestWaitDesc  = newPoolGaugeDesc("longest_wait_seconds", "How long the task that has waited longest has been ready.")
)

func (s *poolSharer) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{slotsDesc, otherPodsDesc, heldDesc, wantedDesc, waitingTasksDesc, longestWaitDesc} {
		descs <- desc
	}
}

// Collect sends the gauges of the shared pools. It sends nothing unless this process is the leader and has counted the
// slots.
func (s *poolSharer) Collect(out chan<- prometheus.Metric) {
	if !s.hasInitialSlotCount() {
		return
	}
	for _, status := range s.poolStatuses() {
		gauge := func(desc *prometheus.Desc, value int32, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), append([]string{string(status.Pool), status.Flavor}, labels...)...)
		}
		var longestWait time.Duration
		if status.WaitingSince != nil {
			longestWait = max(s.clock.Since(status.WaitingSince.Time), 0)
		}
		gauge(slotsDesc, status.Slots)
		gauge(otherPodsDesc, status.HeldByOtherPods)
		gauge(longestWaitDesc, int32(longestWait.Seconds()))
		for _, use := range status.Namespaces {
			gauge(heldDesc, use.HeldSlots, use.Name)
			gauge(wantedDesc, use.WantedSlots, use.Name)
			gauge(waitingTasksDesc, use.WaitingTasks, use.Name)
		}
	}
}
