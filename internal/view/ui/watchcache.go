package ui

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/tools/cache"

	"github.com/duopool/duopool/internal/client"
)

// watchIdleTimeout is how long a watch keeps running after the last page that used it.
const watchIdleTimeout = 2 * time.Minute

// watchCaches has a watchCache for each query that a page has made recently.
type watchCaches struct {
	ctx    context.Context
	client *client.Client

	mu      sync.Mutex
	byQuery map[client.ObjectQuery]*watchCache
}

// watchCache is a local copy of the objects that one query selects, kept up to date by a watch.
type watchCache struct {
	cache.Store
	transform cache.TransformFunc
	idle      *time.Timer
	// version counts the changes to the cached objects and to the watch's error.
	version atomic.Int64
	// synced is true once the first full list has arrived. failure is the error of the latest request, or nil.
	synced  atomic.Bool
	failure atomic.Pointer[error]
	// answered is closed after the first list or the first failure.
	answered   chan struct{}
	answerOnce sync.Once
}

// watchCacheFor returns the cache for a query, and starts its watch if necessary. trim reduces each object to the part that is
// cached.
func watchCacheFor[Object runtime.Object, Kept any](caches *watchCaches, q client.ObjectQuery, objectType Object, trim func(Object) Kept) *watchCache {
	caches.mu.Lock()
	defer caches.mu.Unlock()
	if m := caches.byQuery[q]; m != nil && m.idle.Reset(watchIdleTimeout) {
		return m
	}
	m := &watchCache{answered: make(chan struct{}), transform: func(object any) (any, error) {
		// client-go's Reflector passes each object of a streamed list to this function twice. The second time, the object is
		// already trimmed.
		if whole, ok := object.(Object); ok {
			return trim(whole), nil
		}
		return object, nil
	}}
	m.Store = cache.NewStore(cache.MetaNamespaceKeyFunc, cache.WithTransformer(m.transform))
	ctx, stop := context.WithCancel(caches.ctx)
	m.idle = time.AfterFunc(watchIdleTimeout, func() {
		stop()
		caches.mu.Lock()
		defer caches.mu.Unlock()
		if caches.byQuery[q] == m {
			delete(caches.byQuery, q)
		}
	})
	if caches.byQuery == nil {
		caches.byQuery = map[client.ObjectQuery]*watchCache{}
	}
	caches.byQuery[q] = m
	// A user is waiting for the page, so the watch retries sooner than a controller's would.
	backoff := &wait.Backoff{Duration: 500 * time.Millisecond, Factor: 2, Steps: 4, Cap: 5 * time.Second, Jitter: 0.2}
	go cache.NewReflectorWithOptions(caches.client.ListWatch(q, m.recordListOrWatchResult), objectType, m, cache.ReflectorOptions{Backoff: backoff}).RunWithContext(ctx)
	return m
}

func (m *watchCache) recordListOrWatchResult(err error) {
	if err == nil {
		if m.failure.Swap(nil) != nil {
			m.version.Add(1)
		}
		return
	}
	m.failure.Store(&err)
	m.version.Add(1)
	m.answerOnce.Do(func() { close(m.answered) })
}

// The methods below make a watchCache a cache.TransformingStore.

func (m *watchCache) Transformer() cache.TransformFunc { return m.transform }

func (m *watchCache) Add(object any) error { return m.Update(object) }

func (m *watchCache) Update(object any) error {
	defer m.version.Add(1)
	return m.Store.Update(object)
}

func (m *watchCache) Delete(object any) error {
	defer m.version.Add(1)
	return m.Store.Delete(object)
}

func (m *watchCache) Replace(objects []any, resourceVersion string) error {
	err := m.Store.Replace(objects, resourceVersion)
	m.synced.Store(true)
	m.version.Add(1)
	m.answerOnce.Do(func() { close(m.answered) })
	return err
}
