package lifecycle

import (
	"fmt"
	"maps"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// maxRunOutputBytes bounds what one Workflow can make the controller hold and etcd store.
	maxRunOutputBytes = 64 << 20
	// fetchTimeout is how long a pod's log may be unreadable before its task runs again.
	fetchTimeout = 5 * time.Minute
)

// observeOutputs ends an attempt whose main container has succeeded, once its outputs have been read. So a task's
// outputs never come from an attempt that failed or was interrupted.
func (l *Lifecycle) observeOutputs(i int, task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	task.Phase = v1alpha1.TaskRunning
	taskstatus.SetReason(task, taskstatus.ReasonReadingOutputs, "")
	report, err := runnerReportOf(pod)
	nodeIsLost := pod.Collecting && pod.Deleted() && l.run.DeadlinePassedElseScheduleWake(pod.GraceEndsAt.Add(taskpod.LostNodeTimeout))
	switch {
	case pod.Collecting && !nodeIsLost:
	case pod.CollectorStopped, err != nil && pod.Report == "" && pod.Sources().Reporter != pod.MainContainer:
		l.disruptAttempt(task, taskstatus.ReasonOutputsLost, "the task succeeded, but its pod ended before its outputs were collected", pod.Node)
	case err != nil:
		l.failAttemptWithOutputError(task, pod, err.Error())
	case report.Error != "":
		l.failAttempt(task, taskpod.FailureReasonOf(report), report.Error, l.run.NowForStatus())
	case hasOutputsInLog(pod, report):
		l.observeOutputsFromLog(i, task, pod, report)
	default:
		l.acceptResults(task, pod, report)
	}
}

// runnerReportOf returns the runner's report, which is empty for a pod that has no runner.
func runnerReportOf(pod *taskpod.Pod) (runner.TerminationReport, error) {
	if report := pod.Share.Report; pod.Share.InBatch {
		// An item can forge its report, and must not have the controller read a log by that.
		own := ptr.Deref(report, runner.TerminationReport{})
		return runner.TerminationReport{Outputs: own.Outputs, Files: own.Files, PeakMemoryBytes: own.PeakMemoryBytes}, nil
	}
	if pod.Sources().Reporter == "" {
		return runner.TerminationReport{}, nil
	}
	return runner.ParseReport(pod.Report)
}

func hasOutputsInLog(pod *taskpod.Pod, report runner.TerminationReport) bool {
	return report.InLog != nil || len(pod.Sources().FromLog) > 0
}

func withFetchedOutputs(report runner.TerminationReport, fetched decision.FetchedOutputs) runner.TerminationReport {
	all := map[string]string{}
	maps.Copy(all, report.Outputs)
	maps.Copy(all, fetched.Outputs)
	report.Outputs = all
	return report
}

// requestOutputsFromLog asks the controller to read a pod's outputs from its log. Each decision must ask again until the outputs
// have been read.
func (l *Lifecycle) requestOutputsFromLog(i int, pod *taskpod.Pod) {
	l.run.Fetch = append(l.run.Fetch, pod)
	l.run.Tasks.RecheckInNextDecision(i)
}

func (l *Lifecycle) observeOutputsFromLog(i int, task *v1alpha1.TaskStatus, pod *taskpod.Pod, report runner.TerminationReport) {
	fetched, answered := l.run.Fetched[pod.Name]
	switch {
	case fetched.Invalid != "":
		l.failAttemptWithOutputError(task, pod, fetched.Invalid)
	case answered && fetched.Err == "":
		l.acceptResults(task, pod, withFetchedOutputs(report, fetched))
	case !fetched.FailingSince.IsZero() && (pod.Deleted() || l.run.DeadlinePassed(fetched.FailingSince.Add(fetchTimeout))):
		l.disruptAttempt(task, taskstatus.ReasonOutputsLost, "the task succeeded, but the log that holds its outputs is gone: "+fetched.Err, pod.Node)
	default:
		taskstatus.SetReason(task, taskstatus.ReasonReadingOutputs, fetched.Err)
		l.requestOutputsFromLog(i, pod)
	}
}

// observeStoppedPod takes the results of an attempt that was told to stop, if its pod has succeeded all the same.
// A stop takes a while to reach the node, so that can happen. The task then succeeds, and the run keeps its outcome.
func (l *Lifecycle) observeStoppedPod(i int, task *v1alpha1.TaskStatus) {
	pod := l.run.LatestPod(task)
	if pod == nil || pod.State != taskpod.Succeeded || pod.Doubt != taskpod.NoDoubt || pod.Collecting || pod.CollectorStopped {
		return
	}
	report, err := runnerReportOf(pod)
	if err != nil || report.Error != "" {
		return
	}
	if hasOutputsInLog(pod, report) {
		// The pod is being deleted along with its log, so the log gets only one try.
		fetched, answered := l.run.Fetched[pod.Name]
		if !answered {
			l.requestOutputsFromLog(i, pod)
			l.run.ReadingStoppedPod = true
		}
		if !answered || fetched.Err != "" || fetched.Invalid != "" {
			return
		}
		report = withFetchedOutputs(report, fetched)
	}
	l.recordStart(task, pod)
	l.acceptResults(task, pod, report)
}

// acceptResults stores a pod's outputs and files in its task's status. The task succeeds unless it has exports to wait for.
func (l *Lifecycle) acceptResults(task *v1alpha1.TaskStatus, pod *taskpod.Pod, report runner.TerminationReport) {
	files, matches := storedFilesOf(pod, report)
	if !matches {
		l.failAttemptWithOutputError(task, pod, "the runner's report does not list the task's files")
		return
	}
	if err := l.chargeOutputsToSizeLimit(report.Outputs); err != nil {
		l.failAttemptWithOutputError(task, pod, err.Error())
		return
	}
	if len(report.Outputs) > 0 {
		task.Outputs = new(v1alpha1.Outputs(report.Outputs))
	}
	// Once its status has files, the task counts as exporting and no longer holds its pool. So its attempt is added to
	// the usage now.
	if len(files) > 0 {
		l.accounting.ChargeAttempt(task, v1alpha1.AttemptSucceeded, l.run.EndOf(pod))
		task.Files = &files
	}
	if len(taskstatus.Transfers(task)) == 0 {
		l.succeedAttempt(task, l.run.EndOf(pod))
	}
}

// chargeOutputsToSizeLimit adds a task's outputs to the run's total, unless they are too large.
func (l *Lifecycle) chargeOutputsToSizeLimit(outputs v1alpha1.Outputs) error {
	for name, value := range outputs {
		// The runner checks this too, but a task can write a report of its own.
		if len(value) > runner.MaxOutputBytes {
			return fmt.Errorf("output %s is over the limit of %d KiB", name, runner.MaxOutputBytes>>10)
		}
	}
	size := totalOutputBytes(outputs)
	if l.outputBytes == 0 && size > 0 {
		for i := range l.run.Tasks.Len() {
			l.outputBytes += totalOutputBytes(ptr.Deref(l.run.Tasks.Get(i).Outputs, nil))
		}
	}
	if l.outputBytes+size > maxRunOutputBytes {
		return fmt.Errorf("the run's outputs would be over %d MiB in all; put the data in storage, and pass its name", maxRunOutputBytes>>20)
	}
	l.outputBytes += size
	return nil
}

func totalOutputBytes(outputs v1alpha1.Outputs) (bytes int) {
	for name, value := range outputs {
		bytes += len(name) + len(value)
	}
	return bytes
}

// storedFilesOf returns the files that a pod has stored. matches is false if the report does not list the files that the pod was to store.
func storedFilesOf(pod *taskpod.Pod, report runner.TerminationReport) (files v1alpha1.Files, matches bool) {
	produced := pod.Sources().Files
	if len(produced) != len(report.Files) {
		return nil, false
	}
	for i, stored := range report.Files {
		if stored == nil {
			continue
		}
		file := v1alpha1.FileStatus{
			Name: produced[i].Name, Store: produced[i].Store,
			Bytes: max(stored.Bytes, 0), Count: stored.Count, Folder: stored.Folder, Checksum: fmt.Sprintf("%.16s", stored.Checksum),
			Digest: fmt.Sprintf("%.32s", stored.Digest),
		}
		if produced[i].Exported {
			file.Export = &v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting}
		}
		files = append(files, file)
	}
	return files, true
}

func (l *Lifecycle) failAttemptWithOutputError(task *v1alpha1.TaskStatus, pod *taskpod.Pod, message string) {
	l.failAttempt(task, dag.ReasonOutputError, message, l.run.EndOf(pod))
}
