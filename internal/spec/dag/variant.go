package dag

import (
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// TaskVersionArgsAndItem says what exactly a task runs, so that a DurationHistory compares only like with like. The fields have the meanings
// that they have in a v1alpha1.Sample. Histories store these values, so the way in which they are hashed must not change.
type TaskVersionArgsAndItem struct {
	// Version is empty while the task's image is not known yet.
	Version   string
	Arguments string
	Item      string
}

// ShortHash is Hash cut to 8 characters. A history repeats such hashes in each of its samples.
func ShortHash(items ...string) string { return Hash(items...)[:8] }

// CodeVersionOf returns a hash of a task's code: its main container's image and command on both pools, its patches for flavors, its own
// command and script, and the texts in more.
func CodeVersionOf(spec *v1alpha1.Task, template *Template, more ...string) string {
	h := hashInput{}.appendStrings(spec.Command...).appendStrings(spec.Script).appendStrings(more...)
	if spec.Image != "" {
		h = h.appendScalar('I', spec.Image)
	}
	if spec.Object != nil {
		h = h.appendRawJSON(&spec.Object.Manifest)
	}
	for _, main := range template.mainContainers() {
		h = h.appendStrings(main.Image).appendStrings(main.Command...)
	}
	for _, name := range slices.Sorted(maps.Keys(template.Spec.OnFlavor)) {
		h = h.appendRawJSON(new(template.Spec.OnFlavor[name]))
	}
	return h.sum()[:8]
}

// HashOfLiteralArgsAndEnv returns a hash of the args and env of a task and of its main container, as they are written. It returns
// "" if there are none, or if the task's size says how much work it has.
func HashOfLiteralArgsAndEnv(spec *v1alpha1.Task, template *Template) string {
	texts := append([]string{}, spec.Args...)
	for _, env := range spec.Env {
		texts = append(texts, env.Name, env.Value)
	}
	for _, main := range template.mainContainers() {
		texts = append(texts, main.Args...)
		for _, env := range main.Env {
			texts = append(texts, env.Name, env.Value)
		}
	}
	if len(texts) == 0 || spec.Size != nil {
		return ""
	}
	return ShortHash(texts...)
}

// mainContainers returns the template's main container on each pool. A template with a mistake may have none.
func (t *Template) mainContainers() (containers []*corev1.Container) {
	for pool := range placement.Pool(2) {
		if pod := &t.On[pool]; pod.Main < len(pod.Spec.Containers) {
			containers = append(containers, &pod.Spec.Containers[pod.Main])
		}
	}
	return containers
}
