// Package caching lets a task take its result from the namespace's cache, and puts the results that tasks compute into it.
//
// A result's files are copied between the run's folder and the cache's, so the rest of the engine treats a cached result like any
// other. Helper pods do that copying, and read the versions of URLs, since the controller fetches nothing. Whatever goes wrong with a
// helper pod only makes the task compute its result, or keeps that result out of the cache.
package caching

import (
	"fmt"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// Lifecycle is told when tasks have taken results from the cache.
type Lifecycle interface{ ResultsChanged() }

// Placing is told when it has changed which tasks will be found in the cache.
type Placing interface{ ReplanSoon() }

// Manager uses the cache for one run. A decision calls Advance until that reports false, then StartHelperPods, and
// ReleaseUnusedClaims at its end.
type Manager struct {
	run       *decision.Draft
	lifecycle Lifecycle
	placing   Placing

	// version is the task store's IndexGeneration for which the sets were built.
	version int
	// computing has the tasks whose pod may be computing a result, or whose result is being stored. throttled has those that need a
	// helper pod, and wait only because of maxHelperPods.
	computing, throttled taskstore.OrderedSet
	// claimed has the tasks that have claimed a key in this decision, by key.
	claimed map[string]string
}

// New returns the Manager of a run.
func New(run *decision.Draft, lifecycle Lifecycle, placing Placing) *Manager {
	return &Manager{run: run, lifecycle: lifecycle, placing: placing, claimed: map[string]string{}}
}

// Advance moves each task on in finding or storing its result. It reports whether any task has taken a result, which may have made
// other tasks ready.
func (m *Manager) Advance() (anyServed bool) {
	run := m.run
	if run.Cache == nil {
		m.forgetStoring()
		return false
	}
	if version := run.Tasks.IndexGeneration(); m.version != version {
		m.version, m.computing, m.throttled = version, taskstore.OrderedSet{}, taskstore.OrderedSet{}
	}
	for _, i := range m.throttled.First(maxHelperPods) {
		run.Tasks.MarkForRecheck(i)
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if task.Cache == nil && run.Graph.Tasks[i].Cache() == nil {
			continue
		}
		wasFound, wasWaiting := taskstatus.FoundInCache(task), task.Phase == v1alpha1.TaskWaiting
		m.advanceTask(i, task)
		anyServed = anyServed || (wasWaiting && task.Phase != v1alpha1.TaskWaiting)
		if wasWaiting && wasFound != taskstatus.FoundInCache(task) && run.MayScanAllTasks() {
			m.placing.ReplanSoon()
		}
		m.computing.SetMembership(i, taskstatus.StoringInCache(task) || (taskstatus.CachePhase(task) == v1alpha1.CacheMissed && m.mayHavePod(task)))
	}
	if anyServed {
		m.lifecycle.ResultsChanged()
	}
	return anyServed
}

// forgetStoring lets a run end whose spec no longer has any cache.
func (m *Manager) forgetStoring() {
	for _, task := range m.run.Tasks.GraphTasksToRecheck() {
		if task.Cache != nil && !task.Cached {
			task.Cache = nil
		}
	}
}

func (m *Manager) advanceTask(i int, task *v1alpha1.TaskStatus) {
	before := ptr.Deref(task.Cache, v1alpha1.CacheStatus{})
	t := cachedTask{Manager: m, index: i, task: task, spec: &m.run.Graph.Tasks[i], status: before}
	switch {
	case t.spec.Cache() == nil:
		t.startOver()
	case task.Cached, m.mayHavePod(task):
	case task.Phase == v1alpha1.TaskSucceeded:
		t.store()
	case task.Phase == v1alpha1.TaskWaiting && !task.Kept:
		t.lookUp()
	case before.Phase != v1alpha1.CacheMissed && before.Phase != v1alpha1.CacheStored && before.Phase != v1alpha1.CacheSkipped:
		t.startOver()
	}
	if t.status != before {
		task.Cache = &t.status
	}
}

// mayHavePod reports whether a task has an attempt under way, or a request to create its pod may yet take effect.
func (m *Manager) mayHavePod(task *v1alpha1.TaskStatus) bool {
	return taskstatus.Active(task) || (task.Phase == v1alpha1.TaskWaiting && m.run.Refusals[taskstatus.NextAttempt(task)].InDoubt)
}

// cachedTask is a task whose cache status is being worked out.
type cachedTask struct {
	*Manager
	index int
	task  *v1alpha1.TaskStatus
	spec  *dag.Task
	// status is a copy of the task's, which replaces that if it changes.
	status v1alpha1.CacheStatus
}

func (t *cachedTask) startOver() {
	t.status = v1alpha1.CacheStatus{Bypass: t.status.Bypass, HelperPod: t.status.HelperPod}
}

// setPhase moves on to a phase. The helper pod of another phase is no longer needed.
func (t *cachedTask) setPhase(phase v1alpha1.CachePhase) {
	if t.status.Phase != phase {
		t.status.Phase, t.status.HelperSince = phase, nil
	}
}

func (t *cachedTask) skip(why string) {
	t.setPhase(v1alpha1.CacheSkipped)
	t.status.Message = text.SingleLine(why, maxMessageLength)
	t.run.Warnf("NotCached", "The result of task %s is not cached: %s", t.task.Name, why)
}

const maxMessageLength = 300

// IsLookingUp reports whether ready task i must not start, because it may yet take its result from the cache.
func (m *Manager) IsLookingUp(i int) bool {
	phase := taskstatus.CachePhase(new(m.run.Tasks.Get(i)))
	return m.run.Cache != nil && m.run.Graph.Tasks[i].Cache() != nil && phase != v1alpha1.CacheMissed && phase != v1alpha1.CacheSkipped
}

// ClaimResult asks for the right to compute the result of task i, which is about to start. If another task has that right, it returns
// a message that names that task.
func (m *Manager) ClaimResult(i int) (whyNot string) {
	run, task := m.run, m.run.Tasks.Get(i)
	if run.Cache == nil || taskstatus.CachePhase(&task) != v1alpha1.CacheMissed {
		return ""
	}
	t := cachedTask{Manager: m, index: i, task: &task, spec: &run.Graph.Tasks[i], status: *task.Cache}
	holder := run.Cache.Claim(t.status.Key, task.Name)
	if holder != (cacheindex.Claimant{Workflow: run.Workflow.Name, Task: task.Name}) {
		if t.readsCache() {
			return fmt.Sprintf("the task %s of %s is to compute the same result; if that run is stuck, cancel it, or set spec.noCache here", holder.Task, holder.Workflow)
		}
		return ""
	}
	// The other task may have stored its result and given up its claim since this one was looked up.
	if _, found := t.findUsableEntry(); found && !m.mayHavePod(&task) {
		run.Tasks.RecheckInThisDecision(i)
		return "the result has just been stored"
	}
	m.claimed[t.status.Key] = task.Name
	return ""
}

// ReleaseUnusedClaims gives up the right to compute any result that none of the run's tasks is computing, or is about to.
func (m *Manager) ReleaseUnusedClaims() {
	if m.run.Cache == nil {
		return
	}
	for i := range m.computing.All() {
		task := m.run.Tasks.Get(i)
		// After a restart of the controller, nobody has the claim.
		if m.run.Cache.Claim(task.Cache.Key, task.Name).Task == task.Name {
			m.claimed[task.Cache.Key] = task.Name
		}
	}
	m.run.Cache.ReleaseExcept(m.claimed)
	clear(m.claimed)
}
