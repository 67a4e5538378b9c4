package program

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

const (
	// maxLogBytes bounds the copy of a log, which is on the node's disk until the pod ends.
	maxLogBytes     = 256 << 20
	logSegmentBytes = 4 << 20
	// logInterval is how often the log is uploaded, and so how much of it is lost if the node fails.
	logInterval = 10 * time.Second
)

// logFile is the copy of a task's standard output and standard error.
type logFile struct {
	mu   sync.Mutex
	file *os.File
	size int
}

func openLog(path string) (*logFile, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	return &logFile{file: f}, err
}

func (l *logFile) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.size >= maxLogBytes {
		return len(p), nil
	}
	_, _ = l.file.Write(p) // A failure to copy the log must not stop the task.
	if l.size += len(p); l.size >= maxLogBytes {
		_, _ = fmt.Fprintf(l.file, "\nduopool-runner: only the first %d MiB of a log are kept\n", maxLogBytes>>20)
	}
	return len(p), nil
}

// uploaderReadySuffix is appended to the log file's name to name a marker file. The container that uploads the log creates the marker
// file as soon as that container is ready to handle SIGTERM.
const uploaderReadySuffix = ".kept"

// waitForLogUploader delays the end of a very short task until the container that uploads its log has started. That container
// would otherwise be killed before it could catch SIGTERM.
func waitForLogUploader(logFile string) {
	for began := time.Now(); time.Since(began) < logInterval; time.Sleep(5 * time.Millisecond) {
		if _, err := os.Stat(logFile + uploaderReadySuffix); err == nil {
			return
		}
	}
}

// uploadLogUntilStopped uploads the new part of the log at intervals, and once more when the context is cancelled. It runs in a container
// of its own, so it outlives a task that is killed. A failure to upload does not fail the task.
func uploadLogUntilStopped(stopped context.Context, job *runner.TaskInstructions) {
	if err := os.WriteFile(job.LogFile+uploaderReadySuffix, nil, 0o644); err != nil {
		logf("%s", err)
	}
	for offset, last := int64(0), false; !last; {
		select {
		case <-stopped.Done():
			last = true
		case <-time.After(logInterval):
		}
		if err := uploadLogFromOffset(job, &offset, last); err != nil {
			logf("could not keep the log: %s", err)
		}
	}
}

// uploadLogFromOffset uploads the log from offset on. Each segment is named by its offset, so a repeated upload only replaces the
// same object.
func uploadLogFromOffset(job *runner.TaskInstructions, offset *int64, isFinalUpload bool) error {
	f, err := os.Open(job.LogFile)
	if err != nil {
		return err
	}
	defer f.Close()
	for {
		segment, err := io.ReadAll(io.NewSectionReader(f, *offset, logSegmentBytes))
		// An empty log is stored too, so that it can be told from a log that was not kept.
		if err != nil || (len(segment) == 0 && (*offset > 0 || !isFinalUpload)) {
			return err
		}
		s, err := openStore(context.Background(), *job.Store)
		if err != nil {
			return err
		}
		s.RetryTimeout = logInterval
		if err := s.Put(context.Background(), fmt.Sprintf("%s/%012d", runner.LogKey("")[1:], *offset), segment); err != nil || len(segment) == 0 {
			return err
		}
		*offset += int64(len(segment))
	}
}
