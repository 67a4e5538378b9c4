package dag

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Object returns nil unless the task creates an object in place of a pod.
func (t *Task) Object() *kubeobject.Manifest {
	if t.Extras == nil {
		return nil
	}
	return t.Extras.Object
}

// SpansNodes reports whether the task has several pods, so that its slots need not be on one node.
func (t *Task) SpansNodes() bool { return t.Object() != nil && t.Object().CountPods() > 1 }

// checkObject checks a task's object. It gives the task a version of its template that is as wide as all the object's pods
// together, and fits only where they all do. So the planner treats the task like any other.
func (c *Checker) checkObject(task *Task) {
	spec, at := task.Spec, task.Path.Child("object", "manifest")
	if spec.Object == nil {
		return
	}
	c.ForbidFields(task.Path, "a task with an object has no pod of its own; put this into the manifest, or remove it", map[string]bool{
		"image": spec.Image != "", "command": len(spec.Command) > 0, "args": len(spec.Args) > 0, "env": len(spec.Env) > 0, "script": spec.Script != "",
		"resources": spec.Resources != nil, "umask": spec.Umask != nil, "http": spec.HTTP != nil,
	})
	c.ForbidFields(task.Path, "Duopool adds no container to an object's pods, so it cannot do this for them; remove it", map[string]bool{
		"produces": len(spec.Produces) > 0, "consumes": len(spec.Consumes) > 0, "checkpoint": spec.Checkpoint != nil,
	})
	for i, output := range spec.Outputs {
		if output.Path != "" || output.Stdout {
			c.AddErrors(field.Forbidden(task.Path.Child("outputs").Index(i), "an object's output has a value, such as ${{ object.metadata.name }}; remove path and stdout"))
		}
	}
	manifest, errs := kubeobject.Parse(spec.Object.Manifest.Raw, at)
	if c.AddErrors(errs...); len(errs) > 0 || task.Template == nil {
		return
	}
	task.extras().Object = manifest
	t := task.Template
	task.Template = &Template{Spec: t.Spec, Path: t.Path, On: slices.Clone(t.On), base: t.base, digest: t.digest}
	for flavor := range c.nodePools.Flavors().All() {
		on, groups := &task.Template.On[flavor.ID], manifest.PodsOn(flavor)
		on.Width, on.misfit = kubeobject.SlotsTakenBy(groups, flavor.ID.Pool()), c.whyObjectCannotRun(groups, flavor)
	}
}

func (c *Checker) whyObjectCannotRun(groups []kubeobject.PodGroup, flavor *pools.Flavor) *podPoolMismatchWithPath {
	for i := 0; i < len(groups) && c.nodePools != nil; i++ {
		if found := c.nodePools.WhyPodCannotRun(flavor, &groups[i].Spec); found != nil {
			return &podPoolMismatchWithPath{found, groups[i].Path.Child("spec", found.Field)}
		}
	}
	return nil
}
