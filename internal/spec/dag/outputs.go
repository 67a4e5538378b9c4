package dag

import (
	"fmt"
	"path"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// HasCommand reports whether the spec gives the task's command on a pool. If not, the task runs its image's entrypoint.
func (t *Task) HasCommand(pool placement.Pool) bool {
	pod := &t.Template.On[pool]
	return t.Spec.Script != "" || t.Spec.HTTP != nil || t.Spec.Object != nil || len(t.Spec.Command) > 0 || len(pod.Spec.Containers) == 0 || len(pod.Spec.Containers[pod.Main].Command) > 0
}

// MountContaining returns the container's innermost volume mount that holds a file, or nil.
func MountContaining(c *corev1.Container, file string) (innermost *corev1.VolumeMount) {
	for i := range c.VolumeMounts {
		mount := &c.VolumeMounts[i]
		holds := strings.HasPrefix(path.Clean(file)+"/", strings.TrimSuffix(path.Clean(mount.MountPath), "/")+"/")
		if holds && (innermost == nil || len(mount.MountPath) > len(innermost.MountPath)) {
			innermost = mount
		}
	}
	return innermost
}

func (c *Checker) checkOutputs(task *Task) {
	names := map[string]bool{}
	for i, output := range task.Spec.Outputs {
		at := task.Path.Child("outputs").Index(i)
		c.CheckUniqueName(output.Name, "output", names, at.Child("name"))
		if format := output.Format; format != "" && format != v1alpha1.OutputText && format != v1alpha1.OutputJSON {
			c.AddErrors(field.NotSupported(at.Child("format"), string(format), []v1alpha1.OutputFormat{v1alpha1.OutputText, v1alpha1.OutputJSON}))
		}
		if output.Value != nil && output.Path == "" && !output.Stdout {
			continue
		}
		if output.Value != nil || (output.Path != "") == output.Stdout {
			c.AddErrors(field.Forbidden(at, "give one of path, stdout: true and value"))
			continue
		}
		for _, pool := range []placement.Pool{placement.A, placement.B} {
			if task.Template != nil && task.CanRunOn(pool) && !task.HasCommand(pool) {
				pod := &task.Template.On[pool]
				c.checkOutputOfTaskWithoutCommand(output, &pod.Spec.Containers[pod.Main], at)
				break
			}
		}
	}
}

// checkOutputOfTaskWithoutCommand checks an output of a task that runs its image's entrypoint, which the runner cannot start itself. Such a
// task's files are read through a volume, and its standard output is read from its log.
func (c *Checker) checkOutputOfTaskWithoutCommand(output v1alpha1.Output, main *corev1.Container, at *field.Path) {
	const because = "the task has no command but its image's entrypoint, so "
	switch folder := ContainingFolder(output.Path); {
	case output.Stdout:
		c.Warn(at.Child("stdout"), because+"this is read from its log, which may hold standard error too; give the task a command")
	case MountContaining(main, output.Path) != nil:
	case !path.IsAbs(output.Path) || folder == "/":
		c.AddErrors(field.Invalid(at.Child("path"), output.Path, because+"this must be an absolute path in a folder, such as /tmp/result; or give the task a command"))
	case !strings.HasPrefix(folder+"/", "/tmp/"):
		c.Warn(at.Child("path"), because+fmt.Sprintf("an empty volume is mounted on %s and hides what the image has there; give the task a command to avoid that", folder))
	}
}

// CheckUniqueName checks the name of a parameter, an input, an output or a graph, and adds it to taken.
func (c *Checker) CheckUniqueName(name, kind string, taken map[string]bool, path *field.Path) {
	switch {
	case name == "":
		c.AddErrors(field.Required(path, "give the "+kind+" a name"))
	case len(name) > maxNameLength:
		c.AddErrors(field.TooLong(path, "", maxNameLength))
	case taken[name]:
		c.AddErrors(field.Invalid(path, name, "duplicate: another "+kind+" has this name too; rename one"))
	}
	taken[name] = true
}
