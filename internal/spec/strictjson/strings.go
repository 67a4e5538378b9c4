package strictjson

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

// StringLocation describes a place in a JSON document that holds a string.
type StringLocation struct {
	Path *field.Path
	// Wants is the kind of the Go field at this place. It is String for a type that decodes itself from text.
	Wants reflect.Kind
	// IntOrString is true for a field that takes either a number or a string.
	IntOrString bool
	// Inserted is true if the string is inside JSON that an earlier replacement has inserted.
	Inserted bool
}

// ReplaceStrings calls replace for each string value in raw, which is a T or a patch of a T. replace returns the JSON to
// put in the string's place, or nil to keep the string. If that JSON is a list or a map, replace is called for the strings
// inside it too.
func ReplaceStrings[T any](raw []byte, path *field.Path, replace func(string, StringLocation) json.RawMessage) []byte {
	tree, err := Parse(raw)
	if err != nil {
		return raw
	}
	out, _ := json.Marshal(replaceStringsIn(tree, reflect.TypeFor[T](), StringLocation{Path: path}, replace)) // It was decoded from JSON.
	return out
}

func replaceStringsIn(value any, t reflect.Type, slot StringLocation, replace func(string, StringLocation) json.RawMessage) any {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	// An unknown field is treated as a string here. Decode reports it later.
	inner := reflect.TypeFor[string]()
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		inner = t.Elem()
	}
	switch value := value.(type) {
	case []any:
		for i := range value {
			value[i] = replaceStringsIn(value[i], inner, StringLocation{Path: slot.Path.Index(i), Inserted: slot.Inserted}, replace)
		}
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			entry, path := inner, slot.Path.Key(key)
			if t.Kind() == reflect.Struct && structInfoOf(t).fields[key] != nil {
				entry, path = structInfoOf(t).fields[key], slot.Path.Child(key)
			}
			value[key] = replaceStringsIn(value[key], entry, StringLocation{Path: path, Inserted: slot.Inserted}, replace)
		}
	case string:
		slot.Wants, slot.IntOrString = t.Kind(), t == reflect.TypeFor[intstr.IntOrString]()
		if slot.IntOrString || t == reflect.TypeFor[resource.Quantity]() {
			slot.Wants = reflect.String
		}
		replacement, err := Parse(replace(value, slot))
		if _, isString := replacement.(string); err == nil && !isString {
			return replaceStringsIn(replacement, t, StringLocation{Path: slot.Path, Inserted: true}, replace)
		} else if err == nil {
			return replacement
		}
	}
	return value
}
