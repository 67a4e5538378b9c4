package dag

import (
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	// linuxArgumentBytes is MAX_ARG_STRLEN, which counts the final NUL, and a variable's name.
	linuxArgumentBytes = 128 << 10
	// MaxArgumentBytes is the stated limit on an argument or a variable, which leaves room for a variable's name.
	MaxArgumentBytes = linuxArgumentBytes - 1<<10
	// MaxScriptBytes keeps a pod with its script small enough for etcd.
	MaxScriptBytes = 1 << 20
)

// checkTextLength refuses an argument or a variable that Linux would refuse, and warns of one that is only past the stated limit. path is
// called only then, since this runs for every task.
func (c *Checker) checkTextLength(name, value string, path func() *field.Path) {
	if len(name)+len(value) <= MaxArgumentBytes {
		return
	}
	// The kubelet turns each $$ into one $.
	switch bytes := len(value) - strings.Count(value, "$$"); {
	case len(name)+bytes >= linuxArgumentBytes:
		c.AddErrors(field.Forbidden(path(), fmt.Sprintf("it is %d bytes, and Linux allows an argument or a variable 128 KiB; put the value in a script or a file", bytes)))
	case bytes > MaxArgumentBytes:
		c.Warn(path(), fmt.Sprintf("it is %d bytes, which is past the limit of %d KiB; put the value in a script or a file", bytes, MaxArgumentBytes>>10))
	}
}

func (c *Checker) checkArgumentLengths(arguments []string, path func() *field.Path) {
	for i, argument := range arguments {
		c.checkTextLength("", argument, func() *field.Path { return path().Index(i) })
	}
}

// checkTextLengths checks the arguments, the variables and the script with which a task's containers start.
func (c *Checker) checkTextLengths(task *Task) {
	spec := task.Spec
	c.checkArgumentLengths(spec.Command, func() *field.Path { return task.Path.Child("command") })
	c.checkArgumentLengths(spec.Args, func() *field.Path { return task.Path.Child("args") })
	for i, env := range spec.Env {
		c.checkTextLength(env.Name+"=", env.Value, func() *field.Path { return task.Path.Child("env").Index(i).Child("value") })
	}
	if len(spec.Script) > MaxScriptBytes {
		c.Warn(task.Path.Child("script"), fmt.Sprintf("it is %d bytes, which is past the limit of 1 MiB, so its pod may be too large to store; put the code in the image", len(spec.Script)))
	}
	if task.Template == nil || spec.Object != nil {
		return
	}
	for flavor := range task.Flavors() {
		pod := &task.Template.On[flavor.ID]
		for i := range pod.Spec.InitContainers {
			c.checkContainerTextLengths(&pod.Spec.InitContainers[i], nil, func() *field.Path { return task.Template.Path.Child("pod", "spec", "initContainers").Index(i) })
		}
		for i := range pod.Spec.Containers {
			var replacing *v1alpha1.Task
			if i == pod.Main {
				replacing = spec
			}
			c.checkContainerTextLengths(&pod.Spec.Containers[i], replacing, func() *field.Path { return task.Template.Path.Child("pod", "spec", "containers").Index(i) })
		}
	}
}

// checkContainerTextLengths checks what a template's container keeps of its own. replacing is the task if this is its main container.
func (c *Checker) checkContainerTextLengths(container *corev1.Container, replacing *v1alpha1.Task, path func() *field.Path) {
	ownCommand := replacing == nil || (len(replacing.Command) == 0 && replacing.Script == "")
	if ownCommand {
		c.checkArgumentLengths(container.Command, func() *field.Path { return path().Child("command") })
	}
	if ownCommand && (replacing == nil || len(replacing.Args) == 0) {
		c.checkArgumentLengths(container.Args, func() *field.Path { return path().Child("args") })
	}
	for i, env := range container.Env {
		if replacing == nil || !slices.ContainsFunc(replacing.Env, func(own v1alpha1.EnvVar) bool { return own.Name == env.Name }) {
			c.checkTextLength(env.Name+"=", env.Value, func() *field.Path { return path().Child("env").Index(i).Child("value") })
		}
	}
}
