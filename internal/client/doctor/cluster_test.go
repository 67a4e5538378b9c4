package doctor

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	corev1 "k8s.io/api/core/v1"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/version"
)

// cluster is a healthy installation in memory, which a test then spoils. What depends on a real API server is in test/integration.
type cluster struct {
	Options
	kubernetes, controllerVersion, pools string
	deployments                          []appsv1.Deployment
	schemas                              map[string]*apiextensionsv1.JSONSchemaProps
	// nodes, nodePools, quotas and events are lists in YAML.
	nodes                     map[string]string
	nodePools, quotas, events string
	// denied is a right that nobody has, and forbidden are routes that the user may not call.
	denied    string
	forbidden []string
	// refusal is the message with which pods are refused. The statuses are those that pods get, in YAML.
	refusal                          string
	extenderStatus, storeStatus      string
	silent, dropsImageVolumes, binds bool
}

func readyNode(labels, spec, allocatable string) string {
	return fmt.Sprintf(`labels: {%s}}, spec: {%s}, status: {allocatable: {%s}, conditions: [{type: Ready, status: "True"}], nodeInfo: {containerRuntimeVersion: "containerd://2.1.4"}}`, labels, spec, allocatable)
}

func decode[T any](t *testing.T, text string) (value T) {
	if err := yaml.Unmarshal([]byte(text), &value); err != nil {
		t.Errorf("%v in %s", err, text)
	}
	return value
}

func readFile(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func healthy(t *testing.T) *cluster {
	c := &cluster{
		Options: Options{Namespace: "ns", Timeout: time.Minute}, kubernetes: "v1.34.3-eks-1", controllerVersion: version.LabelValue(),
		schemas: map[string]*apiextensionsv1.JSONSchemaProps{},
		nodes: map[string]string{
			"cpu": readyNode("duopool.io/pool: A", "", ""),
			"gpu": readyNode("duopool.io/pool: B", "taints: [{key: nvidia.com/gpu, effect: NoSchedule}]", "nvidia.com/gpu: 2"),
		},
		pools:          "a: {store: {url: 's3://a'}}",
		extenderStatus: `{conditions: [{type: PodScheduled, status: "False", reason: Unschedulable, message: "1 node(s) were not in Duopool's pool B"}]}`,
		storeStatus:    exited(0, ""),
	}
	crds, _ := filepath.Glob("../../../config/crd/duopool.io_*.yaml")
	for _, path := range crds {
		crd := decode[apiextensionsv1.CustomResourceDefinition](t, readFile(t, path))
		c.schemas["io.duopool.v1alpha1."+crd.Spec.Names.Kind] = crd.Spec.Versions[0].Schema.OpenAPIV3Schema
	}
	for object := range strings.SplitSeq(readFile(t, "../../../config/default/duopool.yaml"), "\n---\n") {
		if strings.Contains(object, "\nkind: Deployment") {
			c.deployments = append(c.deployments, decode[appsv1.Deployment](t, object))
		}
	}
	c.deployments[0].Status.ReadyReplicas = 2
	c.addFlags("--scheduler-name=duopool-scheduler")
	c.deployments = append(c.deployments, decode[appsv1.Deployment](t, `{metadata: {name: scheduler, labels: {app.kubernetes.io/component: scheduler}},
spec: {template: {spec: {containers: [{image: "registry.k8s.io/kube-scheduler:v1.34.3"}]}}}, status: {readyReplicas: 1}}`))
	return c
}

func (c *cluster) addFlags(flags ...string) {
	container := &c.deployments[0].Spec.Template.Spec.Containers[0]
	container.Args = append(container.Args, flags...)
}

func exited(code int, message string) string {
	return fmt.Sprintf("{phase: %s, containerStatuses: [{name: main, state: {terminated: {exitCode: %d, message: %q}}}]}", map[bool]string{true: "Succeeded", false: "Failed"}[code == 0], code, message)
}

// examine returns each finding as "STATUS check: message fix".
func (c *cluster) examine(t *testing.T) (Report, string) {
	s := clienttest.New(t)
	serve := func(route string, value any) {
		if slices.Contains(c.forbidden, route) {
			s.ForbidRoute(route)
			return
		}
		s.Mux.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(value)
		})
	}
	list := func(items string) any { return decode[any](t, "items: ["+items+"]") }
	var nodes []string
	for _, name := range slices.Sorted(maps.Keys(c.nodes)) {
		nodes = append(nodes, "{metadata: {name: "+name+", "+c.nodes[name]+"}")
	}
	serve("/version", map[string]string{"gitVersion": c.kubernetes})
	serve("/api/v1/nodes", list(strings.Join(nodes, ",")))
	serve("/apis/karpenter.sh/v1", nil)
	serve("/apis/karpenter.sh/v1/nodepools", list(c.nodePools))
	serve("/api/v1/namespaces/ns/resourcequotas", list(c.quotas))
	serve("/api/v1/namespaces/ns/events", list(c.events))
	serve("/apis/apps/v1/deployments", appsv1.DeploymentList{Items: c.deployments})
	serve("/api/v1/namespaces/duopool-system/configmaps/duopool-pools", corev1.ConfigMap{Data: map[string]string{"pools.yaml": c.pools}})
	serve("/apis/coordination.k8s.io/v1/leases", list(fmt.Sprintf("{metadata: {namespace: duopool-system, labels: {%s: %q}}}", version.Label, c.controllerVersion)))
	if c.schemas != nil {
		serve("/openapi/v3/apis/duopool.io/v1alpha1", map[string]any{"components": map[string]any{"schemas": c.schemas}})
	}
	s.Mux.HandleFunc("/apis/authorization.k8s.io/v1/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		review := decode[authorizationv1.SubjectAccessReview](t, string(body))
		review.Status.Allowed = describeRight(*review.Spec.ResourceAttributes) != c.denied
		_ = json.NewEncoder(w).Encode(review)
	})
	if c.refusal != "" {
		s.Mux.HandleFunc("POST /api/v1/namespaces/ns/pods", func(w http.ResponseWriter, _ *http.Request) {
			clienttest.WriteAPIError(w, apierrors.NewForbidden(corev1.Resource("pods"), "x", fmt.Errorf("%s", c.refusal)))
		})
	}
	s.Admit = func(object clienttest.Object) { c.admit(t, object) }
	report, err := Examine(t.Context(), s.Client, c.Options)
	if err != nil {
		t.Fatal(err)
	}
	var lines strings.Builder
	for _, f := range report.Findings {
		fmt.Fprintf(&lines, "%s %s: %s %s\n", f.Status, f.Check, f.Message, f.Fix)
		if f.Status == Fault && f.Fix == "" {
			t.Errorf("no fix for %+v", f)
		}
	}
	return report, lines.String()
}

// admit does to an object what the controller, the scheduler and the kubelet would.
func (c *cluster) admit(t *testing.T, object clienttest.Object) {
	switch object := object.(type) {
	case *v1alpha1.Workflow:
		if !c.silent {
			object.Status.Phase = v1alpha1.WorkflowInvalid
		}
	case *corev1.Pod:
		if object.Labels[v1alpha1.LabelPool] != "" && !c.binds {
			object.Status = decode[corev1.PodStatus](t, c.extenderStatus)
		} else {
			if object.Status = decode[corev1.PodStatus](t, c.storeStatus); c.storeStatus != c.extenderStatus {
				object.Spec.NodeName = "cpu"
			}
		}
		if c.dropsImageVolumes {
			object.Spec.Volumes = nil
		}
	}
}
