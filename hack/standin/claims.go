package standin

import (
	"path/filepath"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coreinformers "k8s.io/client-go/informers/core/v1"
	"k8s.io/client-go/tools/cache"
	"k8s.io/utils/ptr"
)

// startVolumeProvisioner creates a PersistentVolume for each PersistentVolumeClaim that appears. Each volume is a local folder.
func (k *Kubelet) startVolumeProvisioner() error {
	informer := coreinformers.NewPersistentVolumeClaimInformer(k.Client, metav1.NamespaceAll, 0, nil)
	_, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{AddFunc: func(object any) {
		claim := object.(*corev1.PersistentVolumeClaim)
		volume := &corev1.PersistentVolume{ObjectMeta: metav1.ObjectMeta{Name: "pvc-" + string(claim.UID)}, Spec: corev1.PersistentVolumeSpec{
			ClaimRef:    &corev1.ObjectReference{Namespace: claim.Namespace, Name: claim.Name, UID: claim.UID},
			AccessModes: claim.Spec.AccessModes, Capacity: claim.Spec.Resources.Requests, StorageClassName: ptr.Deref(claim.Spec.StorageClassName, ""),
			PersistentVolumeSource: corev1.PersistentVolumeSource{HostPath: &corev1.HostPathVolumeSource{Path: k.volumeClaimFolder(claim.Namespace, claim.Name)}},
		}}
		_, _ = k.Client.CoreV1().PersistentVolumes().Create(k.ctx, volume, metav1.CreateOptions{}) // On an error the claim stays Pending.
	}})
	go informer.RunWithContext(k.ctx)
	return err
}

func (k *Kubelet) volumeClaimFolder(namespace, name string) string {
	return filepath.Join(k.Dir, "claims", namespace, name)
}
