package localcluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Kubectl runs kubectl as the administrator, with stdin as its input.
func (c *Cluster) Kubectl(ctx context.Context, stdin string, args ...string) (string, error) {
	cmd := c.Command(ctx, "kubectl", args...)
	// kubectl 1.30 parses input that begins with a brace as JSON, so a document marker is added to show that the input is
	// YAML.
	if strings.HasPrefix(strings.TrimSpace(stdin), "{") {
		stdin = "---\n" + stdin
	}
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("kubectl %s: %w: %s", strings.Join(args, " "), err, out)
	}
	return string(out), err
}

// installDuopool installs the CRDs and the controller's rights. It must run before kube-controller-manager starts, whose
// garbage collector looks for new kinds only every 30 seconds.
func (c *Cluster) installDuopool(ctx context.Context) error {
	if c.opts.Bare {
		return nil
	}
	if err := c.ApplyCRDsAndRole(ctx, cmp.Or(c.opts.Config, filepath.Join(c.Root, "config"))); err != nil {
		return err
	}
	return c.kubectlEach(ctx,
		[]string{"create", "clusterrolebinding", Controller, "--clusterrole=" + Controller, "--user=" + Controller},
		[]string{"create", "clusterrole", "leader-election", "--verb=get,create,update,patch", "--resource=leases,events"},
		[]string{"create", "clusterrolebinding", "leader-election", "--clusterrole=leader-election", "--user=" + Controller},
	)
}

// ApplyCRDsAndRole installs or upgrades the CRDs and the controller's role, from a folder that is laid out like the repository's
// config/.
func (c *Cluster) ApplyCRDsAndRole(ctx context.Context, configDir string) error {
	return c.kubectlEach(ctx,
		[]string{"apply", "--server-side", "-k", filepath.Join(configDir, "crd")},
		[]string{"apply", "--server-side", "-f", filepath.Join(configDir, "rbac", "role.yaml")},
		[]string{"wait", "--for=condition=Established", "crd", "--all"},
	)
}

func (c *Cluster) kubectlEach(ctx context.Context, commands ...[]string) error {
	for _, args := range commands {
		if _, err := c.Kubectl(ctx, "", args...); err != nil {
			return err
		}
	}
	return nil
}

// RunnerImageFlag is the controller's flag that tasks with a script or outputs need. The image's name does not matter, because
// the simulated nodes pull no images.
const RunnerImageFlag = "--runner-image=duopool"

// WritePoolsFileWithStores writes a pools file with the default pools, each with a local folder as its store. It returns the
// controller's --pools flag for that file.
func (c *Cluster) WritePoolsFileWithStores() (poolsFlag string, _ error) {
	defaults := pools.Default()
	for name, pool := range defaults {
		pool.Store = &v1alpha1.Store{Volume: &runtime.RawExtension{Raw: fmt.Appendf(nil, `{"hostPath": {"path": %q}}`, c.FilePath("store-"+string(name)))}}
	}
	file, err := json.Marshal(map[string]*pools.Pool{"a": defaults[v1alpha1.PoolA], "b": defaults[v1alpha1.PoolB]})
	return "--pools=" + c.FilePath("pools.json"), errors.Join(err, c.writeFile("pools.json", file))
}

// StartController runs a controller that logs to name.log. proxyAddress is the address of a proxy in front of the API
// server, or empty for the API server itself.
func (c *Cluster) StartController(name, proxyAddress string, flags ...string) (*proc.Process, error) {
	kubeconfig, err := c.KubeconfigFor(Controller, proxyAddress)
	if err != nil {
		return nil, err
	}
	return c.StartProgram(name, "duopool-controller", append([]string{"--kubeconfig=" + kubeconfig}, flags...)...)
}

// StartSimulatedNodes starts a simulated kubelet, and registers the given nodes with the cluster.
func (c *Cluster) StartSimulatedNodes(ctx context.Context, mode standin.PodModeFunc, nodes ...standin.Node) (*standin.Kubelet, error) {
	fmt.Fprintln(c.opts.Progress, "starting the stand-in nodes")
	kubelet, err := standin.Start(ctx, standin.Config{
		Client: c.Clientset, Dir: c.FilePath("pods"), CertFile: c.FilePath(CertFile), KeyFile: c.FilePath(KeyFile), Mode: mode,
		Runner: cmp.Or(c.opts.Runner, c.ProgramPath("duopool-runner")), Sandbox: c.ProgramPath("sandbox"),
	})
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	c.stops = append(c.stops, kubelet.Stop)
	c.mu.Unlock()
	return kubelet, kubelet.AddNodes(ctx, nodes...)
}
