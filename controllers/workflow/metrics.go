package workflow

import (
	"cmp"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
)

var (
	factory = promauto.With(metrics.Registry)

	solveSeconds = factory.NewHistogram(prometheus.HistogramOpts{
		Name:    "duopool_solve_duration_seconds",
		Help:    "Time taken to find a plan.",
		Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
	})
	sharedPlanSeconds = factory.NewHistogram(prometheus.HistogramOpts{
		Name:    "duopool_shared_plan_duration_seconds",
		Help:    "Time taken to plan all Workflows together on the shared pools.",
		Buckets: prometheus.ExponentialBuckets(0.001, 4, 8),
	})
	startLagSeconds = factory.NewHistogram(prometheus.HistogramOpts{
		Name:    "duopool_task_start_lag_seconds",
		Help:    "Time from a task's parents and delays being done to its pod's creation, waits for a slot or quota included.",
		Buckets: prometheus.ExponentialBuckets(0.005, 2.5, 14),
	})
	attempts = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_task_attempts_total",
		Help: "Attempts that have ended, by pool and outcome (Succeeded, Failed, Disrupted, Stopped).",
	}, []string{"pool", "outcome"})
	runs = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_runs_total",
		Help: "Runs that have ended, by phase (Succeeded, Failed, Cancelled).",
	}, []string{"phase"})
	poolSeconds = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_pool_seconds_total",
		Help: "Time that the main containers of ended attempts ran on each pool.",
	}, []string{"pool"})
	makespanSeconds = factory.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "duopool_makespan_seconds",
		Help:    "Makespans of runs that succeeded, by kind (planned, actual).",
		Buckets: prometheus.ExponentialBuckets(1, 4, 11),
	}, []string{"kind"})
	makespanRatio = factory.NewHistogram(prometheus.HistogramOpts{
		Name:    "duopool_makespan_ratio",
		Help:    "Actual over planned makespan of runs that succeeded.",
		Buckets: []float64{0.25, 0.5, 0.8, 0.95, 1.05, 1.2, 1.5, 2, 4, 10},
	})
	runSecondsOnB = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_run_seconds_on_b_total",
		Help: "Time on pool B of runs that succeeded, by placement: actual, or as estimated for allA, allB and fastestPool.",
	}, []string{"placement"})
	runCost = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_run_cost_total",
		Help: "Cost of runs that succeeded and have prices, by placement: actual, or as estimated for allA, allB and fastestPool.",
	}, []string{"placement"})
	runBill = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_run_bill_total",
		Help: "Bill of runs that succeeded and have prices, with autoscaled nodes' boot and idle time, by placement: actual, or as estimated for allA, allB and fastestPool.",
	}, []string{"placement"})
	runSeconds = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_run_seconds_total",
		Help: "Time from start to finish of runs that succeeded, by placement: actual, or as estimated for allA, allB and fastestPool.",
	}, []string{"placement"})
	transferBytes = factory.NewCounterVec(prometheus.CounterOpts{
		Name: "duopool_transfer_bytes_total",
		Help: "Bytes that transfer pods have copied, by kind (crossing, export).",
	}, []string{"kind"})
	transferSeconds = factory.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "duopool_transfer_duration_seconds",
		Help:    "Time from a transfer pod's creation to its success, by kind (crossing, export).",
		Buckets: prometheus.ExponentialBuckets(0.5, 3, 10),
	}, []string{"kind"})
	statusBytes = factory.NewCounter(prometheus.CounterOpts{
		Name: "duopool_status_written_bytes_total",
		Help: "Bytes of Workflow status and slices sent to the API server.",
	})

	workflowsDesc = prometheus.NewDesc("duopool_workflows", "Workflows in each phase. Only the leader reports it.", []string{"phase"}, nil)
	lateDesc      = prometheus.NewDesc("duopool_workflow_late", "It is 1 for each unfinished run whose condition Late is true.", []string{"workflow_namespace", "workflow"}, nil)
)

// A counter that appears with its first count hides that count from Prometheus's increase, so those that alerts read start at 0.
func init() {
	for _, phase := range []v1alpha1.WorkflowPhase{v1alpha1.WorkflowSucceeded, v1alpha1.WorkflowFailed, v1alpha1.WorkflowCancelled} {
		runs.WithLabelValues(string(phase))
	}
	for _, pool := range []v1alpha1.Pool{v1alpha1.PoolA, v1alpha1.PoolB} {
		attempts.WithLabelValues(string(pool), string(v1alpha1.AttemptDisrupted))
	}
	for placement := range usageOfRunAndBaselines(&v1alpha1.Usage{Baselines: &v1alpha1.Baselines{}}, "") {
		runBill.WithLabelValues(placement)
		runSecondsOnB.WithLabelValues(placement)
	}
}

func recordAttemptAndTransferMetrics(effects decision.Effects) {
	for _, attempt := range effects.Ended {
		attempts.WithLabelValues(string(attempt.Pool), string(attempt.Outcome)).Inc()
		poolSeconds.WithLabelValues(string(attempt.Pool)).Add(attempt.Ran.Seconds())
	}
	for _, transfer := range effects.Transferred {
		kind := "crossing"
		if transfer.Export {
			kind = "export"
		}
		transferBytes.WithLabelValues(kind).Add(float64(transfer.Bytes))
		transferSeconds.WithLabelValues(kind).Observe(transfer.Took.Seconds())
	}
}

func recordMakespanMetrics(status *v1alpha1.WorkflowStatus) {
	if status.Phase != v1alpha1.WorkflowSucceeded || status.Plan == nil || status.StartedAt == nil {
		return
	}
	planned := status.Plan.Makespan.Parse()
	actual := status.FinishedAt.Sub(status.StartedAt.Time)
	makespanSeconds.WithLabelValues("planned").Observe(planned.Seconds())
	makespanSeconds.WithLabelValues("actual").Observe(actual.Seconds())
	if planned > 0 {
		makespanRatio.Observe(actual.Seconds() / planned.Seconds())
	}
}

// recordUsageMetrics adds a run that has succeeded to the metrics. It adds a cost only if the pools have prices, since the cost
// is otherwise just the time on pool B. alreadyCounted is the usage that an earlier success of the same Workflow has added,
// or nil.
func recordUsageMetrics(status *v1alpha1.WorkflowStatus, alreadyCounted *v1alpha1.Usage, hasPrices bool) {
	before := usageOfRunAndBaselines(alreadyCounted, "")
	for placement, outcome := range usageOfRunAndBaselines(status.Usage, status.ExpectedMakespan) {
		runSeconds.WithLabelValues(placement).Add(outcome.Makespan.Parse().Seconds())
		runSecondsOnB.WithLabelValues(placement).Add(max(outcome.TimeOnB.Parse()-before[placement].TimeOnB.Parse(), 0).Seconds())
		costBefore, _ := strconv.ParseFloat(before[placement].Cost, 64) // An empty cost counts as 0.
		if cost, err := strconv.ParseFloat(outcome.Cost, 64); err == nil && hasPrices {
			runCost.WithLabelValues(placement).Add(max(cost-costBefore, 0))
			bill, _ := strconv.ParseFloat(cmp.Or(outcome.Bill, outcome.Cost), 64)
			billBefore, _ := strconv.ParseFloat(cmp.Or(before[placement].Bill, before[placement].Cost), 64)
			runBill.WithLabelValues(placement).Add(max(bill-billBefore, 0))
		}
	}
}

// usageOfRunAndBaselines returns the figures of a successful run and of its baselines, by the value of the label "placement". It
// returns nil for any other run.
func usageOfRunAndBaselines(usage *v1alpha1.Usage, makespan v1alpha1.Duration) map[string]v1alpha1.Baseline {
	if usage == nil || usage.Baselines == nil {
		return nil
	}
	return map[string]v1alpha1.Baseline{
		"actual": {Makespan: makespan, TimeOnB: usage.TimeOnB, Cost: usage.Cost, Bill: usage.Bill},
		"allA":   usage.Baselines.AllA, "allB": usage.Baselines.AllB, "fastestPool": usage.Baselines.FastestPool,
	}
}

// phaseCollector reports how many Workflows are in each phase, and which are late. It reads the counts at each scrape, so the gauge cannot go
// stale.
type phaseCollector struct{ summaries *workflowSummaryCache }

func (c phaseCollector) Describe(descs chan<- *prometheus.Desc) {
	descs <- workflowsDesc
	descs <- lateDesc
}

func (c phaseCollector) Collect(out chan<- prometheus.Metric) {
	for phase, count := range c.summaries.countPhases() {
		out <- prometheus.MustNewConstMetric(workflowsDesc, prometheus.GaugeValue, float64(count), string(phase))
	}
	for key := range c.summaries.workflowsWhere(func(known workflowSummary) bool { return known.late }) {
		out <- prometheus.MustNewConstMetric(lateDesc, prometheus.GaugeValue, 1, key.Namespace, key.Name)
	}
}
