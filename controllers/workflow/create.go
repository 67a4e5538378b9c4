package workflow

import (
	"context"
	"errors"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/controllers/internal/bounds"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const (
	// maxConcurrentCreations limits the pod creations of all Workflows together. Behind a slow admission webhook, more
	// requests would fill the controller's share of the API server and delay the renewal of its lease.
	maxConcurrentCreations = 32
	// maxCreationTime is how long one reconcile may spend creating pods. It leaves time to write the status.
	maxCreationTime = 10 * time.Second
	// maxPodsPerSync makes a wide fan-out take several reconciles, so that a cancellation or an edit can stop it part way.
	maxPodsPerSync = 512
	createTimeout  = 15 * time.Second
)

// createPods creates pods in batches that double in size. When the API server refuses a pod for a temporary reason, the
// later pods with the same template and pool get the same refusal without a request. So a full quota costs one request, and
// not one for each ready task.
func (r *reconciler) createPods(ctx context.Context, s *workflowState, launches []decision.PodToCreate) {
	if len(launches) == 0 {
		return
	}
	// The new pods must be recorded in the status, so reconcile again as soon as a write is allowed.
	s.requeueAt(s.status.earliestWriteTime())
	if len(launches) > maxPodsPerSync {
		s.requeueAt(r.clock.Now())
	}
	if err := r.createClaimsAndStorageSlice(ctx, s, launches[0]); err != nil {
		for _, launch := range launches {
			s.refusals.recordRefusal(launch, err, r.clock.Now())
		}
		s.requeueAt(r.clock.Now())
		return
	}
	size := 8
	if len(s.refusals.byAttempt) > 0 {
		size = 1
	}
	waiting := map[templateAndPool]error{}
	for asked, began := 0, r.clock.Now(); len(launches) > 0 && asked < maxPodsPerSync; size = min(2*size, maxConcurrentCreations) {
		if r.clock.Since(began) > maxCreationTime || r.creations.Acquire(ctx, 1) != nil {
			s.requeueAt(r.clock.Now())
			return
		}
		// A batch waits for only one unit of the semaphore r.creations, and takes more only if they are free. So one
		// Workflow cannot keep others from creating pods.
		permits := 1
		for permits < min(size, len(launches)) && r.creations.TryAcquire(1) {
			permits++
		}
		var batch []decision.PodToCreate
		for ; len(launches) > 0 && len(batch) < permits; launches = launches[1:] {
			if err := waiting[templateAndPoolOf(launches[0])]; err != nil {
				s.refusals.recordRefusal(launches[0], err, r.clock.Now())
			} else {
				batch = append(batch, launches[0])
			}
		}
		r.creations.Release(int64(permits - len(batch)))
		asked += len(batch)
		for i, err := range r.createPodsInParallel(ctx, s, batch) {
			if err == nil {
				delete(s.refusals.byAttempt, batch[i].Attempt)
				continue
			}
			s.refusals.recordRefusal(batch[i], err, r.clock.Now())
			s.requeueAt(r.clock.Now())
			if refusalReason(err) != taskstatus.ReasonPodRefused {
				waiting[templateAndPoolOf(batch[i])] = err
			}
		}
	}
}

// createPodsInParallel creates pods in parallel. The caller must have acquired one unit of the semaphore r.creations for each pod,
// and createPodsInParallel releases those units.
func (r *reconciler) createPodsInParallel(ctx context.Context, s *workflowState, batch []decision.PodToCreate) []error {
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	errs := make([]error, len(batch))
	defer r.cleaner.pauseFinalizerRemovals()()
	var wg sync.WaitGroup
	for i, launch := range batch {
		wg.Go(func() {
			defer r.creations.Release(1)
			errs[i] = r.createPod(ctx, s, launch)
		})
	}
	wg.Wait()
	return errs
}

var errNameTaken = errors.New("a pod that is not this Workflow's has the name of this attempt's")

func (r *reconciler) createPod(ctx context.Context, s *workflowState, launch decision.PodToCreate) error {
	if launch.Task.Object() != nil && launch.Attempt.Transfer == "" {
		return r.objects.create(ctx, s.workflow, launch)
	}
	pod := r.builder.Build(s.workflow, launch.BuildRequest)
	if launch.Attempt.Transfer == "" {
		taskpod.MoveLargeTextsOut(pod, r.textStoreFor(ctx, s, launch.Attempt.Task))
	}
	create := func(pod *corev1.Pod) error {
		return createUnlessFieldsDropped(ctx, r, pod, "Pod", func(pod *corev1.Pod) *corev1.PodSpec { return &pod.Spec })
	}
	err := taskpod.CreateWithinNamespaceLimits(pod, create, func() taskpod.NamespaceLimits { return bounds.ReadNamespaceLimits(ctx, r.apiReader, pod.Namespace) })
	if err == nil {
		r.pods.trackPodFromAPIResponse(pod)
		if launch.Attempt.Transfer == "" {
			startLagSeconds.Observe(max(r.clock.Since(launch.ReadyAt), 0).Seconds())
		}
		return nil
	}
	// The API server runs admission before it checks the name, so even a refused pod may already exist.
	existing, readErr := r.readPod(ctx, s.key.Namespace, pod.Name)
	switch {
	case readErr == nil && existing.BuiltFor(s.workflow.UID):
		return nil
	case readErr == nil:
		return errNameTaken
	case !apierrors.IsNotFound(readErr):
		return errors.New(readErr.Error()) // Unwrapped, so that it is not taken for a refusal of the pod.
	}
	return err
}
