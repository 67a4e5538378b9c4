package argo

import (
	"cmp"
	"encoding/json"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// scriptPath is where Argo puts a script.
const scriptPath = "/argo/staging/script"

// translateIntoPodTask sets a task's fields from an Argo container or script template.
func (b *resolvedTemplateCall) translateIntoPodTask(task *v1alpha1.Task, listPath string) *taskOutputs {
	fields := b.template.fields.clone()
	fields.pop("retryStrategy")
	outputs := b.decodeObject(fields.pop("outputs"))
	inPod, inTask := b.scopesForPodAndTaskFields(outputs)
	retries := b.translateRetryStrategy(true)
	task.Timeout = inTask.translateTimeout(fields)

	pod := b.buildPod(fields, inPod)
	task.Consumes = b.translateInputArtifacts(inTask, &pod.unpatched)
	hasCommand := pod.attachScript(task, inTask)
	b.choosePool(task, pod, listPath)
	translated := pod.toTemplateJSON(inPod)
	task.Template = b.addTemplate(cmp.Or(b.template.name, task.Name), translated)
	// Argo substitutes a value before the kubelet sees the pod, so the kubelet expands any $(NAME) in the value.
	b.out.ExpandValues = b.out.ExpandValues || expr.ContainsExpression(string(translated)) || slices.ContainsFunc(task.Command, expr.ContainsExpression)
	pod.setUmaskForSharedVolumes(task, hasCommand)
	b.comments["templates/"+task.Template] = b.template.fields.sourceYAMLComment()
	r := inTask.translatePodOutputs(task, outputs, hasCommand, &pod.unpatched.Containers[0])
	task.Retries, task.NoRetryOn = retries.count, retries.noRetryOn
	if r.mayError = mayLackRequiredOutputOrFile(task); retries.count > 0 && r.mayError && !retries.alsoErrors {
		task.RetryErrors = new(false)
	}
	fields.pop("parallelism")
	b.reportUnusedFields(fields)

	for name, a := range b.arguments {
		own := variableExpr("inputs").field(name, textKind)
		// A task already sees its graph's inputs, so an input that is only passed on under the same name is left out.
		if read := inPod.inputs[name]; read.used && slices.Equal(read.value, translatedTextFromCEL(own)) && !slices.Equal(a.value, translatedTextFromCEL(own)) {
			if task.Inputs == nil {
				task.Inputs = map[string]v1alpha1.Value{}
			}
			task.Inputs[name] = *jsonValue(a.value.renderForJSONField())
		}
	}
	return r
}

// scopesForPodAndTaskFields returns two sets of variables for translating an Argo template: one for its pod, and one for the task's own fields.
// In the task's fields, an input of the enclosing graph would hide the task's input of the same name. So there such an input is
// replaced by the expression that the caller passes.
func (b *resolvedTemplateCall) scopesForPodAndTaskFields(outputs jsonObject) (inPod, inTask *variableScope) {
	inPod, inTask = b.scopeWithInlinedInputs(), b.scopeWithInlinedInputs()
	for name := range b.arguments {
		inPod.inputs[name].value = translatedTextFromCEL(variableExpr("inputs").field(name, textKind))
		if !b.caller.hasInputNamed(name) {
			inTask.inputs[name] = inPod.inputs[name]
		}
	}
	paths := map[string]jsonWithPosition{}
	for prefix, items := range map[string]map[string]jsonWithPosition{"outputs.artifacts.": b.indexListByNameField(outputs.fieldAt("artifacts")), "outputs.parameters.": b.indexListByNameField(outputs.fieldAt("parameters"))} {
		for name, item := range items {
			if paths[prefix+name+".path"] = b.decodeObject(item).fieldAt("path"); prefix == "outputs.parameters." {
				paths[prefix+name+".path"] = b.decodeObject(b.decodeObject(item).fieldAt("valueFrom")).fieldAt("path")
			}
		}
	}
	for _, declared := range slices.Concat(b.template.artifacts, b.template.clonedArtifacts) {
		paths["inputs.artifacts."+unquotedJSONText(declared.fieldAt("name").raw)+".path"] = declared.fieldAt("path")
	}
	inPod.paths, inTask.paths = paths, paths
	return inPod, inTask
}

// hasInputNamed reports whether the graph that is being translated may have an input of this name in the imported Workflow.
func (s *variableScope) hasInputNamed(name string) bool {
	reads := func(w translatedText) bool {
		return slices.ContainsFunc(w, func(p textPart) bool { return p.value.source == variableExpr("inputs").field(name, dynamic).source })
	}
	return (s.inputs[name] != nil && reads(s.inputs[name].value)) ||
		slices.ContainsFunc(slices.Collect(maps.Values(s.files)), func(a translatedArtifact) bool { return reads(a.from) || reads(a.subPath) })
}

// attachScript passes the script as a file, whose path follows the arguments, as Argo's executeScript does. It reports
// whether the task has a command.
func (p *podBuilder) attachScript(task *v1alpha1.Task, s *variableScope) (hasCommand bool) {
	command, args := decode[[]string](s.importer, p.main.fieldAt("command")), decode[[]string](s.importer, p.main.fieldAt("args"))
	switch {
	case unquotedJSONText(p.script.raw) == "":
	case len(command) == 0:
		p.main.set("args", encodeJSON(append(args, scriptPath)))
		from := slices.Concat(literalText(dag.TextScheme), s.translateTagsInField(p.script))
		task.Consumes = append(task.Consumes, v1alpha1.Consumption{From: *jsonValue(from.String()), Path: scriptPath, Mode: 0o755})
	default:
		for _, word := range slices.Concat(command, args) {
			w, err := s.translateTags(word)
			s.warnOfErrorAsBehaviorChange(p.findArgoFieldContaining(word), err)
			task.Command = append(task.Command, w.renderForScriptField())
		}
		task.Script = s.translateTagsInField(p.script).renderForScriptField()
		p.main.pop("command")
		p.main.pop("args")
	}
	return len(command) > 0
}

// setUmaskForSharedVolumes sets a umask of 0 on a task that writes to a shared volume, as Argo's emissary executor does. Pods that run
// as other users can then write there too.
func (p *podBuilder) setUmaskForSharedVolumes(task *v1alpha1.Task, hasCommand bool) {
	isShared := func(mount corev1.VolumeMount) bool {
		return !mount.ReadOnly && !slices.ContainsFunc(p.unpatched.Volumes, func(v corev1.Volume) bool {
			ownOnly := v.EmptyDir != nil || v.Ephemeral != nil || v.VolumeSource == corev1.VolumeSource{}
			return v.Name == mount.Name && (ownOnly || v.ConfigMap != nil || v.Secret != nil || v.Projected != nil || v.DownwardAPI != nil)
		})
	}
	if !slices.ContainsFunc(p.unpatched.Containers[0].VolumeMounts, isShared) {
		return
	}
	userIn := func(holder jsonObject) string {
		return string(p.decodeObject(holder.fieldAt("securityContext")).fieldAt("runAsUser").raw)
	}
	if p.volumeUsers[cmp.Or(userIn(p.main), userIn(p.spec))] = true; hasCommand {
		task.Umask = new(int32(0))
	} else {
		p.withoutUmask = append(p.withoutUmask, p.spec.jsonWithPosition)
	}
}

// warnOfTasksWithoutArgoUmask reports the tasks on which setUmaskForSharedVolumes could not set a umask. A missing umask changes the run
// only if the pods run as different users.
func (im *importer) warnOfTasksWithoutArgoUmask() {
	const message = "Argo runs it with a umask of 0, so that any user can change what it writes to a volume; to have that here, give it a command and umask: 0"
	for _, at := range im.withoutUmask {
		im.unfaithful = im.unfaithful || len(im.volumeUsers) > 1
		im.warnOfDifferenceFromArgo(at, message)
	}
}

func (s *variableScope) translatePodOutputs(task *v1alpha1.Task, outputs jsonObject, hasCommand bool, main *corev1.Container) *taskOutputs {
	r := &taskOutputs{outputs: map[string]string{}, files: map[string]string{}, exported: map[string]bool{}, read: map[string]bool{}, stdout: "result", logOnly: !hasCommand}
	checkFolder := func(at jsonWithPosition, isProduct bool) {
		file := strings.TrimRight(unquotedJSONText(at.raw), "/")
		inScratch := strings.HasPrefix(file, "/tmp/") || strings.HasPrefix(file, "/mnt/") || dag.MountContaining(main, file) != nil || (isProduct && dag.NeedsEmptyDirAt(file, false))
		if !hasCommand && !inScratch {
			s.warnOfBehaviorChange(at, "with no command, an empty volume is mounted on "+path.Dir(file)+" and hides what the image has there; give the image's entrypoint as the command")
		}
	}
	for _, item := range s.decodeList(outputs.pop("parameters")) {
		o := s.decodeObject(item)
		output, from := v1alpha1.Output{Name: popAndDecode[string](s.importer, o, "name")}, s.decodeObject(o.fieldAt("valueFrom"))
		if r.outputs[output.Name] = output.Name; output.Name == r.stdout {
			r.stdout = "stdout-result"
		}
		if !from.has("path") {
			output.Value, output.Format = jsonValue(s.translateComputedOutput(o).renderForJSONField()), v1alpha1.OutputText
			task.Outputs = append(task.Outputs, output)
			continue
		}
		checkFolder(from.fieldAt("path"), false)
		if output.Path = collectableOutputPath(s.translateTagsInField(from.pop("path")).String(), hasCommand, main); from.has("default") {
			output.Default = jsonValue(s.translateTagsInField(from.pop("default")).renderForJSONField())
		}
		for _, key := range []string{"valueFrom", "value", "default", "description", "globalName"} {
			o.pop(key)
		}
		s.reportUnusedFields(from)
		s.reportUnusedFields(o)
		task.Outputs = append(task.Outputs, output)
	}
	for _, item := range s.decodeList(outputs.pop("artifacts")) {
		o := s.decodeObject(item)
		name := popAndDecode[string](s.importer, o, "name")
		checkFolder(o.fieldAt("path"), true)
		r.files[name] = uniqueArtifactName(name, slices.Collect(maps.Values(r.files)))
		product := s.translateOutputArtifact(o, r.files[name], r)
		if !dag.NeedsEmptyDirAt(product.Path, hasCommand) {
			product.Path = collectableOutputPath(product.Path, hasCommand, main)
		}
		task.Produces = append(task.Produces, product)
	}
	outputs.pop("result")
	s.reportUnusedFields(outputs)
	return r
}

// collectableOutputPath returns the path of an output or a file unchanged, if Duopool can collect a file from there. A task with no
// command cannot hand over a relative path or one directly under /. Such a path is moved under /tmp, so that the imported
// Workflow stays valid. The caller has reported this difference from Argo.
func collectableOutputPath(file string, hasCommand bool, main *corev1.Container) string {
	if hasCommand || strings.HasPrefix(file, "${{") || dag.MountContaining(main, file) != nil || (path.IsAbs(file) && path.Dir(file) != "/") {
		return file
	}
	return path.Join("/tmp", file)
}

func (s *variableScope) translateTimeout(templateFields jsonObject) v1alpha1.Duration {
	timeout := cmp.Or(s.translateTagsInField(templateFields.pop("timeout")).String(), s.translateSecondsToDuration(templateFields.fieldAt("activeDeadlineSeconds")))
	if templateFields.pop("activeDeadlineSeconds"); digitsOnly.MatchString(timeout) {
		timeout += "s"
	}
	return v1alpha1.Duration(timeout)
}

// reportUnusedFieldsOfPodlessTemplate reports the unused fields of a template whose task has no container of the user's. The settings
// of the pod in which Argo does such work do not matter.
func (im *importer) reportUnusedFieldsOfPodlessTemplate(fields jsonObject) {
	for _, key := range append([]string{"metadata", "retryStrategy", "podSpecPatch", "volumes", "parallelism"}, podFields...) {
		fields.pop(key)
	}
	im.reportUnusedFields(fields)
}

var digitsOnly = regexp.MustCompile(`^\d+$`)

// addTemplate adds a template for a pod, unless an equal one exists, and returns its name.
func (im *importer) addTemplate(name string, pod json.RawMessage) (templateName string) {
	key := name + string(pod)
	if im.podTemplates[key] == "" {
		im.podTemplates[key] = im.reserveUniqueNameInList("templates/", name)
		im.out.Templates = append(im.out.Templates, v1alpha1.Template{Name: im.podTemplates[key], Pod: runtime.RawExtension{Raw: pod}})
	}
	return im.podTemplates[key]
}
