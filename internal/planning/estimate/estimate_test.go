package estimate

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func estimatesOf(t *testing.T, spec, stored string) *Estimates {
	t.Helper()
	return estimatesOnPools(t, nil, spec, stored)
}

func estimatesOnPools(t *testing.T, nodePools pools.Pools, spec, stored string) *Estimates {
	t.Helper()
	wf, learned := &v1alpha1.Workflow{}, &v1alpha1.DurationHistorySpec{}
	if !strings.Contains(spec, "templates:") {
		spec += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"
	}
	if err := errors.Join(yaml.UnmarshalStrict([]byte(spec), &wf.Spec), yaml.UnmarshalStrict([]byte(stored), learned)); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return New("h", learned).EstimatesFor(pipeline.InitialGraph(), make([]v1alpha1.TaskStatus, len(pipeline.InitialGraph().TaskNodesListedInStatus())))
}

func TestAMeasurementBeatsATypedTimeWhichBeatsAGuess(t *testing.T) {
	const once, twice = "[{duration: 9s}]", "[{duration: 9s}, {duration: 9s}]"
	for _, c := range []struct{ settings, duration, stored, want, basis string }{
		{"", "a: 5s", "{}", "typed 5s none 0s []", ""},
		{"spread: 20%", "a: 5s, b: 1s", "{}", "typed 5s typed 1s []", "not their spread of 20%"},
		{"history: h", "a: 5s, b: 1s", "{}", "typed 5s typed 1s []", "first guesses"},
		{"history: h", "a: 5s, b: 1s", "a: " + once, "learned 9s typed 1s [B 1]", "the durations learned in the history h"},
		{"history: h", "a: auto, b: auto", "{}", "guessed 1m0s guessed 1m0s [B 2]", "t, which has not been measured, takes 1m"},
		{"history: h", "a: auto, b: auto", "a: " + once, "learned 9s otherPool 9s [B 3]", "on the pools where they are known"},
		{"history: h", "a: auto, b: auto", "a: " + twice, "learned 9s otherPool 9s [B 4]", ""},
		{"history: h", "a: auto, b: auto", "failedTrial: B, a: " + twice, "learned 9s otherPool 9s [B 0]", ""},
	} {
		e := estimatesOf(t, c.settings+"\ntasks: [{name: t, duration: {"+c.duration+"}}]", "tasks: [{name: t, "+strings.Trim(c.stored, "{}")+"}]")
		on, trials := e.ForTask(0).On, []string{}
		for _, u := range e.Problem().Untried {
			trials = append(trials, fmt.Sprint(u.Flavor.Pool(), u.When))
		}
		if got := fmt.Sprint(on[0].Source, on[0].Duration, on[1].Source, on[1].Duration, trials); got != c.want || !strings.Contains(fmt.Sprint(e.DescribeDurationSources()), c.basis) {
			t.Errorf("%+v: got %s, for %s", c, got, fmt.Sprint(e.DescribeDurationSources()))
		}
	}
}

func TestStartupIsAddedAndNarrowsTheSpread(t *testing.T) {
	p := estimatesOf(t, "history: h\nspread: 40%\ntasks: [{name: t, duration: {a: 30s}}]", "startup: {a: [{duration: 10s}]}").Problem()
	if got := p.Tasks[0].Time; got != [2]int64{int64(40 * time.Second), placement.Unavailable} || math.Abs(p.Noise[0].Spread[0]-0.3) > 1e-9 {
		t.Errorf("got %v with %+v", got, p.Noise)
	}
}

const withFiles = `history: h
pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
tasks:
- {name: make, produces: [{name: f, path: /f}], duration: {a: auto, b: auto}}
- {name: whole, consumes: [{from: "${{ tasks.make.files.f }}", path: /in}], duration: {a: 1s}}
- {name: after, dependsOn: [make], duration: {a: 1s}}`

func TestARunLearnsEachAttemptOnceAndUsesItAtOnce(t *testing.T) {
	e := estimatesOf(t, withFiles, "{}")
	at := func(seconds int64) *metav1.MicroTime { return &metav1.MicroTime{Time: time.Unix(seconds, 0)} }
	copied := &v1alpha1.Transfer{Phase: v1alpha1.TaskSucceeded, StartedAt: at(20), FinishedAt: at(24)}
	e.statuses[0] = v1alpha1.TaskStatus{
		Name: "make", Pool: "A", Phase: v1alpha1.TaskSucceeded, StartedAt: at(12), FinishedAt: at(20),
		Measured: &v1alpha1.Measurement{Duration: "8s", Startup: "2s"}, Files: &v1alpha1.Files{{Name: "f", Bytes: 1000, Transfer: copied}},
	}
	if e.RecordMeasurements("w", at(21), []int{0}); len(e.Measurements()) != 1 {
		t.Fatalf("only the transfer is from after the start: %+v", e.Measurements())
	}
	e.RecordMeasurements("w", at(10), []int{0, 1})
	e.RecordMeasurements("w", at(10), []int{0})
	onA, delays := e.ForTask(0).On[placement.A], map[int][2]int64{}
	for _, edge := range e.Problem().Edges {
		delays[edge.To] = edge.Delay
	}
	if len(e.Measurements()) != 3 || onA.NanosIncludingStartup() != int64(10*time.Second) || delays[1] != [2]int64{4e9, 4e9} || delays[2] != [2]int64{} || e.TransferTime(4000, placement.A) != 8*time.Second {
		t.Errorf("got %+v, the delays %v, from %+v", onA, delays, e.Measurements())
	}
	run := &v1alpha1.Workflow{Status: v1alpha1.WorkflowStatus{Tasks: []v1alpha1.TaskStatus{{Name: "after", Phase: v1alpha1.TaskSucceeded, StartedAt: at(1), FinishedAt: at(4)}}}}
	if got := MeasurementsOf(run, e.graph); len(got) != 1 || got[0].Sample.Duration != "3s" {
		t.Errorf("got %+v", got)
	}
}

func TestAFailedTrialIsNotOfferedAgain(t *testing.T) {
	e := estimatesOf(t, withFiles, "tasks: [{name: make, a: [{duration: 9s}, {duration: 9s}]}]")
	failed := v1alpha1.Attempt{Task: "make", Pool: "B", Number: 1, Trial: true, Outcome: v1alpha1.AttemptFailed, FinishedAt: metav1.NowMicro()}
	if e.RecordFailedAndStoppedAttempts("w", &metav1.MicroTime{}, []v1alpha1.Attempt{failed}); len(e.Measurements()) > 0 {
		t.Fatalf("an attempt with no node has taught %+v", e.Measurements())
	}
	failed.Node = "n"
	e.RecordFailedAndStoppedAttempts("w", &metav1.MicroTime{}, []v1alpha1.Attempt{failed, failed})
	if e.Problem().Untried[0].When != 0 || len(e.Measurements()) != 1 || e.Measurements()[0].Subject != history.Failure {
		t.Errorf("got %+v", e.Problem().Untried)
	}
	retriesElsewhere := func(task int, failedOn placement.Pool) bool {
		_, found := e.FlavorForRetry(task, pools.DefaultFlavor(failedOn), 0)
		return found
	}
	if retriesElsewhere(0, placement.A) || !retriesElsewhere(0, placement.B) || retriesElsewhere(1, placement.A) {
		t.Error("only a failure on pool B should move the task")
	}
}

func TestWhatAStoppedTrialLeavesToFindOut(t *testing.T) {
	for stoppedAfter, want := range map[string]plan.TrialCondition{"5s": plan.Now, "10s": plan.InFullSlack, "30s": 0} {
		e := estimatesOf(t, "tasks: [{name: t, interruptible: true, duration: {a: auto, b: auto}}]",
			"tasks: [{name: t, a: [{duration: 10s}, {duration: 10s}], atLeast: {b: [{duration: "+stoppedAfter+"}]}}]")
		u, onB := e.Problem().Untried[0], e.ForTask(0).On[placement.B]
		if u.When != want || !u.Unknown || !onB.IsGuess() || onB.AtLeast.String() != stoppedAfter || u.MinTime != int64(min(onB.AtLeast*3/2, 30*time.Second)) {
			t.Errorf("after %s: got %+v and %+v", stoppedAfter, u, onB)
		}
	}
}

func TestTasksThatEachTakeAPartOfAFileShareItsSize(t *testing.T) {
	e := estimatesOf(t, withFiles, "{}")
	e.statuses[0].Files = &v1alpha1.Files{{Name: "f", Bytes: 1000}}
	file := []dag.ConsumedFile{{FileRef: dag.FileRef{Task: "make", Name: "f"}}}
	if e.graph.Tasks[1].Consumes = []dag.ConsumesEntry{{Files: file, Consumption: &v1alpha1.Consumption{}}}; e.ForTask(1).Size != 1000 {
		t.Fatalf("got %+v", e.ForTask(1))
	}
	part := dag.ConsumesEntry{Files: file, Consumption: &v1alpha1.Consumption{SubPath: "x"}}
	e.graph.Tasks[1].Consumes, e.graph.Tasks[2].Consumes = []dag.ConsumesEntry{part}, []dag.ConsumesEntry{part}
	if e.ForTask(1).Size != 500 {
		t.Errorf("got %+v", e.ForTask(1))
	}
}
