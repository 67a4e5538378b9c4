package expand

import (
	"maps"
	"slices"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

func (t *taskTree) updateFromStatuses(statuses *statusIndex, outcome v1alpha1.WorkflowPhase, onlyMarked bool) *Graph {
	t.statuses, t.onlyMarked, t.round, t.changedTaskIndexes = statuses, onlyMarked, t.round+1, nil
	mainVisited := !onlyMarked || len(t.mainTasks.marked) > 0
	t.updateGroupFromStatuses(t.mainTasks, Open, "")
	ending, gate := "", Blocked
	if outcome != "" && t.finally != nil {
		if ending, gate = t.mainResultsHash, Open; mainVisited || outcome != t.outcome {
			ending = dag.Hash(appendResultsForFingerprint([]string{string(outcome)}, t.mainTasks)...)
		}
	}
	endingChanged := ending != t.mainResultsHash
	if t.outcome, t.mainResultsHash = outcome, ending; endingChanged {
		t.finallyFields = t.workflowFieldsForFinallyTasks()
		for _, n := range t.finallyTasks.nodes {
			n.resolved = false
		}
	}
	t.updateGroupFromStatuses(t.finallyTasks, gate, ending)
	if t.statuses = nil; t.graph == nil {
		t.graph = t.buildFlatGraph()
	}
	return t.graph
}

// markForUpdate makes the next update of the task tree cover this task, and every fan-out and graph call that encloses it.
func (n *taskNode) markForUpdate() {
	for ; n != nil; n = n.in.owner {
		n.in.markTaskForUpdate(n.position)
	}
}

func (s *siblingTaskGroup) markTaskForUpdate(position int32) {
	if at, marked := slices.BinarySearch(s.marked, position); !marked {
		s.marked = slices.Insert(s.marked, at, position)
	}
}

// updateGroupFromStatuses brings a group of sibling tasks up to date with the statuses, either all of them or only those marked as changed.
// It reports whether any result or fingerprint has changed. gate says whether the enclosing fan-out or graph call may start,
// and seed is a hash of its parents' fingerprints.
func (t *taskTree) updateGroupFromStatuses(s *siblingTaskGroup, gate DependencyGate, seed string) (resultChanged, fingerprintChanged bool) {
	all := !t.onlyMarked || !s.visited || s.gate != gate || s.seed != seed
	if s.visited, s.gate, s.seed = true, gate, seed; all {
		s.marked, s.unended, s.unknown, s.failed = make([]int32, len(s.nodes)), 0, 0, 0
		for i, n := range s.nodes {
			s.marked[i] = int32(i)
			s.adjustTaskCounts(n, 1)
		}
	}
	failuresChanged := all
	// A task that changes marks its dependents for an update too. They come later in the group, so this loop reaches them all.
	for len(s.marked) > 0 {
		n := s.nodes[s.marked[0]]
		s.marked = s.marked[1:]
		before, hadFailed := n.fingerprint, n.phase == v1alpha1.TaskFailed
		s.adjustTaskCounts(n, -1)
		t.updateTaskFromStatuses(n, gate)
		s.adjustTaskCounts(n, 1)
		failuresChanged = failuresChanged || (n.changedIn == t.round && (hadFailed || n.phase == v1alpha1.TaskFailed))
		resultChanged, fingerprintChanged = resultChanged || n.changedIn == t.round, fingerprintChanged || n.fingerprint != before
		if !all && n.item == nil && (n.changedIn == t.round || n.fingerprint != before) {
			for _, dependent := range n.def.dependents {
				s.markTaskForUpdate(int32(dependent.index))
			}
		}
	}
	if s.marked = nil; failuresChanged && s.hasMaxFailures() && s.updateToleratedItems() {
		t.graph = nil
	}
	return resultChanged, fingerprintChanged
}

func (s *siblingTaskGroup) adjustTaskCounts(n *taskNode, delta int) {
	if n.phase == "" {
		s.unended += delta
	}
	if n.phase == v1alpha1.TaskFailed {
		s.failed += delta
	}
	if s.awaitsFingerprintOf(n) {
		s.unknown += delta
	}
}

// appendResultsForFingerprint appends the fingerprint, phase and attempt number of each task in a group, at any depth. The tasks of
// spec.finally run again whenever that list changes.
func appendResultsForFingerprint(list []string, s *siblingTaskGroup) []string {
	for _, n := range s.nodes {
		list = append(list, n.fingerprint, string(n.phase), strconv.Itoa(int(n.attempt)))
		for _, inner := range n.innerTaskGroups() {
			list = appendResultsForFingerprint(list, inner)
		}
	}
	return list
}

// updateTaskFromStatuses brings a task, and any tasks inside it, up to date with the statuses. gate says whether the enclosing fan-out or
// graph is allowed to start.
func (t *taskTree) updateTaskFromStatuses(n *taskNode, gate DependencyGate) {
	if n.item == nil {
		for _, def := range n.def.after {
			gate = max(gate, dependencyGateForParentPhase(n.at.nodes[def.index].phase, def.spec.AllowFailure))
		}
		n.resolved = n.resolved && !slices.ContainsFunc(n.def.reads, func(def *taskDef) bool { return n.at.nodes[def.index].changedIn == t.round })
	}
	parents, parentsChanged := t.parentFingerprints(n)
	// To save memory, a task may have dropped its evaluated spec for one that it shares with similar tasks. Its fingerprint
	// needs its own values, so they are evaluated again when its parents' fingerprints change.
	fresh := !n.resolved || (parentsChanged && n.hasSpecWithDummyValues() && !n.pending && !slices.Contains(parents, ""))
	if fresh {
		t.evaluateTaskExpressions(n)
	}
	n.gate = gate
	if parentsChanged || fresh {
		n.parents = parents
		n.seed, n.fingerprint = t.computeFingerprint(n)
		t.useSharedDummySpecToSaveMemory(n)
	}

	before, outputsBefore, endBefore := n.phase, n.outputs, n.end
	n.phase, n.attempt, n.outputs, n.files, n.end = "", 0, nil, nil, podResult{}
	innerChanged := false
	if n.inner != nil && !n.inner.guess && len(n.inner.nodes) > 0 {
		innerChanged = t.updateInnerTasks(n)
	} else {
		t.updateLeafTaskFromStatus(n)
	}
	sameOutputs := n.outputs == outputsBefore || (n.outputs != nil && outputsBefore != nil && maps.Equal(*n.outputs, *outputsBefore))
	if (n.phase != "" || before != "") && (fresh || innerChanged || n.phase != before || !sameOutputs || n.end.number != endBefore.number || n.end.generation != endBefore.generation) {
		n.changedIn, n.cachedResult = t.round, nil
	}
	if n.changedIn == t.round && n.end.number > 0 && n.def.readsAttempt {
		resolved, _ := t.evaluateTaskForAttempt(n, n.lastAttempt()) // The attempt's pod was made from the same values, so this cannot fail.
		n.values, n.valuesOnSuccess = resolved.values, resolved.valuesOnSuccess
	}
	if t.graph == nil || n.indexInGraph < 0 {
		return
	}
	if listed := &t.graph.Nodes[n.indexInGraph]; fresh || listed.Gate != n.gate || listed.Fingerprint != n.fingerprint {
		listed.Gate, listed.Fingerprint, t.changedTaskIndexes = n.gate, n.fingerprint, append(t.changedTaskIndexes, n.indexInGraph)
	}
}

// statusOf returns a task's status. It returns nil if the task has no status, or neither a pod nor an approval.
func (t *taskTree) statusOf(n *taskNode) *v1alpha1.TaskStatus {
	if n.kind != Pod && n.kind != Approval {
		return nil
	}
	if tasks := t.statuses.tasks; n.indexInGraph >= 0 && n.indexInGraph < len(tasks) && tasks[n.indexInGraph].Name == n.name {
		t.statuses.next = n.indexInGraph
	}
	return t.statuses.find(n.name)
}

func (t *taskTree) updateLeafTaskFromStatus(n *taskNode) {
	if status := t.statusOf(n); status != nil {
		fingerprint := n.fingerprint
		if t.forDisplay && !n.pending {
			fingerprint = status.Fingerprint
		}
		n.phase, n.attempt = finalPhaseOf(status, fingerprint, n.def.spec), status.Attempt
		if n.phase != "" {
			n.end = podResultOf(status)
		}
		if n.phase == v1alpha1.TaskSucceeded {
			n.outputs, n.files = status.Outputs, status.Files
		}
	}
	switch {
	case n.phase != "":
	case n.gate == ParentFailed:
		n.phase = v1alpha1.TaskSkipped
	case n.gate == Open:
		n.phase = PhaseOfTaskWithoutPod(n.kind)
	}
	if n.phase == "" && n.inFailedGraphRunToBeRetried() {
		n.phase, n.gate = v1alpha1.TaskSkipped, ParentFailed
	}
}

// PhaseOfTaskWithoutPod returns the phase that a task of this kind has as soon as its parents allow it to start. It returns "" for a
// kind of task that has to run first.
func PhaseOfTaskWithoutPod(kind GraphNodeKind) v1alpha1.TaskPhase {
	switch kind {
	case Omitted:
		return v1alpha1.TaskOmitted
	case Empty:
		return v1alpha1.TaskSucceeded
	case Broken, Failing:
		return v1alpha1.TaskFailed
	}
	return ""
}

// updateInnerTasks brings the tasks inside a fan-out or a graph up to date with the statuses, and derives the phase and fingerprint
// of the whole from them. It reports whether any result has changed.
func (t *taskTree) updateInnerTasks(n *taskNode) (changed bool) {
	changed, fingerprintChanged := t.updateInnerTasksWithRetries(n)
	if n.inner.unknown > 0 {
		n.fingerprint = ""
	} else if fingerprintChanged || n.fingerprint == "" {
		n.fingerprint = n.inner.fingerprint()
	}
	switch {
	case n.inner.unended > 0:
	case n.gate == ParentFailed:
		n.phase = v1alpha1.TaskSkipped
	case n.hasFailedInnerTask():
		n.phase = v1alpha1.TaskFailed
	case n.inFailedGraphRunToBeRetried() && slices.ContainsFunc(n.inner.nodes, func(inner *taskNode) bool { return inner.phase == v1alpha1.TaskSkipped }):
		n.phase = v1alpha1.TaskSkipped
	default:
		n.phase = v1alpha1.TaskSucceeded
	}
	if changed && n.inner.graph != nil {
		t.evaluateGraphOutputs(n)
	}
	if n.err != nil {
		n.phase = v1alpha1.TaskFailed
	}
	return changed
}

// updateInnerTasksWithRetries brings the tasks inside a fan-out or a graph up to date with the statuses. If a run of a graph has
// failed, it does the same for each further run of the graph that the calling task's retries allow.
func (t *taskTree) updateInnerTasksWithRetries(n *taskNode) (changed, fingerprintChanged bool) {
	tries, last := append(n.failedTries(), n.inner), n.inner
	for try := 0; ; try++ {
		if n.inner = tries[try]; n.call != nil {
			n.call.failedTries = tries[:try]
		}
		results, fingerprints := t.updateGroupFromStatuses(n.inner, n.gate, n.seed)
		changed, fingerprintChanged = changed || results, fingerprintChanged || fingerprints
		if abandon := t.failFast && n.inner.retried && n.hasFailedInnerTask(); abandon != n.inner.abandoned {
			n.inner.abandoned = abandon
			n.inner.markAllTasksForUpdate()
			t.updateGroupFromStatuses(n.inner, n.gate, n.seed)
			changed, fingerprintChanged = true, true
		}
		again := n.inner.unended == 0 && n.inner.retried && n.gate == Open && n.hasFailedInnerTask()
		if again && try+1 == len(tries) {
			next, err := t.newTaskGroupForGraphCall(n, n.inner.inputs, try+1)
			if tries = append(tries, next); err != nil {
				// The run has reached its limit of tasks, so the graph is not retried.
				again, n.inner.retried, t.graph = false, false, nil
			}
		}
		if !again {
			for _, unused := range tries[try+1:] {
				t.removeTasksOfGroup(unused)
			}
			break
		}
	}
	if n.inner != last {
		t.graph, changed, fingerprintChanged = nil, true, true
	}
	return changed, fingerprintChanged
}

// markAllTasksForUpdate makes the next update of a group cover every task in it, at any depth, and not only those that have changed.
func (s *siblingTaskGroup) markAllTasksForUpdate() {
	s.visited = false
	for _, n := range s.nodes {
		for _, inner := range n.innerTaskGroups() {
			inner.markAllTasksForUpdate()
		}
	}
}

// inFailedGraphRunToBeRetried reports whether a task is in a failed run of a graph that is about to be retried.
func (n *taskNode) inFailedGraphRunToBeRetried() bool {
	return n.in.abandoned || (n.in.owner != nil && n.in.owner.inFailedGraphRunToBeRetried())
}
