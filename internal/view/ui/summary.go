package ui

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

// runSummary is the part of a Workflow that the UI's lists of runs need. A whole Workflow can be a megabyte.
type runSummary struct {
	metav1.ObjectMeta
	// Pipeline is the name that the runs of one template or schedule have in common.
	Pipeline string
	// from is the Workflow's spec.from: the name of the WorkflowTemplate that it runs, if any.
	from string
	// gpuTime is the GPU time at seenAt. runningOnB is how many tasks were running on pool B then.
	gpuTime           time.Duration
	seenAt            time.Time
	runningOnB        int
	Phase, Progress   string
	Message           string
	started, finished time.Time
	usage             *v1alpha1.Usage
	// endedRunUsage is what the run has spent. It is nil until the run has ended.
	endedRunUsage *record.UsageLine
	// queued counts, for each pool, the tasks in the status that wait only for a slot or for quota.
	queued [2]int
	// hasSlices is true if the Workflow has slices, which may hold further tasks.
	hasSlices bool
	// noGain lists the tasks whose durations in the spec show no gain from a GPU.
	noGain []report.TaskWithoutGPUGain
}

func summarizeWorkflow(wf *v1alpha1.Workflow) *runSummary {
	status := &wf.Status
	s := &runSummary{
		ObjectMeta: metav1.ObjectMeta{Namespace: wf.Namespace, Name: wf.Name, GenerateName: wf.GenerateName, Labels: wf.Labels, CreationTimestamp: wf.CreationTimestamp},
		Pipeline:   naming.PipelineName(wf), from: wf.Spec.From,
		Phase: string(cmp.Or(status.Phase, v1alpha1.WorkflowPending)), Progress: status.Progress, usage: status.Usage, hasSlices: len(status.Slices) > 0,
	}
	s.seenAt = time.Now()
	s.gpuTime, s.runningOnB = report.Run{Workflow: wf, Now: s.seenAt}.GPUTime()
	if ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); ready != nil && status.Phase != v1alpha1.WorkflowSucceeded {
		s.Message = text.SingleLine(ready.Message, 300)
	}
	if status.StartedAt != nil {
		s.started = status.StartedAt.Time
	}
	if status.FinishedAt != nil {
		s.finished, s.endedRunUsage = status.FinishedAt.Time, new(record.UsageLineOfWorkflow(wf))
	}
	for i := range status.Tasks {
		if task := &status.Tasks[i]; task.Phase == v1alpha1.TaskWaiting && slices.Contains(noRoomReasons, task.Reason) {
			s.queued[dag.PoolOf(task.Pool)]++
		}
	}
	if status.History == "" {
		s.noGain = tasksWithoutGPUGainInSpec(&wf.Spec)
	}
	return s
}

var noRoomReasons = []string{taskstatus.ReasonQueued, taskstatus.ReasonTooLarge, taskstatus.ReasonQuotaExceeded}

func tasksWithoutGPUGainInSpec(spec *v1alpha1.WorkflowSpec) (tasks []report.TaskWithoutGPUGain) {
	const most = 20
	lists := [][]v1alpha1.Task{spec.Tasks, spec.Finally}
	for _, graph := range spec.Graphs {
		lists = append(lists, graph.Tasks)
	}
	for _, list := range lists {
		for i := range list {
			if a, b := list[i].Duration.A.Parse(), list[i].Duration.B.Parse(); a > 0 && b > 0 && len(tasks) < most && !report.IsFasterOnB(a.Seconds(), b.Seconds()) {
				tasks = append(tasks, report.TaskWithoutGPUGain{Task: list[i].Name, OnA: a, OnB: b})
			}
		}
	}
	return tasks
}

func (v *pageRender) watchRunSummaries() ([]*runSummary, namespaceFilter, error) {
	return watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.WorkflowKind}, &v1alpha1.Workflow{}, summarizeWorkflow)
}

// Percent returns the percentage of the run's tasks that have succeeded.
func (s *runSummary) Percent() int {
	before, after, _ := strings.Cut(s.Progress, "/")
	done, _ := strconv.Atoi(before) // An empty Progress counts as 0.
	all, _ := strconv.Atoi(after)
	return 100 * done / max(all, 1)
}

// startTime returns when the latest run started, or the creation time if none has.
func (s *runSummary) startTime() time.Time { return cmp.Or(s.started, s.CreationTimestamp.Time) }
