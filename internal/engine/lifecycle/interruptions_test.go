package lifecycle_test

import (
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestALostSpotNodeIsNeitherAFailureNorADisruption(t *testing.T) {
	w := enginetest.NewWorldWithFlavors(t, "targetMakespan: 9h\ntasks: [{name: t, interruptible: true, duration: {b: 1m}}]")
	w.Settle()
	for loss := range 20 {
		w.ExpectFlavor("t", "big-spot")
		w.Start("t")
		w.FinishInOneSecond("t", taskpod.Disrupted)
		if task := w.Task("t"); task.Failures+task.Disruptions != 0 || *task.Interruptions != (v1alpha1.Interruptions{SpotLosses: int32(loss + 1), TimeLost: v1alpha1.Duration((time.Duration(loss+1) * time.Second).String())}) {
			t.Fatalf("got %+v with %+v", task, task.Interruptions)
		}
		w.SetClockAndSettle(w.Now.Sub(enginetest.Epoch) + time.Second)
	}
	w.FinishInOneSecond("t", taskpod.Failed)
	w.Expect(v1alpha1.WorkflowFailed, 21)
}

func TestThePlanCountsOnlyWhatACheckpointMustHold(t *testing.T) {
	w := enginetest.NewWorldWithFlavors(t, `pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
tasks: [{name: t, interruptible: true, duration: {b: 100m}, checkpoint: {path: /s, every: 5m}}]`)
	w.Settle()
	w.Start("t")
	w.EndTaskPodAndSettle("t", taskpod.Disrupted, time.Hour)
	if got := *w.Task("t").Interruptions; got != (v1alpha1.Interruptions{SpotLosses: 1, TimeLost: "10m0s", Checkpointed: "50%"}) {
		t.Errorf("got %+v", got)
	}
}

func TestATaskThatIsKilledForMemoryGetsTwiceAsMuchUpToItsLimit(t *testing.T) {
	const gib = 1 << 30
	w := enginetest.NewWorld(t, `tasks: [{name: t, duration: {a: 1s}, resources: {requests: {memory: auto}}}]
templates: [{name: t, pod: {spec: {containers: [{name: m, command: [run], resources: {limits: {memory: 2Gi}}}]}}}]`)
	w.Settle()
	for _, want := range []int64{2, 4, 8, 16} {
		pod := w.Pod("t")
		if pod.Memory.Request != want*gib || pod.Memory.Limit != want*gib || w.Task("t").MemoryBytes != want*gib {
			t.Fatalf("got %+v, want %d GiB", pod.Memory, want)
		}
		w.EndPod(pod, taskpod.Failed, w.Now)
		pod.Reason = "OOMKilled"
		w.Settle()
		w.RestartController()
		w.SetClockAndSettle(w.Now.Sub(enginetest.Epoch) + time.Second)
	}
	w.Expect(v1alpha1.WorkflowFailed, 4)
	w.ExpectTask("t", "Failed OOMKilled: killed with 16Gi of memory, the most that it can get; give the task a higher resources.limits.memory")
}
