package workflow

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
)

// workflowSummary is all that the controller keeps of a finished Workflow, as of one resourceVersion.
type workflowSummary struct {
	uid                  types.UID
	resourceVersion      string
	phase                v1alpha1.WorkflowPhase
	finishedAndUnchanged bool
	// late is true for a run that has not finished, and whose condition Late is true.
	late bool
	// predatesRecords is true for a run that finished under a Duopool version with no WorkflowRecords, until its record has been
	// written.
	predatesRecords bool
	// expiresAt is zero if the Workflow has no ttlAfterFinished.
	expiresAt time.Time
}

// workflowSummaryCache has a summary of every Workflow.
type workflowSummaryCache struct {
	mu     sync.Mutex
	byKey  map[types.NamespacedName]workflowSummary
	phases map[v1alpha1.WorkflowPhase]int
	// loaded is true once the store has the Workflows from before this process became the leader.
	loaded bool
}

func (s *workflowSummaryCache) put(wf *v1alpha1.Workflow, stored *v1alpha1.WorkflowStatus, resourceVersion string, recordWritten bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey == nil {
		s.byKey, s.phases = map[types.NamespacedName]workflowSummary{}, map[v1alpha1.WorkflowPhase]int{}
	}
	key := client.ObjectKeyFromObject(wf)
	s.removeLocked(key)
	s.byKey[key] = workflowSummary{
		uid: wf.UID, resourceVersion: resourceVersion, phase: cmp.Or(stored.Phase, v1alpha1.WorkflowPending),
		finishedAndUnchanged: decision.FinishedAndNotEditedOrRetried(wf, stored), expiresAt: decision.ExpiresAt(wf, stored),
		predatesRecords: stored.Phase.Finished() && stored.Record == "" && !recordWritten,
		late:            !stored.Phase.Finished() && meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionLate),
	}
	s.phases[s.byKey[key].phase]++
}

func (s *workflowSummaryCache) remove(key types.NamespacedName) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removeLocked(key)
}

func (s *workflowSummaryCache) removeLocked(key types.NamespacedName) {
	if known, found := s.byKey[key]; found {
		s.phases[known.phase]--
		delete(s.byKey, key)
	}
}

// anyOtherWorkflowActive reports whether any Workflow but this one is Pending or Running.
func (s *workflowSummaryCache) anyOtherWorkflowActive(key types.NamespacedName) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	count := s.phases[v1alpha1.WorkflowPending] + s.phases[v1alpha1.WorkflowRunning]
	if own := s.byKey[key].phase; own == v1alpha1.WorkflowPending || own == v1alpha1.WorkflowRunning {
		count--
	}
	return count > 0
}

// getIfUpToDate returns the summary of a Workflow, or the zero value if the Workflow has changed since the summary was made.
func (s *workflowSummaryCache) getIfUpToDate(wf metav1.Object) workflowSummary {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.byKey[types.NamespacedName{Namespace: wf.GetNamespace(), Name: wf.GetName()}]; known.uid == wf.GetUID() && !isNewerResourceVersion(wf.GetResourceVersion(), known.resourceVersion) {
		return known
	}
	return workflowSummary{}
}

func (s *workflowSummaryCache) workflowsInPhase(phase v1alpha1.WorkflowPhase) sets.Set[types.NamespacedName] {
	return s.workflowsWhere(func(known workflowSummary) bool { return known.phase == phase })
}

func (s *workflowSummaryCache) workflowsWhere(matches func(workflowSummary) bool) sets.Set[types.NamespacedName] {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := sets.New[types.NamespacedName]()
	for key, known := range s.byKey {
		if matches(known) {
			keys.Insert(key)
		}
	}
	return keys
}

// countPhases returns how many Workflows are in each phase. It returns nil until the existing Workflows have been loaded.
func (s *workflowSummaryCache) countPhases() map[v1alpha1.WorkflowPhase]int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.loaded {
		return nil
	}
	counts := map[v1alpha1.WorkflowPhase]int{
		v1alpha1.WorkflowPending: 0, v1alpha1.WorkflowRunning: 0, v1alpha1.WorkflowSuspended: 0, v1alpha1.WorkflowSucceeded: 0,
		v1alpha1.WorkflowFailed: 0, v1alpha1.WorkflowCancelled: 0, v1alpha1.WorkflowInvalid: 0,
	}
	maps.Copy(counts, s.phases)
	return counts
}

// loadAllWorkflows lists all Workflows before the first reconcile, stores a summary of each, and calls visit for each. That saves one
// request for each finished Workflow. Runs work without these summaries, so an error is only logged.
func (s *workflowSummaryCache) loadAllWorkflows(ctx context.Context, reader client.Reader, namespaces []string, queue workQueue, visit func(*v1alpha1.Workflow)) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for _, namespace := range orAllNamespaces(namespaces) {
		for next := ""; ; {
			page := &v1alpha1.WorkflowList{}
			if err := reader.List(ctx, page, client.InNamespace(namespace), client.Limit(100), client.Continue(next)); err != nil {
				log.FromContext(ctx).Error(err, "Could not list Workflows; reading them one by one", "namespace", namespace)
			}
			for i := range page.Items {
				visit(&page.Items[i])
				s.put(&page.Items[i], &page.Items[i].Status, page.Items[i].ResourceVersion, false)
				// Each Workflow is reconciled once. Otherwise the summary of a Workflow that is deleted before the
				// informer's first list would stay for ever, since the informer never reports that Workflow.
				queue.Add(reconcile.Request{NamespacedName: client.ObjectKeyFromObject(&page.Items[i])})
			}
			if next = page.Continue; next == "" {
				break
			}
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.loaded = true
}

func orAllNamespaces(namespaces []string) []string {
	if len(namespaces) == 0 {
		return []string{metav1.NamespaceAll}
	}
	return namespaces
}
