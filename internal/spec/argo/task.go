package argo

import (
	"cmp"
	"encoding/json"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// scriptPath is where Argo puts a script.
const scriptPath = "/argo/staging/script"

// fillPodTask makes the task of a container or a script template.
func (b *binding) fillPodTask(task *v1alpha1.Task, listPath string) *result {
	fields := b.template.fields.clone()
	fields.pop("retryStrategy")
	outputs := b.object(fields.pop("outputs"))
	inPod, inTask := b.podScopes(outputs)
	retries, alsoErrors := b.retries()
	task.Timeout = v1alpha1.Duration(cmp.Or(inTask.translate(fields.pop("timeout")).String(), inTask.seconds(fields.at("activeDeadlineSeconds"))))
	fields.pop("activeDeadlineSeconds")
	if _, err := strconv.Atoi(string(task.Timeout)); err == nil {
		task.Timeout += "s"
	}

	pod := b.pod(fields, inPod)
	task.Consumes = b.consumptions(inTask, &pod.unpatched)
	hasCommand := pod.attachScript(task, inTask)
	b.choosePool(task, pod, listPath)
	translated := pod.translate(inPod)
	task.Template = b.addTemplate(cmp.Or(b.template.name, task.Name), translated)
	// Argo substitutes a value before the kubelet sees the pod, so the kubelet expands any $(NAME) in the value.
	b.out.ExpandValues = b.out.ExpandValues || expr.Contains(string(translated)) || slices.ContainsFunc(task.Command, expr.Contains)
	pod.shareFiles(task, hasCommand)
	b.comments["templates/"+task.Template] = b.template.fields.comment()
	r := inTask.podOutputs(task, outputs, hasCommand, &pod.unpatched.Containers[0])
	if task.Retries, r.mayError = retries, mayError(task); retries > 0 && r.mayError && !alsoErrors {
		task.RetryErrors = new(false)
	}
	fields.pop("parallelism")
	b.reportUnused(fields)

	for name, a := range b.arguments {
		own := variable("inputs").field(name, textKind)
		// A task already sees its graph's inputs, so an input that is only passed on under the same name is left out.
		if read := inPod.inputs[name]; read.used && slices.Equal(read.value, valued(own)) && !slices.Equal(a.value, valued(own)) {
			if task.Inputs == nil {
				task.Inputs = map[string]v1alpha1.Value{}
			}
			task.Inputs[name] = *jsonValue(a.value.asValue())
		}
	}
	return r
}

// podScopes returns two scopes for translating a template: one for its pod, and one for the task's own fields. In the
// task's fields, an input of the enclosing graph would hide the task's input of the same name. So there such an input is
// replaced by the expression that the caller passes.
func (b *binding) podScopes(outputs object) (inPod, inTask *scope) {
	inPod, inTask = b.inlined(), b.inlined()
	for name := range b.arguments {
		inPod.inputs[name].value = valued(variable("inputs").field(name, textKind))
		if !b.caller.hasInputNamed(name) {
			inTask.inputs[name] = inPod.inputs[name]
		}
	}
	paths := map[string]located{}
	for prefix, items := range map[string]map[string]located{"outputs.artifacts.": b.named(outputs.at("artifacts")), "outputs.parameters.": b.named(outputs.at("parameters"))} {
		for name, item := range items {
			if paths[prefix+name+".path"] = b.object(item).at("path"); prefix == "outputs.parameters." {
				paths[prefix+name+".path"] = b.object(b.object(item).at("valueFrom")).at("path")
			}
		}
	}
	for _, declared := range b.template.artifacts {
		paths["inputs.artifacts."+asText(declared.at("name").raw)+".path"] = declared.at("path")
	}
	inPod.paths, inTask.paths = paths, paths
	return inPod, inTask
}

// hasInputNamed reports whether the scope's graph may have an input of this name in the imported Workflow.
func (s *scope) hasInputNamed(name string) bool {
	reads := func(w words) bool {
		return slices.ContainsFunc(w, func(p part) bool { return p.value.source == variable("inputs").field(name, dynamic).source })
	}
	return (s.inputs[name] != nil && reads(s.inputs[name].value)) ||
		slices.ContainsFunc(slices.Collect(maps.Values(s.files)), func(a artifact) bool { return reads(a.from) || reads(a.subPath) })
}

// attachScript passes the script as a file, whose path follows the arguments, as Argo's executeScript does. It reports
// whether the task has a command.
func (p *pod) attachScript(task *v1alpha1.Task, s *scope) (hasCommand bool) {
	command, args := decode[[]string](s.importer, p.main.at("command")), decode[[]string](s.importer, p.main.at("args"))
	switch {
	case asText(p.script.raw) == "":
	case len(command) == 0:
		p.main.set("args", encode(append(args, scriptPath)))
		from := slices.Concat(literal(dag.TextScheme), s.translate(p.script))
		task.Consumes = append(task.Consumes, v1alpha1.Consumption{From: *jsonValue(from.String()), Path: scriptPath, Mode: 0o755})
	default:
		for _, word := range slices.Concat(command, args) {
			w, err := s.words(word)
			s.loseIf(p.locate(word), err)
			task.Command = append(task.Command, w.asCode())
		}
		task.Script = s.translate(p.script).asCode()
		p.main.pop("command")
		p.main.pop("args")
	}
	return len(command) > 0
}

// shareFiles sets a umask of 0 on a task that writes to a shared volume, as Argo's emissary executor does. Pods that run
// as other users can then write there too.
func (p *pod) shareFiles(task *v1alpha1.Task, hasCommand bool) {
	isShared := func(mount corev1.VolumeMount) bool {
		return !mount.ReadOnly && !slices.ContainsFunc(p.unpatched.Volumes, func(v corev1.Volume) bool {
			ownOnly := v.EmptyDir != nil || v.Ephemeral != nil || v.VolumeSource == corev1.VolumeSource{}
			return v.Name == mount.Name && (ownOnly || v.ConfigMap != nil || v.Secret != nil || v.Projected != nil || v.DownwardAPI != nil)
		})
	}
	if !slices.ContainsFunc(p.unpatched.Containers[0].VolumeMounts, isShared) {
		return
	}
	userIn := func(holder object) string { return string(p.object(holder.at("securityContext")).at("runAsUser").raw) }
	if p.volumeUsers[cmp.Or(userIn(p.main), userIn(p.spec))] = true; hasCommand {
		task.Umask = new(int32(0))
	} else {
		p.withoutUmask = append(p.withoutUmask, p.spec.located)
	}
}

// reportUmasks reports the tasks on which setUmaskForSharedVolumes could not set a umask. A missing umask changes the run
// only if the pods run as different users.
func (im *importer) reportUmasks() {
	const message = "Argo runs it with a umask of 0, so that any user can change what it writes to a volume; to have that here, give it a command and umask: 0"
	for _, at := range im.withoutUmask {
		im.unfaithful = im.unfaithful || len(im.volumeUsers) > 1
		im.note(at, message)
	}
}

func (s *scope) podOutputs(task *v1alpha1.Task, outputs object, hasCommand bool, main *corev1.Container) *result {
	r := &result{outputs: map[string]string{}, files: map[string]string{}, exported: map[string]bool{}, read: map[string]bool{}, stdout: "result", logOnly: !hasCommand}
	checkFolder := func(at located, isProduct bool) {
		file := strings.TrimRight(asText(at.raw), "/")
		inScratch := strings.HasPrefix(file, "/tmp/") || strings.HasPrefix(file, "/mnt/") || dag.MountOf(main, file) != nil || (isProduct && dag.MountsFolder(file, false))
		if !hasCommand && !inScratch {
			s.noteBehaviorChange(at, "with no command, an empty volume is mounted on "+path.Dir(file)+" and hides what the image has there; give the image's entrypoint as the command")
		}
	}
	for _, item := range s.items(outputs.pop("parameters")) {
		o := s.object(item)
		output, from := v1alpha1.Output{Name: take[string](s.importer, o, "name")}, s.object(o.at("valueFrom"))
		if r.outputs[output.Name] = output.Name; output.Name == r.stdout {
			r.stdout = "stdout-result"
		}
		if !from.has("path") {
			output.Value, output.Format = jsonValue(s.outputValue(o).asValue()), v1alpha1.OutputText
			task.Outputs = append(task.Outputs, output)
			continue
		}
		checkFolder(from.at("path"), false)
		if output.Path = usablePath(s.translate(from.pop("path")).String(), hasCommand, main); from.has("default") {
			output.Default = jsonValue(s.translate(from.pop("default")).asValue())
		}
		for _, key := range []string{"valueFrom", "value", "default", "description", "globalName"} {
			o.pop(key)
		}
		s.reportUnused(from)
		s.reportUnused(o)
		task.Outputs = append(task.Outputs, output)
	}
	for _, item := range s.items(outputs.pop("artifacts")) {
		o := s.object(item)
		name := take[string](s.importer, o, "name")
		checkFolder(o.at("path"), true)
		r.files[name] = fileName(name, slices.Collect(maps.Values(r.files)))
		product := s.product(o, r.files[name], r)
		if !dag.MountsFolder(product.Path, hasCommand) {
			product.Path = usablePath(product.Path, hasCommand, main)
		}
		task.Produces = append(task.Produces, product)
	}
	outputs.pop("result")
	s.reportUnused(outputs)
	return r
}

// usablePath returns the path of an output or a file unchanged, if Duopool can collect a file from there. A task with no
// command cannot hand over a relative path or one directly under /. Such a path is moved under /tmp, so that the imported
// Workflow stays valid. The caller has reported this difference from Argo.
func usablePath(file string, hasCommand bool, main *corev1.Container) string {
	if hasCommand || strings.HasPrefix(file, "${{") || dag.MountOf(main, file) != nil || (path.IsAbs(file) && path.Dir(file) != "/") {
		return file
	}
	return path.Join("/tmp", file)
}

var digitsOnly = regexp.MustCompile(`^\d+$`)

// fillPause translates a suspend template with a duration into a task that sleeps.
func (b *binding) fillPause(task *v1alpha1.Task) *result {
	fields := b.template.fields.clone()
	pause := b.object(fields.pop("suspend"))
	b.note(pause.located, "becomes a task that sleeps in busybox, and cannot be resumed early")
	length := b.inlined().translate(pause.pop("duration")).cel()
	task.Args = []string{celf(intKind, "cel.bind(d, §0, d.matches('^[0-9]+$') ? int(d) : duration(d).getSeconds())", length).template()}
	if constant, err := evaluate(length); err == nil && digitsOnly.MatchString(constant) {
		task.Args = []string{constant}
	}
	task.Template = b.addTemplate("pause", []byte(`{"spec":{"containers":[{"name":"main","image":"busybox:1.37","command":["sleep"]}]}}`))
	task.Duration.A = v1alpha1.DurationAuto
	fields.pop("metadata")
	fields.pop("retryStrategy")
	b.reportUnused(fields)
	return &result{}
}

// addTemplate adds a template for a pod, unless an equal one exists, and returns its name.
func (im *importer) addTemplate(name string, pod json.RawMessage) (templateName string) {
	key := name + string(pod)
	if im.podTemplates[key] == "" {
		im.podTemplates[key] = im.uniqueName("templates/", name)
		im.out.Templates = append(im.out.Templates, v1alpha1.Template{Name: im.podTemplates[key], Pod: runtime.RawExtension{Raw: pod}})
	}
	return im.podTemplates[key]
}
