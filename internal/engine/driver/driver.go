// Package driver makes a Workflow's decisions and carries them out, in the order that makes a crash harmless.
//
// The controller and the simulator both run this one loop. Each supplies a Cluster: the controller's is the API server,
// and the simulator's plays pods on a virtual clock.
package driver

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// Cluster is where one Workflow's decisions are carried out.
type Cluster interface {
	// AcceptDecision receives a decision before any of it is carried out. It keeps the decision's status for a later
	// WriteStatus.
	AcceptDecision(ctx context.Context, out *decision.Output) error
	// UnwrittenStatusChanges returns the status that is stored, and how the accepted status's tasks differ from it.
	// It returns nil if the accepted status is the stored one.
	UnwrittenStatusChanges() (stored *v1alpha1.WorkflowStatus, changes taskstore.TaskChanges)
	// IsStatusWriteDue reports whether to write now a status whose write could also wait. urgent is true if the deletion of pods
	// waits for the write. If it reports false, the Cluster must trigger another decision later.
	IsStatusWriteDue(urgent bool) bool
	WriteStatus(ctx context.Context) error

	// CreatePods reports each failure as a Refusal in the Input of the next decision.
	CreatePods(ctx context.Context, launches []decision.PodToCreate)
	// DeletePlaceholders returns once the placeholders' slots are free. CreatePlaceholders reports a failure as
	// PlaceholdersRefused in the Input of the next decisions.
	DeletePlaceholders(ctx context.Context, pods []*taskpod.Pod) error
	CreatePlaceholders(ctx context.Context, requests []taskpod.PlaceholderRequest)
	// WithdrawPods deletes each pod unless it has changed since it was seen.
	WithdrawPods(ctx context.Context, pods []*taskpod.Pod) error
	AnnotateMainContainerOutcome(ctx context.Context, pods []*taskpod.Pod) error

	// ApplyDeferredEffects carries out the effects of all decisions that the stored status now includes.
	ApplyDeferredEffects(ctx context.Context, effects DeferredEffects)
	DeleteWorkflow(ctx context.Context) error
}

// SharedPools is one Workflow's connection to the ledger, which records who holds and who awaits the shared pools' slots.
type SharedPools interface {
	// ReportPodsAndSlotRequest tells the ledger the Workflow's busy pods and its request for slots in one call. So when a pod ends, the
	// ledger learns of the free slot and of the tasks that have become ready at the same moment. request is nil if the
	// Workflow wants no more slots.
	ReportPodsAndSlotRequest(pods iter.Seq[*taskpod.Pod], request *capacity.SlotRequest)
	SlotAllocation() *capacity.SlotAllocation
}

// Driver runs one Workflow. It is not safe for concurrent use.
type Driver struct {
	decider decide.Decider
	ledger  sharedSlotClient
	// pending has the effects that wait for a status write.
	pending effectsAwaitingStatusWrite
}

// New returns a Driver that knows nothing of its Workflow yet.
func New(planner placing.Planner) *Driver {
	d := &Driver{decider: decide.Decider{Planner: planner}}
	d.ledger.decider, d.decider.Ledger = &d.decider, &d.ledger
	return d
}

// Sync makes one decision and carries it out. shared is nil unless a pool is shared. Sync sets in.Allocation itself.
//
// The order of the writes keeps two promises, however the process ends:
//
//  1. No pod is created for something that a restart could not work out from the stored status and the pods.
//     Such a status is written first. Any other status may wait, so that children need not wait for a write.
//  2. No pod is deleted or released, and no Event is sent, before the stored status holds the reason for it.
//
// A placeholder is deleted before its task's pod is created, so that an autoscaler never sees both and starts a second node.
func (d *Driver) Sync(ctx context.Context, in decision.Input, shared SharedPools, cluster Cluster) error {
	out := d.decide(in, shared)
	d.pending.add(&out, in.LastStatus.FinishedAt != nil)
	if err := cluster.AcceptDecision(ctx, &out); err != nil {
		return err
	}
	if stored, changes := cluster.UnwrittenStatusChanges(); stored != nil && MustWriteStatusBeforeActing(stored, changes, &out) {
		if err := cluster.WriteStatus(ctx); err != nil {
			return err
		}
	}
	deleteErr := cluster.DeletePlaceholders(ctx, out.DeletePlaceholders)
	if deleteErr == nil {
		cluster.CreatePods(ctx, out.Create)
		cluster.CreatePlaceholders(ctx, out.CreatePlaceholders)
	}
	if err := errors.Join(deleteErr, cluster.WithdrawPods(ctx, out.Withdraw), cluster.AnnotateMainContainerOutcome(ctx, out.Signal)); err != nil {
		return err
	}
	if stored, _ := cluster.UnwrittenStatusChanges(); stored != nil {
		if !cluster.IsStatusWriteDue(len(d.pending.Delete) > 0) {
			return nil
		}
		if err := cluster.WriteStatus(ctx); err != nil {
			return err
		}
	}
	cluster.ApplyDeferredEffects(ctx, d.pending.DeferredEffects)
	if d.pending = (effectsAwaitingStatusWrite{}); out.Expired {
		return cluster.DeleteWorkflow(ctx)
	}
	return nil
}

// decide makes one decision, and reports its result to the ledger, which tracks the shared pools' slots. The ledger thus holds
// the slots of every pod that the decision creates.
func (d *Driver) decide(in decision.Input, shared SharedPools) decision.Output {
	if shared == nil {
		return d.decider.Decide(in)
	}
	in.Allocation = shared.SlotAllocation()
	d.ledger.shared, d.ledger.seen = shared, *in.Allocation
	out := d.decider.Decide(in)
	shared.ReportPodsAndSlotRequest(d.decider.PossiblyRunningPods(), out.SlotRequest)
	// When a report changes who gets the shared pools' slots, the other Workflows are woken but not the one that reported. So
	// this Workflow checks whether its own share has changed.
	if out.SlotRequest != nil && shared.SlotAllocation().NeedsReconcileSince(&d.ledger.seen) {
		out.RequeueAt = in.Now
	}
	return out
}

// sharedSlotClient asks for the shared pools' slots in the middle of a decision.
type sharedSlotClient struct {
	decider *decide.Decider
	shared  SharedPools
	// seen is the Workflow's share of the shared pools as the decision has acted on it.
	seen capacity.SlotAllocation
}

func (c *sharedSlotClient) RequestSlots(request *capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition {
	c.shared.ReportPodsAndSlotRequest(c.decider.PossiblyRunningPods(), request)
	c.seen.Positions = c.shared.SlotAllocation().Positions
	return c.seen.Positions
}

// NeedsAllPods reports whether the next Input must have all the Workflow's pods as ChangedPods.
func (d *Driver) NeedsAllPods() bool { return d.decider.NeedsAllPods() }

// RequireAllPodsInNextSync makes the next decision read all pods again. It is for a caller that has lost track of which pods have
// changed.
func (d *Driver) RequireAllPodsInNextSync() { d.decider.Reset() }

// Reset forgets all decisions since the last status write, for a caller that goes back to the stored status. It drops
// their pending effects too, because those decisions will be made again.
func (d *Driver) Reset() {
	d.decider.Reset()
	d.pending = effectsAwaitingStatusWrite{}
}

// MustWriteStatusBeforeActing reports whether the status must be written before the decision's pods are created or withdrawn. It must
// if the decision rests on something that a restarted controller could not work out from the stored status and the pods.
// That is a new spec, plan or phase, the wait that justifies a withdrawal, the end of an earlier attempt, or a result
// that an expression can read. unwritten says how the decision's tasks differ from the stored ones.
func MustWriteStatusBeforeActing(stored *v1alpha1.WorkflowStatus, unwritten taskstore.TaskChanges, out *decision.Output) bool {
	next := &out.Status
	runChanged := next.ObservedGeneration != stored.ObservedGeneration || next.ObservedRetry != stored.ObservedRetry ||
		next.Phase != stored.Phase || next.Outcome != stored.Outcome || next.StorageID != stored.StorageID
	if runChanged || len(out.Withdraw) > 0 {
		return true
	}
	// status.origin is set only in a run whose graph depends on its tasks' results.
	expansionChanged := next.Origin != nil && (unwritten.Relisted || unwritten.Results)
	graphChanged := next.PlanInputs != stored.PlanInputs || next.TaskGeneration != stored.TaskGeneration || expansionChanged
	return slices.ContainsFunc(out.Create, func(launch decision.PodToCreate) bool { return graphChanged || launch.Attempt.Number > 1 })
}

// Graph returns the graph of the latest decision, or nil.
func (d *Driver) Graph() *expand.Graph { return d.decider.Graph() }
