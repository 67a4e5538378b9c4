package workflow

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/controllers/internal/bounds"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

const (
	// placeholderRetryInterval is how long a Workflow creates no placeholders after the API server has refused one.
	placeholderRetryInterval    = time.Minute
	parallelPlaceholderRequests = 8
)

// CreatePlaceholders creates placeholders until one is refused. A run can finish without placeholders, so a refusal is only
// reported in an Event.
func (c *apiServerCluster) CreatePlaceholders(ctx context.Context, requests []taskpod.PlaceholderRequest) {
	r, s := c.reconciler, c.state
	if len(requests) == 0 || len(s.refusals.byAttempt) > 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPlaceholderRequests)
	for _, request := range requests[:min(len(requests), maxPodsPerSync)] {
		group.Go(func() error {
			if err := groupCtx.Err(); err != nil {
				return err
			}
			pod := r.builder.BuildPlaceholder(s.workflow, request)
			create := func(pod *corev1.Pod) error { return r.client.Create(ctx, pod) }
			err := taskpod.CreateWithinNamespaceLimits(pod, create, func() taskpod.NamespaceLimits { return bounds.ReadNamespaceLimits(ctx, r.apiReader, pod.Namespace) })
			if err == nil {
				r.pods.trackPodFromAPIResponse(pod)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		s.placeholdersRefusedUntil = r.clock.Now().Add(placeholderRetryInterval)
		message := text.SingleLine("Could not start a node ahead, so tasks may wait for their nodes: "+refusalMessage(err), 1000)
		r.recordEvents(s, []decision.Event{{Warning: true, Reason: "PlaceholderRefused", Message: message}})
	}
	s.requeueAt(r.clock.Now())
}

func (c *apiServerCluster) DeletePlaceholders(ctx context.Context, pods []*taskpod.Pod) error {
	return c.reconciler.deletePlaceholders(ctx, c.state.key, pods)
}

// deletePlaceholders deletes placeholders with no grace period, so each is gone once its one request has returned.
func (r *reconciler) deletePlaceholders(ctx context.Context, key types.NamespacedName, pods []*taskpod.Pod) error {
	var group errgroup.Group
	group.SetLimit(parallelPlaceholderRequests)
	for _, pod := range pods {
		group.Go(func() error {
			err := r.client.Delete(ctx, podWithNameOnly(key.Namespace, pod.Name), client.Preconditions{UID: &pod.UID}, client.GracePeriodSeconds(0))
			if client.IgnoreNotFound(err) != nil && !apierrors.IsConflict(err) {
				return fmt.Errorf("deleting a placeholder: %w", err)
			}
			r.pods.remove(key, pod)
			return nil
		})
	}
	return group.Wait()
}

// deleteStrayPlaceholders deletes the placeholders that are labelled with a Workflow's name, except those owned by
// ownerToKeep, which may be empty. Kubernetes' garbage collector would be slower, and leaves the pods of a Workflow that is
// deleted with --cascade=orphan.
func (r *reconciler) deleteStrayPlaceholders(ctx context.Context, key types.NamespacedName, ownerToKeep types.UID) error {
	strays := slices.DeleteFunc(r.pods.placeholders(key), func(pod *taskpod.Pod) bool { return pod.Deleted() || (ownerToKeep != "" && pod.Owner == ownerToKeep) })
	return r.deletePlaceholders(ctx, key, strays)
}

// placeholdersOwnedBy returns the placeholders that a Workflow owns, each updated with the autoscaler's Events about it.
func (r *reconciler) placeholdersOwnedBy(s *workflowState) []*taskpod.Pod {
	own := slices.DeleteFunc(r.pods.placeholders(s.key), func(pod *taskpod.Pod) bool { return pod.Owner != s.workflow.UID })
	r.warnings.addWarningsToPods(own)
	return own
}
