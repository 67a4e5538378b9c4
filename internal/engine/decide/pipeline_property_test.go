package decide_test

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// Each task of this pipeline is a function of its args, so the test can work out every pod that must run.
const randomPipeline = `
cancel: %t
pools: {a: {slots: %d}, b: {slots: 2}}
parameters: [{name: items, value: %d}, {name: salt, value: %d}]
tasks:
- {name: list, args: [list, "${{ params.items }}"], OUT}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", itemName: "${{ item }}", parallelism: %d, graph: item, inputs: {id: "${{ item }}"}}
- {name: total, args: [total, "${{ params.salt }}", "${{ tasks.each.outputs.parts }}"], OUT}
finally:
- {name: notify, args: [notify, "${{ workflow.phase }}"], OUT}
graphs:
- name: item
  inputs: [{name: id}]
  tasks:
  - {name: size, args: [size, "${{ inputs.id }}", "${{ params.salt }}"], OUT}
  - {name: maybe, when: "${{ tasks.size.outputs.out %% 3 > 0 }}", allowFailure: true, args: [maybe, "${{ inputs.id }}", "${{ tasks.size.outputs.out }}"], OUT}
  - name: part
    forEach: ${{ lists.range(tasks.size.outputs.out %% 4) }}
    args: [part, "${{ inputs.id }}", "${{ params.salt }}", "${{ item }}", "${{ tasks.maybe.outputs.out }}"]
    retries: 50
    outputs: [{name: out, stdout: true, format: JSON}]
    duration: {a: 9s, b: 1s}
  outputs: [{name: parts, value: "${{ tasks.part.outputs.out }}"}]`

type pipelineReferee struct {
	*enginetest.World
	random                          *rand.Rand
	cancelled                       bool
	slots, items, salt, parallelism int
	// done has the args of the pods that have succeeded.
	done map[string]bool
}

func TestRandomPipelinesRunEachTaskOnceWithTheRightValues(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			r := &pipelineReferee{random: random, slots: 1 + random.IntN(4), items: random.IntN(4), salt: int(seed) * 100, parallelism: 1 + random.IntN(3), done: map[string]bool{}}
			r.World = enginetest.NewWorld(t, r.spec())
			for step := 0; r.Status.Phase != succeeded || r.Status.ObservedGeneration != r.Workflow.Generation; step++ {
				if step > 5000 || r.Status.Phase == failed {
					t.Fatalf("stuck or failed: %+v", r.Status)
				}
				r.SkipOptionalWrites = random.IntN(2) == 0 && seed%3 > 0
				r.decide()
				r.Now = r.Now.Add(time.Duration(random.IntN(3000)) * ms)
				r.disturbPods()
				r.disturbSpec(step < 80)
			}
			for args, mustSucceed := range r.expected() {
				if mustSucceed && !r.done[args] || !slices.Contains(slices.Collect(maps.Values(r.Args)), args) {
					t.Errorf("%q never ran to its end; these did: %v", args, r.done)
				}
			}
		})
	}
}

func (r *pipelineReferee) spec() string {
	const out = "outputs: [{name: out, stdout: true, format: JSON, default: -1}], duration: {a: 2s, b: 1s}, outputDelay: {aToB: 1s}"
	spec := fmt.Sprintf(randomPipeline, r.cancelled, r.slots, r.items, r.salt, r.parallelism)
	spec = strings.Replace(spec, `size.outputs.out }}"], OUT`, `size.outputs.out }}"], `+out, 1)
	return strings.ReplaceAll(spec, "OUT", "retries: 50, "+out)
}

func hashOf(args string) int { return int(crc32.ChecksumIEEE([]byte(args)) >> 4) }

func alwaysFails(args string) bool { return strings.HasPrefix(args, "maybe") && hashOf(args)%2 == 0 }

func outputOf(args string) string {
	var items int
	if _, err := fmt.Sscanf(args, "list %d", &items); err != nil {
		return fmt.Sprint(hashOf(args))
	}
	// A longer list has the same items in other places.
	list := []int{}
	for i := range items {
		list = append(list, items-i)
	}
	raw, _ := json.Marshal(list)
	return string(raw)
}

// expected returns the args of each pod that today's spec calls for, and whether it succeeds.
func (r *pipelineReferee) expected() map[string]bool {
	pods := map[string]bool{fmt.Sprint("list ", r.items): true, "notify Succeeded": true}
	run := func(words ...any) int {
		args := strings.TrimSpace(fmt.Sprintln(words...))
		if pods[args] = !alwaysFails(args); !pods[args] {
			return -1
		}
		return hashOf(args)
	}
	all := [][]int{}
	for id := r.items; id > 0; id-- {
		size, maybe, parts := run("size", id, r.salt), -1, []int{}
		if size%3 > 0 {
			maybe = run("maybe", id, size)
		}
		for part := range size % 4 {
			parts = append(parts, run("part", id, r.salt, part, maybe))
		}
		all = append(all, parts)
	}
	raw, _ := json.Marshal(all)
	run("total", r.salt, string(raw))
	return pods
}

func (r *pipelineReferee) decide() {
	before := len(r.Created)
	r.Step()
	expected := r.expected()
	for n, pod := range r.Created[before:] {
		args := r.Args[pod]
		if _, wanted := expected[args]; pod.Attempt.Task != "notify" && (!wanted || r.cancelled || r.done[args]) {
			r.T.Fatalf("%+v ran twice, or with wrong values: %s", pod.Attempt, args)
		}
		if slices.ContainsFunc(r.Created[:before+n], func(p *taskpod.Pod) bool {
			return p.Attempt == pod.Attempt || (p.Busy && (p.Attempt.Task == pod.Attempt.Task || pod.Attempt.Task == "notify"))
		}) {
			r.T.Fatalf("%+v clashes with an earlier pod", pod.Attempt)
		}
	}
	items := map[string]bool{}
	for _, pod := range r.Created {
		if path := strings.Split(pod.Attempt.Task, "."); pod.Busy && len(path) > 1 {
			items[path[1]] = true
		}
	}
	if len(items) > r.parallelism {
		r.T.Fatalf("%d items are under way, and the parallelism is %d", len(items), r.parallelism)
	}
	for _, task := range r.Last.Status.Tasks {
		if task.Phase == v1alpha1.TaskWaiting && task.Reason == "" {
			r.T.Fatalf("%+v waits with no reason", task)
		}
	}
}

func (r *pipelineReferee) disturbSpec(mayEdit bool) {
	switch roll := r.random.IntN(50); {
	case r.cancelled && roll < 10, mayEdit && roll == 0:
		r.cancelled = !r.cancelled
	case mayEdit && roll < 3:
		r.items++
	case mayEdit && roll == 3:
		r.salt++
	case roll < 8:
		r.RestartController()
		return
	default:
		return
	}
	r.ReplaceSpec(r.spec())
}

func (r *pipelineReferee) disturbPods() {
	for _, pod := range r.Pods {
		args := r.Args[pod]
		switch roll := r.random.IntN(12); {
		case roll == 0:
			// Whatever an attempt that does not succeed has written must never be used.
			if pod.Busy {
				enginetest.SetReportedOutput(pod, "[666]")
			}
			r.DeletePod(pod)
		case !pod.Busy || roll > 6:
		case alwaysFails(args) || (roll == 1 && !strings.HasPrefix(args, "maybe")):
			enginetest.SetReportedOutput(pod, "[666]")
			r.EndPod(pod, taskpod.Failed, r.Now)
		default:
			enginetest.SetReportedOutput(pod, outputOf(args))
			r.EndPod(pod, taskpod.Succeeded, r.Now)
			r.done[args] = true
		}
	}
}
