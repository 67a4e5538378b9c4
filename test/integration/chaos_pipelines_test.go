package integration

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

type expectedPod struct {
	// value is the last of its args, which it also gives as its output.
	value   string
	parents []string
}

// Every attempt first writes a wrong output and a wrong file. Some then fail, and all answer SIGTERM
// with exit code 0. Some outputs are padded, so that they go through the log and into a slice. A task that
// is given a wrong file, or part of one, gives a wrong output.
const chaosScript = `echo 666 | tee out > file; trap 'exit 0' TERM; sleep 0.$(($1 % 4)) & wait; [ $DUOPOOL_ATTEMPT -gt $(($1 % 7 == 0)) ] || exit 1
for given in $(find /given -type f 2>/dev/null); do seq 9999 | cmp - $given || exit 0; done
seq 9999 > file; printf "%$(($1 % 3 * 3000))s" "$2" > out`

// randomPipeline returns a spec, and the pods that it must have, by their task. stores is its field pools, or empty for no files.
func randomPipeline(random *rand.Rand, stores string) (string, map[string]expectedPod) {
	items, threshold := random.Perm(6)[:random.IntN(4)], random.IntN(6)
	asJSON := func(v any) string { raw, _ := json.Marshal(v); return string(raw) }
	task := func(value, reads string) string {
		fields := fmt.Sprintf(`retries: 1, duration: {%s}, script: %q, args: ["%d", %q], outputs: [{name: out, path: out, format: JSON, default: -1}]`,
			[]string{"a: 1s", "b: 1s", "a: 2s, b: 1s"}[random.IntN(3)], chaosScript, random.IntN(100), value)
		if stores == "" {
			return fields
		}
		return fields + fmt.Sprintf(`, produces: [{name: f, path: file}], consumes: [{from: "${{ %s }}", path: /given, optional: true}]`, reads)
	}
	spec := stores + fmt.Sprintf(`
tasks:
- {name: list, %s}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", itemName: "n${{ item }}", parallelism: %d, graph: g, inputs: {id: "${{ item }}"}}
- {name: total, %s}
finally:
- {name: notify, %s}
graphs:
- name: g
  inputs: [{name: id}]
  tasks:
  - {name: first, %s}
  - {name: maybe, when: "${{ tasks.first.outputs.out >= %d }}", %s}
  - {name: part, forEach: "${{ lists.range(tasks.first.outputs.out %% 3) }}", %s}
  outputs: [{name: parts, value: "${{ tasks.part.outputs.out }}"}, {name: files, value: "${{ tasks.part.files }}"}]`,
		task(asJSON(items), "null"), 1+random.IntN(3), task("${{ tasks.each.outputs.parts }}", "tasks.each.outputs.files"), task("${{ tasks.total.outputs.out }}", "tasks.total.files.f"),
		task("${{ inputs.id }}", "null"), threshold, task("${{ tasks.first.outputs.out * 10 }}", "tasks.first.files.f"),
		task("${{ tasks.maybe.outputs.out + item }}", "[tasks.first.files.f, tasks.maybe.files.f]"))

	pods, all := map[string]expectedPod{"list": {value: asJSON(items)}}, [][]int{}
	inside := []string{"list"}
	for _, id := range items {
		prefix, maybe, parts := fmt.Sprintf("each.n%d.", id), -1, []int{}
		pods[prefix+"first"] = expectedPod{fmt.Sprint(id), []string{"list"}}
		parents := []string{prefix + "first"}
		if id >= threshold {
			maybe = id * 10
			pods[prefix+"maybe"], parents = expectedPod{fmt.Sprint(maybe), parents}, append(parents, prefix+"maybe")
		}
		for part := range id % 3 {
			name := fmt.Sprint(prefix, "part.", part)
			pods[name], parts, inside = expectedPod{fmt.Sprint(maybe + part), parents}, append(parts, maybe+part), append(inside, name)
		}
		all, inside = append(all, parts), append(inside, parents...)
	}
	pods["total"], pods["notify"] = expectedPod{asJSON(all), inside}, expectedPod{asJSON(all), []string{"total"}}
	return spec, pods
}

// auditPipelines checks that just the expected tasks ran: with the right values, in order, and once.
func (c *chaos) auditPipelines(workflows []*v1alpha1.Workflow) {
	seen := c.PodRecorder.Pods()
	for _, wf := range workflows {
		expected, last := c.pipelines[wf.Name], map[string]harness.RecordedPod{}
		for _, s := range seen {
			if expected == nil || !metav1.IsControlledBy(s.Pod, wf) {
				continue
			}
			task, args := s.Pod.Labels[v1alpha1.LabelTask], s.Pod.Spec.Containers[0].Args
			if want, ok := expected[task]; !ok || args[len(args)-1] != want.value {
				c.Errorf("%s: %s ran with %s, want %q", wf.Name, task, strings.Join(args, " "), want.value)
			}
			if before := last[task]; before.Succeeded != 0 && !before.RacedDeletion {
				c.Errorf("%s ran again after %s had succeeded", s.Pod.Name, before.Pod.Name)
			}
			if slices.ContainsFunc(expected[task].parents, func(parent string) bool { return last[parent].Succeeded == 0 || last[parent].Succeeded > s.Created }) {
				c.Errorf("%s was created before its parents had succeeded", s.Pod.Name)
			}
			last[task] = s
		}
		for task := range expected {
			if last[task].Succeeded == 0 {
				c.Errorf("%s: %s never succeeded", wf.Name, task)
			}
		}
	}
}
