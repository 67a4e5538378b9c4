package kubeobject

import (
	"cmp"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/strictjson"
)

// StringReplacer returns the JSON to put in place of a string, or nil to keep the string.
type StringReplacer = func(string, strictjson.StringLocation) json.RawMessage

// kindsByField has the type of the values under some well-known fields. Outside pod templates, nothing else is known of a manifest's
// types.
var kindsByField = map[string]reflect.Kind{
	"metadata": reflect.String, "data": reflect.String, "stringData": reflect.String,
	"replicas": reflect.Int, "minReplicas": reflect.Int, "maxReplicas": reflect.Int, "numOfHosts": reflect.Int,
	"parallelism": reflect.Int, "completions": reflect.Int, "backoffLimit": reflect.Int, "activeDeadlineSeconds": reflect.Int,
}

// ReplaceStrings returns a manifest in which each string is replaced by the result of replace. Where a field's type is unknown, the
// location that replace gets wants a reflect.Interface.
func ReplaceStrings(raw []byte, path *field.Path, replace StringReplacer) []byte {
	tree, err := strictjson.Parse(raw)
	if err != nil {
		return raw
	}
	replaced, _ := json.Marshal(replaceStringsIn(tree, strictjson.StringLocation{Path: path, Wants: reflect.Interface}, replace, true)) // It was decoded from JSON.
	return replaced
}

func replaceStringsIn(value any, at strictjson.StringLocation, replace StringReplacer, isRoot bool) any {
	switch value := value.(type) {
	case string:
		if replacement := replace(value, at); replacement != nil {
			return replacement
		}
	case []any:
		for i := range value {
			value[i] = replaceStringsIn(value[i], strictjson.StringLocation{Path: at.Path.Index(i), Wants: at.Wants}, replace, false)
		}
	case map[string]any:
		if !isRoot && isPodTemplate(value) {
			encoded, _ := json.Marshal(value) // It was decoded from JSON.
			return json.RawMessage(strictjson.ReplaceStrings[corev1.PodTemplateSpec](encoded, at.Path, replace))
		}
		for _, key := range slices.Sorted(maps.Keys(value)) {
			inner := strictjson.StringLocation{Path: at.Path.Child(key), Wants: at.Wants}
			if at.Wants != reflect.String {
				inner.Wants = cmp.Or(kindsByField[key], reflect.Interface)
			}
			value[key] = replaceStringsIn(value[key], inner, replace, false)
		}
	}
	return value
}
