// Package resultcache keeps each namespace's cache index in memory and in CacheShards, and deletes the results that have expired.
// Programs outside Duopool use controllers.NewManager.
//
// A result is in the index before it is stored, so a crash can lose the last few. That only makes a task run again.
package resultcache

import (
	"cmp"
	"context"
	"encoding/json"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// +kubebuilder:rbac:groups=duopool.io,resources=cacheshards,verbs=list;create;patch

// Options configure a Cache.
type Options struct {
	Builder taskpod.Builder
	// MaxAge and MaxBytes limit the age of results, and the size of their files in each namespace. Zero means 30 days and 1 TiB.
	MaxAge   time.Duration
	MaxBytes int64
	// Namespaces lists the namespaces that the manager is limited to. Empty means all.
	Namespaces []string
	Clock      clock.Clock
}

// Cache has the cached results of all namespaces. It is safe for concurrent use.
type Cache struct {
	client    client.Client
	apiReader client.Reader
	opts      Options

	mu          sync.Mutex
	byNamespace map[string]*namespaceCache
	reconcile   func(types.NamespacedName)
}

type namespaceCache struct {
	name   string
	claims cacheindex.Claims
	// index is nil until it has been loaded.
	index atomic.Pointer[cacheindex.Index]
	// grown is true if a result has been added since the last sweep.
	grown atomic.Bool

	// ioMu lets one goroutine at a time read or write the shards.
	ioMu sync.Mutex
	// stored has the names of the shards that should exist. ioMu guards it.
	stored sets.Set[string]
	// These fields belong to the goroutine that runs Start.
	sweptAt time.Time
	removal folderRemoval
}

// New returns a Cache that has loaded nothing yet.
func New(c client.Client, apiReader client.Reader, opts Options) *Cache {
	opts.MaxAge, opts.MaxBytes = cmp.Or(opts.MaxAge, 30*24*time.Hour), cmp.Or(opts.MaxBytes, 1<<40)
	return &Cache{client: c, apiReader: apiReader, opts: opts, byNamespace: map[string]*namespaceCache{}}
}

// OnClaimReleased sets the function that is told of each Workflow that need no longer wait for another's result. It must be called
// before any Workflow uses the Cache.
func (c *Cache) OnClaimReleased(reconcile func(types.NamespacedName)) { c.reconcile = reconcile }

func (c *Cache) find(namespace string, create bool) *namespaceCache {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byNamespace[namespace] == nil && create {
		c.byNamespace[namespace] = &namespaceCache{name: namespace, stored: sets.New[string]()}
	}
	return c.byNamespace[namespace]
}

// ForWorkflow returns a Workflow's connection to its namespace's cache, which it loads if need be. For a run that is starting, it first
// drops the results whose shards somebody has deleted.
func (c *Cache) ForWorkflow(ctx context.Context, key types.NamespacedName, starting bool) (decision.ResultCache, error) {
	n := c.find(key.Namespace, true)
	index, err := c.load(ctx, n)
	if err == nil && starting {
		err = c.dropDeletedShards(ctx, n, index)
	}
	if err != nil {
		return nil, err
	}
	return &workflowCache{Index: index, cache: c, namespace: n, key: key}, nil
}

// RestoreClaims gives a Workflow's running tasks their claims back after a restart, before a Workflow that waits for them is
// reconciled.
func (c *Cache) RestoreClaims(wf *v1alpha1.Workflow) {
	for i := range wf.Status.Tasks {
		task := &wf.Status.Tasks[i]
		if taskstatus.StoringInCache(task) || (taskstatus.Active(task) && taskstatus.CachePhase(task) == v1alpha1.CacheMissed) {
			c.find(wf.Namespace, true).claims.Claim(task.Cache.Key, cacheindex.Claimant{Workflow: wf.Name, Task: task.Name})
		}
	}
}

// ReleaseClaims ends all the claims of a Workflow.
func (c *Cache) ReleaseClaims(key types.NamespacedName) {
	if n := c.find(key.Namespace, false); n != nil {
		(&workflowCache{cache: c, namespace: n, key: key}).ReleaseExcept(nil)
	}
}

// workflowCache implements decision.ResultCache.
type workflowCache struct {
	*cacheindex.Index
	cache     *Cache
	namespace *namespaceCache
	key       types.NamespacedName
}

func (w *workflowCache) Put(key string, entry cacheindex.Entry, template *dag.Template, storage *taskpod.StorageAccess) {
	var locator json.RawMessage
	if len(entry.Files) > 0 {
		locator, _ = json.Marshal(w.cache.opts.Builder.CacheFilesLocator(w.key.Namespace, template, storage)) // A pod always encodes.
	}
	w.Index.Put(key, entry, locator)
	w.namespace.grown.Store(true)
}

func (w *workflowCache) Claim(key, task string) cacheindex.Claimant {
	return w.namespace.claims.Claim(key, cacheindex.Claimant{Workflow: w.key.Name, Task: task})
}

func (w *workflowCache) ReleaseExcept(keep map[string]string) {
	for _, waiting := range w.namespace.claims.ReleaseExcept(w.key.Name, keep) {
		w.cache.reconcile(types.NamespacedName{Namespace: w.key.Namespace, Name: waiting})
	}
}
