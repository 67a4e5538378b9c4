package localcluster

import (
	"context"
	"fmt"
	"net"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/hack/proc"
)

func (c *Cluster) startEtcd(ctx context.Context) error {
	c.etcdAddress = proc.FreeAddress()
	clients, peers := "https://"+c.etcdAddress, "https://"+proc.FreeAddress()
	cert, key := c.FilePath(CertFile), c.FilePath(KeyFile)
	return c.startAndWaitUntilReady(ctx, "etcd", []string{
		"--data-dir=" + c.FilePath("etcd"), "--unsafe-no-fsync", "--log-level=warn",
		"--listen-client-urls=" + clients, "--advertise-client-urls=" + clients,
		"--listen-peer-urls=" + peers, "--initial-advertise-peer-urls=" + peers, "--initial-cluster=default=" + peers,
		"--client-cert-auth", "--trusted-ca-file=" + cert, "--cert-file=" + cert, "--key-file=" + key,
		"--peer-client-cert-auth", "--peer-trusted-ca-file=" + cert, "--peer-cert-file=" + cert, "--peer-key-file=" + key,
	}, checkListening(c.etcdAddress))
}

func (c *Cluster) startAPIServer(ctx context.Context) error {
	host, port, _ := net.SplitHostPort(c.opts.APIAddress) // writeCredentials has already checked this address.
	cert, key := c.FilePath(CertFile), c.FilePath(KeyFile)
	return c.startAndWaitUntilReady(ctx, "kube-apiserver", []string{
		"--bind-address=" + host, "--advertise-address=" + host, "--secure-port=" + port, "--endpoint-reconciler-type=none",
		"--tls-cert-file=" + cert, "--tls-private-key-file=" + key,
		"--etcd-servers=https://" + c.etcdAddress, "--etcd-cafile=" + cert, "--etcd-certfile=" + cert, "--etcd-keyfile=" + key,
		"--anonymous-auth=false", "--token-auth-file=" + c.FilePath("tokens.csv"), "--authorization-mode=RBAC",
		"--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
		"--service-account-issuer=https://kubernetes.default.svc", "--service-account-key-file=" + key, "--service-account-signing-key-file=" + key,
		"--service-cluster-ip-range=10.96.0.0/24", "--feature-gates=" + c.opts.FeatureGates,
		"--kubelet-client-certificate=" + cert, "--kubelet-client-key=" + key, "--kubelet-preferred-address-types=InternalIP",
	}, func(ctx context.Context) error {
		return c.Clientset.Discovery().RESTClient().Get().AbsPath("/readyz").Do(ctx).Error()
	})
}

func (c *Cluster) startControllerManager(ctx context.Context) error {
	return c.startAndWaitUntilReady(ctx, "kube-controller-manager", []string{
		"--kubeconfig=" + c.Kubeconfig, "--secure-port=0", "--leader-elect=false", "--kube-api-qps=500", "--kube-api-burst=1000",
		"--root-ca-file=" + c.FilePath(CertFile), "--service-account-private-key-file=" + c.FilePath(KeyFile),
		// The default plugin folder is one that only root can create.
		"--flex-volume-plugin-dir=" + c.FilePath("flex"),
	}, func(ctx context.Context) error {
		_, err := c.Clientset.CoreV1().ServiceAccounts(metav1.NamespaceDefault).Get(ctx, "default", metav1.GetOptions{})
		return err
	})
}

const schedulerConfig = `apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection: {kubeconfig: %q, qps: 2000, burst: 4000}
leaderElection: {leaderElect: false}
`

const extenderConfig = `percentageOfNodesToScore: 100
extenders:
  - {urlPrefix: "http://%s", filterVerb: filter, prioritizeVerb: prioritize, preemptVerb: preempt, weight: 10, nodeCacheCapable: true}
`

func (c *Cluster) startScheduler(ctx context.Context) error {
	config := fmt.Appendf(nil, schedulerConfig, c.Kubeconfig)
	if !c.opts.Bare {
		c.ExtenderAddress = proc.FreeAddress()
		args := []string{"--kubeconfig=" + c.Kubeconfig, "--listen=" + c.ExtenderAddress}
		if err := c.startAndWaitUntilReady(ctx, "duopool-extender", args, checkListening(c.ExtenderAddress)); err != nil {
			return err
		}
		config = fmt.Appendf(config, extenderConfig, c.ExtenderAddress)
	}
	if err := c.writeFile("scheduler.yaml", config); err != nil {
		return err
	}
	// The scheduler has no port on which to report readiness. Pods simply wait until it runs.
	return c.startAndWaitUntilReady(ctx, "kube-scheduler", []string{"--config=" + c.FilePath("scheduler.yaml"), "--secure-port=0"},
		func(context.Context) error { return nil })
}
