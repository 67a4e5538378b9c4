package cron

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
)

func newScheduleGauge(name, help string) *prometheus.GaugeVec {
	return promauto.With(metrics.Registry).NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, []string{"workflow_namespace", "schedule"})
}

var (
	missedTicksGauge  = newScheduleGauge("duopool_schedule_missed_ticks", "Ticks for which a CronWorkflow has started no run, since it was created.")
	ticksSinceSuccess = newScheduleGauge("duopool_schedule_ticks_since_success", "Ticks that have failed, were missed or cannot start since the latest that succeeded. It is 0 while the CronWorkflow is suspended.")
	lastSuccessTime   = newScheduleGauge("duopool_schedule_last_success_timestamp_seconds", "When a run of a CronWorkflow last succeeded.")
)

func recordScheduleMetrics(cw *v1alpha1.CronWorkflow, d *cronDecision) {
	unsuccessful := ticks.CountSinceSuccess(&d.status)
	if cw.Spec.Suspend {
		unsuccessful = 0
	} else if !meta.IsStatusConditionTrue(d.status.Conditions, v1alpha1.ConditionReady) {
		unsuccessful += len(d.due)
	}
	missedTicksGauge.WithLabelValues(cw.Namespace, cw.Name).Set(float64(d.status.MissedTicks))
	ticksSinceSuccess.WithLabelValues(cw.Namespace, cw.Name).Set(float64(unsuccessful))
	if at := d.status.LastSuccessfulTime; at != nil {
		lastSuccessTime.WithLabelValues(cw.Namespace, cw.Name).Set(float64(at.Unix()))
	}
}

func deleteScheduleMetrics(key types.NamespacedName) {
	for _, gauge := range []*prometheus.GaugeVec{missedTicksGauge, ticksSinceSuccess, lastSuccessTime} {
		gauge.DeleteLabelValues(key.Namespace, key.Name)
	}
}
