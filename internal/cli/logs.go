package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type logReader struct {
	*app
	cluster    *cluster
	store      *client.StoreReader
	toTerminal bool

	// task is the name of the task, fan-out or graph whose logs to print. It is empty for all tasks.
	task           string
	container      string
	attempt        int32
	following, all bool
	format         textOrJSON
	// collapsedFanOuts has the names of the large fan-outs for which a summary line has been printed in place of their logs.
	collapsedFanOuts map[string]bool

	// mu keeps lines from different logs from being mixed in the output, and guards errs.
	mu   sync.Mutex
	errs []error
}

func (a *app) logsCommand() *cobra.Command {
	l := &logReader{app: a, collapsedFanOuts: map[string]bool{}}
	cmd := &cobra.Command{
		Use:               "logs NAME [TASK]",
		Short:             "Print the logs of one task, of a fan-out, or of all with their names",
		Example:           a.formatExamples("logs photos embed", "logs photos --follow", "logs photos embed --attempt 1"),
		Args:              requireArgs("a Workflow's name", 2),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, wf, err := a.connectAndGetWorkflow(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if len(args) == 2 {
				if l.task = args[1]; !slices.Contains(taskNames(wf), l.task) {
					return fmt.Errorf("%s has no task %q%s", wf.Name, l.task, text.DidYouMean(l.task, slices.Values(taskNames(wf))))
				}
			}
			l.cluster, l.store, l.toTerminal = c, a.storeReader(c, wf), isTerminal(a.stdout)
			defer l.store.Close(cmd.Context())
			return l.printLogs(cmd.Context(), wf)
		},
	}
	cmd.Flags().BoolVarP(&l.following, "follow", "f", false, "go on until the task, or the Workflow, has finished")
	cmd.Flags().StringVarP(&l.container, "container", "c", "", "a `container` other than the main one")
	cmd.Flags().BoolVar(&l.all, "all", false, "print the logs of large fan-outs too")
	cmd.Flags().Int32Var(&l.attempt, "attempt", 0, "an earlier attempt, by its `number`")
	l.format.addTo(cmd)
	return cmd
}

func (l *logReader) printLogs(ctx context.Context, wf *v1alpha1.Workflow) error {
	begun := map[naming.Attempt]bool{}
	var streams sync.WaitGroup
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	see := func(wf *v1alpha1.Workflow) {
		tasks := slices.DeleteFunc(l.startedTasks(wf), func(task v1alpha1.TaskStatus) bool { return begun[l.requestedAttempt(&task)] })
		for i := range tasks {
			begun[l.requestedAttempt(&tasks[i])] = true
		}
		for _, task := range l.dropTasksWithoutLogs(ctx, wf, tasks) {
			if l.following && taskstatus.Active(&task) {
				streams.Go(func() { l.copyLog(ctx, wf, &task) })
			} else {
				l.copyLog(ctx, wf, &task)
			}
		}
		open := func(task v1alpha1.TaskStatus) bool {
			return task.Phase == v1alpha1.TaskWaiting || taskstatus.Active(&task)
		}
		if asked := l.requestedTasks(wf); l.task != "" && len(asked) > 0 && !slices.ContainsFunc(asked, open) {
			stopWatching()
		}
	}
	var err error
	if !l.following {
		see(wf)
	} else if err = l.cluster.WatchUntilRunIsOver(watching, wf, see); watching.Err() != nil {
		err = nil
	}
	streams.Wait()
	if len(begun)+len(l.collapsedFanOuts) == 0 && err == nil && ctx.Err() == nil {
		if asked := l.requestedTasks(wf); len(asked) > 0 && report.DescribeResultSource(&asked[0]) != "" {
			return fmt.Errorf("%s has no log: it was %s", asked[0].Name, report.DescribeResultSource(&asked[0]))
		}
		return fmt.Errorf("%s has not started; %s says why", cmp.Or(l.task, wf.Name), l.suggestedCommand(wf.Namespace, "status", wf.Name))
	}
	return errors.Join(append(l.errs, err)...)
}

func (l *logReader) requestedAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	attempt := taskstatus.LatestAttempt(task)
	attempt.Number = cmp.Or(l.attempt, attempt.Number)
	return attempt
}

// manyTasks is the number of tasks above which the logs of failed tasks are printed first, and all missing pods share one
// warning.
const manyTasks = 100

// dropTasksWithoutLogs drops the tasks whose pods have been deleted, if there are more than manyTasks. That saves an API request and a
// warning for each dropped task.
func (l *logReader) dropTasksWithoutLogs(ctx context.Context, wf *v1alpha1.Workflow, tasks []v1alpha1.TaskStatus) []v1alpha1.TaskStatus {
	// A run with a status.storageID uses a store. The controller may have saved the logs of deleted pods there, even if
	// spec.keepLogs is unset, so no task is dropped.
	if len(tasks) <= manyTasks || (wf.Status.StorageID != "" && ptr.Deref(wf.Spec.KeepLogs, true)) {
		return tasks
	}
	names, err := client.ListNames(ctx, l.cluster.Core.Get().Namespace(wf.Namespace).Resource("pods").Param("labelSelector", v1alpha1.LabelWorkflow+"="+naming.LabelValue(wf.Name)))
	if err != nil {
		return tasks // A user who may not list pods may still be allowed to read their logs.
	}
	all, exist := len(tasks), sets.New(names...)
	tasks = slices.DeleteFunc(tasks, func(task v1alpha1.TaskStatus) bool {
		attempt := l.requestedAttempt(&task)
		return !exist.Has(cmp.Or(taskstatus.BatchPodOf(&task, attempt.Number), attempt.PodName(wf.Name, wf.UID)))
	})
	if len(tasks) < all {
		l.printToStderr("warning: the pods of %s, and so their logs, are gone; see spec.maxFinishedPods and spec.keepLogs", text.CountWithNoun(all-len(tasks), "task"))
	}
	return tasks
}

// requestedTasks returns the named task, or the tasks inside the named fan-out or graph. With no name it returns all tasks.
func (l *logReader) requestedTasks(wf *v1alpha1.Workflow) []v1alpha1.TaskStatus {
	if l.task == "" {
		return wf.Status.Tasks
	}
	selected := report.Run{Workflow: wf}.TaskMatcher(l.task)
	return slices.DeleteFunc(slices.Clone(wf.Status.Tasks), func(task v1alpha1.TaskStatus) bool { return !selected(task.Name) })
}

// collapseLargeFanOuts drops the tasks of each large fan-out or graph, except failed ones, and prints a line that says how to see them.
func (l *logReader) collapseLargeFanOuts(wf *v1alpha1.Workflow, tasks []v1alpha1.TaskStatus) []v1alpha1.TaskStatus {
	const mostUnfolded = 10
	for _, group := range slices.Concat(wf.Spec.Tasks, wf.Spec.Finally) {
		if group.ForEach == nil && group.Graph == "" && group.Uses == nil {
			continue
		}
		prefix := group.Name + "."
		inside := func(task v1alpha1.TaskStatus) bool { return strings.HasPrefix(task.Name, prefix) }
		count := 0
		for _, task := range wf.Status.Tasks {
			if inside(task) {
				count++
			}
		}
		if count <= mostUnfolded {
			continue
		}
		if !l.collapsedFanOuts[group.Name] {
			l.printLogLine(naming.Attempt{Task: group.Name}, fmt.Sprintf("%d tasks, of which only failures are shown here; %s shows all\n", count, l.suggestedCommand(wf.Namespace, "logs", wf.Name, group.Name)))
		}
		l.collapsedFanOuts[group.Name] = true
		tasks = slices.DeleteFunc(tasks, func(task v1alpha1.TaskStatus) bool { return inside(task) && task.Phase != v1alpha1.TaskFailed })
	}
	return tasks
}

// startedTasks returns the requested tasks that have had a running pod, in the order of their start. If there are many, failed
// tasks come first.
func (l *logReader) startedTasks(wf *v1alpha1.Workflow) []v1alpha1.TaskStatus {
	tasks := slices.DeleteFunc(slices.Clone(l.requestedTasks(wf)), func(task v1alpha1.TaskStatus) bool {
		neverRan := task.Reason == taskstatus.ReasonPodRefused || task.Reason == taskstatus.ReasonPendingTimeout || task.Reason == taskstatus.ReasonTransferFailed
		notYet := (task.Phase == v1alpha1.TaskPending || neverRan) && l.attempt == 0 && l.container == ""
		unreached := task.Batch.Pod != "" && task.Phase == v1alpha1.TaskSkipped && task.StartedAt == nil
		return task.Attempt < max(l.attempt, 1) || notYet || unreached || task.Approval != nil || (task.Cached && l.attempt == 0)
	})
	if l.task == "" && !l.all && !l.format.json {
		tasks = l.collapseLargeFanOuts(wf, tasks)
	}
	started := func(task v1alpha1.TaskStatus) int64 {
		return cmp.Or(task.StartedAt, task.FinishedAt, &metav1.MicroTime{}).UnixMicro()
	}
	rank := map[v1alpha1.TaskPhase]int{}
	if len(tasks) > manyTasks {
		rank[v1alpha1.TaskFailed] = -1
	}
	slices.SortStableFunc(tasks, func(a, b v1alpha1.TaskStatus) int {
		return cmp.Or(rank[a.Phase]-rank[b.Phase], cmp.Compare(started(a), started(b)))
	})
	return tasks
}

func (l *logReader) copyLog(ctx context.Context, wf *v1alpha1.Workflow, task *v1alpha1.TaskStatus) {
	attempt := l.requestedAttempt(task)
	opts := client.LogOptions{Attempt: attempt, BatchPod: l.cluster.BatchPodOf(ctx, wf, task, attempt.Number), Container: l.container, Follow: l.following, Store: l.store}
	err := l.cluster.CopyLog(ctx, wf, opts, func(line string) { l.printLogLine(attempt, line) })
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err == nil || ctx.Err() != nil:
	case l.task != attempt.Task || errors.Is(err, client.ErrOnlyLogEnd):
		l.printToStderr("warning: task %s: %s", attempt.Task, err)
	default:
		l.errs = append(l.errs, fmt.Errorf("task %s, attempt %d: %w", attempt.Task, attempt.Number, err))
	}
}

// printLogLine writes a line of a task's log. A pipe gets the exact bytes, while a terminal gets the line without control
// characters.
func (l *logReader) printLogLine(attempt naming.Attempt, line string) {
	task := attempt.Task
	if l.format.json {
		encoded, _ := json.Marshal(logLineJSON{task, attempt.Number, strings.TrimSuffix(line, "\n")}) // Any string encodes.
		line = string(encoded) + "\n"
	} else if l.toTerminal {
		line = text.SanitizeLogLine(line, newTerminal(l.stdout).Color) + "\n"
	}
	if l.task != task && !l.format.json {
		line = "[" + text.SingleLine(task, 1000) + "] " + strings.TrimSuffix(line, "\n") + "\n"
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	fmt.Fprint(l.stdout, line)
}

type logLineJSON struct {
	Task    string `json:"task"`
	Attempt int32  `json:"attempt"`
	Line    string `json:"line"`
}
