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
	// uploadPatience is how long an upload is retried. It is long, because giving up means running the task again.
	uploadPatience = 6 * time.Hour
	// checkPatience is how long a store may stay silent before its address is assumed to be wrong.
	checkPatience = 45 * time.Second
)

func run(job *runner.Job, command []string) (int, error) {
	if code, err := check(job); err != nil {
		return code, err
	}
	var stdout bytes.Buffer
	var alsoStdout, alsoStderr []io.Writer
	if slices.ContainsFunc(job.Outputs, func(o runner.Output) bool { return o.Path == "" }) {
		alsoStdout = append(alsoStdout, &limitedWriter{w: &stdout, left: runner.KeptBytes})
	}
	if job.LogFile != "" {
		if log, err := openLog(job.LogFile); err == nil {
			alsoStdout, alsoStderr = append(alsoStdout, log), append(alsoStderr, log)
			defer awaitKeeper(job.LogFile)
		} else {
			logf("the log will not be kept: %s", err)
		}
	}
	if job.Umask != nil {
		syscall.Umask(int(*job.Umask))
	}
	code, err := supervise(command, alsoStdout, alsoStderr)
	if code != 0 || err != nil || len(job.Outputs)+len(job.Files) == 0 {
		return code, err
	}
	return report(untilStopped(), job, stdout.Bytes())
}

// probeStore tests the store before the task starts, so that a wrong setting does not waste the task's work.
func check(job *runner.Job) (int, error) {
	if len(job.Files) == 0 {
		return 0, nil
	}
	// The task must not inherit the umask that openStore sets.
	defer syscall.Umask(syscall.Umask(0))
	s, err := open(context.Background(), *job.Store)
	if err == nil {
		err = checkStore(s, checkPatience)
	}
	if err != nil {
		return reportFileError(job.MessagePath, err)
	}
	return 0, nil
}

// checkStore returns an error if a store is set up wrongly. A store that answers that it is busy or broken passes, because
// its address is right and it may be back by the time the task ends.
func checkStore(s *store.Store, patience time.Duration) error {
	s.Patience = 0
	for deadline := time.Now().Add(patience); ; time.Sleep(patience / 20) {
		switch err := s.Check(context.Background()); {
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

// collect gathers outputs and files from a container beside the task. As a sidecar, it starts that when the kubelet stops
// it, which is after the main container has ended. As an ordinary container, it waits for the controller to write the
// signal file.
func collect(job *runner.Job) (int, error) {
	stopped := untilStopped()
	if job.LogFile != "" {
		keepLog(stopped, job)
		return 0, nil
	}
	if job.SignalFile == "" {
		<-stopped.Done()
		return report(context.Background(), job, nil)
	}
	for ; stopped.Err() == nil; time.Sleep(100 * time.Millisecond) {
		switch signal, _ := os.ReadFile(job.SignalFile); strings.TrimSpace(string(signal)) {
		case runner.SignalSucceeded:
			return report(stopped, job, nil)
		case runner.SignalFailed:
			return 0, nil
		}
	}
	return exitStopped, nil
}

func report(ctx context.Context, job *runner.Job, stdout []byte) (int, error) {
	var r runner.Report
	var failure error
	if r.Outputs, failure = runner.Collect(job.Outputs, stdout); failure != nil {
		r = runner.Report{Error: fmt.Sprintf("%.400s", failure)}
	} else if r.Files, failure = storeFiles(ctx, job); ctx.Err() != nil {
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

func storeFiles(ctx context.Context, job *runner.Job) (all []*runner.Stored, err error) {
	if len(job.Files) == 0 {
		return nil, nil
	}
	s, err := open(ctx, *job.Store)
	if err != nil {
		return nil, err
	}
	s.Patience = uploadPatience
	fitMemory(s, job.MemoryLimit)
	for _, file := range job.Files {
		stored, err := storeFile(ctx, s, file)
		if all = append(all, stored); err != nil {
			return nil, fmt.Errorf("file %s: %w", file.Name, err)
		}
	}
	return all, nil
}

// storeFile uploads one file, or the matches of a pattern as one folder. It returns nil for an optional file that is
// missing.
func storeFile(ctx context.Context, s *store.Store, file runner.File) (*runner.Stored, error) {
	key := runner.FileKey("", file.Name)[1:]
	folder, matches, isPattern, err := pathpattern.Match(file.Path)
	_, statErr := os.Stat(file.Path)
	var stored runner.Stored
	switch missing := len(matches) == 0 && errors.Is(statErr, fs.ErrNotExist); {
	case err != nil:
	case missing && file.Optional:
		return nil, nil
	case missing:
		err = fmt.Errorf("the task left nothing at %s; write it, or make it optional", file.Path)
	case isPattern:
		stored, err = s.UploadSome(ctx, key, folder, matches)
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
	n, _ := l.w.Write(p[:min(len(p), l.left)]) // The task goes on whatever becomes of a copy.
	l.left -= n
	return len(p), nil
}
