package upgrade

import (
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

func (r *release) finishFixedGraphs() {
	old := r.startController()
	unseen, through, mended := r.NewTaskGate("unseen"), r.NewTaskGate("through"), r.NewTaskGate("mended")
	r.ApplyWorkflow("finished", `tasks: [{name: finished, duration: {a: 1s}}]`)
	r.ApplyWorkflow("failed", `tasks: [{name: failed, duration: {a: 1s}, command: `+mended.FailIfClosedCommandYAML()+`}]`)
	r.ApplyWorkflow("w", `
tasks:
- {name: done, duration: {a: 1s}, outputDelay: {aToB: 1s}}
- {name: unseen, dependsOn: [done], duration: {a: 9s, b: 1s}, outputDelay: {bToA: 2s}, command: `+unseen.WaitCommandYAML()+`}
- {name: through, dependsOn: [done], duration: {a: 1s}, command: `+through.WaitCommandYAML()+`}
- {name: last, dependsOn: [unseen, through], duration: {a: 1s}, command: [echo, "${{ not an expression }}"]}`)
	r.ApplyWorkflow("invalid", "tasks: [{name: invalid}]")
	r.AwaitPhase("invalid", v1alpha1.WorkflowInvalid)
	finished := r.AwaitPhase("finished", v1alpha1.WorkflowSucceeded)
	r.AwaitPhase("failed", v1alpha1.WorkflowFailed)
	r.AwaitTask("w", "unseen", "Running")
	r.AwaitTask("w", "through", "Running")
	before := r.Workflow("w")

	old.Stop(0)
	unseen.Open()
	r.AwaitPod("unseen", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	r.upgrade()
	r.AwaitTask("w", "unseen", "Succeeded")
	through.Open()
	mended.Open()
	r.MustKubectl("annotate", "dwf", "failed", v1alpha1.AnnotationRetry+"=1")

	r.AwaitWorkflow("invalid", "to stay Invalid, though it now needs no duration", func(wf *v1alpha1.Workflow) bool {
		return strings.Contains(harness.ReadyMessage(wf), "does not start unasked")
	})

	after := r.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	r.PodRecorder.ExpectPodsFollowedSpec(after, r.AwaitPhase("failed", v1alpha1.WorkflowSucceeded))
	r.PodRecorder.ExpectPodCounts(map[string]int{"finished": 1, "failed": 2, "done": 1, "unseen": 1, "through": 1, "last": 1})
	r.ExpectContains(r.MustKubectl("logs", r.AwaitPod("last", 1, nil).Name), "${{ not an expression }}")
	if *after.Status.Plan != *before.Status.Plan || after.Status.PlanInputs != before.Status.PlanInputs || !after.Status.StartedAt.Equal(before.Status.StartedAt) {
		r.Errorf("the run was planned or begun again: %+v, then %+v", before.Status, after.Status)
	}
	if r.Workflow("finished").ResourceVersion != finished.ResourceVersion {
		r.Error("the finished Workflow was written")
	}
}

// pipeline has all that a run stores: its template, a large output, a list of tasks that needs slices, files on both
// pools, logs and durations. The task unseen ends while no controller runs, and through runs across the upgrade.
const pipeline = `
keepLogs: true
parameters: [{name: rate, value: 4.0}]
tasks:
- name: make
  script: mkdir -p /out/deep; seq 100 > /out/deep/rows; chmod 750 /out/deep/rows; ln -s deep/rows /out/link; seq 900 | while read i; do echo $i | cksum; done
  outputs: [{name: large, stdout: true}]
  produces: [{name: out, path: /out}]
  duration: {a: auto}
- name: measure
  script: |
    echo '{"score": 90.0, "large": 1e6, "steps": 3}'
  outputs: [{name: metrics, stdout: true, format: JSON}]
  duration: {a: auto}
- {name: unused, forEach: "${{ lists.range(5500) }}", itemName: "${{ item }}${{ lists.range(60) }}", when: "${{ item < 0 }}", duration: {a: 1s}}
- name: each
  forEach: [x, a/b]
  itemName: ${{ item }}
  args: ["${{ item }}", "${{ tasks.measure.outputs.metrics }} ${{ params.rate }}"]
  consumes: [{from: "${{ tasks.make.files.out }}", path: /in}]
  script: echo $1 $(wc -l < /in/link) > /count
  produces: [{name: count, path: /count}]
  duration: {b: auto}
- {name: unseen, dependsOn: [each], script: "%s; seq 900 | while read i; do echo x$i | cksum; done", outputs: [{name: large, stdout: true}], duration: {a: 1s}}
- {name: through, dependsOn: [each], script: "%s; echo late > /late", produces: [{name: late, path: /late}], duration: {b: 1s}}
- name: last
  args: ["${{ size(tasks.make.outputs.large.split('\\n') + tasks.unseen.outputs.large.split('\\n')) }}"]
  consumes:
  - {from: "${{ tasks.each.files.count }}", path: /counts}
  - {from: "${{ tasks.through.files.late }}", path: /late}
  - {from: "${{ tasks.make.files.out }}", subPath: deep, path: /deep}
  script: echo $1 $(cat /counts/* /late) $(stat -c %%a /deep/rows)
  outputs: [{name: said, stdout: true}]
  duration: {a: 1s}
finally: [{name: tidy, duration: {a: 1s}}]`

func (r *release) finishPipelines() {
	if !r.sandboxed {
		r.Skip("this machine gives no process a mount namespace")
	}
	stores, err := r.WritePoolsFileWithStores()
	r.Must(err)
	r.flags = []string{localcluster.RunnerImageFlag, stores}
	old := r.startController()
	unseen, through := r.NewTaskGate("unseen"), r.NewTaskGate("through")
	apply := func(manifest string) {
		_, err := r.TryKubectl(manifest, "apply", "-f", "-")
		r.Must(err)
	}
	apply(strings.Replace(harness.WorkflowYAML("pipeline", fmt.Sprintf(pipeline, unseen.WaitScript(), through.WaitScript())), "kind: Workflow", "kind: WorkflowTemplate", 1))
	apply("{apiVersion: duopool.io/v1alpha1, kind: Workflow, metadata: {name: w}, spec: {from: pipeline}}")
	apply("{apiVersion: duopool.io/v1alpha1, kind: CronWorkflow, metadata: {name: yearly}, spec: {schedule: 0 0 1 1 *, workflowSpec: {from: pipeline}}}")
	r.ApplyWorkflow("finished", "tasks: [{name: finished, forEach: [1], duration: {a: 1s}}]")
	finished := r.AwaitPhase("finished", v1alpha1.WorkflowSucceeded)
	r.AwaitPod("unseen", 1, harness.FirstContainerRunning)
	r.AwaitPod("through", 1, harness.FirstContainerRunning)
	r.Eventually("the history and the schedule's status", func() bool {
		stored, _ := r.TryKubectl("", "get", "durationhistory/pipeline", "cronworkflow/yearly", "-o", "json")
		return strings.Contains(stored, `"each"`) && strings.Contains(stored, "nextScheduleTime")
	})
	old.Stop(0)
	unseen.Open()
	r.AwaitPod("unseen", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	r.upgrade()
	through.Open()
	r.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	duopool := func(args ...string) string {
		out, err := r.Command(r.Context(), "duopool", append(args, "-n", r.Namespace.Namespace)...).CombinedOutput()
		r.Must(err)
		return string(out)
	}
	r.ExpectContains(duopool("logs", "w", "last"), "1800 a/b 100 x 100 late 750")
	r.ExpectContains(duopool("history", "pipeline"), "make", "each")
	r.Eventually("a record of each run", func() bool { return strings.Contains(duopool("savings"), "2 runs since") })
	ran := map[string]bool{}
	for _, s := range r.PodRecorder.Pods() {
		job := fmt.Sprint(s.Pod.Labels[v1alpha1.LabelTask], s.Pod.Labels[v1alpha1.LabelTransfer], s.Pod.Annotations[v1alpha1.AnnotationTransfer])
		if ran[job] {
			r.Errorf("%s is a second pod for %s", s.Pod.Name, job)
		}
		ran[job] = true
	}
	if runs := r.MustKubectl("get", "workflows", "-o", "name"); len(strings.Fields(runs)) != 2 || r.Workflow("finished").ResourceVersion != finished.ResourceVersion {
		r.Errorf("the schedule has started a run, or the finished Workflow was written: %s", runs)
	}
	r.MustKubectl("delete", "workflows", "--all")
	r.Eventually("the files and their record to go", func() bool { return r.MustKubectl("get", "workflowslices", "-o", "name") == "" })
}
