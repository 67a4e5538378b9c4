package taskpod

import (
	"encoding/json"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

func helperLike(t *testing.T, pod string) *corev1.Pod {
	d, errs := dag.Build(parse[v1alpha1.WorkflowSpec](t, "{tasks: [{name: a, duration: {a: 1s}}], templates: [{name: t, pod: "+pod+"}]}"), nil)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return Builder{Pools: pools.Default()}.runnerOnlyPod("ns", d.Tasks[0].Template, &StorageAccess{})
}

func TestHelperTakesItsTemplatesNetworkAndNoAgent(t *testing.T) {
	raw, _ := json.Marshal(helperLike(t, `{
  metadata: {annotations: {vault.hashicorp.com/agent-inject: "true", iam.amazonaws.com/role: reader}},
  spec: {
    volumes: [{name: ca, configMap: {name: authority}}, {name: data, emptyDir: {}}],
    containers: [{name: main, image: x, volumeMounts: [{name: ca, mountPath: /ca}, {name: data, mountPath: /data}],
      env: [{name: HTTPS_PROXY, value: "http://proxy:3128"}, {name: SSL_CERT_FILE, value: /ca/all.pem}, {name: PASSWORD, value: private}]}]}}`))
	for part, wanted := range map[string]bool{
		"http://proxy:3128": true, "/ca/all.pem": true, `"authority"`: true, "iam.amazonaws.com/role": true,
		"vault": false, "PASSWORD": false, "/data": false, `"automountServiceAccountToken":false`: false,
	} {
		if strings.Contains(string(raw), part) != wanted {
			t.Errorf("%s should be there: %t, in %s", part, wanted, raw)
		}
	}
}

func TestHelperIsFittedToItsNamespace(t *testing.T) {
	for rules, want := range map[string]string{
		`{LimitRanges: [{spec: {limits: [{type: Container, max: {cpu: 1, memory: 100Mi}}]}}]}`:                                  `{"limits":{"cpu":"1","memory":"100Mi"},"requests":{"cpu":"100m","memory":"100Mi"}}`,
		`{LimitRanges: [{spec: {limits: [{type: Pod, min: {cpu: 500m, memory: 512Mi}}]}}]}`:                                     `{"limits":{"cpu":"2","memory":"512Mi"},"requests":{"cpu":"500m","memory":"512Mi"}}`,
		`{LimitRanges: [{spec: {limits: [{type: Container, maxLimitRequestRatio: {cpu: 4}}]}}]}`:                                `{"limits":{"cpu":"400m","memory":"256Mi"},"requests":{"cpu":"100m","memory":"128Mi"}}`,
		`{Quotas: [{status: {hard: {limits.cpu: 1, requests.memory: 1Gi}, used: {limits.cpu: 700m, requests.memory: 924Mi}}}]}`: `{"limits":{"cpu":"300m","memory":"256Mi"},"requests":{"cpu":"100m","memory":"100Mi"}}`,
	} {
		pod := helperLike(t, "{spec: {containers: [{name: main, image: x}]}}")
		changed := fitRunnerContainersToLimits(pod, "", *parse[NamespaceLimits](t, rules))
		if got, _ := json.Marshal(pod.Spec.Containers[0].Resources); string(got) != want || !changed {
			t.Errorf("%s: got %s", rules, got)
		}
	}
}

func TestHelperThatMayNotBeRootTakesAnyUser(t *testing.T) {
	pod := helperLike(t, "{spec: {containers: [{name: main, image: x, securityContext: {runAsUser: 0}}]}}")
	if fitRunnerContainersToLimits(pod, "exceeded quota", NamespaceLimits{}) || !fitRunnerContainersToLimits(pod, "runAsUser: Invalid value: 0", NamespaceLimits{}) || pod.Spec.Containers[0].SecurityContext.RunAsUser != nil {
		t.Errorf("got %+v", pod.Spec.Containers[0].SecurityContext)
	}
}
