// Package cli is the duopool command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/version"
	"github.com/duopool/duopool/internal/view/report"
)

// These are the exit codes, besides 0.
const (
	exitFailed     = 1
	exitUsageError = 2
	exitTimeUp     = 3
)

// errReported is a failure that the command has already explained in its output.
var errReported = errors.New("reported")

// usageError is a mistake in the command line.
type usageError struct{ error }

func usageErrorf(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	kube           kubeFlags
	// name is "duopool" or "kubectl duopool".
	name string
}

// Main runs a command line, program name included, and returns the exit code.
func Main(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr, name: "duopool"}
	program, args := filepath.Base(args[0]), args[1:]
	if strings.HasPrefix(program, "kubectl") {
		a.name = "kubectl duopool"
	}
	// kubectl runs a program with this prefix to get a plugin's completions.
	if strings.HasPrefix(program, "kubectl_complete-") {
		args = append([]string{cobra.ShellCompRequestCmd}, args...)
	}
	root := a.rootCommand()
	root.SetArgs(args)
	// An error from before this hook runs comes from cobra, and so is a usage error.
	began := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateRequiredFlags()
		began = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		a.printToStderr("error: %s", err)
	}
	if !began || errors.As(err, &usageError{}) {
		a.printToStderr("See '%s --help'.", cmd.CommandPath())
		return exitUsageError
	}
	if errors.Is(err, errTimeUp) {
		return exitTimeUp
	}
	return exitFailed
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "duopool",
		Short: "Plan and run workflows on a CPU pool and a GPU pool",
		Long: `Duopool finds the placement of a Workflow's tasks on two node pools that finishes soonest,
makes it as cheap as it can, and runs it.

Exit codes: 0 done, 1 a bad input or a failed run, 2 a wrong call, 3 "wait" has run out of time.`,
		Example:       a.formatExamples("plan photos.yaml", "run photos.yaml"),
		Annotations:   map[string]string{cobra.CommandDisplayNameAnnotation: a.name},
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	add := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	add("Without a cluster:", a.planCommand(), a.simulateCommand(), a.validateCommand(), a.importCommand(), a.compressCommand(), newSchemaCommand(a))
	add("With a cluster:", append([]*cobra.Command{
		a.runCommand(), newBackfillCommand(a), a.uiCommand(), a.listCommand(), a.statusCommand(), newWaitCommand(a), newOutputsCommand(a), a.logsCommand(), a.cpCommand(), a.deleteCommand(), a.historyCommand(), a.poolsCommand(), newDoctorCommand(a),
		newSavingsCommand(a), newCompareCommand(a), a.profileCommand(), a.calibrateCommand(),
	}, a.newRunActionCommands()...)...)
	root.AddCommand(a.kubectlOptionsCommand(), newVersionCommand(a))
	a.kube.addFlags(root)
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(duopool completion bash)"
		completion.RunE = func(*cobra.Command, []string) error {
			return usageErrorf("give a shell: bash, zsh, fish or powershell")
		}
	}
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Example = a.formatExamples("help plan")
		help.Args = func(_ *cobra.Command, args []string) error {
			_, _, err := root.Find(args)
			return err
		}
	}
	return root
}

func (a *app) formatExamples(lines ...string) string {
	return "  " + a.name + " " + strings.Join(lines, "\n  "+a.name+" ")
}

// printToStderr writes a message to stderr, without any characters that could control the terminal.
func (a *app) printToStderr(format string, args ...any) {
	for line := range strings.Lines(fmt.Sprintf(format, args...)) {
		fmt.Fprintln(a.stderr, text.SingleLine(line, 4000))
	}
}

// terminalWidth returns the width of the terminal behind a reader or a writer. It returns false if that is not a terminal.
func terminalWidth(stream any) (int, bool) {
	file, ok := stream.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return 0, false
	}
	width, _, _ := term.GetSize(int(file.Fd())) // After an error the width is 0, which means unknown.
	return width, true
}

func isTerminal(stream any) bool {
	_, ok := terminalWidth(stream)
	return ok
}

func newTerminal(w io.Writer) report.Terminal {
	width, interactive := terminalWidth(w)
	if columns, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && width == 0 {
		width = min(columns, 1000)
	}
	t := report.Terminal{Out: w, Width: width, Color: interactive && os.Getenv("NO_COLOR") == ""}
	if width <= 0 {
		t.Width, t.Unbounded = 80, true
	}
	return t
}

// requireArgs accepts from one to maxArgs arguments. firstArgDescription is used in the error if no argument is given.
func requireArgs(firstArgDescription string, maxArgs int) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return fmt.Errorf("give %s", firstArgDescription)
		}
		if len(args) > maxArgs {
			return fmt.Errorf("unexpected argument %q", args[maxArgs])
		}
		return nil
	}
}
