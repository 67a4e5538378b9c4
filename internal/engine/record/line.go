package record

import (
	"cmp"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
)

// UsageLine is what one run has spent, or the sum of several runs whose records have expired. A DailyUsage holds thousands, so the
// JSON names are short. Users store them, so fields may only be added.
type UsageLine struct {
	// Record is the name of the run's record. It is empty for a sum of several runs.
	Record string `json:"r,omitempty"`
	// Namespace is that of the record or the DailyUsage that these figures come from.
	Namespace string `json:"-"`
	// FinishedAt is in seconds since 1970. For a sum of several runs it is the end of the last of its runs, which all ended on
	// the same day.
	FinishedAt int64  `json:"t"`
	Pipeline   string `json:"p"`
	// Labels are the run's labels. A sum of several runs has only the keys in KeptKeys, each of which its runs either lack or
	// agree on.
	Labels   map[string]string `json:"l,omitempty"`
	KeptKeys []string          `json:"k,omitempty"`
	// Priced is true if the costs and bills are money, and false if they are seconds on pool B.
	Priced bool `json:"m,omitempty"`
	UsageWithBaselines
}

// UsageWithBaselines are what some runs have spent, and what the rules of thumb would have spent.
type UsageWithBaselines struct {
	Runs int64 `json:"n"`
	// Unsuccessful counts the runs that failed or were cancelled. For those runs, each rule of thumb is counted as spending
	// what the run spent.
	Unsuccessful int64       `json:"f,omitempty"`
	SecondsOnA   float64     `json:"a,omitempty"`
	Used         TimeAndCost `json:"u"`
	// Rules has all on A, all on B, and each task on its faster pool.
	Rules [3]TimeAndCost `json:"b"`
}

// TimeAndCost are the figures in which runs are compared with the rules of thumb.
type TimeAndCost struct {
	SecondsOnB      float64 `json:"s,omitempty"`
	GPUSeconds      float64 `json:"g,omitempty"`
	MakespanSeconds float64 `json:"t,omitempty"`
	Cost            float64 `json:"c,omitempty"`
	Bill            float64 `json:"b,omitempty"`
}

// Add adds other runs' figures.
func (f *UsageWithBaselines) Add(other *UsageWithBaselines) {
	f.Runs, f.Unsuccessful, f.SecondsOnA = f.Runs+other.Runs, f.Unsuccessful+other.Unsuccessful, f.SecondsOnA+other.SecondsOnA
	f.Used.add(other.Used)
	for i := range f.Rules {
		f.Rules[i].add(other.Rules[i])
	}
}

func (a *TimeAndCost) add(other TimeAndCost) {
	a.SecondsOnB, a.GPUSeconds, a.MakespanSeconds = a.SecondsOnB+other.SecondsOnB, a.GPUSeconds+other.GPUSeconds, a.MakespanSeconds+other.MakespanSeconds
	a.Cost, a.Bill = a.Cost+other.Cost, a.Bill+other.Bill
}

// WithoutCosts returns the figures with no cost and no bill. Runs without prices are added to runs with prices in that form.
func (f UsageWithBaselines) WithoutCosts() UsageWithBaselines {
	f.Used.Cost, f.Used.Bill = 0, 0
	for i := range f.Rules {
		f.Rules[i].Cost, f.Rules[i].Bill = 0, 0
	}
	return f
}

// FinishTime returns FinishedAt as a time.
func (l *UsageLine) FinishTime() time.Time { return time.Unix(l.FinishedAt, 0) }

// UsageLineOfRecord returns what the finished run in a record has spent, and what the rules of thumb would have spent.
func UsageLineOfRecord(record *v1alpha1.WorkflowRecord) UsageLine {
	spec := &record.Spec
	usage := ptr.Deref(spec.Usage, v1alpha1.Usage{})
	gpus := ptr.Deref(usage.GPUTime, v1alpha1.GPUTime{})
	amounts := func(makespan, onB, onGPUs v1alpha1.Duration, cost, bill string) TimeAndCost {
		return TimeAndCost{
			SecondsOnB: onB.Parse().Seconds(), GPUSeconds: cmp.Or(onGPUs, onB).Parse().Seconds(), MakespanSeconds: makespan.Parse().Seconds(),
			Cost: ParseCost(cost), Bill: ParseCost(cmp.Or(bill, cost)),
		}
	}
	used := amounts(spec.Makespan, usage.TimeOnB, gpus.Actual, usage.Cost, usage.Bill)
	line := UsageLine{
		Record: record.Name, Namespace: record.Namespace, FinishedAt: cmp.Or(spec.FinishedAt, &spec.StartedAt).Unix(), Pipeline: spec.Pipeline, Labels: spec.Labels,
		Priced: spec.Priced, UsageWithBaselines: UsageWithBaselines{Runs: 1, SecondsOnA: usage.TimeOnA.Parse().Seconds(), Used: used, Rules: [3]TimeAndCost{used, used, used}},
	}
	if spec.Phase != v1alpha1.WorkflowSucceeded {
		line.Unsuccessful = 1
	} else if rules := usage.Baselines; rules != nil {
		onGPUs := [3]v1alpha1.Duration{gpus.AllA, gpus.AllB, gpus.FastestPool}
		for i, rule := range [3]v1alpha1.Baseline{rules.AllA, rules.AllB, rules.FastestPool} {
			line.Rules[i] = amounts(rule.Makespan, rule.TimeOnB, onGPUs[i], rule.Cost, rule.Bill)
		}
	}
	return line
}

// UsageLineOfWorkflow returns what a finished Workflow's run has spent, for a caller that has no record of that run.
func UsageLineOfWorkflow(wf *v1alpha1.Workflow) UsageLine {
	status := &wf.Status
	record := &v1alpha1.WorkflowRecord{ObjectMeta: metav1.ObjectMeta{Namespace: wf.Namespace, Name: naming.CurrentRecordName(wf, status)}}
	record.Spec = v1alpha1.WorkflowRecordSpec{Pipeline: naming.PipelineName(wf), Labels: wf.Labels, Phase: status.Phase, Usage: usageOf(status)}
	record.Spec.Priced = IsPriced(record.Spec.Usage)
	setFinishAndMakespan(&record.Spec, status.StartedAt, cmp.Or(status.FinishedAt, &metav1.MicroTime{}))
	return UsageLineOfRecord(record)
}
