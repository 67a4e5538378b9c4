package program

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
	"github.com/duopool/duopool/internal/spec/pathpattern"
)

const (
	// uploadRetryTimeout is how long a failing upload is retried. The timeout is long, because giving up means running the task
	// again.
	uploadRetryTimeout = 6 * time.Hour
	// storeCheckTimeout is how long to wait for a store's first answer before the store's address is assumed to be wrong.
	storeCheckTimeout = 45 * time.Second
)

func runTask(job *runner.TaskInstructions, command []string) (exitCode int, _ error) {
	if code, err := probeStore(job); err != nil {
		return code, err
	}
	if job.Checkpoint != nil {
		if code, err := restoreCheckpoint(job); err != nil {
			return code, err
		}
	}
	var stdout bytes.Buffer
	var alsoStdout, alsoStderr []io.Writer
	if slices.ContainsFunc(job.Outputs, func(o runner.OutputSpec) bool { return o.Path == "" }) {
		alsoStdout = append(alsoStdout, &limitedWriter{w: &stdout, left: runner.OutputReadLimit})
	}
	if job.LogFile != "" {
		if log, err := openLog(job.LogFile); err == nil {
			alsoStdout, alsoStderr = append(alsoStdout, log), append(alsoStderr, log)
			defer waitForLogUploader(job.LogFile)
		} else {
			logf("the log will not be kept: %s", err)
		}
	}
	if job.Umask != nil {
		syscall.Umask(int(*job.Umask))
	}
	var observers []commandObserver
	var memory memoryMeter
	if job.MeasureMemory {
		observers = append(observers, &memory)
	}
	if job.Checkpoint != nil {
		observers = append(observers, newCheckpointKeeper(job))
	}
	code, err := superviseCommand(command, alsoStdout, alsoStderr, observers...)
	if code != 0 || err != nil || (len(job.Outputs)+len(job.Files) == 0 && !job.MeasureMemory) {
		return code, err
	}
	return uploadAndReportResults(contextUntilSIGTERM(), job, stdout.Bytes(), memory.peak)
}

// probeStore tests the store before the task starts, so that a wrong setting does not waste the task's work.
func probeStore(job *runner.TaskInstructions) (exitCode int, _ error) {
	if len(job.Files) == 0 {
		return 0, nil
	}
	// The task must not inherit the umask that openStore sets.
	defer syscall.Umask(syscall.Umask(0))
	s, err := openStore(context.Background(), *job.Store)
	if err == nil {
		err = retryUntilStoreAnswers(s, storeCheckTimeout)
	}
	if err != nil {
		return reportFileError(job.MessagePath, err)
	}
	return 0, nil
}

// retryUntilStoreAnswers returns an error if a store is set up wrongly. A store that answers that it is busy or broken passes, because
// its address is right and it may be back by the time the task ends.
func retryUntilStoreAnswers(s *store.Store, timeout time.Duration) error {
	s.RetryTimeout = 0
	for deadline := time.Now().Add(timeout); ; time.Sleep(timeout / 20) {
		switch err := s.CheckWritable(context.Background()); {
		case errors.Is(err, store.ErrUnavailable):
			return nil
		case !errors.Is(err, store.ErrUnreachable):
			return err
		case time.Now().After(deadline):
			return fmt.Errorf("%w; check the endpoint, and that the pod may reach it", err)
		default:
			logf("%s; trying again", err)
		}
	}
}

// collectResultsOrUploadLog gathers a task's outputs and files, or uploads its log, from another container of the task's pod. In a sidecar,
// gathering begins when the kubelet stops the sidecar, which happens after the main container has ended. In an ordinary
// container, gathering begins when the controller reports the main container's end through the file that SignalFile names.
func collectResultsOrUploadLog(job *runner.TaskInstructions) (exitCode int, _ error) {
	stopped := contextUntilSIGTERM()
	if job.LogFile != "" {
		uploadLogUntilStopped(stopped, job)
		return 0, nil
	}
	if job.Checkpoint != nil {
		return keepCheckpointUntilStopped(job)
	}
	if job.SignalFile == "" {
		<-stopped.Done()
		return uploadAndReportResults(context.Background(), job, nil, 0)
	}
	for ; stopped.Err() == nil; time.Sleep(100 * time.Millisecond) {
		switch signal, _ := os.ReadFile(job.SignalFile); strings.TrimSpace(string(signal)) {
		case runner.SignalSucceeded:
			return uploadAndReportResults(stopped, job, nil, 0)
		case runner.SignalFailed:
			return 0, nil
		}
	}
	return exitStopped, nil
}

func uploadAndReportResults(ctx context.Context, job *runner.TaskInstructions, stdout []byte, peakMemory int64) (exitCode int, _ error) {
	r := runner.TerminationReport{PeakMemoryBytes: peakMemory}
	var failure error
	if r.Outputs, failure = runner.CollectOutputs(job.Outputs, stdout); failure != nil {
		r = runner.TerminationReport{Error: fmt.Sprintf("%.400s", failure)}
	} else if r.Files, failure = uploadFiles(ctx, job); ctx.Err() != nil {
		return exitStopped, context.Cause(ctx)
	} else if failure != nil {
		return reportFileError(job.MessagePath, failure)
	}
	message, err := r.Encode(job.MessageLimit, os.Stdout)
	if err == nil {
		err = os.WriteFile(job.MessagePath, message, 0o666)
	}
	return 0, errors.Join(failure, err)
}

func uploadFiles(ctx context.Context, job *runner.TaskInstructions) (uploaded []*runner.UploadedFile, err error) {
	if len(job.Files) == 0 {
		return nil, nil
	}
	s, err := openStore(ctx, *job.Store)
	if err != nil {
		return nil, err
	}
	s.RetryTimeout, s.Digests = uploadRetryTimeout, job.Digests
	adaptStoreToMemoryLimit(s, job.MemoryLimit)
	for _, file := range job.Files {
		stored, err := uploadFile(ctx, s, file)
		if uploaded = append(uploaded, stored); err != nil {
			return nil, fmt.Errorf("file %s: %w", file.Name, err)
		}
	}
	return uploaded, nil
}

// uploadFile uploads one file, or the matches of a pattern as one folder. It returns nil for an optional file that is
// missing.
func uploadFile(ctx context.Context, s *store.Store, file runner.FileToUpload) (*runner.UploadedFile, error) {
	key := runner.FileKey("", file.Name)[1:]
	folder, matches, isPattern, err := pathpattern.Match(file.Path)
	_, statErr := os.Stat(file.Path)
	var stored runner.UploadedFile
	switch missing := len(matches) == 0 && errors.Is(statErr, fs.ErrNotExist); {
	case err != nil:
	case missing && file.Optional:
		return nil, nil
	case missing:
		err = fmt.Errorf("the task left nothing at %s; write it, or make it optional", file.Path)
	case isPattern:
		stored, err = s.UploadPaths(ctx, key, folder, matches)
	default:
		stored, err = s.Upload(ctx, key, file.Path)
	}
	return &stored, err
}

// limitedWriter keeps the first bytes that are written to it, and discards the rest.
type limitedWriter struct {
	w    io.Writer
	left int
}

func (l *limitedWriter) Write(p []byte) (int, error) {
	n, _ := l.w.Write(p[:min(len(p), l.left)]) // A failure to copy the output must not stop the task.
	l.left -= n
	return len(p), nil
}
