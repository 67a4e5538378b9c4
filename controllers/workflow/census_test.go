package workflow

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	corev1client "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/rest"
	"k8s.io/utils/clock"
)

// startSharer starts the sharer of a pool with `slots: auto`, against a server that has these lists and never changes them.
// The server refuses a resource that has no list.
func startSharer(t *testing.T, lists map[string]string) *poolSharer {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch list := lists[path.Base(r.URL.Path)]; {
		case list == "" || r.URL.Query().Has("sendInitialEvents"):
			w.WriteHeader(http.StatusForbidden)
		case r.URL.Query().Has("watch"):
			<-r.Context().Done()
		default:
			_, _ = fmt.Fprint(w, list)
		}
	}))
	t.Cleanup(server.Close)
	f := newFixture(t, "b: {slots: auto}")
	f.opts.Clock = clock.RealClock{}
	sharer := newPoolSharer(f.reconciler, f.opts, corev1client.NewForConfigOrDie(&rest.Config{Host: server.URL}).RESTClient())
	sharer.start(t.Context(), f.reconciler.queue)
	return sharer
}

func TestAutoSlotsAreTheNodesGPUsLessThoseOfOtherPods(t *testing.T) {
	sharer := startSharer(t, map[string]string{
		"nodes": `{"kind": "NodeList", "apiVersion": "v1", "items": [{"metadata": {"name": "n", "labels": {"duopool.io/pool": "B"}},
			"status": {"allocatable": {"nvidia.com/gpu": "4"}, "conditions": [{"type": "Ready", "status": "True"}]}}]}`,
		"pods": `{"kind": "PodList", "apiVersion": "v1", "items": [{"metadata": {"name": "other", "uid": "1"},
			"spec": {"nodeName": "n", "containers": [{"resources": {"requests": {"nvidia.com/gpu": "1"}}}]}}]}`,
	})
	if err := sharer.waitForInitialSlotCount(t.Context()); err != nil {
		t.Fatal(err)
	}
	if status := sharer.poolStatuses()[0]; status.Slots != 3 {
		t.Errorf("got %+v", status)
	}
}

func TestAutoSlotsWithoutTheRightsSayWhichAreMissing(t *testing.T) {
	sharer := startSharer(t, nil)
	ended, end := context.WithCancel(t.Context())
	end()
	err := wait.PollUntilContextTimeout(t.Context(), time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
		return strings.Contains(sharer.waitForInitialSlotCount(ended).Error(), "needs the rights to list and watch all nodes"), nil
	})
	if err != nil {
		t.Fatal(sharer.waitForInitialSlotCount(ended))
	}
}
