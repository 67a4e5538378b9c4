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

// NewTaskGate returns a closed gate. Its file is in the cluster's folder.
func (n *Namespace) NewTaskGate(name string) TaskGate {
	return TaskGate{n, filepath.Join(n.Dir, "gate-"+n.Namespace+"-"+name)}
}

// WaitScript returns a shell command that ends when the gate opens.
func (g TaskGate) WaitScript() string {
	return fmt.Sprintf("until [ -e %s ]; do sleep 0.1; done", g.path)
}

// WaitCommandYAML returns, in YAML, a task's command that ends when the gate opens.
func (g TaskGate) WaitCommandYAML() string { return fmt.Sprintf("[sh, -c, %q]", g.WaitScript()) }

// FailIfClosedScript returns a shell command that fails while the gate is closed.
func (g TaskGate) FailIfClosedScript() string { return "test -e " + g.path }

// FailIfClosedCommandYAML returns, in YAML, a task's command that fails while the gate is closed.
func (g TaskGate) FailIfClosedCommandYAML() string { return fmt.Sprintf("[test, -e, %q]", g.path) }

// Open opens the gate for good.
func (g TaskGate) Open() {
	g.n.Helper()
	g.n.Must(os.WriteFile(g.path, nil, 0o600))
}
