// Command cluster runs Duopool on a local control plane with simulated nodes, until interrupted. With -demo it runs two examples
// there and exits.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
)

func main() {
	demo := flag.Bool("demo", false, "run two examples, then clean up")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := runCluster(ctx, *demo)
	interrupted := ctx.Err() != nil
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func runCluster(ctx context.Context, demo bool) error {
	c, err := localcluster.Start(ctx, localcluster.Options{Progress: os.Stderr})
	if err != nil {
		return err
	}
	defer fmt.Fprintln(os.Stderr, "\nThe cluster is stopped and its files are removed.")
	defer c.Stop()
	stores, err := c.WritePoolsFileWithStores()
	if err != nil {
		return err
	}
	controller, err := c.StartController("duopool-controller", "", localcluster.RunnerImageFlag, stores)
	if err != nil {
		return err
	}
	if _, err := c.StartSimulatedNodes(ctx, nil, standin.DefaultNodes()...); err != nil {
		return err
	}
	if demo {
		return runDemo(ctx, c)
	}
	_, ui, err := c.StartUI(ctx, "duopool-ui")
	if err != nil {
		return err
	}
	dir := filepath.Join(c.Root, ".cluster")
	defer os.RemoveAll(dir)
	if err := exportKubeconfigAndCLIs(c, dir, ui); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return nil
	case <-controller.Done:
		return fmt.Errorf("the controller exited:\n%s", c.LogTail("duopool-controller"))
	}
}

// exportKubeconfigAndCLIs copies the kubeconfig into dir and links the programs there. It then prints how to use them from another
// terminal.
func exportKubeconfigAndCLIs(c *localcluster.Cluster, dir, uiAddress string) error {
	kubeconfig, err := os.ReadFile(c.Kubeconfig)
	err = errors.Join(err, os.RemoveAll(dir), os.Mkdir(dir, 0o700),
		os.WriteFile(filepath.Join(dir, "kubeconfig"), kubeconfig, 0o600),
		os.Symlink(c.FilePath("pools.json"), filepath.Join(dir, "pools.json")),
		os.Symlink(c.ProgramPath("kubectl"), filepath.Join(dir, "kubectl")),
		os.Symlink(c.ProgramPath("duopool"), filepath.Join(dir, "duopool")),
		os.Symlink(c.ProgramPath("duopool"), filepath.Join(dir, "kubectl-duopool")),
	)
	if err != nil {
		return err
	}
	fmt.Printf(`
The cluster is ready. Pods run as processes of yours, with no isolation. Its web UI is at

  %s

and in another terminal you can:

  export KUBECONFIG=%q PATH=%q:"$PATH"
  duopool run examples/photos.yaml

Logs are in %s. Ctrl-C stops the cluster and removes its files.
`, uiAddress, filepath.Join(dir, "kubeconfig"), dir, c.Dir)
	return nil
}
