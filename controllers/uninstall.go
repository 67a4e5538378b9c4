package controllers

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/cron"
	"github.com/duopool/duopool/controllers/workflow"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// ReleasePods removes Duopool's finalizer from every pod in the given namespaces, or in all namespaces if none is given.
// An uninstall needs this, because with no controller those pods could never be deleted. If the caller may, it also
// removes the finalizer from Workflows that a CronWorkflow has just created.
func ReleasePods(ctx context.Context, config *rest.Config, namespaces []string) error {
	c, err := client.New(config, client.Options{})
	if err != nil {
		return err
	}
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	// A controller that is shutting down may still create a pod, so the loop ends only after two rounds that find no
	// finalizer.
	quietRounds := 0
	return wait.PollUntilContextCancel(ctx, 2*time.Second, true, func(ctx context.Context) (bool, error) {
		quietRounds++
		for _, namespace := range namespaces {
			released, err := removePodFinalizers(ctx, c, namespace)
			if err = errors.Join(err, cron.ReleaseRuns(ctx, c, namespace)); err != nil {
				return false, err
			}
			if released > 0 {
				log.FromContext(ctx).Info("Released pods", "count", released)
				quietRounds = 0
			}
		}
		return quietRounds >= 2, nil
	})
}

func removePodFinalizers(ctx context.Context, c client.Client, namespace string) (podCount int, _ error) {
	pods := &metav1.PartialObjectMetadataList{}
	pods.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("PodList"))
	if err := c.List(ctx, pods, client.InNamespace(namespace), client.HasLabels{v1alpha1.LabelWorkflow}); err != nil {
		return 0, err
	}
	var group errgroup.Group
	group.SetLimit(16)
	released := 0
	for _, pod := range pods.Items {
		if slices.Contains(pod.Finalizers, v1alpha1.FinalizerOutcome) {
			released++
			pod.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Pod"))
			group.Go(func() error {
				return client.IgnoreNotFound(c.Patch(ctx, &pod, client.RawPatch(types.StrategicMergePatchType, taskpod.RemoveFinalizerPatch(pod.UID))))
			})
		}
	}
	return released, group.Wait()
}

// ReleaseObjects removes Duopool's finalizer from the objects that object tasks have created, as ReleasePods does for pods. kinds is as
// in Options.ObjectKinds.
func ReleaseObjects(ctx context.Context, config *rest.Config, namespaces, kinds []string) error {
	resources, err := parseObjectKinds(kinds)
	c, clientErr := client.New(config, client.Options{})
	objects, dynamicErr := dynamic.NewForConfig(config)
	if err := errors.Join(err, clientErr, dynamicErr); err != nil {
		return err
	}
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	return wait.PollUntilContextCancel(ctx, time.Second, true, func(ctx context.Context) (done bool, _ error) {
		done = true
		for _, kind := range resources {
			resource, err := c.RESTMapper().ResourceFor(kind.WithVersion(""))
			for i := 0; err == nil && i < len(namespaces); i++ {
				var released int
				released, err = workflow.ReleaseObjects(ctx, objects.Resource(resource), namespaces[i])
				done = done && released == 0
			}
			if err != nil && !meta.IsNoMatchError(err) {
				return false, err
			}
		}
		return done, nil
	})
}
