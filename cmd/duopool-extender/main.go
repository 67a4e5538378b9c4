// Command duopool-extender serves Duopool's kube-scheduler extender.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/pflag"
	"k8s.io/client-go/kubernetes"

	"github.com/duopool/duopool/extender"
	"github.com/duopool/duopool/internal/kube"
	"github.com/duopool/duopool/internal/version"
)

// shutdownTimeout is how long requests in progress get to finish. It is shorter than a pod's default grace period.
const shutdownTimeout = 20 * time.Second

func main() {
	flags := pflag.NewFlagSet("duopool-extender", pflag.ExitOnError)
	kubeconfig := flags.String("kubeconfig", "", "kubeconfig `file`; not needed inside a cluster")
	poolsFile := flags.String("pools", "", "`file` that says which nodes are in which pool")
	listen := flags.String("listen", "127.0.0.1:8888", "`address` to serve on; requests are not authenticated, so keep it on loopback")
	probe := flags.Bool("probe", false, "ask the extender at --listen for /healthz and exit; a kubelet cannot reach a pod's loopback")
	kube.ParseFlags(flags)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if *probe {
		err = probeHealthEndpoint(*listen)
	} else {
		err = serve(ctx, *kubeconfig, *poolsFile, *listen)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "duopool-extender:", err)
		os.Exit(1)
	}
}

func serve(ctx context.Context, kubeconfig, poolsFile, address string) error {
	config, _, err := kube.Config(kubeconfig)
	if err != nil {
		return err
	}
	client, err := kubernetes.NewForConfig(config)
	if err != nil {
		return err
	}
	handler, err := extender.NewHandler(ctx, client, poolsFile)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	slog.Info("Serving", "address", listener.Addr().String(), "version", version.String())
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute}
	stopped := make(chan error, 1)
	context.AfterFunc(ctx, func() {
		// The scheduler would place a pod without the extender if a request that is under way got no answer.
		ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
		defer cancel()
		stopped <- server.Shutdown(ctx)
	})
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return <-stopped
}

func probeHealthEndpoint(address string) error {
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get("http://" + address + "/healthz")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return nil
}
