package argo

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/selection"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// translateResource translates a resource template. One that creates an object becomes an object task. Any other runs kubectl in a pod,
// as Argo does.
func (b *resolvedTemplateCall) translateResource(task *v1alpha1.Task, listPath string) *taskOutputs {
	fields, s := b.template.fields.clone(), b.scopeWithInlinedInputs()
	resource := b.decodeObject(fields.pop("resource"))
	action, known := s.readConstantField(resource.pop("action"))
	if !known {
		return nil
	}
	if action != "create" || resource.has("flags") {
		return b.translateIntoKubectlTask(task, listPath, action, resource)
	}
	object, parsed := parseManifestWithTags(s.translateTagsInField(resource.fieldAt("manifest")))
	own := b.source.metadata.Namespace
	elsewhere := object.namespace != "" && object.namespace != own && !valueMark.MatchString(object.namespace)
	if !parsed || (elsewhere && own != "") {
		return b.translateIntoKubectlTask(task, listPath, action, resource)
	}
	if elsewhere {
		b.warnOfDifferenceFromArgo(resource.fieldAt("manifest"), "an object stays in its Workflow's namespace, so run this in "+object.namespace)
	}
	resource.pop("manifest")
	task.Object = &v1alpha1.TaskObject{
		Manifest: runtime.RawExtension{Raw: object.raw}, Keep: !popAndDecode[bool](b.importer, resource, "setOwnerReference") && !object.wasOwned,
		SuccessWhen: s.translateResourceCondition(resource.pop("successCondition"), and), FailureWhen: s.translateResourceCondition(resource.pop("failureCondition"), or),
	}
	// Without a condition, Argo does not wait for a job.
	if task.Object.SuccessWhen == "" && kubeobject.IsJob(object.kind) {
		task.Object.SuccessWhen = "${{ true }}"
	}
	if object.kind != "Job" {
		b.warnOfDifferenceFromArgo(resource.jsonWithPosition, "the controller creates a "+object.kind+" only if the chart's value objectKinds lists that kind")
	}
	account := cmp.Or(s.translateTagsInField(fields.fieldAt("serviceAccountName")).String(), s.translateTagsInField(b.defaults.fields["serviceAccountName"]).String(), "default")
	task.Template = b.addTemplate(cmp.Or(b.template.name, task.Name), fmt.Appendf(nil, `{"spec":{"serviceAccountName":%s,"containers":[{"name":"main"}]}}`, encodeJSON(account)))
	task.Timeout = s.translateTimeout(fields)
	task.Retries = b.translateRetryStrategy(false).count
	r := s.translateResourceOutputs(task, b.decodeObject(fields.pop("outputs")))
	b.reportUnusedFields(resource)
	b.reportUnusedFieldsOfPodlessTemplate(fields)
	return r
}

// translatedManifest is an object in JSON, whose strings may hold expressions.
type translatedManifest struct {
	raw             json.RawMessage
	kind, namespace string
	// wasOwned is true if the manifest named its Argo Workflow as its owner.
	wasOwned bool
}

// kindsForKubectl are common kinds that no object task may create: pods, roles, and those that are in no namespace.
var kindsForKubectl = []string{"Pod", "Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding", "Namespace", "PersistentVolume", "StorageClass", "CustomResourceDefinition"}

// valueMark stands for an expression while a manifest is parsed as YAML.
var valueMark = regexp.MustCompile(`DUOPOOLVALUE(\d+)E`)

// parseManifestWithTags parses a manifest in which Argo's tags stand inside values. It reports false if the text is not one object of a
// known kind, as when a tag stands for a whole part of it, or if it is one of kindsForKubectl.
func parseManifestWithTags(text translatedText) (m translatedManifest, parsed bool) {
	var marked strings.Builder
	for i, part := range text {
		if literal, isLiteral := text[i : i+1].asConstant(); isLiteral || part.isLiteral() {
			marked.WriteString(literal)
		} else {
			fmt.Fprintf(&marked, "DUOPOOLVALUE%dE", i)
		}
	}
	docs, err := (&manifest.File{Text: marked.String()}).Documents()
	if err != nil || len(docs) != 1 {
		return m, false
	}
	raw, _ := docs[0].JSON() // A repeated key is taken as kubectl takes it.
	var object unstructured.Unstructured
	if object.UnmarshalJSON(raw) != nil || valueMark.MatchString(object.GetKind()+object.GetAPIVersion()) || slices.Contains(kindsForKubectl, object.GetKind()) || object.IsList() {
		return m, false
	}
	owners, _, _ := unstructured.NestedSlice(object.Object, "metadata", "ownerReferences") // A field of the wrong type is reported below.
	if m.kind, m.wasOwned = object.GetKind(), len(owners) == 1 && bytes.Contains(encodeJSON(owners), []byte("argoproj.io")); m.wasOwned {
		object.SetOwnerReferences(nil)
	}
	m.namespace, parsed = object.GetNamespace(), true
	m.raw = replaceJSONStrings(encodeJSON(object.Object), func(s string, isKey bool) string {
		var w translatedText
		end := 0
		for _, at := range valueMark.FindAllStringSubmatchIndex(s, -1) {
			i, _ := strconv.Atoi(s[at[2]:at[3]]) // The pattern admits only digits.
			parsed = parsed && !isKey && i < len(text)
			w, end = slices.Concat(w, literalText(s[end:at[0]]), text[min(i, len(text)-1):][:1]), at[1]
		}
		return slices.Concat(w, literalText(s[end:])).mergeLiterals().String()
	})
	// A tag in the place of a list or a map shows only now, as a field of the wrong type.
	_, errs := kubeobject.Parse(kubeobject.ReplaceStrings(m.raw, nil, func(s string, at strictjson.StringLocation) json.RawMessage {
		if !expr.ContainsExpression(s) || at.Wants == reflect.String || at.Wants == reflect.Interface || at.Wants == reflect.Map || at.Wants == reflect.Slice || at.Wants == reflect.Struct {
			return nil
		}
		return json.RawMessage("null")
	}), nil)
	return m, parsed && !slices.ContainsFunc(errs, func(err *field.Error) bool { return !strings.Contains(err.Field, ".resources.") })
}

// translateResourceCondition translates a condition in the syntax of a label selector, whose keys are paths in the object. Argo needs all
// of a successCondition's terms to hold, and any of a failureCondition's.
func (s *variableScope) translateResourceCondition(condition jsonWithPosition, combine func(...celExpr) celExpr) string {
	if unquotedJSONText(condition.raw) == "" {
		return ""
	}
	source, known := s.readConstantField(condition)
	requirements, err := labels.ParseToRequirements(source)
	if s.warnOfErrorAsBehaviorChange(condition, err); err != nil || !known {
		return ""
	}
	var terms []celExpr
	for _, r := range requirements {
		var values []celExpr
		for _, value := range r.ValuesUnsorted() {
			values = append(values, stringLiteral(value))
		}
		value, optional := objectFieldExpr(r.Key(), false), objectFieldExpr(r.Key(), true)
		switch r.Operator() {
		case selection.GreaterThan, selection.LessThan:
			bound, _ := strconv.Atoi(r.ValuesUnsorted()[0]) // The selector's parser has checked it.
			terms = append(terms, binaryExpr(celFromPattern(intKind, "int(§0)", value), map[bool]string{true: ">", false: "<"}[r.Operator() == selection.GreaterThan], intLiteral(bound), boolKind))
		case selection.Exists:
			terms = append(terms, celFromPattern(boolKind, "§0.hasValue()", optional))
		case selection.DoesNotExist:
			terms = append(terms, not(celFromPattern(boolKind, "§0.hasValue()", optional)))
		case selection.NotEquals, selection.NotIn:
			terms = append(terms, not(binaryExpr(celFromPattern(textKind, "string(§0.orValue(''))", optional), "in", listLiteral(values...), boolKind)))
		default:
			terms = append(terms, binaryExpr(celFromPattern(textKind, "string(§0)", value), "in", listLiteral(values...), boolKind))
		}
	}
	return combine(terms...).asManifestExpression()
}

// objectFieldExpr returns the expression that reads a path such as status.conditions.0.type of the task's object.
func objectFieldExpr(path string, optional bool) celExpr {
	value := variableExpr("object")
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' || r == ']' }) {
		switch index, err := strconv.Atoi(step); {
		case err == nil && optional:
			value = celFromPattern(dynamic, "§0[?§1]", value, intLiteral(index))
		case err == nil:
			value = celFromPattern(dynamic, "§0[§1]", value, intLiteral(index))
		case optional:
			value = value.optionalField(step)
		default:
			value = value.field(step, dynamic)
		}
	}
	return value
}

// plainObjectPath matches a JSONPath or a jq filter that only names one field.
var plainObjectPath = regexp.MustCompile(`^\{?\s*\$?((?:\.[-\w]*|\[\d+\])+)\s*\}?$`)

func (s *variableScope) translateResourceOutputs(task *v1alpha1.Task, outputs jsonObject) *taskOutputs {
	r := &taskOutputs{outputs: map[string]string{}}
	for _, item := range s.decodeList(outputs.pop("parameters")) {
		o := s.decodeObject(item)
		output, from := v1alpha1.Output{Name: popAndDecode[string](s.importer, o, "name"), Format: v1alpha1.OutputText}, s.decodeObject(o.fieldAt("valueFrom"))
		query := from.fieldAt("jsonPath")
		if from.has("jqFilter") {
			query = from.fieldAt("jqFilter")
		}
		switch path := plainObjectPath.FindStringSubmatch(strings.TrimSpace(unquotedJSONText(query.raw))); {
		case query.raw == nil:
			output.Value = jsonValue(s.translateComputedOutput(o).renderForJSONField())
		case path == nil:
			output.Value = jsonValue("")
			s.warnOfBehaviorChange(query, "only a path to one field carries over; write the output's value as an expression that reads object")
		default:
			// kubectl prints nothing for a field that is absent, and jq prints null.
			output.Value, output.Default = jsonValue(objectFieldExpr(path[1], false).asManifestExpression()), jsonValue("")
			if from.has("jqFilter") {
				output.Default = jsonValue("null")
			}
		}
		if from.has("default") {
			output.Default = jsonValue(s.translateTagsInField(from.fieldAt("default")).renderForJSONField())
		}
		task.Outputs, r.outputs[output.Name] = append(task.Outputs, output), output.Name
	}
	s.reportUnusedFields(outputs)
	return r
}
