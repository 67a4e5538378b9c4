package decide

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// What a task with no pod waits for.
const (
	reasonDependencies   = "Dependencies"
	reasonSuspended      = "Suspended"
	reasonPlanning       = "Planning"
	reasonTransferDelay  = "TransferDelay"
	reasonOldPodStopping = "OldPodStopping"
	reasonNoFreeSlot     = "NoFreeSlot"
	reasonParallelism    = "Parallelism"
	reasonPendingPods    = "PendingPods"
	reasonStarting       = "Starting"
)

// launch starts the tasks that are ready, in the plan's order, as far as the slots allow, and gives
// every other waiting task its reason. A free slot is never kept for a task that is not ready, so
// wrong durations cannot lead to a deadlock.
func (r *run) launch() {
	if r.index.runWide.paused = r.pauseReason() == reasonPlanning; r.index.runWide.paused {
		r.focusOnAll()
	}
	if r.count(isWaiting) == 0 {
		return
	}
	if r.status.StartedAt == nil && r.pauseReason() == "" {
		r.status.StartedAt = r.now()
	}
	free := r.newAllowance()
	var heldBack []candidate
	for _, c := range r.readyTasks(free) {
		task, item := &r.status.Tasks[c.task], r.graph.Nodes[c.task].Item
		pool := dag.PoolOf(task.Pool)
		if reason := free.whyNot(c, pool, item, r.mustQueue(c.task)); reason != "" {
			waitFor(task, reason)
			heldBack = append(heldBack, c)
			continue
		}
		if r.mustQueue(c.task) && !r.fitsPool(c.task) {
			r.revisit(c.task)
			continue
		}
		if r.mustQueue(c.task) && !r.enterQueue(c, free) {
			heldBack = append(heldBack, c)
			continue
		}
		if !c.hasSlot {
			free.takeSlot(pool)
			free.pace--
		}
		free.turns.take(item)
		r.revisit(c.task)
		if c.hasSlot || free.pace >= 0 {
			r.create(c.task, c.readyAt)
		} else {
			waitFor(task, reasonPendingPods)
		}
	}
	// Some that were next in line have turned out to need something else.
	if len(r.linesWithRoom(free)) > 0 {
		r.requeueAt(r.Now.Add(time.Millisecond))
	}
	for _, c := range heldBack {
		r.joinLine(c)
	}
	r.countBacklog(free)
}

// readyTasks returns those that need only a slot or a turn, by rank. It tells the others what they wait for.
func (r *run) readyTasks(free *allowance) (ready []candidate) {
	mainStopped := r.mainStopped()
	for i, task := range r.visitListed() {
		if task.Phase != v1alpha1.TaskWaiting {
			continue
		}
		if reason := r.whyNotReady(i, mainStopped); reason != "" {
			if waitFor(task, reason); reason == reasonOldPodStopping {
				r.revisit(i)
			}
			continue
		}
		if inputs := r.inputsOf(i); inputs.waiting || inputs.failure != "" {
			// The next decision fails it, now that its pool is known.
			if explain(task, reasonTransferring, inputs.message); inputs.failure != "" {
				r.requeueAt(r.Now.Add(time.Millisecond))
			}
			continue
		}
		since, notBefore := r.readyAt(i)
		if notBefore.After(r.Now) {
			r.requeueAt(notBefore)
			waitFor(task, reasonTransferDelay)
			continue
		}
		// A refused pod keeps its slot, because one whose creation timed out may exist.
		refusal, refused := r.refusal(task)
		if refused {
			free.takeSlot(dag.PoolOf(task.Pool))
			r.requeueAt(refusal.RetryAt)
		}
		if !refusal.RetryAt.After(r.Now) || !refused {
			ready = append(ready, candidate{task: i, rank: r.rank(i), readyAt: later(since, notBefore), hasSlot: refused})
		}
	}
	slices.SortStableFunc(ready, func(a, b candidate) int { return cmp.Compare(a.rank, b.rank) })
	return ready
}

// mainStopped reports whether only finally tasks have pods that may be running.
func (r *run) mainStopped() bool {
	for name := range r.index.strays {
		if r.occupied(name) {
			return false
		}
	}
	return r.count(occupiedMain) == 0 && !r.readsStopped
}

// pauseReason returns why no task may start just now, or "".
func (r *run) pauseReason() string {
	switch {
	case r.suspended():
		return reasonSuspended
	case r.out.Question != nil || len(r.out.Withdraw) > 0 || r.awaitsBooking():
		return reasonPlanning
	}
	return ""
}

// whyNotReady returns what task i waits for other than time and a slot, or "".
func (r *run) whyNotReady(i int, mainStopped bool) string {
	switch node := &r.graph.Nodes[i]; {
	case node.Gate != expand.Open || node.Kind != expand.Pod || node.Fingerprint == "":
		return reasonDependencies
	case r.occupied(r.status.Tasks[i].Name) || (node.Finally && !mainStopped):
		return reasonOldPodStopping
	}
	return r.pauseReason()
}

type candidate struct {
	task    int
	rank    time.Duration
	readyAt time.Time
	hasSlot bool
}

// readyAt returns when the parents of task i had all ended, and when its delays and its backoff end.
// Only the second gates the start: the first may lie a microsecond ahead, by rounding.
func (r *run) readyAt(i int) (since, notBefore time.Time) {
	task := &r.status.Tasks[i]
	inputs := r.arrivalAt(i)
	since, notBefore = later(r.status.StartedAt.Time, inputs.ended), inputs.usable[dag.PoolOf(task.Pool)]
	if task.FinishedAt != nil {
		notBefore = later(notBefore, task.FinishedAt.Add(backoff(task)))
	}
	return since, notBefore
}

// arrival is when a task's parents had all ended, and when the delays of their data end on each pool.
type arrival struct {
	ended  time.Time
	usable [2]time.Time
}

// arrivalAt looks through a Join to the tasks behind it, so each edge gets exactly its own delay.
func (r *run) arrivalAt(i int) (a arrival) {
	for _, edge := range r.graph.Tasks[i].Inputs {
		var parent arrival
		switch kind := r.graph.Nodes[edge.From].Kind; {
		case kind == expand.Join:
			if _, known := r.index.arrivals[edge.From]; !known {
				r.index.arrivals[edge.From] = r.arrivalAt(edge.From)
			}
			parent = r.index.arrivals[edge.From]
		case kind == expand.Pod && r.status.Tasks[edge.From].Phase == v1alpha1.TaskSucceeded:
			status := &r.status.Tasks[edge.From]
			parent.ended = r.endOf(status)
			if from := dag.PoolOf(status.Pool); edge.Delay[from] > 0 {
				parent.usable[from.Other()] = parent.ended.Add(time.Duration(edge.Delay[from]))
			}
		}
		a = arrival{later(a.ended, parent.ended), [2]time.Time{later(a.usable[0], parent.usable[0]), later(a.usable[1], parent.usable[1])}}
	}
	return a
}

// endOf returns when a task ended. Only a status edited by hand lacks the time.
func (r *run) endOf(task *v1alpha1.TaskStatus) time.Time {
	if task.FinishedAt == nil {
		return r.Workflow.CreationTimestamp.Time
	}
	return task.FinishedAt.Time
}

// waitFor says what a task waits for. A task that is backing off keeps the cause of its last
// attempt's end, and one that is blocked keeps its refusal unless the run is suspended.
func waitFor(task *v1alpha1.TaskStatus, reason string) {
	if reason == reasonSuspended {
		task.BlockedSince = nil
	}
	if task.BlockedSince == nil && (task.FinishedAt == nil || reason != reasonTransferDelay || task.Reason == "") {
		explain(task, reason, "")
	}
}

func (r *run) create(i int, readyAt time.Time) {
	task := &r.status.Tasks[i]
	spec, problem := r.graph.ForAttempt(i, nextAttempt(task))
	if problem != nil {
		reopen(task)
		task.Attempt, task.Failures = task.Attempt+1, dag.MaxRetries
		r.fail(task, "ExpressionError", describeProblem(problem), r.now())
		r.failedLate = true
		return
	}
	waitFor(task, reasonStarting)
	r.noteEstimate(i)
	r.out.Create = append(r.out.Create, Launch{
		Request: taskpod.Request{
			Task: spec, Attempt: nextAttempt(task), Pool: task.Pool,
			ParentNodes: r.parentNodes(i), AvoidNodes: avoidedNodes(task), Labels: r.podLabels(),
			Storage: r.storage(), Files: r.storedFiles(i), AvoidByAffinity: int(task.Disruptions) > 2*len(avoidedNodes(task)),
		},
		ReadyAt: readyAt,
	})
}

func (r *run) podLabels() map[string]string { return PodLabels(r.Workflow, r.Pipeline.Spec) }

// PodLabels returns those of a Workflow's labels that go on its pods. spec is the one that it runs.
func PodLabels(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec) map[string]string {
	if slices.Contains(spec.PropagateLabels, "*") {
		return wf.Labels
	}
	labels := map[string]string{}
	for _, key := range append([]string{naming.LabelKueueQueue, naming.LabelKueuePriority}, spec.PropagateLabels...) {
		if value, ok := wf.Labels[key]; ok {
			labels[key] = value
		}
	}
	return labels
}

// parentNodes returns the nodes on which task i's parents ran, most parents first.
func (r *run) parentNodes(i int) []string {
	const most = 8
	parents := map[string]int{}
	for _, edge := range r.graph.Tasks[i].Inputs {
		if r.graph.Nodes[edge.From].Kind != expand.Pod {
			continue
		}
		if pod := r.pod(LatestAttempt(&r.status.Tasks[edge.From])); pod != nil && pod.Node != "" {
			parents[pod.Node]++
		}
	}
	nodes := slices.SortedFunc(maps.Keys(parents), func(a, b string) int {
		return cmp.Or(cmp.Compare(parents[b], parents[a]), cmp.Compare(a, b))
	})
	return nodes[:min(len(nodes), most)]
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
