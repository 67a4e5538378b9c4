package driver

import (
	"context"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// SimulatedClusterBase implements the status methods of a Cluster for a simulated cluster. Every accepted status counts as
// stored at once. Simulated pods need no signal, and a simulated Workflow never expires.
type SimulatedClusterBase struct {
	// Last is the latest decision.
	Last decision.Output
}

// AcceptDecision stores the decision in Last.
func (s *SimulatedClusterBase) AcceptDecision(_ context.Context, out *decision.Output) error {
	s.Last = *out
	return nil
}

// UnwrittenStatusChanges always returns nil.
func (*SimulatedClusterBase) UnwrittenStatusChanges() (*v1alpha1.WorkflowStatus, taskstore.TaskChanges) {
	return nil, taskstore.TaskChanges{}
}

// IsStatusWriteDue is never asked, since no status is unwritten.
func (*SimulatedClusterBase) IsStatusWriteDue(bool) bool { return true }

// WriteStatus is never called, since no status is unwritten.
func (*SimulatedClusterBase) WriteStatus(context.Context) error { return nil }

// CreatePlaceholders does nothing. A cluster with autoscaled pools must override this method.
func (*SimulatedClusterBase) CreatePlaceholders(context.Context, []taskpod.PlaceholderRequest) {}

// DeletePlaceholders does nothing. A cluster with autoscaled pools must override this method.
func (*SimulatedClusterBase) DeletePlaceholders(context.Context, []*taskpod.Pod) error { return nil }

// AnnotateMainContainerOutcome does nothing.
func (*SimulatedClusterBase) AnnotateMainContainerOutcome(context.Context, []*taskpod.Pod) error {
	return nil
}

// DeleteWorkflow does nothing.
func (*SimulatedClusterBase) DeleteWorkflow(context.Context) error { return nil }
