package chart

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Each name that begins with "ref-" is that of an object in the same base, and each "old-image" is an image to replace.
const everyReference = `
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata: {name: ref-template}
spec: &spec
  history: ref-history
  parameters: [{name: one, value: 1}, {name: two, value: 2}]
  pools: {a: {store: {url: "s3://b", secretName: ref-secret}}, b: {store: {volume: {persistentVolumeClaim: {claimName: ref-claim}}}}}
  templates:
  - name: t
    pod: &pod
      spec:
        serviceAccountName: ref-account
        priorityClassName: ref-priority
        imagePullSecrets: [{name: ref-secret}]
        volumes:
        - {name: a, configMap: {name: ref-map}}
        - {name: b, secret: {secretName: ref-secret}}
        - {name: c, projected: {sources: [{configMap: {name: ref-map}}, {secret: {name: ref-secret}}]}}
        initContainers: [{name: init, image: old-image, envFrom: [{secretRef: {name: ref-secret}}]}]
        containers:
        - {name: main, image: old-image, envFrom: [{configMapRef: {name: ref-map}}], env: &env [{name: A, valueFrom: {secretKeyRef: {name: ref-secret, key: k}}}]}
        - {name: side, image: old-image}
    onB: *pod
  tasks: &tasks
  - {name: a, image: old-image, env: *env, consumes: [{from: "s3://b/k", path: /in, secretName: ref-secret}], produces: [{name: f, path: /f, secretName: ref-secret}]}
  - {name: b, uses: {template: ref-template, graph: g}}
  - {name: c, uses: {template: ref-library, graph: g, cluster: true}}
  - {name: d, http: {url: "${{ params.one }}", headers: *env}}
  - {name: e, object: {manifest: {apiVersion: batch/v1, kind: Job, spec: {template: *pod}}}}
  finally: *tasks
  graphs: [{name: g, tasks: *tasks}]
---
apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata: {name: ref-schedule}
spec:
  workflowSpec: {from: ref-template, parameters: [{name: one, value: 1}, {name: two, value: 2}], finally: [{name: a, image: old-image}]}
---
{apiVersion: duopool.io/v1alpha1, kind: Backfill, metadata: {name: b}, spec: {cronWorkflow: ref-schedule}}
---
{apiVersion: duopool.io/v1alpha1, kind: ClusterWorkflowTemplate, metadata: {name: ref-library}}
---
{apiVersion: duopool.io/v1alpha1, kind: DurationHistory, metadata: {name: ref-history}}
---
{apiVersion: v1, kind: ServiceAccount, metadata: {name: ref-account}}
---
{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: ref-claim}}
---
{apiVersion: scheduling.k8s.io/v1, kind: PriorityClass, metadata: {name: ref-priority}}
---
{apiVersion: apps/v1, kind: Deployment, metadata: {name: other}, spec: {template: {spec: {containers: [{name: a, image: a}, {name: b, image: b}]}}}}
`

// kustomize builds an overlay of everyReference with kubectl's own kustomize, and returns the objects by their kind.
func kustomize(t *testing.T, overlay string) map[string]string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "duopool"), os.DirFS("../../config/kustomize")); err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string]string{
		"base/all.yaml":              everyReference,
		"base/kustomization.yaml":    "resources: [all.yaml]\ncomponents: [../duopool]\nconfigMapGenerator: [{name: ref-map}]\nsecretGenerator: [{name: ref-secret}]",
		"overlay/kustomization.yaml": "resources: [../base]\n" + overlay,
	} {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(content), 0o600) != nil {
			t.Fatal("could not write", path)
		}
	}
	tools, err := exec.Command("../../hack/tool.sh", "kubectl").Output()
	if err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(filepath.Join(strings.TrimSpace(string(tools)), "kubectl"), "kustomize", filepath.Join(dir, "overlay")).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	byKind := map[string]string{}
	for object := range strings.SplitSeq(string(out), "\n---\n") {
		byKind[regexp.MustCompile(`(?m)^kind: (\w+)`).FindStringSubmatch(object)[1]] = object
	}
	return byKind
}

func TestKustomizeRenamesEveryReferenceAndImage(t *testing.T) {
	objects := kustomize(t, "namePrefix: x-\nnamespace: team\nimages: [{name: old-image, newName: new-image}]")
	for kind, object := range objects {
		if stale := regexp.MustCompile(`.*( ref-|old-image|ref-(map|secret)\n).*`).FindAllString(object, -1); stale != nil {
			t.Errorf("the %s still has %q", kind, stale)
		}
	}
	if !strings.Contains(objects["WorkflowTemplate"], "namespace: team") || strings.Contains(objects["ClusterWorkflowTemplate"], "namespace:") {
		t.Errorf("only the WorkflowTemplate should have the namespace: %s", objects["ClusterWorkflowTemplate"])
	}
}

func TestAKustomizePatchKeepsTheOtherItemsOfAList(t *testing.T) {
	objects := kustomize(t, `patches:
- patch: |
    apiVersion: duopool.io/v1alpha1
    kind: WorkflowTemplate
    metadata: {name: ref-template}
    spec:
      parameters: [{name: two, value: 22}]
      tasks: [{name: a, retries: 3, env: [{name: B, value: b}]}, {name: b, $patch: delete}]
      templates: [{name: t, pod: {spec: {containers: [{name: side, image: patched}]}}}]
- patch: |
    apiVersion: duopool.io/v1alpha1
    kind: CronWorkflow
    metadata: {name: ref-schedule}
    spec: {workflowSpec: {parameters: [{name: two, value: 22}]}}
- patch: |
    apiVersion: apps/v1
    kind: Deployment
    metadata: {name: other}
    spec: {template: {spec: {containers: [{name: b, image: patched}]}}}`)
	template, schedule, deployment := v1alpha1.WorkflowTemplate{}, v1alpha1.CronWorkflow{}, appsv1.Deployment{}
	for kind, into := range map[string]any{"WorkflowTemplate": &template, "CronWorkflow": &schedule, "Deployment": &deployment} {
		if err := yaml.Unmarshal([]byte(objects[kind]), into); err != nil {
			t.Fatal(err)
		}
	}
	for _, spec := range []v1alpha1.WorkflowSpec{template.Spec, schedule.Spec.WorkflowSpec} {
		if got, _ := yaml.Marshal(spec.Parameters); string(got) != "- name: two\n  value: 22\n- name: one\n  value: 1\n" {
			t.Errorf("the parameters are\n%s", got)
		}
	}
	if tasks := template.Spec.Tasks; len(tasks) != 4 || tasks[0].Retries != 3 || tasks[0].Image != "old-image" || len(tasks[0].Env) != 2 {
		t.Errorf("the tasks are %+v", tasks)
	}
	if pod := string(template.Spec.Templates[0].Pod.Raw); !strings.Contains(pod, `"name":"main"`) || !strings.Contains(pod, "patched") {
		t.Errorf("the pod is %s", pod)
	}
	// A schema of one's own can take the place of kustomize's built-in one.
	if containers := deployment.Spec.Template.Spec.Containers; len(containers) != 2 {
		t.Errorf("the Deployment's containers are %+v", containers)
	}
}
