package program

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/duopool/duopool/internal/text"
)

// execScriptInterpreter replaces this process with the interpreter that a script's first line names. If the line names a shell that the
// image lacks, such as bash on Alpine, sh runs the script. The function returns only if it fails.
func execScriptInterpreter(script string, args []string) error {
	file, err := os.Open(script)
	if err != nil {
		return err
	}
	defer file.Close()
	line, _ := bufio.NewReader(file).ReadString('\n') // A script may be a single line with no newline.
	command, program := text.ParseShebang(line)
	if _, missing := exec.LookPath(program); missing != nil && text.IsShell(program) {
		command = []string{"sh"}
	} else if missing != nil {
		return fmt.Errorf("the script's first line names %s, which this image lacks; mend that line, or give the task a command", program)
	}
	found, err := exec.LookPath(command[0])
	if err != nil && path.Base(command[0]) == "env" {
		// Some images have env in another folder.
		found, err = exec.LookPath("env")
	}
	if err != nil {
		return err
	}
	return syscall.Exec(found, slices.Concat(command, []string{script}, args), os.Environ())
}

// writeScriptAndExec writes a task's script, and replaces this process with the command that runs it. It returns only if it fails.
func writeScriptAndExec(file, script string, command []string) error {
	cmd := newCommand(command)
	if err := errors.Join(cmd.Err, writeExecutable(file, strings.NewReader(script))); err != nil {
		return err
	}
	return syscall.Exec(cmd.Path, command, os.Environ())
}
