package localcluster

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// ProgramPath returns the path of a program that the cluster has built or found. It returns any other name unchanged, to be
// looked up in PATH.
func (c *Cluster) ProgramPath(name string) string {
	c.programsMu.Lock()
	defer c.programsMu.Unlock()
	return cmp.Or(c.programs[name], name)
}

// SetProgramPath tells the cluster where a program is.
func (c *Cluster) SetProgramPath(name, path string) {
	c.programsMu.Lock()
	defer c.programsMu.Unlock()
	c.programs[name] = path
}

// EnsureTools finds tools with hack/tool.sh, which installs or builds those that are missing.
func (c *Cluster) EnsureTools(ctx context.Context, tools ...string) error {
	dir, err := c.commandOutput(ctx, filepath.Join(c.Root, "hack", "tool.sh"), tools...)
	for _, tool := range tools {
		c.SetProgramPath(tool, filepath.Join(dir, tool))
	}
	return err
}

// ModuleSource returns the folder with the source of a module that hack/TOOL/go.mod pins. The module must have been downloaded.
func (c *Cluster) ModuleSource(ctx context.Context, tool, module string) (string, error) {
	return c.commandOutput(ctx, "go", "list", "-C", filepath.Join("hack", tool), "-m", "-f", "{{.Dir}}", module)
}

func (c *Cluster) buildPrograms(ctx context.Context) error {
	c.programs = map[string]string{}
	goMod, err := c.commandOutput(ctx, "go", "env", "GOMOD")
	if err != nil {
		return err
	}
	c.Root = filepath.Dir(goMod)
	if err := c.EnsureTools(ctx, "etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl"); err != nil || c.opts.Bare {
		return err
	}
	fmt.Fprintln(c.opts.Progress, "building Duopool")
	// Building into the same folder each time lets Go skip linking when nothing has changed. Each test binary or command
	// that starts clusters has a folder of its own, since several of them may be building at once.
	bin := filepath.Join(c.Root, "bin", "for-"+filepath.Base(os.Args[0]))
	build := func(race bool, packages ...string) error {
		for _, pkg := range packages {
			c.programs[filepath.Base(pkg)] = filepath.Join(bin, filepath.Base(pkg))
		}
		_, err := c.commandOutput(ctx, "go", append([]string{"build", fmt.Sprint("-race=", race), "-o", bin + string(os.PathSeparator)}, packages...)...)
		return err
	}
	if err := build(c.opts.Race, "./cmd/duopool", "./cmd/duopool-controller", "./cmd/duopool-extender"); err != nil {
		return err
	}
	// These programs start for each container, so they are built without the race detector, which takes a second to exit.
	return build(false, "./cmd/duopool-runner", "./hack/standin/sandbox")
}

func (c *Cluster) commandOutput(ctx context.Context, program string, args ...string) (string, error) {
	var complaints strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stderr = c.Root, &complaints
	if program == "go" {
		// The compiler is faster when it collects less garbage.
		cmd.Env = append(os.Environ(), "GOGC=400")
	} else {
		cmd.Stderr = c.opts.Progress
	}
	// A build starts child processes. They share a process group, so that cancelling the build ends them too.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &complaints)
	}
	return strings.TrimSpace(string(out)), nil
}
