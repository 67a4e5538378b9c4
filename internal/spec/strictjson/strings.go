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

// Slot is a place in a document that holds a string.
type Slot struct {
	Path *field.Path
	// Wants is what the Go type has there. Types that decode themselves from text want a String.
	Wants reflect.Kind
	// IntOrString marks a field that takes either.
	IntOrString bool
	// Inserted is true within JSON that took the place of a string.
	Inserted bool
}

// ReplaceStrings returns raw, which is a T or a patch of one, with each string but the keys replaced.
// replace returns the JSON to put in its place, or nil to keep it. It is then called for the strings
// within a list or a map that it has returned, too.
func ReplaceStrings[T any](raw []byte, path *field.Path, replace func(string, Slot) json.RawMessage) []byte {
	tree, err := Parse(raw)
	if err != nil {
		return raw
	}
	out, _ := json.Marshal(replaceIn(tree, reflect.TypeFor[T](), Slot{Path: path}, replace)) // It was decoded from JSON.
	return out
}

func replaceIn(value any, t reflect.Type, slot Slot, replace func(string, Slot) json.RawMessage) any {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	// What does not fit the type is for Decode to report.
	inner := reflect.TypeFor[string]()
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		inner = t.Elem()
	}
	switch value := value.(type) {
	case []any:
		for i := range value {
			value[i] = replaceIn(value[i], inner, Slot{Path: slot.Path.Index(i), Inserted: slot.Inserted}, replace)
		}
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			entry, path := inner, slot.Path.Key(key)
			if t.Kind() == reflect.Struct && describe(t).fields[key] != nil {
				entry, path = describe(t).fields[key], slot.Path.Child(key)
			}
			value[key] = replaceIn(value[key], entry, Slot{Path: path, Inserted: slot.Inserted}, replace)
		}
	case string:
		slot.Wants, slot.IntOrString = t.Kind(), t == reflect.TypeFor[intstr.IntOrString]()
		if slot.IntOrString || t == reflect.TypeFor[resource.Quantity]() {
			slot.Wants = reflect.String
		}
		replacement, err := Parse(replace(value, slot))
		if _, isString := replacement.(string); err == nil && !isString {
			return replaceIn(replacement, t, Slot{Path: slot.Path, Inserted: true}, replace)
		} else if err == nil {
			return replacement
		}
	}
	return value
}
