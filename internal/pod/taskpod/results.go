package taskpod

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
)

// OutputSources says where a pod's outputs and files are to be found. It is stored on the pod, in the annotation
// duopool.io/outputs, because the controller must read a pod's results even when the Workflow's spec has since become
// invalid.
type OutputSources struct {
	// Reporter is the container whose termination message holds the runner's report, if there is one.
	Reporter string `json:"reporter,omitempty"`
	// FromLog are the outputs to take from the main container's log.
	FromLog []runner.OutputSpec `json:"fromLog,omitempty"`
	// Files lists the files that the task produces, in the same order as runner.TerminationReport.Files.
	Files []ProducedFile `json:"files,omitempty"`
}

// ProducedFile is one entry of a task's produces field.
type ProducedFile struct {
	Name string `json:"name"`
	// Store is the ID of the store to which the file is uploaded.
	Store    string `json:"store"`
	Exported bool   `json:"exported,omitempty"`
}

// OutputsAndFiles is what a pod shows of its task's outputs and files. It is zero for a task that has none.
type OutputsAndFiles struct {
	// sources is OutputSources in JSON. It is kept as a string so that Pod values can be compared with ==.
	sources string
	// MainContainer names the container from whose log the outputs in OutputSources.FromLog are read.
	MainContainer string
	// Report is the runner's termination message.
	Report string
	// Collecting is true while the collector, which is the container that gathers the task's outputs and files, has yet to
	// report.
	Collecting bool
	// CollectorStopped is true if the container that gathers the outputs and files was stopped from outside before it could
	// report.
	CollectorStopped bool
	// Signal says whether the main container succeeded or failed, if the controller has yet to pass that on to the container
	// that uploads the task's files. Otherwise Signal is empty.
	Signal string
}

// HasOutputs reports whether the pod's task has outputs or files.
func (r *OutputsAndFiles) HasOutputs() bool { return r.sources != "" }

// Sources says which container reports the task's outputs and files, and which outputs are read from its log.
func (r *OutputsAndFiles) Sources() (sources OutputSources) {
	_ = json.Unmarshal([]byte(r.sources), &sources) // If the annotation is corrupt, the outputs count as missing.
	return sources
}

// MainContainerOutcomePatch returns a merge patch that annotates the pod with how its main container ended. The container that uploads the
// task's files waits for that annotation.
func (p *Pod) MainContainerOutcomePatch() []byte {
	return fmt.Appendf(nil, `{"metadata":{"uid":%q,"annotations":{%q:%q}}}`, p.UID, v1alpha1.AnnotationMainOutcome, p.Signal)
}

func resultsOf(pod *corev1.Pod) OutputsAndFiles {
	r := OutputsAndFiles{sources: pod.Annotations[v1alpha1.AnnotationOutputs]}
	if _, isBatch := pod.Annotations[v1alpha1.AnnotationBatch]; !r.HasOutputs() && !isBatch {
		return r
	}
	r.MainContainer = pod.Annotations[v1alpha1.AnnotationMainContainer]
	main := containerState(pod.Status.ContainerStatuses, r.MainContainer)
	state := main
	if r.Sources().Reporter == collectContainer {
		state = containerState(slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses), collectContainer)
		r.Collecting = state.Terminated == nil && !inTerminalPhase(pod)
		if end := state.Terminated; end != nil && !strings.HasPrefix(end.Message, runner.ReportPrefix) {
			outcome := terminatedOutcome(collectContainer, end)
			r.CollectorStopped = outcome.killedBySignal() || outcome.lostByContainerRuntime()
		}
	}
	if state.Terminated != nil {
		r.Report = state.Terminated.Message
	}
	if r.Collecting && main.Terminated != nil && len(r.Sources().Files) > 0 && pod.Annotations[v1alpha1.AnnotationMainOutcome] == "" {
		r.Signal = map[bool]string{true: runner.SignalSucceeded, false: runner.SignalFailed}[main.Terminated.ExitCode == 0]
	}
	return r
}

// errorInTerminationMessage returns the error in a runner's termination message, and its reason. Both are empty if it has none.
func errorInTerminationMessage(message string) (reason, failure string) {
	if !strings.HasPrefix(message, runner.ReportPrefix) {
		return "", ""
	}
	report, _ := runner.ParseReport(message) // An unreadable report is treated as having no error.
	return FailureReasonOf(report), report.Error
}

// FailureReasonOf returns the reason to put in a task's status when the runner has reported an error: FileError or
// OutputError.
func FailureReasonOf(report runner.TerminationReport) string {
	if report.AboutFiles {
		return dag.ReasonFileError
	}
	return dag.ReasonOutputError
}
