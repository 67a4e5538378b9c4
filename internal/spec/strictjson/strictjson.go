// Package strictjson decodes JSON strictly and names every mistake by its field.
//
// A JSON decoder stops at the first wrong type and does not say in which list item it was. So this
// package walks the document beside the Go type first, and decodes only what has the right shape.
package strictjson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/text"
)

// Decode returns raw as a T, and an error for each unknown field and each wrong type. Even with errors, the T has every
// valid field, so that later checks can find further mistakes. An empty string or a 0 is an error in a field whose type is among
// nonEmptyTypes.
func Decode[T any](raw []byte, path *field.Path, nonEmptyTypes ...reflect.Type) (T, field.ErrorList) {
	var value T
	w := &typeChecker{notEmpty: nonEmptyTypes}
	tree := w.checkDocument(raw, reflect.TypeFor[T](), path)
	if len(w.errs) > 0 {
		raw, _ = json.Marshal(tree) // It was decoded from JSON.
	}
	if err := json.Unmarshal(raw, &value); err != nil {
		w.errs = append(w.errs, field.Invalid(path, field.OmitValueType{}, err.Error()))
	}
	return value, w.errs
}

// CheckPatch returns every unknown field and wrong type in a strategic merge patch of a T.
func CheckPatch[T any](raw []byte, path *field.Path) field.ErrorList {
	w := &typeChecker{directives: true}
	w.checkDocument(raw, reflect.TypeFor[T](), path)
	return w.errs
}

// Parse returns raw as a tree of maps, slices, strings, bools and json.Numbers.
func Parse(raw []byte) (any, error) {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var tree any
	err := decoder.Decode(&tree)
	return tree, err
}

type typeChecker struct {
	directives bool // keys that start with $ are allowed
	notEmpty   []reflect.Type
	errs       field.ErrorList
}

func (w *typeChecker) checkDocument(raw []byte, t reflect.Type, path *field.Path) any {
	tree, err := Parse(raw)
	if err != nil {
		w.errs = append(w.errs, field.Invalid(path, field.OmitValueType{}, err.Error()))
	}
	return w.checkValue(tree, t, path)
}

// checkValue returns value with the parts that do not fit type t removed, and records an error for each of those parts.
func (w *typeChecker) checkValue(value any, t reflect.Type, path *field.Path) any {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if value == nil {
		return nil
	}
	if t.Kind() == reflect.Struct && structInfoOf(t).selfDecoding {
		return w.checkUnmarshaler(value, t, path)
	}
	switch t.Kind() {
	case reflect.Struct, reflect.Map:
		return w.checkObject(value, t, path)
	case reflect.Slice:
		items, ok := value.([]any)
		for i, item := range items {
			w.keepValueOrReportError(item != nil, item, path.Index(i), "must not be empty; remove the item or give it a value")
			items[i] = w.checkValue(item, t.Elem(), path.Index(i))
		}
		return w.keepValueOrReportError(ok, value, path, "must be a list, such as [a, b]")
	case reflect.String:
		return w.checkString(value, t, path)
	case reflect.Bool:
		_, ok := value.(bool)
		return w.keepValueOrReportError(ok, value, path, "must be true or false, without quotes")
	case reflect.Int, reflect.Int32, reflect.Int64:
		number, _ := value.(json.Number)
		_, err := strconv.ParseInt(string(number), 10, t.Bits())
		if number == "0" && slices.Contains(w.notEmpty, t) {
			return w.keepValueOrReportError(false, value, path, "must be at least 1; give a larger number or leave the field out")
		}
		return w.keepValueOrReportError(err == nil, value, path, "must be a whole number in range, without quotes")
	}
	return value
}

func (w *typeChecker) checkString(value any, t reflect.Type, path *field.Path) any {
	switch value := value.(type) {
	case string:
		return w.keepValueOrReportError(value != "" || !slices.Contains(w.notEmpty, t), value, path, "must not be empty; give a value or leave the field out")
	case bool:
		w.keepValueOrReportError(false, value, path, "must be a string, but YAML reads yes, no, on, off, y and n as true or false; put it in quotes")
		return strconv.FormatBool(value)
	case json.Number:
		w.keepValueOrReportError(false, value, path, "must be a string, not a number; put it in quotes")
		return string(value)
	}
	return w.keepValueOrReportError(false, value, path, "must be a string")
}

func (w *typeChecker) checkObject(value any, t reflect.Type, path *field.Path) any {
	var fields map[string]reflect.Type
	if t.Kind() == reflect.Struct {
		fields = structInfoOf(t).fields
	}
	object, ok := value.(map[string]any)
	if !ok {
		message := "must be a map"
		if n := len(fields); n > 0 && n <= 4 {
			message += " with the fields " + strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
		}
		return w.keepValueOrReportError(false, value, path, message)
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch {
		case w.directives && strings.HasPrefix(key, "$"):
		case t.Kind() == reflect.Map:
			object[key] = w.checkValue(object[key], t.Elem(), path.Key(key))
		case fields[key] != nil:
			object[key] = w.checkValue(object[key], fields[key], path.Child(key))
		default:
			w.errs = append(w.errs, field.Forbidden(path.Child(key), "unknown field"+text.DidYouMean(key, maps.Keys(fields))))
			delete(object, key)
		}
	}
	return object
}

// hugeExponent matches quantities such as 1e-999999999, which take minutes to parse.
var hugeExponent = regexp.MustCompile(`[eE][-+]?[0-9]{4}`)

func (w *typeChecker) checkUnmarshaler(value any, t reflect.Type, path *field.Path) any {
	raw, err := json.Marshal(value)
	if t == reflect.TypeFor[resource.Quantity]() {
		ok := !hugeExponent.Match(raw) && json.Unmarshal(raw, &resource.Quantity{}) == nil
		return w.keepValueOrReportError(ok, value, path, "must be a quantity such as 2, 500m or 4Gi")
	}
	if err == nil {
		err = json.Unmarshal(raw, reflect.New(t).Interface())
	}
	return w.keepValueOrReportError(err == nil, value, path, fmt.Sprint(err))
}

// keepValueOrReportError returns value if ok is true. Otherwise it records an error with the message, and returns nil.
func (w *typeChecker) keepValueOrReportError(ok bool, value any, path *field.Path, message string) any {
	if ok {
		return value
	}
	switch value.(type) {
	case []any, map[string]any:
		value = field.OmitValueType{}
	}
	w.errs = append(w.errs, field.TypeInvalid(path, value, message))
	return nil
}

type structInfo struct {
	selfDecoding bool
	// fields has the struct's field types by JSON name, including the fields of inlined structs.
	fields map[string]reflect.Type
}

var structInfos sync.Map

func structInfoOf(t reflect.Type) *structInfo {
	if cached, ok := structInfos.Load(t); ok {
		return cached.(*structInfo)
	}
	info := &structInfo{
		selfDecoding: reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()),
		fields:       map[string]reflect.Type{},
	}
	for f := range t.Fields() {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		switch {
		case name == "" && f.Anonymous && f.Type.Kind() == reflect.Struct:
			maps.Copy(info.fields, structInfoOf(f.Type).fields)
		case name != "" && name != "-":
			info.fields[name] = f.Type
		}
	}
	structInfos.Store(t, info)
	return info
}
