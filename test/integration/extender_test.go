package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	extenderv1 "k8s.io/kube-scheduler/extender/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
)

// place creates a bare pod and returns it once the scheduler has bound or refused it.
func (e *env) place(spec string, labels, annotations map[string]string) *corev1.Pod {
	e.Helper()
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: e.Namespace.Namespace, GenerateName: "bare-", Labels: labels, Annotations: annotations}}
	e.Must(yaml.UnmarshalStrict([]byte(spec), &pod.Spec))
	e.Must(e.Client.Create(e.Context(), pod))
	e.Eventually("the scheduler's verdict", func() bool {
		e.Must(e.Client.Get(e.Context(), e.Key(pod.Name), pod))
		return len(pod.Status.Conditions) > 0
	})
	return pod
}

func onPool(pool string) map[string]string { return map[string]string{v1alpha1.LabelPool: pool} }

func TestExtenderPlacesPodsThatHaveNoAffinity(t *testing.T) {
	e := idle(t)
	const anywhere = `{tolerations: [{key: nvidia.com/gpu, operator: Exists}], containers: [{name: c, image: instant}]}`
	for pool, nodes := range map[string][]string{"A": {"cpu-1", "cpu-2"}, "B": {"gpu-1", "gpu-2"}} {
		for range 8 {
			if node := e.place(anywhere, onPool(pool), nil).Spec.NodeName; !slices.Contains(nodes, node) {
				t.Errorf("a pod labelled %s went to %q", pool, node)
			}
		}
	}
	const onCPU = `{nodeSelector: {kubernetes.io/hostname: cpu-1}, containers: [{name: c, image: instant}]}`
	if node := e.place(onCPU, nil, nil).Spec.NodeName; node != "cpu-1" {
		t.Errorf("a pod that is not ours went to %q", node)
	}
	e.ExpectContains(e.place(onCPU, onPool("B"), nil).Status.Conditions[0].Message, "not in Duopool's pool B")
	e.ExpectContains(e.place(anywhere, onPool("C"), nil).Status.Conditions[0].Message, "must be A or B")
}

func TestExtenderPrefersParentsThenFullerNodes(t *testing.T) {
	e := idle(t)
	ns := e.Namespace.Namespace
	idleNode, busy, busiest := ns+"-idle", ns+"-busy", ns+"-busiest"
	for _, name := range []string{idleNode, busy, busiest} {
		e.Must(kubelet.AddNodes(t.Context(), standin.Node{Name: name, Pool: v1alpha1.PoolB, GPUs: 16, Dedicated: ns}))
	}
	spec := func(selector string, gpus int) string {
		return fmt.Sprintf(`{nodeSelector: {%s}, tolerations: [{operator: Exists}], containers: [{name: c, image: manual, resources: {limits: {nvidia.com/gpu: %d}}}]}`, selector, gpus)
	}
	e.place(spec("kubernetes.io/hostname: "+busy, 2), nil, nil)
	e.place(spec("kubernetes.io/hostname: "+busiest, 8), nil, nil)
	args := extenderv1.ExtenderArgs{Pod: &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Labels: onPool("B")}}, NodeNames: &[]string{idleNode, busy, busiest}}
	e.Eventually("the extender to see the load", func() bool {
		return slices.Equal(ask[extenderv1.HostPriorityList](e, "prioritize", args),
			extenderv1.HostPriorityList{{Host: idleNode}, {Host: busy, Score: 1}, {Host: busiest, Score: 4}})
	})
	for range 3 {
		if node := e.place(spec("dedicated: "+ns, 1), onPool("B"), nil).Spec.NodeName; node != busiest {
			t.Errorf("a pod with no parent went to %s", node)
		}
		parent := map[string]string{v1alpha1.AnnotationParentNodes: idleNode}
		if node := e.place(spec("dedicated: "+ns, 1), onPool("B"), parent).Spec.NodeName; node != idleNode {
			t.Errorf("a pod whose parent ran on the idle node went to %s", node)
		}
	}
}

// onTwoNodes gives a test two nodes of pool A that no other test makes busy.
func onTwoNodes(t *testing.T) *env {
	e := idle(t)
	cpu, _ := e.dedicate(1)
	e.Must(kubelet.AddNodes(e.Context(), standin.Node{Name: cpu + "-2", Pool: v1alpha1.PoolA, Dedicated: e.Namespace.Namespace}))
	e.start()
	return e
}

func TestChainStaysOnOneNode(t *testing.T) {
	e := onTwoNodes(t)
	spec := "tasks:\n- {name: t0, duration: {a: 1s}}\n"
	for i := 1; i < 10; i++ {
		spec += fmt.Sprintf("- {name: t%d, dependsOn: [t%d], duration: {a: 1s}}\n", i, i-1)
	}
	e.ApplyWorkflow("w", spec)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	pods := e.Pods()
	for _, pod := range pods {
		if pod.Spec.NodeName != pods[0].Spec.NodeName {
			t.Errorf("%s ran on %s, and %s on %s", pod.Name, pod.Spec.NodeName, pods[0].Name, pods[0].Spec.NodeName)
		}
	}
}

func TestAFanOutDoesNotPileUpOnItsParentsNode(t *testing.T) {
	e := onTwoNodes(t)
	e.ApplyWorkflow("w", manual+"tasks: [{name: split, duration: {a: 1h}}, {name: each, dependsOn: [split], forEach: '${{ lists.range(30) }}', duration: {a: 1h}}]")
	split := e.bound("split", 1)
	e.report(split, succeeded())
	onParentsNode := 0
	e.Eventually("all items to have a node", func() bool {
		pods := slices.DeleteFunc(e.Pods(), func(pod corev1.Pod) bool { return pod.Spec.NodeName == "" || pod.UID == split.UID })
		bound := len(pods)
		onParentsNode = len(slices.DeleteFunc(pods, func(pod corev1.Pod) bool { return pod.Spec.NodeName != split.Spec.NodeName }))
		return bound == 30
	})
	if onParentsNode > 21 {
		t.Errorf("%d of 30 items are on %s", onParentsNode, split.Spec.NodeName)
	}
}

func TestExtenderProtocol(t *testing.T) {
	e := idle(t)
	node := func(name, pool string) corev1.Node {
		return corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: onPool(pool)}}
	}
	nodes := &corev1.NodeList{Items: []corev1.Node{node("x", "A"), node("y", "B")}}
	ours := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Labels: onPool("B")}}
	check := func(args extenderv1.ExtenderArgs, want extenderv1.ExtenderFilterResult) {
		t.Helper()
		if diff := cmp.Diff(want, ask[extenderv1.ExtenderFilterResult](e, "filter", args)); diff != "" {
			t.Error(diff)
		}
	}
	const refusal = "node(s) were not in Duopool's pool B"
	check(extenderv1.ExtenderArgs{Pod: &corev1.Pod{}, Nodes: nodes}, extenderv1.ExtenderFilterResult{Nodes: nodes})
	check(extenderv1.ExtenderArgs{Pod: ours, Nodes: nodes}, extenderv1.ExtenderFilterResult{
		Nodes: &corev1.NodeList{Items: nodes.Items[1:]}, FailedNodes: extenderv1.FailedNodesMap{}, FailedAndUnresolvableNodes: extenderv1.FailedNodesMap{"x": refusal},
	})
	check(extenderv1.ExtenderArgs{Pod: ours, NodeNames: &[]string{"cpu-1", "gpu-1", "gone"}}, extenderv1.ExtenderFilterResult{
		NodeNames:                  &[]string{"gpu-1"},
		FailedNodes:                extenderv1.FailedNodesMap{"gone": `Duopool could not read the node: nodes "gone" not found`},
		FailedAndUnresolvableNodes: extenderv1.FailedNodesMap{"cpu-1": refusal},
	})
	for _, body := range []string{"", "{", "{}", "null"} {
		response, err := http.Post("http://"+e.ExtenderAddress+"/filter", "application/json", bytes.NewBufferString(body))
		e.Must(err)
		if response.Body.Close(); response.StatusCode != http.StatusBadRequest {
			t.Errorf("%q got %s", body, response.Status)
		}
	}
	e.Must(e.Command(t.Context(), "duopool-extender", "--probe", "--listen="+e.ExtenderAddress).Run())
}

func ask[Result any](e *env, verb string, args extenderv1.ExtenderArgs) (result Result) {
	e.Helper()
	body, err := json.Marshal(args)
	e.Must(err)
	response, err := http.Post("http://"+e.ExtenderAddress+"/"+verb, "application/json", bytes.NewReader(body))
	e.Must(err)
	defer response.Body.Close()
	e.Must(json.NewDecoder(response.Body).Decode(&result))
	return result
}

func TestNothingIsEvictedFromANodeThatTheExtenderRefuses(t *testing.T) {
	e := idle(t)
	ns := e.Namespace.Namespace
	e.Must(kubelet.AddNodes(t.Context(), standin.Node{Name: ns, Pool: v1alpha1.PoolA, GPUs: 1, Dedicated: ns}))
	e.MustKubectl("create", "priorityclass", ns, "--value=1000")
	spec := func(class string) string {
		return fmt.Sprintf(`{priorityClassName: %q, nodeSelector: {dedicated: %s}, tolerations: [{operator: Exists}],
  containers: [{name: c, image: manual, resources: {limits: {nvidia.com/gpu: 1}}}]}`, class, ns)
	}
	ordinary := e.place(spec(""), nil, nil)
	// The scheduler writes its verdict after it has tried to preempt, along with any node that it has chosen for that.
	refused := e.place(spec(ns), onPool("B"), nil)
	e.Must(e.Client.Get(e.Context(), e.Key(ordinary.Name), ordinary))
	if refused.Status.NominatedNodeName != "" || ordinary.DeletionTimestamp != nil {
		t.Fatalf("a pod of pool B evicts on %q", refused.Status.NominatedNodeName)
	}
	e.place(spec(ns), onPool("A"), nil)
	e.Eventually("a pod of the node's own pool to evict", func() bool {
		return e.Client.Get(e.Context(), e.Key(ordinary.Name), ordinary) != nil || ordinary.DeletionTimestamp != nil
	})
}
