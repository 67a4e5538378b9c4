package taskpod

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// StorageAccess is what a run's pods need in order to reach its files and its volume claims.
type StorageAccess struct {
	// ID is the Workflow's status.storageID. It names the run's folder in each store, and is part of its volume claims' names.
	ID string
	// Stores is indexed by pool. Both are zero if no store is configured.
	Stores   [2]dag.Store
	Claims   []dag.ValidatedVolumeClaim
	KeepLogs bool
	// Digests asks for the digest of each file that a task produces.
	Digests bool
}

func mountClaims(pod *corev1.Pod, workflow string, storage *StorageAccess) {
	for _, claim := range storage.Claims {
		i := claim.VolumeIndexIn(&pod.Spec)
		if i == len(pod.Spec.Volumes) {
			pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: claim.Name})
			pod.Spec.Volumes[i].PersistentVolumeClaim = &corev1.PersistentVolumeClaimVolumeSource{}
		}
		if i >= 0 {
			pod.Spec.Volumes[i].PersistentVolumeClaim.ClaimName = naming.VolumeClaimName(workflow, storage.ID, claim.Name)
		}
	}
}

// storeMounter mounts into one container the Secrets and volumes that it needs to reach stores.
type storeMounter struct {
	pod       *corev1.Pod
	container *corev1.Container
}

func (a storeMounter) mountVolume(volume corev1.Volume, mount corev1.VolumeMount) (mountPath string) {
	if !slices.ContainsFunc(a.pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == volume.Name }) {
		a.pod.Spec.Volumes = append(a.pod.Spec.Volumes, volume)
	}
	mount.Name, mount.MountPath = volume.Name, path.Join(duopoolMountFolder, strings.TrimPrefix(volume.Name, "duopool-"))
	if !slices.ContainsFunc(a.container.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == mount.Name }) {
		a.container.VolumeMounts = append(a.container.VolumeMounts, mount)
	}
	return mount.MountPath
}

// secretRef names a Secret that holds a store's credentials. If the Secret does not use the standard key names, such as
// AWS_ACCESS_KEY_ID, keys maps each standard name to the key that the Secret uses.
type secretRef struct {
	name string
	keys map[string]string
}

func (a storeMounter) mountSecret(c secretRef) (mountPath string) {
	if c.name == "" {
		return ""
	}
	source, identity := &corev1.SecretVolumeSource{SecretName: c.name}, c.name
	for _, usual := range slices.Sorted(maps.Keys(c.keys)) {
		source.Items, identity = append(source.Items, corev1.KeyToPath{Key: c.keys[usual], Path: usual}), identity+"/"+usual+"/"+c.keys[usual]
	}
	return a.mountVolume(corev1.Volume{Name: "duopool-secret-" + naming.ShortHash(identity), VolumeSource: corev1.VolumeSource{Secret: source}}, corev1.VolumeMount{ReadOnly: true})
}

// namespaceFolder returns the location of a path inside the namespace's folder of a store. If the store is a volume, only the
// namespace's folder is mounted.
func (a storeMounter) namespaceFolder(store dag.Store, elements ...string) *runner.Location {
	own := path.Join(runner.RootFolder, a.pod.Namespace)
	if store.Volume == nil {
		u, _ := url.Parse(store.URL) // Package dag has validated the URL.
		u.Path, u.RawPath = path.Join(slices.Concat([]string{"/", u.Path, own}, elements)...), ""
		return &runner.Location{URL: u.String(), Secret: a.mountSecret(secretRef{name: store.SecretName})}
	}
	volume := corev1.Volume{Name: "duopool-store-" + store.ID}
	_ = json.Unmarshal(store.Volume.Raw, &volume.VolumeSource) // Package dag has validated the volume.
	mounted := a.mountVolume(volume, corev1.VolumeMount{SubPath: own})
	return &runner.Location{URL: (&url.URL{Scheme: "file", Path: path.Join(slices.Concat([]string{mounted}, elements)...)}).String()}
}

func (a storeMounter) runFolder(store dag.Store, storage *StorageAccess, elements ...string) *runner.Location {
	return a.namespaceFolder(store, slices.Concat([]string{"runs", storage.ID}, elements)...)
}

// userURLLocation returns the location of a URL that the user gave. A URL with no query is assumed to be on the same server as a
// pool's store with the same scheme. The URL gets a store's credentials only if it is on that store's server.
func (a storeMounter) userURLLocation(address, subPath string, secret secretRef, storage *StorageAccess, pool placement.Pool) *runner.Location {
	shared := storage.Stores[placement.A]
	u, _ := url.Parse(address) // Package dag has validated the URL.
	if subPath != "" {
		u.Path, u.RawPath = path.Join("/", u.Path, subPath), ""
	}
	// A URL with no bucket is relative to pool A's store, so that it means the same place from both pools.
	if u.Host == "" && shared.Store != nil && shared.URL != "" {
		own, _ := url.Parse(shared.URL)
		u.Scheme, u.Host, u.Path, u.RawPath, u.RawQuery = own.Scheme, own.Host, strings.TrimSuffix(own.Path, "/")+u.Path, "", own.RawQuery
		secret.name = cmp.Or(secret.name, shared.SecretName)
	}
	for _, store := range []dag.Store{storage.Stores[pool], storage.Stores[pool.Other()]} {
		if store.Store == nil || !strings.HasPrefix(store.URL, u.Scheme+":") {
			continue
		}
		own, _ := url.Parse(store.URL)
		// The store's ?prefix= is not copied to the user's URL, because it names a folder in the store's own bucket and says
		// nothing about the server.
		if server := own.Query(); server.Has("prefix") {
			server.Del("prefix")
			own.RawQuery = server.Encode()
		}
		if u.RawQuery = cmp.Or(u.RawQuery, own.RawQuery); queriesNameSameStoreServer(u.Query(), own.Query()) && !u.Query().Has("anonymous") {
			secret.name = cmp.Or(secret.name, store.SecretName)
		}
	}
	return &runner.Location{URL: u.String(), Secret: a.mountSecret(secret)}
}

func queriesNameSameStoreServer(a, b url.Values) bool {
	return !slices.ContainsFunc([]string{"endpoint", "domain", "storage_account", "protocol"}, func(key string) bool { return a.Get(key) != b.Get(key) })
}
