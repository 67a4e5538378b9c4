package taskpod

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

const twoStores = `
pools: {a: {store: {url: "s3://a/x?endpoint=http://minio", secretName: keys}}, b: {store: {volume: {hostPath: {path: /data}}}}}
volumeClaims: [{name: work, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}]
templates:
- name: t
  pod: {spec: {containers: [{name: main, image: m, volumeMounts: [{name: work, mountPath: /work}], resources: {limits: {cpu: 1, memory: 64Mi}}}]}}
tasks:
- {name: make, command: [run], produces: [{name: f, path: /f}], duration: {a: 1s}}
- {name: t, duration: {a: 1s, b: 1s}, %s}`

// requestFor returns the request for the pod of a task "t" with these fields, in a Workflow with two stores and a claim.
func requestFor(t *testing.T, fields string) (*v1alpha1.Workflow, BuildRequest) {
	t.Helper()
	wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: "w", UID: "uid"}, Spec: *parse[v1alpha1.WorkflowSpec](t, fmt.Sprintf(twoStores, fields))}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: pools.Default()})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	made := v1alpha1.TaskStatus{Name: "make", Phase: v1alpha1.TaskSucceeded, Attempt: 1, Fingerprint: pipeline.InitialGraph().Nodes[0].Fingerprint, Files: &v1alpha1.Files{{Name: "f"}}}
	g, attempt := pipeline.Expand([]v1alpha1.TaskStatus{made}, ""), naming.Attempt{Task: "t", Number: 1}
	task, _ := g.TaskForAttempt(1, attempt)
	return wf, BuildRequest{
		Task: task, Attempt: attempt, Pool: v1alpha1.PoolA, Storage: &StorageAccess{ID: "id", Stores: g.Stores, Claims: g.Claims}, Files: map[FileID]runner.UploadRef{{"make", "f"}: {Key: "the-key"}},
	}
}

var builder = Builder{Pools: pools.Default(), RunnerImage: "runner"}

// expectPod checks a pod's containers by name, and that its JSON, without backslashes, has these parts.
func expectPod(t *testing.T, pod *corev1.Pod, containers string, parts ...string) {
	t.Helper()
	var names []string
	for _, c := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
		names = append(names, strings.TrimPrefix(c.Name, "duopool-"))
	}
	raw, _ := json.Marshal(pod)
	all := strings.ReplaceAll(string(raw), `\`, "")
	if missing := slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return strings.Contains(all, part) }); strings.Join(names, " ") != containers || len(missing) > 0 {
		t.Errorf("got the containers %q, want %q; %q are missing from %s", names, containers, missing, all)
	}
}

func TestAPodGetsOnlyTheHelpersThatItsTaskNeeds(t *testing.T) {
	for fields, want := range map[string][]string{
		"command: [run]":                                                 {"main", `"claimName":"w-work-`},
		"script: 'echo $(X)'":                                            {"install main", `"command":["sh"]`, "echo $$(X)", `"memory":"128Mi"`},
		`script: "#!/bin/bash\necho"`:                                    {"install main", `"interpret"`},
		"outputs: [{name: o, stdout: true}]":                             {"main", `"fromLog":[{"name":"o"`},
		"outputs: [{name: o, path: /out/o}]":                             {"collect main", `"restartPolicy":"Always"`, `"mountPath":"/out"`, `"args":["collect","{`},
		"produces: [{name: f, path: /out/*.txt}]":                        {"install check main collect", "duopool.io/main-outcome", `"reporter":"duopool-collect"`},
		"command: [run], produces: [{name: f, path: /out/, keep: true}]": {"install main", `"url":"s3://a/x/duopool.io/ns/runs/id/`, `"secretName":"keys"`, `"exported":true`},
		`command: [run], consumes: [{from: "${{ tasks.make.files.f }}", path: /work/deep/in}]`: {"install fetch main", `"k":"the-key"`, `"mountPath":"/work/deep/in"`},
		"command: [run], consumes: [{from: 's3:///data', subPath: part, path: /in}]":           {"install fetch main", `"url":"s3://a/x/data/part?endpoint=http://minio"`},
	} {
		t.Run(fields, func(t *testing.T) { expectPod(t, builder.Build(requestFor(t, fields)), want[0], want[1:]...) })
	}
	wf, request := requestFor(t, "command: [run]")
	request.Pool, request.Storage.KeepLogs, request.AvoidNodes, request.AvoidByAffinity = v1alpha1.PoolB, true, []string{"bad"}, true
	expectPod(t, builder.Build(wf, request), "install log main", `"subPath":"duopool.io/ns"`, `"runAsUser":0`, `"operator":"NotIn","values":["bad"]`)
}

func TestAStoresKeysNeverGoToAnotherServer(t *testing.T) {
	for address, getsKeys := range map[string]bool{"s3://other/f": true, "s3://other/f?endpoint=http://elsewhere": false, "https://example.test/f": false} {
		pod := builder.Build(requestFor(t, "command: [run], consumes: [{from: '"+address+"', path: /in}]"))
		if slices.ContainsFunc(pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Secret != nil }) != getsKeys {
			t.Errorf("%s: %+v", address, pod.Spec.Volumes)
		}
	}
}

func TestATransferPodCopiesOrExportsOneFile(t *testing.T) {
	for product, want := range map[string]string{"": `"url":"file:///.duopool/store-`, "keep: true": "/duopool.io/ns/kept/w/t/f", "to: 's3://out/folder/'": "s3://out/folder/model.pt"} {
		wf, request := requestFor(t, "command: [run], produces: [{name: f, path: /model.pt, "+product+"}]")
		request.Attempt.Transfer, request.Transfer = "copy/1/f", &TransferRequest{File: v1alpha1.FileStatus{Name: "f"}, From: request.Storage.Stores[0]}
		if product == "" {
			request.Transfer.To = request.Storage.Stores[1]
		}
		pod := builder.Build(wf, request)
		if expectPod(t, pod, "main", want, `"args":["transfer"`); TrimPod(pod).Pod.RunsTaskAttempt() || Observe(pod).Attempt != request.Attempt || pod.Labels[v1alpha1.LabelTask] != "" {
			t.Errorf("a transfer passes for a task: %+v", pod.ObjectMeta)
		}
	}
	wf, request := requestFor(t, "command: [run]")
	record := builder.RunFilesLocator(wf, request.Task.Template, request.Storage)
	expectPod(t, record.FileRemovalPod(), "main", `"args":["remove"`, "s3://a/x/duopool.io/ns/runs/id", "file:///.duopool/store-")
	expectPod(t, record.FileReaderPod(), "main", `"args":["wait"]`, "activeDeadlineSeconds")
}

func TestACollectorIsSignalledOnceMainHasEnded(t *testing.T) {
	pod := builder.Build(requestFor(t, "produces: [{name: f, path: /out/}]"))
	end := func(name string, exitCode int32, message string) OutputsAndFiles {
		state := corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{ExitCode: exitCode, Message: message}}
		pod.Status.ContainerStatuses = append([]corev1.ContainerStatus{{Name: name, State: state}}, pod.Status.ContainerStatuses...)
		return Observe(pod).OutputsAndFiles
	}
	if got := end("main", 0, ""); !got.Collecting || got.Signal != runner.SignalSucceeded || !strings.Contains(string(Observe(pod).MainContainerOutcomePatch()), runner.SignalSucceeded) {
		t.Errorf("got %+v", got)
	}
	if got := end(collectContainer, 137, ""); got.Collecting || !got.CollectorStopped {
		t.Errorf("got %+v", got)
	}
	if got := end(collectContainer, 0, runner.ReportPrefix+"{}"); got.CollectorStopped || got.Report == "" || len(got.Sources().Files) != 1 {
		t.Errorf("got %+v", got)
	}
}
