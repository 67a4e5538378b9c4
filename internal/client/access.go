package client

import (
	"context"

	authorizationv1 "k8s.io/api/authorization/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// Right is the right to do something to one of Duopool's objects. Name is empty for one that does not exist yet.
type Right struct{ Verb, Kind, Namespace, Name string }

// HasRight asks the API server whether the user has a right.
func (c *Client) HasRight(ctx context.Context, right Right) (bool, error) {
	review := &authorizationv1.SelfSubjectAccessReview{Spec: authorizationv1.SelfSubjectAccessReviewSpec{ResourceAttributes: &authorizationv1.ResourceAttributes{
		Namespace: right.Namespace, Name: right.Name, Verb: right.Verb, Group: v1alpha1.GroupVersion.Group, Resource: ResourceNameOfKind(right.Kind),
	}}}
	err := PostJSON(ctx, c, "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews", review)
	return review.Status.Allowed, err
}

// ReadNamespaceLimits returns a namespace's LimitRanges and ResourceQuotas, as far as the user may read them. Errors are ignored:
// if an unread rule refuses a pod, the API server's refusal explains the problem.
func (c *Client) ReadNamespaceLimits(ctx context.Context, namespace string) taskpod.NamespaceLimits {
	ranges, quotas := &corev1.LimitRangeList{}, &corev1.ResourceQuotaList{}
	_ = c.Core.Get().Namespace(namespace).Resource("limitranges").Do(ctx).Into(ranges)
	_ = c.Core.Get().Namespace(namespace).Resource("resourcequotas").Do(ctx).Into(quotas)
	return taskpod.NamespaceLimits{LimitRanges: ranges.Items, Quotas: quotas.Items}
}
