package resultcache

import (
	"context"
	"fmt"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
)

func (c *Cache) load(ctx context.Context, n *namespaceCache) (*cacheindex.Index, error) {
	if index := n.index.Load(); index != nil {
		return index, nil
	}
	n.ioMu.Lock()
	defer n.ioMu.Unlock()
	if index := n.index.Load(); index != nil {
		return index, nil
	}
	index := &cacheindex.Index{}
	for page := (&v1alpha1.CacheShardList{}); ; {
		next := page.Continue
		page = &v1alpha1.CacheShardList{}
		if err := c.apiReader.List(ctx, page, client.InNamespace(n.name), client.Limit(8), client.Continue(next)); err != nil {
			return nil, err
		}
		for i := range page.Items {
			n.stored.Insert(page.Items[i].Name)
			if err := index.Load(&page.Items[i]); err != nil {
				log.FromContext(ctx).Error(err, "Going on without some cached results", "namespace", n.name)
			}
		}
		if page.Continue == "" {
			break
		}
	}
	index.Expire(c.opts.Clock.Now(), c.opts.MaxAge, c.opts.MaxBytes)
	n.index.Store(index)
	return index, nil
}

// Flush stores the shards of a namespace that have changed. An error is only logged, and the shard is tried again later.
func (c *Cache) Flush(ctx context.Context, namespace string) {
	n := c.find(namespace, false)
	if n == nil {
		return
	}
	n.ioMu.Lock()
	defer n.ioMu.Unlock()
	index := n.index.Load()
	for number := 0; index != nil && number < cacheindex.ShardCount; number++ {
		shard := index.TakeChangedShard(number)
		if shard == nil {
			continue
		}
		shard.Namespace = namespace
		err := c.writeShard(ctx, shard)
		if apierrors.IsNotFound(err) || apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause) {
			c.forget(n)
			return
		} else if err != nil {
			index.MarkChanged(number)
			log.FromContext(ctx).Error(err, "Could not store cached results; will try again", "namespace", namespace)
			return
		}
		n.stored.Insert(shard.Name)
	}
}

// dropDeletedShards lets a user empty the cache by deleting its shards.
func (c *Cache) dropDeletedShards(ctx context.Context, n *namespaceCache, index *cacheindex.Index) error {
	n.ioMu.Lock()
	defer n.ioMu.Unlock()
	list, err := c.listShardNames(ctx, n.name)
	if err != nil {
		return err
	}
	deleted := n.stored.Clone()
	for i := range list.Items {
		deleted.Delete(list.Items[i].Name)
	}
	for name := range deleted {
		index.EmptyShard(name)
		n.stored.Delete(name)
		n.grown.Store(true)
	}
	return nil
}

func (c *Cache) listShardNames(ctx context.Context, namespace string) (*metav1.PartialObjectMetadataList, error) {
	list := &metav1.PartialObjectMetadataList{}
	list.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.CacheShardKind + "List"))
	return list, c.apiReader.List(ctx, list, client.InNamespace(namespace))
}

// writeShard needs no precondition, since only the leader writes shards, and any version of a shard is a valid one.
func (c *Cache) writeShard(ctx context.Context, shard *v1alpha1.CacheShard) error {
	patch := fmt.Appendf(nil, `{"entries":%d,"fileBytes":%d,"data":%q}`, shard.Entries, shard.FileBytes, shard.Data)
	stored := &metav1.PartialObjectMetadata{ObjectMeta: shard.ObjectMeta}
	stored.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.CacheShardKind))
	err := c.client.Patch(ctx, stored, client.RawPatch(types.MergePatchType, patch))
	if apierrors.IsNotFound(err) {
		return c.client.Create(ctx, shard)
	}
	return err
}

// forget drops all that is known of a namespace that has been deleted, so that a new one of that name starts with an empty cache.
func (c *Cache) forget(n *namespaceCache) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byNamespace, n.name)
}

// findNamespacesWithShards makes the sweeps cover the namespaces in which no Workflow uses the cache any more.
func (c *Cache) findNamespacesWithShards(ctx context.Context) error {
	namespaces := c.opts.Namespaces
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	for _, namespace := range namespaces {
		// A cluster whose CRDs or roles are from an earlier release has no shards.
		list, err := c.listShardNames(ctx, namespace)
		if err != nil && !meta.IsNoMatchError(err) && !apierrors.IsForbidden(err) {
			return err
		}
		for i := range list.Items {
			c.find(list.Items[i].Namespace, true)
		}
	}
	return nil
}
