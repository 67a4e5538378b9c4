package simulate

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// pipelineRuns runs changing versions of a pipeline, which all share one history.
type pipelineRuns struct {
	*testing.T
	last *WorkflowToSimulate
}

// run runs a spec with every duration auto. The durations in the spec are the true ones.
func (p *pipelineRuns) run(spec string) *RunOutcome {
	p.Helper()
	s := subject(p, withAutoDurations(spec))
	if s.Learn = true; p.last != nil {
		s.history, s.clock = p.last.history, p.last.clock
	}
	p.last = s
	return runWith(p.T, s, spec)
}

// poolsOfRuns runs each spec, and returns the pools of its attempts, as in "A BA B". A trial is in lower case.
func (p *pipelineRuns) poolsOfRuns(specs ...string) string {
	p.Helper()
	var words []string
	for _, spec := range specs {
		word := ""
		for _, task := range p.run(spec).Tasks {
			word += map[bool]string{false: task.Pool.String(), true: strings.ToLower(task.Pool.String())}[task.Trial]
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

var durationOfAPool = regexp.MustCompile(`\b([ab]): ("[^"]*"|[0-9][\w.]*)`)

func withAutoDurations(spec string) string { return durationOfAPool.ReplaceAllString(spec, "$1: auto") }

func times(count int, spec string) (specs []string) {
	for range count {
		specs = append(specs, spec)
	}
	return specs
}

func TestASlowTrialIsStoppedAndNotRepeated(t *testing.T) {
	const tasks = `
tasks:
- {name: long, duration: {a: 1000s}}
- {name: slow, dependsOn: [long], %s duration: {a: 10s, b: 600s}}`
	for fields, want := range map[[2]string]string{
		{"interruptible: true", ""}:                      "AA AA AbA AA AA",
		{"", "interruptible: true,"}:                     "AA AA AbA AA AA",
		{"", "retries: 1,"}:                              "AA AA AbA AA AA",
		{"interruptible: true", "interruptible: false,"}: "AA AA Ab AA AA",
	} {
		p, spec := &pipelineRuns{T: t}, fields[0]+fmt.Sprintf(tasks, fields[1])
		if got := p.poolsOfRuns(times(5, spec)...); got != want {
			t.Errorf("%q: got %s, want %s", fields, got, want)
		}
		if entry := p.last.history.Tasks[1]; strings.Contains(want, "bA") && (len(entry.B) != 0 || entry.AtLeast.B[0].Duration != "30s" || entry.FailedTrial != "") {
			t.Errorf("%q: learned %+v", fields, entry)
		}
	}
}

func TestNoRunTakesOverTwiceWhatItWouldWithNoTrials(t *testing.T) {
	for seed := range 40 {
		// Pool B is up to 70 times slower for some tasks.
		spec := regexp.MustCompile(`b: ([0-9]*[05])(m?s)`).ReplaceAllString(randomTasks(seed, 12), "b: ${1}7$2")
		spec = fmt.Sprintf("interruptible: true\n%s%s", []string{"", "pools: {a: {startup: 1s}, b: {startup: 3s}}\n"}[seed%2], spec)
		without, with := (&pipelineRuns{T: t}).run("trials: false\n"+spec), &pipelineRuns{T: t}
		for run := range 6 {
			if o := with.run(spec); o.Makespan > 2*without.Makespan {
				t.Errorf("seed %d: run %d took %s, and %s with no trials", seed, run+1, o.Makespan, without.Makespan)
			}
		}
	}
}

func TestNoTrialMakesARunMissItsTarget(t *testing.T) {
	tried := 0
	for seed := range 40 {
		spec := regexp.MustCompile(`([ab]): ([0-9]+)ms`).ReplaceAllString(randomTasks(seed, 10), "$1: ${2}s")
		settings := []string{"interruptible: true\n", "interruptible: true\nparallelism: 3\n", ""}[seed%3]
		without := (&pipelineRuns{T: t}).run(settings + "trials: false\n" + spec)
		target, with := without.Makespan*time.Duration(11+seed)/10, &pipelineRuns{T: t}
		for run := range 6 {
			o := with.run(fmt.Sprintf("%stargetMakespan: %s\n%s", settings, target, spec))
			if o.Makespan > target {
				t.Errorf("seed %d: run %d took %s, with a target of %s", seed, run+1, o.Makespan, target)
			}
			for _, task := range o.Tasks {
				tried += map[bool]int{true: 1}[task.Trial]
			}
		}
	}
	if tried < 100 {
		t.Errorf("only %d trials were made", tried)
	}
}

func TestATrialThatCannotBeStoppedNeedsRoomForThirtyTimesItsDuration(t *testing.T) {
	for target, want := range map[string]string{"299s": "A A A A", "301s": "A A b B"} {
		spec := "pools: {a: {pricePerHour: '1'}, b: {pricePerHour: '2'}}\ntargetMakespan: " + target + "\ntasks: [{name: t, duration: {a: 10s, b: 1s}}]"
		if got := (&pipelineRuns{T: t}).poolsOfRuns(times(4, spec)...); got != want {
			t.Errorf("with a target of %s: got %s, want %s", target, got, want)
		}
	}
}

func versionTaking(version int, onB string) string {
	return fmt.Sprintf("tasks: [{name: t, command: [v%d], duration: {a: 20s, b: %s}}]", version, onB)
}

func TestThePlacementFollowsNewCodeWithinThreeRuns(t *testing.T) {
	p := &pipelineRuns{T: t}
	if got := p.poolsOfRuns(append(times(5, versionTaking(1, "25s")), times(4, versionTaking(2, "2s"))...)...); got != "A A b A A A b B B" {
		t.Errorf("got %s", got)
	}
	// The next change makes the GPU useless, which its own samples show.
	if got := p.poolsOfRuns(times(4, versionTaking(3, "30s"))...); got != "B A A A" {
		t.Errorf("got %s", got)
	}
}

func TestAPipelineWhoseCodeChangesInEveryRunSettles(t *testing.T) {
	for period, maxTrials := range map[int]int{1: 1, 2: 4} {
		var specs []string
		for run := range 20 {
			specs = append(specs, versionTaking(run/period, "25s"))
		}
		if got := (&pipelineRuns{T: t}).poolsOfRuns(specs...); strings.Count(got, "b") > maxTrials || strings.Contains(got, "B") {
			t.Errorf("with a change every %d runs: got %s", period, got)
		}
	}
}

func TestNewCodeEarnsNoTrialWhereThePlacementCannotChange(t *testing.T) {
	const spec = "tasks: [{name: long, duration: {a: 100s}}, {name: t, command: [v%d], duration: {a: 20s, b: 25s}}]"
	p := &pipelineRuns{T: t}
	p.poolsOfRuns(times(3, fmt.Sprintf(spec, 1))...)
	if got := p.poolsOfRuns(times(4, fmt.Sprintf(spec, 2))...); got != "AA AA AA AA" {
		t.Errorf("got %s", got)
	}
}

func withEpochs(epochs int) string {
	return fmt.Sprintf(`
parameters: [{name: epochs, value: %d}]
tasks: [{name: train, args: ["${{ params.epochs }}"], duration: {a: %ds, b: %ds}}]`, epochs, 8*epochs, 2*epochs)
}

func TestSmokeRunsDoNotMislead(t *testing.T) {
	var specs []string
	for _, epochs := range []int{1, 1, 10, 10, 10, 10, 10, 1, 20} {
		specs = append(specs, withEpochs(epochs))
	}
	if got := (&pipelineRuns{T: t}).poolsOfRuns(specs...); got != "A A b B a B B B B" {
		t.Errorf("got %s", got)
	}
}

func TestArgumentsThatMakeNoDifferenceDelayNothing(t *testing.T) {
	var specs []string
	for day := range 6 {
		specs = append(specs, fmt.Sprintf("tasks: [{name: t, args: [day-%d], duration: {a: 20s, b: 5s}}]", day))
	}
	if got := (&pipelineRuns{T: t}).poolsOfRuns(specs...); got != "A A b B B B" {
		t.Errorf("got %s", got)
	}
}

func TestOnlyTheItemThatDecidesTheFinishGetsTheGPU(t *testing.T) {
	for _, count := range []int{8, 60} {
		// A GPU slows the small items down, and speeds the large ones up.
		var items []string
		for i := range count {
			seconds := 10 + 15*i%700
			if i == count/2 {
				seconds = 3000
			}
			items = append(items, fmt.Sprintf("{id: p%d, cpu: %ds, gpu: %ds}", i, seconds, 30+seconds/2))
		}
		spec := fmt.Sprintf(`
tasks: [{name: each, forEach: [%s], itemName: "${{ item.id }}", duration: {a: "${{ item.cpu }}", b: "${{ item.gpu }}"}}]`, strings.Join(items, ", "))
		p := &pipelineRuns{T: t}
		for run := 1; run <= 8; run++ {
			if o := p.run(spec); run >= 5 && (o.Phase != v1alpha1.WorkflowSucceeded || o.Makespan != 1530*time.Second || o.Busy[placement.B] != int64(o.Makespan)) {
				t.Errorf("%d items: run %d took %s, with %s on B", count, run, o.Makespan, time.Duration(o.Busy[placement.B]))
			}
		}
	}
}
