package ui

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

// taskPanel has the data for the panel that shows the selected task or fan-out.
type taskPanel struct {
	*report.Task
	WhyPool  string
	Attempts []attemptRow
	// Log is the URL of the log that the panel shows, and LogOf is the number of the attempt that the log belongs to. Log is
	// empty if that attempt has no log yet.
	Log   string
	LogOf int32
	// FetchFiles and PrintLog are CLI commands that the user can copy.
	FetchFiles, PrintLog string
	// Source says where the result of a task that has run no pod came from.
	Source string
	// Fields are the values that an open approval asks for.
	Fields []report.ApprovalField
}

type attemptRow struct {
	Number                         int32
	Phase, Reason, Pod, Node, Href string
	// Ran and Place say when and on which pool an attempt that has ended ran.
	Ran, Place string
	// PodIsGone is true if the pod is known not to exist.
	PodIsGone bool
}

// mostAttempts is how many of the latest attempts are listed. Only a task that is retried by hand, or loses spot nodes, can have more.
const mostAttempts = 500

func (v *pageRender) buildTaskPanel(cached *cachedRun, r report.Run, name string) *taskPanel {
	p := &taskPanel{Task: r.Task(name)}
	if p.Task == nil {
		return &taskPanel{Task: &report.Task{Name: name}}
	}
	command := func(verb string, flags ...string) string {
		return strings.Trim(v.opts.Command(r.Namespace, append([]string{verb, r.Name, text.ReplaceUnprintable(name)}, flags...)...), "`")
	}
	p.FetchFiles = command("cp")
	task := p.Status
	if task == nil {
		return p
	}
	if p.Source = report.DescribeResultSource(task); task.Approval != nil {
		p.Fields = report.ApprovalFieldsOf(task.Approval)
	}
	if task.Cached || task.Approval != nil {
		return p
	}
	p.WhyPool, p.Attempts = v.explainPoolChoice(cached, task), v.attemptRows(r, task)
	if p.LogOf = int32(v.intParam("attempt")); p.LogOf < 1 || p.LogOf > task.Attempt {
		p.LogOf = task.Attempt
	}
	// The attempt is always named, since the task may have had another by the time that the command is run.
	p.PrintLog = command("logs", "--attempt", strconv.Itoa(int(p.LogOf)))
	if p.LogOf > 0 && (p.LogOf < task.Attempt || task.Phase != v1alpha1.TaskPending) {
		// The UID is in the address only so that the browser reloads the log for a new Workflow of the same name.
		p.Log = "/live" + objectPagePath("log", r.Namespace, r.Name) + "?" + url.Values{
			"task": {name}, "generation": {strconv.FormatInt(task.Generation, 10)}, "attempt": {strconv.Itoa(int(p.LogOf))}, "uid": {string(r.UID)},
		}.Encode()
	}
	return p
}

// explainPoolChoice explains why a task is on its pool. It returns "" if the explanation needs a history that the user may not read.
func (v *pageRender) explainPoolChoice(cached *cachedRun, task *v1alpha1.TaskStatus) string {
	wf, history := cached.run.Workflow, &v1alpha1.DurationHistory{}
	if wf.Status.History != "" {
		found, err := watchObjects(v, client.QueryByName(v1alpha1.DurationHistoryKind, wf.Namespace, wf.Status.History), history, keepWholeObject)
		if err != nil {
			return ""
		}
		history = cmp.Or(append(found, history)...)
	}
	return cached.explainPoolChoice(task, history)
}

var podPhases = map[taskpod.AttemptState]string{
	taskpod.Pending: "Pending", taskpod.Running: "Running", taskpod.Succeeded: "Succeeded", taskpod.Failed: "Failed", taskpod.Disrupted: "Disrupted",
}

// attemptRows lists a task's attempts. It combines the task's status and the run's ended attempts with any pods that still
// exist.
func (v *pageRender) attemptRows(wf report.Run, task *v1alpha1.TaskStatus) (list []attemptRow) {
	if task.Attempt == 0 {
		return nil
	}
	selector := labels.Set{v1alpha1.LabelWorkflow: naming.LabelValue(wf.Name), v1alpha1.LabelTask: naming.LabelValue(task.Name)}
	// The pod of a batch has the label of its first item.
	if task.Batch != (v1alpha1.BatchMembership{}) {
		delete(selector, v1alpha1.LabelTask)
	}
	// Without the right to list pods, only the status is used.
	pods, podsErr := watchObjects(v, client.ObjectQuery{Kind: client.PodKind, Namespace: wf.Namespace, Labels: selector.String()}, &corev1.Pod{}, taskpod.TrimPod)
	for id := taskstatus.LatestAttempt(task); id.Number > max(task.Attempt-mostAttempts, 0); id.Number-- {
		a := attemptRow{Number: id.Number, Phase: "Ended", Href: v.With("task", task.Name, "attempt", strconv.Itoa(int(id.Number)))}
		podName := taskstatus.BatchPodOf(task, id.Number)
		if ended := wf.EndedAttempt(task, id.Number); ended != nil && podName == "" {
			podName = ended.BatchPod
		}
		for _, pod := range pods {
			if podName != "" && pod.Name == podName {
				a.Pod, a.Node = pod.Name, pod.Pod.Node
			} else if podName == "" && pod.Name == id.PodName(wf.Name, wf.UID) {
				a.Phase, a.Reason, a.Pod, a.Node = podPhases[pod.Pod.State], pod.Pod.Reason, pod.Name, pod.Pod.Node
			}
		}
		a.PodIsGone = podsErr == nil && a.Pod == ""
		switch last, ended := task.LastFailure, wf.EndedAttempt(task, id.Number); {
		case ended != nil && (ended.Outcome != v1alpha1.AttemptSucceeded || id.Number < task.Attempt || task.Phase == v1alpha1.TaskSucceeded):
			a.Phase, a.Reason, a.Node = string(ended.Outcome), cmp.Or(report.DescribeAttemptCause(ended), a.Reason), cmp.Or(ended.Node, a.Node)
			a.Ran, a.Place = describeAttemptTimes(ended), strings.TrimSpace(string(ended.Pool)+" "+ended.Flavor)
		case last != nil && last.Attempt == id.Number:
			a.Reason = last.Reason
			// The task's status says that this attempt failed, and that overrides the pod's phase. The pod may still be
			// stopping, or may have exited with 0 after SIGTERM.
			if a.Phase != "Disrupted" {
				a.Phase = "Failed"
			}
		case id.Number == task.Attempt && task.Phase != v1alpha1.TaskWaiting:
			a.Phase, a.Reason = string(task.Phase), task.Reason
		case id.Number == task.Attempt:
			a.Reason = cmp.Or(a.Reason, task.Reason)
		}
		list = append(list, a)
	}
	return list
}

func describeAttemptTimes(a *v1alpha1.Attempt) string {
	if took := a.Duration.Parse(); took > 0 {
		return fmt.Sprintf("Ran %s, until %s", text.Duration(took.Round(100*time.Millisecond)), formatLocalTime(a.FinishedAt.Time))
	}
	return "Ended " + formatLocalTime(a.FinishedAt.Time)
}
