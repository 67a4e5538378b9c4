// Package extender is a kube-scheduler extender that keeps task pods on their pool's nodes, and
// among those prefers the nodes that hold their inputs or are in use already.
package extender

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/kubernetes"
	extenderv1 "k8s.io/kube-scheduler/extender/v1"

	"github.com/duopool/duopool/internal/spec/pools"
)

// maxRequestBytes leaves room for thousands of whole nodes.
const maxRequestBytes = 128 << 20

type extender struct {
	pools   pools.Pools
	cluster *clusterCache
}

// NewHandler returns the extender's routes: POST /filter, /prioritize and /preempt, and GET /healthz. It
// watches nodes and pods until ctx ends, and returns once it has seen them all. An empty poolsFile
// means the default pools.
func NewHandler(ctx context.Context, client kubernetes.Interface, poolsFile string) (http.Handler, error) {
	nodePools, err := pools.Load(poolsFile)
	if err != nil {
		return nil, err
	}
	cluster, err := startClusterCache(ctx, client, nodePools)
	if err != nil {
		return nil, err
	}
	e := &extender{pools: nodePools, cluster: cluster}
	mux := http.NewServeMux()
	podOf := func(args *extenderv1.ExtenderArgs) *corev1.Pod { return args.Pod }
	mux.Handle("POST /filter", jsonHandler(e.filter, podOf))
	mux.Handle("POST /prioritize", jsonHandler(e.prioritize, podOf))
	mux.Handle("POST /preempt", jsonHandler(e.preempt, func(args *extenderv1.ExtenderPreemptionArgs) *corev1.Pod { return args.Pod }))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })
	return mux, nil
}

func jsonHandler[Args, Result any](answer func(context.Context, *Args) Result, podOf func(*Args) *corev1.Pod) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		args := new(Args)
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes)).Decode(args)
		if err == nil && podOf(args) == nil {
			err = errors.New("it has no Pod")
		}
		if err != nil {
			http.Error(w, "the body must be kube-scheduler's ExtenderArgs as JSON: "+err.Error(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(answer(r.Context(), args)) // A failure means that the scheduler has gone.
	}
}
