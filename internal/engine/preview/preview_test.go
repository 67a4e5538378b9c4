package preview

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// editableSpec is a pipeline with values, conditions, a fan-out, a graph and a finally task. Each of its numbers can be edited alone.
type editableSpec struct {
	parents [6][]int
	numbers [16]int
}

func (s *editableSpec) String() string {
	n := &s.numbers
	spec := fmt.Sprintf(`runID: r%d
failurePolicy: %s
templates: [{name: t, pod: {spec: {containers: [{name: m, image: v%d}]}}}, {name: u, pod: {spec: {containers: [{name: m, image: v%d}]}}}]
graphs: [{name: g, inputs: [{name: v}], tasks: [{name: x, template: u, args: ["${{ inputs.v }}"]}, {name: z, template: t, dependsOn: [x]}]}]
finally: [{name: tidy, template: t, args: ["%d"]}]
tasks:
- {name: list, template: t, command: [run], args: ["%d"], outputs: [{name: out, path: /o, format: JSON}]}
- {name: each, forEach: "${{ tasks.list.outputs.out + lists.range(%d).map(i, i + 10) }}", itemName: "${{ item }}", graph: g, inputs: {v: "${{ item }}"}}
- {name: maybe, template: u, when: "${{ size(tasks.list.outputs.out) > %d }}", duration: {a: %ds}}
- {name: flaky, template: t, retries: %d}`,
		n[0], []string{"FailFast", "Continue"}[n[1]%2], n[2], n[3], n[4], n[5], n[6]%3, n[7]%4, 1+n[8], n[9])
	for i, parents := range s.parents {
		var names []string
		for _, parent := range parents {
			names = append(names, []string{"each", "maybe", "flaky", "t0", "t1", "t2", "t3", "t4"}[parent])
		}
		spec += fmt.Sprintf("\n- {name: t%d, template: t, dependsOn: [%s], args: ['%d']}", i, strings.Join(names, ","), n[10+i])
	}
	return spec
}

// finishPods ends up to limit pods, one at a time. Each succeeds, unless it is of the task that fails.
func finishPods(w *enginetest.World, limit int, fails string) {
	for idle := 0; idle < 3 && limit > 0; {
		i := slices.IndexFunc(w.Pods, func(pod *taskpod.Pod) bool { return pod.Busy })
		if i < 0 {
			w.SetClockAndSettle(w.Now.Sub(enginetest.Epoch) + time.Minute)
			idle++
			continue
		}
		task, state := w.Pods[i].Attempt.Task, taskpod.Succeeded
		switch task {
		case "list":
			enginetest.SetReportedOutput(w.Pods[i], "[1, 2]")
		case fails:
			state = taskpod.Failed
		}
		w.FinishInOneSecond(task, state)
		idle, limit = 0, limit-1
	}
}

func previewOf(t *testing.T, w *enginetest.World, before *expand.Pipeline, cache *cacheindex.Index) *Result {
	wf := w.Workflow.DeepCopy()
	wf.Status = *w.Status.DeepCopy()
	request := Request{Workflow: wf, Estimator: estimate.New("", nil), Cache: cache, Now: w.Now}
	if request.Pipeline, _ = expand.New(wf, &wf.Spec, expand.Options{Pools: pools.Default()}); before != nil {
		request.Before = before.Expand(w.Status.Tasks, w.Status.Outcome)
	}
	result, err := Run(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestPreviewListsJustTheTasksThatThenRun(t *testing.T) {
	for seed := range uint64(60) {
		random, spec := rand.New(rand.NewPCG(seed, 0)), &editableSpec{}
		for i := range spec.parents {
			spec.parents[i] = random.Perm(3 + i)[:random.IntN(3)]
		}
		w := enginetest.NewWorld(t, spec.String())
		w.Settle()
		w.SucceedWithOutput("list", "[1, 2]")
		for range 3 {
			// Some runs are edited under way, and some after a failure.
			finishPods(w, []int{random.IntN(8), math.MaxInt}[random.IntN(2)], []string{"", "", "flaky"}[random.IntN(3)])
			for range random.IntN(3) {
				spec.numbers[random.IntN(len(spec.numbers))]++
			}
			before, made := w.Pipeline, len(w.Created)
			w.ReplaceSpec(spec.String())
			listed, ran, uncertain := sets.New[string](), sets.New[string](), sets.New[string]()
			for _, task := range previewOf(t, w, before, nil).Tasks {
				if listed.Insert(task.Name); task.Uncertain {
					uncertain.Insert(task.Name)
				}
			}
			// Only an output that the status does not have may leave anything open.
			if len(uncertain) > 0 && w.Task("list").Outputs != nil {
				t.Fatalf("seed %d: %q are uncertain", seed, sets.List(uncertain))
			}
			w.Settle()
			finishPods(w, math.MaxInt, "")
			for _, pod := range w.Created[made:] {
				if outermost, _, _ := strings.Cut(pod.Attempt.Task, "."); !uncertain.Has(outermost) {
					ran.Insert(pod.Attempt.Task)
				}
			}
			if listed = listed.Difference(uncertain); !listed.Equal(ran) {
				t.Fatalf("seed %d: %q were listed in vain, and %q ran unlisted, under\n%s", seed, sets.List(listed.Difference(ran)), sets.List(ran.Difference(listed)), spec)
			}
			// The next round begins with a run under way.
			spec.numbers[5]++
			w.ReplaceSpec(spec.String())
			w.Settle()
			finishPods(w, 1, "")
		}
	}
}

func TestPreviewSaysWhyAndAtWhatCost(t *testing.T) {
	const spec = `pools: {a: {pricePerHour: '1'}, b: {pricePerHour: '4'}}
templates: [{name: cpu, pod: {spec: {containers: [{name: m}]}}}, {name: gpu, pod: {spec: {containers: [{name: m%s}]}}}]
tasks:
- {name: prepare, template: cpu, duration: {a: 9h}}
- {name: train, template: gpu, dependsOn: [prepare], duration: {b: 2h}}
- {name: report, template: cpu, dependsOn: [train], duration: {a: 1h}}`
	w := enginetest.NewWorld(t, fmt.Sprintf(spec, ""))
	w.Settle()
	finishPods(w, math.MaxInt, "")
	before := w.Pipeline
	w.ReplaceSpec(fmt.Sprintf(spec, ", resources: {limits: {memory: 1Gi}}"))
	got := previewOf(t, w, before, nil)
	want := []Task{{"train", "changed: template", "B", 7200, 8, false}, {"report", "it follows train", "A", 3600, 1, false}}
	if !slices.Equal(got.Tasks, want) || got.Unchanged != 1 || got.Cost != 9 || got.MakespanSeconds != 3*3600 {
		t.Errorf("got %+v", got)
	}
}

func TestPreviewOfANewRunKnowsTheCacheAndWhatItCannotKnow(t *testing.T) {
	const spec = `tasks:
- {name: list, cache: {}, outputs: [{name: out, path: /o, format: JSON}]}
- {name: each, forEach: "${{ tasks.list.outputs.out }}"}`
	n := &enginetest.Namespace{T: t}
	if got := previewOf(t, enginetest.NewWorld(t, spec), nil, &n.Index).Tasks; len(got) != 2 || got[0].Uncertain || !got[1].Uncertain || got[1].Seconds == 0 {
		t.Errorf("got %+v", got)
	}
	n.Add("first", spec).SucceedWithOutput("list", "[1, 2, 3]")
	if got := previewOf(t, enginetest.NewWorld(t, spec), nil, &n.Index); len(got.Tasks) != 3 || !slices.Equal(got.Cached, []string{"list"}) {
		t.Errorf("got %+v", got)
	}
}

func TestPreviewFindsFilesInTheClustersStore(t *testing.T) {
	const spec = `tasks:
- {name: write, cache: {}, produces: [{name: f, path: /f}]}
- {name: read, cache: {}, consumes: [{from: "${{ tasks.write.files.f }}", path: /f}]}`
	n := &enginetest.Namespace{T: t}
	n.Index.Put(n.Add("first", spec).Task("write").Cache.Key, cacheindex.Entry{Files: []v1alpha1.FileStatus{{Name: "f", Store: "unknown", Digest: "d"}}}, nil)
	if got := previewOf(t, enginetest.NewWorld(t, spec), nil, &n.Index); len(got.Tasks) != 1 || !slices.Equal(got.Cached, []string{"write"}) {
		t.Errorf("got %+v", got)
	}
}
