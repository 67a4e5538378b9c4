package dag

import (
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/strictjson"
	"github.com/duopool/duopool/placement"
)

// MaxRetries is the most retries that a task can have.
const MaxRetries = 100

func (c *checker) tasks(d *DAG, spec *v1alpha1.WorkflowSpec, templates map[string]*Template, path *field.Path) {
	if len(spec.Tasks) == 0 {
		c.add(field.Required(path, "give at least one task"))
	}
	d.Tasks = make([]Task, len(spec.Tasks))
	d.byName = make(map[string]int, len(spec.Tasks))
	for i := range spec.Tasks {
		task, path := &spec.Tasks[i], path.Index(i)
		c.taskName(d, task.Name, i, path.Child("name"))
		d.Tasks[i] = Task{
			Spec:     task,
			Template: c.templateOf(task, spec, templates, path.Child("template")),
			Time:     c.times(task.Duration, &d.Settings, path.Child("duration")),
			Timeout:  c.limit(task.Timeout, path.Child("timeout")),
		}
		c.fitPools(&d.Tasks[i], path.Child("duration"))
		if task.Retries < 0 || task.Retries > MaxRetries {
			c.add(field.Invalid(path.Child("retries"), task.Retries, validation.InclusiveRangeError(0, MaxRetries)))
		}
		for j, env := range task.Env {
			c.env(env, path.Child("env").Index(j))
		}
	}
}

func (c *checker) taskName(d *DAG, name string, index int, path *field.Path) {
	if first, repeated := d.byName[name]; repeated && name != "" {
		c.add(field.Invalid(path, name, fmt.Sprintf("duplicate: spec.tasks[%d] has this name too; rename one", first)))
		return
	}
	d.byName[name] = index
	if name == "" {
		c.add(field.Required(path, "give the task a name"))
	} else if len(validation.IsValidLabelValue(name)) > 0 {
		c.add(field.Invalid(path, name,
			"must be at most 63 letters, digits, '-', '_' and '.', and start and end with a letter or digit"))
	}
}

func (c *checker) templateOf(task *v1alpha1.Task, spec *v1alpha1.WorkflowSpec, templates map[string]*Template, path *field.Path) *Template {
	name := task.Template
	switch {
	case len(spec.Templates) == 0:
	case name == "" && len(spec.Templates) == 1:
		name = spec.Templates[0].Name
	case name == "":
		c.add(field.Required(path, "there are several templates, so name one"))
	case templates[name] == nil:
		unknown(c, path, "template", name, templates)
	}
	return templates[name]
}

func (c *checker) times(durations v1alpha1.PoolDurations, s *Settings, path *field.Path) [2]int64 {
	if durations == (v1alpha1.PoolDurations{}) {
		c.add(field.Required(path, "give the task's duration on pool a, on pool b, or on both"))
		return [2]int64{}
	}
	times := [2]int64{placement.Unavailable, placement.Unavailable}
	for p, value := range [2]v1alpha1.Duration{durations.A, durations.B} {
		if value != "" {
			times[p] = int64(c.duration(value, path.Child(poolFields[p])) + s.Startup[p])
		}
	}
	return times
}

func (c *checker) env(env v1alpha1.EnvVar, path *field.Path) {
	if problems := validation.IsRelaxedEnvVarName(env.Name); len(problems) > 0 {
		c.add(field.Invalid(path.Child("name"), env.Name, strings.Join(problems, "; ")))
	}
	if env.ValueFrom == nil {
		return
	}
	if env.Value != "" {
		c.add(field.Forbidden(path.Child("valueFrom"), "give value or valueFrom, not both"))
	}
	_, errs := strictjson.Decode[corev1.EnvVarSource](env.ValueFrom.Raw, path.Child("valueFrom"))
	c.add(errs...)
}
