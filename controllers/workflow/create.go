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
	// mostCreationsAtOnce is for all Workflows together. Behind a slow admission webhook, more would fill the
	// controller's share of the API server, and the renewals of its lease would wait behind them.
	mostCreationsAtOnce = 32
	// longestSync leaves a reconcile the time to write its status.
	longestSync = 10 * time.Second
	// mostPodsInOneSync lets a cancellation or an edit in between the pods of a wide fan-out.
	mostPodsInOneSync = 512
	createTimeout     = 15 * time.Second
)

// createPods makes pods in batches that double. Once one pod must wait, the others of its kind wait
// with it unasked, so that a full quota costs one request and not one for each ready task.
func (r *reconciler) createPods(ctx context.Context, s *workflowState, launches []decision.Launch) {
	if len(launches) == 0 {
		return
	}
	// A new pod needs no reconcile of its own until there is a status to write.
	s.requeueAt(s.status.earliestWrite())
	if len(launches) > mostPodsInOneSync {
		s.requeueAt(r.clock.Now())
	}
	if err := r.prepareStorage(ctx, s, launches[0]); err != nil {
		for _, launch := range launches {
			s.refusals.record(launch, err, r.clock.Now())
		}
		s.requeueAt(r.clock.Now())
		return
	}
	size := 8
	if len(s.refusals.byAttempt) > 0 {
		size = 1
	}
	waiting := map[podKind]error{}
	for asked, began := 0, r.clock.Now(); len(launches) > 0 && asked < mostPodsInOneSync; size = min(2*size, mostCreationsAtOnce) {
		if r.clock.Since(began) > longestSync || r.creations.Acquire(ctx, 1) != nil {
			s.requeueAt(r.clock.Now())
			return
		}
		// A batch takes no more than is free, so that Workflows take turns.
		permits := 1
		for permits < min(size, len(launches)) && r.creations.TryAcquire(1) {
			permits++
		}
		var batch []decision.Launch
		for ; len(launches) > 0 && len(batch) < permits; launches = launches[1:] {
			if err := waiting[kindOf(launches[0])]; err != nil {
				s.refusals.record(launches[0], err, r.clock.Now())
			} else {
				batch = append(batch, launches[0])
			}
		}
		r.creations.Release(int64(permits - len(batch)))
		asked += len(batch)
		for i, err := range r.createBatch(ctx, s, batch) {
			if err == nil {
				delete(s.refusals.byAttempt, batch[i].Attempt)
				continue
			}
			s.refusals.record(batch[i], err, r.clock.Now())
			s.requeueAt(r.clock.Now())
			if refusalReason(err) != taskstatus.ReasonPodRefused {
				waiting[kindOf(batch[i])] = err
			}
		}
	}
}

// createBatch gives back the permit that the caller has taken for each pod.
func (r *reconciler) createBatch(ctx context.Context, s *workflowState, batch []decision.Launch) []error {
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	errs := make([]error, len(batch))
	defer r.cleaner.giveWayToCreation()()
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

func (r *reconciler) createPod(ctx context.Context, s *workflowState, launch decision.Launch) error {
	pod := r.builder.Build(s.workflow, launch.Request)
	create := func(pod *corev1.Pod) error {
		return createWhole(ctx, r, pod, "Pod", func(pod *corev1.Pod) *corev1.PodSpec { return &pod.Spec })
	}
	err := taskpod.CreateFitted(pod, create, func() taskpod.NamespaceLimits { return bounds.Read(ctx, r.apiReader, pod.Namespace) })
	if err == nil {
		r.pods.putAnswer(pod)
		if launch.Transfer == nil {
			startLagSeconds.Observe(max(r.clock.Since(launch.ReadyAt), 0).Seconds())
		}
		return nil
	}
	// Admission comes before the check of the name, so even a refusal may be of a pod that exists.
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
