// Package benchmark has the code that the benchmark programs bench, load and filebench share. It runs the parts of a benchmark
// that the user selects, and formats their figures.
package benchmark

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

var only = flag.String("only", "", "the `sections` to run, separated by commas (default all)")

// Section is a part of a benchmark that can be run by itself.
type Section struct {
	Name string
	Run  func(context.Context) error
}

// Main parses the flags, and runs the sections that -only selects. It exits at the first error.
func Main(sections ...Section) {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first Ctrl-C, signals are no longer caught, so a second one kills a benchmark that ignores ctx.
	context.AfterFunc(ctx, stop)
	ExitOnError(runSections(ctx, sections, *only))
}

func runSections(ctx context.Context, sections []Section, only string) error {
	var names []string
	for _, section := range sections {
		names = append(names, section.Name)
	}
	chosen := names
	if only != "" {
		chosen = strings.Split(only, ",")
	}
	if i := slices.IndexFunc(chosen, func(name string) bool { return !slices.Contains(names, name) }); i >= 0 {
		return fmt.Errorf("-only: no section is named %q; there are %s", chosen[i], strings.Join(names, ", "))
	}
	fmt.Printf("%s %s/%s, %d cores\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, name := range chosen {
		fmt.Printf("\n== %s\n", name)
		if err := errors.Join(sections[slices.Index(names, name)].Run(ctx), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// ExitOnError prints an error and exits, unless err is nil.
func ExitOnError(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

// CompileDuopoolCommand compiles one of Duopool's commands into a folder, and returns the program's path.
func CompileDuopoolCommand(folder, command string) (string, error) {
	program := filepath.Join(folder, command)
	if out, err := exec.Command("go", "build", "-o", program, path.Join("github.com/duopool/duopool/cmd", command)).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return program, nil
}

// PeakMemoryBytes returns the peak resident memory of a process that has ended.
func PeakMemoryBytes(process *os.ProcessState) int64 {
	peak := process.SysUsage().(*syscall.Rusage).Maxrss
	// Every system but macOS counts in KiB.
	if runtime.GOOS != "darwin" {
		peak <<= 10
	}
	return peak
}
