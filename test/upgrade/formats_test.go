package upgrade

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// stored is what the controller and the runner of cbbd933 had written at the upgrade in finishPipelines: the namespace's
// objects, the log of the task unseen, and the run's folder in pool A's store. It must never be written again.
const stored = "testdata/cbbd933/"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// decodeWhole fails on a field that today's type lacks.
func decodeWhole[T any](t *testing.T, raw []byte) *T {
	t.Helper()
	value, decoder := new(T), json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(value); err != nil {
		t.Fatalf("%T: %v", value, err)
	}
	return value
}

func storedObjects[T any](t *testing.T, kind string) (all []*T) {
	for line := range bytes.Lines(must(os.ReadFile(stored + "objects.jsonl"))) {
		var object metav1.TypeMeta
		if err := json.Unmarshal(line, &object); err != nil || object.Kind == kind {
			all = append(all, decodeWhole[T](t, line))
		}
	}
	if len(all) == 0 {
		t.Fatalf("no %s is stored", kind)
	}
	return all
}

func storedRun(t *testing.T) (*v1alpha1.Workflow, runstate.State) {
	wf, all := storedObjects[v1alpha1.Workflow](t, "Workflow")[0], storedObjects[v1alpha1.WorkflowSlice](t, "WorkflowSlice")
	state, _, err := runstate.Load(&wf.Status, func(name string) (*v1alpha1.WorkflowSlice, error) {
		return all[slices.IndexFunc(all, func(slice *v1alpha1.WorkflowSlice) bool { return slice.Name == name })], nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return wf, state
}

func TestStoredRunOpensWholeAndNothingInItIsOutdated(t *testing.T) {
	wf, state := storedRun(t)
	if tasks := state.Status.Tasks; len(wf.Status.Tasks) >= len(tasks) || len(tasks) != 5508 || strings.Count((*tasks[0].Outputs)["large"], "\n") != 899 {
		t.Fatalf("got %d tasks, of which %d are in the status, and the first is %+v", len(tasks), len(wf.Status.Tasks), tasks[0])
	}
	spec, errs := expand.MergeWithTemplate(&wf.Spec, state.Template)
	wf.Status = state.Status
	pipeline, moreErrs := expand.New(wf, spec, expand.Options{})
	if len(errs)+len(moreErrs) > 0 {
		t.Fatal(errs, moreErrs)
	}
	graph := pipeline.Expand(state.Status.Tasks, "")
	for i, node := range graph.TaskNodesListedInStatus() {
		if task := state.Status.Tasks[i]; task.Name != graph.Tasks[i].Name || task.Fingerprint != node.Fingerprint {
			t.Errorf("%s has the fingerprint %q, and is now %s with %q", task.Name, task.Fingerprint, graph.Tasks[i].Name, node.Fingerprint)
		}
	}
}

func TestStoredRecordAndHistoryOpen(t *testing.T) {
	all := storedObjects[v1alpha1.WorkflowSlice](t, "WorkflowSlice")
	slice := all[slices.IndexFunc(all, func(slice *v1alpha1.WorkflowSlice) bool { return runstate.WorkflowOfStorageRecord(slice) == "w" })]
	if record := must(runstate.DecodeStorageRecord(slice)); len(record.Stores) != 2 || runstate.NewStorageRecordSlice(*record).Name != slice.Name {
		t.Errorf("got %+v", record)
	}
	learned := storedObjects[v1alpha1.DurationHistory](t, "DurationHistory")[0]
	if errs := dag.CheckHistory(&learned.Spec); len(errs) > 0 || len(learned.Spec.Tasks) < 3 {
		t.Errorf("%v in %+v", errs, learned.Spec)
	}
	// A released sample has no version, and counts as the current one.
	for _, entry := range learned.Spec.Tasks {
		for pool, predicted := range history.FitTask(&entry, "current").Predict("item", "arguments") {
			if want := history.FitDurationModel([2][]v1alpha1.Sample{entry.A, entry.B}[pool]); want.HasSamples() && (predicted.Outdated || !reflect.DeepEqual(*predicted.Model, want)) {
				t.Errorf("%s is predicted as %+v", entry.Name, predicted)
			}
		}
	}
}

// expectSameBytes also holds today's controller to jobs that an older runner can read.
func expectSameBytes[T any](t *testing.T, raw string) {
	t.Helper()
	if again := must(json.Marshal(decodeWhole[T](t, []byte(raw)))); string(again) != raw {
		t.Errorf("%s is now written as %s", raw, again)
	}
}

func TestStoredJobsAndReportsKeepTheirBytes(t *testing.T) {
	formats := map[string]func(*testing.T, string){
		"run": expectSameBytes[runner.TaskInstructions], "collect": expectSameBytes[runner.TaskInstructions], "fetch": expectSameBytes[runner.FetchInstructions], "transfer": expectSameBytes[runner.TransferInstructions],
		"report": expectSameBytes[runner.TerminationReport],
	}
	seen := map[string]bool{}
	for _, pod := range storedObjects[corev1.Pod](t, "Pod") {
		for _, c := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
			if words := slices.Concat(c.Command, c.Args); len(words) > 2 && formats[words[1]] != nil {
				seen[words[1]] = true
				formats[words[1]](t, words[2])
			}
		}
		if report, found := strings.CutPrefix(taskpod.Observe(pod).Report, runner.ReportPrefix); found {
			seen["report"] = true
			formats["report"](t, report)
		}
	}
	if len(seen) != len(formats) {
		t.Errorf("found only %v", seen)
	}
}

func TestStoredLogGivesItsOutputs(t *testing.T) {
	pods := storedObjects[corev1.Pod](t, "Pod")
	pod := taskpod.Observe(pods[slices.IndexFunc(pods, func(pod *corev1.Pod) bool { return pod.Labels[v1alpha1.LabelTask] == "unseen" })])
	outputs := must(must(runner.ParseReport(pod.Report)).InLog.ReadOutputs(bytes.NewReader(must(os.ReadFile(stored + "unseen.txt")))))
	if pod.State != taskpod.Succeeded || strings.Count(outputs["large"], "\n") != 899 {
		t.Errorf("got %+v with %.100q", pod, outputs)
	}
}

func TestStoredFilesOpenAndAreWrittenAlike(t *testing.T) {
	_, state := storedRun(t)
	old := must(store.Open(t.Context(), runner.Location{URL: "file://" + must(filepath.Abs(stored+"store"))}))
	root, checksums := must(os.OpenRoot(t.TempDir())), map[string]string{}
	var log bytes.Buffer
	for _, task := range state.Status.Tasks {
		if task.Name != "make" && task.Name != "each.x" {
			continue
		}
		file, folder := (*task.Files)[0], naming.Attempt{Task: task.Name, Generation: task.Generation, Number: task.Attempt}.StoreFolder()
		err := old.Download(t.Context(), runner.UploadRef{Key: runner.FileKey(folder, file.Name), Checksum: file.Checksum}, "", root, file.Name)
		if checksums[file.Name] = file.Checksum; err == nil && task.Name == "make" {
			err = old.ConcatenateObjects(t.Context(), runner.LogKey(folder), &log)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	got := fmt.Sprintln(bytes.Count(must(root.ReadFile("out/link")), []byte("\n")), must(root.Stat("out/deep/rows")).Mode(), strings.Count(log.String(), "\n"))
	if got != "100 -rwxr-x--- 900\n" {
		t.Errorf("got %s", got)
	}
	again := must(must(store.Open(t.Context(), runner.Location{URL: "file://" + t.TempDir()})).Upload(t.Context(), "f", filepath.Join(root.Name(), "count")))
	if again.Checksum != checksums["count"] {
		t.Errorf("the same file now has the checksum %s, and had %s", again.Checksum, checksums["count"])
	}
}
