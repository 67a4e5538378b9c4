package workflow

import (
	"context"
	"errors"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

const (
	// stepsWithoutTurn is the work of about ten milliseconds, which a reconcile may do without its namespace's turn.
	stepsWithoutTurn = 100_000
	// stepsPerCheck and checkInterval say how often long work, and the wait for a turn, look whether the Workflow has changed.
	stepsPerCheck = 200_000
	checkInterval = 200 * time.Millisecond
)

var errWorkflowChanged = errors.New("the Workflow was changed or deleted while it was being expanded")

// expansionMeter is the expand.Meter of one Workflow. It makes long work wait for the namespace's turn, stops work that is no longer wanted,
// and reserves the run's memory.
type expansionMeter struct {
	reconciler *reconciler
	state      *workflowState

	// ctx is that of the reconcile under way, and the next three fields are about that reconcile too. endTurn is nil unless it has the turn.
	ctx              context.Context
	steps, checkedAt int
	endTurn          func()
	// stopped is the error with which the meter has stopped the Workflow's pipeline, or nil.
	stopped error
}

// begin starts the metering of a reconcile, and returns the function that ends it.
func (m *expansionMeter) begin(ctx context.Context, r *reconciler, s *workflowState) (end func()) {
	*m = expansionMeter{reconciler: r, state: s, ctx: ctx}
	return func() {
		if m.endTurn != nil {
			m.endTurn()
		}
		m.ctx, m.endTurn = nil, nil
	}
}

// Work implements expand.Meter.
func (m *expansionMeter) Work(steps int) error {
	if m.steps += steps; m.ctx == nil || m.steps < stepsWithoutTurn {
		return nil
	}
	for m.endTurn == nil && m.stopped == nil {
		waiting, cancel := context.WithTimeout(m.ctx, checkInterval)
		m.endTurn, _ = m.reconciler.turns.Take(waiting, m.state.key.Namespace) // The error only says that the interval is over.
		cancel()
		m.stopped = m.whyWorkIsUnwanted()
	}
	if m.steps-m.checkedAt >= stepsPerCheck && m.stopped == nil {
		m.stopped, m.checkedAt = m.whyWorkIsUnwanted(), m.steps
	}
	return m.stopped
}

func (m *expansionMeter) whyWorkIsUnwanted() error {
	if err := m.ctx.Err(); err != nil {
		return err
	}
	wf, cached := m.state.workflow, &metav1.PartialObjectMetadata{TypeMeta: workflowType}
	if err := m.reconciler.client.Get(m.ctx, m.state.key, cached); err != nil || cached.UID != wf.UID || cached.DeletionTimestamp != nil || cached.Generation > wf.Generation {
		return errWorkflowChanged
	}
	return nil
}

// Hold implements expand.Meter.
func (m *expansionMeter) Hold(bytes int64) error {
	if m.ctx != nil && m.stopped == nil {
		m.stopped = m.reconciler.memory.Reserve(m.state.key, bytes+m.state.bytesOfWorkflow())
	}
	return m.stopped
}
