package argo

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

// podDefaults has the Workflow's settings that apply to all its pods.
type podDefaults struct {
	fields                                   map[string]jsonWithPosition
	metadata, patch, retryStrategy, template jsonWithPosition
	volumes                                  []jsonWithPosition
	// collectsArtifacts is true if Argo deletes artifacts with the Workflow.
	collectsArtifacts bool
}

func (im *importer) convertWorkflowSpec() {
	s, globals := im.source, &variableScope{importer: im}
	im.spec = s.spec.clone()
	if ref := im.spec.pop("workflowTemplateRef"); ref.raw != nil {
		if im.base = globals.findWorkflowTemplate(im.decodeObject(ref)); im.base == nil {
			im.fail(ref, "this WorkflowTemplate is not in the input; give its file too")
			return
		}
		// The specs are merged as JoinWorkflowSpec does in Argo's workflow/util/merge.go.
		base := im.base.spec.clone()
		base.pop("suspend")
		im.spec = im.strategicMerge(base, im.spec)
	}
	if im.entrypoint = cmp.Or(im.opts.Entrypoint, popAndDecode[string](im, im.spec, "entrypoint")); im.entrypoint == "" {
		im.fail(s.spec.fieldAt("entrypoint"), "no entrypoint; name a template with --entrypoint")
		return
	}
	im.spec.pop("entrypoint")
	arguments := im.decodeObject(im.spec.fieldAt("arguments"))
	im.readParameters(arguments.pop("parameters"))
	im.readMetadata()
	im.readPodDefaults(globals)
	im.readRunSettings(globals)
	im.readSchedule()

	im.convertEntrypoint(globals, arguments)
	im.convertExitHandler(globals, arguments)
	im.warnOfTasksWithoutArgoUmask()
	arguments.pop("artifacts")
	im.reportUnusedFields(arguments)
	if guard := im.writeParametersToSpec(); guard != nil {
		guard.Name = im.reserveUniqueNameInList("tasks/", "check-parameters")
		for i := range im.out.Tasks {
			if task := &im.out.Tasks[i]; len(task.DependsOn) == 0 {
				task.DependsOn = []string{guard.Name}
			}
		}
		im.out.Tasks = slices.Insert(im.out.Tasks, 0, *guard)
	}
	im.spec.pop("arguments")
	im.spec.pop("templates")
	if im.reportUnusedFields(im.spec); len(im.out.Templates) == 0 && !expand.UsesLibraries(&im.out) {
		im.addTemplate("unused", []byte(`{"spec":{"containers":[{"name":"main","image":"busybox:1.37"}]}}`))
	}
	if len(im.out.Tasks) == 0 {
		im.fail(s.spec.fieldAt("entrypoint"), "it runs no task")
	}
}

func (im *importer) readMetadata() {
	own := im.source.metadata
	im.metadata.Name, im.metadata.Namespace, im.metadata.Labels, im.metadata.Annotations = im.source.name, own.Namespace, maps.Clone(own.Labels), maps.Clone(own.Annotations)
	delete(im.metadata.Annotations, corev1.LastAppliedConfigAnnotation)
	if generated := own.Name == "" && own.GenerateName != "" && im.source.doc.Kind == workflowKind; generated && im.opts.GenerateName {
		im.metadata.Name, im.metadata.GenerateName = "", strings.TrimLeft(notInName.ReplaceAllString(strings.ToLower(own.GenerateName), "-"), "-.")
	} else if generated {
		im.warnOfDifferenceFromArgo(im.decodeObject(im.source.root.fieldAt("metadata")).fieldAt("generateName"), "becomes a fixed name, which kubectl apply needs, so running the output a second time runs nothing; "+
			"for a new run and a new workflow.name each time, import with --generate-name")
	}
	// A run of a template or a schedule gets only the labels and annotations in workflowMetadata.
	var labels, annotations map[string]string
	if im.source.doc.Kind == workflowKind {
		labels, annotations = im.metadata.Labels, im.metadata.Annotations
	}
	for _, value := range []jsonWithPosition{im.source.schedule.fieldAt("workflowMetadata"), im.spec.pop("workflowMetadata")} {
		more := decode[argoObjectMetadata](im, value)
		labels, annotations = mergeMaps(labels, more.Labels), mergeMaps(annotations, more.Annotations)
		if from := im.decodeObject(value).fieldAt("labelsFrom"); from.raw != nil {
			im.warnOfDifferenceFromArgo(from, "labels that are worked out do not carry over")
		}
	}
	im.recordConstantVariables(labels, annotations)
	im.notes = append(im.notes, im.source.notes...)
	maps.DeleteFunc(labels, func(key, value string) bool {
		invalid := len(validation.IsValidLabelValue(value)) > 0 && !strings.Contains(value, "{{")
		if invalid {
			im.warnOfDifferenceFromArgo(im.source.root.fieldAt("metadata"), "the label "+key+" is left out, since Kubernetes refuses its value")
		}
		return invalid
	})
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

func mergeMaps(a, b map[string]string) map[string]string {
	if a == nil {
		return maps.Clone(b)
	}
	maps.Copy(a, b)
	return a
}

func (im *importer) readPodDefaults(globals *variableScope) {
	d, spec := &im.defaults, im.spec
	d.metadata, d.patch, d.retryStrategy, d.template = spec.pop("podMetadata"), spec.pop("podSpecPatch"), spec.pop("retryStrategy"), spec.pop("templateDefaults")
	d.fields, d.volumes = map[string]jsonWithPosition{}, im.decodeList(spec.pop("volumes"))
	for _, key := range podFields {
		if key == "priorityClassName" {
			d.fields[key] = spec.pop("podPriorityClassName")
		} else {
			d.fields[key] = spec.pop(key)
		}
	}
	d.collectsArtifacts = deletesArtifactsWithWorkflow(im.decodeObject(spec.pop("artifactGC")))
	for _, item := range im.decodeList(spec.pop("volumeClaimTemplates")) {
		claim := im.decodeObject(item)
		name, _ := globals.readConstantField(im.decodeObject(claim.fieldAt("metadata")).fieldAt("name"))
		value := claim.fieldAt("spec")
		value.raw = replaceJSONStrings(encodeJSON(value.raw), func(text string, _ bool) string {
			constant, err := globals.resolveTagsToConstant(text)
			im.warnOfErrorAsBehaviorChange(value, err)
			return constant
		})
		im.out.VolumeClaims = append(im.out.VolumeClaims, v1alpha1.VolumeClaim{
			Name: name, Spec: runtime.RawExtension{Raw: encodeJSON(decodeKubernetesType[corev1.PersistentVolumeClaimSpec](im, value))},
		})
	}
}

func deletesArtifactsWithWorkflow(artifactGC jsonObject) bool {
	return strings.HasPrefix(unquotedJSONText(artifactGC.fieldAt("strategy").raw), "OnWorkflow")
}

func (im *importer) readRunSettings(globals *variableScope) {
	out, spec := &im.out, im.spec
	// After a failure, Argo starts nothing that depends on the failed task, and stops nothing else. Argo's failFast only
	// marks the DAG as failed sooner (assessDAGPhase in workflow/controller/dag.go).
	out.FailurePolicy, out.Suspend = v1alpha1.Continue, popAndDecode[bool](im, spec, "suspend")
	if seconds, ok := globals.readConstantInt(spec.pop("activeDeadlineSeconds")); ok && seconds > 0 {
		out.Timeout = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	if n, ok := globals.readConstantInt(spec.pop("parallelism")); ok && n > 0 {
		out.Parallelism = int32(min(n, 1_000_000))
	}
	if n, ok := globals.readConstantInt(spec.pop("priority")); ok {
		out.Priority = int32(n)
	}
	out.Locks = globals.translateSynchronization(spec.pop("synchronization"))
	// Argo had this field before ttlStrategy.
	if seconds, ok := globals.readConstantInt(spec.pop("ttlSecondsAfterFinished")); ok && seconds >= 0 {
		out.TTLAfterFinished = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	ttl := im.decodeObject(spec.pop("ttlStrategy"))
	if seconds, ok := globals.readConstantInt(ttl.pop("secondsAfterCompletion")); ok && seconds >= 0 && len(ttl.fields) == 0 {
		out.TTLAfterFinished = v1alpha1.Duration(fmt.Sprintf("%ds", seconds))
	}
	im.reportUnusedFields(ttl)
	if popAndDecode[bool](im, spec, "archiveLogs") {
		im.warnOfDifferenceFromArgo(spec.fieldAt("archiveLogs"), "set keepLogs: true for this, once a pool has a store")
	}
}

// templateCallWithWorkflowArgs returns a call of a template with the Workflow's own arguments, which is how Argo starts the entrypoint and the
// exit handler.
func (im *importer) templateCallWithWorkflowArgs(globals *variableScope, t *argoTemplate, arguments jsonObject, declareInputs bool) *templateCall {
	c := &templateCall{caller: globals, template: t, at: arguments.jsonWithPosition, parameters: map[string]jsonWithPosition{}, artifacts: im.indexListByNameField(arguments.fieldAt("artifacts"))}
	for _, in := range t.parameters {
		_, given := im.opts.Parameters[in.name]
		// An input with no argument becomes a parameter too, because `argo submit -p` can still set it.
		if im.parameterIndex(in.name) < 0 && (given || (declareInputs && !strings.Contains(string(in.defaultValue.raw), "{{"))) {
			if p := im.declareParameter(in.name, in.at); p.value == nil && in.defaultValue.raw != nil {
				p.value = new(unquotedJSONText(in.defaultValue.raw))
			}
		}
		if im.parameterIndex(in.name) >= 0 {
			argument := in.at
			argument.raw = encodeJSON("{{workflow.parameters." + in.name + "}}")
			c.parameters[in.name] = argument
		}
	}
	return c
}

func (im *importer) convertEntrypoint(globals *variableScope, arguments jsonObject) {
	t := im.lookUpTemplate(nil, im.entrypoint, im.source.spec.fieldAt("entrypoint"))
	if t == nil {
		return
	}
	c := im.templateCallWithWorkflowArgs(globals, t, arguments, true)
	// If the entrypoint is a graph with no settings of its own, no task has to call it, so its tasks become the
	// Workflow's own tasks.
	bound := c.resolveInputs()
	if retries := bound.translateRetryStrategy(!t.isGraph()).count; t.isGraph() && !t.fields.has("parallelism") && retries == 0 && t.synchronization.raw == nil && t.memoize.raw == nil {
		im.out.Tasks = bound.newInliningGraphConverter().convertToTasks("tasks/")
		return
	}
	task := v1alpha1.Task{Name: im.reserveUniqueNameInList("tasks/", t.name)}
	c.translateIntoTask(&task, "tasks/").setKeepOnUnreadFiles(&task)
	im.out.Tasks = []v1alpha1.Task{task}
}

func (im *importer) convertExitHandler(globals *variableScope, arguments jsonObject) {
	hooks, named := im.decodeObject(im.spec.pop("hooks")), im.spec.pop("onExit")
	var t *argoTemplate
	var c *templateCall
	im.inExitHandler = true
	when := always
	if hook := im.decodeObject(hooks.pop("exit")); unquotedJSONText(named.raw) != "" {
		name, _ := globals.readConstantField(named)
		if t = im.lookUpTemplate(nil, name, named); t != nil {
			c = im.templateCallWithWorkflowArgs(globals, t, arguments, false)
		}
	} else if hook.raw != nil {
		// An exit hook with no arguments of its own is called with the Workflow's arguments.
		ownArguments := hook.has("arguments")
		if c, when = globals.readHookCallAndCondition(hook); c.template != nil && !ownArguments {
			c = im.templateCallWithWorkflowArgs(globals, c.template, arguments, false)
		}
	}
	if c != nil {
		task := v1alpha1.Task{Name: im.reserveUniqueNameInList("tasks/", "on-exit"), When: whenFieldValue(when)}
		c.translateIntoTask(&task, "finally/").setKeepOnUnreadFiles(&task)
		im.out.Finally = []v1alpha1.Task{task}
	}
	im.convertWorkflowHooks(globals, hooks)
}
