// Package fairshare divides the controller's workers, processor time and memory, so that one namespace's Workflows cannot hold up another's.
package fairshare

import (
	"context"
	"slices"
	"sync"

	"k8s.io/apimachinery/pkg/types"
)

// Workers keeps some of a controller's workers free for other namespaces. A namespace may take a worker only while it has fewer than are
// free. So the first busy namespace gets half of them, the second a quarter, and so on.
type Workers struct {
	mu   sync.Mutex
	free int
	busy map[string]int
	// parked has the keys that were turned away, by namespace and oldest first.
	parked map[string][]types.NamespacedName
}

// NewWorkers returns the Workers of a controller that runs so many reconciles at once.
func NewWorkers(count int) *Workers {
	return &Workers{free: count, busy: map[string]int{}, parked: map[string][]types.NamespacedName{}}
}

// Enter reports whether a key may be reconciled now, in which case Leave must follow. If not, a later Leave returns the key.
func (w *Workers) Enter(key types.NamespacedName) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	namespace := key.Namespace
	if w.busy[namespace] > 0 && w.busy[namespace] >= w.free {
		if !slices.Contains(w.parked[namespace], key) {
			w.parked[namespace] = append(w.parked[namespace], key)
		}
		return false
	}
	w.busy[namespace]++
	w.free--
	return true
}

// Leave ends a reconcile, and returns the keys to queue again.
func (w *Workers) Leave(key types.NamespacedName) (again []types.NamespacedName) {
	w.mu.Lock()
	defer w.mu.Unlock()
	namespace := key.Namespace
	w.free++
	w.busy[namespace]--
	// Two keys come back for each that leaves, so that the namespace regains its share when others no longer need theirs.
	parked := w.parked[namespace]
	again, w.parked[namespace] = parked[:min(len(parked), 2)], parked[min(len(parked), 2):]
	if len(w.parked[namespace]) == 0 {
		delete(w.parked, namespace)
	}
	if w.busy[namespace] == 0 {
		delete(w.busy, namespace)
	}
	return again
}

// Turns lets each namespace do one long computation at a time. Go's scheduler then divides the processors between namespaces, however many
// Workflows each has. The zero value is ready to use.
type Turns struct {
	mu sync.Mutex
	// ends has, for each namespace whose turn is taken, a channel that is closed at the end of that turn.
	ends map[string]chan struct{}
}

// Take waits for a namespace's turn, and returns the function that ends it.
func (t *Turns) Take(ctx context.Context, namespace string) (end func(), err error) {
	for {
		t.mu.Lock()
		ended, taken := t.ends[namespace]
		if !taken {
			break
		}
		t.mu.Unlock()
		select {
		case <-ended:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	defer t.mu.Unlock()
	if t.ends == nil {
		t.ends = map[string]chan struct{}{}
	}
	ended := make(chan struct{})
	t.ends[namespace] = ended
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.ends, namespace)
		close(ended)
	}, nil
}
