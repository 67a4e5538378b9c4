// Package proc runs child processes that only their parent stops. A Ctrl-C in the terminal does not reach them.
package proc

import (
	"cmp"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// Process is a child in a session of its own.
type Process struct {
	cmd *exec.Cmd
	// Done is closed when the process has ended.
	Done chan struct{}
}

// Start runs cmd with its output appended to a file.
func Start(cmd *exec.Cmd, logPath string) (*Process, error) {
	log, err := os.OpenFile(logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, cmp.Or(cmd.SysProcAttr, &syscall.SysProcAttr{})
	cmd.SysProcAttr.Setsid = true
	endWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, Done: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // ExitCode has the outcome.
		// As in a container, nothing outlives the first process.
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		killSession(cmd.Process.Pid)
		close(p.Done)
	}()
	return p, nil
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stop sends SIGTERM to the process's group, and SIGKILL once the grace period has passed. If grace is 0, it sends only
// SIGKILL. It returns when the process has ended.
func (p *Process) Stop(grace time.Duration) {
	if grace > 0 {
		p.signal(syscall.SIGTERM)
	}
	select {
	case <-p.Done:
	case <-time.After(grace):
		p.signal(syscall.SIGKILL)
		<-p.Done
	}
}

func (p *Process) signal(signal syscall.Signal) {
	select {
	case <-p.Done:
	default:
		_ = syscall.Kill(-p.PID(), signal) // The process may have just ended.
	}
}

// ExitCode returns an ended process's code as a shell gives it: 128 plus the signal, if one ended it.
func (p *Process) ExitCode() int32 {
	if status, ok := p.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int32(status.Signal())
	}
	return int32(p.cmd.ProcessState.ExitCode())
}
