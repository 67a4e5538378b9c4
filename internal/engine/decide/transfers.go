package decide

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// A transfer is kept to the rules of a task: its pod's name follows from the status, it begins when that
// pod is seen, and a finalizer keeps the pod until its outcome is stored.

// mostTransfers is how many transfer pods a Workflow has at once.
const mostTransfers = 16

// transferRef is the place in the status of a file's copy to the other store, or of its export.
type transferRef struct {
	task   *v1alpha1.TaskStatus
	file   int
	export bool
}

func transfersOf(task *v1alpha1.TaskStatus) (refs []transferRef) {
	if task.Files == nil {
		return nil
	}
	for i, file := range *task.Files {
		if file.Transfer != nil {
			refs = append(refs, transferRef{task, i, false})
		}
		if file.Export != nil {
			refs = append(refs, transferRef{task, i, true})
		}
	}
	return refs
}

func (ref transferRef) status() v1alpha1.FileStatus { return (*ref.task.Files)[ref.file] }

// get returns a copy, which is zero if there is no such transfer yet.
func (ref transferRef) get() (t v1alpha1.Transfer) {
	if file := ref.status(); ref.export {
		t = *file.Export
	} else if file.Transfer != nil {
		t = *file.Transfer
	}
	return t
}

func (ref transferRef) set(t v1alpha1.Transfer) {
	const longestMessage = 400
	if t.Message = text.Line(t.Message, longestMessage); t == ref.get() {
		return
	}
	files := slices.Clone(*ref.task.Files)
	if ref.task.Files = &files; ref.export {
		files[ref.file].Export = &t
	} else {
		files[ref.file].Transfer = &t
	}
}

func (ref transferRef) attempt(number int32) naming.Attempt {
	kind := map[bool]string{false: "copy", true: "export"}[ref.export]
	return naming.Attempt{Task: ref.task.Name, Generation: ref.task.Generation, Number: number, Transfer: fmt.Sprintf("%s/%d/%s", kind, ref.task.Attempt, ref.status().Name)}
}

func underWay(t v1alpha1.Transfer) bool {
	return t.Phase == v1alpha1.TaskPending || t.Phase == v1alpha1.TaskRunning
}

// ActiveAttempts returns the attempts of a task, and of its files' transfers, that have a pod whose end is not recorded.
func ActiveAttempts(task *v1alpha1.TaskStatus) (attempts []naming.Attempt) {
	if Active(task) && !exporting(task) {
		attempts = append(attempts, LatestAttempt(task))
	}
	for _, ref := range transfersOf(task) {
		if t := ref.get(); underWay(t) {
			attempts = append(attempts, ref.attempt(t.Attempt))
		}
	}
	return attempts
}

// FileRef finds one of a task's files in a store.
func FileRef(task *v1alpha1.TaskStatus, file *v1alpha1.FileStatus) runner.Ref {
	return runner.Ref{Key: runner.FileKey(LatestAttempt(task).Folder(), file.Name), Checksum: file.Checksum}
}

func (r *run) observeTransfer(ref transferRef) {
	t := ref.get()
	if t.Phase == v1alpha1.TaskWaiting && r.pod(ref.attempt(t.Attempt+1)) != nil {
		t.Phase, t.Attempt, t.StartedAt, t.FinishedAt = v1alpha1.TaskPending, t.Attempt+1, r.now(), nil
	}
	if !underWay(t) {
		return
	}
	switch pod := r.pod(ref.attempt(t.Attempt)); {
	case pod == nil || pod.State == taskpod.Disrupted || (pod.State == taskpod.Failed && pod.Reason != dag.ReasonFileError):
		t.Phase, t.Disruptions, t.FinishedAt, t.Message = v1alpha1.TaskWaiting, t.Disruptions+1, r.now(), "its pod vanished"
		if pod != nil {
			t.Message = pod.Message
		}
		if t.Disruptions > dag.MaxDisruptions {
			t.Phase = v1alpha1.TaskFailed
		}
	case pod.State == taskpod.Failed:
		t.Phase, t.FinishedAt, t.Message = v1alpha1.TaskFailed, r.now(), pod.Message
	// The runner exits with 0 only once the copy is whole, so nothing is left in doubt.
	case pod.State == taskpod.Succeeded:
		t.Phase, t.FinishedAt, t.Message = v1alpha1.TaskSucceeded, r.upperBound(pod.FinishedAt), ""
		r.out.Transferred = append(r.out.Transferred, Transferred{Export: ref.export, Bytes: ref.status().Bytes, Took: max(t.FinishedAt.Sub(t.StartedAt.Time), 0)})
	case pod.State == taskpod.Running:
		t.Phase, t.Message = v1alpha1.TaskRunning, ""
	default:
		t.Message = r.whyTransferIsPending(pod)
		if r.graph == nil {
			break
		}
		deadline := r.pendingDeadline(t.StartedAt.Time)
		if r.requeueAt(deadline); r.passed(deadline) {
			t.Phase, t.FinishedAt, t.Message = v1alpha1.TaskFailed, r.now(), "its pod did not start within the pendingTimeout: "+t.Message
		}
	}
	ref.set(t)
}

func (r *run) whyTransferIsPending(pod *taskpod.Pod) string {
	slow := pod.CreatedAt.Add(SlowStart)
	switch r.requeueAt(slow); {
	case pod.Reason != "":
		return pod.Reason + ": " + pod.Message
	case r.passed(slow):
		_, message := r.whyNotStarted(pod)
		return message
	}
	return ""
}

// startTransfer asks for the pod of a transfer that waits, if its time has come.
func (r *run) startTransfer(producer int, ref transferRef, from, to dag.Store) {
	t := ref.get()
	if t.Phase != v1alpha1.TaskWaiting || r.suspended() {
		return
	}
	next, notBefore := ref.attempt(t.Attempt+1), time.Time{}
	if t.FinishedAt != nil {
		notBefore = t.FinishedAt.Add(backoff(&v1alpha1.TaskStatus{Disruptions: t.Disruptions}))
	}
	if refusal, refused := r.Refusals[next]; refused {
		t.Message, notBefore = refusal.Reason+": "+refusal.Message, refusal.RetryAt
		if refusal.RetryAt.IsZero() || (r.passed(r.pendingDeadline(refusal.Since)) && !refusal.InDoubt) {
			t.Phase, t.Attempt, t.FinishedAt = v1alpha1.TaskFailed, next.Number, r.now()
			r.requeueAt(r.Now.Add(time.Millisecond))
		}
		ref.set(t)
	}
	if r.requeueAt(notBefore); t.Phase == v1alpha1.TaskFailed || notBefore.After(r.Now) {
		return
	}
	if r.transferPods >= mostTransfers {
		r.setTrait(producer, awaitsTransferPod, true)
		return
	}
	r.transferPods++
	r.revisit(producer)
	file := ref.status()
	spec, _ := r.graph.ForAttempt(producer, LatestAttempt(ref.task)) // That attempt has run.
	r.out.Create = append(r.out.Create, Launch{ReadyAt: r.Now, Request: taskpod.Request{
		Task: spec, Attempt: next, Pool: v1alpha1.PoolA, Labels: r.podLabels(), Storage: r.storage(),
		Transfer: &taskpod.TransferRequest{Ref: FileRef(ref.task, &file), File: file, From: from, To: to},
	}})
}

// retryTransfers gives the copies that have failed another chance.
func (r *run) retryTransfers() {
	for i := range r.status.Tasks {
		for _, ref := range transfersOf(&r.status.Tasks[i]) {
			if t := ref.get(); t.Phase == v1alpha1.TaskFailed {
				ref.set(v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting, Store: t.Store, Attempt: t.Attempt})
			}
		}
	}
}
