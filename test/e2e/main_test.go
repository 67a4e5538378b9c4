//go:build e2e

// Package e2e installs Duopool with Helm on two real kubelets. run.sh starts it, in namespaces of its own.
package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/s3server"
	"github.com/duopool/duopool/test/harness"
)

const system = "duopool-system"

var (
	cluster      *localcluster.Cluster
	featureGates = os.Getenv("DUOPOOL_E2E_FEATURE_GATES")
)

func TestMain(m *testing.M) {
	// It changes addresses and mounts, so it must never run on the machine's own.
	if os.Getpid() != 1 || os.Getenv("DUOPOOL_E2E_IMAGES") == "" {
		fmt.Fprintln(os.Stderr, "run these tests with `make e2e`")
		os.Exit(1)
	}
	m.Run()
}

// shortSet is what CI runs on the oldest version of Kubernetes.
var shortSet = []string{"Install", "Doctor", "OutputsUnderRestrictedPodSecurity", "FilesUnderRestrictedPodSecurity", "FieldsThatTheClusterLacks", "Approvals", "UpgradeInMidRun"}

// The steps share one installation, and so run in order.
func TestOnRealKubelets(t *testing.T) {
	startCluster(t)
	for _, step := range []struct {
		name string
		test func(*harness.Namespace)
	}{
		{"Install", testInstall},
		{"Doctor", testDoctor},
		{"PoolsOrderDelaysAndData", testPoolsOrderDelaysAndData},
		{"GapBetweenTasks", testGapBetweenTasks},
		{"Examples", testExamples},
		{"LearningFromNothing", testLearningFromNothing},
		{"OutputsUnderRestrictedPodSecurity", testOutputsUnderRestrictedPodSecurity},
		{"LargeTextsAreStoredOnce", testLargeTextsAreStoredOnce},
		{"Video", testVideo},
		{"FilesUnderRestrictedPodSecurity", testFilesUnderRestrictedPodSecurity},
		{"TaskWithNoCommandStoresWhatItSaw", testTaskWithNoCommandStoresWhatItSaw},
		{"VolumeStoreThatFillsUp", testVolumeStoreThatFillsUp},
		{"BatchesUnderRestrictedPodSecurity", testBatchesUnderRestrictedPodSecurity},
		{"PaceOfBatches", testPaceOfBatches},
		{"RunnerFromImageVolume", testRunnerFromImageVolume},
		{"AnyUser", testAnyUser},
		{"CacheJobAndRequest", testCacheJobAndRequest},
		{"FieldsThatTheClusterLacks", testFieldsThatTheClusterLacks},
		{"SavingsAgreeWithThePods", testSavingsAgreeWithThePods},
		{"MemoryIsRaisedAfterAKillAndThenLearned", testMemoryIsRaisedAfterAKillAndThenLearned},
		{"CheckpointsOutliveSpotNodes", testCheckpointsOutliveSpotNodes},
		{"Sidecars", testSidecars},
		{"Failures", testFailures},
		{"EvictionsAndVolumes", testEvictionsAndVolumes},
		{"DeletionWhileTheControllerIsDown", testDeletionWhileDown},
		{"KillingTheLeader", testKillingTheLeader},
		{"UpgradeInMidRun", testUpgradeInMidRun},
		{"FourWorkflowsOnTwoGPUs", testFourWorkflowsOnTwoGPUs},
		{"WebUI", testWebUI},
		{"Rights", testRights},
		{"Approvals", testOnlyAnApproverAnswersAndOnlyAsThemselves},
		{"Uninstall", testUninstall},
		{"LimitedAndWithoutScheduler", testLimitedAndWithoutScheduler},
		{"Kustomize", testKustomize},
	} {
		if testing.Short() && !slices.Contains(shortSet, step.name) {
			continue
		}
		if !t.Run(step.name, func(t *testing.T) { step.test(harness.New(t, cluster)) }) {
			t.Fatal(describeCluster())
		}
	}
}

// describeCluster returns logs and then what has not finished, since the end of a long output is the part that gets read.
func describeCluster() string {
	parts := []string{cluster.LogTail("cpu"), cluster.LogTail("gpu")}
	for _, args := range []string{
		"get pods,events --namespace " + system,
		"logs --all-containers --selector app.kubernetes.io/name=duopool --namespace " + system,
		"get events --all-namespaces --field-selector type=Warning",
		"get nodes,dcw,dwf --all-namespaces",
		"get pods --all-namespaces --output wide --field-selector status.phase!=Succeeded",
	} {
		out, _ := cluster.Kubectl(context.Background(), "", strings.Fields(args)...) // The output has any error.
		parts = append(parts, out)
	}
	return strings.Join(parts, "\n")
}

func startCluster(t *testing.T) {
	const apiServer = "10.96.0.1"
	for _, command := range []string{"link set lo up", "address add " + apiServer + "/32 dev lo"} {
		if out, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %s", command, out)
		}
	}
	var err error
	// Serving on the kubernetes service's own address lets pods reach it with no kube-proxy.
	if cluster, err = localcluster.Start(t.Context(), localcluster.Options{Bare: true, APIAddress: apiServer + ":443", FeatureGates: featureGates}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Stop)
	n := &harness.Namespace{T: t, Cluster: cluster, Namespace: "default"}
	n.Must(cluster.EnsureTools(t.Context(), "kubelet"))
	n.Must(cluster.EnsureTools(t.Context(), "helm"))
	cluster.SetProgramPath("duopool", os.Getenv("DUOPOOL_E2E_CLI"))
	// Pods have a route only to that address.
	s3, err = s3server.Start(t.Context(), cluster.FilePath("s3"), apiServer)
	n.Must(err)
	t.Cleanup(s3.Stop)
	for i := range buckets {
		buckets[i], err = s3.NewBucket(t.Context())
		n.Must(err)
	}
	for i, node := range [][]string{
		{"cpu", "--node-labels=duopool.io/pool=A"},
		{"gpu", "--node-labels=duopool.io/pool=B", "--register-with-taints=nvidia.com/gpu=present:NoSchedule"},
	} {
		_, err := cluster.StartProgram(node[0], "unshare", append([]string{
			"--mount", "--uts", filepath.Join(cluster.Root, "test", "e2e", "node.sh"), node[0], fmt.Sprint(11 + i),
			cluster.ProgramPath("kubelet"), cluster.FilePath(localcluster.CertFile), "--kubeconfig=" + cluster.Kubeconfig, "--feature-gates=" + featureGates,
		}, node[1:]...)...)
		n.Must(err)
	}
	for _, node := range []string{"cpu", "gpu"} {
		// kubectl 1.30 cannot wait for an object to be created.
		n.Eventually("the node "+node, func() bool {
			_, err := n.TryKubectl("", "get", "node", node)
			return err == nil
		})
		if out, err := n.TryKubectl("", "wait", "node/"+node, "--for=condition=Ready", "--timeout=3m"); err != nil {
			t.Fatalf("%s\n%s", out, cluster.LogTail(node))
		}
	}
	n.MustKubectl("patch", "node", "gpu", "--subresource=status", "-p", `{"status":{"capacity":{"nvidia.com/gpu":"2"}}}`)
	n.MustKubectl("wait", "node/gpu", `--for=jsonpath={.status.allocatable.nvidia\.com/gpu}=2`, "--timeout=2m")
}

func helm(n *harness.Namespace, args ...string) string {
	n.Helper()
	cmd := n.Command(n.Context(), "helm", append(args, "--namespace", system)...)
	cmd.Dir = n.Root
	cmd.Env = append(cmd.Env, "HELM_CACHE_HOME="+n.FilePath("helm"), "HELM_CONFIG_HOME="+n.FilePath("helm"))
	out, err := cmd.CombinedOutput()
	if err != nil {
		n.Fatalf("helm %v: %s", args, out)
	}
	return string(out)
}

// duopool runs the CLI, which must succeed.
func duopool(n *harness.Namespace, args ...string) string {
	n.Helper()
	out, err := n.Command(n.Context(), os.Getenv("DUOPOOL_E2E_CLI"), append(args, "-n", n.Namespace)...).CombinedOutput()
	if err != nil {
		n.Fatalf("duopool %v: %s", args, out)
	}
	return string(out)
}

// shared is a template whose pods have a folder in common, on both nodes. So a Gate works there too.
func shared(n *harness.Namespace, more string) string {
	return fmt.Sprintf(`
templates:
- name: step
  pod:
    spec:
      terminationGracePeriodSeconds: 2
      volumes: [{name: shared, hostPath: {path: %s}}]
      containers:
      - name: main
        image: busybox:1.37
        command: [sh, -ec]
        args: ["true"]
        workingDir: %[1]s
        volumeMounts: [{name: shared, mountPath: %[1]s}]
        env: [{name: NODE, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}]
%s
`, n.Dir, more)
}

// read returns the words that tasks have written to a file in the shared folder.
func read(n *harness.Namespace, name string) []string {
	n.Helper()
	content, err := os.ReadFile(n.FilePath(name))
	n.Must(err)
	return strings.Fields(string(content))
}
