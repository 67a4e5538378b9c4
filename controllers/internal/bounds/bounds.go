// Package bounds reads a namespace's LimitRanges and ResourceQuotas, so that the controllers can size Duopool's own
// containers to fit them.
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

// ReadNamespaceLimits returns a namespace's LimitRanges and ResourceQuotas. It logs an error and leaves out those that it cannot read. If
// a pod then breaks one of the unread rules, the API server refuses the pod with its own message.
func ReadNamespaceLimits(ctx context.Context, reader client.Reader, namespace string) taskpod.NamespaceLimits {
	ranges, quotas := &corev1.LimitRangeList{}, &corev1.ResourceQuotaList{}
	if err := errors.Join(reader.List(ctx, ranges, client.InNamespace(namespace)), reader.List(ctx, quotas, client.InNamespace(namespace))); err != nil {
		log.FromContext(ctx).Error(err, "Could not read the namespace's LimitRanges and ResourceQuotas")
	}
	return taskpod.NamespaceLimits{LimitRanges: ranges.Items, Quotas: quotas.Items}
}
