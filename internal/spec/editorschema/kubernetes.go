package editorschema

import (
	"encoding/json"
	"reflect"
	"strings"
)

// fromGoType returns the schema of one of Kubernetes' types, as it may stand in a template: with an expression in place of a number or a
// boolean, and with the nulls and the directives of a strategic merge patch.
func (d definitions) fromGoType(t reflect.Type) *Schema {
	switch {
	case t.Kind() == reflect.Pointer:
		return d.fromGoType(t.Elem())
	// A quantity, a time and the like have a form of their own.
	case reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()):
		return &Schema{}
	case t.Kind() == reflect.Struct:
		return d.define(t.Name(), func() *Schema {
			s := &Schema{Type: "object", Properties: map[string]*Schema{}, PatternProperties: map[string]*Schema{`^\$`: {}}, AdditionalProperties: encode(false)}
			d.addFields(s, t)
			return s
		})
	case t.Kind() == reflect.Map:
		return &Schema{Type: "object", AdditionalProperties: encode(orNull(d.fromGoType(t.Elem())))}
	case t.Kind() == reflect.Slice:
		return &Schema{Type: "array", Items: d.fromGoType(t.Elem())}
	case t.Kind() == reflect.String:
		return &Schema{Type: "string"}
	}
	kind := "integer"
	if t.Kind() == reflect.Bool {
		kind = "boolean"
	}
	return &Schema{AnyOf: []*Schema{{Type: kind}, {Type: "string", Pattern: `\$\{\{`}}}
}

func orNull(s *Schema) *Schema { return &Schema{AnyOf: []*Schema{s, {Type: "null"}}} }

func (d definitions) addFields(s *Schema, t reflect.Type) {
	var descriptions map[string]string
	if documented, ok := reflect.Zero(t).Interface().(interface{ SwaggerDoc() map[string]string }); ok {
		descriptions = documented.SwaggerDoc()
	}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name == "" && field.Anonymous {
			d.addFields(s, field.Type)
		} else if name != "" && name != "-" {
			s.Properties[name] = orNull(d.fromGoType(field.Type))
			s.Properties[name].Description = descriptions[name]
		}
	}
}
