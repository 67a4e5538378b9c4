package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

// TaskGate makes tasks wait until a test lets them go on, so that no test depends on how long something takes. The gate is open
// once its file exists.
type TaskGate struct {
	n    *Namespace
	path string
}

// NewTaskGate returns a closed TaskGate, which makes tasks wait until the test calls Open. Its file is in the cluster's folder.
func (n *Namespace) NewTaskGate(name string) TaskGate {
	return TaskGate{n, filepath.Join(n.Dir, "gate-"+n.Namespace+"-"+name)}
}

// WaitScript returns a shell command that waits until the test calls Open.
func (g TaskGate) WaitScript() string {
	return fmt.Sprintf("until [ -e %s ]; do sleep 0.1; done", g.path)
}

// WaitCommandYAML returns, in YAML, a task's command that waits until the test calls Open.
func (g TaskGate) WaitCommandYAML() string { return fmt.Sprintf("[sh, -c, %q]", g.WaitScript()) }

// FailIfClosedScript returns a shell command that fails unless the test has called Open.
func (g TaskGate) FailIfClosedScript() string { return "test -e " + g.path }

// FailIfClosedCommandYAML returns, in YAML, a task's command that fails unless the test has called Open.
func (g TaskGate) FailIfClosedCommandYAML() string { return fmt.Sprintf("[test, -e, %q]", g.path) }

// Open creates the file that the TaskGate's commands look for, which lets all their tasks go on, now and later.
func (g TaskGate) Open() {
	g.n.Helper()
	g.n.Must(os.WriteFile(g.path, nil, 0o600))
}
