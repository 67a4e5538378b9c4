package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/browser"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/spec/expand"
)

// measureCLIAndUIOnHugeRun times how long the CLI and the web UI take to show a failed run of 100,000 tasks, each with its own pod template. The
// run's state is made up, and is stored as the controller would store it. Storing it takes seconds, whereas a real run would
// take half an hour.
func measureCLIAndUIOnHugeRun(b *bench) error {
	const tasks = 100_000
	wf := newWorkflow("stored", fanOutTasks(tasks))
	wf.Spec.Tasks[0].Duration.B = "1s"
	wf.Spec.Templates[0].Pod = runtime.RawExtension{Raw: []byte(`{"spec":{"containers":[{"name":"main","image":"x","env":[{"name":"N","value":"${{ item }}"}]}]}}`)}
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{})
	if err := cmp.Or(error(errs.ToAggregate()), b.Client.Create(b.ctx, wf)); err != nil {
		return err
	}
	at := func(task int) *metav1.MicroTime {
		return &metav1.MicroTime{Time: wf.CreationTimestamp.Add(time.Duration(task-tasks) * 17123 * time.Microsecond)}
	}
	status, g := v1alpha1.WorkflowStatus{
		ObservedGeneration: 1, Phase: v1alpha1.WorkflowFailed, Progress: fmt.Sprintf("%d/%d", tasks-1, tasks), Origin: expand.OriginalUIDAndCreationTime(wf),
		StartedAt: at(0), FinishedAt: at(tasks + 50), Plan: &v1alpha1.PlanStatus{Makespan: "1s", LowerBound: "1s", TimeOnA: "0", TimeOnB: "0"},
	}, pipeline.InitialGraph()
	rule := v1alpha1.Baseline{Makespan: "1s", TimeOnB: "0"}
	status.Plan.Baselines = v1alpha1.Baselines{AllA: rule, AllB: rule, FastestPool: rule}
	for i, node := range g.TaskNodesListedInStatus() {
		status.Tasks = append(status.Tasks, v1alpha1.TaskStatus{
			Name: g.Tasks[i].Name, Pool: v1alpha1.PoolA, Phase: v1alpha1.TaskSucceeded, Fingerprint: node.Fingerprint, Generation: 1, Attempt: 1,
			PlannedStart: "0s", StartedAt: at(i), FinishedAt: at(i + 50),
		})
	}
	failed := &status.Tasks[tasks-7]
	failed.Phase, failed.Failures, failed.Reason, failed.Message = v1alpha1.TaskFailed, 1, "Error", "exit code 1"
	write := new(runstate.SliceLayout).Pack(runstate.SaveRequest{Owner: &wf.ObjectMeta, State: runstate.State{Status: status}, Room: 900 << 10, Relisted: true})
	write.ApplyTo(&wf.Status)
	err := inParallel(len(write.Create), func(i int) error { return b.Client.Create(b.ctx, write.Create[i]) })
	if err = cmp.Or(err, b.Client.Status().Update(b.ctx, wf)); err != nil {
		return err
	}
	return b.timeCLIAndWebUI(wf.Name)
}

func (b *bench) timeCLIAndWebUI(workflowName string) error {
	for _, command := range []string{"status NAME", "status NAME -o html", "logs NAME", "list"} {
		began := time.Now()
		if out, err := b.Command(b.ctx, "duopool", strings.Fields(strings.Replace(command, "NAME", workflowName, 1))...).CombinedOutput(); err != nil {
			return fmt.Errorf("duopool %s: %w: %.500s", command, err, out)
		}
		fmt.Printf("duopool %s: %.1f s\n", command, time.Since(began).Seconds())
	}
	return b.timeWebUIRunPages(workflowName)
}

// timeWebUIRunPages times how long a newly started UI takes to show the run's graph and timeline.
func (b *bench) timeWebUIRunPages(workflowName string) error {
	tab, stop, err := browser.Start(b.ctx)
	if errors.Is(err, browser.ErrMissing) {
		fmt.Println("the web UI is not timed:", err)
		return nil
	} else if err != nil {
		return err
	}
	defer stop()
	for round := range 3 {
		fromList, listErr := b.timeRunPage(tab, fmt.Sprint("ui-list-", round), workflowName, true)
		direct, err := b.timeRunPage(tab, fmt.Sprint("ui-run-", round), workflowName, false)
		if err = cmp.Or(listErr, err); err != nil {
			return err
		}
		fmt.Printf("the web UI shows it %.1f s after a click in the list, and %.1f s after `duopool ui NAME`\n", fromList.Seconds(), direct.Seconds())
	}
	return nil
}

func (b *bench) timeRunPage(tab *browser.Browser, processName, workflowName string, fromList bool) (time.Duration, error) {
	awaitAll := func(selectors ...string) error {
		return wait.PollUntilContextTimeout(b.ctx, 50*time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
			shown, err := tab.EvaluateJavaScript(fmt.Sprintf(`%q.split(",").every($)`, strings.Join(selectors, ",")))
			return shown == "true", err
		})
	}
	began, flags := time.Now(), []string{"--port=0", workflowName}
	if fromList {
		flags = flags[:1]
	}
	ui, address, err := b.StartUI(b.ctx, processName, flags...)
	if err != nil {
		return 0, err
	}
	defer ui.Stop(0)
	if err = tab.Open(address); err == nil && fromList {
		link := "a.name[href$='/" + workflowName + "']"
		err = awaitAll(link)
		began = time.Now()
		err = cmp.Or(err, tab.Click(link))
	}
	err = cmp.Or(err, awaitAll(".node", "a.row"))
	return time.Since(began), err
}
