package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

// Gate makes tasks wait until a test lets them go on, so that no test depends on how long something takes. The gate is open
// once its file exists.
type Gate struct {
	n    *Namespace
	path string
}

// Gate returns a closed gate. Its file is in the cluster's folder.
func (n *Namespace) Gate(name string) Gate {
	return Gate{n, filepath.Join(n.Dir, "gate-"+n.Namespace+"-"+name)}
}

// Wait returns a shell command that ends when the gate opens.
func (g Gate) Wait() string { return fmt.Sprintf("until [ -e %s ]; do sleep 0.1; done", g.path) }

// Command returns, in YAML, a task's command that ends when the gate opens.
func (g Gate) Command() string { return fmt.Sprintf("[sh, -c, %q]", g.Wait()) }

// Test returns a shell command that fails while the gate is closed.
func (g Gate) Test() string { return "test -e " + g.path }

// IfOpen returns, in YAML, a task's command that fails while the gate is closed.
func (g Gate) IfOpen() string { return fmt.Sprintf("[test, -e, %q]", g.path) }

// Open opens the gate for good.
func (g Gate) Open() {
	g.n.Helper()
	g.n.Must(os.WriteFile(g.path, nil, 0o600))
}
