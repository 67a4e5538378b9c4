package client

import (
	"context"
	"errors"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
)

// BatchPodOf returns the name of the pod that an attempt of a task has shared with other items, or "" if it had a pod of its own.
func (c *Client) BatchPodOf(ctx context.Context, wf *v1alpha1.Workflow, task *v1alpha1.TaskStatus, attempt int32) string {
	if pod := taskstatus.BatchPodOf(task, attempt); pod != "" || task.Batch == (v1alpha1.BatchMembership{}) || (attempt == task.Attempt && taskstatus.Active(task)) {
		return pod
	}
	ended, _ := c.LoadEndedAttempts(ctx, wf) // Without them, the attempt is taken for one whose pod is gone.
	for _, a := range slices.Backward(ended) {
		if a.Task == task.Name && a.Generation == task.Generation && a.Number == attempt {
			return a.BatchPod
		}
	}
	return ""
}

// itemLogFilter passes on the lines of one item from the log of its batch's pod.
type itemLogFilter struct {
	pod, task string
	write     func(line string)
	// position is the item's in the batch, once its start has been seen. done is called when its lines have ended.
	position           int
	isOwn, sawAnyStart bool
	sawOwnStart        bool
	done               func()
	// beforeFirstItem has the first lines that came before any item's. They say why a pod has failed that has started no item.
	beforeFirstItem []string
}

func (f *itemLogFilter) take(line string) {
	const mostLinesBeforeFirstItem = 1000
	output, record := runner.CutRecord(f.pod, line)
	switch {
	case output == "":
	case f.isOwn:
		f.write(output)
	case !f.sawAnyStart && len(f.beforeFirstItem) < mostLinesBeforeFirstItem:
		f.beforeFirstItem = append(f.beforeFirstItem, output)
	}
	switch {
	case record == nil:
	case f.isOwn && (record.Result == nil || record.Item == f.position):
		f.isOwn = false
		f.done()
	case record.Result == nil && record.Task == f.task:
		f.position, f.isOwn, f.sawOwnStart, f.sawAnyStart = record.Item, true, true, true
	default:
		f.sawAnyStart = true
	}
}

var errItemNotInLog = errors.New("its batch's log no longer has it, since the node has rotated that log; spec.keepLogs keeps logs in the store")

// copyLogOfItem is CopyLog for an attempt that has shared its pod.
func (c *Client) copyLogOfItem(ctx context.Context, wf *v1alpha1.Workflow, opts LogOptions, write func(line string)) error {
	reading, stop := context.WithCancel(ctx)
	defer stop()
	filter := itemLogFilter{pod: opts.BatchPod, task: opts.Attempt.Task, write: write, done: stop}
	stream := logStream{client: c, namespace: wf.Namespace, pod: opts.BatchPod, container: opts.Container, follow: opts.Follow, print: filter.take}
	if opts.Unfinished != nil {
		stream.showUnfinished = func(line string) {
			if output, _ := runner.CutRecord(opts.BatchPod, line); filter.isOwn {
				opts.Unfinished(output)
			}
		}
	}
	err := stream.printUntilComplete(reading)
	if !filter.sawOwnStart && (err != nil || filter.sawAnyStart) && opts.Store != nil && opts.Container == "" && wf.Status.StorageID != "" && ctx.Err() == nil {
		if kept := opts.Store.copyLog(ctx, naming.BatchLogFolder(opts.BatchPod), filter.take); !errors.Is(kept, errNotStored) {
			err = kept
		}
	}
	switch {
	case reading.Err() != nil:
		return ctx.Err()
	case apierrors.IsNotFound(err):
		return ErrLogGone
	case err == nil && filter.sawAnyStart && !filter.sawOwnStart:
		return errItemNotInLog
	case !filter.sawAnyStart:
		for _, line := range filter.beforeFirstItem {
			write(line)
		}
	}
	return err
}
