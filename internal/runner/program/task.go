package program

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/duopool/duopool/internal/runner"
	"github.com/duopool/duopool/internal/store"
)

// uploadPatience is long, since giving up means running the task again.
const uploadPatience = 6 * time.Hour

func run(job *runner.Job, command []string) (int, error) {
	if err := probeStore(job); err != nil {
		return reportFileError(job.MessagePath, err)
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
	code, err := supervise(command, alsoStdout, alsoStderr)
	if code != 0 || err != nil || len(job.Outputs)+len(job.Files) == 0 {
		return code, err
	}
	return report(untilStopped(), job, stdout.Bytes())
}

// probeStore finds wrong credentials or a missing bucket before the task has taken its time. A store
// that is only down may well be back by then.
func probeStore(job *runner.Job) error {
	if len(job.Files) == 0 {
		return nil
	}
	// The task must not inherit the umask that open sets.
	defer syscall.Umask(syscall.Umask(0))
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	s, err := open(ctx, *job.Store)
	if err == nil {
		s.Patience = 0
		err = s.Put(ctx, "probe", nil)
	}
	if ctx.Err() != nil || errors.Is(err, store.ErrUnavailable) {
		return nil
	}
	return err
}

// collect runs beside a task: as a sidecar, which the kubelet stops only after the main container has
// ended, or as a plain container that the controller tells.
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
	if job.MemoryLimit > 0 && job.MemoryLimit < 128<<20 {
		s.Workers = 1
		debug.SetMemoryLimit(job.MemoryLimit / 2)
	}
	for _, file := range job.Files {
		if _, err := os.Stat(file.Path); errors.Is(err, fs.ErrNotExist) && file.Optional {
			all = append(all, nil)
			continue
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("file %s: the task left nothing at %s; write it, or make it optional", file.Name, file.Path)
		}
		stored, err := s.Upload(ctx, runner.FileKey("", file.Name)[1:], file.Path)
		if all = append(all, &stored); err != nil {
			return nil, fmt.Errorf("file %s: %w", file.Name, err)
		}
	}
	return all, nil
}

// limitedWriter keeps the beginning of what it is given.
type limitedWriter struct {
	w    io.Writer
	left int
}

func (l *limitedWriter) Write(p []byte) (int, error) {
	n, _ := l.w.Write(p[:min(len(p), l.left)]) // The task goes on whatever becomes of a copy.
	l.left -= n
	return len(p), nil
}
