package argo

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
)

const placeholderDuration v1alpha1.Duration = "1m"

// leaf makes the task of a container or script template.
func (im *importer) leaf(t object, templateName string, vars scope, c call) []string {
	if im.defaults.template.raw != nil {
		for key, raw := range im.object(im.defaults.template).fields {
			if key == "container" || key == "script" {
				im.lose(im.defaults.template, "defaults for a "+key+" do not carry over")
			} else if !t.has(key) {
				t.fields[key] = raw
			}
		}
	}
	task := v1alpha1.Task{Name: im.uniqueName("task/", cmp.Or(c.name, templateName)), DependsOn: c.after, Retries: im.retries(t, vars)}
	if seconds, ok := im.number(im.substitute(t.pop("activeDeadlineSeconds"), vars)); ok && seconds > 0 {
		task.Timeout = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	task.Timeout = cmp.Or(decode[v1alpha1.Duration](im, im.substitute(t.pop("timeout"), vars)), task.Timeout)

	pod := im.pod(t, vars)
	if pod.wantsGPU {
		task.Duration.B = placeholderDuration
	} else {
		task.Duration.A = placeholderDuration
	}
	task.Command, task.Args, task.Env = pod.command, pod.args, pod.env
	return im.add(task, templateName, pod.template)
}

// placeholder keeps the graph's shape where a template cannot carry over. The task fails, so that
// nothing runs as if it had been done.
func (im *importer) placeholder(at located, c call, why string) []string {
	im.lose(at, why+"; a task that fails stands in its place")
	return im.add(v1alpha1.Task{
		Name:      im.uniqueName("task/", c.name),
		DependsOn: c.after,
		Command:   []string{"sh", "-c", "echo 'This step was not imported from Argo. Replace it.' >&2; exit 1"},
		Duration:  v1alpha1.PoolDurations{A: placeholderDuration},
	}, "not-imported", json.RawMessage(`{"spec":{"containers":[{"name":"main","image":"busybox:1.37"}]}}`))
}

func (im *importer) add(task v1alpha1.Task, templateName string, pod json.RawMessage) []string {
	spec := &im.out.Spec
	if task.Template = im.templateOf[string(pod)]; task.Template == "" {
		task.Template = im.uniqueName("template/", templateName)
		im.templateOf[string(pod)] = task.Template
		spec.Templates = append(spec.Templates, v1alpha1.Template{Name: task.Template, Pod: runtime.RawExtension{Raw: pod}})
	}
	spec.Tasks = append(spec.Tasks, task)
	return []string{task.Name}
}

var notInLabel = regexp.MustCompile(`[^-A-Za-z0-9_.]+`)

// uniqueName returns a label value like name that has not been returned for this kind before.
func (im *importer) uniqueName(kind, name string) string {
	const roomForNumber = 8
	name = notInLabel.ReplaceAllString(name, "-")
	// The end of a long path of steps says the most.
	name = cmp.Or(strings.Trim(name[max(len(name)-validation.LabelValueMaxLength+roomForNumber, 0):], "-_."), "step")
	unique := name
	for im.names[kind+unique] > 0 {
		im.names[kind+name]++
		unique = fmt.Sprintf("%s-%d", name, im.names[kind+name])
	}
	im.names[kind+unique]++
	return unique
}

func (im *importer) retries(t object, vars scope) int32 {
	const most = dag.MaxRetries
	strategy := im.defaults.retryStrategy
	if t.has("retryStrategy") {
		strategy = t.pop("retryStrategy")
	}
	if strategy.raw == nil {
		return 0
	}
	o := im.object(im.substitute(strategy, vars))
	limit, limited := im.number(o.pop("limit"))
	if policy := asText(o.at("retryPolicy").raw); policy == "Always" || policy == "OnFailure" {
		o.pop("retryPolicy")
	}
	im.leftOver(o)
	if !limited || limit > most {
		im.note(strategy, fmt.Sprintf("becomes %d retries, which is the most that a task can have", most))
		return most
	}
	return int32(max(limit, 0))
}
