package driver

import (
	"context"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// StatusInMemory implements the status methods of a Cluster for a simulated cluster. Every accepted status counts as
// stored at once. Simulated pods need no signal, and a simulated Workflow never expires.
type StatusInMemory struct {
	// Last is the latest decision.
	Last decision.Output
}

// Accept stores the decision in Last.
func (s *StatusInMemory) Accept(_ context.Context, out *decision.Output) error {
	s.Last = *out
	return nil
}

// Unwritten always returns nil.
func (*StatusInMemory) Unwritten() (*v1alpha1.WorkflowStatus, taskstore.TaskChanges) {
	return nil, taskstore.TaskChanges{}
}

// WriteDue is never asked, since no status is unwritten.
func (*StatusInMemory) WriteDue(bool) bool { return true }

// WriteStatus is never called, since no status is unwritten.
func (*StatusInMemory) WriteStatus(context.Context) error { return nil }

// CreatePlaceholders does nothing. A cluster with autoscaled pools must override this method.
func (*StatusInMemory) CreatePlaceholders(context.Context, []taskpod.PlaceholderRequest) {}

// DeletePlaceholders does nothing. A cluster with autoscaled pools must override this method.
func (*StatusInMemory) DeletePlaceholders(context.Context, []*taskpod.Pod) error { return nil }

// SignalPods does nothing.
func (*StatusInMemory) SignalPods(context.Context, []*taskpod.Pod) error { return nil }

// DeleteWorkflow does nothing.
func (*StatusInMemory) DeleteWorkflow(context.Context) error { return nil }
