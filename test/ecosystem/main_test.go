//go:build ecosystem

// Package ecosystem runs Duopool with the real Flux, Kueue and Prometheus, on a real control plane with stand-in nodes.
package ecosystem

import (
	"os"
	"testing"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

// startCluster starts a cluster for one test, so that one program's webhooks cannot reach another's test.
func startCluster(t *testing.T, tools ...string) *harness.Namespace {
	t.Helper()
	harness.RequireOwnNetwork(t, "test-ecosystem")
	cluster, err := localcluster.Start(t.Context(), localcluster.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Stop)
	n := harness.New(t, cluster)
	_, err = cluster.StartSimulatedNodes(t.Context(), nil, standin.DefaultNodes()...)
	n.Must(err)
	n.Must(cluster.EnsureTools(t.Context(), tools...))
	t.Cleanup(func() {
		for _, program := range append(tools, "controller") {
			if t.Failed() {
				t.Logf("%s:\n%s", program, cluster.LogTail(program))
			}
		}
	})
	// Each cluster builds the programs into the same folder, so they start one after another.
	t.Parallel()
	return n
}

func startController(n *harness.Namespace, flags ...string) {
	n.Helper()
	_, err := n.StartController("controller", "", append(flags, localcluster.RunnerImageFlag)...)
	n.Must(err)
}

func startProgram(n *harness.Namespace, program string, args ...string) {
	n.Helper()
	_, err := n.StartProgram(program, "env", append([]string{"KUBECONFIG=" + n.Kubeconfig, n.ProgramPath(program)}, args...)...)
	n.Must(err)
}

func writeFile(n *harness.Namespace, name, content string) string {
	n.Helper()
	n.Must(os.WriteFile(n.FilePath(name), []byte(content), 0o600))
	return n.FilePath(name)
}

// apply applies manifests that name their own namespaces.
func apply(n *harness.Namespace, manifests string) {
	n.Helper()
	_, err := n.Kubectl(n.Context(), manifests, "apply", "--server-side", "-f", "-")
	n.Must(err)
}

func moduleSource(n *harness.Namespace, tool, module string) string {
	n.Helper()
	source, err := n.ModuleSource(n.Context(), tool, module)
	n.Must(err)
	return source
}
