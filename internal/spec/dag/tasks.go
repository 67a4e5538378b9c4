package dag

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/placement"
)

func (c *Checker) checkTasks(d *DAG, specs []v1alpha1.Task, templates map[string]*Template, path *field.Path) {
	if len(specs) == 0 {
		c.AddErrors(field.Required(path, "give at least one task"))
	}
	d.Tasks = make([]Task, len(specs))
	d.byName = make(map[string]int, len(specs))
	for i := range specs {
		task := &specs[i]
		c.registerTaskName(d, task.Name, i, path)
		// Of a task that has no pod, only the name and the edges are checked here.
		if !HasPod(task) {
			d.Tasks[i] = Task{Name: task.Name, Spec: task}
			continue
		}
		d.Tasks[i] = c.CheckTask(task, c.templateOf(task, templates, path.Index(i)), &d.Settings, path.Index(i))
	}
}

// CheckTask checks every field of a task except its name and its edges. template is nil if the task's template does not exist.
func (c *Checker) CheckTask(spec *v1alpha1.Task, template *Template, settings *Settings, path *field.Path) Task {
	task := Task{
		Name: spec.Name, Spec: spec, Path: path, Template: template,
		Timeout: c.parsePositiveDuration(spec.Timeout, path.Child("timeout")),
	}
	task.Interruptible = ptr.Deref(spec.Interruptible, settings.Interruptible)
	c.checkImage(&task)
	c.checkResources(&task)
	c.checkObject(&task)
	c.checkHTTPRequest(&task)
	setDefaultDuration(&task, settings)
	c.checkTaskFlavors(&task, settings)
	task.Size = c.parseTaskSize(spec.Size, path.Child("size"))
	if settings.Learns && template != nil {
		task.Variant = &TaskVersionArgsAndItem{Version: CodeVersionOf(spec, template), Arguments: HashOfLiteralArgsAndEnv(spec, template)}
	}
	c.checkRetries(spec, path)
	for j, env := range spec.Env {
		c.checkEnvVar(env, path.Child("env").Index(j))
	}
	c.checkTextLengths(&task)
	c.checkUmask(&task)
	c.checkBatch(&task)
	c.checkOutputs(&task)
	c.checkProduces(&task)
	c.checkConsumes(&task)
	c.checkCheckpoint(&task)
	c.warnIfMemoryCannotBeMeasured(&task)
	c.checkCache(&task)
	if len(spec.Locks) > 0 {
		task.extras().Locks = c.CheckLocks(spec.Locks, path.Child("locks"))
	}
	return task
}

// HasPod reports whether a task has attempts that are placed on a pool. An object counts as its task's pod.
func HasPod(task *v1alpha1.Task) bool {
	return task.Graph == "" && task.Uses == nil && task.Fail == "" && task.Approval == nil
}

// ForbidFields reports each of the named fields under path that is set.
func (c *Checker) ForbidFields(path *field.Path, why string, isSet map[string]bool) {
	for _, name := range slices.Sorted(maps.Keys(isSet)) {
		if isSet[name] {
			c.AddErrors(field.Forbidden(path.Child(name), why))
		}
	}
}

func (c *Checker) checkUmask(task *Task) {
	umask, at := task.Spec.Umask, task.Path.Child("umask")
	lacksCommand := func(pool placement.Pool) bool { return task.CanRunOn(pool) && !task.HasCommand(pool) }
	switch {
	case umask == nil:
	case *umask < 0 || *umask > 0o777:
		c.AddErrors(field.Invalid(at, *umask, "must be a mask from 0 to 0777"))
	case task.Template != nil && (lacksCommand(placement.A) || lacksCommand(placement.B)):
		c.AddErrors(field.Forbidden(at, "it cannot be set for an image's own entrypoint; give the task a command"))
	}
}

func (c *Checker) registerTaskName(d *DAG, name string, index int, listPath *field.Path) {
	path := listPath.Index(index).Child("name")
	if first, repeated := d.byName[name]; repeated && name != "" {
		c.AddErrors(field.Invalid(path, name, fmt.Sprintf("duplicate: %s has this name too; rename one", listPath.Index(first))))
		return
	}
	d.byName[name] = index
	if name == "" {
		c.AddErrors(field.Required(path, "give the task a name"))
	} else if len(validation.IsValidLabelValue(name)) > 0 {
		c.AddErrors(field.Invalid(path, name,
			"must be at most 63 letters, digits, '-', '_' and '.', and start and end with a letter or digit"))
	}
}

func (c *Checker) templateOf(task *v1alpha1.Task, templates map[string]*Template, path *field.Path) *Template {
	name := task.Template
	switch {
	case UsesPlainTemplate(task, len(templates)):
		return c.PlainTemplate()
	case len(templates) == 0 && name == "":
		c.AddErrors(field.Required(path.Child("image"), "give the task an image, or give spec.templates"))
	case name == "" && len(templates) == 1:
		name = slices.Collect(maps.Keys(templates))[0]
	case name == "":
		c.AddErrors(field.Required(path.Child("template"), "there are several templates, so name one"))
	case templates[name] == nil:
		reportUnknownName(c, path.Child("template"), "template", name, templates)
	}
	return templates[name]
}

func (c *Checker) checkEnvVar(env v1alpha1.EnvVar, path *field.Path) {
	if problems := validation.IsRelaxedEnvVarName(env.Name); len(problems) > 0 {
		c.AddErrors(field.Invalid(path.Child("name"), env.Name, strings.Join(problems, "; ")))
	}
	if env.ValueFrom == nil {
		return
	}
	if env.Value != "" {
		c.AddErrors(field.Forbidden(path.Child("valueFrom"), "give value or valueFrom, not both"))
	}
	_, errs := strictjson.Decode[corev1.EnvVarSource](env.ValueFrom.Raw, path.Child("valueFrom"))
	c.AddErrors(errs...)
}
