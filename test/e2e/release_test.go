//go:build e2e

package e2e

import (
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// TestInstallingARelease uses only the files that `make release` has written, in a folder outside the checkout.
func TestInstallingARelease(t *testing.T) {
	// containerd speaks plain HTTP to a registry on localhost.
	const version, registry = "0.0.0-test", "localhost:5000"
	dist, dir := os.Getenv("DUOPOOL_E2E_RELEASE"), t.TempDir()
	if dist == "" {
		t.Skip("run this with `make test-release`")
	}
	startCluster(t)
	n := harness.New(t, cluster)
	run := func(program string, args ...string) string {
		t.Helper()
		cmd := n.Command(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, append(cmd.Env, "HELM_CACHE_HOME="+dir, "HELM_CONFIG_HOME="+dir)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s %v: %s\n%s", program, args, out, n.MustKubectl("get", "-n", system, "pods,events"))
		}
		return string(out)
	}
	_, err := n.StartProgram("registry", "crane", "registry", "serve", "--address=127.0.0.1:5000")
	n.Must(err)
	n.Eventually("the registry", func() bool { return n.Command(t.Context(), "crane", "catalog", registry).Run() == nil })
	run("tar", "-xf", filepath.Join(dist, "duopool_"+version+"_image.tar"), "--one-top-level=image")
	run("crane", "push", "image", registry+"/duopool:"+version)
	run("helm", "push", filepath.Join(dist, "duopool-"+version+".tgz"), "oci://"+registry+"/charts", "--plain-http")
	run("tar", "-xzf", filepath.Join(dist, "duopool_"+version+"_linux_"+runtime.GOARCH+".tar.gz"))

	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		run("crane", "export", "--platform=linux/"+arch, registry+"/duopool:"+version, arch+".tar")
		for name := range strings.FieldsSeq(run("tar", "-xvf", arch+".tar", "--one-top-level="+arch)) {
			program, err := elf.Open(filepath.Join(dir, arch, filepath.Base(name)))
			if n.Must(err); program.Machine != machine {
				t.Errorf("%s in the image for %s is for %s", name, arch, program.Machine)
			}
		}
	}

	cli := filepath.Join(dir, "duopool")
	run("helm", "install", "duopool", "oci://"+registry+"/charts/duopool", "--version="+version, "--plain-http", "--namespace="+system, "--create-namespace", "--wait")
	n.ExpectContains(run(cli, "run", "-n", n.Namespace, "examples/photos.yaml"), "Succeeded")
	n.ExpectContains(run(cli, "doctor", "-n", n.Namespace), "The controller and this CLI are "+version, "0 faults, 0 warnings, 0 skipped")
	run("helm", "uninstall", "duopool", "--namespace="+system, "--wait")
	awaitNoPods(n, "app.kubernetes.io/name=duopool")
	run("kubectl", "delete", "crds", "--all")

	run("kubectl", "apply", "--server-side", "-f", filepath.Join(dist, "install.yaml"))
	run("kubectl", "wait", "--for=condition=Established", "crds", "--all")
	n.ApplyWorkflow("w", "tasks: [{name: a, script: 'true', duration: {b: 1s}}]")
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
}
