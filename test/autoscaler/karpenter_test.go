//go:build autoscaler

package autoscaler

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/metadata/metadatainformer"
	"k8s.io/client-go/tools/cache"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

// pricePerHour has the price of each instance type. A CPU node holds four tasks.
var pricePerHour = map[string]float64{"cpu-4": 0.2, "gpu-1": 1, "gpu-4": 4, "gpu-fast": 3}

// nodePools makes nodes come after 30 s. Karpenter removes an empty one 30 s later at the soonest: it looks every 10 s, and then
// waits 15 s to be sure.
const nodePools = `
apiVersion: karpenter.kwok.sh/v1alpha1
kind: KWOKNodeClass
metadata: {name: default}
spec: {nodeRegistrationDelay: 30s}
---
apiVersion: karpenter.sh/v1
kind: NodePool
metadata: {name: cpu}
spec:
  disruption: {consolidationPolicy: WhenEmptyOrUnderutilized, consolidateAfter: 30s, budgets: [{nodes: 100%}]}
  template:
    metadata: {labels: {duopool.io/pool: A}}
    spec:
      nodeClassRef: {group: karpenter.kwok.sh, kind: KWOKNodeClass, name: default}
      requirements:
        - {key: karpenter.sh/capacity-type, operator: In, values: [on-demand]}
        - {key: node.kubernetes.io/instance-type, operator: In, values: [cpu-4]}
---
apiVersion: karpenter.sh/v1
kind: NodePool
metadata: {name: gpu}
spec:
  disruption: {consolidationPolicy: WhenEmptyOrUnderutilized, consolidateAfter: 30s, budgets: [{nodes: 100%}]}
  template:
    metadata: {labels: {duopool.io/pool: B}}
    spec:
      nodeClassRef: {group: karpenter.kwok.sh, kind: KWOKNodeClass, name: default}
      taints: [{key: nvidia.com/gpu, effect: NoSchedule}]
      requirements:
        - {key: karpenter.sh/capacity-type, operator: In, values: [on-demand]}
        - {key: node.kubernetes.io/instance-type, operator: In, values: [gpu-1, gpu-4]}
`

func instanceTypes() []byte {
	offering := func(capacityType string, price float64) string {
		return fmt.Sprintf(`{"Price": %v, "Requirements": [{"key": "karpenter.sh/capacity-type", "operator": "In", "values": [%q]},
{"key": "topology.kubernetes.io/zone", "operator": "In", "values": ["a"]}]}`, price, capacityType)
	}
	var types []string
	for name, gpus := range map[string]int{"cpu-4": 0, "gpu-1": 1, "gpu-4": 4, "gpu-fast": 1} {
		resources := `"cpu": "4", "memory": "16Gi"`
		if gpus > 0 {
			resources += fmt.Sprintf(`, "nvidia.com/gpu": "%d"`, gpus)
		}
		types = append(types, fmt.Sprintf(`{"name": %q, "architecture": "amd64", "operatingSystems": ["linux"], "resources": {%s}, "offerings": [%s, %s]}`,
			name, resources, offering("on-demand", pricePerHour[name]), offering("spot", pricePerHour[name]/3)))
	}
	return []byte("[" + strings.Join(types, ",") + "]")
}

// autoscaled is a cluster that has no nodes but those that Karpenter starts.
type autoscaled struct {
	*localcluster.Cluster
	mu sync.Mutex
	// claims has each of Karpenter's NodeClaims since the last call of takeClaims.
	claims map[string]*nodeClaim
}

type nodeClaim struct {
	instanceType      string
	createdAt, goneAt time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startCluster(t *testing.T, opts localcluster.Options) *autoscaled {
	t.Helper()
	harness.RequireOwnNetwork(t, "test-autoscaler")
	cluster, err := localcluster.Start(t.Context(), opts)
	must(t, err)
	t.Cleanup(cluster.Stop)
	c := &autoscaled{Cluster: cluster, claims: map[string]*nodeClaim{}}
	kubelet, err := c.StartSimulatedNodes(t.Context(), nil)
	must(t, err)
	source, err := c.ModuleSource(t.Context(), "karpenter", "sigs.k8s.io/karpenter")
	must(t, errors.Join(err, kubelet.AdoptExternalNodes(), c.EnsureTools(t.Context(), "karpenter"), os.WriteFile(c.FilePath("types.json"), instanceTypes(), 0o600)))

	for _, args := range [][]string{
		{"apply", "--server-side", "-f", filepath.Join(source, "pkg/apis/crds"), "-f", filepath.Join(source, "kwok/apis/crds")},
		{"wait", "--for=condition=Established", "crd", "--all"},
		{"apply", "-f", "-"},
		// These three do what the chart does for a pool with autoscaling.
		{"create", "clusterrole", "nodes", "--verb=list,watch", "--resource=nodes"},
		{"create", "clusterrolebinding", "nodes", "--clusterrole=nodes", "--user=" + localcluster.Controller},
		{"create", "priorityclass", "placeholder", "--value=-5", "--preemption-policy=Never"},
	} {
		_, err := c.Kubectl(t.Context(), nodePools, args...)
		must(t, err)
	}
	port := func() string { _, port, _ := net.SplitHostPort(proc.FreeAddress()); return port }
	karpenter, err := proc.Start(c.Command(context.Background(), "karpenter", "--disable-leader-election", "--instance-types-file-path="+c.FilePath("types.json"),
		"--metrics-port="+port(), "--health-probe-port="+port()), c.FilePath("karpenter.log"))
	must(t, err)
	t.Cleanup(func() {
		if karpenter.Stop(0); t.Failed() {
			t.Logf("karpenter:\n%s", c.LogTail("karpenter"))
		}
	})
	_, err = c.Kubectl(t.Context(), "", "wait", "--for=condition=Ready", "nodepool", "--all", "--timeout=2m")
	must(t, err)
	c.watchClaims(t)
	return c
}

func (c *autoscaled) watchClaims(t *testing.T) {
	resource := schema.GroupVersionResource{Group: "karpenter.sh", Version: "v1", Resource: "nodeclaims"}
	informer := metadatainformer.NewFilteredMetadataInformer(metadata.NewForConfigOrDie(c.Config), resource, metav1.NamespaceAll, 0, nil, nil).Informer()
	see := func(object any, goneAt time.Time) {
		claim := object.(*metav1.PartialObjectMetadata)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.claims[claim.Name] = cmp.Or(c.claims[claim.Name], &nodeClaim{createdAt: time.Now()})
		c.claims[claim.Name].instanceType, c.claims[claim.Name].goneAt = claim.Labels[corev1.LabelInstanceTypeStable], goneAt
	}
	_, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc:    func(claim any) { see(claim, time.Time{}) },
		UpdateFunc: func(_, claim any) { see(claim, time.Time{}) },
		DeleteFunc: func(claim any) { see(claim, time.Now()) },
	})
	must(t, err)
	go informer.RunWithContext(t.Context())
}

// takeClaims waits until all nodes have gone. It returns what their NodeClaims' lifetimes have cost, and how many there were of
// each instance type.
func (c *autoscaled) takeClaims(n *harness.Namespace) (bill float64, nodes map[string]int) {
	n.Eventually("Karpenter to remove its nodes", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		bill, nodes = 0, map[string]int{}
		for _, claim := range c.claims {
			if claim.goneAt.IsZero() {
				return false
			}
			bill, nodes[claim.instanceType] = bill+claim.goneAt.Sub(claim.createdAt).Hours()*pricePerHour[claim.instanceType], nodes[claim.instanceType]+1
		}
		clear(c.claims)
		return true
	})
	return bill, nodes
}
