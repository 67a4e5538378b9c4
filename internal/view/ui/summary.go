package ui

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/expand"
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
	// Bill is what a run with prices has paid, or is empty.
	Bill string
	// Tick is the time that a schedule has started the run for, or zero.
	Tick  time.Time
	Late  bool
	nodes []v1alpha1.BilledNode
	// onPools has the unfinished tasks in the status. hasSlices is true if the run is under way and slices may hold further tasks.
	onPools   []taskGroup
	hasSlices bool
	// whole is read only if a page needs it.
	whole lazyRunDetails
	// noGain lists the tasks whose durations in the spec show no gain from a GPU.
	noGain []report.TaskWithoutGPUGain
}

func summarizeWorkflow(wf *v1alpha1.Workflow) *runSummary {
	status := &wf.Status
	s := &runSummary{
		ObjectMeta: metav1.ObjectMeta{Namespace: wf.Namespace, Name: wf.Name, GenerateName: wf.GenerateName, Labels: wf.Labels, CreationTimestamp: wf.CreationTimestamp},
		Pipeline:   naming.PipelineName(wf), from: wf.Spec.From,
		Phase: string(cmp.Or(status.Phase, v1alpha1.WorkflowPending)), Progress: status.Progress, usage: status.Usage,
		hasSlices: len(status.Slices) > 0 && status.FinishedAt == nil, nodes: status.BilledNodes, onPools: groupTasksOnPools(status), noGain: tasksWithoutGPUGainInSpec(&wf.Spec),
	}
	s.seenAt, s.Late = time.Now(), meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionLate)
	s.Tick, _ = time.Parse(time.RFC3339, string(wf.Spec.ScheduledAt)) // It stays zero for a run that no schedule has started.
	if status.Usage != nil && (report.Run{Workflow: wf}).HasPrices() {
		s.Bill = text.Money(report.ParseBillOrCost(status.Usage.Bill, status.Usage.Cost))
	}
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
	return s
}

func tasksWithoutGPUGainInSpec(spec *v1alpha1.WorkflowSpec) (tasks []report.TaskWithoutGPUGain) {
	spec, _ = expand.DecompressTasks(spec) // The Workflow's status already reports any error.
	lists := [][]v1alpha1.Task{spec.Tasks, spec.Finally}
	for _, graph := range spec.Graphs {
		lists = append(lists, graph.Tasks)
	}
	for _, list := range lists {
		for i := range list {
			if a, b := list[i].Duration.A.Parse(), list[i].Duration.B.Parse(); a > 0 && b > 0 && !report.IsFasterOnB(a.Seconds(), b.Seconds()) {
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
