package decide

import (
	"fmt"
	"maps"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// maxRunOutputBytes bounds what one Workflow can make the controller hold, and etcd store.
	maxRunOutputBytes = 64 << 20
	// fetchTimeout is how long a log may be out of reach before its task runs again.
	fetchTimeout = 5 * time.Minute

	reasonReadingOutputs = "ReadingOutputs"
	reasonOutputsLost    = "OutputsLost"
)

// FetchedOutputs is what came of reading a pod's logs.
type FetchedOutputs struct {
	Outputs map[string]string
	// Invalid says what is wrong with outputs that were read.
	Invalid string
	// Err says why the logs could not be read. FailingSince is zero if running the task again would not help.
	Err          string
	FailingSince time.Time
}

// observeOutputs ends an attempt whose main container has succeeded, once its outputs are in hand.
// They come only from here, so never from an attempt that failed or was cut short.
func (r *run) observeOutputs(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	task.Phase = v1alpha1.TaskRunning
	explain(task, reasonReadingOutputs, "")
	sources := pod.Sources()
	var report runner.Report
	var err error
	if sources.Reporter != "" {
		report, err = runner.ParseReport(pod.Report)
	}
	switch {
	case pod.Collecting && (!pod.Deleted() || !r.passed(pod.GraceEndsAt.Add(taskpod.LostNodeTimeout))):
		if pod.Deleted() {
			r.requeueAt(pod.GraceEndsAt.Add(taskpod.LostNodeTimeout))
		}
	case pod.CollectorStopped, pod.Report == "" && sources.Reporter != pod.MainContainer && err != nil:
		r.disrupt(task, reasonOutputsLost, "the task succeeded, but its pod ended before its outputs were collected", pod.Node)
	case err != nil:
		r.failOutputs(task, pod, err.Error())
	case report.Error != "":
		r.fail(task, taskpod.ReasonOf(report), report.Error, r.now())
	case report.InLog == nil && len(sources.FromLog) == 0:
		r.acceptResults(task, pod, report)
	default:
		r.observeFetch(task, pod, report)
	}
}

func (r *run) observeFetch(task *v1alpha1.TaskStatus, pod *taskpod.Pod, report runner.Report) {
	fetched, answered := r.Fetched[pod.Name]
	switch {
	case answered && fetched.Invalid != "":
		r.failOutputs(task, pod, fetched.Invalid)
	case answered && fetched.Err == "":
		all := map[string]string{}
		maps.Copy(all, report.Outputs)
		maps.Copy(all, fetched.Outputs)
		report.Outputs = all
		r.acceptResults(task, pod, report)
	case answered && !fetched.FailingSince.IsZero() && (pod.Deleted() || r.passed(fetched.FailingSince.Add(fetchTimeout))):
		r.disrupt(task, reasonOutputsLost, "the task succeeded, but the log that holds its outputs is gone: "+fetched.Err, pod.Node)
	default:
		explain(task, reasonReadingOutputs, fetched.Err)
		r.out.Fetch = append(r.out.Fetch, pod)
		r.revisit(r.visiting)
	}
}

func (r *run) acceptResults(task *v1alpha1.TaskStatus, pod *taskpod.Pod, report runner.Report) {
	files, ok := filesOf(pod, report)
	if !ok {
		r.failOutputs(task, pod, "the runner's report does not list the task's files")
		return
	}
	outputs, total := v1alpha1.Outputs(report.Outputs), 0
	for name, value := range outputs {
		// The runner checks this too, but a task can write a report of its own.
		if total += len(name) + len(value); len(value) > runner.MaxOutputBytes {
			r.failOutputs(task, pod, fmt.Sprintf("output %s is over the limit of %d KiB", name, runner.MaxOutputBytes>>10))
			return
		}
	}
	whole := &r.index.runWide
	if whole.outputBytes == 0 && total > 0 {
		whole.outputBytes = outputBytes(r.status.Tasks)
	}
	if whole.outputBytes+total > maxRunOutputBytes {
		r.failOutputs(task, pod, fmt.Sprintf("the run's outputs would be over %d MiB in all; put the data in storage, and pass its name", maxRunOutputBytes>>20))
		return
	}
	if whole.outputBytes += total; len(outputs) > 0 {
		task.Outputs = &outputs
	}
	// A task with files counts as exporting from here on, and has left its pool.
	if len(files) > 0 {
		r.charge(task, v1alpha1.AttemptSucceeded, r.upperBound(pod.FinishedAt))
		task.Files = &files
	}
	// With exports, the task goes on until observeExports ends it.
	if len(transfersOf(task)) == 0 {
		r.succeed(task, r.upperBound(pod.FinishedAt))
	}
}

func outputBytes(tasks []v1alpha1.TaskStatus) (total int) {
	for i := range tasks {
		if tasks[i].Outputs != nil {
			for name, value := range *tasks[i].Outputs {
				total += len(name) + len(value)
			}
		}
	}
	return total
}

func (r *run) failOutputs(task *v1alpha1.TaskStatus, pod *taskpod.Pod, message string) {
	r.fail(task, dag.ReasonOutputError, message, r.upperBound(pod.FinishedAt))
}
