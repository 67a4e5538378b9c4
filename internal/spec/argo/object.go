package argo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	sigsyaml "sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// jsonWithPosition is a JSON value with its position in the imported files. raw is nil if the value is absent.
type jsonWithPosition struct {
	raw    json.RawMessage
	source *argoSourceObject
	path   string
}

// jsonObject is a JSON object from the imported files. Each field is removed when it is converted, so that the fields that
// remain can be reported as unsupported.
type jsonObject struct {
	jsonWithPosition
	fields map[string]jsonWithPosition
}

func (l jsonWithPosition) sourceYAMLComment() string {
	if l.source == nil || l.raw == nil {
		return ""
	}
	return l.source.doc.CommentsOnField(l.path)
}

func (o jsonObject) has(key string) bool { return o.fields[key].raw != nil }

func (o jsonObject) fieldAt(key string) jsonWithPosition {
	if value, ok := o.fields[key]; ok {
		return value
	}
	return jsonWithPosition{source: o.source, path: strings.TrimPrefix(o.path+"."+key, ".")}
}

// encode returns, as a JSON object, the fields that have not been removed.
func (o jsonObject) encode() json.RawMessage {
	fields := map[string]json.RawMessage{}
	for key, value := range o.fields {
		fields[key] = value.raw
	}
	return encodeJSON(fields)
}

// set gives a field a value.
func (o jsonObject) set(key string, raw json.RawMessage) {
	value := o.fieldAt(key)
	value.raw = raw
	o.fields[key] = value
}

func (o jsonObject) pop(key string) jsonWithPosition {
	defer delete(o.fields, key)
	return o.fieldAt(key)
}

func (o jsonObject) clone() jsonObject { return jsonObject{o.jsonWithPosition, maps.Clone(o.fields)} }

func decode[T any](im *importer, value jsonWithPosition) T {
	var decoded T
	if value.raw != nil {
		var wrongType *json.UnmarshalTypeError
		if err := json.Unmarshal(value.raw, &decoded); errors.As(err, &wrongType) {
			if lenient, ok := decodeWithScalarsAsText[T](value.raw); ok {
				return lenient
			}
			im.fail(value, "Argo does not take a JSON "+wrongType.Value+" for "+cmp.Or(wrongType.Field, "this field"))
		} else if err != nil {
			im.fail(value, err.Error())
		}
	}
	return decoded
}

func popAndDecode[T any](im *importer, o jsonObject, key string) T { return decode[T](im, o.pop(key)) }

func (im *importer) decodeObject(value jsonWithPosition) jsonObject {
	o := jsonObject{value, map[string]jsonWithPosition{}}
	for key, raw := range decode[map[string]json.RawMessage](im, value) {
		if string(raw) != "null" {
			o.set(key, raw)
		}
	}
	return o
}

func (im *importer) decodeList(list jsonWithPosition) []jsonWithPosition {
	var items []jsonWithPosition
	for i, raw := range decode[[]json.RawMessage](im, list) {
		items = append(items, jsonWithPosition{raw: raw, source: list.source, path: fmt.Sprintf("%s[%d]", list.path, i)})
	}
	return items
}

func warningAt(at jsonWithPosition, message string) manifest.Diagnostic {
	if at.source == nil {
		return manifest.Diagnostic{Field: at.path, Message: message, Warning: true}
	}
	return manifest.Diagnostic{File: at.source.doc.File.Name, Line: at.source.doc.LineOfField(at.path), Field: at.path, Message: message, Warning: true}
}

func (im *importer) fail(at jsonWithPosition, message string) {
	if im.err == nil {
		p := warningAt(at, message)
		p.Warning = false
		im.err = errors.New(p.String())
	}
}

// warnOfDifferenceFromArgo warns the user of a difference from Argo that does not change what the tasks do.
func (im *importer) warnOfDifferenceFromArgo(at jsonWithPosition, message string) {
	if im.noted == nil {
		im.noted = map[manifest.Diagnostic]bool{}
	}
	if p := warningAt(at, message); !im.noted[p] {
		im.noted[p] = true
		im.notes = append(im.notes, p)
	}
}

// warnOfBehaviorChange reports a difference from Argo that changes what the tasks do.
func (im *importer) warnOfBehaviorChange(at jsonWithPosition, message string) {
	im.unfaithful = true
	im.warnOfDifferenceFromArgo(at, message)
}

func (im *importer) warnOfErrorAsBehaviorChange(at jsonWithPosition, err error) {
	if err != nil {
		for line := range strings.Lines(err.Error()) {
			im.warnOfBehaviorChange(at, strings.TrimSpace(line))
		}
	}
}

// harmlessFields lists the fields that only affect how Argo cleans up or reports, and not what runs.
var harmlessFields = []string{
	"annotations", "archiveLocation", "archiveLogs", "artifactGC", "artifactRepositoryRef", "description", "enum", "executor", "labelsFrom", "metrics",
	"podDisruptionBudget", "podGC", "podPriority", "priority", "progress", "volumeClaimGC", "secondsAfterSuccess", "secondsAfterFailure",
}

var unsupportedFieldMessages = map[string]string{
	"hooks":        "only a hook for the start or the end of a run or a step carries over; this one never runs",
	"daemon":       "a daemon does not carry over; its dependents wait for it to end, so make it a sidecar",
	"valueFrom":    "a value from a ConfigMap, an event or a person does not carry over; give the value, or read it through env",
	"failFast":     "does not carry over; after a failure, the template's other steps and items still start",
	"stopStrategy": "does not carry over; the schedule goes on",
	"when":         "a schedule's condition does not carry over; every tick starts a run",
}

// reportUnusedFields reports each field of o that nothing has used.
func (im *importer) reportUnusedFields(o jsonObject) {
	for _, key := range slices.Sorted(maps.Keys(o.fields)) {
		switch raw := string(o.fields[key].raw); {
		case raw == "{}" || raw == "[]" || raw == `""` || raw == "false":
		// Argo has removed this field, and always resubmits pending pods. Duopool resubmits them too, so nothing is lost.
		case key == "resubmitPendingPods":
		case slices.Contains(harmlessFields, key):
			im.warnOfDifferenceFromArgo(o.fieldAt(key), "does not carry over")
		case !argoFieldNames.Has(strings.ToLower(key)):
			im.warnOfDifferenceFromArgo(o.fieldAt(key), "is left out, as under Argo, which has no such field here")
		case unsupportedFieldMessages[key] != "":
			im.warnOfBehaviorChange(o.fieldAt(key), unsupportedFieldMessages[key])
		default:
			im.warnOfBehaviorChange(o.fieldAt(key), "does not carry over")
		}
	}
}

// unquotedJSONText returns the text that Argo substitutes for a JSON value: a string without its quotes, or any other value as JSON.
func unquotedJSONText(raw json.RawMessage) string {
	var s string
	if json.Unmarshal(raw, &s) != nil {
		return string(raw)
	}
	return s
}

func encodeJSON[T any](value T) json.RawMessage {
	raw, _ := json.Marshal(value) // Only decoded JSON and plain structs come here.
	return raw
}

func jsonValue[T string | bool | int | []string | []json.RawMessage](value T) *v1alpha1.Value {
	return &v1alpha1.Value{Raw: encodeJSON(value)}
}

// decodeWithScalarsAsText decodes as Argo's CLI does, which takes a number or a boolean where a text belongs.
func decodeWithScalarsAsText[T any](raw json.RawMessage) (decoded T, ok bool) {
	err := sigsyaml.Unmarshal(raw, &decoded)
	return decoded, err == nil
}
