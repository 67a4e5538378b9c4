package simulate

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/test/corpus/sample"
)

const spotPools = `
a: {defaultFlavor: cpu, flavors: [{name: cpu, pricePerSlotHour: "1"}, {name: cpu-spot, spotOf: cpu, pricePerSlotHour: "0.3"}]}
b: {defaultFlavor: big, flavors: [{name: big, pricePerSlotHour: "6"}, {name: small, pricePerSlotHour: "2"}, {name: big-spot, spotOf: big, pricePerSlotHour: "2"}], %s}`

// flavoredRuns simulates specs on spotPools.
type flavoredRuns struct {
	*testing.T
	pools pools.Pools
}

func onSpotPools(t *testing.T, poolB string) flavoredRuns {
	return flavoredRuns{t, must[pools.Pools](t)(pools.Parse(fmt.Appendf(nil, spotPools, poolB)))}
}

func (f flavoredRuns) subject(spec string) *WorkflowToSimulate {
	f.Helper()
	wf := workflowOf(f, "pools: {a: {store: {url: 's3://a'}}, b: {store: {url: 's3://b'}}}\n"+spec)
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: f.pools})
	if len(errs) > 0 {
		f.Fatal(errs)
	}
	return must[*WorkflowToSimulate](f)(NewWorkflowToSimulate(wf, pipeline, nil))
}

// run runs a spec, with outages of all spot flavors that begin and end at these times.
func (f flavoredRuns) run(spec string, changes ...time.Duration) *RunOutcome {
	f.Helper()
	s, flavors := f.subject(spec), f.pools.Flavors()
	s.Availability = map[pools.FlavorID]Availability{flavors.Named("cpu-spot").ID: {changes}, flavors.Named("big-spot").ID: {changes}}
	return must[[]*RunOutcome](f)(RunTogether(f.Context(), f.pools, []WorkflowArrival{{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0)}}))[0]
}

func attemptsOf(o *RunOutcome) string {
	var words []string
	for _, a := range o.Tasks {
		if !a.NeverStarted {
			words = append(words, fmt.Sprintf("%s %.0f-%.0f", a.Flavor.Name, a.Start.Minutes(), a.Finish.Minutes()))
		}
	}
	return strings.Join(words, ", ")
}

func TestWhatATaskDoesInAnOutage(t *testing.T) {
	const minute, checkpoint = time.Minute, "checkpoint: {path: /s, every: 5m}"
	for _, c := range []struct {
		settings, fields string
		changes          []time.Duration
		want             string
	}{
		{"targetMakespan: 5h", "", nil, "big-spot 0-60"},
		{"targetMakespan: 5h", "", []time.Duration{30 * minute, 40 * minute}, "big-spot 0-30, big-spot 40-100"},
		{"targetMakespan: 5h", "", []time.Duration{30 * minute}, "big-spot 0-30, big 177-237"},
		{"targetMakespan: 130m", "", []time.Duration{59 * minute, 60 * minute}, "big-spot 0-59, big 59-119"},
		{"targetMakespan: 5h", checkpoint, []time.Duration{30 * minute, 40 * minute}, "big-spot 0-30, big-spot 40-70"},
		{"", "", []time.Duration{0, 99 * minute}, "big 1-61"},
	} {
		o := onSpotPools(t, "").run(c.settings+"\ntasks: [{name: t, interruptible: true, duration: {b: 1h}, "+c.fields+"}]", c.changes...)
		if got := attemptsOf(o); got != c.want || o.Phase != v1alpha1.WorkflowSucceeded {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestNoOutageMakesARunMissItsTarget(t *testing.T) {
	const autoscaled = "autoscaling: {bootTime: 3m, idleTime: 5m}"
	lost := 0
	for seed := range 240 {
		r := sample.Rand(seed)
		tasks := regexp.MustCompile(`([ab]): ([0-9]+)ms`).ReplaceAllString(randomTasks(seed, 2+seed%9), "$1: ${2}s")
		if seed%5 == 0 {
			tasks = strings.ReplaceAll(tasks, "duration:", "checkpoint: {path: /s, every: 20s}, duration:")
		}
		f, settings := onSpotPools(t, []string{"", autoscaled, "slots: 2", ""}[seed%4]), []string{"", "", "", "parallelism: 2\n"}[seed%4]
		target := f.run(settings+tasks).Makespan * time.Duration(11+r.IntN(30)) / 10
		var changes []time.Duration
		for at := time.Duration(0); at < target; at += time.Second + time.Duration(r.Int64N(int64(target)/4)).Truncate(time.Second) {
			changes = append(changes, at)
		}
		o := f.run(fmt.Sprintf("%sinterruptible: true\ntargetMakespan: %s\n%s", settings, target, tasks), changes[seed%2:]...)
		if o.Makespan > target || o.Phase != v1alpha1.WorkflowSucceeded {
			t.Errorf("seed %d: %s after %s, with a target of %s", seed, o.Phase, o.Makespan, target)
		}
		for _, a := range o.Tasks {
			if a.Stopped && !a.NeverStarted {
				lost++
			}
		}
	}
	if lost < 50 {
		t.Errorf("only %d attempts have lost their node", lost)
	}
}

func TestTheCheapestFlavorsAreLearnedWithinFiveRuns(t *testing.T) {
	spec := "interruptible: false\ntargetMakespan: 20h\ntasks:"
	for i := 1; i <= 3; i++ {
		spec += fmt.Sprintf("\n- {name: fit%d, retries: 1, flavors: [{name: big, duration: %dm}, {name: small, duration: %dm}, {name: cpu, duration: %dm}]}", i, 10*i, 15*i, 200*i)
	}
	f := onSpotPools(t, "")
	s := f.subject(regexp.MustCompile(`duration: \d+m`).ReplaceAllString(spec, "duration: auto"))
	truth := must[TrueDurations](t)(s.DurationsFrom(f.subject(spec).pipeline))
	s.Learn = true
	for run := 1; run <= 6; run++ {
		if o := must[*RunOutcome](t)(s.Run(t.Context(), truth)); run >= 5 && o.Spending.Bill > 1.001*f.run(spec).Spending.Bill {
			t.Errorf("run %d: %s", run, attemptsOf(o))
		}
	}
}

func TestAnAvailabilityTraceIsReadOrRefusedWithItsShape(t *testing.T) {
	if got, err := ParseAvailability([]byte(`{"metadata": {"gap_seconds": 60}, "data": [0, 1, 4, 0]}`)); err != nil || fmt.Sprint(got.Changes) != "[0s 1m0s 3m0s]" {
		t.Errorf("got %v, %v", got, err)
	}
	for trace, want := range map[string]string{
		"[1, 0]": "a trace is JSON such as", `{"data": []}`: "no entries", `{"data": [1]}`: "gap_seconds", `{"metadata": {"gap_seconds": 1}, "data": [-1]}`: "data[0]",
	} {
		if _, err := ParseAvailability([]byte(trace)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", trace, err)
		}
	}
	f := onSpotPools(t, "")
	s := f.subject("tasks: [{name: t, duration: {b: 1h}}]")
	s.Availability = map[pools.FlavorID]Availability{1: {[]time.Duration{0}}}
	if _, err := s.Run(t.Context(), s.RandomDurations(1, 0)); err == nil || !strings.Contains(err.Error(), "waits for ever") {
		t.Errorf("got %v", err)
	}
}

const fewOnDemandSlots = `b: {defaultFlavor: big, flavors: [{name: big, pricePerSlotHour: "3", slots: 1}, {name: big-spot, spotOf: big, pricePerSlotHour: "1", slots: 4}]}
a: {defaultFlavor: cpu, flavors: [{name: cpu}, {name: cpu-spot, spotOf: cpu}]}`

func TestSpotWithSlotsOfItsOwn(t *testing.T) {
	f := flavoredRuns{t, must[pools.Pools](t)(pools.Parse([]byte(fewOnDemandSlots)))}
	const three = "interruptible: true\ntasks: [{name: t, forEach: '${{ [1, 2, 3] }}', duration: {b: 1h}}]"
	for _, c := range []struct {
		name, spec string
		changes    []time.Duration
		want       string
	}{
		{"a loss would make the run late", "targetMakespan: 190m\n" + three, nil, "big 0-60, big 60-120, big 120-180"},
		{"only spot can be in time", "targetMakespan: 2h\n" + three, nil, "big-spot 0-60, big-spot 0-60, big-spot 0-60"},
		{"others may need the on-demand slot", "targetMakespan: 5h\ntasks: [{name: t, interruptible: true, duration: {b: 1h}}]", []time.Duration{0}, "big 1-61"},
		{"the task fits nowhere else", "tasks: [{name: t, interruptible: true, duration: {b: 1h}, resources: {limits: {nvidia.com/gpu: 2}}}]", []time.Duration{0, 10 * time.Minute}, "big-spot 10-70"},
	} {
		o := f.run(c.spec, c.changes...)
		if got := attemptsOf(o); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestARunWithATargetKeepsOffSpotWhileADurationIsUnknown(t *testing.T) {
	f := onSpotPools(t, "")
	const spec = "targetMakespan: 10h\ntasks: [{name: t, interruptible: true, flavors: [{name: big, duration: %s}]}]"
	s := f.subject(fmt.Sprintf(spec, "auto"))
	truth := must[TrueDurations](t)(s.DurationsFrom(f.subject(fmt.Sprintf(spec, "1h")).pipeline))
	if got := attemptsOf(must[*RunOutcome](t)(s.Run(t.Context(), truth))); got != "big 0-60" {
		t.Errorf("got %s", got)
	}
}

func TestARunWithASpreadKeepsItsCheapFlavors(t *testing.T) {
	const flavors = "flavors: [{name: big, duration: 1h}, {name: small, duration: 2h}]"
	o := onSpotPools(t, "").run("targetMakespan: 10h\nspread: 1%\ntasks: [{name: a, " + flavors + "}, {name: b, dependsOn: [a], " + flavors + "}, {name: c, dependsOn: [b], " + flavors + "}]")
	if got := attemptsOf(o); strings.Contains(got, "big") {
		t.Errorf("got %s", got)
	}
}
