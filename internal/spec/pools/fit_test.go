package pools

import (
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestMisfit(t *testing.T) {
	nodePools, err := Parse([]byte("a: {selector: {matchLabels: {kind: cpu}, matchExpressions: [{key: spot, operator: DoesNotExist}]}}\nb: {selector: {matchLabels: {gpu: 'yes'}}}"))
	if err != nil {
		t.Fatal(err)
	}
	affinity := func(terms string) string {
		return "affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [" + terms + "]}}}"
	}
	const notCPU, hasSpot = "{matchExpressions: [{key: kind, operator: NotIn, values: [cpu]}]}", "{matchExpressions: [{key: spot, operator: Exists}]}"
	for pod, want := range map[string]PodPoolMismatch{
		"nodeSelector: {kind: cpu, zone: z}":                                             {},
		"nodeSelector: {kind: big}":                                                      {"nodeSelector", "excludes every node of pool A", true},
		"nodeSelector: {gpu: 'yes'}":                                                     {"nodeSelector", "selects the nodes of pool B", false},
		affinity(notCPU + "," + hasSpot):                                                 {"affinity.nodeAffinity", "excludes every node of pool A", true},
		affinity(notCPU + ", {matchExpressions: [{key: zone, operator: Exists}]}"):       {},
		"containers: [{resources: {limits: {nvidia.com/gpu: 0, nvidia.com/gpumem: 1}}}]": {},
		"containers: [{}]\ninitContainers: [{resources: {requests: {amd.com/gpu: 1}}}]":  {"initContainers[0].resources", "asks for amd.com/gpu, which pool A does not offer", false},
	} {
		var spec corev1.PodSpec
		if err := yaml.UnmarshalStrict([]byte(pod), &spec); err != nil {
			t.Fatal(err)
		}
		if got := nodePools.WhyPodCannotRun(nodePools.Flavors().Get(0), &spec); (got == nil) != (want == PodPoolMismatch{}) || got != nil && *got != want {
			t.Errorf("%s: got %+v, want %+v", pod, got, want)
		}
	}
}

func TestStores(t *testing.T) {
	for store, want := range map[string]string{
		"{url: 's3://b/k?endpoint=http://m:9000', secretName: keys}": "",
		"{url: 'gs://b?anything=1'}":                                 "",
		"{volume: {nfs: {server: s, path: /}}}":                      "",
		"{url: 's3://b', volume: {}}":                                "either url or volume",
		"{volume: {emptyDir: {}}}":                                   "outlives a pod",
		"{volume: {nfs: {}}, secretName: s}":                         "a.store.secretName",
		"{url: 's3://b', secretName: A_B}":                           "name of a Secret",
		"{url: 's3://b/100%'}":                                       "%25",
		"{url: 'ftp://b'}":                                           "beginning with s3://",
		"{url: 's3://user:password@b'}":                              "must not hold credentials",
		"{url: 's3://host:9000/b'}":                                  "a server goes in the query",
		"{url: 's3://b?endpoint=m'}":                                 "must begin with http",
		"{url: 's3://b?regoin=x'}":                                   `did you mean "region"`,
	} {
		_, err := Parse([]byte("a: {store: " + store + "}"))
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "password")) {
			t.Errorf("%s: got %v, want %q", store, err, want)
		}
	}
}

func TestANamespacesShareFallsBackFieldByField(t *testing.T) {
	nodePools, err := Parse([]byte("b: {slots: auto, maxSlots: 8, namespaces: {'*': {weight: 2, maxSlots: 4}, own: {weight: 5}}}"))
	if err != nil {
		t.Fatal(err)
	}
	b := nodePools[v1alpha1.PoolB]
	if weight, maxSlots := b.ShareOf("own"); weight != 5 || *maxSlots != 4 || b.ConfiguredSlots() != 8 || !nodePools.AnyShared() || Default().AnyShared() {
		t.Errorf("got the weight %d and %d slots", weight, *maxSlots)
	}
}
