package expand

import (
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// This file lists the fields of a task and of a template that may hold expressions. The code that checks expressions, the
// code that puts dummy values in their place and the code that evaluates them all use this one list, so they cannot
// disagree.

// taskFieldKind says what the text in a field of a task is used for, such as a script, a file path or a duration.
type taskFieldKind uint8

const (
	plainText taskFieldKind = iota
	// argument is a field in which the kubelet expands $(NAME).
	argument
	script
	filePath
	bucketURL
	// runTime marks a field that holds a task's duration, and waitTime one that holds a timeout or a delay.
	runTime
	waitTime
	// workSize marks a task's `size` field, which is the amount of work by which learned durations are scaled.
	workSize
	// quantity marks one of a task's own requests or limits.
	quantity
	// webURL marks the URL of an http task.
	webURL
)

// replaceTaskExpressions returns a copy of a task in which each string that has an expression is replaced by the result of replace.
func replaceTaskExpressions(spec *v1alpha1.Task, path *field.Path, replace func(s string, r taskFieldKind, path *field.Path) string) *v1alpha1.Task {
	text := func(s *string, r taskFieldKind, path *field.Path, names ...string) {
		if expr.ContainsExpression(*s) {
			for _, name := range names {
				path = path.Child(name)
			}
			*s = replace(*s, r, path)
		}
	}
	delay := func(d *v1alpha1.Delay, path *field.Path) {
		text((*string)(&d.AToB), waitTime, path, "aToB")
		text((*string)(&d.BToA), waitTime, path, "bToA")
	}
	variables := func(list []v1alpha1.EnvVar, r taskFieldKind, path *field.Path) {
		for i := range list {
			env, path := &list[i], path.Index(i)
			text(&env.Name, plainText, path, "name")
			text(&env.Value, r, path, "value")
			env.ValueFrom = replaceRawJSONStrings[corev1.EnvVarSource](env.ValueFrom, path.Child("valueFrom"), func(s string, slot strictjson.StringLocation) json.RawMessage {
				text(&s, plainText, slot.Path)
				return jsonString(s)
			})
		}
	}
	t := *spec
	t.Command, t.Args, t.Env = slices.Clone(t.Command), slices.Clone(t.Args), slices.Clone(t.Env)
	t.Outputs, t.InputDelays = slices.Clone(t.Outputs), slices.Clone(t.InputDelays)
	for i := range t.Command {
		text(&t.Command[i], argument, path.Child("command").Index(i))
	}
	for i := range t.Args {
		text(&t.Args[i], argument, path.Child("args").Index(i))
	}
	variables(t.Env, argument, path.Child("env"))
	text(&t.Image, plainText, path, "image")
	if t.Cache != nil {
		t.Cache = new(*t.Cache)
		text(&t.Cache.Version, plainText, path, "cache", "version")
		text((*string)(&t.Cache.MaxAge), waitTime, path, "cache", "maxAge")
	}
	if t.HTTP != nil {
		t.HTTP = t.HTTP.DeepCopy()
		text(&t.HTTP.URL, webURL, path, "http", "url")
		text(&t.HTTP.Method, plainText, path, "http", "method")
		text(&t.HTTP.Body, plainText, path, "http", "body")
		text(&t.HTTP.SuccessPattern, plainText, path, "http", "successPattern")
		variables(t.HTTP.Headers, plainText, path.Child("http", "headers"))
	}
	if t.Approval != nil {
		t.Approval = t.Approval.DeepCopy()
		text(&t.Approval.Message, plainText, path, "approval", "message")
		text((*string)(&t.Approval.AutoApproveAfter), waitTime, path, "approval", "autoApproveAfter")
		replaceApprovalOutputTexts(t.Approval.Outputs, path.Child("approval", "outputs"), text)
	}
	text(&t.Script, script, path, "script")
	for i := range t.Outputs {
		text(&t.Outputs[i].Path, filePath, path.Child("outputs").Index(i), "path")
	}
	t.Produces, t.Consumes = slices.Clone(t.Produces), slices.Clone(t.Consumes)
	for i := range t.Produces {
		product, path := &t.Produces[i], path.Child("produces").Index(i)
		text(&product.Path, filePath, path, "path")
		text(&product.To, bucketURL, path, "to")
		text(&product.SecretName, plainText, path, "secretName")
	}
	for i := range t.Consumes {
		consumption, path := &t.Consumes[i], path.Child("consumes").Index(i)
		text(&consumption.Path, filePath, path, "path")
		text(&consumption.SubPath, plainText, path, "subPath")
		text(&consumption.SecretName, plainText, path, "secretName")
		// The `from` field may be a list or a map and not only a string, so the caller evaluates it. Until then an empty
		// list stands in for it.
		if expr.ContainsExpression(string(consumption.From.Raw)) {
			consumption.From.Raw = []byte("[]")
		}
	}
	text((*string)(&t.Duration.A), runTime, path, "duration", "a")
	text((*string)(&t.Duration.B), runTime, path, "duration", "b")
	t.Flavors = slices.Clone(t.Flavors)
	for i := range t.Flavors {
		text((*string)(&t.Flavors[i].Duration), runTime, path.Child("flavors").Index(i), "duration")
	}
	if t.Checkpoint != nil {
		t.Checkpoint = new(*t.Checkpoint)
		text(&t.Checkpoint.Path, filePath, path, "checkpoint", "path")
		text((*string)(&t.Checkpoint.Every), waitTime, path, "checkpoint", "every")
	}
	if t.Resources != nil {
		quantities := func(list map[string]v1alpha1.Value, path *field.Path) map[string]v1alpha1.Value {
			list = maps.Clone(list)
			for _, name := range slices.Sorted(maps.Keys(list)) {
				var written string
				if json.Unmarshal(list[name].Raw, &written) == nil && expr.ContainsExpression(written) {
					list[name] = v1alpha1.Value{Raw: jsonString(replace(written, quantity, path.Key(name)))}
				}
			}
			return list
		}
		t.Resources = &v1alpha1.TaskResources{
			Requests: quantities(t.Resources.Requests, path.Child("resources", "requests")), Limits: quantities(t.Resources.Limits, path.Child("resources", "limits")),
		}
	}
	var size string
	if t.Size != nil && json.Unmarshal(t.Size.Raw, &size) == nil && expr.ContainsExpression(size) {
		text(&size, workSize, path, "size")
		t.Size = &v1alpha1.Value{Raw: jsonString(strings.TrimSpace(size))}
	}
	text((*string)(&t.Timeout), waitTime, path, "timeout")
	delay(&t.OutputDelay, path.Child("outputDelay"))
	for i := range t.InputDelays {
		delay(&t.InputDelays[i].Delay, path.Child("inputDelays").Index(i))
	}
	return &t
}

// dummyValueForField returns a valid dummy value for a field whose expression has not been evaluated yet, so that the rest of the
// task can be checked.
func dummyValueForField(r taskFieldKind) string {
	return map[taskFieldKind]string{plainText: "x", argument: "x", script: "x", filePath: dag.DummyFilePath, bucketURL: "s3://x", webURL: "http://x", workSize: "0", quantity: "0", runTime: string(dag.GuessedDuration)}[r]
}

// isDummyText reports whether a text stands in for an expression of a task or of a template.
func isDummyText(s string) bool { return s == dummyValueForField(plainText) || s == "1" }

type stringReplacer = func(string, strictjson.StringLocation) json.RawMessage

// replaceTemplateStrings returns a copy of a template in which each string is replaced by the result of replace.
func replaceTemplateStrings(spec *v1alpha1.Template, path *field.Path, replace stringReplacer) *v1alpha1.Template {
	onFlavor := maps.Clone(spec.OnFlavor)
	for _, name := range slices.Sorted(maps.Keys(onFlavor)) {
		onFlavor[name] = *replaceRawJSONStrings[corev1.PodTemplateSpec](new(onFlavor[name]), path.Child("onFlavor").Key(name), replace)
	}
	return &v1alpha1.Template{
		Name: spec.Name, OnFlavor: onFlavor,
		Pod: *replaceRawJSONStrings[corev1.PodTemplateSpec](&spec.Pod, path.Child("pod"), replace),
		OnA: replaceRawJSONStrings[corev1.PodTemplateSpec](spec.OnA, path.Child("onA"), replace),
		OnB: replaceRawJSONStrings[corev1.PodTemplateSpec](spec.OnB, path.Child("onB"), replace),
	}
}

func replaceRawJSONStrings[T any](raw *runtime.RawExtension, path *field.Path, replace stringReplacer) *runtime.RawExtension {
	if raw == nil || !expr.ContainsExpression(string(raw.Raw)) {
		return raw
	}
	return &runtime.RawExtension{Raw: strictjson.ReplaceStrings[T](raw.Raw, path, replace)}
}

// dummyJSONForField returns JSON of the right type for a field of a template whose expression has not been evaluated yet.
func dummyJSONForField(slot strictjson.StringLocation) json.RawMessage {
	switch slot.Wants {
	case reflect.String:
		return json.RawMessage(`"1"`)
	case reflect.Bool:
		return json.RawMessage(`false`)
	case reflect.Slice:
		return json.RawMessage(`[]`)
	case reflect.Map, reflect.Struct:
		return json.RawMessage(`{}`)
	}
	return json.RawMessage(`1`)
}

// expandedByKubelet matches the fields of a pod in which $(NAME) has a meaning.
var expandedByKubelet = regexp.MustCompile(`(ontainers\[\d+\]\.((command|args)\[\d+\]|env\[\d+\]\.value)|Probe\.exec\.command\[\d+\]|\.subPathExpr)$`)

func jsonString(s string) json.RawMessage {
	raw, _ := json.Marshal(s) // Any string encodes.
	return raw
}
