package taskpod

import (
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
)

// buildBatch builds the pod of two items, each of which is a task with these fields, in which N stands for the item's number.
func buildBatch(t *testing.T, b Builder, fields string, keepLogs bool) *corev1.Pod {
	wf, request := requestFor(t, strings.ReplaceAll(fields, "N", "0"))
	_, second := requestFor(t, strings.ReplaceAll(fields, "N", "1"))
	request.Storage.KeepLogs = keepLogs
	request.Batch = []BatchMember{{request.Task, request.Attempt, request.Files}, {second.Task, naming.Attempt{Task: "second", Number: 2}, second.Files}}
	if added := BytesAddedToBatch(request.Task, request.Batch[1]); added <= 0 || added > 1000 {
		t.Errorf("the second item adds %d bytes", added)
	}
	return b.Build(wf, request)
}

func TestABatchsPodHasEachItemOnce(t *testing.T) {
	pod := buildBatch(t, builder, `command: [same], args: [same, aN], env: [{name: E, value: eN}], timeout: 2s, outputs: [{name: o, path: /oN}]`, false)
	expectPod(t, pod, "install main", `"command":[null],"args":[null,"a1"],"env":{"DUOPOOL_ATTEMPT":"2","DUOPOOL_TASK":"second","E":"e1"},"timeoutMillis":2000`, `"path":"/o1"`, v1alpha1.AnnotationOutputs)
	if members := DecodeMembers(Observe(pod).Members); len(members) != 2 || members[1].Task != "second" || DecodeMembers("damaged") != nil {
		t.Errorf("got %v", members)
	}
	expectPod(t, buildBatch(t, builder, `script: "`+strings.Repeat("x", largeTextBytes)+`"`, true), "install log main", `"installedScript":"/.duopool/bin/script"`, naming.BatchLogFolder(pod.Name))
}

func TestABatchMountsOnlyThePathsThatAllItsItemsHave(t *testing.T) {
	const from = `from: "${{ tasks.make.files.f }}"`
	expectPod(t, buildBatch(t, builder, `script: sN, consumes: [{path: /model, `+from+`}, {path: /in/N/f, `+from+`}], produces: [{name: a, path: /out/N/}, {name: b, path: /all/}]`, false),
		"install fetch main", `"mountPath":"/model","subPath":"0"`, `"mountPath":"/in"}`, `"mountPath":"/out"}`, `"mountPath":"/all"}`, `"path":"/in/1/f"`, `"script":"s1"`, `"inputsFolder"`)
	expectPod(t, buildBatch(t, builder, `command: [c], consumes: [{path: /inN, `+from+`}]`, false), "install main", `"name":"duopool-inputs","emptyDir"`)
}

func TestWithAnImageVolumeNoContainerCopiesTheRunner(t *testing.T) {
	b := builder
	b.RunnerFromImageVolume = true
	const program = `"/.duopool/image/duopool-runner"`
	expectPod(t, b.Build(requestFor(t, `script: "echo $(date)", outputs: [{name: o, stdout: true}]`)), "main",
		`"image":{"reference":"runner"}`, program+`,"run"`, program+`,"script","/.duopool/bin/script","echo $$(date)","sh"]`)
	expectPod(t, b.Build(requestFor(t, `script: "`+strings.Repeat("x", largeTextBytes)+`"`)), "install main")
	expectPod(t, buildBatch(t, b, "command: [c]", false), "main", program+`,"batch"`)
}

func TestWhatAnEndedPodMeansForItsItems(t *testing.T) {
	began := time.Unix(100, 0)
	records := []runner.ItemRecord{{Item: 0}, {Item: 0, Result: &runner.ItemResult{}}, {Item: 1}, {Item: 2}, {Item: 99}}
	killed := AttemptOutcome{State: Failed, StartedAt: began, Reason: "OOMKilled"}
	for want, pod := range map[string]Pod{
		"2, 1, 1, 0 InBatch":                                {AttemptOutcome: killed, Progress: &BatchProgress{Records: records}},
		"2, 4 OutputsLost, 3 OOMKilled, 4 !":                {AttemptOutcome: killed, Progress: &BatchProgress{Records: records, Complete: true}},
		"2, 4 Evicted, 4 Evicted, 4 !":                      {AttemptOutcome: AttemptOutcome{State: Disrupted, StartedAt: began, Reason: "Evicted"}, Progress: &BatchProgress{Records: records, Complete: true}},
		"3 OOMKilled, 4 ?, 4 ?, 4 ?":                        {AttemptOutcome: killed, Progress: &BatchProgress{Complete: true, Err: "no log"}},
		"2, 2, 2, 2":                                        {AttemptOutcome: AttemptOutcome{State: Succeeded, StartedAt: began, FinishedAt: began}, Progress: &BatchProgress{Complete: true, Err: "no log"}},
		"3 Start, 3 Start, 3 Start, 3 Start":                {AttemptOutcome: AttemptOutcome{State: Failed, Reason: "Start"}},
		"3 FileError, 4 !, 4 !, 4 !":                        {AttemptOutcome: AttemptOutcome{State: Failed, Reason: "FileError"}},
		"1 ReadingOutputs, 0 InBatch, 0 InBatch, 0 InBatch": {AttemptOutcome: AttemptOutcome{State: Running, StartedAt: began}, Progress: &BatchProgress{Err: "no log"}},
		"2, 4 OutputsLost, 4 OutputsLost, 4 !": {
			AttemptOutcome: killed, Progress: &BatchProgress{Records: records[:2], Complete: true}, OutputsAndFiles: OutputsAndFiles{Report: runner.ReportPrefix + `{"batch":{"started":3}}`},
		},
	} {
		pod.Members = EncodeMembers(make([]naming.Attempt, 4))
		batch, got := NewBatch(&pod), []string(nil)
		batch.Update(&pod, func(int) {})
		for n := range batch.Members {
			item := batch.PodOf(n)
			if item.Share.Unreached {
				item.Reason = map[bool]string{true: "!", false: "?"}[item.Share.Certain]
			}
			got = append(got, strings.TrimSpace(fmt.Sprint(int(item.State), " ", item.Reason)))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}
