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

// idleTime is how long a watch outlasts the last page that shows it.
const idleTime = 2 * time.Minute

// mirrors holds a watch for each query that a page has made lately.
type mirrors struct {
	ctx    context.Context
	client *client.Client

	mu      sync.Mutex
	byQuery map[client.Query]*mirror
}

// mirror is a copy of the objects that one query selects.
type mirror struct {
	cache.Store
	transform cache.TransformFunc
	idle      *time.Timer
	// version rises with each change.
	version atomic.Int64
	// synced is true once it has had a whole list. failure is that of the latest request, or nil.
	synced  atomic.Bool
	failure atomic.Pointer[error]
	// answered is closed at the first list or failure.
	answered   chan struct{}
	answerOnce sync.Once
}

// mirrorOf starts a watch unless there is one. keep says what to hold of each object.
func mirrorOf[Object runtime.Object, Kept any](all *mirrors, q client.Query, example Object, keep func(Object) Kept) *mirror {
	all.mu.Lock()
	defer all.mu.Unlock()
	if m := all.byQuery[q]; m != nil && m.idle.Reset(idleTime) {
		return m
	}
	m := &mirror{answered: make(chan struct{}), transform: func(object any) (any, error) {
		// A list that is streamed passes through here twice.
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
		all.byQuery = map[client.Query]*mirror{}
	}
	all.byQuery[q] = m
	// Somebody is looking, so this tries sooner than a controller would.
	backoff := &wait.Backoff{Duration: 500 * time.Millisecond, Factor: 2, Steps: 4, Cap: 5 * time.Second, Jitter: 0.2}
	go cache.NewReflectorWithOptions(all.client.ListWatch(q, m.noteAnswer), example, m, cache.ReflectorOptions{Backoff: backoff}).RunWithContext(ctx)
	return m
}

func (m *mirror) noteAnswer(err error) {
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

// The methods below make a mirror a cache.TransformingStore.

func (m *mirror) Transformer() cache.TransformFunc { return m.transform }

func (m *mirror) Add(object any) error { return m.Update(object) }

func (m *mirror) Update(object any) error {
	defer m.version.Add(1)
	return m.Store.Update(object)
}

func (m *mirror) Delete(object any) error {
	defer m.version.Add(1)
	return m.Store.Delete(object)
}

func (m *mirror) Replace(objects []any, resourceVersion string) error {
	err := m.Store.Replace(objects, resourceVersion)
	m.synced.Store(true)
	m.version.Add(1)
	m.answerOnce.Do(func() { close(m.answered) })
	return err
}
