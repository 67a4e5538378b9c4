package workflow

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/accounting"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// podDeletionTimeout is how long the controller waits for a deleted Workflow's running pods to be deleted too, before it closes the
// run's WorkflowRecord without waiting for them. The garbage collector deletes them within moments, unless they were orphaned.
const podDeletionTimeout = 10 * time.Second

// unfinishedRunRecordIndex remembers which WorkflowRecords are open, which means that their runs have not ended. So the deletion of a Workflow
// causes no API request unless it has such a record.
type unfinishedRunRecordIndex struct {
	mu sync.Mutex
	// byWorkflow has each Workflow's open WorkflowRecords (those of runs that have not ended), by the record's name.
	byWorkflow map[types.NamespacedName]map[string]*unfinishedRunRecord
}

type unfinishedRunRecord struct {
	workflowUID types.UID
	// goneSince is when the Workflow was first seen to be deleted, or zero. goneSince and failures need no lock, because only
	// that Workflow's reconciles use them.
	goneSince time.Time
	failures  apiRetryWindow
}

// trackIfRunUnfinished remembers a WorkflowRecord if it is open, which means that its run has not ended, and otherwise forgets it.
func (o *unfinishedRunRecordIndex) trackIfRunUnfinished(stored *v1alpha1.WorkflowRecord) {
	key := types.NamespacedName{Namespace: stored.Namespace, Name: stored.Spec.Workflow}
	if o.forgetRecord(key, stored.Name); record.StateOf(stored) != v1alpha1.RecordOpen {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byWorkflow == nil {
		o.byWorkflow = map[types.NamespacedName]map[string]*unfinishedRunRecord{}
	}
	if o.byWorkflow[key] == nil {
		o.byWorkflow[key] = map[string]*unfinishedRunRecord{}
	}
	o.byWorkflow[key][stored.Name] = &unfinishedRunRecord{workflowUID: types.UID(stored.Spec.WorkflowUID)}
}

func (o *unfinishedRunRecordIndex) forgetRecord(key types.NamespacedName, name string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if delete(o.byWorkflow[key], name); len(o.byWorkflow[key]) == 0 {
		delete(o.byWorkflow, key)
	}
}

func (o *unfinishedRunRecordIndex) recordsOfWorkflow(key types.NamespacedName) map[string]*unfinishedRunRecord {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.byWorkflow[key])
}

// loadRecordsOfUnfinishedRuns finds the WorkflowRecords that an earlier controller has left open (not marked as ended), and has their Workflows
// reconciled. It is called before the first reconcile, since the pods of a deleted Workflow must keep their finalizers until its
// record is closed.
func (k *recordKeeper) loadRecordsOfUnfinishedRuns(ctx context.Context, namespaces []string, queue workQueue) {
	for _, namespace := range orAllNamespaces(namespaces) {
		var failures apiRetryWindow
		list := &v1alpha1.WorkflowRecordList{}
		for {
			err := k.apiReader.List(ctx, list, client.InNamespace(namespace), client.MatchingLabels{v1alpha1.LabelRecordState: string(v1alpha1.RecordOpen)})
			if failures.shouldRetry(err, k.clock.Now()) && ctx.Err() == nil {
				time.Sleep(200 * time.Millisecond)
				continue
			}
			if err != nil && !meta.IsNoMatchError(err) {
				log.FromContext(ctx).Error(err, "Could not list the open WorkflowRecords; those of deleted Workflows stay open", "namespace", namespace)
			}
			break
		}
		for i := range list.Items {
			k.open.trackIfRunUnfinished(&list.Items[i])
			queue.Add(reconcile.Request{NamespacedName: types.NamespacedName{Namespace: list.Items[i].Namespace, Name: list.Items[i].Spec.Workflow}})
		}
	}
}

// mayLackRecordOfRunEnd reports whether a finished Workflow's WorkflowRecord may be missing, or may not show the run's end yet. That happens
// only if the run finished under a Duopool version with no records, or while the API server refused its record.
func (k *recordKeeper) mayLackRecordOfRunEnd(key types.NamespacedName, summary workflowSummary) bool {
	return summary.predatesRecords || len(k.open.recordsOfWorkflow(key)) > 0
}

// runEndIsNotRecorded reports whether a Workflow is stored as finished while its WorkflowRecord may be missing, or may not show the run's
// end yet. Unlike mayLackRecordOfRunEnd, it needs the Workflow's state to be in memory.
func (k *recordKeeper) runEndIsNotRecorded(s *workflowState) bool {
	status := &s.status.latest
	return status.Phase.Finished() && !s.status.needsWrite && !s.record.finishedRunChecked && (status.Record == "" || k.open.recordsOfWorkflow(s.key)[status.Record] != nil)
}

// writeRecordOfFinishedRun writes the WorkflowRecord of a finished Workflow, if that record is missing or does not show the run's end yet.
func (k *recordKeeper) writeRecordOfFinishedRun(ctx context.Context, s *workflowState) error {
	status := &s.status.latest
	name := naming.CurrentRecordName(s.workflow, status)
	if !k.runEndIsNotRecorded(s) {
		return nil
	}
	err := k.tryRecordWrite(s, func() error {
		stored := &v1alpha1.WorkflowRecord{}
		err := k.getWithTimeout(ctx, types.NamespacedName{Namespace: s.key.Namespace, Name: name}, stored)
		if client.IgnoreNotFound(err) != nil || (err == nil && record.StateOf(stored) != v1alpha1.RecordOpen) {
			return err
		}
		return k.writeRecordFromStatus(ctx, s, status, false)
	})
	s.record.finishedRunChecked = err == nil
	return err
}

// closeRecordOfReplacedRun marks as ended the WorkflowRecord of a run that was stopped because the Workflow got a new spec.runID.
func (k *recordKeeper) closeRecordOfReplacedRun(ctx context.Context, s *workflowState) error {
	last := s.record.replacedRunStatus
	key, stored := types.NamespacedName{Namespace: s.key.Namespace, Name: naming.CurrentRecordName(s.workflow, last)}, &v1alpha1.WorkflowRecord{}
	err := k.getWithTimeout(ctx, key, stored)
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	if err != nil || record.StateOf(stored) == v1alpha1.RecordOpen {
		attempts, omitted := k.loadAllAttempts(ctx, s, last)
		_, err = k.createOrUpdateRecord(ctx, key, stored, func(stored *v1alpha1.WorkflowRecord) {
			if stored.ResourceVersion == "" {
				record.Update(stored, record.RunToRecord{Workflow: s.workflow, Spec: &v1alpha1.WorkflowSpec{}, Status: last, AttemptsOmitted: omitted}, k.clock.Now())
			}
			if record.StateOf(stored) == v1alpha1.RecordOpen {
				record.CloseForNewRunID(stored, last, attempts, k.clock.Now())
			}
		})
	}
	if err == nil {
		s.record.replacedRunStatus = nil
	}
	return err
}

// writeRecordOfDeletedWorkflow writes all that is known of a run to its WorkflowRecord, after the Workflow was deleted in mid-run. That includes the
// time of its autoscaled nodes since the last write. If this write fails, the older record and the remaining pods still give the
// tasks' time.
func (k *recordKeeper) writeRecordOfDeletedWorkflow(ctx context.Context, s *workflowState) {
	status := s.status.latest
	if s.record.stored == nil || record.StateOf(s.record.stored) != v1alpha1.RecordOpen || !s.status.loaded {
		return
	}
	billsNodes := s.nodes != nil && s.driver.Graph() != nil && !status.Phase.Finished()
	if billsNodes {
		status.Usage = accounting.UsageWithNodeBill(&status, s.driver.Graph(), s.nodes.BilledSlotTime(k.clock.Now()))
	} else {
		status.Nodes = nil
	}
	if err := k.writeRecordFromStatus(ctx, s, &status, true); err != nil {
		log.FromContext(ctx).Error(err, "Could not add to the WorkflowRecord of a deleted Workflow")
	}
}

// closeRecordsOfDeletedWorkflows marks as ended the WorkflowRecords of the deleted Workflows that had this name. current is the UID of the
// Workflow that has the name now, or is empty. The result is zero once the deleted Workflows' pods may lose their finalizers, and
// otherwise says when to try again.
func (k *recordKeeper) closeRecordsOfDeletedWorkflows(ctx context.Context, key types.NamespacedName, current types.UID) (retryAt time.Time) {
	now := k.clock.Now()
	for name, open := range k.open.recordsOfWorkflow(key) {
		if open.workflowUID == current {
			continue
		}
		if open.goneSince.IsZero() {
			open.goneSince = now
		}
		pods := k.pods.taskPodsWithFinalizer(key, open.workflowUID)
		// A pod that is being stopped still holds its GPU, and its kubelet will say for how long.
		if slices.ContainsFunc(pods, func(pod *taskpod.Pod) bool { return isPodStillStopping(pod, open.goneSince, now) }) {
			retryAt = now.Add(time.Second)
			continue
		}
		err := k.closeRecordIfWorkflowGone(ctx, key, name, open)
		if open.failures.shouldRetry(err, now) {
			retryAt = now.Add(time.Second)
		} else if k.open.forgetRecord(key, name); err != nil {
			log.FromContext(ctx).Error(err, "Could not close the WorkflowRecord of a deleted Workflow", "record", name)
		}
	}
	return retryAt
}

func isPodStillStopping(pod *taskpod.Pod, workflowGoneSince, now time.Time) bool {
	if pod.StartedAt.IsZero() || !pod.FinishedAt.IsZero() || !pod.Busy || pod.Orphaned() {
		return false
	}
	if pod.Deleted() {
		return now.Before(pod.GraceEndsAt)
	}
	return now.Before(workflowGoneSince.Add(podDeletionTimeout))
}

func (k *recordKeeper) closeRecordIfWorkflowGone(ctx context.Context, key types.NamespacedName, name string, open *unfinishedRunRecord) error {
	// The caches may lag behind an earlier controller, so the API server is asked for both the Workflow and its pods.
	wf := &v1alpha1.Workflow{}
	if err := k.apiReader.Get(ctx, key, wf); client.IgnoreNotFound(err) != nil {
		return err
	} else if err == nil && wf.DeletionTimestamp == nil && (wf.UID == open.workflowUID || wf.Status.Record == name) {
		return nil
	}
	var pods []*taskpod.Pod
	err := forEachPod(ctx, k.apiReader, func(whole *corev1.Pod) {
		if pod := taskpod.Observe(whole); isTaskPodWithFinalizer(pod, open.workflowUID) {
			pods = append(pods, pod)
		}
	}, client.InNamespace(key.Namespace), client.MatchingLabels{v1alpha1.LabelWorkflow: naming.LabelValue(key.Name)})
	if err != nil {
		return err
	}
	stored := &v1alpha1.WorkflowRecord{}
	if err := k.getWithTimeout(ctx, types.NamespacedName{Namespace: key.Namespace, Name: name}, stored); err != nil || record.StateOf(stored) != v1alpha1.RecordOpen {
		return client.IgnoreNotFound(err)
	}
	record.CloseAbandoned(stored, pods, "The Workflow was deleted before the run had ended", k.clock.Now())
	if err := k.client.Update(ctx, stored); err != nil {
		return client.IgnoreNotFound(err)
	}
	k.onClosed()
	return nil
}

// isTaskPodWithFinalizer reports whether a pod runs a task of the Workflow with this UID, and still has its finalizer. It goes by the
// pod's name, since a pod that was orphaned has no owner.
func isTaskPodWithFinalizer(pod *taskpod.Pod, workflowUID types.UID) bool {
	return pod.RunsTaskAttempt() && pod.HasFinalizer && (pod.Owner == workflowUID || strings.HasSuffix(pod.Name, pod.Attempt.PodSuffix(workflowUID)))
}

func (t *podTracker) taskPodsWithFinalizer(key types.NamespacedName, workflowUID types.UID) (pods []*taskpod.Pod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		pods = group.all.filter(func(pod *trackedPod) bool { return isTaskPodWithFinalizer(pod.Pod, workflowUID) })
	})
	return pods
}
