package taskpod

import (
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// largeTextBytes is the size from which a text is worth a ConfigMap.
	largeTextBytes = 16 << 10
	// maxArgumentBytesFromEnv limits the arguments that a container also gets as variables. Linux allows 2 MiB for both together.
	maxArgumentBytesFromEnv = 512 << 10
	// TextKey is the key of a ConfigMap that holds a large text.
	TextKey = "text"
)

// TextStore returns the name of a ConfigMap that has a text under TextKey, or "" if the text should stay in the pod.
type TextStore func(text string) (configMap string)

// MoveLargeTextsOut replaces a pod's large variables, arguments and parts of its script with references to ConfigMaps.
func MoveLargeTextsOut(pod *corev1.Pod, store TextStore) {
	for _, containers := range [][]corev1.Container{pod.Spec.InitContainers, pod.Spec.Containers} {
		for i := range containers {
			c := &containers[i]
			for j := range c.Env {
				if source := store.sourceOf(c.Env[j].Value); source != nil {
					c.Env[j].Value, c.Env[j].ValueFrom = "", source
				}
			}
			if c.Name == installContainer {
				moveScriptOut(c, store)
			} else {
				moveArgumentsOut(c, store)
			}
		}
	}
}

// sourceOf returns where a variable can get a large text from. It returns nil for a text in which the kubelet must expand $(NAME).
func (store TextStore) sourceOf(escaped string) *corev1.EnvVarSource {
	if len(escaped) < largeTextBytes || strings.Contains(strings.ReplaceAll(escaped, "$$", ""), "$(") {
		return nil
	}
	name := store(strings.ReplaceAll(escaped, "$$", "$"))
	if name == "" {
		return nil
	}
	return &corev1.EnvVarSource{ConfigMapKeyRef: &corev1.ConfigMapKeySelector{LocalObjectReference: corev1.LocalObjectReference{Name: name}, Key: TextKey}}
}

// moveArgumentsOut has the kubelet put each large argument together from a variable.
func moveArgumentsOut(c *corev1.Container, store TextStore) {
	bytes := 0
	for _, argument := range slices.Concat(c.Command, c.Args) {
		bytes += len(argument)
	}
	if bytes < largeTextBytes || bytes > maxArgumentBytesFromEnv {
		return
	}
	c.Command, c.Args = slices.Clone(c.Command), slices.Clone(c.Args)
	for _, arguments := range [][]string{c.Command, c.Args} {
		for i, argument := range arguments {
			if len(argument) > dag.MaxArgumentBytes {
				continue
			}
			if source := store.sourceOf(argument); source != nil {
				name := "DUOPOOL_ARGUMENT_" + strconv.Itoa(len(c.Env))
				c.Env, arguments[i] = append(c.Env, corev1.EnvVar{Name: name, ValueFrom: source}), "$("+name+")"
			}
		}
	}
}

// moveScriptOut gives the container that installs the script its parts as variables, in place of arguments.
func moveScriptOut(c *corev1.Container, store TextStore) {
	const firstPart = 2
	var parts []corev1.EnvVar
	moved := false
	for i, part := range c.Args[firstPart:] {
		variable := corev1.EnvVar{Name: runner.ScriptPartVariable(i), ValueFrom: store.sourceOf(part)}
		if variable.ValueFrom == nil {
			variable.Value = part
		}
		parts, moved = append(parts, variable), moved || variable.ValueFrom != nil
	}
	if moved {
		c.Args, c.Env = []string{"install-from-env", c.Args[1]}, append(c.Env, parts...)
	}
}
