package standin

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
)

// canSandbox reports whether this machine lets a process have a mount namespace.
func (k *Kubelet) canSandbox() bool {
	cmd := exec.Command(k.Sandbox, filepath.Join(k.Dir, "probe"), "--", "true")
	cmd.SysProcAttr = mountNamespace()
	return cmd.Run() == nil
}

func (r *podRun) messagePath(container string) string {
	return filepath.Join(r.dir(), container+".message")
}

// command returns what runs a container's words with its emptyDir volumes in place. With no sandbox,
// the words that begin with a mount's path are pointed at the volume's folder, and /tmp is shared.
func (r *podRun) command(c corev1.Container, words []string) (*exec.Cmd, error) {
	if words[0] == "/duopool-runner" {
		words[0] = r.kubelet.Runner
	}
	for i := range words {
		words[i] = strings.ReplaceAll(words[i], cmp.Or(c.TerminationMessagePath, corev1.TerminationMessagePathDefault), r.messagePath(c.Name))
	}
	var volumes []string
	for _, mount := range c.VolumeMounts {
		if !slices.ContainsFunc(r.pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name && v.EmptyDir != nil }) {
			continue
		}
		folder := filepath.Join(r.dir(), "volumes", mount.Name, mount.SubPath)
		if err := os.MkdirAll(folder, 0o700); err != nil {
			return nil, err
		}
		volumes = append(volumes, folder+"="+mount.MountPath)
		for i := range words {
			if rest, within := strings.CutPrefix(words[i]+"/", mount.MountPath+"/"); within && !r.kubelet.sandboxed {
				words[i] = filepath.Join(folder, rest)
			}
		}
	}
	if len(volumes) == 0 || !r.kubelet.sandboxed {
		return exec.Command(words[0], words[1:]...), nil
	}
	cmd := exec.Command(r.kubelet.Sandbox, slices.Concat([]string{filepath.Join(r.dir(), "roots", c.Name)}, volumes, []string{"--"}, words)...)
	cmd.SysProcAttr = mountNamespace()
	return cmd, nil
}
