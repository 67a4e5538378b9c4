package text

import (
	"path"
	"slices"
	"strings"
)

// IsShell reports whether a program, given by its name or its path, reads the language of sh.
func IsShell(program string) bool {
	return slices.Contains([]string{"sh", "bash", "ash", "dash", "ksh", "zsh"}, path.Base(program))
}

// ParseShebang returns the command in a script's first line, and the program that runs the script. The two differ if the
// command is env. Both are empty if the script does not begin with #! and a command.
func ParseShebang(script string) (command []string, program string) {
	line, _, _ := strings.Cut(script, "\n")
	line, found := strings.CutPrefix(line, "#!")
	if command = strings.Fields(line); !found || len(command) == 0 {
		return nil, ""
	}
	isProgram := func(word string) bool { return !strings.HasPrefix(word, "-") && !strings.Contains(word, "=") }
	if i := slices.IndexFunc(command[1:], isProgram); i >= 0 && path.Base(command[0]) == "env" {
		// The option -S of env is dropped. Scripts use it because Linux passes the rest of the #! line as one argument, but
		// here the line is already split into words.
		return slices.DeleteFunc(slices.Clone(command), func(word string) bool { return word == "-S" }), command[1+i]
	}
	return command, command[0]
}
