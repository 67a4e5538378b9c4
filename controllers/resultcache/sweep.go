package resultcache

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/bounds"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

const (
	tick = time.Second
	// sweepInterval is how often an index that has not grown is checked for results that have expired.
	sweepInterval = 10 * time.Minute
	// intervalPerEntry spaces out the writes of a large index, whose shards are large too.
	intervalPerEntry = 300 * time.Microsecond
	// maxFoldersPerPod keeps the argument of a removal pod within what Linux allows.
	maxFoldersPerPod = 200
	// removalPodName is the name of a namespace's one pod that deletes cached files.
	removalPodName = "duopool-cache-removal"
)

// Start stores the indexes and expires their results until ctx ends.
func (c *Cache) Start(ctx context.Context) error {
	for listed := false; ; {
		listed = listed || c.findNamespacesWithShards(ctx) == nil
		c.mu.Lock()
		namespaces := slices.Collect(maps.Values(c.byNamespace))
		c.mu.Unlock()
		for _, n := range namespaces {
			if err := c.sweep(ctx, n); err != nil && ctx.Err() == nil {
				log.FromContext(ctx).Error(err, "Could not expire cached results; will try again", "namespace", n.name)
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-c.opts.Clock.After(tick):
		}
	}
}

func (c *Cache) sweep(ctx context.Context, n *namespaceCache) error {
	wait := min(sweepInterval, c.opts.MaxAge)
	if index := n.index.Load(); index != nil && (n.grown.Load() || n.removal.folders != nil) {
		wait = time.Duration(index.Len()) * intervalPerEntry
	}
	if c.opts.Clock.Since(n.sweptAt) < wait {
		return nil
	}
	n.sweptAt = c.opts.Clock.Now()
	n.grown.Store(false)
	index, err := c.load(ctx, n)
	if err != nil {
		return err
	}
	index.Expire(n.sweptAt, c.opts.MaxAge, c.opts.MaxBytes)
	c.Flush(ctx, n.name)
	return c.removeFolders(ctx, n, index)
}

// folderRemoval is the state of deleting the folders that a namespace's index no longer refers to.
type folderRemoval struct {
	// folders are those that the removal pod is deleting, or nil.
	folders []cacheindex.Folder
	// failed has the locators whose pod has failed. They are passed over until retryAt, so that they hold up no others.
	failed  sets.Set[string]
	retryAt time.Time
}

// removeFolders takes one step in deleting the files of expired results. A folder is forgotten only once a pod has deleted it.
func (c *Cache) removeFolders(ctx context.Context, n *namespaceCache, index *cacheindex.Index) error {
	const retryAfter = time.Hour
	removal, now := &n.removal, c.opts.Clock.Now()
	if removal.failed == nil || now.After(removal.retryAt) {
		removal.failed, removal.retryAt = sets.New[string](), now.Add(retryAfter)
	}
	next, locator := index.FoldersToDelete(maxFoldersPerPod, removal.failed)
	if next == nil && removal.folders == nil {
		return nil
	}
	pod := &corev1.Pod{}
	err := c.apiReader.Get(ctx, types.NamespacedName{Namespace: n.name, Name: removalPodName}, pod)
	if apierrors.IsNotFound(err) {
		if removal.folders = next; next == nil {
			return nil
		}
		if err = c.createRemovalPod(ctx, n.name, next, locator); err != nil {
			removal.failed.Insert(next[0].Locator)
			removal.folders = nil
		}
		return err
	}
	if err != nil || pod.Labels[v1alpha1.LabelStorage] == "" {
		return err
	}
	outcome := taskpod.Observe(pod)
	switch {
	// The pod is from before a restart, or has been dealt with. The next sweep comes soon, and finds it gone.
	case removal.folders == nil:
	case outcome.State == taskpod.Succeeded:
		index.ForgetFolders(removal.folders)
	case outcome.State > taskpod.Running || now.Sub(outcome.CreatedAt) > retryAfter:
		removal.failed.Insert(removal.folders[0].Locator)
		err = fmt.Errorf("the pod that deletes the files has failed: %s", cmp.Or(outcome.Message, outcome.Reason))
	default:
		return nil
	}
	removal.folders = nil
	n.grown.Store(true)
	return errors.Join(err, client.IgnoreNotFound(c.client.Delete(ctx, pod, client.Preconditions{UID: &pod.UID})))
}

func (c *Cache) createRemovalPod(ctx context.Context, namespace string, folders []cacheindex.Folder, encodedLocator json.RawMessage) error {
	var locator taskpod.RunFilesLocator
	// A shard that was restored from a backup into another namespace still points to the first namespace's files.
	if err := json.Unmarshal(encodedLocator, &locator); err != nil || locator.Namespace != namespace || len(locator.Pod.Spec.Containers) == 0 {
		return cmp.Or(err, errors.New("the shard does not say how to reach this namespace's files"))
	}
	var locations []runner.Location
	for _, folder := range folders {
		if location, found := locator.LocationInNamespaceFolder(folder.Store, naming.CacheFolder(folder.ID)); found {
			locations = append(locations, location)
		}
	}
	pod := locator.CacheRemovalPod(locations)
	pod.Namespace, pod.Name, pod.Spec.Containers[0].Image = namespace, removalPodName, c.opts.Builder.RunnerImage
	return taskpod.CreateWithinNamespaceLimits(pod, func(pod *corev1.Pod) error { return c.client.Create(ctx, pod) },
		func() taskpod.NamespaceLimits { return bounds.ReadNamespaceLimits(ctx, c.apiReader, namespace) })
}
