package program

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// leastTimeToLoad is how long a process may take to ask for its first item, however short the items' timeout is.
const leastTimeToLoad = 30 * time.Minute

// itemProcesses runs the items' commands, one at a time.
type itemProcesses struct {
	*batch
	umask int
	// stderr is nil unless standard output must be told from it.
	stdout, stderr *outputPipe
	// current is nil while no process runs. With OneProcess, it outlives an item.
	current  *itemProcess
	oomKills int64
}

type itemProcess struct {
	command itemCommand
	pid     int
	// exited gets the process's status.
	exited chan syscall.WaitStatus
	// requests and answers are the process's standard input and its file descriptor 3. They are nil without OneProcess.
	requests *os.File
	answers  chan string
}

// itemEnd says how an item's command has ended. reason is empty for a success.
type itemEnd struct {
	startedAt, at   time.Time
	exitCode        int
	reason, message string
	peakMemory      int64
	// stopped is true if SIGTERM came first, so that the item has no result.
	stopped bool
}

func newItemProcesses(b *batch, umask int) (p *itemProcesses, err error) {
	adoptOrphans()
	p = &itemProcesses{batch: b, umask: umask, oomKills: countOOMKills()}
	if p.stdout, err = newOutputPipe(func(bytes []byte) { b.log.writeOutput(bytes, true) }); err == nil && readsStdout(&b.items[0]) {
		p.stderr, err = newOutputPipe(func(bytes []byte) { b.log.writeOutput(bytes, false) })
	}
	return p, err
}

// run runs an item's command. It calls started once it will start no further process for the item.
func (p *itemProcesses) run(item *runner.BatchItem, started func()) (end itemEnd) {
	end.startedAt = time.Now()
	command, err := p.commands.commandOf(item)
	if running := p.current; running != nil && (len(running.exited) > 0 || command.script != running.command.script || !slices.Equal(command.program, running.command.program)) {
		p.endWorker()
	}
	isNew := p.current == nil
	if err == nil && isNew {
		err = p.start(command)
	}
	if started(); err != nil {
		return itemEnd{startedAt: end.startedAt, at: time.Now(), exitCode: exitCannotStart, reason: reasonStartError, message: err.Error()}
	}
	var memory memoryMeter
	if p.job.MeasureMemory {
		memory.started()
	}
	p.awaitEnd(&end, command.request, time.Duration(item.TimeoutMillis)*time.Millisecond, isNew)
	if end.at = time.Now(); p.job.MeasureMemory {
		memory.ended(end.reason == "")
	}
	p.drainOutput()
	if end.peakMemory = memory.peak; end.reason != "" {
		end.message = p.log.withEndOfOutput(end.message)
	}
	return end
}

func (p *itemProcesses) start(command itemCommand) error {
	words, process := command.program, &itemProcess{command: command, exited: make(chan syscall.WaitStatus, 1)}
	if !p.job.OneProcess {
		words = slices.Concat(words, command.request.Args)
	}
	cmd := newCommand(words)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = command.environment, os.Stdin, p.stdout.writer, p.stdout.writer, &syscall.SysProcAttr{Setpgid: true}
	if p.stderr != nil {
		cmd.Stderr = p.stderr.writer
	}
	if p.job.OneProcess {
		closeOwnEnds, err := process.connect(cmd)
		if err != nil {
			return err
		}
		defer closeOwnEnds()
	}
	syscall.Umask(p.umask)
	err := cmd.Start()
	if syscall.Umask(0); err != nil {
		_ = process.requests.Close() // It is nil without OneProcess.
		return err
	}
	p.current, process.pid = process, cmd.Process.Pid
	_ = cmd.Process.Release() // The process is waited for by its ID.
	go func() {
		status, _ := reapChildrenUntilExit(process.pid) // The process is a child, so waiting cannot fail.
		process.exited <- status
	}()
	return nil
}

// connect gives a command the pipes for requests and answers. The caller must close the command's ends of them once it has started.
func (process *itemProcess) connect(cmd *exec.Cmd) (closeCommandsEnds func(), _ error) {
	stdin, requests, err := os.Pipe()
	answers, descriptor3, otherErr := os.Pipe()
	if err != nil || otherErr != nil {
		return nil, errors.Join(err, otherErr)
	}
	cmd.Stdin, cmd.ExtraFiles, process.requests, process.answers = stdin, []*os.File{descriptor3}, requests, make(chan string, 1)
	go func() {
		defer answers.Close()
		for lines := bufio.NewScanner(answers); lines.Scan(); {
			select {
			case process.answers <- lines.Text():
			default:
			}
		}
	}()
	return func() { _, _ = stdin.Close(), descriptor3.Close() }, nil
}

// awaitEnd waits until the running item has ended, has passed its timeout, or is stopped.
func (p *itemProcesses) awaitEnd(end *itemEnd, request runner.ItemRequest, timeout time.Duration, isNewProcess bool) {
	process, limit := p.current, timeout
	var loading, overdue <-chan time.Time
	if p.job.OneProcess {
		process.send(request)
		// The time until a new process reads its first line is no part of that item's.
		if isNewProcess {
			loading, limit = time.Tick(2*time.Millisecond), max(timeout, leastTimeToLoad)
		}
	}
	if timeout > 0 {
		overdue = time.After(limit)
	}
	for {
		select {
		case <-loading:
			if unreadBytes(process.requests) == 0 {
				if loading, end.startedAt = nil, time.Now(); timeout > 0 {
					overdue = time.After(timeout)
				}
			}
			continue
		case answer := <-process.answers:
			p.takeAnswer(end, answer)
		case status := <-process.exited:
			p.takeExit(end, status)
		case <-overdue:
			p.terminate()
			end.reason, end.message = reasonTimeout, fmt.Sprintf("still running at its timeout of %s", timeout)
		case <-p.stopped.Done():
			p.terminate()
			end.stopped = true
		}
		return
	}
}

func (process *itemProcess) send(request runner.ItemRequest) {
	// An answer that came unasked must not count for this item.
	select {
	case <-process.answers:
	default:
	}
	line, _ := json.Marshal(request) // It holds only strings and a number.
	// A line that fills the pipe would otherwise keep the runner from seeing the timeout.
	write := func() { _, _ = process.requests.Write(append(line, '\n')) } // If the process has ended, its exit says more.
	if len(line) < os.Getpagesize() {
		write()
	} else {
		go write()
	}
}

func (p *itemProcesses) takeAnswer(end *itemEnd, answer string) {
	const highestExitCode = 255
	switch code, err := strconv.Atoi(strings.TrimSpace(answer)); {
	case err != nil || code < 0 || code > highestExitCode:
		p.terminate()
		end.exitCode, end.reason, end.message = 1, reasonError, fmt.Sprintf("the process answered %.40q; write the item's exit code and a newline to file descriptor 3", answer)
	case code != 0:
		end.exitCode, end.reason, end.message = code, reasonError, fmt.Sprintf("the process answered with exit code %d", code)
	}
}

func (p *itemProcesses) takeExit(end *itemEnd, status syscall.WaitStatus) {
	answers := p.current.answers
	p.killLeftovers()
	if answers != nil {
		// A process may answer and exit at once. Its pipe is closed by now, so the answer takes no time to come.
		select {
		case answer := <-answers:
			p.takeAnswer(end, answer)
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
	if end.exitCode = status.ExitStatus(); status.Signaled() {
		end.exitCode = exitBySignal + int(status.Signal())
	}
	switch end.reason = reasonError; {
	case end.exitCode == 0 && answers == nil:
		end.reason = ""
		return
	case end.exitCode == 0:
		end.exitCode, end.message = 1, "the process ended with no answer for the item; write its exit code and a newline to file descriptor 3"
		return
	case end.exitCode == exitBySignal+int(syscall.SIGKILL) && countOOMKills() > p.oomKills:
		end.reason, p.oomKills = reasonOOMKilled, countOOMKills()
	}
	end.message = fmt.Sprintf("the command ended with exit code %d (%s)", end.exitCode, end.reason)
}

// terminate ends the process, if there is one, as a kubelet ends a container.
func (p *itemProcesses) terminate() {
	if p.current != nil {
		_ = syscall.Kill(-p.current.pid, syscall.SIGTERM) // The process may just have ended.
		p.awaitExitOrKill()
	}
}

// endWorker tells a process that takes many items that there are no more, and waits for it to end.
func (p *itemProcesses) endWorker() {
	_ = p.current.requests.Close()
	p.awaitExitOrKill()
}

func (p *itemProcesses) awaitExitOrKill() {
	select {
	case <-p.current.exited:
	case <-time.After(time.Duration(p.job.GraceSeconds) * time.Second):
		_, _ = syscall.Kill(-p.current.pid, syscall.SIGKILL), syscall.Kill(p.current.pid, syscall.SIGKILL) // The process may just have ended.
		<-p.current.exited
	}
	p.killLeftovers()
}

// killLeftovers kills all that an ended process has started, as the end of its container would have.
func (p *itemProcesses) killLeftovers() {
	_, _ = syscall.Kill(-p.current.pid, syscall.SIGKILL), p.current.requests.Close() // Mostly there is neither a process nor a pipe.
	p.current = nil
	for giveUpAt := time.Now().Add(10 * time.Second); time.Now().Before(giveUpAt); {
		switch reaped, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); {
		case errors.Is(err, syscall.ECHILD):
			return
		case reaped == 0:
			killDescendants()
			time.Sleep(time.Millisecond)
		}
	}
}

func (p *itemProcesses) drainOutput() {
	if p.stdout.drain(); p.stderr != nil {
		p.stderr.drain()
	}
}

func (p *itemProcesses) close() {
	if p.current != nil {
		p.endWorker()
	}
	p.drainOutput()
}
