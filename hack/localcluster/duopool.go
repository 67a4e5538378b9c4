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
	// kubectl 1.30 takes YAML that begins with a brace for JSON.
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

// installDuopool must run before the controller manager starts, because its garbage collector looks for new kinds only
// every 30 seconds.
func (c *Cluster) installDuopool(ctx context.Context) error {
	if c.opts.Bare {
		return nil
	}
	if err := c.ApplyConfig(ctx, cmp.Or(c.opts.Config, filepath.Join(c.Root, "config"))); err != nil {
		return err
	}
	return c.kubectlEach(ctx,
		[]string{"create", "clusterrolebinding", Controller, "--clusterrole=" + Controller, "--user=" + Controller},
		[]string{"create", "clusterrole", "leader-election", "--verb=get,create,update,patch", "--resource=leases,events"},
		[]string{"create", "clusterrolebinding", "leader-election", "--clusterrole=leader-election", "--user=" + Controller},
	)
}

// ApplyConfig installs or upgrades the CRDs and the controller's role from a folder like config.
func (c *Cluster) ApplyConfig(ctx context.Context, config string) error {
	return c.kubectlEach(ctx,
		[]string{"apply", "--server-side", "-k", filepath.Join(config, "crd")},
		[]string{"apply", "--server-side", "-f", filepath.Join(config, "rbac", "role.yaml")},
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

// RunnerImage is the controller's flag for tasks with a script or outputs. Stand-in nodes pull no image.
const RunnerImage = "--runner-image=duopool"

// FolderStores returns the controller's flag for the default pools, each with a folder as its store.
func (c *Cluster) FolderStores() (string, error) {
	defaults := pools.Default()
	for name, pool := range defaults {
		pool.Store = &v1alpha1.Store{Volume: &runtime.RawExtension{Raw: fmt.Appendf(nil, `{"hostPath": {"path": %q}}`, c.Path("store-"+string(name)))}}
	}
	file, err := json.Marshal(map[string]*pools.Pool{"a": defaults[v1alpha1.PoolA], "b": defaults[v1alpha1.PoolB]})
	return "--pools=" + c.Path("pools.json"), errors.Join(err, c.write("pools.json", file))
}

// StartController runs a controller that logs to name.log. server is as for KubeconfigFor.
func (c *Cluster) StartController(name, server string, flags ...string) (*proc.Process, error) {
	kubeconfig, err := c.KubeconfigFor(Controller, server)
	if err != nil {
		return nil, err
	}
	return c.Run(name, "duopool-controller", append([]string{"--kubeconfig=" + kubeconfig}, flags...)...)
}

// StartNodes starts what stands in for kubelets, and adds the nodes.
func (c *Cluster) StartNodes(ctx context.Context, mode standin.ModeOf, nodes ...standin.Node) (*standin.Kubelet, error) {
	fmt.Fprintln(c.opts.Progress, "starting the stand-in nodes")
	kubelet, err := standin.Start(ctx, standin.Config{
		Client: c.Clientset, Dir: c.Path("pods"), CertFile: c.Path(CertFile), KeyFile: c.Path(KeyFile), Mode: mode,
		Runner: cmp.Or(c.opts.Runner, c.Program("duopool-runner")), Sandbox: c.Program("sandbox"),
	})
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	c.stops = append(c.stops, kubelet.Stop)
	c.mu.Unlock()
	return kubelet, kubelet.Add(ctx, nodes...)
}
