package standin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/cri-streaming/pkg/streaming/remotecommand"
	utilexec "k8s.io/utils/exec"
)

// serveExec runs a command with a container's volumes. It has no terminal and no standard input.
func (k *Kubelet) serveExec(w http.ResponseWriter, r *http.Request) {
	run := k.findSimulatedPod(r.PathValue("namespace"), r.PathValue("pod"))
	opts, err := remotecommand.NewOptions(r)
	if run == nil || err != nil || opts.Stdin || opts.TTY {
		http.Error(w, "a stand-in node runs only commands that need no input, in a pod that it has", http.StatusBadRequest)
		return
	}
	remotecommand.ServeExec(w, r, run, run.pod.Name, string(run.pod.UID), r.PathValue("container"), r.URL.Query()[corev1.ExecCommandParam],
		opts, time.Hour, time.Minute, remotecommand.SupportedStreamingProtocols)
}

// ExecInContainer runs a command with a running container's volumes. remotecommand.ServeExec calls it for `kubectl exec`.
func (r *simulatedPod) ExecInContainer(_ context.Context, _, _, container string, argv []string, _ io.Reader, stdout, stderr io.WriteCloser, _ bool, _ <-chan remotecommand.TerminalSize, _ time.Duration) error {
	i := slices.IndexFunc(r.pod.Spec.Containers, func(c corev1.Container) bool { return c.Name == container })
	if i < 0 || len(argv) == 0 || !r.isContainerRunning(container) {
		return errors.New("the container does not run")
	}
	cmd, err := r.buildCommand(r.pod.Spec.Containers[i], argv)
	if err != nil {
		return err
	}
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = r.homeDir(), r.baseEnv(), stdout, stderr
	err = cmd.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return utilexec.CodeExitError{Err: err, Code: exit.ExitCode()}
	}
	return err
}
