package enginetest

import (
	"slices"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

func membersOf(launch decision.PodToCreate) string {
	var attempts []naming.Attempt
	for _, member := range launch.Batch {
		attempts = append(attempts, member.Attempt)
	}
	return taskpod.EncodeMembers(attempts)
}

// ItemsOf returns the attempts that a pod runs.
func ItemsOf(pod *taskpod.Pod) []naming.Attempt {
	if pod.Members == "" {
		return []naming.Attempt{pod.Attempt}
	}
	return taskpod.DecodeMembers(pod.Members)
}

// ExpectRunningBatches checks which pods run, each written as the names of its tasks, in alphabetical order.
func (w *World) ExpectRunningBatches(want ...string) {
	w.T.Helper()
	var got []string
	for _, pod := range w.Pods {
		var names []string
		for _, attempt := range ItemsOf(pod) {
			names = append(names, attempt.Task)
		}
		if pod.Busy {
			got = append(got, strings.Join(names, " "))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.T.Fatalf("running %q, want %q: %+v", got, want, w.Status.Tasks)
	}
}

// CountResults returns how many items of a batch's pod have reported.
func CountResults(pod *taskpod.Pod) int {
	return len(ptr.Deref(pod.Progress, taskpod.BatchProgress{}).Records) / 2
}

// StartBatch lets a batch's pod and its first item run from now, and makes no decision.
func (w *World) StartBatch(pod *taskpod.Pod) {
	pod.State, pod.StartedAt = taskpod.Running, w.Now.Truncate(time.Second)
	pod.Progress = &taskpod.BatchProgress{Records: []runner.ItemRecord{{StartedAt: w.Now.UnixMicro()}}}
}

// EndItem gives the running item of a batch its result now. It then starts the next item, or ends the pod. It makes no decision.
func (w *World) EndItem(pod *taskpod.Pod, result runner.ItemResult) {
	records := slices.Clip(pod.Progress.Records)
	ended := records[len(records)-1]
	result.Ran, ended.Result = runner.Microseconds(w.Now.UnixMicro()-ended.StartedAt), &result
	if records = append(records, ended); ended.Item+1 < len(ItemsOf(pod)) {
		pod.Progress = &taskpod.BatchProgress{Records: append(records, runner.ItemRecord{Item: ended.Item + 1, StartedAt: w.Now.UnixMicro()})}
		return
	}
	pod.Progress = &taskpod.BatchProgress{Records: records}
	w.EndPod(pod, taskpod.Succeeded, w.Now)
}

func completeProgress(pod *taskpod.Pod) {
	if pod.Progress != nil {
		pod.Progress = &taskpod.BatchProgress{Records: pod.Progress.Records, Complete: true}
	}
}
