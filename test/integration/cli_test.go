package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

// duopool runs the CLI and checks its exit code.
func (e *env) duopool(code int, args ...string) (stdout, stderr string) {
	e.Helper()
	var out, errs strings.Builder
	cmd := e.Command(e.Context(), "duopool", append([]string{args[0], "-n", e.Namespace.Namespace}, args[1:]...)...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	_ = cmd.Run()
	if got := cmd.ProcessState.ExitCode(); got != code || strings.Contains(out.String(), "\x1b") {
		e.Fatalf("duopool %v: exit code %d, want %d\n%s%s", args, got, code, &out, &errs)
	}
	return out.String(), errs.String()
}

func (e *env) says(code int, args ...string) string {
	e.Helper()
	stdout, stderr := e.duopool(code, args...)
	return strings.Join(strings.Fields(stdout+stderr), " ")
}

func TestCLIRunsAndSteers(t *testing.T) {
	e := running(t)
	mended, gate := e.NewTaskGate("mended"), e.NewTaskGate("last")
	file := e.file("w.yaml", harness.WorkflowYAML("w", `
tasks:
- {name: greet, duration: {a: 1s}, command: [echo, hello]}
- {name: check, dependsOn: [greet], duration: {b: 1s}, command: `+mended.FailIfClosedCommandYAML()+`}
- {name: last, dependsOn: [check], duration: {a: 1s}, command: [sh, -c, "`+gate.WaitScript()+`; echo bye"]}`))
	e.ExpectContains(e.says(1, "run", file), "w: Failed, 1/3", "Task check failed on attempt 1", "exit code 1", "duopool retry w")
	e.ExpectContains(e.says(0, "logs", "w", "greet"), "hello")
	e.ExpectContains(e.says(0, "logs", "w"), "[greet] hello")
	e.ExpectContains(e.says(1, "logs", "w", "gret"), `did you mean "greet"`)
	e.ExpectContains(e.says(1, "logs", "w", "last"), "has not started")
	e.ExpectContains(e.says(1, "status", "ww"), `did you mean "w"`)
	e.ExpectContains(e.says(0, "__complete", "logs", "w", ""), "greet check last")

	mended.Open()
	e.duopool(0, "retry", "w")
	e.AwaitPod("last", 1, harness.FirstContainerRunning)
	e.duopool(0, "suspend", "w")
	e.AwaitPhase("w", v1alpha1.WorkflowSuspended)
	e.duopool(0, "resume", "w")
	e.AwaitPhase("w", v1alpha1.WorkflowRunning)
	e.ExpectContains(e.says(0, "status", "w"), "w: Running, 2/3", "Planned 2s", "expected")
	e.duopool(0, "cancel", "w")
	e.ExpectContains(e.says(1, "status", "w", "--watch"), "w: Cancelled")

	e.duopool(0, "retry", "w")
	e.AwaitTask("w", "last", "Running")
	gate.Open()
	e.ExpectContains(e.says(0, "logs", "w", "last", "--follow"), "bye")
	e.ExpectContains(e.says(0, "status", "w", "--watch"), "w: Succeeded, 3/3", "actual")
	e.ExpectContains(e.says(0, "status", "w", "-o", "html"), "planned, under actual", `data-name="last"`)
	e.ExpectContains(e.says(1, "cancel", "w"), "has finished")

	// What kubectl prints plans, and applies, as the file did.
	saved := e.file("saved.yaml", e.MustKubectl("get", "dwf", "-o", "yaml", "--show-managed-fields"))
	e.ExpectContains(e.says(0, "plan", saved), "w finishes in 3s")
	e.ExpectContains(e.says(0, "run", saved), "nothing has changed")
	e.PodRecorder.ExpectPodCounts(map[string]int{"greet": 1, "check": 2, "last": 2})
}

func TestCLIMeasuresDurations(t *testing.T) {
	e := running(t)
	original := harness.WorkflowYAML("w", `
tasks:
# This comment stays.
- name: either
  duration: {b: 9h, a: 8h}   # So does this one.
- name: tied
  duration:
    a: 7h
- name: new
  dependsOn: [either]`)
	file := e.file("w.yaml", original)
	measured, notice := e.duopool(0, "profile", file)
	e.ExpectContains(notice, "will run twice")
	e.PodRecorder.ExpectPodCounts(map[string]int{"either": 2, "tied": 2, "new": 2})
	numbers := regexp.MustCompile(`\b[0-9.]+m?s\b`)
	want := strings.NewReplacer("9h", "T", "8h", "T", "7h", "T", "name: new\n", "name: new\n    duration: {a: T, b: T}\n").Replace(original)
	if got := numbers.ReplaceAllString(measured, "T"); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", measured, want)
	}
	if kept, _ := os.ReadFile(file); string(kept) != original {
		t.Error("profile wrote the file unasked")
	}
	e.ExpectContains(e.MustKubectl("get", "dwf"), "No resources")
}

func TestCalibrateTakesTheTimesOfTheContainer(t *testing.T) {
	e := running(t)
	file := e.file("w.yaml", harness.WorkflowYAML("w", manual+`tasks: [{name: a, duration: {a: 9h, b: 8h}}]`))
	e.duopool(0, "run", file, "--detach")
	start := time.Now().Add(-time.Hour)
	e.report(e.bound("a", 1), mainIs(corev1.PodSucceeded, corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{
		StartedAt: metav1.NewTime(start), FinishedAt: metav1.NewTime(start.Add(7*time.Minute + 13*time.Second)),
	}}))
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.duopool(0, "calibrate", file, "--from", "w", "--in-place")
	calibrated, err := os.ReadFile(file)
	e.Must(err)
	e.ExpectContains(string(calibrated), "duration: {a: 9h, b: 7m13s}")
}

func TestHintsWorkWhenTyped(t *testing.T) {
	e := running(t)
	hints := func(name, spec string) (commands []string) {
		stdout, _ := e.duopool(1, "run", e.file("w.yaml", harness.WorkflowYAML(name, spec)))
		for _, hint := range regexp.MustCompile("`duopool ([^`]*)`").FindAllStringSubmatch(stdout, -1) {
			args := strings.Fields(hint[1])
			if out, err := e.Command(t.Context(), "duopool", args...).CombinedOutput(); err != nil {
				t.Errorf("%s: %s", hint[0], out)
			}
			commands = append(commands, args[0])
		}
		return commands
	}
	ran := hints("ran", `tasks: [{name: a, duration: {a: 1s}, command: ["false"]}]`)
	refused := hints("refused", oneTask+"templates: [{name: t, pod: {spec: {priorityClassName: none, containers: [{name: m, image: x}]}}}]")
	if got := fmt.Sprint(ran, refused); got != "[logs retry] [retry]" {
		t.Errorf("the hints were %s", got)
	}
}

func TestRunAfterKubectlApplyAndAfterCancel(t *testing.T) {
	e := running(t)
	manifest := func(spec string) string { return e.file("w.yaml", harness.WorkflowYAML("w", spec)) }
	const sleeps = `tasks: [{name: a, duration: {a: 1s}, command: [sleep, "9999"]}]`
	e.MustKubectl("apply", "-f", manifest("suspend: true\n"+oneTask))
	e.duopool(0, "run", manifest(sleeps), "--detach")
	e.AwaitTask("w", "a", "Running")
	e.duopool(0, "cancel", "w")
	e.AwaitPhase("w", v1alpha1.WorkflowCancelled)
	e.duopool(0, "run", manifest(oneTask))

	e.MustKubectl("apply", "--server-side", "--force-conflicts", "--field-manager=flux", "-f", manifest("cancel: true\n"+sleeps))
	e.ExpectContains(e.says(1, "run", manifest(oneTask)), `"flux"`, "--force-conflicts")
	e.ExpectContains(e.says(1, "run", manifest(sleeps)), "Cancelled", "duopool retry w -n")
}

func TestFollowedLogSurvivesACutConnection(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("cut")
	e.ApplyWorkflow("w", `tasks: [{name: a, duration: {a: 1s}, command: [sh, -c, "seq 3; printf 4; `+gate.WaitScript()+`; echo 4; seq 5 6; printf end"]}]`)
	kubeconfig, err := e.KubeconfigFor(localcluster.Admin, e.interpose().address)
	e.Must(err)
	cmd := e.Command(t.Context(), "duopool", "logs", "w", "a", "-f", "-n", e.Namespace.Namespace, "--kubeconfig", kubeconfig)
	stdout, err := cmd.StdoutPipe()
	e.Must(err)
	e.Must(cmd.Start())
	before := make([]byte, len("1\n2\n3\n"))
	_, err = io.ReadFull(stdout, before)
	e.Must(err)
	e.proxy.server.CloseClientConnections()
	gate.Open()
	after, err := io.ReadAll(stdout)
	e.Must(errors.Join(err, cmd.Wait()))
	if got := string(before) + string(after); got != "1\n2\n3\n44\n5\n6\nend" {
		t.Errorf("got %q", got)
	}
}
