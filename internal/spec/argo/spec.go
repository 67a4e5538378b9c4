package argo

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// podDefaults has the Workflow's settings that apply to all its pods.
type podDefaults struct {
	fields                                   map[string]located
	metadata, patch, retryStrategy, template located
	volumes                                  []located
	// collectsArtifacts is true if Argo deletes artifacts with the Workflow.
	collectsArtifacts bool
}

func (im *importer) convert() {
	s, globals := im.source, &scope{importer: im}
	im.spec = s.spec.clone()
	if ref := im.spec.pop("workflowTemplateRef"); ref.raw != nil {
		if im.base = globals.library(im.object(ref)); im.base == nil {
			im.fail(ref, "this WorkflowTemplate is not in the input; give its file too")
			return
		}
		// The specs are merged as JoinWorkflowSpec does in Argo's workflow/util/merge.go.
		base := im.base.spec.clone()
		base.pop("suspend")
		im.spec = im.merged(base, im.spec)
	}
	if im.entrypoint = cmp.Or(im.opts.Entrypoint, take[string](im, im.spec, "entrypoint")); im.entrypoint == "" {
		im.fail(s.spec.at("entrypoint"), "no entrypoint; name a template with --entrypoint")
		return
	}
	im.spec.pop("entrypoint")
	arguments := im.object(im.spec.at("arguments"))
	im.readParameters(arguments.pop("parameters"))
	im.readMetadata()
	im.readPodDefaults(globals)
	im.readRules(globals)
	im.readSchedule()

	im.convertEntrypoint(globals, arguments)
	im.convertExitHandler(globals, arguments)
	im.reportUmasks()
	arguments.pop("artifacts")
	im.reportUnused(arguments)
	if guard := im.finishParameters(); guard != nil {
		guard.Name = im.uniqueName("tasks/", "check-parameters")
		for i := range im.out.Tasks {
			if task := &im.out.Tasks[i]; len(task.DependsOn) == 0 {
				task.DependsOn = []string{guard.Name}
			}
		}
		im.out.Tasks = slices.Insert(im.out.Tasks, 0, *guard)
	}
	im.spec.pop("arguments")
	im.spec.pop("templates")
	if im.reportUnused(im.spec); len(im.out.Templates) == 0 {
		im.addTemplate("unused", []byte(`{"spec":{"containers":[{"name":"main","image":"busybox:1.37"}]}}`))
	}
	if len(im.out.Tasks) == 0 {
		im.fail(s.spec.at("entrypoint"), "it runs no task")
	}
}

func (im *importer) readMetadata() {
	own := im.source.metadata
	im.metadata.Name, im.metadata.Namespace, im.metadata.Labels, im.metadata.Annotations = im.source.name, own.Namespace, maps.Clone(own.Labels), maps.Clone(own.Annotations)
	delete(im.metadata.Annotations, corev1.LastAppliedConfigAnnotation)
	if own.Name == "" && own.GenerateName != "" && im.source.doc.Kind == workflowKind {
		im.note(im.object(im.source.root.at("metadata")).at("generateName"), "becomes a fixed name, which kubectl apply needs, so running the output a second time runs nothing; "+
			"for a new run and a new workflow.name each time, write generateName in its place")
	}
	// A run of a template or a schedule gets only the labels and annotations in workflowMetadata.
	var labels, annotations map[string]string
	if im.source.doc.Kind == workflowKind {
		labels, annotations = im.metadata.Labels, im.metadata.Annotations
	}
	for _, value := range []located{im.source.schedule.at("workflowMetadata"), im.spec.pop("workflowMetadata")} {
		more := decode[metadata](im, value)
		labels, annotations = joined(labels, more.Labels), joined(annotations, more.Annotations)
		if from := im.object(value).at("labelsFrom"); from.raw != nil {
			im.note(from, "labels that are worked out do not carry over")
		}
	}
	im.learnFacts(labels, annotations)
	for _, all := range []map[string]string{labels, annotations} {
		maps.DeleteFunc(all, func(_, value string) bool { return strings.Contains(value, "{{") })
	}
	switch im.source.doc.Kind {
	case workflowKind:
		im.metadata.Labels, im.metadata.Annotations = labels, annotations
	case cron:
		im.schedules = []v1alpha1.CronWorkflowSpec{{WorkflowMetadata: v1alpha1.WorkflowMetadata{Labels: labels, Annotations: annotations}}}
	}
}

func joined(a, b map[string]string) map[string]string {
	if a == nil {
		return maps.Clone(b)
	}
	maps.Copy(a, b)
	return a
}

func (im *importer) readPodDefaults(globals *scope) {
	d, spec := &im.defaults, im.spec
	d.metadata, d.patch, d.retryStrategy, d.template = spec.pop("podMetadata"), spec.pop("podSpecPatch"), spec.pop("retryStrategy"), spec.pop("templateDefaults")
	d.fields, d.volumes = map[string]located{}, im.items(spec.pop("volumes"))
	for _, key := range podFields {
		if key == "priorityClassName" {
			d.fields[key] = spec.pop("podPriorityClassName")
		} else {
			d.fields[key] = spec.pop(key)
		}
	}
	d.collectsArtifacts = collects(im.object(spec.pop("artifactGC")))
	for _, item := range im.items(spec.pop("volumeClaimTemplates")) {
		claim := im.object(item)
		name, _ := globals.constant(im.object(claim.at("metadata")).at("name"))
		value := claim.at("spec")
		value.raw = mapStrings(encode(value.raw), func(text string, _ bool) string {
			constant, err := globals.constantText(text)
			im.loseIf(value, err)
			return constant
		})
		im.out.VolumeClaims = append(im.out.VolumeClaims, v1alpha1.VolumeClaim{
			Name: name, Spec: runtime.RawExtension{Raw: encode(strict[corev1.PersistentVolumeClaimSpec](im, value))},
		})
	}
}

func collects(artifactGC object) bool {
	return strings.HasPrefix(asText(artifactGC.at("strategy").raw), "OnWorkflow")
}

func (im *importer) readRules(globals *scope) {
	out, spec := &im.out, im.spec
	// After a failure, Argo starts nothing that depends on the failed task, and stops nothing else. Argo's failFast only
	// marks the DAG as failed sooner (assessDAGPhase in workflow/controller/dag.go).
	out.FailurePolicy, out.Suspend = v1alpha1.Continue, take[bool](im, spec, "suspend")
	if seconds, ok := globals.number(spec.pop("activeDeadlineSeconds")); ok && seconds > 0 {
		out.Timeout = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	if n, ok := globals.number(spec.pop("parallelism")); ok && n > 0 {
		out.Parallelism = int32(min(n, 1_000_000))
	}
	if n, ok := globals.number(spec.pop("priority")); ok {
		out.Priority = int32(n)
	}
	ttl := im.object(spec.pop("ttlStrategy"))
	if seconds, ok := globals.number(ttl.pop("secondsAfterCompletion")); ok && seconds >= 0 && len(ttl.fields) == 0 {
		out.TTLAfterFinished = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	im.reportUnused(ttl)
	if take[bool](im, spec, "archiveLogs") {
		im.note(spec.at("archiveLogs"), "set keepLogs: true for this, once a pool has a store")
	}
}

// topCall returns a call of a template with the Workflow's own arguments, which is how Argo starts the entrypoint and the
// exit handler.
func (im *importer) topCall(globals *scope, t *template, arguments object, declareInputs bool) *call {
	c := &call{caller: globals, template: t, at: arguments.located, parameters: map[string]located{}, artifacts: im.named(arguments.at("artifacts"))}
	for _, in := range t.parameters {
		_, given := im.opts.Parameters[in.name]
		// An input with no argument becomes a parameter too, because `argo submit -p` can still set it.
		if im.parameterIndex(in.name) < 0 && (given || (declareInputs && !strings.Contains(string(in.otherwise.raw), "{{"))) {
			if p := im.declare(in.name, in.at); p.value == nil && in.otherwise.raw != nil {
				p.value = new(asText(in.otherwise.raw))
			}
		}
		if im.parameterIndex(in.name) >= 0 {
			argument := in.at
			argument.raw = encode("{{workflow.parameters." + in.name + "}}")
			c.parameters[in.name] = argument
		}
	}
	return c
}

func (im *importer) convertEntrypoint(globals *scope, arguments object) {
	t := im.lookUp(nil, im.entrypoint, im.source.spec.at("entrypoint"))
	if t == nil {
		return
	}
	c := im.topCall(globals, t, arguments, true)
	// If the entrypoint is a graph with no parallelism and no retries, no task has to call it, so its tasks become the
	// Workflow's own tasks.
	bound := c.bind()
	if retries, _ := bound.retries(); t.isGraph() && !t.fields.has("parallelism") && retries == 0 {
		im.out.Tasks = bound.inline().tasks("tasks/")
		return
	}
	task := v1alpha1.Task{Name: im.uniqueName("tasks/", t.name)}
	c.fill(&task, "tasks/").keepUnread(&task)
	im.out.Tasks = []v1alpha1.Task{task}
}

func (im *importer) convertExitHandler(globals *scope, arguments object) {
	hooks, named := im.object(im.spec.pop("hooks")), im.spec.pop("onExit")
	var t *template
	var c *call
	im.inExitHandler = true
	when := always
	if hook := im.object(hooks.pop("exit")); asText(named.raw) != "" {
		name, _ := globals.constant(named)
		if t = im.lookUp(nil, name, named); t != nil {
			c = im.topCall(globals, t, arguments, false)
		}
	} else if hook.raw != nil {
		// A hook with no arguments of its own gets the Workflow's.
		ownArguments := hook.has("arguments")
		if c, when = globals.hookCall(hook); c.template != nil && !ownArguments {
			c = im.topCall(globals, c.template, arguments, false)
		}
	}
	for key := range hooks.fields {
		im.noteBehaviorChange(hooks.at(key), explanations["hooks"])
	}
	if c != nil {
		task := v1alpha1.Task{Name: im.uniqueName("tasks/", "on-exit"), When: conditionValue(when)}
		c.fill(&task, "finally/").keepUnread(&task)
		im.out.Finally = []v1alpha1.Task{task}
	}
}

// retries translates retryStrategy as Argo's workflow/controller/operator.go reads it. The Workflow's strategy applies to
// every template that has none, including dags and steps. Only the policy Always also retries errors.
func (b *binding) retries() (count int32, alsoErrors bool) {
	strategy := b.template.fields.at("retryStrategy")
	if strategy.raw == nil {
		strategy = b.defaults.retryStrategy
	}
	if strategy.raw == nil {
		return 0, false
	}
	s, o := b.inlined(), b.object(strategy)
	limit, limited := s.number(o.pop("limit"))
	policy, _ := s.constant(o.pop("retryPolicy"))
	if alsoErrors = policy == "Always" || (policy == "" && asText(o.at("expression").raw) != ""); policy == "OnError" || policy == "OnTransientError" {
		b.note(strategy, "a pod that is lost always runs again, up to 10 times, so this needs no retries")
		limit, limited = 0, true
	}
	if condition := o.pop("expression"); asText(condition.raw) != "" {
		switch constant, _ := s.constantText("{{=" + asText(condition.raw) + "}}"); constant {
		case "true":
		case "false":
			limit, limited = 0, true
		default:
			b.noteBehaviorChange(condition, "does not carry over; the task is retried after any failure")
		}
	}
	if backoff := o.pop("backoff"); backoff.raw != nil && (limit > 0 || !limited) {
		b.note(backoff, "does not carry over; a task waits 2s before its first retry, and twice as long before each further one")
	}
	o.pop("affinity")
	if b.reportUnused(o); !limited || limit > dag.MaxRetries {
		b.note(strategy, fmt.Sprintf("becomes %d retries, which is the most that a task can have", dag.MaxRetries))
		return dag.MaxRetries, alsoErrors
	}
	return int32(max(limit, 0)), alsoErrors
}
