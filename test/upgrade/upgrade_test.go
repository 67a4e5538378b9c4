// Package upgrade holds today's Duopool to what the latest release, built from Git's history, promised.
package upgrade

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

func TestReleasedRunIsFinishedToday(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts a cluster")
	}
	released := t.TempDir()
	if out, err := exec.Command("../../hack/released.sh", released).CombinedOutput(); err != nil && os.Getenv("CI") == "" {
		t.Skipf("the release is not in this copy's history: %s", out)
	} else if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	c, err := localcluster.Start(t.Context(), localcluster.Options{Race: harness.Race(), Config: filepath.Join(released, "config")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Stop)
	n := harness.New(t, c)
	_, err = c.StartNodes(t.Context(), nil, standin.DefaultNodes()...)
	n.Must(err)
	build := exec.Command("go", "build", fmt.Sprint("-race=", harness.Race()), "./cmd/duopool-controller")
	build.Dir = released
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	kubeconfig, err := c.KubeconfigFor(localcluster.Controller, "")
	n.Must(err)
	oldProgram := filepath.Join(released, "duopool-controller")
	old, err := c.Run("released", oldProgram, "--kubeconfig="+kubeconfig)
	n.Must(err)

	unseen, through, mended := n.Gate("unseen"), n.Gate("through"), n.Gate("mended")
	n.Apply("finished", `tasks: [{name: finished, duration: {a: 1s}}]`)
	n.Apply("failed", `tasks: [{name: failed, duration: {a: 1s}, command: `+mended.IfOpen()+`}]`)
	n.Apply("w", `
tasks:
- {name: done, duration: {a: 1s}, outputDelay: {aToB: 1s}}
- {name: unseen, dependsOn: [done], duration: {a: 9s, b: 1s}, outputDelay: {bToA: 2s}, command: `+unseen.Command()+`}
- {name: through, dependsOn: [done], duration: {a: 1s}, command: `+through.Command()+`}
- {name: last, dependsOn: [unseen, through], duration: {a: 1s}, command: [echo, "${{ not an expression }}"]}`)
	finished := n.AwaitPhase("finished", v1alpha1.WorkflowSucceeded)
	n.AwaitPhase("failed", v1alpha1.WorkflowFailed)
	n.AwaitTask("w", "unseen", "Running")
	n.AwaitTask("w", "through", "Running")
	before := n.Workflow("w")

	old.Stop(0)
	unseen.Open()
	n.AwaitPod("unseen", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	n.Must(c.ApplyConfig(t.Context(), filepath.Join(c.Root, "config")))
	_, err = c.StartController("today", "")
	n.Must(err)
	n.AwaitTask("w", "unseen", "Succeeded")
	through.Open()
	mended.Open()
	n.Do("annotate", "dwf", "failed", v1alpha1.AnnotationRetry+"=1")

	after := n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	n.Witness.Audit(after, n.AwaitPhase("failed", v1alpha1.WorkflowSucceeded))
	n.Witness.ExpectPods(map[string]int{"finished": 1, "failed": 2, "done": 1, "unseen": 1, "through": 1, "last": 1})
	n.Contains(n.Do("logs", n.AwaitPod("last", 1, nil).Name), "${{ not an expression }}")
	if *after.Status.Plan != *before.Status.Plan || after.Status.PlanInputs != before.Status.PlanInputs || !after.Status.StartedAt.Equal(before.Status.StartedAt) {
		t.Errorf("the run was planned or begun again: %+v, then %+v", before.Status, after.Status)
	}
	if n.Workflow("finished").ResourceVersion != finished.ResourceVersion {
		t.Error("the finished Workflow was written")
	}

	expectSubset(t, "flag", flagsOf(t, oldProgram), flagsOf(t, c.Program("duopool-controller")))
	for _, file := range []string{"config/crd/duopool.io_workflows.yaml", "charts/duopool/values.schema.json"} {
		expectSubset(t, file, fieldsOf(t, filepath.Join(released, file)), fieldsOf(t, filepath.Join(c.Root, file)))
	}
}

func expectSubset(t *testing.T, what string, released, today map[string]bool) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("%s: found none in the release", what)
	}
	for name := range released {
		if !today[name] {
			t.Errorf("%s: %s is gone", what, name)
		}
	}
}

func flagsOf(t *testing.T, program string) map[string]bool {
	help, _ := exec.CommandContext(t.Context(), program, "--help").CombinedOutput()
	flags := map[string]bool{}
	for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(string(help), -1) {
		flags[flag] = true
	}
	return flags
}

// schema is the part of a JSON schema, or of the CRD around one, that names fields.
type schema struct {
	Type       any
	Properties map[string]schema
	Items      *schema
	Spec       *struct {
		Versions []struct {
			Schema struct{ OpenAPIV3Schema schema }
		}
	}
}

// fieldsOf returns the path and type of each field in a schema.
func fieldsOf(t *testing.T, file string) map[string]bool {
	var root schema
	raw, err := os.ReadFile(file)
	if err != nil || yaml.Unmarshal(raw, &root) != nil {
		t.Fatal(err, yaml.Unmarshal(raw, &root))
	}
	if root.Spec != nil {
		root = root.Spec.Versions[0].Schema.OpenAPIV3Schema
	}
	fields := map[string]bool{}
	var walk func(path string, s schema)
	walk = func(path string, s schema) {
		fields[fmt.Sprint(path, " ", s.Type)] = true
		for name, property := range s.Properties {
			walk(path+"."+name, property)
		}
		if s.Items != nil {
			walk(path+"[]", *s.Items)
		}
	}
	walk("", root)
	return fields
}
