package bounds

import (
	"testing"

	corev1 "k8s.io/api/core/v1"
	kruntime "k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client/fake"

	"github.com/duopool/duopool/controllers/internal/controllertest"
)

func TestReadReturnsOnlyTheNamespacesOwnRules(t *testing.T) {
	c := controllertest.New(t, nil)
	c.CreateFromYAML(&corev1.LimitRange{}, "metadata: {name: own}")
	c.CreateFromYAML(&corev1.ResourceQuota{}, "metadata: {name: other, namespace: other}")
	if got := ReadNamespaceLimits(t.Context(), c, "ns"); len(got.LimitRanges) != 1 || len(got.Quotas) != 0 {
		t.Errorf("got %+v", got)
	}
	unknownKinds := fake.NewClientBuilder().WithScheme(kruntime.NewScheme()).Build()
	if got := ReadNamespaceLimits(t.Context(), unknownKinds, "ns"); len(got.LimitRanges)+len(got.Quotas) != 0 {
		t.Errorf("after an error: %+v", got)
	}
}
