// Package upgrade holds today's Duopool to what each release, built from Git's history, promised.
package upgrade

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

// first is the release that has only fixed graphs, and no runner. Its CLI needs a module that is no longer in go.mod.
const first = "31bbb82"

// release is a namespace on a cluster that has a release's CRDs and runner until it is upgraded.
type release struct {
	*harness.Namespace
	// source is the release's tree, with its programs in bin.
	source, runner string
	programs       []string
	sandboxed      bool
	flags          []string
}

func TestReleases(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts a cluster")
	}
	commits, err := exec.Command("../../hack/released.sh").Output()
	if err != nil {
		t.Fatal(err)
	}
	for commit := range strings.FieldsSeq(string(commits)) {
		t.Run(commit, func(t *testing.T) {
			r := newRelease(t, commit)
			if r.expectSameContract(); commit == first {
				r.finishFixedGraphs()
			} else {
				r.finishPipelines()
			}
		})
	}
}

func newRelease(t *testing.T, commit string) *release {
	r := &release{source: t.TempDir(), runner: filepath.Join(t.TempDir(), "duopool-runner")}
	if r.programs = []string{"duopool-controller", "duopool-extender"}; commit != first {
		r.programs = append(r.programs, "duopool", "duopool-runner")
	}
	if out, err := exec.Command("../../hack/released.sh", commit, r.source).CombinedOutput(); err != nil && os.Getenv("CI") == "" {
		t.Skipf("the release is not in this copy's history: %s", out)
	} else if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	// Each program is built as today's is, so that no dependency is compiled again.
	for _, program := range r.programs {
		build := exec.Command("go", "build", fmt.Sprint("-race=", harness.RaceDetectorEnabled() && program != "duopool-runner"), "-o", "bin/", "./cmd/"+program)
		build.Dir = r.source
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	c, err := localcluster.Start(t.Context(), localcluster.Options{Race: harness.RaceDetectorEnabled(), Config: filepath.Join(r.source, "config"), Runner: r.runner})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Stop)
	r.Namespace = harness.New(t, c)
	r.Must(os.Symlink(r.program("duopool-runner"), r.runner))
	kubelet, err := c.StartSimulatedNodes(t.Context(), nil, standin.DefaultNodes()...)
	r.Must(err)
	r.sandboxed = kubelet.RunsContainersInSandbox()
	return r
}

func (r *release) program(name string) string { return filepath.Join(r.source, "bin", name) }

func (r *release) startController() *proc.Process {
	kubeconfig, err := r.KubeconfigFor(localcluster.Controller, "")
	r.Must(err)
	controller, err := r.StartProgram("released", r.program("duopool-controller"), append(r.flags, "--kubeconfig="+kubeconfig)...)
	r.Must(err)
	return controller
}

// upgrade installs today's CRDs and runner, and starts today's controller.
func (r *release) upgrade() {
	r.Must(errors.Join(r.ApplyCRDsAndRole(r.Context(), filepath.Join(r.Root, "config")), os.Remove(r.runner), os.Symlink(r.ProgramPath("duopool-runner"), r.runner)))
	_, err := r.StartController("today", "", r.flags...)
	r.Must(err)
}
