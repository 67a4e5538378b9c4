package program

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/text"
)

// itemCommands gives each item the command line and the environment that a kubelet would have given its own pod.
type itemCommands struct {
	job   *runner.BatchInstructions
	first *runner.BatchItem
	// environment is the container's.
	environment []string
	// writtenScript is the text of the script that has last been written.
	writtenScript string
}

// itemCommand is what to run for one item.
type itemCommand struct {
	// program has the words before the args. script is the text of the script that it names, if that is not the installed one.
	program     []string
	script      string
	environment []string
	request     runner.ItemRequest
}

var variableReference = regexp.MustCompile(`\$\$|\$\([^)]*\)`)

// expandVariables replaces $(NAME) with the value of a variable that is known, and $$ with $, as a kubelet does.
func expandVariables(s string, known map[string]string) string {
	if !strings.Contains(s, "$") {
		return s
	}
	return variableReference.ReplaceAllStringFunc(s, func(match string) string {
		if match == "$$" {
			return "$"
		}
		if value, found := known[match[2:len(match)-1]]; found {
			return value
		}
		return match
	})
}

func (c *itemCommands) commandOf(item *runner.BatchItem) (itemCommand, error) {
	known, plain := c.variablesOf(item)
	words := func(own, first []*string) []string {
		expanded := make([]string, len(own))
		for i, word := range own {
			if word == nil {
				word = first[i]
			}
			expanded[i] = expandVariables(*word, known)
		}
		return expanded
	}
	command := itemCommand{
		program: words(item.Command, c.first.Command), script: cmp.Or(item.Script, c.first.Script), environment: slices.Clone(c.environment),
		request: runner.ItemRequest{Task: item.Task, Attempt: item.Attempt, Args: words(item.Args, c.first.Args), Env: plain},
	}
	// Of two values for one name, a process gets the last.
	for name, value := range plain {
		command.environment = append(command.environment, name+"="+value)
	}
	self, err := os.Executable()
	if len(command.program) > 0 && command.program[0] == runner.ProgramInImage {
		command.program[0] = self
	}
	if err == nil && (command.script != "" || c.job.InstalledScript != "") {
		err = c.addScript(&command, self)
	}
	return command, err
}

// variablesOf returns the variables that an item's words can refer to, and those among them whose values the runner sets.
func (c *itemCommands) variablesOf(item *runner.BatchItem) (known, plain map[string]string) {
	known, plain = map[string]string{}, map[string]string{}
	// The variables of envFrom cannot be told from the image's, to which a kubelet would not let anything refer.
	for i := 0; c.job.HasEnvFrom && i < len(c.environment); i++ {
		if name, value, _ := strings.Cut(c.environment[i], "="); !slices.ContainsFunc(c.job.Env, func(v runner.Variable) bool { return v.Name == name }) {
			known[name] = value
		}
	}
	for _, variable := range c.job.Env {
		written, own := item.Env[variable.Name]
		if !own && variable.Value == nil {
			known[variable.Name] = os.Getenv(variable.Name)
			continue
		}
		if !own {
			written = *variable.Value
		}
		known[variable.Name] = expandVariables(written, known)
		plain[variable.Name] = known[variable.Name]
	}
	return known, plain
}

func (c *itemCommands) addScript(command *itemCommand, self string) error {
	file, script := c.job.InstalledScript, command.script
	if script == "" {
		installed, err := os.ReadFile(file)
		if script = string(installed); err != nil {
			return err
		}
	} else if file = filepath.Join(c.job.Folder, runner.ScriptFile); script != c.writtenScript {
		// A process that still reads the old script keeps its own copy.
		_ = os.Remove(file)
		if err := writeExecutable(file, strings.NewReader(script)); err != nil {
			return err
		}
		c.writtenScript = script
	}
	if _, named := text.ParseShebang(script); len(command.program) == 0 && named != "" {
		command.program = []string{self, "interpret"}
	} else if len(command.program) == 0 {
		command.program = []string{"sh"}
	}
	command.program = append(command.program, file)
	return nil
}
