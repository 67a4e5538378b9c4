package taskpod

import (
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
)

// caCertificateVariables name the files of the certificate authorities that a program trusts.
var caCertificateVariables = []string{"SSL_CERT_FILE", "SSL_CERT_DIR", "AWS_CA_BUNDLE"}

// copyProxyAndCASettings gives one of Duopool's own containers the proxy variables and the private certificate authorities of
// a task's main container. Each Secret and ConfigMap is marked optional, because Duopool's container may start after they
// have been deleted.
func copyProxyAndCASettings(helper, main *corev1.Container) {
	for _, variable := range main.Env {
		if slices.Contains(caCertificateVariables, variable.Name) {
			mount := dag.MountContaining(main, variable.Value)
			if mount != nil && mount.SubPathExpr == "" {
				addMount(helper, *mount)
			} else if helper.Image != main.Image {
				continue
			}
		} else if !slices.Contains(runner.ProxyVariables, variable.Name) {
			continue
		}
		variable = *variable.DeepCopy()
		if from := variable.ValueFrom; from != nil && from.ConfigMapKeyRef != nil {
			from.ConfigMapKeyRef.Optional = new(true)
		} else if from != nil && from.SecretKeyRef != nil {
			from.SecretKeyRef.Optional = new(true)
		} else if from != nil && from.FieldRef == nil {
			continue
		}
		helper.Env = append(helper.Env, variable)
	}
	for _, source := range main.EnvFrom {
		source = *source.DeepCopy()
		if source.Prefix = runner.MainEnvPrefix + source.Prefix; source.ConfigMapRef != nil {
			source.ConfigMapRef.Optional = new(true)
		} else if source.SecretRef != nil {
			source.SecretRef.Optional = new(true)
		}
		helper.EnvFrom = append(helper.EnvFrom, source)
	}
}

// copyProxyAndCASettingsToPod copies a task's proxy variables and certificate authorities to a separate pod that runs only
// the runner. That pod can have only those of the template's volumes that need no other container to fill them.
func copyProxyAndCASettingsToPod(helper *corev1.Pod, template *corev1.PodSpec, main corev1.Container) {
	volumes := map[string]corev1.Volume{}
	for _, volume := range template.Volumes {
		volume = *volume.DeepCopy()
		switch {
		case volume.Secret != nil:
			volume.Secret.Optional = new(true)
		case volume.ConfigMap != nil:
			volume.ConfigMap.Optional = new(true)
		case volume.Projected == nil && volume.HostPath == nil:
			continue
		}
		volumes[volume.Name] = volume
	}
	main.VolumeMounts = slices.DeleteFunc(slices.Clone(main.VolumeMounts), func(m corev1.VolumeMount) bool { return volumes[m.Name].Name == "" })
	copyProxyAndCASettings(&helper.Spec.Containers[0], &main)
	for _, mount := range helper.Spec.Containers[0].VolumeMounts {
		if volume, wanted := volumes[mount.Name]; wanted {
			helper.Spec.Volumes = append(helper.Spec.Volumes, volume)
			delete(volumes, mount.Name)
		}
	}
}
