package dag

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/placement"
)

// Store is a pool's store whose settings have been validated.
type Store struct {
	*v1alpha1.Store
	// ID identifies the place where the files are, whatever credentials are used. It is stored in statuses.
	ID string
}

// ValidatedVolumeClaim is a validated entry of spec.volumeClaims.
type ValidatedVolumeClaim struct {
	Name string
	Spec corev1.PersistentVolumeClaimSpec
	Keep bool
}

// resolveStores returns each pool's store. The first choice is the store that the Workflow gives the pool, then the store that the
// pools file gives it, and then the other pool's store.
func (c *Checker) resolveStores(specPools v1alpha1.Pools, path *field.Path) (stores [2]Store) {
	var specs [2]*v1alpha1.Store
	for p, pool := range []v1alpha1.Pool{v1alpha1.PoolA, v1alpha1.PoolB} {
		specs[p] = [2]*v1alpha1.Store{specPools.A.Store, specPools.B.Store}[p]
		if errs := pools.CheckStore(specs[p], path.Child(poolFields[p], "store")); len(errs) > 0 {
			c.AddErrors(errs...)
			specs[p] = nil
		}
		if specs[p] == nil && c.nodePools != nil {
			specs[p] = c.nodePools[pool].Store
		}
	}
	for p := range stores {
		if spec := cmp.Or(specs[p], specs[1-p]); spec != nil {
			stores[p] = Store{spec, storeID(spec)}
		}
	}
	return stores
}

func storeID(s *v1alpha1.Store) string {
	const length = 8
	if s.Volume != nil {
		return hashInput{}.appendRawJSON(s.Volume).sum()[:length]
	}
	u, _ := url.Parse(s.URL) // pools.CheckStore has validated the URL.
	folder := strings.Trim(u.Path, "/")
	// The ID of a gs:// store leaves out the prefix, because IDs computed that way are already stored in statuses.
	if u.Scheme != "gs" {
		folder = u.Query().Get("prefix") + folder
	}
	return Hash(u.Scheme, u.Host, folder, u.Query().Get("endpoint"), u.Query().Get("storage_account"))[:length]
}

func (c *Checker) checkVolumeClaims(specs []v1alpha1.VolumeClaim, listPath *field.Path) (claims []ValidatedVolumeClaim) {
	names := map[string]bool{}
	for i, claim := range specs {
		path := listPath.Index(i)
		if c.CheckUniqueName(claim.Name, "claim", names, path.Child("name")); claim.Name != "" && len(validation.IsDNS1123Label(claim.Name)) > 0 {
			c.AddErrors(field.Invalid(path.Child("name"), claim.Name, "must be a volume's name: at most 63 lower-case letters, digits and '-'"))
		}
		var spec corev1.PersistentVolumeClaimSpec
		var errs field.ErrorList
		if len(claim.Spec.Raw) > 0 {
			spec, errs = strictjson.Decode[corev1.PersistentVolumeClaimSpec](claim.Spec.Raw, path.Child("spec"))
		}
		if c.AddErrors(errs...); len(errs) == 0 && (len(spec.AccessModes) == 0 || spec.Resources.Requests.Storage().Sign() <= 0) {
			c.AddErrors(field.Required(path.Child("spec"), "give accessModes and resources.requests.storage"))
		}
		claims = append(claims, ValidatedVolumeClaim{claim.Name, spec, claim.Keep})
	}
	return claims
}

// VolumeIndexIn returns the index of the pod's volume that refers to this volume claim. If a container mounts the claim by
// name but the pod has no such volume, it returns len(pod.Volumes), where the volume is to be appended. It returns -1 if the
// pod does not use the claim.
func (claim *ValidatedVolumeClaim) VolumeIndexIn(pod *corev1.PodSpec) int {
	if i := slices.IndexFunc(pod.Volumes, func(v corev1.Volume) bool {
		return v.PersistentVolumeClaim != nil && v.PersistentVolumeClaim.ClaimName == claim.Name
	}); i >= 0 {
		return i
	}
	mounts := func(c corev1.Container) bool {
		return slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == claim.Name }) ||
			slices.ContainsFunc(c.VolumeDevices, func(d corev1.VolumeDevice) bool { return d.Name == claim.Name })
	}
	if slices.ContainsFunc(slices.Concat(pod.InitContainers, pod.Containers), mounts) && !slices.ContainsFunc(pod.Volumes, func(v corev1.Volume) bool { return v.Name == claim.Name }) {
		return len(pod.Volumes)
	}
	return -1
}

// WarnOfVolumesUsedOnBothPools warns about each claim that only one node can mount, but that tasks on both pools may use.
func (c *Checker) WarnOfVolumesUsedOnBothPools(claims []ValidatedVolumeClaim, tasks []Task, claimsPath *field.Path) {
	for i := range claims {
		if modes := claims[i].Spec.AccessModes; slices.Contains(modes, corev1.ReadWriteMany) || slices.Contains(modes, corev1.ReadOnlyMany) {
			continue
		}
		var users [2][]string
		for j := range tasks {
			for _, p := range []placement.Pool{placement.A, placement.B} {
				if task := &tasks[j]; task.Template != nil && task.CanRunOn(p) && claims[i].VolumeIndexIn(&task.Template.On[p].Spec) >= 0 {
					users[p] = append(users[p], task.Spec.Name)
				}
			}
		}
		if len(users[0]) > 0 && len(users[1]) > 0 {
			c.Warn(claimsPath.Index(i).Child("spec", "accessModes"), fmt.Sprintf("only one node can mount this claim at a time, but %s may use it on pool A and %s on pool B; "+
				"ask for ReadWriteMany, or pass the files with produces and consumes", users[0][0], users[1][len(users[1])-1]))
		}
	}
}
