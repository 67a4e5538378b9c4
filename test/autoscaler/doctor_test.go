//go:build autoscaler

package autoscaler

import (
	"os"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

func TestPoolsThatAreSuggestedFromEmptyNodePoolsWork(t *testing.T) {
	c := startCluster(t, localcluster.Options{})
	_, err := c.Kubectl(t.Context(), flavoredNodePool, "apply", "-f", "-")
	must(t, err)
	t.Parallel()
	n := harness.New(t, c.Cluster)
	suggested, err := c.Command(t.Context(), "duopool", "pools", "suggest").Output()
	n.Must(err)
	t.Logf("%s", suggested)
	n.Must(os.WriteFile(c.FilePath("pools.yaml"), suggested, 0o600))
	_, err = c.StartController("controller", "", "--pools="+c.FilePath("pools.yaml"), localcluster.RunnerImageFlag)
	n.Must(err)
	report, err := c.Command(t.Context(), "duopool", "doctor", "--pools="+c.FilePath("pools.yaml"), "--runner-image=duopool", "--timeout=3m").CombinedOutput()
	if n.ExpectContains(string(report), "0 ready nodes for flavor gpu-spot, and the NodePool gpu can add more", "0 faults, 0 warnings"); err != nil {
		t.Error(err)
	}
	if claims := n.MustKubectl("get", "nodeclaims", "-o", "name"); claims != "" {
		t.Errorf("the doctor has started %s", claims)
	}
	n.ApplyWorkflow("w", "tasks: [{name: cpu, duration: {a: 1s}}, {name: gpu, duration: {b: 1s}}]")
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	n.ExpectContains(n.MustKubectl("get", "node", n.AwaitPod("gpu", 1, nil).Spec.NodeName, "--show-labels"), "karpenter.sh/capacity-type=on-demand")
}
