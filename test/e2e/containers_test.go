//go:build e2e

package e2e

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// stamp appends the kernel's uptime, which all containers share, to a file.
func stamp(file string) string { return "read now _ </proc/uptime; echo $now >>" + file + "; " }

func seconds(n *harness.Namespace, file string) []float64 {
	var all []float64
	for _, word := range read(n, file) {
		value, err := strconv.ParseFloat(word, 64)
		n.Must(err)
		all = append(all, value)
	}
	return all
}

func testPoolsOrderDelaysAndData(n *harness.Namespace) {
	script := func(work string) string {
		return strconv.Quote(stamp("times") + "echo $DUOPOOL_TASK:$DUOPOOL_POOL:$NODE >>places; " + work + "; " + stamp("times"))
	}
	n.ApplyWorkflow("w", shared(n, `
tasks:
- {name: write, duration: {a: 1s}, outputDelay: {aToB: 3s}, args: [`+script("echo hello >data")+`]}
- {name: shout, dependsOn: [write], duration: {a: 1h, b: 1s}, outputDelay: {bToA: 2s}, args: [`+script("tr a-z A-Z <data >shouted")+`]}
- {name: check, dependsOn: [shout], duration: {a: 1s, b: 1h}, args: [`+script("grep HELLO shouted")+`]}`))
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
	if got := strings.Join(read(n, "places"), " "); got != "write:A:cpu shout:B:gpu check:A:cpu" {
		n.Errorf("the containers saw %s", got)
	}
	if t := seconds(n, "times"); t[2]-t[1] < 3 || t[4]-t[3] < 2 {
		n.Errorf("the delays were cut short: %v", t)
	}
	for _, pod := range n.Pods() {
		gpus := pod.Spec.Containers[0].Resources.Requests["nvidia.com/gpu"]
		if (gpus.Value() == 1) != (pod.Spec.NodeName == "gpu") || pod.Spec.SchedulerName != "duopool-scheduler" {
			n.Errorf("%s is on %s by %s with %s GPUs", pod.Name, pod.Spec.NodeName, pod.Spec.SchedulerName, &gpus)
		}
	}
	n.ExpectContains(n.MustKubectl("logs", n.AwaitPod("check", 1, nil).Name), "HELLO")
}

// testGapBetweenTasks reports the time from one task's last instruction to the next one's first.
func testGapBetweenTasks(n *harness.Namespace) {
	measureGaps(n, "plain", func(parent string) string {
		return fmt.Sprintf("dependsOn: [%s], args: [%q]", parent, stampedSecond("plain"))
	})
	measureGaps(n, "value", passValue("value", "echo 1"))
	measureGaps(n, "large", passValue("large", "head -c 190000 /dev/urandom | base64"))
	measureGaps(n, "entrypoint", func(parent string) string {
		return "template: entrypoint, " + passValue("entrypoint", "echo 1")(parent)
	})
}

func stampedSecond(file string) string { return stamp(file) + "sleep 1; " + stamp(file) }

// passValue returns the fields of a task that reads its parent's value, and writes its own with a command.
func passValue(file, command string) func(parent string) string {
	return func(parent string) string {
		read := "1"
		if parent != "" {
			read = "${{ size(tasks." + parent + ".outputs.v) }}"
		}
		return fmt.Sprintf("outputs: [{name: v, path: /tmp/out/v}], args: [%q]", "[ "+read+" -gt 0 ]; mkdir -p /tmp/out; "+command+" >/tmp/out/v; "+stampedSecond(file))
	}
}

// testRunnerFromImageVolume keeps to pool A, whose node has containerd 2.
func testRunnerFromImageVolume(n *harness.Namespace) {
	if featureGates == "" {
		n.Skip("this version of Kubernetes has no image volumes")
	}
	setOption := func(on bool) {
		helm(n, "upgrade", "duopool", "charts/duopool", "--reuse-values", fmt.Sprint("--set=controller.runnerFromImageVolume=", on), "--wait")
		n.Eventually("every controller to be new", func() bool {
			args := n.MustKubectl("get", "pods", "-n", system, "-l", "app.kubernetes.io/component=controller", "-o", "jsonpath={.items[*].spec.containers[0].args}")
			return strings.Count(args, "[") == 2 && strings.Count(args, "--runner-from-image-volume") == map[bool]int{true: 2}[on]
		})
	}
	setOption(true)
	measureGaps(n, "mounted", passValue("mounted", "echo 1"))
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ApplyWorkflow("w", restrictedTemplate+`
tasks:
- {name: each, forEach: [1, 2, 3], batch: 3, script: "echo $(($1 * 2))", args: ["${{ item }}"], outputs: [{name: v, stdout: true}], duration: {a: 1s}}
- {name: check, script: "#!/bin/sh\ntest \"$1\" = 246", args: ["${{ tasks.each.outputs.v.join('') }}"], duration: {a: 1s}}`)
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	for _, pod := range n.Pods() {
		if len(pod.Spec.InitContainers) > 0 {
			n.Errorf("%s has the init container %s", pod.Name, pod.Spec.InitContainers[0].Name)
		}
	}
	setOption(false)
}

// measureGaps runs a chain of tasks that write their times to the file of this name.
func measureGaps(n *harness.Namespace, name string, fields func(parent string) string) {
	const tasks = 12
	chain := fmt.Sprintf(`- name: entrypoint
  pod:
    spec:
      volumes: [{name: shared, hostPath: {path: %s}}]
      containers: [{name: main, image: "localhost/entrypoint:e2e", workingDir: %[1]s, volumeMounts: [{name: shared, mountPath: %[1]s}]}]
tasks:
`, n.Dir)
	for i, parent := 0, ""; i < tasks; i, parent = i+1, fmt.Sprint("t", i) {
		own := fields(parent)
		if !strings.HasPrefix(own, "template:") {
			own += ", template: step"
		}
		chain += fmt.Sprintf("- {name: t%d, duration: {a: 1s}, %s}\n", i, own)
	}
	n.ApplyWorkflow(name, shared(n, chain))
	n.MustKubectl("wait", "dwf/"+name, "--for=condition=Ready", "--timeout=4m")
	var gaps []float64
	for t := seconds(n, name); len(t) > 2; t = t[2:] {
		gaps = append(gaps, t[2]-t[1])
	}
	slices.Sort(gaps)
	if len(gaps) != tasks-1 || gaps[0] <= 0 {
		n.Fatalf("the tasks overlapped or did not each run once: %v", gaps)
	}
	n.Logf("gap between tasks, %s: median %.2f s, least %.2f s, most %.2f s", name, gaps[len(gaps)/2], gaps[0], gaps[len(gaps)-1])
}

// The GPU node has two GPUs, so the third task runs only if a sidecar has given one back.
func testSidecars(n *harness.Namespace) {
	n.ApplyWorkflow("w", `
templates:
- name: plain
  pod:
    spec:
      terminationGracePeriodSeconds: 1
      containers: [{name: proxy, image: "busybox:1.37", command: [sleep, "9999"]}, {name: main, image: "busybox:1.37", command: ["true"]}]
- name: native
  pod:
    spec:
      terminationGracePeriodSeconds: 1
      initContainers: [{name: proxy, restartPolicy: Always, image: "busybox:1.37", command: [sleep, "9999"]}]
      containers: [{name: main, image: "busybox:1.37", command: [echo, kept]}]
tasks:
- {name: a, template: plain, duration: {b: 1s}}
- {name: b, template: plain, duration: {b: 1s}}
- {name: c, template: native, dependsOn: [a, b], duration: {b: 1s}}`)
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
	kept := n.AwaitPod("c", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	n.ExpectContains(n.MustKubectl("logs", kept.Name), "kept")
	n.Eventually("the other pods to go", func() bool { return len(n.Pods()) == 1 })
}

func testFailures(n *harness.Namespace) {
	n.ApplyWorkflow("image", `
templates: [{name: t, pod: {spec: {containers: [{name: main, image: "localhost/missing:1"}]}}}]
tasks: [{name: image, duration: {a: 1s}}]`)
	n.ApplyWorkflow("w", `
failurePolicy: Continue
templates:
- {name: plain, pod: {spec: {containers: [{name: main, image: "busybox:1.37", resources: {limits: {memory: 32Mi}}}]}}}
- name: init
  pod: {spec: {initContainers: [{name: setup, image: "busybox:1.37", command: [sh, -c, "echo no disk; false"]}], containers: [{name: main, image: "busybox:1.37"}]}}
tasks:
- {name: exit, template: plain, duration: {a: 1s}, command: [sh, -c, "echo out of paper; exit 3"]}
- {name: typo, template: plain, duration: {a: 1s}, command: [pyhton]}
- {name: oom, template: plain, duration: {a: 1s}, command: [sh, -c, "sleep 1; exec tail /dev/zero"]}
- {name: init, template: init, duration: {a: 1s}}`)
	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	for task, says := range map[string]string{
		"exit": "exit code 3 (Error): out of paper", "typo": "executable file not found", "oom": "exit code 137", "init": "init container setup",
	} {
		if status := harness.StatusOfTask(wf, task); !strings.Contains(status.Message, says) || status.Attempt != 1 {
			n.Errorf("want %q of %+v", says, status)
		}
	}
	n.Logf("the OOM kill reads: %s", harness.StatusOfTask(wf, "oom").Message)
	kept := n.AwaitPod("init", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodFailed && len(pod.Finalizers) == 0 })
	n.ExpectContains(n.MustKubectl("logs", kept.Name, "-c", "setup"), "no disk")

	n.AwaitWorkflow("image", "the missing image to show", func(wf *v1alpha1.Workflow) bool {
		return strings.Contains(harness.ReadyMessage(wf), "localhost/missing")
	})
	n.PatchWorkflow("image", `{"spec":{"pendingTimeout":"1s"}}`)
	n.ExpectContains(harness.ReadyMessage(n.AwaitPhase("image", v1alpha1.WorkflowFailed)), "pendingTimeout", "ImagePull")
}

func testEvictionsAndVolumes(n *harness.Namespace) {
	const fill = "dd if=/dev/zero of=/s/big bs=1M count=5; sleep 600 & wait"
	n.ApplyWorkflow("w", `
failurePolicy: Continue
templates:
- name: t
  pod:
    spec:
      volumes: [{name: s, emptyDir: {sizeLimit: 1Mi}}]
      containers: [{name: main, image: "busybox:1.37", command: [sh, -c], volumeMounts: [{name: s, mountPath: /s}]}]
tasks:
- {name: killed, duration: {a: 1s}, args: ["`+fill+`"]}
- {name: polite, duration: {a: 1s}, args: ["trap 'exit 0' TERM; `+fill+`"]}
- {name: after, dependsOn: [polite], duration: {a: 1s}, args: ["true"]}`)
	n.ApplyWorkflow("secret", `
templates: [{name: t, pod: {spec: {volumes: [{name: key, secret: {secretName: late}}], containers: [{name: main, image: "busybox:1.37",
  command: [sh, -c, "for i in 1 2 3; do echo $i; sleep 1; done"], volumeMounts: [{name: key, mountPath: /key}]}]}}}]
tasks: [{name: read, duration: {a: 1s}}]`)
	n.ExpectContains(n.AwaitTask("secret", "read", "FailedMount").Message, `secret "late" not found`)
	n.MustKubectl("create", "secret", "generic", "late")
	if log := duopool(n, "logs", "secret", "read", "--follow"); log != "1\n2\n3\n" {
		n.Errorf("the log is %q", log)
	}

	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	for _, task := range []string{"killed", "polite"} {
		n.ExpectContains(harness.StatusOfTask(wf, task).Reason+harness.StatusOfTask(wf, task).Message, "StorageLimitExceeded", `EmptyDir volume "s"`)
	}
	n.PodRecorder.ExpectPodCounts(map[string]int{"killed": 1, "polite": 1, "read": 1})
}
