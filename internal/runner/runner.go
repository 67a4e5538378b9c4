package runner

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// The files that Install writes.
const (
	ProgramFile = "runner"
	ScriptFile  = "script"
)

// Job is what to collect and where to report it. The controller passes it as one argument, in JSON.
type Job struct {
	Outputs []Output `json:"outputs"`
	// MessagePath is the container's terminationMessagePath, of which the kubelet keeps MessageLimit bytes.
	MessagePath  string `json:"messagePath"`
	MessageLimit int    `json:"messageLimit"`
}

const usage = `duopool-runner is the helper in Duopool's task pods. The controller calls it in one of three ways:

  install FOLDER [SCRIPT_PART...]   copy itself and the task's script to a shared volume
  run JOB COMMAND...                run the task, then report its outputs
  collect JOB                       as a sidecar, report the outputs when told to stop`

// Main runs a command line, without the program's name, and returns the exit code.
func Main(args []string) int {
	var job Job
	code, err := 0, error(nil)
	switch {
	case len(args) >= 2 && args[0] == "install":
		err = install(args[1], args[2:])
	case len(args) >= 3 && args[0] == "run" && json.Unmarshal([]byte(args[1]), &job) == nil:
		code, err = job.run(args[2:])
	case len(args) == 2 && args[0] == "collect" && json.Unmarshal([]byte(args[1]), &job) == nil:
		err = job.collectWhenStopped()
	default:
		code, err = 2, errors.New(usage)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "duopool-runner:", err)
		return max(code, 1)
	}
	return code
}

// install takes the script in parts, because Linux limits each argument to 128 KiB.
func install(folder string, script []string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	program, err := os.Open(self)
	if err != nil {
		return err
	}
	defer program.Close()
	return errors.Join(
		writeExecutable(filepath.Join(folder, ProgramFile), program),
		writeExecutable(filepath.Join(folder, ScriptFile), strings.NewReader(strings.Join(script, ""))))
}

// writeExecutable writes a file that the main container's user, who may be another, can run.
func writeExecutable(path string, content io.Reader) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	return errors.Join(err, f.Chmod(0o755), f.Close())
}

func (j *Job) run(command []string) (int, error) {
	var stdout *bytes.Buffer
	if slices.ContainsFunc(j.Outputs, func(o Output) bool { return o.Path == "" }) {
		stdout = &bytes.Buffer{}
	}
	for _, o := range j.Outputs {
		if o.Path != "" {
			_ = os.MkdirAll(filepath.Dir(o.Path), 0o777) // The task may make it, or say why it cannot.
		}
	}
	code, err := supervise(command, stdout)
	if code != 0 || err != nil {
		return code, err
	}
	if stdout == nil {
		return 0, j.report(nil)
	}
	return 0, j.report(stdout.Bytes())
}

// collectWhenStopped relies on the kubelet stopping a sidecar only after the main container has ended.
func (j *Job) collectWhenStopped() error {
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)
	<-stop
	return j.report(nil)
}

func (j *Job) report(stdout []byte) error {
	outputs, failure := Collect(j.Outputs, stdout)
	report := Report{Outputs: outputs}
	if failure != nil {
		report.Error = fmt.Sprintf("%.400s", failure)
	}
	message, err := encodeReport(report, j.MessageLimit, os.Stdout)
	if err == nil {
		err = os.WriteFile(j.MessagePath, message, 0o666)
	}
	return errors.Join(failure, err)
}
