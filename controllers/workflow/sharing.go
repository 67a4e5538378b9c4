package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/rest"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// poolSharer hands out the slots of the shared pools to Workflows. It connects the controller to the ledger, which is the
// in-memory record of who holds and who awaits those slots. It exists only if the pools file gives a pool slots.
type poolSharer struct {
	ledger     *capacity.SlotLedger
	pools      pools.Pools
	namespaces []string
	client     client.Client
	apiReader  client.Reader
	tracker    *podTracker
	objects    *objectTracker
	summaries  *workflowSummaryCache
	clock      clock.WithDelayedExecution
	// slotCounter counts the pools' slots from the cluster's nodes. It is nil unless a pool has `slots: auto`.
	slotCounter *autoSlotCounter

	queue workQueue
	// counted is closed once each shared pool's slots have been counted, and so have the pods that an earlier leader created. No
	// slot is given out before that. countOverdue is closed after a timeout, and reconciles then stop waiting for counted.
	counted, countOverdue chan struct{}
	// sharedPlanDue wakes the goroutine that plans all Workflows together.
	sharedPlanDue chan struct{}

	mu sync.Mutex
	// countErr is the last error from listing the nodes or the pods.
	countErr error
	// awaitingReport has the Workflows that were running when this process became the leader, and have not yet reported
	// which slots they want. No slot is given out until the set is empty. Otherwise free slots would go to whichever
	// Workflow is reconciled first.
	awaitingReport sets.Set[types.NamespacedName]
}

func newPoolSharer(r *reconciler, opts Options, core rest.Interface) *poolSharer {
	nodePools := opts.Builder.Pools
	s := &poolSharer{
		ledger: capacity.NewSlotLedger(nodePools), pools: nodePools, namespaces: opts.Namespaces, client: r.client, apiReader: r.apiReader, tracker: r.pods, objects: r.objects, summaries: &r.summaries, clock: opts.Clock,
		counted: make(chan struct{}), countOverdue: make(chan struct{}), sharedPlanDue: make(chan struct{}, 1),
	}
	if nodePools.Flavors().Where(func(f *pools.Flavor) bool { return f.HasAutoSlots() }) != 0 {
		s.slotCounter = &autoSlotCounter{PoolSlotCounter: capacity.NewPoolSlotCounter(nodePools), core: core, changed: make(chan struct{}, 1)}
	}
	return s
}

// start counts the slots and the existing pods in the background, and then begins to publish the pools' status and to plan.
// It is called once this process is the leader, and before the first reconcile.
func (s *poolSharer) start(ctx context.Context, queue workQueue) {
	const usualCountTime = 20 * time.Second
	s.queue = queue
	s.clock.AfterFunc(usualCountTime, func() { close(s.countOverdue) })
	go func() {
		if s.slotCounter != nil && !s.slotCounter.start(ctx, s) {
			return
		}
		var holders []types.NamespacedName
		err := wait.PollUntilContextCancel(ctx, time.Second, true, func(ctx context.Context) (done bool, _ error) {
			var err error
			if holders, err = s.reportSlotsOfExistingPods(ctx); err != nil {
				s.recordSlotCountError(ctx, err)
			}
			return err == nil, nil
		})
		if err != nil {
			return
		}
		s.pauseGrantsUntilSlotsReported()
		close(s.counted)
		s.enqueueWorkflows(holders)
		go s.publishPoolStatusLoop(ctx)
		s.runPlanningLoop(ctx)
	}()
}

// reportSlotsOfExistingPods registers the shared slots that all unfinished pods and objects hold, and returns their Workflows.
// It lists from the API server, because the cache may not show the previous leader's last pods yet.
func (s *poolSharer) reportSlotsOfExistingPods(ctx context.Context) (workflows []types.NamespacedName, _ error) {
	holders := map[types.NamespacedName]bool{}
	for _, namespace := range orAllNamespaces(s.namespaces) {
		err := forEachPod(ctx, s.apiReader, func(pod *corev1.Pod) {
			key := s.tracker.trackPodFromAPIResponse(pod)
			holders[key] = true
		}, client.InNamespace(namespace), client.HasLabels{v1alpha1.LabelWorkflow}, client.MatchingFieldsSelector{Selector: fields.ParseSelectorOrDie(taskpod.UnfinishedSelector)})
		// Deleting a namespace also deletes the controller's rights in it, so Forbidden is no error for a single
		// namespace.
		if err != nil && (namespace == metav1.NamespaceAll || !apierrors.IsForbidden(err)) {
			return nil, err
		}
		withObjects, err := s.objects.listIntoTracker(ctx, types.NamespacedName{Namespace: namespace})
		if err != nil {
			return nil, err
		}
		for _, key := range withObjects {
			holders[key] = true
		}
	}
	var keys []types.NamespacedName
	for key := range holders {
		s.ledger.ReportPodsAndRequest(key, taskpod.PodsHoldingSlots(s.tracker.possiblyRunningPods(key), s.pools.Flavors(), s.clock.Now()), nil, s.clock.Now())
		keys = append(keys, key)
	}
	return keys, nil
}

func (s *poolSharer) pauseGrantsUntilSlotsReported() {
	const longestWait = 5 * time.Second
	awaitingReport := s.summaries.workflowsInPhase(v1alpha1.WorkflowRunning)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitingReport = awaitingReport
	s.clock.AfterFunc(longestWait, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.awaitingReport = nil
	})
}

func (s *poolSharer) allWorkflowsReportedSlots() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.awaitingReport) == 0
}

func (s *poolSharer) recordSlotCountError(ctx context.Context, err error) {
	log.FromContext(ctx).Error(err, "Cannot count the slots of the shared pools")
	s.mu.Lock()
	defer s.mu.Unlock()
	s.countErr = err
}

// waitForInitialSlotCount waits until the shared pools' slots and the existing pods have been counted, and then returns nil. If the
// count is overdue or ctx ends, it returns an error that says why there is no count yet.
func (s *poolSharer) waitForInitialSlotCount(ctx context.Context) error {
	select {
	case <-s.counted:
	case <-s.countOverdue:
	case <-ctx.Done():
	}
	if s.hasInitialSlotCount() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.countErr != nil {
		return s.countErr
	}
	return errStillCounting
}

var errStillCounting = errors.New("the nodes and pods are still being read")

func (s *poolSharer) hasInitialSlotCount() bool {
	select {
	case <-s.counted:
		return true
	default:
		return false
	}
}

// reportHeldAndWantedSlots registers which slots of the shared pools a Workflow's pods hold, and which slots the Workflow wants. It then
// gives out any free slots.
func (s *poolSharer) reportHeldAndWantedSlots(key types.NamespacedName, pods []*taskpod.Pod, request *capacity.SlotRequest) {
	s.ledger.ReportPodsAndRequest(key, taskpod.PodsHoldingSlots(pods, s.pools.Flavors(), s.clock.Now()), request, s.clock.Now())
	s.mu.Lock()
	s.awaitingReport.Delete(key)
	s.mu.Unlock()
	s.enqueueWorkflows(slices.DeleteFunc(s.grantFreeSlots(), func(other types.NamespacedName) bool { return other == key }))
}

// grantFreeSlots gives out the free slots, and returns the Workflows that got any.
func (s *poolSharer) grantFreeSlots() (grantedWorkflows []types.NamespacedName) {
	if !s.allWorkflowsReportedSlots() {
		return nil
	}
	return s.ledger.AssignFreeSlots(s.clock.Now())
}

// enqueueWorkflows asks for a reconcile of these Workflows. It also starts a new plan for all Workflows, if one is due.
func (s *poolSharer) enqueueWorkflows(keys []types.NamespacedName) {
	for _, key := range keys {
		s.queue.Add(reconcile.Request{NamespacedName: key})
	}
	if s.allWorkflowsReportedSlots() && s.ledger.NeedsJointReplan() {
		select {
		case s.sharedPlanDue <- struct{}{}:
		default:
		}
	}
}

// runPlanningLoop plans all Workflows together whenever a new plan is due, until ctx ends. After each plan it sleeps for as long as
// the plan took, so it uses at most half a core.
func (s *poolSharer) runPlanningLoop(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.sharedPlanDue:
		}
		began := s.clock.Now()
		if replan := s.ledger.NextJointReplan(began); replan != nil {
			s.planAllWorkflows(ctx, replan)
			sharedPlanSeconds.Observe(s.clock.Since(began).Seconds())
			s.clock.Sleep(s.clock.Since(began))
		}
	}
}

func (s *poolSharer) planAllWorkflows(ctx context.Context, replan *capacity.JointReplan) {
	defer func() {
		if cause := recover(); cause != nil {
			log.FromContext(ctx).Error(fmt.Errorf("panic: %v", cause), "Could not plan the Workflows together; they keep to their plans")
		}
	}()
	s.enqueueWorkflows(s.ledger.PlanAllWorkflows(ctx, replan))
}
