package manifest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/expr"
)

// ParameterArgument is a value for a Workflow's parameter that is given on the command line or in a parameter file.
type ParameterArgument struct {
	// Value is set if the argument's type is known, as it is in a parameter file. Text has what the user typed, and is empty for a
	// file's list or map.
	Value *v1alpha1.Value
	Text  string
}

// ReadArguments reads a file that maps the names of parameters to their values.
func ReadArguments(path string, stdin io.Reader) (map[string]ParameterArgument, error) {
	file, err := Open(path, stdin)
	if err != nil {
		return nil, err
	}
	if leftover := file.leftoverInParameters(); leftover != "" {
		return nil, errors.New(leftover)
	}
	return file.parseArguments()
}

func (f *File) parseArguments() (map[string]ParameterArgument, error) {
	docs, err := f.Documents()
	if err != nil {
		return nil, err
	}
	if len(docs) != 1 {
		return nil, fmt.Errorf("%s: a parameter file is one map of names to values, such as site: north", f.Name)
	}
	raw, diagnostics := docs[0].JSON()
	if i := slices.IndexFunc(diagnostics, func(p Diagnostic) bool { return !p.Warning }); i >= 0 {
		return nil, errors.New(diagnostics[i].String())
	}
	var values map[string]*v1alpha1.Value
	if err := json.Unmarshal(raw, &values); err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	arguments := map[string]ParameterArgument{}
	for name, value := range values {
		if arguments[name] = (ParameterArgument{Value: value, Text: ptr.Deref(mapValueForKey(docs[0].root, name), yaml.Node{}).Value}); value == nil {
			return nil, fmt.Errorf("%s:%d: %s has no value; give it one, or remove it", f.Name, docs[0].LineOfField(name), name)
		}
	}
	return arguments, nil
}

// toParameterValue converts the argument to the new value of a parameter. current is the value that the parameter has now, or nil.
// Without a schema, text that the user typed is read as JSON where possible. It stays a string if the current value is a string, or if there
// is no current value and JSON would change how a number is written, as with 1.10.
func (a ParameterArgument) toParameterValue(current *v1alpha1.Value, schema v1alpha1.ValueSchema) *v1alpha1.Value {
	if schema != (v1alpha1.ValueSchema{}) {
		return a.toTypedValue(schema)
	}
	if a.Value != nil {
		return a.Value
	}
	parsed, err := expr.FromSpecJSON([]byte(a.Text))
	isJSON := err == nil && a.Text != "" && a.Text != "null"
	if isJSON && current != nil {
		isJSON = current.Raw[0] != '"'
	} else if isJSON && (a.Text[0] == '-' || (a.Text[0] >= '0' && a.Text[0] <= '9')) {
		isJSON = parsed.String() == a.Text
	}
	if isJSON {
		return &v1alpha1.Value{Raw: []byte(a.Text)}
	}
	quoted, _ := json.Marshal(a.Text) // Any string encodes.
	return &v1alpha1.Value{Raw: quoted}
}

// toTypedValue goes by what the user typed, because YAML would read 007 as 7, and 010 as 8.
func (a ParameterArgument) toTypedValue(schema v1alpha1.ValueSchema) *v1alpha1.Value {
	if a.Value != nil && (a.Text == "" || schema.Type == v1alpha1.TypeBoolean) {
		return new(expand.ConvertToSchema(*a.Value, schema))
	}
	quoted, _ := json.Marshal(a.Text) // Any string encodes.
	return new(expand.ConvertToSchema(v1alpha1.Value{Raw: quoted}, schema))
}

// applyArguments gives the arguments' values to the parameters that a spec or its WorkflowTemplate declares, and returns the names of
// the arguments that it used. If the spec names a template that is not available, every argument is used.
func applyArguments(spec, template *v1alpha1.WorkflowSpec, arguments map[string]ParameterArgument) (used []string) {
	for _, name := range slices.Sorted(maps.Keys(arguments)) {
		var inTemplate *v1alpha1.Parameter
		if template != nil {
			if i := slices.Index(expand.ParameterNames(template), name); i >= 0 {
				inTemplate = &template.Parameters[i]
			}
		}
		i := slices.Index(expand.ParameterNames(spec), name)
		if i < 0 && inTemplate == nil && (spec.From == "" || template != nil) {
			continue
		}
		if i < 0 {
			i, spec.Parameters = len(spec.Parameters), append(spec.Parameters, v1alpha1.Parameter{Name: name})
		}
		current, schema := spec.Parameters[i].Value, spec.Parameters[i].ValueSchema
		if inTemplate != nil {
			current, schema = cmp.Or(current, inTemplate.Value), inTemplate.ValueSchema
		}
		spec.Parameters[i].Value, used = arguments[name].toParameterValue(current, schema), append(used, name)
	}
	return used
}
