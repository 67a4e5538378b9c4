package cron

import (
	"fmt"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/spec/schedule"
)

func TestDecisions(t *testing.T) {
	const running, succeeded, failed, invalid = v1alpha1.WorkflowRunning, v1alpha1.WorkflowSucceeded, v1alpha1.WorkflowFailed, v1alpha1.WorkflowInvalid
	type phases = []v1alpha1.WorkflowPhase
	midnight := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		spec string
		// runs are those of the ticks from 01:00 on.
		runs phases
		now  string
		// want has the hours of the runs to create, to cancel or supersede, and to expire, and the reason.
		want string
	}{
		"before the first tick":              {"", nil, "59m59s", "[] [] [] Scheduled"},
		"at the tick":                        {"", nil, "1h", "[1] [] [] Scheduled"},
		"only the latest missed":             {"", nil, "500h30m", "[500] [] [] Scheduled"},
		"catching up begins with the oldest": {"catchUp: 24", nil, "500h30m", "[477] [] [] Scheduled"},
		"catching up within the deadline":    {"catchUp: 24\nstartingDeadlineSeconds: 7200", nil, "500h30m", "[499] [] [] Scheduled"},
		"catching up under forbid":           {"catchUp: 24\nconcurrencyPolicy: Forbid", phases{running}, "5h", "[] [] [] RunActive"},
		"a run that is not recorded":         {"", phases{running}, "1h", "[] [] [] Scheduled"},
		"within the deadline":                {"startingDeadlineSeconds: 60", nil, "1h1m", "[1] [] [] Scheduled"},
		"past the deadline":                  {"startingDeadlineSeconds: 60", nil, "1h1m1s", "[] [] [] MissedSchedule"},
		"suspended":                          {"suspend: true", nil, "1h", "[] [] [] Suspended"},
		"allow":                              {"", phases{running}, "2h", "[2] [] [] Scheduled"},
		"forbid":                             {"concurrencyPolicy: Forbid", phases{running}, "2h", "[] [] [] RunActive"},
		"forbid starts late":                 {"concurrencyPolicy: Forbid", phases{failed}, "2h30m", "[2] [] [] Scheduled"},
		"forbid after an invalid":            {"concurrencyPolicy: Forbid", phases{invalid}, "2h", "[2] [] [] Scheduled"},
		"replace":                            {"concurrencyPolicy: Replace", phases{succeeded, running}, "3h", "[] [2] [] Replacing"},
		"replace goes on":                    {"concurrencyPolicy: Replace", phases{succeeded, v1alpha1.WorkflowCancelled}, "3h", "[3] [] [] Scheduled"},
		"an invalid run cannot start later":  {"concurrencyPolicy: Forbid\nworkflowSpec: {from: t}", phases{invalid}, "2h", "[2] [1] [] Scheduled"},
		"default history":                    {"", phases{succeeded, failed, succeeded, failed, succeeded, succeeded}, "6h", "[] [] [2 1] Scheduled"},
		"no history":                         {"successfulJobsHistoryLimit: 0", phases{succeeded, running}, "2h", "[] [] [1] Scheduled"},
	} {
		cw := &v1alpha1.CronWorkflow{ObjectMeta: metav1.ObjectMeta{Name: "c", CreationTimestamp: metav1.NewTime(midnight)}}
		if err := yaml.UnmarshalStrict([]byte("schedule: '@hourly'\ntimeZone: UTC\n"+c.spec), &cw.Spec); err != nil {
			t.Fatal(err)
		}
		var runs []*v1alpha1.Workflow
		for i, phase := range c.runs {
			runs = append(runs, newRunForTick(cw, midnight.Add(time.Duration(i+1)*time.Hour)))
			runs[i].Status.Phase = phase
		}
		hours := func(runs ...*v1alpha1.Workflow) (all []float64) {
			for _, wf := range runs {
				if wf != nil {
					all = append(all, ticks.TimeOf(wf).Sub(midnight).Hours())
				}
			}
			return all
		}
		parsed, _ := schedule.Parse(&cw.Spec)
		d := decideRunsAndStatus(cw, cronDecisionInput{schedule: parsed, runs: runs, now: midnight.Add(v1alpha1.Duration(c.now).Parse())})
		if got := fmt.Sprint(hours(d.toCreate), hours(append(d.toCancel, d.superseded...)...), hours(d.expired...), " ", d.status.Conditions[0].Reason); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

// stepper carries a CronWorkflow's status from one decision to the next.
type stepper struct {
	*v1alpha1.CronWorkflow
	midnight time.Time
}

func newStepper(spec v1alpha1.CronWorkflowSpec) stepper {
	midnight := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	spec.TimeZone = "UTC"
	return stepper{&v1alpha1.CronWorkflow{ObjectMeta: metav1.ObjectMeta{Name: "c", CreationTimestamp: metav1.NewTime(midnight)}, Spec: spec}, midnight}
}

func (s stepper) expect(t *testing.T, after time.Duration, o cronDecisionInput, reason string, creates bool) {
	t.Helper()
	o.schedule, _ = schedule.Parse(&s.Spec)
	o.now = s.midnight.Add(after)
	d := decideRunsAndStatus(s.CronWorkflow, o)
	if s.Status = d.status; d.status.Conditions[0].Reason != reason || (d.toCreate != nil) != creates {
		t.Fatalf("after %s: got %+v", after, d)
	}
}

func TestAnEditOfTheScheduleStartsNoTickOfThePast(t *testing.T) {
	s := newStepper(v1alpha1.CronWorkflowSpec{Schedule: "0 3 * * *"})
	s.expect(t, time.Minute, cronDecisionInput{}, "Scheduled", false)
	s.Spec.Schedule = "0 1 * * *"
	s.expect(t, 2*time.Hour, cronDecisionInput{}, "Scheduled", false)
	s.Spec.TimeZone = "Etc/GMT+2"
	s.expect(t, 4*time.Hour, cronDecisionInput{}, "Scheduled", false)
	s.expect(t, 27*time.Hour, cronDecisionInput{}, "Scheduled", true)
}

func TestReplaceWaitsForPodsEvenPastTheDeadline(t *testing.T) {
	s := newStepper(v1alpha1.CronWorkflowSpec{Schedule: "@hourly", ConcurrencyPolicy: v1alpha1.ReplaceConcurrent, StartingDeadlineSeconds: new(int64(10))})
	old := newRunForTick(s.CronWorkflow, s.midnight.Add(time.Hour))
	s.expect(t, 2*time.Hour, cronDecisionInput{runs: []*v1alpha1.Workflow{old}}, "Replacing", false)
	old.Spec.Cancel, old.Status.Phase = true, v1alpha1.WorkflowCancelled
	s.expect(t, 121*time.Minute, cronDecisionInput{runs: []*v1alpha1.Workflow{old}, stoppingRunName: old.Name}, "Replacing", false)
	s.expect(t, 122*time.Minute, cronDecisionInput{runs: []*v1alpha1.Workflow{old}}, "Scheduled", true)
}

func TestNoRunStartsWithoutItsTemplate(t *testing.T) {
	s := newStepper(v1alpha1.CronWorkflowSpec{Schedule: "@hourly"})
	if s.expect(t, 3*time.Hour, cronDecisionInput{problem: "missing"}, "TemplateUnavailable", false); s.Status.Conditions[0].Status != metav1.ConditionFalse {
		t.Errorf("got %+v", s.Status)
	}
	s.expect(t, 3*time.Hour, cronDecisionInput{}, "Scheduled", true)
}

func TestCatchingUpUnderReplaceCancelsOnlyForANewTick(t *testing.T) {
	s := newStepper(v1alpha1.CronWorkflowSpec{Schedule: "@hourly", ConcurrencyPolicy: v1alpha1.ReplaceConcurrent, CatchUp: 5})
	late := newRunForTick(s.CronWorkflow, s.midnight.Add(time.Hour))
	late.CreationTimestamp.Time = s.midnight.Add(150 * time.Minute)
	s.expect(t, 151*time.Minute, cronDecisionInput{runs: []*v1alpha1.Workflow{late}}, "RunActive", false)
	late.CreationTimestamp.Time = s.midnight.Add(time.Hour)
	s.expect(t, 151*time.Minute, cronDecisionInput{runs: []*v1alpha1.Workflow{late}}, "Replacing", false)
}

func TestTheTicksOfAnOldOrInvalidScheduleCountAsMissed(t *testing.T) {
	s := newStepper(v1alpha1.CronWorkflowSpec{Schedule: "@hourly"})
	s.Status = decideRunsAndStatus(s.CronWorkflow, cronDecisionInput{problem: "invalid", now: s.midnight.Add(3 * time.Hour)}).status
	first := s.Status.MissedTicks
	s.Spec.Schedule = "@daily"
	if s.expect(t, 5*time.Hour, cronDecisionInput{}, "Scheduled", false); first != 2 || s.Status.MissedTicks != 5 {
		t.Errorf("got %d, and then %+v", first, s.Status)
	}
}
