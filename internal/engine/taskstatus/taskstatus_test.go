package taskstatus

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestBackoffDoublesUpToFiveMinutes(t *testing.T) {
	for counts, want := range map[[2]int32]time.Duration{{0, 0}: 1, {1, 0}: 2, {0, 1}: 1, {0, 2}: 2, {2, 3}: 16, {8, 0}: 256, {9, 0}: 300, {100, 100}: 300} {
		if got := Backoff(counts[0], counts[1]); got != want*time.Second {
			t.Errorf("after %d failures and %d disruptions: %s", counts[0], counts[1], got)
		}
	}
}

func TestWaitForKeepsAMoreUsefulReason(t *testing.T) {
	at := &metav1.MicroTime{}
	for name, c := range map[string]struct {
		task         v1alpha1.TaskStatus
		reason, want string
	}{
		"a plain wait":            {v1alpha1.TaskStatus{Reason: "Old"}, ReasonTransferDelay, ReasonTransferDelay},
		"a backoff":               {v1alpha1.TaskStatus{Reason: "Error", FinishedAt: at}, ReasonTransferDelay, "Error"},
		"a backoff with no cause": {v1alpha1.TaskStatus{FinishedAt: at}, ReasonTransferDelay, ReasonTransferDelay},
		"after a backoff":         {v1alpha1.TaskStatus{Reason: "Error", FinishedAt: at}, ReasonNoFreeSlot, ReasonNoFreeSlot},
		"a refusal":               {v1alpha1.TaskStatus{Reason: ReasonQuotaExceeded, BlockedSince: at}, ReasonStarting, ReasonQuotaExceeded},
		"a refusal and a suspend": {v1alpha1.TaskStatus{Reason: ReasonQuotaExceeded, BlockedSince: at}, ReasonSuspended, ReasonSuspended},
	} {
		if SetWaitReason(&c.task, c.reason); c.task.Reason != c.want {
			t.Errorf("%s: got %s", name, c.task.Reason)
		}
	}
}

func TestAMessageStaysOnePrintableLine(t *testing.T) {
	var task v1alpha1.TaskStatus
	if SetReason(&task, strings.Repeat("R", 99), "a\n\x1b[2J"+strings.Repeat("b", 999)); len(task.Reason) > 48 || len(task.Message) > 500 || strings.ContainsAny(task.Message, "\n\x1b") {
		t.Errorf("got %q: %q", task.Reason, task.Message)
	}
}

func TestReopenDropsAResultUnlessItIsKept(t *testing.T) {
	for _, kept := range []bool{false, true} {
		task := v1alpha1.TaskStatus{Phase: v1alpha1.TaskFailed, Kept: kept, ExitCode: 1, Reason: "Error", Outputs: &v1alpha1.Outputs{}, FinishedAt: &metav1.MicroTime{}}
		if ResetToWaiting(&task); task.Phase != v1alpha1.TaskWaiting || task.ExitCode != 0 || task.Reason != "" || (task.Outputs != nil) != kept || (task.FinishedAt != nil) != kept {
			t.Errorf("kept %t: got %+v", kept, task)
		}
	}
}

func TestOnlyTheLastFiveNodesAreAvoided(t *testing.T) {
	task := v1alpha1.TaskStatus{Attempt: 3, Reason: "Evicted"}
	for _, node := range strings.Split("a,b,,b,c,d,e,f", ",") {
		RecordFailure(&task, node)
	}
	if got := AvoidedNodes(&task); !slices.Equal(got, []string{"b", "c", "d", "e", "f"}) || task.LastFailure.Attempt != 3 || task.LastFailure.Reason != "Evicted" {
		t.Errorf("got %+v", task.LastFailure)
	}
}

func TestAStoppedTaskIsToldFromAFailedOrExportingOne(t *testing.T) {
	stopped := v1alpha1.TaskStatus{Phase: v1alpha1.TaskSkipped, Attempt: 2, FinishedAt: &metav1.MicroTime{}, LastFailure: &v1alpha1.AttemptFailure{Attempt: 1}}
	failed, exporting := stopped, stopped
	failed.LastFailure, exporting.Files = &v1alpha1.AttemptFailure{Attempt: 2}, &v1alpha1.Files{}
	if got := fmt.Sprint(WasStopped(&stopped), WasStopped(&failed), WasStopped(&exporting), StoppedWhileExporting(&stopped), StoppedWhileExporting(&exporting)); got != "true false false false true" {
		t.Error(got)
	}
}

func TestTransfersHavePodsOfTheirOwnAndAreReplacedNotOverwritten(t *testing.T) {
	files := v1alpha1.Files{{Name: "f", Checksum: "sum", Export: &v1alpha1.Transfer{Phase: v1alpha1.TaskRunning, Attempt: 3}}, {Name: "g"}}
	task := v1alpha1.TaskStatus{Name: "t", Generation: 1, Attempt: 2, Phase: v1alpha1.TaskRunning, Files: &files}
	copyOfG := TransferRef{Task: &task, FileIndex: 1}
	if copyOfG.Set(copyOfG.Get()); task.Files != &files {
		t.Error("setting a transfer to what it is has changed the files")
	}
	copyOfG.Set(v1alpha1.Transfer{Phase: v1alpha1.TaskPending, Attempt: 1})
	Transfers(&task)[0].Set(v1alpha1.Transfer{Phase: v1alpha1.TaskRunning, Attempt: 4})
	if got := fmt.Sprint(ActiveAttempts(&task)); got != "[{t 1 4 export/2/f} {t 1 1 copy/2/g}]" || files[1].Transfer != nil || files[0].Export.Attempt != 3 {
		t.Errorf("got %s, and the earlier status has %+v", got, files)
	}
	if ref := FileRef(&task, &files[0]); !strings.Contains(ref.Key, LatestAttempt(&task).StoreFolder()) || ref.Checksum != "sum" {
		t.Errorf("got %+v", ref)
	}
	task.Files = nil
	if got := fmt.Sprint(ActiveAttempts(&task), NextAttempt(&task), FormatDuration(-1), " ", FormatDuration(1500*time.Microsecond)); got != "[{t 1 2 }] {t 1 3 }0s 2ms" {
		t.Error(got)
	}
}
