package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

// Gate holds tasks until a test lets them go, so that no test rests on how long something takes.
type Gate struct {
	n    *Namespace
	path string
}

// Gate returns a closed gate. Its file is in the cluster's folder.
func (n *Namespace) Gate(name string) Gate {
	return Gate{n, filepath.Join(n.Dir, "gate-"+n.Namespace+"-"+name)}
}

// Wait is a shell command that ends when the gate opens.
func (g Gate) Wait() string { return fmt.Sprintf("until [ -e %s ]; do sleep 0.1; done", g.path) }

// Command is Wait as a task's command, in YAML.
func (g Gate) Command() string { return fmt.Sprintf("[sh, -c, %q]", g.Wait()) }

// Test is a shell command that fails while the gate is closed.
func (g Gate) Test() string { return "test -e " + g.path }

// IfOpen is a task's command, in YAML, that fails while the gate is closed.
func (g Gate) IfOpen() string { return fmt.Sprintf("[test, -e, %q]", g.path) }

// Open opens the gate for good.
func (g Gate) Open() {
	g.n.Helper()
	g.n.Must(os.WriteFile(g.path, nil, 0o600))
}
