package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const (
	reconnectDelay = 500 * time.Millisecond
	// mostFailedReads is how many times in a row reading an ended container's log may fail before giving up.
	mostFailedReads = 10
)

// logStream copies one container's log, and prints each line once however often it must reconnect.
//
// A kubelet can resume a log only from a whole second, and a byte offset would not survive the log's rotation. So each new
// request starts a little early, and skips the lines that have already been printed.
type logStream struct {
	client         *Client
	namespace, pod string
	// container is the container to read. If it is empty, that is a failed init container or else the main container.
	container string
	follow    bool
	print     func(line string)
	// showUnfinished may be nil.
	showUnfinished func(line string)

	// since is the Unix time, in seconds, from which the next request reads. printed counts the lines that have been
	// printed, for each second from then on.
	since   int64
	printed map[int64]int
}

func (s *logStream) printUntilComplete(ctx context.Context) error {
	s.printed = map[int64]int{}
	for failures, complete := 0, false; ; {
		container, running, err := s.findContainer(ctx)
		// A pod with a sidecar is deleted as soon as its task ends. So a missing pod is no error if the last read reached
		// the log's end.
		if complete && apierrors.IsNotFound(err) {
			return nil
		}
		// A stream that is cut looks like one that has ended. So the log is complete only after a read that began when the
		// container had already ended.
		following := s.follow && running
		if err == nil {
			err = s.readAndPrintLog(ctx, container, following)
		}
		if err == nil && !following {
			return nil
		}
		complete = err == nil
		failures++
		if following {
			failures = 0
		}
		denied := apierrors.IsNotFound(err) || apierrors.IsForbidden(err) || apierrors.IsUnauthorized(err) || apierrors.IsBadRequest(err)
		if denied || (failures > mostFailedReads && (!s.follow || container != "")) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(reconnectDelay):
		}
	}
}

// findContainer returns the container to read, and whether it may write more.
func (s *logStream) findContainer(ctx context.Context) (container string, running bool, err error) {
	pod := &corev1.Pod{}
	if err := s.client.Core.Get().Namespace(s.namespace).Resource("pods").Name(s.pod).Do(ctx).Into(pod); err != nil {
		return "", false, err
	}
	container = cmp.Or(s.container, taskpod.FailedInitContainer(pod), pod.Annotations[v1alpha1.AnnotationMainContainer])
	// The pod of an object names no main container.
	if container == "" && len(pod.Spec.Containers) > 0 {
		container = pod.Spec.Containers[0].Name
	}
	running = pod.Status.Phase != corev1.PodFailed && slices.ContainsFunc(slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses),
		func(status corev1.ContainerStatus) bool {
			return status.Name == container && status.State.Running != nil
		})
	return container, running, nil
}

func (s *logStream) readAndPrintLog(ctx context.Context, container string, follow bool) error {
	opts := &corev1.PodLogOptions{Container: container, Follow: follow, Timestamps: true}
	if s.since > 0 {
		opts.SinceTime = new(metav1.Unix(s.since, 0))
	}
	log, err := s.client.Core.Get().Namespace(s.namespace).Resource("pods").Name(s.pod).SubResource("log").
		VersionedParams(opts, s.client.parameters).Stream(ctx)
	if err != nil {
		return err
	}
	defer log.Close()
	skip := maps.Clone(s.printed)
	var unfinished []byte
	for buffer := make([]byte, 32<<10); ; {
		n, err := log.Read(buffer)
		for part := range bytes.Lines(buffer[:n]) {
			if unfinished = append(unfinished, part...); bytes.HasSuffix(part, []byte("\n")) {
				s.printLineIfNew(string(unfinished), skip)
				unfinished = unfinished[:0]
			}
		}
		switch {
		case len(unfinished) == 0:
		// A line without a newline may be incomplete, unless it is the very end of the log.
		case errors.Is(err, io.EOF) && !follow:
			s.printLineIfNew(string(unfinished), skip)
		case s.showUnfinished != nil:
			s.showUnfinished(endOfUnfinishedLine(unfinished))
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// endOfUnfinishedLine returns a line without its timestamp. Of a long line it returns only the end, since a progress bar can write one
// line for hours.
func endOfUnfinishedLine(line []byte) string {
	const mostBytes = 8 << 10
	if len(line) > mostBytes {
		return string(line[len(line)-mostBytes:])
	}
	_, text := cutTimestamp(string(line))
	return text
}

// cutTimestamp splits a line into the second in which it was written and its text. The second is 0 if the line has no timestamp.
func cutTimestamp(line string) (second int64, text string) {
	if stamp, rest, found := strings.Cut(line, " "); found {
		if at, err := time.Parse(time.RFC3339Nano, stamp); err == nil {
			return at.Unix(), rest
		}
	}
	return 0, line
}

func (s *logStream) printLineIfNew(line string, linesToSkipBySecond map[int64]int) {
	second, line := cutTimestamp(line)
	if linesToSkipBySecond[second] > 0 {
		linesToSkipBySecond[second]--
		return
	}
	s.print(line)
	s.printed[second]++
	// The resume point stays a second behind, because standard output and standard error are timestamped separately and
	// can be slightly out of order.
	if second-1 > s.since {
		s.since = second - 1
		maps.DeleteFunc(s.printed, func(older int64, _ int) bool { return older < s.since })
	}
}
