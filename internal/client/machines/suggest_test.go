package machines_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/client/machines"
	"github.com/duopool/duopool/internal/spec/pools"
)

const gpuTaint = "{key: nvidia.com/gpu, value: present, effect: NoSchedule}"

func node(name, labels, taints, allocatable string) string {
	return fmt.Sprintf("- {metadata: {name: %s, labels: {kubernetes.io/hostname: %[1]s, %s}}, spec: {taints: [%s]}, status: {allocatable: {%s}}}\n", name, labels, taints, allocatable)
}

func nodePool(name, requirements, taints string) string {
	return fmt.Sprintf("- {metadata: {name: %s}, spec: {template: {spec: {requirements: [%s], taints: [%s]}}}}\n", name, requirements, taints)
}

func inventoryOf(t *testing.T, nodes, nodePools string) (inventory machines.Inventory) {
	t.Helper()
	if err := yaml.Unmarshal([]byte("Nodes:\n"+nodes+"NodePools:\n"+nodePools), &inventory); err != nil {
		t.Fatal(err)
	}
	return inventory
}

// placesOf returns each flavor that selects a node and tolerates its taints.
func placesOf(suggested pools.Pools, node *corev1.Node) (places []string) {
	for f := range suggested.Flavors().All() {
		if f.Contains(node) && len(f.Tolerations) >= len(machines.LastingTaints(node.Spec.Taints)) {
			places = append(places, string(f.PoolName())+f.Name)
		}
	}
	return places
}

func TestASuggestionPutsEachNodeInItsPoolAndFlavor(t *testing.T) {
	const gke, model = "cloud.google.com/gke-nodepool: ", ", cloud.google.com/gke-accelerator: "
	for name, c := range map[string]struct{ nodes, nodePools, places, says string }{
		"node groups": {
			nodes:  node("c", gke+"cpu", "{key: node.kubernetes.io/unreachable, effect: NoExecute}", "") + node("d", gke+"db", "{key: db, effect: NoSchedule}", "") + node("g", gke+"gpu", gpuTaint, "nvidia.com/gpu: 2"),
			places: "[A] [] [B]", says: "since they have taints of their own: d",
		},
		"models and spot": {
			nodes: node("c", gke+"cpu", "", "") + node("g", gke+"big"+model+"a100", gpuTaint, "nvidia.com/gpu: 1") + node("h", gke+"small"+model+"l4", gpuTaint, "nvidia.com/gpu: 1") +
				node("s", gke+"cheap"+model+"l4, cloud.google.com/gke-spot: 'true'", gpuTaint, "nvidia.com/gpu: 1"),
			places: "[A] [Ba100] [Bl4] [Bl4-spot]", says: "spotOf: l4",
		},
		"one group with both kinds": {
			nodes:  node("c", gke+"all, node.kubernetes.io/instance-type: n2", "", "") + node("g", gke+"all, node.kubernetes.io/instance-type: g2", "", "amd.com/gpu: 1"),
			places: "[A] [B]", says: `amd.com/gpu: "1"`,
		},
		"a GPU node that is starting": {
			nodes:  node("c", gke+"cpu", "", "") + node("g", gke+"gpu"+model+"l4", "", "nvidia.com/gpu: 1") + node("h", gke+"gpu"+model+"l4", "", ""),
			places: "[A] [B] [B]", says: "h offers no nvidia.com/gpu now",
		},
		"nodes that are set aside": {
			nodes: node("w", gke+"windows, kubernetes.io/os: windows", "", "") + node("m", gke+"main", "{key: node-role.kubernetes.io/control-plane, effect: NoSchedule}", "") +
				node("g", gke+"gpu", gpuTaint, "nvidia.com/gpu: 1") + node("broken", gke+"gpu", gpuTaint+", {key: repair, effect: NoExecute}", "nvidia.com/gpu: 1"),
			places: "[] [] [B] []", says: "taints of their own: broken",
		},
		"bare machines":    {nodes: node("c", "", "", "") + node("d", "", "", "") + node("g", "", gpuTaint, ""), places: "[A] [A] [B]", says: "label them duopool.io/pool=B"},
		"no GPUs":          {nodes: node("c", gke+"cpu", "", ""), places: "[A]", says: "No node or NodePool suits pool B"},
		"only spot":        {nodes: node("g", gke+"gpu, cloud.google.com/gke-spot: 'true'", "", "nvidia.com/gpu: 1"), places: "[B]", says: "only spot machines"},
		"slices and whole": {nodes: node("g", gke+"a"+model+"a100", "", "nvidia.com/gpu: 1") + node("h", gke+"b"+model+"h100", "", "nvidia.com/mig-1g.5gb: 7"), places: "[Ba100] [Bh100]", says: "nvidia.com/mig-1g.5gb"},
		"Karpenter": {
			nodes: node("system", "eks.amazonaws.com/nodegroup: system", "", "") + node("g", "karpenter.sh/nodepool: train, karpenter.sh/capacity-type: spot", "", "nvidia.com/gpu: 4"),
			nodePools: nodePool("default", "{key: karpenter.k8s.aws/instance-category, operator: In, values: [c, m]}, {key: karpenter.k8s.aws/instance-gpu-count, operator: DoesNotExist}", "") +
				nodePool("infer", "{key: karpenter.k8s.aws/instance-family, operator: In, values: [g5, g6]}", "") +
				nodePool("train-spot", "{key: karpenter.sh/capacity-type, operator: In, values: [spot]}", gpuTaint) +
				nodePool("train", "{key: karpenter.sh/capacity-type, operator: In, values: [spot, on-demand]}", ""),
			places: "[] [Btrain-spot]", says: "karpenter.sh/nodepool: infer",
		},
	} {
		t.Run(name, func(t *testing.T) {
			inventory := inventoryOf(t, c.nodes, c.nodePools)
			suggestion, err := inventory.Suggest()
			if err != nil {
				t.Fatal(err)
			}
			file, _ := yaml.Marshal(suggestion)
			suggested, err := pools.Parse(file)
			if err != nil {
				t.Fatalf("%v in\n%s", err, file)
			}
			var places []string
			for i := range inventory.Nodes {
				places = append(places, fmt.Sprint(placesOf(suggested, &inventory.Nodes[i])))
			}
			if all := strings.Join(suggestion.Notes, "\n") + "\n" + string(file); strings.Join(places, " ") != c.places || !strings.Contains(all, c.says) {
				t.Errorf("the nodes are in %v, want %s and %q in\n%s", places, c.places, c.says, all)
			}
			if c.nodePools != "" && (suggested.Flavors().Named("train-spot").AutoscalingSettings().SlotsPerNode != 4 || inventory.NodePools[0].Match(suggested[v1alpha1.PoolA]) != machines.Certain) {
				t.Errorf("got\n%s", file)
			}
		})
	}
}

func TestAnEmptyClusterGetsNoSuggestion(t *testing.T) {
	if _, err := (machines.Inventory{}).Suggest(); err == nil {
		t.Error("got no error")
	}
}

func TestANodePoolStartsNodesOnlyWithLabelsThatItKnows(t *testing.T) {
	p := inventoryOf(t, "", nodePool("gpu", "{key: team, operator: In, values: [a, b]}", "")).NodePools[0]
	for labels, want := range map[string]machines.Match{
		"karpenter.sh/nodepool: gpu": machines.Certain, "team: b": machines.Certain, "topology.kubernetes.io/zone: z": machines.Possible,
		"karpenter.sh/nodepool: cpu": machines.NoMatch, "team: c": machines.NoMatch, "duopool.io/pool: B": machines.NoMatch, "eks.amazonaws.com/nodegroup: cpu": machines.NoMatch,
	} {
		parsed, err := pools.Parse([]byte("b: {selector: {matchLabels: {" + labels + "}}}"))
		if err != nil || p.Match(parsed[v1alpha1.PoolB]) != want {
			t.Errorf("%s: want %d (%v)", labels, want, err)
		}
	}
}

func TestReadGoesOnWithoutKarpenterButNotWithoutNodes(t *testing.T) {
	s := clienttest.New(t)
	s.Put(&corev1.Node{})
	if got, err := machines.Read(t.Context(), s.Client); err != nil || len(got.Nodes) != 1 || got.NodePoolsForbidden {
		t.Errorf("got %+v, %v", got, err)
	}
	s.Mux.HandleFunc("/apis/karpenter.sh/v1", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") })
	s.ForbidRoute("/apis/karpenter.sh/v1/nodepools")
	if got, err := machines.Read(t.Context(), s.Client); err != nil || !got.NodePoolsForbidden {
		t.Errorf("got %+v, %v", got, err)
	}
	s.Mux.HandleFunc("/api/v1/nodes", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	if _, err := machines.Read(t.Context(), s.Client); err == nil {
		t.Error("got no error")
	}
}
