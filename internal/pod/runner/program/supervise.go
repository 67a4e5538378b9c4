package program

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// These are the exit codes that a shell would give.
const (
	exitCannotStart = 127
	exitBySignal    = 128
	exitStopped     = exitBySignal + int(syscall.SIGTERM)
)

// commandObserver is told what becomes of a task's command.
type commandObserver interface {
	started()
	// stopping is called before SIGTERM is passed on to the command.
	stopping()
	ended(exitedWithZero bool)
}

// superviseCommand runs a command as a container's first process must: it passes signals on and reaps
// orphans. The writers get copies of the command's output.
func superviseCommand(command []string, stdoutCopies, stderrCopies []io.Writer, observers ...commandObserver) (exitCode int, err error) {
	cmd := newCommand(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	// In a process group of its own, the command can stop its children with `kill 0` and not stop the runner too.
	_, noTerminal := unix.IoctlGetInt(syscall.Stdin, unix.TIOCGPGRP)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Foreground: noTerminal == nil}
	for _, stream := range []struct {
		to     *io.Writer
		copies []io.Writer
	}{{&cmd.Stdout, stdoutCopies}, {&cmd.Stderr, stderrCopies}} {
		if len(stream.copies) > 0 {
			tee, err := newTee(append(stream.copies, *stream.to))
			if err != nil {
				return exitCannotStart, err
			}
			defer tee.drainPipe()
			*stream.to = tee.writer
		}
	}

	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGWINCH)
	if err := cmd.Start(); err != nil {
		return exitCannotStart, err
	}
	for _, o := range observers {
		o.started()
	}
	var toldToStop atomic.Bool
	go func() {
		for s := range signals {
			if s == syscall.SIGTERM {
				toldToStop.Store(true)
				for _, o := range observers {
					o.stopping()
				}
			}
			_ = cmd.Process.Signal(s) // The command may just have ended.
		}
	}()

	status, err := reapChildrenUntilExit(cmd.Process.Pid)
	for _, o := range observers {
		o.ended(err == nil && status.Exited() && status.ExitStatus() == 0)
	}
	switch {
	case err != nil:
		return 1, err
	case status.Signaled():
		return exitBySignal + int(status.Signal()), nil
	// A task that was told to stop has not finished its work, even if it exits with 0.
	case status.ExitStatus() == 0 && toldToStop.Load():
		return exitStopped, nil
	}
	return status.ExitStatus(), nil
}

func newCommand(words []string) *exec.Cmd {
	cmd := exec.Command(words[0], words[1:]...)
	// Go refuses to run a program that PATH finds in the working folder. A container runtime would run such a program, so
	// the runner does too.
	if errors.Is(cmd.Err, exec.ErrDot) {
		cmd.Err = nil
	}
	return cmd
}

func reapChildrenUntilExit(pid int) (status syscall.WaitStatus, err error) {
	for {
		reaped, err := syscall.Wait4(-1, &status, 0, nil)
		if reaped == pid || (err != nil && !errors.Is(err, syscall.EINTR)) {
			return status, err
		}
	}
}

// tee copies a pipe to several writers.
type tee struct {
	reader, writer *os.File
	to             []io.Writer
	done           chan struct{}
}

func newTee(to []io.Writer) (*tee, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	t := &tee{reader: reader, writer: writer, to: to, done: make(chan struct{})}
	go func() {
		defer close(t.done)
		_, _ = io.Copy(t, reader) // The copy ends when the pipe closes, or when drainPipe sets a deadline.
	}()
	return t, nil
}

func (t *tee) Write(p []byte) (int, error) {
	for _, w := range t.to {
		_, _ = w.Write(p) // If one writer fails, such as the log's, the others must still get the bytes.
	}
	return len(p), nil
}

// drainPipe copies what is left in the pipe. It does not wait for the pipe to close, because a process that the command left
// behind may hold it open.
func (t *tee) drainPipe() {
	_ = t.writer.Close()
	_ = t.reader.SetReadDeadline(time.Now())
	<-t.done
	raw, err := t.reader.SyscallConn()
	if err != nil {
		return
	}
	// One read is enough: the descriptor does not block, and a pipe holds at most 1 MiB.
	_ = raw.Control(func(fd uintptr) {
		rest := make([]byte, 1<<20)
		if n, _ := syscall.Read(int(fd), rest); n > 0 {
			_, _ = t.Write(rest[:n])
		}
	})
}
