package caching

import (
	"cmp"
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// maxHelperPods is how many helper pods a Workflow may have at once.
	maxHelperPods = 16
	// helperStartTimeout is how long a helper pod may take to start, unless the spec has a pendingTimeout.
	helperStartTimeout = 15 * time.Minute
)

// helperOutcome is zero until a helper pod has ended.
type helperOutcome struct {
	succeeded bool
	// versions is the hash of the versions of the task's URLs.
	versions string
	failure  string
}

// observeHelperPod returns how the helper pod of the task's present phase has ended. If the pod was lost, the task gets another.
func (t *cachedTask) observeHelperPod() (outcome helperOutcome) {
	if t.status.HelperSince == nil {
		return outcome
	}
	run, attempt := t.run, taskstatus.CacheHelperAttempt(t.task)
	pod, timeout := run.Pods.Get(attempt), cmp.Or(run.Graph.PendingTimeout, helperStartTimeout)
	switch refusal, refused := run.Refusals[attempt]; {
	case pod == nil && refused && refusal.RetryAt.IsZero():
		outcome.failure = "the helper pod was refused: " + refusal.Message
	case pod == nil || pod.State == taskpod.Pending:
		if !run.DeadlinePassedElseScheduleWake(t.status.HelperSince.Add(timeout)) {
			return outcome
		}
		outcome.failure = fmt.Sprintf("the helper pod has not started within %s", timeout)
	case pod.State == taskpod.Running:
		return outcome
	case pod.State == taskpod.Succeeded:
		report, err := runner.ParseReport(pod.Report)
		if outcome.succeeded, outcome.versions = err == nil && report.Versions != "", fmt.Sprintf("%.64s", report.Versions); !outcome.succeeded {
			outcome.failure = "the helper pod has left no report"
		}
	case pod.Reason == dag.ReasonFileError || t.status.HelperPod > dag.MaxDisruptions:
		outcome.failure = cmp.Or(pod.Message, pod.Reason)
	}
	t.status.HelperSince = nil
	return outcome
}

func needsHelperPod(task *v1alpha1.TaskStatus) bool {
	phase := taskstatus.CachePhase(task)
	return taskstatus.StoringInCache(task) || (task.Phase == v1alpha1.TaskWaiting && (phase == v1alpha1.CacheReadingVersions || phase == v1alpha1.CacheRestoring))
}

// StartHelperPods asks for the helper pods that tasks need, as far as maxHelperPods allows.
func (m *Manager) StartHelperPods() {
	run := m.run
	if run.Cache == nil || !run.Pipeline.UsesCache() {
		return
	}
	// Every task with a helper pod is rechecked in each decision, so this counts them all.
	pods := 0
	for _, task := range run.Tasks.GraphTasksToRecheck() {
		if taskstatus.HasCacheHelper(task) {
			pods++
		}
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		needs := needsHelperPod(task) && !taskstatus.HasCacheHelper(task)
		if m.throttled.SetMembership(i, needs && pods >= maxHelperPods); needs && pods < maxHelperPods {
			status := *task.Cache
			status.HelperPod, status.HelperSince = status.HelperPod+1, run.NowForStatus()
			task.Cache, pods = &status, pods+1
		}
		if taskstatus.HasCacheHelper(task) {
			run.Tasks.RecheckInNextDecision(i)
			m.createHelperPodIfAbsent(i, task)
		}
	}
}

func (m *Manager) createHelperPodIfAbsent(i int, task *v1alpha1.TaskStatus) {
	run, attempt := m.run, taskstatus.CacheHelperAttempt(task)
	retryAt := run.Refusals[attempt].RetryAt
	if run.Tasks.RequestDecisionAt(retryAt); run.Pods.Get(attempt) != nil || retryAt.After(run.Now) {
		return
	}
	request := run.BasePodRequest()
	request.Attempt, request.Pool, request.Cache = attempt, v1alpha1.PoolA, &taskpod.CacheRequest{ReadVersions: true}
	request.Task, _ = run.Graph.TaskForAttempt(i, taskstatus.NextAttempt(task)) // The helper pod needs nothing that an attempt's number could break.
	switch job := request.Cache; task.Cache.Phase {
	case v1alpha1.CacheRestoring:
		entry, _ := run.Cache.Find(task.Cache.Key) // If it has just gone, the next decision starts over.
		job.ReadVersions, job.Restore, job.Entry, job.Files, job.AttemptFolder = false, true, task.Cache.Entry, entry.Files, taskstatus.NextAttempt(task).StoreFolder()
	case v1alpha1.CacheStoring:
		entry := m.entryOf(task)
		job.ExpectedVersions, job.Entry, job.Files, job.AttemptFolder = task.Cache.Versions, entry.ID, entry.Files, taskstatus.LatestAttempt(task).StoreFolder()
	}
	request.Cache.Store, _ = m.storeOf(request.Cache.Files)
	run.Create = append(run.Create, decision.PodToCreate{BuildRequest: request, ReadyAt: run.Now})
}
