package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type runPage struct {
	pageAddress
	report.Run
	Phase, Schedule string
	// Can says, for each action such as suspend or cancel, whether it would have an effect on the run.
	Can      map[string]bool
	Figures  []headlineFigure
	Tally    report.Tally
	Troubles []report.Trouble
	// MoreTroubles counts the run's failures and hold-ups that are left out of Troubles.
	MoreTroubles int
	Drawing      report.RunDiagramsHTML
	Pager        pagination
	// Task is nil if none is selected.
	Task *taskPanel
}

// headlineFigure is a number that is shown prominently at the top of a page, such as a run's GPU time.
type headlineFigure struct{ Name, Value, Remark string }

func (v *pageRender) renderRunPage() (renderedPage, error) {
	wf, err := watchObjectNamedInURL(v, v1alpha1.WorkflowKind, &v1alpha1.Workflow{})
	if err != nil {
		return renderedPage{}, err
	}
	cached, err := v.runs.get(v.request.Context(), v.opts.Client, wf)
	if err != nil {
		return renderedPage{}, err
	}
	// The cached run can be outdated if this request joined a read that was already in progress.
	r, outdated := cached.run, cached.watched.ResourceVersion != wf.ResourceVersion
	r.Now, v.timeIndependent = v.now, client.IsRunOver(r.Workflow) && !outdated
	p := runPage{
		pageAddress: v.pageAddress, Run: r, Phase: string(cmp.Or(r.Status.Phase, v1alpha1.WorkflowPending)), Schedule: r.Labels[v1alpha1.LabelCronWorkflow],
		Figures: headlineFigures(r), Tally: r.Tally(),
	}
	p.Troubles, p.MoreTroubles = r.Troubles()
	selected := v.Param("task")
	if i := slices.IndexFunc(p.Troubles, func(t report.Trouble) bool { return t.Failed && t.Task != "" }); i >= 0 && selected == "" && r.Status.Phase == v1alpha1.WorkflowFailed {
		selected = p.Troubles[i].Task
	}
	p.Can = v.enabledRunActions(r, selected)
	// The task panel is loaded concurrently, because it waits for the cluster.
	var panel sync.WaitGroup
	if selected != "" {
		panel.Go(func() { p.Task = v.buildTaskPanel(cached, r, selected) })
	}
	p.Drawing, err = r.Draw(report.DrawingOptions{Task: selected, Find: v.Param("find"), Phase: v.Param("phase"), Page: v.intParam("page") - 1, Link: v.Select})
	panel.Wait()
	if err != nil {
		return renderedPage{}, err
	}
	p.Pager = v.paginationLinks(p.Drawing.Page, p.Drawing.Pages, p.Drawing.Rows)
	return renderTemplate("run", fmt.Sprintf("%s %s", report.PhaseSymbol(p.Phase), r.Name), p)
}

// TaskPhases returns the phases that the timeline can be filtered by.
func (runPage) TaskPhases() []v1alpha1.TaskPhase {
	return []v1alpha1.TaskPhase{
		v1alpha1.TaskFailed, v1alpha1.TaskRunning, v1alpha1.TaskPending, v1alpha1.TaskWaiting, v1alpha1.TaskSucceeded, v1alpha1.TaskSkipped, v1alpha1.TaskOmitted,
	}
}

// Select returns the address that shows a task.
func (p pageAddress) Select(task string) string { return p.With("task", task, "attempt", "") }

func headlineFigures(r report.Run) []headlineFigure {
	elapsed := r.Elapsed().Round(100 * time.Millisecond)
	gpuTime, _ := r.GPUTime()
	// While the run goes on, the page is redrawn once a second, so tenths of a second would only flicker.
	if r.Status.FinishedAt == nil {
		elapsed, gpuTime = elapsed.Truncate(time.Second), gpuTime.Truncate(time.Second)
	}
	took, gpu := headlineFigure{Name: "Time", Value: text.Duration(elapsed), Remark: describeForecast(r)}, headlineFigure{Name: "GPU time", Value: formatHours(gpuTime)}
	usage := r.Status.Usage
	switch {
	case usage != nil && usage.Baselines != nil:
		gpu.Remark = formatHours(report.GPUTimeOf(usage).FastestPool.Parse()) + " with each task on its faster pool"
	// The planned time on pool B is not shown if some task has several GPUs. A plan counts each task once, so its time is then
	// not comparable with the GPU time.
	case r.Status.Plan != nil && (usage == nil || usage.GPUTime == nil):
		gpu.Remark = "Planned " + formatHours(r.Status.Plan.TimeOnB.Parse())
	}
	if !r.HasPrices() {
		return []headlineFigure{took, gpu}
	}
	return []headlineFigure{took, gpu, billFigure(r)}
}

// billFigure shows what a run with prices has paid, beside the forecast and a rule of thumb.
func billFigure(r report.Run) headlineFigure {
	usage, name := ptr.Deref(r.Status.Usage, v1alpha1.Usage{}), "Cost"
	money := func(bill, cost string) string { return text.Money(report.ParseBillOrCost(bill, cost)) }
	if len(r.Status.Nodes) > 0 {
		name = "Bill"
	}
	var remarks []string
	if plan := r.Status.Plan; plan != nil {
		remarks = append(remarks, "Forecast "+money(plan.Bill, plan.Cost))
	}
	if r.Status.FinishedAt == nil {
		remarks = append(remarks, "counted up to the last attempt that has ended")
	}
	if usage.Baselines != nil {
		remarks = append(remarks, money(usage.Baselines.FastestPool.Bill, usage.Baselines.FastestPool.Cost)+" with each task on its faster pool")
	}
	return headlineFigure{Name: name, Value: money(usage.Bill, usage.Cost), Remark: strings.Join(remarks, "; ")}
}

// describeForecast describes a run's planned makespan and the time that is left. It is a short form of report.Run.Timing.
func describeForecast(r report.Run) string {
	status := &r.Status
	if status.Plan == nil {
		return ""
	}
	remark := "Planned " + text.Duration(status.Plan.Makespan.Parse())
	if status.Plan.Assumptions != "" {
		remark += ", on guesses"
	}
	if r.HasForecast() && status.ExpectedFinishAt.After(r.Now) {
		remark += "; about " + formatTimeBetween(r.Now, status.ExpectedFinishAt.Time) + " to go"
	}
	return remark
}
