package workflow

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	corev1client "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/rest"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
)

const batchOfThree = `tasks: [{name: e, forEach: [0, 1, 2], batch: 3, outputs: [{name: out, stdout: true}], duration: {a: 1s}}]`

func resultOfItem(i int) runner.ItemRecord {
	return runner.ItemRecord{Item: i, Result: &runner.ItemResult{Report: &runner.TerminationReport{Outputs: map[string]string{"out": fmt.Sprint(i)}}}}
}

// serveLog has the reconciler read each pod's log from the text that the result holds. With no text, the read fails.
func (f *fixture) serveLog() *atomic.Pointer[string] {
	log := &atomic.Pointer[string]{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if text := log.Load(); text != nil {
			fmt.Fprint(w, *text)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	f.T.Cleanup(server.Close)
	f.reconciler.fetcher.pods = corev1client.NewForConfigOrDie(&rest.Config{Host: server.URL, QPS: -1})
	return log
}

func (f *fixture) settleUntil(condition func(status *v1alpha1.WorkflowStatus) bool) {
	f.T.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(&f.workflow("w").Status); f.settle() {
		if time.Now().After(deadline) {
			f.T.Fatalf("got %+v", f.workflow("w").Status)
		}
	}
}

func TestABatchReportsThroughItsLogAndThenItsTerminationMessage(t *testing.T) {
	f := newFixture(t, "")
	log := f.serveLog()
	f.apply("w", batchOfThree)
	f.settle()
	pod := f.unfinished("w-e-0")
	log.Store(new("noise\n" + runner.FormatRecord(pod.Name, resultOfItem(0)) + runner.FormatRecord(pod.Name, resultOfItem(-1))))
	pod.Status.ContainerStatuses = []corev1.ContainerStatus{{Name: "m", State: corev1.ContainerState{Running: &corev1.ContainerStateRunning{StartedAt: metav1.NewTime(f.clock.Now())}}}}
	f.Must(f.Status().Update(t.Context(), pod))
	f.settleUntil(func(status *v1alpha1.WorkflowStatus) bool { return status.Progress == "1/3" })
	log.Store(nil)
	report, _ := runner.TerminationReport{Batch: &runner.BatchReport{Started: 3, Results: runner.Pack([]runner.ItemRecord{resultOfItem(0), resultOfItem(1), resultOfItem(2)}, 0)}}.Encode(4000, nil)
	f.EndPod(pod, 0, string(report), f.clock.Now())
	f.settle()
	if f.expect("w", "Succeeded 3/3"); (*f.workflow("w").Status.Tasks[2].Outputs)["out"] != "2" {
		t.Errorf("got %+v", f.workflow("w").Status.Tasks)
	}
}

func TestItemsWhoseResultsAreNotInTheLogRunAgain(t *testing.T) {
	for _, readable := range []bool{true, false} {
		f := newFixture(t, "")
		log := f.serveLog()
		f.apply("w", batchOfThree)
		f.settle()
		pod := f.unfinished("w-e-0")
		if readable {
			log.Store(new(runner.FormatRecord(pod.Name, resultOfItem(1))))
		}
		f.EndPod(pod, 0, runner.ReportPrefix+`{"batch":{"started":3}}`, f.clock.Now())
		f.settleUntil(func(status *v1alpha1.WorkflowStatus) bool { return status.Tasks[0].Attempt == 2 })
		if tasks := f.workflow("w").Status.Tasks; tasks[2].LastFailure.Reason != "OutputsLost" || (tasks[1].Phase == v1alpha1.TaskSucceeded) != readable {
			t.Errorf("got %+v", tasks)
		}
	}
}
