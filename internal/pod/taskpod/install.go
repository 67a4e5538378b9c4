package taskpod

import (
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/text"
)

const (
	runnerVolume = "duopool-runner"
	// runnerImageFolder is where the runner's image is mounted.
	runnerImageFolder = duopoolMountFolder + "/image"
	scriptPath        = runnerFolder + "/" + runner.ScriptFile
)

// needsInstallContainer reports whether an init container must copy the runner into a pod with this script, which may be empty. A kubelet
// takes a second to see such a container end. A large script needs one, since it would not fit into an argument.
func (b Builder) needsInstallContainer(script string) bool {
	return !b.RunnerFromImageVolume || len(script) >= largeTextBytes
}

// provideRunner gives the main container the runner, once. An init container also writes the script.
func (r *runnerInjector) provideRunner(script string) {
	switch {
	case r.program != "":
	case r.needsInstallContainer(script):
		install := r.runnerContainer(installContainer, r.main, slices.Concat([]string{"install", runnerFolder}, splitIntoEscapedArgs(script))...)
		install.Resources, install.VolumeMounts = initContainerResources(r.main), []corev1.VolumeMount{addEmptyDir(r.pod, runnerVolume, runnerFolder)}
		r.main.VolumeMounts = append(r.main.VolumeMounts, corev1.VolumeMount{Name: runnerVolume, MountPath: runnerFolder, ReadOnly: true})
		r.pod.Spec.InitContainers, r.program = append(r.pod.Spec.InitContainers, install), path.Join(runnerFolder, runner.ProgramFile)
	default:
		image := corev1.VolumeSource{Image: &corev1.ImageVolumeSource{Reference: r.RunnerImage}}
		r.main.VolumeMounts = append(r.main.VolumeMounts, corev1.VolumeMount{Name: runnerVolume, MountPath: runnerImageFolder, ReadOnly: true})
		r.pod.Spec.Volumes, r.program = append(r.pod.Spec.Volumes, corev1.Volume{Name: runnerVolume, VolumeSource: image}), runnerImageFolder+runnerProgram
	}
}

// runScriptInMainContainer makes the main container hand the task's script to its command.
func (r *runnerInjector) runScriptInMainContainer() {
	task, main := r.Task.Spec, r.main
	r.provideRunner(task.Script)
	main.Command, main.Args = slices.Clone(task.Command), slices.Concat([]string{scriptPath}, task.Args)
	if _, named := text.ParseShebang(task.Script); len(main.Command) == 0 && named != "" {
		main.Command = []string{r.program, "interpret"}
	} else if len(main.Command) == 0 {
		main.Command = []string{"sh"}
	}
	if !r.needsInstallContainer(task.Script) {
		main.VolumeMounts = append(main.VolumeMounts, addEmptyDir(r.pod, "duopool-script", runnerFolder))
		main.Command = slices.Concat([]string{r.program, "script", scriptPath, text.EscapeForKubelet(task.Script)}, main.Command)
	}
}
