// Package program implements duopool-runner. It is separate from package runner, so that the controller and the CLI need
// not link any store's SDK.
package program

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/duopool/duopool/internal/pod/runner"
)

const usage = `duopool-runner is the helper in Duopool's pods. The controller and the CLI call it:

  install FOLDER [SCRIPT_PART...]   copy itself and the task's script to a shared volume
  fetch JSON_PART...                download what a task consumes
  check JSON                        find out whether the task's store is set up rightly
  restore JSON                      download a task's last checkpoint
  interpret SCRIPT [ARGUMENT...]    become the program that the script's first line names
  run JSON COMMAND...               run the task, then store its files and report its outputs
  batch JSON ITEMS_PART...          run the items of a batch in turn, and report each
  script FILE TEXT COMMAND...       write the task's script, and become its command
  collect JSON                      store and report from another container, or keep the task's log or checkpoint
  transfer JSON                     copy a file between stores, or export it
  cache JSON_PART...                read the versions of URLs, and copy files to or from the cache
  http JSON_PART...                 send a request, and print the response's body
  read JSON                         write a stored file or log to standard output
  remove JSON                       delete a run's files
  probe JSON                        write, read and delete an object in a store, for duopool doctor
  wait                              do nothing until told to stop`

// Main runs a command line, without the program's name, and returns the exit code.
func Main(args []string) int {
	// This memory limit keeps the whole process under 128 MB, counting the program's own code.
	debug.SetMemoryLimit(64 << 20)
	inheritMainContainerProxy()
	code, err := 2, errors.New(usage)
	switch command := append(args, "")[0]; {
	case command == "wait":
		<-contextUntilSIGTERM().Done()
		return 0
	case len(args) < 2:
	case command == "install":
		code, err = 0, installRunnerAndScript(args[1], args[2:])
	case command == "install-from-env":
		code, err = 0, installRunnerAndScript(args[1], scriptPartsInEnv())
	case command == "run" && len(args) > 2:
		code, err = decodeJSONAndRun(args[1], func(job *runner.TaskInstructions) (int, error) { return runTask(job, args[2:]) })
	case command == "batch":
		code, err = decodeJSONAndRun(args[1], func(job *runner.BatchInstructions) (int, error) { return runBatch(job, args[2:]) })
	case command == "script" && len(args) > 3:
		code, err = exitCannotStart, writeScriptAndExec(args[1], args[2], args[3:])
	case command == "interpret":
		code, err = exitCannotStart, execScriptInterpreter(args[1], args[2:])
	case command == "check":
		code, err = decodeJSONAndRun(args[1], probeStore)
	case command == "restore":
		code, err = decodeJSONAndRun(args[1], restoreCheckpoint)
	case command == "collect":
		code, err = decodeJSONAndRun(args[1], collectResultsOrUploadLog)
	case command == "fetch":
		code, err = decodeJSONAndRun(strings.Join(args[1:], ""), fetchInputs)
	case command == "transfer":
		code, err = decodeJSONAndRun(args[1], transferFile)
	case command == "cache":
		code, err = decodeJSONAndRun(strings.Join(args[1:], ""), helpWithCache)
	case command == "http":
		code, err = decodeJSONAndRun(strings.Join(args[1:], ""), func(job *runner.HTTPInstructions) (int, error) {
			return 0, sendRequest(contextUntilSIGTERM(), job, os.Stdout)
		})
	case command == "read":
		code, err = decodeJSONAndRun(args[1], printStoredFile)
	case command == "remove":
		code, err = decodeJSONAndRun(args[1], removeRunFolders)
	case command == "probe":
		code, err = decodeJSONAndRun(args[1], writeReadAndDelete)
	}
	if err != nil {
		logf("%s", err)
		return max(code, 1)
	}
	return code
}

// inheritMainContainerProxy uses the proxy variables from the main container's envFrom. A variable that is set in env takes
// precedence, as it does in the main container.
func inheritMainContainerProxy() {
	for _, name := range runner.ProxyVariables {
		if value, found := os.LookupEnv(runner.MainEnvPrefix + name); found && os.Getenv(name) == "" {
			_ = os.Setenv(name, value) // A value from the environment is valid, so this cannot fail.
		}
	}
}

func decodeJSONAndRun[T any](argument string, command func(*T) (int, error)) (exitCode int, _ error) {
	var decoded T
	if err := json.Unmarshal([]byte(argument), &decoded); err != nil {
		return 2, err
	}
	return command(&decoded)
}

func logf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "duopool-runner: "+format+"\n", args...)
}

func contextUntilSIGTERM() context.Context {
	ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM) // The handler stays until the process exits.
	return ctx
}

// installRunnerAndScript copies the runner and the task's script into a folder. It takes the script in parts, because Linux limits each
// argument to 128 KiB.
func installRunnerAndScript(folder string, scriptParts []string) error {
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
		writeExecutable(filepath.Join(folder, runner.ProgramFile), program),
		writeExecutable(filepath.Join(folder, runner.ScriptFile), strings.NewReader(strings.Join(scriptParts, ""))))
}

// writeExecutable writes a file that any user can run, since the main container may run as a different user.
func writeExecutable(path string, content io.Reader) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	return errors.Join(err, f.Chmod(0o755), f.Close())
}

// scriptPartsInEnv returns the parts of a script that the kubelet has put into variables.
func scriptPartsInEnv() (parts []string) {
	for {
		part, found := os.LookupEnv(runner.ScriptPartVariable(len(parts)))
		if !found {
			return parts
		}
		parts = append(parts, part)
	}
}
