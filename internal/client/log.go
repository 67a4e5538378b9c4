package client

import (
	"bufio"
	"context"
	"errors"
	"io"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
)

// ErrLogGone means that a log cannot be read because its pod no longer exists.
var ErrLogGone = errors.New("its pod, and so its log, is gone; spec.keepLogs keeps logs in the store")

// ErrOnlyLogEnd means that a log's pod no longer exists, so that only its last lines have been written.
var ErrOnlyLogEnd = errors.New("its pod was deleted at the timeout, so only the end of its log is left; spec.keepLogs keeps whole logs in the store")

// LogOptions say which log to read.
type LogOptions struct {
	Attempt naming.Attempt
	// BatchPod is what Client.BatchPodOf returns for the attempt.
	BatchPod string
	// Container is the container to read. If it is empty, that is a failed init container or else the main container.
	Container string
	Follow    bool
	// Store, if not nil, is where to look when the pod cannot give the log.
	Store *StoreReader
	// Unfinished, if not nil, gets the line that is being written each time that it grows, as a progress bar's does.
	Unfinished func(line string)
}

// CopyLog calls write once with each line of an attempt's log, newline included. The Workflow must have its slices loaded.
func (c *Client) CopyLog(ctx context.Context, wf *v1alpha1.Workflow, opts LogOptions, write func(line string)) error {
	if opts.BatchPod != "" {
		return c.copyLogOfItem(ctx, wf, opts, write)
	}
	withoutTrailer := func(line string) {
		if line = runner.StripOutputsFromLogLine(line); line != "" {
			write(line)
		}
	}
	stream := logStream{client: c, namespace: wf.Namespace, pod: opts.Attempt.PodName(wf.Name, wf.UID), container: opts.Container, follow: opts.Follow, print: withoutTrailer}
	if opts.Unfinished != nil {
		stream.showUnfinished = func(line string) { opts.Unfinished(runner.StripOutputsFromLogLine(line)) }
	}
	err := stream.printUntilComplete(ctx)
	if apierrors.IsNotFound(err) && wf.Status.Origin != nil {
		// An error is ignored, since the attempt is then taken for one whose pod is gone.
		if pods, _ := ListNames(ctx, c.Core.Get().Namespace(wf.Namespace).Resource("pods").Param("labelSelector", v1alpha1.LabelObject+"="+stream.pod)); len(pods) > 0 {
			return c.copyLogsOfObject(ctx, wf.Namespace, pods, opts, write)
		}
	}
	mayBeKept := opts.Store != nil && opts.Container == "" && wf.Status.StorageID != ""
	// The store is tried after any error, because a pod whose node is gone fails with errors other than NotFound.
	if gone := apierrors.IsNotFound(err); err != nil && len(stream.printed) == 0 && mayBeKept && ctx.Err() == nil {
		if kept := opts.Store.copyLog(ctx, opts.Attempt.StoreFolder(), withoutTrailer); !errors.Is(kept, errNotStored) && (gone || kept == nil) {
			err = kept
		}
	}
	if !apierrors.IsNotFound(err) {
		return err
	}
	end := keptLogEnd(wf, opts.Attempt)
	if end == "" || len(stream.printed) > 0 || opts.Container != "" {
		return ErrLogGone
	}
	for line := range strings.Lines(end) {
		write(line)
	}
	return ErrOnlyLogEnd
}

// keptLogEnd returns the last lines of an attempt's log, if the Workflow's status has them.
func keptLogEnd(wf *v1alpha1.Workflow, attempt naming.Attempt) string {
	for i := range wf.Status.Tasks {
		if task := &wf.Status.Tasks[i]; task.Name == attempt.Task && task.Generation == attempt.Generation && task.LastFailure != nil && task.LastFailure.Attempt == attempt.Number {
			return task.LastFailure.LogEnd
		}
	}
	return ""
}

// copyLogsOfObject writes the logs of an object task's pods. Each line begins with its pod's name, if there are several.
func (c *Client) copyLogsOfObject(ctx context.Context, namespace string, pods []string, opts LogOptions, write func(line string)) error {
	var mu sync.Mutex
	var group errgroup.Group
	if !opts.Follow {
		group.SetLimit(1)
	}
	for _, pod := range pods {
		prefix := ""
		if len(pods) > 1 {
			prefix = "[" + pod + "] "
		}
		stream := logStream{client: c, namespace: namespace, pod: pod, container: opts.Container, follow: opts.Follow, print: func(line string) {
			mu.Lock()
			defer mu.Unlock()
			write(prefix + line)
		}}
		group.Go(func() error { return stream.printUntilComplete(ctx) })
	}
	return group.Wait()
}

func (s *StoreReader) copyLog(ctx context.Context, folder string, write func(line string)) error {
	log, writer := io.Pipe()
	go func() {
		writer.CloseWithError(s.Read(ctx, runner.ReadFileInstructions{UploadRef: runner.UploadRef{Key: runner.LogKey(folder)}}, "", writer))
	}()
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		if write(line); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
}
