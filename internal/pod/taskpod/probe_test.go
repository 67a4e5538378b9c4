package taskpod

import (
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

func TestAProbeTakesAGPUOnlyIfItStandsForATask(t *testing.T) {
	b := Builder{Pools: pools.Default(), RunnerImage: "runner"}
	request := ProbeRequest{Namespace: "team", Flavor: b.Pools.Flavors().Find(v1alpha1.PoolB, ""), Store: &v1alpha1.Store{URL: "s3://bucket", SecretName: "keys"}}
	for likeTask, gpus := range map[bool]int{false: 0, true: 1} {
		request.LikeTask = likeTask
		spec := b.ProbePod(request).Spec
		if pools.CountPodAccelerators(&spec) != gpus || len(spec.Tolerations) != 1 || spec.Volumes[0].Secret.SecretName != "keys" ||
			!strings.Contains(spec.Containers[0].Args[1], "s3://bucket/duopool.io/team/doctor-") {
			t.Errorf("got %+v", spec)
		}
	}
}
