package taskpod

import (
	"encoding/json"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/runner"
)

// Results is what a pod shows of its task's outputs. It is zero for a task that has none.
type Results struct {
	// sources is OutputSources in JSON, which keeps a Pod comparable.
	sources string
	// MainContainer is the container whose log OutputSources.FromLog means.
	MainContainer string
	// Report is the runner's termination message.
	Report string
	// Collecting is true while a sidecar has yet to report.
	Collecting bool
}

// HasOutputs reports whether the pod's task has any.
func (r *Results) HasOutputs() bool { return r.sources != "" }

// Sources says where the outputs are.
func (r *Results) Sources() (sources OutputSources) {
	_ = json.Unmarshal([]byte(r.sources), &sources) // If somebody has spoilt it, the outputs are missing.
	return sources
}

func resultsOf(pod *corev1.Pod) Results {
	r := Results{sources: pod.Annotations[v1alpha1.AnnotationOutputs]}
	if !r.HasOutputs() {
		return r
	}
	r.MainContainer = pod.Annotations[v1alpha1.AnnotationMainContainer]
	state := stateOf(pod.Status.ContainerStatuses, r.MainContainer)
	if r.Sources().Reporter == collectContainer {
		state = stateOf(pod.Status.InitContainerStatuses, collectContainer)
		r.Collecting = state.Terminated == nil && !terminal(pod)
	}
	if state.Terminated != nil {
		r.Report = state.Terminated.Message
	}
	return r
}

// reportedError returns the error in a runner's termination message, or "".
func reportedError(message string) string {
	if !strings.HasPrefix(message, runner.ReportPrefix) {
		return ""
	}
	report, _ := runner.ParseReport(message) // One that cannot be read holds no error.
	return report.Error
}
