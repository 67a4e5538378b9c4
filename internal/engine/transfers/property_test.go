package transfers_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/transfers"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const pipelineWithFiles = `
parallelism: %d
pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
tasks:
- {name: split, MAKES, duration: {a: 1s}}
- {name: each, forEach: "${{ lists.range(%d) }}", parallelism: %d, graph: g, inputs: {parts: "${{ tasks.split.files.f }}"}}
- {name: join, MAKES, consumes: [{from: "${{ tasks.each.outputs.f }}", path: /in}], duration: {a: 1s}}
graphs:
- name: g
  parallelism: %d
  inputs: [{name: parts}]
  tasks:
  - {name: one, MAKES, consumes: [{from: "${{ inputs.parts }}", path: /in}], duration: {b: 1s}}
  - {name: two, MAKES, duration: {a: "${{ tasks.one.outputs.out }}s"}}
  - {name: side, MAKES, duration: {a: 3s, b: 1s}}
  - {name: last, MAKES, consumes: [{from: "${{ tasks.one.files.f }}", path: /one}, {from: "${{ tasks.two.files.f }}", path: /two}], duration: {b: 1s}}
  outputs: [{name: f, value: "${{ tasks.last.files.f }}"}]`

// Files cross between two stores, outputs are read late from logs, and pods fail or vanish.
func TestRandomRunsStartNoTaskBeforeItsFilesHaveCrossed(t *testing.T) {
	const makes = "retries: 50, produces: [{name: f, path: /f}], outputs: [{name: out, stdout: true}]"
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			// The first has more files to cross than there may be transfer pods.
			items := map[bool]int{true: transfers.MaxPods + 4, false: 1 + random.IntN(5)}[seed == 0]
			spec := fmt.Sprintf(pipelineWithFiles, (seed%3)*3, items, 1+random.IntN(items), 1+random.IntN(3))
			w := enginetest.NewWorld(t, strings.ReplaceAll(spec, "MAKES", makes))
			w.Fetched = map[string]decision.FetchedOutputs{}
			for step := 0; w.Status.Phase != succeeded; step++ {
				if w.Step(); step > 2000 || w.Status.Phase == failed {
					t.Fatalf("stuck or failed: %s", enginetest.JSON(w.Status))
				}
				checkFilesOfNewPods(w)
				w.Now = w.Now.Add(time.Duration(random.IntN(3000)) * ms)
				for _, pod := range w.Last.Fetch {
					if random.IntN(3) == 0 {
						w.Fetched[pod.Name] = decision.FetchedOutputs{Outputs: map[string]string{"out": fmt.Sprint(1 + random.IntN(2))}}
					}
				}
				endSomePods(w, random)
			}
		})
	}
}

func checkFilesOfNewPods(w *enginetest.World) {
	for _, launch := range w.Last.Create {
		store := w.Pipeline.Settings().Stores[dag.PoolOf(launch.Pool)].ID
		for id := range launch.Files {
			file := (*w.Task(id.Task).Files)[0]
			if file.Store != store && (file.Transfer == nil || file.Transfer.Phase != v1alpha1.TaskSucceeded) {
				w.T.Fatalf("%s starts without the file of %s", launch.Attempt.Task, id.Task)
			}
		}
	}
	if copying := slices.DeleteFunc(slices.Clone(w.Pods), func(pod *taskpod.Pod) bool { return !pod.Busy || pod.RunsTaskAttempt() }); len(copying) > transfers.MaxPods {
		w.T.Fatalf("%d transfer pods", len(copying))
	}
}

func endSomePods(w *enginetest.World, random *rand.Rand) {
	for _, pod := range w.Pods {
		switch roll := random.IntN(20); {
		case !pod.Busy || roll > 12:
		case roll == 0:
			w.DeletePod(pod)
		case roll == 1:
			w.EndPod(pod, taskpod.Failed, w.Now)
		default:
			if w.EndPod(pod, taskpod.Succeeded, w.Now); pod.RunsTaskAttempt() {
				sources := taskpod.OutputSources{
					Reporter: "m", FromLog: []runner.OutputSpec{{Name: "out"}},
					Files: []taskpod.ProducedFile{{Name: "f", Store: w.Pipeline.Settings().Stores[dag.PoolOf(pod.Pool)].ID}},
				}
				message, _ := json.Marshal(runner.TerminationReport{Files: []*runner.UploadedFile{{Bytes: 1}}})
				enginetest.SetOutputsAndFiles(pod, enginetest.JSON(sources), runner.ReportPrefix+string(message))
			}
		}
	}
}
