package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

type savingsTotal struct {
	Runs, UnsuccessfulRuns int
	SecondsOnB             float64
}

func (e *env) savings() savingsTotal {
	e.Helper()
	var got struct{ Total savingsTotal }
	stdout, _ := e.duopool(0, "savings", "-o", "json")
	e.Must(json.Unmarshal([]byte(stdout), &got))
	return got.Total
}

func (e *env) records() []v1alpha1.WorkflowRecord {
	e.Helper()
	list := &v1alpha1.WorkflowRecordList{}
	e.Must(e.Client.List(e.Context(), list, client.InNamespace(e.Namespace.Namespace)))
	return list.Items
}

func TestEveryRunLeavesOneRecordHoweverItGoes(t *testing.T) {
	e := running(t)
	const spec = "tasks: [{name: %s, command: %s, duration: {b: 1s}}]\n"
	e.ApplyWorkflow("expires", fmt.Sprintf(spec, "e", "['true']")+"ttlAfterFinished: 0s")
	e.ApplyWorkflow("fails", fmt.Sprintf(spec, "f", "['false']"))
	for _, name := range []string{"deleted", "crashed"} {
		e.ApplyWorkflow(name, fmt.Sprintf(spec, name, e.NewTaskGate("never").WaitCommandYAML()))
		e.AwaitPod(name, 1, harness.FirstContainerRunning)
	}
	e.AwaitPhase("fails", v1alpha1.WorkflowFailed)
	e.MustKubectl("label", "dwf", "fails", "team=vision")
	e.MustKubectl("delete", "dwf", "deleted")
	e.Eventually("three runs to be counted", func() bool { return e.savings().Runs == 3 })
	e.kill()
	e.MustKubectl("delete", "dwf", "crashed")
	e.AwaitPod("crashed", 1, func(pod *corev1.Pod) bool { return pod.DeletionTimestamp != nil })
	// The next controller lets the records of deleted Workflows expire at once.
	e.ExpectContains(e.says(0, "list", "--deleted"), "fails Failed", "expires Succeeded 1/1", "deleted Cancelled 0/1")
	e.ExpectContains(e.says(0, "status", "deleted"), "deleted before the run had ended")
	e.ExpectContains(e.says(0, "compare", "fails", "expires"), "* phase Failed Succeeded")
	e.flags = append(e.flags, "--keep-records=1s")
	e.start()
	e.Eventually("only the record of the existing Workflow to be left", func() bool { return len(e.records()) == 1 && len(e.Pods()) == 1 })
	if got := e.savings(); got.Runs != 4 || got.UnsuccessfulRuns != 3 || got.SecondsOnB <= 0 {
		t.Errorf("got %+v", got)
	}
	e.Eventually("the expired runs to be folded", func() bool { return strings.Contains(e.says(0, "savings", "--by", "label:team"), "records.labels") })
}

func TestAKeptModelIsFetchedAfterItsRunIsGone(t *testing.T) {
	e := idle(t)
	s := e.newStores()
	e.start()
	e.ApplyWorkflow("fit", s.spec()+`
tasks:
- name: train
  script: mkdir /tmp/logs; echo weights > /tmp/model; echo loss > /tmp/logs/a; echo x > /tmp/scratch
  produces: [{name: model, path: /tmp/model, keep: true}, {name: logs, path: /tmp/logs, keep: true}, {name: scratch, path: /tmp/scratch}]
  duration: {b: 1s}`)
	e.AwaitPhase("fit", v1alpha1.WorkflowSucceeded)
	e.MustKubectl("delete", "dwf", "fit")
	e.Eventually("the run's own files to go", func() bool { return e.MustKubectl("get", "workflowslices", "-o", "name") == "" })
	e.ExpectContains(e.says(0, "list", "--deleted"), "deleted; 2 kept files")
	e.ExpectContains(e.says(0, "status", "fit"), "/duopool.io/"+e.Namespace.Namespace+"/kept/fit/train/logs.tar")
	into := t.TempDir()
	e.duopool(0, "cp", "fit", "train", into)
	for name, want := range map[string]string{"model": "weights\n", "logs/a": "loss\n"} {
		if got, err := os.ReadFile(filepath.Join(into, name)); err != nil || string(got) != want {
			t.Errorf("%s has %q: %v", name, got, err)
		}
	}
}

func TestASlowTrialIsStoppedOnACluster(t *testing.T) {
	e := running(t)
	_, err := e.TryKubectl("{apiVersion: duopool.io/v1alpha1, kind: DurationHistory, metadata: {name: w}, spec: {tasks: [{name: t, b: [{duration: 1s}, {duration: 1s}]}]}}", "apply", "-f", "-")
	e.Must(err)
	// The task's long successor leaves the trial room for its whole limit.
	e.ApplyWorkflow("w", `
interruptible: true
tasks:
- {name: t, command: [sh, -c, 'trap "" TERM; [ $DUOPOOL_POOL = B ] || sleep 600'], duration: {a: auto, b: auto}}
- {name: last, dependsOn: [t], duration: {a: 1h}}`)
	task := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "t")
	e.ExpectContains(e.AwaitEvent("TrialStopped"), "on pool A, where it was being tried")
	if entry := e.history("w").TaskHistory("t"); task.Pool != v1alpha1.PoolB || task.Failures > 0 || len(entry.A) > 0 || len(entry.AtLeast.A) != 1 {
		t.Errorf("got %+v, and learned %+v", task, entry)
	}
}
