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

// idleTime is how long a watch keeps running after the last page that used it.
const idleTime = 2 * time.Minute

// watchCaches has a watchCache for each query that a page has made recently.
type watchCaches struct {
	ctx    context.Context
	client *client.Client

	mu      sync.Mutex
	byQuery map[client.Query]*watchCache
}

// watchCache is a local copy of the objects that one query selects, kept up to date by a watch.
type watchCache struct {
	cache.Store
	transform cache.TransformFunc
	idle      *time.Timer
	// version rises with each change.
	version atomic.Int64
	// synced is true once the first full list has arrived. failure is the error of the latest request, or nil.
	synced  atomic.Bool
	failure atomic.Pointer[error]
	// answered is closed after the first list or the first failure.
	answered   chan struct{}
	answerOnce sync.Once
}

// watchCacheFor returns the cache for a query, and starts its watch if necessary. keep reduces each object to the part
// that is cached.
func watchCacheFor[Object runtime.Object, Kept any](all *watchCaches, q client.Query, example Object, keep func(Object) Kept) *watchCache {
	all.mu.Lock()
	defer all.mu.Unlock()
	if m := all.byQuery[q]; m != nil && m.idle.Reset(idleTime) {
		return m
	}
	m := &watchCache{answered: make(chan struct{}), transform: func(object any) (any, error) {
		// An object from a streamed list is transformed twice, and is already reduced the second time.
		if whole, ok := object.(Object); ok {
			return keep(whole), nil
		}
		return object, nil
	}}
	m.Store = cache.NewStore(cache.MetaNamespaceKeyFunc, cache.WithTransformer(m.transform))
	ctx, stop := context.WithCancel(all.ctx)
	m.idle = time.AfterFunc(idleTime, func() {
		stop()
		all.mu.Lock()
		defer all.mu.Unlock()
		if all.byQuery[q] == m {
			delete(all.byQuery, q)
		}
	})
	if all.byQuery == nil {
		all.byQuery = map[client.Query]*watchCache{}
	}
	all.byQuery[q] = m
	// A user is waiting, so this retries sooner than a controller would.
	backoff := &wait.Backoff{Duration: 500 * time.Millisecond, Factor: 2, Steps: 4, Cap: 5 * time.Second, Jitter: 0.2}
	go cache.NewReflectorWithOptions(all.client.ListWatch(q, m.noteAnswer), example, m, cache.ReflectorOptions{Backoff: backoff}).RunWithContext(ctx)
	return m
}

func (m *watchCache) noteAnswer(err error) {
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
