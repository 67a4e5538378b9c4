// Package localcluster runs a real Kubernetes control plane on this machine, for the demo, the
// tests and the benchmarks: etcd, kube-apiserver, kube-controller-manager and kube-scheduler.
package localcluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/kubernetes"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
)

// Options say what kind of cluster to start.
type Options struct {
	// Progress receives messages about what is being built and started. It may be nil.
	Progress io.Writer
	// Race builds Duopool's programs with the race detector.
	Race bool
	// Bare leaves out all of Duopool: the CRD, the controller's rights and the extender.
	Bare bool
	// Config is the folder with the CRDs and the role to install. The default is the repository's.
	Config string
	// Runner is the program that the simulated nodes run as duopool-runner. The default is the repository's.
	Runner string
	// APIAddress is where the API server listens. The default is a free port on loopback.
	APIAddress string
	// FeatureGates is the API server's flag --feature-gates.
	FeatureGates string
}

// Cluster is a running control plane.
type Cluster struct {
	// Root is the repository, and Dir a temporary folder for the cluster's files and logs.
	Root, Dir string
	// Kubeconfig, Config and the clients have an administrator's rights.
	Kubeconfig string
	Config     *rest.Config
	Client     client.WithWatch
	Clientset  kubernetes.Interface

	// ExtenderAddress is where the scheduler reaches the extender.
	ExtenderAddress string

	opts        Options
	etcdAddress string
	// programsMu guards programs, since a test may ask for a tool while others start programs.
	programsMu sync.Mutex
	programs   map[string]string
	tokens     map[string]string

	mu       sync.Mutex
	children []*proc.Process
	stops    []func()
}

// Start builds what is missing and starts a cluster with no nodes. The caller must Stop it.
func Start(ctx context.Context, opts Options) (_ *Cluster, err error) {
	c := &Cluster{opts: opts}
	if c.opts.Progress == nil {
		c.opts.Progress = io.Discard
	}
	if c.Dir, err = os.MkdirTemp("", "duopool-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			c.Stop()
		}
	}()
	steps := []func(context.Context) error{
		c.buildPrograms, c.writeCredentials, c.startEtcd, c.startAPIServer, c.installDuopool, c.startControllerManager, c.startScheduler,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Stop ends every process of the cluster and removes its files.
func (c *Cluster) Stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, stop := range slices.Backward(c.stops) {
		stop()
	}
	// Nothing is kept, so nothing needs a clean shutdown.
	for _, child := range slices.Backward(c.children) {
		child.Stop(0)
	}
	_ = os.RemoveAll(c.Dir) // Anything left over is only in the temporary folder.
}

// FilePath returns the path of a file in the cluster's folder.
func (c *Cluster) FilePath(name string) string { return filepath.Join(c.Dir, name) }

// Command returns a command that runs a program, such as kubectl or duopool, with the cluster's kubeconfig.
func (c *Cluster) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.ProgramPath(program), args...)
	cmd.Env = append(os.Environ(), "KUBECONFIG="+c.Kubeconfig, "KUBECACHEDIR="+c.FilePath("kubectl-cache"))
	return cmd
}

// StartProgram starts a program that logs to name.log in the cluster's folder. Stopping the cluster also stops the program.
func (c *Cluster) StartProgram(name, program string, args ...string) (*proc.Process, error) {
	p, err := proc.Start(exec.Command(c.ProgramPath(program), args...), c.FilePath(name+".log"))
	if err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.children = append(c.children, p)
	return p, nil
}

// LogTail returns the end of name.log.
func (c *Cluster) LogTail(name string) string {
	content, _ := os.ReadFile(c.FilePath(name + ".log")) // A missing log counts as empty.
	return string(content[max(len(content)-4000, 0):])
}

// startAndWaitUntilReady starts a program and waits until ready succeeds.
func (c *Cluster) startAndWaitUntilReady(ctx context.Context, program string, args []string, ready func(context.Context) error) error {
	fmt.Fprintln(c.opts.Progress, "starting", program)
	p, err := c.StartProgram(program, program, args...)
	if err != nil {
		return err
	}
	var last error
	err = wait.PollUntilContextTimeout(ctx, 100*time.Millisecond, 3*time.Minute, true, func(ctx context.Context) (bool, error) {
		select {
		case <-p.Done:
			return false, errors.New("it exited")
		default:
			last = ready(ctx)
			return last == nil, nil
		}
	})
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("%s did not become ready: %w\n%s", program, errors.Join(err, last), c.LogTail(program))
	}
	return err
}

func (c *Cluster) createClients() (err error) {
	log.SetLogger(logr.Discard())
	scheme := runtime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	if c.Clientset, err = kubernetes.NewForConfig(c.Config); err != nil {
		return err
	}
	c.Client, err = client.NewWithWatch(c.Config, client.Options{Scheme: scheme})
	return err
}

func checkListening(address string) func(context.Context) error {
	return func(ctx context.Context) error {
		conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}
