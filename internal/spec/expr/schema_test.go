package expr

import (
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func schemaOf(t *testing.T, fields string) (Schema, field.ErrorList) {
	var spec v1alpha1.ValueSchema
	if err := yaml.UnmarshalStrict([]byte("{"+fields+"}"), &spec); err != nil {
		t.Fatal(err)
	}
	return NewSchema(spec, field.NewPath("p"))
}

func TestValuesTakeTheirDeclaredType(t *testing.T) {
	for _, c := range [][3]string{
		{"", `"007"`, `"007"`},
		{"type: number", `"0.50"`, "0.5"}, {"type: number", `"1e-3"`, "0.001"}, {"type: number", `"20 "`, "20"}, {"type: number", `".5"`, "0.5"},
		{"type: number", `"NaN"`, "must be a number"}, {"type: number", `"1e999"`, "must be a number"}, {"type: number", `"1,5"`, "must be a number"},
		{"type: integer", `"007"`, "7"}, {"type: integer", `"1e3"`, "1000"}, {"type: integer", `9007199254740993`, "9007199254740993"},
		{"type: integer", `"three"`, `must be an integer, such as 10, not "three"`}, {"type: integer", `1.5`, "must be an integer"}, {"type: integer", `""`, "must be an integer"},
		{"type: integer, minimum: 1", `0`, "must be at least 1"}, {"type: number, maximum: 0.5", `1`, "must be at most 0.5"}, {"type: number, minimum: 1, maximum: 1", `1`, "1"},
		{"type: string", `"007"`, `"007"`}, {"type: string", `7`, "put it in quotes"}, {"type: string, pattern: ^v", `"1"`, "must match the pattern ^v"},
		{"type: boolean", `"True"`, "true"}, {"type: boolean", `1`, "must be true or false"},
		{"type: array", `" [1]"`, "[1]"}, {"type: array", `{}`, "must be an array"}, {"type: object", `{"a":1}`, `{"a":1}`}, {"type: object", `"null"`, "must be an object"},
		{"enum: [dev, prod]", `"prdo"`, `must be one of dev, prod, not "prdo"; did you mean "prod"?`}, {"enum: [1, 2]", `"2"`, "2"}, {"enum: ['1']", `1`, `"1"`},
		{"type: number, enum: [1, 0.5]", `"0.50"`, "0.5"}, {"enum: [1, 0.5]", `"0.50"`, "0.5"}, {"enum: ['7']", `"007"`, "must be one of"},
	} {
		schema, errs := schemaOf(t, c[0])
		value, err := schema.ConvertJSON([]byte(c[1]))
		if got, _ := value.JSON(); len(errs) > 0 || (err == nil && string(got) != c[2]) || (err != nil && !strings.Contains(err.Error(), c[2])) {
			t.Errorf("%q: got %s, %v, %v", c, got, err, errs)
		}
	}
}

func TestMistakesInASchema(t *testing.T) {
	for fields, want := range map[string]string{
		"type: int": "p.type", "minimum: 1": "p.minimum", "type: integer, maximum: '1'": "p.maximum", "type: number, minimum: 2, maximum: 1": "p.maximum",
		"type: string, pattern: (": "p.pattern", "pattern: a": "p.pattern", "enum: []": "p.enum", "type: integer, enum: [1, two]": "p.enum[1]",
	} {
		if _, errs := schemaOf(t, fields); len(errs) != 1 || errs[0].Field != want {
			t.Errorf("%s: got %v", fields, errs)
		}
	}
}
