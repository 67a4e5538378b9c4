package workflow

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/retry"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// +kubebuilder:rbac:groups=duopool.io,resources=durationhistories,verbs=get;create;update

const (
	// historyWriteInterval is the least time between two writes by one run to its DurationHistory. The write at the run's end does not
	// wait for it.
	historyWriteInterval = 5 * time.Second
	// historyRetryTimeout is how long a run retries reading its DurationHistory at the start, writing it at the end, or writing
	// its WorkflowRecord.
	historyRetryTimeout   = 15 * time.Second
	historyRequestTimeout = 5 * time.Second
)

// durationHistoryState tracks what a run has read from its DurationHistory and has added to it.
//
// A run's measurements are also in the run's status, and merging them into the history twice changes nothing. So after the
// controller restarts, an unfinished run simply records all its measurements again. A run is stored as finished only once
// they are recorded.
type durationHistoryState struct {
	estimator *estimate.Estimator
	// recorded counts how many of the estimator's measurements have been written to the history.
	recorded int
	// nextRecord is the earliest time for another write.
	nextRecord time.Time
	apiRetryWindow
}

func (h *durationHistoryState) unrecordedMeasurements() []history.Measurement {
	if h.estimator == nil {
		return nil
	}
	return h.estimator.Measurements()[h.recorded:]
}

// apiRetryWindow tracks how long the API requests for a DurationHistory or a WorkflowRecord have been failing. A run can do
// without both, so it waits for them only for a limited time.
type apiRetryWindow struct {
	// failingSince is zero unless the last request failed.
	failingSince time.Time
}

// shouldRetry notes the result of a request, and reports whether the run should wait for another try.
func (h *apiRetryWindow) shouldRetry(err error, now time.Time) bool {
	if err == nil {
		h.failingSince = time.Time{}
		return false
	}
	if h.failingSince.IsZero() {
		h.failingSince = now
	}
	lasting := apierrors.IsForbidden(err) || apierrors.IsInvalid(err) || apierrors.IsNotFound(err) || apierrors.IsBadRequest(err) || meta.IsNoMatchError(err)
	return !lasting && now.Before(h.failingSince.Add(historyRetryTimeout))
}

// historyLocks lets only one run at a time update each history, which avoids conflicts between their writes.
type historyLocks struct {
	seed  maphash.Seed
	locks [64]sync.Mutex
}

func (l *historyLocks) lockFor(key types.NamespacedName) *sync.Mutex {
	return &l.locks[maphash.Comparable(l.seed, key)%uint64(len(l.locks))]
}

// readHistory reads the run's DurationHistory, and makes from it the Estimator that predicts the tasks' durations. It reads from
// the API server, so that a run sees the measurements of a run that has only just ended. If the read has failed and is worth
// another try, it returns a SpecBlocker, which says why the run cannot start yet.
func (r *reconciler) readHistory(ctx context.Context, s *workflowState) *decision.SpecBlocker {
	r.writeSamplesToHistory(ctx, s, true)
	name, stored := history.NameForWorkflow(s.workflow, s.spec.pipeline.Spec), &v1alpha1.DurationHistory{}
	var err error
	if name != "" {
		ctx, cancel := context.WithTimeout(ctx, historyRequestTimeout)
		defer cancel()
		if err = r.apiReader.Get(ctx, types.NamespacedName{Namespace: s.key.Namespace, Name: name}, stored); apierrors.IsNotFound(err) {
			err = nil
		}
	}
	if s.history.shouldRetry(err, r.clock.Now()) && s.status.latest.StartedAt == nil {
		return &decision.SpecBlocker{Message: "Waiting to read the DurationHistory: " + err.Error()}
	}
	if err != nil {
		r.warnHistoryUnusable(s, "Running without the DurationHistory %s: %v", name, err)
	} else if mistakes := dag.CheckHistory(&stored.Spec); len(mistakes) > 0 {
		r.warnHistoryUnusable(s, "Leaving out parts of the DurationHistory %s: %s", name, describeErrors(mistakes[:1]))
	}
	s.history = durationHistoryState{estimator: estimate.New(name, &stored.Spec)}
	return nil
}

// writeSamplesToHistory adds the durations that the run has measured to its DurationHistory. Unless urgent is set, it writes at most once
// in each historyWriteInterval. It returns true if the write has failed and the caller should wait for another try.
func (r *reconciler) writeSamplesToHistory(ctx context.Context, s *workflowState, urgent bool) (retryLater bool) {
	h, now := &s.history, r.clock.Now()
	unrecorded := h.unrecordedMeasurements()
	if len(unrecorded) == 0 {
		return false
	}
	if !urgent && now.Before(h.nextRecord) {
		s.requeueAt(h.nextRecord)
		return false
	}
	firstTry := h.failingSince.IsZero()
	err := r.mergeIntoHistory(ctx, types.NamespacedName{Namespace: s.key.Namespace, Name: h.estimator.Name}, unrecorded)
	retryLater, h.nextRecord = h.shouldRetry(err, now), now.Add(historyWriteInterval)
	switch {
	case err == nil:
		h.recorded += len(unrecorded)
	case !retryLater && (firstTry || urgent):
		r.warnHistoryUnusable(s, "Could not add to the DurationHistory %s: %v", h.estimator.Name, err)
	case !urgent:
		s.requeueAt(h.nextRecord)
	}
	return retryLater
}

func (r *reconciler) mergeIntoHistory(ctx context.Context, key types.NamespacedName, unrecorded []history.Measurement) error {
	lock := r.histories.lockFor(key)
	lock.Lock()
	defer lock.Unlock()
	ctx, cancel := context.WithTimeout(ctx, historyRequestTimeout)
	defer cancel()
	raced := func(err error) bool { return apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) }
	return retry.OnError(retry.DefaultRetry, raced, func() error {
		stored := &v1alpha1.DurationHistory{ObjectMeta: metav1.ObjectMeta{Namespace: key.Namespace, Name: key.Name}}
		err := r.apiReader.Get(ctx, key, stored)
		if err != nil && !apierrors.IsNotFound(err) {
			return err
		}
		before := stored.Spec.DeepCopy()
		switch history.Merge(&stored.Spec, unrecorded); {
		case err != nil:
			return r.client.Create(ctx, stored)
		case equality.Semantic.DeepEqual(before, &stored.Spec):
			return nil
		}
		return r.client.Update(ctx, stored)
	})
}

var errHistoryPending = errors.New("the run has ended, and waits to add to its DurationHistory")

func (r *reconciler) warnHistoryUnusable(s *workflowState, format string, args ...any) {
	r.recordEvents(s, []decision.Event{{Warning: true, Reason: "HistoryUnusable", Message: text.SingleLine(fmt.Sprintf(format, args...), 1000)}})
}
