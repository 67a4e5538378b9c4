// Package bounds reads a namespace's rules for the size of pods, for the controllers that create helpers.
package bounds

import (
	"context"
	"errors"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/internal/pod/taskpod"
)

// +kubebuilder:rbac:groups="",resources=limitranges;resourcequotas,verbs=list

// Read returns a namespace's LimitRanges and ResourceQuotas. It logs an error and leaves out what it cannot read. The API
// server then refuses the helper with its own message.
func Read(ctx context.Context, reader client.Reader, namespace string) taskpod.NamespaceLimits {
	ranges, quotas := &corev1.LimitRangeList{}, &corev1.ResourceQuotaList{}
	if err := errors.Join(reader.List(ctx, ranges, client.InNamespace(namespace)), reader.List(ctx, quotas, client.InNamespace(namespace))); err != nil {
		log.FromContext(ctx).Error(err, "Could not read the namespace's LimitRanges and ResourceQuotas")
	}
	return taskpod.NamespaceLimits{LimitRanges: ranges.Items, Quotas: quotas.Items}
}
