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

// OutputSources is the value of the annotation duopool.io/outputs. It is on the pod, because a pod
// is judged even when its Workflow's spec has since become invalid.
type OutputSources struct {
	// Reporter is the container in which the runner reports, if any.
	Reporter string `json:"reporter,omitempty"`
	// FromLog are the outputs to take from the main container's log.
	FromLog []runner.Output `json:"fromLog,omitempty"`
	// Files are in the order of the report's.
	Files []ProducedFile `json:"files,omitempty"`
}

// ProducedFile is one entry of a task's produces field.
type ProducedFile struct {
	Name string `json:"name"`
	// Store is the ID of the store to which the file is uploaded.
	Store    string `json:"store"`
	Exported bool   `json:"exported,omitempty"`
}

// Results is what a pod shows of its task's outputs and files. It is zero for a task that has none.
type Results struct {
	// sources is OutputSources in JSON, which keeps a Pod comparable.
	sources string
	// MainContainer names the container from whose log the outputs in OutputSources.FromLog are read.
	MainContainer string
	// Report is the runner's termination message.
	Report string
	// Collecting is true while the pod's collector has yet to report.
	Collecting bool
	// CollectorStopped is true if the collector was stopped from outside before it could report.
	CollectorStopped bool
	// Signal is the outcome of the main container that the collector must still be told, or is empty.
	Signal string
}

// HasOutputs reports whether the pod's task has outputs or files.
func (r *Results) HasOutputs() bool { return r.sources != "" }

// Sources says where the outputs are.
func (r *Results) Sources() (sources OutputSources) {
	_ = json.Unmarshal([]byte(r.sources), &sources) // If somebody has spoilt it, the outputs are missing.
	return sources
}

// SignalPatch is a merge patch that tells a pod's collector how main has ended.
func (p *Pod) SignalPatch() []byte {
	return fmt.Appendf(nil, `{"metadata":{"uid":%q,"annotations":{%q:%q}}}`, p.UID, v1alpha1.AnnotationMainOutcome, p.Signal)
}

func resultsOf(pod *corev1.Pod) Results {
	r := Results{sources: pod.Annotations[v1alpha1.AnnotationOutputs]}
	if !r.HasOutputs() {
		return r
	}
	r.MainContainer = pod.Annotations[v1alpha1.AnnotationMainContainer]
	main := stateOf(pod.Status.ContainerStatuses, r.MainContainer)
	state := main
	if r.Sources().Reporter == collectContainer {
		state = stateOf(slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses), collectContainer)
		r.Collecting = state.Terminated == nil && !terminal(pod)
		if end := state.Terminated; end != nil && !strings.HasPrefix(end.Message, runner.ReportPrefix) {
			outcome := ended(collectContainer, end)
			r.CollectorStopped = outcome.signalled() || outcome.lostByRuntime()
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

// reportedError returns the error in a runner's termination message, and its reason. Both are empty if it has none.
func reportedError(message string) (reason, failure string) {
	if !strings.HasPrefix(message, runner.ReportPrefix) {
		return "", ""
	}
	report, _ := runner.ParseReport(message) // One that cannot be read holds no error.
	return ReasonOf(report), report.Error
}

// ReasonOf returns the reason that goes with a report's error.
func ReasonOf(report runner.Report) string {
	if report.AboutFiles {
		return dag.ReasonFileError
	}
	return dag.ReasonOutputError
}
