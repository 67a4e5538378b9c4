package taskpod

import (
	"path"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// mountCheckpointFolder gives the checkpoint a volume that any user may write, unless the template has mounted one there.
func (r *runnerInjector) mountCheckpointFolder() {
	folder := path.Clean(r.Task.Spec.Checkpoint.Path)
	if mount := dag.MountContaining(r.main, folder); mount == nil || path.Clean(mount.MountPath) != folder {
		r.mountEmptyDir(folder)
	}
}

// checkpointInstructions returns the instructions for a container that restores or stores the task's checkpoint. A task that may run on
// pool B keeps it in that pool's store, which pods on both pools can reach.
func (r *runnerInjector) checkpointInstructions(c *corev1.Container) *runner.CheckpointInstructions {
	store := r.Storage.Stores[placement.A]
	if r.Task.CanRunOn(placement.B) {
		store = r.Storage.Stores[placement.B]
	}
	allAttempts := naming.Attempt{Task: r.Attempt.Task, Generation: r.Attempt.Generation}
	return &runner.CheckpointInstructions{
		Path: path.Clean(r.Task.Spec.Checkpoint.Path), Store: *storeMounter{r.pod, c}.runFolder(store, r.Storage, allAttempts.StoreFolder(), "checkpoints"),
		Attempt: r.Attempt.Number, IntervalMillis: r.Task.CheckpointInterval().Milliseconds(),
	}
}

// addCheckpointContainers keeps the checkpoint of a task that runs its image's entrypoint, which the runner cannot start itself. An
// init container restores the folder, and a sidecar stores it.
func (r *runnerInjector) addCheckpointContainers() {
	container := func(name, command string) corev1.Container {
		c := r.runnerContainerWithMainImage(name, *dag.MountContaining(r.main, r.Task.Spec.Checkpoint.Path))
		r.copyEnvForSubPathExpr(&c)
		c.Args = []string{command, encodeAsArgument(runner.TaskInstructions{Checkpoint: r.checkpointInstructions(&c), MessagePath: corev1.TerminationMessagePathDefault})}
		return c
	}
	restore, sidecar := container(restoreContainer, "restore"), container(checkpointContainer, "collect")
	sidecar.RestartPolicy, sidecar.Resources = new(corev1.ContainerRestartPolicyAlways), outputCollectorResources(r.main)
	r.pod.Spec.InitContainers = append(r.pod.Spec.InitContainers, restore, sidecar)
}
