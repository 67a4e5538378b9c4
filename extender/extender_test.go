package extender

import (
	"maps"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/tools/cache"
	extenderv1 "k8s.io/kube-scheduler/extender/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

func parse[T any](t *testing.T, text string) *T {
	t.Helper()
	value := new(T)
	if err := yaml.UnmarshalStrict([]byte(text), value); err != nil {
		t.Fatal(err)
	}
	return value
}

// newExtender has seen the node cpu on pool A, and on pool B two nodes with no GPU, of which one has a pod.
func newExtender(t *testing.T) *extender {
	c := &clusterCache{
		labelKeys: sets.New(v1alpha1.LabelPool), nodes: cache.NewStore(cache.MetaNamespaceKeyFunc),
		pods: cache.NewIndexer(cache.MetaNamespaceKeyFunc, cache.Indexers{byNode: func(pod any) ([]string, error) { return []string{pod.(*corev1.Pod).Spec.NodeName}, nil }}),
	}
	for name, pool := range map[string]string{"cpu": "A", "busy": "B", "idle": "B"} {
		node := parse[corev1.Node](t, `{metadata: {name: `+name+`, labels: {duopool.io/pool: `+pool+`, zone: x}, annotations: {large: text}},
  status: {images: [{names: [x]}], allocatable: {cpu: 8, pods: 100, memory: 1Gi, vpc.amazonaws.com/pod-eni: 9}}}`)
		c.dropUnusedFields(node)
		_ = c.nodes.Add(node)
	}
	pod := parse[corev1.Pod](t, "{metadata: {name: p}, spec: {nodeName: busy, containers: [{name: c, resources: {requests: {cpu: 2}}}]}}")
	c.dropUnusedFields(pod)
	_ = c.pods.Add(pod)
	return &extender{pools: pools.Default(), cluster: c}
}

func podOn(pool string) *corev1.Pod {
	if pool == "" {
		return &corev1.Pod{}
	}
	return &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Labels: map[string]string{v1alpha1.LabelPool: pool}}}
}

func TestOnlyWhatIsReadOfANodeIsKept(t *testing.T) {
	got, _ := newExtender(t).cluster.getNode(t.Context(), "cpu")
	want := parse[corev1.Node](t, "{metadata: {name: cpu, labels: {duopool.io/pool: A}}, status: {allocatable: {cpu: 8, pods: 100}}}")
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestScores(t *testing.T) {
	for annotation, want := range map[string][2]int64{"": {4, 0}, v1alpha1.AnnotationParentNodes: {4, 6}, v1alpha1.AnnotationAvoidNodes: {7, 0}} {
		pod := podOn("B")
		pod.Annotations = map[string]string{annotation: "idle"}
		scores := newExtender(t).prioritize(t.Context(), &extenderv1.ExtenderArgs{Pod: pod, NodeNames: &[]string{"busy", "idle"}})
		if got := [2]int64{scores[0].Score, scores[1].Score}; got != want {
			t.Errorf("with %q on the idle node: got %v, want %v", annotation, got, want)
		}
	}
}

func TestVictimsAreOnlyOnThePodsOwnPool(t *testing.T) {
	whole := &extenderv1.Victims{Pods: []*corev1.Pod{{ObjectMeta: metav1.ObjectMeta{UID: "u"}}}}
	named := &extenderv1.MetaVictims{Pods: []*extenderv1.MetaPod{{UID: "u"}}}
	for pool, want := range map[string][]string{"A": {"cpu"}, "B": {"busy"}, "": {"busy", "cpu"}, "C": nil} {
		for _, args := range []extenderv1.ExtenderPreemptionArgs{
			{Pod: podOn(pool), NodeNameToVictims: map[string]*extenderv1.Victims{"cpu": whole, "busy": whole}},
			{Pod: podOn(pool), NodeNameToMetaVictims: map[string]*extenderv1.MetaVictims{"cpu": named, "busy": named}},
		} {
			got := newExtender(t).preempt(t.Context(), &args).NodeNameToMetaVictims
			if !slices.Equal(slices.Sorted(maps.Keys(got)), want) || (want != nil && !cmp.Equal(got[want[0]], named)) {
				t.Errorf("pool %q: got %v, want %v", pool, got, want)
			}
		}
	}
}

func TestAParentsNodeGivesWayOnceItHasMoreOfTheWorkflowsPods(t *testing.T) {
	e := newExtender(t)
	other := parse[corev1.Node](t, "{metadata: {name: other, labels: {duopool.io/pool: A}}, status: {allocatable: {cpu: 8, pods: 100}}}")
	_ = e.cluster.nodes.Add(other)
	prefersParent := func(name string) bool {
		pod := podOn("A")
		pod.Name, pod.Labels[v1alpha1.LabelWorkflow], pod.Annotations = name, "w", map[string]string{v1alpha1.AnnotationParentNodes: "cpu"}
		scores := e.prioritize(t.Context(), &extenderv1.ExtenderArgs{Pod: pod, NodeNames: &[]string{"cpu", "other"}})
		return scores[0].Score > scores[1].Score
	}
	if got := []bool{prefersParent("1"), prefersParent("2"), prefersParent("3"), prefersParent("4")}; !slices.Equal(got, []bool{true, true, true, false}) {
		t.Errorf("got %v", got)
	}
	if e.cluster.recentlyScored.forget(&corev1.Pod{ObjectMeta: metav1.ObjectMeta{Name: "1"}}); !prefersParent("4") {
		t.Error("a pod that has come and gone still counts")
	}
}

func TestAPodIsKeptToTheNodesOfItsFlavor(t *testing.T) {
	flavored, err := pools.Parse([]byte("b: {defaultFlavor: here, flavors: [{name: here}, {name: elsewhere, selector: {matchLabels: {zone: z}}}]}"))
	if err != nil {
		t.Fatal(err)
	}
	for flavor, want := range map[string]int{"here": 2, "elsewhere": 0, "newer-than-the-file": 2} {
		e, pod := newExtender(t), podOn("B")
		e.pools, pod.Labels[v1alpha1.LabelFlavor] = flavored, flavor
		if got := e.filter(t.Context(), &extenderv1.ExtenderArgs{Pod: pod, NodeNames: &[]string{"cpu", "busy", "idle"}}); len(*got.NodeNames) != want {
			t.Errorf("%s: got %+v", flavor, got)
		}
	}
}
