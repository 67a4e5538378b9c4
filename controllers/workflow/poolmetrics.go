package workflow

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// poolGauges describes the metrics of the shared pools.
type poolGauges struct {
	slots, otherPods, held, wanted, waitingTasks, longestWait *prometheus.Desc
}

// gauges returns the descriptions of the metrics, which have the label "flavor" only in a cluster with flavors.
func (s *poolSharer) gauges() poolGauges {
	// The label is not called "namespace", because Prometheus uses that label for the controller's own namespace.
	const namespaceLabel = "workflow_namespace"
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("duopool_pool_"+name, help, append(s.queueLabels("pool", "flavor"), labels...), nil)
	}
	return poolGauges{
		slots:        describe("slots", "Slots of a shared pool, for all Workflows together."),
		otherPods:    describe("slots_held_by_other_pods", "What pods that are not tasks take of a pool with auto, beside its slots."),
		held:         describe("slots_held", "Slots that a namespace's pods hold.", namespaceLabel),
		wanted:       describe("slots_wanted", "Slots that a namespace's waiting tasks need.", namespaceLabel),
		waitingTasks: describe("waiting_tasks", "Tasks of a namespace that are ready and have no slot.", namespaceLabel),
		longestWait:  describe("longest_wait_seconds", "How long the task that has waited longest has been ready."),
	}
}

func (s *poolSharer) queueLabels(pool, flavor string) []string {
	if s.pools.Flavors().Listed() {
		return []string{pool, flavor}
	}
	return []string{pool}
}

func (s *poolSharer) Describe(descs chan<- *prometheus.Desc) {
	g := s.gauges()
	for _, desc := range []*prometheus.Desc{g.slots, g.otherPods, g.held, g.wanted, g.waitingTasks, g.longestWait} {
		descs <- desc
	}
}

// Collect sends the gauges of the shared pools. It sends nothing unless this process is the leader and has counted the
// slots.
func (s *poolSharer) Collect(out chan<- prometheus.Metric) {
	if !s.hasInitialSlotCount() {
		return
	}
	g := s.gauges()
	for _, status := range s.poolStatuses() {
		gauge := func(desc *prometheus.Desc, value int32, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), append(s.queueLabels(string(status.Pool), status.Flavor), labels...)...)
		}
		var longestWait time.Duration
		if status.WaitingSince != nil {
			longestWait = max(s.clock.Since(status.WaitingSince.Time), 0)
		}
		gauge(g.slots, status.Slots)
		gauge(g.otherPods, status.HeldByOtherPods)
		gauge(g.longestWait, int32(longestWait.Seconds()))
		for _, use := range status.Namespaces {
			gauge(g.held, use.HeldSlots, use.Name)
			gauge(g.wanted, use.WantedSlots, use.Name)
			gauge(g.waitingTasks, use.WaitingTasks, use.Name)
		}
	}
}
