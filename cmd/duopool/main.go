// Command duopool plans, runs and measures Workflows. As kubectl-duopool it is a kubectl plugin.
package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/go-logr/logr"
	"k8s.io/klog/v2"

	"github.com/duopool/duopool/internal/cli"
)

func main() {
	// Reading a large file allocates a lot, and the program is short-lived, so it runs the garbage collector less often.
	debug.SetGCPercent(300)
	// client-go would log each lost connection, but the commands simply wait and reconnect.
	klog.SetLogger(logr.Discard())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second Ctrl-C ends the program at once.
	context.AfterFunc(ctx, stop)
	os.Exit(cli.Main(ctx, os.Args, os.Stdin, os.Stdout, os.Stderr))
}
