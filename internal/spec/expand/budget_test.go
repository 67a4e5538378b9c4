package expand

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/pools"
)

var errMeterSpent = errors.New("the meter is spent")

// countingMeter stops a Pipeline at a number of steps or bytes.
type countingMeter struct {
	maxSteps, steps, stepsAfterStop int
	maxBytes, granted               int64
	stopped                         error
}

func (m *countingMeter) Work(steps int) error {
	if m.stopped != nil {
		m.stepsAfterStop += steps
	} else if m.steps += steps; m.steps > m.maxSteps {
		m.stopped = errMeterSpent
	}
	return m.stopped
}

func (m *countingMeter) Hold(bytes int64) error {
	if bytes > m.maxBytes {
		m.stopped = errMeterSpent
	} else {
		m.granted = max(m.granted, bytes)
	}
	return m.stopped
}

// randomSpec returns a valid spec whose graphs call each other and themselves, with fan-outs, long names and costly expressions.
func randomSpec(rng *rand.Rand) string {
	const graphs = 3
	pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
	task := func(number int, level string) string {
		fields := []string{fmt.Sprintf("name: t%d%s", number, strings.Repeat("x", rng.IntN(2)*55))}
		if rng.IntN(3) == 0 {
			fields = append(fields, `forEach: "${{ lists.range(`+pick("0", "2", "3", "40", "700", "200000", "250000")+`) }}"`)
		}
		if rng.IntN(2) == 0 {
			return strings.Join(append(fields, fmt.Sprintf(`graph: g%d, when: "${{ %s < %s }}", inputs: {level: "${{ %[2]s + 1 }}"}`,
				rng.IntN(graphs), level, pick("2", "3", "6", "200"))), ", ")
		}
		return strings.Join(append(fields, `QUICK, args: ["${{ `+pick(
			level, level, level, "lists.range(9000)", "lists.range(300).all(i, lists.range(300).all(j, i + j >= 0))",
		)+` }}"]`), ", ")
	}
	tasks := func(level string) string {
		var all []string
		for i := range 1 + rng.IntN(3) {
			all = append(all, "{"+task(i, level)+"}")
		}
		return "[" + strings.Join(all, ", ") + "]"
	}
	spec := "tasks: " + tasks("0") + "\ngraphs:"
	for i := range graphs {
		spec += fmt.Sprintf("\n- {name: g%d, inputs: [{name: level}], tasks: %s}", i, tasks("inputs.level"))
	}
	return spec
}

// The meter's budget is far below the run's own, so that many specs can be tried. Both are enforced by the same calls.
func TestRandomSpecsAreExpandedOrRefusedWithinTheirBudget(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(120) {
		text := randomSpec(rand.New(rand.NewPCG(seed, 31)))
		spec, meter := parse(t, text), &countingMeter{maxSteps: 600_000, maxBytes: 8 << 20}
		var p *Pipeline
		var message string
		// Allocations witness the work without the meter's help. A step makes a few, and a task about a hundred.
		allocations := testing.AllocsPerRun(1, func() {
			*meter = countingMeter{maxSteps: meter.maxSteps, maxBytes: meter.maxBytes}
			pipeline, errs := New(&v1alpha1.Workflow{}, spec, Options{Pools: pools.Default(), Meter: meter})
			p, message = pipeline, fmt.Sprint(errs)
		})
		if meter.steps > meter.maxSteps+expr.MaxCost || meter.stepsAfterStop > 0 || int(allocations) > 5*meter.steps+200_000 {
			t.Fatalf("seed %d: %.0f allocations for %+v\n%s", seed, allocations, meter, text)
		}
		switch {
		case meter.stopped != nil:
			outcomes["stopped"]++
		case p != nil:
			outcomes["expanded"]++
			// The meter hears of the tasks only every few hundred.
			if needed := p.BytesNeeded(); needed > meter.granted+2<<20 {
				t.Fatalf("seed %d: %d bytes are held, and %d were granted\n%s", seed, needed, meter.granted, text)
			}
		case strings.Contains(message, "limit"):
			outcomes["refused"]++
		default:
			t.Fatalf("seed %d: the refusal names no limit: %.500s\n%s", seed, message, text)
		}
	}
	if min(outcomes["stopped"], outcomes["expanded"], outcomes["refused"]) < 5 {
		t.Errorf("the specs are too much alike: %v", outcomes)
	}
}

func TestARunThatIsTooLargeIsRefusedBeforeItTakesTheMemory(t *testing.T) {
	recursion := func(name string) string {
		const call = `graph: g, when: "${{ inputs.level < 100 }}", inputs: {level: "${{ inputs.level + 1 }}"}`
		return fmt.Sprintf("tasks: [{name: a, graph: g, inputs: {level: 0}}]\ngraphs: [{name: g, inputs: [{name: level}], tasks: [{name: l%s, %s}, {name: r%[1]s, %[2]s}]}]", name, call)
	}
	for _, c := range []struct{ spec, want string }{
		{recursion(""), "limit of 250000 tasks, items and graphs; give each task more of the work, and check the condition that ends the recursion"},
		{recursion(strings.Repeat("x", 59)), "paths of the run's tasks would pass the limit of 256 MiB"},
		{`tasks: [{name: a, graph: g, forEach: "${{ lists.range(600) }}"}]` + "\n" + `graphs: [{name: g, tasks: [{name: b, forEach: "${{ lists.range(600) }}", QUICK}]}]`, "spec.tasks[0].forEach"},
		{`tasks: [{name: a, graph: g, forEach: [1, 2]}]` + "\n" + `graphs: [{name: g, tasks: [{name: b, forEach: "${{ lists.range(500001) }}", batch: 9, command: [x], QUICK}]}]`, "limit of 1000000 items in batches"},
		{`tasks: [{name: a, forEach: "${{ lists.range(400) }}", args: ["${{ lists.range(300).all(i, lists.range(300).all(j, i + j + item >= 0)) }}"], QUICK}]`, "limit of 50000000 steps"},
		{`tasks: [{name: a, forEach: "${{ lists.range(9000) }}", args: ["${{ item }}` + strings.Repeat("z", 100_000) + `"], QUICK}]`, "256 MiB"},
	} {
		meter := &countingMeter{maxSteps: maxCost / 2, maxBytes: 32 << 20}
		if _, errs := New(&v1alpha1.Workflow{}, parse(t, c.spec), Options{Meter: meter}); meter.stopped != nil || !strings.Contains(fmt.Sprint(errs), c.want) {
			t.Errorf("%.200s: got %.400v after %+v", c.spec, errs, meter)
		}
	}
}

func TestAFewCostlyItemsDoNotGetAFanOutRefused(t *testing.T) {
	valid(t, `tasks: [{name: a, forEach: "${{ lists.range(400) }}", args: ["${{ item % 399 > 0 || lists.range(300).all(i, lists.range(300).all(j, i + j >= 0)) }}"], QUICK}]`)
}

func TestTheDigestCoversTheSpec(t *testing.T) {
	digest := func(spec string) string { return Digest(parse(t, spec), noLibrary) }
	if one, again := digest("tasks: [{name: a}]"), digest("tasks: [{name: a}]"); one != again || one == digest("tasks: [{name: b}]") {
		t.Error("the digest does not follow the spec")
	}
}

func TestItemsInBatchesHaveALimitOfTheirOwn(t *testing.T) {
	// The meter stops the expansion once the limits have let it ask for the items' memory.
	meter := &countingMeter{maxSteps: maxCost, maxBytes: MaxBatchedItems * BytesPerBatchedItem}
	spec := parse(t, fmt.Sprintf(`tasks: [{name: a, forEach: "${{ lists.range(%d) }}", batch: 9, command: [x], QUICK}]`, MaxBatchedItems))
	if _, errs := New(&v1alpha1.Workflow{}, spec, Options{Meter: meter}); !errors.Is(meter.stopped, errMeterSpent) {
		t.Errorf("got %v", errs)
	}
}
