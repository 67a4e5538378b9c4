package client

import (
	"context"
	"encoding/json"

	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Right is the right to do something to one of Duopool's objects. Name is empty for one that does not exist yet.
type Right struct{ Verb, Kind, Namespace, Name string }

// HasRight asks the API server whether the user has a right.
func (c *Client) HasRight(ctx context.Context, right Right) (bool, error) {
	review := &authorizationv1.SelfSubjectAccessReview{Spec: authorizationv1.SelfSubjectAccessReviewSpec{ResourceAttributes: &authorizationv1.ResourceAttributes{
		Namespace: right.Namespace, Name: right.Name, Verb: right.Verb, Group: v1alpha1.GroupVersion.Group, Resource: ResourceNameOfKind(right.Kind),
	}}}
	err := postReview(ctx, c, "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews", review)
	return review.Status.Allowed, err
}

func postReview[Review authenticationv1.SelfSubjectReview | authorizationv1.SelfSubjectAccessReview](ctx context.Context, c *Client, path string, review *Review) error {
	body, _ := json.Marshal(review) // It holds only strings.
	answer, err := c.Core.Post().AbsPath(path).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body).Do(ctx).Raw()
	if err != nil {
		return err
	}
	return json.Unmarshal(answer, review)
}
