package standin

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// SmallDisk is a special hostPath. A sandboxed container that mounts it gets an empty file system of 64 KiB, which is easy
// to fill.
const SmallDisk = "/standin/small-disk"

// canSandbox reports whether this machine lets a process have a mount namespace.
func (k *Kubelet) canSandbox() bool {
	root := filepath.Join(k.Dir, "probe")
	cmd := exec.Command(k.Sandbox, root, "--", "true")
	cmd.SysProcAttr = mountNamespace()
	return os.MkdirAll(root, 0o700) == nil && cmd.Run() == nil
}

// RunsContainersInSandbox reports whether containers run in the sandbox, and so see their volumes at the mountPaths in their specs.
func (k *Kubelet) RunsContainersInSandbox() bool { return k.sandboxed }

func (r *simulatedPod) terminationMessagePath(container string) string {
	return filepath.Join(r.dir(), container+".message")
}

// buildCommand returns the command that runs argv with a container's volumes mounted. If the sandbox does not work on this
// machine, nothing is mounted, and each mount path in argv is replaced with the volume's local folder.
func (r *simulatedPod) buildCommand(c corev1.Container, argv []string) (*exec.Cmd, error) {
	// An http task with outputs names the runner twice: as the wrapper, and as the command that it wraps.
	for i := range argv {
		if argv[i] == "/duopool-runner" {
			argv[i] = r.kubelet.Runner
		}
	}
	replace := func(old, replacement string) {
		for i := range argv {
			argv[i] = strings.ReplaceAll(argv[i], old, replacement)
		}
	}
	replace(cmp.Or(c.TerminationMessagePath, corev1.TerminationMessagePathDefault), r.terminationMessagePath(c.Name))
	var volumes []string
	// A mount inside another must come after it.
	for _, mount := range slices.SortedFunc(slices.Values(c.VolumeMounts), func(a, b corev1.VolumeMount) int { return cmp.Compare(a.MountPath, b.MountPath) }) {
		source, err := r.prepareVolumeFolder(mount.Name)
		if source == "" {
			continue
		}
		if source == SmallDisk && r.kubelet.sandboxed {
			volumes = append(volumes, "tmpfs:64k", mount.MountPath)
			continue
		}
		if source = filepath.Join(source, mount.SubPath); err == nil {
			if _, missing := os.Stat(source); missing != nil {
				err = os.MkdirAll(source, 0o755)
			}
		}
		if err != nil {
			return nil, err
		}
		if volumes = append(volumes, source, mount.MountPath); !r.kubelet.sandboxed && strings.HasPrefix(mount.MountPath, "/.duopool/") {
			replace(mount.MountPath, source)
		}
	}
	if !r.kubelet.sandboxed {
		r.rewriteMountPaths(c, argv)
	}
	if len(volumes) == 0 || !r.kubelet.sandboxed {
		return exec.Command(argv[0], argv[1:]...), nil
	}
	root, err := os.MkdirTemp(r.dir(), "root-")
	cmd := exec.Command(r.kubelet.Sandbox, slices.Concat([]string{root}, volumes, []string{"--"}, argv)...)
	cmd.SysProcAttr = mountNamespace()
	return cmd, err
}

// rewriteMountPaths replaces, in argv, the paths of the task's own mounts with their local folders. The task's script is an
// argument of the container duopool-install, so that container's arguments are rewritten with the main container's mounts.
func (r *simulatedPod) rewriteMountPaths(c corev1.Container, argv []string) {
	mounts := c.VolumeMounts
	if c.Name == "duopool-install" {
		mounts = r.pod.Spec.Containers[0].VolumeMounts
	}
	folders := map[string]string{}
	for _, mount := range mounts {
		if source, err := r.prepareVolumeFolder(mount.Name); source != "" && err == nil && !strings.HasPrefix(mount.MountPath, "/.duopool/") {
			folders[mount.MountPath] = filepath.Join(source, mount.SubPath)
		}
	}
	for i := range argv {
		argv[i] = rewritePaths(argv[i], folders)
	}
}

var absolutePath = regexp.MustCompile(`(^|[\s"'=<>(])/[\w./-]+`)

// rewritePaths rewrites each absolute path in text that is at or under a mount path, so that it starts with that mount's local
// folder.
func rewritePaths(text string, folderByMountPath map[string]string) string {
	return absolutePath.ReplaceAllStringFunc(text, func(match string) string {
		start := strings.Index(match, "/")
		for end := len(match); end > start; end = strings.LastIndex(match[:end], "/") {
			if folder, found := folderByMountPath[match[start:end]]; found {
				return match[:start] + folder + match[end:]
			}
		}
		return match
	})
}

func (r *simulatedPod) volumesDir() string { return filepath.Join(r.dir(), "volumes") }

// removeVolumes deletes the volumes of a pod that has ended, as a kubelet does. The pod's copy of the runner takes tens of
// megabytes.
func (r *simulatedPod) removeVolumes() {
	_ = os.RemoveAll(r.volumesDir()) // Anything left is removed with the cluster's folder.
}

// prepareVolumeFolder returns the local folder of one of the pod's volumes, and writes a Secret's files there. It returns "" for a type
// of volume that this package does not support.
func (r *simulatedPod) prepareVolumeFolder(name string) (string, error) {
	r.volumesMu.Lock()
	defer r.volumesMu.Unlock()
	own := filepath.Join(r.volumesDir(), name)
	switch v := r.pod.Spec.Volumes[slices.IndexFunc(r.pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == name })]; {
	case v.EmptyDir != nil:
		return own, nil
	case v.HostPath != nil:
		return v.HostPath.Path, nil
	case v.PersistentVolumeClaim != nil:
		return r.kubelet.volumeClaimFolder(r.pod.Namespace, v.PersistentVolumeClaim.ClaimName), nil
	case v.Secret != nil:
		secret, err := r.kubelet.Client.CoreV1().Secrets(r.pod.Namespace).Get(r.kubelet.ctx, v.Secret.SecretName, metav1.GetOptions{})
		if err = errors.Join(err, os.MkdirAll(own, 0o700)); err != nil {
			return own, err
		}
		files := secret.Data
		if len(v.Secret.Items) > 0 {
			files = map[string][]byte{}
			for _, item := range v.Secret.Items {
				files[item.Path] = secret.Data[item.Key]
			}
		}
		for key, value := range files {
			// An existing file is not written again, because another of the pod's containers may be reading it.
			if _, missing := os.Stat(filepath.Join(own, key)); missing != nil {
				err = errors.Join(err, os.WriteFile(filepath.Join(own, key), value, 0o600))
			}
		}
		return own, err
	}
	return "", nil
}
