package taskpod

import (
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pathpattern"
)

// addOutputCollectorContainer adds the collector: a container that reads a task's outputs and files from the volumes that they are on. It
// is needed for a task that runs its image's entrypoint. Only the node knows that entrypoint, so the runner cannot start it
// as it starts other tasks' commands.
func (r *runnerInjector) addOutputCollectorContainer(job runner.TaskInstructions, sources *OutputSources) {
	var paths []string
	for _, o := range job.Outputs {
		if o.Path == "" {
			sources.FromLog = append(sources.FromLog, o)
		} else {
			paths = append(paths, o.Path)
		}
	}
	job.Outputs = slices.DeleteFunc(job.Outputs, func(o runner.OutputSpec) bool { return o.Path == "" })
	for _, file := range job.Files {
		paths = append(paths, file.Path)
	}
	if sources.Reporter = ""; len(paths) == 0 {
		return
	}
	mounts := r.ensureMountsForPaths(paths)
	sources.Reporter, job.MessagePath, job.MessageLimit = collectContainer, corev1.TerminationMessagePathDefault, r.terminationMessageLimit()
	if len(job.Files) == 0 {
		collect := r.newRunnerSidecar(collectContainer, mounts)
		r.copyEnvForSubPathExpr(&collect)
		collect.Args = []string{"collect", encodeAsArgument(job)}
		r.pod.Spec.InitContainers = append(r.pod.Spec.InitContainers, collect)
		return
	}

	check := r.runnerContainerWithMainImage(checkContainer)
	check.Args = []string{"check", encodeAsArgument(runner.TaskInstructions{Files: job.Files, Store: r.attemptFolder(&check), MessagePath: job.MessagePath})}
	r.pod.Spec.InitContainers = append(r.pod.Spec.InitContainers, check)

	// Once the main container has ended, a sidecar has only the pod's grace period, which is too short for an upload. So a
	// collector that uploads files is an ordinary container, and the controller tells it through an annotation that the main
	// container has ended.
	collect := r.runnerContainerWithMainImage(collectContainer, mounts...)
	r.copyEnvForSubPathExpr(&collect)
	signal := corev1.VolumeSource{DownwardAPI: &corev1.DownwardAPIVolumeSource{Items: []corev1.DownwardAPIVolumeFile{
		{Path: "outcome", FieldRef: &corev1.ObjectFieldSelector{FieldPath: "metadata.annotations['" + v1alpha1.AnnotationMainOutcome + "']"}},
	}}}
	job.SignalFile = storeMounter{r.pod, &collect}.mountVolume(corev1.Volume{Name: "duopool-signal", VolumeSource: signal}, corev1.VolumeMount{}) + "/outcome"
	job.Store, job.MessageLimit = r.attemptFolder(&collect), r.terminationMessageLimit()
	collect.Args, collect.Resources = []string{"collect", encodeAsArgument(job)}, outputCollectorResources(r.main)
	r.pod.Spec.Containers = append(r.pod.Spec.Containers, collect)
}

// ensureMountsForPaths makes sure that each path is on a volume. It returns those mounts of the main container that contain one of the
// paths, or lie inside one of the paths.
func (r *runnerInjector) ensureMountsForPaths(paths []string) []corev1.VolumeMount {
	var tops []string
	for _, name := range paths {
		top := name
		if pathpattern.IsPattern(name) {
			top = dag.ContainingFolder(name)
		}
		if tops = append(tops, top); dag.MountContaining(r.main, top) == nil {
			r.mountEmptyDir(dag.ContainingFolder(name))
		}
	}
	return slices.DeleteFunc(slices.Clone(r.main.VolumeMounts), func(mount corev1.VolumeMount) bool {
		return !slices.ContainsFunc(tops, func(top string) bool {
			return dag.MountContaining(r.main, top).MountPath == mount.MountPath || isPathWithinFolder(mount.MountPath, top)
		})
	})
}

// copyEnvForSubPathExpr copies the main container's environment variables to a container that has a mount with a
// subPathExpr, because a subPathExpr refers to those variables.
func (r *runnerInjector) copyEnvForSubPathExpr(c *corev1.Container) {
	if slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.SubPathExpr != "" }) {
		c.Env, c.EnvFrom = r.main.Env, r.main.EnvFrom
	}
}
