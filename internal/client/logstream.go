package client

import (
	"bufio"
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
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		// A line without a newline may be incomplete, unless it is the very end of the log.
		if err == nil || (errors.Is(err, io.EOF) && !follow && line != "") {
			s.printLineIfNew(line, skip)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (s *logStream) printLineIfNew(line string, linesToSkipBySecond map[int64]int) {
	var second int64
	if stamp, rest, found := strings.Cut(line, " "); found {
		if at, err := time.Parse(time.RFC3339Nano, stamp); err == nil {
			second, line = at.Unix(), rest
		}
	}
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
