package integration

import (
	"errors"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

const crossing = `
tasks:
- {name: a, duration: {a: 1s}, outputDelay: {aToB: 2500ms}}
- {name: b, dependsOn: [a], duration: {b: 1s}}
`

var onceEach = map[string]int{"a": 1, "b": 1}

func (e *env) endsWithOnePodEach() {
	e.Helper()
	e.PodRecorder.ExpectPodsFollowedSpec(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
	e.PodRecorder.ExpectPodCounts(onceEach)
}

func TestStaleCaches(t *testing.T) {
	e := idle(t)
	p := e.interpose()
	e.start()
	e.ApplyWorkflow("w", manual+"suspend: true"+crossing)
	e.AwaitPhase("w", v1alpha1.WorkflowSuspended)

	// The controller hears of no pod, and is woken by edits.
	p.stale["pods"].Lock()
	e.PatchWorkflow("w", `{"spec":{"suspend":false}}`)
	a := e.bound("a", 1)
	e.PatchWorkflow("w", `{"spec":{"timeout":"1h"}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowRunning)

	// Then it hears of pods, but not of its own writes, while a's pod goes for good.
	p.stale["workflows"].Lock()
	p.stale["pods"].Unlock()
	e.report(a, succeeded())
	e.Must(e.Client.Delete(t.Context(), a))
	e.AwaitGone(a)
	b := e.bound("b", 1)
	p.stale["workflows"].Unlock()
	e.report(b, succeeded())
	e.endsWithOnePodEach()
}

func TestWritesThatTimeOutButGoThrough(t *testing.T) {
	e := idle(t)
	var lost atomic.Int32
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if createsPod(r) || writesStatus(r) {
			lost.Add(1)
			loseAnswer(w, r, pass)
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.start()
	e.ApplyWorkflow("w", crossing)
	e.endsWithOnePodEach()
	if lost.Load() < 4 {
		t.Errorf("only %d answers were lost", lost.Load())
	}
}

func TestErrorsAreWaitedOut(t *testing.T) {
	e := idle(t)
	p := e.interpose()
	errs := []*apierrors.StatusError{
		apierrors.NewTooManyRequests("injected", 0),
		apierrors.NewConflict(corev1.Resource("resourcequotas"), "q", errors.New("injected")),
		apierrors.NewInternalError(errors.New("injected")),
	}
	var creates, writes, outage atomic.Int32
	p.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		switch {
		case createsPod(r) && int(creates.Add(1)) <= len(errs):
			refuse(w, errs[creates.Load()-1])
		case writesStatus(r) && int(writes.Add(1)) <= len(errs):
			refuse(w, errs[writes.Load()-1])
		default:
			pass.ServeHTTP(w, r)
		}
	})
	e.start()
	e.ApplyWorkflow("w", manual+crossing)
	a := e.bound("a", 1)

	p.inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		outage.Add(1)
		refuse(w, apierrors.NewServiceUnavailable("injected"))
	})
	p.server.CloseClientConnections()
	e.report(a, succeeded())
	e.Eventually("the controller to meet the outage", func() bool { return outage.Load() >= 4 })
	p.inject(nil)
	e.report(e.bound("b", 1), succeeded())
	e.endsWithOnePodEach()
}

func TestRestartCutsNoDelayShort(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+crossing)
	a := e.bound("a", 1)
	e.kill()
	// The worst case: the pod says that it ended almost a second before it did.
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(1900 * time.Millisecond)))
	end := time.Now()
	e.report(a, succeeded())
	e.start()
	e.report(e.bound("b", 1), succeeded())
	e.endsWithOnePodEach()
	if waited := e.PodRecorder.Pods()[1].SeenAt.Sub(end); waited < 2500*time.Millisecond {
		t.Errorf("b was created %s after a's end", waited)
	}
}

func TestSuccessOutlivesItsPod(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("a")
	e.ApplyWorkflow("w", `tasks: [{name: a, duration: {a: 1s}, command: `+gate.WaitCommandYAML()+`}, {name: b, dependsOn: [a], duration: {a: 1s}}]`)
	e.AwaitPod("a", 1, harness.FirstContainerRunning)
	e.kill()
	gate.Open()
	a := e.AwaitPod("a", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	e.MustKubectl("delete", "pod", a.Name, "--force", "--wait=false")
	e.start()
	e.endsWithOnePodEach()
	e.AwaitGone(a)
}

func TestChangeOfLeader(t *testing.T) {
	e := idle(t)
	e.flags = []string{"--leader-elect", "--leader-election-namespace=" + e.Namespace.Namespace}
	leader := e.start()
	e.ApplyWorkflow("w", manual+crossing)
	a := e.bound("a", 1)
	holder := func() string {
		lease := &coordinationv1.Lease{}
		e.Must(e.Client.Get(t.Context(), e.Key("duopool-controller"), lease))
		return *lease.Spec.HolderIdentity
	}
	first := holder()
	e.start()
	leader.Stop(0)
	e.report(a, succeeded())
	e.report(e.bound("b", 1), succeeded())
	e.endsWithOnePodEach()
	if slices.Contains([]string{first, ""}, holder()) {
		t.Error("the standby worked without the lease")
	}
}
