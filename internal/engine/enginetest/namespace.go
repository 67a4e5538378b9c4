package enginetest

import (
	"testing"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// Namespace has the locks and the cache that several Worlds share.
type Namespace struct {
	T      testing.TB
	Worlds []*World
	Locks  v1alpha1.LockTable
	Index  cacheindex.Index
	claims cacheindex.Claims
}

// Add starts a Workflow at the time of the latest World, and settles.
func (n *Namespace) Add(name, spec string) *World {
	n.T.Helper()
	w := NewWorld(n.T, spec)
	for _, other := range n.Worlds {
		w.Now = decision.Later(w.Now, other.Now)
	}
	w.Workflow.Name, w.Workflow.UID, w.namespace, w.Cache = name, types.UID(name), n, worldCache{n, name}
	w.RestartController()
	n.Worlds = append(n.Worlds, w)
	n.Settle()
	return w
}

// Settle lets each World act on what the others have done.
func (n *Namespace) Settle() {
	n.T.Helper()
	for range len(n.Worlds) + 1 {
		for _, w := range n.Worlds {
			w.Settle()
		}
	}
}

// storeLockClaims reports whether a World's claims have changed the table.
func (n *Namespace) storeLockClaims(w *World) (changed bool) {
	before := JSON(n.Locks)
	locks.SetClaims(&n.Locks, w.Workflow, w.Last.LockClaims)
	return JSON(n.Locks) != before
}

// worldCache implements decision.ResultCache.
type worldCache struct {
	namespace *Namespace
	workflow  string
}

func (c worldCache) Find(key string) (cacheindex.Entry, bool) { return c.namespace.Index.Find(key) }

func (c worldCache) Put(key string, entry cacheindex.Entry, _ *dag.Template, _ *taskpod.StorageAccess) {
	c.namespace.Index.Put(key, entry, nil)
}

func (c worldCache) Claim(key, task string) cacheindex.Claimant {
	return c.namespace.claims.Claim(key, cacheindex.Claimant{Workflow: c.workflow, Task: task})
}

func (c worldCache) ReleaseExcept(keep map[string]string) {
	c.namespace.claims.ReleaseExcept(c.workflow, keep)
}
