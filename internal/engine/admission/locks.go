package admission

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/spec/expand"
)

// A task asks for its locks once the run's own limits would let it start. It starts in a later decision, when the stored LockTable
// shows it as a holder. Each decision states all the claims of the run, so a claim that is not repeated is given up.

const (
	// maxLockClaims bounds the entries of one Workflow in its namespace's LockTable, which must fit into one object.
	maxLockClaims = 500
	// spareLockRequests is how many more of a run's tasks ask for a lock than could hold it. The others ask when those have had their
	// turn, so a large fan-out takes turns with other Workflows.
	spareLockRequests = 8
)

// lockQueue stands for a set of locks.
type lockQueue struct {
	names string
	slots int
}

// anyLocks is awaited by the tasks that cannot even ask for their locks, because the run has maxLockClaims.
var anyLocks = lockQueue{slots: maxLockClaims}

func lockQueueOf(wanted []v1alpha1.Lock) lockQueue {
	q := lockQueue{slots: maxLockClaims}
	for _, lock := range wanted {
		q.names, q.slots = q.names+strconv.Quote(lock.Name), min(q.slots, int(lock.Slots))
	}
	return q
}

func (f *remainingLimits) roomToAskFor(q lockQueue) int {
	if q == anyLocks {
		return f.lockClaims
	}
	// A task that has been given its locks must be looked at even if no further task may ask.
	return q.slots + spareLockRequests - f.lockRequests[q]
}

func (a *Admitter) needsLocks(i int) bool {
	return a.run.Locks != nil && (len(a.run.Graph.Tasks[i].Locks()) > 0 || a.run.Graph.Nodes[i].LockScope != nil)
}

// claimsOf returns the claims that task i needs, from that of the outermost graph around it to its own. Each leaves out the locks that
// it shares with the Workflow or with an earlier claim.
func (a *Admitter) claimsOf(i int) (claims []locks.Claim) {
	task := &a.run.Graph.Tasks[i]
	scopes := []*expand.LockScope{{Task: task.Name, Locks: task.Locks()}}
	for scope := a.run.Graph.Nodes[i].LockScope; scope != nil; scope = scope.Outer {
		scopes = append(scopes, scope)
	}
	shared, within := slices.Clip(a.run.Pipeline.WorkflowLocks()), []string(nil)
	for _, scope := range slices.Backward(scopes) {
		own := slices.DeleteFunc(slices.Clone(scope.Locks), func(lock v1alpha1.Lock) bool {
			return slices.ContainsFunc(shared, func(outer v1alpha1.Lock) bool { return outer.Name == lock.Name })
		})
		if len(own) > 0 {
			claims = append(claims, locks.Claim{Task: scope.Task, Within: within, Locks: own})
			shared, within = append(shared, own...), append(slices.Clip(within), scope.Task)
		}
	}
	return claims
}

// requestLocks adds a task's claims to its verdict, up to the first that is not held. The task then waits.
func (s *readyTaskSelector) requestLocks(v *admissionVerdict) {
	a, left := s.admitter, &s.left
	if !a.needsLocks(v.task) {
		return
	}
	for _, claim := range a.claimsOf(v.task) {
		if a.run.Locks.Holds(claim) {
			v.claims = append(v.claims, claim)
			continue
		}
		if v.outcome, v.awaited = awaitsLocks, lockQueueOf(claim.Locks); left.lockClaims <= 0 {
			v.awaited = anyLocks
		} else if left.roomToAskFor(v.awaited) > 0 {
			if left.lockRequests == nil {
				left.lockRequests = map[lockQueue]int{}
			}
			left.lockRequests[v.awaited]++
			v.claims, left.lockClaims = append(v.claims, claim), left.lockClaims-1
		}
		return
	}
}

func (a *Admitter) setAwaitsLocksStatus(v admissionVerdict) {
	var wait locks.Wait
	if len(v.claims) > 0 {
		wait = a.run.Locks.Waiting[v.claims[len(v.claims)-1].Task]
	}
	if wait.InCycle {
		a.lifecycle.FailForLockCycle(v.task, wait.Message)
		return
	}
	task := a.run.Tasks.Edit(v.task)
	task.BlockedSince = nil
	taskstatus.SetReason(task, taskstatus.ReasonAwaitingLock, wait.Message)
}

// LockClaims returns all the claims that the run needs now. runGoesOn is false once all its tasks have ended.
func (a *Admitter) LockClaims(runGoesOn bool) []locks.Claim {
	run, list := a.run, claimList{}
	if run.Locks == nil {
		return nil
	}
	list.add(KeepLocksOfBusyPods(run)...)
	if wanted := run.Pipeline.WorkflowLocks(); runGoesOn && len(wanted) > 0 && (!run.Suspended() || run.Status.StartedAt != nil) {
		list.add(locks.Claim{Locks: wanted, InUse: run.Tasks.CountBusyPods() != [2]int{}})
	}
	for i := range a.usingLocks.All() {
		for _, claim := range a.claimsOf(i) {
			claim.InUse = true
			list.add(claim)
		}
	}
	for i := range a.selection.verdicts {
		list.add(a.selection.verdicts[i].claims...)
	}
	// No task is ready while the run is planned, and none should lose its turn for that.
	planning := runGoesOn && a.pauseReason() == taskstatus.ReasonPlanning
	for _, name := range slices.Sorted(maps.Keys(run.Locks.Held)) {
		if planning || (runGoesOn && run.Graph.IsGraphWithLocksUnderWay(name, run.HaltReason != "")) {
			list.add(locks.Claim{Task: name, Locks: run.Locks.Held[name]})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(run.Locks.Waiting)) {
		if planning {
			list.add(run.Locks.Waiting[name].Claim)
		}
	}
	return list.claims
}

// KeepLocksOfBusyPods returns claims for the locks under which a pod may still be running. It needs no spec, so it also covers a pod
// whose task an edit has removed.
func KeepLocksOfBusyPods(run *decision.Draft) (claims []locks.Claim) {
	if run.Locks == nil || len(run.Locks.Held) == 0 {
		return nil
	}
	busy := sets.New[string]()
	for _, pod := range slices.AppendSeq(slices.Clone(run.Orphans), run.Pods.Busy()) {
		if occupies, until := pod.OccupiesSlots(run.Now); occupies {
			run.Tasks.RequestDecisionAt(until)
			// A task's name begins with those of the graphs around it.
			for name := pod.Attempt.Task; !busy.Has(name); name = name[:max(strings.LastIndex(name, "."), 0)] {
				busy.Insert(name)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(run.Locks.Held)) {
		if busy.Has(name) {
			claims = append(claims, locks.Claim{Task: name, Locks: run.Locks.Held[name], InUse: true})
		}
	}
	return claims
}

// KeepHeldLocks returns claims for all the locks that a run has. It is for a run that is under way, and whose spec cannot be read.
func KeepHeldLocks(run *decision.Draft) (claims []locks.Claim) {
	if run.Locks == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(run.Locks.Held)) {
		claims = append(claims, locks.Claim{Task: name, Locks: run.Locks.Held[name], InUse: true})
	}
	return claims
}

// claimList keeps the first claim of each task.
type claimList struct {
	claims []locks.Claim
	listed sets.Set[string]
}

func (l *claimList) add(claims ...locks.Claim) {
	if l.listed == nil {
		l.listed = sets.New[string]()
	}
	for _, claim := range claims {
		if !l.listed.Has(claim.Task) {
			l.listed.Insert(claim.Task)
			l.claims = append(l.claims, claim)
		}
	}
}
