package standin

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// startLogAndExecServer serves the routes of a kubelet that `kubectl logs` and `kubectl exec` need.
func (k *Kubelet) startLogAndExecServer() error {
	cert, err := tls.LoadX509KeyPair(k.CertFile, k.KeyFile)
	if err != nil {
		return err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(cert.Leaf)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{cert}, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
	})
	if err != nil {
		return err
	}
	k.logPort = int32(listener.Addr().(*net.TCPAddr).Port)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /containerLogs/{namespace}/{pod}/{container}", k.serveContainerLogs)
	mux.HandleFunc("/exec/{namespace}/{pod}/{container}", k.serveExec)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	context.AfterFunc(k.ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }()
	return nil
}

func (k *Kubelet) serveContainerLogs(w http.ResponseWriter, r *http.Request) {
	run, container := k.findSimulatedPod(r.PathValue("namespace"), r.PathValue("pod")), r.PathValue("container")
	if run == nil {
		http.Error(w, "no such pod on this node", http.StatusNotFound)
		return
	}
	log, err := os.Open(run.logPath(container))
	if err != nil {
		http.Error(w, "the container has not started", http.StatusBadRequest)
		return
	}
	defer log.Close()
	if tail, err := strconv.Atoi(r.URL.Query().Get("tailLines")); err == nil {
		content, _ := io.ReadAll(log) // What cannot be read is not served.
		lines := slices.Collect(bytes.Lines(content))
		_, _ = log.Seek(-int64(len(slices.Concat(lines[max(len(lines)-tail, 0):]...))), io.SeekCurrent)
	}
	// The simulated kubelet does not record when a line was written, so every line has the pod's creation time as its
	// timestamp.
	stamp := ""
	if r.URL.Query().Get("timestamps") == "true" {
		stamp = run.pod.CreationTimestamp.UTC().Format(time.RFC3339Nano) + " "
	}
	lines, prefix := bufio.NewReader(log), stamp
	for {
		more := r.URL.Query().Get("follow") == "true" && run.isContainerRunning(container)
		for line, _ := lines.ReadString('\n'); line != ""; line, _ = lines.ReadString('\n') {
			if _, err := io.WriteString(w, prefix+line); err != nil {
				return
			}
			prefix = ""
			if strings.HasSuffix(line, "\n") {
				prefix = stamp
			}
		}
		if !more || r.Context().Err() != nil {
			return
		}
		_ = http.NewResponseController(w).Flush() // If this fails, the next write fails too and ends the loop.
		time.Sleep(100 * time.Millisecond)
	}
}

func (k *Kubelet) findSimulatedPod(namespace, name string) *simulatedPod {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, run := range k.pods {
		if run.pod.Namespace == namespace && run.pod.Name == name {
			return run
		}
	}
	return nil
}

func (r *simulatedPod) isContainerRunning(container string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(slices.Concat(r.status.InitContainerStatuses, r.status.ContainerStatuses), func(s corev1.ContainerStatus) bool {
		return s.Name == container && s.State.Running != nil
	})
}
