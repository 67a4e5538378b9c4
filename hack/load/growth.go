package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
)

// graphShape makes a graph of a given size.
type graphShape struct {
	name  string
	tasks func(count int) []v1alpha1.Task
}

var graphShapes = []graphShape{
	{"chain", func(n int) []v1alpha1.Task { return onBothPools(layeredTasks(n, 1, 1)) }},
	{"fan", func(n int) []v1alpha1.Task {
		tasks := layeredTasks(1, n, 0)
		for i := 1; i < n-1; i++ {
			tasks[i].DependsOn, tasks[n-1].DependsOn = []string{tasks[0].Name}, append(tasks[n-1].DependsOn, tasks[i].Name)
		}
		return onBothPools(tasks)
	}},
	{"layers", func(n int) []v1alpha1.Task { return onBothPools(layeredTasks(n/20, 20, 2)) }},
}

func onBothPools(tasks []v1alpha1.Task) []v1alpha1.Task {
	for i := range tasks {
		tasks[i].Duration = v1alpha1.PoolDurations{A: v1alpha1.Duration(fmt.Sprint(1+i*7%9, "s")), B: v1alpha1.Duration(fmt.Sprint(1+i*5%11, "s"))}
	}
	return tasks
}

func manifestOf(wf *v1alpha1.Workflow) []byte {
	wf.APIVersion, wf.Kind = v1alpha1.GroupVersion.String(), v1alpha1.WorkflowKind
	encoded, _ := json.MarshalIndent(wf, "", "") // A Workflow always encodes.
	return encoded
}

func argoManifestOf(tasks []v1alpha1.Task) []byte {
	manifest := []byte("apiVersion: argoproj.io/v1alpha1\nkind: Workflow\nmetadata: {name: w}\nspec:\n  entrypoint: all\n  templates:\n" +
		"  - {name: step, container: {image: i, command: [run]}}\n  - name: all\n    dag:\n      tasks:\n")
	for _, task := range tasks {
		manifest = fmt.Appendf(manifest, "      - {name: %s, template: step, depends: %q}\n", task.Name, strings.Join(task.DependsOn, " && "))
	}
	return manifest
}

// resourceUse is what a program has taken.
type resourceUse struct{ cpuSeconds, megabytes float64 }

func (large resourceUse) comparedWith(small resourceUse) string {
	return fmt.Sprintf("%.2f s and %.0f MB, then %.2f s and %.0f MB: %.1f and %.1f times",
		small.cpuSeconds, small.megabytes, large.cpuSeconds, large.megabytes, large.cpuSeconds/small.cpuSeconds, large.megabytes/small.megabytes)
}

// measureCLICosts measures what each refusal takes, and how the commands' costs grow with ten times the tasks.
func measureCLICosts(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "duopool-growth-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	program, err := benchmark.CompileDuopoolCommand(folder, "duopool")
	if err != nil {
		return err
	}
	run := func(manifest []byte, wantCode int, args ...string) resourceUse {
		file := filepath.Join(folder, "w.yaml")
		err = errors.Join(err, os.WriteFile(file, manifest, 0o600))
		cmd := exec.CommandContext(ctx, program, append(args, file)...)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != wantCode {
			err = errors.Join(err, fmt.Errorf("%v: %.300s", args, out))
			return resourceUse{}
		}
		return resourceUse{(cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), float64(benchmark.PeakMemoryBytes(cmd.ProcessState)) / 1e6}
	}
	for _, in := range heavyInputs() {
		if wf, invalid := in.workflow(0); invalid == nil && in.ends == v1alpha1.WorkflowInvalid {
			used := run(manifestOf(wf), 1, "validate")
			fmt.Printf("Refusing %s: %.2f s and %.0f MB\n", in.name, used.cpuSeconds, used.megabytes)
		}
	}
	for _, shape := range graphShapes {
		fmt.Printf("import, %s of 400 and 4,000: %s\n", shape.name, run(argoManifestOf(shape.tasks(4000)), 0, "import").comparedWith(run(argoManifestOf(shape.tasks(400)), 0, "import")))
		small, large := manifestOf(newWorkflow("w", shape.tasks(2000))), manifestOf(newWorkflow("w", shape.tasks(20_000)))
		for _, args := range [][]string{{"validate"}, {"plan"}, {"simulate", "--runs=1"}} {
			fmt.Printf("%s, %s of 2,000 and 20,000: %s\n", args[0], shape.name, run(large, 0, args...).comparedWith(run(small, 0, args...)))
		}
	}
	wf := newWorkflow("w", graphShapes[2].tasks(50_000))
	wf.Spec.Spread, wf.Spec.SolverTimeLimit = "20%", "1s"
	fmt.Printf("plan, layers of 50,000 with a spread and a limit of 1 s: %.2f s, of which reading the file takes %.2f s\n", run(manifestOf(wf), 0, "plan").cpuSeconds, run(manifestOf(wf), 0, "validate").cpuSeconds)
	return err
}

// measureControllerGrowth runs each shape at two sizes, each time with a new controller.
func measureControllerGrowth(b *bench) error {
	if err := b.addSimulatedNodes(); err != nil {
		return err
	}
	for _, shape := range graphShapes {
		var used [2]resourceUse
		for i, size := range []int{200, 2000} {
			if err := b.restartController(); err != nil {
				return err
			}
			wf := newWorkflow(fmt.Sprint(shape.name, "-", size), shape.tasks(size))
			before := b.readControllerMetric("process_cpu_seconds_total")
			if _, err := b.timeWorkflowsUntilSucceeded(wf); err != nil {
				return err
			}
			used[i] = resourceUse{b.readControllerMetric("process_cpu_seconds_total") - before, float64(b.controllerPeakBytes()) / 1e6}
		}
		fmt.Printf("controller, %s of 200 and 2,000: %s\n", shape.name, used[1].comparedWith(used[0]))
	}
	return nil
}
