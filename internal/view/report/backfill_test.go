package report

import (
	"bytes"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/preview"
	"github.com/duopool/duopool/internal/engine/ticks"
)

func TestABackfillsForecastGoesByItsSamplesOrByAnEarlierBill(t *testing.T) {
	var times []time.Time
	for day := range 50 {
		times = append(times, time.Date(2026, 1, 1+day, 0, 0, 0, 0, time.UTC))
	}
	cw := &v1alpha1.CronWorkflow{}
	history := ticks.NewHistory(cw, &cw.Status, nil)
	history.Add(v1alpha1.Tick{Time: metav1.NewTime(times[0]), Outcome: v1alpha1.TickSucceeded})
	history.AddRun(v1alpha1.Tick{Time: metav1.NewTime(times[1]), Outcome: v1alpha1.TickRunning})
	plan := NewBackfillPlan(v1alpha1.BackfillSpec{CronWorkflow: "c"}, times, history)
	expect := func(parts ...string) {
		t.Helper()
		var out bytes.Buffer
		Terminal{Out: &out, Width: 200}.PrintBackfillPlan(plan, false)
		for _, part := range parts {
			if !strings.Contains(strings.Join(strings.Fields(out.String()), " "), part) {
				t.Errorf("%q is missing from:\n%s", part, &out)
			}
		}
	}
	if samples := plan.SampleTicks(); len(samples) != 3 || !samples[0].Equal(times[2]) || !plan.HasWork() {
		t.Errorf("got %v", samples)
	}
	plan.SetForecast([]*preview.Result{{MakespanSeconds: 3600, SecondsOnB: 600}, {MakespanSeconds: 10800, SecondsOnB: 1200}}, 5)
	expect("48 of 50 ticks", "about 20h", "12h on pool B", "No prices", "Running wait", "10 more")
	plan.SetBillFromRecord(&v1alpha1.WorkflowRecordSpec{Workflow: "c-1", Priced: true, Usage: &v1alpha1.Usage{Bill: "2"}})
	expect("a bill of 96", "what c-1 did")
}

func TestABackfillsProgressNamesEachTickOnce(t *testing.T) {
	first, second := v1alpha1.Tick{Time: metav1.Unix(0, 0), Run: "c-0"}, v1alpha1.Tick{Time: metav1.Unix(60, 0), Run: "c-1"}
	current := &v1alpha1.BackfillStatus{
		Phase: v1alpha1.WorkflowPending, Progress: "1/3", Active: []v1alpha1.Tick{second}, FailedTicks: []v1alpha1.Tick{first},
		Conditions: []metav1.Condition{{Type: v1alpha1.ConditionReady, Message: "no template"}},
	}
	got := strings.Join(strings.Fields(strings.Join(DescribeBackfillChanges(&v1alpha1.BackfillStatus{Active: []v1alpha1.Tick{first}}, current), " ")), " ")
	if got != "1/3 Failed 1970-01-01T00:00:00Z c-0 1/3 Running 1970-01-01T00:01:00Z c-1 Pending: no template" || DescribeBackfillChanges(current, current) != nil {
		t.Error(got)
	}
}
